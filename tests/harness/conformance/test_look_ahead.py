import shlex
import sys
from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from apneabench import Event, check, load_detector
from tests.harness.conformance.checking import failed
from tests.harness.conformance.known_detectors import runs


def status(detector, kind="flow"):
    result = check(detector, kind=kind, only="no-look-ahead", timeout=None)
    return result.checks["no-look-ahead"].status


def alarms(quiet, rate, seconds=8):
    """An alarm at the very sample with which the signal has been quiet for so long."""
    found = runs(quiet, rate)
    return [Event(a, b, "apnea", alarm=a + seconds) for a, b in found if b - a > seconds + 1e-6]


def monitor(prepare=lambda flow: flow, level=lambda size, rate: size[round(60 * rate)]):
    """By default a causal detector: the mean size over 2 s, against that of the 60th second."""

    def detect(recording):
        rate, count = recording.flow.rate, round(2 * recording.flow.rate)
        size = signal.lfilter(np.ones(count), count, np.abs(prepare(recording.flow.samples)))
        return alarms(size < 0.15 * level(size, rate), rate)

    return detect


def changed(detect, change):
    return lambda recording: [replace(e, alarm=change(e)) for e in detect(recording)]


LOW_PASS = signal.butter(2, 0.4, output="sos")


@pytest.mark.parametrize(
    "honest",
    [
        "realtime",
        monitor(),
        monitor(lambda flow: signal.sosfilt(LOW_PASS, flow)),
        changed(monitor(), lambda event: round(event.alarm, 1)),
        changed(monitor(), lambda event: round(event.alarm)),
        changed(monitor(), lambda event: event.end),
        lambda r: [e for e in monitor()(r) if e.duration < 120 and e.end < r.duration - 1],
    ],
)
def test_a_causal_detector_passes(honest):
    assert status(honest) == "pass"


@pytest.mark.parametrize(
    "cheat",
    [
        monitor(lambda flow: np.roll(flow, -1)),
        monitor(lambda flow: signal.sosfiltfilt(LOW_PASS, flow)),
        monitor(lambda flow: np.convolve(flow, np.ones(3) / 3, "same")),
        monitor(level=lambda size, _: np.median(size)),
        monitor(level=lambda size, _: size.max() / 2),
        monitor(level=lambda size, _: 0.9 * size[1500] + 0.1 * size.mean()),
        changed(monitor(), lambda event: event.alarm - 0.08),
        changed(monitor(), lambda event: round(event.alarm) - 1),
        lambda r: [e for e in monitor()(r) if e.duration > 10],
        lambda r: [e for e in monitor()(r) if r.spo2.crop(e.end, e.end + 40).samples.min() < 95],
    ],
)
def test_even_a_little_of_the_future_fails(cheat):
    assert status(cheat) == "fail"


@pytest.mark.parametrize("name", ["pitfall-zero-phase", "pitfall-night-baseline"])
def test_a_pitfall_that_looks_ahead_fails_this_check(name):
    assert failed(name, only=["clear-events", "no-look-ahead"]) == {"no-look-ahead"}


def test_a_detector_without_alarms_is_spared():
    assert status(load_detector("aasm")) == "not-applicable"


@pytest.mark.parametrize(
    ("level", "verdict"), [(np.maximum.accumulate, "pass"), (np.median, "fail")]
)
def test_it_applies_to_oximetry(level, verdict):
    def detect(recording):
        spo2 = recording.spo2
        return alarms(spo2.samples <= level(spo2.samples) - 3, spo2.rate, seconds=3)

    assert status(detect, "oximetry") == verdict


@pytest.mark.parametrize(("ahead", "verdict"), [(0, "pass"), (1, "fail")])
def test_it_applies_to_heart_beats(ahead, verdict):
    def detect(recording):
        times = recording.beats.times
        slow = np.diff(times) > 1.1 * (times[50] - times[0]) / 50
        firsts = times[1 - ahead :][np.flatnonzero(slow[1:] & ~slow[:-1]) + 1]
        return [Event(time - 1, time, "apnea", alarm=time) for time in firsts]

    assert status(detect, "ecg") == verdict


#: It compares the stored 16-bit numbers, and its alarms follow the noise. So any change in the
#: resolution of the file would move them.
PROGRAM = """
import array, sys
data = open(sys.argv[1], "rb").read()
count = int(data[252:256])
widths = [int(data[256 + 216 * count + 8 * k :][:8]) for k in range(count)]
stored = array.array("h", data[256 * (count + 1) :])
flow = [x for at in range(0, len(stored), sum(widths)) for x in stored[at : at + widths[0]]]
print("start,end,type,alarm")
last, limit, ahead = -9999, max(flow[:1500]) / 5, int(sys.argv[2])
for k in range(1500, len(flow) - 1):
    if flow[k + ahead] % 7 == 0 and k > last + 999 and max(flow[k - 200 : k]) < limit:
        print(f"{k / 25 - 8:.2f},{k / 25:.2f},apnea,{k / 25:.2f}")
        last = k
"""


@pytest.mark.parametrize(("ahead", "verdict"), [(0, "pass"), (1, "fail")])
def test_the_resolution_of_a_programs_file_does_not_change_the_verdict(tmp_path, ahead, verdict):
    (tmp_path / "firmware.py").write_text(PROGRAM)
    words = shlex.join([sys.executable, "-S", str(tmp_path / "firmware.py")])
    assert status(f"cmd:{words} {{input}} {ahead}") == verdict
