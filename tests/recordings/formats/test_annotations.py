from datetime import datetime

import pytest

from apneabench.recordings import InputError, InputWarning
from apneabench.recordings.events import CLASS_OF
from apneabench.recordings.finding.annotations import read_annotations
from apneabench.recordings.formats.common.clocks import aligned_with
from tests.recordings.builders import (
    EVENING,
    nsrr,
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

ACROSS_MIDNIGHT = [("23:59:50", "APNEA-O", "", 20), ("00:01:00", "HYP-C", "CS", 14)]


def test_nsrr_xml_gives_events_arousals_sleep_and_the_rest(tmp_path):
    text = nsrr(
        (0, 600, "Recording Start Time"),
        (300.5, 12.5, "Obstructive apnea|Obstructive Apnea"),
        (100, 20, "Unsure|Unsure"),
        (200, 11, "SRO:CentralApnea"),
        (120, 5, "Arousal|Arousal ()"),
        (125, 30, "SpO2 desaturation|SpO2 desaturation"),
        (0, 90, "Wake|0"),
        (90, 60, "Stage 1 sleep|1"),
        (150, 300, "REM sleep|5"),
    )
    found = read_annotations(put(tmp_path / "a.xml", text))
    expected = [(100, 120, "hypopnea"), (200, 211, "central"), (300.5, 313, "obstructive")]
    assert rows_of(found.events) == expected
    assert (found.arousals.tolist(), found.sleep.tolist()) == ([[120, 125]], [[90, 450]])
    assert found.unrecognised == {"SpO2 desaturation|SpO2 desaturation": 1}
    assert found.classes == ("apnea", "hypopnea")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_profusion_settings_are_not_events_and_stages_are_epochs(tmp_path, encoding):
    text = profusion((40, "10,5", "Mixed Apnea"), stages=[0, 1, 2, 9, 5, 0])
    found = read_annotations(put(tmp_path / "a.xml", text.encode(encoding)))
    assert rows_of(found.events) == [(40, 50.5, "mixed")]
    assert found.sleep.tolist() == [[30, 90], [120, 150]]


def test_a_study_that_was_never_staged_is_not_all_wake(tmp_path):
    path = put(tmp_path / "a.xml", profusion((40, 10, "Hypopnea"), stages=[0, 0, 0]))
    with pytest.warns(InputWarning, match="no sleep"):
        assert read_annotations(path).sleep is None


def test_xml_without_events_is_a_scored_night_and_says_so(tmp_path):
    with pytest.warns(InputWarning, match="no respiratory event"):
        found = read_annotations(put(tmp_path / "a.xml", nsrr()))
    assert (found.events, found.classes) == ((), ("apnea", "hypopnea"))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (
            '<!DOCTYPE PSGAnnotation [<!ENTITY a "aa"><!ENTITY b "&a;&a;">]>'
            "<PSGAnnotation>&b;</PSGAnnotation>",
            "defines XML entities",
        ),
        (nsrr((1, 10, "Hypopnea"))[:-30], "not well-formed"),
        ("<Study/>", "root <Study>"),
        (nsrr(("soon", 10, "Hypopnea")), "event 1 .*Start 'soon'"),
        (nsrr(("1,234", 10, "Hypopnea")), "decimal point"),
        (nsrr(("", 10, "Hypopnea")), "no Start"),
        (nsrr((5, -10, "Hypopnea")), "impossible"),
        (nsrr(("nan", 10, "Hypopnea")), "impossible"),
        (profusion((1, 10, "Hypopnea"), stages=["deep"]), "stage 'deep'"),
    ],
)
def test_bad_xml_is_refused(tmp_path, text, cause):
    with pytest.raises(InputError, match=rf"a\.xml.*{cause}"):
        read_annotations(put(tmp_path / "a.xml", text))


def test_ucddb_times_run_on_over_midnight(tmp_path):
    others = [("00:02:00", "PB EVENT", "PB", 17), ("00:03:00", "POSSIBLE", "", 6)]
    found = read_annotations(put(tmp_path / "any.txt", ucddb(*ACROSS_MIDNIGHT, *others) + "\n"))
    assert rows_of(found.events) == [(86390, 86410, "obstructive"), (86460, 86474, "hypopnea")]
    assert found.unrecognised == {"PB EVENT": 1, "POSSIBLE": 1}


def test_ucddb_events_count_from_the_recording_beside_them(tmp_path):
    write_night(tmp_path / "u.rec", start=datetime(2006, 1, 1, 23, 55))
    put(tmp_path / "u_stage.txt", "0\r\n2\r\n8\r\n1\r\n" + "0\r\n" * 16)
    found = read_annotations(put(tmp_path / "u_respevt.txt", ucddb(*ACROSS_MIDNIGHT)))
    assert [event.start for event in found.events] == [290, 360]
    assert found.sleep.tolist() == [[30, 60], [90, 120]]


