"""The formula of each metric, and the counts that they are computed from.

A formula takes plain numbers or arrays, so the same one gives a figure and its resamples. To add a
metric of epochs and minutes, write its function and add it to `EPOCH_METRICS`.
"""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, asdict, dataclass, field, fields, replace
from typing import Any, ClassVar, Literal, Self, TypeVar

import numpy as np

from apneabench.recordings.arrays import Bools, Floats

Number = TypeVar("Number", float, Floats)
Statistic = Callable[..., Any]

ANY_NUMBER, ANY_SIZE = (-np.inf, np.inf), (0.0, np.inf)


@dataclass(frozen=True)
class Metric:
    """One kind of figure.

    Attributes
    ----------
    label
        What tables call it.
    formula
        Computes it from sums over the records. A metric with a formula gets a 95% interval.
    bounds
        The smallest and the largest value that it can have.
    best
        Whether a ``high`` value is good, a ``low`` one, or one near ``zero``.
    digits
        The decimals that tables show. A count has none.
    of_many
        Whether it describes a spread, so that one person alone has no value of it.
    """

    label: str
    formula: Statistic | None = None
    bounds: tuple[float, float] = (0.0, 1.0)
    best: Literal["high", "low", "zero"] = "high"
    digits: int = 3
    of_many: bool = False

    def of(self, *sums: float) -> float | None:
        """Apply the formula. The result is ``None`` where it would divide by zero."""
        assert self.formula is not None
        with np.errstate(divide="ignore", invalid="ignore"):
            value = float(self.formula(*np.array(sums, dtype=np.float64)))
        return value if np.isfinite(value) else None


def ratio(part: float, whole: float) -> float | None:
    """Divide, or return ``None`` where the ratio is undefined."""
    return float(part / whole) if whole else None


def sensitivity(tp: Number, fp: Number, fn: Number, *_: Number) -> Number:
    """Return the share of the true positives that were found."""
    return tp / (tp + fn)


def precision(tp: Number, fp: Number, fn: Number, *_: Number) -> Number:
    """Return the share of the detections that were right."""
    return tp / (tp + fp)


def f1(tp: Number, fp: Number, fn: Number, *_: Number) -> Number:
    """Return the harmonic mean of sensitivity and precision."""
    return 2 * tp / (2 * tp + fp + fn)


def accuracy(tp: Number, fp: Number, fn: Number, tn: Number) -> Number:
    """Return the share on which truth and detector agree."""
    return (tp + tn) / (tp + fp + fn + tn)


def specificity(tp: Number, fp: Number, fn: Number, tn: Number) -> Number:
    """Return the share of the true negatives that the detector left alone."""
    return tn / (tn + fp)


def negative_predictive_value(tp: Number, fp: Number, fn: Number, tn: Number) -> Number:
    """Return the share of the detector's negatives that are truly negative."""
    return tn / (tn + fn)


def kappa(tp: Number, fp: Number, fn: Number, tn: Number) -> Number:
    """Return Cohen's kappa: the agreement beyond chance."""
    return 2 * (tp * tn - fp * fn) / ((tp + fp) * (fp + tn) + (tp + fn) * (fn + tn))


COUNTS = {
    "tp": Metric("TP", None, ANY_SIZE, "high", 0),
    "fp": Metric("FP", None, ANY_SIZE, "low", 0),
    "fn": Metric("FN", None, ANY_SIZE, "low", 0),
    "tn": Metric("TN", None, ANY_SIZE, "high", 0),
}

#: Their formulas take ``tp, fp, fn``.
EVENT_METRICS = {
    "sensitivity": Metric("sensitivity", sensitivity),
    "precision": Metric("precision", precision),
    "f1": Metric("F1", f1),
}

#: Their formulas take ``tp, fp, fn, tn``.
EPOCH_METRICS = {
    "accuracy": Metric("accuracy", accuracy),
    "sensitivity": EVENT_METRICS["sensitivity"],
    "specificity": Metric("specificity", specificity),
    "precision": EVENT_METRICS["precision"],
    "npv": Metric("NPV", negative_predictive_value),
    "f1": EVENT_METRICS["f1"],
    "kappa": Metric("kappa", kappa, (-1.0, 1.0)),
}


