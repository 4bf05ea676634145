import itertools
import json
import os
import time
from dataclasses import replace

import numpy as np
import pytest

import apneabench as ab
from tests.nights import breathing

FIT = """
import apneabench as ab

def level_of(cases):
    return 1.0

def fit(cases, share=0.5):
    w = ab.windows(cases)
    return w.detector(lambda x: x[:, 0].mean(axis=1) > share * level_of(cases))
"""


def night(seed, events=4, person=None, level=1.0):
    """Twenty epochs of noise, raised by `level` in those that are apnea."""
    random = np.random.default_rng(seed)
    apnea = np.isin(np.arange(20), random.choice(20, events, replace=False))
    thorax = ab.Signal(random.normal(0, 0.05, 600) + level * np.repeat(apnea, 30), 1)
    truth = [ab.Event(30 * k, 30 * k + 30, "apnea") for k in np.flatnonzero(apnea).tolist()]
    return ab.Case(f"n{seed}", ab.Recording(thorax=thorax), truth, person=person or f"p{seed}")


def means(recording):
    return recording.thorax.samples.reshape(-1, 30).mean(axis=1)


def soft(recording):
    return ab.Probabilities(means(recording).clip(0, 1), 30)


def cut(recording, above=0.5):
    return ab.Probabilities(means(recording) > above, 30)


def memorise(cases):
    known = {case.recording.thorax.samples.tobytes(): case.truth for case in cases}
    return lambda recording: known.get(recording.thorax.samples.tobytes(), ())


def note(folder, value):
    """Report to the test from the process of a fold."""
    with (folder / "notes").open("a") as file:
        print(json.dumps(value), file=file)


def noted(folder):
    return [json.loads(line) for line in (folder / "notes").read_text().splitlines()]


COHORT = [night(seed, events=1 + seed) for seed in range(6)]


@pytest.fixture
def mine(tmp_path):
    (tmp_path / "mine.py").write_text(FIT)
    return f"{tmp_path / 'mine.py'}:fit"


def test_a_fit_that_memorises_its_nights_gains_nothing():
    assert ab.score({"d": memorise(COHORT)}, COHORT)["d"].events["apnea"].f1 == 1
    copies = [replace(case, name=f"{case.name}b", person=None) for case in COHORT]
    counts = ab.cross_validate(memorise, COHORT + copies, 3)["memorise"].events["apnea"]
    assert (counts.tp, counts.fn) == (0, 42)


def test_no_person_is_on_both_sides_and_each_fold_gets_the_severe_and_the_mild(tmp_path):
    cases = [night(k, 12 if k % 8 < 4 else 1, person=f"p{k % 8}") for k in range(16)]
    result = ab.cross_validate(lambda cs: note(tmp_path, [c.person for c in cs]) or soft, cases, 4)
    for fold, trained in zip(result.folds, map(set, noted(tmp_path)), strict=True):
        assert (len(fold.records), len(trained), trained & set(fold.people)) == (4, 6, set())
        assert [person < "p4" for person in fold.people] == [True, False]


def test_folds_follow_the_seed_and_neither_names_nor_order():
    def folds(cases, seed):
        place = {case.name: case.recording.thorax.samples[0] for case in cases}
        result = ab.cross_validate(memorise, cases, 3, seed=seed)
        return [sorted(place[name] for name in fold.records) for fold in result.folds]

    cases = [night(seed) for seed in range(9)]
    renamed = [replace(c, name=f"m{9 - k}", person=f"q{k * 4 % 9}") for k, c in enumerate(cases)]
    assert folds(cases, 1) == folds(renamed[4:] + renamed[:4], 1) != folds(cases, 2)


@pytest.mark.parametrize(
    ("detector", "grid", "winner"),
    [
        (cut, {"above": [0.8, 0.2]}, {"above": 0.8}),
        (soft, {"threshold": [0.8, 0.2]}, {"threshold": 0.8}),
        (lambda cases, above=0: lambda r: cut(r, above), {"above": "0.8,0.2"}, {"above": 0.8}),
        (lambda cases: soft, {"threshold": "0.8,0.2"}, {"threshold": 0.8}),
    ],
)
def test_a_setting_that_suits_only_one_person_is_not_chosen_for_that_person(detector, grid, winner):
    cases = [*COHORT[:3], night(9, events=5, level=0.4)]
    result = ab.cross_validate({"d": detector}, cases, 4, grid=grid)
    chosen = {fold.people[0]: fold.chosen["d"] for fold in result.folds}
    assert chosen.pop("p9") == winner
    assert [list(settings.values()) for settings in chosen.values()] == [[0.2]] * 3
    assert (result["d"].epochs.tp, result["d"].epochs.fn) == (6, 5)
    assert "optimistic" not in repr(result)


def test_a_grid_without_folds_is_ranked_and_called_optimistic():
    result = ab.score(cut, COHORT, grid={"above": [2, 0.5, -1]})
    assert [(row.settings["above"], row.value) for row in result.grid] == [
        (0.5, 1),
        (2, 0),
        (-1, 0),
    ]
    assert (result["cut"].epochs.kappa, result["cut"].identity.settings) == (1, {"above": 0.5})
    assert "optimistic" in repr(result)


