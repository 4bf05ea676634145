"""Beats made to order."""

import numpy as np

from apneabench.recordings import Beats, Recording


def beat_times(seconds, *, apnea=(), period=50.0, seed=0):
    """A heart that ripples with breathing, and within the `apnea` spans swings slowly instead."""
    noise = iter(np.random.default_rng(seed).normal(0, 0.008, 2 * int(seconds) + 9).tolist())
    times = [0.0]
    while (now := times[-1]) < seconds:
        swing = 0.025 * np.sin(2 * np.pi * now / 4.3)
        if any(start <= now < end for start, end in apnea):
            swing = 0.3 * swing + 0.1 * np.sin(2 * np.pi * now / period)
        times.append(now + 0.9 + swing + next(noise))
    return np.round(times, 3)


def heart(seconds, **options):
    return Recording(beats=Beats(beat_times(seconds, **options)))


def ecg_of(times, rate):
    """A narrow R wave, an S wave and a broad T wave at each time, on a wandering baseline."""
    clock = np.arange(round((times[-1] + 0.6) * rate)) / rate
    since = clock - times[np.searchsorted(times - 0.2, clock).clip(1) - 1]
    waves = ((1.0, 0.0, 0.012), (-0.25, 0.035, 0.012), (0.25, 0.25, 0.05))
    shape = sum(size * np.exp(-(((since - at) / width) ** 2) / 2) for size, at, width in waves)
    return shape + 0.2 * np.sin(clock) + np.random.default_rng(0).normal(0, 0.01, len(clock))
