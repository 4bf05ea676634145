"""From dates and times of day, as a file writes them, to true seconds.

Every reader of clock times takes the same steps:

1. `read_stamp` splits a text into its date, its time of day and its zone.
2. `dated_seconds` decides whether the day or the month comes first, and counts seconds.
3. `true_times` undoes a change to or from summer time that the rows show.
4. `check_seconds` refuses times that have lost their seconds.

Rows that are far apart may not show a change of the clocks. `clocks.aligned` looks for such a
change later, when the date and the length of the recording are known.
"""

import re
from collections.abc import Callable, Iterable, Sequence
from datetime import UTC, date, datetime, time, timedelta, timezone
from functools import lru_cache
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from apneabench.recordings.arrays import Bools, Floats
from apneabench.recordings.errors import InputError, unknown_name, warn
from apneabench.recordings.formats.common.labels import plain
from apneabench.recordings.formats.common.options import ReadOptions

HOUR, DAY = 3600.0, 86400.0
#: The date of a clock of which only the time of day is known. EDF+ uses it to hide a date.
UNDATED = date(1985, 1, 1)
#: The dates that anonymising programs write.
NO_DATES = (UNDATED, date(2000, 1, 1))
#: What a file gives as its start if it knows neither the date nor the time.
NO_CLOCK = datetime.combine(UNDATED, time())

_MONTH = r"[^\W\d_]{3,10}"
DATE = (
    r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](?:\d{4}|\d\d)"
    rf"|\d\d?[-./ ]+{_MONTH}[-.,/ ]+(?:\d{{4}}|\d\d)|{_MONTH}\.? +\d\d?,? \d{{4}}"
    r"|\d{4}[年년] ?\d\d?[月월] ?\d\d?[日일]"
)
_STAMP = re.compile(
    rf"(?:(?P<before>{DATE})\.?[-T\s,]+)?(?P<hour>\d\d?)"
    r"(?:[:.](?P<minute>[0-5]\d)[:.](?P<second>[0-5]\d)(?:[.,:](?P<part>\d{1,9}))?"
    r"|:(?P<minute_alone>[0-5]\d))\s?(?:(?P<half>[ap])\.?\s?m\.?)?"
    rf"(?:[\s,]+(?P<after>{DATE})|\s?(?P<zone>Z|UTC|[-+]\d\d(?::?\d\d)?))?",
    re.IGNORECASE,
)
#: How the name of each month begins, in the languages in which labels are known.
_MONTHS = (
    *("jan|ene|gen", "feb|fev", "mar|mrz|maa|mrt", "apr|avr|abr", "ma[yigj]|mei", "jun|juin|giu"),
    *("jul|juil|lug", "aug|aou|ago", "sep|set", "o[ck]t|ott|out", "nov", "de[cz]|dic"),
)
_YEARS = range(1800, 3000)
_ORDERS = ("dmy", "mdy")
#: Day and month are swapped in a reading that spreads a recording over this many days.
_SWAPPED_DAYS = 27

#: Unless the user names a zone, the clocks may have changed as they do in one of these.
_USUAL_ZONES = (
    *("Europe/Berlin", "Europe/London", "Europe/Helsinki"),
    *("America/New_York", "Australia/Sydney", "Pacific/Auckland"),
)
#: Clocks change in the hours before this one.
_LATEST_CHANGE = 4
#: Rows that follow each other without a pause, as epochs do, are at most this many seconds apart.
_NO_PAUSE = 61.0
#: Programs sort rows only roughly, so a step back of fewer seconds than this means nothing.
_DISORDER = 120.0
#: Fewer events than this may all begin on whole minutes because somebody typed them so.
_ENOUGH_EVENTS = 5

#: Opens a message about a row, as in ``night.csv, row 3: start is '22:02'``.
Where = Callable[[int], str]


class Stamp(NamedTuple):
    """A time of day in `seconds`, with its date and zone as they are written, if it has them."""

    day: str | None
    seconds: float
    zone: str | None = None
    has_seconds: bool = True


class Change(NamedTuple):
    """At second `at` the clocks change, and `shift` seconds must be added to all later times."""

    at: float
    shift: float


def read_stamp(text: str) -> Stamp | None:
    """Read a time of day with or without a date, or a date alone as its midnight.

    Examples
    --------
    >>> read_stamp("10:01:40PM Mar 02, 2024")[:2], read_stamp("22.01.40,5")[:2]
    (('Mar 02, 2024', 79300.0), (None, 79300.5))
    """
    text = text.strip()
    found = _STAMP.fullmatch(text)
    if found is None or int(found["hour"]) > (12 if found["half"] else 24):
        return Stamp(text, 0.0, has_seconds=False) if re.fullmatch(DATE, text) else None
    minutes = 60 * hour_of_day(int(found["hour"]), found["half"])
    minutes += int(found["minute"] or found["minute_alone"])
    seconds = 60 * minutes + float(f"{found['second'] or 0}.{found['part'] or 0}")
    return Stamp(found["before"] or found["after"], seconds, found["zone"], bool(found["second"]))


