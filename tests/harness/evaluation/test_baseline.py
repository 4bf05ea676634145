"""A run against a stored one. Every count is worked out by hand."""

import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from apneabench import Case, Event, InputError, Probabilities, Recording, Signal, rescore, score
from apneabench.recordings import Minutes
from apneabench.recordings.formats.writing import write_case
from apneabench.report import write_report
from apneabench.results.measures.baseline import changed_events
from apneabench.scoring import Rule, score_events
from tests.nights import cohort, first_pause, night

STORED = Path(__file__).parents[1] / "stored"
PAUSES = ((100.0, 120.0), (200.0, 220.0), (300.0, 320.0), (400.0, 420.0))
NO_LOSS = {"apnea.lost": 0}


def old(recording):
    """Find the first three pauses, with false alarms at 150, 250 and 350 s."""
    return [*PAUSES[:3], (150, 165), (250, 265), (350, 365)]


def new(recording):
    """Find the last two pauses. One false alarm moves by 2 s, and one is new."""
    return [*PAUSES[2:], (152, 165), (500, 515)]


def nights(*names):
    return [night(name, PAUSES, seconds=600 + k) for k, name in enumerate(names)]


def changes(found, name="apnea"):
    """Lost, gained, new and fixed."""
    return tuple(found.to_dict()["detectors"].popitem()[1]["baseline"][name].values())


def left_out(result):
    return {each.record: each.message for each in result["new"].baseline.left_out}


@pytest.fixture
def run(tmp_path):
    score(old, nights("a", "b"), out=tmp_path / "run")
    return tmp_path / "run"


def test_events_are_lost_and_gained_and_false_alarms_new_and_fixed(run):
    result = score(new, nights("a", "b"), baseline=run)
    entry = json.loads(result.json_text)["detectors"]["new"]
    expected = {"lost": 4, "gained": 2, "new_false_alarms": 2, "fixed_false_alarms": 4}
    assert entry["baseline"]["apnea"] == expected
    # F1 was 6 / (6 + 3 + 1), and is 4 / (4 + 2 + 2).
    f1 = entry["baseline_run"]["differences"]["apnea.f1"]
    assert (f1["before"], f1["after"], f1["estimate"]) == pytest.approx((0.6, 0.5, -0.1))
    assert "new lost 4 true apneas and gained 2" in repr(result)
    assert "apnea F1 fell from 0.600 to 0.500" in repr(result)
    assert "stored detections were scored by the same rule" in result.methods()
    frame = result["new"].changes
    assert frame[frame.record == "b"][["start", "change"]].to_numpy().tolist() == [
        [100, "lost"],
        [200, "lost"],
        [250, "fixed false alarm"],
        [350, "fixed false alarm"],
        [400, "gained"],
        [500, "new false alarm"],
    ]


def test_a_run_does_not_differ_from_itself(run):
    result = score(old, nights("a", "b"), baseline=run, limits=NO_LOSS)
    assert (changes(result), result.passed) == ((0, 0, 0, 0), True)
    assert result["old"].meets({"apnea.f1.change": 0})
    assert result["old"].changes.empty
    assert "has the same hits" in repr(result)


def test_both_sides_are_scored_by_the_current_rule(tmp_path):
    def late(recording):
        return [(start + 8, end) for start, end in PAUSES]

    score(late, nights("a"), out=tmp_path, rule="overlap")
    assert changes(score(new, nights("a"), baseline=tmp_path)) == (0, 2, 2, 4)
    assert changes(score(new, nights("a"), baseline=tmp_path, rule="overlap")) == (2, 0, 2, 0)
    pooled = score(new, nights("a"), baseline=tmp_path, pool=True, lag=5)
    assert changes(pooled, "respiratory") == (2, 0, 2, 0)


def test_both_sides_are_scored_against_the_current_truth(run):
    def only_the_first(recording):
        return PAUSES[:1]

    result = score(new, nights("a", "b"), truth=only_the_first, baseline=run)
    assert changes(result)[:2] == (2, 0)


def test_the_stored_detector_keeps_its_own_threshold(tmp_path):
    def rated(recording):
        values = np.zeros(60)
        values[[10, 11]], values[[20, 21]] = 0.9, 0.4
        return Probabilities(values, 10)

    score(rated, nights("a"), out=tmp_path, threshold=0.3)
    assert changes(score(rated, nights("a"), baseline=tmp_path)) == (1, 0, 0, 0)


