"""Searching clear-cut scenarios for a fault, and reducing it to the simplest.

A scenario is clear-cut if every correct flow detector agrees on it. Each list of choices begins
with the simplest, which is where Hypothesis shrinks to.
"""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from random import Random
from typing import Any

from hypothesis import HealthCheck, Phase, Verbosity, configuration, find, settings
from hypothesis import strategies as st
from hypothesis.errors import NoSuchExample

from apneabench.candidates.protocol import Declaration
from apneabench.conformance.probes import EFFORTS, STEADY, Probe, fitted, placed
from apneabench.conformance.under_test import CheckError, DetectorUnderTest
from apneabench.stressing.results import Fault
from apneabench.synthetic import Artefact, Breathing, Episode, Heart, Nuisances, Rates, Scenario


def shrink(tested: DetectorUnderTest, examples: int, seed: int) -> tuple[Fault | None, int]:
    """Return the simplest fault that was found, and the number of scenarios that were run."""
    # Remembered, so that a detector that varies from call to call cannot derail the search.
    tried: dict[Scenario, Fault | None] = {}

    def fails(scenario: Scenario) -> bool:
        if scenario not in tried and not tested.given_up:
            tried[scenario] = fault_on(tested, scenario)
        return tried.get(scenario) is not None

    search = settings(
        max_examples=examples,
        database=None,
        deadline=None,
        derandomize=False,
        phases=(Phase.generate, Phase.shrink),
        suppress_health_check=list(HealthCheck),
        verbosity=Verbosity.quiet,
    )
    seeded = _scenarios(tested.declared).map(lambda scenario: replace(scenario, seed=seed))
    try:
        with _scratch_storage():
            simplest = find(seeded, fails, settings=search, random=Random(seed))
    except NoSuchExample:
        return None, len(tried)
    return tried[simplest], len(tried)


@contextmanager
def _scratch_storage() -> Iterator[None]:
    """Keep Hypothesis from leaving a folder where the user works."""
    with tempfile.TemporaryDirectory(prefix="apneabench-") as scratch:
        configuration.set_hypothesis_home_dir(scratch)
        try:
            yield
        finally:
            configuration.set_hypothesis_home_dir(None)


#: Seconds of breathing that make a baseline.
_BASELINE = 130
#: Seconds after a fall in gain until it is clear that it was no event.
_SETTLING = 300
#: Seconds that keep one episode's dip from being taken for another's.
_APART = 60


def _often(simplest: Any, *others: Any) -> st.SearchStrategy[Any]:
    """Choose the simplest about half of the time, so that nuisances do not always pile up."""
    return st.sampled_from([simplest] * len(others) + list(others))


def _spaced_episodes(declared: Declaration) -> st.SearchStrategy[tuple[Episode, float]]:
    """Events and near misses that lie well clear of every limit, each with the gap after it.

    Each takes four choices, since Hypothesis deletes no longer an item from a list in one step.
    """
    apneas = [
        Episode(0, 24, reduction=drop, effort=effort, dip=5)
        for drop in (1, 0.98, 0.96)
        for effort in ("central", "obstructive", "mixed")
    ]
    hypopneas = [
        Episode(0, 24, reduction=drop, shape=shape, dip=6)
        for drop in (0.6, 0.5, 0.8)
        for shape in ("flat", "round", "chair")
    ]
    near_misses = [Episode(0, 3, effort="central"), Episode(0, 24, reduction=0.1, dip=4)]
    events = apneas + hypopneas if "apnea" in declared.classes else hypopneas + apneas

    def sized(
        episode: Episode, longer: float, recovery: float, gap: float
    ) -> tuple[Episode, float]:
        duration = episode.duration + longer * (episode.duration > 10)
        return replace(episode, duration=duration, recovery=recovery), gap

    return st.builds(
        sized,
        st.sampled_from((*events, *near_misses, *near_misses)),
        st.sampled_from((0, 8, 21, 36, 66, 96)),
        _often(0, 0.3, 0.6),
        st.sampled_from((60, 30, 20, 150)),
    )


