"""What the sensors on the body record: effort belts, SpO2, arousals, position and the ECG.

The models and their numbers are our own choice. They were not compared with recordings.
"""

import numpy as np

from apneabench.recordings.arrays import Bools, Floats
from apneabench.recordings.recording import POSITIONS
from apneabench.recordings.signals import Beats, Signal
from apneabench.recordings.spans import Spans, merge_spans, within
from apneabench.synthetic.episodes import SHORTEST_AROUSAL, around
from apneabench.synthetic.night import Night, covered, turn_times
from apneabench.synthetic.randomness import wander

#: The standard deviation, in points, of the readings of an oximeter that averages.
FLICKER = 0.3


def efforts(night: Night) -> tuple[Floats, Floats]:
    """Return each breath's excursion of the thorax and of the abdomen; 1 is usual.

    Against a narrowed airway the effort grows breath by breath, and the narrower the airway, the
    more the thorax is sucked in while the abdomen rises. Without effort both belts follow the flow.
    """
    breaths = night.breaths
    abdomen = breaths.size / night.sleeper.amplitude
    thorax = abdomen.copy()
    inside = np.flatnonzero(breaths.episode >= 0)
    groups = np.split(inside, np.flatnonzero(np.diff(breaths.episode[inside])) + 1)
    for episode, rows in zip(night.episodes, groups, strict=False):
        if episode.effort == "central" or (not episode.is_reduced and episode.shape == "round"):
            continue
        if episode.effort == "mixed":
            rows, still = rows[len(rows) // 2 :], rows[: len(rows) // 2]
            thorax[still] = abdomen[still] = np.minimum(abdomen[still], 0.02)
        first = 1 - 0.4 * episode.reduction
        growth = np.linspace(first, first + 0.45, len(rows))
        abdomen[rows] = growth * breaths.usual[rows].mean() / night.sleeper.amplitude
        thorax[rows] = abdomen[rows] * np.interp(episode.reduction, (0, 0.8, 0.9), (1, 0.3, -0.7))
    return thorax, abdomen


def belt(night: Night, role: str) -> Signal:
    """Return the ``thorax`` or the ``abdomen`` belt, in arbitrary units."""
    rate = night.scenario.rates.belts
    times = night.times(rate)
    samples = night.breaths.swing(times, efforts(night)[role == "abdomen"])
    night.turn(samples, times, 1, role)
    if night.sleeper.noise:
        samples += night.sleeper.noise * night.rng(role).standard_normal(len(times))
    night.shake(samples, times, 0.8, role)
    return Signal(samples, rate)


def spo2(night: Night) -> Signal:
    """Return SpO2 in whole points. Each dip is deepest one lag after its episode has ended."""
    rate, sleeper = night.scenario.rates.spo2, night.sleeper
    times = night.times(rate)
    # The resting level holds still around episodes, so that each dip has exactly its depth.
    calm = np.cumsum(~within(around(night.wholes, 130, 70), times)) / rate
    sway = 0.5 * min(night.scenario.breathing.variability, 1) * wander(night.rng("spo2"), calm, 200)
    samples = sleeper.saturation + np.round(np.clip(sway, -1, 1)).astype(np.float64)

    following = [episode.start for episode in night.wholes[1:]] + [np.inf]
    for episode, next_start in zip(night.wholes, following, strict=False):
        if episode.dip:
            falling = min(2, episode.duration / 4)
            recovered = min(episode.end + 8 + episode.dip / 2, next_start)
            knots = np.array(
                (episode.start + falling, episode.end - falling, episode.end, recovered)
            )
            knots += sleeper.lag
            part = slice(*np.searchsorted(times, knots[[0, -1]]))
            samples[part] -= np.round(episode.dip * np.interp(times[part], knots, (0, 1, 1, 0)))
    if averaging := night.scenario.sensors.oximeter_averaging:
        count = max(round(averaging * rate), 1)
        samples = np.convolve(np.pad(samples, (count - 1, 0), "edge"), np.ones(count), "valid")
        samples = np.round(samples / count + FLICKER * wander(night.rng("flicker"), times, 6))
        samples = np.minimum(samples, 100)
    for _, part in covered(night.artefacts, "oximeter_dropout", times):
        samples[part] = np.nan
    return Signal(samples, rate, "%")


def arousals(night: Night) -> Spans:
    """Return the arousals, each of which begins as its episode ends."""
    starts = np.array([episode.end for episode in night.wholes if episode.arousal])
    lengths = np.round(night.rng("arousals").uniform(SHORTEST_AROUSAL, 9, len(starts)), 1)
    return merge_spans(
        np.column_stack((starts, np.minimum(starts + lengths, night.scenario.seconds)))
    )


def position(night: Night) -> Signal:
    """Return the posture, which is more often supine where obstructions are dense."""
    rate, seconds, rng = night.scenario.rates.position, night.scenario.seconds, night.rng("posture")
    edges = np.array([0, *turn_times(rng, night.scenario), seconds])
    obstructed = [e.start for e in night.wholes if e.label and e.effort != "central"]
    density = np.histogram(obstructed, edges)[0] / np.maximum(np.diff(edges), 1)
    supine = rng.random(len(density)) < np.where(density > len(obstructed) / seconds, 0.8, 0.25)
    others = [POSITIONS.index(name) for name in ("left", "right", "prone")]
    lying = rng.choice(others, len(density), p=(0.45, 0.45, 0.1))
    postures = np.where(supine, POSITIONS.index("supine"), lying).astype(np.float64)
    return Signal(postures[np.searchsorted(edges, night.times(rate), "right") - 1], rate)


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
