import json
import subprocess
import sys

import numpy as np
import pytest

from apneabench.plots.apdet import plot_apdet
from apneabench.recordings import Case, Event, Minutes, Recording, Signal
from apneabench.recordings.formats.wfdb_annotations import encode_annotations
from apneabench.recordings.formats.writing import write_case
from apneabench.reference.apdet import analyse
from tests.reference import apdet_oracle
from tests.reference.hearts import beat_times, ecg_of, heart

TIMES = beat_times(3000, apnea=[(900, 2400)]).round(2)
SAMPLES = np.rint(100 * TIMES).astype(int)


@pytest.fixture(scope="module")
def expected():
    stages = apdet_oracle.stages(SAMPLES.tolist(), [True] * len(SAMPLES), 100)
    (span,) = apdet_oracle.detections(stages[-1])
    return span


@pytest.fixture(scope="module")
def record(tmp_path_factory):
    """A header and beats with an artefact mark among them, and no signal file."""
    folder = tmp_path_factory.mktemp("wfdb")
    marks = sorted([(SAMPLES[8] + 5, 16, ""), *((sample, 1, "") for sample in SAMPLES)])
    (folder / "night.qrs").write_bytes(encode_annotations(marks, 100))
    (folder / "night.hea").write_text("night 1 100 300100\nnight.dat 16 200 12 0 0 0 0 ECG\n")
    return folder / "night"


def detected(ran):
    assert ran.status == 0, ran.err
    (found,) = json.loads(ran.out)["detections"]
    return [found["start"], found["end"]]


def test_beats_without_a_signal_file_print_as_the_original_does(cli, record, expected):
    start, end, length = (f"00:{s // 60:02}:{s % 60:02}" for s in (*expected, np.ptp(expected)))
    text = f"{start} - {end}\n\ntot = {length} / 00:49:59 = {np.ptp(expected) / 2999:.3f}\n"
    for arguments in [record, "qrs"], [record], [f"{record}.hea", "qrs"], [f"{record}.qrs"]:
        assert cli("apdet", *arguments) == (0, text, "")


@pytest.mark.parametrize(("name", "scale", "form"), [("rr.txt", 1, "%.2f"), ("a.rr", 1000, "%.0f")])
def test_intervals_are_read_in_seconds_or_milliseconds(cli, tmp_path, expected, name, scale, form):
    np.savetxt(tmp_path / name, scale * np.diff(TIMES), form)
    assert detected(cli("apdet", tmp_path / name, "--json")) == expected


@pytest.mark.parametrize("form", ["edf", "wfdb"])
def test_beats_are_found_in_a_raw_ecg(cli, tmp_path, expected, form):
    case = Case("night", Recording(ecg=Signal(ecg_of(TIMES, 100)[:300_000], 100, "mV")))
    main = write_case(case, tmp_path, form)[0]
    assert detected(cli("apdet", main, "--json")) == pytest.approx(expected, abs=2)


def test_json_holds_the_settings_that_were_used(cli, record):
    found = json.loads(cli("apdet", record, "--json", "--set", "min_run=2400").out)
    assert (found["schema"], found["settings"]["min_run"], found["detections"]) == (1, 2400, [])
    assert (found["nn_intervals"], found["record_seconds"]) == (len(TIMES) - 1, 2999)


def test_too_little_data_is_an_error_and_not_a_night_without_apnea(cli, tmp_path):
    np.savetxt(tmp_path / "short.txt", np.diff(TIMES[:400]), "%.2f")
    ran = cli("apdet", tmp_path / "short.txt")
    assert (ran.status, ran.out) == (2, "")
    assert "short.txt: Too little data" in ran.err


def test_a_wrong_annotator_is_answered_with_those_that_exist(cli, record):
    ran = cli("apdet", record, "atr")
    assert (ran.status, "found: qrs" in ran.err) == (2, True)


def test_a_folder_of_several_recordings_is_refused(cli, tmp_path):
    for first, name in enumerate("ab"):
        np.savetxt(tmp_path / f"{name}.txt", np.diff(TIMES[first:]), "%.2f")
    assert "holds 2 recordings" in cli("apdet", tmp_path).err


def test_a_plot_is_written_but_not_over_another(cli, record, tmp_path):
    assert cli("apdet", record, "qrs", "--plot", tmp_path / "a.png").status == 0
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    assert cli("apdet", record, "qrs", "--plot", tmp_path / "a.png")[:2] == (2, "")


@pytest.mark.parametrize(
    "truth", [Minutes([29, 30, 31], [False, True, True]), (Event(1800, 1920),)]
)
def test_the_plot_shows_the_limits_and_the_truth(truth):
    _, amplitude, frequency, rows = plot_apdet(analyse(heart(2400)), truth=truth).axes
    assert {0.65, 2.5} < {line.get_ydata()[0] for line in amplitude.lines}
    assert {0.01, 0.055, 0.06} < {line.get_ydata()[0] for line in frequency.lines}
    (bar,) = rows.collections[-1].get_paths()
    assert 3600 * bar.get_extents().intervalx == pytest.approx([1800, 1920])


def test_a_terminal_gets_the_answer_in_words(cli, record, expected, monkeypatch):
    plain = cli("apdet", record).out
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    ran = cli("apdet", record)
    assert ran.out == plain
    assert f"1 episode of repeated apneas, in {np.ptp(expected) // 60} of 50 minutes" in ran.err
    assert "no episode" in cli("apdet", record, "--set", "min_run=9000").err


def test_beats_are_analysed_without_a_heavy_import(record):
    code = (
        "import atexit, sys; from apneabench.cli import main;"
        "atexit.register(lambda: print(*sys.modules)); main()"
    )
    out = subprocess.check_output([sys.executable, "-c", code, "apdet", record, "qrs"], text=True)
    assert "tot = " in out
    assert not {"pandas", "wfdb", "matplotlib", "sklearn", "requests"} & set(out.split())
