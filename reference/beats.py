"""The heart beats of a recording: annotated, or else found in its ECG."""

import math

import numpy as np

from apneabench.recordings.arrays import Floats, Ints
from apneabench.recordings.errors import InputError
from apneabench.recordings.recording import Recording
from apneabench.recordings.signals import Beats, Signal
from apneabench.recordings.spans import true_runs

#: Below the first rate, in Hz, a QRS complex is lost; below the second the ECG is upsampled.
_LOWEST_RATE, _WORKING_RATE = 40.0, 100.0

#: In seconds. Missing samples are bridged up to the first length; a constant value is a loose
#: lead from the second on; the detector needs the third to learn its thresholds.
_DROPOUT, _FLAT, _SHORTEST_STRETCH = 0.2, 2.0, 4.0


def beats_of(recording: Recording) -> Beats:
    """Return the annotated beats, or else those that `find_beats` finds in the ECG."""
    if recording.beats is not None:
        return recording.beats
    if recording.ecg is None:
        raise InputError(
            "The recording has neither heart beats nor an ECG "
            f"(it has: {', '.join(recording.signals) or 'no signal'}). "
            "If a channel is an ECG, name it with --channel ecg=LABEL."
        )
    return find_beats(recording.ecg)


def find_beats(ecg: Signal) -> Beats:
    """Find the R peaks with SleepECG's Pan-Tompkins detector.

    Each stretch between gaps or flat lines is searched alone, and turned over first if its QRS
    complexes point down. Beats are not classified: all count as normal.
    """
    if ecg.rate < _LOWEST_RATE:
        raise InputError(
            f"The ECG has {ecg.rate:g} samples a second, and finding beats takes at least "
            f"{_LOWEST_RATE:g}. Give a faster ECG, beat annotations or RR intervals."
        )
    from scipy.signal import resample_poly
    from sleepecg.heartbeats import detect_heartbeats

    factor = math.ceil(_WORKING_RATE / ecg.rate)
    rate = ecg.rate * factor
    peaks = [np.empty(0, dtype=np.int64)]
    for first, stop in _stretches(ecg):
        samples = _bridged(ecg.samples[first:stop])
        if factor > 1:
            samples = resample_poly(samples, factor, 1, padtype="line")
        peaks.append(first * factor + detect_heartbeats(_upright(samples, rate), rate))
    return Beats(ecg.start + np.concatenate(peaks) / rate, rate=rate)


def _stretches(ecg: Signal) -> Ints:
    """The ``[first, stop)`` indices of the parts that are worth searching."""
    usable = np.ones(len(ecg.samples), dtype=bool)
    missing = true_runs(~np.isfinite(ecg.samples))
    flat = true_runs(ecg.samples[1:] == ecg.samples[:-1])
    for runs, longest in ((missing, _DROPOUT), (flat, _FLAT)):
        for first, stop in runs[runs[:, 1] - runs[:, 0] > longest * ecg.rate]:
            usable[first : stop + 1] = False
    runs = true_runs(usable)
    return np.asarray(runs[runs[:, 1] - runs[:, 0] >= _SHORTEST_STRETCH * ecg.rate])


def _bridged(samples: Floats) -> Floats:
    known = np.isfinite(samples)
    if known.all():
        return samples
    return np.interp(np.arange(len(samples)), np.flatnonzero(known), samples[known])


def _upright(samples: Floats, rate: float) -> Floats:
    """Turn the lead over if its sharpest deflection usually points down.

    The detector marks upward peaks, and would otherwise waver between the Q and the S wave.
    """
    reach, block = round(0.04 * rate), round(2 * rate)
    peakedness = 2 * samples[reach:-reach] - samples[: -2 * reach] - samples[2 * reach :]
    blocks = peakedness[: len(peakedness) // block * block].reshape(-1, block)
    return -samples if np.median(blocks.max(axis=1) + blocks.min(axis=1)) < 0 else samples
