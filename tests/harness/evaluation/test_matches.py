import json

import pytest

from apneabench import InputError, match
from tests.nights import counts


@pytest.fixture
def files(tmp_path):
    def write(truth, detected):
        paths = tmp_path / "truth.csv", tmp_path / "detected.csv"
        for path, text in zip(paths, (truth, detected), strict=True):
            path.write_text(text.replace(";", "\n"))
        return paths

    return write


def test_the_matching_is_optimal_and_the_limit_is_included(cli, files):
    paths = files(
        "start,end,type;10,22,OA;20,32,CA;103.8,120,hypopnea",
        "start,duration,type;15,12,apnea;10,12,apnea;108.8,10,hypopnea",
    )

    def hits(*flags):
        events = json.loads(cli("match", *paths, "--json", *flags).out)["detectors"]["detected"]
        return events["events"]["apnea"]["tp"], events["events"]["hypopnea"]["tp"]

    assert hits() == (2, 1)
    assert hits("--tolerance", "4.9") == (1, 0)
    assert hits("--rule", "iou", "--iou", "0.6") == (1, 1)


def test_tables_of_several_records_are_matched_record_by_record(files):
    header = "record,start,end,type;"
    paths = files(header + "a,10,30,OA;b,50,70,OA", header + "a,10,30,OA;a,50,70,OA;c,1,20,OA")
    assert counts(match(*paths)["detected"]) == (1, 2, 1)


def test_a_table_of_one_named_record_fits_a_table_without_names(files):
    paths = files("start,end,type;10,30,OA", "record,start,end,type;a,10,30,OA")
    assert counts(match(*paths)["detected"]) == (1, 0, 0)


@pytest.mark.parametrize("header", ["start,end,type", "record,start,end,type"])
def test_either_side_may_have_no_events(files, header):
    one = "start,end,type;10,30,OA"
    assert counts(match(*files(one, header))["detected"]) == (0, 0, 1)
    assert counts(match(*files(header, one))["detected"]) == (0, 1, 0)


def test_date_times_are_put_on_one_clock(files):
    paths = files(
        "start,duration,type;2025-02-02 23:50:00,20,OA;2025-02-03 00:10:00,20,OA",
        "start,duration,type;2025-02-03 00:10:03,20,OA",
    )
    assert match(*paths)["detected"].pairs["onset_error"].tolist() == [3]


def test_unrecognised_labels_are_listed(files):
    paths = files("start,end,type;10,30,OA;40,60,wheeze", "start,end,type;10,30,OA")
    assert "'wheeze' (1)" in repr(match(*paths))


@pytest.mark.parametrize(
    ("truth", "detected", "cause"),
    [
        ("start,end,type;1,20,OA", "record,start,end,type;a,1,20,OA;b,1,20,OA", "holds 2 records"),
        ("record,start,end,type;a,1,20,OA", "record,start,end,type;b,1,20,OA", "share no record"),
        ("start,duration,type;2025-02-02 23:50:00,20,OA", "start,end,type;0,20,OA", "clock times"),
    ],
)
def test_files_that_cannot_be_lined_up_are_refused(files, truth, detected, cause):
    with pytest.raises(InputError, match=cause):
        match(*files(truth, detected))


def test_events_in_memory_can_be_matched(files):
    truth, _ = files("start,end,type;10,30,OA;50,70,OA", "")
    assert counts(match(truth, [(12, 30, "apnea")])["detected"]) == (1, 0, 1)
    with pytest.raises(InputError, match="truth events are unusable"):
        match([(30, 10)], [])


def test_a_truth_file_takes_the_record_of_its_own_name(files):
    paths = files("start,end,type;1,20,OA", "record,start,end,type;a,50,70,OA;truth,1,20,OA")
    assert counts(match(*paths)["detected"]) == (1, 0, 0)
