from datetime import datetime, timedelta

import numpy as np
import pytest

from apneabench.recordings.errors import InputError
from tests.recordings.builders import only_case, put

APP = "Time,Oxygen Level,Pulse Rate,Motion,O2 Reminder,PR Reminder"
DESKTOP = "Time,SpO2(%),Pulse Rate(bpm),Motion,SpO2 Reminder,PR Reminder,"
VALUES = [None, 97, 96, None, None, *[95, 94, 93] * 20, None]


def export(header, form, none, start, step=4):
    rows = (
        f"{start + timedelta(seconds=step * i):{form}},{f'{value},61' if value else none},0"
        + ",0,0" * ("Reminder" in header)
        + "," * header.endswith(",")
        for i, value in enumerate(VALUES)
    )
    return "\r\n".join([header, *rows, ""])


@pytest.mark.parametrize("step", [1, 2, 4])
@pytest.mark.parametrize(
    ("header", "form", "none"),
    [
        (APP, "%H:%M:%S %b %d %Y", "--,--"),
        (APP, "%d/%m/%Y %H:%M:%S", "--,--"),
        (APP, "%Y年%m月%d日 %H:%M:%S", "--,--"),
        ("Time,Oxygen Level,Pulse Rate,Motion", "%H:%M:%S %d/%m/%Y", "- -,- -"),
        ("Time,Oxygen Level,Pulse Rate,Motion", '"%I:%M:%S%p %m/%d/%Y"', "0,0"),
        ("Zeit,Sauerstoffgehalt,Pulsfrequenz,Bewegung", "%H:%M:%S Mär %d %Y", "--,--"),
        (DESKTOP, '"%I:%M:%S%p %b %d, %Y"', "255,65535"),
        (DESKTOP.replace("SpO2", "Oxygen Level"), '"%I:%M:%S%p %b %d, %Y"', "255,65535"),
    ],
)
def test_every_variant_gives_the_same_night(tmp_path, header, form, none, step):
    start = datetime(2024, 3, 2, 23, 59, 30)
    case = only_case(put(tmp_path / "ring.csv", export(header, form, none, start, step)))
    assert (case.clock, case.recording.spo2.rate) == (start, 1 / step)
    np.testing.assert_array_equal(case.recording.spo2.samples, np.array(VALUES, dtype=float))


def test_the_files_name_says_whether_the_day_comes_first(tmp_path):
    start = datetime(2024, 8, 2, 1, 56, 34)
    text = export(APP, "%H:%M:%S %d/%m/%Y", "--,--", start)
    assert only_case(put(tmp_path / "O2Ring 0651_20240802015634.csv", text)).clock == start
    with pytest.raises(InputError, match="--unit date=dmy"):
        only_case(put(tmp_path / "renamed.csv", text))
    assert only_case(tmp_path / "renamed.csv", units={"date": "dmy"}).clock == start


def test_a_translated_export_may_be_saved_with_semicolons(tmp_path):
    start = datetime(2024, 3, 2, 23, 59, 30)
    text = export("Zeit,Sauerstoff,Puls,Bewegung", "%H:%M:%S %b %d %Y", "--,--", start)
    case = only_case(put(tmp_path / "ring.csv", text.replace(",", ";")))
    np.testing.assert_array_equal(case.recording.spo2.samples, np.array(VALUES, dtype=float))
