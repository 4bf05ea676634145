import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from apneabench.recordings.signals import Signal
from apneabench.reference.flow import (
    PROFILES,
    Settings,
    chair_shaped,
    flattening_index,
    flow_reduction,
    inspiration_shapes,
    limited_breaths,
    measure_amplitude,
    mid_peak_ratio,
    prepare_flow,
    rolling_baseline,
    segment_breaths,
)
from apneabench.reference.flow.breaths import zero_crossings
from tests.reference.flow.waves import RATE, breathe, flat_topped, tone

STEPS = (np.arange(18) + 0.5) / 18
ROUND = np.sin(np.pi * STEPS) / np.sin(np.pi * STEPS).max()
FLAT = np.r_[0.3, 0.7, np.ones(14), 0.7, 0.3]
SCOOPED = np.r_[0.3, 0.8, 1, 1, 0.9, 0.8, 0.7, 0.6, 0.5, 0.5, 0.6, 0.7, 0.8, 0.9, 1, 1, 0.8, 0.3]
CHAIR = np.r_[0.4, 0.9, 1, 0.9, 0.8, np.full(11, 0.75), 0.5, 0.2]


def breaths_of(flow):
    return segment_breaths(prepare_flow(Signal(flow, RATE)))


def baseline_of(flow, settings=PROFILES["aasm"]):
    breathing = breaths_of(flow)
    baseline = rolling_baseline(measure_amplitude(breathing, settings), breathing, settings)
    return breathing.like_flow(baseline.level)


def at(signal, time):
    return signal.crop(time, time + 1).samples[0]


@given(st.lists(st.integers(-3, 3), max_size=40))
def test_zero_crossings_equal_a_schmitt_trigger(values):
    state, crossed = 0, {1: [], -1: []}
    for index, value in enumerate(values):
        if abs(value) > 1.5 and np.sign(value) != state:
            state = np.sign(value)
            crossed[state].append(index)
    rises, falls = zero_crossings(np.array(values, dtype=float), 1.5)
    assert (rises.tolist(), falls.tolist()) == (crossed[1], crossed[-1])


def test_breaths_begin_where_inspiration_does():
    breathing = breaths_of(breathe((120, 1)))
    assert breathing.period == pytest.approx(4, abs=0.1)
    assert breathing.times[-30:-1] == pytest.approx(np.arange(4, 120, 4), abs=0.25)


def test_heartbeats_in_a_pause_are_not_breaths():
    flow = breathe((100, 1), (20, 0), (100, 1))
    times = breaths_of(flow + tone(len(flow), 1.1, 8)).times
    assert not ((times > 101) & (times < 119)).any()


def test_amplitude_is_peak_to_peak_and_a_pause_has_its_own():
    amplitude = measure_amplitude(breaths_of(breathe((100, 1), (20, 0.5), (20, 0), (100, 1))))
    found = [at(amplitude, time) for time in (50, 110, 121, 130, 138, 150)]
    assert found == pytest.approx([60, 30, 0, 0, 0, 60], abs=2)


@pytest.mark.parametrize(("measure", "expected"), [("peak-to-peak", 60), ("rms", 30 / np.sqrt(2))])
def test_a_moving_window_measures_a_sine_as_theory_says(measure, expected):
    amplitude = measure_amplitude(breaths_of(breathe((100, 1))), Settings(measure=measure))
    assert at(amplitude, 50) == pytest.approx(expected, rel=0.04)


def test_reduction_is_one_less_the_share_of_the_baseline():
    amplitude = Signal(np.array([60.0, 42, 6, 90, 0]), 1.0)
    reduction = flow_reduction(amplitude, np.array([60.0, 60, 60, 60, 0]))
    assert reduction.samples == pytest.approx([0, 0.3, 0.9, -0.5, 0])


def test_the_baseline_is_the_90th_percentile_of_the_last_two_minutes():
    # A fifth of the breaths are larger: the percentile is 57 until 400 s, and then 66.
    large, small = [(16, 1), (4, 1.1)], [(16, 0.87), (4, 0.95)]
    level = baseline_of(breathe(*small * 20, *large * 20))
    found = [at(level, time) for time in (390, 405, 540, 700)]
    assert found == pytest.approx([57, 57, 66, 66], rel=0.02)


