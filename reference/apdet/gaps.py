"""What the original sees inside a long gap between normal beats.

A gap is bridged by a straight line, of which detrending leaves nothing. Nothing has no phase, so
there the original measures the frequency of its own rounding error, and that decides whether the
window at the gap's edge is selected. Any other arithmetic has other errors, and often moves that
edge by a minute. The stages here round nothing; only these empty samples are given the
original's errors, which takes repeating its sums in its order and with its six digits.
"""

import numpy as np

from apneabench.recordings.arrays import Floats
from apneabench.reference.apdet.intervals import Series
from apneabench.reference.apdet.settings import DEFAULTS, Settings

#: A swing below this many seconds is within the original's rounding error.
_NOTHING = 1e-5

#: A true swing crosses zero; it does not stay there for this many samples.
_EMPTY_RUN = 3

_POWERS_OF_TEN = np.array([float(10**power) for power in range(23)])  # All that are exact.


def fill_gaps(swings: Series, kept: Series, settings: Settings = DEFAULTS) -> Series:
    """Replace the zero swings inside long gaps of `kept` by the original's rounding errors."""
    empty = np.abs(swings.values) < _NOTHING
    stays_empty = np.convolve(empty, np.ones(_EMPTY_RUN), "same") == _EMPTY_RUN
    if not stays_empty.any() or len(swings) <= 2 * settings.detrend_half_window:
        return swings
    grid = np.cumsum(np.append(kept.times[0], np.ones(len(swings) + settings.smooth_window - 2)))
    detrended = _detrended(_six_digits(grid), _resampled(kept, grid), settings.detrend_half_window)
    original = _smoothed(detrended, settings.smooth_window)
    return Series(swings.times, np.where(empty, original, swings.values))


def _resampled(kept: Series, grid: Floats) -> Floats:
    before = np.searchsorted(kept.times, grid[1:]) - 1
    time, value = kept.times[before], kept.values[before]
    slope = (kept.values[before + 1] - value) / (kept.times[before + 1] - time)
    return _six_digits(np.append(kept.values[0], slope * grid[1:] + (value - slope * time)))


def _detrended(times: Floats, values: Floats, half: int) -> Floats:
    width = 2 * half + 1
    t, y, ty, tt = (
        np.cumsum(np.append(terms[:width], terms[width:] - terms[:-width]))[width - 1 :]
        for terms in (times, values, times * values, times * times)
    )
    slope = (ty - t * y / width) / (tt - t * t / width)
    intercept = y / width - slope * t / width
    line = np.pad(intercept, half, "edge") + np.pad(slope, half, "edge") * times
    return _six_digits(values - line)


def _smoothed(values: Floats, width: int) -> Floats:
    steps = np.column_stack((-values[:-width], values[width:]))
    return _six_digits(np.cumsum(np.append(values[:width], steps))[width - 1 :: 2] / width)


def _six_digits(values: Floats) -> Floats:
    """Round as printing with six significant digits does."""
    decimals = 5 - np.floor(np.log10(np.abs(values) + (values == 0))).astype(np.int64)
    scale = _POWERS_OF_TEN.take(decimals, mode="clip")
    whole = np.rint(values * scale)
    rounded = whole / scale
    doubtful = (np.abs(values * scale - whole) > 0.499999) | (decimals < 0) | (decimals > 22)
    rounded[doubtful] = [float(f"{value:.6g}") for value in values[doubtful].tolist()]
    return np.asarray(rounded)
