"""Cutting flow into breaths, and measuring how large the breathing is at each moment."""

from dataclasses import dataclass, replace

import numpy as np

from apneabench.recordings.arrays import Floats, Ints
from apneabench.recordings.display import short_repr
from apneabench.recordings.signals import Signal
from apneabench.recordings.spans import merge_spans, true_runs
from apneabench.reference.flow.preparation import BLOCK, remove_cardiac
from apneabench.reference.flow.settings import DEFAULTS, Settings
from apneabench.reference.flow.windows import (
    block_range,
    indices_in,
    lowest_covering,
    median,
    moving_range,
    moving_std,
    ranges_from,
    running_percentile,
    sample_count,
    window_ranges,
    with_samples,
)

#: The percentile that three blocks in four minutes reach: a few breaths between two long events.
SUSTAINED = 95.0

#: Limits of the typical breath's length in seconds: 30 to 7.5 breaths a minute.
_PERIODS = (2.0, 8.0)


@dataclass(frozen=True, eq=False)
class Breathing:
    """One stretch of flow, cut into breaths.

    Attributes
    ----------
    flow
        The prepared flow.
    smooth
        The same without the heartbeat.
    excursion
        At each sample, the peak-to-peak flow that breathing keeps up around that time.
    edges
        Breath ``i`` is the samples from ``edges[i]``, where it inspires, up to ``edges[i + 1]``.
        The first and the last are cut short by the ends of the stretch.
    turns
        The sample at which each breath turns to expiration.
    period
        The typical breath's length in seconds.
    """

    flow: Signal
    smooth: Signal
    excursion: Floats
    edges: Ints
    turns: Ints
    period: float

    __repr__ = short_repr

    @property
    def times(self) -> Floats:
        """The `edges` in seconds."""
        return self.flow.start + self.edges / self.flow.rate

    def like_flow(self, samples: Floats) -> Signal:
        """Return the samples as a signal with the flow's clock and unit."""
        return replace(self.flow, samples=samples)


def segment_breaths(flow: Signal, settings: Settings = DEFAULTS) -> Breathing:
    """Cut prepared flow into breaths at its zero crossings, ignoring the heartbeat.

    Parameters
    ----------
    flow
        The result of `prepare_flow`.
    settings
        One of `PROFILES`, or your own `Settings`.

    Returns
    -------
    Breathing
        The flow, and the samples at which each breath begins and turns.

    Examples
    --------
    >>> import numpy as np
    >>> from apneabench import Signal
    >>> from apneabench.reference import flow
    >>> seconds = np.arange(0, 300, 0.1)
    >>> wave = 30 * np.sin(2 * np.pi * seconds / 4)  # 15 breaths a minute
    >>> breathing = flow.segment_breaths(Signal(wave, 10))
    >>> breathing.period
    4.0
    """
    smooth = remove_cardiac(flow, settings)
    count, length = sample_count(BLOCK, flow.rate), len(flow.samples)
    excursion = np.repeat(sustained_level(block_range(smooth.samples, count), settings), count)
    excursion = excursion[:length]
    rises, falls = zero_crossings(smooth.samples, settings.hysteresis * excursion)
    edges = np.concatenate(([0], rises[rises > 0], [length]))
    turns = np.append(falls, length)[np.searchsorted(falls, edges[:-1])]
    period = float(np.clip(median(np.diff(edges) / flow.rate), *_PERIODS))
    return Breathing(flow, smooth, excursion, edges, np.minimum(turns, edges[1:]), period)


def zero_crossings(values: Floats, band: Floats | float) -> tuple[Ints, Ints]:
    """Return where the values rise above `band`, and where they fall below minus `band`.

    The two alternate, so that a ripple within the band crosses nothing.
    """
    side = (values > band).astype(np.int8) - (values < -band)
    left_band = np.flatnonzero((np.diff(side, prepend=np.int8(0)) != 0) & (side != 0))
    crossed = left_band[np.diff(side[left_band], prepend=0) != 0]
    return crossed[side[crossed] > 0], crossed[side[crossed] < 0]


