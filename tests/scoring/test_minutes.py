import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from apneabench.recordings import Event, Minutes
from apneabench.scoring.agreement import SubjectCounts, judge_subject, score_subjects
from apneabench.scoring.epoch_labels import minutes_from_events
from apneabench.scoring.epochs import score_minutes
from apneabench.scoring.metrics import EpochCounts

TEN_MINUTES = np.array([[0.0, 600.0]])


def labels(text):
    return Minutes(np.arange(len(text)), [letter == "A" for letter in text])


def apnea_minutes(*events, **options):
    minutes = minutes_from_events([Event(*event) for event in events], TEN_MINUTES, **options)
    return minutes.index[minutes.apnea].tolist()


def test_an_interval_marks_the_minute_at_its_start_but_not_the_one_at_its_end():
    assert score_minutes(labels("NAAN"), [Event(60, 180)]) == EpochCounts(tp=2, tn=2)
    assert score_minutes(labels("NAAN"), [Event(60.01, 180.01)]) == EpochCounts(1, 1, 1, 1)


def test_hypopneas_mark_minutes_and_reras_do_not():
    events = [Event(50, 70, "hypopnea"), Event(230, 250, "rera")]
    assert score_minutes(labels("NANNN"), events) == EpochCounts(tp=1, tn=4)
    assert apnea_minutes((50, 70, "hypopnea"), (230, 250, "rera")) == [1]


def test_only_labelled_minutes_are_scored():
    truth = Minutes([2, 7], [True, False])
    assert score_minutes(truth, [Event(0, 400), Event(100, 200)]) == EpochCounts(tp=1, tn=1)


def test_true_events_are_not_joined_by_default():
    assert apnea_minutes((70, 119.9), (120.1, 150), (180, 240)) == [3]


def test_true_events_closer_than_the_gap_are_one_episode():
    assert apnea_minutes((130, 150), (70, 100), (200, 230), episode_gap=60) == [2, 3]
    assert apnea_minutes((70, 100.1), (160.1, 170), episode_gap=60) == []


def test_a_flag_extends_an_episode():
    assert apnea_minutes((70, 100), (130, 130, "hypopnea"), episode_gap=60) == [2]


def test_detections_are_not_joined():
    assert score_minutes(labels("NNA"), [Event(70, 100), Event(130, 150)]).fn == 1


def test_minutes_that_start_in_a_gap_get_no_label():
    minutes = minutes_from_events([], np.array([[0.5, 180.0], [300.0, 360.5]]))
    assert minutes.index.tolist() == [1, 2, 5, 6]
    assert not minutes.apnea.any()
    assert len(minutes_from_events([Event(0, 9)], np.empty((0, 2)))) == 0


def test_an_undefined_ratio_is_none():
    plain = json.loads(json.dumps(score_minutes(labels("NNN"), []).to_dict()))
    assert (plain["accuracy"], plain["specificity"]) == (1, 1)
    assert [plain[name] for name in ("sensitivity", "precision", "f1", "kappa")] == [None] * 4


@given(st.tuples(*[st.integers(1, 40)] * 4))
def test_the_ratios_agree_with_scikit_learn(cells):
    from sklearn import metrics

    truth, called = np.repeat([1, 0, 1, 0], cells), np.repeat([1, 1, 0, 0], cells)
    counts = EpochCounts(*cells)
    precision, recall, f1, _ = metrics.precision_recall_fscore_support(truth, called, average=None)
    assert counts.kappa == pytest.approx(metrics.cohen_kappa_score(truth, called))
    assert counts.accuracy == pytest.approx(np.mean(truth == called))
    assert [counts.specificity, counts.sensitivity] == pytest.approx(recall)
    assert [counts.precision, counts.f1] == pytest.approx([precision[1], f1[1]])


def test_counts_add_up():
    assert EpochCounts(1, 2, 3, 4) + EpochCounts(0, 5, 6, 0, 11) == EpochCounts(1, 7, 9, 4, 11)


def test_a_failure_gets_no_minute_and_no_verdict_right():
    apneic, control = (score_minutes(labels(t), None) for t in ("A" * 100 + "N" * 300, "N" * 400))
    assert apneic == EpochCounts(fp=300, fn=100, failed=400)
    assert score_subjects([apneic, control]) == SubjectCounts(right=0, total=2, left_out=0)


@pytest.mark.parametrize(
    ("apnea", "other", "expected"),
    [(4, 400, "C"), (5, 400, "B"), (99, 400, "B"), (100, 400, "A"), (100, 0, "A"), (4, 10, None)],
)
def test_the_true_class_follows_from_the_apnea_minutes(apnea, other, expected):
    assert judge_subject(EpochCounts(fn=apnea, tn=other)).truth == expected


def test_a_subject_is_called_apneic_above_the_cutoff_and_class_b_is_left_out():
    at, above = EpochCounts(fp=42, tn=358), EpochCounts(fp=43, tn=357)
    assert judge_subject(at).to_dict() == {"truth": "C", "detected": "C", "right": True}
    assert judge_subject(above).right is False
    assert score_subjects([at, above, EpochCounts(tp=50, tn=350)]) == SubjectCounts(1, 2, 1)
