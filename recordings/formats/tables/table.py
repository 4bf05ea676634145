"""The rows of data below a header, and the numbers in their cells.

Rows of data are told from unit rows, empty rows, notes and totals. Numbers may have a decimal point
or a decimal comma, and grouped thousands.
"""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from apneabench.recordings.arrays import Bools, Floats, Ints
from apneabench.recordings.errors import InputError, unknown_name, warn
from apneabench.recordings.events import CLASS_OF
from apneabench.recordings.formats.common.labels import denies_event, event_type
from apneabench.recordings.formats.common.options import ReadOptions
from apneabench.recordings.formats.common.read_log import note_channels
from apneabench.recordings.formats.tables.columns import (
    SECONDS_PER,
    WORDED_FIELDS,
    Heading,
    Kind,
    check_fields,
    fold,
    is_unit,
    unit_in,
    warn_of_unused_columns,
)
from apneabench.recordings.formats.tables.headers import (
    Header,
    choose_columns,
    find_header,
    no_header,
    unknown_layout,
)
from apneabench.recordings.formats.tables.sheets import (
    WITH_UNIT,
    Body,
    Column,
    Sheet,
    is_missing,
    is_value,
    open_sheets,
)
from apneabench.recordings.formats.tables.workbooks import Cell

_SUMMARY = re.compile(r"(grand ?)?(totals?|sum|summe|mean|average|avg|median|sd|count|max|min)")
_MISTYPED_NUMBER = re.compile(r"[-+]?\d\S*")
_RULE = re.compile(r"-{3,}")
#: A summary has no more rows of events than this.
_MOST_ROWS = 12
_MARKS = {"point": ".", "comma": ",", ".": ".", ",": ","}
_SPACES = r"\s'\u2019"
_FORMS = {
    mark: re.compile(
        rf"[-+\u2212]?((\d+|[1-9]\d{{0,2}}([{group}{_SPACES}]\d{{3}})+)(\{mark}\d*)?|\{mark}\d+)"
        r"([eE][-+]?\d+)?\s?%?"
    )
    for mark, group in (".,", ",.")
}
_TO_PYTHON = {
    mark: str.maketrans(f"{mark}\u2212", ".-", f"{group}% '\u2019\u00a0\u2009\u202f\t")
    for mark, group in (".,", ",.")
}
_NOT_PLAIN = re.compile(r"[^-0-9.]")
#: ``1.234`` and ``1,234`` are a little over one, or over a thousand.
_EITHER_WAY = re.compile(r"[-+\u2212]?[1-9]\d{0,2}[.,]\d{3}")
#: With more than this share of unreadable cells a column is misunderstood, not damaged.
_MOST_DAMAGED = 0.2
#: A larger number is no measurement, and sums of it would overflow.
_LARGEST = 1e30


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

    def warn_of_unused(self, *, has_dates: bool) -> None:
        """Name the unused columns of dates, times and people. Dates beside seconds are unused."""
        used = {index for field, index in self.indices.items() if has_dates or field != "date"}
        fields = {"time": "time"} | ({"date": "date"} if "date" not in self.columns else {})
        fields |= (
            {"person": "record"}
            if self.header.kind == "events" and "record" not in self.columns
            else {}
        )
        texts = [heading.text for heading in self.header.headings]
        if {"record", "person", "start", "end", "label"} <= {*texts}:  # As `windows` writes them.
            used.add(texts.index("person"))
        if self.header.kind == "breaths":  # An exercise test times its phases and other tables too.
            own = self.header.block(self.indices["time"])
            used |= {
                index
                for index, text in enumerate(texts)
                if self.header.block(index) != own or fold(text).startswith(("phase", "stage"))
            }
        rows = self.sheet.head[self.header.row + 1 :]
        warn_of_unused_columns(self.sheet, texts, rows, used, fields)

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
    data = _data_rows(header, columns)
    rows = data + header.row + 2
    _check_widths(header, body.widths[data], rows)
    _report_notes(header, columns, body, data)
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
    """Let ``--unit time=`` stand for all times of events, and start, end and alarm share one."""
    given, stated = dict(table.options.units), dict(table.units)
    days = SECONDS_PER["days"]
    for field in ("start", "end", "duration", "alarm"):
        # Beside Excel's days or a clock, a duration is seldom in the same form.
        own_form = stated.get(field) or SECONDS_PER.get(fold(given.get("time", "")), days) == days
        if "time" in given and not (field == "duration" and own_form):
            given.setdefault(field, given["time"])
    for field, other in (("start", "end"), ("end", "start"), ("alarm", "start"), ("alarm", "end")):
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