def sustained_level(
    of_blocks: Floats, settings: Settings = DEFAULTS, percentile: float = SUSTAINED
) -> Floats:
    """Return the level that breathing keeps coming back to, given its size in each 5 s block.

    It is the lowest `percentile` of any window around the block that is too long to be one event.
    So it bridges events, ignores a sigh, and steps where the gain does.
    """
    count = min(len(of_blocks), sample_count(settings.max_duration / (SUSTAINED / 100), 1 / BLOCK))
    return lowest_covering(running_percentile(of_blocks, count, percentile), count)


def measure_amplitude(breathing: Breathing, settings: Settings = DEFAULTS) -> Signal:
    """Measure how large the breathing is at each sample.

    By default each sample gets the peak-to-peak flow of its breath, and a pause has its own
    amplitude. ``settings.measure`` can ask for a moving window instead.

    Parameters
    ----------
    breathing
        The result of `segment_breaths`.
    settings
        One of `PROFILES`, or your own `Settings`.

    Returns
    -------
    Signal
        The amplitude, on the clock and in the unit of the flow.

    Examples
    --------
    >>> import numpy as np
    >>> from apneabench import Signal
    >>> from apneabench.reference import flow
    >>> seconds = np.arange(0, 300, 0.1)
    >>> wave = 30 * np.sin(2 * np.pi * seconds / 4)  # 15 breaths a minute
    >>> breathing = flow.segment_breaths(Signal(wave, 10))
    >>> round(float(flow.measure_amplitude(breathing).samples[1000]))
    60
    """
    if settings.measure == "breath":
        return breath_amplitude(breathing, settings)
    return window_amplitude(breathing, settings)


def breath_amplitude(breathing: Breathing, settings: Settings = DEFAULTS) -> Signal:
    """Give each sample the peak-to-peak flow of its breath, or of its pause.

    A pause crosses no zero, so it would vanish into the breath before it. Wherever flow stays
    level for a whole breath's length, at zero or off it, that span has its own amplitude. It
    is measured without the heartbeat, which is often all that moves, and scaled up by what that
    filter takes from a normal breath.
    """
    flow, smooth, firsts = breathing.flow.samples, breathing.smooth.samples, breathing.edges[:-1]
    peak_to_peak, smoothed = ranges_from(flow, firsts), ranges_from(smooth, firsts)
    filter_loss = median(
        np.divide(peak_to_peak, smoothed, np.ones(len(firsts)), where=smoothed > 0)
    )

    count = min(len(flow), sample_count(breathing.period, breathing.flow.rate))
    near, stillest = _stillest(smooth, count, settings.pause_level * breathing.excursion.max())
    paused = stillest < settings.pause_level * breathing.excursion[near]
    sizes = np.repeat(peak_to_peak, np.diff(breathing.edges))
    sizes[near[paused]] = filter_loss * stillest[paused]
    return with_samples(breathing.flow, sizes)


def window_amplitude(breathing: Breathing, settings: Settings = DEFAULTS) -> Signal:
    """Give each sample the peak-to-peak or RMS flow of the window around it.

    The value holds for the whole window; `find_episodes` credits it so.
    """
    statistic = moving_std if settings.measure == "rms" else moving_range
    count = sample_count(settings.window, breathing.flow.rate)
    return with_samples(breathing.flow, statistic(breathing.smooth.samples, count))


def _stillest(values: Floats, count: int, limit: float) -> tuple[Ints, Floats]:
    """Return indices, and for each the lowest range of any `count` values in a row that hold it.

    An index can be left out if that range is `limit` or more. Every fourth value shows where that
    is so, which spares most of a night the search.
    """
    step = min(4, count)
    quiet = step * true_runs(window_ranges(values[::step], count // step) < limit)
    near = indices_in(
        merge_spans(np.add(quiet, (-step, count))).clip(0, len(values)).astype(np.int64)
    )
    if len(near) < count:
        return near[:0], values[:0]
    ranges = window_ranges(values[near], count)
    ranges[near[count - 1 :] - near[: len(ranges)] >= count] = np.inf  # These span a joint.
    return near, lowest_covering(ranges, count)
