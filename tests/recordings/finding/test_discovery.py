import subprocess
import sys
from datetime import datetime

import pytest

from apneabench.recordings import InputError, InputWarning
from apneabench.recordings.finding.discovery import find_sources
from tests.recordings.builders import (
    EVENING,
    cases,
    later,
    nsrr,
    only_case,
    oscar,
    profusion,
    put,
    rows_of,
    ucddb,
    write_brp,
    write_edf,
    write_eve,
    write_night,
)

TABLE = "start,end,type\n100,112,hypopnea\n"
XML = nsrr((100, 12, "Hypopnea"))
OTHER_XML = nsrr((300, 15, "Hypopnea"))
TRUTH = [(100, 112, "hypopnea")]
OTHER_TRUTH = [(300, 315, "hypopnea")]


@pytest.fixture
def night(tmp_path):
    return write_night(tmp_path / "night.edf")


def truths(path):
    return {name: case.truth and rows_of(case.truth) for name, case in cases(path).items()}


def test_a_missing_path_is_refused_with_the_nearest_name(night):
    with pytest.raises(InputError, match=r"nihgt\.edf does not exist\. Did you mean .*night\.edf"):
        find_sources(night.with_name("nihgt.edf"))


@pytest.mark.parametrize(
    ("name", "advice"), [("notes.txt", "Name a"), ("a.xml", "annotations only")]
)
def test_a_folder_without_recordings_is_refused(tmp_path, name, advice):
    put(tmp_path / name, XML if name == "a.xml" else "Some words.")
    with pytest.raises(InputError, match=f"holds no recordings.*{advice}"):
        find_sources(tmp_path)


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.xml", XML, "annotations and no signal"),
        ("STR.edf", "", "daily summary"),
        ("a.bin", b"%PDF\0\0\1", "is not an EDF file"),
        ("a.csv", "x,y,z\n1,2,3\n4,5,6\n", "no header with time"),
    ],
)
def test_a_file_that_is_no_recording_is_refused(tmp_path, name, content, cause):
    with pytest.raises(InputError, match=cause):
        find_sources(put(tmp_path / name, content))


def test_a_folder_may_mix_formats_and_names_are_unique(tmp_path):
    flow = "time,flow\n" + "".join(f"{i / 10},{i % 7}\n" for i in range(200))
    for name in ("a/night.edf", "b/night.edf", "one.edf", "._one.edf", ".trash/old.edf"):
        write_night(tmp_path / name)
    put(tmp_path / "one.csv", flow)
    put(tmp_path / "rr.txt", "0.8\n0.9\n0.85\n" * 20)
    put(tmp_path / "ramp.csv", "time,VE\n" + "".join(f"{3 * i},20\n" for i in range(20)))
    (tmp_path / "a" / "loop").symlink_to(tmp_path)
    found = cases(tmp_path)
    assert list(found) == ["a/night", "b/night", "one.csv", "one.edf", "ramp", "rr"]
    assert found["one.csv"].recording.flow.rate == 10
    assert found["ramp"].recording.breaths is not None
    assert found["rr"].recording.beats is not None


@pytest.mark.parametrize("whole_folder", [False, True])
@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("night.csv", TABLE),
        ("Night_events.tsv", TABLE.replace(",", "\t")),
        ("events.csv", TABLE),
        ("night-nsrr.xml", XML),
        ("night.edf.XML", profusion((100, 12, "Hypopnea"))),
        ("night_respevt.txt", ucddb(("23:01:40", "HYP-O", "", 12))),
        ("night-oscar.csv", oscar(("2024-03-09T23:01:52", "Hypopnea", 12))),
        ("night.csv", "start,duration,type\n2024-03-09 23:01:40,12,hypopnea\n"),
        ("night.csv", "start,duration,type\n23:01:40,12,hypopnea\n"),
        ("night.csv", "elapsed time,duration,type\n00:01:40,12,hypopnea\n"),
    ],
)
def test_truth_beside_a_recording_is_paired_by_name(night, name, content, whole_folder):
    path = put(night.with_name(name), content)
    (source,) = find_sources(night.parent if whole_folder else night)
    assert rows_of(source.read().truth) == TRUTH
    assert source.files == (night, path)


