from dataclasses import replace

import numpy as np
import pytest

from apneabench.recordings import InputError
from apneabench.synthetic.exercise import Exercise, generate_exercise

QUIET = Exercise(noise=0, coughs=0, swallows=0, clusters=0, dropouts=0)


def made(exercise, seed=0):
    """Return the breaths, the truth, and each breath's VE over the clean curve's."""
    case = generate_exercise(exercise, seed)
    breaths, truth = case.recording.breaths, case.truth
    return breaths, truth, breaths.ve / np.interp(breaths.times, truth.times, truth.ve)


@pytest.mark.parametrize("protocol", ["step", "ramp"])
def test_without_artefacts_the_breaths_lie_on_the_clean_curve(protocol):
    _, truth, ratio = made(replace(QUIET, protocol=protocol))
    assert ratio == pytest.approx(1, abs=1e-4)
    assert not len(truth.outlier_times)
    assert (truth.ve[:180] == 13).all()
    assert (np.diff(truth.ve[181:1140]) > 0).all()


def test_a_step_is_followed_with_the_time_constant():
    _, truth, _ = made(replace(QUIET, steps=1, rest_ve=10, peak_ve=110, time_constant=40))
    assert truth.step_times.tolist() == [180, 1140]
    assert truth.ve[[180, 220, 1139]] == pytest.approx([10, 110 - 75 / np.e, 110], abs=1e-3)


def test_exactly_the_listed_breaths_are_outliers():
    breaths, truth, ratio = made(Exercise(noise=0))
    assert len(truth.outlier_times) > 20
    assert breaths.times[np.abs(ratio - 1) > 1e-3].tolist() == truth.outlier_times.tolist()
    assert not ((np.abs(ratio - 1) > 1e-3) & (ratio > 0.56) & (ratio < 1.69)).any()


def test_a_cluster_is_a_run_of_breaths_on_one_side():
    _, _, ratio = made(replace(QUIET, clusters=1 / 22, cluster_breaths=7))
    (hit,) = np.nonzero(np.abs(ratio - 1) > 0.1)
    assert np.diff(hit).tolist() == [1] * 6
    assert len(set(ratio[hit] > 1)) == 1


def test_noise_has_the_stated_size_and_no_bias():
    _, _, ratio = made(replace(QUIET, noise=0.1, work_minutes=200))
    assert (ratio.mean(), ratio.std()) == pytest.approx((1, 0.1), abs=0.005)


def test_dropouts_take_breaths_away_and_move_no_others():
    whole, _, _ = made(Exercise(dropouts=0))
    broken, _, _ = made(Exercise(dropouts=0.3, dropout_seconds=20))
    assert np.diff(whole.times).max() < 10 < 20 <= np.diff(broken.times).max()
    assert whole.ve[np.isin(whole.times, broken.times)].tolist() == broken.ve.tolist()


def test_breathing_quickens_with_ventilation():
    breaths, _, _ = made(QUIET)
    rest, peak = np.histogram(breaths.times, [0, 180, 1020, 1140])[0][::2] / [3, 2]
    assert 12 < rest < 18
    assert 40 < peak < 50


def test_the_seed_decides_everything():
    first, again, other = (made(Exercise(), seed)[0].ve.tolist() for seed in (1, 1, 2))
    assert first == again != other


@pytest.mark.parametrize(
    "settings", [{"protocol": "rmap"}, {"peak_ve": 10}, {"noise": -1}, {"dropouts": 5}]
)
def test_an_impossible_test_is_refused(settings):
    with pytest.raises(InputError, match=next(iter(settings))):
        Exercise(**settings)