def _data_rows(header: Header, columns: Mapping[str, Column]) -> Ints:
    """Return every row with a value down to the last whole one, and the damaged ones next to it.

    So nothing in the middle ends the table, and notes after it may hold numbers.
    """
    valid = {
        field: _valid(field, column)
        for field, column in columns.items()
        if field not in ("record", "date", "label", "subtype", "alarm")
    }
    key = next(field for field in ("start", "time", "rr", "beat", "end") if field in valid)
    texts, count = columns[key].texts, np.sum(list(valid.values()), axis=0)
    started = valid[key].copy()
    worded = np.flatnonzero(~started & texts.astype(bool))
    started[worded] = [_MISTYPED_NUMBER.fullmatch(text) is not None for text in texts[worded]]
    whole = count >= min(2, len(valid))
    if header.kind == "events" and "type" in columns:
        whole |= valid[key] & columns["type"].texts.astype(bool)
    else:
        whole &= started
    data = started | (count > 0)
    if key == "rr":  # With no second column to show a row of data, none may be passed over.
        data[worded] |= np.array([_stands_for_value(text) for text in texts[worded]], dtype=bool)
    end = int(np.flatnonzero(whole).max(initial=-1)) + 1
    if not end and data.any() and header.kind != "events":
        end = int(data.argmax())
    while end < len(data) and data[end]:
        is_event = "type" in valid and valid["type"][end] and not _SUMMARY.match(fold(texts[end]))
        if not (started[end] or is_missing(texts[end]) or is_event):
            break
        end += 1
    found = np.flatnonzero(data[:end])
    found = found[: len(found) - _summary_rows(header, found, valid.get("type"))]
    if header.kind == "events" and "type" in columns:
        return _without_tallies(columns, found, valid["type"])
    return found


def _valid(field: str, column: Column) -> Bools:
    valid = ~np.isnan(column.numbers)
    test = event_type if field == "type" else is_value
    valid[column.text_rows] = [bool(test(text)) for text in column.texts[column.text_rows]]
    return valid


def _stands_for_value(text: str) -> bool:
    if is_missing(text):
        return not _RULE.fullmatch(text)
    return not text.startswith("#") and re.search(r"(?i)\d|^[-+]?inf", text) is not None


def _summary_rows(header: Header, data: Ints, is_event: Bools | None) -> int:
    """Count the last rows that are labelled "Total", "Mean" and so on in the first column."""
    sheet, count = header.sheet, 0
    ending = sheet.text[-2000:].casefold()
    if len(data) < 2 or (sheet.delimiter and not re.search(rf'\n"?{_SUMMARY.pattern}', ending)):
        return 0
    (first,) = sheet.body(header.row + 1, [0], numeric=False).columns
    labels = first.texts[data]
    if is_event is not None:
        labels[is_event[data]] = ""
    elif labels[0] and not is_value(labels[0]):  # A column of phases may well end in "Max".
        return int(header.kind == "events" and fold(labels[-1]) in ("total", "totals", "sum"))
    while count < len(labels) - 1 and _SUMMARY.fullmatch(fold(labels[-1 - count])):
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
    """Account for the rows that are not read, but for units, comments, totals and page headers.

    Notes before and after the data are usual, and are reported only in a table of events.
    """
    skipped = body.widths > 0
    skipped[data] = False
    names = {heading.text for heading in header.headings}

    def cells(row: int) -> tuple[str, ...]:
        return tuple(column.texts[row] for column in columns.values())

    def is_known(row: int) -> bool:
        texts = list(filter(None, cells(row)))
        return bool(texts) and (
            (all(cells(row)) and names.issuperset(texts))
            or any(text.startswith("#") or _SUMMARY.fullmatch(fold(text)) for text in texts)
            or denies_event(texts[0])
            or all(is_unit(unit_in(text) or "s") for text in texts)
        )

    first, last = (data[0], data[-1]) if len(data) else (0, 0)
    repeated = {cells(row) for row in range(first) if any(cells(row))}
    notes = [
        row + header.row + 2
        for row in np.flatnonzero(skipped).tolist()
        if (header.kind == "events" or (first < row < last and cells(row) not in repeated))
        and not is_known(row)
    ]
    if header.kind == "events":
        above = header.sheet.head[: max(0, header.row)]
        notes[:0] = [number for number, row in enumerate(above, 1) if _is_event_row(row)]
    # A header that holds a time is a row of some other layout.
    if not len(data) and (notes or re.search(r"\d:\d\d", str(header.sheet.head[header.row]))):
        raise unknown_layout(header.sheet.path, "None of its rows was understood.")
    if notes:
        warn(
            f"{header.sheet}: skipped {len(notes)} row(s) that look like notes or a summary. The "
            f"first is row {notes[0]}. If they are data, write them like the other rows, in order."
        )


def _is_event_row(row: Sequence[Cell]) -> bool:
    return sum(map(is_value, row)) > 1 and any(event_type(str(cell)) for cell in row)


def _without_tallies(columns: Mapping[str, Column], data: Ints, is_event: Bools) -> Ints:
    """Leave out the last rows of events if they count those above, as ``Apnea,12`` does."""
    events = data[is_event[data]]
    for size in range(min(_MOST_ROWS, len(events) - 1), 0, -1):
        body, tail = events[:-size], events[-size:]
        set_off = not np.isin(np.arange(body[-1], tail[0]), data).all()
        if _sums_up(columns, body, tail, set_off=set_off):
            return data[~np.isin(data, tail)]
    return data


