from dataclasses import replace

import numpy as np
import pytest

from apneabench.recordings.signals import Signal
from apneabench.reference.flow import (
    PROFILES,
    analyse,
    detect_events,
    oxygen_dips,
)
from tests.reference.flow.waves import breathe, flat_topped, night, one_event, oximetry


def found(recording, profile):
    events = detect_events(recording, PROFILES[profile])
    return [(e.type, round(e.start), round(e.end)) for e in events]


def dipping(depth, hold, bits=16, rest=97):
    """SpO2 as a file of 0-100% stores it."""
    values = np.interp(np.arange(420), (220, 230, 230 + hold, 238 + hold), (0, 1, 1, 0))
    step = 100 / (2**bits - 1)
    return Signal(np.round((rest - depth * values) / step) * step, 1.0, "%")


@pytest.mark.parametrize(("profile", "limit"), [("aasm", 3), ("cms", 4)])
@pytest.mark.parametrize("hold", [0, 10])
def test_a_dip_must_reach_the_limit_but_for_the_rounding_in_a_file(profile, limit, hold):
    for short in (0.2, 0.1, 0.05):
        assert found(one_event(20, 0.5, spo2=dipping(limit - short, hold)), profile) == []
    for bits in (8, 10, 12, 16):
        for rest in range(93, 100):
            recording = one_event(20, 0.5, spo2=dipping(limit, hold, bits, rest))
            assert found(recording, profile) == [("hypopnea", 200, 220)]
    assert found(one_event(20, 0.5, spo2=dipping(limit - 1, hold, 8)), profile) == []


TIMES = np.arange(420.0)


SHAPES = {
    "held": np.interp(TIMES, (215, 225, 240, 250), (0, 1, 1, 0)),
    "round": np.exp(-(((TIMES - 235) / 10) ** 2)),
    "pointed": np.interp(TIMES, (220, 235, 245), (0, 1, 0)),
}


def confirmed(shape, depth, noise, digits=9, trials=20):
    count = 0
    for seed in range(trials):
        values = 96 - depth * SHAPES[shape] + np.random.default_rng(seed).normal(0, noise, 420)
        count += len(detect_events(one_event(20, 0.5, spo2=Signal(values.round(digits), 1, "%"))))
    return count


@pytest.mark.parametrize("shape", ["held", "round"])
@pytest.mark.parametrize("digits", [1, 9])
def test_noise_does_not_decide_between_dips_of_2_8_and_3_points(shape, digits):
    # A round dip is at its depth for only a few readings.
    assert confirmed(shape, 2.8, 0.1, digits, trials=50) <= 5
    assert confirmed(shape, 3.0, 0.1, digits, trials=50) >= (47 if shape == "held" else 40)


@pytest.mark.parametrize("shape", SHAPES)
def test_whole_points_that_flicker_and_clean_dips_still_count(shape):
    assert confirmed(shape, 3.0, 0.1, digits=0) == 20
    assert confirmed(shape, 3.0, 0, trials=1) == 1
    assert confirmed(shape, 2.9, 0, trials=1) == 0


NONE_SCORED = np.empty((0, 2))


@pytest.mark.parametrize(
    ("dip", "arousals", "aasm", "cms"),
    [
        (2, NONE_SCORED, [], []),
        (3, NONE_SCORED, ["desaturation"], []),
        (4, NONE_SCORED, ["desaturation"], ["desaturation"]),
        (0, [(221, 226)], ["arousal"], []),
        (0, [(221, 221)], ["arousal"], []),
        (0, [(260, 265)], [], []),
    ],
)
def test_a_hypopnea_needs_a_dip_or_an_arousal(dip, arousals, aasm, cms):
    recording = one_event(20, 0.5, spo2=oximetry((235, dip)), arousals=np.array(arousals))
    for profile, expected in (("aasm", aasm), ("cms", cms)):
        assert [event.evidence for event in detect_events(recording, PROFILES[profile])] == expected


def types(recording, profile="aasm"):
    return [event.type for event in detect_events(recording, PROFILES[profile])]


def test_deep_breaths_stand_in_for_an_arousal_only_where_none_are_scored():
    recording = night(breathe((200, 1), (20, 0.5), (8, 1.6), (200, 1)), spo2=oximetry())
    assert [event.evidence for event in detect_events(recording)] == ["flow arousal"]
    assert types(replace(recording, arousals=NONE_SCORED)) == []


@pytest.mark.parametrize(
    "spo2", [None, Signal(np.zeros(420), 1.0), Signal(np.full(9, np.nan), 1.0)]
)
def test_without_spo2_the_result_says_that_hypopneas_rest_on_flow(spo2):
    analysis = analyse(one_event(20, 0.5, spo2=spo2))
    assert [event.evidence for event in analysis.events] == ["flow alone"]
    assert analysis.basis == "flow alone: there is no SpO2 to confirm or refute them"


def test_a_dip_belongs_to_one_event_and_a_stray_reading_is_none():
    spans = np.array([[100, 115], [130, 145.0]])
    assert oxygen_dips(oximetry((160, 5)), spans).tolist() == [0, 5]
    stray = Signal(np.where(np.arange(300) == 120, 80.0, 96.0), 1.0)
    assert oxygen_dips(stray, spans).tolist() == [0, 0]


def test_a_resmed_hypopnea_ends_only_with_two_breaths_above_half():
    shallow = (16, 0.35, flat_topped)
    for between, count in ((4, 1), (12, 2)):
        flow = breathe((200, 1), shallow, (between, 1), shallow, (200, 1))
        assert types(night(flow), "resmed") == ["hypopnea"] * count
