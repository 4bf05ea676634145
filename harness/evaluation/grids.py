"""The combinations of a grid of settings, and the figure that ranks them."""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from apneabench.candidates.kinds import Kind
from apneabench.candidates.settings import parse_setting
from apneabench.recordings.errors import InputError
from apneabench.results.detector import DetectorScore
from apneabench.running.plan import (
    Detectors,
    Entry,
    code_entry,
    name_detectors,
    setting_names,
)
from apneabench.scoring import Counts

Grid = Mapping[str, Iterable[object]]

#: In a grid, where probabilities become calls; unless a detector has a setting of this name.
THRESHOLD = "threshold"
#: The most combinations that a grid may have.
MOST_ROWS = 10_000
_ERROR = "RMS error"


def checked_grid(grid: Grid | None, settings: Mapping[str, object]) -> dict[str, list[Any]]:
    """Return the values of each setting as a list. Text is split at its commas."""
    listed: dict[str, list[Any]] = {}
    for name, values in (grid or {}).items():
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
    """Return the first value of each setting that is meant for a detector."""
    row = {name: values[0] for name, values in grid.items()}
    given = name_detectors(detectors).values()
    if THRESHOLD in row and not any(THRESHOLD in setting_names(each, {}) for each in given):
        del row[THRESHOLD]
    return row


@dataclass(frozen=True)
class Variants:
    """A detector with each combination of its own settings, and the `thresholds` to try on each."""

    entries: list[Entry]
    names: list[str]
    thresholds: list[float]

    @classmethod
    def of(cls, entry: Entry, grid: Mapping[str, list[Any]], kind: Kind | None) -> "Variants":
        """Load each combination, so that a wrong value costs no run."""
        names, entries = [name for name in grid if name in entry.changes], []
        for values in itertools.product(*(grid[name] for name in names)) if names else ():
            changes = {**entry.changes, **dict(zip(names, values, strict=True))}
            own = code_entry(entry.identity.name, entry.given, changes, kind)  # type: ignore[arg-type]
            entries.append(replace(entry, identity=own.identity, changes=changes))
        texts = () if THRESHOLD in names else grid.get(THRESHOLD, ())
        thresholds: list[Any] = [parse_setting(THRESHOLD, str(text), float) for text in texts]
        if not all(0 <= value <= 1 for value in thresholds):
            raise InputError(f"A threshold of probabilities lies from 0 to 1, unlike {thresholds}.")
        return cls(entries or [entry], names, thresholds)

    @property
    def rows(self) -> list[dict[str, Any]]:
        """The settings of each row: of each entry in turn, with each threshold."""
        own = [{name: e.identity.settings[name] for name in self.names} for e in self.entries]
        cuts = [{THRESHOLD: value} for value in self.thresholds] or [{}]
        return [settings | cut for settings in own for cut in cuts]

    def place_of(self, settings: Mapping[str, Any]) -> int:
        """Return the place among `entries` of one of the `rows`."""
        row = self.rows.index(dict(settings)) if settings else 0
        return row // max(len(self.thresholds), 1)


def merits(scores: Sequence[DetectorScore]) -> tuple[str, list[float | None]]:
    """Return the figure that suits the scores of one detector's rows, and each one's value."""
    if any(score.records[0].record.breaths for score in scores):
        filters: list[Any] = [score.ventilation for score in scores]
        return _ERROR, [
            f and (f.rms_deviation if f.rms_error is None else f.rms_error) for f in filters
        ]
    if any(score.epochs for score in scores):
        return "epoch kappa", [s.epochs.kappa if s.epochs else None for s in scores]
    if any(score.by_minutes for score in scores):
        return "minute kappa", [s.minutes.kappa if s.minutes else None for s in scores]
    counts = [[c for name, c in s.events.items() if s.declares(name)] for s in scores]
    return "event F1", [sum(each, Counts()).f1 for each in counts]


def ranked(figure: str, values: Sequence[float | None]) -> list[int]:
    """Return the positions from the best to the worst. Of equals, the first listed goes first."""
    sign = 1 if figure == _ERROR else -1
    keys = [math.inf if value is None else sign * value for value in values]
    return sorted(range(len(values)), key=keys.__getitem__)
