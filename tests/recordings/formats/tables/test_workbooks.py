import openpyxl
import pytest

from apneabench.recordings.finding.annotations import read_annotations
from tests.recordings.builders import only_case, put, rows_of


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


def cell(value, kind="String", more=""):
    return f'<Cell {more}><Data ss:Type="{kind}">{value}</Data></Cell>'


@pytest.mark.parametrize("name", ["test.xml", "test.xls"])
@pytest.mark.parametrize(
    "time", [cell("0:00:0{},0"), cell("1899-12-31T00:00:0{}.000", "DateTime"), cell("{}", "Number")]
)
def test_excel_2003_xml_is_a_workbook_with_its_empty_cells_left_out(tmp_path, name, time):
    rows = [cell("Weight") + cell("70,0kg"), cell("t", more='ss:MergeAcross="1"') + cell("V'E")]
    rows += [time.format(at) + cell(at + 0.5, "Number", 'ss:Index="3"') for at in (3, 6, 9)]
    space = "urn:schemas-microsoft-com:office:spreadsheet"
    put(
        tmp_path / name,
        f'<?xml version="1.0"?><Workbook xmlns="{space}" xmlns:ss="{space}"><Worksheet ss:Name="A">'
        f"<Table><Row>{'</Row><Row>'.join(rows)}</Row></Table></Worksheet></Workbook>",
    )
    breaths = only_case(tmp_path).recording.breaths
    assert (breaths.times.tolist(), breaths.ve.tolist()) == ([3, 6, 9], [3.5, 6.5, 9.5])