def hour_of_day(hour: int, half: str | None) -> int:
    """Convert from a 12-hour clock, if `half` is ``a`` or ``p``."""
    return hour % 12 + 12 * (half in "pP") if half else hour


def dated_seconds(
    stamps: Sequence[Stamp | None],
    path: Path,
    options: ReadOptions,
    where: Where,
    *,
    one_study: bool = True,
) -> tuple[Floats, datetime]:
    """Count the seconds of stamps with dates from the midnight before the first day.

    Parameters
    ----------
    stamps
        At least one has a date. Those without a date become NaN.
    one_study
        False if the rows may be of several nights that lie far apart.

    Returns
    -------
    seconds, midnight
        The midnight is `NO_CLOCK` if the only date could have the day or the month first.
    """
    dated = {i: stamp for i, stamp in enumerate(stamps) if stamp and stamp.day}
    days = _read_days(
        {s.day or "": i for i, s in reversed(dated.items())}, path, options, where, one_study
    )
    zone = next(iter(dated.values())).zone
    origin = min(days.values())
    # Luna counts days, which its reader writes as days after the hidden date.
    origin = UNDATED if origin.replace(day=1) == UNDATED else origin
    seconds = np.full(len(stamps), np.nan)
    for i, stamp in dated.items():
        if bool(stamp.zone) != bool(zone):
            raise InputError(
                f"{where(i)}, but only some times have a time zone. Give it for all or for none."
            )
        midnight = (days[stamp.day or ""] - origin).days * DAY
        seconds[i] = midnight + stamp.seconds - _offset(stamp.zone) + _offset(zone)
    tzinfo = timezone(timedelta(seconds=_offset(zone))) if _offset(zone) else UTC
    return seconds, datetime.combine(origin, time(), tzinfo if zone else None)


def _offset(zone: str | None) -> int:
    if not zone or zone[0] not in "+-":
        return 0
    digits = zone[1:].replace(":", "")
    return int(f"{zone[0]}1") * (3600 * (int(digits[:2]) % 24) + 60 * (int(digits[2:] or 0) % 60))


def _read_days(
    rows: dict[str, int], path: Path, options: ReadOptions, where: Where, one_study: bool
) -> dict[str, date]:
    """Read dates, given with a row of each, in the one order of day and month that fits all."""
    tried = [{text: _read_date(text, order) for text in rows} for order in _orders(options)]
    readings = [{text: day for text, day in days.items() if day} for days in tried]
    if odd := [text for text in rows if text not in max(readings, key=len)]:
        raise InputError(
            f"{where(rows[odd[0]])}. That is no date, or its day and month are not in the order "
            "of the other rows. Write dates as 2024-01-31."
        )

    def span(days: dict[str, date]) -> int:
        return (max(days.values()) - min(days.values())).days

    whole = sorted((days for days in readings if len(days) == len(rows)), key=span)
    if whole[0] == whole[-1] or (one_study and span(whole[0]) < _SWAPPED_DAYS <= span(whole[-1])):
        return whole[0]
    name = re.sub("[-_.]", "", path.name)
    if len(named := [days for days in whole if f"{min(days.values()):%Y%m%d}" in name]) == 1:
        return named[0]
    if len(rows) > 1:
        raise day_or_month(where(next(rows[t] for t in rows if whole[0][t] != whole[-1][t])))
    return dict.fromkeys(rows, UNDATED)


def day_or_month(cell: str) -> InputError:
    """Build the error for a date such as ``03/04/2024``."""
    return InputError(
        f"{cell}, and its date could have the day or the month first. Pass --unit date=dmy or "
        "--unit date=mdy."
    )


def _orders(options: ReadOptions) -> Sequence[str]:
    given = options.units.get("date")
    if given and given not in _ORDERS:
        raise unknown_name("order of a date", given, _ORDERS)
    return [given] if given else _ORDERS


def _read_date(text: str, order: str) -> date | None:
    first, second, year, *_ = *re.findall(r"\d+|[a-z]+", plain(text)), "", ""
    if len(first) == 4 and first.isdigit():
        year, month, day = first, second, year
    elif first.isalpha() or (order == "mdy" and second.isdigit() and "." not in text):
        month, day = first, second
    else:
        day, month = first, second
    named = next((n for n, name in enumerate(_MONTHS, 1) if re.match(name, month)), None)
    try:
        century = 0 if len(year) == 4 else 1900 if int(year) >= 69 else 2000
        found = date(century + int(year), named or int(month), int(day))
    except ValueError:
        return None
    return found if found.year in _YEARS else None


