"""Tables of events: a start, an end or a duration, and a type.

Any two of start, end and duration give the times. Numbers without a unit are taken as seconds, and
are checked against the usual length and spacing of respiratory events.
"""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from apneabench.recordings.arrays import Bools, Floats, Ints
from apneabench.recordings.cases import Annotations
from apneabench.recordings.errors import InputError, warn
from apneabench.recordings.events import CLASS_OF, CLASSES, Event
from apneabench.recordings.formats.common import limits
from apneabench.recordings.formats.common.clock_times import (
    DAY,
    HOUR,
    NO_CLOCK,
    check_seconds,
    true_times,
)
from apneabench.recordings.formats.common.labels import stated_seconds
from apneabench.recordings.formats.common.marks import (
    Mark,
    as_stages,
    interpret_marks,
    meaning_of,
)
from apneabench.recordings.formats.common.options import NO_OPTIONS, ReadOptions
from apneabench.recordings.formats.tables.columns import (
    SECONDS_PER,
    fold,
)
from apneabench.recordings.formats.tables.sheets import is_missing, is_value, listed
from apneabench.recordings.formats.tables.table import Table, read_numbers, read_table
from apneabench.recordings.formats.tables.times import (
    BEYOND_LIMIT,
    Times,
    check_length,
    doubt_unit,
    minutes_or_hours,
    read_times,
    stated_start,
    titled_nights,
)

_NAMED = re.compile(r"(?<![a-z])(?:(arousals)|hypopno?eas)[^a-z]*$")
_REJECTED = re.compile(r"(?i)(is[ _]?)?(deleted|excluded|rejected|removed|accepted|valid)\??")
_SCORER = re.compile(r"(scorer|rater|annotator|expert|reviewer|scoredby)(id|name)?")
_EPOCH = re.compile(r"epoch(no|nr|num|number|index)?")
_TIMING = ("start", "end", "duration")
#: The columns that `apneabench detect` writes, always in seconds.
_OWN_HEADER = {"record", "start", "end", "type", "confidence"}
#: If MNE-Python knows no start, it writes the seconds from it as a date after this one.
_MNE_HEADER, _UNIX_ZERO = {"onset", "duration", "description"}, datetime(1970, 1, 1)
#: A usual event shorter than this is in minutes or days, and one longer may be in milliseconds.
_SHORTEST, _LONGEST = 1.0, 3000.0
#: By how many seconds an end may differ from start plus duration, if each is rounded.
_ROUNDING = 1.5
#: Fewer events than this may overlap by chance.
_ENOUGH_EVENTS = 5
#: No event is shorter than this many seconds, and few recordings begin before this hour.
_SHORTEST_EVENT, _EVENING = 3.0, 19


@dataclass(frozen=True)
class EventTimes:
    """Seconds for each row, NaN for no end or alarm, and what is known of each record's clock."""

    starts: Floats
    ends: Floats
    alarms: Floats
    timings: Mapping[str, Annotations]


def read_events_table(path: Path, options: ReadOptions = NO_OPTIONS) -> Annotations:
    """Read the events of one record; see `read_events_by_record`."""
    records = read_events_by_record(path, options)
    if len(records) > 1:
        first, second, *_ = records
        raise InputError(
            f"{path} holds the events of {len(records)} records, such as {first!r} and "
            f"{second!r}. Give a table with those of one."
        )
    return next(iter(records.values()), Annotations())


def read_events_by_record(path: Path, options: ReadOptions = NO_OPTIONS) -> dict[str, Annotations]:
    """Read events by the name in the ``record`` column, or under ``""`` if there is none.

    An event that ends where it starts is a flag at an event's end; one with no end is an onset.
    Without a ``type`` column every row is an ``apnea``, or what the file is named for. Arousals and
    sleep stages are kept as such, and other labels are counted as unrecognised.
    """
    table = read_table(path, "events", options)
    _check_unused(table)
    labels = _labels(table)
    table.refuse("type", np.array([not label for label in labels]), "but every row needs one.")
    meanings = {label: meaning_of(label, options) for label in set(labels)}
    types = [meanings[label] if meanings[label] in CLASS_OF else None for label in labels]
    records = rows_by_record(table)
    times = read_event_times(table, types, records)
    _check_epochs(table, times.starts)
    for row in np.flatnonzero(np.isnan(times.ends)):
        times.ends[row] = times.starts[row] + (stated_seconds(labels[row]) or np.nan)
    confidence = np.full(len(labels), np.nan)
    if "confidence" in table.columns:
        confidence = read_numbers(table, "confidence")
    return {
        name: _annotations(table, rows, labels, types, times, confidence, name)
        for name, rows in records.items()
    }


