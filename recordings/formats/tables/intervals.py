"""Tables of RR intervals or beat times, with or without a header."""

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from apneabench.recordings.arrays import Bools, Floats, Ints
from apneabench.recordings.cases import Case
from apneabench.recordings.errors import InputError, warn
from apneabench.recordings.formats.common import limits
from apneabench.recordings.formats.common.format import bare_name
from apneabench.recordings.formats.common.options import ReadOptions
from apneabench.recordings.formats.tables.columns import fold, named_columns, parse_heading
from apneabench.recordings.formats.tables.headers import Header, mentions_annotations
from apneabench.recordings.formats.tables.sheets import Sheet, is_value
from apneabench.recordings.formats.tables.table import Table, read_table
from apneabench.recordings.formats.tables.times import (
    BEYOND_LIMIT,
    GOES_BACK,
    doubt_unit,
    from_start,
    read_series_times,
    read_times,
    warn_if_of_day,
)
from apneabench.recordings.recording import Recording
from apneabench.recordings.signals import Beats
from apneabench.recordings.spans import Spans, merge_spans

#: The median interval of a heart, in seconds: 240 to 24 beats a minute.
_SHORTEST, _LONGEST = 0.25, 2.5
_NORMAL = ("n", "normal", "1", "true", "yes", "")
#: How far a time column may differ from the summed intervals: if it is exact, and if it is rounded.
_FINE, _COARSE = 0.05, 2.5
#: Fewer numbers than this may rise, or look like intervals, by chance.
_ENOUGH_BEATS = 10
#: More seconds than this between two beats are a gap; fewer are beats that were dropped.
_LONGEST_PAUSE = 30.0
#: A longer interval is a corrupt value, and not a pause that the device measured.
_LONGEST_INTERVAL = 3600.0
#: A wireless packet may come this many rows late, and a device's clock may drift by this share.
_LATE_ROWS, _DRIFT = 300, 1e-3
_UNSIGNED = re.compile(r"(\d+\.?\d*|\.\d+)([eE][-+]?\d\d?)?")
#: What shows that a row has been split at the wrong delimiter.
_SEVERAL_CELLS = re.compile(r"\s|[.,].*[.,]|\d{3},\d{3}")
#: The fields of a table without a header, by whether each cell of a row is a value.
_BARE_LAYOUTS = {
    (True,): ("rr",),
    (True, False): ("rr", "label"),
    (True, True): ("time", "rr"),
    (True, True, False): ("time", "rr", "label"),
}


def read_rr_case(path: Path, options: ReadOptions) -> Case:
    """Read RR intervals in seconds or milliseconds, or beat times, as a case without truth.

    Without a time column, the first interval starts at 0 s. Dates and times of day give a clock.
    """
    beats, clock = _beats(read_table(path, "rr", options, _bare_header))
    recording = Recording(beats=beats, valid=_runs_of(beats.times))
    return Case(bare_name(path), recording, clock=clock, origin="table")


def _runs_of(times: Floats) -> Spans | None:
    """Return the spans in which a table has beats, or ``None`` if they run unbroken from 0 s."""
    edges = np.append(0.0, times) if 0 < times[0] <= _LONGEST_PAUSE else times
    runs = merge_spans(np.column_stack((edges, np.nextafter(edges, np.inf))), _LONGEST_PAUSE)
    return None if len(runs) == 1 and runs[0, 0] <= 0 else runs


def looks_like_bare_intervals(sheets: Sequence[Sheet], options: ReadOptions) -> bool:
    """Tell intervals without a header from other numbers, such as sleep stages."""
    header = _bare_header(sheets, options)
    if header is None or mentions_annotations([header.sheet]):
        return False
    (index,) = header.candidates["rr"]
    cells = [str(cell).replace(",", ".") for cell in header.below(index)]
    values = np.array([float(cell) for cell in cells if _UNSIGNED.fullmatch(cell.strip())])
    if len(values) < max(2, 0.9 * len(cells)) or np.all(values == values.round().clip(0, 9)):
        return False
    titled = header.row >= 0 and any(header.sheet.head[header.row])
    if titled and len(values) < _ENOUGH_BEATS:  # More likely, that is the header of something else.
        return False
    rr = np.diff(values) if _are_times(values) else values
    return any(
        np.mean((rr * unit > _SHORTEST) & (rr * unit < _LONGEST)) > 0.8 for unit in (1, 1e-3)
    )


