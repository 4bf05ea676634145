"""A night with two bouts of repeated apneas, on which a detector is judged by minutes.

Detections less than a minute apart are joined first, so that one that marks each apnea and one
that marks whole episodes are treated alike.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from apneabench.candidates.protocol import Declaration
from apneabench.conformance.checks import (
    differences,
    expect_silence,
    first_seconds,
    listed,
    nearest_rate,
)
from apneabench.conformance.under_test import CheckError, DetectorUnderTest
from apneabench.recordings.arrays import Bools
from apneabench.recordings.cases import Case
from apneabench.recordings.events import Event
from apneabench.recordings.spans import merge_spans, within
from apneabench.scoring.agreement import SUBJECT_CUTOFF
from apneabench.synthetic import Artefact, Episode, Rates, Scenario, generate

#: The minutes of the recording, and those in which apneas follow one another.
_MINUTES, _BOUTS = 180, ((25, 65), (110, 150))
#: Minutes at each edge of a bout that are not judged: the window of a typical detector.
_DOUBT = 5
#: The share of minutes that must be right in and outside the bouts, and unchanged by a change.
_RIGHT, _UNCHANGED = 0.8, 0.9

#: Twenty minutes without data, between the bouts.
GAP = Artefact("mask_off", 60 * 78, 60 * 20)


def apneas(duration: float = 28, dip: int = 6) -> tuple[Episode, ...]:
    """Return the apneas of both bouts, with 24 s of breathing between them."""
    return tuple(
        Episode(start, duration, dip=dip, arousal=True, recovery=0.6)
        for first, last in _BOUTS
        for start in np.arange(60 * first, 60 * last - duration, duration + 24).tolist()
    )


NIGHT = Scenario(name="cyclic", hours=_MINUTES / 60, episodes=apneas())

_generate = lru_cache(maxsize=4)(generate)


@dataclass(frozen=True)
class Nights:
    """The night with two bouts as one sensor records it, and the checks that any sensor shares.

    Attributes
    ----------
    scenario
        The night, with that sensor's channels.
    role, in_words
        The signal whose rate a detector declares, and what messages name the readings.
    usual_rate, rates
        The rate in Hz if the detector accepts it, and the generator's lowest and highest rate.
    """

    scenario: Scenario
    role: str
    in_words: str
    usual_rate: float
    rates: tuple[float, float]

    def rate(self, declared: Declaration, wanted: float | None = None) -> float:
        """Return the accepted rate that is nearest to the wanted one, or to the usual one."""
        return nearest_rate(declared, wanted or self.usual_rate, self.rates)

    def fitted(self, scenario: Scenario, declared: Declaration) -> Scenario:
        """Give a scenario a rate that the detector accepts."""
        return replace(scenario, rates=Rates(**{self.role: self.rate(declared)}))

    def sample(self, tested: DetectorUnderTest, seed: int = 0, **changes: Any) -> Case:
        """Generate the night, with these changes to its scenario."""
        return _generate(replace(self.fitted(self.scenario, tested.declared), seed=seed, **changes))

    def clear_events(self, tested: DetectorUnderTest) -> None:
        """Fail unless the bouts are found, and little else."""
        expect_bouts(tested, self.sample(tested))

    def control(self, tested: DetectorUnderTest, _: str) -> None:
        """Fail, with the cause, if the detector misses even the plain bouts."""
        try:
            self.clear_events(tested)
        except CheckError as error:
            if error.missed:
                raise replace(error, cause="It does not find plain bouts of apneas.") from None

    def short(self, tested: DetectorUnderTest) -> None:
        """Fail if two minutes or less of normal sleep give an event."""
        for seconds in (1, 10, 120):
            case = first_seconds(self.sample(tested), seconds)
            expect_silence(tested, case, f"{seconds} s of normal {self.in_words}", may_refuse=True)

    def healthy(self, tested: DetectorUnderTest) -> None:
        """Fail if nights without events are classified as those of a patient."""
        expect_healthy(tested, [self.sample(tested, seed, episodes=()) for seed in range(3)])

    def time_shift(self, tested: DetectorUnderTest) -> None:
        """Fail unless the detections move with the signal when its start is cut off."""
        case, shift = self.sample(tested), 617.0
        later = Case("shifted", case.recording.crop(shift, case.recording.duration))
        expect_same(tested, case, {f"with the first {shift:g} s cut off": later}, shift)


def apnea_minutes(events: tuple[Event, ...], count: int = _MINUTES, shift: float = 0.0) -> Bools:
    """Tell for each minute whether it lies in a run of events, on a clock `shift` s behind."""
    runs = merge_spans([(e.start, e.end) for e in events if e.type != "rera"], gap=59.999)
    return within(runs + shift, 60.0 * np.arange(count))


def expect_bouts(tested: DetectorUnderTest, case: Case, setting: str = "") -> None:
    """Fail unless the bouts are found, and little else. `setting` ends the message."""
    marked, minutes = apnea_minutes(tested.events(case)), np.arange(_MINUTES)
    inside = within(np.add(_BOUTS, (_DOUBT, -_DOUBT)), minutes)
    outside = ~within(np.add(_BOUTS, (-_DOUBT, _DOUBT)), minutes)
    found, false = marked[inside].mean(), marked[outside].mean()
    if found < _RIGHT or 1 - false < _RIGHT:
        bouts = " and ".join(f"{first}-{last}" for first, last in _BOUTS)
        raise CheckError(
            f"apnea in {_RIGHT:.0%} or more of minutes {bouts}, and in at most {1 - _RIGHT:.0%} "
            f"of the others{setting}",
            f"{found:.0%} and {false:.0%}",
            case,
            missed="apnea" if found < _RIGHT else None,
        )


def expect_gap(tested: DetectorUnderTest, case: Case) -> None:
    """Fail unless the bouts are found around `GAP`, and nothing within it."""
    expect_bouts(tested, case, ", with no data in minutes 78-98")
    if inside := [e for e in tested.events(case) if e.start < 60 * 93 and e.end > 60 * 83]:
        raise CheckError("no apnea in the gap from 4680 to 5880 s", listed(inside), case)


def expect_healthy(tested: DetectorUnderTest, cases: Sequence[Case], setting: str = "") -> None:
    """Fail if these nights without events look like those of a patient."""
    shares = [apnea_minutes(tested.events(case)).mean() for case in cases]
    if (share := float(np.mean(shares))) > SUBJECT_CUTOFF:
        expected = f"apnea in at most {SUBJECT_CUTOFF:.1%} of the minutes of nights without events"
        raise CheckError(expected + setting, f"{share:.1%}", cases[int(np.argmax(shares))])


def expect_same(
    tested: DetectorUnderTest, original: Case, changed: dict[str, Case], shift: float = 0.0
) -> None:
    """Fail unless each changed recording gets the minutes of the original, `shift` s earlier."""
    before = apnea_minutes(tested.events(original))
    if not before.any():
        raise CheckError(
            "events to compare", "no event before any change", original, missed="apnea"
        )
    for change, case in changed.items():
        events = tested.valid_answer(case, f"valid output {change}").events
        if (same := np.mean(apnea_minutes(events, shift=shift) == before)) < _UNCHANGED:
            expected = f"the same answer in {_UNCHANGED:.0%} of the minutes {change}"
            raise CheckError(expected, f"{same:.0%}", case)


def expect_agreement(
    tested: DetectorUnderTest, case: Case, wanted: tuple[Event, ...], what: str, slack: float
) -> None:
    """Fail unless the detector finds the reference's events, with each edge within `slack` s."""
    missed, extra = differences(wanted, tested.events(case), slack)
    if missed or extra:
        expected = f"the reference's {what} to within {slack:g} s: {listed(missed, 'no others')}"
        raise CheckError(expected, listed(extra, "none of these"), replace(case, truth=wanted))
