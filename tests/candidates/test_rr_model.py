import json
import zipfile
from dataclasses import replace
from importlib.resources import files
from pathlib import Path

import numpy as np
import pytest

from apneabench import detect, score
from apneabench.candidates import rr_model
from apneabench.candidates.learning.trees import load_model, save_model
from apneabench.candidates.protocol import Declaration, declaration_of
from apneabench.candidates.rr_model import training
from apneabench.candidates.rr_model.features import describe, names, usable_intervals
from apneabench.fixtures import apnea_ecg
from apneabench.recordings import Beats, Case, Event, InputError, InputWarning, Minutes, Recording
from apneabench.scoring.agreement import score_subjects
from apneabench.scoring.epoch_labels import minutes_from_events
from apneabench.scoring.epochs import score_minutes
from apneabench.scoring.metrics import EpochCounts
from apneabench.synthetic import SCENARIOS, generate
from tests.reference.hearts import heart

SAMPLE = Path(__file__).with_name("rr-model-v1.npz")
LABELS = Minutes(np.arange(80), np.arange(80) >= 40)


def night(seed, person=None):
    return Case(f"n{seed}", heart(4800, apnea=[(2400, 4800)], seed=seed), LABELS, person=person)


def middle_minute(period):
    """The features of the middle of half an hour, given the log heart period at each time."""
    times = np.arange(0.5, 1800, 0.5)
    table = describe(times, np.exp(period(times)))
    return dict(zip(table.names, table.rows[15], strict=True))


@pytest.fixture(scope="module")
def trained():
    return rr_model.train([night(0), night(1)])


def test_missed_beats_are_made_up_for_and_ectopic_ones_dropped():
    lengths = [0.8] * 9 + [1.6, 0.8, 2.4] + [0.8] * 9 + [0.5, 1.1] + [0.8] * 9
    _, usable = usable_intervals(Beats(np.cumsum([0, *lengths])))
    assert usable == pytest.approx([0.8] * 30)


def test_a_gradual_doubling_is_not_taken_for_missed_beats():
    lengths = np.interp(np.arange(60), [20, 30, 40], [0.7, 1.4, 0.7])
    assert usable_intervals(Beats(np.cumsum([0, *lengths])))[1] == pytest.approx(lengths)


def test_a_sine_has_its_period_and_its_power_in_its_own_band():
    found = middle_minute(lambda t: 0.1 * np.sin(2 * np.pi * t / 52))
    assert np.exp(found["cycle_period/7"]) == pytest.approx(52)
    assert found["cycle_repeats/7"] == pytest.approx(1, abs=0.01)
    assert np.exp(found["cycle_power/7"]) == pytest.approx(0.1**2, rel=0.05)
    shares = [name for name in found if name.startswith("share") and name.endswith("/7")]
    assert max(shares, key=found.get) == "share_0.015/7"


def test_slowing_gradually_and_speeding_up_at_once_skews_the_slope():
    assert middle_minute(lambda t: 0.002 * (t % 60))["slope_skew/7"] < -0.5
    assert middle_minute(lambda t: -0.002 * (t % 60))["slope_skew/7"] > 0.5


def test_breathing_that_comes_and_goes_shows_as_fading():
    found = middle_minute(lambda t: 0.03 * np.sin(t * np.pi / 2) * (t % 60 < 30))
    assert np.exp(found["fading_period/7"]) == pytest.approx(60)
    assert found["fading/7"] > middle_minute(lambda t: 0.03 * np.sin(t * np.pi / 2))["fading/7"] + 3


def test_the_shipped_model_declares_itself_and_is_small():
    declared = Declaration(kind="ecg", types=("apnea",), whole_night=True)
    assert declaration_of(rr_model.detect) == declaration_of(rr_model.load(SAMPLE)) == declared
    assert len((files(rr_model) / "weights.npz").read_bytes()) <= 10**6


def test_an_even_beat_is_no_apnea_and_too_few_beats_are_an_error():
    assert rr_model.detect(Recording(beats=Beats(np.arange(4000) * 0.9))) == ()
    for count in (0, 2, 300):
        with pytest.raises(InputError, match="Too little data"):
            rr_model.detect(Recording(beats=Beats(np.arange(float(count)))))


def test_minutes_without_beats_are_not_called_apnea(trained):
    times = night(2).recording.beats.times
    events = trained.detector(Recording(beats=Beats(times[(times < 3000) | (times > 3600)])))
    assert [events[0].end, events[1].start] == [3000, 3600]


def test_training_learns_and_the_saved_model_decides_alike(trained, tmp_path):
    recording = night(2).recording
    assert score_minutes(LABELS, trained.detector(recording)).accuracy > 0.95
    assert sum(trained.held_out.values(), EpochCounts()).accuracy > 0.95
    assert "of 160 minutes right" in trained.summary()
    trained.save(tmp_path / "mine.npz")
    assert rr_model.load(tmp_path / "mine.npz")(recording) == trained.detector(recording)


