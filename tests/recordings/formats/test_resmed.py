import binascii
import csv
import pickle
import shutil
from collections import Counter
from datetime import datetime, timedelta

import edfio
import numpy as np
import pytest

from apneabench.recordings import InputError, InputWarning
from apneabench.recordings.finding.discovery import find_sources
from apneabench.recordings.formats.resmed import crc16
from apneabench.recordings.spans import total_seconds, within
from tests.recordings.builders import (
    EVENING,
    Channel,
    card_path,
    cases,
    later,
    only_case,
    put,
    rows_of,
    write_brp,
    write_edf,
    write_eve,
)

FLAGS = [(107, 12, "Obstructive Apnea"), (200, 0, "Hypopnea"), (4100, 10, "Central Apnea")]
TRUTH = [(95, 107, "obstructive"), (200, 200, "hypopnea"), (4090, 4100, "central")]
SPANS = [[7, 307], [4000, 4240]]


@pytest.fixture
def night(tmp_path):
    """A series 10 night: one event file, and two sessions on either side of midnight."""
    folder = tmp_path / "card" / "DATALOG" / "20240309"
    write_eve(folder, EVENING, *FLAGS)
    write_brp(folder, later(7), 5)
    write_brp(folder, later(4000), 4)
    return folder


def overwrite(path, at, junk):
    content = path.read_bytes()
    put(path, content[:at] + junk + content[at + len(junk) :])


def test_a_night_is_one_recording_with_its_gaps_and_flags_mark_ends(night):
    case = only_case(night.parents[1])
    assert (case.name, case.person, case.clock) == ("card/20240309", "card", EVENING)
    assert case.recording.spans.tolist() == SPANS
    assert rows_of(case.truth) == TRUTH
    assert case.truth[1].marks_end
    assert np.nanmax(case.recording.flow.samples) == pytest.approx(30)


@pytest.mark.parametrize("layout", ["DATALOG/2024", "DATALOG", ".", "datalog/20240309"])
def test_nights_come_from_the_times_whatever_the_folders(night, tmp_path, layout):
    folder = shutil.copytree(night, tmp_path / "backup" / layout)
    write_eve(folder, later(86400))
    write_brp(folder, later(86405), 1)
    put(tmp_path / "backup" / "STR.edf", "a daily summary")
    found = cases(tmp_path / "backup")
    assert list(found) == ["backup/20240309", "backup/20240310"]
    assert [rows_of(case.truth) for case in found.values()] == [TRUTH, []]


def test_a_session_begun_at_noon_keeps_its_event_file(tmp_path):
    write_eve(tmp_path, datetime(2024, 3, 9, 11, 59, 57), (50, 10, "Apnea"))
    write_brp(tmp_path, datetime(2024, 3, 9, 12, 0, 4), 1)
    assert rows_of(only_case(tmp_path).truth) == [(40, 50, "apnea")]


def test_cards_of_the_same_name_are_told_apart(tmp_path):
    for person, value in (("a", 50), ("b", 60)):
        write_eve(tmp_path / "all" / person / "SD" / "DATALOG", EVENING)
        write_brp(tmp_path / "all" / person / "SD" / "DATALOG", EVENING, 1, value=value)
    assert [case.person for case in cases(tmp_path / "all").values()] == ["a/SD", "b/SD"]


def test_a_night_that_was_backed_up_twice_counts_once(night):
    shutil.copytree(night, night.with_name("2024"))
    case = only_case(night.parent)
    assert (rows_of(case.truth), case.recording.spans.tolist()) == (TRUTH, SPANS)


def test_a_backup_in_another_folder_is_the_same_card(night, tmp_path):
    shutil.copytree(night, tmp_path / "card/Backup/DATALOG/2024")
    assert rows_of(only_case(tmp_path).truth) == TRUTH
    shutil.copytree(night, tmp_path / "copy")
    with pytest.warns(InputWarning, match="read as one card"):
        assert only_case(tmp_path).name == "card/20240309"


