import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import apneabench as ab
from apneabench import Case, Event, InputError, Probabilities, Recording, Signal
from apneabench.recordings import Beats, Minutes
from apneabench.report import write_report
from apneabench.results.details import details
from tests.nights import notes

RATE = 10
TRUTH = (Event(65, 85), Event(200, 220), Event(400, 415, "hypopnea"), Event(490, 505))
#: Of the twenty epochs of 30 s, these hold an apnea.
POSITIVE = [2, 6, 7, 16]
PERFECT = np.where(np.isin(np.arange(20), POSITIVE), 0.9, 0.1)


def night(name="a", gap=None, **more):
    times = np.arange(0, 600, 1 / RATE)
    flow = 30 * np.cos(np.pi * times / 2 + ord(name) / 100)
    for event in TRUTH:
        if event.type == "apnea":
            flow[(times >= event.start) & (times < event.end)] = 0
    if gap:
        flow[(times >= gap[0]) & (times < gap[1])] = np.nan
    return Case(name, Recording(flow=Signal(flow, RATE, "L/min")), TRUTH, **more)


def classifier(recording, step=30):
    view = np.lib.stride_tricks.sliding_window_view(recording.flow.samples, 30 * RATE)
    return Probabilities(0.1 + 0.8 * (view[:: step * RATE] == 0).any(axis=1), step, 30)


def frame(values=PERFECT, column="probability", record="a"):
    start = 30 * np.arange(len(values))
    return pd.DataFrame({"record": record, "start": start, "end": start + 30, column: values})


def by_minute(recording):
    """Call the three minutes that an apnea overlaps. No apnea is in progress as one starts."""
    return Probabilities(PERFECT.reshape(10, 2).max(axis=1), 60)


def with_beats():
    case = night()
    return replace(case, recording=replace(case.recording, beats=Beats(np.arange(0.5, 600))))


def labelled_minutes():
    return replace(with_beats(), truth=Minutes(np.arange(10), np.isin(np.arange(10), [1, 3, 8])))


def one(detector, data=None, **options):
    return ab.score({"d": detector}, data or night(), **options)["d"]


def table(counts):
    return counts.tp, counts.fp, counts.fn, counts.tn


def test_a_perfect_classifier_gets_perfect_epochs_joined_events_and_no_ahi():
    result = ab.score({"d": classifier}, night(), rule="overlap")
    entry = result.to_dict()["detectors"]["d"]
    assert table(result["d"].epochs) == (4, 0, 0, 16)
    assert [entry["epochs"][k] for k in ("seconds", "kappa", "auroc", "auprc")] == [30, 1, 1, 1]
    assert entry["events"]["apnea"]["f1"] == 1
    assert entry["records"]["a"]["detected_ahi"] is None
    assert "positive when a true apnea overlaps it" in repr(result)


def test_pooling_counts_hypopneas_and_the_threshold_and_rule_are_settings():
    assert table(one(classifier, pool=True).epochs) == (4, 0, 1, 15)
    assert table(one(classifier, threshold=0.95).epochs) == (0, 0, 4, 16)
    assert table(one(classifier, epoch_rule="half").epochs) == (2, 2, 0, 16)
    assert table(one(classifier, epoch=60).epochs) == (3, 0, 0, 7)


def test_overlapping_windows_are_an_epoch_each():
    epochs = one(lambda recording: classifier(recording, 10)).epochs
    assert (epochs.total, epochs.accuracy, epochs.seconds) == (58, 1, 30)


def test_gaps_and_wake_are_in_no_epoch():
    # 100 s hold 3 windows. From 145 s there are 15, of which 10 end before waking at 450 s.
    case = night(gap=(100, 145), sleep=np.array([[0.0, 450.0]]))
    epochs = one(classifier, case).epochs
    assert (epochs.total, epochs.accuracy, epochs.left_out) == (13, 1, 0)


@pytest.mark.parametrize("dropped", [[0, 1], [6, 10], [18, 19]])
def test_windows_that_are_left_out_are_wrong(dropped):
    result = ab.score({"d": frame().drop(dropped)}, night())
    epochs = result["d"].epochs
    assert (epochs.total, epochs.right, epochs.left_out) == (20, 18, 2)
    assert epochs.auroc < 0.9
    assert "no probability for 2 of 20 epochs" in repr(result)


