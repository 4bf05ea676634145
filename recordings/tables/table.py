"""A table's rows of data, told apart from unit rows, empty rows and notes."""

import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from apneabench.recordings.arrays import Bools, Ints
from apneabench.recordings.errors import InputError, InputWarning
from apneabench.recordings.labels import event_type
from apneabench.recordings.options import ReadOptions
from apneabench.recordings.tables.headers import (
    Header,
    choose_columns,
    find_header,
    is_value,
    no_header,
)
from apneabench.recordings.tables.headings import Heading, fold, unit_in
from apneabench.recordings.tables.kinds import Kind, check_fields
from apneabench.recordings.tables.sheets import Body, Column, Sheet, open_sheets

_MISSING = re.compile(r"[-\u2013\u2014.:?]*|n\.?/?a\.?|[-+]?nan|nat|null|none|#[A-Z/0]+[!?]?", re.I)
_SUMMARY = re.compile(r"(grand ?)?(totals?|sum|summe|mean|average|avg|median|sd|count|max|min)")
_MISTYPED_NUMBER = re.compile(r"[-+]?\d\S*")


def is_missing(text: str) -> bool:
    """Tell whether text stands for no value, as ``NA``, ``-`` and ``#N/A`` do."""
    return _MISSING.fullmatch(text) is not None


@dataclass(frozen=True)
class Table:
    """The rows of data of the columns that are read.

    Attributes
    ----------
    columns, headings, units
        By field. A unit is what the file says, in the header or below it; empty if nothing.
    rows
        The number in the file of each row, counted from 1.
    unused
        The headers of the other columns.
    """

    sheet: Sheet
    options: ReadOptions
    columns: Mapping[str, Column]
    headings: Mapping[str, str]
    units: Mapping[str, str]
    rows: Ints
    unused: tuple[str, ...] = ()

    def unit(self, field: str) -> str:
        """Return the unit that the user gave, else the file's."""
        return self.options.units.get(field, self.units[field])

    def cell(self, field: str, index: int) -> str:
        """Say where a cell is and what it holds, to open a message."""
        shown = self.columns[field].shown(index)[:60]
        return f"{self.sheet}, row {self.rows[index]}: {self.headings[field]} is {shown!r}"

    def refuse(self, field: str, faulty: Bools, cause: str) -> None:
        """Raise at the first faulty cell, if there is one."""
        if faulty.any():
            raise InputError(f"{self.cell(field, int(faulty.argmax()))}, {cause}")

    def after_a_break(self) -> Bools:
        """Tell for each row but the first whether rows were skipped above it."""
        return np.diff(self.rows) > 1


def warn(message: str) -> None:
    """Say that a table was used only in part."""
    warnings.warn(message, InputWarning, stacklevel=3)


def read_table(path: Path, kind: Kind, options: ReadOptions) -> Table:
    """Find the table of that kind in a file."""
    check_fields(options)
    sheets = open_sheets(path)
    header = find_header(sheets, [kind], options)
    if header is None:
        raise no_header(path, sheets, kind, options)
    return table_below(header, options)


def table_below(header: Header, options: ReadOptions) -> Table:
    """Read the rows that belong to a header."""
    sheet, chosen = header.sheet, choose_columns(header, options)
    body = sheet.body(header.row + 1, list(chosen.values()), numeric=header.kind == "signal")
    columns = dict(zip(chosen, body.columns, strict=True))
    data = _data_rows(header, columns, body)
    rows = data + header.row + 2
    _check_widths(header, body.widths[data], rows)
    _report_notes(header, columns, body, data)
    above = data[0] if len(data) else 0
    return Table(
        sheet,
        options,
        columns={field: column[data] for field, column in columns.items()},
        headings={field: header.headings[index].text or field for field, index in chosen.items()},
        units={
            field: _unit(header, header.headings[index], columns[field], body.widths[:above])
            for field, index in chosen.items()
        },
        rows=rows,
        unused=tuple(
            heading.text
            for index, heading in enumerate(header.headings)
            if heading.text and index not in chosen.values()
        ),
    )


def _valid(field: str, column: Column) -> Bools:
    valid = ~np.isnan(column.numbers)
    texts = column.texts[column.text_rows]
    if field == "type":
        known = {text for text in set(texts) if event_type(text)}
        valid[column.text_rows] = [text in known for text in texts]
    else:
        valid[column.text_rows] = [is_value(text) for text in texts]
    return valid


