"""The cells of a file: a worksheet, or text that is split at one delimiter."""

import csv
import io
import re
import unicodedata
import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from apneabench.recordings.arrays import Bools, Floats, Ints
from apneabench.recordings.display import legible
from apneabench.recordings.errors import InputError
from apneabench.recordings.formats.common.clock_times import read_stamp
from apneabench.recordings.formats.common.text import decode_text
from apneabench.recordings.formats.tables.workbooks import Cell, is_workbook, read_workbook
from apneabench.recordings.formats.tables.writing import unguard
from apneabench.recordings.recording import POSITIONS

WITH_UNIT = re.compile(
    r"(?P<number>[-+]?\d[\d.,]*)\s?(?P<unit>m?s|m?sec|min|m?l/(min|s)|cmH2O|mV)", re.IGNORECASE
)
_VALUE = re.compile(
    r"[-+\u2212]?[.,]?\d[-+\d.,:\uff0e/'\u2019\sTZe%]*([ap]\.?m\.?|utc)?|\d+ days?,? [\d:.]+"
    rf"|{'|'.join(POSITIONS)}|{WITH_UNIT.pattern}",
    re.IGNORECASE,
)
_MISSING = re.compile(
    r"[-\u2013\u2014.:? ]*|n\.?/?a\.?|[-+]?nan|nat|null|none|#[A-Z/0]+[!?]?", re.I
)
#: The header is looked for in this many rows.
HEAD_ROWS = 1000
DELIMITERS = ("\t", ";", ",", "|")
#: Columns may also be set apart by wide spaces, or by any. A unit stays with its name.
_SPACED_CELL = {
    "  ": re.compile(r'"[^"]*"|\S+(?: \S+)*'),
    " ": re.compile(r'"[^"]*"|\S+(?: [(\[][^)\]]*[)\]])?'),
}
_WIDE_NUMBER = re.compile(r"[-+.,:\d\s\uff0b-\uff1a]+")
_CHUNK_ROWS = 50_000


def is_value(cell: Cell) -> bool:
    """Tell whether a cell looks like a number, a time or a body position."""
    if not isinstance(cell, str):
        return True
    return bool(_VALUE.fullmatch(cell.strip()) or (":" in cell and read_stamp(cell)))


def is_missing(text: str) -> bool:
    """Tell whether text stands for no value, as ``NA``, ``-`` and ``#N/A`` do."""
    return _MISSING.fullmatch(text) is not None


def listed(texts: Sequence[str]) -> str:
    """Join the first few cells for a message."""
    shown = [" ".join(text.split())[:40] for text in texts if text]
    joined = ", ".join(legible(text) for text in shown[:20])
    return joined + (", ..." if len(shown) > 20 else "")


@dataclass(frozen=True)
class Column:
    """Cells that are already numbers (NaN elsewhere) and those that are text (empty elsewhere)."""

    numbers: Floats
    texts: NDArray[np.object_]

    @classmethod
    def of(cls, cells: Sequence[Cell]) -> "Column":
        """Sort cells into numbers and text."""
        numbers = [np.nan if isinstance(cell, str) else cell for cell in cells]
        texts = [_tidy(cell) if isinstance(cell, str) else "" for cell in cells]
        return cls(np.array(numbers, dtype=np.float64), np.array(texts, dtype=object))

    def __getitem__(self, rows: Bools | Ints | slice) -> "Column":
        return Column(self.numbers[rows], self.texts[rows])

    @cached_property
    def text_rows(self) -> Ints:
        """The indices of the cells that hold text."""
        return np.flatnonzero(self.texts.astype(bool))

    def shown(self, row: int) -> str:
        """Return a cell as text."""
        number = self.numbers[row]
        return str(self.texts[row]) if np.isnan(number) else f"{number:.15g}"

    def number(self, row: int) -> float:
        """Return a cell as a number, with either decimal mark, or NaN."""
        with suppress(ValueError):
            return float(self.shown(row).replace(",", "."))
        return np.nan


@dataclass(frozen=True)
class Body:
    """Some columns of the rows below a header; `widths` counts up to a row's last filled cell."""

    columns: list[Column]
    widths: Ints

    def above(self, row: int) -> "Body":
        """Return the rows above this one."""
        return Body([column[:row] for column in self.columns], self.widths[:row])