def _sums_up(columns: Mapping[str, Column], body: Ints, tail: Ints, *, set_off: bool) -> bool:
    """Each label comes once and goes back in time, and there are two more signs of three.

    The rows are set off, they alone have no length, or their numbers are counts.
    """
    first, *others = (columns[field] for field in ("start", "end", "duration") if field in columns)
    labels, numbers = columns["type"].texts, np.array([first.number(row) for row in tail])
    if len(set(labels[tail])) < len(tail) or np.isnan(numbers).any():
        return False
    if (numbers >= first.number(body[-1])).any():
        return False
    if "record" in columns and all(map(columns["record"].shown, tail)):
        return False

    def has_length(row: int) -> bool:
        return any(column.shown(row) for column in others)

    if not any(map(has_length, tail)) and all(map(has_length, body)):
        return set_off or bool(((numbers % 1 == 0) & (numbers >= 0) & (numbers <= len(body))).all())
    if not set_off:
        return False
    types = [event_type(label) or "" for label in labels[body]]
    classes = [CLASS_OF.get(kind) for kind in types]
    return all(
        number in (types.count(kind), classes.count(kind), np.sum(labels[body] == label))
        for number, label in zip(numbers, labels[tail], strict=True)
        for kind in [event_type(label) or ""]
    )


def read_numbers(table: Table, field: str, *, lenient: bool = False) -> Floats:
    """Read a column of numbers; missing ones are NaN.

    Other text is refused, or if `lenient` becomes NaN with a warning.
    """
    column = table.columns[field]
    values, texts = column.numbers.copy(), column.texts[column.text_rows]
    values[column.text_rows], mark = _parsed(table, field, texts.tolist())
    values[np.abs(values) > _LARGEST] = np.inf
    report_unread(table, field, values, f"a number with {mark!r} as its decimal mark", lenient)
    return np.where(np.isfinite(values), values, np.nan)


def _parsed(table: Table, field: str, texts: list[str]) -> tuple[list[float], str]:
    """Return the numbers, with NaN for other text, and the decimal mark."""
    distinct = set(texts)
    mark = _decimal_mark(table, field, distinct)
    if mark == "." and not _NOT_PLAIN.search("".join(distinct)):
        with suppress(ValueError):
            return list(map(float, texts)), mark
    parsed = {
        text: float(text.translate(_TO_PYTHON[mark]))
        for text in distinct
        if _FORMS[mark].fullmatch(text)
    }
    return [parsed.get(text, np.nan) for text in texts], mark


def report_unread(table: Table, field: str, values: Floats, expected: str, lenient: bool) -> None:
    """Refuse, or warn of, the cells that gave no finite value although they hold something."""
    texts = table.columns[field].texts
    unread: Bools = np.isinf(values)
    for row in np.flatnonzero(np.isnan(values) & texts.astype(bool)):
        unread[row] = not is_missing(texts[row])
    count = int(unread.sum())
    if not lenient or count > max(1, _MOST_DAMAGED * len(values)):
        table.refuse(field, unread, f"which is not {expected}. Correct it.")
    if count:
        warn(
            f"{table.cell(field, int(unread.argmax()))}, which is not {expected}. "
            f"{count} such cell(s) count as empty."
        )


def _shown_marks(texts: Iterable[str]) -> set[str]:
    """Return the decimal marks of the numbers that can be read in one way only."""
    marks: set[str] = set()
    for text in texts:
        if ("," in text and "," not in marks) or ("." in text and "." not in marks):
            fitting = [mark for mark, form in _FORMS.items() if form.fullmatch(text)]
            marks.update(fitting if len(fitting) == 1 else ())
    return marks


def _decimal_mark(table: Table, field: str, texts: set[str]) -> str:
    """Take the mark from the user, else from the column, else from the rest of the table."""
    if given := table.options.units.get("decimal"):
        if given not in _MARKS:
            raise unknown_name("decimal mark", given, ("point", "comma"))
        return _MARKS[given]
    column, shown = table.columns[field], _shown_marks(texts)
    if len(shown) == 2:
        row = next(i for i, text in enumerate(column.texts) if _shown_marks([text]) == {","})
        other = next(text for text in column.texts if _shown_marks([text]) == {"."})
        raise InputError(
            f"{table.cell(field, row)}, but the column also holds {other!r}. "
            "Use one decimal mark throughout."
        )
    doubtful = set() if shown else {text for text in texts if _EITHER_WAY.fullmatch(text)}
    if not doubtful:
        return shown.pop() if shown else "."
    used = {text[-4] for text in doubtful}
    if used == {"."} and table.sheet.delimiter == ",":
        return "."
    shown = _shown_marks(text for other in table.columns.values() for text in set(other.texts))
    if len(shown) == 1:
        return shown.pop()
    # Three decimals in every cell are a fixed format; grouping would leave small numbers bare.
    usual = "," if table.sheet.delimiter == ";" else "."
    if used == {usual} and not any(text.isdigit() and int(text) for text in texts):
        return usual
    row = next(i for i, text in enumerate(column.texts) if text in doubtful)
    raise InputError(
        f"{table.cell(field, row)}, in which {column.texts[row][-4]!r} could mark decimals or "
        "thousands. Pass --unit decimal=point or --unit decimal=comma."
    )
