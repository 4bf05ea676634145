"""How long a real-time detector takes to report an event.

The delay of a true event is the `alarm` of the detection that matches it, minus the true onset. A
true end flag has no onset, so it is in none of these figures.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from apneabench.recordings.arrays import Floats
from apneabench.recordings.display import short_repr
from apneabench.scoring.events import EventScore, alarm_delays, matched_events, scored_classes


@dataclass(frozen=True, eq=False)
class Latency:
    """The delays with which the true events of one class were reported.

    Attributes
    ----------
    delays
        Seconds from the true onset to the alarm, in rising order.
    true_events
        How many true events have an onset. This includes the missed ones.
    without_alarm
        How many of those were found by a detection that has no alarm.
    """

    delays: Floats
    true_events: int
    without_alarm: int

    __repr__ = short_repr

    @property
    def reason(self) -> str:
        """Why there are no delays, if there are none."""
        if not self.true_events:
            return "the truth has no such event with an onset"
        return "" if len(self.delays) else "no true event was reported with an alarm time"

    def share_within(self, seconds: float | Floats) -> Any:
        """Return the share of all true events that were reported within a delay, or each delay."""
        return np.searchsorted(self.delays, seconds, side="right") / (self.true_events or np.nan)

    @property
    def median(self) -> float | None:
        """The median delay, in seconds."""
        return self._percentile(50)

    @property
    def p95(self) -> float | None:
        """The 95th percentile of the delays, in seconds."""
        return self._percentile(95)

    @property
    def max(self) -> float | None:
        """The longest delay, in seconds."""
        return self._percentile(100)

    def to_dict(self) -> dict[str, Any]:
        """Return ``median``, ``p95`` and ``max`` in seconds, and the ``count`` of the delays."""
        return {"median": self.median, "p95": self.p95, "max": self.max, "count": len(self.delays)}

    def _percentile(self, percent: float) -> float | None:
        return round(float(np.percentile(self.delays, percent)), 6) if len(self.delays) else None


def latencies(scores: Sequence[EventScore]) -> dict[str, Latency]:
    """Pool the delays of each class. The result is empty if no detection has an alarm."""
    if all(np.isnan(score.detected.alarm).all() for score in scores):
        return {}
    return {name: _latency(scores, name) for name in scored_classes(scores)}


def _latency(scores: Sequence[EventScore], name: str) -> Latency:
    parts, true_events = [], 0
    for score in scores:
        counted = score.truth_in_scope & score.truth.of_class(name) & ~score.truth.marks_end
        true_events += int(counted.sum())
        parts.append(alarm_delays(*matched_events(score))[counted[score.partner >= 0]])
    delays = np.concatenate(parts)
    unknown = np.isnan(delays)
    return Latency(np.sort(delays[~unknown]), true_events, int(unknown.sum()))
