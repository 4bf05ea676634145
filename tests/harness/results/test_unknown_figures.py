"""A figure that cannot be known is None, with the reason, wherever it would be shown."""

from dataclasses import replace

import numpy as np
import pytest

import apneabench
from apneabench import Case, Event, InputError, Recording, Signal, load_result, match, score
from apneabench.recordings.formats.writing import write_case
from apneabench.recordings.signals import Beats
from apneabench.report import write_report
from apneabench.results.details import details
from tests.nights import PAUSES, breathing, cohort, first_pause, night


def nothing(recording):
    return []


def raising(recording):
    raise RuntimeError("broken")


def exact(recording):
    """Right on every night of `cohort`."""
    return PAUSES[: 1 + round(recording.duration) % 2]


def fails_on_n0(recording):
    return raising(recording) if recording.duration == 600 else exact(recording)


def page_of(result, folder):
    write_report(result, folder / "report.html")
    return (folder / "report.html").read_text()


def heart_night(name, truth):
    return Case(name, Recording(beats=Beats(np.arange(0.5, 1200))), tuple(truth))


class TestMinutesOfEventsWithoutALength:
    @pytest.mark.parametrize("onset_only", [True, False])
    def test_are_not_scored_even_beside_a_night_without_events(self, onset_only):
        marked = heart_night("a", [Event(110, 110, onset_only=onset_only), Event(230, 250)])
        result = score(nothing, [marked, heart_night("b", [])], kind="ecg")
        found = result["nothing"]
        assert (found.minutes, found.subjects) == (None, None)
        assert not found.meets({"minutes.accuracy": 0.5})
        stored = result.to_dict()["detectors"]["nothing"]
        assert stored["minutes"] is None
        assert "minutes" not in stored["intervals"]
        assert "true events have no length" in stored["minutes_reason"]
        assert stored["minutes_reason"] in repr(result)

    def test_have_their_reason_in_the_report(self, tmp_path):
        result = score(nothing, [heart_night("a", [Event(110, 110)])], kind="ecg")
        assert "true events have no length" in page_of(result, tmp_path)

    def test_a_mark_outside_the_data_or_of_a_rera_does_no_harm(self):
        truth = [Event(110, 130), Event(300, 300, "rera"), Event(5000, 5000)]
        assert score(nothing, [heart_night("a", truth)], kind="ecg")["nothing"].minutes.right == 19

    def test_are_not_scored_for_the_one_detector_that_gives_marks(self, tmp_path):
        detectors = {"marks": lambda r: [Event(110, 110)], "whole": lambda r: [(110, 130)]}
        result = score(detectors, [heart_night("a", [Event(110, 130)])], kind="ecg")
        assert (result["marks"].minutes, result["whole"].minutes.accuracy) == (None, 1)
        assert "minutes" not in result.to_dict()["differences"][0]["intervals"]
        assert "detections have no length" in page_of(result, tmp_path)


class TestEpisodesGiveNoAhi:
    def test_from_a_detector_that_reads_the_heart(self):
        nights = [heart_night(f"n{k}", [Event(100, 120)] * k) for k in range(1, 4)]
        result = score(first_pause, nights, kind="ecg")
        stored = result.to_dict()["detectors"]["first_pause"]
        figures = [stored["ahi"][name] for name in ("bias", "limits", "icc", "severity_agreement")]
        assert figures == [None] * 4
        assert stored["records"]["n1"]["detected_ahi"] is None
        assert stored["records"]["n1"]["truth_ahi"] == pytest.approx(3, abs=0.01)
        assert "No AHI for first_pause: the detector marks episodes" in details(result)

    def test_from_one_that_declares_nothing(self, tmp_path):
        detector = {"long": lambda recording: [(180, 480)]}
        result = score(detector, cohort(3))
        assert result["long"].statistics.ahi.bias is None
        assert "No AHI for long" in page_of(result, tmp_path)
        indices = apneabench.detect(detector["long"], [night()]).indices["night"]
        assert (indices["ahi"], indices["rdi"]) == (None, None)
        assert "episodes" in indices["reason"]

    def test_as_the_truth(self):
        found = score(first_pause, [night()], truth=lambda r: [(180, 480)])["first_pause"]
        assert found.records[0].events.truth_ahi is None
        assert "the truth marks episodes" in found.statistics.ahi.reason

    def test_but_events_that_are_truly_long_do(self):
        result = score({"d": lambda r: [(200, 290)]}, [night(pauses=[(200, 290)])])
        assert result["d"].records[0].events.detected_ahi == 6


