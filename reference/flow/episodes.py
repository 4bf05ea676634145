"""From moments of reduced flow to spans that are long enough to be events, and their confidence."""

import math

import numpy as np

from apneabench.recordings.arrays import Bools
from apneabench.recordings.signals import Signal
from apneabench.recordings.spans import Spans, merge_spans, true_runs
from apneabench.reference.flow.settings import DEFAULTS, Settings

#: Seconds and shares that differ by no more than rounding are equal.
_ROUNDING = 1e-9


def find_episodes(reduction: Signal, least: float, settings: Settings = DEFAULTS) -> Spans:
    """Return the spans in which flow is reduced deeply enough and for long enough.

    Parameters
    ----------
    reduction
        The result of `flow_reduction`.
    least
        The smallest drop that counts, as a share of the baseline.
    settings
        One of `PROFILES`, or your own `Settings`.

    Returns
    -------
    numpy.ndarray
        ``[start, end)`` rows in seconds, in order of time.

    Examples
    --------
    >>> import numpy as np
    >>> from apneabench import Signal
    >>> from apneabench.reference import flow
    >>> reduction = Signal(np.repeat([0, 0.95, 0, 0.95, 0], [20, 15, 20, 8, 20]), rate=1)
    >>> flow.find_episodes(reduction, least=0.9)
    array([[20., 35.]])
    """
    runs = true_runs(reduction.samples >= least - _ROUNDING) / reduction.rate + reduction.start
    runs = np.clip(np.add(runs, (-settings.reach, settings.reach)), reduction.start, reduction.end)
    episodes = merge_episodes(apply_duration_rules(runs, settings), settings)
    kept = np.diff(episodes)[:, 0] <= settings.max_duration
    if not settings.open_ended:
        kept &= (episodes[:, 0] > reduction.start) & (episodes[:, 1] < reduction.end)
    return episodes[kept]


def apply_duration_rules(runs: Spans, settings: Settings = DEFAULTS) -> Spans:
    """Keep what lasts 10 s and is reduced for 90% of that time.

    Runs with brief recoveries between them are judged as one, recoveries included. If the whole
    fails the 90% rule, it is cut at its longest recovery and the parts are judged again. So a stray
    short run cannot cost an event that is valid alone.

    Parameters
    ----------
    runs
        The times of reduced flow, as ``[start, end)`` rows in seconds, in order of time.
    settings
        One of `PROFILES`, or your own `Settings`.

    Returns
    -------
    numpy.ndarray
        The rows that are long enough to be events.

    Examples
    --------
    >>> import numpy as np
    >>> from apneabench.reference import flow
    >>> flow.apply_duration_rules(np.array([[0, 8], [9, 17], [40, 48.0]]))
    array([[ 0., 17.]])
    """
    gaps = runs[1:, 0] - runs[:-1, 1]
    recovered = np.concatenate(([0], np.cumsum(np.maximum(gaps, 0))))
    brief = (gaps <= settings.merge_gap + _ROUNDING) & (settings.merge_gap > 0)
    cuts = np.flatnonzero(~brief)
    first, last = np.append(0, cuts + 1)[: len(runs)], np.append(cuts, len(gaps))[: len(runs)]

    found = [np.empty((0, 2))]
    while len(first):
        length = runs[last, 1] - runs[first, 0]
        long = length >= settings.shortest
        reduced = length - (recovered[last] - recovered[first])
        holds = reduced >= settings.min_share * length - _ROUNDING
        found.append(np.column_stack((runs[first, 0], runs[last, 1]))[long & holds])
        first, last = first[long & ~holds], last[long & ~holds]
        cuts = np.array([_longest(gaps[a:b]) + a for a, b in zip(first, last, strict=True)], int)
        first, last = np.append(first, cuts + 1), np.append(cuts, last)
    return np.sort(np.concatenate(found), axis=0)


def merge_episodes(episodes: Spans, settings: Settings = DEFAULTS) -> Spans:
    """Join episodes that are at most ``settings.merge_gap`` apart, keeping the later end.

    Parameters
    ----------
    episodes
        ``[start, end)`` rows in seconds, in order of time.
    settings
        One of `PROFILES`, or your own `Settings`.

    Returns
    -------
    numpy.ndarray
        Rows that do not overlap.

    Examples
    --------
    >>> import numpy as np
    >>> from apneabench.reference import flow
    >>> flow.merge_episodes(np.array([[0, 12], [14, 30], [40, 55.0]])).tolist()
    [[0.0, 30.0], [40.0, 55.0]]
    """
    if settings.merge_gap:
        return merge_spans(episodes, settings.merge_gap + _ROUNDING)
    # Neighbours can both have been credited with the same window.
    next_start = np.append(episodes[1:, 0], np.inf)[: len(episodes)]
    return np.column_stack((episodes[:, 0], np.minimum(episodes[:, 1], next_start)))


def overlapping(spans: Spans, others: Spans) -> Bools:
    """Tell for each span whether it shares time with any of `others`, which must be disjoint."""
    begun = np.searchsorted(others[:, 0], spans[:, 1], "left")
    return np.asarray(begun > np.searchsorted(others[:, 1], spans[:, 0], "right"))


def _longest(gaps: Spans) -> int:
    """Return the index of the longest gap; of equal ones the middle, which keeps cutting fast."""
    equal = np.flatnonzero(gaps >= gaps.max() - _ROUNDING)
    return int(equal[len(equal) // 2])


#: Seconds by which an event's length is uncertain: about one breath.
_BREATH = 4.0


def confidence(
    measured: float, limit: float, duration: float, settings: Settings = DEFAULTS
) -> float:
    """Rank an event from 0 to 1 by how clearly it passes both of its limits.

    `measured` is a share that had to reach `limit`, such as the reduction. An event that only just
    passes both limits gets 0.25. It is a rank, and not a calibrated probability.
    """
    depth = (measured - limit) / max(1 - limit, 0.01)
    length = (duration - settings.min_duration) / _BREATH
    return (1 + math.tanh(2 * depth)) * (1 + math.tanh(length)) / 4