def _data_rows(header: Header, columns: Mapping[str, Column], body: Body) -> Ints:
    """Return every row with a value down to the last whole one, and the damaged ones next to it.

    So nothing in the middle ends the table, and notes after it may hold numbers.
    """
    valid = {
        field: _valid(field, column)
        for field, column in columns.items()
        if field not in ("record", "date", "label")
    }
    key = next(field for field in ("start", "time", "rr", "beat", "end") if field in valid)
    texts, count = columns[key].texts, np.sum(list(valid.values()), axis=0)
    started = valid[key].copy()
    for row in np.flatnonzero(~started & texts.astype(bool)):
        started[row] = _MISTYPED_NUMBER.fullmatch(texts[row]) is not None
    whole = count >= min(2, len(valid))
    if header.kind == "events" and "type" in columns:
        whole |= valid[key] & columns["type"].texts.astype(bool)
    else:
        whole &= started
    data = started | (count > 0)
    end = int(np.flatnonzero(whole).max(initial=-1)) + 1
    if not end and data.any() and header.kind != "events":
        end = int(data.argmax())
    while end < len(data) and data[end] and (started[end] or is_missing(texts[end])):
        end += 1
    found = np.flatnonzero(data[:end])
    return found[: len(found) - _summary_rows(header, found)]


def _summary_rows(header: Header, data: Ints) -> int:
    """Count the last rows that are labelled "Total", "Mean" and so on, where data has no label."""
    if len(data) < 2:
        return 0
    sheet, count = header.sheet, 0
    last_line = sheet.text[-2000:].casefold()
    if sheet.delimiter and not re.search(rf'\n"?{_SUMMARY.pattern}', last_line):
        return 0
    (first,) = sheet.body(header.row + 1, [0], numeric=False).columns
    labels = first.texts[data]
    if not labels[0] or is_value(labels[0]):
        while _SUMMARY.fullmatch(fold(labels[-1 - count])):
            count += 1
    return count


def _check_widths(header: Header, widths: Ints, rows: Ints) -> None:
    """Refuse rows whose cells may have slipped into the wrong columns."""
    sheet, expected = header.sheet, len(header.headings)
    slipped = widths != expected if sheet.is_spaced else widths > expected
    if sheet.delimiter and slipped.any():
        fix = (
            "Separate the columns with tabs or commas"
            if sheet.is_spaced
            else "Give every column a header, and quote cells that hold the delimiter, such as "
            "numbers with a decimal comma"
        )
        raise InputError(
            f"{sheet}, row {rows[slipped][0]} has {widths[slipped][0]} cells, but the header in "
            f"row {header.row + 1} has {expected}. {fix}."
        )


def _report_notes(header: Header, columns: Mapping[str, Column], body: Body, data: Ints) -> None:
    """Warn of rows amid the data that hold something else, but for comments and page headers."""
    if not len(data):
        return
    skipped = body.widths > 0
    skipped[data] = skipped[: data[0]] = skipped[data[-1] :] = False

    def cells(row: int) -> tuple[str, ...]:
        return tuple(column.texts[row] for column in columns.values())

    names = {heading.text for heading in header.headings}
    repeated = {cells(row) for row in range(data[0]) if any(cells(row))}
    notes = [
        row + header.row + 2
        for row in np.flatnonzero(skipped).tolist()
        if cells(row) not in repeated
        and not (all(cells(row)) and names.issuperset(cells(row)))
        and not any(text.startswith("# ") for text in cells(row))
    ]
    if notes:
        warn(
            f"{header.sheet}: skipped {len(notes)} row(s) without values amid the data, "
            f"the first being row {notes[0]}."
        )


def _unit(header: Header, heading: Heading, column: Column, widths: Ints) -> str:
    """Return the unit in the header, else the last in the rows between it and the data."""
    below = [
        unit
        for text, width in zip(column.texts, widths, strict=False)
        if not is_missing(text)
        and not text.startswith("#")
        and (width > 1 or len(text.split()) == 1)
        and (unit := unit_in(text))
        and fold(unit) != heading.key
    ]
    return heading.unit or (below[-1] if below else "")
