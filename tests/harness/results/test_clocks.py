"""The correction of clocks from end to end, and the advice about a shift, followed as printed."""

import json
import re
from dataclasses import replace
from datetime import datetime, timedelta
from functools import cache

import numpy as np
import pytest

from apneabench import Case, Event, InputError, Recording, load, load_result, match, score, windows
from apneabench.recordings.formats.writing import write_case
from apneabench.synthetic import generate, load_scenario
from tests.other_clock import on_other_clock

START = datetime(2024, 5, 30, 22)


@cache
def lab():
    case = generate(replace(load_scenario("severe"), hours=1, channels=("flow",)), 1)
    apneas = tuple(event for event in case.truth if event.type not in ("hypopnea", "rera"))
    return Case("lab", case.recording, apneas, clock=START)


def write_events(path, seconds=0.0, clock=None):
    def time(second):
        return clock + timedelta(seconds=round(second, 3)) if clock else second

    rows = (f"{time(e.start + seconds)},{e.duration},apnea\n" for e in lab().truth)
    path.write_text("start,duration,type\n" + "".join(rows))
    return path


def device(folder, truth, offset=300, stated=240, **cells):
    """It starts `offset` seconds after the laboratory, and its file says `stated` seconds."""
    recording = Recording(flow=on_other_clock(lab().recording.flow, offset, 200, 25))
    write_case(lab(), folder / "lab", "edf")
    write_case(Case("device", recording, clock=START + timedelta(seconds=stated)), folder, "edf")
    write_events(folder / "seconds.csv"), write_events(folder / "times.csv", clock=START)
    cells = {"recording": "device.edf", "truth": truth, **cells}
    path = folder / "pairs.csv"
    path.write_text(f"{','.join(cells)}\n{','.join(map(str, cells.values()))}\n")
    return path


def f1(ran, name="aasm"):
    return json.loads(ran.out)["detectors"][name]["events"]["apnea"]["f1"]


@pytest.mark.parametrize(
    ("truth", "line"),
    [("seconds.csv", "count seconds"), ("lab/lab.edf", "count seconds"), ("times.csv", "of day")],
)
def test_what_align_prints_works_in_score(cli, tmp_path, truth, line):
    data = device(tmp_path, truth)
    printed = cli("align", tmp_path / "lab/lab.edf", tmp_path / "device.edf").out
    flags = re.search(rf"{line}: +(.*)", printed)[1].split()
    assert f1(cli("score", "aasm", "--data", data, "--json", "--jobs", 0, *flags)) > 0.9


@pytest.mark.parametrize("truth", ["seconds.csv", "lab/lab.edf", "times.csv"])
@pytest.mark.parametrize("wrong", [(), ("--offset", -45)])
def test_the_advice_of_score_works(cli, tmp_path, truth, wrong):
    command = "score", "aasm", "--data", device(tmp_path, truth), "--json", "--jobs", 0
    before = cli(*command, *wrong)
    after = cli(*command, *re.search(r"pass (--offset) (\S+)\.\s", before.err).groups())
    assert f1(before) < 0.4 < 0.9 < f1(after)
    assert "shift" not in after.err


def test_the_advice_for_a_manifest_works(tmp_path):
    advice = score("aasm", device(tmp_path, "seconds.csv", offset=300, drift=200))["aasm"].cautions
    offset = re.search(r"put (\S+) for device in the column offset", advice[0])[1]
    data = tmp_path / "pairs.csv"
    data.write_text(f"recording,truth,offset,drift\ndevice.edf,seconds.csv,{offset},200\n")
    assert score("aasm", data)["aasm"].events["apnea"].f1 > 0.9
    # Training reads the same truth: its windows are the laboratory's, ten epochs later.
    assert np.mean(windows(data).y[:100] == windows(lab()).y[10:110]) > 0.9


def test_each_record_gets_its_own_shift_and_none_is_applied():
    def moved(name, seconds):
        truth = [Event(e.start + seconds, e.end + seconds) for e in lab().truth]
        return replace(lab(), name=name, person=name, truth=truth)

    found = score("aasm", [moved("a", 0), moved("b", 90), moved("c", -200)])["aasm"]
    assert re.search(r"put (89|9[01]) for b\W.* -(199|20[01]) for c", found.cautions[-1])
    assert found.events["apnea"].f1 < 0.6


def test_no_offset_is_advised_for_a_truth_that_it_cannot_move(tmp_path):
    early = write_events(tmp_path / "early.csv", -20)
    (warning,) = score(early, lab(), truth="aasm")[str(early)].cautions
    assert "earlier" in warning
    assert "--offset" not in warning


