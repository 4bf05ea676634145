"""Optimal matching of two sets of times, without listing the pairs that are possible.

Put all times in one order. Some best matching then has no two pairs that cross, and no unpaired
time between the two of a pair, because a swap removes either at no cost. It is therefore made of
*blocks*: shortest stretches with as many true as detected times, in which the k-th of one kind is
paired with the k-th of the other. At most one block ends at each time, so what remains is to
choose the best blocks that do not overlap, which one pass does.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from apneabench.recordings.arrays import Bools, Floats, Ints
from apneabench.recordings.display import short_repr
from apneabench.recordings.errors import InputError
from apneabench.scoring.columns import SLACK, check_times, microseconds
from apneabench.scoring.rules import check_seconds

# Tangles of up to this many blocks are solved side by side, longer ones one block at a time.
_SHORT = 64
# Long inputs are cut into pieces of about this many true events, which fit the processor's cache.
_PIECE, _CUTS_TRIED = 25_000, 500


@dataclass(frozen=True, eq=False)
class Pairs:
    """A matching: the true event ``truth[k]`` is paired with the detection ``detected[k]``."""

    truth: Ints
    detected: Ints

    __repr__ = short_repr

    def __len__(self) -> int:
        return len(self.truth)


class _Limits(NamedTuple):
    """How far a detection may lie before its true time, and after it, which is no less."""

    early: float
    late: float


def match_onsets(
    truth: ArrayLike, detected: ArrayLike, tolerance: float = 5.0, *, lag: float = 0.0
) -> Pairs:
    """Pair onsets one-to-one: as many as possible, then with the smallest total error.

    Parameters
    ----------
    truth, detected
        Onsets in seconds, in any order.
    tolerance
        The largest distance within a pair, in seconds. The limit is included.
    lag
        How many seconds later than that a detection may be.

    Returns
    -------
    Pairs
        Indices into the two inputs, in order of time.

    Examples
    --------
    >>> from apneabench.scoring import match_onsets
    >>> pairs = match_onsets([100, 300], [50, 302, 104])
    >>> pairs.truth.tolist(), pairs.detected.tolist()
    ([0, 1], [2, 1])
    """
    check_seconds("tolerance", tolerance)
    check_seconds("lag", lag)
    sides = np.asarray(truth, dtype=np.float64), np.asarray(detected, dtype=np.float64)
    if any(side.ndim != 1 for side in sides):
        raise InputError("Onsets must be flat lists of seconds. Pass the start times alone.")
    (true, true_order), (found, found_order) = map(_in_order, sides)
    limits = _Limits(tolerance + SLACK, tolerance + lag + SLACK)
    true_paired, found_paired = np.empty(len(true), dtype=bool), np.empty(len(found), dtype=bool)
    for rows, columns in _pieces(true, found, limits.late):
        times = np.concatenate((true[rows], found[columns]))
        order = np.argsort(times, kind="stable")
        is_truth = order < len(true[rows])
        paired = _paired(times[order], is_truth, limits)
        true_paired[rows], found_paired[columns] = paired[is_truth], paired[~is_truth]
    return Pairs(_indices(true_paired, true_order), _indices(found_paired, found_order))


def _in_order(times: Floats) -> tuple[Floats, Ints | None]:
    """Return the times sorted, and their order unless they were sorted already."""
    check_times(times)
    if (times[:-1] <= times[1:]).all():
        return times, None
    order = np.argsort(times, kind="stable")
    return times[order], order


def _indices(chosen: Bools, order: Ints | None) -> Ints:
    return np.flatnonzero(chosen) if order is None else order[chosen]


def _pieces(true: Floats, found: Floats, limit: float) -> Iterator[tuple[slice, slice]]:
    """Cut both sorted sides at places that no pair can cross."""
    row = column = 0
    for near in range(_PIECE, len(true) if len(found) > 1 else 0, _PIECE):
        rows = np.arange(near, min(near + min(_PIECE, _CUTS_TRIED), len(true)))
        columns = np.searchsorted(found, true[rows] - limit).clip(1, len(found) - 1)
        clear = np.minimum(true[rows] - found[columns - 1], found[columns] - true[rows - 1]) > limit
        if clear.any():
            cut = clear.argmax()
            yield slice(row, row := rows[cut]), slice(column, column := columns[cut])
    yield slice(row, None), slice(column, None)


def _paired(times: Floats, is_truth: Bools, limits: _Limits) -> Bools:
    """Tell which of the sorted times are paired. Most are settled by their neighbours alone."""
    near = np.diff(times) <= limits.late
    crowded = near & (np.append(near[1:], False) | np.append(False, near[:-1]))
    couple = near & ~crowded & (is_truth[1:] != is_truth[:-1])
    if limits.early < limits.late:
        couple &= is_truth[:-1] | (np.diff(times) <= limits.early)
    paired: Bools = (np.append(couple, False) | np.append(False, couple))[: len(times)]
    crowd = np.flatnonzero(np.append(crowded, False) | np.append(False, crowded))
    if len(crowd):
        paired[crowd] = _paired_in_crowd(times[crowd], is_truth[crowd], limits)
    return paired


def _paired_in_crowd(times: Floats, is_truth: Bools, limits: _Limits) -> Bools:
    signs = np.where(is_truth, 1, -1)
    surplus = _running_sum(signs)
    first, stop = _blocks(surplus)
    allowed = _within_limit(times, surplus, first, stop, limits)
    first, stop = first[allowed], stop[allowed]
    # One kind leads throughout a block, so its error is the difference of two sums. The running
    # sum may wrap around, which leaves differences as they are.
    signed = _running_sum(signs * microseconds(times))
    chosen = _best_blocks(first, stop, np.abs(signed[stop] - signed[first]))
    edges = np.zeros(len(surplus), dtype=np.int8)
    edges[first[chosen]] = 1
    edges[stop[chosen]] -= 1
    return np.cumsum(edges[:-1], dtype=np.int8) > 0


def _running_sum(values: Ints | Bools) -> Ints:
    sums = np.zeros(len(values) + 1, dtype=np.int64)
    np.cumsum(values, out=sums[1:])
    return sums


def _blocks(surplus: Ints) -> tuple[Ints, Ints]:
    """Return each block ``[first, stop)``, by `stop`: the surplus of truth returns to a level."""
    level = surplus - surplus.min()
    level = level.astype(np.min_scalar_type(level.max()))  # NumPy sorts small integers by radix.
    order = np.argsort(level, kind="stable")
    previous = np.full(len(level), -1)
    previous[order[1:]] = np.where(np.diff(level[order]) == 0, order[:-1], -1)
    stop = np.flatnonzero(previous >= 0)
    return previous[stop], stop


def _within_limit(times: Floats, surplus: Ints, first: Ints, stop: Ints, limits: _Limits) -> Bools:
    """Tell which blocks have no pair that is too far apart."""
    gaps = _running_sum(np.diff(times) > limits.late)
    allowed: Bools = gaps[first] == gaps[stop - 1]
    # At each time, all that still wait for a partner must be recent. That bounds the level at
    # which a block around this time may start, from below and from above.
    truths = (np.arange(len(times)) + surplus[:-1]) // 2
    detections = truths - surplus[:-1]
    recent = np.searchsorted(times, times - limits.late)
    lowest = truths[recent] - detections
    if limits.early < limits.late:
        recent = np.searchsorted(times, times - limits.early)
        truth_leads = surplus[first + 1] > surplus[first]
        allowed &= truth_leads | (recent[first + 1] <= first)
    highest = truths - detections[recent]
    # The bounds over a block are those of two windows that cover it, which double in width.
    waiting, width = np.flatnonzero(allowed & (stop - first > 2)), 1
    while len(waiting):
        lowest = np.maximum(lowest[:-width], lowest[width:])
        highest = np.minimum(highest[:-width], highest[width:])
        width *= 2
        covered = stop[waiting] - first[waiting] <= 2 * width
        now, waiting = waiting[covered], waiting[~covered]
        left, right = first[now], stop[now] - width
        allowed[now] = (np.maximum(lowest[left], lowest[right]) <= surplus[left]) & (
            surplus[left] <= np.minimum(highest[left], highest[right])
        )
    return allowed


def _best_blocks(first: Ints, stop: Ints, error: Ints) -> Bools:
    """Choose blocks that do not overlap, with the most pairs and then the least error."""
    chosen = np.zeros(len(first), dtype=bool)
    if not len(first):
        return chosen
    pairs = (stop - first) // 2
    before = np.cumsum(np.bincount(stop))[first]  # How many blocks end before each begins.
    # A tangle is a run of blocks that overlap no block outside it.
    heads = np.flatnonzero(np.minimum.accumulate(before[::-1])[::-1] == np.arange(len(first)))
    sizes = np.diff(heads, append=len(first))
    short = sizes <= _SHORT
    gain = pairs * (_SHORT * float(error.max()) + 1) - error
    chosen[_choose_side_by_side(heads[short], sizes[short], before, gain)] = True
    for head, size in zip(heads[~short], sizes[~short], strict=True):
        part = slice(head, head + size)
        chosen[part][_choose_in_turn(before[part] - head, pairs[part], error[part])] = True
    return chosen


def _choose_in_turn(before: Ints, pairs: Ints, error: Ints) -> list[int]:
    """Solve one tangle. ``best[k]`` is the most that its first k blocks can gain."""
    earlier, errors = before.tolist(), error.tolist()
    pair_worth = sum(errors) + 1
    best = [0]
    for clear, count, cost in zip(earlier, pairs.tolist(), errors, strict=True):
        best.append(max(best[-1], best[clear] + count * pair_worth - cost))
    chosen, k = [], len(earlier)
    while k:
        if best[k] > best[k - 1]:
            chosen.append(k - 1)
            k = earlier[k - 1]
        else:
            k -= 1
    return chosen


def _choose_side_by_side(heads: Ints, sizes: Ints, before: Ints, gain: Floats) -> Ints:
    """Do what `_choose_in_turn` does, for the k-th block of every tangle at once."""
    best = np.zeros(len(gain))
    improves = np.zeros(len(gain), dtype=bool)
    tails = heads + sizes - 1
    k, last = heads, tails
    while len(k):
        without, with_it = best[k], best[before[k]] + gain[k]
        improves[k] = with_it > without
        going = np.flatnonzero(k < last)
        k, last = k[going] + 1, last[going]
        best[k] = np.maximum(without[going], with_it[going])
    chosen, k = [heads[:0]], tails
    while len(k):
        taken = improves[k]
        chosen.append(k[taken])
        k = np.where(taken, before[k], k) - 1
        going = np.flatnonzero(k >= heads)
        k, heads = k[going], heads[going]
    return np.concatenate(chosen)
