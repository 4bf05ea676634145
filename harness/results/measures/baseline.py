"""What has changed since a stored run: event by event, and in each figure.

Both detectors are scored against the same true events. So a true event is *lost* if only the
stored detector found it, and *gained* if only the current one does. False alarms of the two are
matched with each other, and those without a partner are *new* or *fixed*.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from apneabench.layout import figure
from apneabench.recordings.display import counted, first_few
from apneabench.results.failures import by_message, names_of
from apneabench.results.records import RecordScore, ScoredRecords
from apneabench.results.rows import Json, Measure, Row, span_of
from apneabench.scoring import EventScore, Interval, score_events
from apneabench.scoring.columns import POOLED, EventColumns
from apneabench.scoring.events import events_frame
from apneabench.scoring.matching import match_columns
from apneabench.scoring.metrics import ANY_SIZE, Metric
from apneabench.scoring.to_dict import ToDict
from apneabench.version import VERSION

if TYPE_CHECKING:
    import pandas as pd


#: The word for one event of each kind of change.
CHANGES = {
    "lost": "lost",
    "gained": "gained",
    "new_false_alarms": "new false alarm",
    "fixed_false_alarms": "fixed false alarm",
}


def changed_events(before: EventScore, after: EventScore) -> dict[str, EventColumns]:
    """Compare two matchings with the same truth. The keys are the fields of `ChangeCounts`."""
    new, fixed = after.is_false_alarm.copy(), before.is_false_alarm.copy()
    rule = replace(after.rule, lag=0.0)  # Neither detector is expected to be the later one.
    for name in after.classes:
        rows = np.flatnonzero(fixed & before.detected.of_class(name))
        columns = np.flatnonzero(new & after.detected.of_class(name))
        same = match_columns(before.detected[rows], after.detected[columns], rule)
        fixed[rows[same.truth]] = new[columns[same.detected]] = False
    return {
        "lost": after.truth[after.is_miss & ~before.is_miss],
        "gained": after.truth[before.is_miss & ~after.is_miss],
        "new_false_alarms": after.detected[new],
        "fixed_false_alarms": before.detected[fixed & (not after.failed)],  # A crash fixes nothing.
    }


@dataclass(frozen=True)
class ChangeCounts(ToDict):
    """How many events of one class have changed."""

    lost: int
    gained: int
    new_false_alarms: int
    fixed_false_alarms: int


@dataclass(frozen=True)
class Change:
    """One figure `before` and `after`, on the records that were compared. It reads as a `Row`."""

    before: Row
    after: Row

    def __repr__(self) -> str:
        return f"<Change: {self.after.name} {self.reason or self.describe()}>"

    @property
    def reason(self) -> str | None:
        """Why there is no `value`."""
        if self.before.reason and not self.after.reason:
            return f"in the baseline, {self.before.reason}"
        unpaired = self.after.interval and not self.interval
        return self.after.reason or (
            "the baseline counts other epochs or records" if unpaired else None
        )

    @property
    def value(self) -> float | None:
        """The current figure minus the stored one."""
        before, after = self.before.value, self.after.value
        return None if before is None or after is None or self.reason else after - before

    @property
    def interval(self) -> Interval | None:
        """The 95% interval of the paired difference, if the metric has one."""
        return self.after.minus(self.before)

    def cells(self) -> tuple[str, str, str, str]:
        """Write both figures, the difference and its interval."""
        digits = self.after.metric.digits
        ends = figure(self.before.value, digits), figure(self.after.value, digits)
        return *ends, f"{self.value:+z.{digits}f}", span_of(self.interval, "+", digits)

    def describe(self) -> str:
        """Return, for example, ``rose from 0.710 to 0.721``."""
        before, after, *_ = self.cells()
        if before == after:
            return f"stayed at {after}"
        return f"{'rose' if (self.value or 0) > 0 else 'fell'} from {before} to {after}"

    def to_dict(self) -> Json:
        """Return both figures, and their difference with its interval."""
        ends = {end: getattr(self.interval, end, None) for end in ("low", "high")}
        values = {"before": self.before.value, "after": self.after.value}
        return values | {"estimate": self.value} | ends


class BaselineMeasure(Measure):
    """The true events and the false alarms in which a detector differs from a stored one."""

    name, title = "baseline", "changes since the baseline"
    metrics: ClassVar[Mapping[str, Metric]] = {
        "lost": Metric("true events lost", None, ANY_SIZE, "low", 0),
        "gained": Metric("gained", None, ANY_SIZE, "high", 0),
        "new_false_alarms": Metric("new false alarms", None, ANY_SIZE, "low", 0),
        "fixed_false_alarms": Metric("fixed", None, ANY_SIZE, "high", 0),
    }
    by_class = has_short_names = True

    def __init__(self, score: ScoredRecords) -> None:
        super().__init__(score)
        self._sides: dict[type[Measure], tuple[Measure, Measure]] = {}

    @cached_property
    def events(self) -> dict[str, dict[str, EventColumns]]:
        """The changed events of each record that was compared, by the kind of change."""
        return {
            after.record.name: changed_events(before.events, after.events)
            for before, after in self._pairs
            if before.events and after.events
        }

    @cached_property
    def pooled(self) -> Mapping[str, ChangeCounts]:
        """The counts of each class."""

        def count(key: str, group: str) -> int:
            return sum(int(each[key].of_class(group).sum()) for each in self.events.values())

        groups = self.score.baseline.after.events if self.score.baseline else ()
        return {g: ChangeCounts(**{key: count(key, g) for key in self.metrics}) for g in groups}

    @property
    def is_shown(self) -> bool:
        """Whether events were compared, and judge this detector."""
        return bool(self.pooled) and not self.score.kind.by_minutes

    def why_absent(self, group: str) -> str:
        """Say why nothing was compared."""
        if self.score.baseline is None:
            return "there is no baseline; name a stored run with --baseline"
        return self.doubt(group) or super().why_absent(group)

    def doubt(self, group: str) -> str:
        """Name the records that were not compared. Any change could hide in them."""
        left_out = self.score.baseline.left_out if self.score.baseline else ()
        return f"{names_of(left_out)} could not be compared with the baseline" if left_out else ""

    def warnings(self) -> Iterator[str]:
        """Yield why records were not compared."""
        left_out = self.score.baseline.left_out if self.score.baseline else ()
        for message, same in by_message(left_out).items():
            yield f"Not compared with the baseline: {names_of(same)}. {message}"

    def notes(self) -> Iterator[str]:
        """Yield what else differs in the baseline: the release, and the names of records."""
        if (baseline := self.score.baseline) and baseline.version != VERSION:
            yield f"The baseline's detector was run by apneabench {baseline.version}."
        if renamed := [f"{new} (was {old})" for new, old in self.joined.items() if new != old]:
            yield f"Joined to the baseline by their content: {first_few(renamed, 5)}."

    @property
    def joined(self) -> dict[str, str]:
        """The stored name of each record that was compared."""
        return {after.record.name: before.record.name for before, after in self._pairs}

    @property
    def _pairs(self) -> Iterator[tuple[RecordScore, RecordScore]]:
        if baseline := self.score.baseline:
            yield from zip(baseline.before.records, baseline.after.records, strict=True)

    def change(self, row: Row) -> Change | None:
        """Return how the figure of a row has changed, if any record was compared."""
        baseline, kind = self.score.baseline, type(row.measure)
        if baseline is None or not baseline.after.records:
            return None
        sides = self._sides.setdefault(kind, (kind(baseline.before), kind(baseline.after)))
        return Change(*(Row(side, row.group, row.key) for side in sides))

    def changes(self, measures: Iterable[Measure]) -> dict[str, Change]:
        """Return the change in each figure of the measures that both sides have, by its name."""
        rows = (row for each in measures if self.score.baseline for row in each.rows)
        found = {row.name: self.change(row) for row in rows}
        return {name: each for name, each in found.items() if each and each.value is not None}

    def answers(self, measures: Iterable[Measure]) -> Iterator[str]:
        """Say what has changed, with the main figure of each measure that judges the detector."""
        name = self.score.name
        changes = self.changes(each for each in measures if each.main and each.is_shown)
        moved = {g: c for g, c in self.pooled.items() if self.is_shown and any(vars(c).values())}
        if self.is_shown and not moved:
            yield f"Against the baseline, {name} has the same hits and the same false alarms."
        for group, counts in moved.items():
            noun = {POOLED: "event", "rera": "RERA"}.get(group, group)
            f1 = f" Its {noun} F1 {c.describe()}." if (c := changes.get(f"{group}.f1")) else ""
            yield (
                f"Against the baseline, {name} lost {counted(counts.lost, f'true {noun}')} and "
                f"gained {counts.gained}. It has "
                f"{counted(counts.new_false_alarms, 'new false alarm')}, and "
                f"{counts.fixed_false_alarms} fixed.{f1}"
            )
        for change in changes.values():
            if (row := change.after).key == row.measure.main and not row.measure.by_class:
                what = f"{row.group} {row.metric.label}"
                yield f"Against the baseline, the {what} of {name} {change.describe()}."

    def to_frame(self) -> "pd.DataFrame":
        """Return what `DetectorScore.changes` describes."""
        import pandas as pd

        nothing = score_events((), ())
        frames = [
            events_frame(events, self.score.options.rule).assign(record=name, change=CHANGES[key])
            for name, changed in (self.events or {"": changed_events(nothing, nothing)}).items()
            for key, events in changed.items()
        ]
        stacked = pd.concat(frames).astype({"record": str, "change": str})
        ordered = stacked.sort_values(["record", "start"], kind="stable", ignore_index=True)
        return ordered[["record", "change", "class", "start", "end", "type", "confidence"]]

    def about(self, measures: Iterable[Measure]) -> Json:
        """Return the JSON of what was compared, and of the paired differences."""
        if (baseline := self.score.baseline) is None:
            return {}
        run = {
            "folder": baseline.folder,
            "version": baseline.version,
            "detector": baseline.before.identity.to_dict(),
            "compared": self.joined,
            "not_compared": [vars(each) for each in baseline.left_out],
            "differences": {name: c.to_dict() for name, c in self.changes(measures).items()},
        }
        return {self.name: self.figures, "baseline_run": run}
