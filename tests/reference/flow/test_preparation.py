import numpy as np
import pytest

from apneabench.recordings.errors import InputError
from apneabench.recordings.recording import Recording
from apneabench.recordings.signals import Signal
from apneabench.reference.flow import (
    compensate_leak,
    correct_altitude,
    detect_events,
    low_pass,
    prepare_flow,
    remove_cardiac,
)
from tests.reference.flow.waves import RATE, breathe, night, tone


def gain(step, frequency, rate=RATE):
    wave = Signal(tone(round(200 * rate), frequency, 1, rate), rate)
    kept = step(wave).samples
    return kept[len(kept) // 4 : -len(kept) // 4].std() * np.sqrt(2)


@pytest.mark.parametrize("rate", [10, 25, 200])
def test_the_low_pass_keeps_breathing_halves_its_cutoff_and_removes_forced_oscillation(rate):
    gains = [gain(lambda flow: low_pass(flow, 2.5), each, rate) for each in (0.25, 2.5, 4.17)]
    assert gains == pytest.approx([1, 0.5, 0], abs=0.03)


def test_the_low_pass_adds_no_delay():
    pulse = Signal(np.eye(101)[50], RATE)
    assert low_pass(pulse, 2.5).samples.argmax() == 50


@pytest.mark.parametrize("beats_a_minute", [60, 75, 120])
def test_the_heartbeat_is_removed_from_inside_the_pass_band(beats_a_minute):
    assert gain(remove_cardiac, beats_a_minute / 60) < 0.05
    assert gain(remove_cardiac, 0.25) == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize("rate", [8, 15, 25, 32, 512])
def test_any_rate_is_brought_to_between_8_and_16_hz(rate):
    flow = prepare_flow(Signal(breathe((60, 1), rate=rate), rate))
    assert 8 <= flow.rate < 16
    assert np.ptp(flow.crop(20, 40).samples) == pytest.approx(60, rel=0.03)


def test_a_leak_is_taken_from_the_flow_within_seconds_of_its_start():
    flow = breathe((400, 1))
    leak = np.where(np.arange(len(flow)) >= 200 * RATE, 40, 5)
    error = np.abs(compensate_leak(Signal(flow + leak, RATE)).samples - flow)
    assert error[20 * 25 : 192 * 25].max() < 1
    assert error[208 * 25 : -20 * 25].max() < 1


def test_compensation_leaves_a_pause_flat():
    flow = Signal(breathe((100, 1), (20, 0), (100, 1)), RATE)
    assert np.abs(compensate_leak(flow).crop(100, 120).samples).max() < 0.3


@pytest.mark.parametrize("still_in_the_flow", [True, False])
def test_a_recorded_leak_is_subtracted_only_if_the_flow_still_holds_it(still_in_the_flow):
    flow = breathe((400, 1))
    leak = np.where(np.arange(len(flow)) >= 200 * RATE, 40.0, 0.0)
    recorded = Signal(flow + still_in_the_flow * leak, RATE)
    cleaned = compensate_leak(recorded, Signal(leak, RATE)).samples
    assert np.abs(cleaned - flow)[500:-500].max() < 1


def test_at_2000_m_flow_is_13_percent_higher_than_it_reads():
    # The standard atmosphere has 79,495 Pa there, against 101,325 Pa at sea level.
    corrected = correct_altitude(Signal(np.array([30.0]), RATE), 2000)
    assert corrected.samples[0] == pytest.approx(30 * np.sqrt(101325 / 79495), rel=1e-4)


def test_flow_that_is_missing_or_too_slow_is_refused_with_the_remedy():
    with pytest.raises(InputError, match=r"no flow \(found: spo2\).*--channel flow="):
        detect_events(Recording(spo2=Signal(np.full(60, 96.0), 1.0)))
    with pytest.raises(InputError, match=r"5 Hz.*at least 8 Hz"):
        detect_events(night(breathe((60, 1), rate=5), 5))
