from datetime import datetime

import pytest

from apneabench.recordings import InputError
from apneabench.recordings.finding.annotations import read_annotations
from tests.recordings.builders import (
    oscar,
    put,
    rows_of,
)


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
