"""Annotations that count from another moment than their recording, or from another night."""

from datetime import datetime

import numpy as np
import pytest

import apneabench
from apneabench.recordings import InputError, InputWarning
from apneabench.recordings.finding.annotations import read_annotations
from apneabench.recordings.formats.common.clocks import aligned_with
from tests.recordings.builders import (
    later,
    nsrr,
    only_case,
    put,
    rows_of,
    ucddb,
    write_edf,
    write_night,
)


def truth_with(tmp_path, name, text):
    put(tmp_path / name, text)
    return rows_of(only_case(write_night(tmp_path / "n.edf")).truth)


def titled(title, start):
    return f"{title}\n# onset, duration, description\n{start},20,Apnea\n"


@pytest.mark.parametrize(
    "title",
    [
        "# MNE-Annotations\n# orig_time : 2024-03-09 22:59:00.500000",
        "# orig_time : 2024-03-09 22:59:00.5+00:00",
        "Recording start,03/09/2024 10:59:00.5 PM",
        "Start time: 22:59:00.500",
    ],
)
def test_times_count_from_the_start_that_a_table_states(tmp_path, title):
    with pytest.warns(InputWarning, match="22:59:00.5.*placed by those clocks"):
        assert truth_with(tmp_path, "n.txt", titled(title, 159.5)) == [(100, 120, "apnea")]


@pytest.mark.parametrize(
    "title",
    [
        "# orig_time : None",
        "# orig_time : 2024-03-09 23:00:00",
        "Start,23:00:00",
        "Start date,09.03.24",
    ],
)
def test_the_same_start_or_none_needs_no_word(tmp_path, title):
    assert truth_with(tmp_path, "n.txt", titled(title, 100)) == [(100, 120, "apnea")]


def test_an_origin_that_cannot_be_read_is_refused(tmp_path):
    with pytest.raises(InputError, match="row 1: orig_time is 'dusk'"):
        truth_with(tmp_path, "n.txt", titled("# orig_time : dusk", 100))


def test_a_stated_start_that_cannot_be_the_origin_is_passed_over_aloud(tmp_path):
    with pytest.warns(InputWarning, match="fit only if they count from the recording's start"):
        assert truth_with(tmp_path, "n.txt", titled("Start,11:00:00", 100)) == [(100, 120, "apnea")]


def test_a_signal_table_has_the_start_that_it_states(tmp_path):
    rows = "".join(f"{i / 10},{i % 7}\n" for i in range(3000))
    put(tmp_path / "n_events.csv", titled("Start time,22:59:00", 160))
    with pytest.warns(InputWarning, match="placed by those clocks"):
        case = only_case(put(tmp_path / "n.csv", f"Start time,23:00:00\ntime,flow\n{rows}"))
    assert rows_of(case.truth) == [(100, 120, "apnea")]


def test_an_annotation_file_counts_from_its_own_start_to_a_fraction_of_a_second(tmp_path):
    write_edf(tmp_path / "n_events.edf", marks=[(160.25, 20, "Apnea")], start=later(-60))
    with pytest.warns(InputWarning, match="placed by those clocks"):
        case = only_case(write_night(tmp_path / "n.edf", onsets=[i + 0.25 for i in range(600)]))
    assert rows_of(case.truth) == [(100, 120, "apnea")]


@pytest.mark.parametrize("clock", ["00.00.00 22.59.00", "01.01.85 22:59:00"])
def test_nsrr_times_count_from_the_recording_start_time(tmp_path, clock):
    text = nsrr((0, 600, "Recording Start Time"), (160, 20, "Hypopnea"))
    text = text.replace("</Duration>", f"</Duration><ClockTime>{clock}</ClockTime>", 1)
    with pytest.warns(InputWarning, match="starts at 22:59:00"):
        assert truth_with(tmp_path, "n.xml", text) == [(100, 120, "hypopnea")]


def test_utc_against_a_clock_without_a_zone_is_pointed_out(tmp_path):
    with pytest.warns(InputWarning, match=r"n\.csv are in UTC, and those of its recording have no"):
        truth_with(tmp_path, "n.csv", "start,duration,type\n2024-03-09T23:01:40Z,20,Apnea\n")


@pytest.mark.parametrize(
    ("mark", "message"),
    [
        ((900, 20, "Apnea"), "1 of its 2 events after the end"),
        ((-90, 20, "Apnea"), "1 of its 2 events before the start"),
        ((0, 900, "N2"), "has sleep until 900 s"),
    ],
)
def test_annotations_outside_their_own_file_are_pointed_out(tmp_path, mark, message):
    with pytest.warns(InputWarning, match=message):
        only_case(write_night(tmp_path / "n.edf", marks=[(100, 20, "Apnea"), mark]))