@pytest.mark.parametrize("layout", ["%Y-%m-%d", "%Y/%m/%d", "%Y/%Y_%m_%d", "DATALOG/%Y/%m/%d"])
def test_folders_named_for_dates_do_not_split_a_night(tmp_path, layout):
    for time in (EVENING, later(4000)):
        write_eve(tmp_path / "card" / time.strftime(layout), time)
        write_brp(tmp_path / "card" / time.strftime(layout), time, 1)
    case = only_case(tmp_path)
    assert (case.name, total_seconds(case.recording.spans)) == ("card/20240309", 120)


def test_a_number_that_is_not_the_files_year_is_a_person(tmp_path):
    for person, time in (("2001", EVENING), ("2002", later(600))):
        write_eve(tmp_path / person, time)
        write_brp(tmp_path / person, time, 1)
    assert [case.person for case in cases(tmp_path).values()] == ["2001", "2002"]


def test_files_are_placed_by_their_headers(night):
    write_brp(night, later(7), 5, start=later(9))
    assert only_case(night).recording.spans[0].tolist() == [9, 309]


def test_of_two_start_dates_the_one_that_fits_the_name_is_used(night):
    overwrite(card_path(night, later(7), "BRP"), 98, b"01-JAN-2020")
    assert only_case(night).recording.spans.tolist() == SPANS


def test_a_header_with_the_wrong_day_is_placed_by_its_name_with_a_warning(night):
    write_brp(night, later(7), 5, start=later(7) - timedelta(days=1))
    with pytest.warns(InputWarning, match="date in its name"):
        assert only_case(night).recording.spans.tolist() == SPANS


def test_translated_labels_are_known_by_their_units(night):
    write_brp(night, later(7), 5, labels=("D\u00e9bit", "Pression"))
    leak = Channel("Sizinti", np.full((5, 30), 10), "L/s")
    write_edf(card_path(night, later(8), "PLD"), [leak], start=later(8), seconds=60, crc=True)
    recording = only_case(night).recording
    assert recording.spans.tolist() == SPANS
    at_100 = [signal.crop(100, 102).samples[0] for signal in (recording.pressure, recording.leak)]
    assert at_100 == pytest.approx([9, 6])


def test_a_machine_s_arousal_is_a_rera_and_other_labels_are_counted(night):
    write_eve(night, EVENING, (50, 0, "Arousal"), (60, 0, "SpO2 Desaturation"))
    case = only_case(night)
    assert (rows_of(case.truth), case.unrecognised) == (
        [(50, 50, "rera")],
        {"SpO2 Desaturation": 1},
    )


def test_header_only_files_are_normal_and_flags_without_flow_stay(night):
    for time in (later(7), later(4000)):
        overwrite(write_brp(night, time, 0), 236, b"-1")
    case = only_case(night)
    assert (len(case.recording.spans), rows_of(case.truth)) == (0, TRUTH)


@pytest.mark.parametrize("content", [b"", b"junk" * 500])
def test_a_damaged_flow_file_is_named_and_costs_its_own_span(night, content):
    path = put(card_path(night, later(7), "BRP"), content)
    with pytest.warns(InputWarning, match=path.name):
        case = only_case(night)
    assert (case.recording.spans.tolist(), rows_of(case.truth)) == (SPANS[1:], TRUTH)


def test_a_record_that_fails_its_checksum_costs_one_minute(night):
    overwrite(card_path(night, later(7), "BRP"), 1024 + 6002 + 100, b"\x01\x02")
    with pytest.warns(InputWarning, match="60 s fail their checksum"):
        assert only_case(night).recording.spans.tolist() == [[7, 67], [127, 307], SPANS[1]]


def test_flow_is_scored_only_as_far_as_a_cut_event_file_reaches(night):
    path = card_path(night, EVENING, "EVE")
    put(path, path.read_bytes()[:-30])
    with pytest.warns(InputWarning) as caught:
        case = only_case(night)
    assert path.name in str(caught[0].message)
    assert (rows_of(case.truth), case.scored_spans.tolist()) == (TRUTH[:2], [[7, 201]])


