"""95% intervals that resample people.

Each end is the farther of two: a percentile bootstrap whose tails are widened for a small sample
(Hesterberg's expanded interval), and Student's t with a jackknife error. Either
alone is too narrow for the few, unlike people of a typical sleep study. A bootstrap-t covers as
well as the pair, but spans nearly everything when one person holds most of the errors.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from apneabench.recordings.arrays import Floats
from apneabench.recordings.errors import InputError
from apneabench.scoring.events import EventScore, scored_classes
from apneabench.scoring.metrics import EVENT_METRICS, Counts, Metric, Statistic
from apneabench.scoring.to_dict import ToDict

# Five people all fall on the same side of the median more than 5% of the time.
MIN_PEOPLE = 6
RESAMPLES = 2000
_CELLS_AT_ONCE = 50_000

Groups = Sequence[Hashable | None] | None


@dataclass(frozen=True)
class Interval(ToDict):
    """A pooled figure with its 95% interval, or with the reason why it has none.

    Attributes
    ----------
    estimate
        The figure itself; ``None`` if it is undefined.
    low, high
        The interval; ``None`` exactly when there is a `reason`.
    people
        How many people, or records of unknown people, have something that the figure counts.
    reason
        Why there is no interval.
    """

    estimate: float | None
    low: float | None
    high: float | None
    people: int
    reason: str | None = None


def count_interval(
    counts: ArrayLike, statistic: Statistic, *, groups: Groups = None, seed: int = 0
) -> Interval:
    """Give the 95% interval of a share that is computed from summed counts.

    Parameters
    ----------
    counts
        One row for each record, of numbers that add up over records.
    statistic
        Takes one array for each column and returns shares from 0 to 1, NaN where undefined:
        ``lambda tp, fp, fn, tn: (tp + tn) / (tp + fp + fn + tn)``.
    groups
        The person of each record. A record whose person is ``None`` stands alone.
    seed
        Fixes the resamples.

    Returns
    -------
    Interval
        The pooled share and its interval. With fewer than six people there is a reason instead.

    Examples
    --------
    >>> from apneabench.scoring import count_interval
    >>> hits_and_misses = [(4, 6), (6, 4), (4, 6), (6, 4), (4, 6), (6, 4)]
    >>> found = count_interval(hits_and_misses, lambda hits, misses: hits / (hits + misses))
    >>> found.estimate, round(found.low, 2), round(found.high, 2)
    (0.5, 0.39, 0.61)
    """
    return resample([counts], Metric("", statistic), groups=groups, seed=seed)


def count_difference(
    first: ArrayLike,
    second: ArrayLike,
    statistic: Statistic,
    *,
    groups: Groups = None,
    seed: int = 0,
) -> Interval:
    """Give the share of `first` minus that of `second`, resampling the same people for both.

    Parameters
    ----------
    first, second
        The counts of two detectors, with one row for each record, in the same order.
    statistic, groups, seed
        As for `count_interval`.

    Returns
    -------
    Interval
        The difference and its interval. If the interval holds 0, the two are not clearly different.

    Examples
    --------
    >>> from apneabench.scoring import count_difference
    >>> better, worse = [(8, 2), (9, 1)] * 3, [(5, 5)] * 6
    >>> gain = count_difference(better, worse, lambda hits, misses: hits / (hits + misses))
    >>> round(gain.estimate, 2), gain.low > 0
    (0.35, True)
    """
    return resample([first, second], Metric("", statistic), groups=groups, seed=seed)


def resample(tables: Sequence[ArrayLike], metric: Metric, *, groups: Groups, seed: int) -> Interval:
    """Give the interval of a metric of one table of counts, or of the first minus the second."""
    formula, sides = metric.formula, list(map(_rows, tables))
    assert formula is not None
    if sides[0].shape != sides[-1].shape:
        raise InputError(
            f"A paired difference needs the same records on both sides, not counts of the shapes "
            f"{sides[0].shape} and {sides[1].shape}."
        )
    people, width = _by_person(np.hstack(sides), groups), sides[0].shape[1]
    contributors = min(_contributors(own, formula) for own in np.split(people, len(sides), axis=1))
    contributors = len(people) if metric.of_many else contributors
    if len(sides) == 1:
        return _interval(people, formula, contributors, metric.bounds, seed)

    def difference(*columns: Floats) -> Any:
        return formula(*columns[:width]) - formula(*columns[width:])

    reach = metric.bounds[1] - metric.bounds[0]
    return _interval(people, difference, contributors, (-reach, reach), seed, paired=True)


def event_intervals(
    scores: Sequence[EventScore], *, groups: Groups = None, seed: int = 0
) -> dict[str, dict[str, Interval]]:
    """Give the 95% intervals of the pooled figures of events.

    Parameters
    ----------
    scores
        One result of `score_events` for each record, all under the same rule.
    groups
        The person of each record. A record whose person is ``None`` stands alone.
    seed
        Fixes the resamples.

    Returns
    -------
    dict
        By class, the `Interval` of ``sensitivity``, ``precision`` and ``f1``.

    Examples
    --------
    >>> from apneabench import Event
    >>> from apneabench.scoring import event_intervals, score_events
    >>> truth = [Event(100, 120), Event(300, 320)]
    >>> found = [Event(102, 121), Event(500, 515)]
    >>> night = score_events(truth, found)
    >>> event_intervals([night])["apnea"]["f1"].reason
    'too few people or records to resample: 1 with data, 6 needed'
    """
    return {name: _of_class([scores], name, groups, seed) for name in scored_classes(scores)}


def event_differences(
    first: Sequence[EventScore],
    second: Sequence[EventScore],
    *,
    groups: Groups = None,
    seed: int = 0,
) -> dict[str, dict[str, Interval]]:
    """Give the figures of one detector minus those of another, with paired 95% intervals.

    Parameters
    ----------
    first, second
        The scores of two detectors on the same records, in the same order.
    groups
        The person of each record. A record whose person is ``None`` stands alone.
    seed
        Fixes the resamples.

    Returns
    -------
    dict
        By class, the `Interval` of ``sensitivity``, ``precision`` and ``f1``.

    Examples
    --------
    >>> from apneabench import Event
    >>> from apneabench.scoring import event_differences, score_events
    >>> truth = [Event(100, 120), Event(300, 320)]
    >>> found = [Event(102, 121), Event(500, 515)]
    >>> night = score_events(truth, found)
    >>> perfect = score_events(truth, truth)
    >>> event_differences([perfect], [night])["apnea"]["f1"].estimate
    0.5
    """
    if [_true_counts(score) for score in first] != [_true_counts(score) for score in second]:
        raise InputError(
            "A paired difference needs both detectors scored on the same records, in the same "
            "order, against the same truth."
        )
    classes = scored_classes([*first, *second])
    return {name: _of_class([first, second], name, groups, seed) for name in classes}


def _true_counts(score: EventScore) -> dict[str, int]:
    return {name: counts.tp + counts.fn for name, counts in score.counts.items()}


def _of_class(
    sides: Sequence[Sequence[EventScore]], name: str, groups: Groups, seed: int
) -> dict[str, Interval]:
    tables = [[score.counts.get(name, Counts()).cells for score in side] for side in sides]
    intervals = {
        key: resample(tables, metric, groups=groups, seed=seed)
        for key, metric in EVENT_METRICS.items()
    }
    # False alarms alone define a person's F1, yet say nothing about how many events are found.
    with_events = intervals["sensitivity"].people
    if with_events < MIN_PEOPLE:
        intervals["f1"] = _too_few(intervals["f1"].estimate, with_events)
    return intervals


def _rows(counts: ArrayLike) -> Floats:
    rows = np.asarray(counts, dtype=np.float64)
    if not rows.size:
        return np.empty((0, 0))
    if rows.ndim != 2 or not np.isfinite(rows).all():
        raise InputError("Counts must be a table of finite numbers, with one row for each record.")
    return rows


def _by_person(rows: Floats, groups: Groups) -> Floats:
    """Sum each person's rows, and sort the sums so that neither names nor order matter."""
    if groups is not None:
        if len(groups) != len(rows):
            raise InputError(
                f"There are {len(rows)} records but {len(groups)} groups; give one each."
            )
        first: dict[Hashable, int] = {}
        owner = [k if who is None else first.setdefault(who, k) for k, who in enumerate(groups)]
        records, rows = rows, np.zeros_like(rows)
        np.add.at(rows, np.array(owner, dtype=np.int64), records)
    rows = rows[rows.any(axis=1)]
    return rows[np.lexsort(rows.T)] if len(rows) else rows


