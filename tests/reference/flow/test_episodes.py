from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from apneabench.reference.flow import (
    PROFILES,
    apply_duration_rules,
    detect_events,
    merge_episodes,
)
from tests.reference.flow.waves import breathe, night, one_event, oximetry


def slow_duration_rules(runs):
    """Cut at the longest recovery until a part has only brief ones and is 90% reduced."""
    length = runs[-1][1] - runs[0][0]
    gaps = [after[0] - before[1] for before, after in pairwise(runs)]
    if max(gaps, default=0) <= 3 and sum(gaps) <= 0.1 * length:
        return [[runs[0][0], runs[-1][1]]] if length >= 9.8 else []
    cut = gaps.index(max(gaps)) + 1
    return slow_duration_rules(runs[:cut]) + slow_duration_rules(runs[cut:])


@given(
    st.lists(
        st.tuples(st.integers(1, 400), st.integers(1, 1500)),
        min_size=1,
        max_size=12,
        unique_by=lambda pair: pair[0],
    )
)
def test_the_duration_rules_equal_the_slow_oracle(gaps_and_lengths):
    runs = np.cumsum(np.add(gaps_and_lengths, (0.37, 0.11))).reshape(-1, 2) / 100
    assert apply_duration_rules(runs).tolist() == slow_duration_rules(runs.tolist())


def test_the_90_percent_rule_can_fail():
    assert apply_duration_rules(np.array([[0, 9], [11, 20.0]])).tolist() == [[0, 20]]
    assert apply_duration_rules(np.array([[0, 8.5], [11, 20.0]])).tolist() == []


def test_merging_reaches_across_3_s_and_keeps_the_later_end():
    episodes = np.array([[0, 40], [10, 25], [43, 55], [58.1, 70]])
    assert merge_episodes(episodes).tolist() == [[0, 55], [58.1, 70]]


def times(recording, profile="aasm"):
    return np.array([(e.start, e.end) for e in detect_events(recording, PROFILES[profile])])


def types(recording, profile="aasm"):
    return [event.type for event in detect_events(recording, PROFILES[profile])]


@pytest.mark.parametrize(("breath", "expected"), [(2, [[200, 226]]), (4, [[200, 212], [216, 228]])])
def test_two_apneas_are_one_across_a_brief_breath_only(breath, expected):
    recording = night(breathe((200, 1), (12, 0), (breath, 1), (12, 0), (200, 1)))
    assert times(recording) == pytest.approx(np.array(expected), abs=0.3)
    assert set(types(recording)) == {"central"}


@pytest.mark.parametrize("size", [0, 0.5])
def test_nine_and_a_half_seconds_are_no_event_and_ten_are(size):
    assert types(one_event(9.5, size)) == []
    assert times(one_event(10, size)) == pytest.approx(np.array([[200, 210]]), abs=0.3)


def test_a_deeper_longer_or_better_confirmed_event_has_more_confidence():
    def confidence(*arguments, **others):
        (event,) = detect_events(one_event(*arguments, **others))
        return event.confidence

    assert 0 < confidence(11, 0.08) < confidence(11, 0) < confidence(20, 0) <= 1
    assert confidence(20, 0.65) < confidence(20, 0.4) < confidence(20, 0.4, spo2=oximetry((235, 4)))
