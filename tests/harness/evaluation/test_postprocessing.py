"""Post-processing in each verb, and as a grid."""

import json

import numpy as np
import pandas as pd
import pytest

import apneabench as ab
from apneabench.recordings.formats.writing import write_case
from tests.nights import breathing

TRUTH = (ab.Event(200, 220), ab.Event(400, 416))
BLIPS = range(20, 140, 20)


def flickering(recording):
    """Both apneas, each with a hole of 2 s, and six false blips of 2 s."""
    values = np.full(600, 0.1)
    for start, end in [
        (200, 208),
        (210, 220),
        (400, 407),
        (409, 416),
        *((b, b + 2) for b in BLIPS),
    ]:
        values[start:end] = 0.9
    return ab.Probabilities(values, 1)


def fragments(recording):
    return flickering(recording).windows().events()


def night(k=0, truth=TRUTH):
    return ab.Case(f"n{k}", breathing(600 + k / 5), truth, person=f"p{k}")


def cells(score):
    counts = score.events["apnea"]
    return counts.tp, counts.fp, counts.fn


def test_raw_probabilities_get_advice_that_works():
    raw = ab.score({"d": flickering}, night())
    assert cells(raw["d"]) == (2, 8, 0)
    assert "9 of the 10 detections are shorter than 10 s" in repr(raw)
    assert "Try --smooth 5 --merge-gap 3 --min-duration 10" in repr(raw)
    result = ab.score({"d": flickering}, night(), smooth=5, merge_gap=3, min_duration=10)
    assert cells(result["d"]) == (2, 0, 0)
    assert "shorter than 10 s, and" not in repr(result)
    assert result.to_dict()["settings"].items() >= {"smooth": 5, "min_duration": 10}.items()
    assert "smoothed the probabilities over 5 s, then applied" in result.methods()


def test_epochs_are_counted_by_the_final_events_and_ranked_by_the_probabilities():
    raw = ab.score({"d": flickering}, night())["d"].epochs
    done = ab.score({"d": flickering}, night(), merge_gap=2, min_duration=10)["d"].epochs
    assert [(each.tp, each.fp, each.fn) for each in (raw, done)] == [(32, 12, 4), (36, 0, 0)]
    # Of 36 x 564 pairs, 32 x 552 are in order, and 32 x 12 + 4 x 552 are ties.
    assert done.auroc == raw.auroc == pytest.approx((32 * 552 + (32 * 12 + 4 * 552) / 2) / 36 / 564)


def test_events_are_post_processed_alike_in_every_verb(cli, tmp_path):
    steps = {"merge_gap": 2, "min_duration": 10}
    assert cells(ab.score({"d": fragments}, night(), **steps)["d"]) == (2, 0, 0)
    assert cells(ab.match(TRUTH, fragments(None), **steps)["detected"]) == (2, 0, 0)
    found = ab.detect(fragments, night(), **steps)
    assert [(e.start, e.end) for e in found.events["n0"]] == [(200, 220), (400, 416)]
    assert found.indices["n0"]["ahi"] == pytest.approx(12)
    table, data = tmp_path / "found.csv", write_case(night(), tmp_path / "data")[0]
    ab.detect(fragments, night()).to_frame().to_csv(table, index=False)
    flags = "--merge-gap=2", "--min-duration=10", "--smooth=3"
    ran = cli("score", table, "--data", data, *flags, "--json")
    assert json.loads(ran.out)["detectors"][str(table)]["events"]["apnea"]["f1"] == 1
    assert "--smooth has no effect" in ran.err
    assert len(cli("detect", table, data, *flags).out.splitlines()) == 3


def test_the_truth_and_the_reference_are_left_as_they_are():
    result = ab.score("aasm", night(), min_duration=100, reference=True)
    assert (cells(result["aasm"]), cells(result.reference)) == ((0, 0, 2), (2, 0, 0))
    assert cells(ab.score("aasm", night(), truth="aasm", min_duration=100)["aasm"]) == (0, 0, 2)


def test_a_merged_event_is_measured_like_any_other():
    alarms = ab.score({"d": fragments}, night(truth=()), merge_gap=2)["d"].false_alarms
    assert (len(alarms), alarms["depth"].notna().all()) == (8, True)


