"""The columns of a table that are read, with their headers and units."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from apneabench.recordings.arrays import Bools, Ints
from apneabench.recordings.errors import InputError
from apneabench.recordings.formats.common.options import ReadOptions
from apneabench.recordings.formats.common.read_log import note_channels
from apneabench.recordings.formats.tables.cells import WITH_UNIT, is_missing, is_value
from apneabench.recordings.formats.tables.choosing import choose_columns
from apneabench.recordings.formats.tables.headers import Header, find_header, no_header
from apneabench.recordings.formats.tables.headings import (
    SECONDS_PER,
    Heading,
    fold,
    is_unit,
    unit_in,
)
from apneabench.recordings.formats.tables.kinds import WORDED_FIELDS, Kind, check_fields
from apneabench.recordings.formats.tables.rows import check_widths, data_rows, report_notes
from apneabench.recordings.formats.tables.sheets import Column, Sheet, open_sheets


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
    indices
        The place in `header` of each field's column.
    """

    sheet: Sheet
    options: ReadOptions
    columns: Mapping[str, Column]
    headings: Mapping[str, str]
    units: Mapping[str, str]
    rows: Ints
    header: Header
    indices: Mapping[str, int]
    unused: tuple[str, ...] = ()

    def unit(self, field: str) -> str:
        """Return the unit that the user gave, else the file's."""
        return self.options.units.get(field, self.units[field])

    def texts(self, field: str) -> list[str]:
        """Return a column's cells as text; none if there is no such column."""
        column = self.columns.get(field)
        return [column.shown(row) for row in range(len(self.rows))] if column else []

    def cell(self, field: str, index: int) -> str:
        """Say where a cell is and what it holds, to open a message."""
        shown = self.columns[field].shown(index)[:60]
        return f"{self.sheet}, row {self.rows[index]}: {self.headings[field]} is {shown!r}"

    def refuse(self, field: str, faulty: Bools, cause: str) -> None:
        """Raise at the first faulty cell, if there is one."""
        if faulty.any():
            raise InputError(f"{self.cell(field, int(faulty.argmax()))}, {cause}")


def read_table(
    path: Path,
    kind: Kind,
    options: ReadOptions,
    made_up: Callable[[Sequence[Sheet], ReadOptions], Header | None] = lambda *_: None,
) -> Table:
    """Find the table of that kind in a file, under its own header or else one that is `made_up`."""
    check_fields(options)
    sheets = open_sheets(path)
    header = find_header(sheets, [kind], options) or made_up(sheets, options)
    if header is None:
        raise no_header(path, sheets, kind, options)
    table = _table_below(header, options)
    return _with_shared_unit(table) if kind == "events" else table


def _table_below(header: Header, options: ReadOptions) -> Table:
    """Read the rows that belong to a header."""
    sheet, chosen = header.sheet, choose_columns(header, options)
    if header.kind != "events":
        note_channels((heading.text for heading in header.headings), chosen)
    indices = list(dict.fromkeys(chosen.values()))  # Flow can be one of the two sensors.
    body = sheet.body(header.row + 1, indices, numeric=header.kind == "signal")
    if header.stop is not None:
        body = body.above(header.stop - header.row - 1)
    columns = {field: body.columns[indices.index(index)] for field, index in chosen.items()}
    data = data_rows(header, columns)
    rows = data + header.row + 2
    check_widths(header, body.widths[data], rows)
    report_notes(header, columns, body, data)
    above = body.widths[: data[0] if len(data) else 0]
    cells, units = {}, {}
    for field, index in chosen.items():
        heading = header.headings[index]
        cells[field], unit = columns[field][data], ""
        if field not in WORDED_FIELDS:
            cells[field], unit = _unit_in_cells(cells[field])
        units[field] = unit or heading.unit or _unit_below(heading, columns[field], above)
    return Table(
        sheet,
        options,
        columns=cells,
        headings={field: header.headings[index].text or field for field, index in chosen.items()},
        units=units,
        rows=rows,
        header=header,
        indices=chosen,
        unused=tuple(
            heading.text
            for index, heading in enumerate(header.headings)
            if heading.text and index not in chosen.values()
        ),
    )


def _with_shared_unit(table: Table) -> Table:
    """Let ``--unit time=`` stand for all times of events, and start and end share one unit."""
    given, stated = dict(table.options.units), dict(table.units)
    days = SECONDS_PER["days"]
    for field in ("start", "end", "duration"):
        # Beside Excel's days or a clock, a duration is seldom in the same form.
        own_form = stated.get(field) or SECONDS_PER.get(fold(given.get("time", "")), days) == days
        if "time" in given and not (field == "duration" and own_form):
            given.setdefault(field, given["time"])
    for field, other in (("start", "end"), ("end", "start")):
        if field in stated and other in stated and not stated[field] and field not in given:
            stated[field] = given.get(other, stated[other])
    return replace(table, units=stated, options=replace(table.options, units=given))


def _unit_below(heading: Heading, column: Column, widths: Ints) -> str:
    """Return the unit in the rows between the header and the data; a lone word there is a title."""
    below = [
        unit
        for text, width in zip(column.texts, widths, strict=False)
        if not is_missing(text)
        and not text.startswith("#")
        and (unit := unit_in(text))
        and fold(unit) != heading.key
        and (width > 1 or is_unit(unit))
    ]
    return next(filter(is_unit, reversed(below)), below[-1] if below else "")


def _unit_in_cells(column: Column) -> tuple[Column, str]:
    """Take off a unit that is written in the cells, as in ``800 ms``, if all have the same."""
    first = next((text for text in column.texts[column.text_rows[:10]] if is_value(text)), "")
    if not (found := WITH_UNIT.fullmatch(first)) or np.isfinite(column.numbers).any():
        return column, ""
    unit = found["unit"]
    matches = [WITH_UNIT.fullmatch(text) for text in column.texts]
    pairs = list(zip(column.texts, matches, strict=True))
    if any(is_value(text) and (not match or match["unit"] != unit) for text, match in pairs):
        return column, ""
    return Column.of([match["number"] if match else text for text, match in pairs]), unit
