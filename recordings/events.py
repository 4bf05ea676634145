"""Respiratory events, their types and their classes."""

import math
from dataclasses import KW_ONLY, dataclass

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

    Attributes
    ----------
    start, end
        If they are equal the event is a flag, which marks where the event ended.
    type
        ``obstructive``, ``central``, ``mixed``, ``apnea`` (not classified), ``hypopnea`` or
        ``rera``.
    confidence
        Higher means more certain. Only the order matters.
    evidence
        What the event or its type rests on, in a detector's own words.
    onset_only
        True for an annotation that gives an onset and no duration; `end` then equals `start`.
    """

    start: float
    end: float
    type: str = "apnea"
    confidence: float | None = None
    _: KW_ONLY
    evidence: str = ""
    onset_only: bool = False

    def __post_init__(self) -> None:
        if not (math.isfinite(self.start) and math.isfinite(self.end)):
            fault = "has a time that is not finite"
        elif self.end < self.start:
            fault = "ends before it starts"
        elif self.type not in CLASS_OF:
            fault = f"has an unknown type; use one of {', '.join(EVENT_TYPES)}"
        elif self.confidence is not None and not math.isfinite(self.confidence):
            fault = f"has the confidence {self.confidence}, which is not finite"
        else:
            return
        raise InputError(f"The event ({self.start}, {self.end}, {self.type!r}) {fault}.")

    @property
    def duration(self) -> float:
        """Length in seconds."""
        return self.end - self.start

    @property
    def marks_end(self) -> bool:
        """Whether this is a flag with no onset to compare."""
        return self.start == self.end and not self.onset_only
