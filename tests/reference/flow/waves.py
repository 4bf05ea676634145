"""Sine-wave breathing whose right answers can be worked out by hand."""

import numpy as np

from apneabench.recordings.recording import Recording
from apneabench.recordings.signals import Signal

RATE = 25.0
PEAK = 30.0


def breathe(*parts, rate=RATE, period=4.0, shape=np.sin):
    """Join parts of (seconds, size) or (seconds, size, shape), each a whole number of breaths."""
    pieces = []
    for seconds, size, *own in parts:
        phase = np.linspace(0, 1, round(seconds * rate), endpoint=False)
        wave = own[0] if own else shape
        pieces.append(PEAK * size * wave(2 * np.pi * max(1, round(seconds / period)) * phase))
    return np.concatenate(pieces)


def flat_topped(phase):
    """Cut inspiration off at 60% and scale it back up; expiration moves the same volume."""
    wave = np.sin(phase)
    return np.where(wave > 0, np.minimum(wave, 0.6) / 0.6 * 0.88, wave * 1.11)


def tone(length, frequency, amplitude, rate=RATE):
    return amplitude * np.sin(2 * np.pi * frequency * np.arange(length) / rate)


def night(flow, rate=RATE, **others):
    return Recording(flow=Signal(flow, rate, "L/min"), **others)


def one_event(seconds, size, **others):
    """Breathing with one reduction, which starts at 200 s."""
    return night(breathe((200, 1), (seconds, size), (200, 1)), **others)


def oximetry(*dips, seconds=1000):
    """SpO2 at 96%, with dips of (time of the lowest point, depth)."""
    times = np.arange(seconds)
    fall = sum(depth * np.clip(1.2 - np.abs(times - at) / 10, 0, 1) for at, depth in dips)
    return Signal(np.round(96 - fall + 0.0 * times), 1.0, "%")
