"""A night's scoring that comes in several files."""

from datetime import datetime

import numpy as np
import pytest

from apneabench.recordings import InputError, InputWarning
from apneabench.recordings.formats.common.unknown_labels import flags_for
from tests.recordings.builders import cases, nsrr, only_case, put, rows_of, write_night


def events(*starts):
    return "start,duration,type\n" + "".join(f"{start},12,OA\n" for start in starts)


def flow(stamp):
    return "time,flow\n" + "".join(f"{stamp(i / 5)},{i % 7 - 3}\n" for i in range(290))


def test_one_event_past_the_end_does_not_settle_that_times_are_elapsed(tmp_path):
    night = write_night(tmp_path / "n.edf", start=datetime(2024, 3, 9, 23, 58))
    put(tmp_path / "n.csv", events("00:01:00", "00:04:00", "00:09:40"))
    with pytest.raises(InputError, match="could be times of day"):
        only_case(night)


def test_a_table_with_only_an_arousal_is_a_night_without_events_unless_others_are_given(tmp_path):
    night = write_night(tmp_path / "n.edf")
    put(tmp_path / "n_events.csv", "start,duration,type\n50,3,Arousal\n")
    assert only_case(night).truth == ()
    put(tmp_path / "n.xml", nsrr((100, 12, "Hypopnea")))
    case = only_case(night)
    assert (len(case.truth), case.recording.arousals.tolist()) == (1, [[50, 53]])


def test_short_notes_in_an_edf_file_are_not_events(tmp_path):
    marks = [(60 * i, 12, note) for i, note in enumerate(["OA", "A", "Obs", "MA"])]
    with pytest.warns(InputWarning, match="--label A=apnea --label Obs=obstructive"):
        case = only_case(write_night(tmp_path / "n.edf", marks=marks))
    assert rows_of(case.truth) == [(0, 12, "obstructive")]


def test_events_before_a_table_s_first_sample_are_refused_or_pointed_out(tmp_path):
    night = put(tmp_path / "n.csv", flow(lambda t: f"{1.7e9 + t:.1f}"))
    put(tmp_path / "n_events.csv", events(20))
    with pytest.raises(InputError, match="1 of its 1 events before the first sample"):
        only_case(night)
    put(night, flow(lambda t: f"{1000 + t:.1f}"))
    put(tmp_path / "n_events.csv", events(20, 1020))
    with pytest.warns(InputWarning, match="1 of its 2 events before the first sample"):
        only_case(night)


def test_a_signal_in_hours_that_starts_far_from_zero_could_be_in_times_of_day(tmp_path):
    night = put(tmp_path / "n.csv", flow(lambda t: f"01:30:{t:04.1f}"))
    with pytest.warns(InputWarning, match="could be a time of day. Pass --unit time=clock"):
        assert only_case(night).recording.flow.start == 5400
    assert only_case(night, units={"time": "elapsed"}).recording.flow.start == 5400
    assert only_case(night, units={"time": "clock"}).recording.flow.start == 0


@pytest.mark.parametrize(
    ("times", "spans"),
    [
        ([*range(2, 100), *range(105, 200)], [[0, 199]]),
        ([*range(2, 100), *range(301, 400)], [[0, 99], [300, 399]]),
        (range(7201, 7300), [[7200, 7299]]),
        (range(1_700_000_001, 1_700_000_100), [[1_700_000_000, 1_700_000_099]]),
    ],
)
def test_a_table_of_intervals_is_valid_where_it_has_beats(tmp_path, times, spans):
    night = put(tmp_path / "n.csv", "time,rr\n" + "".join(f"{time},1.0\n" for time in times))
    np.testing.assert_allclose(only_case(night).recording.spans, spans, rtol=0, atol=1e-5)


@pytest.mark.parametrize("text", ["", "Some words, and no numbers.\n", "x,y,z\n1,2,3\n"])
def test_a_text_that_is_no_recording_is_told_of_intervals_too(tmp_path, text):
    with pytest.raises(InputError, match="RR intervals"):
        only_case(put(tmp_path / "rr.txt", text))


APNEA = "start,duration,type\n100,20,Apnea\n"
STAGES = ["W", "W", *["N2"] * 17, "W"]


def read(folder, files):
    write_night(folder / "n.edf")
    for name, text in files.items():
        put(folder / name, text)
    return only_case(folder)


@pytest.mark.parametrize(
    "text", ["start,duration\n200,15\n", "start,duration,type\n200,15,Hypopnea\n"]
)
def test_apneas_and_hypopneas_in_two_files_are_one_truth(tmp_path, text):
    case = read(tmp_path, {"n_apneas.csv": APNEA, "n_hypopneas.csv": text})
    assert rows_of(case.truth) == [(100, 120, "apnea"), (200, 215, "hypopnea")]
    assert "hypopnea" in case.classes
    assert sum(case.label_counts.values()) == 2


def test_a_table_named_for_arousals_holds_no_apneas(tmp_path):
    case = read(tmp_path, {"n_arousals.csv": "start,duration\n120,5\n"})
    assert (case.truth, case.recording.arousals.tolist()) == (None, [[120, 125]])


@pytest.mark.parametrize(
    "text",
    [
        "\n".join(STAGES) + "\n",
        "Stage\r\n" + "\r\n".join(STAGES),
        "Epoch,Stage\n" + "".join(f"{n},{x}\n" for n, x in enumerate(STAGES, 1)),
        "Title\nStage,Epoch,Note\n" + "".join(f"{x},{n}.0,-\n" for n, x in enumerate(STAGES)),
        "Époque;Stade\n" + "".join(f"{n};{2 * (x != 'W')}\n" for n, x in enumerate(STAGES)),
        '"Epoch"\t"Sleep stage"\n' + "".join(f'{n}\t"{x}"\n' for n, x in enumerate(STAGES, 1)),
    ],
)
def test_a_list_of_stages_without_times_is_by_epochs(tmp_path, text):
    case = read(tmp_path, {"n_événements.csv": APNEA, "n_hypnogramme.txt": text})
    assert (len(case.truth), case.sleep.tolist()) == (1, [[60, 570]])


def test_an_epoch_that_comes_twice_is_refused(tmp_path):
    with pytest.raises(InputError, match="line 3 is not a further epoch"):
        read(tmp_path, {"n_stages.csv": "Epoch,Stage\n1,W\n1,N2\n"})


def test_an_export_that_is_given_its_recordings_name_may_keep_its_date(tmp_path):
    top = "Signal ID: FlowD\\flow\nStart Time: 3/9/2024 11:00:00 PM\nSignal Type: Impuls\n\n"
    for k, name in enumerate(("p1", "p2")):
        write_night(tmp_path / f"{name}.edf")
        row = f"09.03.2024 23:0{k}:10,000-23:0{k}:30,000; 20;Hypopnea; N2\n"
        put(tmp_path / f"{name} Flow Events - 09.03.2024.txt", top + row)
    assert [case.truth[0].start for case in cases(tmp_path).values()] == [10, 70]


def test_a_duration_in_the_label_serves_where_there_is_no_other(tmp_path):
    label = "Hypopnea - Dur: 12.5 sec."
    edf = write_night(tmp_path / "e" / "n.edf", marks=[(100, None, label), (200, 20, label)])
    assert [event.end for event in only_case(edf).truth] == [112.5, 220]
    assert read(tmp_path / "t", {"n.csv": f"start,type\n100,{label}\n"}).truth[0].end == 112.5


def test_the_advice_does_not_make_an_event_of_each_end():
    flags = flags_for(["Apnea start", "Apnea end"])
    assert "start=apnea" in flags
    assert "end=ignore" in flags