def test_a_longer_name_is_another_recording_s(tmp_path):
    for name in ("n1", "n10"):
        write_night(tmp_path / f"{name}.edf")
    put(tmp_path / "n10.csv", TABLE)
    assert truths(tmp_path) == {"n1": None, "n10": TRUTH}


def test_an_nsrr_download_is_paired_across_its_folders(tmp_path):
    write_night(tmp_path / "edfs/visit1/s-1.edf")
    put(tmp_path / "annotations-events-nsrr/visit1/s-1-nsrr.xml", XML)
    other = tmp_path / "annotations-events-profusion/visit1/s-1-profusion.xml"
    put(other, profusion((100, 12, "Hypopnea"), stages=[0, 2] + [0] * 18))
    case = only_case(tmp_path)
    assert (rows_of(case.truth), case.sleep.tolist()) == (TRUTH, [[30, 60]])
    put(other, profusion((100, 12, "Central Apnea")))
    with pytest.raises(InputError, match=r"two truths.*s-1-nsrr\.xml and .*s-1-profusion\.xml"):
        only_case(tmp_path)


def test_of_namesakes_the_one_in_the_matching_folder_is_paired_or_none(tmp_path):
    for person, text in (("a", XML), ("b", OTHER_XML)):
        write_night(tmp_path / "edf" / person / "night.edf")
        put(tmp_path / "xml" / person / "night.xml", text)
    assert truths(tmp_path) == {"a/night": TRUTH, "b/night": OTHER_TRUTH}
    put(tmp_path / "xml" / "night.xml", XML)
    with pytest.warns(InputWarning, match=r"xml.night\.xml has annotations that belong to no"):
        assert truths(tmp_path) == {"a/night": TRUTH, "b/night": OTHER_TRUTH}
    write_night(tmp_path / "raw" / "a" / "night.edf")
    with pytest.raises(InputError, match="fits both"):
        find_sources(tmp_path)


def test_a_table_elsewhere_is_truth_only_if_its_folder_says_so(night, tmp_path):
    put(tmp_path / "detections" / "night.csv", TABLE)
    assert truths(tmp_path) == {"night": None}
    (tmp_path / "detections").rename(tmp_path / "annotations")
    assert truths(tmp_path) == {"night": TRUTH}


def test_a_table_that_contradicts_the_recording_s_own_events_is_refused(tmp_path):
    write_night(tmp_path / "night.edf", marks=[(300, 15, "Hypopnea")])
    put(tmp_path / "night.csv", TABLE)
    with pytest.raises(InputError, match="two truths"):
        only_case(tmp_path)


def test_one_table_may_hold_the_truth_of_many_records(tmp_path):
    names = [f"n{i:02}" for i in range(12)]
    for name in [*names, "new"]:
        write_night(tmp_path / f"{name}.edf")
    rows = "".join(f"{name},{i},{i + 12},apnea\n" for i, name in enumerate(names))
    put(tmp_path / "truth.csv", "record,start,end,type\n" + rows)
    with pytest.warns(InputWarning, match="no row for 'new'"):
        found = truths(tmp_path)
    assert found == {**{n: [(i, i + 12, "apnea")] for i, n in enumerate(names)}, "new": None}


def test_a_table_of_stages_gives_sleep_and_no_truth(night):
    put(night.with_name("night_hypnogram.csv"), "start,duration,type\n0,30,W\n30,60,N2\n90,510,W")
    assert (only_case(night).truth, only_case(night).sleep.tolist()) == (None, [[30, 90]])
    put(night.with_suffix(".csv"), TABLE)
    assert truths(night) == {"night": TRUTH}


