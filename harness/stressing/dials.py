"""The dials of the generator that are turned, one at a time, and the nights that they change."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from apneabench.conformance.ecg import CYCLIC
from apneabench.conformance.flow_conditions import NIGHT
from apneabench.synthetic import Scenario


@dataclass(frozen=True)
class Range:
    """The values that one setting of a scenario takes.

    Attributes
    ----------
    setting, label
        Its dotted name in a scenario, and its meaning with its unit.
    values, easiest
        In rising order, and the one from which to look outwards for a break.
    only
        The one class of event that it concerns, if it does not concern all.
    held
        Other settings that are fixed meanwhile.
    """

    setting: str
    label: str
    values: tuple[float, ...]
    easiest: float
    only: str | None = None
    held: Mapping[str, Any] = field(default_factory=dict)

    def scenario(self, base: Scenario, value: float, seed: int) -> Scenario:
        """Return the night with this dial at a value."""
        return replace(base.with_settings({**self.held, self.setting: value}), seed=seed)


FLOW = {
    "noise": Range(
        "nuisances.noise", "noise SD / breath size", (0, 0.01, 0.02, 0.05, 0.1, 0.2, 0.4), 0
    ),
    "leak": Range("nuisances.leak", "leak (L/min)", (0, 10, 20, 40, 80, 160), 0),
    "cardiac": Range(
        "nuisances.cardiac", "heartbeat / breath size", (0, 0.05, 0.1, 0.2, 0.3, 0.5, 0.8), 0
    ),
    "apnea-depth": Range(
        "events.apnea_reduction", "drop in an apnea", (0.9, 0.91, 0.92, 0.94, 0.97, 1), 1, "apnea"
    ),
    "hypopnea-depth": Range(
        "events.hypopnea_reduction",
        "drop in a hypopnea",
        (0.3, 0.33, 0.36, 0.45, 0.6, 0.8, 0.88),
        0.6,
        "hypopnea",
    ),
    "length": Range(
        "events.duration",
        "event length (s)",
        (10, 11, 12, 15, 20, 40, 80, 120),
        20,
        held={"events.duration_spread": 0, "events.ahi": 18},
    ),
    "breath-rate": Range("breathing.rate", "breaths a minute", (6, 8, 11, 15, 20, 30, 40), 15),
    "density": Range(
        "events.ahi",
        "events an hour",
        (10, 30, 50, 70, 90, 110),
        30,
        held={"events.duration": 18, "events.duration_spread": 0.3},
    ),
    "sampling-rate": Range("rates.flow", "sampling rate (Hz)", (4, 8, 10, 25, 50, 100), 25),
}
ECG = {
    "response": Range(
        "heart.response", "heart's response / usual", (0.1, 0.2, 0.35, 0.5, 0.75, 1, 2), 1
    ),
    "heart-rate": Range("heart.rate", "beats a minute", (40, 50, 66, 80, 100, 130), 66),
    "ectopic-beats": Range(
        "nuisances.ectopic_beats", "share of beats premature", (0, 0.01, 0.03, 0.1, 0.2, 0.3), 0
    ),
    "missed-beats": Range(
        "nuisances.missed_beats", "share of beats missed", (0, 0.01, 0.03, 0.1, 0.3, 0.5), 0
    ),
}

#: By kind of detector: the night, its dials, and the reference to compare with.
SWEEPS = {"flow": (NIGHT, FLOW, "aasm"), "ecg": (CYCLIC, ECG, "apdet")}
