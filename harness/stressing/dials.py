"""The dials of the generator that `stress` turns one by one, for each kind of detector."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from apneabench.candidates.kinds import Kind
from apneabench.candidates.protocol import Declaration
from apneabench.conformance import bouts, ecg, flow, oximetry
from apneabench.conformance.probes import CHANNELS, fitted
from apneabench.synthetic import Events, Scenario
from apneabench.synthetic.schedule import plan_episodes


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
    by_default
        Whether it is turned when no dial is named.
    """

    setting: str
    label: str
    values: tuple[float, ...]
    easiest: float
    only: str | None = None
    held: Mapping[str, Any] = field(default_factory=dict)
    by_default: bool = True

    def scenario(self, base: Scenario, value: float, seed: int) -> Scenario:
        """Return the night with this dial at a value."""
        return replace(base.with_settings({**self.held, self.setting: value}), seed=seed)


@dataclass(frozen=True)
class Sweep:
    """A kind's `night` and `dials`, how to `fit` a night to a detector, and any CMS reference."""

    night: Scenario
    dials: Mapping[str, Range]
    fit: Callable[[Scenario, Declaration], Scenario]
    cms_reference: str | None = None


@dataclass(frozen=True)
class _OfFalls(Range):
    """A dial that makes every apnea a held breath, in which the flow falls below zero."""

    def scenario(self, base: Scenario, value: float, seed: int) -> Scenario:
        """Return the night with this dial at a value."""
        night = replace(base.with_settings(self.held), seed=seed)
        falling = tuple(replace(e, held=True, fall=value) for e in plan_episodes(night, seed))
        return replace(night, events=Events(), episodes=falling)


#: A thermal sensor that is linear and prompt, so that each dial adds one of its faults alone.
_THERMAL = {"sensors.flow": "thermal", "sensors.thermal_exponent": 1, "sensors.thermal_lag": 0}
_BOTH_SENSORS = {
    **_THERMAL,
    "sensors.flow": "nasal_pressure",
    "channels": (*CHANNELS, "thermal", "nasal_pressure"),
}
#: Apneas of which most leave a machine 10 s to flag after the deepest fall.
_FLAGGED = {
    "convention": "machine",
    "events": Events(
        ahi=15, obstructive=1, central=0, mixed=0, hypopnea=0, duration=26, duration_spread=0.3
    ),
}
_SHARES = (0, 0.25, 0.5, 0.75, 1)
_OF_A_BREATH = (0, 0.02, 0.05, 0.1, 0.2, 0.4)

_USUAL = {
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
_LIFELIKE = {
    "thermal-exponent": Range(
        "sensors.thermal_exponent",
        "power of flow in the signal",
        (0.25, 0.35, 0.5, 0.7, 1),
        1,
        held=_THERMAL,
    ),
    "thermal-lag": Range(
        "sensors.thermal_lag", "time constant (s)", (0, 0.5, 1, 2, 4, 8), 0, held=_THERMAL
    ),
    "thermal-drift": Range(
        "sensors.thermal_drift", "SD of zero / breath size", _OF_A_BREATH, 0, held=_THERMAL
    ),
    "thermal-residue": Range(
        "sensors.thermal_residue", "puffs / breath size", _OF_A_BREATH, 0, "apnea", _THERMAL
    ),
    "mouth-breathing": Range(
        "sensors.mouth_breathing", "share of the night", _SHARES, 0, held=_BOTH_SENSORS
    ),
    "turning": Range(
        "sensors.turning", "SD of a belt's log gain", (0, 0.25, 0.5, 1, 2), 0, held=_THERMAL
    ),
    "oximeter-averaging": Range(
        "sensors.oximeter_averaging", "averaging time (s)", (0, 3, 8, 16, 30), 0, "hypopnea"
    ),
    "oximeter-dropouts": Range(
        "nuisances.oximeter_dropouts",
        "dropouts an hour",
        (0, 10, 20, 40, 80),
        0,
        "hypopnea",
        {"events.ahi": 15, "events.near_misses": 20},
    ),
    "ragged": Range("events.ragged", "share of events", _SHARES, 0),
    "borderline": Range("events.borderline", "share of events", _SHARES, 0),
    "lulls": Range(
        "events.lulls", "lulls an hour", (0, 10, 20, 40, 80, 160), 0, held={"events.ahi": 12}
    ),
    "falls": _OfFalls(
        "episodes.fall", "fall / breath size", (0, 0.2, 0.4, 0.7, 1, 1.3), 0, "apnea", _FLAGGED
    ),
    "irregularity": Range(
        "sleep.irregularity",
        "in wake and REM (1 is usual)",
        (0, 0.5, 1, 2, 3),
        0,
        held={"sleep.stages": True},
    ),
}
_FLOW = _USUAL | {name: replace(dial, by_default=False) for name, dial in _LIFELIKE.items()}

_ECG = {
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


@dataclass(frozen=True)
class _OfApneas(Range):
    """A dial that changes every apnea of the bouts; its setting ends in the field's name."""

    def scenario(self, base: Scenario, value: float, seed: int) -> Scenario:
        """Return the night with this dial at a value."""
        change: dict[str, Any] = {self.setting.removeprefix("episodes."): value}
        return replace(base, episodes=bouts.apneas(**change), seed=seed)


_OXIMETRY = {
    "dip": _OfApneas("episodes.dip", "dip in SpO2 (points)", (1, 2, 3, 4, 6, 10, 20), 6),
    "length": _OfApneas("episodes.duration", "apnea length (s)", (10, 15, 28, 45, 70, 100), 28),
    "dropouts": Range("nuisances.oximeter_dropouts", "dropouts an hour", (0, 3, 10, 20, 40, 80), 0),
    "averaging": Range("sensors.oximeter_averaging", "averaging time (s)", (0, 3, 8, 16, 30), 0),
}

#: For each kind of detector that can be stressed.
SWEEPS: dict[Kind, Sweep] = {
    "flow": Sweep(flow.NIGHT, _FLOW, fitted, cms_reference="cms"),
    "ecg": Sweep(ecg.NIGHTS.scenario, _ECG, ecg.NIGHTS.fitted),
    "oximetry": Sweep(oximetry.NIGHTS.scenario, _OXIMETRY, oximetry.NIGHTS.fitted),
}
