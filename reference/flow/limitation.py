"""Flow limitation, and respiratory effort-related arousals (RERAs).

Inspiration flattens when the airway narrows. A run of such breaths that ends in an arousal is a
RERA.
"""

import numpy as np

from apneabench.recordings.arrays import Bools, Floats, Ints
from apneabench.recordings.events import Event
from apneabench.recordings.spans import Spans, merge_spans, true_runs
from apneabench.reference.flow.breaths import Breathing
from apneabench.reference.flow.episodes import confidence, overlapping
from apneabench.reference.flow.hypopneas import ends_in_arousal
from apneabench.reference.flow.settings import DEFAULTS, Settings

#: How many evenly spaced points describe one inspiration.
_POINTS = 18

#: An inspiration begins and ends at this share of its own peak, clear of the ripple at rest.
_FOOT = 0.2

#: Flow is on the plateau from this share of the peak up.
_PLATEAU = 0.85

#: A chair's seat lies between these shares of the peak, and varies by less than `_LEVEL`.
_SEAT = (0.4, 0.85)
_LEVEL = 0.1


def inspiration_shapes(breathing: Breathing) -> Floats:
    """Describe the shape of each inspiration, whatever its size and its length.

    Parameters
    ----------
    breathing
        The result of `segment_breaths`.

    Returns
    -------
    numpy.ndarray
        One row for each breath: the flow at 18 even steps, as a share of its peak. The row is NaN
        if the inspiration cannot be measured.

    Examples
    --------
    >>> import numpy as np
    >>> from apneabench import Signal
    >>> from apneabench.reference import flow
    >>> seconds = np.arange(0, 300, 0.1)
    >>> wave = 30 * np.sin(2 * np.pi * seconds / 4)  # 15 breaths a minute
    >>> breathing = flow.segment_breaths(Signal(wave, 10))
    >>> flow.inspiration_shapes(breathing)[10, [0, 8, 17]].round(1)
    array([0.3, 1. , 0.3])
    """
    flow = breathing.flow.samples
    begin, end = inspiration_limits(breathing)
    steps = (np.arange(_POINTS) + 0.5) / _POINTS
    at = begin[:, None] + (end - begin)[:, None] * steps
    # Stored column by column, on which numpy is much faster than on many short rows.
    shapes = np.asfortranarray(np.interp(at, np.arange(len(flow), dtype=np.float64), flow))
    tops = shapes.max(axis=1, keepdims=True)
    return np.asarray(shapes / np.where((tops > 0) & (end - begin > 1)[:, None], tops, np.nan))


def inspiration_limits(breathing: Breathing) -> tuple[Floats, Floats]:
    """Return where each inspiration begins and ends, in samples and their fractions."""
    smooth, firsts = breathing.smooth.samples, breathing.edges[:-1]
    feet = _FOOT * np.maximum.reduceat(smooth, firsts)
    inspiring = np.flatnonzero(smooth > np.repeat(feet, np.diff(breathing.edges)))
    inspiring = np.append(inspiring, len(smooth))
    first = inspiring[np.searchsorted(inspiring, firsts)]
    last = inspiring[np.maximum(np.searchsorted(inspiring, breathing.turns) - 1, 0)]

    def beyond(inside: Ints, step: int) -> Floats:
        """Return where the line from a sample to its neighbour meets the foot."""
        here, there = smooth.take(inside, mode="clip"), smooth.take(inside + step, mode="clip")
        share = np.divide(here - feet, here - there, np.zeros(len(feet)), where=here > there)
        return np.asarray(inside + step * np.clip(share, 0, 2))

    return beyond(first, -1), beyond(last, 1)


def flattening_index(shapes: Floats) -> Floats:
    """Return the share of each inspiration that is within 15% of its peak.

    Parameters
    ----------
    shapes
        One row for each breath, as `inspiration_shapes` returns them.

    Returns
    -------
    numpy.ndarray
        About 0.4 for a round breath, and up to 1 for a flat one.

    Examples
    --------
    >>> import numpy as np
    >>> from apneabench.reference import flow
    >>> flow.flattening_index(np.array([[0.5, 1, 1, 1, 1, 1, 1, 0.5]]))
    array([0.75])
    """
    height = (shapes - _PLATEAU) / _LEVEL + 0.5  # a soft edge, so that the index has no steps
    return np.asarray(np.clip(height, 0, 1).mean(axis=1))