@st.composite
def _scenarios(draw: st.DrawFn, declared: Declaration) -> Scenario:
    """Draw a few episodes after steady breathing, with mild nuisances."""
    # Drawn before the list, so that dropping an episode leaves them as they are.
    gain, leak = draw(_often(1, 3, 2, 0.5, 0.3)), draw(_often(0, 15, 40))
    breathing = Breathing(
        rate=draw(_often(15, 12, 20, 10, 30, 8)),
        amplitude=draw(_often(60, 20, 120)),
        variability=draw(_often(0, 0.25, 0.5, 0.75)),
        drift=0,
    )
    nuisances = Nuisances(
        noise=draw(_often(STEADY.nuisances.noise, 0.003, 0.006)),
        cardiac=draw(_often(0, 0.04, 0.12, 0.2)),
        forced_oscillation=draw(_often(0, 0.3)),
    )
    heart = Heart(rate=draw(st.sampled_from((75, 62, 100))))
    rate = draw(_often(25, 50, 10, 32, 100))
    channels = draw(_often(STEADY.channels, ("flow", "spo2"), ("flow", "pressure")))
    drawn = draw(st.lists(_spaced_episodes(declared), max_size=5).filter(bool))

    items: list[Episode | float] = []
    for (episode, gap), (following, _) in zip(drawn, [*drawn[1:], drawn[-1]], strict=True):
        # Where recovery breaths are all there is between two events, the baseline is in doubt.
        close = episode.label and following.label and not episode.recovery
        items += [episode, gap if close else max(gap, _APART)]
    artefacts = [Artefact("gain", _BASELINE, size=gain)] * (gain != 1)
    lead_in = _BASELINE + (0 if gain == 1 else _BASELINE if gain > 1 else _SETTLING)
    artefacts += [Artefact("leak", lead_in - 40, size=leak or 1)] * bool(leak)
    scenario = replace(
        placed(*items, lead_in=lead_in, lead_out=_APART),
        name="shrunk",
        channels=channels,
        breathing=breathing,
        heart=heart,
        nuisances=nuisances,
        artefacts=tuple(artefacts),
    )
    low, high = declared.rates or (rate, rate)
    return replace(fitted(scenario, declared), rates=Rates(flow=min(max(rate, low), high)))


def fault_on(tested: DetectorUnderTest, scenario: Scenario) -> Fault | None:
    """Return what the detector gets wrong on a scenario, if anything.

    Each edge may be off by a breath and a second. Types count where there are effort belts. A step
    in gain or leak looks like an event at first, so what is reported just after one is let be.
    """
    probe = Probe.of(scenario, tested.declared)
    answer = tested.answer(probe.case)
    if answer.error is not None:
        return Fault(scenario, "valid output", answer.error, (), probe.case)
    slack = max(5.0, 60 / (scenario.breathing.rate or 10) + 1)
    free = [
        (step.start - 30, step.start + (_SETTLING if step.kind == "gain" and step.size < 1 else 30))
        for step in scenario.artefacts
    ]
    # A rise in gain makes the breathing before it look reduced, as far back as a baseline reaches.
    free += [(0, step.start + 30) for step in scenario.artefacts if step.kind == "gain"]
    names = [name for name in tested.declared.classes if name != "rera"]
    if "thorax" in scenario.channels and any(event.type in EFFORTS for event in answer.events):
        types = tested.declared.types or EFFORTS
        names += EFFORTS if set(EFFORTS) <= set(types) else ()
    try:
        for name in names:
            probe.judge(answer.events, name, slack=slack, free=free)
    except CheckError as error:
        expected = f"{error.expected} ({error.held})"
        return Fault(scenario, expected, error.happened, answer.events, probe.case)
    return None
