from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

from apneabench import check, load_detector
from tests.harness.conformance.checking import failed

apdet = load_detector("apdet")


def slow_swings(recording):
    """Another design: the size of the heart period's swing at 30 to 90 s a cycle."""
    times = recording.beats.times
    if len(times) < 600:
        return []
    periods = ndimage.median_filter(np.diff(times), 7)
    even = np.interp(np.arange(int(times[-1])), times[1:], periods)
    swing = ndimage.gaussian_filter1d(even, 5) - ndimage.gaussian_filter1d(even, 20)
    size = np.sqrt(ndimage.uniform_filter1d(swing**2, 300).clip(0)) / even.mean()
    runs = ndimage.find_objects(ndimage.label(size > 0.04)[0])
    return [(run.start, run.stop) for (run,) in runs]


def test_apdet_passes_every_check():
    result = check("apdet", timeout=None)
    assert result.counts["pass"] == len(result.checks) - len(["no-look-ahead"]), str(result)


def test_another_design_passes_and_is_recognised_without_a_declaration():
    result = check(slow_swings, timeout=None)
    assert result.passed, str(result)
    assert result.kind == "ecg"
    assert result.checks["gain-invariance"].status == "not-applicable"


def test_an_implementation_of_apdet_that_is_a_minute_late_disagrees():
    def late(recording):
        return [(event.start + 60, event.end) for event in apdet(recording)]

    both = ["clear-events", "agrees-with-reference"]
    assert failed(late, implements="apdet", only=both) == {"agrees-with-reference"}


@pytest.mark.parametrize(
    "settings",
    [
        {"min_run": 1140.0},
        {"detrend_half_window": 20},
        {"median_window": 61},
        {"outlier_half_window": 10},
    ],
)
def test_a_misreading_of_apdet_disagrees(settings):
    assert failed("apdet", settings=settings, only="agrees-with-reference")


def fixed_threshold(recording):
    return apdet(recording) if np.ptp(recording.ecg.samples) > 1 else []


def at_100_hz(recording):
    return apdet(replace(recording, ecg=replace(recording.ecg, rate=100.0)))


@pytest.mark.parametrize(
    ("broken", "name"),
    [
        (lambda recording: [(0, recording.beats.times[100])], "short-recording"),
        (lambda recording: [(0, 600)], "flat-recording"),
        (lambda recording: [(0, 3000)], "healthy-night"),
        (lambda recording: apdet(recording) * bool(recording.beats.normal.all()), "ectopic-beats"),
        (lambda recording: [(1500, 3900), (6600, 9000)], "shift-invariance"),
        (fixed_threshold, "gain-invariance"),
        (at_100_hz, "rate-invariance"),
    ],
)
def test_a_broken_detector_fails_the_check_of_its_fault(broken, name):
    assert failed(broken, kind="ecg", only=name) == {name}
