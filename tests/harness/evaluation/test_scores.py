import json
from dataclasses import replace

import numpy as np
import pytest

from apneabench import Case, Event, InputError, Recording, Rule, detect, detector, score
from apneabench.recordings import Beats, Minutes
from apneabench.results.details import details
from tests.nights import breathing, cohort, counts, first_pause, night, notes


def silent(recording):
    return []


def test_counts_are_pooled_over_records_and_listed_for_each():
    result = score(first_pause, cohort(2))["first_pause"]
    assert counts(result) == (2, 2, 1)
    assert result.events["apnea"].f1 == pytest.approx(4 / 7)
    rows = result.per_record.query("`class` == 'apnea'")
    assert rows[["record", "tp", "fp", "fn"]].to_numpy().tolist() == [
        ["n0", 1, 1, 0],
        ["n1", 1, 1, 1],
    ]


def test_pairs_misses_and_false_alarms_are_frames_that_name_the_record():
    result = score(first_pause, cohort(2))["first_pause"]
    assert result.pairs[["record", "onset_error"]].to_numpy().tolist() == [["n0", 2], ["n1", 2]]
    assert result.misses[["record", "start"]].to_numpy().tolist() == [["n1", 400]]
    assert result.false_alarms["start"].tolist() == [300, 300]


def test_the_rule_decides_what_matches_and_is_named():
    result = score(first_pause, night(), rule=Rule(tolerance=1))
    assert counts(result["first_pause"]) == (0, 2, 2)
    assert "onsets are at most 1 s apart" in repr(result)
    assert result.to_dict()["rule"]["tolerance"] == 1


def test_the_truth_of_a_failed_record_counts_as_missed():
    def fails_on_the_second(recording):
        assert recording.duration == 600, "too long"
        return first_pause(recording)

    result = score({"mine": fails_on_the_second}, cohort(2))
    assert counts(result["mine"]) == (1, 1, 2)
    (failure,) = result["mine"].failures
    assert failure.record == "n1"
    assert "too long" in failure.message
    assert not result.complete
    assert "mine FAILED on n1" in repr(result)


def test_a_failed_record_earns_no_minutes():
    beats = Recording(beats=Beats(np.arange(240.0)))
    case = Case("a", beats, Minutes(np.arange(4), np.array([0, 1, 0, 0], bool)))
    result = score({"broken": lambda _: 1 / 0, "right": lambda _: [(60, 61)]}, case)
    assert (result["broken"].minutes.right, result["right"].minutes.right) == (0, 4)
    assert "events" not in result.to_dict()["detectors"]["right"]


def test_truth_without_flow_under_it_is_counted_and_not_scored():
    result = score(silent, night(gaps=[(390, 430)]))
    assert counts(result["silent"]) == (0, 0, 1)
    assert result.to_dict()["detectors"]["silent"]["truth_left_out"] == 1
    assert "Left out: 1 true event" in repr(result)


def test_sleep_stages_restrict_scoring_to_sleep():
    result = score(first_pause, night(sleep=np.array([[0.0, 270.0]])))
    assert counts(result["first_pause"]) == (1, 0, 0)
    assert result.records[0].hours == pytest.approx(270 / 3600)


def test_a_class_that_the_truth_cannot_express_is_not_scored():
    case = night(classes=("apnea", "hypopnea"), unrecognised={"Wheeze": 3})
    result = score({"mine": lambda _: [(10, 30, "rera")]}, case)
    figures = result.to_dict()["detectors"]["mine"]
    assert (list(figures["events"]), figures["not_scored"]) == (["apnea", "hypopnea"], {"rera": 1})
    assert "Not scored: rera" in notes(result)
    assert "'Wheeze' (3)" in repr(result)


def test_an_undefined_ratio_is_null():
    document = json.loads(json.dumps(score(silent, night()).to_dict(), allow_nan=False))
    events = document["detectors"]["silent"]["events"]
    nothing = {"tp": 0, "fp": 0, "sensitivity": None, "precision": None, "f1": None}
    assert events["hypopnea"] == nothing | {"fn": 0}
    assert events["apnea"] == nothing | {"fn": 2, "sensitivity": 0, "f1": 0}


def test_another_detector_can_be_the_truth():
    unannotated = Case("a", breathing())
    assert counts(score(first_pause, unannotated, truth="aasm")["first_pause"]) == (1, 1, 1)
    with pytest.raises(InputError, match=r"no annotations.*--truth"):
        score(first_pause, unannotated)


def test_a_record_without_truth_is_listed_and_in_no_figure():
    result = score(first_pause, [night("a"), Case("b", breathing())])
    assert counts(result["first_pause"]) == (1, 1, 1)
    assert [failure.record for failure in result.unscored] == ["b"]
    assert not result.complete


def test_a_record_whose_annotations_cover_none_of_it_is_not_scored():
    with pytest.raises(InputError, match="no usable annotations"):
        score(first_pause, night(annotated=np.empty((0, 2))))


