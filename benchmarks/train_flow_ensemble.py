"""Train the shipped ``flow-ensemble``: ``python -m benchmarks.train_flow_ensemble``.

The nights are synthetic, from seeds that no test or result uses. They vary in their channels and
nuisances, so that the model needs flow alone and uses whatever else it is given.
"""

from collections.abc import Iterator
from itertools import product
from pathlib import Path

from apneabench.candidates.flow_ensemble import train
from apneabench.recordings.cases import Case
from apneabench.synthetic import SCENARIOS, generate

WEIGHTS = Path(__file__).parents[1] / "candidates" / "flow_ensemble" / "weights.npz"
FIRST_SEED = 1_000_000

NAMES = ("healthy", "mild", "moderate", "severe", "central", "periodic", "leak", "rera", "cpap")
CHANNELS = ("flow,spo2,arousals", "flow,spo2", "flow")
CONDITIONS: tuple[dict[str, float], ...] = (
    {},
    {"events.near_misses": 12},
    {"nuisances.noise": 0.03, "nuisances.cardiac": 0.05},
    {"nuisances.noise": 0.06, "nuisances.movements": 6},
    {"nuisances.cardiac": 0.15, "nuisances.gain_changes": 1},
    {"breathing.variability": 1.5, "breathing.restless": 8},
    {"breathing.variability": 0, "nuisances.noise": 0, "nuisances.cardiac": 0},
    {"events.hypopnea_reduction": 0.34, "events.apnea_reduction": 0.92},
    {"events.hypopnea_reduction": 0.85, "events.near_misses": 12},
)


def nights() -> Iterator[Case]:
    """Yield two hours of each scenario, with each set of channels, under each condition."""
    for index, (name, channels, changes) in enumerate(product(NAMES, CHANNELS, CONDITIONS)):
        recorded = "flow" if name == "cpap" else channels
        scenario = SCENARIOS[name].with_settings({"hours": 2, "channels": recorded, **changes})
        yield generate(scenario, FIRST_SEED + index)


if __name__ == "__main__":
    training = train(nights(), seed=0)
    training.save(WEIGHTS, overwrite=True)
    print(training.summary())