@pytest.mark.parametrize("form", ["edf", "wfdb", "csv"])
def test_renamed_and_moved_files_are_joined_by_content(form, tmp_path):
    for folder, names in (("first", "ab"), ("second", "zy")):
        (tmp_path / folder).mkdir()
        for case in nights(*names):
            write_case(case, tmp_path / folder, form)
    score(old, tmp_path / "first", out=tmp_path / "run")
    result = score(new, tmp_path / "second", baseline=tmp_path / "run")
    compared = result.to_dict()["detectors"]["new"]["baseline_run"]["compared"]
    assert (compared, left_out(result)) == ({"y": "b", "z": "a"}, {})


def test_files_that_swapped_their_names_are_joined_by_content(tmp_path):
    for case in nights("a", "b"):
        write_case(case, tmp_path, "edf")
    a, b = tmp_path / "a.edf", tmp_path / "b.edf"
    score(old, [a, b], out=tmp_path / "run")
    for source, target in ("ac", "ba", "cb"):
        for file in tmp_path.glob(f"{source}.*"):
            file.rename(tmp_path / (target + file.name[1:]))
    result = score(new, [a, b], baseline=tmp_path / "run")
    assert result.to_dict()["detectors"]["new"]["baseline_run"]["compared"] == {"a": "b", "b": "a"}


def test_the_same_truth_on_another_signal_is_another_night(run):
    a, b = nights("a", "b")
    other = replace(night("c", PAUSES[:2], seconds=601), truth=b.truth)
    assert left_out(score(new, [a, other], baseline=run)) == {
        "b": "Missing from this run.",
        "c": "Missing from the baseline.",
    }


@pytest.mark.parametrize(
    ("cases", "record", "words"),
    [
        (nights("a"), "b", "Missing from this run"),
        (nights("a", "b", "c"), "c", "Missing from the baseline"),
        ([*nights("a"), night("b", PAUSES, seconds=700)], "b", "have changed"),
        ([*nights("a"), replace(nights("a", "b")[1], truth=())], "b", "have changed"),
    ],
)
def test_no_gate_passes_on_a_partial_comparison(cases, record, words, run):
    result = score({"new": old}, cases, baseline=run, limits=NO_LOSS)
    assert list(left_out(result)) == [record]
    assert words in left_out(result)[record]
    assert f"Not compared with the baseline: {record}." in repr(result)
    (gate,) = result["new"].targets()
    assert (gate.value, gate.met, result.passed) == (0, False, False)
    assert gate.reason == f"{record} could not be compared with the baseline"
    assert not result["new"].meets({"apnea.f1.change": -1})
    assert result["new"].meets({"apnea.f1": 0.1})


def test_with_nothing_in_common_there_is_no_figure(run):
    result = score(new, [night("x")], baseline=run, limits=NO_LOSS | {"apnea.fp.change": 9})
    assert [(each.value, each.met) for each in result["new"].targets()] == [(None, False)] * 2
    assert json.loads(result.json_text)["detectors"]["new"]["baseline"] == {}
    assert sorted(left_out(result)) == ["a", "b", "x"]
    assert "0 records compared" in repr(result)


def fails_on_b(recording):
    return old(recording) if recording.duration == 600 else 1 / 0


def test_a_failure_of_the_stored_detector_gains_nothing(tmp_path):
    score(fails_on_b, nights("a", "b"), out=tmp_path)
    result = score({"new": old}, nights("a", "b"), baseline=tmp_path, limits=NO_LOSS)
    assert (changes(result), list(left_out(result)), result.passed) == ((0, 0, 0, 0), ["b"], False)


def test_a_failure_of_the_current_detector_loses_events_and_fixes_nothing(run):
    assert changes(score(fails_on_b, nights("a", "b"), baseline=run)) == (3, 0, 0, 0)


def test_which_stored_detector_is_taken(tmp_path):
    run = tmp_path / "run"
    score([old, new], nights("a"), out=run)
    assert changes(score(new, nights("a"), baseline=run)) == (0, 0, 0, 0)
    assert changes(score(new, nights("a"), baseline=f"{run}::old")) == (2, 1, 1, 2)
    with pytest.raises(InputError, match=r"2 detectors \(old, new\).*run::old"):
        score(first_pause, nights("a"), baseline=run, out=tmp_path / "next")
    assert not (tmp_path / "next").exists()
    with pytest.raises(InputError, match="Did you mean 'old'"):
        score(new, nights("a"), baseline=f"{run}::olde")


