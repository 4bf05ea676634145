"""Synthetic nights that differ as widely as recordings can: in people, sensors and faults.

The ranges are meant to be wider than real ones, and none is fitted to a recording.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.signal import lfilter

from apneabench.recordings.arrays import Floats
from apneabench.recordings.cases import Case
from apneabench.recordings.events import Event
from apneabench.recordings.recording import Recording
from apneabench.recordings.signals import Signal
from apneabench.synthetic import SCENARIOS, Scenario, generate
from apneabench.synthetic.episodes import APNEA_REDUCTION, FLAGGED_APNEA, Episode, flags_of
from apneabench.synthetic.night import Night
from apneabench.synthetic.randomness import wander

#: Successive seeds take these in turn.
KINDS = ("thermal", "cpap", "thermal", "clear", "nasal_pressure", "thermal", "cpap", "mask", "both")

_CLEAR = ("mild", "moderate", "severe", "central", "periodic", "leak", "rera")

#: Machines differ in what they take for an apnea: from ResMed's fall in flow to the AASM's.
_APNEA_LIMITS = (FLAGGED_APNEA, APNEA_REDUCTION)


def kind_of(seed: int) -> str:
    """Return which of `KINDS` a seed gives."""
    return KINDS[seed % len(KINDS)]


def varied_night(seed: int) -> Case:
    """Return one hour of one person, or three on CPAP, where little happens."""
    rng, kind = np.random.default_rng(seed), kind_of(seed)
    if kind == "cpap":
        scenario = SCENARIOS["cpap"].with_settings({"hours": 3, "seed": seed, **_treated(rng)})
        scenario = replace(scenario, episodes=_near_limit(rng, scenario.seconds, "apnea"))
        return replace(generate(scenario), truth=_flags(scenario, rng.uniform(*_APNEA_LIMITS)))
    if kind == "clear":
        base = SCENARIOS[str(rng.choice(_CLEAR))]
        scenario = base.with_settings({"hours": 1, "seed": seed, **_clear_cut(rng)})
        return generate(replace(scenario, episodes=_near_limit(rng, scenario.seconds, "hypopnea")))
    case = generate(SCENARIOS["lab"].with_settings({"hours": 1, **_laboratory(rng, kind)}), seed)
    return replace(case, recording=_worn(rng, case.recording, linear=kind == "mask"))


def _near_limit(rng: Generator, seconds: float, kind: str) -> tuple[Episode, ...]:
    """Return reductions on both sides of a class's limits, where the generator leaves a gap."""
    lengths, depths = ((7, 14), (0.6, 1)) if kind == "apnea" else ((12, 40), (0.15, 0.45))
    slots = np.arange(180, seconds - 60, 120)
    return tuple(
        Episode(
            float(start),
            round(rng.uniform(*lengths), 1),
            reduction=round(rng.uniform(*depths), 3),
            dip=0 if kind == "apnea" else int(rng.integers(3, 7)),
            effort="central" if rng.random() < 0.5 else "obstructive",
            recovery=round(rng.uniform(0, 0.4), 2),
            sigh=int(rng.integers(0, 3)),
        )
        for start in slots[rng.random(len(slots)) < rng.uniform(0.05, 0.3)]
    )


def _flags(scenario: Scenario, limit: float) -> tuple[Event, ...]:
    """Flag a night as a machine does whose apneas need a fall of `limit`."""
    return flags_of(
        [
            replace(each, reduction=FLAGGED_APNEA - 0.01)
            if FLAGGED_APNEA <= each.reduction < limit
            else each
            for each in Night(scenario, scenario.seed).episodes
        ]
    )


def _between(rng: Generator, low: float, high: float) -> float:
    """Draw evenly on a logarithmic scale."""
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _some(rng: Generator, **chances: float) -> list[str]:
    return ["flow", *(name for name, chance in chances.items() if rng.random() < chance)]


def _treated(rng: Generator) -> dict[str, Any]:
    return {
        "channels": _some(rng, pressure=1, spo2=0.1),
        "breathing": {
            "rate": rng.uniform(10, 21),
            "variability": rng.uniform(0.7, 2),
            "sighs": rng.uniform(1, 6),
            "restless": rng.uniform(1, 12),
        },
        "sleep": {"awake": rng.uniform(0.03, 0.25), "irregularity": rng.uniform(0.7, 1.8)},
        "events": {
            "ahi": _between(rng, 1, 20),
            "duration": _between(rng, 11, 18),
            "lulls": rng.uniform(6, 40),
            "borderline": rng.uniform(0, 0.3),
            "falls": rng.uniform(0.5, 1),
        },
        "device": {
            "support": rng.choice((0, rng.uniform(1, 8))),
            "zero_drift": _between(rng, 0.005, 0.04),
        },
        "nuisances": {
            "forced_oscillation": rng.choice((0, 0.4, 0.4)),
            "leak": rng.choice((0, 0, 25.0)),
            "movements": rng.uniform(0, 6),
        },
    }


