from collections import Counter
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.signal import resample_poly

from apneabench.candidates.personal import is_annotated_flow, score_case
from apneabench.recordings.finding.discovery import find_sources
from apneabench.recordings.signals import Signal
from apneabench.reference.flow import (
    PROFILES,
    Settings,
    analyse,
    detect_events,
    respiratory_indices,
)
from apneabench.scoring import Rule, pool_counts, score_events
from apneabench.synthetic import SCENARIOS, generate
from tests.reference.flow.waves import breathe, flat_topped, night, one_event, tone

STUDIES = ("mild", "moderate", "severe", "central", "periodic", "leak")


TARGETS = {"apnea": (0.85, 0.8, 0.8), "hypopnea": (0.7, 0.6, 0.65)}


@cache
def study(name, seed=71):
    channels = "flow,spo2,thorax,abdomen,arousals"
    return generate(SCENARIOS[name].with_settings({"hours": 2, "channels": channels}), seed)


@cache
def scored(name):
    return score_case(study(name), detect_events(study(name).recording))


@pytest.mark.parametrize("name", STUDIES)
def test_aasm_beats_the_targets_in_each_scenario(name):
    for kind, floors in TARGETS.items():
        counts = scored(name).counts[kind]
        if (name, kind) == ("periodic", "hypopnea"):
            assert counts.fp <= 2  # It has none.
        else:
            assert np.greater((counts.sensitivity, counts.precision, counts.f1), floors).all()


def test_pooled_f1_is_095_for_apneas_and_085_for_hypopneas():
    pooled = pool_counts([scored(name) for name in STUDIES])
    assert pooled["apnea"].f1 >= 0.95
    assert pooled["hypopnea"].f1 >= 0.85


def test_rera_f1_is_at_least_065():
    assert scored("rera").counts["rera"].f1 >= 0.65


def test_a_healthy_night_has_an_ahi_below_one():
    recording = generate(
        SCENARIOS["healthy"].with_settings({"channels": "flow,spo2,arousals"}), 71
    ).recording
    assert respiratory_indices(detect_events(recording), recording).ahi < 1


def typed(scores):
    pairs = [score.pairs.query("`class` == 'apnea'") for score in scores]
    return Counter(row for p in pairs for row in zip(p.truth_type, p.detected_type, strict=True))


def test_typing_from_belts_is_95_percent_right():
    found = typed(map(scored, STUDIES))
    assert sum(n for (true, given), n in found.items() if true == given) >= 0.95 * found.total()


def test_confidence_ranks_true_above_false_detections():
    from sklearn.metrics import roc_auc_score

    true, false = [], []
    for name in ("mild", "moderate", "severe", "leak"):
        recording = replace(study(name).recording, spo2=None)
        score = score_case(study(name), detect_events(recording))
        true += score.pairs.confidence.tolist()
        false += score.false_alarms.confidence.tolist()
    assert roc_auc_score([1] * len(true) + [0] * len(false), true + false) > 0.8


@pytest.mark.parametrize("profile", PROFILES)
@pytest.mark.parametrize("gain", [1e-6, 1 / 60, 1e5])
def test_scaling_the_flow_changes_no_event(profile, gain):
    recording = study("moderate").recording.crop(0, 3600)
    scaled = replace(recording, flow=Signal(recording.flow.samples * gain, 25))
    before, after = (
        [(e.start, e.end, e.type) for e in detect_events(each, PROFILES[profile])]
        for each in (recording, scaled)
    )
    assert len(before) > 10
    assert after == before


@pytest.mark.parametrize(("shift", "rate"), [(0.04, 25), (7.32, 25), (0, 8), (0, 10), (0, 100)])
def test_shifting_or_resampling_keeps_95_percent_of_events_within_a_second(shift, rate):
    recording = study("severe").recording
    moved = recording.crop(shift, recording.duration)
    moved = replace(moved, flow=Signal(resample_poly(moved.flow.samples, rate, 25), rate))
    after = [replace(e, start=e.start + shift, end=e.end + shift) for e in detect_events(moved)]
    counts = score_events(detect_events(recording), after, Rule(tolerance=1)).counts
    assert (counts["apnea"] + counts["hypopnea"]).f1 >= 0.95


