"""Measures and their rows. Every table, JSON figure and target is made from these.

A `Measure` scores one track against the truth on each night, and pools the nights. Each of its
metrics then gives a `Row`: one figure of one detector.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Self

from apneabench.layout import UNDEFINED, figure
from apneabench.recordings.events import CLASSES
from apneabench.recordings.probabilities import RatedWindows
from apneabench.results.records import Record, RecordScore, ScoredRecords, ScoringOptions
from apneabench.running.nights import Night, Track
from apneabench.scoring import Interval
from apneabench.scoring.columns import POOLED
from apneabench.scoring.metrics import Metric

Json = dict[str, Any]

#: By group, and then by metric.
Intervals = dict[str, dict[str, Interval]]


@dataclass(frozen=True, eq=False)
class Comparison:
    """One track to be scored against the truth of its night.

    `like` is a classifier's windows. If it gave none here, they are those of another night.
    """

    night: Night
    record: Record
    track: Track
    options: ScoringOptions
    like: RatedWindows | None = None


class Measure:
    """One way to score a detector. An instance pools the records of one detector.

    Its figures come in groups. The groups are the event classes if it is `by_class`. Otherwise it
    has one group, with the measure's own name.
    """

    #: Its key in the JSON, and its heading in a table.
    name: ClassVar[str]
    title: ClassVar[str]
    #: Each key is a path into `figures`, such as ``f1`` or ``onset.mean``.
    metrics: ClassVar[Mapping[str, Metric]]
    by_class: ClassVar[bool] = False
    #: Whether its rows leave out its name: ``apnea.f1``, but ``apnea.timing.onset.mean``.
    has_short_names: ClassVar[bool] = False
    #: The metric by which detectors are compared. Only measures that judge a detector have one.
    main: ClassVar[str | None] = None

    def __init__(self, score: ScoredRecords) -> None:
        self.score = score
        self._differences: dict[Measure, Intervals] = {}

    @classmethod
    def score_night(cls, comparison: Comparison) -> object:
        """Score one night. Return ``None`` if that does not apply, or a text if it is impossible.

        A measure that only reads the results of others does not need this.
        """
        return None

    @cached_property
    def pooled(self) -> Mapping[str, Any]:
        """The result of each group, as an object with a `to_dict`. Empty if there is none."""
        raise NotImplementedError

    def resample(self, *sides: Self) -> Intervals:
        """Give the 95% intervals of one detector, or of the first minus the second."""
        return {}

    @property
    def is_shown(self) -> bool:
        """Whether the detector is judged by this, so that a summary shows it."""
        return False

    @property
    def reason(self) -> str | None:
        """Why nothing is pooled, though it should be."""
        return max((s.reasons.get(self.name, "") for s in self.score.records), default="") or None

    def why_absent(self, group: str) -> str:
        """Say why a group has no rows."""
        return self.reason or f"the truth cannot score {group}"

    def doubt(self, group: str) -> str:
        """Say why a group's figures may look better than they are. No gate passes on them then."""
        return ""

    def warnings(self) -> Iterator[str]:
        """Yield the signs that this score does not measure what the user meant."""
        return iter(())

    def notes(self) -> Iterator[str]:
        """Yield the bookkeeping, such as what was left out."""
        return iter(())

    def tallies(self) -> dict[str, str]:
        """Return counts by their labels. A table shows them above the metrics."""
        return {}

    @property
    def scored(self) -> list[RecordScore]:
        """The records for which `score_night` gave a result."""
        return [each for each in self.score.records if self.name in each.parts]

    @cached_property
    def figures(self) -> dict[str, Json]:
        """The plain values of each group, which the rows and the JSON share."""
        return {group: pooled.to_dict() for group, pooled in self.pooled.items()}

    @cached_property
    def intervals(self) -> Intervals:
        """The 95% intervals. They take time, so they are computed on first use."""
        return self.resample(self) if self.pooled else {}

    def minus(self, other: Self) -> Intervals:
        """Return the paired differences from another detector on the same records."""
        if other not in self._differences:
            both = self.pooled and other.pooled and not self.score.has_own_truth
            self._differences[other] = self.resample(self, other) if both else {}
        return self._differences[other]

    @cached_property
    def rows(self) -> list["Row"]:
        """A row for each group and metric."""
        return [Row(self, group, key) for group in self.pooled for key in self.metrics]

    @classmethod
    def row_names(cls) -> dict[str, tuple[str, str]]:
        """Return the group and the metric behind every name that a row can have."""
        groups = (*CLASSES, POOLED) if cls.by_class else (cls.name,)
        return {cls.row_name(group, key): (group, key) for group in groups for key in cls.metrics}

    @classmethod
    def row_name(cls, group: str, key: str) -> str:
        """Return the name by which a target means a row."""
        own = cls.name if cls.by_class and not cls.has_short_names else ""
        return ".".join(part for part in (group, own, key) if part)

    def to_dict(self) -> Json:
        """Return its keys in a detector's part of the JSON."""
        if not self.pooled:
            return {}
        return {self.name: self.figures if self.by_class else self.figures[self.name]}

    @classmethod
    def record_to_dict(cls, score: RecordScore) -> Json:
        """Return its keys in the JSON of one detector on one record."""
        return {cls.name: score.parts[cls.name].to_dict()} if cls.name in score.parts else {}