def test_the_reference_suits_the_data_and_stays_out_of_json():
    result = score(first_pause, night(), reference=True)
    assert (result.reference.name, counts(result.reference)) == ("aasm (reference)", (2, 0, 0))
    assert list(result.to_dict()["detectors"]) == ["first_pause"]
    on_a_card = score(first_pause, night(origin="resmed"), reference=True)
    assert on_a_card.reference.name == "resmed (reference)"
    assert score("aasm", night(), reference=True).reference is None


def test_a_result_says_how_to_repeat_it():
    def document(case, **arguments):
        return score("aasm", case, seed=7, **arguments).to_dict()

    plain, changed = document(night()), document(night(seconds=601), settings={"merge_gap": "2"})
    assert plain == document(night())
    assert plain["settings"]["seed"] == 7
    assert changed["detectors"]["aasm"]["detector"]["settings"]["merge_gap"] == 2
    assert plain["records"]["night"]["sha256"] != changed["records"]["night"]["sha256"]


def test_intervals_count_people_and_not_their_nights():
    def interval(cases):
        return score(first_pause, cases)["first_pause"].statistics.intervals["apnea"]["f1"]

    of_eight = interval(cohort(8))
    assert of_eight.low < 4 / 7 < of_eight.high
    of_two = interval([replace(c, person=f"p{k % 2}") for k, c in enumerate(cohort(8))])
    assert (of_two.low, of_two.people) == (None, 2)
    assert "No interval for any figure: it needs 6 people" in notes(score(first_pause, cohort(2)))


def test_two_detectors_get_their_paired_difference():
    result = score([first_pause, "aasm"], cohort(8))
    difference = result.compare("first_pause", "aasm").intervals["apnea"]["f1"]
    assert difference.estimate == pytest.approx(4 / 7 - 1)
    assert difference.low < difference.estimate < difference.high < 0
    assert result.to_dict()["differences"][0]["intervals"]["apnea"]["f1"] == difference.to_dict()
    assert "first_pause minus aasm" in details(result)


def test_a_named_target_that_cannot_be_judged_is_missed():
    found = score("aasm", night())["aasm"]
    assert found.meets()
    assert not found.meets({"hypopnea.f1": 0.5})
    half = score(first_pause, night())["first_pause"]
    assert [half.meets({"apnea.f1": limit}) for limit in (0.49, 0.5)] == [True, False]


def test_declaring_only_apneas_leaves_the_hypopnea_targets_open():
    case = replace(night(), truth=(Event(200, 220), Event(500, 520, "hypopnea")))
    declared = detector(types=["apnea"])(lambda _: [(200, 220)])
    result = score({"declared": declared, "undeclared": lambda _: [(200, 220)]}, case)
    assert (result["declared"].meets(), result["undeclared"].meets()) == (True, False)
    assert counts(result["declared"], "hypopnea") == (0, 0, 1)


def test_a_detector_cannot_spoil_the_recording_for_the_next():
    def vandal(recording):
        recording.flow.samples[:] = 0

    result = score([vandal, "aasm"], night())
    assert "read-only" in result["vandal"].failures[0].message
    assert counts(result["aasm"]) == (2, 0, 0)


def test_data_that_a_detector_cannot_read_at_all_is_refused():
    with pytest.raises(InputError, match="ECG"):
        score("apdet", night())


def test_a_detector_of_flow_and_rate_is_told_the_right_signature():
    with pytest.raises(InputError, match=r"takes one argument, not \(flow, fs\)"):
        score(lambda flow, fs: [], night())


@pytest.mark.parametrize(
    ("given", "arguments", "caution"),
    [
        (lambda _: [(200 / 60, 220 / 60)], {}, "in seconds?"),
        (lambda _: [(180, 300)], {}, "--kind ecg"),
        ("aasm", {"settings": {"merge_gap": 20}}, "aasm ran with merge_gap=20"),
    ],
)
def test_a_score_that_is_probably_not_what_was_meant_says_so(given, arguments, caution):
    assert caution in repr(score(given, night(), **arguments))
    assert caution not in repr(score([first_pause, "aasm"], night()))


def test_truth_that_looks_like_detections_is_pointed_out():
    case = replace(night(), truth=(Event(200, 220, "apnea", 0.8),))
    assert "has confidences" in score(silent, case).records[0].notes[0]


def test_scoring_rr_model_on_its_training_records_is_pointed_out(data):
    result = score("rr-model", data / "apnea-ecg", records=["a01", "x01", "x02"])
    assert "2 of 3 records are of people it was trained on (a01, x01)" in repr(result)


def test_a_bare_recording_and_a_rules_name_will_do():
    result = score(first_pause, breathing(), truth="aasm", rule="overlap")
    assert (counts(result["first_pause"]), result.rule) == ((1, 1, 1), Rule("overlap"))


def test_detections_need_no_truth_and_come_as_a_frame():
    frame = detect(first_pause, breathing()).to_frame()
    rows = frame[["record", "start", "type", "confidence"]].to_numpy().tolist()
    assert rows == [["recording", 202, "central", 0.9], ["recording", 300, "apnea", 0.2]]
