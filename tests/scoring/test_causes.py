from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from apneabench.recordings import Event
from apneabench.scoring import Rule, score_events
from apneabench.scoring.causes import CAUSES, costliest_first, count_causes, find_causes
from apneabench.scoring.rules import DEFAULT_RULE
from tests.scoring.oracle import every_rule, random_events

TYPES = ("obstructive", "central", "hypopnea", "rera")


def events(rows):
    return [row if isinstance(row, Event) else Event(*row) for row in rows]


def named(truth, detected, rule=DEFAULT_RULE, **scope):
    causes = find_causes(score_events(events(truth), events(detected), rule, **scope))
    return tuple([CAUSES[k] for k in b.cause if k >= 0] for b in (causes.truth, causes.detected))


@pytest.mark.parametrize(
    ("truth", "detected", "misses", "false_alarms"),
    [
        ([(100, 120)], [(109, 129)], ["timing"], ["timing"]),
        ([(100, 120)], [(101, 119, "hypopnea")], ["class"], ["class"]),
        ([(100, 130)], [(100, 114), (116, 130)], [], ["split"]),
        ([(100, 114), (116, 130)], [(100, 130)], ["merged"], []),
        ([(100, 120)], [(120, 140)], ["missed"], ["spurious"]),
        ([(100, 120)], [(109, 129), (100, 120, "rera")], ["timing"], ["class", "timing"]),
        ([(100, 120), (130, 150)], [(100, 131), (130, 150, "hypopnea")], ["class"], ["class"]),
        (
            [(100, 130), (129, 150, "rera")],
            [(100, 114), (116, 130), (129, 150, "rera")],
            [],
            ["split"],
        ),
        ([(134, 134)], [(100, 120)], ["timing"], ["timing"]),
        ([(150, 150)], [(100, 120)], ["missed"], ["spurious"]),
        ([Event(100, 100, onset_only=True)], [(108, 120)], ["timing"], ["timing"]),
    ],
)
def test_each_mistake_gets_the_first_cause_that_fits(truth, detected, misses, false_alarms):
    assert named(truth, detected) == (misses, false_alarms)


def test_a_class_that_is_not_scored_can_still_be_the_cause():
    assert named([(100, 120)], [(100, 120, "hypopnea")], classes=["apnea"]) == (["class"], [])


def test_pooled_classes_are_one_and_a_lag_reaches_further():
    truth, detected = [(100, 120)], [(130, 150, "hypopnea")]
    assert named(truth, detected) == (["missed"], ["spurious"])
    assert named(truth, detected, Rule(lag=15)) == (["class"], ["class"])
    assert named(truth, detected, Rule(lag=15, pool=True)) == (["timing"], ["timing"])


def test_each_cause_gets_the_f1_of_fixing_it_alone():
    truth = [(100, 120), (200, 220), (300, 320), (400, 420)]
    detected = [(100, 120), (209, 229), (309, 329), (500, 520)]
    by_cause = count_causes([find_causes(score_events(events(truth), events(detected)))], ["apnea"])
    assert by_cause["timing"].to_dict() == {"fn": 2, "fp": 2, "f1_if_fixed": 6 / 8}
    assert by_cause["missed"].f1_if_fixed == 4 / 9
    assert by_cause["spurious"].f1_if_fixed == 2 / 7
    assert by_cause["split"].f1_if_fixed == 2 / 8
    assert costliest_first(by_cause) == ["timing", "missed", "spurious"]


@every_rule
@given(st.integers(0, 2**32))
def test_the_causes_add_up_to_the_misses_and_the_false_alarms(rule, seed):
    rng = np.random.default_rng(seed)
    truth, detected = (random_events(rng, 14, 150, points=0.2, types=TYPES) for _ in range(2))
    scopes = [{}, {"valid": [(20, 110)]}, {"sleep": [(0, 40), (70, 200)], "classes": ["apnea"]}]
    rule = replace(rule, pool=rng.random() < 0.4, lag=rng.choice([0, 0, 12.0]))
    score = score_events(truth, detected, rule, **scopes[seed % 3])
    causes = find_causes(score)
    assert np.array_equal(causes.truth.cause >= 0, score.is_miss)
    assert np.array_equal(causes.detected.cause >= 0, score.is_false_alarm)
    for name, counts in score.counts.items():
        by_cause = count_causes([causes], [name])
        assert sum(each.fn for each in by_cause.values()) == counts.fn
        assert sum(each.fp for each in by_cause.values()) == counts.fp
        assert not by_cause["split"].fn + by_cause["spurious"].fn
        assert not by_cause["merged"].fp + by_cause["missed"].fp


@every_rule
@given(st.integers(0, 2**32))
def test_the_causes_of_misses_are_those_of_a_plain_loop(rule, seed):
    rng = np.random.default_rng(seed)
    score = score_events(*(random_events(rng, 14, 150, types=TYPES) for _ in range(2)), rule)
    truth, detected, causes = score.truth, score.detected, find_causes(score)
    order = {
        (True, False): "timing",
        (False, False): "class",
        (True, True): "merged",
        (False, True): "class",
    }
    for i in np.flatnonzero(score.is_miss):
        there = {
            (
                any(truth.of_class(c)[i] and detected.of_class(c)[j] for c in score.classes),
                j in score.partner,
            )
            for j in range(len(detected))
            if min(truth.end[i], detected.end[j]) - max(truth.start[i], detected.start[j]) > 0.01
        }
        expected = next((cause for key, cause in order.items() if key in there), "missed")
        assert CAUSES[causes.truth.cause[i]] == expected
