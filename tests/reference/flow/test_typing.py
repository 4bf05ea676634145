from dataclasses import replace

import numpy as np
import pytest

from apneabench.recordings.signals import Signal
from apneabench.reference.flow import Settings, detect_events
from apneabench.reference.flow.apneas import airway_admittance, effort_score
from tests.reference.flow.waves import RATE, breathe, night, one_event, tone


def verdict(recording, **changes):
    (event,) = detect_events(recording, Settings(**changes))
    return event.type, event.evidence


def belt(*during, rate=10):
    return Signal(breathe((200, 1), *during, (200, 1), rate=rate), rate)


def oscillated(early, late=None, until=224):
    """A pause from 200 to 224 s, with 0.4 cmH2O of oscillation and this admittance."""
    flow = breathe((200, 1), (24, 0), (200, 1))
    times = np.arange(len(flow)) / RATE
    pressure = tone(len(flow), 4.17, 0.4) * ((times >= 204) & (times < until))
    driven = 60 * pressure * np.where(times < 213, early, late or early)
    return night(flow + driven, pressure=Signal(8 + pressure, RATE, "cmH2O"))


@pytest.mark.parametrize("rate", [1, 10, 100])
@pytest.mark.parametrize(
    ("during", "expected"),
    [([(24, 0.6)], "obstructive"), ([(24, 0.05)], "central"), ([(12, 0), (12, 0.6)], "mixed")],
)
def test_belts_type_an_apnea_by_its_effort(during, expected, rate):
    assert verdict(one_event(24, 0, thorax=belt(*during, rate=rate))) == (expected, "effort belts")


def test_effort_in_one_belt_is_enough():
    recording = one_event(24, 0, thorax=belt((24, 0)), abdomen=belt((24, 0.6)))
    assert verdict(recording) == ("obstructive", "effort belts")


@pytest.mark.parametrize(
    "samples", [np.full(4240, 0.7), np.full(4240, np.nan), np.empty(0), belt().samples[:1900]]
)
def test_a_dead_belt_is_no_evidence(samples):
    recording = replace(oscillated(0.05), thorax=Signal(samples, 10))
    assert verdict(recording) == ("obstructive", "forced oscillation")


def test_belts_are_trusted_over_forced_oscillation():
    assert verdict(replace(oscillated(0.05), thorax=belt((24, 0)))) == ("central", "effort belts")


def test_admittance_is_flow_over_pressure_in_litres_a_second():
    assert airway_admittance(206, 222, oscillated(0.113)) == pytest.approx([0.113] * 16)


@pytest.mark.parametrize(
    ("admittance", "expected"),
    [((0.113,), "central"), ((0.059,), "obstructive"), ((0.113, 0.059), "mixed")],
)
def test_forced_oscillation_tells_an_open_airway_from_a_closed_one(admittance, expected):
    assert verdict(oscillated(*admittance)) == (expected, "forced oscillation")


def test_a_moment_of_ringing_is_no_forced_oscillation():
    assert verdict(oscillated(0.059, until=205))[1] == "flow features"


def test_the_oscillation_needs_calibrated_flow():
    recording = oscillated(0.059)
    uncalibrated = replace(recording, flow=replace(recording.flow, unit=""))
    assert verdict(uncalibrated)[1] == "flow features"


def test_altitude_corrects_the_admittance():
    assert verdict(oscillated(0.077))[0] == "obstructive"
    assert verdict(oscillated(0.077), altitude=2000)[0] == "central"


def test_the_effort_score_weighs_four_features_of_a_worked_ripple():
    size, frequency = 0.05, 0.25
    ripple = size * np.cos(2 * np.pi * frequency * np.arange(500) / 25)
    spread, roughness, power = size / np.sqrt(2), 4 * size * frequency / 25, size**2 / 2
    expected = 0.3 * spread + 0.3 * 2 * size + 0.2 * roughness + 0.2 * power
    assert effort_score(ripple, 25) == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("unit", [1, 1 / 60])
@pytest.mark.parametrize(
    ("during", "expected"),
    [([(24, 0.06)], "obstructive"), ([(24, 0)], "central"), ([(12, 0), (12, 0.06)], "mixed")],
)
def test_flow_features_are_the_last_resort_in_any_unit(during, expected, unit):
    recording = night(unit * breathe((200, 1), *during, (200, 1)))
    assert verdict(recording) == (expected, "flow features")