def _check_unused(table: Table) -> None:
    """Say so where a column that is not read may be the type or the duration."""
    if "Data/Duration" in table.unused and "start" not in table.options.columns:
        raise InputError(
            f"{table.sheet} is an export of OSCAR, whose times are the ends of events. Give it as "
            "an annotation file, or save its events with the columns start, end and type."
        )
    if not table.unused or not len(table.rows):
        return
    for text in filter(_REJECTED.fullmatch, table.unused):
        warn(
            f"{table.sheet} has the column {text!r}, which is not read: every row counts. Take "
            "out the rows that the scorer rejected."
        )
    for index, heading in enumerate(table.header.headings):
        names = sorted({*map(str, table.header.below(index))} - {""})
        if _SCORER.fullmatch(heading.key) and len(names) > 1 and heading.text in table.unused:
            warn(
                f"{table.sheet} has the rows of several scorers ({listed(names)}), and all count "
                "as one scoring. If they scored the same time, save a file for each, and name "
                "each file with --scorer."
            )
    others = f"If one of {listed(table.unused)} holds it, name that with --column"
    if "type" not in table.columns:
        kind = _type_by_name(table)
        kind = f"a {kind}" if kind == "hypopnea" else f"an {kind}"
        warn(f"{table.sheet} gives no type, so every row is {kind}. {others} type=HEADER.")
    elif len(table.columns.keys() & _TIMING) < 2 and not is_hypnogram(table):
        warn(f"{table.sheet} gives its events no duration. {others} duration=HEADER.")


def _check_epochs(table: Table, starts: Floats) -> None:
    """Refuse starts that are counted from the start of each row's own epoch."""
    for index, heading in enumerate(table.header.headings):
        if _EPOCH.fullmatch(heading.key) and heading.text in table.unused and len(starts):
            cells = map(str, table.header.below(index))
            numbers = [float(cell) for cell in cells if re.fullmatch(r"\d+(\.0)?", cell)]
            if numbers and max(numbers) > 3 and np.all((starts >= 0) & (starts <= 30)):
                raise InputError(
                    f"{table.sheet} has rows up to epoch {max(numbers):g}, but no start is after "
                    "30 s. So the starts seem to count from the start of each epoch. Give them in "
                    "seconds from the start of the recording. If the first epoch has the number "
                    "1, that is 30 * (epoch - 1) + start."
                )


def is_hypnogram(table: Table) -> bool:
    """Tell whether the labels stand in a column of sleep stages."""
    return bool(re.search("^(?!.*event).*(stage|hypno)", fold(table.headings.get("type", ""))))


def _labels(table: Table) -> list[str]:
    """Return what each row is, with an apnea's subtype if another column gives one."""
    labels = table.texts("type") or [_type_by_name(table)] * len(table.rows)
    if is_hypnogram(table):
        stages = as_stages(labels, table.sheet.path)
        known = {x for x in set(labels) if not x or meaning_of(x, table.options) != "unrecognised"}
        return [
            label if label in known else stage for label, stage in zip(labels, stages, strict=True)
        ]
    for row, subtype in enumerate(table.texts("subtype")):
        if (
            meaning_of(labels[row], table.options) == "apnea"
            and CLASS_OF.get(meaning_of(subtype, table.options)) == "apnea"
        ):
            labels[row] = subtype
    return labels


def _type_by_name(table: Table) -> str:
    """Return what all rows of a table without types are."""
    name = table.sheet.path.stem.lower()
    if re.search("(?<![a-z])apn", name) or not (named := _NAMED.search(name)):
        return "apnea"
    return "arousal" if named[1] else "hypopnea"


def rows_by_record(table: Table) -> dict[str, Ints]:
    """Return the rows of each record, under ``""`` if the table names none."""
    if "record" not in table.columns:
        return {"": np.arange(len(table.rows))}
    names = table.texts("record")
    if any(names):
        table.refuse("record", np.array([not name for name in names]), "but every row needs one.")
    rows: dict[str, list[int]] = {}
    for row, name in enumerate(names):
        rows.setdefault(name, []).append(row)
    return {name: np.array(found) for name, found in rows.items()}


