from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

from apneabench import check, detector, load_detector, stress
from apneabench.conformance.oximetry import CHECKS
from tests.harness.conformance.checking import failed
from tests.harness.conformance.known_detectors import dip_counter

odi3 = load_detector("odi3")


def runs(mask, rate, least=0):
    found = (run for (run,) in ndimage.find_objects(ndimage.label(mask)[0])) if len(mask) else ()
    return [(r.start / rate, r.stop / rate) for r in found if r.stop - r.start >= least * rate]


def below_recent_high(recording):
    """Another design: 5 s or more at 3 points below the highest of the last two minutes."""
    values, rate = recording.spo2.samples, recording.spo2.rate
    valid, width = (values >= 50) & (values <= 100), 2 * int(60 * rate) + 1
    high = ndimage.maximum_filter1d(np.where(valid, values, 0), width, origin=width // 2)
    return runs(valid & (values <= high - 3), rate, least=5)


def below(level):
    return lambda r: runs(r.spo2.samples < level(r.spo2.samples), r.spo2.rate)


def writes(recording):
    recording.spo2.samples.flags.writeable = True
    recording.spo2.samples[0] = 0
    return []


def at_1_hz(recording):
    return [(e.start * recording.spo2.rate, e.end * recording.spo2.rate) for e in odi3(recording)]


BROKEN = {
    "valid-output": lambda r: [(10, 5)],
    "repeatable": lambda r: [(np.random.default_rng().uniform(0, 100), 200)],
    "input-untouched": writes,
    "empty-recording": lambda r: r.spo2.samples[0],
    "short-recording": lambda r: [(0, r.duration)],
    "flat-recording": below(lambda x: 90),
    "gapped-recording": detector(whole_night=True)(
        lambda r: [*odi3(r), *runs(np.isnan(r.spo2.samples), 1)]
    ),
    "no-look-ahead": lambda r: [replace(e, alarm=e.start) for e in odi3(r)],
    "clear-events": lambda r: [],
    "healthy-night": below(lambda x: np.median(x) + 1),
    "flicker": below(lambda x: ndimage.maximum_filter1d(x, 41)),
    "slow-drift": below(lambda x: x[0] - 2),
    "probe-off": below(lambda x: np.median(x) - 2),
    "spikes": below(lambda x: np.median(x) - 2),
    "level-invariance": below(lambda x: 93),
    "shift-invariance": lambda r: [(1500, 3900), (6600, 9000)],
    "rate-invariance": lambda r: [e for e in at_1_hz(r) if e[1] < r.duration],
    "agrees-with-reference": load_detector("odi4"),
}


@pytest.mark.parametrize("name", ["odi3", "odi4"])
def test_the_references_pass(name):
    result = check(name, timeout=None)
    assert (result.passed, result.kind) == (True, "oximetry"), str(result)


def test_another_design_passes_and_is_recognised_without_a_declaration():
    result = check(below_recent_high, timeout=None)
    assert (result.passed, result.kind) == (True, "oximetry"), str(result)


@pytest.mark.parametrize("name", [each.name for each in CHECKS])
def test_each_check_fails_a_detector_with_its_fault(name):
    assert failed(BROKEN[name], implements="odi3", only=name) == {name}


def test_stress_finds_the_dip_at_which_odi4_and_odi3_go_blind():
    dial = stress("odi4", dials="dip", nights=1, timeout=None).to_dict()["dials"]["dip"]
    curve = dial["curves"]["minutes"]
    assert (curve["breaks_at"], curve["reference_breaks_at"]) == ([3], [2])


def test_a_detector_that_finds_no_bouts_has_one_fault_and_its_limit_is_quoted():
    result = check(dip_counter(8), kind="oximetry", timeout=None)
    for name in ("clear-events", "gapped-recording", "shift-invariance"):
        assert result.checks[name].cause == "It does not find plain bouts of apneas."
    assert result.checks["probe-off"].cause is None
    assert "desaturation of 8.0 points; the rule is 3 points" in str(result)
