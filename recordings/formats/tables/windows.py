"""Tables of a classifier's windows: a start, an end, and a probability or a label of 0 or 1.

Events tables may have such columns too. Windows are told by being equally long and in a series.
"""

import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np

from apneabench.recordings.arrays import Floats
from apneabench.recordings.errors import InputError, InputWarning
from apneabench.recordings.events import CLASS_OF
from apneabench.recordings.formats.common.marks import meaning_of
from apneabench.recordings.formats.common.options import NO_OPTIONS, ReadOptions
from apneabench.recordings.formats.tables.columns import fold, parse_heading
from apneabench.recordings.formats.tables.events import (
    is_hypnogram,
    read_event_times,
    rows_by_record,
)
from apneabench.recordings.formats.tables.table import Table, read_numbers, read_table
from apneabench.recordings.probabilities import (
    OUTPUT_NAMES,
    RatedWindows,
    are_windows,
    rival_among,
)

_YES_OR_NO = dict.fromkeys(("0", "0.0", "0,0", "false"), 0.0)
_YES_OR_NO |= dict.fromkeys(("1", "1.0", "1,0", "true"), 1.0)


def read_windows_by_record(
    path: Path, options: ReadOptions = NO_OPTIONS
) -> dict[str, RatedWindows] | None:
    """Read windows as `read_events_by_record` reads events; ``None`` for any other file."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", InputWarning)
        found = _read(path, options)
    for note in caught if found else ():  # Otherwise the reader of events gives them.
        warnings.warn(note.message, stacklevel=2)
    return found


def _read(path: Path, options: ReadOptions) -> dict[str, RatedWindows] | None:
    try:
        table = read_table(path, "events", options)
    except InputError:
        return None
    if header := options.columns.get("probability") or _other_name(table):
        columns = {**options.columns, "confidence": header}
        table = read_table(path, "events", replace(options, columns=columns))
    is_rated = bool(header) or _key(table, "confidence") in OUTPUT_NAMES
    labels = [label.casefold() for label in table.texts("type")]
    are_binary = bool(labels) and np.mean([label in _YES_OR_NO for label in labels]) > 0.5
    if are_binary and (is_hypnogram(table) or options.labels.keys() & set(labels)):
        return None
    types = (
        set() if are_binary else {meaning_of(text, options) for text in set(table.texts("type"))}
    )
    if not len(table.rows) or not (is_rated or are_binary):
        return None
    if len(types) > 1 or not types <= CLASS_OF.keys():
        return None
    kind = next(iter(types), "apnea")
    records = rows_by_record(table)
    times = read_event_times(table, [kind] * len(table.rows), records)
    rows = np.column_stack((times.starts, times.ends))
    if "probability" not in options.columns and not are_windows(
        [rows[r] for r in records.values()]
    ):
        return None
    values = _probabilities(table) if is_rated else _labels(table, labels)
    if types and "probability" not in options.columns and values.min() >= 0.5:
        return None
    if any(timing.clock for timing in times.timings.values()):
        raise InputError(f"{path} has clock times. Give seconds from the recording's start.")
    try:
        return {name: RatedWindows(rows[r], values[r], kind) for name, r in records.items()}
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _key(table: Table, field: str) -> str:
    return parse_heading(table.headings.get(field, "")).key


def _other_name(table: Table) -> str | None:
    """Find the column under a name that events tables do not use."""
    if _key(table, "confidence") in OUTPUT_NAMES or "confidence" in table.options.columns:
        return None
    found = (text for name in OUTPUT_NAMES for text in table.unused if fold(text) == name)
    return next(found, None)


def _other_numbers(table: Table) -> dict[str, Floats]:
    """Return the columns that give neither the times, the record nor the labels."""
    headings, first = table.header.headings, table.header.row + 1
    taken = {index for field, index in table.indices.items() if field != "confidence"}
    if not (others := [index for index in range(len(headings)) if index not in taken]):
        return {}
    columns = table.sheet.body(first, others, numeric=False).columns
    return {
        headings[index].text: np.array(
            [
                _YES_OR_NO.get(column.shown(row).casefold(), column.number(row))
                for row in table.rows - first - 1
            ]
        )
        for index, column in zip(others, columns, strict=True)
    }


def _probabilities(table: Table) -> Floats:
    if table.texts("confidence")[0].casefold() in ("true", "false"):
        return _binary(table, [text.casefold() for text in table.texts("confidence")], "confidence")
    values = read_numbers(table, "confidence")
    if table.unit("confidence") == "%":
        values = values / 100
    table.refuse("confidence", np.isnan(values), "but every window needs a number from 0 to 1.")
    table.refuse(
        "confidence",
        (values < 0) | (values > 1),
        "which is outside 0 to 1. Divide percentages by 100, and pass logits through a sigmoid.",
    )
    return values


def _labels(table: Table, labels: list[str]) -> Floats:
    rival = None if "type" in table.options.columns else rival_among(_other_numbers(table))
    if rival:
        raise InputError(
            f"{table.sheet}: either {table.headings['type']} or {rival} could be the classifier's "
            "output. Name the one that is, with --column probability=HEADER."
        )
    return _binary(table, labels)


def _binary(table: Table, labels: list[str], field: str = "type") -> Floats:
    values = np.array([_YES_OR_NO.get(label, np.nan) for label in labels])
    table.refuse(field, np.isnan(values), "but every window needs a 0 or a 1.")
    return values
