"""The combinations of a grid of settings, and the figure that ranks them."""

import itertools
import math
import operator
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from apneabench.candidates.kinds import Kind
from apneabench.candidates.settings import parse_setting
from apneabench.recordings.errors import InputError
from apneabench.results.detector import DetectorScore
from apneabench.results.targets import figure_named, find_row
from apneabench.running.plan import (
    Detectors,
    Entry,
    code_entry,
    name_detectors,
    setting_names,
)
from apneabench.scoring import Counts
from apneabench.scoring.postprocessing import STEPS, PostProcessing

Grid = Mapping[str, Iterable[object]]

#: The steps of post-processing that only probabilities have.
OF_PROBABILITIES = ("smooth", "threshold")
#: The most combinations that a grid may have.
MOST_ROWS = 10_000


def checked_grid(grid: Grid | None, settings: Mapping[str, object]) -> dict[str, list[Any]]:
    """Return the values of each setting as a list. Text is split at its commas."""
    listed: dict[str, list[Any]] = {}
    for typed, values in (grid or {}).items():
        name = typed.replace("-", "_") if typed.replace("-", "_") in STEPS else typed
        values = _split(name, values) if isinstance(values, str) else values
        is_list = isinstance(values, Iterable)
        listed[name] = list(itertools.islice(values, MOST_ROWS + 1)) if is_list else []
        if not listed[name]:
            raise InputError(f"The grid needs a list of values for {name}, as in {name}=1,2,3.")
        if name in settings:
            raise InputError(f"{name} is given both by --set and by --grid. Keep one.")
    if math.prod(map(len, listed.values())) > MOST_ROWS:
        raise InputError(
            f"The grid has more than {MOST_ROWS:,} combinations, which is the limit. Try fewer "
            "values first, and then a finer grid around the best ones."
        )
    return listed


def _split(name: str, text: str) -> list[str]:
    """Split at the commas that lie outside brackets, so that ``(1,2),(3,4)`` is two values."""
    values: list[str] = []
    depth = 0
    for part in text.split(","):
        values.append(f"{values.pop()},{part}" if depth else part)
        depth += sum(map(part.count, "([{")) - sum(map(part.count, ")]}"))
    if depth:
        raise InputError(f"The brackets in {name}={text} do not match. Write {name}=(1,2),(3,4).")
    return [value.strip() for value in values if value.strip()]


def first_row(grid: Mapping[str, list[Any]], detectors: Detectors) -> dict[str, object]:
    """Return the first value of each setting that is meant for a detector.

    The name of a step of post-processing means that step, unless a detector has such a setting.
    """
    steps, given = grid.keys() & STEPS, name_detectors(detectors).values()
    steps -= {name for each in given if steps for name in setting_names(each, {})}
    return {name: values[0] for name, values in grid.items() if name not in steps}


@dataclass(frozen=True)
class Variants:
    """A detector with each combination of its own settings, and the `steps` to try on each."""

    entries: list[Entry]
    names: list[str]
    steps: Mapping[str, list[float]]

    @classmethod
    def of(cls, entry: Entry, grid: Mapping[str, list[Any]], kind: Kind | None) -> "Variants":
        """Load each combination, so that a wrong value costs no run."""
        names, entries = [name for name in grid if name in entry.changes], []
        for values in _combinations({name: grid[name] for name in names}) if names else ():
            changes = {**entry.changes, **values}
            own = code_entry(entry.identity.name, entry.given, changes, kind)  # type: ignore[arg-type]
            entries.append(replace(entry, identity=own.identity, changes=changes))
        steps: dict[str, list[Any]] = {
            name: [parse_setting(name, str(value), float) for value in values]
            for name, values in grid.items()
            if name in STEPS and name not in names
        }
        for combination in _combinations(steps):
            PostProcessing(**combination)
        return cls(entries or [entry], names, steps)

    @cached_property
    def step_rows(self) -> list[dict[str, Any]]:
        """Each combination of the steps."""
        return _combinations(self.steps)

    @cached_property
    def rows(self) -> list[dict[str, Any]]:
        """The settings of each row: of each entry in turn, with each combination of the steps."""
        own = [{name: e.identity.settings[name] for name in self.names} for e in self.entries]
        return [settings | steps for settings in own for steps in self.step_rows]

    def place_of(self, settings: Mapping[str, Any]) -> int:
        """Return the place among `entries` of one of the `rows`."""
        return self.rows.index(dict(settings)) // len(self.step_rows) if settings else 0


def _combinations(grid: Mapping[str, list[Any]]) -> list[dict[str, Any]]:
    return [dict(zip(grid, each, strict=True)) for each in itertools.product(*grid.values())]


@dataclass(frozen=True)
class Merit:
    """The figure by which the rows of a grid are ranked, and which of its values is `best`."""

    name: str
    best: str
    of: Callable[[DetectorScore], float | None]

    @classmethod
    def named(cls, figure: str, name: str | None = None) -> "Merit":
        """Rank by a figure that a target could name."""
        measure, _, key = figure_named(figure)
        best = measure.metrics[key].best
        return cls(name or figure, best, lambda s: find_row(s.measures.values(), figure).value)

    @classmethod
    def suited_to(cls, scores: Sequence[DetectorScore], steps: Collection[str]) -> "Merit":
        """Rank by the main figure of these scores. Steps that shape events are judged by events."""
        if any(score.records[0].record.breaths for score in scores):
            return cls("RMS error", "low", _rms_error)
        shapes = "merge_gap" in steps or "min_duration" in steps
        if not (shapes and any(s.events and not s.kind.by_minutes for s in scores)):
            if any(score.epochs for score in scores):
                return cls.named("epochs.kappa", "epoch kappa")
            if any(score.by_minutes for score in scores):
                return cls.named("minutes.kappa", "minute kappa")
        return cls("event F1", "high", _event_f1)

    def ranked(self, values: Sequence[float | None]) -> list[int]:
        """Return the places from the best to the worst. Of equals, the first listed goes first."""
        cost: Any = {"high": operator.neg, "low": operator.pos, "zero": abs}[self.best]
        keys = [math.inf if value is None else cost(value) for value in values]
        return sorted(range(len(values)), key=keys.__getitem__)


def _rms_error(score: DetectorScore) -> float | None:
    if (errors := score.ventilation) is None:
        return None
    return errors.rms_deviation if errors.rms_error is None else errors.rms_error


def _event_f1(score: DetectorScore) -> float | None:
    return sum((c for name, c in score.events.items() if score.declares(name)), Counts()).f1
