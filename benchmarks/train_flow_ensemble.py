"""Train the shipped ``flow-ensemble``: ``python -m benchmarks.train_flow_ensemble``.

The nights are synthetic, from seeds that no test or result uses. They vary in their people, sensors
and channels, so that the model needs flow alone and uses whatever else it is given.
"""

from pathlib import Path

from apneabench.candidates.flow_ensemble import train
from apneabench.candidates.learning.training import without_validation
from benchmarks.varied_nights import varied_night

WEIGHTS = Path(__file__).parents[1] / "candidates" / "flow_ensemble" / "weights.npz"
SEEDS = range(1_000_000, 1_000_540)

if __name__ == "__main__":
    with without_validation():  # docs/results.md measures it on other nights.
        training = train(map(varied_night, SEEDS), seed=0)
    training.save(WEIGHTS, overwrite=True)
    print(f"Trained on {training.nights} nights.")
