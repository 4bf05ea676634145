import json
import shlex
from pathlib import Path

import pytest

import apneabench
from apneabench import stress

#: Scenarios on which `stress --shrink` has caught a reference, each named REFERENCE.WHAT.toml.
FAULTS = sorted(Path(__file__).with_name("faults").glob("*.toml"))


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("file", FAULTS, ids=lambda file: file.stem)
def test_a_fault_that_was_fixed_stays_fixed(file):
    result = stress(file.name.partition(".")[0], replay=file, timeout=None)
    assert result.fault is None, str(result)


def test_the_fixed_baseline_shrinks_to_one_event_and_the_printed_command_replays_it(cli):
    Path("it's mine.py").write_text(
        "import apneabench\ndetect = apneabench.load_detector('pitfall-fixed-baseline')"
    )
    ran = cli("stress", "it's mine.py:detect", "--shrink", "-o", "$a b", "--json")
    fault = json.loads(ran.out)["fault"]
    (case,) = apneabench.load(fault["files"]["recording"])
    assert ran.status == 1
    assert len(case.truth) == 1
    assert case.recording.duration < 9 * 60
    assert Path(fault["files"]["picture"]).is_file()
    assert not Path(".hypothesis").exists()

    again = cli(*shlex.split(fault["replay"])[1:])
    assert again.status == 1
    assert fault["expected"] in again.out
    assert cli("stress", "aasm", "--replay", fault["files"]["scenario"]).status == 0
    assert "exists already" in cli("stress", "aasm", "--shrink", "-o", "$a b").err


def test_the_same_seed_finds_the_same_fault():
    first, second = (stress("pitfall-leak", shrink=True, seed=2, timeout=None) for _ in range(2))
    assert first.fault == second.fault
    assert [artefact.kind for artefact in first.fault.scenario.artefacts] == ["leak"]


def test_a_detector_that_raises_shrinks_to_the_simplest_scenario():
    fault = stress(lambda recording: 1 / 0, shrink=True, kind="flow", timeout=None).fault
    assert "ZeroDivisionError" in fault.happened
    assert (len(fault.scenario.episodes), fault.scenario.artefacts) == (1, ())


def test_the_reference_makes_no_mistake_on_clear_cut_scenarios():
    result = stress("aasm", shrink=True, examples=40, timeout=None)
    assert result.fault is None, str(result)
    assert result.scenarios_tried > 20
