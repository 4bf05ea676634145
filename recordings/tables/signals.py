"""Tables with a time column and one column for each signal."""

from pathlib import Path

import numpy as np

from apneabench.recordings.arrays import Floats, Ints
from apneabench.recordings.cases import Case
from apneabench.recordings.channels import to_signal
from apneabench.recordings.errors import InputError
from apneabench.recordings.options import NO_OPTIONS, ReadOptions
from apneabench.recordings.recording import POSITIONS, ROLES, Recording
from apneabench.recordings.signals import Signal
from apneabench.recordings.tables import limits
from apneabench.recordings.tables.grid import fit_grid, usual_step
from apneabench.recordings.tables.numbers import read_numbers
from apneabench.recordings.tables.table import Table, read_table, warn
from apneabench.recordings.tables.times import doubt_unit, from_start, read_series_times

#: The rates in Hz at which bare numbers are believed to be seconds. Flow at 1 Hz is more
#: likely a count of rows, and at 600 Hz it is 10 Hz in minutes.
_LIKELY_RATES = {"flow": (1.01, 590.0), "ecg": (20.0, 5000.0)}
_LIKELY_OTHERWISE = (1 / 30, 590.0)


def read_signal_table(path: Path, options: ReadOptions = NO_OPTIONS) -> Recording:
    """Read evenly sampled signals. Missing rows and empty cells become gaps.

    Times are kept as given, but dates and times of day become seconds after the first row.
    """
    return read_signal_case(path, options).recording


def read_signal_case(path: Path, options: ReadOptions = NO_OPTIONS) -> Case:
    """Read a signal table as a case without truth, which also has the `clock` of its first row."""
    table = read_table(path, "signal", options)
    times = read_series_times(table, relative=False)
    seconds, clock = from_start(times)
    columns = {role: _values(table, role) for role in ROLES if role in table.columns}
    rows = _timed_rows(table, seconds)
    rate, columns = _on_grid(table, seconds, rows, columns)
    signals = {
        role: signal
        for role, values in columns.items()
        if (signal := _signal(table, role, values, rate, float(seconds[rows[0]]))) is not None
    }
    if times.assumed:
        _check_rate(table, rate)
    return Case(path.stem, Recording(**signals), clock=clock, origin="table")  # type: ignore[arg-type]


def _values(table: Table, role: str) -> Floats:
    if role != "position" or role in {**table.options.channels, **table.options.columns}:
        words = table.columns[role].texts if role == "position" else ()
        if not any(word.lower() in POSITIONS for word in set(words)):
            return read_numbers(table, role, lenient=True)
    # Makers number the positions differently, so only words are understood unasked.
    codes = {name: float(code) for code, name in enumerate(POSITIONS)}
    return np.array([codes.get(word.lower(), np.nan) for word in table.columns[role].texts])


def _timed_rows(table: Table, seconds: Floats) -> Ints:
    """Return the rows that have a time, earliest first."""
    rows = np.flatnonzero(np.isfinite(seconds))
    if len(rows) < 2 or np.ptp(seconds[rows]) == 0:
        raise InputError(
            f"{table.sheet} has fewer than two different times, so it has no sampling rate."
        )
    if len(rows) < len(seconds):
        first = table.rows[np.isnan(seconds)][0]
        warn(
            f"{table.sheet}: skipped {len(seconds) - len(rows)} row(s) without a time, the first "
            f"being row {first}."
        )
    steps = np.diff(seconds[rows])
    if (steps <= 0).all():
        return rows[::-1]
    if (steps < 0).any():
        raise InputError(
            f"{table.cell('time', rows[1:][steps < 0][0])}, which is earlier than the row above. "
            "Sort the rows by time, or save each recording in a file of its own."
        )
    return rows


def _on_grid(
    table: Table, seconds: Floats, rows: Ints, columns: dict[str, Floats]
) -> tuple[float, dict[str, Floats]]:
    """Return the rate, and each column with one value for each tick of it."""
    grid = fit_grid(seconds[rows])
    if grid is None and (np.diff(seconds[rows]) == 0).any():
        rows = _without_copies(table, seconds, rows, columns)
        grid = fit_grid(seconds[rows])
    if grid is None:
        return _resampled(table, seconds, rows, columns)
    _check_gaps(table, seconds, rows, grid.rate)
    placed = {role: np.full(grid.slots[-1] + 1, np.nan) for role in columns}
    for role, values in columns.items():
        placed[role][grid.slots] = values[rows]
    return grid.rate, placed


