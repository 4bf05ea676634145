"""Events an hour: the AHI and the RDI, for the night and for each body position."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from apneabench.recordings.arrays import Bools
from apneabench.recordings.events import CLASS_OF, CLASSES, Event
from apneabench.recordings.recording import POSITIONS, Recording
from apneabench.recordings.signals import Signal
from apneabench.recordings.spans import (
    Spans,
    intersect_spans,
    merge_spans,
    total_seconds,
    true_runs,
    within,
)
from apneabench.reference.flow.coverage import usable_spans
from apneabench.reference.flow.episodes import overlapping
from apneabench.reference.flow.windows import spans_of


@dataclass(frozen=True)
class Indices:
    """Counts of events in the scored time.

    Attributes
    ----------
    hours
        The scored time.
    apneas, hypopneas, reras
        How many of each class lie in it.
    by_position
        The same for each body position that was held; empty without a position signal.
    """

    hours: float
    apneas: int
    hypopneas: int
    reras: int
    by_position: Mapping[str, "Indices"] = field(default_factory=dict)

    @property
    def ahi(self) -> float | None:
        """Apneas and hypopneas an hour; ``None`` without scored time."""
        return (self.apneas + self.hypopneas) / self.hours if self.hours else None

    @property
    def rdi(self) -> float | None:
        """Apneas, hypopneas and RERAs an hour; ``None`` without scored time."""
        return (self.apneas + self.hypopneas + self.reras) / self.hours if self.hours else None

    def to_dict(self) -> dict[str, Any]:
        """Return the counts and indices as plain JSON values.

        Returns
        -------
        dict
            The attributes, ``ahi`` and ``rdi``. It has ``by_position`` only if positions are known.
        """
        names = ("hours", "apneas", "hypopneas", "reras", "ahi", "rdi")
        values = {name: getattr(self, name) for name in names}
        if self.by_position:
            values["by_position"] = {name: one.to_dict() for name, one in self.by_position.items()}
        return values


def respiratory_indices(
    events: Iterable[Event],
    recording: Recording,
    *,
    valid: Spans | None = None,
    sleep: Spans | None = None,
) -> Indices:
    """Count any detector's events, or the true events, for each hour of a recording.

    Parameters
    ----------
    events
        An event counts if its midpoint is valid and it touches sleep, as in scoring. It belongs to
        the position in which it began, because a sleeper often turns over as an event ends.
    recording
        Gives the body position and the valid time, as `usable_spans` does. If no time is usable,
        the events are taken to come from another channel.
    valid
        ``[start, end)`` rows in seconds, to use in place of the recording's own spans.
    sleep
        The rows of sleep, where stages are given.

    Returns
    -------
    Indices
        The counts, the AHI and the RDI.

    Examples
    --------
    >>> import apneabench
    >>> from apneabench.reference import flow
    >>> recording = apneabench.load("obstructive-apneas")[0].recording
    >>> indices = flow.respiratory_indices(flow.detect_events(recording), recording)
    >>> indices.apneas, round(indices.ahi)  # in ten minutes
    (4, 24)
    """
    listed = list(events)
    spans = spans_of(listed)
    classes = np.array([CLASSES.index(CLASS_OF[event.type]) for event in listed], dtype=np.int64)
    scored = usable_spans(recording) if valid is None else merge_spans(valid)
    if valid is None and listed and not len(scored):
        scored = recording.spans
    counted = within(scored, spans.mean(axis=1))
    if sleep is not None:
        sleep = merge_spans(sleep)
        counted &= overlapping(spans, sleep) | within(sleep, spans[:, 0])
        scored = intersect_spans(scored, sleep)

    def tally(time: Spans, chosen: Bools, parts: Mapping[str, Indices]) -> Indices:
        apneas, hypopneas, reras = np.bincount(classes[chosen], minlength=len(CLASSES)).tolist()
        return Indices(total_seconds(time) / 3600, apneas, hypopneas, reras, parts)

    by_position = {
        name: tally(time, counted & within(held, spans[:, 0]), {})
        for name, held in _position_spans(recording.position).items()
        if len(time := intersect_spans(scored, held))
    }
    return tally(scored, counted, by_position)


def _position_spans(position: Signal | None) -> dict[str, Spans]:
    if position is None:
        return {}
    return {
        name: position.start + true_runs(position.samples == code) / position.rate
        for code, name in enumerate(POSITIONS)
    }
