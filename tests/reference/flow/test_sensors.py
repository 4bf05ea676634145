from dataclasses import replace

import numpy as np
import pytest

from apneabench.recordings.recording import Recording
from apneabench.recordings.signals import Signal
from apneabench.reference.flow import PROFILES, analyse, detect_events, usable_spans
from tests.reference.flow.waves import RATE, breathe, oximetry

SECONDS = 1600


def sensor(*changes, rate=RATE):
    """Breathing with changes of (start, seconds, size)."""
    samples = breathe((SECONDS, 1), rate=rate)
    for start, seconds, size in changes:
        samples[round(start * rate) : round((start + seconds) * rate)] *= size
    return Signal(samples, rate)


def study(thermal, nasal, *dips):
    spo2 = oximetry(*((at, 5) for at in dips), seconds=SECONDS)
    return Recording(flow=nasal, thermal=thermal, nasal_pressure=nasal, spo2=spo2)


def assert_events(recording, *expected, profile="aasm"):
    found = detect_events(recording, PROFILES[profile])
    assert [e.type == "hypopnea" for e in found] == [kind == "hypopnea" for kind, *_ in expected]
    for event, (_, start, end) in zip(found, expected, strict=True):
        assert (event.start, event.end) == pytest.approx((start, end), abs=2)


@pytest.mark.parametrize("profile", ["aasm", "cms"])
@pytest.mark.parametrize("rate", [RATE, 10, 32])
def test_apneas_come_from_the_thermal_sensor_and_hypopneas_from_nasal_pressure(profile, rate):
    thermal = sensor((200, 20, 0), (400, 20, 0.85), (600, 20, 0.5), rate=rate)
    nasal = sensor((200, 20, 0), (400, 20, 0.5), (600, 20, 0.85))
    recording = study(thermal, nasal, 235, 435, 635)
    for flow in (nasal, thermal):
        expected = ("apnea", 200, 220), ("hypopnea", 400, 420)
        assert_events(replace(recording, flow=flow), *expected, profile=profile)
    assert analyse(recording).events == detect_events(recording)


@pytest.mark.parametrize("seconds", [20, 100, 400])
def test_mouth_breathing_is_no_event(seconds):
    assert_events(study(sensor(), sensor((200, seconds, 0))))


def test_flat_nasal_pressure_with_thermal_flow_and_a_dip_is_a_hypopnea():
    recording = study(sensor((200, 20, 0.4)), sensor((200, 20, 0)), 235)
    assert_events(recording, ("hypopnea", 200, 220))
    assert_events(recording, ("apnea", 200, 220), profile="philips")


def test_a_hypopnea_of_which_a_part_is_an_apnea_is_one_apnea():
    thermal = sensor((200, 48, 0.8), (220, 12, 0))
    nasal = sensor((200, 48, 0.4), (220, 12, 0))
    assert_events(study(thermal, nasal, 260), ("apnea", 200, 248))


@pytest.mark.parametrize("nose", [0, 0.3])
def test_mouth_breathing_does_not_join_or_lengthen_apneas(nose):
    pauses = (220, 20, 0), (260, 20, 0)
    recording = study(sensor(*pauses), sensor((200, 100, nose), *pauses))
    assert_events(recording, ("apnea", 220, 240), ("apnea", 260, 280))


@pytest.mark.parametrize("failing", ["thermal", "nasal_pressure"])
@pytest.mark.parametrize("fault", ["flat", "noise", "missing"])
@pytest.mark.parametrize("seconds", [200, 600])
def test_where_one_sensor_fails_the_other_serves_for_both(failing, fault, seconds):
    if fault == "noise" and seconds < 240:
        seconds = 1100  # To the end of the night.
    working = sensor((200, 20, 0), (540, 20, 0), (620, 20, 0.5), (1400, 20, 0.5))
    samples, part = working.samples.copy(), slice(int(500 * RATE), int((500 + seconds) * RATE))
    noise = np.random.default_rng(0).normal(0, 10, part.stop - part.start)
    samples[part] = {"flat": 0, "noise": noise, "missing": np.nan}[fault]
    recording = replace(study(working, working, 655, 1435), **{failing: Signal(samples, RATE)})
    if fault != "missing":
        recording = replace(recording, flow=recording.nasal_pressure)
    apneas = ("apnea", 200, 220), ("apnea", 540, 560)
    assert_events(recording, *apneas, ("hypopnea", 620, 640), ("hypopnea", 1400, 1420))
    assert usable_spans(recording).tolist() == [[0, SECONDS]]


