"""The person: the traits that stay the same through a night, and the stages of sleep.

Sleep comes in cycles of about 90 minutes, with less deep sleep and more REM sleep as the night goes
on. Breaths are largest in wake and smallest in REM sleep. They are steadiest in deep sleep. All the
numbers for the stages are our own choice, and were not fitted to recordings.

For comparison, Douglas and others (1982, Thorax 37:840, abstract) found that breathing in every
stage of sleep is shallower than in wake. Their tidal volume in REM sleep is 73% of that in wake.
Our breaths in REM sleep have 80% of the peak-to-peak flow in wake.
"""

import json
import math
from dataclasses import dataclass
from functools import cache, cached_property
from importlib.resources import files
from itertools import pairwise

import numpy as np
from numpy.random import Generator

from apneabench.recordings.arrays import Floats, Ints
from apneabench.recordings.cases import Stages
from apneabench.recordings.spans import Spans, true_runs
from apneabench.synthetic.episodes import LONGEST_LAG
from apneabench.synthetic.randomness import stream
from apneabench.synthetic.scenario import Scenario


@dataclass(frozen=True)
class BreathModel:
    """How real breaths vary, as ``benchmarks/fit_breaths.py`` measured it on six ResMed cards.

    A breath's traits are the logarithms of its inspiratory time, expiratory time and peak-to-peak
    flow, and then the weight of each mode in its shape.

    Attributes
    ----------
    inspiration, expiration
        The knots at which a shape is given, as shares of each phase.
    shape, modes
        The mean flow at the knots, and the principal ways in which breaths depart from it.
    mean
        The mean traits.
    between_people, between_minutes, between_breaths
        Square roots of the traits' covariances.
    """

    inspiration: Floats
    expiration: Floats
    shape: Floats
    modes: Floats
    mean: Floats
    between_people: Floats
    between_minutes: Floats
    between_breaths: Floats


@cache
def breath_model() -> BreathModel:
    """Return the model that ships with the package."""
    text = (files("apneabench.synthetic") / "breath_model.json").read_text(encoding="utf-8")
    return BreathModel(**{key: np.array(value) for key, value in json.loads(text).items()})


@dataclass(frozen=True)
class Sleeper:
    """What stays the same through a night.

    Attributes
    ----------
    traits
        Those of the typical breath; see `BreathModel`.
    unrest
        The breath-to-breath variation, as a multiple of the model's.
    drift
        The slow change of amplitude, likewise.
    saturation, lag
        The resting SpO2, and the seconds by which the oximeter trails the lungs.
    heart_rate, pressure, support, noise, cardiac
        As in the scenario.
    """

    traits: Floats
    unrest: float
    drift: float
    saturation: int
    lag: float
    heart_rate: float
    pressure: float
    support: float
    noise: float
    cardiac: float

    @property
    def amplitude(self) -> float:
        """The typical peak-to-peak flow in L/min."""
        return float(np.exp(self.traits[2]))


def draw_sleeper(scenario: Scenario, seed: int) -> Sleeper:
    """Draw every value, also those that the scenario sets, so that none disturbs another."""
    rng, model, breathing = stream(seed, "sleeper"), breath_model(), scenario.breathing
    oddity = np.clip(rng.standard_normal(len(model.mean)), -2, 2) @ model.between_people
    oddity[3:] *= min(breathing.variability, 1)
    traits = model.mean + oddity
    if breathing.rate is not None:
        traits[:2] += np.log(60 / breathing.rate / np.exp(traits[:2]).sum())
    if breathing.amplitude is not None:
        traits[2] = np.log(breathing.amplitude)

    def choose(given: float | None, drawn: float) -> float:
        return drawn if given is None else given

    return Sleeper(
        traits=traits,
        unrest=breathing.variability * rng.uniform(0.5, 1.35),
        drift=breathing.drift * rng.uniform(0.35, 1.15),
        saturation=int(rng.integers(95, 99)),
        lag=rng.uniform(12, LONGEST_LAG),
        heart_rate=choose(scenario.heart.rate, rng.uniform(54, 74)),
        pressure=choose(scenario.device.pressure, round(rng.uniform(5, 14), 1)),
        support=choose(scenario.device.support, round(rng.uniform(2, 5), 1)),
        noise=choose(scenario.nuisances.noise, 0.008 * np.exp(rng.uniform(-0.8, 0.6))),
        cardiac=choose(scenario.nuisances.cardiac, 0.05 * np.exp(rng.uniform(-0.8, 0.7))),
    )


