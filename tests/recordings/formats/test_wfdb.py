import sys
from datetime import datetime

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from apneabench.recordings import InputError, InputWarning
from apneabench.recordings.finding.annotations import read_annotations
from apneabench.recordings.finding.discovery import find_sources, missing_channel
from apneabench.recordings.formats.wfdb import read_beats
from apneabench.recordings.formats.wfdb_annotations import decode_annotations, encode_annotations
from apneabench.recordings.formats.writing import write_case
from tests.recordings.builders import cases, only_case, put, rows_of

STEPS = st.integers(0, 1100) | st.sampled_from([1023, 1024, 65536, 59 << 10, 63 << 10, 10**7])
NOTES = st.text("abc (N)1", max_size=7).map(str.strip)
ANNOTATIONS = st.lists(st.tuples(STEPS, st.integers(1, 14), NOTES, st.integers(0, 3)), max_size=20)

sharing_fixtures = settings(suppress_health_check=[HealthCheck.function_scoped_fixture])


@pytest.fixture
def annotate(wfdb, tmp_path):
    def write(extension, samples, symbols, **more):
        wfdb.wrann("a01", extension, np.array(samples), list(symbols), write_dir=tmp_path, **more)
        return tmp_path / f"a01.{extension}"

    return write


@pytest.fixture
def record(annotate, tmp_path):
    """Three minutes as in the Apnea-ECG Database, without the signal file."""
    put(tmp_path / "a01.hea", "a01 1 100 18000\na01.dat 16 200 12 0 0 0 0 ECG\n")
    annotate("qrs", [50, 150, 200, 260], "NN|V")
    annotate("apn", [0, 6000, 12000], "NAN")
    return tmp_path / "a01"


def assert_same_as_rdann(wfdb, path):
    ours = decode_annotations(path)
    theirs = wfdb.rdann(
        str(path.with_suffix("")), path.suffix[1:], return_label_elements=["label_store"]
    )
    assert ours.whole
    assert ours.samples.tolist() == theirs.sample.tolist()
    assert ours.codes.tolist() == theirs.label_store.tolist()
    assert ours.notes == {i: note for i, note in enumerate(theirs.aux_note) if note}
    return ours


@sharing_fixtures
@given(rows=ANNOTATIONS.filter(len), rate=st.sampled_from([None, 250]))
def test_the_decoder_equals_rdann_on_what_wrann_writes(wfdb, tmp_path, rows, rate):
    steps, codes, notes, numbers = map(np.array, zip(*rows, strict=True))
    wfdb.wrann(
        "random",
        "atr",
        np.cumsum(steps),
        symbol=[" NLRaVFJASEj/Q~"[code] for code in codes],
        aux_note=notes.tolist(),
        **dict.fromkeys(("subtype", "chan", "num"), numbers),
        fs=rate,
        write_dir=tmp_path,
    )
    assert assert_same_as_rdann(wfdb, tmp_path / "random.atr").rate == rate


@sharing_fixtures
@given(rows=ANNOTATIONS)
def test_rdann_reads_what_the_encoder_writes(wfdb, tmp_path, rows):
    samples = np.cumsum([row[0] for row in rows], dtype=int).tolist()
    given = [(sample, row[1], row[2]) for sample, row in zip(samples, rows, strict=True)]
    path = put(tmp_path / "ours.atr", encode_annotations(given, 100.0))
    assert assert_same_as_rdann(wfdb, path).samples.tolist() == samples


def test_the_decoder_equals_rdann_on_real_files(wfdb, data):
    folder = data / "apnea-ecg"
    paths = [*sorted(folder.glob("*.apn")), *sorted(folder.glob("*.qrs"))[::5]]
    assert len(paths) == 84
    for path in paths:
        assert_same_as_rdann(wfdb, path)


def test_the_real_database_has_its_published_minutes(data):
    minutes = {name: len(case.truth) for name, case in cases(data / "apnea-ecg").items()}
    assert len(minutes) == 70
    assert sum(count for name, count in minutes.items() if name[0] == "x") == 17268
    assert sum(count for name, count in minutes.items() if name[0] != "x") == 17045


@pytest.mark.parametrize("ending", ["", ".hea", ".qrs", ".apn"])
def test_beats_and_minutes_are_read_without_the_signal_file(record, ending):
    case = only_case(f"{record}{ending}")
    beats = case.recording.beats
    assert (beats.times.tolist(), beats.normal.tolist()) == ([0.5, 1.5, 2.6], [True, True, False])
    assert (case.truth.index.tolist(), case.truth.apnea.tolist()) == ([0, 1, 2], [0, 1, 0])
    assert (case.name, case.recording.spans.tolist()) == ("a01", [[0, 180]])


def test_a_flow_detector_is_told_that_there_are_only_beats(record):
    assert "a01.dat is not beside it" in str(missing_channel(find_sources(record)[0], "flow"))


def test_a_raw_ecg_is_read_in_millivolts(record):
    put(record.with_suffix(".dat"), np.full(18000, 100, "<i2").tobytes())
    ecg = only_case(record).recording.ecg
    assert (ecg.rate, ecg.unit, len(ecg.samples), ecg.samples[0]) == (100, "mV", 18000, 0.5)


