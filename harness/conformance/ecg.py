"""The checks of detectors that read heart beats or the ECG, judged by minutes."""

from dataclasses import replace
from functools import cache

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
from apneabench.recordings.cases import Case
from apneabench.recordings.events import Event
from apneabench.recordings.signals import Beats
from apneabench.reference import apdet
from apneabench.synthetic import Events, Heart, Rates, Scenario, generate

NIGHTS = bouts.Nights(
    replace(bouts.NIGHT, channels=("ecg", "beats"), heart=Heart(rate=66)),
    role="ecg",
    in_words="beats",
    usual_rate=100.0,
    rates=(50.0, 2000.0),
)
_sample, control = NIGHTS.sample, NIGHTS.control


def _flat(tested: DetectorUnderTest) -> None:
    paced = Heart(rate=60, variability=0, sinus_arrhythmia=0)
    case = _sample(tested, hours=1, episodes=(), heart=paced)
    beats = case.recording.beats
    assert beats is not None
    exact = Beats(beats.times[0] + np.arange(len(beats.times) - 1.0), rate=beats.rate)
    case = replace(case, recording=replace(case.recording, beats=exact))
    expect_silence(tested, case, "an hour of beats exactly 1 s apart", may_refuse=True)
    ecg = case.recording.ecg
    assert ecg is not None
    line = replace(ecg, samples=np.zeros(len(ecg.samples)))
    case = replace(case, recording=replace(case.recording, ecg=line, beats=Beats(np.empty(0))))
    expect_silence(tested, case, "an hour of flat ECG without beats", may_refuse=True)


def _gapped(tested: DetectorUnderTest) -> None:
    bouts.expect_gap(tested, _sample(tested, artefacts=(bouts.GAP,)))


def _ectopic(tested: DetectorUnderTest) -> None:
    nuisances = replace(NIGHTS.scenario.nuisances, ectopic_beats=0.01, missed_beats=0.01)
    setting = ", with 1% of beats premature and 1% missed"
    bouts.expect_bouts(tested, _sample(tested, nuisances=nuisances), setting)


def _waveform(tested: DetectorUnderTest) -> Case:
    """Return a recording without beats, if the detector can find them for itself."""
    tested.events(_sample(tested))
    case = _sample(tested, channels=("ecg",))
    answer = tested.answer(case)
    if answer.error is not None or not answer.events:
        raise NotApplicableError("it finds nothing in an ECG without annotated beats")
    return case


def _gain(tested: DetectorUnderTest) -> None:
    case = _waveform(tested)
    ecg = case.recording.ecg
    assert ecg is not None
    changed = {}
    for factor, unit in ((0.25, "mV"), (200, "")):
        scaled = replace(ecg, samples=ecg.samples * factor, unit=unit)
        recording = replace(case.recording, ecg=scaled)
        changed[f"with the ECG times {factor:g}"] = replace(case, recording=recording)
    bouts.expect_same(tested, case, changed)


def _sampling_rate(tested: DetectorUnderTest) -> None:
    low, high = tested.declared.rates or NIGHTS.rates
    rate = NIGHTS.rate(tested.declared, 256.0 if low <= 256 else min(high, NIGHTS.rates[1]))
    if rate == NIGHTS.rate(tested.declared):
        raise NotApplicableError(f"it accepts no rate above {rate:g} Hz")
    try:
        case = _waveform(tested)
    except NotApplicableError:
        case = _sample(tested)
    channels = ("ecg",) if case.recording.beats is None else NIGHTS.scenario.channels
    faster = _sample(tested, channels=channels, rates=Rates(ecg=rate))
    bouts.expect_same(tested, case, {f"at {rate:g} Hz": faster})


@cache
def _borderline(seed: int) -> tuple[Case, tuple[Event, ...]]:
    """Return a night with many windows near apdet's limits, and what the reference finds."""
    scenario = Scenario(
        name="borderline",
        channels=("beats",),
        events=Events(ahi=(25, 40, 55)[seed % 3], hypopnea=0.2),
        nuisances=replace(NIGHTS.scenario.nuisances, ectopic_beats=0.005, missed_beats=0.005),
        seed=seed,
    )
    case = generate(scenario)
    return case, apdet.detect_events(case.recording)


def _agreement(tested: DetectorUnderTest) -> None:
    for seed in range(6):
        bouts.expect_agreement(tested, *_borderline(seed), "intervals", slack=1.0)


CHECKS = (
    *contract_checks(_sample),
    Check("short-recording", "Protocol: a few beats give no event, or a ValueError", NIGHTS.short),
    Check(
        "flat-recording", "Protocol: a fixed or absent pulse gives no event, or a ValueError", _flat
    ),
    Check("gapped-recording", "Protocol: a gap is no event, and moves no event", _gapped),
    no_look_ahead(_sample),
    Check(
        "clear-events",
        "Protocol: repeated apneas swing the heart rate, and normal sleep does not",
        NIGHTS.clear_events,
        essential=True,
    ),
    Check(
        "healthy-night", "Robustness: a night without events gives few detections", NIGHTS.healthy
    ),
    Check("ectopic-beats", "Robustness: premature and missed beats change little", _ectopic),
    Check("gain-invariance", "Robustness: the ECG's size changes no minute", _gain),
    Check("shift-invariance", "Robustness: events move with the signal", NIGHTS.time_shift),
    Check("rate-invariance", "Robustness: the sampling rate changes no minute", _sampling_rate),
    Check(
        "agrees-with-reference",
        "Convention: it gives the intervals that get_apdet prints",
        _agreement,
        (implementing("apdet"),),
    ),
)
