import json
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest

from apneabench import check, score
from apneabench.candidates import flow_ensemble
from apneabench.candidates.flow_ensemble import training
from apneabench.candidates.personal import score_case
from apneabench.recordings.cases import Case
from apneabench.recordings.errors import InputError
from apneabench.recordings.events import CLASS_OF, Event
from apneabench.recordings.signals import Signal
from apneabench.reference.flow import detect_events
from apneabench.scoring import Counts, Rule, pool_counts
from apneabench.synthetic import SCENARIOS, generate
from tests.reference.flow.waves import breathe, night, one_event


def study(seed, hours=1, channels="flow"):
    changes = {"hours": hours, "channels": channels, "events": {"ahi": 22, "near_misses": 10}}
    return generate(SCENARIOS["moderate"].with_settings(changes), seed)


def without_hypopneas(case, person):
    """The case as a scorer who marks no hypopneas would label it."""
    truth = tuple(event for event in case.truth if event.type != "hypopnea")
    return replace(case, truth=truth, person=person)


@pytest.fixture(scope="module")
def cases():
    return [without_hypopneas(study(seed), "ab"[seed % 2]) for seed in range(4)]


@pytest.fixture(scope="module")
def trained(cases):
    return flow_ensemble.train(cases, seed=1)


def test_on_flow_alone_the_shipped_model_beats_the_rules():
    fresh = [study(seed, hours=2) for seed in (81, 82, 83)]
    rules, ensemble = (
        pool_counts([score_case(case, detect(case.recording)) for case in fresh])
        for detect in (detect_events, flow_ensemble.detect)
    )
    assert ensemble["apnea"].f1 >= 0.95
    assert ensemble["hypopnea"].f1 > max(0.8, rules["hypopnea"].f1)


def test_its_events_do_not_overlap_and_do_not_depend_on_the_unit():
    recording = study(84, channels="flow,spo2,arousals").recording
    events = flow_ensemble.detect(recording)
    assert all(before.end <= after.start for before, after in pairwise(events))
    scaled = replace(recording, flow=Signal(recording.flow.samples / 64, 25))
    assert len(events) > 15
    assert flow_ensemble.detect(scaled) == events


@pytest.mark.parametrize("flow", [np.empty(0), np.zeros(9000), breathe((300, 1))])
def test_it_finds_nothing_where_nothing_happens(flow):
    assert flow_ensemble.detect(night(flow)) == ()


def test_refitting_learns_the_users_own_scoring(trained):
    assert (trained.nights, trained.people) == (4, 2)
    assert trained.held_out["hypopnea"].fp <= 2 < 30 < trained.rules["hypopnea"].fp
    assert trained.held_out["apnea"].f1 > 0.9
    assert "unseen people" in trained.summary()


def test_no_person_is_on_both_sides_of_a_fold(cases, monkeypatch):
    fitted, fit = [], training._fit

    def spy(nights, seed):
        fitted.append("".join(sorted(night.case.person for night in nights)))
        return fit(nights, seed)

    monkeypatch.setattr(training, "_fit", spy)
    flow_ensemble.train(cases)
    assert sorted(fitted) == ["aa", "aabb", "bb"]


def test_one_person_is_not_called_validated(cases):
    alone = flow_ensemble.train([replace(case, person="a") for case in cases[:2]])
    assert alone.held_out is None
    assert "Not validated" in alone.summary()


def test_a_class_that_the_truth_cannot_express_is_left_to_the_rules(cases):
    partial = [replace(case, classes=("apnea", "rera"), person="a") for case in cases]
    partial += [replace(case, truth=(), person="a", classes=("apnea",)) for case in cases[:1]]
    recording = one_event(20, 0.5)
    assert flow_ensemble.train(partial).detector(recording) == detect_events(recording)


def test_a_saved_model_detects_the_same(trained, cases, tmp_path):
    trained.save(tmp_path / "mine.npz")
    recording = cases[0].recording
    assert flow_ensemble.load(tmp_path / "mine.npz")(recording) == trained.detector(recording)
    with pytest.raises(InputError, match="exists already"):
        trained.save(tmp_path / "mine.npz")


def test_new_weights_are_of_version_2_so_that_the_first_release_says_to_upgrade(trained, tmp_path):
    trained.save(tmp_path / "mine.npz")
    with np.load(tmp_path / "mine.npz") as archive:
        assert json.loads(archive["header"].item())["version"] == 2


