"""Why one detector goes wrong: the causes of its mistakes, and the traits that go with them."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from apneabench.recordings.arrays import Bools, Floats
from apneabench.results.records import RecordScore
from apneabench.scoring.causes import (
    CAUSES,
    CauseCounts,
    Causes,
    costliest_first,
    count_causes,
    find_causes,
    in_classes,
)
from apneabench.scoring.event_features import TRAITS, KeptTraits, recall_trait
from apneabench.scoring.events import EventScore, pool_counts
from apneabench.scoring.metrics import ratio
from apneabench.scoring.separation import (
    Band,
    Sample,
    Separation,
    band_edges,
    bands,
    separating_trait,
)
from apneabench.scoring.shifts import Shift, common_shift

if TYPE_CHECKING:
    import pandas as pd

Side = Literal["misses", "false_alarms"]


@dataclass(frozen=True, eq=False)
class Examined:
    """One record's score, with the traits of its true events and of its detections."""

    score: EventScore
    truth_traits: KeptTraits = field(default_factory=dict)
    detected_traits: KeptTraits = field(default_factory=dict)

    @classmethod
    def of(cls, each: RecordScore) -> "Examined":
        """Examine a record that was scored by its events."""
        assert each.events is not None
        return cls(each.events, each.record.traits, each.traits)

    @cached_property
    def causes(self) -> Causes:
        """The cause of each mistake."""
        return find_causes(self.score)

    def trait(self, side: Side, name: str) -> Floats:
        """Return a trait of all true events, or of all detections."""
        if side == "misses":
            return recall_trait(name, self.score.truth, self.truth_traits)
        return recall_trait(name, self.score.detected, self.detected_traits)

    def traits(self, side: Side) -> Floats:
        """Return a row for each of those, and a column for each of `TRAITS`."""
        return np.column_stack([self.trait(side, name) for name in TRAITS])

    def mistakes(self, side: Side) -> "pd.DataFrame":
        """Return the misses or the false alarms, each with its cause and its traits."""
        import pandas as pd

        cause = (self.causes.truth if side == "misses" else self.causes.detected).cause
        columns: dict[str, Any] = {
            "cause": pd.Series([CAUSES[k] for k in cause[cause >= 0]], dtype=str)
        }
        for name, trait in TRAITS.items():
            values = self.trait(side, name)[cause >= 0]
            codes = np.nan_to_num(values, nan=-1).astype(np.int64)
            levels = pd.Index(trait.levels)
            columns[name] = pd.Categorical.from_codes(codes, levels) if trait.levels else values
        frame: pd.DataFrame = getattr(self.score, side)
        return frame.assign(**columns)


@dataclass(frozen=True)
class TraitRow:
    """The true events and the detections that have some values of a trait."""

    truth: Band
    detected: Band

    @property
    def sensitivity(self) -> float | None:
        """The share of those true events that were found."""
        return ratio(self.truth.right, self.truth.events)

    @property
    def precision(self) -> float | None:
        """The share of those detections that were right."""
        return ratio(self.detected.right, self.detected.events)

    def to_dict(self) -> dict[str, Any]:
        """Return the counts as plain JSON values."""
        truth, detected = self.truth, self.detected
        counts = {"tp": truth.right, "fn": truth.wrong, "detections": detected.events}
        return {"values": truth.label, **counts, "fp": detected.wrong}


class Diagnosis:
    """The mistakes of one detector on all records. Each part is computed on first use."""

    def __init__(self, records: Sequence[Examined], declared: Sequence[str]) -> None:
        self.records = records
        self.counts = pool_counts([each.score for each in records])
        self._declared = declared

    @cached_property
    def by_cause(self) -> dict[str, dict[str, CauseCounts]]:
        """For each class and cause, the mistakes and the F1 that there would be without them."""
        causes = [each.causes for each in self.records]
        return {name: count_causes(causes, [name]) for name in self.counts}

    @cached_property
    def classes(self) -> tuple[str, ...]:
        """The classes to explain: those that it reports or, if it is right in those, could report.

        Otherwise the hypopneas that an apnea detector never looks for would drown its own faults.
        """
        reported = {
            name: c
            for name, c in self.counts.items()
            if c.tp + c.fp or 2 * self.by_cause[name]["class"].fn > c.fn  # Or under another name.
        }
        if any(c.fp + c.fn for c in reported.values()):
            return tuple(reported)
        owed = [n for n, c in self.counts.items() if c.fn and n in self._declared and n != "rera"]
        return tuple(name for name in self.counts if name in reported or name in owed)

    @cached_property
    def pooled(self) -> dict[str, CauseCounts]:
        """The causes that occur in `classes`, the one that costs most F1 first."""
        causes = count_causes([each.causes for each in self.records], self.classes)
        return {cause: causes[cause] for cause in costliest_first(causes)}

    @cached_property
    def shift(self) -> Shift | None:
        """The one shift in time that would turn most misses into hits, if there is one."""
        return common_shift([each.score for each in self.records])

    def sample(self, side: Side, cause: str | None = None) -> Sample:
        """Return the hits with the misses, or with the false alarms; all, or those of one cause."""
        chosen, wrong = [], [np.empty(0, dtype=bool)]
        for each in self.records:
            if not each.score.failed:  # Then its misses say nothing about the events.
                right, bad = self._outcomes(each, side, cause)
                chosen.append((each, right | bad))
                wrong.append(bad[right | bad])

        def trait(name: str) -> Floats:
            return np.concatenate([[], *(each.trait(side, name)[rows] for each, rows in chosen)])

        record = np.repeat(np.arange(len(wrong)), [len(part) for part in wrong])
        return Sample(trait, np.concatenate(wrong), record)

    @cached_property
    def separations(self) -> dict[Side, Separation | None]:
        """The trait that clearly sets the misses apart from the hits, and likewise false alarms."""
        return {side: separating_trait(sample) for side, sample in self._samples.items()}

    @cached_property
    def by_trait(self) -> dict[str, list[TraitRow]]:
        """The outcomes by each trait that varies."""
        tables = {}
        for name in TRAITS:
            edges = band_edges(name, *self._samples.values())
            rows = map(TraitRow, *(bands(name, sample, edges) for sample in self._samples.values()))
            tables[name] = [row for row in rows if row.truth.events or row.detected.events]
        return {name: rows for name, rows in tables.items() if len(rows) > 1}

    def to_dict(self) -> dict[str, Any]:
        """Return the keys ``causes`` and ``traits`` of the JSON output."""
        return {
            "causes": {
                name: {cause: each.to_dict() for cause, each in causes.items()}
                for name, causes in self.by_cause.items()
            },
            "traits": {
                "classes": list(self.classes),
                **{side: found and asdict(found) for side, found in self.separations.items()},
                "bands": {n: [row.to_dict() for row in rows] for n, rows in self.by_trait.items()},
            },
        }

    @cached_property
    def _samples(self) -> dict[Side, Sample]:
        return {"misses": self.sample("misses"), "false_alarms": self.sample("false_alarms")}

    def _outcomes(self, each: Examined, side: Side, cause: str | None) -> tuple[Bools, Bools]:
        score = each.score
        true, found = in_classes(score, self.classes)
        if side == "misses":
            wanted, right, blame = true, score.partner >= 0, each.causes.truth
        else:
            wanted, blame = found, each.causes.detected
            right = np.isin(np.arange(len(found)), score.partner)
        return right & wanted, (blame.of(cause) if cause else blame.cause >= 0) & wanted
