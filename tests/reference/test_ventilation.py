"""Each stage equals a plain loop written from its definition, with exact times."""

from fractions import Fraction
from statistics import fmean, median

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from apneabench.fixtures.ventilation import WORKED
from apneabench.recordings import Breaths, InputError, InputWarning
from apneabench.reference import ventilation
from apneabench.reference.ventilation import (
    Settings,
    bin_by_time,
    clean_ventilation,
    hampel,
    rolling_median,
)


def plain_median(ve, window):
    half, last = window // 2, len(ve) - 1
    return [
        median(ve[min(max(j, 0), last)] for j in range(i - half, i + half + 1))
        for i in range(len(ve))
    ]


def plain_bins(times, ve, size):
    starts = [min(times) + i * size for i in range((max(times) - min(times)) // size + 1)]
    means = {}
    for i, start in enumerate(starts):
        if inside := [v for t, v in zip(times, ve, strict=True) if start <= t < start + size]:
            means[i] = fmean(inside)
    values = []
    for i in range(len(starts)):
        left, right = max(j for j in means if j <= i), min(j for j in means if j >= i)
        share = (i - left) / (right - left) if right > left else 0
        values.append(means[left] + share * (means[right] - means[left]))
    return starts, values


def plain_hampel(times, ve, window, n_sigma):
    result = []
    for time, value in zip(times, ve, strict=True):
        near = [v for t, v in zip(times, ve, strict=True) if 2 * abs(t - time) <= window]
        middle = median(near)
        spread = 1.4826 * median(abs(v - middle) for v in near)
        outlier = len(near) >= 3 and spread >= 1e-6 and abs(value - middle) / spread > n_sigma
        result.append(middle if outlier else value)
    return result


def tenths(low, high):
    return st.integers(low, high).map(lambda count: Fraction(count, 10))


def floats(values):
    return [float(value) for value in values]


VE = st.lists(st.integers(0, 9).map(float) | st.floats(0, 200), min_size=1, max_size=40)
ORIGIN = tenths(-50, 50) | tenths(17_000_000_000, 17_000_000_050)
SIZE = tenths(1, 8) | st.just(Fraction(4))


@given(VE, st.integers(0, 60))
def test_the_rolling_median_equals_a_plain_loop(ve, half):
    assert rolling_median(ve, 2 * half + 1).tolist() == plain_median(ve, 2 * half + 1)


@given(VE, ORIGIN, SIZE, st.data())
def test_binning_equals_a_plain_loop(ve, origin, size, data):
    times = [origin + data.draw(tenths(0, 120)) for _ in ve]
    starts, values = plain_bins(times, ve, size)
    bin_times, means = bin_by_time(floats(times), ve, float(size))
    assert bin_times.tolist() == pytest.approx(floats(starts), rel=0, abs=1e-6)
    assert means.tolist() == pytest.approx(values)


@given(VE, ORIGIN, SIZE, st.integers(0, 30), st.sampled_from([0, 0.5, 1, 3]), st.booleans())
def test_the_hampel_filter_equals_a_plain_loop(ve, origin, size, bins, n_sigma, even):
    times = [origin + size * (i if even else i + i // 3) for i in range(len(ve))]
    found = hampel(floats(times), ve, float(bins * size), n_sigma)
    assert found.tolist() == plain_hampel(times, ve, bins * size, n_sigma)


def test_the_hampel_filter_has_no_seams_between_its_blocks(monkeypatch):
    monkeypatch.setattr(ventilation, "_BLOCK_VALUES", 50)
    times, ve = range(0, 800, 4), np.random.default_rng(0).standard_cauchy(200).tolist()
    assert hampel(times, ve).tolist() == plain_hampel(times, ve, 30, 3) != ve


def test_a_bin_exactly_on_the_limit_is_kept():
    assert hampel([0, 4, 8], [0, 1, 3], hampel_n_sigma=2 / 1.4826)[2] == 3
    assert hampel([0, 4, 8], [0, 1, 3], hampel_n_sigma=1.99 / 1.4826)[2] == 1


@pytest.mark.parametrize("name", WORKED)
def test_the_filter_gives_the_worked_values(name):
    worked, cleaned = WORKED[name], clean_ventilation(WORKED[name].breaths)
    for output in ("ve_median", "bin_times", "ve_binned"):
        assert getattr(cleaned, output).tolist() == pytest.approx(getattr(worked, output))


def test_breaths_without_a_time_or_a_value_are_dropped_and_counted():
    with pytest.warns(InputWarning, match="dropped 2 of 3"):
        cleaned = clean_ventilation(Breaths([0, np.nan, 9], [np.nan, 20, 30]))
    assert (cleaned.bin_times.tolist(), cleaned.ve_binned.tolist()) == ([9], [30])


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: Settings(median_window=8), "odd"),
        (lambda: Settings(median_window=-1), "odd"),
        (lambda: Settings(bin_size=0), "bin_size"),
        (lambda: Settings(hampel_window_sec=float("nan")), "hampel_window_sec"),
        (lambda: Settings(hampel_n_sigma=-1), "hampel_n_sigma"),
        (lambda: clean_ventilation(Breaths([], [])), "no breath"),
        (lambda: clean_ventilation(Breaths([0, 1e12], [20, 20])), "stray time"),
        (lambda: bin_by_time([0, 1], [20]), "equally long"),
        (lambda: rolling_median([1, np.nan]), "finite"),
        (lambda: hampel([4, 0], [20, 20]), "must rise"),
        (lambda: hampel(np.arange(1e5), np.ones(10**5), 1e5), "limit"),
    ],
)
def test_what_cannot_be_filtered_is_refused(call, cause):
    with pytest.raises(InputError, match=cause):
        call()
