"""How the detectors of a result were trained and tuned: its folds, and its ranked settings."""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any, Self

from apneabench.layout import figure, table
from apneabench.recordings.display import counted, short_repr
from apneabench.scoring.postprocessing import PostProcessing

Settings = Mapping[str, Any]

#: The terminal shows this many rows of a grid, and any other that a fold has chosen.
_BEST_ROWS = 5


@dataclass(frozen=True)
class Fold:
    """The people who were held out together.

    Attributes
    ----------
    people, records
        Who and what was scored by detectors that had seen only the other folds.
    chosen
        By detector, the settings of the grid that did best in the other folds.
    """

    people: list[str]
    records: list[str]
    chosen: Mapping[str, Settings] = field(default_factory=dict)

    __repr__ = short_repr


@dataclass(frozen=True)
class GridRow:
    """One combination of settings.

    Attributes
    ----------
    figure, value
        What it is ranked by. With folds, the mean over the training sets.
    chosen
        In how many folds it was chosen; without folds, 1 for the best row.
    """

    detector: str
    settings: Settings
    figure: str
    value: float | None
    chosen: int


@dataclass(frozen=True)
class Selection:
    """The folds, the `grid` with each detector's best row first, and what they apply to.

    Attributes
    ----------
    trained
        The detectors that were fitted anew for each fold.
    steps
        By detector, the names in the grid that are steps of post-processing and not its settings.
    warnings
        Why the folds may have shared something.
    failures
        The error of each row of the grid that failed.
    """

    folds: tuple[Fold, ...] = ()
    grid: tuple[GridRow, ...] = ()
    seed: int = 0
    trained: tuple[str, ...] = ()
    steps: Mapping[str, list[str]] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    failures: tuple[str, ...] = ()

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> Self:
        """Undo `dataclasses.asdict`."""
        folds = tuple(Fold(**fold) for fold in stored["folds"])
        grid = tuple(GridRow(**row) for row in stored["grid"])
        # Release 0.2.0 had only one step.
        steps = stored.get("steps") or {k: ["threshold"] for k in stored.get("thresholded", ())}
        problems = (tuple(stored.get(key, ())) for key in ("warnings", "failures"))
        return cls(folds, grid, stored["seed"], tuple(stored["trained"]), steps, *problems)

    def to_dict(self) -> dict[str, Any]:
        """Return the keys that ``--json`` gains."""
        folds = [asdict(fold) for fold in self.folds]
        validation = {"folds": folds, "seed": self.seed, "trained": list(self.trained)}
        grid = {"optimistic": not self.folds, "rows": [asdict(row) for row in self.grid]}
        grid |= {"failures": list(self.failures)} if self.failures else {}
        return ({"cross_validation": validation} if folds else {}) | (
            {"grid": grid} if self.grid else {}
        )

    def renamed(self, names: Mapping[str, str]) -> Self:
        """Give detectors the names that the outputs show."""

        def keyed(by_detector: Mapping[str, Any]) -> dict[str, Any]:
            return {names.get(name, name): value for name, value in by_detector.items()}

        return replace(
            self,
            folds=tuple(replace(fold, chosen=keyed(fold.chosen)) for fold in self.folds),
            grid=tuple(replace(r, detector=names.get(r.detector, r.detector)) for r in self.grid),
            trained=tuple(names.get(name, name) for name in self.trained),
            steps=keyed(self.steps),
        )

    def without(self, steps: Collection[str]) -> Self:
        """Drop some steps of post-processing from what the grid chose, and from its rows."""

        def rest(detector: str, settings: Settings) -> Settings:
            own = self.steps.get(detector, ())
            return {k: value for k, value in settings.items() if k not in steps or k not in own}

        folds = (
            replace(f, chosen={d: rest(d, s) for d, s in f.chosen.items()}) for f in self.folds
        )
        rows = (replace(row, settings=rest(row.detector, row.settings)) for row in self.grid)
        return replace(
            self,
            folds=tuple(folds),
            grid=tuple(row for row in rows if row.settings),
            steps={name: [k for k in own if k not in steps] for name, own in self.steps.items()},
        )

    def chosen(self, detector: str, record: str) -> Settings:
        """Return the grid's settings with which a detector is scored on a record."""
        if self.folds:
            return self._fold_of[record].chosen.get(detector, {})
        return next((row.settings for row in self.grid if row.detector == detector), {})

    def steps_for(self, detector: str, record: str, usual: PostProcessing) -> PostProcessing:
        """Return the post-processing of a detector on a record."""
        names = self.steps.get(detector, ())
        return replace(usual, **{name: self.chosen(detector, record)[name] for name in names})

    @cached_property
    def _fold_of(self) -> dict[str, Fold]:
        return {name: fold for fold in self.folds for name in fold.records}

    def heading(self, grouping: str) -> Iterator[str]:
        """Yield the line that says how the figures were cross-validated."""
        if self.folds:
            tuned = {row.detector for row in self.grid}
            verbs = {
                name: " and ".join(
                    ["trained"] * (name in self.trained) + ["tuned"] * (name in tuned)
                )
                for name in (*self.trained, *sorted(tuned))
            }
            done = ", and ".join(f"{name} was {verb}" for name, verb in verbs.items())
            yield (
                f"Cross-validation: {len(self.folds)} folds by {grouping}, balanced by severity "
                f"(seed {self.seed}). For each fold, {done} on the other folds."
            )

    def cautions(self) -> Iterator[str]:
        """Yield the caution that a choice without folds needs."""
        if self.grid and not self.folds:
            yield (
                "The figures are optimistic, because the best settings of the grid were chosen on "
                "these same records. Add --cv 5 to choose them on other people."
            )

    def grid_cells(self) -> tuple[list[str], list[list[str]]]:
        """Return the header and the rows of the ranked table."""
        header = ["detector", "settings", "ranked by", "value", "chosen"]
        if self.folds:
            header[3] = "in training"
        rows = [
            [
                row.detector,
                in_words(row.settings),
                row.figure,
                figure(row.value),
                (f"in {counted(row.chosen, 'fold')}" if self.folds else "best") * bool(row.chosen),
            ]
            for row in self.grid
        ]
        return header, rows

    def grid_table(self) -> str:
        """Return each detector's best rows and chosen rows as text; nothing without a grid."""
        header, rows = self.grid_cells()
        places: Counter[str] = Counter()
        shown = []
        for row, cells in zip(self.grid, rows, strict=True):
            places[row.detector] += 1
            if places[row.detector] <= _BEST_ROWS or row.chosen:
                shown.append(cells)
        more = f"\n--json and --report list all {len(rows)} rows." * (len(shown) < len(rows))
        return table(header, shown, labels=3) + more if rows else ""


def in_words(settings: Settings) -> str:
    """Return settings as they are typed."""
    return ", ".join(f"{name}={value}".removesuffix(".0") for name, value in settings.items())
