import openpyxl
import pytest

from apneabench.recordings.finding.annotations import read_annotations
from tests.recordings.builders import rows_of


@pytest.mark.parametrize("sheet", ["Events", "Log"])
def test_a_huge_number_in_the_format_of_a_time_does_not_stop_the_reading(tmp_path, sheet):
    book = openpyxl.Workbook()
    book.active.title = "Events"
    book.create_sheet("Log")
    for row in (["start", "duration", "type", "counter"], [100, 20, "OA"]):
        book["Events"].append(row)
    book[sheet]["D2"] = 3_500_000_000
    book[sheet]["D2"].number_format = "[h]:mm:ss"
    book.save(tmp_path / "a.xlsx")
    assert rows_of(read_annotations(tmp_path / "a.xlsx").events) == [(100, 120, "obstructive")]
