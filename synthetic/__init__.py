"""Synthetic signals whose truth is exact. Describe a `Scenario`, and `generate` a night from it."""

from apneabench.synthetic.episodes import Episode
from apneabench.synthetic.exercise import Exercise
from apneabench.synthetic.generator import generate
from apneabench.synthetic.scenario import SCENARIOS, Scenario, load_scenario, to_toml
from apneabench.synthetic.settings import (
    Artefact,
    Breathing,
    Device,
    Events,
    Heart,
    Nuisances,
    Rates,
    Sensors,
    Sleep,
)

__all__ = [
    "SCENARIOS",
    "Artefact",
    "Breathing",
    "Device",
    "Episode",
    "Events",
    "Exercise",
    "Heart",
    "Nuisances",
    "Rates",
    "Scenario",
    "Sensors",
    "Sleep",
    "generate",
    "load_scenario",
    "to_toml",
]
