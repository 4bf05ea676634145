"""The cells of Excel workbooks, including the Excel 2003 XML that Cortex's MetaSoft exports."""

import re
import zipfile
import zlib
from datetime import date, datetime, time, timedelta
from io import BytesIO
from pathlib import Path
from typing import IO
from xml.etree.ElementTree import Element

from apneabench.recordings.errors import InputError
from apneabench.recordings.formats.common import limits
from apneabench.recordings.formats.common.text import parse_xml

_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_HEAD_BYTES = 4096
_DAMAGED_ZIP = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError)
_FILLED_CELL = re.compile(rb"""<(?:\w+:)?c\s[^>]*?\br=["']([A-Z]+)(\d+)["'][^>]*(?<!/)>""")
#: The format of a cell whose number, at 10 million or more, is too large for a date.
_FORMAT_OF_HUGE = re.compile(
    rb"""\ss=["']\d+["'](?=[^<>]*>(?:<f[^>]*>[^<]*</f>)?<v>-?(?:\d{8}|[\d.]+E\+?(?:0?[7-9]|[1-9]\d)))"""
)
#: Excel shows a time of 24 hours or more as a date soon after this one.
_DAY_ZERO = datetime(1899, 12, 31)
_NAMESPACE = "urn:schemas-microsoft-com:office:spreadsheet"
_ROOT = re.compile(rb"<(\w+:)?Workbook\s[^>]*" + _NAMESPACE.encode())
#: A workbook's numbers are floats; all else, and every cell of a text file, is text.
Cell = str | float
_Value = float | str | datetime


def is_workbook(path: Path) -> bool:
    """Tell by content, since devices also give the suffix ``.xls`` to text."""
    head = limits.read_bytes(path, _HEAD_BYTES)
    return head.startswith((_ZIP, _OLD_EXCEL)) or _is_spreadsheet_xml(head)


def read_workbook(path: Path) -> dict[str, list[list[Cell]]]:
    """Return the rows of each visible worksheet, by name."""
    if _is_spreadsheet_xml(limits.read_bytes(path, _HEAD_BYTES)):
        sheets = _read_spreadsheet_xml(path).items()
        return {name: [list(map(_cell, row)) for row in rows] for name, rows in sheets}
    import python_calamine as calamine

    data = limits.read_bytes(path)
    try:
        if data.startswith(_ZIP):
            _check_size(path, data)
            data = _without_impossible_dates(data)
        book = calamine.CalamineWorkbook.from_filelike(BytesIO(data))
        return {
            sheet.name: [
                [_cell(value) for value in row]
                for row in book.get_sheet_by_name(sheet.name).to_python(skip_empty_area=False)
            ]
            for sheet in book.sheets_metadata
            if sheet.typ == calamine.SheetTypeEnum.WorkSheet
            and sheet.visible == calamine.SheetVisibleEnum.Visible
        }
    except InputError:
        raise
    except (calamine.CalamineError, OverflowError, *_DAMAGED_ZIP) as error:
        raise InputError(
            f"{path} cannot be opened as a workbook ({error}). "
            "Save it again as xlsx or CSV, without a password."
        ) from error


def _check_size(path: Path, data: bytes) -> None:
    with zipfile.ZipFile(BytesIO(data)) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
        if unpacked > limits.MAX_UNPACKED_BYTES:
            raise InputError(
                f"{path} unpacks to {unpacked / 2**20:,.0f} MiB; the limit is "
                f"{limits.MAX_UNPACKED_BYTES / 2**20:,.0f} MiB. Save the table as CSV."
            )
        cells = 0
        for member in archive.infolist():
            with archive.open(member) as part:
                rows, columns = _extent(part)
            if (cells := cells + rows * columns) > limits.MAX_SHEET_CELLS:
                raise InputError(
                    f"{path} has a sheet of {rows:,} rows and {columns:,} columns; the limit is "
                    f"{limits.MAX_SHEET_CELLS:,} cells in a workbook. "
                    "Delete stray cells far from the table, or save it as CSV."
                )


def _without_impossible_dates(data: bytes) -> bytes:
    """Take a time's format off huge numbers, since calamine cannot read a sheet with one."""
    with zipfile.ZipFile(BytesIO(data)) as archive:
        if not any(_FORMAT_OF_HUGE.search(archive.read(name)) for name in archive.namelist()):
            return data
        with zipfile.ZipFile(copy := BytesIO(), "w") as changed:
            for name in archive.namelist():
                changed.writestr(name, _FORMAT_OF_HUGE.sub(b"", archive.read(name)))
    return copy.getvalue()


