"""Tables of RR intervals or beat times, with or without a header."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from apneabench.recordings.arrays import Bools, Floats
from apneabench.recordings.cases import Case
from apneabench.recordings.errors import InputError
from apneabench.recordings.formats.common import limits
from apneabench.recordings.formats.common.format import bare_name
from apneabench.recordings.formats.common.options import NO_OPTIONS, ReadOptions
from apneabench.recordings.formats.tables.columns import fold, named_columns, parse_heading
from apneabench.recordings.formats.tables.headers import Header
from apneabench.recordings.formats.tables.sheets import Sheet, is_value
from apneabench.recordings.formats.tables.table import Table, read_table
from apneabench.recordings.formats.tables.times import (
    BEYOND_LIMIT,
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
    """Read beats as a case without truth."""
    beats = read_rr_table(path, options)
    return Case(
        bare_name(path), Recording(beats=beats, valid=_runs_of(beats.times)), origin="table"
    )


def _runs_of(times: Floats) -> Spans | None:
    """Return the spans in which a table has beats, or ``None`` if they run unbroken from 0 s."""
    edges = np.append(0.0, times) if 0 < times[0] <= _LONGEST_PAUSE else times
    runs = merge_spans(np.column_stack((edges, np.nextafter(edges, np.inf))), _LONGEST_PAUSE)
    return None if len(runs) == 1 and runs[0, 0] <= 0 else runs


def read_rr_table(path: Path, options: ReadOptions = NO_OPTIONS) -> Beats:
    """Read RR intervals in seconds or milliseconds, or beat times.

    Without a time column the first interval starts at 0 s.
    """
    return _beats(read_table(path, "rr", options, _bare_header))


def looks_like_bare_intervals(sheets: Sequence[Sheet], options: ReadOptions) -> bool:
    """Tell intervals without a header from other numbers, such as sleep stages."""
    header = _bare_header(sheets, options)
    if header is None:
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


def _beats(table: Table) -> Beats:
    if not len(table.rows):
        raise InputError(f"{table.sheet} has no intervals below its header.")
    normal = _normal(table)
    if "rr" not in table.columns:
        return Beats(_beat_times(table, "beat"), normal)
    intervals = read_times(table, "rr")
    clock = next((field for field in ("beat", "time") if field in table.columns), None)
    if clock is None and _are_times(intervals.seconds):
        return Beats(_beat_times(table, "rr"), normal)
    rr = intervals.seconds * _scale(table, "rr", intervals.seconds, intervals.assumed)
    table.refuse("rr", rr <= 0, "but an interval must be above 0. Correct it.")
    table.refuse("rr", np.nancumsum(rr) > limits.MAX_SECONDS, BEYOND_LIMIT)
    if clock is not None:
        return _from_timed_intervals(table, clock, rr, normal)
    table.refuse(
        "rr", np.isnan(rr), "so the times of all later beats are unknown. Fill it in or delete it."
    )
    return Beats(np.append(0, np.cumsum(rr)).round(9), np.append(True, normal))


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
            f"{table.cell('label', 0)}, and hardly a beat is labelled N for normal. "
            "Relabel the beats, or delete that column."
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


def _beat_times(table: Table, field: str) -> Floats:
    times = read_series_times(table, field, relative=True, limited=False)
    table.refuse(field, np.isnan(times.seconds), "but every beat needs a time. Fill it in.")
    table.refuse(
        field,
        np.diff(times.seconds, prepend=-np.inf) < 0,
        "which is earlier than the row above. Sort the rows by time.",
    )
    if times.form == "number":
        factor = _scale(table, field, np.diff(times.seconds), times.assumed)
        times = replace(times, seconds=(times.seconds * factor).round(9))
    table.refuse(field, np.abs(times.seconds - times.seconds[0]) > limits.MAX_SECONDS, BEYOND_LIMIT)
    warn_if_of_day(table, field, times)
    return from_start(times)[0]


def _marks_starts(times: Floats, rr: Floats) -> bool:
    """Tell whether a row's time is that of the beat that starts its interval, or ends it."""
    misfits = [np.abs(np.diff(times) - side)[np.isfinite(side)] for side in (rr[1:], rr[:-1])]
    as_ends, as_starts = (np.mean(m.clip(0, _COARSE)) if len(m) else 0.0 for m in misfits)
    # Where both fit about as well, a first interval at 0 s cannot be ending there.
    ratio = 2 if times[0] == 0 and np.isfinite(rr[0]) else 0.5
    return bool(as_starts + 1e-9 < ratio * (as_ends + 1e-9))


def _from_timed_intervals(table: Table, field: str, rr: Floats, normal: Bools) -> Beats:
    """Take the beats from the intervals, and the start and any gaps from the time column."""
    times = _beat_times(table, field)
    kept = np.flatnonzero(np.isfinite(rr))
    if not len(kept):
        return Beats(times, normal)
    ends, rr, normal = (
        (times + rr if _marks_starts(times, rr) else times)[kept],
        rr[kept],
        normal[kept],
    )
    lost = np.diff(ends) - rr[1:]
    fine = not len(lost) or np.quantile(np.abs(lost), 0.75) < _FINE / 2
    tolerance = _FINE if fine else _COARSE
    firsts = np.flatnonzero(np.append(True, lost > tolerance))
    summed = np.cumsum(rr)
    summed += np.repeat((ends - summed)[firsts], np.diff(firsts, append=len(rr)))
    strays = np.abs(summed - ends) > tolerance
    if strays.any() and not fine:
        raise InputError(
            f"{table.cell(field, kept[strays.argmax()])}, but the intervals add up to "
            f"{summed[strays][0]:.1f} s there. Correct the times, or delete their column."
        )
    ends = ends if strays.any() else summed
    beats = np.maximum.accumulate(np.insert(ends, firsts, (ends - rr)[firsts]))
    return Beats((beats - min(0.0, beats[0])).round(9), np.insert(normal, firsts, True))
