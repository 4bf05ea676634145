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
WAVES = ((4, 0.018), (15, 0.014), (70, 0.016), (900, 0.04))
#: The rise of the rate from the start to the end of an inspiration.
SINUS_ARRHYTHMIA = 0.06
#: The slowing by the end of an apnea, and the surge, which peaks this many seconds after it.
SLOWING, SURGE, SURGE_PEAK = 0.07, 0.17, 6.0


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
    change = heart.variability * tone * sum(sd * wander(rng, since, scale) for scale, sd in WAVES)
    depth = np.clip(breaths.size / breaths.usual, 0.2, 1.5)
    change += heart.sinus_arrhythmia * tone * SINUS_ARRHYTHMIA * (breaths.swing(times, depth) - 0.4)
    change += heart.response * _response(times, episodes, rng)
    phase = np.cumsum(sleeper.heart_rate / 60 * np.exp(change)) / RATE
    return np.interp(np.arange(np.ceil(phase[0]), phase[-1]), phase, times)


def _response(times: Floats, episodes: Sequence[Episode], rng: Generator) -> Floats:
    """Return the change of the log rate: slowing through each episode, and a surge after it."""
    change = np.zeros(len(times))
    for episode, luck in zip(episodes, rng.lognormal(0, 0.2, len(episodes)), strict=True):
        strain = episode.reduction**0.5 * min(episode.duration / 20, 1.5) ** 0.5
        part = slice(*np.searchsorted(times, (episode.start, episode.end + 8 * SURGE_PEAK)))
        slowing = np.interp(times[part], (episode.start, episode.end, episode.end + 3), (0, 1, 0))
        after = np.maximum(times[part] - episode.end + 1, 0) / (SURGE_PEAK + 1)
        surge = (after * np.exp(1 - after)) ** 2
        vigour = max(strain + 0.2 * episode.arousal, 0.7 * episode.arousal)
        change[part] += luck * (SURGE * vigour * surge - SLOWING * strain * slowing)
    return change