class TestAFailedRecord:
    def test_is_not_a_healthy_night(self):
        found = score(raising, [night(pauses=())])["raising"]
        assert found.records[0].events.detected_ahi is None
        assert found.statistics.ahi.severity_agreement is None
        assert found.statistics.seconds["apnea"].agreement is None
        assert found.statistics.false_alarms_per_hour["apnea"] is None

    def test_is_in_the_wrong_class_and_leaves_no_bias(self, tmp_path):
        result = score(fails_on_n0, cohort(4))
        ahi = result["fails_on_n0"].statistics.ahi
        assert (ahi.severity_agreement, ahi.bias, ahi.limits, ahi.icc) == (0.75, None, None, None)
        assert "Its false alarms there are not known" in repr(result)
        for text in (details(result), page_of(result, tmp_path)):
            assert "failed on 1 of the 4 records" in text

    def test_does_not_dilute_the_false_alarms(self):
        def detector(recording):
            return raising(recording) if recording.duration > 600 else first_pause(recording)

        assert score(detector, cohort(2))["detector"].statistics.false_alarms_per_hour["apnea"] == 6


def test_there_is_no_icc_where_the_truth_does_not_vary():
    nights = [night(f"n{k}", seconds=600 + k) for k in range(3)]  # AHI 12.0, 11.98, 11.96
    result = score(exact, nights)
    ahi = result.to_dict()["detectors"]["exact"]["ahi"]
    assert ahi["icc"] is None
    assert ahi["bias"] == pytest.approx(-(3600 / 600 + 3600 / 602) / 3)
    assert "No ICC for exact: the true AHI does not vary" in details(result)


def test_no_target_is_met_while_a_record_is_unreadable(tmp_path, cli):
    write_case(night(), tmp_path, "edf")
    assert score("aasm", tmp_path)["aasm"].meets()
    (tmp_path / "cut.edf").write_bytes((tmp_path / "night.edf").read_bytes()[:300])
    result = score("aasm", tmp_path)
    assert not result["aasm"].meets()
    assert not result["aasm"].meets({"apnea.f1": 0.5})
    assert result["aasm"].targets()[0].reason == "1 record could not be scored"
    ran = cli("score", "aasm", "--data", tmp_path, "--require", "--jobs", 0)
    assert (ran.status, "FAILED: aasm" in ran.out) == (1, True)


def table(path, *records):
    rows = "".join(f"{record},200,20,obstructive\n" for record in records)
    path.write_text(f"record,start,duration,type\n{rows}", encoding="utf-8")
    return path


class TestRecordNames:
    @pytest.mark.parametrize(
        "other", ["P2", "p 2", "p_02", "p002", "p2.edf", "p2_events", "P2-nsrr.xml", "lab/p2"]
    )
    def test_that_are_spelt_differently_are_pointed_out(self, tmp_path, other):
        detected = table(tmp_path / "det.csv", "p1", other)
        with pytest.raises(InputError, match=f"'p2' and '{other}'"):
            match(table(tmp_path / "truth.csv", "p1", "p2"), detected)
        with pytest.raises(InputError, match=f"'{other}' and 'p2'"):
            score(detected, [night("p1"), night("p2", seconds=601)])

    @pytest.mark.parametrize(("a", "b"), [("p2", "p20"), ("1-12", "11-2"), ("a/n", "b/n")])
    def test_in_one_file_only_are_named(self, tmp_path, a, b):
        result = match(table(tmp_path / "t.csv", "p1", a), table(tmp_path / "d.csv", "p1", b))
        assert result["detected"].events["apnea"].f1 == 0.5
        missed, false = result.to_dict()["detectors"]["detected"]["cautions"]
        assert f"d.csv has no rows for '{a}'" in missed
        assert f"t.csv has no rows for '{b}'" in false
        assert false in repr(result)


@pytest.mark.parametrize("confirmation", [None, "dip", "arousal", "probe off"])
def test_hypopneas_with_neither_dip_nor_arousal_get_a_caution(confirmation, tmp_path):
    starts = (100, 250, 400)
    spo2 = np.full(600, 0.0 if confirmation == "probe off" else 96.0)
    for start in starts if confirmation == "dip" else ():
        spo2[start + 25 : start + 40] = 93
    arousals = [(s + 20, s + 26) for s in starts if confirmation == "arousal"]
    recording = replace(breathing(pauses=()), spo2=Signal(spo2, 1.0, "%"), arousals=arousals)
    truth = tuple(Event(start, start + 20, "hypopnea") for start in starts)
    score([nothing, first_pause], [Case("night", recording, truth)], out=tmp_path / "run")
    said = repr(load_result(tmp_path / "run")).count("3 of 3 true hypopneas have neither")
    assert said == (confirmation is None)