@pytest.mark.parametrize("fails", [True, False])
def test_a_failed_or_silent_record_is_all_wrong(fails):
    def detector(recording):
        if recording.flow.samples[0] == night("b").recording.flow.samples[0]:
            return 1 / 0 if fails else []
        return classifier(recording)

    score = one(detector, [night("b"), night("a")])
    assert table(score.epochs) == (4, 16, 4, 16)
    assert (score.epochs.auroc, score.epoch_subjects.bias) == (0.25, None)


@pytest.mark.parametrize(
    "given",
    [
        frame(),
        frame((PERFECT > 0.5) * 1, "label"),
        frame(PERFECT > 0.5, "label"),
        frame(column="y_prob"),
    ],
)
def test_windows_come_as_a_frame_a_file_a_folder_or_a_return_value(given, tmp_path):
    given.to_csv(tmp_path / "a.csv", index=False)
    for form in (given, tmp_path / "a.csv", tmp_path, lambda recording: given):
        assert table(one(form).epochs) == (4, 0, 0, 16)


def test_a_program_may_print_windows(tmp_path):
    script = tmp_path / "windows.py"
    script.write_text(f"print({frame().drop(columns='record').to_csv(index=False)!r})")
    assert one(f"cmd:{sys.executable} {script} {{input}}").epochs.accuracy == 1


def test_a_frame_of_events_is_scored_as_events_whatever_its_confidence_is_called():
    events = pd.DataFrame({"start": [65, 200, 490], "end": [85, 221, 505], "probability": 0.2})
    for form in (events, lambda recording: events):
        score = one(form)
        assert (score.events["apnea"].f1, score.epochs) == (1, None)


def test_events_are_scored_against_epoch_labels_or_by_epochs_on_request():
    labelled = replace(night(), truth=Minutes(np.arange(20), PERFECT > 0.5, 30))
    score = one(lambda recording: [(70, 100)], labelled)
    assert (table(score.epochs), score.epochs.auroc, score.minutes) == ((1, 1, 3, 15), None, None)
    assert table(one(lambda recording: [(70, 100)], epoch=30).epochs) == (1, 1, 4, 14)
    assert table(one(classifier, truth=frame((PERFECT > 0.5) * 1, "label")).epochs) == (4, 0, 0, 16)


def test_minutes_gain_the_areas():
    labelled = replace(night(), truth=Minutes(np.arange(10), np.arange(10) < 2))
    minutes = one(lambda r: Probabilities([0.9, 0.3, 0.4, *[0.1] * 7], 60), labelled).minutes
    assert (table(minutes), minutes.auroc) == ((1, 0, 1, 8), 15 / 16)
    assert minutes.auprc == pytest.approx((1 + 2 / 3) / 2)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ([0.1, 1.5], "outside 0 to 1 in 1 of 2 windows, first at 30 s"),
        ([np.nan, 0.1], "missing (NaN) in 1 of 2 windows"),
        ([0.1] * 21, "(600, 630) runs past the end"),
    ],
)
def test_bad_probabilities_get_one_plain_message(values, message):
    for detector in (lambda r: Probabilities(values, 30), lambda r: frame(values)):
        (failure,) = one(detector).failures
        assert message in failure.message
        assert "\n" not in failure.message


@pytest.mark.parametrize(("value", "message"), [(7, "outside 0 to 1"), (np.nan, "needs a number")])
def test_a_bad_cell_is_named(value, message, tmp_path):
    frame([0.1, value, 0.1]).to_csv(tmp_path / "p.csv", index=False)
    with pytest.raises(InputError, match=f"row 3.*{message}"):
        one(tmp_path / "p.csv")


def test_back_to_back_events_get_a_caution():
    tiles = [(start, start + 30) for start in range(0, 600, 30)]
    assert "back to back" in repr(ab.score({"d": lambda recording: tiles}, night()))
    assert "back to back" not in repr(ab.score({"d": lambda recording: tiles[:5]}, night()))


