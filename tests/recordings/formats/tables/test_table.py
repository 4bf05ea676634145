"""However a table of any kind is saved, it reads as the clean file does."""

import re
import zipfile
from contextlib import nullcontext

import pytest

from apneabench.recordings import InputError, InputWarning
from apneabench.recordings.formats.common import limits
from apneabench.recordings.formats.common.limits import MAX_TABLE_FILE_BYTES
from apneabench.recordings.formats.common.options import ReadOptions
from apneabench.recordings.formats.common.text import decode_text
from apneabench.recordings.formats.tables.breaths import read_breaths_table
from apneabench.recordings.formats.tables.events import read_events_table
from apneabench.recordings.formats.tables.intervals import read_rr_case
from apneabench.recordings.formats.tables.recognising import table_kind
from apneabench.recordings.formats.tables.sheets import read_rows
from apneabench.recordings.formats.tables.signals import read_signal_case


def events(path):
    return [(e.start, e.end, e.type) for e in read_events_table(path).events]


def signal(path):
    flow = read_signal_case(path).recording.flow
    return flow.rate, flow.samples.tolist()


def breaths(path):
    found = read_breaths_table(path)
    return found.times.tolist(), found.ve.tolist()


def rr(path):
    return read_rr_case(path, ReadOptions()).recording.beats.times.tolist()


LONG = [(index % 50 - 20) / 4 for index in range(1200)]
#: The kind, its reader, the units, the clean text and what it holds.
TABLES = {
    "events": (
        events,
        "s,s,",
        "start,end,type\n10.5,25.25,obstructive\n70,82.5,hypopnea\n1400,1415,central\n",
        [(10.5, 25.25, "obstructive"), (70, 82.5, "hypopnea"), (1400, 1415, "central")],
    ),
    "signal": (signal, "s,L/min", "time,flow\n0,1.5\n0.04,-2.25\n0.08,3\n", (25, [1.5, -2.25, 3])),
    "signal, long": (
        signal,
        "s,L/min",
        "time,flow\n" + "".join(f"{i / 25},{value}\n" for i, value in enumerate(LONG)),
        (25, LONG),
    ),
    "breaths": (
        breaths,
        "s,L/min",
        "time,ve\n1.5,20.25\n4,31\n6.25,28.5\n",
        ([1.5, 4, 6.25], [20.25, 31, 28.5]),
    ),
    "rr": (rr, "s", "rr\n0.75\n1.25\n0.5\n", [0, 0.75, 2, 2.5]),
}


def european(text):
    return text.replace(",", ";").replace(".", ",")


def below_header(text, rows):
    return text.replace("\n", f"\n{rows}\n", 1)


def as_sheets(text):
    cells = [line.split(",") for line in text.splitlines()]
    rows = [[c if c.isalpha() else float(c) for c in row] for row in cells]
    return {"About": [["Exported for Dr. Müller"]], "Data": [["Title"], [], *rows]}


FORMS = {
    "clean": lambda text: text,
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.replace(",", "\t").encode("utf-16"),
    "UTF-16 without a mark": lambda text: text.encode("utf-16-be"),
    "Windows-1252": lambda text: f"Müller, 37 °C\n{text}".encode("cp1252"),
    "CRLF and Ctrl-Z": lambda text: text.replace("\n", "\r\n") + "\x1a",
    "CR": lambda text: text.replace("\n", "\r"),
    "no last line end": str.rstrip,
    "semicolons": lambda text: text.replace(",", ";"),
    "decimal commas": european,
    "quoted decimal commas": lambda text: re.sub(r"(-?\d+)\.(\d+)", r'"\1,\2"', text),
    "a sep= line": lambda text: f"sep=;\n{european(text)}",
    "spaces": lambda text: text.replace(",", "   "),
    "single spaces": lambda text: text.replace(",", " "),
    "padding": lambda text: text.replace(",", " , "),
    "all quoted": lambda text: re.sub(r"[^,\n]+", r'"\g<0>"', text),
    "trailing delimiters": lambda text: text.replace("\n", ",,\n"),
    "upper case": str.upper,
    "title rows": lambda text: f"Sleep lab export\nStart time,22:00:00\nDuration,8\n\n{text}",
    "empty rows": lambda text: text.replace("\n", "\n\n"),
    "notes after": lambda text: f"{text}\nExported on 3 May 2024\nChecked: yes\n",
    "a total": lambda text: f"{text}Total{',99' * min(1, text.split()[0].count(','))}\n",
    "the header again": lambda text: re.sub(r"\A(.*\n)(.*\n)", r"\1\2\1", text),
    "a row index": lambda text: "".join(
        f"{index or ''},{line}\n" for index, line in enumerate(text.splitlines())
    ),
    "full-width digits": lambda text: text.translate({c: c + 0xFEE0 for c in b"0123456789."}),
    "a workbook": as_sheets,
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("name", TABLES)
def test_a_table_reads_the_same_however_it_is_saved(saved, name, form):
    read, _, text, expected = TABLES[name]
    path = saved(FORMS[form](text))
    assert table_kind(path) == name.partition(",")[0]
    is_reported = (name, form) == ("events", "notes after")
    with pytest.warns(InputWarning, match="skipped 2 row") if is_reported else nullcontext():
        assert read(path) == expected


@pytest.mark.parametrize("name", TABLES)
def test_a_unit_row_and_a_rule_are_not_data(saved, name):
    read, units, text, expected = TABLES[name]
    assert read(saved(below_header(text, f"{units}\n----------"))) == expected


@pytest.mark.parametrize("name", ["events", "signal", "breaths"])
def test_a_note_amid_the_data_is_reported_and_does_not_end_the_table(saved, name):
    read, _, text, expected = TABLES[name]
    with pytest.warns(InputWarning, match="row 3"):
        assert read(saved(re.sub(r"\A.*\n.*\n", r"\g<0>mask adjusted\n", text))) == expected


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "is empty"),
        (b"time,ve\n1,2\0\0\n3,4\n", "binary data"),
        (b"PK\x03\x04 cut off", "cannot be opened as a workbook"),
        ("time,ve\n".encode("utf-16") + b"\x00\xd8a\x00", "not valid UTF-16"),
        ("time,VO2\n1,2\n", r"no header with time and ve \(found: time, VO2\)"),
        ("time,ve\n1,5,20,25\n4,31\n", "row 2 has 4 cells"),
        ('time,ve\n1,20\n4,"31\n7,28\n9,30\n', "line 3: a quotation mark"),
        ("time;ve\n1,5;20\n4.5;31\n", "one decimal mark"),
        ("time;ve\n998;20\n1.002;31\n", "decimals or thousands"),
        ("time,VE,V'E\n1,20,21\n4,31,30\n", "2 columns that could be ve"),
        ("when,VE\n1,2\n", "--column time=HEADER"),
        ("time,ve\n1,1e308\n4,1e308\n", "row 2.*not a number"),
        ("time,ve\n25:61:00,1\n25:61:00,1\n", "row 2.*not a known form"),
        ("time,ve\n9999-12-31 24:00:00,1\n", "row 2.*no date"),
        ("time,ve\n1,20\n4,21\n1e12,22\n", "row 4.*31 days"),
    ],
)
def test_what_cannot_be_read_is_refused_with_its_cause(saved, content, cause):
    with pytest.raises(InputError, match=cause):
        read_breaths_table(saved(content))


