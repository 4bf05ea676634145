"""Putting annotations on the clock of a recording, or of another annotation file.

A file's `clock` is one of two things. It is a stated start, from which the file counts seconds, or
the midnight from which its dates and times of day are counted (see `counts_seconds`). Only times of
the second kind can follow a change to or from summer time. `clock_times` has undone each change
that a file shows. Here the date and the length of the recording settle the others.
"""

import math
from dataclasses import replace
from datetime import date, datetime, time, timedelta
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from apneabench.recordings.arrays import Floats
from apneabench.recordings.cases import Annotations
from apneabench.recordings.errors import InputError, warn
from apneabench.recordings.events import Event, retimed
from apneabench.recordings.formats.common.clock_times import (
    DAY,
    HOUR,
    NO_CLOCK,
    NO_DATES,
    UNDATED,
    Change,
    known_changes,
    midnight_before,
    night_of,
    undecided_change,
    warn_of_change,
    warn_of_either_hour,
)
from apneabench.recordings.formats.common.format import starts_like_edf
from apneabench.recordings.spans import merge_spans, within

#: Scoring goes by epochs, the last of which may reach past the signals.
OVERHANG_SECONDS = 60.0
#: Two scorings of one event end within this many seconds, which few other pairs do.
_TOGETHER = 5.0


def moved(event: Event, seconds: float) -> Event:
    """Return the event so many seconds later."""
    return retimed(event, lambda time: round(float(time + seconds), 9))


def shifted(found: Annotations, seconds: float, after: float = -math.inf) -> Annotations:
    """Return the annotations without a clock, and with all times from `after` on moved."""

    def move(times: ArrayLike) -> Floats:
        return np.asarray(times + np.where(np.less(times, after), 0.0, seconds))

    def move_event(event: Event) -> Event:
        # Only the end of an event that spans a skipped hour is after it.
        if event.start >= after or after <= event.end < event.start - seconds:
            return moved(event, seconds)
        return replace(event, end=event.end + min(0.0, seconds) * (event.end >= after))

    return replace(
        found,
        events=tuple(map(move_event, found.events)),
        arousals=None if found.arousals is None else move(found.arousals),
        sleep=None if found.sleep is None else move(found.sleep),
        staged=None if found.staged is None else move(found.staged),
        stages=tuple((float(move(a)), float(move(b)), name) for a, b, name in found.stages),
        other_rows=tuple(move(found.other_rows).tolist()),
        clock_changes=tuple((float(move(at)), shift) for at, shift in found.clock_changes),
        clock=None,
    )


def aligned(
    found: Annotations, path: Path, clock: datetime | None, duration: float = DAY - 1
) -> Annotations:
    """Return annotations in seconds of a recording that starts at `clock` and lasts `duration`.

    Of an export of many nights, only the days that the recording touches are kept, from noon to
    noon. Annotations that fit the recording in no way, or in two, are refused.
    """
    times = _times(found)
    _check_night(found, path, clock, duration)
    _check_rough_start(found, path, clock, "its recording")
    if found.clock is None or not len(times) or (clock is None and counts_seconds(found, path)):
        return replace(found, clock=None)
    if clock is None:
        raise InputError(
            f"{path} has clock times, and its recording has no start time. Give the times in "
            "seconds from the recording's start."
        )
    lag = seconds_between(clock, found.clock)
    undated = UNDATED in (found.clock.date(), clock.date())
    if counts_seconds(found, path):
        if undated and not lag % DAY:
            return shifted(found, 0.0)
        starts = f"{path} starts at {_shown(found.clock)}, and its recording at {_shown(clock)}."
        if undated and not starts_like_edf(path) and _fits_only_unmoved(times, lag, duration):
            warn(
                f"{starts} Its times fit only if they count from the recording's start, so they "
                "are read that way."
            )
            return shifted(found, 0.0)
        if lag % DAY:
            warn(f"{starts} Its annotations are placed by those clocks.")
    _warn_of_one_zone(found.clock, path, clock, "its recording")
    if undated:
        lag = _lag_by_time_of_day(times, lag, duration, path)
    placed = _after_earlier_changes(shifted(found, lag), 0.0)
    times = _times(placed)
    many_nights = np.ptp(times) > DAY and times.min() <= duration and times.max() >= 0
    if not (many_nights or ((times >= 0) & (times <= duration)).any()):
        raise InputError(
            f"{path} begins on {found.clock:%Y-%m-%d}, and has nothing within its recording, which "
            f"starts at {clock:%Y-%m-%d %H:%M:%S}. Check that they belong together, and the clocks."
        )
    if _is_by_local_clock(found, path):
        start = found.clock - timedelta(seconds=lag) if clock.date() == UNDATED else clock
        placed = _across_unseen_change(placed, path, start, duration)
    return _on_the_days(placed, path, clock, duration) if many_nights and not undated else placed


