"""The public `stress`, and F1 at each value of a dial."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import compress

from apneabench.candidates.kinds import FLOW, Kind
from apneabench.candidates.protocol import Declaration
from apneabench.conformance.bouts import apnea_minutes
from apneabench.conformance.checks import NotApplicableError, truth_of
from apneabench.conformance.probes import fitted
from apneabench.conformance.under_test import PATIENCE, DetectorUnderTest
from apneabench.progress import tracked
from apneabench.recordings.cases import Case
from apneabench.recordings.errors import InputError, unknown_name
from apneabench.recordings.events import Event
from apneabench.recordings.spans import within
from apneabench.results.targets import TARGETS
from apneabench.running.plan import OneDetector
from apneabench.scoring import Counts, score_events
from apneabench.scoring.metrics import EpochCounts
from apneabench.stressing.dials import SWEEPS, Range
from apneabench.stressing.results import Curve, Dial, StressResult
from apneabench.synthetic import generate, load_scenario
from apneabench.synthetic.scenario import ScenarioLike


def stress(
    detector: OneDetector,
    *,
    dials: str | Iterable[str] | None = None,
    nights: int = 3,
    shrink: bool = False,
    examples: int = 300,
    replay: ScenarioLike | None = None,
    seed: int = 0,
    kind: Kind | None = None,
    types: Iterable[str] | None = None,
    hypopnea_rule: str | None = None,
    rates: tuple[float, float] | None = None,
    channels: Iterable[str] | None = None,
    settings: Mapping[str, object] | None = None,
    timeout: float | None = 60.0,
    progress: bool = False,
) -> StressResult:
    """Find the conditions under which a detector stops working.

    A dial is one setting of the generator, such as the noise. `stress` turns one dial at a time,
    and scores the detector and the reference at each value. With `shrink`, it searches instead for
    the simplest recording that the detector gets wrong.

    Parameters
    ----------
    detector
        A callable, or a name that `load_detector` takes.
    dials
        The names of the dials to turn, or ``all``. By default, the dials for a perfect sensor and
        clear events are turned. With `shrink` or `replay`, none is turned by default.
    nights
        The number of recordings at each value of a dial.
    shrink
        Search for a scenario that the detector gets wrong, and make it as simple as possible.
    examples
        The largest number of scenarios that `shrink` searches.
    replay
        Judge the detector on this scenario, such as one that `shrink` found.
    seed
        Seeds the recordings and the search. A replayed scenario has its own seed.
    kind, types, hypopnea_rule, rates, channels, settings, timeout, progress
        As for `check`.

    Returns
    -------
    StressResult
        The F1 at each value of each dial, and any scenario that the detector gets wrong.

    Raises
    ------
    InputError
        If the detector cannot be loaded, needs a signal that cannot be generated, or if an
        argument is unusable.

    Examples
    --------
    >>> from apneabench import stress
    >>> result = stress("odi4", dials="dip", nights=1, timeout=None)
    >>> print(str(result).splitlines()[0])
    odi4 breaks on 1 of 1 dial: dip.
    """
    if nights < 1 or examples < 1 or seed < 0:
        raise InputError("nights and examples must be 1 or more, and the seed 0 or more.")
    if shrink and replay is not None:
        raise InputError("--shrink searches and --replay repeats. Choose one.")
    scenario = None if replay is None else load_scenario(replay)
    if scenario is not None and (scenario.exercise or "flow" not in scenario.channels):
        raise InputError(f"The scenario {scenario.name} has no flow to replay.")
    searching = shrink or scenario is not None
    declared = Declaration.of(kind, types, hypopnea_rule, rates, channels=channels)
    with DetectorUnderTest(detector, declared, timeout=timeout, settings=settings) as tested:
        _refuse_unfit(tested, searching)
        cms = tested.declared.hypopnea_rule == "cms" and SWEEPS[tested.kind.name].cms_reference
        reference = cms or tested.kind.reference
        turned = {}
        if dials is not None or not searching:
            turned = _turn(tested, reference, dials, range(seed, seed + nights), progress)
        result = StressResult(tested.name, reference, tested.kind.name, seed, nights, turned)
        if not searching:
            return result
        if tested.given_up:
            raise InputError(f"{tested.name} timed out {PATIENCE} times in a row. Raise --timeout.")
        # Hypothesis is slow to import.
        from apneabench.stressing import shrinking

        if scenario is not None:
            scenario = replace(fitted(scenario, tested.declared), rates=scenario.rates)
            return replace(result, scenarios_tried=1, fault=shrinking.fault_on(tested, scenario))
        fault, tried = shrinking.shrink(tested, examples, seed)
        return replace(result, scenarios_tried=tried, fault=fault)


def _refuse_unfit(tested: DetectorUnderTest, searching: bool) -> None:
    if tested.kind.is_filter:
        raise InputError(
            f"{tested.name} is a ventilation filter, which has no F1. Use check or score."
        )
    if searching and tested.kind is not FLOW:
        raise InputError(
            f"{tested.name} reads {tested.kind.in_words}, where a single event has no exact "
            "start and end. --shrink and --replay are for flow detectors."
        )
    if not tested.kind.by_minutes and tested.declared.classes == ("rera",):
        raise InputError(f"{tested.name} declares only RERAs; stress scores apneas and hypopneas.")
    own = SWEEPS[tested.kind.name]
    try:
        own.fit(own.night, tested.declared)
    except NotApplicableError as why:
        raise InputError(f"{tested.name} cannot be stressed: {why}.") from None


def _turn(
    tested: DetectorUnderTest,
    reference: str,
    names: str | Iterable[str] | None,
    seeds: range,
    shown: bool,
) -> dict[str, Dial]:
    every = SWEEPS[tested.kind.name].dials
    known = {n: dial for n, dial in every.items() if _scored_names(tested, dial)}
    if names is None:
        names = [name for name, dial in known.items() if dial.by_default]
    named = [names] if isinstance(names, str) else names
    wanted = [each for name in named for each in (known if name == "all" else [name])]
    for name in wanted:
        if name not in known:
            if name in every:
                raise InputError(
                    f"The dial {name} changes only events that {tested.name} does not report."
                )
            raise unknown_name("dial", name, [*known, "all"])
    with DetectorUnderTest(reference, timeout=None) as beside:
        turning = tracked(dict.fromkeys(wanted), len(set(wanted)), "Stressing", shown=shown)
        return {name: _sweep(tested, beside, known[name], seeds) for name in turning}


#: There is no customary target for minutes, so they are held to that for apneas.
_TARGETS = {
    "apnea": TARGETS["apnea.f1"],
    "hypopnea": TARGETS["hypopnea.f1"],
    "minutes": TARGETS["apnea.f1"],
}


def _scored_names(tested: DetectorUnderTest, dial: Range) -> list[str]:
    """Return what is scored of this detector on this dial: classes of event, or minutes."""
    if tested.kind is not FLOW:
        return ["minutes"]
    names = (name for name in tested.declared.classes if name in _TARGETS)
    return [name for name in names if dial.only in (None, name)]


def _sweep(
    tested: DetectorUnderTest, reference: DetectorUnderTest, dial: Range, seeds: Sequence[int]
) -> Dial:
    """Score both on the same nights. A night on which one fails counts as all missed."""
    values = _values(tested, dial)
    names = _scored_names(tested, dial)
    counts: dict[tuple[DetectorUnderTest, str, float], Counts] = defaultdict(Counts)
    errors: dict[float, str] = {}
    for value in values:
        for seed in seeds:
            case = _night(tested, dial, value, seed)
            for each in (tested, reference):
                answer = each.answer(case)
                if each is tested and answer.error is not None:
                    errors.setdefault(value, answer.error)
                for name in names:
                    counts[each, name, value] += _count(case, answer.events, name)

    def f1(each: DetectorUnderTest, name: str) -> tuple[float | None, ...]:
        return tuple(counts[each, name, value].f1 for value in values)

    curves = {name: Curve(f1(tested, name), f1(reference, name), _TARGETS[name]) for name in names}
    easiest = min(values, key=lambda value: abs(value - dial.easiest))
    return Dial(dial.label, dial.setting, values, easiest, curves, errors)


def _values(tested: DetectorUnderTest, dial: Range) -> tuple[float, ...]:
    if dial.setting != "rates.flow" or tested.declared.rates is None:
        return dial.values
    low, high = tested.declared.rates
    return tuple(sorted({min(max(value, low), high) for value in dial.values}))


def _night(tested: DetectorUnderTest, dial: Range, value: float, seed: int) -> Case:
    own = SWEEPS[tested.kind.name]
    scenario = dial.scenario(own.night, value, seed)
    suited = own.fit(scenario, tested.declared)
    return generate(
        replace(suited, rates=scenario.rates) if dial.setting == "rates.flow" else suited
    )


def _count(case: Case, found: tuple[Event, ...], name: str) -> Counts:
    if case.sleep is not None:  # Nothing is scored in wake.
        found = tuple(compress(found, within(case.sleep, [event.start for event in found])))
    if name != "minutes":
        return score_events(truth_of(case), found, classes=[name]).counts[name]
    minutes = int(case.recording.duration // 60)
    counts = EpochCounts.of(apnea_minutes(truth_of(case), minutes), apnea_minutes(found, minutes))
    return Counts(counts.tp, counts.fp, counts.fn)
