"""The small motions on top of the breaths: noise, and the heartbeat's push on the lungs."""

import numpy as np

from apneabench.recordings.arrays import Floats
from apneabench.synthetic.night import Night

#: Noise is made at this rate whatever the recording's, so every rate samples the same night.
NOISE_RATE = 25.0
#: The usual size of the hiss beside the rumble, and the spread of its logarithm between masks.
HISS, HISS_SPREAD = 0.17, 0.7
#: The rumble's amplitude by frequency in Hz.
RUMBLE_SPECTRUM = ((0, 1, 2, 3, 5, 8, 12.5), (1, 1, 0.55, 0.28, 0.1, 0.035, 0.01))
#: In a pause, the cardiac oscillation is this many times its usual size: with relaxed muscles and
#: an open airway, and with a closed one.
THROUGH_OPEN, THROUGH_CLOSED = 1.3, 0.25


def flow_noise(night: Night, times: Floats, clean: Floats) -> Floats:
    """Return a slow rumble, and a hiss of turbulence that grows with the flow."""
    rng, size = night.rng("noise"), night.sleeper.amplitude
    response = np.interp(np.fft.rfftfreq(32, 1 / NOISE_RATE), *RUMBLE_SPECTRUM)
    kernel = np.fft.fftshift(np.fft.irfft(response)) * np.hanning(33)[:-1]
    hiss = HISS * np.exp(HISS_SPREAD * rng.uniform(-1.7, 1.7))
    count = int(night.scenario.seconds * NOISE_RATE) + 1
    rumble = np.convolve(rng.standard_normal(count + 31), kernel / np.linalg.norm(kernel), "valid")
    white = rng.standard_normal(count)
    if night.scenario.rates.flow != NOISE_RATE:
        rumble, white = (
            np.interp(times * NOISE_RATE, np.arange(count), x) for x in (rumble, white)
        )
    noise = np.abs(clean) * (2 * hiss / size)
    noise += hiss / 2
    noise *= white[: len(times)]
    noise += rumble[: len(times)]
    noise *= night.sleeper.noise * size
    return np.asarray(noise)


def cardiac_oscillation(night: Night, times: Floats) -> Floats:
    """Return the flow that each heartbeat causes."""
    beats, rng = night.sinus_beats, night.rng("cardiac")
    phase = np.arange(16) / 16
    wave = np.sin(2 * np.pi * phase) + rng.uniform(0.2, 0.7) * np.sin(
        4 * np.pi * (phase + rng.random())
    )
    knots = beats[:-1, None] + np.diff(beats)[:, None] * phase
    ripple = np.interp(times, knots.ravel(), np.tile(wave / np.ptp(wave), len(knots)))
    for episode in night.episodes:
        if episode.is_pause:
            edges = (episode.start, episode.start + episode.open_for, episode.end)
            start, closing, end = np.searchsorted(times, edges)
            ripple[start:closing] *= THROUGH_OPEN
            ripple[closing:end] *= THROUGH_CLOSED
    return np.asarray(night.sleeper.cardiac * night.sleeper.amplitude * ripple)