@dataclass(frozen=True)
class Sheet:
    """A worksheet's `name` and `cells`, or a `text` and its `delimiter`."""

    path: Path
    name: str = ""
    cells: Sequence[Sequence[Cell]] = ()
    text: str = ""
    delimiter: str = ""

    def __str__(self) -> str:
        return f"{self.path}, sheet {self.name!r}" if self.name else str(self.path)

    @property
    def is_spaced(self) -> bool:
        """Whether spaces separate the cells, so that an empty one cannot be seen."""
        return self.delimiter in _SPACED_CELL

    @cached_property
    def head(self) -> list[Sequence[Cell]]:
        """The first rows; fewer if this delimiter makes nonsense of them."""
        rows: list[Sequence[Cell]] = []
        with suppress(InputError):
            rows.extend(islice(self.rows(), HEAD_ROWS))
        return rows

    def rows(self) -> Iterator[Sequence[Cell]]:
        """Yield every row."""
        if not self.delimiter:
            yield from self.cells
            return
        lines = (line[0] for line in re.finditer(r".*\n|.+", self.text))
        if self.is_spaced:
            for line in lines:
                cells = _SPACED_CELL[self.delimiter].findall(line.removeprefix("# "))
                yield [cell.strip('"') for cell in cells]
            return
        reader = csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True)
        done = 0
        try:
            for row in reader:
                if reader.line_num > done + 1 and self._swallows_rows(row):
                    raise csv.Error
                done = reader.line_num
                yield row
        except csv.Error:
            raise InputError(
                f"{self}, line {done + 1}: a quotation mark is not closed, or a cell is far too "
                "long. Correct that line."
            ) from None

    def body(self, first: int, indices: Sequence[int], *, numeric: bool) -> Body:
        """Read some columns, from row `first` on; quickly if they are long and `numeric`."""
        if numeric and self.delimiter and first < len(self.head) == HEAD_ROWS:
            rest = self._numeric_rest(indices)
            if rest is not None:
                return _joined([_body(self.head[first:], indices), *rest])
        rows = islice(self.rows(), first, None)
        chunks = iter(lambda: list(islice(rows, _CHUNK_ROWS)), [])
        return _joined([_body([], indices), *(_body(chunk, indices) for chunk in chunks)])

    def _swallows_rows(self, row: Sequence[str]) -> bool:
        """Tell a quoted cell that holds rows of data from one that holds lines of prose."""
        mark = re.escape(self.delimiter)
        data = re.compile(rf"\n.*({mark}[-+]?\d|\d{mark})")
        return any(data.search(cell) or re.search(r"\n[\d.,]+\n", cell) for cell in row)

    def _numeric_rest(self, indices: Sequence[int]) -> list[Body] | None:
        """Parse the rows after the head with pandas, or return None if that is not safe."""
        import pandas as pd

        *head, rest = self.text.split("\n", HEAD_ROWS)
        decimal = _decimal_mark(head[-100:], self.delimiter)
        if decimal is None or any(line.count('"') % 2 for line in head):
            return None
        if self.is_spaced and head[-1].split() != self.head[-1]:
            return None
        width = max(map(len, self.head)) + 1
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("error", pd.errors.ParserWarning)
                chunks = pd.read_csv(
                    io.BytesIO(rest.encode()),
                    sep=r"\s+" if self.is_spaced else self.delimiter,
                    keep_default_na=not self.is_spaced,  # There, a NaN counts towards the width.
                    na_values=[""],
                    decimal=decimal,
                    names=range(width),
                    index_col=False,
                    skip_blank_lines=False,
                    skipinitialspace=True,
                    low_memory=False,
                    chunksize=_CHUNK_ROWS,
                )
                with chunks:
                    parts = [
                        Body(
                            [_from_pandas(chunk[index].to_numpy()) for index in indices],
                            (chunk.notna().to_numpy() * np.arange(1, width + 1)).max(1, initial=0),
                        )
                        for chunk in chunks
                    ]
        except (pd.errors.ParserError, pd.errors.ParserWarning, pd.errors.EmptyDataError):
            return None
        lines = rest.count("\n") + (not rest.endswith("\n"))
        return parts if sum(len(part.widths) for part in parts) == lines else None


def open_sheets(path: Path, *, first_bytes: int = -1) -> list[Sheet]:
    """Return a workbook's sheets, or each way in which a text might be split into cells."""
    if is_workbook(path):
        return [Sheet(path, name, cells) for name, cells in read_workbook(path).items()]
    text = decode_text(path, first_bytes=first_bytes)
    return [Sheet(path, text=text, delimiter=mark) for mark in (*DELIMITERS, *_SPACED_CELL)]


def read_rows(path: Path) -> list[list[str]]:
    """Read all rows of a text table or of a workbook's first sheet, as trimmed text.

    The delimiter is the one that splits the most rows. Empty rows are kept, so row ``i`` of the
    result is row ``i + 1`` of the file.
    """
    sheets = [sheet for sheet in open_sheets(path) if not sheet.is_spaced]
    if sheets and sheets[0].delimiter:
        sheets.sort(key=lambda sheet: -sum(len(row) > 1 for row in sheet.head))
    return [
        [_tidy(cell) if isinstance(cell, str) else f"{cell:.15g}" for cell in row]
        for sheet in sheets[:1]
        for row in sheet.rows()
    ]


def _tidy(text: str) -> str:
    """Trim a cell, and give one form to accents and to the digits of East Asian keyboards."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text)
        if _WIDE_NUMBER.fullmatch(text):
            text = unicodedata.normalize("NFKC", text)
    return unguard(text.strip())


def _decimal_mark(lines: Sequence[str], delimiter: str) -> str | None:
    """Return the mark if these lines leave no doubt of it."""
    if delimiter == ",":
        return "."
    text = "\n".join(lines)
    marks = [mark for mark in ".," if re.search(rf"(?<![\d:.])\d+\{mark}\d+(?![\d.])", text)]
    if len(marks) > 1 or (marks and not re.search(r"\b0[.,]\d|[.,](\d\d?|\d{4,})\b", text)):
        return None
    return marks[0] if marks else "."


def _from_pandas(values: NDArray[np.generic]) -> Column:
    if values.dtype.kind in "fiu":
        return Column(values.astype(np.float64), np.full(len(values), "", dtype=object))
    return Column.of([cell if isinstance(cell, float) else str(cell) for cell in values.tolist()])


def _body(rows: Sequence[Sequence[Cell]], indices: Sequence[int]) -> Body:
    columns = [Column.of([row[i] if i < len(row) else "" for row in rows]) for i in indices]
    return Body(columns, np.array([_width(row) for row in rows], dtype=np.int64))


def _width(row: Sequence[Cell]) -> int:
    width = len(row)
    while width and not str(row[width - 1]).strip():
        width -= 1
    return width


def _joined(parts: Sequence[Body]) -> Body:
    columns = [
        Column(
            np.concatenate([piece.numbers for piece in pieces]),
            np.concatenate([piece.texts for piece in pieces]),
        )
        for pieces in zip(*(part.columns for part in parts), strict=True)
    ]
    return Body(columns, np.concatenate([part.widths for part in parts]))
