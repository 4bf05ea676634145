from dataclasses import replace

import numpy as np
import pytest

from apneabench.recordings.signals import Signal
from apneabench.reference.flow import (
    detect_events,
    respiratory_indices,
    usable_spans,
)
from tests.reference.flow.waves import RATE, breathe, night


def with_pressure(*parts):
    """Join parts of (flow, cmH2O)."""
    pressure = np.concatenate([np.full(len(flow), level) for flow, level in parts])
    flow = np.concatenate([flow for flow, _ in parts])
    return night(flow, pressure=Signal(pressure, RATE, "cmH2O"))


TREATED = breathe((200, 1), (20, 0), (180, 1))


@pytest.mark.parametrize("gain", [0.2, 1, 3])
@pytest.mark.parametrize("period", [2, 4, 6])
def test_the_untreated_half_of_a_split_night_is_scored(gain, period):
    severe = breathe((60, 1), *[(48, 0), (12, 1)] * 8, (20, 0), period=period)
    recording = with_pressure((gain * severe, 0), (TREATED, 9))
    assert usable_spans(recording).tolist() == [[0, 960]]


NOISE = np.random.default_rng(0).standard_normal(round(120 * RATE))


@pytest.mark.parametrize(
    "off",
    [
        0 * NOISE,
        NOISE,
        120 + 10 * NOISE,
        np.linspace(0, 150, len(NOISE)),
        breathe((8, 1), (104, 0), (8, 1)),
    ],
    ids=["flat", "noise", "blower", "drift", "jolts"],
)
def test_no_pressure_and_no_breathing_is_a_mask_that_is_off(off):
    recording = with_pressure((TREATED, 9), (off, 0), (TREATED, 9))
    assert usable_spans(recording).tolist() == [[0, 400], [520, 920]]


def test_fitting_the_mask_between_the_halves_is_no_apnea():
    recording = with_pressure((TREATED, 0), (0 * NOISE, 0), (TREATED, 9))
    assert [round(event.start) for event in detect_events(recording)] == [200, 720]


@pytest.mark.parametrize("level", [0, 80])
def test_the_ahi_is_over_the_time_in_which_flow_is_not_lost(level):
    recording = night(np.concatenate((TREATED, breathe((12, 1)), np.full(9999, level))))
    indices = respiratory_indices(detect_events(recording), recording)
    assert (indices.apneas, indices.hours) == (1, 412 / 3600)


def test_a_span_without_pressure_is_mask_off_and_no_apnea():
    flow = breathe((200, 1), (60, 0), (200, 1))
    pressure = Signal(np.repeat([8.0, 0.2, 8.0], [200, 60, 200]), 1.0, "cmH2O")
    assert usable_spans(night(flow, pressure=pressure)).tolist() == [[0, 200], [260, 460]]
    assert detect_events(night(flow, pressure=pressure)) == ()
    assert len(detect_events(night(flow))) == 1


def test_a_pressure_channel_that_never_shows_therapy_is_ignored():
    recording = night(breathe((100, 1)), pressure=Signal(np.zeros(100), 1.0, "cmH2O"))
    assert usable_spans(recording).tolist() == [[0, 100]]


def test_ten_flat_minutes_are_a_lost_signal():
    recording = night(breathe((300, 1), (600, 0), (300, 1)))
    assert usable_spans(recording) == pytest.approx(np.array([[0, 300], [900, 1200]]), abs=5)
    assert detect_events(recording) == ()


def test_a_gap_is_no_apnea_and_leaves_later_times_as_they_are():
    flow = breathe((200, 1), (40, np.nan), (200, 1), (20, 0), (100, 1))
    (event,) = detect_events(night(flow))
    assert (event.start, event.end) == pytest.approx((440, 460), abs=0.3)


def test_time_outside_the_valid_spans_is_not_scored():
    recording = night(breathe((200, 1), (20, 0), (200, 1)))
    assert detect_events(replace(recording, valid=np.array([[0, 190], [230, 420]]))) == ()
