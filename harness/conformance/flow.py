"""The checks of flow detectors: the protocol, the scoring rules, and hard conditions.

A rule is tried on both sides of its limit. Each side is far enough from the limit that correct
designs agree: 4 points from the 90% drop, 6 from the 30% drop, and a breath at each edge from 10 s.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from apneabench.candidates.protocol import Declaration
from apneabench.conformance.checks import (
    Check,
    NotApplicableError,
    contract_checks,
    differences,
    expect_silence,
    first_seconds,
    listed,
    needs,
    truth_of,
)
from apneabench.conformance.look_ahead import no_look_ahead
from apneabench.conformance.probes import (
    A_BREATH,
    CHANNELS,
    EFFORTS,
    LOOSELY,
    PLAIN,
    Probe,
    apnea,
    expect_truth,
    fitted,
    flow_rate,
    hypopnea,
    of_kind,
    overlap,
    placed,
    probe_for,
    reads_only_belts,
    rera,
)
from apneabench.conformance.under_test import CheckError, DetectorUnderTest
from apneabench.layout import figure
from apneabench.recordings.cases import Case
from apneabench.recordings.events import CLASS_OF, CLASSES, Event
from apneabench.recordings.recording import BELTS, SENSORS
from apneabench.recordings.signals import Signal
from apneabench.results.targets import TARGETS
from apneabench.scoring import Counts, score_events
from apneabench.synthetic import (
    Artefact,
    Breathing,
    Episode,
    Events,
    Heart,
    Nuisances,
    Rates,
    Scenario,
)
from apneabench.synthetic.schedule import plan_episodes

_OTHER_RATES = (10.0, 32.0, 128.0)
_OF_THE_AIRWAY = ("flow", "pressure", "leak", *SENSORS)
#: The shortest event that may be reported: 10 s, less a sample or two.
_SHORTEST = 9.75

#: One of each type, with lengths that a wrong clock would push across the 10 s limit.
_EVERY_TYPE = placed(
    apnea(),
    hypopnea(),
    apnea(24, effort="central", reduction=1),
    rera(),
    apnea(32, effort="mixed"),
    hypopnea(32, arousal=True, recovery=0.5),
)


def _sample(tested: DetectorUnderTest, seed: int = 0) -> Case:
    breathing = replace(_EVERY_TYPE.breathing, amplitude=60 / (1 + 2 * seed))
    return probe_for(tested, replace(_EVERY_TYPE, breathing=breathing, seed=seed)).case


def _textbook(tested: DetectorUnderTest, name: str) -> Probe:
    """Return three plain events of a class, in steady breathing."""
    make = PLAIN[name]
    return probe_for(tested, placed(make(24), 171, make(40), 137, make(28)))


def _clear_events(tested: DetectorUnderTest) -> None:
    name = tested.declared.classes[0]
    probe = _textbook(tested, name)
    probe.judge(tested.events(probe.case), name)


def control(tested: DetectorUnderTest, name: str) -> None:
    """Fail, with the cause, if the detector misses even the plainest events of this class."""
    probe, noun = _textbook(tested, name), "RERA" if name == "rera" else name
    found, true = of_kind(tested.events(probe.case), name), truth_of(probe.case)
    if len(differences(true, found, LOOSELY)[0]) < len(true):
        return
    if any(overlap(one, other) for one in true for other in found):
        cause = f"It puts the edges of a plain {noun} more than {LOOSELY:g} s from the true ones."
    else:
        cause = f"It finds no plain {noun} in steady breathing."
        if name != "rera":
            cause += f"\n{_in_lifelike_breathing(tested, name)}"
    try:
        probe.judge(found, name)
    except CheckError as error:
        raise replace(error, cause=cause) from None


def _in_lifelike_breathing(tested: DetectorUnderTest, name: str) -> str:
    """Put the same plain events in a lifelike night, and say whether that helps."""
    events = replace(NIGHT.events, duration=24, duration_spread=0)
    drawn = plan_episodes(replace(NIGHT, events=events), NIGHT.seed)
    plain = tuple(PLAIN["apnea" if e.is_pause else "hypopnea"](start=e.start) for e in drawn)
    counts, _ = _scored(tested, replace(NIGHT, events=Events(), episodes=plain), name)
    helps = "so the background matters" if (counts.f1 or 0) > 0.2 else "so that does not help"
    return f"In lifelike breathing it finds {counts.tp} of {counts.tp + counts.fn}, {helps}."


def _declared_types(tested: DetectorUnderTest) -> None:
    case = _sample(tested)
    allowed = {*(tested.declared.types or ()), *tested.declared.classes}
    if others := [event for event in tested.events(case) if event.type not in allowed]:
        raise CheckError(f"only {', '.join(sorted(allowed))}", listed(others), case)


def _short(tested: DetectorUnderTest) -> None:
    for seconds in (0.01, 1, 9, 30):
        what = f"{seconds:g} s of normal breathing" if seconds >= 1 else "a single sample"
        expect_silence(tested, first_seconds(_sample(tested), seconds), what)


def _flat(tested: DetectorUnderTest) -> None:
    recording = probe_for(tested, placed(lead_out=600)).case.recording
    assert recording.flow is not None
    for level in (0.0, 12.0):
        flow = replace(recording.flow, samples=np.full(len(recording.flow.samples), level))
        case = Case("flat", replace(recording, flow=flow), ())
        expect_silence(tested, case, f"10 minutes in which flow is always {level:g}")


def _gapped(tested: DetectorUnderTest) -> None:
    name = tested.declared.classes[0]
    scenario = placed(PLAIN[name](), 300, PLAIN[name](), 500, PLAIN[name]())
    gaps = (Artefact("mask_off", 260, 25), Artefact("mask_off", 600, 200))
    expect_truth(tested, replace(scenario, artefacts=gaps), name, setting="with two gaps")


def _flow_only(tested: DetectorUnderTest) -> None:
    scenario = fitted(placed(apnea(), apnea(30)), tested.declared)
    probe = Probe.of(replace(scenario, channels=("flow",)), tested.declared)
    try:
        probe.judge(tested.events(probe.case), "apnea", setting="with no channel but flow")
    except CheckError:
        if others := [name for name in tested.declared.channels or () if name != "flow"]:
            raise NotApplicableError(f"it declares that it needs {', '.join(others)}") from None
        raise


def _belts_only(tested: DetectorUnderTest) -> None:
    """Take the airflow away. A detector that reads belts only for an apnea's type is spared."""
    events = (apnea(24, reduction=1), hypopnea(32), hypopnea(32, reduction=0.1), apnea(36))
    scenario = fitted(placed(*(replace(e, effort="central") for e in events)), tested.declared)
    channels = tuple(name for name in scenario.channels if name not in _OF_THE_AIRWAY)
    probe = Probe.of(replace(scenario, channels=channels), tested.declared)
    if not (reads_only_belts(tested.declared) or tested.answer(probe.case).events):
        raise NotApplicableError("it finds no events without airflow")
    try:
        found = tested.events(probe.case)
        for name in ("apnea", "hypopnea"):
            if name in tested.declared.classes:
                probe.judge(found, name, setting="seen only by the belts")
    except CheckError:
        if set(BELTS).isdisjoint(tested.reads):
            raise NotApplicableError("it does not declare that it reads belts") from None
        raise


