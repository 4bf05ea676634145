import numpy as np
import pytest

from apneabench.recordings.signals import Signal
from apneabench.reference.flow import (
    PROFILES,
    chair_shaped,
    detect_events,
    flattening_index,
    inspiration_shapes,
    limited_breaths,
    mid_peak_ratio,
    prepare_flow,
    segment_breaths,
)
from tests.reference.flow.waves import RATE, breathe, flat_topped, night


def breaths_of(flow):
    return segment_breaths(prepare_flow(Signal(flow, RATE)))


STEPS = (np.arange(18) + 0.5) / 18


def test_an_inspiration_is_measured_from_a_fifth_of_its_peak():
    shapes = inspiration_shapes(breaths_of(breathe((100, 1))))
    foot = np.arcsin(0.2)
    assert shapes[10] == pytest.approx(np.sin(foot + STEPS * (np.pi - 2 * foot)), abs=0.02)


ROUND = np.sin(np.pi * STEPS) / np.sin(np.pi * STEPS).max()


FLAT = np.r_[0.3, 0.7, np.ones(14), 0.7, 0.3]


def test_the_flattening_index_is_the_share_of_time_near_the_peak():
    of_a_sine = 1 - 2 * np.arcsin(0.85) / np.pi
    assert flattening_index(np.array([ROUND, FLAT])) == pytest.approx(
        [of_a_sine, 14 / 18], abs=0.02
    )


SCOOPED = np.r_[0.3, 0.8, 1, 1, 0.9, 0.8, 0.7, 0.6, 0.5, 0.5, 0.6, 0.7, 0.8, 0.9, 1, 1, 0.8, 0.3]


CHAIR = np.r_[0.4, 0.9, 1, 0.9, 0.8, np.full(11, 0.75), 0.5, 0.2]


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


def types(recording, profile="aasm"):
    return [event.type for event in detect_events(recording, PROFILES[profile])]


NONE_SCORED = np.empty((0, 2))


@pytest.mark.parametrize(
    ("part", "arousals", "expected"),
    [
        ((20, 0.9, flat_topped), [(220, 225)], ["rera"]),
        ((20, 0.9, flat_topped), NONE_SCORED, []),
        ((20, 0.9), [(220, 225)], []),
        ((8, 0.9, flat_topped), [(208, 213)], []),
        ((20, 0.5, flat_topped), [(220, 225)], ["hypopnea"]),
    ],
)
def test_a_rera_is_ten_seconds_of_flat_breaths_that_end_in_an_arousal(part, arousals, expected):
    recording = night(breathe((200, 1), part, (200, 1)), arousals=np.array(arousals))
    assert types(recording) == expected
