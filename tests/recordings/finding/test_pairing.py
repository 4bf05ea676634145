import pytest

from apneabench.recordings import InputWarning
from tests.recordings.builders import cases, nsrr, only_case, put, rows_of, write_night

TABLE = "start,end,type\n100,112,hypopnea\n"
TRUTH = [(100, 112, "hypopnea")]


def lay_out(folder, recording, annotations):
    write_night(folder / recording)
    put(folder / annotations, nsrr((100, 12, "Hypopnea")) if ".xml" in annotations else TABLE)
    return folder


@pytest.mark.parametrize(
    ("recording", "annotations"),
    [
        ("n.edf", "n_reference.csv"),
        ("n.edf", "n_apneas.csv"),
        ("n.edf", "n_respiratory_events.csv"),
        ("n.edf", "events_n.csv"),
        ("n_data.edf", "n_events.csv"),
        ("sub-1_task-sleep_eeg.edf", "sub-1_task-sleep_events.tsv"),
        ("ann.edf", "ann_events.csv"),
        ("apnea_1.edf", "apnea_1_events.csv"),
    ],
)
def test_words_for_truth_and_signal_around_a_name_are_passed_over(tmp_path, recording, annotations):
    write_night(lay_out(tmp_path, recording, annotations) / "other.edf")
    assert rows_of(only_case(tmp_path / recording).truth) == TRUTH
    assert cases(tmp_path)["other"].truth is None


@pytest.mark.parametrize(
    ("recording", "annotations"),
    [
        ("psg/edfs/shhs1/x.edf", "psg/annotations-events-nsrr/shhs1/x-nsrr.xml"),
        ("v1_edf/x.edf", "v1_xml/x.xml"),
        ("signals/x.edf", "labels/x.csv"),
    ],
)
def test_folders_that_differ_only_in_their_content_are_paired(tmp_path, recording, annotations):
    assert rows_of(only_case(lay_out(tmp_path, recording, annotations)).truth) == TRUTH


@pytest.mark.parametrize(
    ("recording", "annotations"),
    [
        ("p1/night.edf", "p2/night-nsrr.xml"),
        ("edf/v1/n.edf", "xml/v2/n-nsrr.xml"),
        ("n.edf", "csv/n.csv"),
    ],
)
def test_a_namesake_that_may_be_another_s_is_named_and_not_used(tmp_path, recording, annotations):
    with pytest.warns(InputWarning, match="belong to no recording by its name and folder"):
        assert only_case(lay_out(tmp_path, recording, annotations)).truth is None


@pytest.mark.parametrize(
    "name",
    ["detected.csv", "n_pred.csv", "output.csv", "n_detected_events.csv", "detected_events/n.csv"],
)
def test_detections_never_become_the_truth(tmp_path, name):
    assert only_case(lay_out(tmp_path, "n.edf", name)).truth is None


@pytest.mark.parametrize("column", ["file", "patient", "subject", "night"])
def test_a_constant_column_does_not_part_a_table_from_its_namesake(tmp_path, column):
    night = write_night(tmp_path / "n.edf")
    table = put(tmp_path / "n.csv", f"{column},start,end,type\nP7,100,112,hypopnea\n")
    assert rows_of(only_case(night).truth) == TRUTH
    table.rename(tmp_path / "truth.csv")
    with pytest.warns(InputWarning, match="no row for 'n'"):
        assert only_case(night).truth is None


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("n.allscore.txt", "22:01:30.00\tSTAGE - N2\n22:01:40.00\tEVENT - OBSTRUCTIVE APNEA\n"),
        ("n.stg.txt", "Epoch\tUser-Defined Stage\tOther Stage\n1\t0\t0\n2\t2\t0\n"),
        ("n_1.txt", "0\n2\n3\n" * 7),
    ],
)
@pytest.mark.parametrize("named", ["", "n.edf"])
def test_annotations_in_an_unknown_layout_are_named(tmp_path, name, text, named):
    write_night(tmp_path / "n.edf")
    put(tmp_path / name, text)
    put(tmp_path / "n_notes.txt", "Slept well.\n")
    with pytest.warns(InputWarning, match=f"{name} looks like annotations in an unknown") as said:
        assert only_case(tmp_path / named).truth is None
    assert len(said) == 1