def aligned_with(
    found: Annotations, path: Path, other: Annotations, other_path: Path
) -> Annotations:
    """Return annotations on the clock of another annotation file, with no recording to go by."""
    times, others = _times(found), _times(other)
    _warn_of_other_night(_nights_in(found), path, _nights_in(other), other_path)
    _check_rough_start(found, path, other.clock or other.rough_start, other_path)
    _check_rough_start(other, other_path, found.clock, path)
    if not (len(times) and len(others)):
        return replace(found, clock=None)
    if found.clock and other.clock:
        lag = seconds_between(other.clock, found.clock)
        _warn_of_one_zone(found.clock, path, other.clock, other_path)
        if lag % DAY and counts_seconds(found, path) and counts_seconds(other, other_path):
            warn(
                f"{path} starts at {_shown(found.clock)}, and {other_path} at "
                f"{_shown(other.clock)}. Their annotations are placed by those clocks."
            )
        if UNDATED in (found.clock.date(), other.clock.date()):
            lag += DAY * round(float(np.median(others) - np.median(times) - lag) / DAY)
        return _with_same_changes(found, path, lag, other, other_path)
    if (found.may_be_of_day and other.clock) or (other.may_be_of_day and found.clock):
        first, second = (replace(each, clock=each.clock or NO_CLOCK) for each in (found, other))
        of_day = aligned_with(first, path, second, other_path)
        if _coincide(_times(of_day), others):
            return of_day
        if not (counts_seconds(found, path) and counts_seconds(other, other_path)):
            bare, clocked = (other_path, path) if found.clock else (path, other_path)
            warn(
                f"The times in {bare} are read as times of day, like those in {clocked}, but few "
                "events coincide. If they count from the recording's start, the score is wrong."
            )
            return of_day
    for each, where, bare in ((found, path, other_path), (other, other_path, path)):
        if each.clock and not counts_seconds(each, where):
            raise InputError(
                f"{where} has clock times and {bare} has elapsed times, and nothing says when the "
                "recording started. Give both alike, or put the recording beside them and use "
                "`score`."
            )
    return replace(found, clock=None)


def _is_by_local_clock(found: Annotations, path: Path) -> bool:
    return not (counts_seconds(found, path) or (found.clock and found.clock.tzinfo))


def _after_earlier_changes(found: Annotations, start: float) -> Annotations:
    """Take back the corrections for the changes before `start`, which a later clock has made."""
    while found.clock_changes and found.clock_changes[0][0] <= start:
        (_, shift), *later = found.clock_changes
        found = shifted(replace(found, clock_changes=tuple(later)), -shift)
    return found


def _across_unseen_change(
    found: Annotations, path: Path, clock: datetime, duration: float
) -> Annotations:
    """Settle a change of the clocks during a recording that the order of the rows did not show.

    A row in an hour that was skipped shows that the file's clock ran on. So does a row that would
    lie after the recording's end if an hour was repeated. Otherwise the user must name the zone.
    """
    if any(at <= duration + HOUR for at, _ in found.clock_changes):
        return found
    midnight, start = midnight_before(clock)
    rows = _rows(found) + start
    end = start + duration + OVERHANG_SECONDS
    rows = rows[(rows >= start) & (rows <= end + HOUR)]
    known = known_changes(midnight, start, start + duration, found.zone)
    changes = [each for each in known if _may_follow(rows, each, end)]
    if not changes:
        return found
    if not (found.zone or (len(changes) == 1 and rows.max() > end)):
        raise undecided_change(path, changes[0], "and its rows do not show whether its clock did")
    _report(rows, changes[0], path)
    at, shift = changes[0]
    return shifted(found, shift, at - start + max(0.0, -shift))


