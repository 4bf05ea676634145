import json

import numpy as np
import pytest
from sklearn.metrics import cohen_kappa_score

from apneabench.recordings import Event, InputError
from apneabench.scoring import (
    Counts,
    Rule,
    ahi_agreement,
    event_intervals,
    f1_by_tolerance,
    false_alarms_per_hour,
    pool_counts,
    precision_recall,
    score_events,
    second_agreement,
    timing_errors,
    type_confusion,
)
from apneabench.scoring.agreement import intraclass_correlation, severity
from tests.scoring.oracle import random_events, tenths

HOUR = [[0, 3600]]


def night(true, found, **scope):
    truth, detected = ([Event(60 * k, 60 * k + 20) for k in range(n)] for n in (true, found))
    return score_events(truth, detected, **{"valid": HOUR, **scope})


def ticks(spans):
    covered = np.zeros(4000, dtype=bool)
    for start, end in spans:
        covered[tenths(start) : tenths(end)] = True
    return covered


def test_kappa_equals_scikit_learns_on_a_fine_grid_within_scored_time():
    rng = np.random.default_rng(4)
    valid, sleep = [[0, 120.5], [150, 300]], [[30, 260]]
    scored = ticks(valid) & ticks(sleep)
    records = [[random_events(rng, 15, 300) for _ in range(2)] for _ in range(5)]
    truth, detected = (
        np.concatenate([ticks((e.start, e.end) for e in events)[scored] for events in side])
        for side in zip(*records, strict=True)
    )
    scores = [score_events(*record, valid=valid, sleep=sleep) for record in records]
    result = second_agreement(scores)["apnea"]
    assert result.kappa == pytest.approx(cohen_kappa_score(truth, detected))
    assert result.agreement == pytest.approx(np.mean(truth == detected))
    assert result.fn == pytest.approx(np.sum(truth & ~detected) / 10)


def test_a_class_with_flags_has_no_kappa_and_says_why():
    events = [Event(10, 30), Event(90, 90, "hypopnea")]
    result = second_agreement([score_events(events, events[:1], valid=HOUR), night(1, 1)])
    assert result["apnea"].kappa == 1
    assert result["hypopnea"].kappa is None
    assert "no duration" in result["hypopnea"].reason
    assert (result["rera"].kappa, result["rera"].agreement) == (None, 1)


def test_kappa_needs_the_length_of_the_recording():
    assert "not known" in second_agreement([night(1, 1, valid=None)])["apnea"].reason


def test_an_apnea_called_a_hypopnea_shows_in_the_confusion_but_not_in_the_counts():
    truth = [Event(0, 20, "central"), Event(100, 120, "obstructive"), Event(200, 220, "mixed")]
    detected = [Event(1, 20, "obstructive"), Event(101, 120, "hypopnea"), Event(300, 320, "rera")]
    score = score_events(truth, detected)
    confusion = type_confusion([score])
    cells = {(a, b): n for a, row in confusion.pairs.items() for b, n in row.items() if n}
    assert cells == {("central", "obstructive"): 1, ("obstructive", "hypopnea"): 1}
    assert {name: n for name, n in confusion.missed.items() if n} == {"mixed": 1}
    assert {name: n for name, n in confusion.false_alarms.items() if n} == {"rera": 1}
    assert (score.counts["apnea"], score.counts["hypopnea"]) == (Counts(1, 0, 2), Counts(0, 1, 0))


def test_a_detection_of_an_unscored_class_can_explain_a_miss_and_is_never_a_false_alarm():
    detected = [Event(0, 20, "hypopnea"), Event(100, 120, "hypopnea")]
    confusion = type_confusion([score_events([Event(0, 20)], detected, classes=["apnea"])])
    assert confusion.pairs["apnea"]["hypopnea"] == 1
    assert not any(confusion.false_alarms.values())


def test_timing_errors_leave_out_what_has_no_onset_or_no_length():
    truth = [Event(0, 20), Event(100, 120), Event(220, 220), Event(300, 300, onset_only=True)]
    detected = [Event(2, 20), Event(96, 126), Event(200, 220), Event(305, 320)]
    errors = timing_errors([score_events(truth, detected)])["apnea"].to_dict()
    assert errors["onset"] == pytest.approx(
        {"pairs": 3, "mean": 1, "sd": 21**0.5, "median": 2, "mean_absolute": 11 / 3}
    )
    assert (errors["duration"]["pairs"], errors["duration"]["mean"]) == (2, 4)


def test_a_class_is_pooled_only_over_the_records_that_score_it():
    extra = [Event(0, 20, "hypopnea")]
    scores = [
        score_events([], extra, valid=[[0, 1800]]),
        score_events([], extra, valid=HOUR, classes=["apnea"]),
    ]
    assert pool_counts(scores)["hypopnea"] == Counts(0, 1, 0)
    assert false_alarms_per_hour(scores) == {"apnea": 0, "hypopnea": 2, "rera": 0}
    assert second_agreement(scores)["hypopnea"].tn == 1780


def test_records_scored_under_different_rules_are_not_pooled():
    with pytest.raises(InputError, match="different rules"):
        pool_counts([night(1, 1), night(1, 1).rescore(Rule("overlap"))])


def test_the_icc_reproduces_the_example_of_shrout_and_fleiss():
    # Psychological Bulletin 86:420 (1979): six targets, four judges, ICC(2,1) = 0.29.
    ratings = [[9, 2, 5, 8], [6, 1, 3, 2], [8, 4, 6, 8], [7, 1, 2, 6], [10, 5, 6, 9], [6, 2, 4, 7]]
    table = np.array(ratings)
    sums = 6, (table**2).sum(), (table.sum(axis=1) ** 2).sum(), *table.sum(axis=0)
    assert intraclass_correlation(*sums) == pytest.approx(0.29, abs=0.005)


def test_ahi_agreement_of_a_worked_example():
    scores = [night(4, 5), night(15, 18), night(30, 35), night(3, 3, valid=[])]
    result = ahi_agreement(scores)
    assert (result.bias, result.records_left_out) == (3, 1)
    assert result.limits == pytest.approx((3 - 1.96 * 2, 3 + 1.96 * 2))
    # Mean squares: 394.67 for records, 13.5 for methods, 2 residual.
    assert result.icc == pytest.approx(392.667 / (396.667 + 2 * 11.5 / 3), abs=1e-5)
    assert result.severity["normal"]["mild"] == 1
    assert result.severity_agreement == pytest.approx(2 / 3)


def test_two_records_or_equal_indices_give_no_icc():
    assert ahi_agreement([night(4, 5), night(15, 18)]).icc is None
    assert ahi_agreement([night(4, 4)] * 5).icc is None


def test_a_severity_limit_belongs_to_the_class_above():
    names = [severity(ahi) for ahi in (4.99, 5, 15 - 1e-14, 29.99, 30)]
    assert names == ["normal", "mild", "moderate", "moderate", "severe"]


@pytest.mark.parametrize(
    "scores", [[], [night(0, 0)], [night(2, 0, valid=[])], [night(k, 4) for k in range(8)]]
)
def test_every_statistic_is_plain_json_even_when_undefined(scores):
    results = [
        *(f(scores) for f in (ahi_agreement, f1_by_tolerance, type_confusion, event_intervals)),
        *(f(scores) for f in (false_alarms_per_hour, precision_recall, second_agreement)),
        *(timing_errors(scores), pool_counts(scores), scores),
    ]
    assert json.dumps(results, default=lambda result: result.to_dict(), allow_nan=False)