def test_workers_and_a_run_folder_keep_the_probabilities(tmp_path):
    options = {"out": tmp_path / "run", "epoch_rule": 10, "threshold": 0.6}
    result = ab.score({"d": frame()}, night(), jobs=1, **options)
    assert ab.load_result(tmp_path / "run").to_dict() == result.to_dict()
    with pytest.raises(InputError, match="threshold"):
        ab.score({"d": frame()}, night(), resume=True, **options | {"threshold": 0.7})


def test_detect_joins_windows_and_gives_no_ahi():
    found = ab.detect(classifier, night())
    assert [(e.start, e.end) for e in found.events["a"]] == [(60, 90), (180, 240), (480, 510)]
    assert found.indices["a"]["ahi"] is None
    assert found.to_dict()["records"]["a"]["windows"]["probability"] == pytest.approx(PERFECT)
    assert not ab.detect(classifier, night(), threshold=0.95).events["a"]


def test_match_takes_frames_of_several_records_on_both_sides():
    truth = pd.DataFrame({"record": ["a", "b"], "start": [10, 100], "end": [30, 125], "type": "OA"})
    swapped = truth.assign(record=["b", "a"], type="apnea")
    assert ab.match(truth, truth)["detected"].events["apnea"].tp == 2
    assert ab.match(truth, swapped)["detected"].events["apnea"].tp == 0


def test_match_takes_windows_on_either_side(tmp_path):
    labels = frame((PERFECT > 0.5) * 1, "label")
    frame().to_csv(tmp_path / "a.csv", index=False)
    for truth, detected in (
        (TRUTH, Probabilities(PERFECT, 30)),
        (TRUTH, tmp_path / "a.csv"),
        (labels, tmp_path),
        (labels, frame()),
        (labels, [e for e in TRUTH if e.type == "apnea"]),
    ):
        result = ab.match(truth, detected)
        assert table(result["detected"].epochs) == (4, 0, 0, 16)
        assert "20 of 20" in repr(result)
        assert result.to_dict()["detectors"]["detected"]["epochs"]["kappa"] == 1
    assert "--duration" in ab.match(TRUTH, TRUTH, epoch=30)["detected"].epochs_reason
    assert ab.match(TRUTH, TRUTH, epoch=30, duration=600)["detected"].epochs.right == 20