def test_no_person_is_on_both_sides_of_a_fold(trained, monkeypatch):
    fitted = []

    def fit(nights, seed):
        fitted.append({night.name for night in nights})
        return trained._model

    monkeypatch.setattr(training, "_fit", fit)
    rr_model.train([night(0, "ann"), night(1, "bo"), night(2, "ann")])
    assert sorted(map(sorted, fitted)) == [["n0", "n1", "n2"], ["n0", "n2"], ["n1"]]


def test_one_person_with_events_as_truth_is_trained_on_but_not_validated():
    events = tuple(Event(start, start + 20) for start in range(2400, 4800, 50))
    alone = rr_model.train([replace(night(0), truth=events)])
    assert "Not validated" in alone.summary()
    assert score_minutes(LABELS, alone.detector(night(1).recording)).accuracy > 0.9


def test_labels_of_30_s_are_joined_into_minutes():
    epochs = Minutes(np.arange(160), np.arange(160) >= 80, 30)
    alone = rr_model.train([replace(night(0), truth=epochs)])
    assert score_minutes(LABELS, alone.detector(night(1).recording)).accuracy > 0.9


def test_scoring_gets_probabilities_for_the_same_calls_and_detecting_the_events_themselves():
    times = night(2).recording.beats.times
    late = Recording(beats=Beats(times[(times > 200) & (times < 4500)]), valid=[(0, 4790)])
    case, events = replace(night(2), recording=late), rr_model.detect(late)
    assert isinstance(events, tuple)
    assert detect("rr-model", [case]).events["n2"] == events
    found = score("rr-model", [case]).detectors["rr-model"]
    own = score_minutes(found.records[0].record.minutes, events)
    assert (found.minutes.tp, found.minutes.fp, found.minutes.tn) == (own.tp, own.fp, own.tn)
    assert found.epochs.auroc > 0.8


def test_a_night_without_truth_is_left_out_with_a_warning():
    with (
        pytest.warns(InputWarning, match="n0 is left out"),
        pytest.raises(InputError, match="too little to train on"),
    ):
        rr_model.train([replace(night(0), truth=None)])


def test_a_model_of_version_1_still_opens_and_detects():
    with zipfile.ZipFile(SAMPLE) as archive, archive.open("header.npy") as header:
        assert json.loads(np.load(header).item())["version"] == 1
    assert score_minutes(LABELS, rr_model.load(SAMPLE)(night(5).recording)).accuracy > 0.95


def test_a_model_without_its_regression_is_refused(tmp_path):
    trees, _ = load_model(SAMPLE, "rr-model", {"minute": names()[:108]})
    save_model(tmp_path / "half.npz", "rr-model", trees, {"line": {"low": []}})
    with pytest.raises(InputError, match="damaged"):
        rr_model.load(tmp_path / "half.npz")


def test_the_shipped_model_tells_a_severe_night_from_a_healthy_one():
    counts = []
    for name in ("severe", "healthy"):
        case = generate(SCENARIOS[name].with_settings({"channels": "beats"}), 0)
        truth = minutes_from_events(case.truth, case.recording.spans)
        counts.append(score_minutes(truth, rr_model.detect(case.recording)))
    assert counts[0].sensitivity > 0.75
    assert counts[1].specificity > 0.895


def test_ten_minutes_of_a_healthy_night_are_not_apnea_for_varying_little(data):
    called = []
    for source in apnea_ecg.sources("c*"):  # Each has fewer than five minutes of apnea in all.
        times = source.read().recording.beats.times
        for first in range(3000, 18000, 3000):
            part = times[first : first + 700] - times[first]
            events = rr_model.detect(Recording(beats=Beats(part)))
            called.append(sum(event.duration for event in events) / part[-1])
    assert np.mean(called) < 0.03


def test_it_gets_90_percent_of_the_test_minutes_and_every_subject(data):
    cases = (source.read() for source in apnea_ecg.sources("x*"))
    counts = [score_minutes(case.truth, rr_model.detect(case.recording)) for case in cases]
    assert sum(counts, EpochCounts()).accuracy >= 0.90
    assert score_subjects(counts).right == 30


def test_a_model_of_version_1_gives_the_calls_that_its_release_gave():
    recording = heart(4800, apnea=[(600, 900), (1500, 1620), (2400, 3600)], seed=5)
    found = [(e.start, e.end, e.confidence) for e in rr_model.load(SAMPLE)(recording)]
    released = [(600, 960, 0.617794477), (1560, 1620, 0.450169905), (2340, 3660, 0.741323524)]
    np.testing.assert_allclose(found, released, atol=1e-8, rtol=0)
