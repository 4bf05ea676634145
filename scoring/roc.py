"""How well scores rank positive epochs above negative ones.

Epochs are tallied by score, from the highest down, so tied scores enter a curve together. The
areas take the tallies along the last axis, and so serve many resampled cohorts at once.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from apneabench.recordings.arrays import Bools, Floats
from apneabench.recordings.display import short_repr

#: For resampling, scores are merged into at most this many levels.
LEVELS = 256


@dataclass(frozen=True, eq=False)
class Ranking:
    """How many `positives` and `negatives` have each of the `scores`, which fall."""

    scores: Floats
    positives: Floats
    negatives: Floats

    __repr__ = short_repr

    @classmethod
    def of(cls, truth: Bools, scores: Floats) -> Self:
        """Tally epochs."""
        distinct, level = np.unique(-scores, return_inverse=True)
        positives, negatives = (np.bincount(level, side, len(distinct)) for side in (truth, ~truth))
        return cls(-distinct, positives.astype(float), negatives.astype(float))

    @property
    def auroc(self) -> float | None:
        """The area under the ROC curve; ``None`` unless there are epochs of both labels."""
        if not (self.positives.any() and self.negatives.any()):
            return None
        return float(roc_area(self.positives, self.negatives))

    @property
    def auprc(self) -> float | None:
        """The average precision; ``None`` without positive epochs."""
        if not self.positives.any():
            return None
        return float(average_precision(self.positives, self.negatives))


def roc_area(positives: Floats, negatives: Floats) -> Floats:
    """Return the chance that a positive outranks a negative, with a tie as half."""
    above = np.cumsum(positives, axis=-1) - positives / 2
    pairs = positives.sum(axis=-1) * negatives.sum(axis=-1)
    return np.asarray((above * negatives).sum(axis=-1) / pairs)


def average_precision(positives: Floats, negatives: Floats) -> Floats:
    """Return the mean, over the positives, of the precision at each one's score."""
    detected = np.maximum(np.cumsum(positives + negatives, axis=-1), 1)
    precision = np.cumsum(positives, axis=-1) / detected
    return np.asarray((precision * positives).sum(axis=-1) / positives.sum(axis=-1))


def tallies(pooled: Ranking, records: Sequence[tuple[Bools, Floats]]) -> Floats:
    """Return a row for each record: its positives at each of `LEVELS`, and then its negatives.

    Few distinct scores are kept as they are. Otherwise the levels part positives and negatives
    each into equal shares, which moves an area by far less than its interval is wide.
    """
    floors = pooled.scores
    if len(floors) > LEVELS:
        shares = np.linspace(0, 1, LEVELS // 2 + 1)[1:]
        so_far = (np.cumsum(side) for side in (pooled.positives, pooled.negatives))
        floors = floors[np.unique([np.searchsorted(s, shares * s[-1]) for s in so_far])]
    rows = [
        np.bincount(np.searchsorted(-floors, -scores) + LEVELS * ~truth, minlength=2 * LEVELS)
        for truth, scores in records
    ]
    return np.array(rows, dtype=np.float64)