def _bare_header(sheets: Sequence[Sheet], options: ReadOptions) -> Header | None:
    """Make up the header of a file that has only numbers below its title rows."""
    if named_columns("rr", options):
        return None
    # Commas come last: "0,85" is one number, and "0.85,0.85" is two.
    for sheet in sorted(sheets, key=lambda sheet: sheet.delimiter == ","):
        shapes = [tuple(is_value(cell) for cell in row if str(cell).strip()) for row in sheet.head]
        filled = [shape for shape in shapes if shape]
        usual = max(set(filled), key=filled.count, default=())
        if usual not in _BARE_LAYOUTS:
            continue
        first = shapes.index(usual)
        cells = {index: cell for index, cell in enumerate(sheet.head[first]) if str(cell).strip()}
        if any(_SEVERAL_CELLS.search(str(cell).strip()) for cell in cells.values()):
            continue
        while first and any(
            is_value(c) or fold(str(c)) in ("nan", "na") for c in sheet.head[first - 1][:1]
        ):
            first -= 1
        fields = dict(zip(cells, _BARE_LAYOUTS[usual], strict=True))
        headings = [parse_heading(fields.get(index, "")) for index in range(max(cells) + 1)]
        return Header(sheet, first - 1, "rr", headings, {f: {i: 0} for i, f in fields.items()})
    return None


def _beats(table: Table) -> tuple[Beats, datetime | None]:
    if not len(table.rows):
        raise InputError(f"{table.sheet} has no intervals below its header.")
    normal = _normal(table)
    field = next((field for field in ("beat", "time") if field in table.columns), None)
    if field is None and any(":" in text for text in table.texts("date")[:1]):
        field = "date"  # Some loggers write each beat's date and time under this header.
    intervals = read_times(table, "rr") if "rr" in table.columns else None
    if intervals is None or (field is None and _are_times(intervals.seconds)):
        times, clock = _beat_times(table, field or "rr")
        return Beats(times, normal), clock
    rr = intervals.seconds * _scale(table, "rr", intervals.seconds, intervals.assumed)
    table.refuse("rr", rr <= 0, "but an interval must be above 0. Correct it.")
    table.refuse("rr", np.nancumsum(rr) > limits.MAX_SECONDS, BEYOND_LIMIT)
    if field is not None:
        return _from_timed_intervals(table, field, rr, normal)
    table.warn_of_unused(has_dates=False)
    table.refuse(
        "rr", np.isnan(rr), "so the times of all later beats are unknown. Fill it in or delete it."
    )
    table.refuse(
        "rr",
        rr > _LONGEST_INTERVAL,
        "which is over an hour between two beats, and would move all later beats. Correct or "
        "delete it. If the recording paused there, add a time column.",
    )
    if (long := rr > _LONGEST_PAUSE).any():
        warn(
            f"{table.cell('rr', int(long.argmax()))}, which is {rr[long][0]:.0f} s without a beat. "
            f"{long.sum()} such interval(s) are read as gaps. If they are corrupt values, all "
            "later beats are too late."
        )
    return Beats(np.append(0, np.cumsum(rr)).round(9), np.append(True, normal)), None


def _are_times(values: Floats) -> bool:
    """Tell beat times, which only rise, from intervals."""
    return len(values) >= _ENOUGH_BEATS and bool(
        (np.diff(values) > 0).all() and values[-1] > 3 * values[0]
    )


def _normal(table: Table) -> Bools:
    if "label" not in table.columns:
        return np.ones(len(table.rows), dtype=bool)
    normal = np.array([text.lower() in _NORMAL for text in table.texts("label")])
    if normal.mean() < 0.05:
        raise InputError(
            f"{table.cell('label', 0)}, and almost no beat has the label N (normal). "
            "Label the normal beats N, or delete that column."
        )
    return normal


def _scale(table: Table, field: str, intervals: Floats, assumed: bool) -> float:
    """Return 1 or 0.001, since a heart's intervals make sense in seconds or in ms, never both."""
    known = intervals[np.isfinite(intervals)]
    if field in table.options.units or not len(known):
        return 1.0
    median = np.median(known)
    for factor in (1.0, 0.001) if assumed else (1.0,):
        if _SHORTEST <= median * factor <= _LONGEST:
            return factor
    raise doubt_unit(table, field, f"puts the beats {median:.4g} s apart")