def _clear_cut(rng: Generator) -> dict[str, Any]:
    channels = _some(rng, spo2=0.7, arousals=0.5, thorax=0.5, pressure=0.5)
    if "thorax" in channels or "pressure" in channels:  # Pressure alone would mean a machine.
        channels = sorted({*channels, "thorax", "abdomen"})
    conditions: tuple[dict[str, float], ...] = (
        {},
        {"nuisances.noise": 0.05, "nuisances.movements": 6},
        {"nuisances.cardiac": 0.15, "nuisances.gain_changes": 1},
        {"breathing.variability": 1.5, "breathing.restless": 8},
        {"breathing.variability": 0, "nuisances.noise": 0.001, "nuisances.cardiac": 0},
        {"events.hypopnea_reduction": 0.34, "events.apnea_reduction": 0.92},
        {"events.hypopnea_reduction": 0.85},
    )
    changes = conditions[rng.integers(len(conditions))]
    misses = {"events.near_misses": rng.uniform(3, 15), "events.pauses": rng.uniform(0, 6)}
    return {"channels": channels, **misses, **changes}


def _laboratory(rng: Generator, sensor: str) -> dict[str, Any]:
    channels = _some(rng, spo2=0.85, thorax=0.75, abdomen=0.5, arousals=0.25)
    if sensor == "both":
        channels += ["thermal", "nasal_pressure"]
        sensor = str(rng.choice(("thermal", "nasal_pressure")))
    elif sensor == "mask" and "thorax" in channels and rng.random() < 0.7:
        channels.append("pressure")
    hypopneas = rng.uniform(0.3, 0.95)
    apneas = (1 - hypopneas) * rng.dirichlet((3, 0.6, 0.4))
    return {
        "channels": channels,
        "rates": {"flow": rng.choice((8.0, 10, 16, 25, 32))},
        "breathing": {
            "rate": rng.uniform(11, 22),
            "variability": rng.uniform(0.7, 2),
            "sighs": rng.uniform(1, 6),
            "restless": rng.uniform(1, 8),
        },
        "sleep": {"irregularity": rng.uniform(0.7, 1.8)},
        "events": {
            "ahi": _between(rng, 4, 65),
            "hypopnea": hypopneas,
            **dict(zip(("obstructive", "central", "mixed"), apneas.tolist(), strict=True)),
            "duration": rng.uniform(14, 27),
            "near_misses": rng.uniform(0, 8),
            "lulls": rng.uniform(2, 16),
        },
        "sensors": {
            "flow": sensor,
            "thermal_exponent": _between(rng, 0.15, 0.8),
            "thermal_lag": _between(rng, 0.3, 3),
            "thermal_drift": _between(rng, 0.01, 0.1),
            "thermal_residue": _between(rng, 0.005, 0.15),
            "mouth_breathing": rng.uniform(0, 0.4),
            "turning": rng.uniform(0.2, 1),
            "oximeter_averaging": rng.uniform(2, 12),
        },
        "nuisances": {
            "noise": _between(rng, 0.004, 0.08),
            "cardiac": _between(rng, 0.01, 0.08),
            "movements": rng.uniform(0, 6),
            "gain_changes": rng.choice((0, 0, 2.0)),
            "clipping": rng.choice((0, 0, 0, 0.15)),
            "oximeter_dropouts": rng.uniform(0, 1.5),
        },
    }


def _worn(rng: Generator, recording: Recording, *, linear: bool) -> Recording:
    """Add faults that the generator's own sensors lack."""
    changes: dict[str, Any] = {}
    for role, signal in recording.signals.items():
        if role == "spo2":
            changes[role] = _slow_oximeter(rng, signal)
        elif role in ("thorax", "abdomen"):
            changes[role] = _loose(rng, signal, worst=0.4)
        elif role == "flow" and not linear:
            changes[role] = _loose(rng, signal, worst=0.25)
    if "thorax" in changes and "abdomen" in changes and rng.random() < 0.3:
        changes |= {"thorax": changes["abdomen"], "abdomen": changes["thorax"]}
    return replace(recording, **changes)


def _smoothed(samples: Floats, count: float) -> Floats:
    kept = np.exp(-1 / count)
    return np.asarray(lfilter((1 - kept,), (1, -kept), samples - samples[0]) + samples[0])


def _loose(rng: Generator, signal: Signal, worst: float) -> Signal:
    """Let the gain wander, add noise in the band of breathing, filter, and perhaps swap leads."""
    samples, times = signal.samples, signal.times
    samples = samples * np.exp(rng.uniform(0, worst / 2) * wander(rng, times, 25))
    noise = _smoothed(rng.standard_normal(len(times)), 0.5 * signal.rate)
    samples += _between(rng, 0.01, 1.5 * worst) * samples.std() * noise / noise.std()
    samples = _smoothed(samples, _between(rng, 0.02, 0.4) * signal.rate)
    return replace(signal, samples=samples * rng.choice((1, 1, -1)))


def _slow_oximeter(rng: Generator, spo2: Signal) -> Signal:
    """Delay and round off the dips, each by its own time, and let the level wander."""
    known, times = np.isfinite(spo2.samples), spo2.times
    delay = rng.uniform(-3, 12) + rng.uniform(0, 3) * wander(rng, times, 120)
    values = np.interp(times - delay, times[known], spo2.samples[known])
    level = np.percentile(values, 90)
    values = level + (_smoothed(values, rng.uniform(0.5, 5)) - level) * rng.uniform(0.9, 1.3)
    values += rng.uniform(0, 0.6) * wander(rng, times, 25) - rng.uniform(0, 5)
    return replace(spo2, samples=np.where(known, np.round(values).clip(50, 100), np.nan))
