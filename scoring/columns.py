"""Events as parallel arrays: compact to hold, and quick to compare."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from apneabench.recordings.arrays import Bools, Floats, Ints
from apneabench.recordings.display import short_repr
from apneabench.recordings.errors import InputError
from apneabench.recordings.events import CLASS_OF, EVENT_TYPES, Event
from apneabench.recordings.spans import Spans, within

# Times this close are the same time. It exceeds the rounding of seconds since 1970.
SLACK = 5e-7
_LATEST = 1e12
_TYPE_CODES = {name: code for code, name in enumerate(EVENT_TYPES)}

#: The classes that an AHI counts, and the one class that they make when they are pooled.
AHI_CLASSES, POOLED = ("apnea", "hypopnea"), "respiratory"


def members_of(name: str) -> tuple[str, ...]:
    """Return the classes that a scored class is made of."""
    return AHI_CLASSES if name == POOLED else (name,)


def check_times(times: Floats) -> None:
    """Refuse times that cannot be counted in microseconds."""
    if len(times) and not -_LATEST < times.min() <= times.max() < _LATEST:
        wrong = times[~(np.abs(times) < _LATEST)][0]
        raise InputError(f"Cannot match an event at {wrong:g} s. Give finite times in seconds.")


def microseconds(seconds: Floats) -> Ints:
    """Round to whole microseconds, in which sums are exact and equal errors tie."""
    return np.rint(seconds * 1e6).astype(np.int64)


@dataclass(frozen=True, eq=False)
class EventColumns:
    """Events sorted by all their fields, so that no trace of the input order is left.

    `type` indexes `EVENT_TYPES`, and a missing `confidence` or `alarm` is NaN.
    """

    start: Floats
    end: Floats
    type: NDArray[np.int8]
    confidence: Floats
    onset_only: Bools
    #: Most detectors give no alarms, and a column of NaN would only take room.
    alarms: Floats | None = None

    __repr__ = short_repr

    @classmethod
    def from_events(cls, events: Iterable[Event]) -> Self:
        """Sort events into columns."""
        events = list(events)
        start = np.array([event.start for event in events], dtype=np.float64)
        end = np.array([event.end for event in events], dtype=np.float64)
        types = np.array([_TYPE_CODES[event.type] for event in events], dtype=np.int8)
        confidence = np.array([event.confidence for event in events], dtype=np.float64)
        onset_only = np.array([event.onset_only for event in events], dtype=bool)
        alarm = np.array([event.alarm for event in events], dtype=np.float64)
        check_times(start)
        check_times(end)
        alarms = None if np.isnan(alarm).all() else alarm
        columns = cls(
            start, np.where(onset_only, start, end), types, confidence, onset_only, alarms
        )
        return columns[np.lexsort((alarm, -confidence, types, onset_only, columns.end, start))]

    def __len__(self) -> int:
        return len(self.start)

    def __getitem__(self, rows: Ints | Bools) -> Self:
        fields = self.start[rows], self.end[rows], self.type[rows], self.confidence[rows]
        alarms = None if self.alarms is None else self.alarms[rows]
        return type(self)(*fields, self.onset_only[rows], alarms)

    @property
    def alarm(self) -> Floats:
        """The second at which each event was reported."""
        return np.full(len(self), np.nan) if self.alarms is None else self.alarms

    @property
    def has_length(self) -> Bools:
        """Which events have both an onset and an offset."""
        return self.end > self.start

    @property
    def marks_end(self) -> Bools:
        """Which events are end flags."""
        return ~(self.has_length | self.onset_only)

    def of_class(self, *classes: str) -> Bools:
        """Tell which events belong to any of the classes."""
        wanted = {member for name in classes for member in members_of(name)}
        return np.array([CLASS_OF[name] in wanted for name in EVENT_TYPES])[self.type]

    def in_scope(self, valid: Spans | None, sleep: Spans | None) -> Bools:
        """Tell which events have their midpoint in `valid` and touch `sleep`."""
        inside = np.ones(len(self), dtype=bool)
        if valid is not None:
            inside &= self._centred_in(valid)
        if sleep is not None:
            begun = np.searchsorted(sleep[:, 0], self.end - SLACK)
            over = np.searchsorted(sleep[:, 1], self.start + SLACK)
            inside &= (begun > over) | self._centred_in(sleep)
        return inside

    def _centred_in(self, spans: Spans) -> Bools:
        middle = (self.start + self.end) / 2
        return within(spans, middle + SLACK) | (self.marks_end & within(spans, middle - SLACK))