def _apply(statistic: Statistic, totals: Floats) -> Floats:
    with np.errstate(divide="ignore", invalid="ignore"):
        values = np.asarray(statistic(*np.moveaxis(totals, -1, 0)), dtype=np.float64)
    return np.where(np.isfinite(values), values, np.nan)


def _contributors(people: Floats, statistic: Statistic) -> int:
    return int(np.isfinite(_apply(statistic, people)).sum()) if len(people) else 0


def _too_few(estimate: float | None, people: int) -> Interval:
    reason = f"too few people or records to resample: {people} with data, {MIN_PEOPLE} needed"
    return Interval(estimate, None, None, people, reason)


def _interval(
    people: Floats,
    statistic: Statistic,
    contributors: int,
    bounds: tuple[float, float],
    seed: int,
    *,
    paired: bool = False,
) -> Interval:
    from scipy.special import expit, logit, ndtr, stdtrit

    if not len(people) or np.isnan(estimate := float(_apply(statistic, people.sum(axis=0)))):
        return _too_few(None, contributors)
    floor, ceiling = bounds
    if not floor - 1e-9 <= estimate <= ceiling + 1e-9:
        raise InputError(f"The statistic came to {estimate:g}. It must be a share from 0 to 1.")
    if contributors < MIN_PEOPLE:
        return _too_few(estimate, contributors)
    # The jackknife: the figure without each person in turn.
    error = np.sqrt(len(people) - 1) * _apply(statistic, people.sum(axis=0) - people).std()
    if not (error > 1e-12 and floor < estimate < ceiling):
        reason = "the figure is the same for everyone, so resampling cannot show its uncertainty"
        return Interval(estimate, None, None, contributors, reason)
    critical = stdtrit(contributors - 1, 0.975)
    margins, reach = critical * error * np.array([-1, 1]), ceiling - floor
    if paired or np.isinf(reach):
        around = np.clip(estimate + margins, floor, ceiling)
    else:  # A share's error is laid out on the logit scale.
        share = (estimate - floor) / reach
        around = floor + reach * expit(logit(share) + margins / reach / (share * (1 - share)))
    tail = ndtr(-critical * np.sqrt(contributors / (contributors - 1)))
    ends = (*around, *np.nanquantile(_resampled(people, statistic, seed), (tail, 1 - tail)))
    return Interval(estimate, float(min(ends)), float(max(ends)), contributors)


def _resampled(people: Floats, statistic: Statistic, seed: int) -> Floats:
    """Return the figure in each of many cohorts, drawn with replacement from these people."""
    totals = [batch @ people for batch in _draws(len(people), seed)]
    return _apply(statistic, np.concatenate(totals))


@lru_cache(maxsize=2)
def _draws(n: int, seed: int) -> list[NDArray[np.uint8]]:
    """Return how often each of `n` people is in each resample. Most figures share these draws."""
    rng = np.random.default_rng(seed)
    batches = np.array_split(np.arange(RESAMPLES), -(-RESAMPLES * n // _CELLS_AT_ONCE))
    return [rng.multinomial(n, np.full(n, 1 / n), len(each)).astype(np.uint8) for each in batches]