def test_too_little_to_learn_from_is_refused():
    with pytest.raises(InputError, match="nothing to train on"):
        flow_ensemble.train([Case("bare", one_event(20, 0))])
    with pytest.raises(InputError, match="training needs 10 of each"):
        flow_ensemble.train([Case("quiet", one_event(20, 0), ())])


def test_a_hypopnea_that_runs_into_a_pause_is_one_apnea():
    assert check("flow-ensemble", only="whole-apnea", timeout=None).passed


def test_it_finds_what_a_thermal_sensor_hides_from_the_rules():
    changes = {"hours": 1, "channels": "flow,spo2,thorax", "events.ahi": 30}
    fresh = [generate(SCENARIOS["lab"].with_settings(changes), seed) for seed in (91, 92, 93)]
    rules, ensemble = (
        sum(
            (
                score_case(case, detect(case.recording))
                .rescore(Rule("overlap", pool=True))
                .counts["respiratory"]
                for case in fresh
            ),
            Counts(),
        )
        for detect in (detect_events, flow_ensemble.detect)
    )
    assert ensemble.f1 > max(0.8, rules.f1)


def test_nights_on_which_every_proposal_meets_an_event_can_be_learned():
    flow = breathe((200, 1), *[(20, 0.5), (16, 0), (120, 1)] * 14)
    truth = tuple(Event(200 + 156 * k, 236 + 156 * k, "apnea") for k in range(14))
    recording = night(flow, pressure=Signal(np.full(len(flow), 8.0), 25, "cmH2O"))
    found = flow_ensemble.train([Case("clear", recording, truth)]).detector(recording)
    assert [sum(e.start < t.end and t.start < e.end for e in found) for t in truth] == [1] * 14


def test_an_apnea_that_no_rule_proposed_is_typed_and_every_event_has_evidence():
    changes = {"hours": 1, "channels": "flow,spo2,thorax,abdomen", "events.ahi": 40}
    recording = generate(SCENARIOS["lab"].with_settings(changes), 95).recording
    events = flow_ensemble.detect(recording)
    apneas = [event for event in events if CLASS_OF[event.type] == "apnea"]
    assert len(apneas) > sum(CLASS_OF[e.type] == "apnea" for e in detect_events(recording))
    assert {event.evidence for event in apneas} == {"effort belts"}
    assert all(event.evidence for event in events)


def test_synthetic_nights_have_taught_it_real_ones(data):
    cards = score("flow-ensemble", data / "cpap", reference=None, settings={"machine_flags": True})[
        "flow-ensemble"
    ]
    assert pool_counts(cards.event_scores)["apnea"].f1 >= 0.90
    lab = score("flow-ensemble", data / "lab", reference=None)["flow-ensemble"]
    pooled = pool_counts([each.rescore(Rule("overlap", pool=True)) for each in lab.event_scores])
    assert pooled["respiratory"].f1 >= 0.65


def test_it_imitates_a_machines_sparse_flags_only_when_asked():
    case = study(85, channels="flow,pressure")
    rules, machine = (
        score_case(case, flow_ensemble.detect(case.recording, machine_flags=wanted)).counts
        for wanted in (False, True)
    )
    assert rules["hypopnea"].sensitivity > 0.9 > machine["hypopnea"].sensitivity


def test_weights_of_the_second_release_still_imitate_a_machine():
    recording = study(85, channels="flow,pressure").recording
    stored = flow_ensemble.load(Path(flow_ensemble.__file__).with_name("weights.npz"))
    assert stored(recording) == flow_ensemble.detect(recording, machine_flags=True)
    assert stored(recording, machine_flags=False) == flow_ensemble.detect(recording)


@pytest.mark.parametrize(("channels", "expected"), [("flow", False), ("flow,pressure", True)])
def test_new_weights_imitate_a_machine_if_they_learned_from_one(channels, expected, tmp_path):
    flow_ensemble.train([study(1, channels=channels)]).save(tmp_path / "mine.npz")
    assert flow_ensemble.load(tmp_path / "mine.npz").keywords == {"machine_flags": expected}


def test_naming_the_only_airflow_as_thermal_changes_no_event():
    recording = study(86, channels="flow,spo2,thorax").recording
    named = replace(recording, thermal=recording.flow)
    assert flow_ensemble.detect(named) == flow_ensemble.detect(recording)
