"""Columns of times: numbers in any unit, clock readings, and dates with times."""

import contextlib
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, timedelta
from functools import cache
from typing import Literal

import numpy as np

from apneabench.recordings.arrays import Floats, Ints
from apneabench.recordings.errors import InputError, warn
from apneabench.recordings.formats.common import limits
from apneabench.recordings.formats.common.clock_times import (
    DATE,
    DAY,
    NO_CLOCK,
    UNDATED,
    Stamp,
    check_seconds,
    dated_seconds,
    day_or_month,
    hour_of_day,
    read_stamp,
    stated_nights,
    true_times,
)
from apneabench.recordings.formats.common.options import ReadOptions
from apneabench.recordings.formats.tables.columns import SECONDS_PER, clock_format, fold
from apneabench.recordings.formats.tables.sheets import is_missing
from apneabench.recordings.formats.tables.table import Table, read_numbers, report_unread

_CLOCK = re.compile(
    r"(-?)(?:(\d{1,9}) days?,? )?(?:(\d{1,9}):(?=[0-5]?\d:))?(\d{1,9}):([0-5]\d)([.,]\d+)?"
    r"\s?(?:([ap])\.?m\.?)?",
    re.I,
)
_LIKE_A_CLOCK = re.compile(r"\d:\d\d:\d\d|\dT\d")
_UNITS = "s, ms, min, h, days, mm:ss, hh:mm or hh:mm:ss"
BEYOND_LIMIT = (
    f"which is beyond the limit of {limits.MAX_DAYS} days for a recording. Correct it, or if the "
    "times are not in seconds give their unit, as in --unit time=ms."
)
GOES_BACK = (
    "which is earlier than the row above. If the clock was set back there, as at the end of summer "
    "time, give the times in seconds. Otherwise sort the rows by time, or save each recording in a "
    "file of its own."
)
#: Elapsed time begins within so many seconds of 0.
_NEAR_START = 60.0
#: Unix times are smaller, and Excel dates in seconds too.
_LARGEST = 1e11
#: Milliseconds from 1970 to 2001 and to 2096, which no other unit gives a recording.
_UNIX_MS = (1e12, 4e12)
#: What a user can say of clock readings: that they are times of day, or that they are not.
_CLOCK_MEANINGS = ("clock", "elapsed")
#: Excel counts days from this one; these two are in 1954 and 2119.
_EXCEL_ZERO, _EXCEL_DATES = datetime(1899, 12, 30), (20_000, 80_000)
_SECOND = re.compile(r"[0-5]\d([.,]\d+)?(?![\d.,:])")
#: The comment that MNE-Python writes above annotations.
_ORIG_TIME = re.compile(r"\W*orig_time\s*[:=]?\s*(.*)", re.IGNORECASE)
_STUDY = (
    r"(?:d[eo]l?\s|dell[ao]\s|of\s|the\s|van\s|der\s|l['\u2019]|d['\u2019]|la\s)*"
    r"(?:recording|study|aufnahme|aufzeichnung|messung|enregistrement|registro|grabaci[oó]n|estudio"
    r"|registrazione|grava[cç][aã]o|opname|registratie)"
)
_DATED = re.compile(
    rf"\W*(?:{_STUDY}[ _]?(?:date|s?datum)|(?:dat[ea]|datum|fecha)\s+{_STUDY})[\s:=]+({DATE})\b.*",
    re.IGNORECASE,
)
_START = re.compile(
    rf"\W*(?:(?:start|beginn?|d[eé]but|in[ií][cz]io)\s+{_STUDY}(?![ _]?(?:date|time))"
    rf"|{_STUDY}s?(?:beginn?|start)(?![ _]?(?:date|time))"
    r"|(?:recording|record|study|acquisition)[ _]?start(?:ed|s)?(?:[ _]?(?:date|time))*"
    r"|start(?:[ _]?(?:date|time))*|start of (?:the )?recording|time origin|origin|startzeit"
    r"|aufnahmebeginn|starttijd|heure de d[eé]but|hora de in[ií]cio|ora di inizio)"
    r"[\s:=]+(.*)",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Times:
    """A column of times in seconds, NaN where there is none.

    Attributes
    ----------
    form
        How they were written.
    assumed
        True where the file and the user gave no unit that settles the reading. Bare numbers are
        then taken as seconds and ``12:30`` as ``mm:ss``, for the caller to check.
    midnight
        What date-times are counted from.
    short
        True for clock readings that all have two parts, read as ``mm:ss``.
    of_day, elapsed
        True where it is known that clock readings are times of day, or that they are not.
    has_seconds
        False for times that are written as hours and minutes alone.
    """

    seconds: Floats
    form: Literal["number", "clock", "date"]
    assumed: bool = False
    midnight: datetime | None = None
    short: bool = False
    of_day: bool = False
    elapsed: bool = False
    has_seconds: bool = True

    @property
    def is_bare(self) -> bool:
        """Whether these are numbers without a unit."""
        return self.assumed and self.form == "number"


def read_times(table: Table, field: str, *, lenient: bool = False, relative: bool = False) -> Times:
    """Read a column of times. Times of day take their dates from the table's column of dates.

    Parameters
    ----------
    lenient
        As in `read_numbers`.
    relative
        True if only the differences matter, so that ``01/02`` need not be known to be in January.
    """
    column, unit = table.columns[field], table.unit(field)
    some = column.texts[column.text_rows[:: max(1, len(column.text_rows) // 200)]]
    sample = [text for text in some if not is_missing(text)]
    clocks = sum(_CLOCK.fullmatch(text) is not None for text in sample)
    dates = sum(bool(stamp and stamp.day) for stamp in map(read_stamp, sample))
    filled = len(column.text_rows) + np.isfinite(column.numbers).sum()
    expected = "a date and time" if dates >= clocks else "a time such as 01:30:05"
    if 2 * (clocks + dates) * len(column.text_rows) <= len(sample) * filled:
        if sample and len(column.text_rows) == filled and all(map(_LIKE_A_CLOCK.search, sample)):
            raise InputError(
                f"{table.cell(field, column.texts.tolist().index(sample[0]))}, which is not a "
                "known form of date and time. Write it as 2024-01-31 22:00:05."
            )
        return _from_numbers(table, field, read_numbers(table, field, lenient=lenient), unit)
    if dates >= clocks:
        times = _from_dates(table, field, column.texts, relative=relative)
    else:
        times = _from_clocks(table, field, unit)
        times.seconds[column.numbers == 0] = 0
    stray = np.isnan(times.seconds) & ~np.isnan(column.numbers)
    table.refuse(field, stray, f"where the other rows have {expected}. Write them all alike.")
    report_unread(table, field, times.seconds, expected, lenient)
    if times.form == "clock" and field not in ("duration", "rr") and "date" in table.columns:
        return _on_dates(table, field, times, relative=relative)
    return times


def _from_dates(table: Table, field: str, texts: Iterable[str], *, relative: bool) -> Times:
    minutes, which, seconds = _split_seconds(texts)
    stamps = list(map(read_stamp, minutes))

    def where(index: int) -> str:
        return table.cell(field, int(np.argmax(which == index)))

    whole, midnight = dated_seconds(
        stamps, table.sheet.path, table.options, where, one_study="record" not in table.columns
    )
    dated = [stamp for stamp in stamps if stamp and stamp.day]
    if midnight.date() == UNDATED and not relative and stated_nights(dated, table.options):
        doubt = day_or_month(where(stamps.index(dated[0])))
        if field != "date":
            raise doubt
        warn(f"{doubt} Until then, only the times of day are used.")
    written = any(stamp.has_seconds for stamp in dated)
    return Times(whole[which] + seconds, "date", midnight=midnight, has_seconds=written)


def _on_dates(table: Table, field: str, times: Times, *, relative: bool) -> Times:
    """Add the column of dates to times of day. An empty date repeats the one above."""
    # With a time after it, 16.03.24 is a date, and not itself a time.
    dates = {text: _date_in(text) for text in set(table.columns["date"].texts)}
    midnights = {text: f"{found} 00:00" if found else text for text, found in dates.items()}
    texts = np.array([midnights[text] for text in table.columns["date"].texts], dtype=object)
    given = texts.astype(bool)
    is_elapsed = times.elapsed or (times.short and not times.assumed) or (times.seconds > DAY).any()
    if is_elapsed or not any(dates.values()):
        return times
    texts = texts[np.maximum.accumulate(np.where(given, np.arange(len(texts)), given.argmax()))]
    days = _from_dates(table, "date", texts, relative=relative)
    table.refuse("date", np.isnan(days.seconds), "which is no date. Write dates as 2024-01-31.")
    seconds = days.seconds + times.seconds * (60 if times.short else 1)
    return replace(days, seconds=seconds, has_seconds=times.has_seconds and not times.short)


def _date_in(cell: str) -> str | None:
    """Find the date in a column of dates, where it may follow a weekday or have only digits."""
    found = re.search(DATE, re.sub(r"^((?:19|20)\d\d)(\d\d)(\d\d)$", r"\1-\2-\3", cell))
    return found and found[0]


def read_series_times(
    table: Table, field: str = "time", *, relative: bool = False, limited: bool = True
) -> Times:
    """Read the times of rows that follow one another, across midnight and clock changes."""
    times = read_times(table, field, lenient=True, relative=relative)
    table.warn_of_unused(has_dates=times.form == "date")
    seconds = times.seconds
    known = np.flatnonzero(np.isfinite(seconds))
    if times.form != "number" and len(known) > 1:
        steps = np.diff(seconds[known], prepend=seconds[known[0]])
        if times.assumed and np.mean(steps[1:] == 0) > 0.5:
            raise minutes_or_hours(table, field, known[0])
        # A spreadsheet saves fractions of a second as mm:ss.0, without the hours.
        period = 3600 if times.short and seconds[known].max() < 3600 else DAY
        turns = np.cumsum((steps < -period * 0.5) * 1 - (steps > period * 0.95))
        # A column of dates may give the date of the evening to the whole night.
        is_one_day = "date" in table.columns and seconds[known].max() < DAY
        if (times.form == "clock" or is_one_day) and (period == DAY or _runs_on(steps)):
            seconds[known] += period * turns
            times = replace(times, of_day=times.of_day or (period == DAY and bool(turns.any())))
        if not (times.short or times.elapsed):
            rows, midnight = seconds[known], times.midnight or NO_CLOCK
            rows, _, _ = true_times(rows, rows, midnight, table.sheet.path, table.options)
            seconds[known] = rows
            lengths, cell = np.abs(np.diff(rows)), table.cell(field, known[0])
            check_seconds(rows, lengths, table.options, cell, written=times.has_seconds)
    if limited:
        check_length(table, field, seconds, np.arange(len(seconds)))
    return times


def _runs_on(steps: Floats) -> bool:
    """Tell minutes that turn over from 59 to 0 from rows that are out of order."""
    return bool(np.mean(steps < 0) < 0.1 and (steps[steps < -1800] < 120 - 3600).all())


def from_start(times: Times) -> tuple[Floats, datetime | None]:
    """Count dates and times of day from the earliest, and return that; keep other times."""
    first = np.min(times.seconds, initial=np.inf, where=np.isfinite(times.seconds))
    late = times.form == "clock" and not times.elapsed and DAY / 2 <= first < DAY
    if np.isinf(first) or not (times.midnight or times.of_day or late):
        return times.seconds, None
    clock = (times.midnight or NO_CLOCK) + timedelta(seconds=first)
    return (times.seconds - first).round(6), clock


def warn_if_of_day(table: Table, field: str, times: Times) -> None:
    """Point out ``hh:mm:ss`` that is kept as elapsed, though it begins far from 0."""
    seconds, clock = from_start(times)
    known = np.flatnonzero(np.isfinite(seconds))
    unsettled = times.form == "clock" and not (clock or times.elapsed or times.short)
    if unsettled and len(known) and _NEAR_START < seconds[known[0]] < DAY:
        warn(
            f"{table.cell(field, known[0])}, which is read as time since the start, and could be "
            f"a time of day. Pass --unit {field}=clock if it is, else --unit {field}=elapsed."
        )


def check_length(table: Table, field: str, seconds: Floats, rows: Ints) -> None:
    """Refuse times that make one recording of these rows longer than the limit."""
    rows = rows[np.isfinite(seconds[rows])]
    times = seconds[rows]
    if len(rows) and (np.abs(times).max() > _LARGEST or np.ptp(times) > limits.MAX_SECONDS):
        distance = np.abs(times - np.quantile(times, 0.5, method="lower"))
        raise InputError(f"{table.cell(field, rows[distance.argmax()])}, {BEYOND_LIMIT}")


def doubt_unit(table: Table, field: str, observation: str, *, flag: str = "") -> InputError:
    """Build the error for times that make no sense in the unit that they were read in."""
    return InputError(
        f"{table.sheet}: read as {table.unit(field) or 'seconds'}, {table.headings[field]} "
        f"{observation}. Give its unit with --unit {flag or field}=UNIT ({_UNITS})."
    )


def minutes_or_hours(table: Table, field: str, row: int) -> InputError:
    """Build the error for a time such as ``12:30`` that can be read in two ways."""
    return InputError(
        f"{table.cell(field, row)}, which could be minutes and seconds or hours and minutes. "
        f"Pass --unit {field}=mm:ss or --unit {field}=hh:mm."
    )


def _from_numbers(table: Table, field: str, values: Floats, unit: str) -> Times:
    """Scale numbers; under a unit such as ``hh:mm:ss`` they are seconds, or Excel's days."""
    known = values[np.isfinite(values)]
    if not unit and len(known) and _UNIX_MS[0] < known.min() <= known.max() < _UNIX_MS[1]:
        day = known.min() // (1000 * DAY) * DAY
        midnight = datetime.fromtimestamp(day, UTC)
        return Times((values - 1000 * day) / 1000, "date", midnight=midnight)
    if not unit or clock_format(unit) or unit in _CLOCK_MEANINGS or not np.isfinite(values).any():
        return Times(values, "number", assumed=True)
    if fold(unit) not in SECONDS_PER:
        raise InputError(
            f"{table.sheet}: {unit!r} is not a known unit for {table.headings[field]}. "
            f"Give one with --unit {field}=UNIT ({_UNITS})."
        )
    factor = SECONDS_PER[fold(unit)]
    seconds = values * factor
    if factor != DAY:
        return Times(seconds if factor == 1 else seconds.round(9), "number")
    day = np.nanmin(values) // 1
    if field == "duration" or not _EXCEL_DATES[0] <= day <= _EXCEL_DATES[1]:
        return Times(seconds.round(3), "clock")
    return Times((seconds - day * DAY).round(3), "date", midnight=_EXCEL_ZERO + timedelta(day))


def _from_clocks(table: Table, field: str, unit: str) -> Times:
    minutes, which, seconds = _split_seconds(table.columns[field].texts)
    parsed = {text: _clock(text) for text in minutes}
    whole, parts = np.array(list(parsed.values()))[which].T
    seconds = (whole + seconds).round(9)
    short, form = parts == 2, clock_format(unit)
    if form == "h:m" or SECONDS_PER.get(fold(unit)) == 3600 or (unit == "clock" and short.all()):
        seconds = np.where(short, seconds * 60, seconds)
        return Times(seconds, "clock", of_day=unit == "clock", has_seconds=not short.all())
    known = seconds[np.isfinite(seconds)]
    in_minutes = form == "m:s" or SECONDS_PER.get(fold(unit)) == 60
    if in_minutes and not short.any() and known.any() and not (known % 60).any():
        # A spreadsheet takes a typed 12:30 for half past twelve, and saves it as 12:30:00.
        if field in table.options.units and form:
            return Times(seconds / 60, "clock")
        raise InputError(
            f"{table.cell(field, int(np.nanargmax(seconds)))} under the unit {unit}: a "
            f"spreadsheet may have turned minutes into hours. Pass --unit {field}=mm:ss if so, "
            f"else --unit {field}=hh:mm:ss."
        )
    settled = form is not None or fold(unit) in SECONDS_PER or (parts == 3).any()
    said = fold(unit if unit in _CLOCK_MEANINGS else table.headings[field] + unit)
    could_be_hours = known.max() < 24 * 60 and not (known % 1).any()
    return Times(
        seconds,
        "clock",
        assumed=bool(could_be_hours and not settled),
        short=not (parts == 3).any(),
        of_day=bool(re.search("clock|ofday|uhrzeit", said))
        or any(text[-1] in "mM." for text, (_, count) in parsed.items() if count),
        elapsed=bool(re.search("elapsed|relative|(from|since)start", said)),
        has_seconds=not (parts == 3).any() or any(text.count(":") > 1 for text in minutes),
    )


def _clock(text: str) -> tuple[float, int]:
    """Return the seconds and the number of parts, taking two parts as minutes and seconds."""
    found = _CLOCK.fullmatch(text)
    if not found:
        return np.nan, 0
    sign, days, hours, minutes, seconds, fraction, half = found.groups()
    if half and not hours:
        hours, minutes, seconds = minutes, seconds, "0"
    whole = int(days or 0) * 24 + hour_of_day(int(hours or 0), half)
    whole = (whole * 60 + int(minutes)) * 60 + int(seconds)
    return float(f"{sign}{whole}.{(fraction or '.0')[1:]}"), 3 if hours else 2


def _split_seconds(texts: Iterable[str]) -> tuple[list[str], Ints, Floats]:
    """Take the seconds out of ``hh:mm:ss``, so that each minute of a long table is parsed once.

    Returns the distinct texts with 00 for their seconds, and each row's index there and seconds.
    """

    @cache
    def split(tail: str) -> tuple[float, str]:
        found = _SECOND.match(tail)
        return (
            (float(found[0].replace(",", ".")), "00" + tail[found.end() :]) if found else (0, tail)
        )

    minutes: dict[tuple[str, ...], int] = {}
    which, seconds = [], []
    for text in texts:
        parts, second = text.split(":", 2), 0.0
        if len(parts) == 3 and text[0] != "-":
            second, parts[2] = split(parts[2])
        which.append(minutes.setdefault(tuple(parts), len(minutes)))
        seconds.append(second)
    return [":".join(parts) for parts in minutes], np.array(which), np.array(seconds, dtype=float)


def stated_start(table: Table) -> tuple[datetime | None, datetime | None]:
    """Return the start that a title states: first one with seconds, then one without.

    Only MNE's start has a date, since ``03/04`` can be read in two ways.
    """
    for number, line in enumerate(table.header.titles, 1):
        if (mne := _ORIG_TIME.fullmatch(line)) and mne[1].lower() not in ("", "none"):
            with contextlib.suppress(ValueError):
                # MNE says that every start is in UTC, though it is the header's own local time.
                return datetime.fromisoformat(mne[1]).replace(tzinfo=None), None
            raise InputError(
                f"{table.sheet}, row {number}: orig_time is {mne[1][:40]!r}. Write it as "
                "2024-01-31 22:00:00, or remove it if the times count from the recording's start."
            )
        if (named := _START.fullmatch(line)) and (start := start_of_day(named[1])):
            stamp = read_stamp(named[1])
            return (None, start) if stamp and not stamp.has_seconds else (start, None)
    return None, None


def titled_nights(
    titles: Iterable[str], options: ReadOptions, seconds: float | None = None
) -> frozenset[date]:
    """Return the nights that a title's date may mean; with the time of day, they are fewer."""
    for line in titles:
        start = _START.fullmatch(line)
        if day := _DATED.fullmatch(line) or (start and re.match(f"({DATE})", start[1], re.I)):
            if start and (clock := start_of_day(start[1])):
                seconds = 3600.0 * clock.hour
            times = [0.0, DAY / 2] if seconds is None else [seconds]
            return stated_nights([Stamp(day[1], at) for at in times], options)
    return frozenset()


def start_of_day(text: str) -> datetime | None:
    """Read a time of day, after any date. Midnight is what programs write if they know none."""
    # 09.03.24 is more likely a date than a time.
    stamp = None if re.fullmatch(DATE, text) else read_stamp(text)
    return NO_CLOCK + timedelta(seconds=stamp.seconds) if stamp and stamp.seconds % DAY else None
