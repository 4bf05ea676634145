import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from apneabench.recordings.signals import Signal
from apneabench.reference.flow import (
    Settings,
    measure_amplitude,
    prepare_flow,
    segment_breaths,
)
from apneabench.reference.flow.breaths import zero_crossings
from tests.reference.flow.waves import RATE, breathe, tone


@given(st.lists(st.integers(-3, 3), max_size=40))
def test_zero_crossings_equal_a_schmitt_trigger(values):
    state, crossed = 0, {1: [], -1: []}
    for index, value in enumerate(values):
        if abs(value) > 1.5 and np.sign(value) != state:
            state = np.sign(value)
            crossed[state].append(index)
    rises, falls = zero_crossings(np.array(values, dtype=float), 1.5)
    assert (rises.tolist(), falls.tolist()) == (crossed[1], crossed[-1])


def breaths_of(flow):
    return segment_breaths(prepare_flow(Signal(flow, RATE)))


def test_breaths_begin_where_inspiration_does():
    breathing = breaths_of(breathe((120, 1)))
    assert breathing.period == pytest.approx(4, abs=0.1)
    assert breathing.times[-30:-1] == pytest.approx(np.arange(4, 120, 4), abs=0.25)


def test_heartbeats_in_a_pause_are_not_breaths():
    flow = breathe((100, 1), (20, 0), (100, 1))
    times = breaths_of(flow + tone(len(flow), 1.1, 8)).times
    assert not ((times > 101) & (times < 119)).any()


def at(signal, time):
    return signal.crop(time, time + 1).samples[0]


def test_amplitude_is_peak_to_peak_and_a_pause_has_its_own():
    amplitude = measure_amplitude(breaths_of(breathe((100, 1), (20, 0.5), (20, 0), (100, 1))))
    found = [at(amplitude, time) for time in (50, 110, 121, 130, 138, 150)]
    assert found == pytest.approx([60, 30, 0, 0, 0, 60], abs=2)


@pytest.mark.parametrize(("measure", "expected"), [("peak-to-peak", 60), ("rms", 30 / np.sqrt(2))])
def test_a_moving_window_measures_a_sine_as_theory_says(measure, expected):
    amplitude = measure_amplitude(breaths_of(breathe((100, 1))), Settings(measure=measure))
    assert at(amplitude, 50) == pytest.approx(expected, rel=0.04)