def _annotations(
    table: Table,
    rows: Ints,
    labels: Sequence[str],
    types: Sequence[str | None],
    times: EventTimes,
    confidence: Floats,
    name: str,
) -> Annotations:
    events, others = [], []
    counts: Counter[tuple[str, str]] = Counter()
    for row in rows.tolist():
        start = float(times.starts[row])
        end, sure, alarm = (
            None if np.isnan(values[row]) else float(values[row])
            for values in (times.ends, confidence, times.alarms)
        )
        if kind := types[row]:
            counts[labels[row], kind] += 1
            stop = start if end is None else end
            events.append(Event(start, stop, kind, sure, onset_only=end is None, alarm=alarm))
        else:
            others.append(Mark(start, None if end is None else end - start, labels[row]))
    timing = replace(times.timings[name], nights=titled_nights(table.header.titles, table.options))
    if timing.clock is None and not timing.may_be_of_day:
        clock, rough_start = stated_start(table)
        timing = replace(timing, clock=clock, rough_start=rough_start)
    found = interpret_marks(others, table.sheet.path, table.options, style="own", timing=timing)
    by_name = tuple(name for name in CLASSES if name == _type_by_name(table))
    classes = CLASSES if "type" in table.columns else by_name
    # Sleep stages do not show that breathing was scored.
    only_stages = not events and (found.staged is not None or is_hypnogram(table))
    return replace(
        found,
        events=tuple(sorted(events, key=lambda event: (event.start, event.end, event.type))),
        label_counts={**counts, **found.label_counts},
        classes=() if only_stages else classes,
    )


def read_event_times(
    table: Table, types: Sequence[str | None], records: Mapping[str, Ints]
) -> EventTimes:
    """Read the times of all rows. Rows with one of `types` must have the length of events."""
    read = {field: read_times(table, field) for field in _TIMING if field in table.columns}
    anchor = "start" if "start" in read else "end"
    times, nothing = read[anchor], np.full(len(table.rows), np.nan)
    table.warn_of_unused(has_dates=times.form == "date")
    starts, ends, durations = (read[f].seconds if f in read else nothing for f in _TIMING)
    if "start" in read and "end" in read and np.isfinite(ends).any():
        ends = _on_clock_of_start(table, "end", read["start"], read["end"])
    anchors, ends = np.where(np.isnan(starts), ends, starts), ends.copy()
    table.refuse(anchor, np.isnan(anchors), "but every event needs a time. Fill it in.")
    delays = _alarms(table, times) - anchors
    timings = {
        name: _place(table, anchor, times, anchors, ends, rows, types)
        for name, rows in records.items()
    }
    if any(each.clock_changes for each in timings.values()):
        delays = (delays + HOUR / 2) % HOUR - HOUR / 2
    is_event = np.array([bool(kind) for kind in types], dtype=bool)
    kept = np.flatnonzero(is_event | (not times.has_seconds))
    if len(kept) and (not times.has_seconds or any(each.clock for each in timings.values())):
        lengths, cell = (
            np.where(np.isnan(durations), ends - anchors, durations)[kept],
            table.cell(anchor, kept[0]),
        )
        check_seconds(anchors[kept], lengths, table.options, cell, written=times.has_seconds)
    starts, ends = _combined(table, read, np.where(np.isnan(starts), np.nan, anchors), ends)
    table.refuse(anchor, np.isnan(starts), "but every event needs a time. Fill it in.")
    if set(table.headings.values()) - {"alarm"} != _OWN_HEADER:
        # An ECG detector's episodes of unclassified apnea can last for hours.
        episodes = set(types) <= {"apnea", None} and not (ends > DAY).any()
        _check_lengths(table, read, (ends - starts)[is_event], episodes=episodes)
    table.refuse(next(reversed(read)), ends - starts > limits.MAX_SECONDS, BEYOND_LIMIT)
    for rows in records.values():
        events = rows[is_event[rows]]
        if times.is_bare and not {"start", "end"} <= set(read):
            _check_spacing(table, anchor, starts[events], ends[events])
        elif times.assumed and times.short and len(events):
            _check_minutes(table, anchor, starts[events], ends[events], events[0])
        _refuse_strays(table, anchor, starts, rows)
    if times.form != "number":
        starts, ends = starts.round(9), ends.round(9)
    return EventTimes(starts, ends, (anchors + delays).round(9), timings)