def _extent(part: IO[bytes]) -> tuple[int, int]:
    """Find the last filled row and column, all cells up to which calamine would allocate.

    The size that a sheet declares is no guide: it counts cells that only have a format.
    """
    rows, last_column, unfinished = 0, b"", b""
    while rows * _column_number(last_column) <= limits.MAX_SHEET_CELLS and (
        chunk := part.read(2**20)
    ):
        if found := _FILLED_CELL.findall(unfinished + chunk):
            letters, numbers = (set(half) for half in zip(*found, strict=True))
            rows = max(rows, *map(int, numbers))
            last_column = max(last_column, *letters, key=_column_number)
        unfinished = chunk[-200:]
    return rows, _column_number(last_column)


def _column_number(letters: bytes) -> int:
    return sum((code - ord("A") + 1) * 26**place for place, code in enumerate(letters[::-1]))


def _cell(value: float | str | time | date | timedelta) -> Cell:
    """Write times and dates as text, so that they are parsed as those of a text file are."""
    if isinstance(value, str | bool):
        return str(value).strip()
    if isinstance(value, int | float):
        return float(value)
    if isinstance(value, date) and value.year in (1899, 1900):
        value = datetime.fromisoformat(value.isoformat()) - _DAY_ZERO
    if isinstance(value, timedelta):
        minutes, seconds = divmod(abs(value.total_seconds()), 60)
        sign = "-" if value < timedelta(0) else ""
        return f"{sign}{minutes // 60:02.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return value.isoformat()


def _is_spreadsheet_xml(head: bytes) -> bool:
    """Tell such a workbook by its first bytes, in any encoding."""
    return bool(_ROOT.search(head.replace(b"\0", b"")))


def _read_spreadsheet_xml(path: Path) -> dict[str, list[list[_Value]]]:
    """Return the rows of each visible worksheet, by name."""
    return {
        _attribute(sheet, "Name") or f"Sheet{number}": _rows(sheet, path)
        for number, sheet in enumerate(parse_xml(path).iterfind("{*}Worksheet"), 1)
        if "Hidden" not in sheet.findtext("{*}WorksheetOptions/{*}Visible", "")
    }


def _attribute(element: Element, name: str) -> str:
    return element.get(f"{{{_NAMESPACE}}}{name}") or element.get(name, "")


def _rows(sheet: Element, path: Path) -> list[list[_Value]]:
    """Empty rows and cells are left out of the file, and the next one states its index."""
    rows: list[list[_Value]] = []
    widest = 1

    def count(element: Element, name: str, default: int) -> int:
        text = _attribute(element, name).strip() or str(default)
        if not re.fullmatch(r"[0-9]{1,8}", text) or int(text) < default:
            raise InputError(f"{path} has the impossible {name} {text[:20]!r}. Save it as xlsx.")
        return int(text)

    def check_size(height: int, width: int) -> None:
        if height * width > limits.MAX_SHEET_CELLS:
            raise InputError(
                f"{path} has a sheet of over {limits.MAX_SHEET_CELLS:,} cells, which is the limit. "
                "Delete stray cells far from the table, or save it as CSV."
            )

    for row in sheet.iterfind("{*}Table/{*}Row"):
        number, cells = count(row, "Index", len(rows) + 1), list[_Value]()
        for cell in row.iterfind("{*}Cell"):
            column, merged = count(cell, "Index", len(cells) + 1), count(cell, "MergeAcross", 0)
            check_size(number, widest := max(widest, column + merged))
            cells += [*[""] * (column - len(cells) - 1), _value(cell), *[""] * merged]
        repeats = count(row, "Span", 0)
        check_size(number + repeats, widest)
        rows += [*[[]] * (number - len(rows) - 1), cells, *[[]] * repeats]
    return rows


def _value(cell: Element) -> _Value:
    data = cell.find("{*}Data")
    if data is None:
        return ""
    text, kind = "".join(data.itertext()).strip(), _attribute(data, "Type")
    try:
        if kind == "DateTime":
            return datetime.fromisoformat(text)
        return float(text) if kind == "Number" else text
    except ValueError:
        return text
