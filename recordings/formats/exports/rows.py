"""What the text exports share: numbered lines, and times by the laboratory's clock."""

import re
from collections.abc import Iterable, Sequence
from datetime import date, datetime, time
from pathlib import Path
from typing import NamedTuple

from apneabench.recordings.errors import InputError
from apneabench.recordings.formats.common.clocks import DAY, NO_CLOCK
from apneabench.recordings.formats.common.limits import MAX_ANNOTATION_FILE_BYTES, check_size
from apneabench.recordings.formats.common.marks import Mark
from apneabench.recordings.formats.common.options import ReadOptions
from apneabench.recordings.formats.common.text import decode_text
from apneabench.recordings.formats.tables.sheets import read_rows
from apneabench.recordings.formats.tables.times import (
    DATE,
    date_orders,
    hour_of_day,
    nights_on,
    read_date,
)

_HALF = r"[ap]\.?\s?m\.?"
#: A time of day, after any date.
STAMP = (
    rf"(?:({DATE})\.?(?:T|,?\s+))?"
    rf"(\d\d?)[:.]([0-5]\d)[:.]([0-5]\d)(?:[.,:](\d{{1,9}}))?(?:\s?({_HALF}))?"
)
_STAMP = re.compile(STAMP, re.IGNORECASE)
#: Scoring may begin this long before the start that a file states.
_EARLY_SECONDS = 3600.0
#: Day and month are swapped in a reading that spreads a study over this many days.
_SWAPPED_DAYS = 27
#: Times in whole seconds and a rounded duration differ by less than this.
_ROUNDING_SECONDS = 2.0


class Line(NamedTuple):
    """A line of a file, which can say what is wrong with it."""

    path: Path
    number: int
    text: str

    def fault(self, cause: str) -> InputError:
        """Build the error for this line."""
        return InputError(
            f"{self.path}, line {self.number} {cause}: {self.text.strip()[:80]!r}. Correct it, or "
            "export the file again."
        )


class Stamp(NamedTuple):
    """A date as it is written, if any, and the seconds after its midnight."""

    day: str | None
    seconds: float
    line: Line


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


def marks_by_clock(
    rows: Sequence[tuple[Stamp, float | None, str]],
    options: ReadOptions,
    start: Stamp | None = None,
) -> tuple[list[Mark], datetime]:
    """Turn each time, duration and label into a mark; see `on_one_clock`."""
    onsets, clock = on_one_clock([row[0] for row in rows], options, start)
    return [Mark(onset, *row[1:]) for onset, row in zip(onsets, rows, strict=True)], clock


def stated_nights(stamps: Iterable[Stamp], options: ReadOptions) -> frozenset[date]:
    """Return the nights that the dates can stand for."""
    halves = {(each.day, each.seconds // (DAY / 2) * DAY / 2) for each in stamps if each.day}
    return frozenset().union(*(nights_on(day, [at], options) for day, at in halves))


def is_stamp(text: str) -> bool:
    """Tell a time of day, with or without a date."""
    return bool(_STAMP.fullmatch(text.strip()))


def stamp(text: str, line: Line) -> Stamp:
    """Read ``22:01:40``, ``22.01.40``, ``10:01:40.5 PM`` and the like, after any date."""
    found = _STAMP.fullmatch(text.strip())
    if found is None or int(found[2]) > (12 if found[6] else 23):
        raise line.fault("has no time of day with seconds where one is due")
    day, hour, minute, second, fraction, half = found.groups()
    whole = 3600 * hour_of_day(int(hour), half and half[0]) + 60 * int(minute) + int(second)
    return Stamp(day, whole + float(f"0.{fraction or 0}"), line)


def seconds_in(text: str, line: Line) -> float | None:
    """Read a number of seconds with a decimal point or comma; ``None`` if the cell is empty."""
    if not text.strip():
        return None
    if not re.fullmatch(r"\d{1,9}(?:[.,]\d*)?(?:e[-+]?\d\d?)?", text.strip(), re.IGNORECASE):
        raise line.fault("has no number of seconds where one is due")
    return float(text.replace(",", "."))


def length_of(start: Stamp, end: Stamp, stated: float | None) -> float:
    """Return the seconds between two times, across midnight, as the finer of two sources has it."""
    between = round((end.seconds - start.seconds) % DAY, 6)
    if stated is None:
        if between > DAY / 2 and end.day in (None, start.day):
            raise start.line.fault("ends before it starts")
        return between
    # A long row, such as a body position, may span a change of the clocks.
    if abs((between - stated + 1800) % 3600 - 1800) >= _ROUNDING_SECONDS or (
        stated < 600 and abs(between - stated) > 1800
    ):
        raise start.line.fault(f"lasts {stated:g} s by its duration and {between:g} s by its times")
    return between if start.seconds % 1 or end.seconds % 1 else stated


def on_one_clock(
    stamps: Sequence[Stamp], options: ReadOptions, start: Stamp | None = None
) -> tuple[list[float], datetime]:
    """Return seconds after a midnight, and that midnight.

    Times without a date run on over midnight from the stated `start`. If nothing shows whether
    the day or the month comes first, the clock is undated, and the time of day places the rows.
    """
    if any(each.day for each in stamps):
        if bare := next((each for each in stamps if not each.day), None):
            raise bare.line.fault("has no date, unlike other lines")
        days, sure = _days(stamps, options)
        first = min(days)
        times = [(day - first).days * DAY + s.seconds for day, s in zip(days, stamps, strict=True)]
        return times, datetime.combine(first, time()) if sure else NO_CLOCK
    times = []
    for each in stamps:
        near = times[-1] if times else (start or each).seconds
        at = each.seconds + DAY * round((near - each.seconds) / DAY)
        times.append(at + DAY if start and at < start.seconds - _EARLY_SECONDS else at)
    if start and start.day:
        days, sure = _days([start], options)
        return times, datetime.combine(days[0], time()) if sure else NO_CLOCK
    return times, NO_CLOCK


def _days(stamps: Sequence[Stamp], options: ReadOptions) -> tuple[list[date], bool]:
    """Return the dates in the order of day and month that fits best, and whether only it does."""
    texts = {each.day or "" for each in stamps}
    tried = [{text: read_date(text, order) for text in texts} for order in date_orders(options)]
    readings = [{text: day for text, day in days.items() if day} for days in tried]
    best = max(readings, key=len)
    if odd := next((each for each in stamps if each.day not in best), None):
        raise odd.line.fault("has no date, or not in the order of the others")

    def span(days: dict[str, date]) -> int:
        return (max(days.values()) - min(days.values())).days

    whole = sorted((days for days in readings if len(days) == len(texts)), key=span)
    sure = whole[0] == whole[-1] or span(whole[0]) < _SWAPPED_DAYS <= span(whole[-1])
    if not sure and len(texts) > 1:
        raise InputError(
            f"The dates in {stamps[0].line.path} could have the day or the month first. "
            "Pass --unit date=dmy or --unit date=mdy."
        )
    return [whole[0][each.day or ""] for each in stamps], sure
