"""Flow recordings whose right answer is beyond doubt, and the judging of a detector on them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import pairwise
from typing import Any

from apneabench.candidates.protocol import Declaration
from apneabench.conformance.checks import (
    differences,
    listed,
    nearest_rate,
    span,
    truth_of,
)
from apneabench.conformance.under_test import CheckError, DetectorUnderTest
from apneabench.recordings.cases import Case
from apneabench.recordings.events import CLASS_OF, Event
from apneabench.recordings.recording import BELTS, SENSORS
from apneabench.synthetic import Breathing, Episode, Nuisances, Rates, Scenario, generate
from apneabench.synthetic.episodes import Effort, chains, unbroken
from apneabench.synthetic.scenario import Channel
from apneabench.synthetic.schedule import plan_episodes

CHANNELS: tuple[Channel, ...] = (
    "flow",
    "pressure",
    "leak",
    "spo2",
    "thorax",
    "abdomen",
    "position",
    "arousals",
)
EFFORTS: tuple[Effort, ...] = ("obstructive", "central", "mixed")
_EFFORT_IN_WORDS = {
    "obstructive": "with effort throughout",
    "central": "without effort",
    "mixed": "with effort only in its second half",
}

#: Seconds of steady breathing before the first episode, between two, and after the last.
LEAD_IN, APART, LEAD_OUT = 150.0, 130.0, 70.0
#: Seconds by which an edge may be off: a breath and a second where edges are what is checked,
#: and twice that elsewhere, so that late edges fail one check and not all.
A_BREATH, LOOSELY = 5.0, 10.0

#: The rate at which flow is generated if the detector accepts it, and the generator's limits.
_USUAL_RATE, _RATES = 25.0, (4.0, 1000.0)
CMS_DIP = 4

#: Even breathing at 15 a minute, with just enough noise that a pause is no dead sensor.
STEADY = Scenario(
    name="probe",
    channels=CHANNELS,
    breathing=Breathing(rate=15, amplitude=60, variability=0, drift=0),
    nuisances=Nuisances(noise=0.001),
)


def apnea(duration: float = 20, **changes: Any) -> Episode:
    """Return a plain apnea, to be placed."""
    return replace(Episode(0, duration, reduction=0.97, dip=5), **changes)


def hypopnea(duration: float = 24, **changes: Any) -> Episode:
    """Return a hypopnea by every rule, to be placed."""
    return replace(Episode(0, duration, reduction=0.6, dip=5, shape="flat"), **changes)


def rera(duration: float = 24, **changes: Any) -> Episode:
    """Return a plain RERA, to be placed."""
    plain = Episode(0, duration, reduction=0.1, shape="flat", arousal=True, recovery=0.6)
    return replace(plain, **changes)


PLAIN = {"apnea": apnea, "hypopnea": hypopnea, "rera": rera}


def placed(
    *items: Episode | float, lead_in: float = LEAD_IN, lead_out: float = LEAD_OUT
) -> Scenario:
    """Lay episodes out far apart in steady breathing. A number between two is the gap in s."""
    episodes, end, gap = [], 0.0, lead_in
    for item in items:
        if isinstance(item, Episode):
            episodes.append(replace(item, start=end + gap))
            end, gap = episodes[-1].end, APART
        else:
            gap = item
    return replace(STEADY, hours=-(-(end + lead_out) // 1) / 3600, episodes=tuple(episodes))


def flow_rate(declared: Declaration) -> float:
    """Return the rate at which to generate flow for the detector."""
    return nearest_rate(declared, _USUAL_RATE, _RATES)


def fitted(scenario: Scenario, declared: Declaration) -> Scenario:
    """Give a scenario a rate that the detector accepts, and only apneas of types it reports.

    Under the CMS rule, drawn hypopneas get the 4% dip that makes them events. The channels that
    the detector declares are added. One that reads only belts gets events without effort.
    """
    types = declared.types or ()
    efforts = [e for e in EFFORTS if e in types and "apnea" not in types] or list(EFFORTS)
    episodes = []
    for parts in chains(plan_episodes(scenario, scenario.seed), 0):
        deepen = declared.hypopnea_rule == "cms" and unbroken(parts)[0].label == "hypopnea"
        for episode in parts:
            if episode.is_pause and episode.effort not in efforts:
                episode = replace(episode, effort=efforts[0])
            if reads_only_belts(declared):
                episode = replace(episode, effort="central")
            if deepen and episode not in scenario.episodes:
                episode = replace(episode, dip=max(episode.dip, CMS_DIP))
            episodes.append(episode)
    nothing_drawn = replace(
        scenario.events, ahi=0, reras=0, near_misses=0, pauses=0, lulls=0, arousals=0
    )
    channels: Any = tuple(dict.fromkeys((*scenario.channels, *(declared.channels or ()))))
    scenario = replace(scenario, channels=channels, rates=Rates(flow=flow_rate(declared)))
    return replace(scenario, episodes=tuple(episodes), events=nothing_drawn)


def reads_only_belts(declared: Declaration) -> bool:
    """Tell whether the detector declares a belt and no airflow."""
    channels = set(declared.channels or ())
    return bool(channels & set(BELTS)) and not channels & {"flow", *SENSORS}


def of_kind(events: Iterable[Event], name: str) -> list[Event]:
    """Return the events of a class, or of one type of apnea."""
    return [event for event in events if name in (event.type, CLASS_OF[event.type])]


@dataclass(frozen=True)
class Probe:
    """A scenario and its recording, with the truth by the detector's own hypopnea rule."""

    scenario: Scenario
    case: Case

    @classmethod
    def of(cls, scenario: Scenario, declared: Declaration) -> "Probe":
        """Generate the scenario as it is."""
        case = generate(scenario)
        if declared.hypopnea_rule == "cms":
            short = {e.start for e in scenario.episodes if e.dip < CMS_DIP}
            kept = (e for e in truth_of(case) if e.type != "hypopnea" or e.start not in short)
            case = replace(case, truth=tuple(kept))
        return cls(scenario, case)

    def judge(
        self,
        found: Sequence[Event],
        name: str,
        *,
        slack: float = LOOSELY,
        free: Sequence[tuple[float, float]] = (),
        setting: str = "",
    ) -> None:
        """Fail unless the events of this class or type are the true ones, no more and no fewer.

        Extra ones that lie within a `free` span are let be. `setting` tells what else the
        recording holds.
        """
        missed, extra = differences(of_kind(truth_of(self.case), name), of_kind(found, name), slack)
        extra = [e for e in extra if not any(a <= e.start and e.end <= b for a, b in free)]
        if missed:
            event = missed[0]
            wanted = f"one {_noun(name)} at {span(event)}, each edge within {slack:g} s"
            there = listed([e for e in found if overlap(e, event)], "nothing there")
        elif extra:
            event = extra[0]
            doubled = any(overlap(e, event) for e in of_kind(truth_of(self.case), name))
            wanted, there = f"no {'second ' * doubled}{_noun(name)} at {span(event)}", listed(extra)
        else:
            return
        near = [event, *(e for e in found if overlap(e, event))]
        event = replace(event, start=min(e.start for e in near), end=max(e.end for e in near))
        raise CheckError(
            wanted,
            there,
            self.case,
            held=", ".join(filter(None, (self._describe(event), setting))),
            at=(event.start, event.end),
            missed=CLASS_OF[event.type] if missed else None,
        )

    def _describe(self, event: Event) -> str:
        """Say what the recording holds where this event is."""
        episodes = [e for e in self.scenario.episodes if overlap(e, event)]
        if not episodes:
            return f"normal breathing at {span(event)}"
        first = episodes[0]
        words = [f"a drop of {first.reduction:.0%} for {first.duration:g} s from {first.start:g} s"]
        for before, after in pairwise(episodes[:2]):
            gap = f"{after.start - before.end:.3g} s of breathing and " * (after.start > before.end)
            words += [f"then {gap}a drop of {after.reduction:.0%} for {after.duration:g} s"]
        if len(episodes) > 1:
            return ", ".join(words + [f"then {len(episodes) - 2} more"] * (len(episodes) > 2))
        if first.is_pause:
            return f"{words[0]}, {_EFFORT_IN_WORDS[first.effort]}"
        dip = f"a {first.dip}-point dip in SpO2" if first.dip else "no dip in SpO2"
        arousal = "an arousal" if first.arousal else "no arousal"
        return f"{words[0]}, with {first.shape} breaths, {dip} and {arousal}"


