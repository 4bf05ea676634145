import csv
import json
import os
import subprocess
import sys
from pathlib import Path

import edfio
import numpy as np
import pytest

from apneabench.recordings.formats.writing import write_case
from tests.nights import cohort

HERE = ("--jobs", "0")


@pytest.fixture(autouse=True)
def _a_users_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("scoring.py").write_text(
        "def detect(recording):\n    print('thinking')\n    return [(202, 220, 'central', 0.5)]\n"
        "def broken(recording):\n    return 1 / 0\n"
    )
    for case in cohort(2):
        write_case(case, Path("nights"), "edf")


def rows(text):
    return [line.split() for line in text.splitlines()]


def test_the_table_shows_the_detector_beside_the_reference(cli):
    ran = cli("score", "scoring.py:detect", "--data", "nights", "--details")
    assert ran.status == 0
    table = rows(ran.out)
    assert ["apnea", "scoring.py:detect", "2", "0", "1", "0.667", "1.000", "0.800"] in table
    assert ["apnea", "aasm", "(reference)", "3", "0", "0", "1.000", "1.000", "1.000"] in table
    assert ["n1", "0.17", "1/0/1", "12.0", "6.0"] in table


@pytest.mark.parametrize("jobs", [0, 1])
def test_json_holds_the_detectors_as_typed_and_nothing_that_they_print(cli, jobs):
    ran = cli("score", "scoring.py:detect", "--data", "nights", "--json", "--jobs", jobs)
    document = json.loads(ran.out)
    assert (document["schema"], list(document["detectors"])) == (1, ["scoring.py:detect"])
    figures = document["detectors"]["scoring.py:detect"]
    expected = {"tp": 2, "fp": 0, "fn": 1, "sensitivity": 2 / 3, "precision": 1, "f1": 0.8}
    assert (figures["events"]["apnea"], figures["failures"]) == (expected, [])
    assert "thinking" in ran.err


def test_a_failure_shows_the_users_traceback_once_and_ends_with_status_1(cli):
    ran = cli("score", "scoring.py:broken", "--data", "nights", *HERE)
    assert ran.status == 1
    assert ran.err.count('scoring.py", line 5, in broken') == 1
    assert "FAILED on 2 records" in ran.out


@pytest.mark.parametrize(
    ("flags", "status"),
    [
        (["scoring.py"], 0),
        (["scoring.py", "--require"], 1),
        (["aasm", "--require"], 0),
        (["scoring.py", "--target", "apnea.precision=0.9"], 0),
        (["scoring.py", "--target", "apnea.f1=0.9", "--json"], 1),
    ],
)
def test_required_targets_set_the_exit_status(cli, flags, status):
    assert cli("score", *flags, "--data", "nights", *HERE).status == status


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("envelope --data absent", "absent does not exist"),
        ("envelope --data empty", "empty"),
        ("envelope --data text.edf", "text.edf"),
        ("envelope --data eeg.edf", "eeg.edf has no flow channel (found: EEG C3)"),
        ("envelop --data nights", "Did you mean 'envelope'"),
        ("envelope --data nights --rule overlapp", "Did you mean 'overlap'"),
        ("envelope --data nights --tolerance -1", "tolerance"),
        ("envelope --data nights --iou 0.3", "--rule iou"),
        ("envelope --data nights --target f1=0.9", "no figure 'f1'"),
        ("envelope --data nights --set window=3", "envelope has no settings"),
        ("envelope --data nights --report text.edf", "exists already"),
        ("envelope nights", "write --data nights"),
        ("scoring --data nights", "Did you mean scoring.py:detect"),
        ("envelope three-stage", "Score them apart"),
    ],
)
def test_unusable_input_gets_one_plain_message_and_status_2(cli, arguments, cause):
    Path("empty").mkdir()
    Path("text.edf").write_text("not a recording")
    edfio.Edf([edfio.EdfSignal(np.sin(np.arange(600.0)), 10, label="EEG C3")]).write("eeg.edf")
    ran = cli("score", *arguments.split(), *HERE)
    assert (ran.status, ran.out) == (2, "")
    (line,) = ran.err.splitlines()
    assert cause in line