def _with_same_changes(
    found: Annotations, path: Path, lag: float, other: Annotations, other_path: Path
) -> Annotations:
    """Shift annotations by `lag` to the other file's clock, minding changes that only one shows."""
    assert other.clock is not None
    placed = shifted(found, lag)
    if placed.clock_changes and other.clock_changes:
        return placed
    midnight, start = midnight_before(other.clock)
    changes = [Change(at + start, s) for at, s in placed.clock_changes or other.clock_changes]
    sides = [(placed, path, 1)] * _is_by_local_clock(found, path)
    sides += [(other, other_path, -1)] * _is_by_local_clock(other, other_path)
    if len(sides) == 1 and not changes:  # One file counts true seconds.
        both = np.append(_times(placed), _times(other)) + start
        changes = known_changes(midnight, both.min(), both.max(), found.zone)
    for side, where, sign in sides:
        rows = _rows(side) + start
        change = next((each for each in changes if _may_follow(rows, each, math.inf)), None)
        if change and not side.clock_changes:
            if not found.zone:
                raise undecided_change(
                    where, change, "and its rows do not show whether its clock did"
                )
            _report(rows, change, where)
            after = change.at - start + max(0.0, -sign * change.shift)
            return shifted(placed, sign * change.shift, after)
    return placed


def _may_follow(rows: Floats, change: Change, end: float) -> bool:
    """Tell whether clock times may follow a change, given the time at which the recording ends."""
    if change.shift < 0:
        return bool((rows >= change.at).any() and rows[rows >= change.at].min() >= change.at + HOUR)
    last = rows.max(initial=-math.inf)
    return bool(change.at - HOUR <= last <= end - HOUR)


def _report(rows: Floats, change: Change, path: Path) -> None:
    warn_of_change(path, change)
    unsure = np.unique(rows[(rows >= change.at - HOUR) & (rows < change.at)])
    if change.shift > 0 and len(unsure):
        warn_of_either_hour(path, len(unsure))


def _check_rough_start(
    found: Annotations, path: Path, clock: datetime | None, whose: object
) -> None:
    """A start without seconds can only confirm that the times count from the other start."""
    if not (found.rough_start and clock and clock.time() != time() and len(_times(found))):
        return
    stated = (
        f"{path} gives its start as {found.rough_start:%H:%M}, without seconds, and {whose} starts "
        f"at {clock:%H:%M:%S}."
    )
    lag = (seconds_between(found.rough_start, clock) + 60) % DAY - 60
    if abs(lag) >= 60:
        raise InputError(
            f"{stated} Its rows could be up to a minute off. Add the seconds to its start. If its "
            "times count from the other start, delete that line."
        )
    if lag:
        warn(f"{stated} Its times are counted from {clock:%H:%M:%S}.")


def could_be_of_day(found: Annotations, clock: datetime | None, duration: float) -> bool:
    """Tell ``hh:mm:ss`` of which at least half would lie in a recording as times of day too."""
    _, start = midnight_before(clock or NO_CLOCK)
    inside = (_times(found) - start) % DAY <= duration
    return bool(found.may_be_of_day and start and 0 < len(inside) <= 2 * inside.sum())


def warn_if_outside(found: Annotations, path: Path, name: str, duration: float) -> None:
    """Point out events and sleep that lie before a recording's start or after its end."""
    end, count = duration + OVERHANG_SECONDS, len(found.events)
    advice = "Check that they belong together, and the unit of its times."
    if late := sum(event.start > end for event in found.events):
        warn(
            f"{path} has {late} of its {count} events after the end of {name}, "
            f"at {duration:.0f} s. {advice}"
        )
    if early := sum(event.end < -OVERHANG_SECONDS for event in found.events):
        warn(f"{path} has {early} of its {count} events before the start of {name}. {advice}")
    edges = np.empty(0) if found.sleep is None else found.sleep[np.isfinite(found.sleep)]
    if not late and end < edges.max(initial=0.0) < duration + DAY / 2:
        warn(
            f"{path} has sleep until {edges.max():.0f} s, and {name} ends at {duration:.0f} s. "
            "Check that they belong together, and the length of the epochs."
        )


def _nights_of(clock: datetime, duration: float) -> frozenset[date]:
    _, start = midnight_before(clock)
    times = [*np.arange(start, start + duration, DAY).tolist(), start + duration]
    return frozenset().union(*(night_of(clock.date(), each) for each in times))


def _nights_in(found: Annotations) -> frozenset[date]:
    if found.nights or found.clock is None or not len(times := _times(found)):
        return found.nights
    if found.clock.date() in NO_DATES:
        return frozenset()
    return _nights_of(found.clock + timedelta(seconds=times.min()), float(np.ptp(times)))


