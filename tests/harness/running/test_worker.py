"""What the worker reads of a record, and what it says about its truth."""

from dataclasses import replace

import numpy as np
import pytest

import apneabench
import apneabench as ab
from apneabench import Case, Event
from apneabench.candidates.builtin import DESCRIPTIONS
from apneabench.recordings.formats.writing import write_case
from apneabench.running.worker import Worker
from apneabench.synthetic import SCENARIOS, generate
from tests.nights import breathing
from tests.recordings.builders import put

CHANNELS = {"flow", "leak", "spo2", "thorax", "abdomen", "ecg"}


@pytest.fixture(scope="module")
def case():
    settings = {"hours": 0.5, "channels": ",".join(sorted(CHANNELS))}
    return generate(SCENARIOS["severe"].with_settings(settings))


@pytest.fixture(scope="module", params=["edf", "wfdb"])
def path(request, case, tmp_path_factory):
    return write_case(case, tmp_path_factory.mktemp("night"), request.param)[0]


@pytest.fixture
def given(monkeypatch):
    """The roles in the recording at each run of a detector."""
    seen, run = [], Worker.run

    def spy(bench, *arguments):
        seen.append(set(bench._case.recording.signals))
        return run(bench, *arguments)

    monkeypatch.setattr(Worker, "run", spy)
    return seen


@ab.detector(kind="flow")
def declared(recording):
    return []


def listing(kind, channels):
    return ab.detector(kind=kind, channels=channels)(lambda recording: [])


@pytest.mark.parametrize(
    ("detectors", "left_out"),
    [
        (["aasm"], {"ecg"}),
        (["aasm", "odi3"], {"ecg"}),
        (["odi3"], {"ecg", "thorax", "abdomen"}),
        (["aasm", "apdet"], set()),
        (["aasm", declared], set()),
        ([listing("flow", "flow")], {"ecg"}),
        ([listing("flow", ["flow", "ecg"])], set()),
        ([listing("oximetry", ["spo2", "thorax"])], {"ecg", "abdomen"}),
        ([listing("flow", "flow"), declared], set()),
        ([listing(None, "flow")], set()),
        (["aasm", lambda recording: []], set()),
    ],
)
def test_a_channel_is_left_out_only_if_nothing_can_read_it(path, given, detectors, left_out):
    ab.score(detectors, path)
    assert given
    assert all(roles == CHANNELS - left_out for roles in given)


def test_a_misspelt_channel_is_refused_and_not_left_unread():
    with pytest.raises(ab.InputError, match="ekg"):
        listing("flow", ["flow", "ekg"])


def test_a_detector_that_stands_for_the_truth_keeps_its_channel(path, given):
    ab.score("aasm", path, truth="apdet")
    assert given[0] == CHANNELS


def test_without_flow_the_ecg_is_read_since_it_says_which_time_is_valid(case, tmp_path, given):
    recording = ab.Recording(spo2=case.recording.spo2, ecg=case.recording.ecg)
    ab.score("odi3", write_case(replace(case, recording=recording), tmp_path)[0])
    assert given[0] == {"spo2", "ecg"}


@pytest.mark.parametrize("name", [n for n in DESCRIPTIONS if n != "three-stage"])
def test_no_built_in_detector_reads_what_its_kind_ignores(case, tmp_path, name):
    path = write_case(case, tmp_path)[0]
    (whole,) = ab.load(path)
    assert np.isfinite(whole.recording.ecg.samples).any()
    assert ab.detect(name, path).events == ab.detect(name, whole).events


EVENTS = [Event(start, start + 20) for start in range(50, 550, 100)]
SECOND_SCORER = [Event(event.start + 2, event.end + 1) for event in EVENTS]


def test_two_scorings_in_one_truth_are_pointed_out():
    for truth, count in ((EVENTS, 0), (EVENTS + SECOND_SCORER, 1)):
        scored = apneabench.score(lambda recording: EVENTS, Case("n", breathing(), truth))
        assert " ".join(scored.records[0].notes).count("5 of the 10 true events") == count
        assert str(apneabench.match(truth, EVENTS)).count("lie on another") == count


def test_match_points_out_a_copied_night(tmp_path):
    table = "start,end,type\n" + "".join(f"{e.start},{e.end},apnea\n" for e in EVENTS)
    for name in ("a/p1.csv", "a/p1 - Copy.csv", "b/p1.csv", "b/p1 - Copy.csv"):
        put(tmp_path / name, table)
    assert "have the same true events" in str(apneabench.match(tmp_path / "a", tmp_path / "b"))
