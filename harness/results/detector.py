"""One detector's score as users meet it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

from apneabench.layout import figure, printable
from apneabench.recordings.display import counted, html_lines, html_table
from apneabench.results.diagnosis import Diagnosis, Examined
from apneabench.results.figures import is_complete, rows_of, sheets
from apneabench.results.pooled import PooledScore
from apneabench.results.statistics import Statistics
from apneabench.results.suspicions import suspicions
from apneabench.results.targets import Target, judge
from apneabench.scoring import score_events

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class DetectorScore(PooledScore):
    """One detector on all records. Pooled figures add up the records' counts.

    `unscored` is as on `ScoreResult`.
    """

    def __repr__(self) -> str:
        parts = [f"{name} F1 {figure(counts.f1)}" for name, counts in self.events.items()]
        parts = [] if self.kind.by_minutes else parts
        if self.minutes and self.by_minutes:
            parts.append(f"minute accuracy {figure(self.minutes.accuracy)}")
        if self.epochs:
            parts.append(f"epoch accuracy {figure(self.epochs.accuracy)}")
        if self.ventilation:
            parts.append(f"RMS deviation {figure(self.ventilation.rms_deviation)}")
        parts.append(
            counted(len(self.records), "record") + ", incomplete" * (not is_complete(self))
        )
        return printable(f"<DetectorScore of {self.name}: {', '.join(parts)}>")

    def _repr_html_(self) -> str:
        found = sheets(rows_of(self, self.statistics.intervals, minutes=self.by_minutes))
        tables = (html_table(each.header, each.rows, each.labels) for each in found)
        return "".join([*tables, html_lines(suspicions(self))])

    @cached_property
    def statistics(self) -> Statistics:
        """Intervals, confusion, timing, curves and AHI agreement, each computed on first use."""
        return Statistics(self)

    @cached_property
    def diagnosis(self) -> Diagnosis:
        """The causes of the mistakes, and the traits that go with them."""
        examined = [Examined.of(each) for each in self.records if each.events]
        return Diagnosis(examined, [self.options.rule.scored_as(c) for c in self.identity.classes])

    @property
    def pairs(self) -> "pd.DataFrame":
        """The matched pairs of all records."""
        return self._stacked(lambda each: each.score.pairs)

    @property
    def misses(self) -> "pd.DataFrame":
        """The true events that were not found, each with its cause and its traits."""
        return self._stacked(lambda each: each.mistakes("misses"))

    @property
    def false_alarms(self) -> "pd.DataFrame":
        """The detections that match nothing, each with its cause and its traits."""
        return self._stacked(lambda each: each.mistakes("false_alarms"))

    @property
    def per_record(self) -> "pd.DataFrame":
        """A row for each record and class; minutes, epochs and ventilation are classes here."""
        import pandas as pd

        rows = []
        for score in self.records:
            parts: dict[str, Any] = dict(score.events.counts) if score.events else {}
            parts |= {"minutes": score.minutes, "ventilation": score.ventilation}
            parts["epochs"] = score.epochs.counts if score.epochs else None
            figures = {name: part.to_dict() for name, part in parts.items() if part} or {"": {}}
            record = score.record
            facts = {"record": record.name, "person": record.person, "hours": record.hours}
            rows += [
                {**facts, "class": name, **values, "failure": score.failure}
                for name, values in figures.items()
            ]
        return pd.DataFrame(rows)

    def targets(self, targets: Mapping[str, float] | None = None) -> tuple[Target, ...]:
        """Set the figures against targets such as ``{"apnea.f1": 0.9}``, or the default ones."""
        return judge(self, targets)

    def meets(self, targets: Mapping[str, float] | None = None) -> bool:
        """Tell whether a target could be judged, none is missed, and the run is complete."""
        verdicts = [target.met for target in self.targets(targets)]
        return True in verdicts and False not in verdicts

    def _stacked(self, part: "Callable[[Examined], pd.DataFrame]") -> "pd.DataFrame":
        import pandas as pd

        names = [score.record.name for score in self.records if score.events]
        scored = dict(zip(names, self.diagnosis.records, strict=True))
        scored = scored or {"": Examined(score_events((), ()))}
        frames = {name: part(each) for name, each in scored.items()}
        stacked: pd.DataFrame = pd.concat(frames, names=["record"])
        return stacked.reset_index(level=0).reset_index(drop=True)
