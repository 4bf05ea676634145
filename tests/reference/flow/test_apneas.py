from dataclasses import replace

import numpy as np
import pytest

from apneabench.recordings.events import Event
from apneabench.recordings.signals import Signal
from apneabench.reference.flow import PROFILES, Settings, detect_events
from apneabench.reference.flow.apneas import airway_admittance, effort_score, widen
from tests.reference.flow.waves import PEAK, RATE, breathe, night, one_event, oximetry, tone


def apneas_in(flow, profile):
    found = detect_events(night(flow), PROFILES[profile])
    return np.array([(e.start, e.end) for e in found if e.type not in ("hypopnea", "rera")])


def with_fall(depth, seconds):
    """A pause from 200 s, in which the flow starts below zero and is back after 17 s."""
    flow = breathe((200, 1), (seconds, 0), (200, 1))
    first, count = round(200 * RATE), round(17 * RATE)
    flow[first : first + count] -= np.linspace(depth * 2 * PEAK, 0, count)
    return flow


@pytest.mark.parametrize("depth", [0.8, 1, 1.3])
def test_resmed_flags_a_deep_fall_6_to_14_s_late_as_the_machines_do(depth):
    ((start, end),) = apneas_in(with_fall(depth, 28), "resmed")
    assert 206 <= start <= 214
    assert end == pytest.approx(228, abs=1)


def test_resmed_flags_a_shallow_fall_from_its_start():
    assert apneas_in(with_fall(0.3, 28), "resmed") == pytest.approx(np.array([[200, 228]]), abs=1)


def test_a_deep_fall_that_leaves_under_ten_seconds_is_no_event_to_resmed():
    assert detect_events(night(with_fall(1.3, 17)), PROFILES["resmed"]) == ()


@pytest.mark.parametrize("shape", ["straight", "curved", "level at first"])
@pytest.mark.parametrize("seconds", [15, 20])
@pytest.mark.parametrize("leak", [0, 40])
def test_each_of_a_long_run_of_falls_is_flagged_late(shape, seconds, leak):
    left = np.linspace(1, 0, round(seconds * RATE))
    fall = {"straight": left, "curved": np.sin(left * np.pi / 2) ** 2}.get(shape, left * 2)
    cycle = breathe((28, 0), (24, 1))
    cycle[: len(fall)] -= 2 * PEAK * np.minimum(fall, 1)
    flow = np.concatenate((breathe((200, 1)), np.tile(cycle, 20), breathe((200, 1)))) + leak
    late = apneas_in(flow, "resmed")[:, 0] - (200 + 52 * np.arange(20))
    assert ((late >= 6) & (late <= 14)).all()


def test_a_fall_that_stays_above_a_breaths_trough_is_flagged_from_its_start():
    flow = breathe((200, 1), (24, 0), (200, 1))
    flow[round(200 * RATE) : round(215 * RATE)] -= np.minimum(np.linspace(2, 0, 375), 1) * 24
    assert apneas_in(flow, "resmed") == pytest.approx(np.array([[200, 224]]), abs=1)


@pytest.mark.parametrize("sealed", [slice(5000, None), slice(5600)])
def test_a_step_in_leak_beside_a_pause_is_no_fall(sealed):
    flow = breathe((200, 1), (24, 0), (200, 1)) + 60
    flow[sealed] -= 60
    ((start, _),) = apneas_in(flow, "resmed")
    assert start == pytest.approx(200, abs=4)


@pytest.mark.parametrize("profile", ["aasm", "philips"])
def test_a_pause_counts_from_its_start_though_the_flow_rests_below_zero(profile):
    # It drifts by 0.4 of a breath in 17 s, or 9% in a breath's length: a drop of over 90%.
    assert apneas_in(with_fall(0.4, 24), profile) == pytest.approx(np.array([[200, 224]]), abs=1)


RUN = [(24, 0), (12, 1)] * 4


BURST = [(4, 0.3), (4, 0.6), (4, 0.6), (4, 0.3)]