@pytest.mark.parametrize("fault", ["damaged", "missing"])
def test_on_series_11_a_lost_event_file_costs_its_own_session(tmp_path, fault):
    for start in (0, 1000, 2000):
        write_eve(tmp_path, later(start), (50, 10, "Apnea"))
        write_brp(tmp_path, later(start + 10), 2, note="MID=46")
    lost = card_path(tmp_path, later(1000), "EVE")
    lost.unlink() if fault == "missing" else put(lost, "junk")
    with pytest.warns(InputWarning):
        case = only_case(tmp_path)
    assert case.scored_spans.tolist() == [[10, 130], [2010, 2130]]
    assert total_seconds(case.recording.spans) == 360


def test_a_night_without_event_files_has_no_truth(night):
    card_path(night, EVENING, "EVE").unlink()
    with pytest.warns(InputWarning, match="no usable EVE file"):
        assert only_case(night).truth is None


def test_flow_that_two_files_dispute_is_left_out(night):
    write_brp(night, later(187), 3, value=70)
    with pytest.warns(InputWarning, match="different"):
        assert only_case(night).recording.spans.tolist() == [[7, 187], [307, 367], SPANS[1]]


def test_one_flow_file_is_a_record_with_its_own_flags(night):
    case = only_case(card_path(night, later(4000), "BRP"))
    assert (case.recording.spans.tolist(), case.clock) == ([[0, 240]], later(4000))
    assert rows_of(case.truth) == [(90, 100, "central")]


def test_a_card_without_flow_files_is_refused(tmp_path):
    write_eve(tmp_path, EVENING)
    with pytest.raises(InputError, match="without flow"):
        find_sources(tmp_path)


def test_nights_are_found_without_opening_a_file_and_can_be_sent_to_a_worker(night):
    contents = {path: path.read_bytes() for path in night.iterdir()}
    for path in contents:
        put(path, b"")
    (source,) = pickle.loads(pickle.dumps(find_sources(night)))
    for path, content in contents.items():
        put(path, content)
    assert set(source.files) == set(contents)
    assert rows_of(source.read().truth) == TRUTH


def test_the_real_cards_give_the_counts_of_a_separate_parser(data):
    with (data / "cpap-expected.csv").open() as file:
        expected = {f"{row.pop('card')}/{row.pop('night')}": row for row in csv.DictReader(file)}
    found = {}
    for source in find_sources(data / "cpap"):
        case = source.read()
        spans = case.scored_spans
        over_flow = Counter(event.type for event in case.truth if within(spans, event.end))
        counts = [
            sum(file.name.endswith("BRP.edf") for file in source.files),
            round(total_seconds(spans)),
            *(over_flow[kind] for kind in ("obstructive", "central", "apnea", "hypopnea", "rera")),
            len(case.truth) - over_flow.total(),
        ]
        found[case.name] = [str(count) for count in counts]
    assert found == {name: list(row.values()) for name, row in expected.items()}


def test_real_flow_is_what_edfio_reads_in_litres_a_minute(data):
    path = next(p for p in sorted((data / "cpap").rglob("*BRP.edf")) if p.stat().st_size > 9999)
    expected = 60 * edfio.read_edf(path).get_signal("Flow.40ms").data
    np.testing.assert_allclose(only_case(path).recording.flow.samples, expected)


def test_the_checksum_of_the_nine_digits_is_the_standards():
    assert crc16(np.frombuffer(b"123456789", np.uint8)[None]) == [0x29B1]


@pytest.mark.parametrize("width", [0, 1, 2, 127, 128, 129, 540, 4096, 4097, 6000, 20_001])
def test_the_checksums_are_those_taken_byte_by_byte(width):
    rows = np.random.default_rng(width).integers(256, size=(5, width), dtype=np.uint8)
    assert crc16(rows) == [binascii.crc_hqx(row.tobytes(), 0xFFFF) for row in rows]
