"""Sets of time intervals.

Spans are an array of shape (n, 2): half-open ``[start, end)`` rows in seconds, sorted and
disjoint. `merge_spans` brings any rows into that form; the other functions expect it.
"""

import numpy as np
from numpy.typing import ArrayLike

from apneabench.recordings.arrays import Bools, Floats, Ints

Spans = Floats


def true_runs(mask: Bools) -> Ints:
    """Return the ``[first, last + 1)`` indices of each run of true values, with shape (n, 2)."""
    padded = np.concatenate(([False], mask, [False]))
    return np.flatnonzero(padded[1:] != padded[:-1]).reshape(-1, 2)


def merge_spans(rows: ArrayLike, gap: float = 0.0) -> Spans:
    """Sort intervals, drop empty ones, and join those that are at most `gap` apart."""
    spans = np.asarray(rows, dtype=np.float64).reshape(-1, 2)
    spans = spans[spans[:, 1] > spans[:, 0]]
    if not len(spans):
        return spans
    spans = spans[np.argsort(spans[:, 0], kind="stable")]
    reach = np.maximum.accumulate(spans[:, 1])
    apart = spans[1:, 0] - reach[:-1] > gap
    return np.column_stack((spans[np.append(True, apart), 0], reach[np.append(apart, True)]))


def intersect_spans(a: Spans, b: Spans) -> Spans:
    """Return the time that lies in both `a` and `b`."""
    edges = np.unique(np.concatenate((a.ravel(), b.ravel())))
    pieces = np.column_stack((edges[:-1], edges[1:]))
    return merge_spans(pieces[within(a, edges[:-1]) & within(b, edges[:-1])])


def subtract_spans(a: Spans, b: Spans) -> Spans:
    """Return the time that lies in `a` and not in `b`."""
    between = np.concatenate(([-np.inf], b.ravel(), [np.inf])).reshape(-1, 2)
    return intersect_spans(a, between)


def within(spans: Spans, times: ArrayLike) -> Bools:
    """Tell for each time whether a span contains it."""
    edges_passed = np.searchsorted(spans.ravel(), np.asarray(times, dtype=np.float64), "right")
    return np.asarray(edges_passed % 2 == 1)


def total_seconds(spans: Spans) -> float:
    """Return the summed length."""
    return float(np.sum(spans[:, 1] - spans[:, 0]))
