"""The dials of real nights."""

import json
from dataclasses import replace

import numpy as np
import pytest

from apneabench import load_detector, stress
from apneabench.candidates.protocol import Declaration
from apneabench.conformance.probes import fitted
from apneabench.recordings.events import Event
from apneabench.recordings.spans import subtract_spans
from apneabench.stressing.dials import SWEEPS
from apneabench.synthetic import generate
from apneabench.synthetic.schedule import plan_episodes

FLOW = SWEEPS["flow"]
LIFELIKE = [name for name, dial in FLOW.dials.items() if not dial.by_default]
ONCE = {"nights": 1, "timeout": None}


def night(name, value, seed=0, **declared):
    return fitted(FLOW.dials[name].scenario(FLOW.night, value, seed), Declaration(**declared))


@pytest.fixture
def _unswept(monkeypatch):
    """Keep to the first value of each dial, on a short night."""
    dials = {name: replace(d, values=(d.easiest,)) for name, d in FLOW.dials.items()}
    short = replace(FLOW, night=replace(FLOW.night, hours=0.25), dials=dials)
    monkeypatch.setitem(SWEEPS, "flow", short)


@pytest.mark.usefixtures("_unswept")
def test_by_default_only_the_first_nine_dials_are_turned_and_the_output_tells_of_the_rest(cli):
    assert list(stress("aasm", **ONCE).dials) == [
        *("noise", "leak", "cardiac", "apnea-depth", "hypopnea-depth"),
        *("length", "breath-rate", "density", "sampling-rate"),
    ]
    assert "--dial all" in cli("stress", "aasm", "--nights=1").out


@pytest.mark.usefixtures("_unswept")
def test_all_turns_and_plots_every_dial_that_concerns_the_detector(cli, tmp_path):
    options = ("--dial=all", "--types=apnea", "--nights=1", "--json")
    ran = cli("stress", "envelope", *options, f"--plot={tmp_path / 'all.png'}")
    omitted = set(FLOW.dials) - set(json.loads(ran.out)["dials"])
    assert omitted == {"hypopnea-depth", "oximeter-averaging", "oximeter-dropouts"}
    assert (tmp_path / "all.png").is_file()


@pytest.mark.parametrize("name", LIFELIKE)
def test_a_dial_changes_the_signal_that_it_concerns(name):
    values = FLOW.dials[name].values
    role = "spo2" if name.startswith("oximeter") else "thorax" if name == "turning" else "flow"
    low, high = (
        generate(replace(night(name, value), channels=(role,))).recording.signals[role].samples
        for value in (values[0], values[-1])
    )
    assert not np.allclose(low, high)


@pytest.mark.parametrize("name", ["ragged", "lulls", "falls"])
def test_fitting_a_night_to_a_detector_draws_nothing_twice(name):
    dial = FLOW.dials[name]
    drawn = plan_episodes(dial.scenario(FLOW.night, dial.values[2], 0), 0)
    assert plan_episodes(night(name, dial.values[2]), 0) == drawn


def test_a_ragged_hypopnea_gets_the_dip_that_the_cms_rule_asks_for():
    scenario = night("ragged", 1, hypopnea_rule="cms")
    starts = [event.start for event in generate(scenario).truth if event.type == "hypopnea"]
    assert len(starts) > 10
    assert all(episode.dip >= 4 for episode in scenario.episodes if episode.start in starts)


def test_resmed_holds_on_falls_only_by_its_rule_for_them():
    with_rule, without = (
        stress("resmed", dials="falls", settings=settings, **ONCE).dials["falls"]
        for settings in ({}, {"fall_level": None})
    )
    assert with_rule.breaks("apnea") == ()
    assert without.breaks("apnea") == (0.7,)


def test_detections_in_wake_are_not_counted():
    case = generate(night("irregularity", 1))
    wake = subtract_spans(case.recording.spans, case.sleep).tolist()
    assert wake

    def detect(recording):
        extra = [Event(start + 1, start + 11, "apnea") for start, _ in wake]
        return [*load_detector("aasm")(recording), *extra]

    dial = stress(detect, dials="irregularity", kind="flow", **ONCE).dials["irregularity"]
    at = dial.values.index(1)
    assert dial.curves["apnea"].f1[at] == dial.curves["apnea"].reference[at]


def test_an_oximeter_that_averages_for_long_hides_dips_from_the_four_point_index():
    curve = stress("odi4", dials="averaging", **ONCE).dials["averaging"].curves["minutes"]
    assert curve.f1[0] > 0.9 > curve.f1[-1]