def _beat_times(table: Table, field: str) -> tuple[Floats, datetime | None]:
    times = read_series_times(table, field, relative=True, limited=False)
    table.refuse(field, np.isnan(times.seconds), "but every beat needs a time. Fill it in.")
    table.refuse(field, np.diff(times.seconds, prepend=-np.inf) < 0, GOES_BACK)
    if times.form == "number":
        rows = min(_ENOUGH_BEATS, max(1, len(times.seconds) // 4))  # A packet has several beats.
        steps = (times.seconds[rows:] - times.seconds[:-rows]) / rows
        factor = _scale(table, field, steps, times.assumed)
        times = replace(times, seconds=(times.seconds * factor).round(9))
    table.refuse(field, np.abs(times.seconds - times.seconds[0]) > limits.MAX_SECONDS, BEYOND_LIMIT)
    warn_if_of_day(table, field, times)
    return from_start(times)


def _marks_starts(times: Floats, rr: Floats) -> bool:
    """Tell whether a row's time is that of the beat that starts its interval, or ends it."""
    misfits = [np.abs(np.diff(times) - side)[np.isfinite(side)] for side in (rr[1:], rr[:-1])]
    as_ends, as_starts = (np.mean(m.clip(0, _COARSE)) if len(m) else 0.0 for m in misfits)
    # Where both fit about as well, a first interval at 0 s cannot be ending there.
    ratio = 2 if times[0] == 0 and np.isfinite(rr[0]) else 0.5
    return bool(as_starts + 1e-9 < ratio * (as_ends + 1e-9))


def _from_timed_intervals(
    table: Table, field: str, rr: Floats, normal: Bools
) -> tuple[Beats, datetime | None]:
    """Take the beats from the intervals, and the start and any gaps from the time column."""
    times, clock = _beat_times(table, field)
    kept = np.flatnonzero(np.isfinite(rr))
    if not len(kept):
        return Beats(times, normal), clock
    ends = (times + rr if _marks_starts(times, rr) else times)[kept]
    rr, normal, summed = rr[kept], normal[kept], np.cumsum(rr[kept])
    lags = _without_delays(ends - summed)
    is_exact = len(rr) < 2 or np.quantile(np.abs(np.diff(ends - summed)), 0.75) < _FINE / 2
    tolerance = _FINE if is_exact else _COARSE
    firsts = np.flatnonzero(np.diff(lags, prepend=-np.inf) > _FINE) if is_exact else _gaps(lags)
    steady = np.repeat(lags[firsts], np.diff(firsts, append=len(rr)))
    strays = np.abs(steady - lags) > tolerance + (0 if is_exact else _DRIFT * summed)
    if not is_exact and (strays.any() or len(firsts) > 2 + len(rr) / _ENOUGH_BEATS):
        row = strays.argmax() if strays.any() else firsts[1]
        raise InputError(
            f"{table.cell(field, kept[row])}, but the intervals add up to {summed[row]:.1f} s "
            "there. Correct the times, or delete their column."
        )
    ends = summed + (lags if strays.any() else steady)
    beats = np.maximum.accumulate(np.insert(ends, firsts, (ends - rr)[firsts]))
    early = float(min(0.0, beats[0]))
    clock = clock and clock + timedelta(seconds=early)
    return Beats((beats - early).round(9), np.insert(normal, firsts, True)), clock


def _without_delays(lags: Floats) -> Floats:
    """Remove from the time column's lag each rise that falls again, as that of a late packet does.

    After lost beats, the lag stays high.
    """
    padded = np.pad(lags, _LATE_ROWS, "edge")
    padded[:_LATE_ROWS] = lags[:_ENOUGH_BEATS].min()
    lowest = sliding_window_view(padded, _LATE_ROWS + 1).min(axis=1)
    return np.asarray(np.maximum(lowest[: len(lags)], lowest[_LATE_ROWS:]))


def _gaps(lags: Floats) -> Ints:
    """Return the first row, and each row at which rough times show that beats were lost."""
    firsts = [0]
    for row, lag in enumerate(lags.tolist()):
        if lag - lags[firsts[-1]] > _COARSE:
            firsts.append(row)
    return np.array(firsts)