def test_a_truth_file_is_corrected_and_detections_are_not(tmp_path):
    files = {"found": write_events(tmp_path / "found.csv")}
    truth = write_events(tmp_path / "truth.csv", -100)
    result = score(files, lab().recording, truth=truth, offset=-100)
    assert result["found"].events["apnea"].f1 == 1
    assert result.records[0].hours == pytest.approx(3500 / 3600)


def test_the_correction_is_stored_and_guards_a_resumed_run(tmp_path):
    data = device(tmp_path, "seconds.csv")
    data.write_text("recording,truth,offset,drift\ndevice.edf,seconds.csv,300,200\n")
    score("aasm", data, out=tmp_path / "run")
    stored = load_result(tmp_path / "run")
    correction = stored.to_dict()["records"]["device"]["correction"]
    assert correction == {"offset": 300, "drift": 200, "source": "manifest"}
    assert "an offset of 300 s and a drift of 200 ppm" in stored.methods()
    data.write_text(data.read_text().replace("300", "301"))
    with pytest.raises(InputError, match="the offset of device"):
        score("aasm", data, out=tmp_path / "run", resume=True)


@pytest.mark.parametrize("seconds", [-20, 420])
@pytest.mark.parametrize("clock", [None, START])
def test_the_advice_of_match_works(cli, tmp_path, seconds, clock):
    truth = write_events(tmp_path / "truth.csv", 100, clock)
    command = "match", truth, write_events(tmp_path / "found.csv", 100 + seconds, clock), "--json"
    advice = re.search(r"pass (--offset) (\S+)\.\s", cli(*command).err).groups()
    assert advice[1] == str(-seconds)
    assert f1(cli(*command, *advice), "detected") == 1


@pytest.mark.parametrize(("duration", "counts"), [(None, (1, 1, 0)), (1000, (1, 0, 0))])
def test_match_scores_only_the_time_that_both_cover(duration, counts):
    # The truth begins at second 100 of the recording. With 1000 ppm, 500.5 s after that is 600.
    found = [(20, 40), (600, 620), (1500, 1520)][: 2 if duration else 3]
    result = match([(500.6, 520.62)], found, offset=-100, drift=1000, duration=duration)
    apneas = result["detected"].events["apnea"]
    assert (apneas.tp, apneas.fp, apneas.fn) == counts
    assert result["detected"].pairs["onset_error"][0] == pytest.approx(0, abs=1e-6)
    assert result.records[0].hours == (duration and pytest.approx(900 / 3600, abs=1e-4))


def test_without_detections_a_truth_in_times_of_day_is_still_missed(tmp_path):
    result = match(write_events(tmp_path / "t.csv", clock=START), [], offset=20, duration=3600)
    assert result["detected"].events["apnea"].fn == len(lab().truth)


def test_a_table_of_epoch_labels_is_corrected_in_match_and_score(tmp_path):
    def labels(name, positive):
        rows = (f"{30 * k},{30 * k + 30},{int(k in positive)}\n" for k in range(100))
        (tmp_path / name).write_text("start,end,label\n" + "".join(rows))
        return tmp_path / name

    truth, found = labels("truth.csv", (10, 50)), labels("found.csv", (8, 48))
    scored = score({"detected": found}, lab().recording.crop(0, 3000), truth=truth, offset=65)
    for result in (match(truth, found, offset=65), scored):
        assert result["detected"].epochs.cells == (2, 0, 0, 96)


def test_match_takes_offsets_from_a_manifest(tmp_path):
    for side, seconds in (("truth", 500), ("found", 0)):
        (tmp_path / side).mkdir()
        write_events(tmp_path / side / "n1.csv", seconds)
    (tmp_path / "truth/manifest.csv").write_text("record,offset\nn1,500\n")
    assert match(tmp_path / "truth", tmp_path / "found")["detected"].events["apnea"].f1 == 1
    with pytest.raises(InputError, match="one place"):
        match(tmp_path / "truth", tmp_path / "found", offset=3)


def test_a_laboratorys_files_score_another_devices_flow(data, tmp_path):
    folder = data / "lab/ap02"
    (night,) = load(folder)
    flow = on_other_clock(night.recording.flow, -1800, 150, 32)
    other = Recording(flow=replace(flow, samples=np.nan_to_num(flow.samples)))
    write_case(Case("device", other, clock=datetime(2020, 1, 1, 3)), tmp_path, "edf")
    manifest = tmp_path / "manifest.csv"
    manifest.write_text(f"recording,truth,offset,drift\ndevice.edf,{folder},-1800,150\n")
    alone = replace(night, recording=Recording(flow=night.recording.flow))
    found, expected = (score("aasm", each, pool=True)["aasm"] for each in (manifest, alone))
    assert found.events["respiratory"].f1 == pytest.approx(
        expected.events["respiratory"].f1, abs=0.03
    )
    assert found.records[0].record.hours == pytest.approx(
        expected.records[0].record.hours, abs=0.01
    )
