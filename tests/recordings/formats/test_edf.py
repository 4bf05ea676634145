import gzip
import random
import warnings

import numpy as np
import pytest

from apneabench.recordings import InputError, InputWarning
from apneabench.recordings.finding.discovery import find_sources, missing_channel
from tests.recordings.builders import (
    EVENING,
    Channel,
    only_case,
    put,
    rows_of,
    steady,
    write_edf,
    write_night,
)


def test_channels_keep_their_rates_and_are_converted_once(tmp_path):
    channels = [steady("Flow", 50, unit="L/s"), Channel("SaO2", np.full((600, 1), 9500), "%")]
    case = only_case(write_edf(tmp_path / "night.edf", channels))
    flow, spo2 = case.recording.flow, case.recording.spo2
    assert (flow.rate, flow.unit, spo2.rate) == (10, "L/min", 1)
    assert (*flow.samples[:2], spo2.samples[0]) == pytest.approx((30, -30, 95))
    assert (case.name, case.clock, case.truth) == ("night", EVENING, None)


def test_a_discontinuous_file_keeps_true_time(tmp_path):
    flow = Channel("Flow", np.repeat([100, 200, 300, 400], 10).reshape(4, 10))
    path = write_edf(
        tmp_path / "a.edf", [flow], onsets=[0, 1, 100.5, 101.5], marks=[(101, 1, "Apnea")]
    )
    case = only_case(path)
    assert case.recording.spans.tolist() == [[0, 2], [100.5, 102.5]]
    assert case.recording.flow.crop(100.5, 101.5).samples == pytest.approx([3] * 10)
    assert rows_of(case.truth) == [(101, 102, "apnea")]


def test_events_count_from_the_first_sample_if_that_is_not_at_zero(tmp_path):
    path = write_night(tmp_path / "a.edf", onsets=[*range(50, 650)], marks=[(80, 12, "OA")])
    assert rows_of(only_case(path).truth) == [(30, 42, "obstructive")]


def test_annotations_are_sorted_into_events_arousals_sleep_and_the_rest(tmp_path):
    marks = [
        (200, 15, "Hypopnea"),
        (100, None, "Central Apnea"),
        (215, 4, "Arousal"),
        (0, 60, "Sleep stage W"),
        (60, 300, "Sleep stage 2"),
        (360, 240, "Sleep stage W"),
        (20, 2, "Snore"),
        (30, 2, "Snore"),
        (40, 2, "Ger\u00e4usch".encode("latin-1")),
    ]
    case = only_case(write_night(tmp_path / "a.edf", marks=marks))
    assert rows_of(case.truth) == [(100, 100, "central"), (200, 215, "hypopnea")]
    assert case.truth[0].onset_only
    assert case.classes == ("apnea", "hypopnea")
    assert (case.recording.arousals.tolist(), case.sleep.tolist()) == ([[215, 219]], [[60, 360]])
    assert case.unrecognised == {"Snore": 2, "Ger\u00e4usch": 1}


def test_a_file_with_only_snores_is_not_a_night_without_apneas(tmp_path):
    assert only_case(write_night(tmp_path / "a.edf", marks=[(5, 1, "Snore")])).truth is None


def test_unused_and_flat_channels_are_passed_over(tmp_path):
    channels = [steady("Thorax", limits=(0, 0)), steady("Flow", 0), steady("Airflow", 200)]
    with pytest.warns(InputWarning, match="'Thorax' has no valid range|'Flow' is flat") as caught:
        recording = only_case(write_edf(tmp_path / "a.edf", channels)).recording
    assert len(caught) == 2
    assert list(recording.signals) == ["flow"]
    assert recording.flow.samples[0] == pytest.approx(2)


def test_a_file_cut_off_in_a_record_gives_its_whole_records_and_a_warning(tmp_path):
    path = write_night(tmp_path / "a.edf")
    put(path, path.read_bytes()[: 512 + 20 * 100 + 7])
    with pytest.warns(InputWarning, match=r"a\.edf is cut off\. The 100 s"):
        assert only_case(path).recording.duration == 100


@pytest.mark.parametrize(("name", "pack"), [("a.edf.gz", gzip.compress), ("a.bin", bytes)])
def test_edf_is_known_packed_or_under_another_extension(tmp_path, name, pack):
    path = put(tmp_path / name, pack(write_night(tmp_path / "x" / "x.edf").read_bytes()))
    case = only_case(path)
    assert (case.name, case.recording.duration) == ("a", 600)


def test_without_flow_the_message_lists_the_channels_and_the_flag_mends_it(tmp_path):
    path = write_edf(tmp_path / "night.edf", [steady("EEG C3"), steady("Nasal P", 300)])
    message = r'no flow channel \(found: EEG C3, Nasal P\)\. Name it with --channel flow="Nasal P"'
    with pytest.raises(InputError, match=message):
        only_case(path)
    assert only_case(path, channels={"flow": "nasal p"}).recording.flow.samples[0] == pytest.approx(
        3
    )
    with pytest.raises(InputError, match="has no channel 'Nose'"):
        only_case(path, channels={"flow": "Nose"})


def test_an_ecg_file_is_read_and_can_say_that_it_lacks_flow(tmp_path):
    (source,) = find_sources(write_edf(tmp_path / "a.edf", [steady("EKG")]))
    assert source.read().recording.ecg is not None
    assert "a.edf has no flow channel (found: EKG)" in str(missing_channel(source, "flow"))


@pytest.mark.parametrize("content", [b"", b"start,end\n1,2\n", bytes(range(256)) * 4])
def test_a_file_that_is_not_edf_is_refused(tmp_path, content):
    with pytest.raises(InputError, match=r"a\.edf is not an EDF file"):
        find_sources(put(tmp_path / "a.edf", content))


def test_a_gap_of_years_is_refused_before_memory_is_spent(tmp_path):
    path = write_edf(tmp_path / "a.edf", [steady("Flow", records=2)], onsets=[0, 10**9])
    with pytest.raises(InputError, match="the limit is 31"):
        only_case(path)


def test_a_damaged_header_never_gives_a_traceback(tmp_path):
    channels = [steady("Flow", records=3), steady("SpO2", records=3)]
    sound = write_edf(tmp_path / "a.edf", channels, marks=[(1, 1, "Apnea")]).read_bytes()
    chance, outcomes = random.Random(1), set()
    for _ in range(400):
        at = chance.randrange(len(sound))
        junk = chance.choice([b"-1", b"0 ", b"nan", b"\xff", b"1e99", b"\0\0", b"9999999"])
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", InputWarning)
            try:
                only_case(put(tmp_path / "a.edf", sound[:at] + junk + sound[at + len(junk) :]))
                outcomes.add("read")
            except InputError:
                outcomes.add("refused")
    assert outcomes == {"read", "refused"}


def test_an_annotation_that_ends_like_a_bare_record_is_read(tmp_path):
    path = write_night(tmp_path / "a.edf", marks=[(5, 12, b"Hypopnea\x14"), (20, 12, "Hypopnea")])
    path.write_bytes(path.read_bytes().replace(b"+1\x14\x14\0", b"\0" * 5))
    assert rows_of(only_case(path).truth) == [(5, 17, "hypopnea"), (20, 32, "hypopnea")]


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
