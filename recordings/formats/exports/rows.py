"""What the exports share: numbered lines, and rows that are timed by the laboratory's clock."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from apneabench.recordings.arrays import Floats
from apneabench.recordings.cases import Annotations
from apneabench.recordings.errors import InputError
from apneabench.recordings.events import CLASS_OF
from apneabench.recordings.formats.common.clock_times import (
    DAY,
    HOUR,
    NO_CLOCK,
    Stamp,
    check_seconds,
    dated_seconds,
    read_stamp,
    stated_nights,
    true_times,
)
from apneabench.recordings.formats.common.limits import MAX_ANNOTATION_FILE_BYTES, check_size
from apneabench.recordings.formats.common.marks import Mark, Style, interpret_marks, meaning_of
from apneabench.recordings.formats.common.options import ReadOptions
from apneabench.recordings.formats.common.text import decode_text
from apneabench.recordings.formats.tables.sheets import read_rows

#: Times in whole seconds and a rounded duration differ by less than this.
_ROUNDING_SECONDS = 2.0


class Line(NamedTuple):
    """A line of a file, or another numbered `unit` of it, which can say what is wrong with it."""

    path: Path
    number: int
    text: str
    unit: str = "line"

    def __str__(self) -> str:
        return f"{self.path}, {self.unit} {self.number} is {self.text.strip()[:80]!r}"

    def fault(self, cause: str) -> InputError:
        """Build the error for this line."""
        return InputError(
            f"{self.path}, {self.unit} {self.number} {cause}: {self.text.strip()[:80]!r}. "
            "Correct it, or export the file again."
        )


class Row(NamedTuple):
    """An annotation by the clock, with its `end`, its length in `seconds`, both or neither."""

    line: Line
    label: str
    start: Stamp
    end: Stamp | None = None
    seconds: float | None = None


def lines_of(path: Path) -> list[Line]:
    """Return the lines that are not blank."""
    check_size(path, MAX_ANNOTATION_FILE_BYTES)
    lines = enumerate(decode_text(path).split("\n"), 1)
    return [Line(path, number, text) for number, text in lines if text.strip(' \t,;"')]


def rows_of(path: Path) -> list[tuple[Line, list[str]]]:
    """Return the rows of a text table or a workbook that are not blank, with their cells."""
    check_size(path, MAX_ANNOTATION_FILE_BYTES)
    rows = enumerate(read_rows(path), 1)
    return [(Line(path, number, " | ".join(row)), row) for number, row in rows if any(row)]


def is_stamp(text: str) -> bool:
    """Tell a time of day, with or without a date, from a date alone and from other text."""
    found = read_stamp(text)
    return found is not None and found.day != text.strip()


def stamp(text: str, line: Line) -> Stamp:
    """Read ``22:01:40``, ``22.01.40``, ``10:01:40.5 PM`` and the like, with any date."""
    if (found := read_stamp(text)) is None:
        is_cut = re.fullmatch(r"\d\d:\d\d[.,]\d", text)
        cause = ", as if a spreadsheet had dropped the hours" if is_cut else ""
        raise line.fault(f"has {text[:30]!r} where a time of day should be{cause}")
    return found


def seconds_in(text: str, line: Line) -> float | None:
    """Read a number of seconds with a decimal point or comma; ``None`` if the cell is empty."""
    if not text.strip():
        return None
    if not re.fullmatch(r"\d{1,9}(?:[.,]\d*)?(?:e[-+]?\d\d?)?", text.strip(), re.IGNORECASE):
        raise line.fault(f"has {text[:30]!r} where a number of seconds should be")
    return float(text.replace(",", "."))


def xml_seconds(text: str | None, where: str) -> float | None:
    """Read seconds from XML, where a comma before three digits could also set off thousands."""
    text = (text or "").strip()
    try:
        return (
            float(text if re.search(r",\d{3}$", text) else text.replace(",", ".")) if text else None
        )
    except ValueError:
        raise InputError(f"{where} {text[:40]!r}. Give seconds, with a decimal point.") from None


def read_by_clock(
    rows: Sequence[Row],
    path: Path,
    options: ReadOptions,
    *,
    start: Stamp | None = None,
    style: Style = "laboratory",
) -> Annotations:
    """Turn rows into annotations, in seconds after a midnight; see `marks_by_clock`."""
    marks, timing = marks_by_clock(rows, path, options, start)
    return interpret_marks(marks, path, options, style=style, timing=timing)


def marks_by_clock(
    rows: Sequence[Row], path: Path, options: ReadOptions, start: Stamp | None = None
) -> tuple[list[Mark], Annotations]:
    """Return a mark for each row, and empty annotations that describe the marks' clock.

    Times without a date run on over midnight from the `start` that the file states. If the only
    date could have the day or the month first, the clock is undated, and the time of day places
    the rows.
    """
    stamps = [row.start for row in rows]
    has_dates = any(each.day for each in stamps)
    if has_dates:
        if bare := next((row for row in rows if not row.start.day), None):
            raise bare.line.fault("has no date, but other lines have one")
        onsets, midnight = dated_seconds(stamps, path, options, lambda i: str(rows[i].line))
    else:
        onsets, midnight = np.array(_over_midnight(stamps, start)), NO_CLOCK
        if start and start.day:
            _, midnight = dated_seconds(
                [start], path, options, lambda _: f"{path} starts on {start.day}"
            )
    ends = onsets + [_by_the_clock(row) for row in rows]
    onsets, ends, changes = true_times(onsets, ends, midnight, path, options)
    _check_seconds(rows, onsets, ends, options)
    marks = [
        Mark(onset, _length(row, round(end - onset, 6)), row.label)
        for row, onset, end in zip(rows, onsets.tolist(), ends.tolist(), strict=True)
    ]
    nights = stated_nights(stamps if has_dates or not start else [start], options)
    timing = Annotations(clock=midnight, nights=nights, clock_changes=changes)
    return marks, replace(timing, other_rows=tuple(onsets.tolist()))


def _over_midnight(stamps: Sequence[Stamp], start: Stamp | None) -> list[float]:
    """Put each time of day on the day on which it is nearest to the row above."""
    times: list[float] = []
    for each in stamps:
        near = times[-1] if times else (start or each).seconds
        at = each.seconds + DAY * round((near - each.seconds) / DAY)
        # Scoring may begin a little before the start that a file states.
        times.append(at + DAY if start and at < start.seconds - HOUR else at)
    return times


def _by_the_clock(row: Row) -> float:
    """Return the end less the start, which is negative if the clocks went back between them."""
    if row.end is None:
        return np.nan
    between = (row.end.seconds - row.start.seconds) % DAY
    on_one_day = row.end.day in (None, row.start.day) and (row.seconds or 0) < DAY / 2
    return between - DAY if between > DAY / 2 and on_one_day else between


def _check_seconds(rows: Sequence[Row], onsets: Floats, ends: Floats, options: ReadOptions) -> None:
    written = any(each.has_seconds for row in rows for each in (row.start, row.end) if each)
    kept = [
        i for i, row in enumerate(rows) if not written or meaning_of(row.label, options) in CLASS_OF
    ]
    lengths = np.array([rows[i].seconds or ends[i] - onsets[i] for i in kept])
    if kept:
        check_seconds(onsets[kept], lengths, options, str(rows[kept[0]].line), written=written)


def _length(row: Row, between: float) -> float | None:
    """Take the length from the times or from the duration, whichever is finer."""
    if row.end is None:
        return row.seconds
    if row.seconds is None:
        if between < 0:
            raise row.line.fault("ends before it starts")
        return between
    # The times may be whole minutes, and the clocks may have changed between them.
    misfit = abs(between - row.seconds)
    rounding = _ROUNDING_SECONDS if row.start.seconds % 60 or between % 60 else 60.0
    if min(misfit, abs(misfit - HOUR)) >= rounding:
        raise row.line.fault(
            f"lasts {row.seconds:g} s by its duration and {between:g} s by its times"
        )
    is_finer = (row.start.seconds % 1 or row.end.seconds % 1) and misfit < rounding
    return between if is_finer else row.seconds
