from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from apneabench.recordings import Event
from apneabench.synthetic import (
    SCENARIOS,
    Breathing,
    Device,
    Episode,
    Events,
    Nuisances,
    Scenario,
    generate,
)
from tests.synthetic.measuring import dip, disagreements, reductions, split_breaths

MEASURED = ("flow", "spo2", "abdomen", "arousals")
REGULAR = Breathing(rate=15, variability=0, drift=0)


def placed(*episodes, breathing=REGULAR):
    return generate(Scenario(hours=0.1, channels=MEASURED, breathing=breathing, episodes=episodes))


@settings(max_examples=40)
@given(
    seed=st.integers(0, 2**32),
    breathing=st.builds(
        Breathing,
        rate=st.floats(9, 24),
        amplitude=st.floats(5, 200),
        variability=st.floats(0, 1.5),
        sighs=st.floats(0, 20),
        restless=st.floats(0, 20),
    ),
    events=st.builds(
        Events,
        ahi=st.floats(0, 55),
        reras=st.floats(0, 15),
        central=st.floats(0, 1),
        pattern=st.sampled_from(["clustered", "periodic", "treated"]),
        near_misses=st.floats(0, 20),
        pauses=st.floats(0, 10),
        arousals=st.floats(0, 10),
    ),
)
def test_every_label_meets_its_definition_and_nothing_else_does(seed, breathing, events):
    scenario = Scenario(hours=0.3, channels=MEASURED, breathing=breathing, events=events)
    assert disagreements(generate(scenario, seed)) == []


@pytest.mark.parametrize("name", [n for n in SCENARIOS if n not in ("exercise", "lab", "cpap")])
def test_the_built_in_scenarios_are_labelled_as_measured(name):
    clean = replace(
        SCENARIOS[name], hours=0.5, channels=MEASURED, nuisances=Nuisances(), device=Device()
    )
    assert disagreements(generate(clean, 1)) == []


@pytest.mark.parametrize(
    ("episodes", "expected"),
    [
        ([Episode(150, 10)], [(150, 160, "obstructive")]),
        ([Episode(150, 9.8)], []),
        ([Episode(150, 20, reduction=0.905, effort="central")], [(150, 170, "central")]),
        ([Episode(150, 20, effort="mixed")], [(150, 170, "mixed")]),
        ([Episode(150, 20, reduction=0.89)], []),
        ([Episode(150, 20, reduction=0.89, dip=3)], [(150, 170, "hypopnea")]),
        ([Episode(150, 20, reduction=0.31, arousal=True)], [(150, 170, "hypopnea")]),
        ([Episode(150, 20, reduction=0.29, dip=4, arousal=True)], []),
        ([Episode(150, 20, reduction=0.5, dip=2)], []),
        ([Episode(150, 20, reduction=0.2, shape="chair", arousal=True)], [(150, 170, "rera")]),
        ([Episode(150, 20, reduction=0.2, shape="flat")], []),
        ([Episode(150, 9), Episode(160.5, 9)], [(150, 169.5, "obstructive")]),
        ([Episode(150, 6), Episode(158, 6)], []),
        ([Episode(150, 16, reduction=0.5), Episode(166, 14)], [(150, 180, "obstructive")]),
        (
            [
                Episode(146.1, 12.2, reduction=0.6),
                Episode(158.3, 10, effort="central"),
                Episode(168.3, 11.7, reduction=0.4, dip=4, recovery=0.5),
            ],
            [(146.1, 180, "central")],
        ),
        ([Episode(150, 8), Episode(158, 8, reduction=0.5, dip=3)], [(150, 166, "hypopnea")]),
        ([Episode(150, 8), Episode(158, 8, reduction=0.5)], []),
        ([Episode(150, 12), Episode(165, 12)], [(150, 177, "obstructive")]),
        (
            [Episode(150, 12), Episode(165.5, 12)],
            [(150, 162, "obstructive"), (165.5, 177.5, "obstructive")],
        ),
        (
            [Episode(0, 15), Episode(345, 15)],
            [(0, 15, "obstructive"), (345, 360, "obstructive")],
        ),
    ],
)
def test_placed_episodes_fall_on_the_right_side_of_each_limit(episodes, expected):
    case = placed(*episodes)
    assert [(event.start, event.end, event.type) for event in case.truth] == expected
    assert disagreements(case) == []


@pytest.mark.parametrize("breathing", [REGULAR, Breathing()])
@pytest.mark.parametrize(("reduction", "points"), [(0.35, 3), (0.6, 4), (0.95, 9)])
def test_a_placed_reduction_and_its_dip_are_exact(reduction, points, breathing):
    case = placed(Episode(150, 20, reduction=reduction, dip=points), breathing=breathing)
    breaths = split_breaths(case.recording.flow)
    falls = zip(breaths, reductions(breaths, case.truth), strict=True)
    inside = [fall for breath, fall in falls if 150 < (breath.start + breath.end) / 2 < 170]
    assert len(inside) >= 3
    assert inside == pytest.approx([reduction] * len(inside), abs=0.01)
    assert dip(case.recording.spo2, 150, 170) == points


@pytest.mark.parametrize("seed", range(5))
def test_the_rest_after_a_breath_does_not_lengthen_a_pause(seed):
    slow = Breathing(rate=8, amplitude=60, variability=0.5)
    scenario = Scenario(hours=0.1, channels=("flow",), breathing=slow, episodes=(Episode(150, 9),))
    flow = generate(scenario, seed).recording.flow
    moving = flow.times[abs(flow.samples) > 0.03 * 60]
    assert 9 <= moving[moving > 155].min() - moving[moving < 155].max() < 9.8


@pytest.mark.parametrize(
    "wrong",
    [
        [],
        [Event(150, 170, "central")],
        [Event(150, 170, "hypopnea")],
        [Event(142, 170, "obstructive")],
        [Event(150, 170, "obstructive"), Event(250, 270, "rera")],
    ],
)
def test_the_measuring_code_notices_wrong_labels(wrong):
    assert disagreements(replace(placed(Episode(150, 20, dip=4)), truth=tuple(wrong)))
