"""The clinical figures: how well a detector tells each record's apnea-hypopnea index (AHI)."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Self

from apneabench.recordings.display import counted
from apneabench.results.rows import Intervals, Json, Measure, Row, Sheet
from apneabench.scoring import AhiAgreement, ahi_agreement
from apneabench.scoring.agreement import AHI_METRICS, ahi_interval
from apneabench.scoring.columns import AHI_CLASSES


class AhiMeasure(Measure):
    """Agreement between the detected and the true AHI."""

    name, title = "ahi", "AHI"
    metrics = AHI_METRICS

    @cached_property
    def pooled(self) -> Mapping[str, AhiAgreement]:
        """The agreement over the records."""
        scores = self.score.event_scores
        return {self.name: ahi_agreement(scores)} if scores else {}

    def resample(self, *sides: Self) -> Intervals:
        """Resample the people, for each figure that all sides have."""
        people = [each.record.person for each in self.score.records if each.events]
        scores, seed = [side.score.event_scores for side in sides], self.score.options.seed
        known = (k for k in self.metrics if all(Row(s, "ahi", k).value is not None for s in sides))
        return {self.name: {k: ahi_interval(k, *scores, groups=people, seed=seed) for k in known}}

    def to_dict(self) -> Json:
        """Add the intervals, under the names of the rows."""
        if not self.pooled:
            return {}
        intervals = {key: each.to_dict() for key, each in self.intervals[self.name].items()}
        return {self.name: self.figures[self.name] | {"intervals": intervals}}

    def severity_sheet(self) -> Sheet:
        """Return the records by true and detected severity class."""
        table = self.pooled[self.name].severity
        body: list[list[Row | str]] = [
            [f"truly {true}", *map(str, row.values())] for true, row in table.items()
        ]
        return Sheet(type(self), [f"severity by {self.score.name}", *table], body, 1)

    @property
    def is_shown(self) -> bool:
        """The index is the main result of a detector that reads SpO2."""
        return self.score.kind.index != "AHI" and any(a.truth for a in self.pooled.values())

    def tallies(self) -> dict[str, str]:
        """Return the mean of each index."""
        ahi = self.pooled[self.name]
        means = {"mean true AHI": ahi.truth, f"mean detected {self.score.kind.index}": ahi.detected}
        return {label: f"{sum(own) / len(own):.1f}" for label, own in means.items() if own}

    def caveats(self) -> Iterator[str]:
        """Yield which figures are missing and why, and where the AHI counts only one class."""
        if not (ahi := self.pooled.get(self.name)):
            return
        if ahi.reason:
            figures = {"bias": ahi.bias, "limits of agreement": ahi.limits}
            missing = ", ".join(name for name, value in figures.items() if value is None)
            what = "AHI" if not ahi.truth else f"{missing} or ICC" if missing else "ICC"
            yield f"No {what} for {self.score.name}: {ahi.reason}."
        scored = [events for events in self.score.event_scores if events.truth_ahi]
        for name in AHI_CLASSES if ahi.truth else ():
            counts = self.score.events.get(name)
            if counts and counts.fn and counts.precision is None:
                yield f"{self.score.name} reported no {name}s, but the true AHI counts them."
            if partial := sum(name not in events.truth_classes for events in scored):
                records = counted(partial, "record")
                yield f"Neither AHI counts {name}s in {records}, whose truth cannot express them."