def _expect_same(tested: DetectorUnderTest, changed: dict[str, Case], shift: float = 0.0) -> None:
    """Fail unless each changed recording gives the events of the original, `shift` s earlier."""
    original = _sample(tested)
    before = _moved(tested.events(original), shift)
    if not before:
        first = tested.declared.classes[0]
        raise CheckError("events to compare", "no event before any change", original, missed=first)
    for change, case in changed.items():
        after = tested.valid_answer(case, f"valid output {change}").events
        for name in CLASSES:
            lost, new = differences(of_kind(before, name), of_kind(after, name), A_BREATH)
            if lost or new:
                parts = [f"lost {listed(lost)}"] * bool(lost) + [f"new {listed(new)}"] * bool(new)
                raise CheckError(f"the same events {change}", "; ".join(parts), case)


def _moved(events: tuple[Event, ...], shift: float) -> tuple[Event, ...]:
    return tuple(replace(e, start=e.start - shift, end=e.end - shift) for e in events)


def _gain(tested: DetectorUnderTest) -> None:
    case = _sample(tested)

    def scaled(factor: float, unit: str) -> Case:
        signals: dict[str, Signal] = {
            role: replace(signal, samples=signal.samples * factor, unit=unit)
            for role, signal in case.recording.signals.items()
            if role in ("flow", "leak")
        }
        return replace(case, recording=replace(case.recording, **signals))  # type: ignore[arg-type]

    changed = {
        "with flow a third as large": scaled(1 / 3, "L/min"),
        "with flow divided by 60, in no stated unit": scaled(1 / 60, ""),
        "with flow times 500, in no stated unit": scaled(500, ""),
    }
    _expect_same(tested, changed)


