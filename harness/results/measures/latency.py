"""The delay from the onset of a true event to the detector's alarm."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import ClassVar

from apneabench.recordings.display import counted
from apneabench.results.rows import Measure, Row
from apneabench.scoring.latency import Latency, latencies
from apneabench.scoring.metrics import ANY_NUMBER, ANY_SIZE, Metric

#: An alarm may lie this many seconds before its own detection starts, because both are rounded.
_ROUNDING = 1.0


class LatencyMeasure(Measure):
    """How soon the true events were reported. Only detections with an `alarm` give a delay."""

    name = title = "latency"
    metrics: ClassVar[Mapping[str, Metric]] = {
        "count": Metric("timed alarms", None, ANY_SIZE, "high", 0),
        "median": Metric("median delay (s)", None, ANY_NUMBER, "low", 1),
        "p95": Metric("95th percentile (s)", None, ANY_NUMBER, "low", 1),
        "max": Metric("longest (s)", None, ANY_NUMBER, "low", 1),
    }
    by_class = True

    @cached_property
    def pooled(self) -> Mapping[str, Latency]:
        """The delays of each class."""
        return latencies(self.score.event_scores)

    @cached_property
    def rows(self) -> list[Row]:
        """The rows of the classes that have a delay."""
        return [row for row in super().rows if len(self.pooled[row.group].delays)]

    @property
    def is_shown(self) -> bool:
        """Whether the detector gives alarm times."""
        return bool(self.pooled)

    def why_absent(self, group: str) -> str:
        """Say what the detector has to add."""
        return "the detector gives no alarm times; add the field or column alarm to its events"

    def doubt(self, group: str) -> str:
        """Say why the delays could be shorter than the true ones."""
        latency = self.pooled[group]
        if missing := latency.without_alarm if len(latency.delays) else 0:
            hits = missing + len(latency.delays)
            return f"the alarm time is missing for {missing} of {hits} matched detections"
        found = (each.detected[each.detected.of_class(group)] for each in self.score.event_scores)
        if early := sum(int((each.alarm < each.start - _ROUNDING).sum()) for each in found):
            return (
                f"the alarm comes before the start of {counted(early, 'detection')}; "
                "give alarm in seconds from the start of the recording, and not as a delay"
            )
        return ""

    def warnings(self) -> Iterator[str]:
        """Yield each doubt, and why there is no latency although there are alarms."""
        for group in self.pooled:
            if doubt := self.doubt(group):
                yield f"The {group} latency may be too short, because {doubt}."
        if self.pooled and not self.rows:
            yield "There is no latency, because no alarm belongs to a true event with an onset."

    def notes(self) -> Iterator[str]:
        """Yield how many true events have no onset."""
        for group, latency in self.pooled.items():
            counts = self.score.events[group]
            if counts.tp and (flags := counts.tp + counts.fn - latency.true_events):
                yield f"Left out of the {group} latency: {counted(flags, 'true end flag')}."
