"""How far a ventilation filter's output is from the reference's, and from a clean curve.

A filter's output is joined by straight lines, held level beyond its ends, and read at the times
of what it is compared with, so leaving out bins never helps. Against the clean curve, evenly
spaced times are the starts of bins, and each value counts at the middle of its bin.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from apneabench.recordings.arrays import Floats
from apneabench.recordings.cases import CleanCurve
from apneabench.recordings.errors import InputError
from apneabench.recordings.signals import Breaths
from apneabench.scoring.metrics import ANY_NUMBER, ANY_SIZE, Metric
from apneabench.scoring.to_dict import ToDict

#: An outlier is removed if at most this share of its distance from the clean curve is left.
REMAINDER = 0.25
#: The seconds around a step over which the output is laid on the clean curve, and the shifts tried.
_AROUND_STEP = np.arange(-30.0, 90.0)
_SHIFTS = np.arange(-600, 601) / 10

#: The figures of a `FilterScore` that a table for people shows.
FILTER_METRICS = {
    "max_deviation": Metric("largest deviation from three-stage (L/min)", None, ANY_SIZE, "low"),
    "rms_deviation": Metric("RMS deviation from three-stage (L/min)", None, ANY_SIZE, "low"),
    "max_error": Metric("largest error against the clean curve (L/min)", None, ANY_SIZE, "low"),
    "rms_error": Metric("RMS error against the clean curve (L/min)", None, ANY_SIZE, "low"),
    "outliers_removed": Metric("share of outliers removed"),
    "step_lag": Metric("lag at a step (s)", None, ANY_NUMBER, "zero"),
}


@dataclass(frozen=True, kw_only=True)
class FilterScore(ToDict):
    """A filter's errors; each is ``None`` where there is nothing to measure it on.

    Attributes
    ----------
    bins, max_deviation, rms_deviation
        The reference's bins, and the largest and RMS distance from them in L/min.
    clean_points, max_error, rms_error
        The same for the points of the clean curve, from the first breath to the last.
    outliers, outliers_removed
        The breaths that were made outliers, and the share of them that the filter removed.
    steps, step_lag
        The steps in work rate, and the mean of the seconds by which the output follows them late.
    """

    bins: int
    max_deviation: float
    rms_deviation: float
    clean_points: int = 0
    max_error: float | None = None
    rms_error: float | None = None
    outliers: int = 0
    outliers_removed: float | None = None
    steps: int = 0
    step_lag: float | None = None


def score_filter(
    times: ArrayLike,
    ve: ArrayLike,
    *,
    reference: tuple[Floats, Floats],
    breaths: Breaths,
    truth: CleanCurve | None = None,
) -> FilterScore:
    """Score a filter's bin `times` and `ve`.

    Parameters
    ----------
    reference
        The reference filter's bin times and VE.
    breaths
        What both filters were given.
    truth
        The clean curve, if the test is synthetic.
    """
    at, values = np.asarray(times, dtype=np.float64), np.asarray(ve, dtype=np.float64)
    if at.ndim != 1 or not at.size or at.shape != values.shape:
        raise InputError(f"A filter's output has {at.size} times and {values.size} values.")
    if not np.isfinite([at, values]).all() or (np.diff(at) <= 0).any():
        raise InputError("A filter's output must be finite, with rising times.")
    deviations = np.abs(np.interp(reference[0], at, values) - reference[1])
    score = FilterScore(
        bins=len(deviations), max_deviation=float(deviations.max()), rms_deviation=_rms(deviations)
    )
    return score if truth is None else _against_truth(score, _middles(at), values, breaths, truth)


def pool_filter_scores(scores: Iterable[FilterScore]) -> FilterScore:
    """Combine records, weighing each bin, point, outlier and step alike."""
    every = list(scores)
    if not every:
        raise InputError("There are no filter scores to pool.")

    def mean(figure: str, count: str, average: Callable[..., float] = np.average) -> float | None:
        counted = [score for score in every if getattr(score, count)]
        values = np.array([getattr(score, figure) for score in counted])
        weights = [getattr(score, count) for score in counted]
        return float(average(values, weights=weights)) if counted else None

    return FilterScore(
        bins=sum(score.bins for score in every),
        max_deviation=max(score.max_deviation for score in every),
        rms_deviation=mean("rms_deviation", "bins", _rms) or 0.0,
        clean_points=sum(score.clean_points for score in every),
        max_error=max((s.max_error for s in every if s.max_error is not None), default=None),
        rms_error=mean("rms_error", "clean_points", _rms),
        outliers=sum(score.outliers for score in every),
        outliers_removed=mean("outliers_removed", "outliers"),
        steps=sum(score.steps for score in every),
        step_lag=mean("step_lag", "steps"),
    )


def _against_truth(
    score: FilterScore, times: Floats, ve: Floats, breaths: Breaths, truth: CleanCurve
) -> FilterScore:
    measured = np.isfinite(breaths.times) & np.isfinite(breaths.ve)
    first, last = breaths.times[measured].min(), breaths.times[measured].max()
    covered = (truth.times >= first) & (truth.times <= last)
    if covered.any():
        errors = np.abs(np.interp(truth.times, times, ve) - truth.ve)[covered]
        score = replace(
            score, clean_points=len(errors), max_error=float(errors.max()), rms_error=_rms(errors)
        )
    outlier = measured & np.isin(breaths.times.round(6), np.round(truth.outlier_times, 6))
    if outlier.any():
        clean = np.interp(breaths.times[outlier], truth.times, truth.ve)
        left = np.abs(np.interp(breaths.times[outlier], times, ve) - clean)
        removed = left <= REMAINDER * np.abs(breaths.ve[outlier] - clean)
        score = replace(score, outliers=len(removed), outliers_removed=float(removed.mean()))
    if lags := [_lag(times, ve, truth, step) for step in truth.step_times if first < step < last]:
        score = replace(score, steps=len(lags), step_lag=float(np.mean(lags)))
    return score


def _lag(times: Floats, ve: Floats, truth: CleanCurve, step: float) -> float:
    """Return the delay of the clean curve that brings it nearest to the output around a step.

    Absolute errors keep a surviving outlier from deciding. Of equal fits the latest counts, so an
    output that ignores the step gets the longest delay.
    """
    at = step + _AROUND_STEP
    at = at[(at >= truth.times[0]) & (at <= truth.times[-1])]
    delayed = np.interp(at - _SHIFTS[:, None], truth.times, truth.ve)
    misfit = np.abs(delayed - np.interp(at, times, ve)).mean(axis=1)
    return float(_SHIFTS[misfit <= misfit.min() + 1e-9].max())


def _middles(times: Floats) -> Floats:
    """Move bin starts to the middles; uneven times, such as those of breaths, are instants."""
    steps = np.diff(times)
    if not len(steps):
        return times
    size = float(np.median(steps))
    # Bins may be missing, and their times rounded.
    even = np.abs(steps / size - np.round(steps / size)).max() < 0.01
    return times + size / 2 if even else times


def _rms(values: Floats, weights: Sequence[int] | None = None) -> float:
    """Return the root mean square, also of values whose squares would overflow."""
    largest = float(values.max())
    return largest and largest * float(
        np.sqrt(np.average((values / largest) ** 2, weights=weights))
    )
