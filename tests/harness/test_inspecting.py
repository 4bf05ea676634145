import json
from functools import partial

import edfio
import numpy as np
import pytest

import apneabench as ab
from apneabench import inspect, load, score
from apneabench.cli import main
from apneabench.recordings import InputWarning
from apneabench.recordings.formats.writing import write_case
from apneabench.synthetic import SCENARIOS, generate
from tests.recordings.builders import steady, write_edf

WAVE = np.sin(np.arange(18000) / 6)
EVENTS = "start,end,type\n100,120,Obstructive Apnea\n200,220,Hypopnea\n300,320,Hypopnea\n"


def write_night(folder, name="night", events=EVENTS):
    """Half an hour, with a flat belt."""
    waves = {"EEG C3": WAVE, "Thermistor": WAVE, "PTAF": WAVE * len(name), "Chest": 0 * WAVE}
    edfio.Edf([edfio.EdfSignal(w, 10, label=label) for label, w in waves.items()]).write(
        folder / f"{name}.edf"
    )
    if events:
        (folder / f"{name}.csv").write_text(events)


def run(capsys, *arguments):
    with pytest.raises(SystemExit) as stop:
        main(["inspect", *map(str, arguments)])
    return stop.value.code, capsys.readouterr().out


def test_a_record_shows_its_channels_files_and_labels(tmp_path, capsys):
    write_night(tmp_path, events=EVENTS + "400,405,Cough\n")
    stages = tmp_path / "night-stages.csv"
    stages.write_text("start,end,stage\n0,900,N2\n900,1800,W\n")
    status, printed = run(capsys, tmp_path, "--json")
    record = json.loads(printed)["records"]["night"]
    assert status == 0
    assert json.loads(printed) == ab.inspect(tmp_path).to_dict()
    assert (record["hours"], record["scored_hours"], record["person"]) == (0.5, 0.25, None)
    assert record["channels"] == {"flow": "PTAF", "thermal": "Thermistor", "nasal_pressure": "PTAF"}
    assert record["unused_channels"] == ["EEG C3", "Chest"]
    assert any("'Chest' is flat" in note for note in record["warnings"])
    assert record["truth_files"] == [str(tmp_path / "night.csv")]
    assert record["stage_files"] == [str(stages)]
    assert record["events"] == {"obstructive": 1, "hypopnea": 2}
    assert {"text": "Hypopnea", "became": "hypopnea", "count": 2} in record["labels"]
    assert record["problem"] is None


def test_the_reading_flags_change_what_is_shown(tmp_path, capsys):
    write_night(tmp_path, events=EVENTS + "400,420,Apnea thing\n" * 2)
    before = ab.inspect(tmp_path).records["night"]
    assert before.unrecognised == {"Apnea thing": 2}
    assert "--label" in before.problem
    flags = "--label", "Apnea thing=central", "--channel", "flow=Thermistor", "--label", "No=rera"
    _, printed = run(capsys, tmp_path, *flags)
    assert "Channels  flow=Thermistor\n" in printed
    assert ["Apnea", "thing", "central", "2"] in map(str.split, printed.splitlines())
    assert "Not scored" not in printed
    assert "'No'" in printed


def test_every_stray_file_and_every_fault_is_listed(tmp_path, capsys):
    write_night(tmp_path)
    write_night(tmp_path, "unscored", events=None)
    (tmp_path / "broken.edf").write_bytes(b"0       " + b"x" * 300)
    for name in ("p7.csv", "p8.csv"):
        (tmp_path / name).write_text(EVENTS)
    found = ab.inspect(tmp_path)
    assert list(found.unpaired) == [str(tmp_path / "p7.csv"), str(tmp_path / "p8.csv")]
    assert "no annotations" in found.records["unscored"].problem
    assert not found.records["broken"].readable
    status, printed = run(capsys, tmp_path)
    assert status == 1
    assert printed.startswith(
        "Found 3 records with 1.0 h of data. 2 cannot be scored: broken, unscored. 2 files are left"
    )
    one = ab.inspect(tmp_path, records="night")
    assert (list(one.records), one.unpaired) == (["night"], found.unpaired)


def test_annotations_alone_are_inspected_as_a_file_or_a_folder(tmp_path):
    (tmp_path / "a.csv").write_text(EVENTS)
    (tmp_path / "all.csv").write_text("record,start,end,type\nb,1,20,central\nc,1,20,mixed\n")
    record = ab.inspect(tmp_path / "a.csv").records["a"]
    assert (record.hours, record.events) == (None, {"obstructive": 1, "hypopnea": 2})
    found = ab.inspect(tmp_path)
    assert [sum(each.events.values()) for each in found.records.values()] == [3, 1, 1]
    assert (list(found.records), found.unpaired) == (["a", "b", "c"], {})


@pytest.mark.parametrize(
    ("format", "ending"), [("edf", ".edf"), ("wfdb", ".evt"), ("csv", ".events.csv")]
)
def test_a_written_case_names_the_file_of_its_truth(tmp_path, format, ending):
    case = generate(SCENARIOS["severe"].with_settings({"hours": 0.2, "channels": "flow,spo2"}))
    write_case(case, tmp_path, format)
    found = ab.inspect(tmp_path)
    (record,) = found.records.values()
    assert record.truth_files == (str(tmp_path / f"{case.name}{ending}"),)
    assert list(record.channels) == ["flow", "spo2"]
    assert sum(record.events.values()) == len(case.truth) > 0
    assert not found.unpaired


def test_a_path_without_data_is_refused(tmp_path):
    with pytest.raises(ab.InputError, match="holds no recordings"):
        ab.inspect(tmp_path)


def test_the_laboratory_nights_have_their_published_counts(data):
    records = ab.inspect(data / "lab").records.values()
    assert sum(record.events["hypopnea"] for record in records) == 384
    assert sum(sum(record.events.values()) for record in records) == 384 + 150


def test_a_card_shows_its_event_files_and_unused_channels(data):
    record = next(
        r for r in ab.inspect(data / "cpap" / "airsense11-c").records.values() if r.events
    )
    assert record.channels["flow"] == "Flow.40ms"
    assert "Snore.2s" in record.unused_channels
    assert {name[-7:] for name in record.truth_files} == {"EVE.edf"}


@pytest.mark.parametrize("read", [load, partial(score, "aasm")])
@pytest.mark.parametrize("keyword", ["columns", "units"])
def test_a_flag_for_tables_is_pointed_out_if_the_data_has_none(tmp_path, read, keyword):
    path = write_edf(tmp_path / "night.edf", [steady("Flow")], marks=[(300, 15, "Hypopnea")])
    with pytest.warns(InputWarning, match=f"--{keyword[:-1]} time changes nothing"):
        read(path, **{keyword: {"time": "min"}})
    assert "changes nothing" in inspect(path, **{keyword: {"time": "min"}}).warnings[0]
