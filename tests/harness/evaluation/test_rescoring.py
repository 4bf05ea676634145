"""Stored runs under other settings, and the names that outputs show."""

import json
import shutil
from pathlib import Path

import pytest

import apneabench as ab
from apneabench.recordings import InputWarning
from tests.nights import cohort, counts, first_pause

STORED = Path(__file__).parents[1] / "stored"


def rated(recording):
    """0.9 for 180-210 s, 0.6 for 300-330 s, and 0.4 for 210-240 s and 390-420 s."""
    values = dict.fromkeys(range(20), 0.1) | {6: 0.9, 7: 0.4, 10: 0.6, 13: 0.4}
    return ab.Probabilities(list(values.values()), 30)


def content(folder):
    return {file: file.read_bytes() for file in folder.rglob("*.json")}


@pytest.mark.parametrize(
    "change",
    [
        {"rule": "overlap", "threshold": 0.3},
        {"rule": ab.Rule("iou", iou=0.2), "pool": True, "seed": 3},
        {"smooth": 60, "threshold": 0.4, "merge_gap": 70, "min_duration": 13},
        {"epoch": 60, "epoch_rule": "half", "lag": 4},
    ],
)
def test_rescoring_equals_scoring_anew_and_leaves_the_folder_alone(tmp_path, change):
    ab.score([first_pause, rated], cohort(6), min_duration=0, out=tmp_path)
    before = content(tmp_path)
    again = ab.rescore(tmp_path, **change).to_dict()["detectors"]
    anew = ab.score([first_pause, rated], cohort(6), **change).to_dict()["detectors"]
    for name, entry in anew.items():
        for key in entry.keys() - {"traits"}:
            assert again[name][key] == entry[key], key
    assert content(tmp_path) == before


def test_what_is_not_given_stays_as_in_the_run_and_0_counts_as_given(tmp_path):
    ab.score(
        first_pause, cohort(1), rule=ab.Rule(tolerance=1), lag=3, min_duration=15, out=tmp_path
    )
    assert counts(ab.rescore(tmp_path)["first_pause"]) == (1, 0, 0)
    assert counts(ab.rescore(tmp_path, min_duration=0)["first_pause"]) == (1, 1, 0)
    assert counts(ab.rescore(tmp_path, lag=0)["first_pause"]) == (0, 1, 1)
    assert ab.rescore(tmp_path, rule="onset-offset").rule == ab.Rule("onset-offset", 1, lag=3)


def test_the_second_release_is_rescored_finished_or_not(cli):
    lower = ab.rescore(STORED / "probabilities-0.2.0", rule="overlap", threshold=0.3)
    assert counts(lower["rated"]) == (3, 3, 0)
    ran = cli("rescore", STORED / "unfinished-0.2.0", "--tolerance", 1)
    assert ran.status == 1
    assert "Not scored, and in none of the figures: n1" in ran.out


def test_a_given_threshold_replaces_the_grids_and_no_output_claims_the_grid():
    result = ab.rescore(STORED / "folds-0.2.0", rule="overlap", threshold=0.95)
    assert counts(result["rated"]) == (0, 0, 3)
    assert result.settings["threshold"] == 0.95
    assert "we chose" not in result.methods()
    assert "replaces what the run's grid chose" in repr(result)
    assert "not ranked again" in repr(ab.rescore(STORED / "folds-0.2.0", pool=True))


def test_the_first_release_says_what_it_cannot_give():
    with pytest.warns(InputWarning, match="stored only events"):
        assert counts(ab.rescore(STORED / "events-v1", tolerance=1)["first_pause"]) == (0, 2, 2)
    with pytest.raises(ab.InputError, match=r"stored no probabilities\. So --threshold cannot"):
        ab.rescore(STORED / "events-v1", threshold=0.3)


def test_the_command_writes_the_table_and_report_without_the_data(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ab.synthesize("moderate", "data", hours=0.2)
    assert cli("score", "envelope", "--data", "data", "--out", "run").status == 0
    shutil.rmtree("data")
    ran = cli("rescore", "run", "--pool", "--name", "Ours", "--table", "t.md", "--report", "r.html")
    assert ran.status == 0
    assert "| respiratory | Ours |" in Path("t.md").read_text()
    assert "Ours" in Path("r.html").read_text("utf-8")


def test_names_reach_every_output_and_the_stored_run(tmp_path):
    options = {"grid": {"threshold": [0.3, 0.7]}, "cv": 2, "out": tmp_path}
    result = ab.score(rated, cohort(4), name="Ours", **options)
    assert result["Ours"] is result["rated"]
    document = json.dumps(result.to_dict()).replace('"typed": "rated"', "")
    assert "rated" not in repr(result) + result.methods() + document
    assert list(ab.load_result(tmp_path).detectors) == ["Ours"]
    assert list(ab.rescore(tmp_path, name=["Mine"]).detectors) == ["Mine"]


def test_a_renamed_reference_keeps_its_settings_in_view_and_is_not_shown_twice():
    assert ab.score("aasm", cohort(1), name="AASM", reference=True).reference is None
    changed = ab.score("aasm", cohort(1), name="AASM", settings={"min_duration": 12})
    assert "AASM ran with min_duration=12" in repr(changed)


@pytest.mark.parametrize("names", [["a", "b", "c"], ["a", "a"], ["rated"], [" "]])
def test_too_many_names_or_equal_ones_are_refused(names):
    with pytest.raises(ab.InputError, match="name"):
        ab.score([first_pause, rated], cohort(1), name=names)


def test_gates_and_a_baseline_work_on_a_stored_run(cli, tmp_path):
    ab.score(first_pause, cohort(2), out=tmp_path)
    flags = "--baseline", tmp_path, "--name", "New", "--limit", "apnea.lost=0"
    assert cli("rescore", tmp_path, *flags).status == 0
    shorter = cli("rescore", tmp_path, *flags, "--min-duration", 19, "--json")
    assert shorter.status == 1
    assert json.loads(shorter.out)["detectors"]["New"]["baseline"]["apnea"]["lost"] == 2
