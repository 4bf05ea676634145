import numpy as np
import pytest

from apneabench.recordings import Breaths, CleanCurve, InputError
from apneabench.scoring.ventilation import FilterScore, pool_filter_scores, score_filter

SECONDS, STARTS = np.arange(401.0), np.arange(0.0, 400, 4)
REFERENCE = (np.array([0.0, 4, 8, 12]), np.array([10.0, 20, 30, 40]))


def curve(times):
    return 20 + 40 * (1 - np.exp(-np.maximum(times - 200, 0) / 30))


def against_truth(times, ve):
    raw = curve(SECONDS) + 40 * np.isin(SECONDS, [50, 102])
    truth = CleanCurve(SECONDS, curve(SECONDS), np.array([50.0, 102]), np.array([200.0]))
    return score_filter(times, ve, reference=REFERENCE, breaths=Breaths(SECONDS, raw), truth=truth)


def against_reference(times, ve):
    return score_filter(times, ve, reference=REFERENCE, breaths=Breaths(*REFERENCE))


def test_deviations_are_the_largest_and_the_root_mean_square():
    score = against_reference([0, 4, 8, 12], [10, 23, 26, 40])
    assert (score.max_deviation, score.rms_deviation) == (4, 2.5)
    assert score.to_dict()["rms_error"] is score.outliers_removed is score.step_lag is None


def test_leaving_out_the_last_bin_does_not_hide_it():
    assert against_reference([0, 4, 8], [10, 20, 30]).max_deviation == 10


def test_a_bin_counts_at_its_middle_against_the_clean_curve():
    score = against_truth(STARTS, curve(STARTS + 2))
    assert score.rms_error < 0.1
    assert abs(score.step_lag) <= 0.1


def test_an_offset_is_the_error():
    score = against_truth(STARTS, curve(STARTS + 2) + 3)
    assert score.rms_error == pytest.approx(3, abs=0.05)


@pytest.mark.parametrize("delay", [-6, 5, 20])
def test_the_lag_is_the_delay_of_the_output(delay):
    lag = against_truth(STARTS, curve(STARTS + 2 - delay)).step_lag
    assert lag == pytest.approx(delay, abs=0.2)


def test_an_output_that_ignores_the_step_gets_the_longest_lag():
    assert against_truth([0], [20]).step_lag == 60


@pytest.mark.parametrize(("left", "share"), [(9, 1), (11, 0.5)])
def test_an_outlier_is_removed_if_at_most_a_quarter_is_left(left, share):
    score = against_truth(STARTS, curve(STARTS + 2) + left * (STARTS == 100))
    assert (score.outliers, score.outliers_removed) == (2, share)


def test_pooling_weighs_records_by_what_they_hold():
    pooled = pool_filter_scores(
        [
            FilterScore(bins=3, max_deviation=0, rms_deviation=0, outliers=1, outliers_removed=1),
            FilterScore(bins=1, max_deviation=4, rms_deviation=4, outliers=3, outliers_removed=0),
        ]
    )
    assert pooled == FilterScore(
        bins=4, max_deviation=4, rms_deviation=2, outliers=4, outliers_removed=0.25
    )


def test_absurd_values_give_a_finite_score():
    score = against_reference([0], [1e200])
    assert pool_filter_scores([score, score]).rms_deviation == pytest.approx(1e200)


@pytest.mark.parametrize(
    ("times", "ve"), [([], []), ([0], [1, 2]), ([4, 0], [1, 2]), ([0], [None])]
)
def test_an_unusable_output_is_refused(times, ve):
    with pytest.raises(InputError, match="output"):
        against_reference(times, ve)