def test_a_cut_signal_file_gives_its_whole_frames_and_a_warning(record):
    put(record.with_suffix(".dat"), bytes(2001))
    with pytest.warns(InputWarning, match="first 10 s"):
        assert len(only_case(record).recording.ecg.samples) == 1000


def test_a_segmented_record_is_one_recording(wfdb, tmp_path):
    for part in ("part1", "part2"):
        values = np.linspace(0, 1, 50)[:, None]
        wfdb.wrsamp(part, 10, ["l/s"], ["Flow"], values, fmt=["16"], write_dir=tmp_path)
    put(tmp_path / "whole.hea", "whole/2 1 10 100\npart1 50\npart2 50\n")
    flow = only_case(tmp_path).recording.flow
    assert (len(flow.samples), flow.samples.max()) == (100, pytest.approx(60, abs=0.01))


def test_a_header_alone_is_refused(record):
    record.with_suffix(".qrs").unlink()
    with pytest.raises(InputError, match=r"neither its signal file a01\.dat nor beat"):
        only_case(record)


def test_a_wrong_annotator_is_refused_with_the_right_ones(record):
    with pytest.raises(InputError, match="found: apn, qrs"):
        read_beats(record, "atr")


def test_cut_beats_are_used_with_a_warning(record):
    path = record.with_suffix(".qrs")
    put(path, path.read_bytes()[:6])
    with pytest.warns(InputWarning, match="cut off"):
        assert read_beats(record, "qrs").times.tolist() == [0.5, 1.5]


def test_labels_off_the_minute_are_refused(record, annotate):
    annotate("apn", [0, 3000, 6000], "NAN")
    with pytest.raises(InputError, match="start of each minute"):
        only_case(record)


def test_events_take_their_length_from_a_note_or_a_closing_mark(record, annotate):
    notes = ["(resp_hypopnea", "Central Apnea duration: 11.5", "resp_hypopnea)", "Snore"]
    path = annotate("evt", [1000, 2000, 2500, 9000], '""""', aux_note=notes)
    found = read_annotations(path)
    assert rows_of(found.events) == [(10, 25, "hypopnea"), (20, 31.5, "central")]
    assert found.unrecognised == {"Snore": 1}
    with pytest.raises(InputError, match=r"two truths, a01\.apn and a01\.evt"):
        only_case(record)
    record.with_suffix(".apn").unlink()
    assert only_case(record).truth == found.events


def test_a_note_on_both_square_brackets_is_one_event(annotate):
    path = annotate("evt", [1000, 2500], "[]", aux_note=["OA", "OA"], fs=100)
    assert rows_of(read_annotations(path).events) == [(10, 25, "obstructive")]


@pytest.mark.parametrize("folder", ["plain", "night [1]"])
def test_a_header_may_have_accents_and_a_short_year(tmp_path, folder):
    lines = "n.1 2 10 50 23:07:00 19/1/89\nn.dat 16 100/l/s 16 0 0 0 0 Débit\n"
    header = put(tmp_path / folder / "n.1.hea", lines + "n.dat 16 1/µV 16 0 0 0 0 ECG\n")
    put(header.with_name("n.dat"), np.tile([100, 500, -100, -500], 25).astype("<i2").tobytes())
    case = only_case(header)
    assert case.clock == datetime(1989, 1, 19, 23, 7)
    assert (case.recording.flow.samples[0], case.recording.ecg.samples[0]) == (60, 0.5)


@pytest.mark.parametrize("text", ["", "a01 1 fast 18000", "a01 1 0 18000", "a01 2 100\na.dat 16"])
def test_a_damaged_header_is_refused(record, text):
    with pytest.raises(InputError, match=r"a01\.hea is"):
        only_case(put(record.with_suffix(".hea"), text))


def test_the_parts_of_a_night_of_mit_bih_are_one_person(tmp_path):
    for name in ("slp01a", "slp01b", "slp02a", "slp67x"):
        put(tmp_path / f"{name}.hea", f"{name} 0 250 15000\n")
        put(tmp_path / f"{name}.ecg", encode_annotations([(100, 1, ""), (300, 1, "")], 250))
        put(tmp_path / f"{name}.st", encode_annotations([(1, 22, "2 H"), (7500, 22, "2")], 250))
    people = [case.person for case in cases(tmp_path).values()]
    assert people[0] == people[1]
    assert len(set(people)) == 3


@pytest.mark.parametrize("code", ["raise TypeError('new pandas')", "import no_such_package"])
def test_a_package_that_cannot_be_imported_is_not_blamed_on_the_files(record, monkeypatch, code):
    monkeypatch.syspath_prepend(put(record.parent / ".site" / "wfdb.py", code).parent)
    monkeypatch.delitem(sys.modules, "wfdb")
    with pytest.raises(InputError, match=r"^Python cannot import wfdb .* not the cause") as caught:
        only_case(record)
    assert "a01" not in str(caught.value)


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


def test_an_empty_file_of_beats_is_not_said_to_be_missing(tmp_path):
    put(tmp_path / "r.hea", "r 1 100 60000\nr.dat 16 200 12 0 0 0 0 ECG\n")
    put(tmp_path / "r.qrs", bytes(2))
    with pytest.raises(InputError, match=r"r\.qrs has no beats"):
        only_case(tmp_path / "r")
