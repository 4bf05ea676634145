"""Folds share nothing, wherever a fit keeps what it has seen."""

import subprocess
import sys
import threading
from importlib import import_module

import numpy as np
import pytest

import apneabench as ab
from apneabench.recordings.errors import InputWarning
from apneabench.recordings.formats.writing import write_case
from tests.nights import cohort

#: A night is known by its length. Each fit keeps the nights that it has seen in six places, and its
#: detector fails if any place has the night that it is given, or has lost the training nights.
REMEMBERS = """
import functools, os, sys
import kept_beside

SEEN = set()

def remembering(in_closure):
    def fit(cases, own, k=0, default=set()):
        nights = {case.recording.duration for case in cases}
        def places():
            installed = vars(functools).setdefault("kept_by_a_test", set())
            return SEEN, in_closure, own, default, kept_beside.SEEN, installed
        for place in places():
            place |= nights
        def detect(recording):
            assert all(place == nights for place in places())
            assert recording.duration not in nights
            return [(200, 220)]
        return detect
    return fit

class Model:
    seen, inner = set(), staticmethod(remembering(set()))
    def fit(self, cases, k=0):
        return self.inner(cases, self.seen)

fit = Model().fit

def detect(recording, k=0):
    kept_beside.SEEN.add(k)
    assert kept_beside.SEEN == {k}
    return [(200, 220)]
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    (tmp_path / "remembers.py").write_text(REMEMBERS)
    (tmp_path / "kept_beside.py").write_text("SEEN = set()\nSTART = 0\n")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.chdir(tmp_path)
    yield tmp_path
    for name in ("remembers", "kept_beside"):
        sys.modules.pop(name, None)


def hits(result):
    assert result.complete, repr(result)
    (score,) = result.detectors.values()
    return score.events["apnea"].tp


@pytest.mark.parametrize(("how", "jobs"), [("function", 0), ("file", 1), ("module", 2)])
def test_no_fold_sees_what_another_fold_has_learned(folder, how, jobs):
    names = {"file": "remembers.py:fit", "module": "remembers:fit"}
    fit = names.get(how) or import_module("remembers").fit
    assert hits(ab.cross_validate(fit, cohort(3), 3, jobs=jobs)) == 3


def test_the_fit_of_these_tests_does_fail_where_folds_share_a_process(folder, monkeypatch):
    monkeypatch.setattr("functools.kept_by_a_test", set(), raising=False)
    fit, (first, second) = import_module("remembers").fit, cohort(2)
    assert fit([first])(second.recording)
    with pytest.raises(AssertionError):
        fit([second])(first.recording)


def test_inner_folds_and_rows_of_a_grid_share_nothing(folder):
    assert (
        hits(ab.cross_validate("remembers.py:fit", cohort(4), 2, grid={"k": [1, 2]}, jobs=2)) == 4
    )
    assert hits(ab.score("remembers:detect", cohort(2), grid={"k": [1, 2]})) == 2


def test_a_script_needs_no_guard_and_its_folds_share_nothing(folder):
    for case in cohort(2):
        write_case(case, folder / "nights")
    script = "import apneabench\nprint(apneabench.cross_validate(fit, 'nights', 2).complete)"
    (folder / "script.py").write_text(REMEMBERS + script)
    ran = subprocess.run([sys.executable, "script.py"], capture_output=True, text=True)
    assert ran.stdout == "True\n", ran.stderr


def test_folds_share_nothing_on_dask(folder):
    from distributed import LocalCluster

    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "local_directory": folder}
    with LocalCluster(n_workers=1, threads_per_worker=1, **local) as cluster:
        address = cluster.scheduler_address
        assert hits(ab.cross_validate("remembers.py:fit", cohort(2), 2, scheduler=address)) == 2


def test_a_fold_starts_with_the_settings_and_the_seed_of_the_caller(folder):
    settings = import_module("kept_beside")
    settings.START = 200
    np.random.seed(3)  # noqa: NPY002
    drawn = np.random.RandomState(3).rand()

    def fit(cases):
        assert np.random.rand() == drawn  # noqa: NPY002
        return lambda recording: [(settings.START, 220)]

    assert hits(ab.cross_validate(fit, cohort(2), 2)) == 2


def test_a_fit_that_cannot_be_copied_runs_here_with_a_warning_that_the_result_keeps():
    lock = threading.Lock()
    with pytest.warns(InputWarning, match="cannot be copied to another process"):
        result = ab.cross_validate(lambda cases: lock and (lambda r: [(200, 220)]), cohort(2), 2)
    assert hits(result) == 2
    assert "the scores are too high" in repr(result)


def test_a_module_that_starts_a_run_when_it_is_imported_does_not_start_processes_forever(folder):
    for case in cohort(2):
        write_case(case, folder / "nights")
    (folder / "eager.py").write_text(
        "import apneabench\ndef fit(cases):\n    return lambda r: []\n"
        "print(apneabench.cross_validate(fit, 'nights', 2).complete)"
    )
    ran = subprocess.run([sys.executable, "-c", "import eager"], capture_output=True, text=True)
    assert (ran.stdout, "starts a run when it is imported" in ran.stderr) == ("True\n", True)


def test_what_may_have_been_trained_before_the_run_is_pointed_out(folder):
    from sklearn.naive_bayes import GaussianNB

    model, beside = GaussianNB().fit([[0], [1]], [0, 1]), import_module("kept_beside")
    beside.SEEN.add(600)
    said = repr(ab.cross_validate(lambda cases: beside and model and (lambda r: []), cohort(2), 2))
    assert "a GaussianNB that was trained before this run" in said
    assert "kept_beside.SEEN, which was filled before this run" in said