def _alarms(table: Table, start: Times) -> Floats:
    """Read when a detector reported each event. A column of yes and no gives no such times."""
    texts = {text for text in table.texts("alarm") if not is_missing(text)}
    if any(map(is_value, texts - {"0", "1"})):
        return _on_clock_of_start(table, "alarm", start, read_times(table, "alarm"))
    if texts:
        warn(
            f"{table.sheet} has the column {table.headings['alarm']!r}, which holds no times and "
            "is not used. An alarm is the time at which the detector reported the event."
        )
    return np.full(len(table.rows), np.nan)


def _combined(
    table: Table, read: Mapping[str, Times], starts: Floats, ends: Floats
) -> tuple[Floats, Floats]:
    """Complete the starts and ends from the durations, and refuse rows that do not add up."""
    durations = read["duration"].seconds if "duration" in read else np.full(len(starts), np.nan)
    table.refuse("end", ends < starts, "which is before the start. Correct it.")
    if "duration" in read:
        if read["duration"].form == "date":
            table.refuse("duration", np.isfinite(durations), "which is no length of time.")
        table.refuse("duration", durations < 0, "which is negative. Correct it.")
        misfit = np.abs(ends - starts - durations)
        if read["start" if "start" in read else "end"].form != "number":
            # The times may be whole minutes, and the clocks may have changed between them.
            is_rough = (np.abs(misfit - HOUR) <= _ROUNDING) | (
                starts % 60 + ends % 60 + misfit // 60 == 0
            )
            ends, misfit = np.where(is_rough, np.nan, ends), np.where(is_rough, 0.0, misfit)
        table.refuse(
            "duration",
            misfit > _ROUNDING,
            "which is not the time from start to end. Correct it, or give its unit with "
            "--unit duration=UNIT.",
        )
    ends = np.where(np.isnan(ends), (starts + durations).round(9), ends)
    if "start" not in read:
        durations = np.nan_to_num(durations)
    return np.where(np.isnan(starts), (ends - durations).round(9), starts), ends


def _on_clock_of_start(table: Table, field: str, start: Times, end: Times) -> Floats:
    """Count the ends or alarms from where the starts are counted, carrying them over midnight."""
    ends = end.seconds
    if start.midnight and end.midnight:
        if (start.midnight.tzinfo is None) != (end.midnight.tzinfo is None):
            table.refuse(
                field, np.isfinite(ends), f"but only one of start and {field} has a time zone."
            )
        ends = ends + (end.midnight - start.midnight).total_seconds()
    elif start.form == "date" and end.form == "clock":
        ends = ends + start.seconds // DAY * DAY
    elif "date" in (start.form, end.form):
        table.refuse(field, np.isfinite(ends), f"but only one of start and {field} has a date.")
    if end.form == "number":
        return ends
    return np.where(ends - start.seconds < -DAY / 2, ends + DAY, ends)


def _check_lengths(
    table: Table, read: Mapping[str, Times], lengths: Floats, *, episodes: bool
) -> None:
    """Check that numbers without a unit give events of a usual length, if they are seconds."""
    (first, *_), (*_, last), lengths = read, read, lengths[lengths > 0]
    if not len(lengths) or not read[last].is_bare:
        return
    usual, alone = float(np.median(lengths)), not read[first].is_bare
    doubt = doubt_unit(
        table, last, f"makes events last {usual:.4g} s", flag=last if alone else "time"
    )
    beside_minutes = SECONDS_PER.get(fold(table.unit(first))) == 60
    if usual < (3 if beside_minutes else _SHORTEST) or (usual > _LONGEST and not episodes):
        raise doubt
    if lengths.min() > 3 * _LONGEST:
        warn(str(doubt))


def _check_spacing(table: Table, field: str, starts: Floats, ends: Floats) -> None:
    """Check that times without a unit leave room for the events between them."""
    starts, firsts = np.unique(starts, return_index=True)
    if len(starts) < 2:
        return
    steps, overlap = np.diff(starts), ends[firsts[:-1]] > starts[1:]
    doubt = doubt_unit(table, field, f"puts events {np.median(steps):.3g} s apart")
    too_long = np.ptp(starts) > limits.MAX_SECONDS and np.median(steps) > _LONGEST
    if np.median(steps) < _SHORTEST / 2 or too_long:
        raise doubt
    if len(steps) >= _ENOUGH_EVENTS and (overlap.mean() > 0.5 or np.median(steps) < 5):
        warn(str(doubt))


