from datetime import datetime

import pytest

from apneabench.recordings import InputError
from apneabench.recordings.events import CLASS_OF
from apneabench.recordings.finding.annotations import read_annotations
from tests.recordings.builders import (
    put,
    rows_of,
    ucddb,
    write_night,
)

ACROSS_MIDNIGHT = [("23:59:50", "APNEA-O", "", 20), ("00:01:00", "HYP-C", "CS", 14)]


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