def _without_copies(table: Table, seconds: Floats, rows: Ints, columns: dict[str, Floats]) -> Ints:
    again = np.flatnonzero(np.diff(seconds[rows]) == 0) + 1
    for values in columns.values():
        differs = ~np.isclose(values[rows[again]], values[rows[again - 1]], 0, 0, equal_nan=True)
        if differs.any():
            raise InputError(
                f"{table.cell('time', rows[again[differs][0]])}, as in the row above, but the "
                "values differ. Give each row its own time, with more decimals if need be."
            )
    warn(
        f"{table.sheet}: skipped {len(again)} row(s) that repeat the row above, the first being "
        f"row {table.rows[rows[again[0]]]}."
    )
    return np.delete(rows, again)


def _resampled(
    table: Table, seconds: Floats, rows: Ints, columns: dict[str, Floats]
) -> tuple[float, dict[str, Floats]]:
    """Interpolate where the clock wanders, so that each value stays at its time."""
    times = seconds[rows]
    steps, tick = np.diff(times), usual_step(times)
    gaps = steps > 1.75 * tick
    odd = gaps | (steps < 0.4 * tick)
    if odd.mean() > 0.05:
        row = rows[odd.argmax() + 1]
        raise InputError(
            f"{table.cell('time', row)}, {steps[odd][0]:.4g} s after the row above, where the "
            f"usual step is {tick:.4g} s; {odd.mean():.0%} of the steps are as uneven. "
            "Resample the signals to one rate."
        )
    rate = float(f"{1 / steps[~odd].mean():.3g}")
    _check_gaps(table, seconds, rows, rate)
    even = times[0] + np.arange(int((times[-1] - times[0]) * rate + 1e-6) + 1) / rate
    in_gap = np.append(gaps, False)[np.searchsorted(times, even + 1e-6 * tick, "right") - 1]
    in_gap &= ~np.isin(even.round(6), times.round(6))
    warn(f"{table.sheet}: the times keep to no one rate, so it is resampled at {rate:g} Hz.")
    resampled = {}
    for role, values in columns.items():
        # A slower signal has a value in some rows only, and holds it until the next.
        given = np.flatnonzero(np.isfinite(values[rows]))
        stride = int(np.median(np.diff(given))) if len(given) > 1 else 1
        if stride > 1 or role == "position":
            last = (
                given[np.maximum(np.searchsorted(times[given], even, "right") - 1, 0)]
                if len(given)
                else np.zeros(len(even), int)
            )
            fresh = np.abs(even - times[last]) < 1.5 * stride * tick
            series = np.where(fresh, values[rows][last], np.nan)
        else:
            series = np.interp(even, times, values[rows])
        resampled[role] = np.where(in_gap, np.nan, series)
    return rate, resampled


def _check_gaps(table: Table, seconds: Floats, rows: Ints, rate: float) -> None:
    steps = np.diff(seconds[rows])
    if steps.sum() * rate - len(rows) > limits.MAX_GAP_SAMPLES:
        raise InputError(
            f"{table.cell('time', rows[steps.argmax() + 1])}, after a gap of {steps.max():,.0f} s. "
            f"The limit for all gaps is {limits.MAX_GAP_SAMPLES:,} samples. Correct the time, or "
            "split the file there."
        )


def _signal(table: Table, role: str, values: Floats, rate: float, start: float) -> Signal | None:
    """Build a signal, at a lower rate if only every so many rows hold a value."""
    given = np.flatnonzero(np.isfinite(values))
    if not len(given) and role != "flow":
        return None
    steps = np.diff(given)
    if len(steps) > 1 and (stride := int(np.gcd.reduce(steps))) > 1:
        first = given[0] % stride
        values, start, rate = values[first::stride], start + first / rate, rate / stride
    elif len(steps) > 1 and np.median(steps) > 1 and (grid := fit_grid(given / rate)):
        slower = np.full(grid.slots[-1] + 1, np.nan)
        slower[grid.slots] = values[given]
        values, start, rate = slower, start + given[0] / rate, grid.rate
    return to_signal(role, values, rate, table.unit(role), start)


def _check_rate(table: Table, rate: float) -> None:
    role = next((role for role in ("ecg", "flow") if role in table.columns), "")
    lowest, highest = _LIKELY_RATES.get(role, _LIKELY_OTHERWISE)
    if not lowest <= rate <= highest:
        raise doubt_unit(table, "time", f"gives a sampling rate of {rate:.4g} Hz")