def test_a_table_that_is_unlike_the_recordings_around_it_is_named(tmp_path):
    rows = "".join(f"{i / 10},{i % 7},0\n" for i in range(200))
    put(tmp_path / "a.csv", "time,flow,x\n" + rows)
    put(tmp_path / "b.csv", "time,flwo,x\n" + rows)
    with pytest.warns(InputWarning, match=r"b\.csv is not a table of a known kind"):
        assert list(cases(tmp_path)) == ["a"]


def test_a_nameless_table_is_not_given_to_one_of_several(night, tmp_path):
    write_night(tmp_path / "other.edf")
    put(tmp_path / "events.csv", TABLE)
    with pytest.warns(InputWarning, match="several recordings"):
        assert only_case(night).truth is None


def test_annotations_that_are_not_used_are_named(night, tmp_path):
    put(tmp_path / "nigth.xml", XML)
    put(tmp_path / "night.events.csv", "a,b\n1,2\n")
    with pytest.warns(InputWarning) as caught:
        assert truths(tmp_path) == {"night": None}
    assert "nigth.xml has annotations that belong to no" in str(caught[0].message)
    assert "night.events.csv has no header" in str(caught[1].message)


@pytest.mark.parametrize("start", [datetime(2006, 1, 1, 23, 58), datetime(2006, 1, 2, 0, 0, 30)])
def test_a_ucddb_study_is_one_case_with_its_sleep(tmp_path, start):
    write_night(tmp_path / "ucddb002.rec", start=start)
    write_night(tmp_path / "ucddb002_lifecard.edf")
    put(tmp_path / "ucddb002_respevt.txt", ucddb(("00:02:00", "APNEA-M", "", 10)))
    put(tmp_path / "ucddb002_stage.txt", "0\n3\n3\n" + "0\n" * 17)
    case = only_case(tmp_path)
    assert case.truth[0].start == (240 if start.hour else 90)
    assert case.sleep.tolist() == [[30, 90]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (ucddb(("03:00:00", "HYP-O", "", 12)), "lie outside its recording"),
        (oscar(("2023-01-01T23:01:52", "Hypopnea", 12)), "nothing within its recording"),
    ],
)
def test_clock_times_that_miss_the_recording_are_refused(night, text, cause):
    put(night.with_suffix(".txt"), text)
    with pytest.raises(InputError, match=cause):
        only_case(night)


def test_times_that_could_be_of_day_or_elapsed_are_refused(tmp_path):
    night = write_night(tmp_path / "night.edf", start=datetime(2024, 3, 9, 0, 2))
    put(night.with_suffix(".csv"), "start,duration,type\n00:03:40,12,hypopnea\n")
    with pytest.raises(InputError, match="could be times of day"):
        only_case(night)
    assert only_case(night, units={"time": "elapsed"}).truth[0].start == 220
    assert only_case(night, units={"time": "clock"}).truth[0].start == 100


def test_an_annotation_file_that_starts_later_is_placed_by_its_clock(night):
    write_edf(night.with_name("night-events.edf"), marks=[(70, 12, "Hypopnea")], start=later(30))
    with pytest.warns(InputWarning, match="placed by those clocks"):
        assert truths(night) == {"night": TRUTH}


def test_events_after_the_end_are_pointed_out(night):
    put(night.with_suffix(".xml"), nsrr((9000, 12, "Hypopnea")))
    with pytest.warns(InputWarning, match="1 of its 1 events after the end"):
        only_case(night)


def test_a_manifest_pairs_names_and_overrules(tmp_path):
    write_night(tmp_path / "psg" / "one.edf", marks=[(300, 15, "Hypopnea")])
    write_night(tmp_path / "psg" / "two.edf")
    put(tmp_path / "psg" / "two.xml", OTHER_XML)
    put(tmp_path / "scorer2.csv", TABLE)
    put(tmp_path / "x.xml", profusion((7, 10, "Mixed Apnea"), stages=[0, 2] + [0] * 18))
    rows = [
        "Signal file;Truth;Stages;Subject ID;Record;Site",
        "psg\\one.edf;scorer2.csv;x.xml;007;first;north",
        "psg/two.edf;;x.xml;007;;south",
    ]
    path = put(tmp_path / "cohort.csv", "\n".join(rows))
    assert truths(path) == {"first": TRUTH, "two": OTHER_TRUTH}
    assert [case.person for case in cases(path).values()] == ["007", "007"]
    assert cases(path)["first"].sleep.tolist() == [[30, 60]]