def test_a_run_folder_keeps_the_raw_output(tmp_path):
    from apneabench.running.store import Store

    grid = {"merge_gap": [0, 2], "smooth": [3]}
    result = ab.score({"d": flickering}, night(), grid=grid, min_duration=10, out=tmp_path)
    assert ab.load_result(tmp_path).to_dict() == result.to_dict()
    (stored,) = Store(tmp_path).runs()
    assert np.array_equal(stored.tracks["d"].windows.values, flickering(None).values)
    with pytest.raises(ab.InputError, match="min_duration"):
        ab.score({"d": flickering}, night(), grid=grid, out=tmp_path, resume=True)


def test_a_grid_of_100_settings_trains_no_more_models_than_a_grid_of_2(tmp_path):
    def work(grid):
        log = tmp_path / str(len(grid))

        def fit(cases):
            with log.open("a") as file:
                file.write("T")

            def detect(recording):
                with log.open("a") as file:
                    file.write("D")
                return flickering(recording)

            return detect

        result = ab.cross_validate(fit, [night(k) for k in range(4)], 2, grid=grid)
        return len(result.grid), log.read_text().count("T"), log.read_text().count("D")

    # Two outer folds, and two inner ones in each. A night is in one of each kind.
    assert work({"merge_gap": [0, 2]}) == (2, 6, 8)
    assert work({"merge_gap": range(10), "min_duration": range(10)}) == (100, 6, 8)


def test_a_grid_of_steps_calls_a_detector_once_for_each_record():
    calls = []
    grid = {"merge-gap": "0,2", "min_duration": [0, 10]}
    result = ab.score({"d": lambda r: calls.append(1) or fragments(r)}, night(), grid=grid)
    assert (result.grid[0].settings, len(calls)) == ({"merge_gap": 2, "min_duration": 10}, 1)
    assert cells(result["d"]) == (2, 0, 0)


def test_a_step_that_suits_only_one_person_is_not_chosen_for_that_person():
    cases = [night(0), night(1), night(2, (*TRUTH, *(ab.Event(b, b + 2) for b in BLIPS)))]
    grid = {"min_duration": [10, 0]}
    result = ab.cross_validate({"d": flickering}, cases, 3, grid=grid, merge_gap=2)
    # With p2, dropping gives F1 8/14 and keeping 20/26. Without p2, they give 1 and 8/20.
    chosen = {fold.people[0]: fold.chosen["d"]["min_duration"] for fold in result.folds}
    assert (chosen, cells(result["d"])) == ({"p0": 0, "p1": 0, "p2": 10}, (6, 12, 6))


def test_a_detector_with_a_setting_of_the_same_name_gets_the_grid_itself():
    result = ab.score(["aasm", fragments], night(), grid={"min_duration": [10]})
    assert result.selection.steps == {"fragments": ["min_duration"]}
    assert cells(result["fragments"]) == (0, 1, 2)


@pytest.mark.parametrize(
    ("figure", "order"),
    [
        ("apnea.sensitivity", [0, 3, 10, 30]),
        ("apnea.false_alarms_per_hour", [30, 10, 3, 0]),
        ("ahi.bias", [10, 3, 30, 0]),
        ("ahi.mean_absolute_error", [10, 3, 30, 0]),
    ],
)
def test_rank_by_knows_whether_high_low_or_zero_is_best(figure, order):
    # The four rows keep 10, 4, 1 and 0 detections, for 2 true events.
    grid = {"min_duration": [0, 3, 10, 30]}
    result = ab.score(fragments, night(), grid=grid, rank_by=figure)
    assert [row.settings["min_duration"] for row in result.grid] == order
    assert result.grid[0].figure == figure


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rank_by": "apnea.f1"}, "without --grid"),
        ({"rank_by": "apnea.f2", "grid": {"merge_gap": [1]}}, "Did you mean apnea.f"),
        ({"rank_by": "epochs.kappa", "grid": {"merge_gap": [1]}}, "add --epoch"),
        ({"grid": {"smooth": [1, 3]}}, "no probabilities"),
        ({"grid": {"merge_gap": [1, -1]}}, "0 or more"),
    ],
)
def test_a_grid_that_cannot_work_is_refused(options, message):
    with pytest.raises(ab.InputError, match=message):
        ab.score(fragments, night(), **options)


@pytest.mark.parametrize("form", [list, pd.DataFrame])
def test_an_alarm_is_read_from_dicts_and_frames(form):
    rows = [{"start": 10, "end": 30, "alarm": 21}, {"start": 90, "end": 110}]
    events = ab.detect(lambda recording: form(rows), night()).events["n0"]
    assert [event.alarm for event in events] == [21, None]