def test_what_detect_prints_scores_as_the_detector_does(cli):
    ran = cli("detect", "scoring.py", "nights", *HERE)
    assert ran.out.splitlines() == [
        "record,start,end,type,confidence",
        "n0,202.0,220.0,central,0.5",
        "n1,202.0,220.0,central,0.5",
    ]
    Path("found.csv").write_text(ran.out)
    both = json.loads(cli("score", "found.csv", "scoring.py", "--data", "nights", "--json").out)
    assert both["detectors"]["found.csv"]["events"] == both["detectors"]["scoring.py"]["events"]


def test_detect_gives_the_indices_in_json(cli):
    document = json.loads(cli("detect", "aasm", "nights/n0.edf", "--json", *HERE).out)
    assert document["records"]["n0"]["indices"]["ahi"] == pytest.approx(6)


def test_a_records_name_cannot_run_as_a_formula(cli):
    Path("nights/n0.edf").rename("=1+1.edf")
    printed = cli("detect", "scoring.py", "=1+1.edf", *HERE).out
    assert list(csv.reader(printed.splitlines()))[1][0] == "'=1+1"


def test_without_data_the_fixtures_of_each_kind_are_scored(cli):
    def figures(name):
        ran = cli("score", name, "--json", *HERE)
        assert ran.status == 0
        return json.loads(ran.out)["detectors"][name]

    assert figures("envelope")["events"]["apnea"]["tp"] > 10
    assert figures("apdet")["minutes"]["tp"] > 10
    assert figures("three-stage")["ventilation"]["max_deviation"] == 0


def test_list_names_each_sort_and_a_references_settings(cli):
    listed = json.loads(cli("list", "--json").out)
    assert {"aasm", "envelope", "pitfall-guide"} <= listed["detectors"].keys()
    assert "severe" in listed["scenarios"]
    assert listed["fixtures"]
    assert "apnea-ecg" in listed["databases"]
    assert ["min_duration", "10.0"] in rows(cli("list", "aasm").out)
    checks = json.loads(cli("list", "flow", "--json").out)["checks"]
    assert checks["apnea-reduction"] == "AASM: an apnea is a drop of 90% or more"
    assert "probe-off" not in checks
    assert "probe-off" in cli("list", "oximetry").out


@pytest.mark.parametrize(
    "verb",
    ["score", "match", "detect", "synth", "check", "stress", "apdet", "filter", "train", "list"],
)
def test_each_verbs_help_has_examples(cli, verb):
    assert f"  apneabench {verb}" in cli(verb, "--help").out.partition("Examples:")[2]


def test_the_command_line_starts_without_numpy():
    code = "import sys, apneabench.cli; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-P", "-c", code], check=False).returncode == 0


def test_a_name_that_the_terminal_cannot_show_is_spelt_out():
    Path("labels.csv").write_text("start,end,type\n1,20,OA\n30,50,Naë\n", encoding="utf-8")
    words = [sys.executable, "-P", "-m", "apneabench", "match", "labels.csv", "labels.csv"]
    ascii_only = os.environ | {"PYTHONIOENCODING": "ascii"}
    assert (
        rb"Na\xeb" in subprocess.run(words, env=ascii_only, capture_output=True, check=True).stdout
    )


def test_resmed_meets_its_targets_on_the_real_cards(cli, data):
    ran = cli("score", "resmed", "--data", data / "cpap", "--json", *HERE)
    figures = json.loads(ran.out)["detectors"]["resmed"]
    apnea, hypopnea = figures["events"]["apnea"], figures["events"]["hypopnea"]
    assert (apnea["tp"] + apnea["fn"], hypopnea["tp"] + hypopnea["fn"]) == (136, 18)
    assert (ran.status, figures["truth_left_out"]) == (0, 5)
    assert apnea["f1"] >= 0.9


@pytest.mark.parametrize(
    ("records", "minutes", "subjects"), [("[abc]*", (13825, 17045), 26), ("x*", (14427, 17268), 28)]
)
def test_apdet_gives_the_originals_figures(cli, data, records, minutes, subjects):
    ran = cli("score", "apdet", "--data", data / "apnea-ecg", "--records", records, *HERE)
    assert "{} of {}".format(*minutes) in ran.out
    assert f"{subjects} of 30" in ran.out
