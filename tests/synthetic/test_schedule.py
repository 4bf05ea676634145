"""Events as they really come, the stages, and the two conventions."""

from dataclasses import replace

import numpy as np
import pytest

from apneabench.recordings import InputError
from apneabench.recordings.spans import total_seconds, true_runs, within
from apneabench.synthetic import (
    SCENARIOS,
    Breathing,
    Device,
    Episode,
    Nuisances,
    Scenario,
    Sensors,
    generate,
)
from apneabench.synthetic.night import Night
from apneabench.synthetic.schedule import plan_episodes
from apneabench.synthetic.sleeper import DEEP, LIGHT, REM, WAKE
from tests.synthetic.measuring import between, disagreements, split_breaths

REGULAR = Breathing(rate=15, amplitude=60, variability=0, drift=0)


def placed(*episodes, convention="machine"):
    return generate(
        Scenario(hours=0.1, convention=convention, breathing=REGULAR, episodes=episodes)
    )


@pytest.mark.parametrize("seed", range(8))
def test_ragged_events_are_labelled_as_a_perfect_sensor_shows_them(seed):
    channels = ("flow", "spo2", "abdomen", "arousals")
    perfect = {"nuisances": Nuisances(), "sensors": Sensors()}
    case = generate(replace(SCENARIOS["lab"], hours=0.6, channels=channels, **perfect), seed)
    assert disagreements(case, waning=0) == []


@pytest.mark.parametrize("seed", range(4))
def test_a_machine_flags_the_stillness_of_ten_seconds_and_nothing_else(seed):
    changes = {"hours": 2, "channels": "flow", "events.ahi": 10, "events.falls": 0}
    changes |= {"breathing.drift": 0}
    clean = replace(
        SCENARIOS["cpap"].with_settings(changes), nuisances=Nuisances(), device=Device()
    )
    case = generate(clean, seed)
    flow = case.recording.flow
    usual = np.median([breath.size for breath in split_breaths(flow)])
    still = true_runs(np.abs(flow.samples) < 0.07 * usual) / flow.rate
    flags = [event for event in case.truth if event.type != "hypopnea"]
    assert len(flags) == 18
    for flag in flags:
        assert ((still[:, 0] < flag.start + 0.1) & (still[:, 1] > flag.end - 0.1)).any()
    # The slow end of the breath before a pause can look still too.
    for start, end in still[np.diff(still).ravel() > 12]:
        assert any(start - 0.1 < flag.start < end for flag in flags)


@pytest.mark.parametrize(
    ("episodes", "machine", "aasm"),
    [
        ([Episode(150, 12, reduction=0.8)], [(150, 162, "obstructive")], []),
        ([Episode(150, 12, reduction=0.7, shape="flat")], [(150, 162, "hypopnea")], []),
        ([Episode(150, 12, reduction=0.7, dip=4)], [], [(150, 162, "hypopnea")]),
        ([Episode(150, 12, reduction=0.4, shape="flat", dip=4)], [], [(150, 162, "hypopnea")]),
        ([Episode(150, 20, effort="mixed")], [(150, 170, "obstructive")], [(150, 170, "mixed")]),
        (
            [Episode(150, 8, reduction=0.5), Episode(158, 11, effort="central")],
            [(158, 169, "central")],
            [(150, 169, "central")],
        ),
        (
            [Episode(150, 20, held=True, fall=0.9)],
            [(158.8, 170, "obstructive")],  # Half way back from 0.9 to 0, which takes 17.5 s.
            [(150, 170, "obstructive")],
        ),
        ([Episode(150, 15, held=True, fall=0.9)], [], [(150, 165, "obstructive")]),
    ],
)
def test_each_convention_has_its_own_truth(episodes, machine, aasm):
    for convention, expected in (("machine", machine), ("aasm", aasm)):
        truth = placed(*episodes, convention=convention).truth
        assert [(event.start, event.end, event.type) for event in truth] == expected


def test_the_type_that_is_meant_is_checked_by_the_scenarios_convention():
    with pytest.raises(InputError, match=r"make it none.*0\.75"):
        placed(Episode(150, 12, reduction=0.6, dip=4, type="hypopnea"))


def test_a_held_breath_is_drawn_before_the_pause_and_let_out_after_it():
    flow = placed(Episode(150, 20, held=True, fall=0.5)).recording.flow
    assert between(flow, 148.5, 149.7).min() > 0
    assert between(flow, 170.3, 171.5).max() < 0
    assert between(flow, 150.4, 167.5) == pytest.approx(np.linspace(-30, 0, 428), abs=0.2)


def test_a_sigh_comes_so_many_breaths_before_its_episode():
    flow = placed(Episode(150, 8, sigh=2)).recording.flow
    sizes = [breath.size for breath in split_breaths(flow) if breath.end < 150.1]
    assert np.argmax(sizes) == len(sizes) - 2
    assert sizes[-2] > 1.2 * 60


@pytest.mark.parametrize("name", ["lab", "cpap"])
@pytest.mark.parametrize("hours", [1 / 3600, 0.05, 4])
def test_what_is_drawn_could_have_been_placed(name, hours):
    scenario = replace(SCENARIOS[name], hours=hours)
    for seed in range(4):
        drawn = tuple(plan_episodes(scenario, seed))
        assert replace(scenario, episodes=drawn).episodes == drawn


@pytest.mark.parametrize("convention", ["aasm", "machine"])
def test_lulls_are_no_events(convention):
    changes = {"hours": 2, "channels": "spo2", "convention": convention}
    scenario = Scenario().with_settings({**changes, "events.lulls": 40, "events.falls": 1})
    assert len(plan_episodes(scenario, 0)) > 60
    assert generate(scenario).truth == ()


def test_borderline_events_lie_just_inside_a_limit():
    scenario = Scenario(hours=4).with_settings({"events": {"ahi": 20, "borderline": 1}})
    episodes = plan_episodes(scenario, 0)
    assert len(episodes) == 80
    for episode in episodes:
        to_limit = min(abs(episode.reduction - limit) for limit in (0.3, 0.9))
        assert episode.label
        assert episode.duration <= 11.5 or to_limit < 0.1


def test_events_begin_in_sleep_and_the_ahi_is_by_its_hours():
    case = generate(SCENARIOS["lab"].with_settings({"channels": "spo2", "events.ahi": 20}))
    hours = total_seconds(case.sleep) / 3600
    assert 6 < hours < 7.5
    assert sum(b - a for a, b, name in case.stages if name != "wake") == 3600 * hours
    assert {name for *_, name in case.stages} == {"wake", "N2", "N3", "REM"}
    assert within(case.sleep, [event.start for event in case.truth]).all()
    assert sum(event.type != "rera" for event in case.truth) == round(20 * hours)


def test_a_placed_episode_is_slept_through():
    changes = {"channels": "spo2", "events.ahi": 0, "episodes": [Episode(20, 15)]}
    assert generate(SCENARIOS["lab"].with_settings(changes)).truth[0].start == 20


def test_breathing_is_steadiest_in_deep_sleep_and_uneven_in_rem_and_wake():
    night = Night(Scenario().with_settings({"sleep.stages": True, "sleep.irregularity": 1}), 0)
    free = night.breaths.episode < 0
    stages = night.hypnogram.at(night.breaths.start[free])[1:]
    steps = np.abs(np.diff(np.log(night.breaths.size[free])))
    deep, light, rem, wake = (np.median(steps[stages == s]) for s in (DEEP, LIGHT, REM, WAKE))
    assert deep < 0.8 * light < 1.3 * light < min(rem, wake)
