"""Delays from worked examples."""

import numpy as np
import pytest

from apneabench import Event
from apneabench.scoring import Rule, score_events
from apneabench.scoring.latency import latencies

TRUTH = [Event(100 * k, 100 * k + 30) for k in range(1, 7)]


def alarms(*delays):
    """Detect the first true events, each 2 s late, with these delays from the true onset."""
    pairs = zip(TRUTH, delays, strict=False)
    return [Event(e.start + 2, e.end, alarm=delay and e.start + delay) for e, delay in pairs]


def apnea(truth, detected, **keywords):
    return latencies([score_events(truth, detected, **keywords)])["apnea"]


def test_the_delay_counts_from_the_true_onset_and_a_false_alarm_has_none():
    found = apnea(TRUTH, [*alarms(12, 10, 30, 14, 11), Event(900, 920, alarm=999)])
    # Of 10, 11, 12, 14 and 30, the 95th percentile lies 0.8 of the way from 14 to 30.
    assert found.to_dict() == {"median": 12, "p95": 26.8, "max": 30, "count": 5}


def test_misses_stay_in_the_denominator_of_the_share():
    found = apnea(TRUTH, alarms(12, 10, 30))
    assert found.share_within(np.array([9.9, 10, 12, 1e9])).tolist() == [0, 1 / 6, 2 / 6, 3 / 6]


def test_records_are_pooled_event_by_event():
    scores = [score_events(TRUTH, alarms(10, 11, 12)), score_events(TRUTH[:1], alarms(20))]
    pooled = latencies(scores)["apnea"]
    assert (pooled.to_dict()["median"], pooled.true_events) == (11.5, 7)


def test_a_record_on_which_the_detector_failed_counts_as_missed():
    scores = [score_events(TRUTH[:1], alarms(10)), score_events(TRUTH[:3], None)]
    assert latencies(scores)["apnea"].share_within(60) == 0.25


def test_a_hit_without_an_alarm_is_never_reported():
    found = apnea(TRUTH[:2], alarms(10, None))
    assert (found.without_alarm, found.share_within(1e9)) == (1, 0.5)


def test_a_true_end_flag_has_no_delay_but_a_bare_onset_and_a_detected_flag_do():
    truth = [Event(130, 130), Event(200, 200, onset_only=True), Event(300, 330)]
    detected = [Event(100, 128, alarm=110), Event(201, 230, alarm=211), Event(331, 331, alarm=333)]
    found = apnea(truth, detected)
    assert (found.delays.tolist(), found.true_events) == ([11, 33], 2)


def test_truth_outside_the_scored_time_is_left_out():
    found = apnea(TRUTH[:2], alarms(10, 25), valid=np.array([[0, 150.0]]))
    assert (found.delays.tolist(), found.true_events) == ([10], 1)


def test_the_lag_of_the_rule_is_not_taken_off():
    found = apnea(TRUTH[:1], [Event(130, 150, alarm=141)], rule=Rule(lag=45))
    assert found.delays.tolist() == [41]


def test_without_any_alarm_there_is_no_latency():
    assert latencies([score_events(TRUTH, TRUTH)]) == latencies([]) == {}


def test_the_pairs_have_the_alarm_and_its_latency():
    pairs = score_events(TRUTH, alarms(12.1, None)).pairs
    assert pairs[["alarm", "latency"]].iloc[0].tolist() == pytest.approx([112.1, 12.1])
    assert pairs["latency"].isna().tolist() == [False, True]
    assert "alarm" not in score_events(TRUTH, TRUTH).pairs