@pytest.fixture(scope="module")
def cards(data):
    cases = filter(is_annotated_flow, (source.read() for source in find_sources(data / "cpap")))
    return [score_case(case, detect_events(case.recording, PROFILES["resmed"])) for case in cases]


def test_resmed_agrees_with_the_machines_apnea_flags(cards):
    counts = pool_counts(cards)["apnea"]
    assert counts.tp + counts.fn == 136
    assert counts.sensitivity > 0.85
    assert counts.precision > 0.8
    assert counts.f1 >= 0.9


def test_resmed_types_three_quarters_of_both_kinds_of_flag(cards):
    found = typed(cards)
    assert found["obstructive", "obstructive"] >= 0.75 * 56
    assert found["central", "central"] >= 0.75 * 68


def test_resmed_counts_hypopneas_of_the_machines_order(cards):
    counts = pool_counts(cards)["hypopnea"]
    assert 1 / 5 < (counts.tp + counts.fp) / (counts.tp + counts.fn) < 5


def types(recording, profile="aasm"):
    return [event.type for event in detect_events(recording, PROFILES[profile])]


@pytest.mark.parametrize("period", [2.5, 4, 5])
@pytest.mark.parametrize(
    ("size", "expected"),
    [(0.08, ["obstructive"]), (0.12, ["hypopnea"]), (0.68, ["hypopnea"]), (0.72, [])],
)
def test_an_apnea_needs_a_90_percent_drop_and_a_hypopnea_30(size, expected, period):
    assert types(night(breathe((200, 1), (20, size), (200, 1), period=period))) == expected


def times(recording, profile="aasm"):
    return np.array([(e.start, e.end) for e in detect_events(recording, PROFILES[profile])])


@pytest.mark.parametrize("profile", PROFILES)
@pytest.mark.parametrize("seconds", [12, 120])
def test_every_profile_times_a_pause_under_a_strong_heartbeat(profile, seconds):
    flow = breathe((200, 1), (seconds, 0), (200, 1))
    found = times(night(flow + tone(len(flow), 1.2, 8)), profile)
    assert found == pytest.approx(np.array([[200, 200 + seconds]]), abs=0.5)


def test_apneas_at_the_very_start_and_end_are_found():
    found = times(night(breathe((15, 0), (200, 1), (15, 0))))
    assert found == pytest.approx(np.array([[0, 15], [215, 230]]), abs=0.3)


def test_resmed_has_a_devices_thresholds():
    assert types(one_event(20, 0.13), "resmed") == ["obstructive"]
    for part, expected in [
        ((20, 0.35, flat_topped), ["hypopnea"]),
        ((20, 0.35), []),
        ((20, 0.6, flat_topped), []),
    ]:
        assert types(night(breathe((200, 1), part, (200, 1))), "resmed") == expected


def test_a_setting_changes_the_rule():
    assert len(detect_events(one_event(9, 0), Settings(min_duration=8))) == 1


def test_the_analysis_holds_the_curves_behind_its_events():
    recording = night(breathe((100, 1), (50, np.nan), (200, 1), (20, 0.4), (200, 1)))
    analysis = analyse(recording)
    assert analysis.events == detect_events(recording)
    assert analysis.spans.tolist() == [[0, 100], [150, 570]]
    assert np.isnan(analysis.baseline.crop(101, 149).samples).all()
    assert analysis.baseline.crop(340, 380).samples == pytest.approx(60, rel=0.02)
    assert analysis.reduction.crop(351, 369).samples == pytest.approx(0.6, abs=0.03)


@pytest.mark.parametrize("profile", PROFILES)
@pytest.mark.parametrize("length", [0, 1, 260, 9000])
def test_empty_short_flat_and_missing_flow_hold_no_event(profile, length):
    for value in (0.0, 3.3, np.nan, np.inf):
        assert analyse(night(np.full(length, value)), PROFILES[profile]).events == ()