EPOCH = 30.0
WAKE, LIGHT, DEEP, REM = range(4)
NAMES = ("wake", "N2", "N3", "REM")
#: By stage, the logarithms of breath-to-breath variation and of breath size, beside light sleep.
UNREST, SIZE = np.log((1.9, 1, 0.65, 1.6)), np.log((1.12, 1, 1, 0.9))
#: Awakenings an hour, and the share of all wake that comes before sleep does.
AWAKENINGS, FALLING_ASLEEP = 2.0, 0.3


@dataclass(frozen=True)
class Hypnogram:
    """The stage of each epoch of a night that lasts `seconds`."""

    stages: Ints
    seconds: float

    @cached_property
    def sleep(self) -> Spans:
        """The spans of sleep."""
        return np.asarray(np.minimum(true_runs(self.stages != WAKE) * EPOCH, self.seconds))

    @cached_property
    def wake(self) -> Spans:
        """The spans of wake."""
        return np.asarray(np.minimum(true_runs(self.stages == WAKE) * EPOCH, self.seconds))

    def named(self) -> Stages:
        """Return the start, end and name of each run of one stage."""
        firsts = np.flatnonzero(np.diff(self.stages, prepend=-1))
        edges = pairwise([*(firsts * EPOCH).tolist(), self.seconds])
        return tuple((*span, NAMES[k]) for span, k in zip(edges, self.stages[firsts], strict=True))

    def at(self, times: Floats) -> Ints:
        """Return the stage at each time."""
        return self.stages[np.clip(times // EPOCH, 0, len(self.stages) - 1).astype(np.int64)]

    def clock(self, slept: Floats) -> Floats:
        """Return the times by which so many seconds have been slept."""
        ends = np.cumsum(np.diff(self.sleep))
        return np.asarray(slept + (self.sleep[:, 1] - ends)[np.searchsorted(ends, slept, "right")])


def draw_hypnogram(scenario: Scenario, seed: int) -> Hypnogram:
    """Return the stages; without them, one light sleep. Placed episodes are slept through."""
    count = math.ceil(scenario.seconds / EPOCH)
    if not scenario.sleep.stages:
        return Hypnogram(np.full(count, LIGHT), scenario.seconds)
    rng = stream(seed, "stages")
    awake = min(round(count * scenario.sleep.awake * rng.uniform(0.5, 1.5)), count - 1)
    asleep = _cycles(rng, count - awake)
    bouts = rng.lognormal(0, 1.2, math.ceil(AWAKENINGS * scenario.hours))
    lengths = rng.multinomial(awake, [FALLING_ASLEEP, *(1 - FALLING_ASLEEP) * bouts / bouts.sum()])
    places = np.repeat([0, *rng.integers(0, len(asleep) + 1, len(bouts))], lengths)
    stages = np.insert(asleep, places, WAKE)
    for episode in scenario.episodes:
        during = stages[int(episode.start // EPOCH) : math.ceil(episode.end / EPOCH)]
        during[during == WAKE] = LIGHT
    return Hypnogram(stages, scenario.seconds)


def _cycles(rng: Generator, count: int) -> Ints:
    """Return so many epochs of sleep."""
    cycle = np.arange(count // 100 + 1)
    deep, rem = 35 * 0.55**cycle, np.minimum(10 + 7 * cycle, 32)
    light = (90 - deep - rem) / 2
    minutes = np.column_stack((light, deep, light, rem)) * rng.uniform(0.7, 1.3, (len(cycle), 4))
    order = np.tile((LIGHT, DEEP, LIGHT, REM), len(cycle))
    return np.repeat(order, np.round(minutes.ravel() * 60 / EPOCH).astype(np.int64))[:count]
