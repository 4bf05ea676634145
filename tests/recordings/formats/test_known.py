"""The table of formats: a new format needs one row, and every reader accounts for every row."""

import re
import shlex
import warnings
from datetime import datetime

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from apneabench import Event, load
from apneabench.recordings.cases import Annotations
from apneabench.recordings.errors import InputError, InputWarning
from apneabench.recordings.finding.annotations import read_annotations
from apneabench.recordings.formats import known
from apneabench.recordings.formats.common.format import Format
from apneabench.recordings.formats.common.options import NO_OPTIONS, ReadOptions
from apneabench.recordings.spans import total_seconds
from tests.recordings.builders import (
    EVENING,
    nsrr,
    put,
    rows_of,
    write_brp,
    write_edf,
    write_eve,
    write_night,
)
from tests.recordings.formats import writers


def is_pauses(probe):
    return (probe.head or "").startswith("PAUSES")


def read_pauses(path, options):
    start, end = map(float, path.read_text().split()[1:])
    return Annotations(events=(Event(start, end, "apnea"),))


def test_a_new_row_is_recognised_paired_and_read(tmp_path, monkeypatch):
    (tmp_path / "night.txt").write_text("0.8\n1.0\n" * 100)
    (tmp_path / "night.pauses").write_text("PAUSES 30 45")
    assert load(tmp_path)[0].truth is None

    row = Format(is_pauses, (".pauses",), read_annotations=read_pauses)
    monkeypatch.setattr(known, "FORMATS", (row, *known.FORMATS))

    assert load(tmp_path)[0].truth == (Event(30, 45, "apnea"),)
    assert read_annotations(tmp_path / "night.pauses").events == (Event(30, 45, "apnea"),)


START = datetime(2024, 6, 20, 22)
EVENTS = ("Hypopnea", "Central Apnea")
LABELS = (*EVENTS, "N2", "Wake", "Arousal", "Snore", "Qwerty", "Apnea maybe")


def text(ending, write):
    return lambda folder, rows: put(folder / f"n{ending}", write(rows))


def as_edf(folder, rows):
    marks = writers.in_seconds(rows, START)
    return write_edf(folder / "n.edf", marks=marks, onsets=[0] * len(marks), seconds=0)


def as_wfdb(folder, rows):
    import wfdb

    put(folder / "n.hea", "n 0 10 60000\n")
    marks = writers.in_seconds(rows, START)
    notes = [f"{label} duration: {seconds}" for _, seconds, label in marks]
    samples = np.array([10 * int(at) for at, _, _ in marks])
    wfdb.wrann("n", "evt", samples, ['"'] * len(marks), aux_note=notes, write_dir=str(folder))
    return folder / "n.evt"


#: For each reader in the table of formats, how to write its file.
WRITERS = {
    "read_wfdb_annotations": as_wfdb,
    "read_edf_annotations": as_edf,
    "read_domino": text(".txt", writers.domino),
    "read_remlogic": text(".txt", writers.remlogic),
    "read_remlogic_xml": text(".xml", writers.remlogic_xml),
    "read_polyman": text(".txt", lambda rows: writers.polyman(rows, START)),
    "read_sleepware": text(".rml", lambda rows: writers.sleepware(rows, START)),
    "read_annot": text(".annot", writers.luna),
    "read_xml": text(".xml", lambda rows: nsrr(*writers.in_seconds(rows, START))),
    "read_ucddb_events": text("_respevt.txt", writers.ucddb),
    "read_oscar": text(".csv", writers.oscar),
    "read_noxturnal": text(".csv", writers.noxturnal),
    "read_events_by_record": text(".csv", writers.table),
    "read_hypnogram": text(".eannot", lambda rows: writers.lines("stage", "{x}", rows)),
    "read_ucddb_stages": text("_stage.txt", lambda rows: "2\n" * len(rows)),
}
LISTS_OF_STAGES = ("read_hypnogram", "read_ucddb_stages")
READERS = sorted({row.read_annotations.__name__ for row in known.FORMATS if row.read_annotations})


def written(folder, reader, labels):
    rows = writers.shown(START, [(7 + 30 * i, 30, label) for i, label in enumerate(labels)])
    path = WRITERS[reader](folder, rows)
    assert known.format_of(path, NO_OPTIONS, named=True).read_annotations.__name__ == reader
    return path


