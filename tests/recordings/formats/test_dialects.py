"""Older and neighbouring forms of EDF, WFDB and workbooks, and files that are not read."""

import numpy as np
import pytest

from apneabench.recordings.errors import InputError, InputWarning
from apneabench.recordings.formats.writing import write_case
from tests.recordings.builders import cases, only_case, put, rows_of, steady, write_edf


def test_bdf_has_three_bytes_a_sample_and_its_own_annotations(tmp_path):
    import edfio

    flow = np.linspace(-100, 100, 600)
    signal = edfio.BdfSignal(flow, 10, label="Flow", physical_dimension="L/min")
    notes = [edfio.EdfAnnotation(20, 12, "Central Apnea@@Flow")]
    edfio.Bdf([signal], annotations=notes).write(tmp_path / "night.bdf")
    case = only_case(tmp_path)
    assert case.recording.flow.samples == pytest.approx(flow, abs=200 / 2**23)
    assert rows_of(case.truth) == [(20, 32, "central")]


def test_an_edf_header_may_have_decimal_commas(tmp_path):
    channel = steady("Flow", 5000, unit="L/min", physical=("-100,5", "100,5"))
    flow = only_case(write_edf(tmp_path / "night.edf", [channel], seconds="0,5")).recording.flow
    assert (flow.rate, flow.samples[:2].tolist()) == (20, pytest.approx([50.25, -50.25]))


def test_edf_annotations_may_be_tied_to_a_channel(tmp_path):
    marks = [(100, 20, "Obstructive apnea@@Resp nasal")]
    path = write_edf(tmp_path / "linked.edf", [steady("Resp nasal")], marks=marks)
    assert rows_of(only_case(path).truth) == [(100, 120, "obstructive")]


def slpdb(folder, wfdb, notes):
    put(
        folder / "s.hea",
        "s 1 250/0.033333333(43) 30000 1:05:30 20/7/89\ns.dat 16 100 12 0 0 0 0 ECG\n",
    )
    put(folder / "s.dat", np.resize([100, -100], 30000).astype("<i2").tobytes())
    samples = np.array([1, 7500, 15000, 22500])
    wfdb.wrann("s", "st", samples, ['"'] * 4, aux_note=notes, write_dir=str(folder))
    return folder


def test_mit_bih_notes_label_epochs_under_an_old_header(tmp_path, wfdb):
    case = only_case(slpdb(tmp_path, wfdb, ["W", "2 LA HA", "R X L", "MT"]))
    assert case.truth.rows.tolist() == [[0, 30], [30, 60], [60, 90], [90, 120]]
    assert case.truth.apnea.tolist() == [False, True, True, False]
    assert case.sleep.tolist() == [[30, 90]]
    assert case.label_counts["X", "obstructive"] == 1
    assert str(case.clock) == "1989-07-20 01:05:30"
    assert case.recording.ecg.samples[:2].tolist() == [1, -1]


def test_epoch_labels_keep_their_length_when_written_as_wfdb(tmp_path, wfdb):
    case = only_case(slpdb(tmp_path, wfdb, ["W", "2 H", "2", "2"]))
    (out := tmp_path / "out").mkdir()
    write_case(case, out, "wfdb")
    assert only_case(out).truth.rows.tolist() == case.truth.rows.tolist()


def test_a_night_without_a_respiratory_code_is_not_known_to_be_scored(tmp_path, wfdb):
    slpdb(tmp_path, wfdb, ["W", "2 LA", "2 A", "3"])
    with pytest.warns(InputWarning, match="no respiratory code"):
        assert only_case(tmp_path).truth is None


def test_real_mit_bih_nights_have_their_known_counts(data):
    found = {name: (c.truth.apnea.sum(), len(c.truth)) for name, c in cases(data / "slpdb").items()}
    assert found == {"slp01a": (37, 240), "slp02a": (91, 360), "slp32": (118, 640)}


def test_an_empty_file_of_beats_is_not_called_missing(tmp_path):
    put(tmp_path / "r.hea", "r 1 100 60000\nr.dat 16 200 12 0 0 0 0 ECG\n")
    put(tmp_path / "r.qrs", bytes(2))
    with pytest.raises(InputError, match=r"r\.qrs has no beats"):
        only_case(tmp_path / "r")
