"""The three-stage filter, which turns breath-by-breath ventilation into an even series.

A rolling median removes single bad breaths, time bins even out the pace of breathing, and a
Hampel filter removes the clusters that outlast the median. Times are in seconds and VE in L/min.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from numbers import Integral, Real

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from apneabench.recordings.arrays import Floats, Ints
from apneabench.recordings.display import short_repr
from apneabench.recordings.errors import InputError
from apneabench.recordings.signals import Breaths, usable_breaths

__all__ = [
    "CleanVentilation",
    "Settings",
    "bin_by_time",
    "clean_ventilation",
    "hampel",
    "rolling_median",
]

#: Turns a median absolute deviation (MAD) into the standard deviation of normal data.
MAD_SCALE = 1.4826
#: A window with a smaller scaled MAD, or with fewer bins, has no spread to judge by.
MIN_SPREAD, MIN_WINDOW_BINS = 1e-6, 3

MAX_BINS = 10**7
#: Bins times the bins in a Hampel window.
MAX_WINDOW_VALUES = 2 * 10**9
#: Windows are sorted in blocks of about this many values, which fit the processor's cache.
_BLOCK_VALUES = 2**15


def _check_window(median_window: int) -> None:
    if not isinstance(median_window, Integral) or median_window < 1 or median_window % 2 == 0:
        raise InputError(
            f"median_window must be an odd number of breaths, such as 9, not {median_window}."
        )


def _check_positive(*, or_zero: bool = False, **settings: float) -> None:
    for name, value in settings.items():
        if not (isinstance(value, Real) and 0 <= value < math.inf and (value or or_zero)):
            wanted = "0 or more" if or_zero else "above 0"
            raise InputError(f"{name} must be a finite number, {wanted}, not {value}.")


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The parameters of the filter.

    Attributes
    ----------
    median_window
        The breaths in the rolling median; an odd number.
    bin_size
        The length of a bin in seconds.
    hampel_window_sec
        The whole length of the Hampel window, which is centred on a bin.
    hampel_n_sigma
        A bin further than this many scaled MADs from its window's median is replaced.

    Raises
    ------
    InputError
        If `median_window` is not odd, `bin_size` is not above 0, or another value is negative.

    Examples
    --------
    >>> from apneabench.reference.ventilation import Settings
    >>> Settings(bin_size=5).median_window
    9
    """

    median_window: int = 9
    bin_size: float = 4.0
    hampel_window_sec: float = 30.0
    hampel_n_sigma: float = 3.0

    def __post_init__(self) -> None:
        _check_window(self.median_window)
        _check_positive(bin_size=self.bin_size)
        _check_positive(
            hampel_window_sec=self.hampel_window_sec,
            hampel_n_sigma=self.hampel_n_sigma,
            or_zero=True,
        )


DEFAULTS = Settings()


@dataclass(frozen=True, eq=False)
class CleanVentilation:
    """What the filter gives.

    Attributes
    ----------
    ve_median
        Each of `breaths` after the rolling median.
    bin_times
        The start of each bin.
    ve_binned
        Each bin after all three stages.
    breaths
        The breaths that were used, in order of time.
    bin_means
        Each bin before the Hampel filter; it differs from `ve_binned` where that replaced it.
    """

    ve_median: Floats
    bin_times: Floats
    ve_binned: Floats
    breaths: Breaths
    bin_means: Floats

    __repr__ = short_repr


def clean_ventilation(breaths: Breaths, settings: Settings = DEFAULTS) -> CleanVentilation:
    """Turn breath-by-breath ventilation (VE) into an evenly sampled series without outliers.

    This runs `rolling_median`, `bin_by_time` and `hampel`, in that order. The breaths are sorted
    by time first. A breath with no time or no VE is dropped, with a warning.

    Parameters
    ----------
    breaths
        The time of each breath in seconds, and its VE in L/min.
    settings
        The parameters of the three stages.

    Returns
    -------
    CleanVentilation
        The clean series, and the result of each stage.

    Raises
    ------
    InputError
        If no breath is usable, or if the test needs more than 10 million bins.

    Examples
    --------
    >>> from apneabench.recordings import Breaths
    >>> from apneabench.reference.ventilation import clean_ventilation
    >>> cleaned = clean_ventilation(Breaths([0, 2, 4, 6, 8], [20, 20, 95, 20, 20]))
    >>> cleaned.bin_times.tolist(), cleaned.ve_binned.tolist()
    ([0.0, 4.0, 8.0], [20.0, 20.0, 20.0])
    """
    breaths = usable_breaths(breaths)
    ve_median = rolling_median(breaths.ve, settings.median_window)
    bin_times, means = bin_by_time(breaths.times, ve_median, settings.bin_size)
    ve_binned = hampel(bin_times, means, settings.hampel_window_sec, settings.hampel_n_sigma)
    return CleanVentilation(ve_median, bin_times, ve_binned, breaths, means)