def test_a_name_that_was_given_chooses_the_stored_detector(tmp_path):
    score([old, new], nights("a"), out=tmp_path, name=["v1", "v2"])
    result = score(new, nights("a"), baseline=tmp_path, name="v1")
    assert changes(result) == (2, 1, 1, 2)
    assert "Baseline: v1 in" in repr(result)
    assert changes(score(new, nights("a"), baseline=tmp_path)) == (0, 0, 0, 0)


def test_a_stored_run_is_compared_with_itself_under_other_post_processing(run):
    result = rescore(run, min_duration=18, baseline=run, limits={"apnea.new_false_alarms": 0})
    assert (changes(result), result.passed) == ((0, 0, 0, 6), True)


def test_a_first_false_alarm_of_a_class_is_told(run):
    result = score({"d": lambda r: [*old(r), (520, 540, "rera")]}, nights("a", "b"), baseline=run)
    assert "lost 0 true RERAs and gained 0. It has 2 new false alarms" in repr(result)


def test_the_report_and_the_viewer_show_the_changes(run, tmp_path):
    result = score(new, nights("a", "b"), baseline=run)
    write_report(result, tmp_path / "report.html", limits=NO_LOSS)
    text = re.sub(r"<.*?>", " ", (tmp_path / "report.html").read_text(encoding="utf-8"))
    for words in ("FAILED: new fails 1 of 1 gate", "at most 0", "Lost: 4", "New false alarm: 2"):
        assert words in text
    page = result.view("a").html
    assert (page.count('"change":"lost"'), '<option value="gained"' in page) == (2, True)


def test_a_baseline_that_is_no_run_is_refused(tmp_path):
    with pytest.raises(InputError, match="not the --out folder"):
        score(new, nights("a"), baseline=tmp_path)
    with pytest.raises(InputError, match="folder of a run, not a ScoreResult"):
        score(new, nights("a"), baseline=score(old, nights("a")))


def test_a_paired_interval_is_that_of_two_detectors_in_one_run(tmp_path):
    def both(recording):
        return [(200, 220), (400, 416)]

    score(first_pause, cohort(8), out=tmp_path)
    found = score(both, cohort(8), baseline=tmp_path)["both"]
    side_by_side = score([both, first_pause], cohort(8)).compare("both", "first_pause")
    expected = side_by_side.intervals["apnea"]["sensitivity"]
    assert found.differences["apnea.sensitivity"].interval == expected
    (gate,) = found.targets({"apnea.sensitivity.change.low": 0})
    assert (gate.value, gate.met) == (expected.low, True)


def test_minute_labels_are_compared_by_their_figures(tmp_path):
    case = replace(night(), truth=Minutes(np.arange(10), np.arange(10) < 2))
    score({"v1": lambda recording: [(0, 120)]}, case, out=tmp_path)
    result = score({"v2": lambda recording: [(0, 60)]}, case, baseline=tmp_path)
    assert "minutes accuracy of v2 fell from 1.000 to 0.900" in repr(result)
    assert result["v2"].meets({"minutes.accuracy.change": -0.1})
    assert not result["v2"].meets(limits=NO_LOSS)


def test_the_folders_of_both_earlier_releases_serve():
    silent = {"new": lambda recording: []}
    second = score(silent, cohort(2), baseline=STORED / "probabilities-0.2.0::first_pause")
    assert (left_out(second), changes(second)) == ({}, (2, 0, 0, 2))
    ticks = np.arange(6000)  # One pause, which resmed found.
    flow = Signal(30.0 * (abs(ticks % 40 - 20) - 10) / 10 * (ticks // 200 != 15), 10)
    case = Case("night", Recording(flow=flow))
    first = score(silent, case, truth="aasm", baseline=STORED / "references-v1")
    assert (left_out(first), changes(first)) == ({}, (1, 0, 0, 0))


events = st.lists(st.builds(lambda a, b: Event(a, a + b), st.integers(0, 60), st.integers(0, 20)))


@settings(max_examples=60, derandomize=True, deadline=None)
@given(events, events, events, st.sampled_from(["onset", "overlap", "iou"]))
def test_the_changes_account_for_the_difference_of_the_counts(truth, first, second, rule):
    before, after = (score_events(truth, each, Rule(rule, lag=3)) for each in (first, second))
    lost, gained, added, fixed = map(len, changed_events(before, after).values())
    a, b = before.counts["apnea"], after.counts["apnea"]
    assert (gained - lost, added - fixed) == (b.tp - a.tp, b.fp - a.fp)
    assert not any(map(len, changed_events(after, after).values()))