def test_a_folder_s_manifest_is_used_and_what_it_omits_is_named(night, tmp_path):
    write_night(tmp_path / "extra.edf")
    put(tmp_path / "manifest.csv", "recording,person\nnight.edf,p1\n")
    with pytest.warns(InputWarning, match=r"extra\.edf is not in manifest\.csv"):
        assert only_case(tmp_path).person == "p1"


def test_a_misspelt_column_of_a_manifest_is_pointed_out(night, tmp_path):
    with pytest.warns(InputWarning, match="'truht', which is not used. Is it 'truth'"):
        find_sources(put(tmp_path / "manifest.csv", "recording,truht\nnight.edf,a.xml\n"))


def test_an_oscar_export_of_many_nights_is_shared_out_over_a_card(tmp_path):
    for day in range(3):
        write_eve(tmp_path / "card", later(86400 * day), (30, 10, "Apnea"))
        write_brp(tmp_path / "card", later(86400 * day), 5)
    rows = [("2024-03-09T23:01:52", "Hypopnea", 12), ("2024-03-11T23:04:00", "Obstructive", 10)]
    put(tmp_path / "details.csv", oscar(*rows))
    with pytest.warns(InputWarning, match="no rows for the night that starts at 2024-03-10"):
        cases(put(tmp_path / "list.csv", "recording,truth\ncard,details.csv\n"))
    put(tmp_path / "details.csv", oscar(*rows, ("2024-03-10T23:00:00", "Pressure", 9)))
    found = cases(tmp_path / "list.csv")
    expected = [TRUTH, [], [(230, 240, "obstructive")]]
    assert [rows_of(case.truth) for case in found.values()] == expected
    assert found["card/20240309"].clock == EVENING


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("gone.edf,,", r"row 2 names 'gone\.edf'"),
        ("night.edf,gone.xml,", r"row 2 names 'gone\.xml'"),
        (",,a", "row 2 names no recording"),
        ("night.edf,,a\n./night.edf,,b", "row 3 lists a recording again"),
        ("night.edf,,a\nother.edf,,a", "two records named 'a'"),
        ("", "lists no recordings"),
    ],
)
def test_a_faulty_manifest_is_refused(night, tmp_path, rows, cause):
    write_night(tmp_path / "other.edf")
    with pytest.raises(InputError, match=cause):
        find_sources(put(tmp_path / "manifest.csv", f"recording,truth,name\n{rows}\n"))


def test_cards_are_read_without_the_slow_imports(tmp_path):
    write_eve(tmp_path, EVENING)
    write_brp(tmp_path, EVENING, 1)
    program = (
        "import sys; from apneabench.recordings.finding.discovery import find_sources\n"
        "print(len([source.read() for source in find_sources(sys.argv[1])]))\n"
        "print(sorted({'pandas', 'scipy', 'wfdb', 'pyedflib'} & set(sys.modules)))"
    )
    printed = subprocess.check_output([sys.executable, "-c", program, tmp_path], text=True)
    assert printed.split() == ["1", "[]"]


def test_a_folder_with_an_unknown_sensor_says_how_to_name_it(tmp_path):
    put(tmp_path / "n.csv", "t,Disp\n" + "".join(f"{i / 10},{i % 7}\n" for i in range(2000)))
    put(tmp_path / "n_events.csv", TABLE)
    with pytest.raises(InputError, match=r"found: t, Disp.*--channel NAME=HEADER"):
        find_sources(tmp_path)
    assert rows_of(only_case(tmp_path, channels={"radar": "Disp"}).truth) == TRUTH
