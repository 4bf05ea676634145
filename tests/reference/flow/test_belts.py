from dataclasses import replace

import numpy as np
import pytest

from apneabench import Rule, load, score
from apneabench.recordings.errors import InputError
from apneabench.recordings.recording import Recording
from apneabench.recordings.signals import Signal
from apneabench.reference.flow import PROFILES, analyse, detect_events, usable_spans
from apneabench.scoring import pool_counts
from tests.reference.flow.test_sensors import SECONDS, assert_events, sensor
from tests.reference.flow.waves import RATE, oximetry

OFF = replace(PROFILES["aasm"], belt_sum=False)
PAUSE, SHALLOW = (600, 20, 0), (700, 24, 0.5)
BOTH = ("apnea", 600, 620), ("hypopnea", 700, 724)
SPO2 = oximetry((739, 5), seconds=SECONDS)


def scaled(signal, gain, offset=0):
    return replace(signal, samples=signal.samples * gain + offset)


def types(recording):
    return [event.type for event in detect_events(recording)]


@pytest.mark.parametrize("role", ["thorax", "abdomen"])
@pytest.mark.parametrize("rate", [2, 5, 10, 32])
def test_one_belt_is_scored_where_there_is_no_flow(role, rate):
    recording = Recording(spo2=SPO2, **{role: scaled(sensor(PAUSE, SHALLOW, rate=rate), -3, 900)})
    assert_events(recording, *BOTH)
    assert types(recording) == ["apnea", "hypopnea"]


@pytest.mark.parametrize("gain", [1, 200, -0.01])
@pytest.mark.parametrize("thorax_in_apnea", [-1, -0.6])
def test_belts_that_oppose_each_other_are_an_obstructive_apnea_in_any_unit(gain, thorax_in_apnea):
    thorax = sensor((400, 20, thorax_in_apnea), PAUSE)
    recording = Recording(thorax=thorax, abdomen=scaled(sensor(PAUSE, rate=10), gain, 50))
    assert_events(recording, ("apnea", 400, 420), BOTH[0])
    assert types(recording) == ["obstructive", "central"]


def test_belts_that_move_together_need_the_whole_drop_of_90_percent():
    belt = sensor((700, 24, 0.2))
    assert types(Recording(thorax=belt, abdomen=belt, spo2=SPO2)) == ["hypopnea"]


def test_the_balance_between_the_belts_follows_a_turn_of_the_sleeper():
    thorax, abdomen = sensor((1000, 600, 2), (1300, 20, -1)), sensor((1000, 600, 0.5))
    assert_events(Recording(thorax=thorax, abdomen=abdomen), ("apnea", 1300, 1320))


def lost(fault, start=400, seconds=600):
    samples = sensor((200, 20, 0), PAUSE, SHALLOW).samples.copy()
    part = slice(int(start * RATE), int((start + seconds) * RATE))
    noise = np.random.default_rng(0).standard_normal(part.stop - part.start)
    samples[part] = {"flat": 7, "hiss": 0.1 * noise, "noise": 5 * noise, "missing": np.nan}[fault]
    return Signal(samples, RATE)


FAULTS = ["flat", "hiss", "noise", "missing"]


@pytest.mark.parametrize("fault", FAULTS)
def test_a_belt_that_fails_leaves_the_other_to_be_scored(fault):
    recording = Recording(thorax=sensor(PAUSE, SHALLOW), abdomen=lost(fault, 0, SECONDS), spo2=SPO2)
    assert_events(recording, *BOTH)


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("seconds", [600, 1200])
def test_the_belts_are_scored_only_where_the_flow_is_lost(fault, seconds):
    belt = sensor((100, 20, 0), PAUSE, SHALLOW)
    recording = Recording(flow=lost(fault, seconds=seconds), thorax=belt, spo2=SPO2)
    assert_events(recording, ("apnea", 200, 220), *BOTH)
    assert usable_spans(recording).tolist() == [[0, SECONDS]]
    assert all("belt" not in e.evidence for e in detect_events(recording, OFF) if e.start > 400)


