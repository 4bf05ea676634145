"""What a check is, the helpers that checks share, and the checks that every detector must pass."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np

from apneabench.candidates.plugging.calling import Answer
from apneabench.candidates.protocol import Declaration
from apneabench.conformance.under_test import CheckError, DetectorUnderTest
from apneabench.recordings.cases import Case
from apneabench.recordings.display import first_few
from apneabench.recordings.events import EVENT_TYPES, Event

Level = Literal["protocol", "aasm", "convention", "robustness"]
LEVELS: tuple[Level, ...] = get_args(Level)

#: Says why a check does not apply to a detector that declares this, or gives ``None``.
Exemption = Callable[[Declaration], str | None]


@dataclass(frozen=True)
class Check:
    """One named check.

    Attributes
    ----------
    name, rule
        Its name, and the rule that it tests. The rule begins with its level, as in ``AASM: ...``.
    run
        Returns if the detector passes, and raises `CheckError` if not.
    exemptions
        The declarations that make it not applicable.
    essential
        A detector that fails it is of no use, so it cannot be an expected failure.
    limits
        The lines of the data sheet that a failure quotes.
    """

    name: str
    rule: str
    run: Callable[[DetectorUnderTest], None]
    exemptions: tuple[Exemption, ...] = ()
    essential: bool = False
    limits: tuple[str, ...] = ()

    @property
    def level(self) -> Level:
        """The kind of rule that it tests."""
        return LEVELS[LEVELS.index(self.rule.partition(":")[0].lower())]

    def exemption(self, declared: Declaration) -> str | None:
        """Say why the check does not apply, if it does not."""
        return next(filter(None, (exempt(declared) for exempt in self.exemptions)), None)


def needs(name: str) -> Exemption:
    """Exempt detectors that do not report this class or type of event."""

    def exemption(declared: Declaration) -> str | None:
        reported = name in (*declared.classes, *(declared.types or EVENT_TYPES))
        return None if reported else f"it declares only {', '.join(declared.types or ())}"

    return exemption


def implementing(reference: str) -> Exemption:
    """Exempt detectors that do not claim to be this reference."""
    reason = f"it does not declare that it implements {reference}"
    return lambda declared: None if declared.implements == reference else reason


_EVENTS_SHOWN = 3


class NotApplicableError(Exception):
    """The check found, as it ran, that it cannot judge this detector. The message says why."""


def span(event: Event) -> str:
    """Return ``150-170.4 s``."""
    return f"{round(event.start, 1):g}-{round(event.end, 1):g} s"


def listed(events: Sequence[Event], otherwise: str = "no event") -> str:
    """Name the first few events, for a message."""
    named = [f"{event.type} at {span(event)}" for event in events]
    return first_few(named, _EVENTS_SHOWN) or otherwise


def nearest_rate(declared: Declaration, usual: float, limits: tuple[float, float]) -> float:
    """Return the rate nearest to `usual` that the detector accepts and `limits` allow."""
    low, high = declared.rates or limits
    rate = min(max(usual, low), high)
    if not limits[0] <= rate <= limits[1]:
        raise NotApplicableError(
            f"it accepts {low:g} to {high:g} Hz, and its signal can be generated at "
            f"{limits[0]:g} to {limits[1]:g} Hz"
        )
    return rate


def truth_of(case: Case) -> tuple[Event, ...]:
    """Return the true events of a generated night."""
    assert isinstance(case.truth, tuple)
    return case.truth


def differences(
    wanted: Sequence[Event], found: Sequence[Event], slack: float
) -> tuple[list[Event], list[Event]]:
    """Pair events whose edges are both within `slack`; return the missed and the extra ones."""
    missed, extra = [], list(found)
    for event in wanted:
        near = (
            f for f in extra if max(abs(f.start - event.start), abs(f.end - event.end)) <= slack
        )
        if (partner := next(near, None)) is None:
            missed.append(event)
        else:
            extra.remove(partner)
    return missed, extra


#: Makes an ordinary recording for the detector; each seed gives another.
Sample = Callable[[DetectorUnderTest, int], Case]

#: Sums in threads can differ in their last digits from run to run.
_ROUNDING = 1e-6


def contract_checks(sample: Sample, empty: Case | None = None) -> tuple[Check, ...]:
    """Return the checks of output, repetition, input and emptiness, on these recordings.

    By default, the `empty` one is the sample cut to nothing.
    """

    def valid_output(tested: DetectorUnderTest) -> None:
        tested.valid_answer(sample(tested, 0))

    def repeatable(tested: DetectorUnderTest) -> None:
        case = sample(tested, 0)
        first = tested.valid_answer(case)
        tested.valid_answer(sample(tested, 1))
        if change := _change(first, tested.valid_answer(case)):
            raise CheckError("the same output again, after a call on other data", change, case)

    def input_untouched(tested: DetectorUnderTest) -> None:
        case = sample(tested, 0)
        if tested.valid_answer(case, "a call that only reads its input").touched:
            raise CheckError("the input as it was", "changed input; work on a copy", case)

    def empty_recording(tested: DetectorUnderTest) -> None:
        case = empty or first_seconds(sample(tested, 0), 0)
        expect_silence(tested, case, "a recording without data", may_refuse=True)

    return (
        Check(
            "valid-output",
            "Protocol: the output has a form that scoring accepts, with times in the recording",
            valid_output,
            essential=True,
        ),
        Check("repeatable", "Protocol: the same input gives the same output", repeatable),
        Check("input-untouched", "Protocol: the input is read and not changed", input_untouched),
        Check(
            "empty-recording",
            "Protocol: no data gives no output, or a ValueError",
            empty_recording,
        ),
    )


def first_seconds(case: Case, seconds: float) -> Case:
    """Return the start of a recording, in which nothing has happened yet."""
    return Case("short", case.recording.crop(0, seconds), ())


def expect_silence(
    tested: DetectorUnderTest, case: Case, what: str, *, may_refuse: bool = False
) -> None:
    """Fail unless the detector reports nothing or, where it may, raises a ``ValueError``."""
    answer = tested.answer(case)
    expected = f"no output{' or a ValueError' * may_refuse} for {what}"
    if answer.error is not None:
        # Scoring refuses a filter's empty output, but here it is the right one.
        no_bins = answer.error.startswith("The filter returned 0 bin times and 0 values")
        if not (no_bins or (may_refuse and answer.refused)):
            raise CheckError(expected, answer.error, case)
    elif answer.curve is not None:
        raise CheckError(expected, f"{len(answer.curve[0])} bins", case)
    elif answer.events:
        raise CheckError(expected, listed(answer.events), case)


def _change(first: Answer, second: Answer) -> str | None:
    if first.curve is not None and second.curve is not None:
        a, b = np.array(first.curve), np.array(second.curve)
        if a.shape != b.shape:
            return f"{a.shape[1]} bins, then {b.shape[1]}"
        largest = float(np.abs(a - b).max())
        return f"bins that differ by up to {largest:.3g}" if largest > _ROUNDING else None
    if len(first.events) != len(second.events):
        return f"{len(first.events)} events, then {len(second.events)}"
    for one, other in zip(first.events, second.events, strict=True):
        numbers = [(e.start, e.end, e.confidence or 0.0) for e in (one, other)]
        if one.type != other.type or np.ptp(numbers, axis=0).max() > _ROUNDING:
            return f"{one.type} {numbers[0]}, then {other.type} {numbers[1]}"
    return None