def _time_shift(tested: DetectorUnderTest) -> None:
    case = _sample(tested)
    for shift in (7.0, 18.0):
        later = case.recording.crop(shift, case.recording.duration)
        moved = replace(case, recording=later, truth=_moved(truth_of(case), shift))
        _expect_same(tested, {f"with the first {shift:g} s cut off": moved}, shift)


def _sampling_rate(tested: DetectorUnderTest) -> None:
    scenario = fitted(_EVERY_TYPE, tested.declared)
    low, high = tested.declared.rates or (0, np.inf)
    rates = (*_OTHER_RATES, min(2 * scenario.rates.flow, 1000))
    accepted = {min(max(rate, low), high) for rate in rates} - {scenario.rates.flow}
    if not accepted:
        raise NotApplicableError(f"it accepts only {low:g} Hz")
    changed = {
        f"at {rate:g} Hz as at {scenario.rates.flow:g} Hz": Probe.of(
            replace(scenario, rates=Rates(flow=rate)), tested.declared
        ).case
        for rate in sorted(accepted)
    }
    _expect_same(tested, changed)


def _quick(scenario: Scenario) -> Scenario:
    """Breathe 24 times a minute, so that a breath's uncertainty is only 2.5 s."""
    return replace(scenario, breathing=replace(scenario.breathing, rate=24))


def _apnea_reduction(tested: DetectorUnderTest) -> None:
    drops = (apnea(24, reduction=drop) for drop in (0.94, 0.86, 0.75, 1))
    expect_truth(tested, placed(*drops), "apnea")


def _hypopnea_reduction(tested: DetectorUnderTest) -> None:
    drops = (hypopnea(32, reduction=drop, shape="round") for drop in (0.36, 0.24, 0.86, 0.1))
    expect_truth(tested, placed(*drops, apnea(24, reduction=0.94)), "hypopnea")


def _duration(tested: DetectorUnderTest, name: str) -> None:
    lengths = (15, 5, 6, 7, 8, 9, 15.5)
    probe = probe_for(tested, _quick(placed(*map(PLAIN[name], lengths))))
    found = tested.events(probe.case)
    # From 6 to 9 s, a breath's doubt at each edge can make 10 s. The event must then show them.
    doubtful = [e for e in probe.scenario.episodes if 5 < e.duration < 10]
    probe.judge(found, name, free=[(e.start - LOOSELY, e.end + LOOSELY) for e in doubtful])
    if short := [event for event in of_kind(found, name) if event.duration < _SHORTEST]:
        raise CheckError(f"no {name} shorter than 10 s", listed(short), probe.case)


def _edges(tested: DetectorUnderTest) -> None:
    events = placed(apnea(21), 131, hypopnea(24), 133, apnea(42), 132, hypopnea(36))
    expect_truth(tested, events, "apnea", "hypopnea", slack=A_BREATH)


def _ninety_percent(tested: DetectorUnderTest) -> None:
    stutter: list[Episode | float] = [apnea(5, dip=0), 2.5] * 5
    expect_truth(
        tested, _quick(placed(*stutter, apnea(5))), "apnea", setting="with 71% of the whole reduced"
    )
    interrupted = _quick(placed(apnea(40, dip=0), 1, apnea(9)))
    expect_truth(
        tested, interrupted, "apnea", slack=A_BREATH, setting="with 98% of the whole reduced"
    )


def _merging(tested: DetectorUnderTest) -> None:
    pairs = placed(apnea(dip=0), 1, apnea(), apnea(), 8, apnea())
    expect_truth(tested, _quick(pairs), "apnea")


def _whole_apnea(tested: DetectorUnderTest) -> None:
    shallow = hypopnea(20, dip=0)
    before, after = (shallow, 0, apnea()), (apnea(dip=0), 0, hypopnea(20))
    events = placed(*before, *after, shallow, 0, *after)
    expect_truth(tested, events, "apnea", "hypopnea")


def _dip(tested: DetectorUnderTest) -> None:
    expect_truth(tested, placed(*(hypopnea(dip=dip) for dip in (4, 3, 2, 0))), "hypopnea")