def midnight_before(clock: datetime) -> tuple[datetime, float]:
    """Return the midnight before a time, without a zone, and the seconds since then."""
    midnight = datetime.combine(clock.date(), time())
    return midnight, (clock.replace(tzinfo=None) - midnight).total_seconds()


def night_of(day: date, seconds: float) -> frozenset[date]:
    """Return the evening of a time on a day, from noon to noon; none if the day is hidden."""
    is_hidden = day in NO_DATES or day.replace(day=1) == UNDATED
    return frozenset(() if is_hidden else [day + timedelta((seconds - DAY / 2) // DAY)])


def stated_nights(stamps: Iterable[Stamp], options: ReadOptions) -> frozenset[date]:
    """Return the nights that dates can stand for, with the day or the month first."""
    halves = {(each.day, each.seconds // (DAY / 2) * DAY / 2) for each in stamps if each.day}
    days = ((_read_date(text, order), at) for text, at in halves for order in _orders(options))
    return frozenset().union(*(night_of(day, at) for day, at in days if day))


def true_times(
    starts: Floats, ends: Floats, midnight: datetime, path: Path, options: ReadOptions
) -> tuple[Floats, Floats, tuple[Change, ...]]:
    """Undo each change to or from summer time that the rows show, with a warning.

    Parameters
    ----------
    starts, ends
        Clock times in the order of the file, in seconds after `midnight`. An end may be NaN.

    Returns
    -------
    starts, ends, changes
        Seconds on a clock that runs on without a change, and the changes on that clock.
    """
    zone = options.units.get("zone")
    if midnight.tzinfo or zone == "none" or not len(starts):
        return starts, ends, ()
    order = slice(None, None, -1 if np.sum(np.diff(starts) < 0) > 2 / 3 * len(starts) else 1)
    starts, ends = starts[order], ends[order]
    true_starts, true_ends, changes = starts.copy(), ends.copy(), list[Change]()
    shown = [
        *_skipped_hours(starts, midnight, zone),
        *_repeated_hours(starts, midnight, path, zone),
    ]
    # A row that ends almost an hour before it starts lasts through the change.
    spans_change = (starts - ends > HOUR / 2) & (ends // HOUR == starts // HOUR)
    for hour in np.unique(starts[spans_change & (starts % DAY < _LATEST_CHANGE * HOUR)] // HOUR):
        if (change := Change((hour + 1) * HOUR, HOUR)) not in dict(shown):
            shown.append((change, starts >= change.at))
    for change, later in sorted(shown, key=lambda each: each[0]):
        passed = ends >= change.at + max(0.0, -change.shift)
        passed |= spans_change & (starts >= change.at - HOUR)
        true_starts[later] += change.shift
        true_ends[later | passed] += change.shift
        changes.append(Change(change.at + sum(each.shift for each in changes), change.shift))
        warn_of_change(path, change)
    return true_starts[order], true_ends[order], tuple(changes)


def _skipped_hours(
    starts: Floats, midnight: datetime, zone: str | None
) -> Iterable[tuple[Change, Bools]]:
    """Find an hour without rows, with rows close to both its ends or in the user's zone."""
    times = np.sort(starts)
    for i in np.flatnonzero(np.diff(times) > HOUR):
        before, after = times[i], times[i + 1]
        first = Change((before // HOUR + 1) * HOUR, -HOUR)
        known = known_changes(midnight, before, after, zone)
        found = [each for each in known if each.shift < 0 and each.at + HOUR <= after]
        if midnight.date() in NO_DATES and first.at % DAY < _LATEST_CHANGE * HOUR:
            found = [first] if first.at + HOUR <= after else []
        if found and (after - before <= HOUR + _NO_PAUSE or (zone and known)):
            yield found[0], starts >= after


def _repeated_hours(
    starts: Floats, midnight: datetime, path: Path, zone: str | None
) -> Iterable[tuple[Change, Bools]]:
    """Find an hour in which the rows go back. A file that is grouped by label goes back in each."""
    steps, hours = np.diff(starts), starts // HOUR
    back = steps < -_DISORDER
    folds = back & (hours[1:] == hours[:-1]) & (hours[1:] % 24 < _LATEST_CHANGE)
    if back.sum() > max(3, len(starts) / 5):  # The order of the rows says nothing.
        return
    groups = np.append(0, np.cumsum(back & ~folds))
    for hour in np.unique(hours[1:][folds]):
        change, rows = Change((hour + 1) * HOUR, HOUR), np.flatnonzero(folds & (hours[1:] == hour))
        longest = -steps[rows].min()
        is_known = change in known_changes(midnight, change.at - 1, change.at, zone)
        is_said = zone and midnight.date() in NO_DATES
        if not (is_known or is_said or longest >= HOUR - _NO_PAUSE):
            if longest > HOUR / 2:
                raise undecided_change(path, change, "and its rows go back in that hour")
            continue
        later = hours > hour
        for row in rows:
            later[row + 1 :] |= (groups == groups[row])[row + 1 :] & (hours[row + 1 :] == hour)
        if unsure := int(np.sum((hours == hour) & ~np.isin(groups, groups[rows]))):
            if not zone:
                raise undecided_change(path, change, f"and {unsure} of its rows could be in either")
            warn_of_either_hour(path, unsure)
        yield change, later


def known_changes(midnight: datetime, first: float, last: float, zone: str | None) -> list[Change]:
    """Return the changes of the clocks after second `first` and up to `last`, from a midnight."""
    if midnight.date() in NO_DATES or zone == "none" or last - first > 400 * DAY:
        return []
    return [
        Change(days * DAY + at, shift)
        for days in range(int(first // DAY), int(last // DAY) + 1)
        for name in ([zone] if zone else _USUAL_ZONES)
        for at, shift in _changes_on(midnight.date() + timedelta(days), name)
        if first < days * DAY + at <= last
    ]


@lru_cache(maxsize=4096)
def _changes_on(day: date, zone: str) -> list[Change]:
    from zoneinfo import ZoneInfo

    midnight = datetime.combine(day, time(), ZoneInfo(zone))
    offsets = [(midnight + timedelta(hours=hour)).utcoffset() or timedelta() for hour in range(25)]
    shifts = enumerate(((a - b).total_seconds() for a, b in pairwise(offsets)), 1)
    # In spring, the new offset shows only after the hour that is skipped.
    return [Change(h * HOUR + min(0.0, shift), shift) for h, shift in shifts if abs(shift) == HOUR]


def check_zone(zone: str | None) -> None:
    """Refuse a time zone that does not exist."""
    try:
        if zone not in (None, "none"):
            _changes_on(UNDATED, zone)
    except (KeyError, ValueError, OSError):
        raise InputError(
            f"There is no time zone {zone!r}. Name it as in --unit zone=Europe/Berlin or --unit "
            "zone=America/Chicago. For a clock that never changes, pass --unit zone=none."
        ) from None


def _described(change: Change) -> str:
    before, after = (int((change.at - shift) // HOUR % 24) for shift in (0, change.shift))
    way = "back" if change.shift > 0 else "forward"
    return f"{way} from {before:02}:00 to {after:02}:00"


def warn_of_change(path: Path, change: Change) -> None:
    """Say that a change of the clocks was undone."""
    warn(
        f"{path} has a clock change (summer time): its times go {_described(change)}. The later "
        "times are corrected by one hour. If the clocks did not change, pass --unit zone=none."
    )


def warn_of_either_hour(path: Path, count: int) -> None:
    """Say that rows of a repeated hour could not be placed for sure."""
    warn(
        f"{path} has {count} row(s) in the hour that the clock change repeats, and their order "
        "does not show whether they are before or after the change. They are read as before it."
    )


def undecided_change(path: Path, change: Change, sign: str) -> InputError:
    """Build the error for a file that may or may not follow a change of the clocks."""
    return InputError(
        f"{path} may have a clock change (summer time). The clocks may have gone "
        f"{_described(change)} that night, {sign}. If its times follow that change, name the time "
        "zone of the recording, as in --unit zone=Europe/Berlin or --unit zone=America/New_York. "
        "If its clock ran on without a change, pass --unit zone=none."
    )


def check_seconds(
    starts: Floats, lengths: Floats, options: ReadOptions, cell: str, *, written: bool
) -> None:
    """Refuse clock times that have lost their seconds, as when a spreadsheet saves a CSV file.

    Parameters
    ----------
    starts, lengths
        In seconds. Rows that all last whole minutes, as the labels of minutes do, need no seconds.
    cell
        Says where the first of the times is, to open the message.
    written
        Whether the times show seconds. If they do, and all are ``:00``, they were cut earlier.
    """
    distinct = np.unique(starts)
    if not len(starts) or (starts % 60).any() or ((lengths > 0) & (lengths % 60 == 0)).all():
        return
    if written and len(distinct) < _ENOUGH_EVENTS:
        return
    fault = f"{cell}, and all times are whole minutes: the seconds are missing."
    if "hh:mm" in options.units.values() or (written and np.ptp(np.diff(distinct)) == 0):
        warn(f"{fault} A row may begin up to 59 s later than it says.")
        return
    raise InputError(
        f"{fault} A spreadsheet drops them when it saves a CSV file. Use the original export, or "
        "write the times as hh:mm:ss. To use whole minutes anyway, pass --unit time=hh:mm."
    )