def test_the_baseline_outlasts_a_long_run_of_events():
    flow = breathe((200, 1), *[(60, 0.5), (8, 1)] * 20, (100, 1))
    assert baseline_of(flow).samples == pytest.approx(60, rel=0.05)
    polluted = baseline_of(flow, Settings(baseline_passes=0, baseline_percentile=50))
    assert at(polluted, 1000) == pytest.approx(30, rel=0.05)


def test_five_breaths_between_two_very_long_events_hold_the_baseline():
    flow = breathe((200, 1), (120, 0), (20, 1), (120, 0.4), (200, 1))
    assert baseline_of(flow).samples == pytest.approx(60, rel=0.05)


def test_two_minutes_at_a_higher_gain_are_the_baseline_for_the_events_that_follow():
    level = baseline_of(breathe((300, 1), (132, 3), (92, 1.5), (60, 3), (100, 1.5), (60, 3)))
    assert level.crop(432, 744).samples == pytest.approx(180, rel=0.03)


@pytest.mark.parametrize("gain", [0.05, 0.5, 4])
def test_the_baseline_recovers_after_a_lasting_change_of_gain(gain):
    level = baseline_of(breathe((400, 1), (500, gain)))
    assert [at(level, 300), at(level, 540)] == pytest.approx([60, 60 * gain], rel=0.03)


def test_recovery_breaths_do_not_lift_the_baseline_far():
    level = baseline_of(breathe((300, 1), *[(20, 0.5), (8, 1.8), (24, 1)] * 20))
    assert level.samples.max() == pytest.approx(1.15 * 60, rel=0.03)


@pytest.mark.parametrize(("profile", "seconds"), [("resmed", 30), ("philips", 4)])
def test_device_profiles_renew_the_baseline_every_30_s_or_every_breath(profile, seconds):
    flow = breathe((600, 1)) * np.linspace(1, 2, 15000)
    level = baseline_of(flow, PROFILES[profile]).crop(200, 500)
    changes = level.times[1:][np.diff(level.samples) != 0]
    assert np.diff(changes).min() == pytest.approx(seconds, abs=0.2)


def test_an_inspiration_is_measured_from_a_fifth_of_its_peak():
    shapes = inspiration_shapes(breaths_of(breathe((100, 1))))
    foot = np.arcsin(0.2)
    assert shapes[10] == pytest.approx(np.sin(foot + STEPS * (np.pi - 2 * foot)), abs=0.02)


def test_the_flattening_index_is_the_share_of_time_near_the_peak():
    of_a_sine = 1 - 2 * np.arcsin(0.85) / np.pi
    assert flattening_index(np.array([ROUND, FLAT])) == pytest.approx(
        [of_a_sine, 14 / 18], abs=0.02
    )


def test_the_mid_peak_ratio_is_the_mean_of_the_middle_third():
    assert mid_peak_ratio(np.array([FLAT, SCOOPED, CHAIR])) == pytest.approx([1, 0.6, 0.75])


def test_only_an_early_peak_with_a_level_seat_is_a_chair():
    shapes = np.array([CHAIR, CHAIR[::-1], ROUND, FLAT, SCOOPED])
    assert chair_shaped(shapes).tolist() == [True, False, False, False, False]


def test_a_run_of_flat_breaths_is_flow_limited_and_a_single_one_is_not():
    flat = [(4, 1, flat_topped)]
    breathing = breaths_of(breathe((40, 1), *flat * 5, (40, 1), *flat, (40, 1)))
    starts = breathing.times[:-1][limited_breaths(breathing)]
    assert starts == pytest.approx([40, 44, 48, 52, 56], abs=0.3)


def test_philips_is_more_sensitive_to_flow_limitation():
    breathing = breaths_of(breathe((100, 1), shape=lambda x: np.clip(np.sin(x), -0.79, 0.79)))
    assert limited_breaths(breathing, PROFILES["philips"])[2:-2].all()
    assert not limited_breaths(breathing, PROFILES["aasm"])[2:-2].any()