def test_a_wfdb_annotation_file_counts_from_its_own_headers_base_time(tmp_path, wfdb):
    put(tmp_path / "w.hea", "w 0 10 6000 22:59:00 09/03/2024\n")
    notes = {"symbol": ['"'], "aux_note": ["Apnea duration: 20"]}
    wfdb.wrann("w", "evt", np.array([1600]), **notes, write_dir=str(tmp_path))
    write_night(tmp_path / "n.edf")
    with pytest.warns(InputWarning, match="placed by those clocks"):
        case = only_case(put(tmp_path / "manifest.csv", "recording,truth\nn.edf,w.evt\n"))
    assert rows_of(case.truth) == [(100, 120, "apnea")]


def test_two_annotation_files_are_compared_by_their_starts(tmp_path):
    a = put(tmp_path / "a.txt", titled("Start,22:59:00", 160))
    b = put(tmp_path / "b.txt", titled("Start,23:00:00", 100))
    with pytest.warns(InputWarning, match="placed by those clocks"):
        found = aligned_with(read_annotations(a), a, read_annotations(b), b)
    assert rows_of(found.events) == [(100, 120, "apnea")]


ACROSS_MIDNIGHT = [("23:59:50", "APNEA-O", "", 20), ("00:01:00", "HYP-C", "CS", 14)]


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


START = datetime(2024, 3, 4, 23, 57)


REMLOGIC = "RemLogic Event Export\n{}\n\nTime [hh:mm:ss]\tEvent\tDuration[s]\n23:58:40\tAPNEA\t20\n"


DOMINO = "Signal ID: FlowD\\flow\nStart Time: {} 11:57:00 PM\nSignal Type: Impuls\n\n"


TABLE = "start,duration,type\n100,20,Apnea\n"


EXPORTS = pytest.mark.parametrize(
    "export",
    [
        REMLOGIC.format("Recording Date:\t{}"),
        REMLOGIC.format("Date d'enregistrement:\t{}"),
        REMLOGIC.format("Aufnahmedatum:\t{}"),
        DOMINO + "23:58:40,000-23:59:00,000; 20;Hypopnea; N2\n",
        DOMINO,
        "Start Time,Event,Duration\n[],[],[s]\n{} 23:58:40,A. Central,20\n",
        "Recording start: {} 23:57:00\n" + TABLE,
    ],
)


def read(folder, export, start=START):
    write_night(folder / "n.edf", start=start)
    put(folder / "n.txt", export)
    return only_case(folder)


@EXPORTS
def test_an_export_of_the_next_night_is_pointed_out(tmp_path, export):
    with pytest.warns(InputWarning, match="night of 2024-03-05 or 2024-05-03.*that of 2024-03-04"):
        read(tmp_path, export.format("05/03/2024"))


@EXPORTS
@pytest.mark.parametrize(
    ("day", "start"),
    [("04/03/2024", START), ("03/04/2024", START), ("05/03/2024", START.replace(1985, 1, 1))],
)
def test_the_right_night_in_either_order_or_a_hidden_date_is_not(tmp_path, export, day, start):
    assert read(tmp_path, export.format(day), start).truth is not None


@pytest.mark.parametrize("day", ["2024-03-04", "2024-03-05"])
def test_rows_after_midnight_fit_either_day(tmp_path, day):
    export = REMLOGIC.format(f"Recording Date:\t{day}").replace("23:58:40", "00:01:10")
    assert read(tmp_path, export).truth[0].start == 250


@pytest.mark.parametrize(
    "export",
    [REMLOGIC.format("Recording Date:\t{}"), "start,duration,type\n{} 23:58:40,20,Apnea\n"],
)
def test_match_points_out_two_different_nights(tmp_path, export):
    files = [put(tmp_path / f"{day}.txt", export.format(f"2024-03-{day}")) for day in (20, 21)]
    with pytest.warns(InputWarning, match="night of 2024-03-21.*that of 2024-03-20"):
        apneabench.match(*files)


@pytest.mark.parametrize(
    "title",
    [
        "Début de l'enregistrement: 23:56:00",
        "Inicio del registro: 23:56:00",
        "Aufzeichnungsbeginn: 04.03.2024 23:56:00",
        "Start Recording: 23:56:00",
        "Start time: 4 March 2024 23:56:00",
        "Start time: 2024-03-04T23:56:00+01:00",
    ],
)
def test_a_stated_start_is_the_origin_in_any_wording(tmp_path, title):
    with pytest.warns(InputWarning, match="placed by those clocks"):
        assert read(tmp_path, f"{title}\n{TABLE}").truth[0].start == 40
