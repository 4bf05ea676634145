"""What a second device, with a clock of its own, would have recorded of a night."""

import numpy as np
from scipy.ndimage import gaussian_filter1d, uniform_filter1d

from apneabench import Signal
from apneabench.recordings.signals import Beats


def on_other_clock(signal, offset, drift, rate=10.0):
    """Second t of the result is second ``offset + t * (1 + drift / 1e6)`` of the signal."""
    times = offset + np.arange(0, signal.end - offset, 1 / rate) * (1 + drift / 1e6)
    values = np.interp(times, signal.times, signal.samples, left=np.nan, right=np.nan)
    return Signal(values, rate, signal.unit)


def other_oximeter(spo2, offset, drift, rng):
    """It averages over 7 s, has its own slow noise, and rounds to whole points."""
    values = on_other_clock(spo2, offset, drift, 1.0).samples
    known = values > 50
    smooth = uniform_filter1d(np.where(known, values, 95), 7)
    noisy = smooth + gaussian_filter1d(rng.normal(0, 1.2, len(values)), 4)
    return Signal(np.where(known, noisy.round().clip(0, 100), np.nan), 1.0, "%")


def other_beats(beats, offset, drift, rng):
    """It places each beat with an error of 15 ms, and loses one in fifty."""
    times = (beats.times - offset) / (1 + drift / 1e6) + rng.normal(0, 0.015, len(beats.times))
    return Beats(np.sort(times[(times > 0) & (rng.random(len(times)) > 0.02)]))


def worst_error(found, offset, drift, end):
    """The larger error at the two ends of the shared time, for a night that ends at `end`."""
    ends = np.array([max(0, -offset), end - offset])
    return np.abs(found.offset - offset + ends * (found.drift - drift) / 1e6).max()