def probe_for(tested: DetectorUnderTest, scenario: Scenario) -> Probe:
    """Generate a scenario, `fitted` to the detector."""
    declared = tested.declared
    rule = "cms" if declared.hypopnea_rule == "cms" else None
    return _probe(scenario, declared.types, rule, flow_rate(declared), declared.channels)


@lru_cache(maxsize=64)  # Enough for one run, so that the next detector's recordings are ready.
def _probe(scenario: Scenario, types: Any, rule: str | None, rate: float, channels: Any) -> Probe:
    declared = Declaration(types=types, hypopnea_rule=rule, rates=(rate, rate), channels=channels)
    return Probe.of(fitted(scenario, declared), declared)


def expect_truth(
    tested: DetectorUnderTest, scenario: Scenario, *names: str, **judging: Any
) -> None:
    """Run the detector, and judge those of the named classes that it reports."""
    probe = probe_for(tested, scenario)
    found = tested.events(probe.case)
    for name in names:
        if name in tested.declared.classes:
            probe.judge(found, name, **judging)


def _noun(name: str) -> str:
    return "RERA" if name == "rera" else f"{name} apnea" if name in EFFORTS else name


def overlap(a: Event | Episode, b: Event) -> bool:
    """Tell whether two spans touch."""
    return a.start <= b.end and b.start <= a.end