def test_a_saturation_is_not_taken_for_a_missing_duration(tmp_path):
    with pytest.raises(InputError, match="line 4"):
        read_annotations(put(tmp_path / "u_respevt.txt", ucddb(("01:00:00", "HYP-O", "", ""))))


def test_all_real_ucddb_files_are_read(data):
    paths = sorted((data / "ucddb-events").glob("*_respevt.txt"))
    nights = [read_annotations(path).events for path in paths]
    classes = [CLASS_OF[event.type] for events in nights for event in events]
    assert (len(paths), classes.count("apnea"), classes.count("hypopnea")) == (25, 695, 2623)
    assert all(events[-1].end - events[0].start < 9 * 3600 for events in nights)
    for path in paths:
        stages = path.with_name(path.name.replace("respevt", "stage"))
        asleep = sum(code in "12345" for code in stages.read_text().split())
        sleep = read_annotations(stages).sleep
        assert (sleep[:, 1] - sleep[:, 0]).sum() == 30 * asleep


def test_oscar_times_mark_ends_among_pressure_rows(tmp_path):
    text = oscar(
        ("2024-03-10T00:00:05", "ClearAirway", 12),
        ("2024-03-09T23:30:00", "Hypopnea", 0),
        ("2024-03-09T23:00:00", "Pressure", 9.4),
        ("2024-03-09T23:10:00", "VSnore", 1),
    )
    found = read_annotations(put(tmp_path / "a.csv", text))
    assert found.clock == datetime(2024, 3, 9)
    assert rows_of(found.events) == [(84600, 84600, "hypopnea"), (86393, 86405, "central")]
    assert found.unrecognised == {"VSnore": 1}


def test_an_oscar_export_that_lost_its_seconds_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"line 2 .*seconds are missing"):
        read_annotations(put(tmp_path / "a.csv", oscar(("3/9/2024 23:30", "Apnea", 10))))


def test_a_resmed_event_file_marks_ends_under_any_name(tmp_path):
    path = write_eve(tmp_path, EVENING, (50, 12, "Apnea")).rename(tmp_path / "flags.edf")
    assert rows_of(read_annotations(path).events) == [(38, 50, "apnea")]


def test_a_night_s_folder_gives_its_flags(tmp_path):
    write_eve(tmp_path, EVENING, (50, 12, "Apnea"))
    write_brp(tmp_path, EVENING, 1)
    assert rows_of(read_annotations(tmp_path).events) == [(38, 50, "apnea")]


def test_a_plain_edf_has_no_annotations_to_read(tmp_path):
    with pytest.raises(InputError, match="no annotated events"):
        read_annotations(write_night(tmp_path / "a.edf"))


def on_clock_of(truth, detected):
    found = aligned_with(read_annotations(detected), detected, read_annotations(truth), truth)
    return [event.start for event in found.events]


def test_two_files_of_times_of_day_meet_across_midnight(tmp_path):
    truth = put(tmp_path / "a.txt", ucddb(*ACROSS_MIDNIGHT))
    assert on_clock_of(truth, put(tmp_path / "b.txt", ucddb(ACROSS_MIDNIGHT[1]))) == [86460]


def test_seconds_meet_an_edf_file_but_not_clock_times(tmp_path):
    seconds = put(tmp_path / "b.csv", "start,end,type\n41,52,apnea\n")
    assert on_clock_of(write_edf(tmp_path / "a.edf", marks=[(40, 12, "Apnea")]), seconds) == [41]
    with pytest.raises(InputError, match="nothing says when the recording started"):
        on_clock_of(put(tmp_path / "a.txt", ucddb(*ACROSS_MIDNIGHT)), seconds)


def test_hours_meet_times_of_day_as_times_of_day(tmp_path):
    head = "start,duration,type\n"
    early = put(tmp_path / "early.csv", f"{head}00:10:00,12,H\n")
    crossing = put(tmp_path / "crossing.csv", f"{head}23:50:00,12,H\n00:10:00,12,H\n")
    assert on_clock_of(crossing, early) == [87000]
    assert on_clock_of(early, crossing) == [-600, 600]
    assert on_clock_of(put(tmp_path / "a.txt", ucddb(("00:10:00", "HYP-O", "", 12))), early) == [
        600
    ]
    with pytest.warns(InputWarning, match="read as times of day.*few events coincide"):
        on_clock_of(crossing, put(early, f"{head}00:20:00,12,H\n"))
