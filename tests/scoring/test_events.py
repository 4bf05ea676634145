import math

import pytest

from apneabench.recordings import Event, InputError
from apneabench.scoring import Counts, Rule, score_events
from tests.scoring.oracle import every_rule


def matches(true, found, rule):
    one_way, other_way = (
        score_events([a], [b], rule).counts["apnea"].tp for a, b in ((true, found), (found, true))
    )
    assert one_way == other_way
    return bool(one_way)


@pytest.mark.parametrize(
    ("rule", "true", "on_the_limit", "beyond"),
    [
        (Rule(), (3.8, 20), (8.8, 60), (8.801, 60)),
        (Rule(tolerance=0), (0.3, 20), (0.1 + 0.2, 60), (0.301, 20)),
        (Rule(), (1.7e9 + 3.8, 1.7e9 + 20), (1.7e9 + 8.8, 1.8e9), (1.7e9 + 8.801, 1.8e9)),
        (Rule("onset-offset"), (0, 3.8), (5, 8.8), (0, 8.801)),
        (Rule("overlap"), (0, 20), (19.999, 30), (20, 30)),
        (Rule("iou"), (0.1, 0.7), (0.4, 0.7), (0.401, 0.7)),
    ],
)
def test_every_limit_is_included(rule, true, on_the_limit, beyond):
    assert matches(Event(*true), Event(*on_the_limit), rule)
    assert not matches(Event(*true), Event(*beyond), rule)


@every_rule
@pytest.mark.parametrize(
    ("flag", "expected"), [(99.9, False), (100, True), (125, True), (140.1, True), (140.2, False)]
)
def test_a_flag_matches_an_event_that_contains_it_or_ended_just_before(rule, flag, expected):
    assert matches(Event(flag, flag), Event(100, 130.1), rule) == expected


def test_the_flag_window_is_a_setting_that_the_description_names():
    rule = Rule(flag_window=2)
    assert [matches(Event(t, t), Event(0, 20), rule) for t in (22, 23)] == [True, False]
    assert "at most 2 s before" in rule.describe()


def test_a_flag_takes_the_event_that_ended_closest_to_it():
    score = score_events([Event(50, 50)], [Event(25, 41), Event(42, 49)])
    assert score.pairs.detected_start.tolist() == [42]
    assert math.isnan(score.pairs.onset_error[0])


@every_rule
def test_a_bare_onset_is_held_to_the_tolerance_under_every_rule(rule):
    onset = Event(100, 100, onset_only=True)
    assert [matches(onset, Event(t, 130), rule) for t in (105, 94)] == [True, False]


def test_types_of_one_class_match_and_classes_do_not():
    truth = [Event(0, 20, "central"), Event(100, 120, "hypopnea")]
    score = score_events(truth, [Event(0, 20, "obstructive"), Event(100, 120, "apnea")])
    assert score.counts == {"apnea": Counts(1, 1, 0), "hypopnea": Counts(fn=1), "rera": Counts()}


def test_a_class_that_the_truth_cannot_express_is_counted_and_not_scored():
    score = score_events([], [Event(0, 20, "rera")], classes=["apnea", "hypopnea"])
    assert list(score.counts) == ["apnea", "hypopnea"]
    assert score.not_scored == {"rera": 1}
    assert score.false_alarms.empty


def test_truth_outside_the_valid_spans_is_left_out_and_counted():
    truth = [Event(10, 30), Event(150, 170), Event(100, 100), Event(101, 101)]
    score = score_events(truth, [Event(300, 320)], valid=[[0, 100], [200, 280]])
    assert score.counts["apnea"] == Counts(fn=2)
    assert (score.truth_left_out, score.detected_left_out, score.hours) == (2, 1, 0.05)


def test_an_event_at_the_edge_of_the_scope_is_not_punished_for_a_small_timing_error():
    inside, outside = [Event(88, 108)], [Event(92, 112)]
    assert score_events(inside, outside, valid=[[0, 100]]).counts["apnea"] == Counts(tp=1)
    assert score_events(outside, inside, valid=[[0, 100]]).counts["apnea"] == Counts()


def test_only_events_that_touch_sleep_count_and_the_index_is_per_hour_of_sleep():
    events = [Event(100, 120), Event(1785, 1805), Event(1780, 1800), Event(2000, 2020)]
    score = score_events(events, [Event(500, 520)], valid=[[0, 3600]], sleep=[[1800, 7200]])
    assert score.counts["apnea"] == Counts(fn=2)
    assert (score.hours, score.truth_ahi, score.detected_ahi) == (0.5, 4, 0)


def test_an_undefined_ratio_is_none():
    missed = Counts(fn=2)
    assert (missed.sensitivity, missed.precision, missed.f1) == (0, None, 0)
    assert Counts().f1 is None


def test_pairs_misses_and_false_alarms_are_tables():
    score = score_events([Event(0, 20), Event(50, 70)], [Event(2, 25), Event(90, 99, "mixed", 0.5)])
    assert score.pairs[["onset_error", "duration_error"]].to_numpy().tolist() == [[2, 3]]
    assert score.misses.to_numpy().tolist() == [["apnea", 50, 70, "apnea"]]
    assert score.false_alarms.to_numpy().tolist() == [["apnea", 90, 99, "mixed", 0.5]]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"name": "onsets"}, "Did you mean 'onset'"),
        ({"tolerance": -1}, "tolerance is -1"),
        ({"flag_window": math.nan}, "flag window is nan"),
        ({"iou": 0}, "above 0"),
    ],
)
def test_an_unusable_rule_is_refused(settings, message):
    with pytest.raises(InputError, match=message):
        Rule(**settings)


def test_a_misspelt_class_is_refused():
    with pytest.raises(InputError, match="Did you mean 'apnea'"):
        score_events([], [], classes=["apnoea"])
