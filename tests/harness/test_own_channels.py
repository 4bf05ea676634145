"""A sensor that has no standard role, on its way from a file to a score."""

import sys
from dataclasses import replace

import numpy as np
import pytest

import apneabench
from apneabench import Case, Event, Recording, Signal, detector, load, score
from apneabench.recordings import InputError, InputWarning, Minutes
from apneabench.recordings.fingerprints import content_checksum
from apneabench.recordings.formats.writing import write_case
from tests.recordings.builders import EVENING, Channel, put, steady, write_brp, write_edf, write_eve

TIMES = np.arange(5200) / 10
PAUSES = [(100, 120), (250, 265), (400, 425)]
TRUTH = [Event(*pause) for pause in PAUSES]
WAVE = np.sin(TIMES * np.pi / 2) * ~np.any([(a <= TIMES) & (b > TIMES) for a, b in PAUSES], axis=0)
NAMED = {"radar": "Displacement"}


def pauses(signal):
    quiet = np.abs(signal.samples).reshape(-1, round(signal.rate)).max(axis=1) < 0.2
    runs = np.flatnonzero(np.diff(quiet, prepend=False, append=False)).reshape(-1, 2)
    return [(start, end, "apnea") for start, end in runs if end - start >= 10]


def by_radar(recording):
    return pauses(recording.signals["radar"])


@detector(kind="flow", channels=["radar"])
def declared(recording):
    return by_radar(recording)


def by_belt(recording):
    return pauses(recording.thorax)


@pytest.fixture
def night(tmp_path, request):
    digital, kind = np.rint(100 * WAVE), getattr(request, "param", "edf")
    rows = "".join(f"{start},{end},apnea\n" for start, end in PAUSES)
    put(tmp_path / "n_events.csv", f"start,end,type\n{rows}")
    if kind == "edf":
        return write_edf(
            tmp_path / "n.edf", [Channel("Displacement", digital.reshape(-1, 10), "mm")]
        )
    if kind == "csv":
        rows = "".join(f"{at:.1f},{value:.2f}\n" for at, value in zip(TIMES, WAVE, strict=True))
        return put(tmp_path / "n.csv", f"time,Displacement (mm)\n{rows}")
    put(tmp_path / "n.dat", digital.astype("<i2").tobytes())
    return put(tmp_path / "n.hea", "n 1 10 5200\nn.dat 16 100/mm 16 0 0 0 0 Displacement\n")


def hits(result, name):
    counts = result[name].events["apnea"]
    return counts.tp, counts.fp, counts.fn


@pytest.mark.parametrize("night", ["edf", "csv", "wfdb"], indirect=True)
def test_a_file_with_only_such_a_channel_is_read_inspected_and_scored(night):
    (case,) = load(night, channels=NAMED)
    (name, radar), *others = case.recording.signals.items()
    assert (name, radar.rate, radar.unit, others) == ("radar", 10, "mm", [])
    assert radar.samples == pytest.approx(WAVE, abs=0.006)
    record = apneabench.inspect(night, channels=NAMED).records["n"]
    assert (record.channels["radar"][:12], record.problem) == ("Displacement", None)
    result = score([by_radar, declared], night, channels=NAMED, reference=True)
    assert hits(result, "by_radar") == hits(result, "declared") == (3, 0, 0)
    assert result.complete
    assert "apdet" not in str(result)
    assert "minute" not in str(result)


def test_a_belt_alone_is_scored_by_events_beside_aasm(night):
    result = score(by_belt, night, channels={"thorax": "Displacement"}, reference=True)
    assert hits(result, "by_belt") == (3, 0, 0)
    assert result.reference.events["apnea"].tp == 3
    assert "aasm (reference)" in str(result)
    assert "apdet" not in str(result)


def test_a_belt_with_minute_labels_gets_no_reference_for_the_heart():
    labels = Minutes(np.arange(8), np.arange(8) == 7)
    result = score(by_belt, Case("n", Recording(thorax=Signal(WAVE, 10)), labels), reference=True)
    assert "aasm (reference)" in str(result)


@pytest.mark.parametrize(
    ("function", "name"), [(by_radar, "radar"), (declared, "radar"), (by_belt, "thorax")]
)
def test_a_detector_that_lacks_its_channel_is_told_how_to_name_it(night, function, name):
    with pytest.raises(InputError, match=f"--channel {name}="):
        score(function, night, channels={"other": "Displacement"})
    assert hits(score(function, night, channels={name: "1"}), function.__name__) == (3, 0, 0)


def test_a_card_gives_any_of_its_channels(tmp_path):
    write_eve(tmp_path, EVENING)
    write_brp(tmp_path, EVENING, 1)
    assert (
        load(tmp_path, channels={"mask": "Press.40ms"})[0].recording.extra["mask"].unit == "cmH2O"
    )
    with pytest.raises(InputError, match="has no channel 'Snore'"):
        load(tmp_path, channels={"mic": "Snore"})[0]


def test_naming_a_channel_leaves_its_standard_role_to_it(tmp_path):
    path = write_edf(tmp_path / "n.edf", [steady("Flow")])
    assert list(load(path, channels={"raw": "Flow"})[0].recording.signals) == ["flow", "raw"]


