"""Tables of breath-by-breath ventilation."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from apneabench.recordings.arrays import Floats
from apneabench.recordings.cases import Case
from apneabench.recordings.errors import InputError, warn
from apneabench.recordings.formats.common.clock_times import DAY
from apneabench.recordings.formats.common.format import bare_name
from apneabench.recordings.formats.common.options import NO_OPTIONS, ReadOptions
from apneabench.recordings.formats.tables.columns import (
    LITRES_PER_MINUTE,
    condition_in,
    condition_noted,
    fold,
)
from apneabench.recordings.formats.tables.table import Table, read_numbers, read_table
from apneabench.recordings.formats.tables.times import (
    Times,
    doubt_unit,
    from_start,
    read_series_times,
)
from apneabench.recordings.recording import Recording
from apneabench.recordings.signals import Breaths, usable_breaths

#: Seconds from row to row, from the fastest breathing to means over the stages of a test.
_USUAL_STEP, _POSSIBLE_STEP = 0.6, (0.25, 300.0)
#: Fewer rows than this say too little about their unit to be refused.
_ENOUGH_ROWS = 10
#: No one sustains this many L/min.
_HIGHEST_VE = 1000.0


def read_breaths_case(path: Path, options: ReadOptions) -> Case:
    """Read breaths as a case without truth."""
    recording = Recording(breaths=read_breaths_table(path, options))
    return Case(bare_name(path), recording, origin="table")


def read_breaths_table(path: Path, options: ReadOptions = NO_OPTIONS) -> Breaths:
    """Read breath times in seconds and VE in L/min, in order of time.

    A breath with no time or no VE is dropped with a warning. Dates and times of day become seconds
    after the first breath.
    """
    table = read_table(path, "breaths", options)
    seconds, _ = from_start(_checked_unit(table, read_series_times(table, relative=True)))
    _report_restart(table, seconds)
    _report_condition(table)
    return usable_breaths(Breaths(seconds, _ventilation(table)), str(table.sheet))


def _checked_unit(table: Table, times: Times) -> Times:
    """Check the unit of time against the usual rate of breathing."""
    distinct = np.unique(times.seconds[np.isfinite(times.seconds)])
    if "time" in table.options.units or len(distinct) < 2:
        return times
    step = float(np.median(np.diff(distinct)))
    shortest, longest = _POSSIBLE_STEP
    # Excel counts times in days, whatever the header says. Without any header's word for it,
    # only a step that would be too short even in hours is sure to be in days.
    ceiling = longest if table.unit("time") else shortest * 24 * 1.5
    if times.form == "number" and shortest <= step * DAY <= ceiling:
        units = {**table.options.units, "time": "days"}
        in_days = replace(table, options=replace(table.options, units=units))
        return read_series_times(in_days, relative=True)
    in_seconds = fold(table.headings["time"]) == "breathtime"
    lowest = _USUAL_STEP if times.assumed else shortest
    if in_seconds or lowest <= step <= longest:
        return times
    doubt = doubt_unit(table, "time", f"puts the breaths {step:.3g} s apart")
    if len(distinct) >= _ENOUGH_ROWS and not shortest <= step <= longest:
        raise doubt
    warn(str(doubt))
    return times


def _report_restart(table: Table, seconds: Floats) -> None:
    """Warn where a second test may begin, since sorting would mix the two."""
    known = np.flatnonzero(np.isfinite(seconds))
    back = np.flatnonzero(np.diff(seconds[known]) < 0)
    if 0 < len(back) < len(known) / _ENOUGH_ROWS:
        first = back[0] + 1
        overlap = seconds[known[first:]] < seconds[known[first - 1]]
        if min(first, overlap.sum()) >= _ENOUGH_ROWS:
            warn(
                f"{table.cell('time', known[first])}, so the time starts again. The breaths are "
                "sorted by time; if these are two tests, save each in its own file."
            )


def _report_condition(table: Table) -> None:
    words = table.header.words(table.indices["ve"])
    condition = condition_in(words) or condition_noted(table.header.titles)
    if condition not in (None, "BTPS"):
        warn(
            f"{table.sheet} gives {table.headings['ve']} at {condition}, and not at BTPS. The "
            "values are not converted, so they are lower than at BTPS. Export VE at BTPS to "
            "compare it with other tests."
        )


def _ventilation(table: Table) -> Floats:
    ve, unit = read_numbers(table, "ve", lenient=True), table.unit("ve")
    fix = "Give its unit with --unit ve=UNIT (L/min, L/s or mL/min)."
    if unit and fold(unit) not in LITRES_PER_MINUTE:
        raise InputError(
            f"{table.sheet}: {unit!r} is not a known unit for {table.headings['ve']}. {fix}"
        )
    ve = ve * LITRES_PER_MINUTE.get(fold(unit), 1.0)
    known = ve[np.isfinite(ve)]
    if "ve" not in table.options.units and len(known) and np.median(known) > _HIGHEST_VE:
        raise InputError(
            f"{table.sheet}: {table.headings['ve']} would be {np.median(known):,.0f} L/min. {fix}"
        )
    return ve
