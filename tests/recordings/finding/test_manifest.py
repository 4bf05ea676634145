import re

import pytest

from apneabench.recordings import InputError, InputWarning
from apneabench.recordings.finding.annotations import read_scorings
from apneabench.recordings.finding.discovery import find_sources
from apneabench.recordings.formats.common.options import NO_OPTIONS
from tests.recordings.builders import cases, only_case, profusion, put, rows_of, write_night

EVENTS = "start,end,type\n100,112,hypopnea\n"
STAGES = "start,end,type\n0,60,W\n60,600,N2\n"


@pytest.fixture
def listing(tmp_path):
    """Write a manifest of two nights, with more columns."""

    def write(header, first, second):
        for name in "ab":
            write_night(tmp_path / f"{name}.edf")
        text = f"recording,{header}\na.edf,{first}\nb.edf,{second}\n"
        return put(tmp_path / "manifest.csv", text)

    return write


def people(path):
    return [case.person for case in cases(path).values()]


@pytest.mark.parametrize("header", ["PID", "Subj", "participant_id", "Patient No.", "nsrrid"])
def test_usual_names_of_the_person_column_are_understood(listing, header):
    assert people(listing(header, "P1", "P1")) == ["P1", "P1"]


@pytest.mark.parametrize("header", ["ID", "who", "Versuchsperson", "study code"])
def test_a_column_that_may_be_the_person_is_named_and_the_advice_works(listing, header):
    with pytest.warns(InputWarning, match=f"'{header}', which is not used.* rename it to person"):
        assert people(listing(header, "17", "17")) == [None, None]
    assert people(listing("person", "17", "17")) == ["17", "17"]


@pytest.mark.parametrize(
    ("header", "cell", "advice"),
    [
        ("Lights off", "1200", "taken from the files"),
        ("when", "2024-03-09", "taken from the files"),
        ("when", "22:10", "taken from the files"),
        ("Subject", "x", "Another column gives the person"),
        ("scorer 2", "b.edf", "rename it to truth or stages"),
    ],
)
def test_a_column_of_times_files_or_people_is_named_if_unused(listing, header, cell, advice):
    with pytest.warns(InputWarning, match=f"'{header}', which is not used.*{advice}"):
        find_sources(listing(f"person,{header}", f"p,{cell}", f"q,{cell}"))


def test_other_facts_about_a_night_get_no_warning(listing):
    assert people(listing("Age,Notes,neck", "50,good,41.5", "61,,39")) == [None, None]


@pytest.mark.parametrize("other", ["p01", "P1", "P 01", "P-01"])
def test_two_spellings_of_one_person_are_pointed_out(listing, other):
    with pytest.warns(InputWarning, match=re.escape(f"'P01' and '{other}', who count as two")):
        find_sources(listing("person", "P01", other))


def test_people_with_the_same_digits_in_other_places_are_not(listing):
    assert people(listing("person", "1-11", "11-1")) == ["1-11", "11-1"]


@pytest.mark.parametrize("cell", ["", "NA", "unknown", "-"])
def test_a_placeholder_is_no_person(listing, cell):
    with pytest.warns(InputWarning, match="names no person in row 3"):
        assert people(listing("person", "P1", cell)) == ["P1", None]


def test_a_row_for_annotations_that_are_not_there_is_reported(tmp_path):
    put(tmp_path / "a.csv", EVENTS)
    put(tmp_path / "manifest.csv", "record,PID\na,p\nb,p\n")
    with pytest.warns(InputWarning, match="lists b, but no such file"):
        assert read_scorings(tmp_path, NO_OPTIONS).records["a"].person == "p"


@pytest.fixture
def with_truth(tmp_path):
    write_night(tmp_path / "study" / "night.edf")
    put(tmp_path / "study" / "night_events.csv", EVENTS)
    return put(tmp_path / "list.csv", "recording,truth\nstudy/night.edf,study/night_events.csv\n")


def test_naming_the_truth_keeps_the_stages_and_arousals_beside_the_recording(with_truth, tmp_path):
    put(tmp_path / "study" / "night_stages.csv", STAGES)
    put(tmp_path / "study" / "night_arousals.csv", "start,end,type\n112,118,Arousal\n")
    put(tmp_path / "study" / "night.xml", profusion((7, 10, "Mixed Apnea"), stages=[2] * 20))
    case = only_case(with_truth)
    assert rows_of(case.truth) == [(100, 112, "hypopnea")]
    assert (case.sleep.tolist(), case.recording.arousals.tolist()) == ([[60, 600]], [[112, 118]])


def test_another_scoring_gives_only_its_stages(with_truth, tmp_path):
    events = (7, 10, "Mixed Apnea"), (17, 5, "Arousal")
    put(tmp_path / "study" / "night.xml", profusion(*events, stages=[0] + [2] * 19))
    case = only_case(with_truth)
    assert rows_of(case.truth) == [(100, 112, "hypopnea")]
    assert (case.sleep.tolist(), case.recording.arousals) == ([[30, 600]], None)


def test_another_scoring_that_adds_nothing_is_not_among_the_files(with_truth, tmp_path):
    put(tmp_path / "study" / "night.xml", profusion((7, 10, "Mixed Apnea")))
    (source,) = find_sources(with_truth)
    assert [file.name for file in source.files] == ["night.edf", "night_events.csv"]


def test_two_files_of_stages_are_refused_and_the_advice_works(with_truth, tmp_path):
    put(tmp_path / "study" / "night_stages.csv", STAGES)
    put(tmp_path / "study" / "night_hypnogram.csv", STAGES.replace("60,", "90,"))
    with pytest.raises(InputError, match="in a manifest, in the column stages"):
        only_case(with_truth)
    row = "study/night.edf,study/night_events.csv,study/night_stages.csv"
    assert only_case(put(with_truth, f"recording,truth,stages\n{row}\n")).sleep[0, 0] == 60
