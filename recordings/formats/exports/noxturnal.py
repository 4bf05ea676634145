"""The event grid of Nox Medical's Noxturnal, as CSV or Excel, in the laboratory's language.

Under the header is a row of units, ``[]`` and ``[s]``. The user chooses the columns, and stages,
arousals and events share one.
"""

import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from apneabench.recordings.cases import Annotations
from apneabench.recordings.errors import InputError
from apneabench.recordings.formats.common.clock_times import DAY
from apneabench.recordings.formats.common.format import WORKBOOK_SUFFIXES, Probe, quietly
from apneabench.recordings.formats.common.labels import compact, event_type
from apneabench.recordings.formats.common.options import NO_OPTIONS, ReadOptions
from apneabench.recordings.formats.exports.rows import (
    Line,
    Row,
    is_stamp,
    read_by_clock,
    rows_of,
    seconds_in,
    stamp,
)
from apneabench.recordings.formats.tables.columns import warn_of_unused_columns

Rows = Sequence[tuple[Line, list[str]]]

_TIME = "(?:time|zeit(?:punkt)?|tijd|heure|hora|tiempo|tempo|ora(?:rio)?)?(?:de|di|do)?"
_HEADINGS = {
    "start": rf"{_TIME}(?:start|anfangs?|beginn?|debut|inicio|inicial|inizio|iniziale){_TIME}",
    "end": rf"{_TIME}(?:ende?|einde?|stop|fin|finale?|finalizacion|fim|fine|termino){_TIME}",
    "label": "event|evenement|ereignis|evento|gebeurtenis|suceso",
    "duration": "duration|duree|dauer|duracion|durata|duracao|duur|tijdsduur",
}
_UNIT = re.compile(r"\[[^\]]{0,12}\]")
#: What a text must hold to be worth parsing: a row of units, or a label such as "A. Mixed".
_SIGN = re.compile(r'\[\]"?\s*[,;\t|]\s*"?\[|[,;\t"][AH]\. \w')


class _Columns(NamedTuple):
    start: int
    end: int | None
    duration: int | None
    label: int


def is_noxturnal(probe: Probe) -> bool:
    """Tell the grid by its units or its labels, unless the user has named an event's columns."""
    if probe.options.columns.keys() & {"start", "end", "duration", "type"}:
        return False
    if probe.path.suffix.lower() in WORKBOOK_SUFFIXES or _SIGN.search(probe.head or ""):
        with quietly():
            return _layout(rows_of(probe.path)) is not None
    return False


def read_noxturnal(path: Path, options: ReadOptions = NO_OPTIONS) -> Annotations:
    """Read events, arousals and stages."""
    layout = _layout(rows_of(path))
    assert layout is not None
    header, columns, body = layout
    warn_of_unused_columns(path, header, [cells for _, cells in body], columns)
    return read_by_clock(
        [_row(line, cells, header, columns) for line, cells in body], path, options
    )


def _layout(rows: Rows) -> tuple[list[str], _Columns, Rows] | None:
    """Return the header, its columns and the rows of data, if this is such a grid."""
    head = [row for _, row in rows[:20]]
    units = next(
        (r for r in head if "[]" in r and sum(bool(_UNIT.fullmatch(u)) for u in r) > 1), []
    )
    stamped = (i for i, row in enumerate(head) if any(map(is_stamp, row)))
    first = head.index(units) + 1 if units else next(stamped, 0)
    if first < 1 + bool(units):
        return None
    header, body = rows[first - 1 - bool(units)][1], rows[first:]
    named = {
        field: index
        for field, names in _HEADINGS.items()
        for index, heading in reversed(list(enumerate(header)))
        if re.fullmatch(names, compact(heading))
    }
    if units:
        named = (_by_content(units, body) if body else {}) | named
        in_other_unit = "duration" in named and "[s]" not in units[named["duration"] :][:1]
        if in_other_unit or named.get("start") == named.get("end"):
            return None
    elif len(named) < max(len(_HEADINGS), sum(map(bool, header))) or not any(
        re.match(r"[AH]\. ", cell) for _, row in body for cell in row
    ):
        return None
    if not {"start", "label"} <= named.keys():
        return None
    columns = _Columns(named["start"], named.get("end"), named.get("duration"), named["label"])
    return header, columns, [(line, row) for line, row in body if row not in (header, units)]


def _by_content(units: list[str], body: Rows) -> dict[str, int]:
    """Find the columns under headings of any language, where the cells leave no doubt."""
    line, cells = body[0]
    found = {}
    if len(times := [i for i, cell in enumerate(cells) if is_stamp(cell)]) == 2:
        with suppress(InputError):
            pairs = [[stamp(row[i], line) for i in times] for _, row in body if len(row) > times[1]]
            later = sum((b.seconds - a.seconds) % DAY < DAY / 2 for a, b in pairs)
            found["start"], found["end"] = times if 2 * later > len(pairs) else times[::-1]
    if units.count("[s]") == 1 and len(times) == 1:
        found["duration"] = units.index("[s]")
    events = {i for _, row in body for i, cell in enumerate(row) if event_type(cell)}
    words = {i for i, cell in enumerate(cells) if re.search(r"[^\W\d]", cell)} - {*times}
    if len(events or words) == 1:
        (found["label"],) = events or words
    return found


def _row(line: Line, cells: list[str], header: list[str], columns: _Columns) -> Row:
    width = max(i for i, heading in enumerate(header) if heading) + 1
    if any(cells[width:]):
        raise line.fault("has more cells than the header, as a decimal comma would give")
    cells = [*cells, *[""] * width]
    if not cells[columns.label]:
        raise line.fault("names no event")
    seconds = None if columns.duration is None else seconds_in(cells[columns.duration], line)
    end = None if columns.end is None or not cells[columns.end] else stamp(cells[columns.end], line)
    return Row(line, cells[columns.label], stamp(cells[columns.start], line), end, seconds)