def test_a_run_in_workers_is_kept_resumed_and_reported(mine, tmp_path):
    options = {"grid": {"share": "3,0.5"}, "out": tmp_path / "run"}
    result = ab.cross_validate(mine, COHORT, 2, jobs=1, **options)
    assert result[mine].epochs.kappa == 1
    assert "trained on (" not in repr(result)
    assert len(json.loads(result.json_text)["cross_validation"]["folds"]) == 2
    assert ab.load_result(tmp_path / "run").to_dict() == result.to_dict()
    (tmp_path / "run/records/000002.json").unlink()
    assert ab.cross_validate(mine, COHORT, 2, resume=True, **options).to_dict() == result.to_dict()
    with pytest.raises(ab.InputError, match="Cannot resume"):
        ab.cross_validate(mine, COHORT, 3, resume=True, **options)
    from apneabench.report import write_report  # At the top, each fold would import it.

    write_report(result, tmp_path / "report.html")
    assert "People held out" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("fault", "cause"), [(lambda: os._exit(3), "crashed"), (lambda: time.sleep(600), "timeout")]
)
def test_a_fit_that_breaks_costs_only_its_own_fold(fault, cause):
    def fit(cases):
        return (lambda recording: []) if "n0" in cases.names else fault()

    (failure,) = ab.cross_validate(fit, COHORT[:2], 2, timeout=4)["fit"].failures
    assert (failure.record, cause in failure.message) == ("n0", True)


def test_a_fold_that_failed_has_the_reference_of_the_others(data):
    def fit(cases):
        assert "c01" in cases.names
        return ab.windows(cases, channels="spo2").detector(lambda x: np.zeros(len(x)))

    result = ab.cross_validate(fit, data / "hugcdn", 2, records="c0[13]", reference=True)
    assert (len(result["fit"].failures), result.reference.name) == (1, "odi3 (reference)")


def test_a_row_of_the_grid_that_raises_is_shown_and_fails_the_command(cli, tmp_path):
    (tmp_path / "f.py").write_text("def detect(r, k=1):\n    return [(200, 220 / (2 - k))]\n")
    ran = cli("score", tmp_path / "f.py", "--records=hypopneas", "--grid=k=1,2", "--json")
    assert ran.status == 1
    assert "failed with k=2 of the grid" in ran.out
    assert "ZeroDivisionError" in ran.out


def test_a_training_that_raises_in_one_row_of_the_grid_is_shown():
    result = ab.cross_validate(
        {"d": lambda cases, k=1: 1 / k and soft}, COHORT[:4], 2, grid={"k": [0, 1]}
    )
    assert (result["d"].epochs.kappa, result.complete) == (1, False)
    assert "d failed with k=0" in repr(result)
    assert "ZeroDivisionError" in repr(result)


def test_the_commas_inside_brackets_do_not_split_a_grid():
    def sized(recording, sizes=(0, 0)):
        return [(30 * k, 30 * k + 30) for k in sizes]

    result = ab.score(sized, COHORT[0], grid={"sizes": "(1,2), [3,4]"})
    assert sorted(row.settings["sizes"] for row in result.grid) == [[1, 2], [3, 4]]


def test_a_threshold_from_the_grid_explains_mistakes_as_the_same_threshold_does():
    def graded(recording):
        return ab.Probabilities(np.isin(np.arange(60), (5, 20, 21, 45)) * 0.4, 10)

    case = ab.Case("n", breathing(), (ab.Event(200, 220),))
    tuned, given = (
        ab.score(graded, case, grid={"threshold": [0.3]}),
        ab.score(graded, case, threshold=0.3),
    )
    assert len(given["graded"].false_alarms["depth"].dropna()) == 2
    assert tuned["graded"].false_alarms.equals(given["graded"].false_alarms)


def test_a_detector_of_pooled_windows_declares_hypopneas():
    for pool, classes in ((True, ("apnea", "hypopnea")), (False, ("apnea",))):
        mine = ab.windows(COHORT[0], pool=pool).detector(lambda x: x[:, 0, 0] > 0.5)
        assert ab.score({"d": mine}, COHORT[1], pool=True)["d"].identity.classes == classes


def test_a_fit_that_looks_past_its_cases_is_caught():
    result = ab.cross_validate(
        lambda cases: ab.windows(COHORT).detector(lambda x: x[:, 0, 0] > 9), COHORT, 2
    )
    assert "6 of 6 records are of people it was trained on" in repr(result)


def test_the_truth_of_a_detector_is_what_is_trained_on(tmp_path):
    def fit(cases):
        note(tmp_path, [(event.start, event.end) for event in cases[0].truth])
        return soft

    bare = [replace(case, truth=None) for case in COHORT[:2]]
    ab.cross_validate(fit, bare, 2, truth=lambda r: [(30, 60)])
    assert noted(tmp_path) == [[[30, 60]]] * 2


def test_a_record_without_truth_is_in_no_fold():
    result = ab.cross_validate(memorise, [*COHORT[:2], replace(night(9), truth=None)], 2)
    assert [failure.record for failure in result.unscored] == ["n9"]


@pytest.mark.parametrize(
    ("detector", "options", "message"),
    [
        (memorise, {"cv": 7}, "7 folds need 7 people, but the data has 6"),
        (memorise, {"cv": 1}, "2 or more folds"),
        (memorise, {}, "Add --cv 5"),
        (soft, {"cv": 2}, "nothing to train"),
        (lambda cases: None, {"cv": 2}, "returned nothing"),
        (cut, {"grid": {"abov": [1]}}, "Did you mean 'above'"),
        (cut, {"grid": {"above": 1}}, "list of values"),
        (cut, {"grid": {"above": "(1,2"}}, "brackets"),
        (cut, {"grid": {"above": range(1000), "threshold": range(1000)}}, "10,000"),
        (cut, {"grid": {"above": itertools.count()}}, "10,000"),
        (lambda recording: [], {"grid": {"threshold": [0.5]}}, "no probabilities"),
    ],
)
def test_what_cannot_be_validated_gets_one_message(detector, options, message):
    with pytest.raises(ab.InputError, match=message):
        ab.score(detector, COHORT, **options)
