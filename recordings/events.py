"""Respiratory events, their types and their classes."""

import math
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, fields, replace

from apneabench.recordings.errors import InputError

CLASS_OF = {
    "obstructive": "apnea",
    "central": "apnea",
    "mixed": "apnea",
    "apnea": "apnea",
    "hypopnea": "hypopnea",
    "rera": "rera",
}
EVENT_TYPES = tuple(CLASS_OF)
CLASSES = ("apnea", "hypopnea", "rera")


@dataclass(frozen=True, slots=True)
class Event:
    """One respiratory event, over ``[start, end)`` in seconds from the recording's start.

    Parameters
    ----------
    start, end
        In seconds. If they are equal, the event is a flag, which marks where the event ended.
    type
        ``obstructive``, ``central``, ``mixed``, ``apnea`` (not classified), ``hypopnea`` or
        ``rera``.
    confidence
        Higher means more certain. Only the order matters.
    evidence
        What the event or its type rests on, in a detector's own words.
    onset_only
        True for an annotation that gives an onset and no duration. `end` then equals `start`.
    alarm
        The second at which a real-time detector reported the event, on the same clock as `start`.

    Raises
    ------
    InputError
        If a number is not finite, the event ends before it starts, or the type is unknown.

    Examples
    --------
    >>> from apneabench import Event
    >>> event = Event(100, 120, "obstructive", alarm=111)
    >>> event.duration, event.alarm - event.start
    (20, 11)
    """

    start: float
    end: float
    type: str = "apnea"
    confidence: float | None = None
    _: KW_ONLY
    evidence: str = ""
    onset_only: bool = False
    alarm: float | None = None

    def __post_init__(self) -> None:
        if not (math.isfinite(self.start) and math.isfinite(self.end)):
            fault = "has a time that is not finite"
        elif self.end < self.start:
            fault = "ends before it starts"
        elif self.type not in CLASS_OF:
            fault = f"has an unknown type; use one of {', '.join(EVENT_TYPES)}"
        elif self.confidence is not None and not math.isfinite(self.confidence):
            fault = f"has the confidence {self.confidence}, which is not finite"
        elif self.alarm is not None and not math.isfinite(self.alarm):
            fault = f"has the alarm time {self.alarm}, which is not finite"
        else:
            return
        raise InputError(f"The event ({self.start}, {self.end}, {self.type!r}) {fault}.")

    def __repr__(self) -> str:
        names = [
            each.name for each in fields(self) if each.name != "alarm" or self.alarm is not None
        ]
        return f"Event({', '.join(f'{name}={getattr(self, name)!r}' for name in names)})"

    @property
    def duration(self) -> float:
        """Length in seconds."""
        return self.end - self.start

    @property
    def marks_end(self) -> bool:
        """Whether this is a flag with no onset to compare."""
        return self.start == self.end and not self.onset_only


def retimed(event: Event, clock: Callable[[float], float]) -> Event:
    """Return the event with its start, end and alarm on another clock."""
    alarm = None if event.alarm is None else clock(event.alarm)
    return replace(event, start=clock(event.start), end=clock(event.end), alarm=alarm)
