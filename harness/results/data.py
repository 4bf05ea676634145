"""A result without its outputs, which is what texts, plots and the report are made from."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

from apneabench.results.detector import DetectorScore, Difference
from apneabench.results.failures import Failure
from apneabench.results.measures import MEASURES
from apneabench.results.measures.epochs import MinuteMeasure
from apneabench.results.measures.events import EventMeasure
from apneabench.results.records import Record, ScoringOptions
from apneabench.results.rows import Measure, Row, Sheet
from apneabench.results.scorers import Scorers
from apneabench.results.selection import Fold, GridRow, Selection
from apneabench.results.targets import Gates
from apneabench.running.plan import Identity
from apneabench.scoring import Rule
from apneabench.scoring.columns import POOLED


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ResultData:
    """The base of `ScoreResult`, which describes the fields."""

    detectors: Mapping[str, DetectorScore]
    reference: DetectorScore | None = None
    records: tuple[Record, ...]
    unscored: tuple[Failure, ...] = ()
    truth: Identity | None = None
    options: ScoringOptions
    settings: Mapping[str, Any] = field(default_factory=dict)
    version: str
    selection: Selection = field(default_factory=Selection)
    scorers: Scorers | None = None

    def __getitem__(self, name: str) -> DetectorScore:
        by_name = {score.identity.as_typed: score for score in self.shown}
        by_name |= {score.name: score for score in self.shown}
        if (found := by_name.get(name) or by_name.get(name.removesuffix(" (incomplete)"))) is None:
            raise KeyError(f"{name!r} is none of the detectors: {', '.join(by_name)}")
        return found

    @property
    def complete(self) -> bool:
        """Whether every record was scored, and no detector failed on any."""
        failed = self.selection.failures or any(s.failures for s in self.detectors.values())
        return not (self.unscored or failed)

    @property
    def passed(self) -> bool:
        """Whether the run is complete, and each detector meets the gates that were asked for."""
        return self.complete and all(s.meets() for s in self.detectors.values() if s.gates)

    @property
    def shown(self) -> tuple[DetectorScore, ...]:
        """The detectors, and then the reference."""
        return (*self.detectors.values(), *([self.reference] if self.reference else []))

    @property
    def folds(self) -> tuple[Fold, ...]:
        """The folds of a cross-validation, each with `people`, `records` and `chosen` settings."""
        return self.selection.folds

    @property
    def grid(self) -> tuple[GridRow, ...]:
        """The rows of a grid, best first, each with `detector`, `settings`, `figure`, `value`."""
        return self.selection.grid

    @property
    def rule(self) -> Rule:
        """The matching rule."""
        return self.options.rule

    @property
    def notes(self) -> list[str]:
        """The readers' distinct warnings."""
        return list(dict.fromkeys(note for record in self.records for note in record.notes))

    @property
    def grouping(self) -> str:
        """What folds and intervals keep together: the ``person``, if that is known."""
        known = [record.person is not None for record in self.records]
        if any(known) and not all(known):
            return "person where the person is known, and otherwise by record"
        return "person" if all(known) else "record"

    @property
    def shown_measures(self) -> list[Measure]:
        """The measures that judge each detector. If minutes judge one, all show their minutes."""
        by_minutes = any(score.by_minutes for score in self.shown)
        return [
            each
            for kind in MEASURES
            for each in (score.measures[kind] for score in self.shown)
            if each.is_shown or (kind is MinuteMeasure and by_minutes)
        ]

    def rows(self, *kinds: type[Measure], with_empty: bool = False) -> list[Row]:
        """Return the rows of these measures, or by default of `shown_measures`.

        A class that has neither a true event nor a detection is left out, unless `with_empty`.
        """
        asked = [score.measures[kind] for kind in kinds for score in self.shown]
        measures = [m for m in asked if m.main or self[m.score.name].measure(EventMeasure).is_shown]
        counts = (pair for score in self.shown for pair in score.events.items())
        used = {name for name, each in counts if each.f1 is not None} or {"apnea", POOLED}
        return [
            row
            for measure in (measures if kinds else self.shown_measures)
            for row in measure.rows
            if with_empty or row.group in used or not measure.by_class
        ]

    @property
    def scorer_sheets(self) -> list[Sheet]:
        """The tables about several scorers, if there are any."""
        return list(self.scorers.sheets()) if self.scorers else []

    def compare(self, a: str, b: str) -> Difference:
        """Compare two detectors on the same people.

        Parameters
        ----------
        a, b
            The names of two detectors. One may be the reference.

        Returns
        -------
        Difference
            The figures of `a` minus those of `b`. ``intervals["apnea"]["f1"]`` has the
            `estimate`, and the `low` and `high` ends of its 95% interval.
        """
        first, second = self[a], self[b]
        pairs = ((first.measures[kind], second.measures[kind]) for kind in MEASURES if kind.main)
        found = {group: each for own, other in pairs for group, each in own.minus(other).items()}
        return Difference(first.name, second.name, found)


_Result = TypeVar("_Result", bound=ResultData)


def with_gates(result: _Result, gates: Gates) -> _Result:
    """Return the result, with each detector held to the gates."""
    if not gates:
        return result
    scores = {name: replace(score, gates=gates) for name, score in result.detectors.items()}
    reference = result.reference and replace(result.reference, gates=gates)
    return replace(result, detectors=scores, reference=reference)
