import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.lib.stride_tricks import sliding_window_view

from apneabench.reference.flow import windows
from apneabench.reference.flow.windows import running_percentile, smoothed


@given(st.integers(1, 200), st.integers(0, 60), st.integers(1, 16))
def test_smoothing_equals_numpys_convolution(length, half, step):
    rng = np.random.default_rng(length)
    values, kernel = rng.normal(size=length), rng.normal(size=2 * half + 1)
    plain = np.convolve(np.pad(values, half, "symmetric"), kernel, "valid")[::step]
    assert smoothed(values, kernel, step) == pytest.approx(plain)


@given(st.integers(1, 60), st.integers(0, 40), st.sampled_from([0, 25, 50, 95, 100]))
def test_a_running_percentile_equals_sorting_each_window(count, more, percentile):
    values = np.random.default_rng(more).integers(-20, 20, count + more) * 1.0
    plain = np.sort(sliding_window_view(values, count))[:, round(percentile / 100 * (count - 1))]
    assert running_percentile(values, count, percentile).tolist() == plain.tolist()


@given(st.lists(st.integers(-50, 50), min_size=1, max_size=60), st.integers(1, 12))
def test_a_moving_statistic_equals_that_of_each_mirrored_window(values, count):
    values = np.array(values, dtype=float)
    each = sliding_window_view(np.pad(values, (count // 2, (count - 1) // 2), "symmetric"), count)
    assert windows.moving_range(values, count) == pytest.approx(np.ptp(each, axis=1))
    assert windows.moving_mean(values, count) == pytest.approx(each.mean(axis=1))
    assert windows.moving_std(values, count) == pytest.approx(each.std(axis=1), abs=1e-4)
    if count % 2:
        assert windows.moving_median(values, count) == pytest.approx(np.median(each, axis=1))


@given(st.lists(st.integers(-50, 50), min_size=12, max_size=60), st.integers(1, 12))
def test_each_value_gets_the_lowest_range_of_the_windows_that_hold_it(values, count):
    ranges = [np.ptp(values[first : first + count]) for first in range(len(values) - count + 1)]
    lowest = [min(ranges[max(0, k - count + 1) : k + 1]) for k in range(len(values))]
    found = windows.window_ranges(np.array(values, dtype=float), count)
    assert windows.lowest_covering(found, count).tolist() == lowest