def _arousal(tested: DetectorUnderTest) -> None:
    woken = hypopnea(dip=0, arousal=True, recovery=0.6)
    expect_truth(tested, placed(hypopnea(), woken, hypopnea(dip=0)), "hypopnea")


def _typing(tested: DetectorUnderTest, name: str) -> None:
    """Offer every kind of evidence: belts, forced oscillation, and the ripple of effort in flow."""
    episodes = [
        apnea(seconds, effort=effort, reduction=1 if effort == "central" else 0.95)
        for seconds in (24, 36)
        for effort in EFFORTS
    ]
    # A detector without a mixed type may call a mixed apnea either of the others.
    types = tested.declared.types or EFFORTS
    scenario = placed(*(e for e in episodes if e.effort != "mixed" or "mixed" in types))
    nuisances = replace(scenario.nuisances, forced_oscillation=0.3)
    rates = Rates(flow=flow_rate(tested.declared))
    channels = fitted(scenario, tested.declared).channels
    scenario = replace(scenario, nuisances=nuisances, rates=rates, channels=channels)
    probe = Probe.of(scenario, tested.declared)
    found = tested.events(probe.case)
    try:
        probe.judge(found, name)
    except CheckError as error:
        given = [event.type for event in of_kind(found, "apnea")]
        if len(given) == len(scenario.episodes) and len(set(given)) == 1:
            error.cause = f"It gives every apnea the type {given[0]}, whatever the effort."
        raise


def _rera(tested: DetectorUnderTest) -> None:
    near_misses = (
        rera(arousal=False, recovery=0),
        rera(shape="round", reduction=0),
        rera(5),
        hypopnea(arousal=True, recovery=0.6),
    )
    expect_truth(tested, _quick(placed(rera(), *near_misses, rera(16))), "rera")


#: Lifelike breathing with events whose truth is the same under every hypopnea rule.
NIGHT = Scenario(
    name="night",
    hours=1.5,
    channels=CHANNELS,
    breathing=Breathing(sighs=2, restless=1),
    events=Events(ahi=30, obstructive=0.3, central=0.12, mixed=0.08, hypopnea=0.5),
    nuisances=Nuisances(noise=0.005, cardiac=0.02),
)
_NIGHTS = 4


def _events_in_baseline(tested: DetectorUnderTest) -> None:
    run: list[Episode | float] = [apnea(60, reduction=0.95), 12] * 40
    expect_truth(tested, placed(*run), "apnea", setting="in a long run of events")
    if "hypopnea" in tested.declared.classes:
        run = [hypopnea(40), 20] * 12
        expect_truth(tested, placed(*run), "hypopnea", setting="in a long run of events")


def _baseline_adapts(tested: DetectorUnderTest) -> None:
    """Change the gain in steps too small to be events, and then ask for the usual limits."""
    events = placed(apnea(reduction=0.95), hypopnea(reduction=0.75), hypopnea(), lead_in=1800)
    for step, setting in (
        (1.15, "after flow has slowly tripled"),
        (0.87, "after flow has slowly fallen to a third"),
    ):
        steps = tuple(Artefact("gain", 720 + 120 * n, size=step) for n in range(8))
        scenario = replace(events, artefacts=steps)
        expect_truth(tested, scenario, "apnea", "hypopnea", setting=setting)


def _breath_amplitude(tested: DetectorUnderTest) -> None:
    """Slow breaths spend seconds near zero flow, and small ones never get far from it."""
    scenario = placed(hypopnea(36, reduction=0.78), hypopnea(36, reduction=0), apnea(36))
    slow = replace(scenario, breathing=replace(scenario.breathing, rate=10))
    expect_truth(tested, slow, "apnea", "hypopnea", setting="at 10 breaths a minute")


def _cardiac(tested: DetectorUnderTest) -> None:
    scenario = placed(*(apnea(s, effort="central", reduction=1) for s in (20, 32)))
    nuisances = replace(scenario.nuisances, cardiac=0.2)
    setting = "with a 1.5 Hz heartbeat in the flow, a fifth as large as a breath"
    beating = replace(scenario, nuisances=nuisances, heart=Heart(rate=90, response=0))
    expect_truth(tested, beating, "apnea", setting=setting)