def _check_night(found: Annotations, path: Path, clock: datetime | None, duration: float) -> None:
    """Compare a stated date with the recording's, where it does not place the annotations."""
    is_placed = found.clock and found.clock.date() != UNDATED and len(_times(found))
    if clock and found.nights and not is_placed:
        _warn_of_other_night(found.nights, path, _nights_of(clock, duration), "its recording")


def _warn_of_other_night(
    nights: frozenset[date], path: Path, others: frozenset[date], whose: object
) -> None:
    """Only warn, since anonymising may have changed the date of just one file."""
    if nights and others and nights.isdisjoint(others):
        warn(
            f"{path} is dated to the night of {' or '.join(map(str, sorted(nights)[:4]))}, and "
            f"{whose} to that of {min(others)}. Check that they belong together."
        )


def _shown(clock: datetime) -> str:
    return str(clock.time() if clock.date() == UNDATED else clock)


def _fits_only_unmoved(times: Floats, lag: float, duration: float) -> bool:
    """Tell a stated start that cannot be the origin, as when one of the two is anonymised."""
    moved_in = ((times + lag) % DAY <= duration).sum()
    return bool(2 * moved_in < len(times) < 2 * ((times >= 0) & (times <= duration)).sum())


def _warn_of_one_zone(clock: datetime, path: Path, other: datetime, whose: object) -> None:
    """Another zone than UTC is taken for the local one, in which clocks without a zone run."""
    if {clock.utcoffset(), other.utcoffset()} == {None, timedelta(0)}:
        utc, bare = (path, whose) if clock.tzinfo else (whose, path)
        warn(
            f"The times of {utc} are in UTC, and those of {bare} have no time zone. Both are read "
            "as UTC; if the clock was on local time, give both in local time."
        )


def _coincide(a: Floats, b: Floats) -> bool:
    """Tell whether most times of the shorter list are in the other too."""
    few, many = sorted((a, b), key=len)
    near = merge_spans(many[:, None] + np.array([-_TOGETHER, _TOGETHER]))
    return bool(within(near, few).mean() > 0.5)


def counts_seconds(found: Annotations, path: Path) -> bool:
    """Tell a clock that is a recording's start from the midnight that clock times count from."""
    return found.clock is None or found.clock.time() != time() or starts_like_edf(path)


def seconds_between(first: datetime, second: datetime) -> float:
    """Return how much later the second time is. If one has no time zone, both are local."""
    if first.tzinfo is None or second.tzinfo is None:
        first, second = first.replace(tzinfo=None), second.replace(tzinfo=None)
    return (second - first).total_seconds()


def _times(found: Annotations) -> Floats:
    spans = (rows[:, 0] for rows in (found.arousals, found.sleep) if rows is not None)
    return np.concatenate([np.array([event.end for event in found.events], float), *spans])


def _rows(found: Annotations) -> Floats:
    """Return the times that a file writes. An end that follows from a duration is not one."""
    return np.array(found.other_rows) if found.other_rows else _times(found)


def _lag_by_time_of_day(times: Floats, lag: float, duration: float, path: Path) -> float:
    """Choose the day that puts the most annotations inside the recording."""
    first, last = (-times.max() - lag) / DAY, (duration - times.min() - lag) / DAY
    lags = [lag + DAY * days for days in range(math.ceil(first), math.floor(last) + 1)]
    inside = [int(((times + each >= 0) & (times + each <= duration)).sum()) for each in lags]
    if 2 * max(inside, default=0) < len(times):
        raise InputError(
            f"Most times of day in {path} lie outside its recording. Check that they belong "
            "together, and the recording's start time."
        )
    if inside.count(max(inside)) > 1:
        raise InputError(
            f"{path} has times of day that fit several days of its recording. Give dates, or "
            "seconds from the recording's start."
        )
    return lags[inside.index(max(inside))]


def _on_the_days(found: Annotations, path: Path, clock: datetime, duration: float) -> Annotations:
    noon = clock.replace(hour=12, minute=0, second=0, microsecond=0)
    start = -((clock - noon).total_seconds() % DAY)
    end = start + DAY * max(1, math.ceil((duration - start) / DAY))
    if not any(start <= row < end for row in (*_times(found), *found.other_rows)):
        warn(
            f"{path} has no rows for the night that starts at {clock:%Y-%m-%d %H:%M}. It counts as "
            "having no events; leave it out if it was not exported."
        )
    return replace(found, events=tuple(e for e in found.events if start <= e.end < end))