def test_amid_events_a_burst_of_breaths_parts_two_apneas_though_it_stays_under_the_baseline():
    found = apneas_in(breathe((200, 1), *RUN, (20, 0), *BURST, (20, 0), (200, 1)), "aasm")
    assert found[4:] == pytest.approx(np.array([[344, 364], [380, 400]]), abs=1)


def test_amid_events_level_shallow_breathing_is_still_part_of_the_apnea():
    found = apneas_in(breathe((200, 1), *RUN, (20, 0.5), (20, 0), (200, 1)), "aasm")
    assert found[4:] == pytest.approx(np.array([[344, 384]]), abs=1)


def test_after_stable_breathing_only_a_return_to_the_baseline_ends_an_apnea():
    found = apneas_in(breathe((200, 1), (20, 0), *BURST, (20, 0), (200, 1)), "aasm")
    assert found == pytest.approx(np.array([[200, 256]]), abs=1)


def verdict(recording, **changes):
    (event,) = detect_events(recording, Settings(**changes))
    return event.type, event.evidence


def belt(*during, rate=10):
    return Signal(breathe((200, 1), *during, (200, 1), rate=rate), rate)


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


def oscillated(early, late=None, until=224):
    """A pause from 200 to 224 s, with 0.4 cmH2O of oscillation and this admittance."""
    flow = breathe((200, 1), (24, 0), (200, 1))
    times = np.arange(len(flow)) / RATE
    pressure = tone(len(flow), 4.17, 0.4) * ((times >= 204) & (times < until))
    driven = 60 * pressure * np.where(times < 213, early, late or early)
    return night(flow + driven, pressure=Signal(8 + pressure, RATE, "cmH2O"))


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


def found(recording, profile):
    events = detect_events(recording, PROFILES[profile])
    return [(e.type, round(e.start), round(e.end)) for e in events]


@pytest.mark.parametrize("profile", ["aasm", "cms"])
@pytest.mark.parametrize("dip", [0, 5])
@pytest.mark.parametrize(
    "parts",
    [
        [(16, 0.5), (16, 0)],
        [(16, 0), (16, 0.5)],
        [(12, 0.6), (12, 0), (20, 0.3)],
        [(8, 0.5), (12, 0)],
        [(60, 0.65), (12, 0)],
        [(4, 0.6), (4, 0.4), (4, 0.2), (12, 0)],
        [(12, 0), (8, 0.4), (12, 0)],
    ],
)
def test_a_reduction_of_which_a_part_is_an_apnea_is_one_apnea(parts, dip, profile):
    end = 200 + sum(seconds for seconds, _ in parts)
    recording = night(breathe((200, 1), *parts, (200, 1)), spo2=oximetry((end + 15, dip)))
    assert found(recording, profile) == [("central", 200, end)]


@pytest.mark.parametrize("profile", ["resmed", "philips"])
def test_a_device_profile_flags_the_pause_alone(profile):
    recording = night(breathe((200, 1), (16, 0.4), (16, 0), (16, 0.4), (200, 1)))
    (event,) = detect_events(recording, PROFILES[profile])
    assert (event.start, event.end) == pytest.approx((216, 232), abs=1.5)


@pytest.mark.parametrize(
    ("parts", "expected"),
    [
        ([(16, 0.8), (16, 0)], [("central", 216, 232)]),
        ([(4, 0.6), (4, 0.3), (16, 0)], [("central", 208, 224)]),
        ([(16, 0.5), (8, 0)], [("hypopnea", 200, 224)]),
        ([(16, 0.5), (8, 1), (16, 0)], [("hypopnea", 200, 216), ("central", 224, 240)]),
    ],
)
def test_a_slight_drop_a_fade_a_short_pause_and_a_recovery_make_no_whole_apnea(parts, expected):
    assert found(night(breathe((200, 1), *parts, (200, 1))), "aasm") == expected


def test_a_central_pause_and_then_an_obstructive_one_are_a_mixed_apnea():
    pauses = [Event(5, 30, "central"), Event(35, 50, "obstructive")]
    assert widen(pauses, np.array([[0, 55.0]])) == [Event(0, 55, "mixed")]