def _leak(tested: DetectorUnderTest) -> None:
    scenario = placed(apnea(), hypopnea(), 260, apnea(), hypopnea(), lead_in=280)
    leaking = replace(scenario, artefacts=(Artefact("leak", 130, 430, size=45),))
    setting = "with 45 L/min of leak in the flow from 130 to 560 s"
    expect_truth(tested, leaking, "apnea", "hypopnea", setting=setting)


def _at_start(tested: DetectorUnderTest) -> None:
    expect_truth(tested, placed(apnea(), lead_in=20, lead_out=240), "apnea")


def _at_end(tested: DetectorUnderTest) -> None:
    for lead_out in (8, 0):
        setting = f"{lead_out} s before the recording ends"
        expect_truth(tested, placed(apnea(24), lead_out=lead_out), "apnea", setting=setting)


def _back_to_back(tested: DetectorUnderTest) -> None:
    run: list[Episode | float] = [apnea(), 12] * 6
    expect_truth(tested, placed(*run), "apnea", setting="three breaths from its neighbours")


def _long(tested: DetectorUnderTest) -> None:
    scenario = placed(apnea(70), 200, hypopnea(88), 200, apnea(120))
    expect_truth(tested, scenario, "apnea", "hypopnea")


def _periodic(tested: DetectorUnderTest) -> None:
    cycle: list[Episode | float] = [apnea(22, effort="central", reduction=1, waxing=True), 40]
    setting = "in waxing and waning breathing"
    expect_truth(tested, placed(*cycle * 10), "apnea", setting=setting)


def _scored(tested: DetectorUnderTest, scenario: Scenario, name: str) -> tuple[Counts, Case]:
    case = probe_for(tested, scenario).case
    return score_events(truth_of(case), tested.events(case)).counts[name], case


def _targets(tested: DetectorUnderTest, name: str) -> None:
    scored = [_scored(tested, replace(NIGHT, seed=seed), name) for seed in range(_NIGHTS)]
    total = sum((counts for counts, _ in scored), Counts())
    goals = {key.partition(".")[2]: v for key, v in TARGETS.items() if key.startswith(name)}
    values = {key: getattr(total, key) for key in goals}
    if any((values[key] or 0) <= goal for key, goal in goals.items()):
        raise CheckError(
            ", ".join(f"{key} above {goal:g}" for key, goal in goals.items())
            + f" on the {total.tp + total.fn} {name}s of {_NIGHTS} lifelike recordings",
            ", ".join(f"{key} {figure(value, 2)}" for key, value in values.items()),
            min(scored, key=lambda each: each[0].f1 or 0)[1],
            missed=None if total.tp else name,
        )


def _undeclared(declared: Declaration) -> str | None:
    return None if set(declared.types or CLASS_OF) < set(CLASS_OF) else "it rules out no type"


def _unconfirmed(declared: Declaration) -> str | None:
    return "it scores hypopneas from flow alone" if declared.hypopnea_rule == "flow" else None


def _only_reras(declared: Declaration) -> str | None:
    return "it declares only RERAs" if declared.classes == ("rera",) else None


def _no_airflow(declared: Declaration) -> str | None:
    return "it reads belts and no airflow" if reads_only_belts(declared) else None


_APNEA, _HYPOPNEA, _EITHER = (needs("apnea"),), (needs("hypopnea"),), (_only_reras,)
_EFFORT = {
    "obstructive": "AASM: an apnea with effort throughout is obstructive",
    "central": "AASM: an apnea without effort is central",
    "mixed": "AASM: an apnea in which effort is absent at first and then resumes is mixed",
}

