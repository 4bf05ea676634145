"""Beat annotations and one ECG lead."""

import numpy as np

from apneabench.recordings.arrays import Bools, Floats
from apneabench.recordings.signals import Beats, Signal
from apneabench.synthetic.body import efforts
from apneabench.synthetic.chance import wander
from apneabench.synthetic.night import Night

#: The waves of a beat: seconds after the R peak, width in seconds, height in mV.
SINUS_WAVES = (
    (-0.17, 0.025, 0.12),
    (-0.03, 0.01, -0.12),
    (0, 0.012, 1.1),
    (0.032, 0.011, -0.25),
    (0.26, 0.05, 0.28),
)
VENTRICULAR_WAVES = ((0, 0.03, 1.4), (0.075, 0.03, -0.5), (0.28, 0.065, -0.4))
#: An ectopic beat comes after this share of the usual interval; the next beat is on time.
PREMATURITY = 0.65


def annotated_beats(night: Night) -> Beats:
    """Return the beats as a QRS detector would give them: on the ECG's samples, some missed."""
    times, normal = _beats(night)
    found = night.rng("missed").random(len(times)) >= night.scenario.nuisances.missed_beats
    found &= (times >= 0) & (times < night.scenario.seconds)
    return Beats(times[found], normal[found], night.scenario.rates.ecg)


def ecg(night: Night) -> Signal:
    """Return a lead like II, whose height and baseline follow the breathing effort."""
    rate = night.scenario.rates.ecg
    times, rng = night.times(rate), night.rng("ecg")
    beats, normal = _beats(night)
    chest = efforts(night)[1]
    heights = 1 - 0.12 * night.breaths.swing(beats, chest)
    samples = 0.04 * night.breaths.swing(times, chest) + 0.02 * wander(rng, times, 8)
    offsets = np.arange(round(-0.3 * rate), round(0.55 * rate))
    for waves, chosen in ((SINUS_WAVES, normal), (VENTRICULAR_WAVES, ~normal)):
        beat = sum(mv * np.exp(-0.5 * ((offsets / rate - at) / sd) ** 2) for at, sd, mv in waves)
        where = np.round(beats[chosen] * rate).astype(np.int64)[:, None] + offsets
        inside = (where >= 0) & (where < len(times))
        samples += np.bincount(where[inside], np.outer(heights[chosen], beat)[inside], len(times))
    if night.sleeper.noise:
        samples += night.sleeper.noise * rng.standard_normal(len(times))
    night.shake(samples, times, 0.25, "ecg")
    return Signal(samples, rate, "mV")


def _beats(night: Night) -> tuple[Floats, Bools]:
    """Return the time of every beat, and whether it is normal."""
    times, rate = night.sinus_beats.copy(), night.scenario.rates.ecg
    ectopic = night.rng("ectopic").random(len(times)) < night.scenario.nuisances.ectopic_beats
    ectopic[0] = False
    times[ectopic] -= (1 - PREMATURITY) * np.diff(times, prepend=0)[ectopic]
    return np.round(times * rate) / rate, ~ectopic
