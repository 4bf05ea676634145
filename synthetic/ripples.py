"""The small motions on top of the breaths: noise, and the heartbeat's push on the lungs."""

import numpy as np

from apneabench.recordings.arrays import Floats
from apneabench.synthetic.night import Night

#: Noise is made at this rate whatever the recording's, so every rate samples the same night.
NOISE_RATE = 25.0
#: The noise's amplitude by frequency in Hz.
NOISE_SPECTRUM = ((0, 1, 2, 3, 5, 8, 12.5), (1, 1, 0.55, 0.28, 0.09, 0.04, 0.025))
#: The share of the cardiac oscillation that passes a closed airway.
DAMPING = 0.25


def flow_noise(night: Night, times: Floats, clean: Floats) -> Floats:
    """Return noise with the spectrum of real flow's."""
    rng = night.rng("noise")
    response = np.interp(np.fft.rfftfreq(32, 1 / NOISE_RATE), *NOISE_SPECTRUM)
    kernel = np.fft.fftshift(np.fft.irfft(response)) * np.hanning(33)[:-1]
    count = int(night.scenario.seconds * NOISE_RATE) + 1
    noise = np.convolve(rng.standard_normal(count + 31), kernel / np.linalg.norm(kernel), "valid")
    noise = np.interp(times, np.arange(count) / NOISE_RATE, noise)
    return np.asarray(night.sleeper.noise * night.sleeper.amplitude * noise)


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
            closed = (episode.start + episode.open_for, episode.end)
            ripple[slice(*np.searchsorted(times, closed))] *= DAMPING
    return np.asarray(night.sleeper.cardiac * night.sleeper.amplitude * ripple)