@dataclass(frozen=True)
class Counts:
    """The hits, false alarms and misses of a matching. Add counts with ``+`` to pool them.

    Parameters
    ----------
    tp
        The matched pairs (true positives).
    fp
        The detections that match no true event (false positives).
    fn
        The true events that no detection matches (false negatives).

    Examples
    --------
    >>> from apneabench.scoring import Counts
    >>> (Counts(tp=3, fp=1) + Counts(fn=1)).f1
    0.75
    """

    tp: int = 0
    fp: int = 0
    fn: int = 0
    _metrics: ClassVar[Mapping[str, Metric]] = EVENT_METRICS

    def __add__(self, other: Self) -> Self:
        counts = (each.name for each in fields(self) if each.type is int)
        sums: dict[str, Any] = {n: getattr(self, n) + getattr(other, n) for n in counts}
        return replace(self, **sums)

    @property
    def cells(self) -> tuple[int, ...]:
        """What the formulas take."""
        return self.tp, self.fp, self.fn

    @property
    def sensitivity(self) -> float | None:
        """The share of true events that were found; ``None`` without true events."""
        return self._figure("sensitivity")

    @property
    def precision(self) -> float | None:
        """The share of detections that were right; ``None`` without detections."""
        return self._figure("precision")

    @property
    def f1(self) -> float | None:
        """``2 tp / (2 tp + fp + fn)``; ``None`` with neither true events nor detections."""
        return self._figure("f1")

    def to_dict(self) -> dict[str, Any]:
        """Return the counts and each metric.

        Returns
        -------
        dict
            Plain JSON values. A metric that is undefined is ``None``.
        """
        return asdict(self) | {name: self._figure(name) for name in self._metrics}

    def _figure(self, name: str) -> float | None:
        return self._metrics[name].of(*self.cells)


@dataclass(frozen=True)
class EpochCounts(Counts):
    """Epochs or minutes, by their true and their detected label. Apnea is the positive label.

    Attributes
    ----------
    tn
        The epochs that both sides give as negative.
    failed
        How many of `fp` and `fn` belong to records on which the detector failed.
    left_out
        How many of `fp` and `fn` got no probability from the detector.
    seconds
        The length of an epoch.
    auroc, auprc
        The areas under the ROC curve and the precision-recall curve. They need probabilities.
        They do not add up, so they are ``None`` in a sum.
    """

    tn: int = 0
    failed: int = 0
    left_out: int = 0
    seconds: float = 60.0
    _: KW_ONLY
    auroc: float | None = field(default=None, repr=False)
    auprc: float | None = field(default=None, repr=False)
    _metrics = EPOCH_METRICS

    @classmethod
    def of(cls, truth: Bools, detected: Bools | None, seconds: float = 60.0) -> Self:
        """Count labels. If the detector failed, `detected` is ``None`` and every epoch is wrong."""
        failed = len(truth) if detected is None else 0
        detected = ~truth if detected is None else detected
        tn, fp, fn, tp = np.bincount(2 * truth + detected, minlength=4).tolist()
        return cls(tp, fp, fn, tn, failed, seconds=seconds)

    def __add__(self, other: Self) -> Self:
        return replace(super().__add__(other), auroc=None, auprc=None)

    @property
    def cells(self) -> tuple[int, ...]:
        """What the formulas take."""
        return self.tp, self.fp, self.fn, self.tn

    @property
    def total(self) -> int:
        """The number of epochs."""
        return sum(self.cells)

    @property
    def right(self) -> int:
        """The number of epochs on which truth and detector agree."""
        return self.tp + self.tn

    @property
    def accuracy(self) -> float | None:
        """The share of all epochs that is right."""
        return self._figure("accuracy")

    @property
    def specificity(self) -> float | None:
        """The share of the negative epochs that the detector gives as negative."""
        return self._figure("specificity")

    @property
    def npv(self) -> float | None:
        """The negative predictive value: the share of the detector's negatives that are right."""
        return self._figure("npv")

    @property
    def kappa(self) -> float | None:
        """Cohen's kappa: the agreement beyond chance."""
        return self._figure("kappa")
