"""The heart's rhythm: sinus arrhythmia, slow waves, and the cycle around each event."""

from collections.abc import Sequence

import numpy as np
from numpy.random import Generator

from apneabench.recordings.arrays import Floats
from apneabench.synthetic.breaths import BreathTrain
from apneabench.synthetic.chance import wander
from apneabench.synthetic.episodes import Episode
from apneabench.synthetic.scenario import Scenario
from apneabench.synthetic.sleeper import Sleeper

#: The heart rate is modelled at this many samples a second, from this long before the start.
RATE, LEAD = 2.0, 10.0
#: The seconds over which the rate wanders, and its standard deviation on each, as a share.
WAVES = ((2.5, 0.026), (5, 0.024), (18, 0.012), (70, 0.013))
#: The standard deviation of the waves' log size, and the seconds over which that changes.
STAGE_SPREAD, STAGE_SECONDS = 0.35, 300.0
#: The standard deviation of the rate over the night, and its rise in a restless bout.
DRIFT, STIRRING = 0.04, 0.25
#: The rise of the rate from the start to the end of an inspiration.
SINUS_ARRHYTHMIA = 0.085
#: The slowing by the end of an apnea, and the surge, which peaks this many seconds after it.
SLOWING, SURGE, SURGE_PEAK = 0.07, 0.16, 5.0
#: The surge with an arousal.
AROUSAL_SURGE = 0.19
#: The seconds between surges that have no cause in breathing, and their least and greatest size.
#: In Apnea-ECG's controls the rate jumps by a quarter about 3.5 times an hour.
BURST_SECONDS, BURSTS = 1100.0, (0.15, 0.45)


def beat_times(
    scenario: Scenario,
    sleeper: Sleeper,
    episodes: Sequence[Episode],
    breaths: BreathTrain,
    rng: Generator,
) -> Floats:
    """Return the moments at which the integral of the heart rate passes a whole number."""
    heart = scenario.heart
    since = np.arange(int((scenario.seconds + 2 * LEAD) * RATE)) / RATE
    times = since - LEAD
    tone = rng.uniform(0.7, 1.3)
    # The slow waves are weak in deep sleep and strong in light and REM sleep.
    stage = np.exp(STAGE_SPREAD * np.clip(wander(rng, since, STAGE_SECONDS), -2, 2))
    change = stage * sum(sd * wander(rng, since, scale) for scale, sd in WAVES)
    change += DRIFT * wander(rng, since, 900)
    change *= tone
    stirred = np.convolve(breaths.agitation, (0.1, 0.2, 0.4, 0.2, 0.1))[2:-2]
    change += STIRRING * np.interp(times, breaths.start, stirred)
    change += _bursts(times, rng)
    change *= heart.variability
    depth = np.clip(breaths.size / breaths.usual, 0.2, 1.5)
    change += heart.sinus_arrhythmia * tone * SINUS_ARRHYTHMIA * (breaths.swing(times, depth) - 0.4)
    change += heart.response * _response(times, episodes, rng)
    phase = np.cumsum(sleeper.heart_rate / 60 * np.exp(change)) / RATE
    return np.interp(np.arange(np.ceil(phase[0]), phase[-1]), phase, times)


def _response(times: Floats, episodes: Sequence[Episode], rng: Generator) -> Floats:
    """Return the change of the log rate: slowing through each episode, and a surge after it."""
    change = np.zeros(len(times))
    for episode, luck in zip(
        episodes, np.exp(rng.uniform(-0.33, 0.33, len(episodes))), strict=True
    ):
        strain = episode.reduction**0.5 * min(episode.duration / 20, 1.5) ** 0.5
        part = slice(*np.searchsorted(times, (episode.start, episode.end + 8 * SURGE_PEAK)))
        slowing = np.interp(times[part], (episode.start, episode.end, episode.end + 3), (0, 1, 0))
        surge = _surge(times[part] - episode.end + 1, SURGE_PEAK + 1)
        height = max(SURGE * strain * luck, AROUSAL_SURGE * luck**2 * episode.arousal)
        change[part] += height * surge - SLOWING * strain * luck * slowing
    return change


def _bursts(times: Floats, rng: Generator) -> Floats:
    """Return the change of the log rate in the brief activations of ordinary sleep."""
    change = np.zeros(len(times))
    for slot in np.arange(times[0], times[-1], BURST_SECONDS):
        start, peak = slot + BURST_SECONDS * rng.random(), rng.uniform(8, 16)
        part = slice(*np.searchsorted(times, (start, start + 8 * peak)))
        change[part] += rng.uniform(*BURSTS) * _surge(times[part] - start, peak)
    return change


def _surge(since: Floats, peak: float) -> Floats:
    """Return a curve that rises from 0 to 1 in `peak` seconds, and falls more slowly."""
    age = np.maximum(since, 0) / peak
    return np.asarray((age * np.exp(1 - age)) ** 2)