def rolling_median(ve: ArrayLike, median_window: int = DEFAULTS.median_window) -> Floats:
    """Stage 1: replace each breath by the median of the breaths around it.

    The first and the last breath are repeated outward, to fill the windows at the ends.

    Parameters
    ----------
    ve
        The VE of each breath in L/min, in order of time.
    median_window
        The number of breaths in a window. It must be odd. With 1, nothing changes.

    Returns
    -------
    ndarray
        One value for each breath, in L/min.

    Raises
    ------
    InputError
        If the window is not odd, or `ve` is empty or has a value that is not finite.

    Examples
    --------
    >>> from apneabench.reference.ventilation import rolling_median
    >>> rolling_median([20, 21, 95, 23, 24], 3).tolist()
    [20.0, 21.0, 23.0, 24.0, 24.0]
    """
    from scipy.ndimage import median_filter

    _check_window(median_window)
    (values,) = _series(ve=ve)
    # Once a window holds every breath, more copies of the two ends no longer move its median.
    half = min(median_window // 2, len(values))
    medians = median_filter(np.pad(values, half, mode="edge"), 2 * half + 1)
    return np.asarray(medians[half : half + len(values)])


def bin_by_time(
    times: ArrayLike, ve: ArrayLike, bin_size: float = DEFAULTS.bin_size
) -> tuple[Floats, Floats]:
    """Stage 2: take the mean VE in bins of equal length, from the first breath on.

    A breath on an edge belongs to the later bin. Empty bins are interpolated linearly.

    Parameters
    ----------
    times
        The time of each breath, in seconds.
    ve
        The VE of each breath, in L/min.
    bin_size
        The length of a bin, in seconds.

    Returns
    -------
    bin_times : ndarray
        The start of each bin, in seconds.
    means : ndarray
        The mean VE of each bin, in L/min.

    Raises
    ------
    InputError
        If `times` and `ve` are empty, differ in length or have a value that is not finite. Also if
        `bin_size` is not above 0, or gives more than 10 million bins.

    Examples
    --------
    >>> from apneabench.reference.ventilation import bin_by_time
    >>> bin_times, means = bin_by_time([0, 2, 8], [10, 20, 35], 4)
    >>> bin_times.tolist(), means.tolist()
    ([0.0, 4.0, 8.0], [15.0, 25.0, 35.0])
    """
    _check_positive(bin_size=bin_size)
    seconds, values = _series(times=times, ve=ve)
    first, span = seconds.min(), float(np.ptp(seconds))
    if span >= MAX_BINS * bin_size:
        raise InputError(
            f"Breaths from {first:g} to {seconds.max():g} s need over {MAX_BINS:,} bins of "
            f"{bin_size:g} s, which is the limit. Correct a stray time, or raise bin_size."
        )
    slack = min(_rounding(seconds), bin_size / 1000)
    bins = ((seconds - first + slack) / bin_size).astype(np.int64)
    counts = np.bincount(bins)
    filled, every = np.flatnonzero(counts), np.arange(len(counts))
    means = np.bincount(bins, values)[filled] / counts[filled]
    return first + every * float(bin_size), np.interp(every, filled, means)


def hampel(
    bin_times: ArrayLike,
    ve: ArrayLike,
    hampel_window_sec: float = DEFAULTS.hampel_window_sec,
    hampel_n_sigma: float = DEFAULTS.hampel_n_sigma,
) -> Floats:
    """Stage 3: replace each bin that is far from the median of its window by that median.

    A window includes both its limits, and is cut short at the ends of the test. It holds the
    original values, and not those that were replaced. A bin is kept if its window has fewer than
    3 bins, or no spread.

    Parameters
    ----------
    bin_times
        The time of each bin in seconds, in rising order.
    ve
        The VE of each bin, in L/min.
    hampel_window_sec
        The whole length of a window, in seconds. With 0, nothing changes.
    hampel_n_sigma
        The allowed distance from the median, in units of 1.4826 median absolute deviations.

    Returns
    -------
    ndarray
        One value for each bin, in L/min.

    Raises
    ------
    InputError
        If a setting is negative, or the times do not rise. Also if the two series are empty,
        differ in length, or have a value that is not finite.

    Examples
    --------
    >>> from apneabench.reference.ventilation import hampel
    >>> hampel([0, 4, 8, 12, 16], [20, 21, 60, 22, 23]).tolist()
    [20.0, 21.0, 22.0, 22.0, 23.0]
    """
    _check_positive(
        hampel_window_sec=hampel_window_sec, hampel_n_sigma=hampel_n_sigma, or_zero=True
    )
    times, values = _series(bin_times=bin_times, ve=ve)
    cleaned = values.copy()
    for bins, windows in _windows(values, *_neighbours(times, hampel_window_sec / 2)):
        if len(windows) >= MIN_WINDOW_BINS:
            median = _column_medians(windows)
            spread = MAD_SCALE * _column_medians(np.abs(windows - median))
            sigmas = np.abs(values[bins] - median) / np.maximum(spread, MIN_SPREAD)
            outlier = (spread >= MIN_SPREAD) & (sigmas > hampel_n_sigma)
            cleaned[bins] = np.where(outlier, median, values[bins])
    return cleaned


def _neighbours(times: Floats, reach: float) -> tuple[Ints, Ints]:
    """Count the bins within `reach` seconds before each bin, and after it."""
    steps, index, slack = np.diff(times), np.arange(len(times)), _rounding(times)
    if (steps <= 0).any():
        raise InputError("bin_times must rise.")
    if len(steps) and np.ptp(steps) <= slack:
        before = np.minimum(index, int(min((reach + slack) / steps.mean(), len(times))))
        return before, before[::-1]
    before = index - np.searchsorted(times, times - reach - slack, "left")
    return before, np.searchsorted(times, times + reach + slack, "right") - index - 1


def _windows(values: Floats, before: Ints, after: Ints) -> Iterator[tuple[slice, Floats]]:
    """Yield blocks of bins whose windows have one shape, with a column for each bin's window."""
    if before.sum() + after.sum() > MAX_WINDOW_VALUES:
        raise InputError(
            f"The Hampel windows of {len(values):,} bins hold over {MAX_WINDOW_VALUES:,} values, "
            "which is the limit. Raise bin_size, or lower hampel_window_sec."
        )
    changes = np.flatnonzero((before[1:] != before[:-1]) | (after[1:] != after[:-1])) + 1
    for start, stop in pairwise([0, *changes.tolist(), len(values)]):
        left, right = before[start], after[start]
        block = max(1, _BLOCK_VALUES // (left + 1 + right))
        for first in range(start, stop, block):
            last = min(first + block, stop)
            stretch = values[first - left : last + right]
            yield slice(first, last), sliding_window_view(stretch, last - first)


def _column_medians(windows: Floats) -> Floats:
    """Return ``np.median(windows, axis=0)``. For short columns, sorting is several times faster."""
    rows, size = np.sort(windows.T, axis=1).T, len(windows)
    return np.asarray((rows[(size - 1) // 2] + rows[size // 2]) / 2)


def _rounding(times: Floats) -> float:
    """Return how far floating point may have moved a time: 4.1 - 0.1 is a little under 4."""
    return max(1e-9, 4 * float(np.spacing(max(-times.min(), times.max()))))


def _series(**given: ArrayLike) -> list[Floats]:
    """Convert the arguments of a stage to arrays, or refuse them."""
    arrays = {name: np.asarray(values, dtype=np.float64) for name, values in given.items()}
    for name, array in arrays.items():
        if array.ndim != 1 or not array.size or not np.isfinite(array).all():
            raise InputError(f"{name} must be a list of one or more finite numbers.")
    if len({array.size for array in arrays.values()}) > 1:
        raise InputError(f"{' and '.join(arrays)} must be equally long.")
    return list(arrays.values())