@pytest.mark.parametrize(
    ("name", "role"),
    [
        *[(name, "flow") for name in ("flwo", "flo", "Floww", "lfow", "airflow")],
        *[(name, "spo2") for name in ("sp02", "sao2", "spo")],
        *[("thorx", "thorax"), ("chest", "thorax"), ("ekg", "ecg"), ("presure", "pressure")],
        ("nasal-pressure", "nasal_pressure"),
    ],
)
def test_a_mistyped_role_is_caught_and_the_advice_works(night, name, role):
    with pytest.raises(InputError, match=f"Did you mean '{role}'.*'my_{name}'"):
        load(night, channels={name: "1"})
    assert list(load(night, channels={f"my_{name}": "1"})[0].recording.extra) == [f"my_{name}"]


@pytest.mark.parametrize("name", ["eeg", "emg", "ppg", "flow2", "presence", "pressure_mat", "peak"])
def test_other_names_are_free(night, name):
    assert list(load(night, channels={name: "1"})[0].recording.signals) == [name]


@pytest.mark.parametrize("name", ["flow", "flwo", "beats", "two words", "", "2d"])
def test_a_recording_refuses_a_name_that_would_mislead(name):
    with pytest.raises(InputError):
        Recording(extra={name: Signal(WAVE, 10)})


def test_a_gap_in_the_channel_is_not_scored_and_cropping_keeps_the_channel():
    recording = Recording(extra={"radar": Signal(np.where(TIMES // 60 == 3, np.nan, WAVE), 10)})
    assert recording.spans.tolist() == [[0, 180], [240, 520]]
    assert hits(score(by_radar, Case("n", recording, TRUTH)), "by_radar") == (3, 0, 0)


def test_the_checksum_covers_the_name_and_every_sample():
    def checksum(name, samples):
        return content_checksum(Recording(extra={name: Signal(samples, 10)}))

    changed = np.where(TIMES == 200, 9, WAVE)
    sums = [
        checksum("a", WAVE),
        checksum("a", WAVE.copy()),
        checksum("b", WAVE),
        checksum("a", changed),
    ]
    assert (sums[0] == sums[1], len(set(sums))) == (True, 3)


@pytest.mark.parametrize("format", ["edf", "wfdb", "csv"])
def test_our_files_keep_any_name_unit_rate_and_offset(tmp_path, format):
    extra = {
        "a_name_that_is_too_long_for_edf": Signal(
            np.where(TIMES // 60 == 3, np.nan, WAVE), 10, "µm"
        ),
        "a_name_that_is_too_long_too": Signal(1e6 + 50 * WAVE[:1300], 2.5, "a.u."),
        "chest": Signal(-9.81 + WAVE / 1000, 10, "m/s²"),
    }
    case = Case("n", Recording(spo2=Signal(np.full(520, 96), 1, "%"), extra=extra), TRUTH)
    (back,) = load(write_case(case, tmp_path, format)[0])
    assert list(back.recording.signals) == ["spo2", *extra]
    for name, signal in extra.items():
        read, size = back.recording.extra[name], np.nanstd(signal.samples)
        assert (read.rate, read.unit) == (signal.rate, signal.unit)
        assert read.samples == pytest.approx(signal.samples, abs=size / 1000, nan_ok=True)


def test_two_copies_of_such_a_night_count_once(night, tmp_path):
    put(tmp_path / "copy.edf", night.read_bytes())
    with pytest.warns(InputWarning, match="records twice"):
        assert len(load(tmp_path, channels=NAMED)) == 1


def test_windows_are_cut_from_it_and_their_classifier_is_scored():
    case = Case("n", Recording(extra={"radar": Signal(WAVE, 10)}), TRUTH)
    cut = apneabench.windows([case, replace(case, name="m")], 5, channels="radar")
    assert cut.X.shape == (208, 1, 50)
    flat = cut.detector(lambda rows: 1.0 * (np.abs(rows).max(axis=(1, 2)) < 0.2))
    assert hits(score(flat, case), flat.__name__) == (3, 0, 0)


def test_a_program_gets_the_channel(night, tmp_path):
    program = put(
        tmp_path / "program.py",
        "import sys\nassert 'radar (mm)' in open(sys.argv[1]).readline()\n"
        "print('start,end,type\\n100,120,apnea')\n",
    )
    result = score(f'cmd:"{sys.executable}" "{program}" {{input.csv}}', night, channels=NAMED)
    assert hits(result, next(iter(result.detectors))) == (1, 0, 2)


def test_a_belt_may_drop_out_briefly_and_that_is_no_apnea():
    is_lost = (abs(TIMES - 190) < 10) | (abs(TIMES - 330) < 35)
    recording = Recording(thorax=Signal(np.where(is_lost, np.nan, WAVE), 10))
    assert recording.spans.round().tolist() == [[0, 295], [365, 520]]
    assert hits(score("aasm", Case("n", recording, TRUTH)), "aasm") == (3, 0, 0)
