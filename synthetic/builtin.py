"""The built-in scenarios."""

from collections.abc import Mapping
from dataclasses import replace
from types import MappingProxyType

from apneabench.synthetic.exercise import Exercise
from apneabench.synthetic.scenario import Scenario
from apneabench.synthetic.settings import Breathing, Device, Events, Nuisances

_BREATHING = Breathing(sighs=2, restless=3)
_LABORATORY = Nuisances(noise=None, cardiac=0.02, movements=1, ectopic_beats=0.001)


def _study(name: str, description: str, events: Events) -> Scenario:
    """Return a night in a sleep laboratory, with every channel."""
    events = replace(events, near_misses=3, arousals=4)
    return Scenario(
        name=name,
        description=description,
        breathing=_BREATHING,
        events=events,
        nuisances=_LABORATORY,
    )


_CPAP = Scenario(
    name="cpap",
    description="Treated, AHI 1.5: flow and pressure as a ResMed machine records them",
    channels=("flow", "pressure"),
    breathing=Breathing(sighs=3, restless=6),
    events=Events(
        ahi=1.5,
        obstructive=0.3,
        central=0.55,
        mixed=0,
        hypopnea=0.15,
        duration=11.5,
        duration_spread=0.9,
        pattern="treated",
        near_misses=1,
        pauses=8,
    ),
    device=Device(support=None, compensates_leak=True, resolution=0.12),
    nuisances=Nuisances(noise=None, cardiac=None, forced_oscillation=0.4, movements=1),
)
_ONLY_CENTRAL = Events(obstructive=0, central=1, mixed=0, hypopnea=0)

_ALL = (
    _study("healthy", "AHI 0.5", Events(ahi=0.5, obstructive=0.1, central=0.2, mixed=0)),
    _study("mild", "AHI 10, mostly hypopneas", Events(ahi=10, reras=2, obstructive=0.2)),
    _study("moderate", "AHI 22, every type of event", Events(ahi=22, reras=2)),
    _study(
        "severe",
        "AHI 50, mostly obstructive apneas",
        Events(ahi=50, reras=1, obstructive=0.6, central=0.04, mixed=0.08, hypopnea=0.28),
    ),
    _study(
        "central",
        "AHI 25, mostly central apneas",
        Events(ahi=25, obstructive=0.05, central=0.7, mixed=0.05, hypopnea=0.2),
    ),
    _CPAP,
    _study(
        "periodic",
        "Cheyne-Stokes breathing, AHI 35",
        replace(_ONLY_CENTRAL, ahi=35, duration=22, duration_spread=0.25, pattern="periodic"),
    ),
    replace(
        _study(
            "leak", "AHI 15, with 40 L/min of leak in the flow half of the time", Events(ahi=15)
        ),
        nuisances=replace(_LABORATORY, leak=40, mask_off=0.4),
    ),
    _study("rera", "AHI 3, and 15 RERAs an hour", Events(ahi=3, reras=15)),
    Scenario(
        name="exercise",
        description="Breath-by-breath ventilation in an exercise test, with coughs and dropouts",
        exercise=Exercise(),
    ),
)

SCENARIOS: Mapping[str, Scenario] = MappingProxyType({each.name: each for each in _ALL})
