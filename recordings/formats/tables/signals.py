"""Tables with a time column and one column for each signal.

Time stamps may be rounded, uneven or broken by gaps. The rows are placed on an even grid of
samples, with NaN in the gaps. Values are interpolated only if no such grid fits.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from apneabench.recordings.arrays import Bools, Floats, Ints
from apneabench.recordings.cases import Case
from apneabench.recordings.errors import InputError, warn
from apneabench.recordings.formats.common import limits
from apneabench.recordings.formats.common.channels import (
    Channel,
    usable_signals,
    warn_of_lookalikes,
)
from apneabench.recordings.formats.common.options import NO_OPTIONS, ReadOptions
from apneabench.recordings.formats.tables.columns import named_columns
from apneabench.recordings.formats.tables.table import Table, read_numbers, read_table
from apneabench.recordings.formats.tables.times import (
    GOES_BACK,
    doubt_unit,
    from_start,
    read_series_times,
    stated_start,
    warn_if_of_day,
)
from apneabench.recordings.recording import POSITIONS, recording_of
from apneabench.recordings.signals import Signal

#: The rates in Hz at which bare numbers are believed to be seconds. Flow at 1 Hz is more
#: likely a count of rows, and at 600 Hz it is 10 Hz in minutes.
_LIKELY_RATES = {"ecg": (20.0, 5000.0), "flow": (1.01, 590.0)}
_LIKELY_OTHERWISE = (1 / 30, 590.0)
#: Times that begin later than this many seconds do not count from a start in the titles.
_NEAR_START = 60.0
#: In usual steps: where the clock wanders, a longer step is a gap and a shorter one a fault.
_LONGEST_STEP, _SHORTEST_STEP = 1.75, 0.4
#: With more such steps than this share, interpolating would invent the signal.
_MOST_ODD_STEPS = 0.05
#: Rounding repeats or skips a stamp again and again; a few times is a fault of the recording.
_PATTERN = 5
#: With more gaps than this share of its steps, a table has no one rate.
_MOST_GAPS = 0.25


@dataclass(frozen=True)
class Grid:
    """Row ``i`` is the sample ``slots[i]`` at `rate`; `error` is the spread of the stamps in s."""

    rate: float
    slots: Ints
    error: float


def read_signal_case(path: Path, options: ReadOptions = NO_OPTIONS) -> Case:
    """Read a signal table as a case without truth, which also has the `clock` of its first row.

    Missing rows and empty cells become gaps. Times are kept as given, but dates and times of day
    become seconds after the first row.
    """
    table = read_table(path, "signal", options)
    times = read_series_times(table, relative=False)
    warn_if_of_day(table, "time", times)
    seconds, clock = from_start(times)
    columns = {role: _values(table, role) for role in table.columns if role not in ("time", "date")}
    channels = {
        role: Channel(table.headings[role], raw.samples, raw.rate, table.unit(role), raw.start)
        for role, raw in _sample_columns(table, seconds, columns).items()
        if role != "position" or np.isfinite(raw.samples).any()
    }
    warn_of_lookalikes(table.unused, columns, table.sheet)
    signals = usable_signals(channels, table.sheet)
    if clock is None and np.nanmin(seconds) < _NEAR_START:
        clock, rough = stated_start(table)
        if rough:
            warn(
                f"{table.sheet} gives its start as {rough:%H:%M}, without seconds, so the start is "
                "not used. Add the seconds if annotations are to be placed by the clock."
            )
    if times.is_bare and signals:
        _check_rate(table, signals)
    recording = recording_of(signals)
    return Case(path.stem, recording, clock=clock, origin="table")


def _values(table: Table, role: str) -> Floats:
    if role != "position":
        return read_numbers(table, role, lenient=True)
    codes = {name: float(code) for code, name in enumerate(POSITIONS)}
    worded = np.array([codes.get(word.lower(), np.nan) for word in table.columns[role].texts])
    # Makers number the positions differently, so only words are understood unasked.
    if np.isnan(worded).all() and role in named_columns("signal", table.options):
        return read_numbers(table, role, lenient=True)
    return worded


def _check_rate(table: Table, signals: Mapping[str, Signal]) -> None:
    role = next((role for role in _LIKELY_RATES if role in signals), next(iter(signals)))
    lowest, highest = _LIKELY_RATES.get(role, _LIKELY_OTHERWISE)
    if not lowest <= signals[role].rate <= highest:
        raise doubt_unit(table, "time", f"gives a sampling rate of {signals[role].rate:.4g} Hz")


def _sample_columns(
    table: Table, seconds: Floats, columns: Mapping[str, Floats]
) -> dict[str, Signal]:
    """Put each column on the grid of the rows, or on its own if it fills only some of them."""
    rows = _timed_rows(table, seconds)
    shared = fit_grid(seconds[rows])
    if shared is None and (np.diff(seconds[rows]) == 0).any():
        rows = _without_copies(table, seconds, rows, columns)
        shared = fit_grid(seconds[rows])
    sampled = {}
    for role, values in columns.items():
        filled = np.isfinite(values[rows])
        given = rows[filled]
        own = None
        if len(given) < len(rows) and len(np.unique(seconds[given])) > 1:
            own = fit_grid(seconds[given])
        if own and not (shared and _breaks(shared.slots[filled]) <= _breaks(own.slots)):
            sampled[role] = _placed(table, seconds, values, given, own)
        elif shared:
            sampled[role] = _placed(table, seconds, values, rows, shared)
        else:
            sampled[role] = _resampled(
                table, seconds, role, values, given if len(given) > 1 else rows
            )
    return sampled


def _breaks(slots: Ints) -> int:
    return int(np.sum(np.diff(slots) > 1))


def _placed(table: Table, seconds: Floats, values: Floats, rows: Ints, grid: Grid) -> Signal:
    _check_gaps(table, seconds, rows, grid.rate)
    samples = np.full(grid.slots[-1] + 1, np.nan)
    samples[grid.slots] = values[rows]
    return Signal(samples, grid.rate, start=float(seconds[rows[0]]))


def _resampled(table: Table, seconds: Floats, role: str, values: Floats, rows: Ints) -> Signal:
    """Interpolate where the rate varies, so that each value stays at its time."""
    times = seconds[rows]
    steps, tick = np.diff(times), _usual_step(times)
    gaps = steps > _LONGEST_STEP * tick
    odd = gaps | (steps < _SHORTEST_STEP * tick)
    if odd.mean() > _MOST_ODD_STEPS:
        raise InputError(
            f"{table.cell('time', rows[odd.argmax() + 1])}, {steps[odd][0]:.4g} s after the last "
            f"value of {table.headings[role]}, where the usual step is {tick:.4g} s; "
            f"{odd.mean():.0%} of its steps are as uneven. Resample it to one rate."
        )
    rate = float(f"{1 / steps[~odd].mean():.3g}")
    _check_gaps(table, seconds, rows, rate)
    even = times[0] + np.arange(int((times[-1] - times[0]) * rate + 1e-6) + 1) / rate
    before = np.searchsorted(times, even, "right") - 1
    samples = values[rows][before] if role == "position" else np.interp(even, times, values[rows])
    samples[np.append(gaps, False)[before] & (even > times[before])] = np.nan
    warn(
        f"{table.sheet}: {table.headings[role]} has no constant rate, so it is resampled at "
        f"{rate:g} Hz."
    )
    return Signal(samples, rate, start=float(times[0]))


def _timed_rows(table: Table, seconds: Floats) -> Ints:
    """Return the rows that have a time, earliest first."""
    rows = np.flatnonzero(np.isfinite(seconds))
    if len(rows) < 2 or np.ptp(seconds[rows]) == 0:
        raise InputError(
            f"{table.sheet} has fewer than two different times that can be read, so it has no "
            "sampling rate. Give each row its time in seconds, or as in 2024-01-31 22:00:05."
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
        raise InputError(f"{table.cell('time', rows[1:][steps < 0][0])}, {GOES_BACK}")
    return rows


def _without_copies(
    table: Table, seconds: Floats, rows: Ints, columns: Mapping[str, Floats]
) -> Ints:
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


def _check_gaps(table: Table, seconds: Floats, rows: Ints, rate: float) -> None:
    steps = np.diff(seconds[rows])
    if steps.sum() * rate - len(rows) > limits.MAX_GAP_SAMPLES:
        raise InputError(
            f"{table.cell('time', rows[steps.argmax() + 1])}, after a gap of {steps.max():,.0f} s. "
            f"The limit for all gaps is {limits.MAX_GAP_SAMPLES:,} samples. Correct the time, or "
            "split the file there."
        )


def fit_grid(times: Floats) -> Grid | None:
    """Place rising times on an even grid, or return ``None`` if they stray from every one.

    The rows between two gaps are consecutive samples, and the rate is the slope of the line
    through their stamps. No stamp may lie further from that line than rounding or jitter explains.
    """
    times = times - times[0]
    steps = np.diff(times)
    tick = _usual_step(times)
    skips, repeats = np.sum((steps > 1.5 * tick) & (steps < 2.5 * tick)), np.sum(steps == 0)
    if max(skips, repeats) >= _PATTERN and _is_last_digit(tick, steps):
        coarse = repeats >= _PATTERN
        grid = _fit(times, steps > (1.5 if coarse else 2.5) * tick)
        if grid and grid.error <= (tick + 1 / grid.rate if coarse else 1.1 * tick):
            return grid
    if repeats:
        return None
    # Jitter stretches one step and shortens the next; a lost sample shifts all that follow.
    for longest in (1.5, 1.95):
        gaps = steps > longest * tick
        grid = _fit(times, gaps) if gaps.sum() <= max(1, _MOST_GAPS * len(steps)) else None
        if grid and grid.error * grid.rate < 0.95 and _gaps_are_open(grid, gaps):
            return grid
    return None


def _usual_step(times: Floats) -> float:
    """Return the median of the steps in which time advances."""
    steps = np.diff(times)
    return float(np.quantile(steps[steps > 0], 0.5, method="lower"))


def _is_last_digit(tick: float, steps: Floats) -> bool:
    """Tell whether the usual step is the least that the stamps can show, such as 0.01 s."""
    digit = 60.0 if tick == 60 else float(10.0 ** np.round(np.log10(tick)))
    multiples = steps / digit
    return bool(abs(tick / digit - 1) < 0.01 and np.abs(multiples - multiples.round()).max() < 0.01)


def _gaps_are_open(grid: Grid, gaps: Bools) -> bool:
    return bool((np.diff(grid.slots)[gaps] > 1).all())


def _fit(times: Floats, gaps: Bools) -> Grid | None:
    """Fit one slope to all runs of rows between `gaps`, and an offset to each."""
    firsts = np.flatnonzero(np.append(True, gaps))
    lengths = np.diff(firsts, append=len(times))
    index = np.arange(len(times)) - np.repeat(firsts, lengths)
    centred = index - np.repeat((lengths - 1) / 2, lengths)
    rise = np.sum(centred * (times - np.repeat(times[firsts], lengths)))
    if rise <= 0:
        return None

    def error_at(rate: float) -> float:
        offsets = times - index / rate
        spreads = np.maximum.reduceat(offsets, firsts) - np.minimum.reduceat(offsets, firsts)
        return float(spreads.max())

    rate = float(np.sum(centred**2) / rise)
    if (np.diff(times) == 0).mean() > 0.5:  # Stairs bias the slope, but their width is the rate.
        width = np.median(np.unique(times, return_counts=True)[1])
        rate = min(rate, float(width / _usual_step(times)), key=error_at)
    allowed = 1.25 * error_at(rate) + 1e-6 / rate
    rate = next((plain for plain in _plain_rates(rate) if error_at(plain) <= allowed), rate)
    offsets = np.add.reduceat(times - index / rate, firsts) / lengths
    lost = np.maximum.accumulate(np.round((offsets - offsets[0]) * rate).astype(np.int64) - firsts)
    return Grid(rate, np.arange(len(times)) + np.repeat(lost, lengths), error_at(rate))


def _plain_rates(rate: float) -> list[float]:
    """Return the round rates, and those of round intervals, that are near a measured one."""
    rounded = [float(round(rate))] if rate > 0.75 else []
    for digits in range(7):
        rounded += [float(f"{rate:.{digits}e}"), 1 / float(f"{1 / rate:.{digits}e}")]
    return [plain for plain in dict.fromkeys(rounded) if abs(plain / rate - 1) < 0.02]
