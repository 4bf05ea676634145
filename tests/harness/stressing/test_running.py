import json
from pathlib import Path

import pytest

from apneabench import InputError, load_detector, stress
from apneabench.stressing import Curve, Dial
from apneabench.stressing.dials import SWEEPS

aasm = load_detector("aasm")


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    ("f1", "breaks"),
    [
        ((1, 1, 1, 1, 1), ()),
        ((0, 0.5, 1, 0.8, 0), (2, 4)),
        ((1, None, 1, 0.81, 0), (5,)),
        ((0, 0, 0, 1, 0), (3,)),
    ],
)
def test_a_break_is_the_first_value_outwards_from_the_easiest_not_above_target(f1, breaks):
    dial = Dial("", "", (1, 2, 3, 4, 5), 3, {"apnea": Curve(f1, f1, 0.8)}, {})
    assert dial.breaks("apnea") == breaks


@pytest.mark.parametrize("kind", SWEEPS)
def test_both_ends_of_every_dial_make_a_scenario(kind):
    from apneabench.synthetic.schedule import plan_episodes

    night, dials = SWEEPS[kind].night, SWEEPS[kind].dials
    for dial in dials.values():
        assert dial.easiest in dial.values
        for value in (dial.values[0], dial.values[-1]):
            assert plan_episodes(dial.scenario(night, value, 1), 1)


def test_the_leak_pitfall_breaks_on_the_leak_dial_where_the_reference_holds(cli):
    ran = cli("stress", "pitfall-leak", "--dial=leak", "--nights=1", "--json", "--plot=leak.png")
    curve = json.loads(ran.out)["dials"]["leak"]["curves"]["apnea"]
    assert ran.status == 0
    assert curve["f1"][0] > 0.9 > curve["f1"][-1]
    assert len(curve["breaks_at"]) == 1
    assert curve["reference_breaks_at"] == []
    assert Path("leak.png").read_bytes().startswith(b"\x89PNG")


def test_a_night_without_output_counts_as_missed_and_only_accepted_rates_are_tried():
    def fussy(recording):
        return aasm(recording) if recording.flow.rate == 25 else 1 / 0

    options = {"kind": "flow", "types": ["apnea"], "rates": (20, 30), "timeout": None}
    result = stress(fussy, dials="sampling-rate", nights=1, **options)
    dial = result.dials["sampling-rate"]
    assert (dial.values, list(dial.curves)) == ((20, 25, 30), ["apnea"])
    assert dial.breaks("apnea") == (20, 30)
    assert "No output at 20, 30: ZeroDivisionError" in str(result)


def test_an_ecg_detector_is_scored_by_minutes():
    dial = stress("apdet", dials="response", nights=1, timeout=None).dials["response"]
    assert dial.curves["minutes"].f1[-1] > 0.8


def test_the_answer_comes_first():
    lines = str(stress("odi4", dials=["dip", "dropouts"], nights=1, timeout=None)).splitlines()
    assert lines[0].startswith("odi4 breaks on ")
    assert lines[1].startswith("The reference, odi3, breaks on dip")


@pytest.mark.parametrize(
    ("detector", "options", "told"),
    [
        ("three-stage", {}, "no F1"),
        ("apdet", {"shrink": True}, "for flow detectors"),
        ("aasm", {"dials": "nois"}, "Did you mean 'noise'"),
        ("aasm", {"nights": 0}, "1 or more"),
        ("aasm", {"replay": "exercise"}, "no flow"),
        ("aasm", {"replay": "mild", "shrink": True}, "Choose one"),
        ("aasm", {"rates": (1, 2)}, "cannot be stressed"),
    ],
)
def test_unusable_input_is_refused(detector, options, told):
    with pytest.raises(InputError, match=told):
        stress(detector, timeout=None, **options)