def test_the_report_has_the_epochs_and_their_curves(tmp_path):
    labelled = [replace(night(n), truth=Minutes(np.arange(20), PERFECT > 0.5, 30)) for n in "ab"]
    result = ab.score({"<d>": classifier}, labelled)
    roc, precision_recall = ab.plots.plot_roc(result).axes
    assert roc.lines[0].get_xydata().tolist() == [[0, 0], [0, 1], [1, 1]]
    assert precision_recall.lines[0].get_xydata().tolist() == [[0, 1], [1, 1], [1, 0.2]]
    write_report(result, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "40 of 40" in page
    assert "<d>" not in page


def test_epochs_that_repeat_the_labelled_minutes_are_left_to_the_details():
    result = ab.score({"d": by_minute}, labelled_minutes(), kind="ecg")
    assert str(result).count("10 of 10") == 1
    assert "AUROC" in str(result)
    assert "epoch accuracy" not in str(result)
    assert "epochs right" in details(result)
    assert "epochs right" in str(ab.score({"d": by_minute}, labelled_minutes(), epoch=60))


def test_epochs_and_minutes_that_events_label_differently_get_a_caution_whose_advice_works():
    result = ab.score({"d": by_minute}, with_beats(), kind="ecg")
    assert (table(result["d"].epochs), table(result["d"].minutes)) == ((3, 0, 0, 7), (0, 3, 0, 7))
    assert "To label both alike, use --pool --epoch-rule start" in str(result)
    assert "give no AHI" not in str(result)  # It is shown no events.
    alike = ab.score({"d": by_minute}, with_beats(), kind="ecg", pool=True, epoch_rule="start")
    assert table(alike["d"].epochs) == table(alike["d"].minutes)
    assert "labelled by different rules" not in str(alike)


def test_the_verdict_sets_a_classifier_beside_other_detectors_by_the_same_minutes(tmp_path):
    detectors = {"windows": by_minute, "events": lambda recording: [(60, 120)]}
    write_report(ab.score(detectors, labelled_minutes(), kind="ecg"), tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert page.count("<dt>Minutes: accuracy") == 2
    assert "AUROC<dd>1.000" in page


def test_match_counts_the_windows_that_stop_short_of_a_true_event():
    epochs = ab.match(TRUTH, Probabilities(PERFECT[:15], 30))["detected"].epochs
    assert (table(epochs), epochs.left_out) == ((3, 1, 1, 12), 2)


def test_a_row_of_totals_is_no_window(tmp_path):
    (tmp_path / "p.csv").write_text(frame().to_csv(index=False) + "Total,5700,6300,5.2\n")
    assert table(one(tmp_path / "p.csv").epochs) == (4, 0, 0, 16)


@pytest.mark.parametrize("column", ["probability", "y_proba", "y_pred", "prediction"])
def test_the_true_labels_beside_the_output_are_not_scored(column):
    wrong = ab.windows(night()).table.assign(**{column: 1 - PERFECT.round()})
    for form in (wrong, lambda recording: wrong):
        assert table(one(form).epochs) == (0, 16, 4, 0)


@pytest.mark.parametrize("column", ["score", "confidence", "my_net"])
@pytest.mark.parametrize("values", [1 - PERFECT, PERFECT < 0.5])
def test_labels_beside_what_may_be_the_output_are_refused(column, values):
    wrong = ab.windows(night()).table.assign(**{column: values})
    with pytest.raises(InputError, match=f"either label or {column}.*--column probability="):
        one(wrong)
    assert f"either label or {column}" in one(lambda recording: wrong).failures[0].message
    assert one(wrong, columns={"probability": column}).epochs.accuracy == 0
    assert one(wrong, columns={"probability": "label"}).epochs.accuracy == 1


def test_labels_may_stand_beside_columns_that_are_no_output():
    given = frame((PERFECT > 0.5) * 1, "label").assign(fold=0, y_true=1, mean_flow=2.5, site="x")
    for form in (given, lambda recording: given):
        assert one(form).epochs.accuracy == 1


def with_spo2(off):
    spo2 = np.full(600, 95.0)
    spo2[off] = 0
    return replace(night(), recording=replace(night().recording, spo2=Signal(spo2, 1)))


@pytest.mark.parametrize(("length", "step"), [(30, 30), (60, 20)])
def test_the_labels_of_windows_score_1_though_the_probe_slips(length, step, tmp_path):
    case = with_spo2(np.r_[70:72, 300:390])
    w = ab.windows(case, length, step, "spo2")
    result = ab.score({"d": w.table}, case, out=tmp_path)
    assert table(result["d"].epochs) == (w.y.sum(), 0, 0, len(w) - w.y.sum())
    skipped = (600 - length) // step + 1 - len(w)
    assert f"Left out: {skipped} epochs in which a channel drops out" in notes(result)
    assert table(ab.load_result(tmp_path)["d"].epochs) == table(result["d"].epochs)


def test_a_dropout_excuses_only_its_own_windows_and_a_dead_channel_none():
    epochs = one(frame().drop([2, 6]), with_spo2(np.r_[70:72])).epochs
    assert (epochs.total, epochs.left_out) == (19, 1)
    assert one(frame().drop([2, 6]), with_spo2(np.r_[0:590])).epochs.left_out == 2
    assert one(frame(), with_spo2(np.r_[70:72])).epochs.total == 20


def test_an_epoch_rule_longer_than_the_epoch_is_refused_wherever_the_epochs_come_from():
    with pytest.raises(ab.InputError, match="45 s of events, but an epoch lasts only 30 s"):
        ab.score("envelope", night(), epoch=30, epoch_rule=45)
    with pytest.raises(ab.InputError, match="lasts only 30 s"):
        ab.windows([night()], 30, epoch_rule=45)
    own = ab.score({"d": lambda _: ab.Probabilities([0.1] * 20, 30)}, night(), epoch_rule=45)
    assert own["d"].epochs is None
    assert "Give --epoch-rule 30 or less" in repr(own)
