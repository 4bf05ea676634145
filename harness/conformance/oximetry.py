"""The checks of detectors that read SpO2 alone.

They are judged by minutes, which suits both a counter of dips and a classifier of windows.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from apneabench.conformance import bouts
from apneabench.conformance.checks import (
    Check,
    NotApplicableError,
    contract_checks,
    expect_silence,
    implementing,
)
from apneabench.conformance.look_ahead import no_look_ahead
from apneabench.conformance.under_test import DetectorUnderTest
from apneabench.recordings.arrays import Floats
from apneabench.recordings.cases import Case
from apneabench.reference import oximetry
from apneabench.synthetic import Events, Rates

NIGHTS = bouts.Nights(
    replace(bouts.NIGHT, channels=("spo2",)),
    role="spo2",
    in_words="SpO2",
    usual_rate=1.0,
    rates=(0.5, 1000.0),
)
_sample, control = NIGHTS.sample, NIGHTS.control


def _changed(case: Case, change: Callable[[Floats, Floats], Floats]) -> Case:
    """Return the case with its SpO2 replaced by ``change(times, samples)``."""
    spo2 = case.recording.spo2
    assert spo2 is not None
    changed = replace(spo2, samples=change(spo2.times, spo2.samples))
    return replace(case, recording=replace(case.recording, spo2=changed))


def _expect_ignored(
    tested: DetectorUnderTest, what: str, change: Callable[[Floats, Floats], Floats]
) -> None:
    case = _changed(_sample(tested, episodes=()), change)
    bouts.expect_healthy(tested, [case], f", with {what}")


def _flat(tested: DetectorUnderTest) -> None:
    hour = _sample(tested, hours=1, episodes=())
    for level in (97, 88, 0):
        case = _changed(hour, lambda times, _, level=level: np.full(len(times), level))  # type: ignore[misc]
        expect_silence(tested, case, f"an hour in which SpO2 is always {level}", may_refuse=True)


def _gapped(tested: DetectorUnderTest) -> None:
    def lost(times: Floats, samples: Floats) -> Floats:
        return np.where((times >= bouts.GAP.start) & (times < bouts.GAP.end), np.nan, samples)

    bouts.expect_gap(tested, _changed(_sample(tested), lost))


def _flicker(tested: DetectorUnderTest) -> None:
    _expect_ignored(tested, "SpO2 1 point lower every other 20 s", lambda t, x: x - (t % 40 < 20))


def _drift(tested: DetectorUnderTest) -> None:
    def drifting(times: Floats, samples: Floats) -> Floats:
        return np.asarray(samples - np.round(4 - 4 * np.cos(2 * np.pi * times / 5400)))

    _expect_ignored(tested, "SpO2 sinking by 8 points in 45 minutes and rising again", drifting)


def _probe_off(tested: DetectorUnderTest) -> None:
    for mark in (0, 127):

        def marked(times: Floats, samples: Floats, mark: int = mark) -> Floats:
            return np.where((times + 20) % 110 < 25, mark, samples)

        _expect_ignored(tested, f"the probe off and reading {mark} for 25 s in every 110", marked)


def _spikes(tested: DetectorUnderTest) -> None:
    what = "readings 15 points too low for 2 s in every 14"
    _expect_ignored(tested, what, lambda times, samples: samples - 15 * (times % 14 >= 12))


def _level(tested: DetectorUnderTest) -> None:
    case = _sample(tested)
    lower = _changed(case, lambda _, samples: samples - 6)
    bouts.expect_same(tested, case, {"with SpO2 6 points lower throughout": lower})


def _sampling_rate(tested: DetectorUnderTest) -> None:
    usual = NIGHTS.rate(tested.declared)
    rates = {NIGHTS.rate(tested.declared, rate) for rate in (0.5, 4.0, 32.0)} - {usual}
    if not rates:
        raise NotApplicableError(f"it accepts only {usual:g} Hz")
    changed = {f"at {r:g} Hz": _sample(tested, rates=Rates(spo2=r)) for r in sorted(rates)}
    bouts.expect_same(tested, _sample(tested), changed)


def _agreement(tested: DetectorUnderTest) -> None:
    events = Events(ahi=40, near_misses=10)
    nuisances = replace(NIGHTS.scenario.nuisances, oximeter_dropouts=6)
    for seed in range(3):
        case = _sample(tested, seed, episodes=(), events=events, nuisances=nuisances)
        wanted = oximetry.detect_events(case.recording)
        bouts.expect_agreement(tested, case, wanted, "desaturations", slack=2.0)


CHECKS = (
    *contract_checks(_sample),
    Check(
        "short-recording", "Protocol: a few readings give no event, or a ValueError", NIGHTS.short
    ),
    Check("flat-recording", "Protocol: a fixed value gives no event, or a ValueError", _flat),
    Check("gapped-recording", "Protocol: a gap is no event, and moves no event", _gapped),
    no_look_ahead(_sample),
    Check(
        "clear-events",
        "Protocol: repeated apneas make SpO2 dip, and normal sleep does not",
        NIGHTS.clear_events,
        essential=True,
        limits=("desaturation",),
    ),
    Check(
        "healthy-night", "Robustness: a night without events gives few detections", NIGHTS.healthy
    ),
    Check("flicker", "Robustness: a flicker of the last digit is no dip", _flicker),
    Check("slow-drift", "Robustness: a slow change of the resting level is no dip", _drift),
    Check("probe-off", "Robustness: the 0 or 127 of a probe that is off is no dip", _probe_off),
    Check("spikes", "Robustness: a fall and recovery within seconds is no dip", _spikes),
    Check("level-invariance", "Robustness: dips count from the sleeper's own level", _level),
    Check("shift-invariance", "Robustness: events move with the signal", NIGHTS.time_shift),
    Check("rate-invariance", "Robustness: the sampling rate changes no minute", _sampling_rate),
    Check(
        "agrees-with-reference",
        "Convention: it gives the desaturations of odi3",
        _agreement,
        (implementing("odi3"),),
        limits=("desaturation",),
    ),
)
