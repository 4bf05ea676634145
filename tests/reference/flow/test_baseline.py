import numpy as np
import pytest

from apneabench.recordings.signals import Signal
from apneabench.reference.flow import (
    PROFILES,
    Settings,
    flow_reduction,
    measure_amplitude,
    prepare_flow,
    rolling_baseline,
    segment_breaths,
)
from tests.reference.flow.waves import RATE, breathe


def test_reduction_is_one_less_the_share_of_the_baseline():
    amplitude = Signal(np.array([60.0, 42, 6, 90, 0]), 1.0)
    reduction = flow_reduction(amplitude, np.array([60.0, 60, 60, 60, 0]))
    assert reduction.samples == pytest.approx([0, 0.3, 0.9, -0.5, 0])


def breaths_of(flow):
    return segment_breaths(prepare_flow(Signal(flow, RATE)))


def baseline_of(flow, settings=PROFILES["aasm"]):
    breathing = breaths_of(flow)
    baseline = rolling_baseline(measure_amplitude(breathing, settings), breathing, settings)
    return breathing.like_flow(baseline.level)


def at(signal, time):
    return signal.crop(time, time + 1).samples[0]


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
