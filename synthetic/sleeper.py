"""The person and the machine: what the scenario leaves open, drawn once for the night."""

import json
from dataclasses import dataclass
from functools import cache
from importlib.resources import files

import numpy as np

from apneabench.recordings.arrays import Floats
from apneabench.synthetic.chance import stream
from apneabench.synthetic.episodes import LONGEST_LAG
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