def mid_peak_ratio(shapes: Floats) -> Floats:
    """Return the mean flow in the middle third of each inspiration, as a share of its peak.

    Parameters
    ----------
    shapes
        One row for each breath, as `inspiration_shapes` returns them.

    Returns
    -------
    numpy.ndarray
        Near 1 for a round breath, and low where the middle is scooped out.

    Examples
    --------
    >>> import numpy as np
    >>> from apneabench.reference import flow
    >>> flow.mid_peak_ratio(np.array([[0.5, 1, 0.6, 0.6, 1, 0.5]]))
    array([0.6])
    """
    third = shapes.shape[1] // 3
    return np.asarray(shapes[:, third:-third].mean(axis=1))


def chair_shaped(shapes: Floats, settings: Settings = DEFAULTS) -> Bools:
    """Tell which inspirations peak in their first third and then hold a lower, level seat.

    Parameters
    ----------
    shapes
        One row for each breath, as `inspiration_shapes` returns them.
    settings
        One of `PROFILES`, or your own `Settings`.

    Returns
    -------
    numpy.ndarray
        True for each breath that is shaped like a chair.

    Examples
    --------
    >>> import numpy as np
    >>> from apneabench.reference import flow
    >>> flow.chair_shaped(np.array([[0.5, 1, 0.8, 0.7, 0.7, 0.7, 0.7, 0.7, 0.3]]))
    array([ True])
    """
    points = shapes.shape[1]
    width = max(2, round(settings.chair_seat * points))
    seated = np.zeros(len(shapes), dtype=bool)
    early = np.flatnonzero(shapes[:, : points // 3].max(axis=1) >= 1)
    columns = shapes.T.take(early, axis=1)
    for first in range(points // 3, points - width + 1):
        low, high = (pick(columns[first : first + width], axis=0) for pick in (np.min, np.max))
        seated[early] |= (low >= _SEAT[0]) & (high <= _SEAT[1]) & (high - low < _LEVEL)
    return seated


def steady_shapes(shapes: Floats) -> Floats:
    """Replace each shape with the median of it and its two neighbours.

    The heartbeat and noise bend each inspiration differently; a narrow airway bends them alike.
    """
    padded = np.pad(shapes, ((1, 1), (0, 0)), "edge")
    low, high = np.fmin(padded[:-2], padded[2:]), np.fmax(padded[:-2], padded[2:])
    middle = np.clip(shapes, low, high)
    tops = middle.max(axis=1, keepdims=True)
    return np.asarray(middle / np.where(tops > 0, tops, np.nan))


def limited_breaths(breathing: Breathing, settings: Settings = DEFAULTS) -> Bools:
    """Tell which breaths are flow-limited: flattened, scooped or shaped like a chair.

    Parameters
    ----------
    breathing
        The result of `segment_breaths`.
    settings
        One of `PROFILES`, or your own `Settings`.

    Returns
    -------
    numpy.ndarray
        True for each such breath. A single one between normal breaths does not count.

    Examples
    --------
    >>> import numpy as np
    >>> from apneabench import Signal
    >>> from apneabench.reference import flow
    >>> seconds = np.arange(0, 300, 0.1)
    >>> wave = 30 * np.sin(2 * np.pi * seconds / 4)  # 15 breaths a minute
    >>> flattened = flow.segment_breaths(Signal(wave.clip(-30, 15), 10))
    >>> bool(flow.limited_breaths(flattened)[10])
    True
    """
    shapes = steady_shapes(inspiration_shapes(breathing))
    flattened = flattening_index(shapes) >= settings.flattening
    scooped = mid_peak_ratio(shapes) <= settings.scooping
    return flattened | scooped | chair_shaped(shapes, settings)


def limited_runs(breathing: Breathing, limited: Bools, settings: Settings = DEFAULTS) -> Spans:
    """Return the runs of flow-limited breaths that last as long as an event.

    Shape is a noisy measure, so one breath that seems normal between two pairs does not end a run.
    """
    runs = true_runs(limited)
    runs = merge_spans(runs[np.diff(runs)[:, 0] >= 2], gap=1).astype(np.int64)
    spans = breathing.times[runs]
    length = np.diff(spans)[:, 0]
    return spans[(length >= settings.shortest) & (length <= settings.max_duration)]


def find_reras(
    runs: Spans, reduced: Spans, arousals: Spans, *, scored: bool, settings: Settings = DEFAULTS
) -> list[Event]:
    """Return the flow-limited runs that end in an arousal and touch none of the `reduced` spans.

    `scored` tells whether the arousals were scored, or inferred from flow.
    """
    runs = runs[ends_in_arousal(runs, arousals, settings) & ~overlapping(runs, reduced)]
    evidence, trust = ("arousal", 0.9) if scored else ("flow arousal", 0.6)
    return [
        Event(
            start, end, "rera", trust * confidence(1, 0, end - start, settings), evidence=evidence
        )
        for start, end in runs.tolist()
    ]
