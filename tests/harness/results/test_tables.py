import csv
import json
import re
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest

import apneabench as ab
from apneabench.report import write_report
from apneabench.results.details import details
from tests.harness.evaluation.test_cross_validation import COHORT, cut, memorise, soft
from tests.nights import cohort, first_pause, night, notes


def fails_on_the_second(recording):
    assert recording.duration == 600
    return first_pause(recording)


def with_a_hypopnea():
    case = night()
    return replace(case, truth=(*case.truth, ab.Event(500, 520, "hypopnea")))


def written(result, path):
    result.write_table(path)
    return path.read_text(encoding="utf-8")


def test_the_frame_has_counts_and_intervals_and_leaves_the_undefined_missing():
    result = ab.score(first_pause, cohort(8), epoch=20)
    rows = result.to_frame().set_index("class")
    assert rows.loc["apnea", ["tp", "fp", "fn", "f1"]].tolist() == [8, 8, 4, 16 / 28]
    interval = result.to_dict()["detectors"]["first_pause"]["intervals"]["apnea"]["f1"]
    assert rows.loc["apnea", ["f1_low", "f1_high"]].tolist() == [interval["low"], interval["high"]]
    assert rows.loc["epochs", ["tp", "fp", "fn", "tn"]].tolist() == [8, 8, 4, 220]
    assert rows.loc["hypopnea", ["f1", "f1_low", "tn"]].isna().all()
    assert rows["complete"].all()


def test_the_frame_of_minutes_and_of_a_filter():
    heart = ab.detector(kind="ecg")(lambda _: [(0, 120)])
    beats = ab.Recording(beats=ab.recordings.Beats(range(240)))
    case = ab.Case("a", beats, ab.recordings.Minutes([0, 1, 2, 3], [True, False, False, False]))
    (row,) = ab.score({"h": heart}, case).to_frame().to_dict("records")
    assert (row["class"], row["accuracy"]) == ("minutes", 0.75)
    filtered = ab.score("three-stage")
    (row,) = filtered.to_frame().to_dict("records")
    assert (row["class"], row["rms_deviation"]) == ("ventilation", 0)
    assert "three-stage filter" in filtered.methods()
    assert "matched" not in filtered.methods()


def test_names_stay_text_in_each_format(tmp_path):
    result = ab.score({"=a|b_<i>&50%\\x\n[": first_pause}, night())
    assert r"| =a\|b\_\<i\>\&50%\\x\\n\[ | 1 | 1 | 1 |" in written(result, tmp_path / "t.md")
    latex = r"=a\textbar{}b\_\textless{}i\textgreater{}\&50\%\textbackslash{}x\textbackslash{}n{[}"
    assert f"apnea & {latex} & 1 & 1 & 1 & 0.500" in written(result, tmp_path / "t.TEX")
    first, *_ = csv.DictReader(written(result, tmp_path / "t.csv").splitlines(keepends=True))
    assert (first["detector"], first["tp"], first["f1_low"]) == ("'=a|b_<i>&50%\\x\n[", "1", "")


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex on the PATH")
def test_any_name_compiles_with_pdflatex(tmp_path):
    text = written(ab.score({"β-net é SpO₂ 睡 Ω≥_": first_pause}, cohort(8)), tmp_path / "t.tex")
    assert r"$\beta$-net \'{e} SpO2" in text
    paper = r"\documentclass{article}\begin{document}\input{t}\end{document}"
    (tmp_path / "paper.tex").write_text(paper)
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "paper.tex"]
    ran = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert ran.returncode == 0, ran.stdout


def test_a_latex_table_is_plain_ascii(tmp_path):
    assert written(ab.score({"β-net 睡": first_pause}, night()), tmp_path / "t.tex").isascii()


def test_an_incomplete_run_is_marked_in_each_format(tmp_path):
    result = ab.score({"mine": fails_on_the_second}, cohort(2))
    for name in ("t.md", "t.tex"):
        text = written(result, tmp_path / name)
        assert "mine (incomplete)" in text
        assert "mine FAILED on n1" in text
    written(result, tmp_path / "t.csv")
    rows = pd.read_csv(tmp_path / "t.csv")
    assert not rows["complete"].any()
    assert rows["cautions"].str.startswith("mine FAILED on n1.").all()
    assert "mine failed on 1 of the records" in result.methods()


@pytest.mark.parametrize("verb", [("score", "absent.py:f"), ("match", "absent.csv", "none.csv")])
def test_a_table_is_refused_before_the_work(cli, tmp_path, verb):
    kept = tmp_path / "kept.csv"
    kept.write_text("mine")
    for flags, message in (
        (["--table", kept], "exists already"),
        (["--table", tmp_path / "t.xlsx"], ".csv, .md, .tex"),
        (["--table", tmp_path / "t.md", "--report", tmp_path / "t.md"], "its own file"),
    ):
        ran = cli(*verb, *flags)
        assert ran.status == 2
        assert message in ran.err
    assert kept.read_text() == "mine"


def test_match_writes_a_table_and_keeps_its_json_clean(cli, tmp_path):
    events, table = tmp_path / "a.csv", tmp_path / "t.md"
    events.write_text("start,end,type\n10,30,apnea\n")
    table.write_text("old")
    flags = "--json", "--methods", "--overwrite", "--duration", 3600, "--table", table
    ran = cli("match", events, events, *flags)
    assert json.loads(ran.out)["schema"] == 1
    assert "We scored a set of detections" in ran.err
    assert "taken to last 3600 s" in ran.err
    assert "| apnea | detected | 1 | 0 | 0 | 1.000 |" in table.read_text()


