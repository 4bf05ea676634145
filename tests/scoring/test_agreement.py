"""The clinical figures, against worked examples, scikit-learn and SciPy."""

import numpy as np
import pytest
from scipy import stats
from sklearn.metrics import cohen_kappa_score

from apneabench import Event
from apneabench.scoring import ahi_agreement, score_events
from apneabench.scoring.agreement import AHI_METRICS, ahi_interval

TRUE = [2, 4, 5, 9, 14, 15, 22, 29, 30, 45]
FOUND = [1, 6, 4, 16, 12, 15, 31, 20, 33, 28]


def night(true, found):
    """One hour, so that counts are indices. ``None`` is a failure."""
    truth, detected = (
        None if n is None else [Event(60 * k, 60 * k + 20) for k in range(n)] for n in (true, found)
    )
    return score_events(truth, detected, valid=[(0, 3600)])


NIGHTS = list(map(night, TRUE, FOUND))


def test_the_weighted_kappa_equals_scikit_learns():
    classes = (np.digitize(side, (5, 15, 30)) for side in (TRUE, FOUND))
    expected = cohen_kappa_score(*classes, weights="linear", labels=range(4))
    assert ahi_agreement(NIGHTS).weighted_kappa == pytest.approx(expected)


def test_the_cutoffs_of_a_worked_example_include_their_limit():
    assert ahi_agreement(NIGHTS).cutoffs == {
        "5": {"sensitivity": 7 / 8, "specificity": 1 / 2},
        "15": {"sensitivity": 5 / 5, "specificity": 4 / 5},
        "30": {"sensitivity": 1 / 2, "specificity": 7 / 8},
    }
    assert ahi_agreement(NIGHTS).mean_absolute_error == pytest.approx(51 / 10)


def test_a_failure_is_on_the_wrong_side_of_every_cutoff_and_leaves_no_kappa():
    found = ahi_agreement([night(20, 20), night(20, None), night(2, 2)])
    assert found.cutoffs["15"] == {"sensitivity": 1 / 2, "specificity": 1}
    assert found.cutoffs["30"] == {"sensitivity": None, "specificity": 2 / 3}
    assert found.weighted_kappa is found.mean_absolute_error is None


def test_the_interval_of_the_bias_is_at_least_students_and_little_wider():
    low, high = stats.ttest_rel(FOUND, TRUE).confidence_interval()
    found = ahi_interval("bias", NIGHTS, groups=None, seed=0)
    assert low - 1 < found.low <= low + 1e-9
    assert high + 1 > found.high >= high - 1e-9


@pytest.mark.parametrize("key", AHI_METRICS)
def test_repeated_nights_count_as_one_person(key):
    people = [k // 3 for k in range(30)]
    thrice = ahi_interval(key, [each for each in NIGHTS for _ in range(3)], groups=people, seed=0)
    assert thrice.people == ahi_interval(key, NIGHTS, groups=None, seed=0).people <= 10
    assert thrice.low is None or thrice.low <= thrice.estimate <= thrice.high


def test_exact_agreement_has_no_rounding_noise():
    truths = ([Event(60 * k, 60 * k + 20) for k in range(n)] for n in TRUE)
    found = ahi_agreement([score_events(each, each, valid=[(0, 3333)]) for each in truths])
    assert (found.bias, found.limits, found.icc) == (0, (0, 0), 1)


@pytest.mark.parametrize(
    ("key", "right", "people"), [("cutoffs.15.sensitivity", 5, 5), ("cutoffs.5.specificity", 1, 2)]
)
def test_a_share_of_people_that_cannot_be_resampled_gets_the_exact_interval(key, right, people):
    found = ahi_interval(key, NIGHTS * 2, groups=[*range(10)] * 2, seed=0)
    assert (found.low, found.high) == pytest.approx(stats.binomtest(right, people).proportion_ci())