@pytest.mark.parametrize("seed", range(5))
def test_the_noise_of_a_failed_cannula_is_no_event_when_breathing_returns(seed):
    samples = sensor().samples.copy()
    samples[12500:27500] = np.random.default_rng(seed).normal(0, 10, 15000)
    assert_events(study(sensor(), Signal(samples, RATE)))


def test_time_in_which_both_sensors_fail_is_not_scored():
    recording = study(sensor((400, 600, 0)), sensor((400, 600, 0)))
    assert_events(recording)
    assert usable_spans(recording) == pytest.approx(np.array([[0, 400], [1000, SECONDS]]), abs=2)


def test_flow_stands_in_for_the_sensor_that_was_not_recorded():
    recording = study(sensor((200, 20, 0.5), (400, 20, 0)), sensor((200, 20, 0), (400, 20, 0)), 235)
    expected = ("hypopnea", 200, 220), ("apnea", 400, 420)
    assert_events(replace(recording, nasal_pressure=None), *expected)
    assert_events(replace(recording, flow=recording.thermal, thermal=None), *expected)


def test_the_square_root_judges_nasal_pressure_by_the_flow_behind_it():
    flow = sensor((200, 20, 0.8), (400, 20, 0.5))  # Pressure falls by 36% and by 75%.
    recording = study(sensor(), Signal(flow.samples * abs(flow.samples), RATE), 235, 435)
    assert_events(recording, ("hypopnea", 200, 220), ("hypopnea", 400, 420))
    (event,) = detect_events(recording, replace(PROFILES["aasm"], square_root=True))
    assert event.start == pytest.approx(400, abs=2)


def test_the_deep_breaths_after_hypopneas_do_not_become_the_baseline_of_nasal_pressure():
    # In pressure, the usual breath is 59% of the deep ones, and it is the more common.
    cycle = (20, 0.5), (20, 1.3), (28, 1)
    flow = breathe((200, 1), *cycle * 18, (176, 1))
    starts = 200 + 68 * np.arange(18)
    recording = study(sensor(), Signal(flow * abs(flow), RATE), *(starts + 35))
    assert_events(recording, *(("hypopnea", start, start + 20) for start in starts))
    alone = replace(recording, thermal=None, nasal_pressure=None)
    found = detect_events(alone, replace(PROFILES["aasm"], squared=True))
    assert [e.start for e in found if e.type == "hypopnea"] == pytest.approx(starts, abs=2)


def test_under_a_mask_the_machines_flow_is_scored():
    recording = replace(
        study(sensor((200, 20, 0)), sensor((200, 20, 0))),
        flow=replace(sensor((400, 20, 0)), unit="L/min"),
        pressure=Signal(np.full(SECONDS, 8.0), 1, "cmH2O"),
    )
    assert_events(recording, ("apnea", 400, 420))


def test_calibrated_flow_comes_before_both_sensors_unless_air_moves_past_it():
    flow = replace(sensor((200, 20, 0), (400, 20, 0), (600, 20, 0.8)), unit="L/min")
    thermal, nasal = sensor((200, 20, 0.2)), sensor((200, 20, 0), (600, 20, 0.5))
    recording = replace(study(thermal, nasal, 635), flow=flow)
    assert_events(recording, ("apnea", 200, 220))
    (event,) = detect_events(recording, replace(PROFILES["aasm"], calibrated_first=False))
    assert (event.type, round(event.start, -1)) == ("hypopnea", 600)