@dataclass(frozen=True, eq=False)
class Row:
    """One figure of one detector: a `value` with its `interval`, or the `reason` for none."""

    measure: Measure
    group: str
    key: str

    @property
    def detector(self) -> str:
        """The detector's name."""
        return self.measure.score.name

    @property
    def name(self) -> str:
        """What a target calls it, such as ``apnea.f1``."""
        return self.measure.row_name(self.group, self.key)

    @property
    def metric(self) -> Metric:
        """What kind of figure it is."""
        return self.measure.metrics[self.key]

    @property
    def value(self) -> float | None:
        """The pooled figure."""
        found: Any = self.measure.figures.get(self.group)
        for step in filter(None, self.key.split(".")):
            found = found and found.get(step)
        value: float | None = found
        return value

    @property
    def reason(self) -> str | None:
        """Why there is no value."""
        if self.group not in self.measure.pooled:
            return self.measure.why_absent(self.group)
        if self.value is not None:
            return None
        own = getattr(self.measure.pooled[self.group], "reason", None)
        return own or "the figure is undefined, because there is nothing for it to count"

    @property
    def interval(self) -> Interval | None:
        """The 95% interval, if the metric has one."""
        return self.measure.intervals.get(self.group, {}).get(self.key)

    def minus(self, other: "Row") -> Interval | None:
        """Return the paired difference from the same figure of another detector."""
        return self.measure.minus(other.measure).get(self.group, {}).get(self.key)

    def cell(self, *, with_interval: bool = True) -> str:
        """Write the figure, as in ``0.812 (0.750 to 0.861)``."""
        text, digits = figure(self.value, self.metric.digits), self.metric.digits
        span = span_of(self.interval, digits=digits) if with_interval else UNDEFINED
        return text if span == UNDEFINED else f"{text} ({span})"


def span_of(interval: Interval | None, sign: str = "", digits: int = 3) -> str:
    """Write the two ends of an interval that may be missing."""
    if interval is None or interval.low is None or interval.high is None:
        return UNDEFINED
    return f"{interval.low:{sign}z.{digits}f} to {interval.high:{sign}z.{digits}f}"


@dataclass(frozen=True)
class Sheet:
    """A table whose first `labels` columns are words. A cell is a `Row` or a text."""

    measure: type[Measure]
    header: list[str]
    body: list[list[Row | str]]
    labels: int

    def texts(self, *, brief: bool = False) -> list[list[str]]:
        """Write each cell. If `brief`, a wide table has an interval only for its main metric."""
        only = self.measure.main if brief and self.measure.by_class else None
        return [
            [c if isinstance(c, str) else c.cell(with_interval=only in (None, c.key)) for c in line]
            for line in self.body
        ]


def sheets(rows: Iterable[Row]) -> Iterator[Sheet]:
    """Yield a table for each measure, without the metrics that no detector has.

    A measure by class has a line for each class and detector. Any other has a line for each metric
    and a column for each detector.
    """
    grouped: dict[type[Measure], dict[tuple[str, Measure], dict[str, Row]]] = {}
    for row in rows:
        lines = grouped.setdefault(type(row.measure), {})
        lines.setdefault((row.group, row.measure), {})[row.key] = row
    for kind, lines in grouped.items():
        having = {k for line in lines.values() for k, row in line.items() if row.value is not None}
        keys = [key for key in kind.metrics if key in having or (kind.main and kind.by_class)]
        if not keys:
            continue
        if kind.by_class:
            order = list(dict.fromkeys(group for group, _ in lines))
            body: list[list[Row | str]] = [
                [group, _marked(measure.score), *(lines[group, measure][key] for key in keys)]
                for group, measure in sorted(lines, key=lambda pair: order.index(pair[0]))
            ]
            body = [line for line in body if kind.main or any(_has_value(c) for c in line)]
            labels = [kind.metrics[key].label for key in keys]
            corner = "class" if kind.main or len(kind.metrics) < 3 else kind.title
            yield Sheet(kind, [corner, "detector", *labels], body, 2)
        else:
            yield _by_detector(kind, [measure for _, measure in lines], keys)


def _has_value(cell: Row | str) -> bool:
    return isinstance(cell, Row) and cell.value is not None


def _by_detector(kind: type[Measure], measures: Sequence[Measure], keys: Sequence[str]) -> Sheet:
    tallies = [measure.tallies() for measure in measures]
    body: list[list[Row | str]] = [
        [label, *(own.get(label, UNDEFINED) for own in tallies)]
        for label in dict.fromkeys(label for own in tallies for label in own)
    ]
    for key in keys:
        if kind.metrics[key].digits:  # The counts are among the tallies.
            body.append([kind.metrics[key].label, *(Row(m, kind.name, key) for m in measures)])
    return Sheet(kind, [kind.title, *(_marked(measure.score) for measure in measures)], body, 1)


def _marked(score: ScoredRecords) -> str:
    """The mark is inside the table, so that it stays when someone copies the table alone."""
    return score.name if score.is_complete else f"{score.name} (incomplete)"