CHECKS = (
    *contract_checks(_sample),
    Check("short-recording", "Protocol: a few breaths give no event and no error", _short),
    Check("flat-recording", "Protocol: a dead sensor gives no event", _flat, (_no_airflow,)),
    Check("gapped-recording", "Protocol: a gap is no event, and moves no event", _gapped),
    Check(
        "declared-types", "Protocol: it reports what it declares", _declared_types, (_undeclared,)
    ),
    no_look_ahead(_sample),
    Check(
        "clear-events",
        "AASM: textbook events in steady breathing are found, and nothing between them",
        _clear_events,
        essential=True,
    ),
    Check(
        "flow-only",
        "AASM: an apnea needs only flow, and many machines record nothing else",
        _flow_only,
        _APNEA,
    ),
    Check(
        "belts-only",
        "AASM: without airflow, the sum of the belts is the alternative sensor",
        _belts_only,
        _EITHER,
    ),
    Check(
        "apnea-reduction",
        "AASM: an apnea is a drop of 90% or more",
        _apnea_reduction,
        _APNEA,
        limits=("apnea_reduction",),
    ),
    Check(
        "hypopnea-reduction",
        "AASM: a hypopnea is a drop of 30% or more that is no apnea",
        _hypopnea_reduction,
        _HYPOPNEA,
        limits=("hypopnea_reduction", "apnea_reduction"),
    ),
    *(
        Check(
            f"{name}-duration",
            f"AASM: {one} lasts 10 s or more",
            partial(_duration, name=name),
            (needs(name),),
            limits=(f"{name}_duration",),
        )
        for name, one in (("apnea", "an apnea"), ("hypopnea", "a hypopnea"))
    ),
    Check(
        "event-edges",
        "AASM: an event runs from the first reduced breath to the first recovered one",
        _edges,
        _EITHER,
        limits=("onset_bias", "end_bias"),
    ),
    Check(
        "whole-apnea",
        "AASM: a hypopnea of which a part is an apnea is one apnea, from its start to its end",
        _whole_apnea,
        (*_APNEA, *_HYPOPNEA, _unconfirmed),
    ),
    Check(
        "hypopnea-dip",
        "AASM: a dip in SpO2 of 3% confirms a hypopnea; CMS: one of 4%",
        _dip,
        (*_HYPOPNEA, _unconfirmed),
        limits=("desaturation",),
    ),
    Check(
        "hypopnea-arousal",
        "AASM: an arousal confirms a hypopnea; CMS: it does not",
        _arousal,
        (*_HYPOPNEA, _unconfirmed),
    ),
    *(
        Check(f"type-{name}", rule, partial(_typing, name=name), (needs(name),))
        for name, rule in _EFFORT.items()
    ),
    Check(
        "rera",
        "AASM: a RERA is 10 s of flattened breaths that end in an arousal, and no hypopnea",
        _rera,
        (needs("rera"),),
    ),
    Check(
        "baseline-excludes-events",
        "AASM: the baseline is stable breathing, so events are no part of it",
        _events_in_baseline,
        _EITHER,
    ),
    Check(
        "baseline-adapts",
        "AASM: the baseline is the breathing just before the event",
        _baseline_adapts,
        (*_EITHER, _no_airflow),
    ),
    Check(
        "breath-amplitude",
        "AASM: a drop is one of the breath's excursion, not of instantaneous flow",
        _breath_amplitude,
        _EITHER,
    ),
    Check(
        "ninety-percent-rule",
        "Convention: the drop holds for 90% or more of an event, as in the AASM manual of 2007",
        _ninety_percent,
        _APNEA,
    ),
    Check(
        "merging",
        "Convention: events at most 3 s apart are one, and others stay apart",
        _merging,
        _APNEA,
        limits=("merge_gap",),
    ),
    Check(
        "cardiac-oscillation",
        "Robustness: the heartbeat in the flow is not breathing",
        _cardiac,
        (*_APNEA, _no_airflow),
    ),
    Check(
        "high-leak",
        "Robustness: leak is not breathing, and hides no event",
        _leak,
        (*_EITHER, _no_airflow),
    ),
    Check("event-at-start", "Robustness: an apnea after five breaths is found", _at_start, _APNEA),
    Check("event-at-end", "Robustness: an apnea at the very end is found", _at_end, _APNEA),
    Check(
        "back-to-back", "Robustness: apneas three breaths apart are found", _back_to_back, _APNEA
    ),
    Check("long-events", "Robustness: events of one to two minutes stay whole", _long, _EITHER),
    Check(
        "periodic-breathing",
        "Robustness: each Cheyne-Stokes cycle has one apnea",
        _periodic,
        _APNEA,
    ),
    Check(
        "gain-invariance",
        "Robustness: the size and the unit of the flow change no event",
        _gain,
        (_no_airflow,),
    ),
    Check("shift-invariance", "Robustness: events move with the signal", _time_shift),
    Check(
        "rate-invariance",
        "Robustness: the sampling rate changes no event",
        _sampling_rate,
        (_no_airflow,),
    ),
    *(
        Check(
            f"{name}-targets",
            f"Robustness: in lifelike breathing, {name}s reach the targets of `score --require`",
            partial(_targets, name=name),
            (needs(name),),
        )
        for name in ("apnea", "hypopnea")
    ),
)