def _check_minutes(table: Table, field: str, starts: Floats, ends: Floats, row: int) -> None:
    """Check that ``22:02`` is minutes and seconds. Only ends in that form can show that it is."""
    doubt = minutes_or_hours(table, field, row)
    if {"start", "end"} <= table.columns.keys() and (ends - starts > _SHORTEST_EVENT).any():
        return
    if starts.min() >= _EVENING * 60 or (np.diff(np.unique(starts)) <= _SHORTEST_EVENT).any():
        raise doubt
    warn(f"{doubt} It is read as minutes and seconds.")


def _refuse_strays(table: Table, field: str, starts: Floats, rows: Ints) -> None:
    """Limit the pauses between events and not their span, since a table may join many nights."""
    ordered = np.sort(starts[rows])
    if len(rows) and (np.diff(ordered) > limits.MAX_SECONDS).any():
        check_length(table, field, starts, rows)
    check_length(table, field, starts, rows[:1])


def _place(
    table: Table,
    field: str,
    times: Times,
    starts: Floats,
    ends: Floats,
    rows: Ints,
    types: Sequence[str | None],
) -> Annotations:
    """Put a record's `starts` and `ends` on one clock, in place, and describe that clock."""
    shift, clock = _days_to_add(table, field, times, starts, rows, types)
    starts[rows] += shift
    ends[rows] += shift
    if clock is None:
        return Annotations(
            may_be_of_day=times.form == "clock" and not (times.elapsed or times.short)
        )
    starts[rows], ends[rows], changes = true_times(
        starts[rows], ends[rows], clock, table.sheet.path, table.options
    )
    return Annotations(clock=clock, clock_changes=changes, other_rows=tuple(starts[rows].tolist()))


def _days_to_add(
    table: Table,
    field: str,
    times: Times,
    starts: Floats,
    rows: Ints,
    types: Sequence[str | None],
) -> tuple[Floats | float, datetime | None]:
    """Return the seconds to add to a record's rows, and its clock."""
    if times.form == "number" or not len(rows):
        return 0.0, None
    seconds = starts[rows]
    if times.midnight == _UNIX_ZERO and set(map(fold, table.headings.values())) >= _MNE_HEADER:
        return 0.0, None
    if times.midnight:
        days = 0.0 if times.midnight == NO_CLOCK else float(seconds.min() // DAY)
        # A column of dates may give the date of the evening to the whole night.
        later = "date" in table.columns and _after_midnight(seconds - days * DAY)
        return np.where(later, DAY, 0.0) - days * DAY, times.midnight + timedelta(days=days)
    if times.short:
        _refuse_lost_hours(table, field, seconds, rows, types)
    later = _after_midnight(seconds)
    of_day = times.of_day or later.any() or DAY / 2 <= seconds.min() < DAY
    if of_day and not times.elapsed:
        return np.where(later, DAY, 0.0), NO_CLOCK
    return 0.0, None


def _after_midnight(seconds: Floats) -> Bools:
    """Find the times of day that belong to the next one: a night starts after the longest pause."""
    ordered = np.sort(seconds)
    pauses = np.diff(ordered)
    if not len(pauses) or ordered[-1] >= DAY or pauses.max() <= DAY - np.ptp(ordered):
        return np.zeros(len(seconds), dtype=bool)
    if pauses.max() > DAY / 3 or (np.diff(seconds) < -DAY / 2).any():
        return np.asarray(seconds <= ordered[pauses.argmax()])
    return np.zeros(len(seconds), dtype=bool)


def _refuse_lost_hours(
    table: Table, field: str, seconds: Floats, rows: Ints, types: Sequence[str | None]
) -> None:
    """Refuse ``mm:ss`` that starts again, as when a spreadsheet has saved it without the hours."""
    back = np.flatnonzero(np.diff(seconds) < 0) + 1
    if seconds.max() >= 3600 or not 0 < len(back) <= max(1, len(rows) / 4):
        return
    kinds = [types[row] for row in rows]
    if all(kinds[row] not in kinds[:row] for row in back) or field in table.options.units:
        return
    drop = seconds[back - 1] - seconds[back]
    if seconds.max() < 24 * 60 and drop.max() > 18 * 60:
        raise minutes_or_hours(table, field, rows[back[drop.argmax()]])
    if drop.max() > 1800:
        raise InputError(
            f"{table.cell(field, rows[back[drop.argmax()]])}, far earlier than the row above, so "
            f"the hours may be missing. Save the times as hh:mm:ss, or if the rows are only out "
            f"of order pass --unit {field}=mm:ss."
        )
