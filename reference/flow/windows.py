"""Statistics of a signal over blocks, moving windows and spans.

A moving window is centred on its sample, and the signal is mirrored at its ends.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import scipy  # It imports ndimage, which takes 0.3 s, only when that is first used.
from numpy.lib.stride_tricks import sliding_window_view

from apneabench.recordings.arrays import Bools, Floats, Ints
from apneabench.recordings.signals import Signal
from apneabench.recordings.spans import Spans, true_runs


def with_samples(signal: Signal, fresh: Floats, unit: str | None = None) -> Signal:
    """Return the signal with samples that nothing else holds, and which so need no copy."""
    fresh.flags.writeable = False
    return replace(signal, samples=fresh, unit=signal.unit if unit is None else unit)


def sample_count(seconds: float, rate: float) -> int:
    """Return how many samples last that long; at least one."""
    return max(1, round(seconds * rate))


def blocks(values: Floats, count: int) -> Floats:
    """Return the values as rows of `count`, the last row filled with the last value."""
    missing = -len(values) % count
    return (np.pad(values, (0, missing), "edge") if missing else values).reshape(-1, count)


def block_range(values: Floats, count: int) -> Floats:
    """Return the highest less the lowest of each `count` values."""
    return ranges_from(values, np.arange(0, len(values), count))


def ranges_from(values: Floats, firsts: Ints) -> Floats:
    """Return the highest less the lowest value from each of `firsts` up to the next."""
    return np.asarray(np.maximum.reduceat(values, firsts) - np.minimum.reduceat(values, firsts))


def mean_kernel(count: int) -> Floats:
    """Return the kernel, of odd length, that averages the `count` values around each."""
    return np.append(np.zeros(1 - count % 2), np.full(count, 1 / count))


def smoothed(values: Floats, kernel: Floats, step: int = 1) -> Floats:
    """Convolve the values with a kernel of odd length, at every `step`th value."""
    padded = np.pad(values, len(kernel) // 2, "symmetric")
    if step == 1:
        return np.convolve(padded, kernel, "valid")
    windows = sliding_window_view(padded, len(kernel))[::step]
    return np.asarray(np.vecdot(windows, np.ascontiguousarray(kernel[::-1])))


def moving_mean(values: Floats, count: int) -> Floats:
    """Return the mean of the `count` values around each."""
    # SciPy's uniform filter rounds differently, which changes the output of stored weights.
    total = np.cumsum(np.pad(values, (count // 2 + 1, (count - 1) // 2), "symmetric"))
    return np.asarray((total[count:] - total[:-count]) / count)


def moving_median(values: Floats, count: int) -> Floats:
    """Return the median of the values up to ``count // 2`` to either side."""
    padded = np.pad(values, count // 2, "symmetric")
    return running_percentile(padded, count | 1, 50)


def moving_std(values: Floats, count: int) -> Floats:
    """Return the root mean square of the `count` values around each, about their own mean."""
    # A kernel, since the running sum of `moving_mean` would leave its rounding in a flat pause.
    weights = mean_kernel(count)
    variance = smoothed(values**2, weights)
    variance -= smoothed(values, weights) ** 2
    return np.sqrt(np.maximum(variance, 0, out=variance), out=variance)


def moving_range(values: Floats, count: int) -> Floats:
    """Return the highest less the lowest of the `count` values around each."""
    ranges: Floats = scipy.ndimage.maximum_filter1d(values, count)
    ranges -= scipy.ndimage.minimum_filter1d(values, count)
    return ranges


def window_ranges(values: Floats, count: int) -> Floats:
    """Return the range of each window of `count` values that fits."""
    return _fitting(moving_range(values, count), count)


def running_percentile(values: Floats, count: int, percentile: float) -> Floats:
    """Return the percentile, by nearest rank, of each window of `count` values that fits."""
    rank = round(percentile / 100 * (count - 1))
    return _fitting(scipy.ndimage.rank_filter(values, rank, count), count)


def lowest_covering(of_windows: Floats, count: int) -> Floats:
    """Given a number for each window of `count` values, give each value its lowest window's."""
    padded = np.pad(of_windows, count - 1, "edge")
    return _fitting(scipy.ndimage.minimum_filter1d(padded, count), count)


def window_percentiles(values: Floats, firsts: Ints, count: int, *percentiles: float) -> Floats:
    """Return percentiles of the windows of `count` values that begin at `firsts`, one row each."""
    ordered = sliding_window_view(values, count)[firsts]
    ordered.sort(axis=1)
    return ordered[:, np.rint(np.array(percentiles) / 100 * (count - 1)).astype(int)].T


def upsampled(values: Floats, step: int, length: int) -> Floats:
    """Draw straight lines between values that are `step` samples apart, and hold the last."""
    slopes = np.diff(values, append=values[-1])
    lines = np.column_stack((values, slopes)) @ np.array((np.ones(step), np.arange(step) / step))
    return np.asarray(lines.ravel()[:length])


def indices_at(signal: Signal, times: Floats) -> Ints:
    """Return the index of the sample that begins nearest each time, from 0 to the length."""
    nearest = np.rint((times - signal.start) * signal.rate)
    return np.minimum(np.maximum(nearest, 0), len(signal.samples)).astype(np.int64)


def indices_in(runs: Ints) -> Ints:
    """Return every index in the ``[first, last)`` rows."""
    return np.concatenate([np.arange(0), *(np.arange(*run) for run in runs.tolist())])


def excerpt(signal: Signal, start: float, end: float) -> Signal:
    """Return the samples in ``[start, end)``, on the signal's own clock."""
    part = signal.crop(start, end)
    return replace(part, start=part.start + start)


def spans_of(timed: Iterable[Any]) -> Spans:
    """Return the `start` and `end` of each event or stretch, as rows."""
    return np.array([(each.start, each.end) for each in timed]).reshape(-1, 2)


def inset_spans(spans: Spans, seconds: Floats) -> Spans:
    """Move both ends of each span inwards."""
    return np.asarray(spans + seconds * (1, -1))


def span_samples(signal: Signal, spans: Spans, inset: float = 0.0) -> list[Floats]:
    """Return the samples of each span, less `inset` seconds at each end but at least one."""
    last = len(signal.samples) - 1
    edges = indices_at(signal, inset_spans(spans, np.minimum(inset, np.diff(spans) / 2))).tolist()
    return [signal.samples[min(first, last) : max(first + 1, stop)] for first, stop in edges]


def longest_run(mask: Bools) -> slice:
    """Return the longest run of true values; an empty slice if there is none."""
    runs = true_runs(mask).tolist()
    return slice(*max(runs, key=lambda run: run[1] - run[0], default=(0, 0)))


def median(values: Floats) -> float:
    """Return the median. On a few values this is ten times faster than numpy's."""
    ordered = values.copy()
    ordered.sort()
    return float(ordered[(len(ordered) - 1) // 2] + ordered[len(ordered) // 2]) / 2


def _fitting(of_windows: Floats, count: int) -> Floats:
    """Leave out the centred windows of `count` values that reach beyond an end."""
    return of_windows[count // 2 : len(of_windows) - (count - 1) // 2]