@pytest.mark.parametrize("fault", FAULTS)
def test_flow_that_never_works_is_as_good_as_none(fault):
    flow = lost(fault, 0, SECONDS)
    assert_events(Recording(flow=flow, thorax=sensor(PAUSE, SHALLOW), spo2=SPO2), *BOTH)


def test_two_belts_tell_a_sensor_that_slips_for_minutes_from_a_long_apnea():
    flow, moving = sensor((500, 180, 0)), sensor(PAUSE)
    assert_events(Recording(flow=flow, thorax=moving, abdomen=moving), BOTH[0])
    opposed = Recording(flow=flow, thorax=sensor((500, 180, -1)), abdomen=sensor())
    for recording in (opposed, Recording(flow=flow, thorax=sensor())):
        assert_events(recording, ("apnea", 500, 680))


def test_time_with_the_mask_off_or_outside_the_valid_spans_stays_unscored():
    recording = Recording(flow=lost("flat"), thorax=sensor(PAUSE))
    pressure = Signal(np.repeat([8.0, 0, 8], [400, 600, 600]), 1, "cmH2O")
    for changes in ({"pressure": pressure}, {"valid": [(0, 400), (1000, SECONDS)]}):
        assert_events(replace(recording, **changes), ("apnea", 200, 220))


def test_beside_a_thermal_sensor_the_belts_add_the_hypopneas_that_it_hides():
    thermal = sensor((200, 20, 0), (400, 20, 0.5), (700, 24, 0.85), (900, 20, 0.85))
    belt = sensor((400, 20, 0.5), SHALLOW, (900, 20, 0), (1100, 20, 0.5))
    spo2 = oximetry((435, 5), (739, 5), (935, 5), seconds=SECONDS)
    recording = Recording(flow=thermal, thermal=thermal, thorax=belt, spo2=spo2)
    own = ("apnea", 200, 220), ("hypopnea", 400, 420)
    # Apneas come from the thermal sensor alone, and the drop at 1100 s has no dip.
    assert_events(recording, *own, BOTH[1], ("hypopnea", 900, 920))
    assert len(detect_events(recording, OFF)) == 2
    assert_events(replace(recording, thermal=None), *own)
    assert_events(replace(recording, flow=sensor((200, 20, 0), (400, 20, 0.5))), *own)


@pytest.mark.parametrize("settings", [OFF, PROFILES["resmed"], PROFILES["philips"]])
def test_without_the_setting_a_belt_is_no_flow(settings):
    with pytest.raises(InputError, match="no flow"):
        detect_events(Recording(thorax=sensor()), settings)


@pytest.mark.parametrize("samples", [np.ones(2), np.arange(30.0), np.zeros(9000), [np.nan] * 9000])
@pytest.mark.parametrize("rate", [2, 25, 200])
def test_a_short_flat_or_missing_belt_holds_no_event(samples, rate):
    belt = Signal(samples, rate)
    for recording in (Recording(thorax=belt), Recording(thorax=belt, abdomen=belt)):
        assert analyse(recording).events == ()
        assert not len(usable_spans(recording))


def test_the_analysis_shows_the_sum_on_the_recordings_clock():
    analysis = analyse(Recording(thorax=replace(sensor(PAUSE), start=100.0)))
    assert analysis.events[0].start == pytest.approx(700, abs=2)
    assert analysis.reduction.crop(704, 716).samples.min() > 0.9


@pytest.mark.parametrize("name", ["belts-only", "lost-flow"])
def test_aasm_finds_every_event_of_the_fixtures(name):
    (events,) = score("aasm", name, jobs=0)["aasm"].event_scores
    assert list(events.pairs.detected_type) == [event.type for event in load(name)[0].truth]
    assert not len(events.false_alarms)


def test_the_belt_raises_the_pooled_f1_of_real_thermal_nights(data):
    rule = Rule("overlap", pool=True)
    result = score("aasm", data / "lab", channels={"thermal": "Flow"}, rule=rule, jobs=0)
    assert pool_counts(result["aasm"].event_scores)["respiratory"].f1 >= 0.65