def test_the_decimal_mark_can_be_given(saved):
    options = ReadOptions(units={"decimal": "comma"})
    found = read_breaths_table(saved("time;ve\n998;20\n1.002;31\n"), options)
    assert found.times.tolist() == [998, 1002]


@pytest.mark.parametrize(
    "options", [ReadOptions(columns={"tmie": "t"}), ReadOptions(units={"tmie": "s"})]
)
def test_a_misspelt_field_is_refused(saved, options):
    with pytest.raises(InputError, match="Did you mean 'time'"):
        read_breaths_table(saved("t,ve\n1,2\n"), options)


def test_one_of_two_like_sheets_must_be_named(saved):
    path = saved({"A": [["t", "VE"], [1, 20]], "B": [["t", "VE"], [1, 30]]})
    with pytest.raises(InputError, match="several sheets"):
        read_breaths_table(path)
    assert read_breaths_table(path, ReadOptions(columns={"sheet": "B"})).ve.tolist() == [30]


@pytest.mark.parametrize(
    "text",
    ["", "The time and the flow were noted.\n", "0\n0\n1\n2\n2\n", "x,y\n1,2\n1,4\n", "1\n" * 5],
)
def test_other_text_is_no_table(saved, text):
    assert table_kind(saved(text)) is None


@pytest.mark.parametrize(
    ("text", "encoding"), [("Время;Вентиляция", "cp1251"), ("時間,イベント,タイプ", "cp932")]
)
def test_a_code_page_that_had_to_be_inferred_is_named(saved, text, encoding):
    with pytest.warns(InputWarning, match=encoding):
        assert decode_text(saved(text, encoding)) == text


def test_one_stray_byte_does_not_spoil_the_rest_of_utf8(saved):
    with pytest.warns(InputWarning, match="may be garbled"):
        assert decode_text(saved("Durée, début, é".encode() + b"\xff")).startswith("Durée, début")


def test_rows_are_split_at_the_delimiter_that_fits(saved):
    assert read_rows(saved("a;b\n\n1,5; x\n")) == [["a", "b"], [], ["1,5", "x"]]


def test_a_file_over_the_size_limit_is_refused_unread(saved):
    path = saved("time,ve\n")
    with path.open("ab") as file:
        file.truncate(MAX_TABLE_FILE_BYTES + 1)
    with pytest.raises(InputError, match="limit"):
        read_breaths_table(path)


def test_a_workbook_that_unpacks_too_far_is_refused(saved, monkeypatch):
    path = saved({"Data": [["t", "VE"], [1, 20]]})
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/padding.xml", b" " * 2**21)
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 2**20)
    with pytest.raises(InputError, match="unpacks to 2 MiB"):
        read_breaths_table(path)


def test_a_stray_cell_far_from_the_table_does_not_exhaust_memory(saved):
    path = saved({"Data": [["t", "VE"], *[[]] * 5000, {"XFD": 1}]})
    with pytest.raises(InputError, match="16,384 columns"):
        read_breaths_table(path)


def test_a_missing_file_and_a_folder_are_refused(tmp_path):
    for path in (tmp_path / "absent.csv", tmp_path):
        with pytest.raises(InputError, match=re.escape(str(path))):
            read_breaths_table(path)