def test_the_methods_state_what_was_done_and_a_stored_run_says_the_same(tmp_path):
    options = {"rule": "overlap", "pool": True, "lag": 7, "threshold": 0.3, "seed": 4}
    result = ab.score(soft, COHORT, **options)
    text = result.methods()
    for fact in (
        f"soft with apneabench {ab.__version__} on 6 records of 6 people",
        "1.0 h",
        "The truth was the annotations.",
        "if they overlap. Apneas and hypopneas are one class.",
        "up to 7 s later",
        "An epoch lasts 30 s",
        "probability of 0.3",
    ):
        assert fact in text
    assert "cross-validated" not in text
    write_report(result, tmp_path / "r.html")
    assert "up to 7 s later than that. " in (tmp_path / "r.html").read_text(encoding="utf-8")

    live = ab.score(first_pause, cohort(8), seed=4, out=tmp_path / "run", reference=True)
    assert "2000 resamples, seed 4" in live.methods()
    assert ab.load_result(tmp_path / "run").methods() == live.methods()
    assert "run with apneabench 0.0.1" in replace(live, version="0.0.1").methods()


def test_the_methods_tell_folds_from_a_choice_on_the_same_records():
    text = ab.cross_validate(memorise, COHORT, 3).methods()
    assert "3 folds by person" in text
    assert "trained memorise on the other folds" in text
    nameless = ab.cross_validate(memorise, [replace(case, person=None) for case in COHORT], 3)
    assert "3 folds by record" in nameless.methods()
    assert "by person" not in nameless.methods() + repr(nameless)
    grid = {"above": [0.5, 2.0]}
    assert "(above=0.5) on these same records" in ab.score(cut, COHORT, grid=grid).methods()
    assert "optimistic" not in ab.score(cut, COHORT, grid=grid, cv=2).methods()


def test_the_methods_name_a_detector_that_is_the_truth_and_claim_no_missing_interval():
    text = ab.score(first_pause, night(), truth="aasm").methods()
    assert "The truth was the output of aasm." in text
    assert "There are no 95% intervals" in text
    assert "bootstrap" not in text


def test_unreported_classes_and_missing_intervals_take_one_line_each():
    result = ab.score({"a": first_pause, "b": first_pause}, with_a_hypopnea(), epoch=30)
    text = repr(result)
    assert "a and b reported no hypopneas (the truth has 1)." in text
    assert not re.search("^hypopnea", text, re.MULTILINE)
    assert notes(result).count("No interval") == 1
    assert re.search(r"^hypopnea +a +0 +0 +1 ", details(result), re.MULTILINE)


def test_any_figure_of_the_epochs_that_lacks_an_interval_is_named():
    never_wrong = {"sure": lambda _: [(200.0, 220.0)]}
    text = notes(ab.score(never_wrong, cohort(8), epoch=20))
    assert "No interval for apnea.precision, epochs.specificity, epochs.precision: the fig" in text


def test_a_detector_that_finds_nothing_keeps_its_rows():
    assert re.search(r"apnea +none +0 +0 +2 ", repr(ab.score({"none": lambda _: []}, night())))


def test_paired_differences_are_a_detail():
    result = ab.score({"a": first_pause, "b": "envelope"}, cohort(8))
    assert "paired difference" not in repr(result)
    assert "a minus b" in details(result)


def test_a_run_that_stored_envelope_undeclared_resumes(tmp_path):
    first = ab.score("envelope", cohort(2), out=tmp_path / "run")
    path = tmp_path / "run" / "run.json"
    stored = json.loads(path.read_text())
    stored["setup"]["detectors"][0] |= {"kind": None, "classes": ["apnea", "hypopnea", "rera"]}
    path.write_text(json.dumps(stored))
    again = ab.score("envelope", cohort(2), out=tmp_path / "run", resume=True)
    assert again["envelope"].events == first["envelope"].events


def test_the_citation_has_the_version_of_the_package_and_names_no_person():
    text = (Path(__file__).parents[3] / "CITATION.cff").read_text()
    assert f"\nversion: {ab.__version__}\n" in text
    assert "family-names" not in text


def test_the_clinical_figures_are_in_every_table_and_frame(tmp_path):
    # The detector gives 2 events a night, and the truth 1 or 2. A night lasts about 10 minutes.
    result = ab.score({"mine": first_pause}, cohort(8))
    bias = sum(3600 / seconds for seconds in (600, 602, 604, 606)) / 8
    row = result.to_frame().iloc[0]
    assert row["ahi_bias_low"] < row["ahi_bias"] == pytest.approx(bias)
    assert row["ahi_cutoffs_5_sensitivity"] == 1
    first = result["mine"].per_record.iloc[0]
    assert (first["truth_ahi"], first["detected_ahi"]) == pytest.approx((6, 12))
    for name in ("t.md", "t.tex"):
        text = written(result, tmp_path / name)
        for fact in (f"{bias:.2f} (", "ICC", "upper limit", "specificity at AHI 30", "truly mild"):
            assert fact in text
    ahi = result.to_dict()["detectors"]["mine"]["ahi"]
    assert list(ahi["cutoffs"]) == ["5", "15", "30"]
    assert ahi["intervals"]["bias"]["people"] == 8