def read_aloud(path, options=NO_OPTIONS):
    """Return the annotations, or ``None`` if they are refused, and whether anything was said."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", InputWarning)
        try:
            (found,) = known.read_by_record(path, options).values()
        except InputError:
            return None, True
    return found, any(each.category is InputWarning for each in caught)


@pytest.mark.usefixtures("wfdb")
@pytest.mark.parametrize("reader", READERS)
@settings(max_examples=15, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.lists(st.sampled_from(LABELS), min_size=1, max_size=8))
def test_every_row_becomes_something_that_is_counted(tmp_path, reader, labels):
    labels = [*labels, "N2"]
    found, said = read_aloud(written(tmp_path, reader, labels))
    if reader in LISTS_OF_STAGES:
        staged = total_seconds(found.staged) / 30
        assert staged == len(labels) or (said and not {"N2", "Wake"} >= set(labels))
        return
    assert sum(found.label_counts.values()) == len(labels)
    events = (*EVENTS, "Arousal") if reader == "read_oscar" else EVENTS
    assert len(found.events) == sum(label in events for label in labels)
    assert sum(found.unrecognised.values()) == sum(label in LABELS[-3:] for label in labels)
    assert said or "Apnea maybe" not in labels


@pytest.mark.parametrize("reader", [r for r in READERS if "edf" not in r and "wfdb" not in r])
@pytest.mark.parametrize("stray", ["Hypopnea at about 22:03", "???;12;x", "mask off"])
@pytest.mark.parametrize("row", [-2, -1], ids=["amid", "last"])
def test_a_line_that_is_no_row_is_reported(tmp_path, reader, stray, row):
    path = written(tmp_path, reader, ["N2"] * 3 if reader in LISTS_OF_STAGES else [*EVENTS, "N2"])
    content = path.read_text().removesuffix("\x1a")
    if content.startswith("<"):  # In XML, it is an element whose time cannot be read.
        put(path, re.sub(r"37\.0|\d\d:00:37", stray, content))
    else:
        lines = content.split("\n")
        put(path, "\n".join([*lines[:row], stray, *lines[row:]]))
    assert read_aloud(path)[1]


@pytest.mark.usefixtures("wfdb")
@pytest.mark.parametrize("reader", [r for r in READERS if r not in LISTS_OF_STAGES])
def test_a_file_of_which_no_row_was_understood_is_refused_with_advice_that_works(tmp_path, reader):
    path = written(tmp_path, reader, ["Qwerty", "Qwerty"])
    with warnings.catch_warnings(action="ignore"), pytest.raises(InputError) as refusal:
        known.read_by_record(path, NO_OPTIONS)
    assert "none of its 2 rows was understood" in str(refusal.value)
    label, meaning = shlex.split(str(refusal.value).rpartition("--label")[2])[0].split("=")
    assert len(read_aloud(path, ReadOptions(labels={label: meaning}))[0].events) == 2
    assert read_aloud(written(tmp_path, reader, ["Snore"]))[0].events == ()


EPOCH_SHEET = "Epoch,Stage,{}Events\n" + "".join(f"{i},N2,{{0}}OA\n" for i in range(1, 20))
UNKNOWN_LAYOUTS = {
    "an epoch sheet": EPOCH_SHEET.replace("{}", "SpO2,").replace("{0}", "95,"),
    "a hypnogram with events": EPOCH_SHEET.replace("{}", "").replace("{0}", ""),
    "a log": "22:00:00.00\tSTAGE - W\n22:01:40.00\tRESPIRATORY EVENT - DUR: 20.0 SEC. - HYPOPNEA\n",
    "names in each row": "[Eventi]\n" + "Inizio: 22:01:40; Durata [ms]: 20000; Evento: Apnea\n" * 3,
    "one such row": "Inizio: 22:01:40; Durata [ms]: 20000; Evento: Apnea ostruttiva; (auto)\n",
    "no header": "".join(f"{i}00,{i}20,apnea\n" for i in range(3, 20)),
    "stages after seconds": "".join(f"{30 * i},Wake\n" for i in range(20)),
}


@pytest.mark.parametrize("layout", UNKNOWN_LAYOUTS)
@pytest.mark.parametrize("verb", ["inspect", "match"])
def test_an_unknown_layout_is_refused_with_a_table_that_is_read(cli, tmp_path, layout, verb):
    path = put(tmp_path / "n.txt", UNKNOWN_LAYOUTS[layout])
    ran = cli(verb, *[path] * (1 + (verb == "match")))
    said = ran.out + ran.err
    assert ran.status != 0
    assert "looks like annotations in an unknown layout" in said
    assert "--column" not in said
    table = "\n".join(re.findall(r"(?m)^ +(\S+,\S+,.*)$", said))
    assert read_annotations(put(path, table)).events == (Event(41.5, 61.5, "obstructive"),)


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
