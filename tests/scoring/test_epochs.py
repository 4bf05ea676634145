import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn import metrics

from apneabench import Event, InputError, Probabilities
from apneabench.recordings import Minutes
from apneabench.scoring.agreement import subject_agreement
from apneabench.scoring.epoch_labels import label_windows
from apneabench.scoring.epochs import epoch_intervals, grid, probabilities_of, score_probabilities
from apneabench.scoring.metrics import EpochCounts

NIGHT = np.array([[0.0, 120.0]])
TIED = st.sampled_from([0.0, 0.25, 0.5, 0.75, 1.0]) | st.floats(0, 1)


def scored(truth, values, threshold=0.5):
    truth = np.array(truth, dtype=bool)
    return score_probabilities(
        30.0 * np.arange(len(truth)), 30.0, truth, np.array(values), threshold
    )


@settings(derandomize=True, max_examples=60, deadline=None)
@given(st.lists(st.tuples(st.booleans(), TIED), max_size=60), TIED, TIED, TIED)
def test_auroc_auprc_and_kappa_equal_scikit_learns(pairs, a, b, threshold):
    truth, values = map(np.array, zip(*pairs, (True, a), (False, b), strict=True))
    counts = scored(truth, values, threshold).counts
    assert counts.auroc == pytest.approx(metrics.roc_auc_score(truth, values))
    assert counts.auprc == pytest.approx(metrics.average_precision_score(truth, values))
    assert counts.kappa == pytest.approx(metrics.cohen_kappa_score(truth, values >= threshold))


def test_the_areas_are_undefined_without_positives_and_in_a_sum():
    assert scored([0, 0], [0.1, 0.9]).counts.auroc is None
    assert scored([0, 0], [0.1, 0.9]).counts.auprc is None
    assert EpochCounts(1, 2, 3, 4, auroc=1.0) + EpochCounts(1) == EpochCounts(2, 2, 3, 4)


@pytest.mark.parametrize(
    ("rule", "labels"),
    [
        ("any", [1, 1, 0, 1]),
        ("start", [0, 1, 0, 1]),
        ("middle", [0, 1, 0, 0]),
        ("half", [0, 1, 0, 0]),
        (10, [0, 1, 0, 1]),
    ],
)
def test_each_rule_labels_as_it_says(rule, labels):
    truth = [Event(25, 60), Event(70, 85, "hypopnea"), Event(90, 100, "central")]
    assert label_windows(truth, grid(NIGHT, 30), NIGHT, rule=rule)[0].tolist() == labels


def test_a_window_is_known_only_where_all_of_it_is_labelled():
    labels, known = label_windows(Minutes([0, 1, 2], [0, 1, 0], 30), grid(NIGHT, 60), NIGHT)
    assert (labels[0], known.tolist()) == (True, [True, False])


def test_marks_without_a_length_label_nothing():
    with pytest.raises(InputError, match="no length"):
        label_windows([Event(40, 40)], grid(NIGHT, 30), NIGHT)


@pytest.mark.parametrize(
    ("rule", "value"), [("any", 0.9), ("start", 0.2), ("middle", 0.4), ("half", 0.4), (31, 0.2)]
)
def test_a_longer_epoch_gets_the_threshold_at_which_the_rule_calls_it(rule, value):
    windows = Probabilities([0.2, 0.9, 0.4, 0.1], 15).windows()
    assert np.array_equal(probabilities_of(windows, grid(NIGHT, 60), rule), [value, np.nan], True)


def test_the_interval_of_auroc_is_near_a_plain_bootstrap_of_people():
    rng = np.random.default_rng(0)
    people = []
    for skill in rng.uniform(0, 0.5, 40):
        truth = rng.random(60) < 0.3
        people.append(scored(truth, rng.random(60) / 2 + skill * truth))

    def auroc(chosen):
        truth, scores = (
            np.concatenate([getattr(people[k], n) for k in chosen]) for n in ("truth", "scores")
        )
        return metrics.roc_auc_score(truth, scores)

    found = epoch_intervals(people, groups=None, seed=0)
    plain = np.quantile([auroc(rng.integers(0, 40, 40)) for _ in range(300)], (0.025, 0.975))
    assert found["auroc"].estimate == pytest.approx(auroc(range(40)))
    assert (found["auroc"].low, found["auroc"].high) == pytest.approx(plain, abs=0.015)
    kappa = sum((each.counts for each in people[1:]), people[0].counts).kappa
    assert found["kappa"].low < found["kappa"].estimate == pytest.approx(kappa)


def test_people_are_compared_by_their_pooled_nights_and_a_failure_earns_nothing():
    hour = [
        EpochCounts(tp, fp, 0, 120 - tp - fp, seconds=30.0) for tp, fp in ((2, 6), (4, 0), (20, 1))
    ]
    agreement = subject_agreement(hour, ["a", "a", "b"])
    assert (agreement.truth, agreement.detected, agreement.bias) == ([3, 20], [6, 21], 2)
    assert agreement.right == {"5": 1, "15": 2}
    failed = subject_agreement([*hour, EpochCounts(0, 60, 60, 0, 120, seconds=30.0)], None)
    assert (failed.people, failed.right["15"], failed.bias) == (4, 3, None)


def test_the_figures_of_a_worked_table_and_the_centres_of_their_intervals():
    truth, values = [1] * 8 + [0] * 12, [1] * 6 + [0] * 2 + [1] * 3 + [0] * 9
    epochs = scored(truth, values)
    worked = {"specificity": 9 / 12, "precision": 6 / 9, "sensitivity": 6 / 8, "f1": 12 / 17}
    worked |= {"accuracy": 15 / 20, "kappa": (0.75 - 0.51) / (1 - 0.51)}
    intervals = epoch_intervals([epochs], groups=None, seed=0)
    assert {name: getattr(epochs.counts, name) for name in worked} == pytest.approx(worked)
    assert {name: intervals[name].estimate for name in worked} == pytest.approx(worked)
    other = scored([1, 0, 0, 0, 0], [1, 1, 0, 0, 0])
    assert epoch_intervals([other], groups=None, seed=0)["specificity"].estimate == 3 / 4


def test_the_limits_of_agreement_lie_1_96_standard_deviations_from_the_bias():
    # Each night is one hour. The errors are 1, 3 and 5 an hour: mean 3, standard deviation 2.
    hours = [EpochCounts(tp, fp, 0, 60 - tp - fp) for tp, fp in ((2, 1), (9, 3), (20, 5))]
    assert subject_agreement(hours, None).limits == pytest.approx([3 - 3.92, 3 + 3.92])
