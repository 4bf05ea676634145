"""The size of normal breathing, and the reduction from it."""

from dataclasses import dataclass

import numpy as np

from apneabench.recordings.arrays import Floats, Ints
from apneabench.recordings.signals import Signal
from apneabench.reference.flow.breaths import Breathing, sustained_level
from apneabench.reference.flow.preparation import BLOCK
from apneabench.reference.flow.settings import DEFAULTS, Settings
from apneabench.reference.flow.windows import (
    running_percentile,
    sample_count,
    window_percentiles,
    with_samples,
)


@dataclass(frozen=True, eq=False)
class Baseline:
    """Normal breathing at each sample, in the amplitude's own measure.

    Attributes
    ----------
    level
        What reductions are measured from: a high percentile of recent amplitude.
    typical
        The median of the same breathing, against which hypopneas and arousals are confirmed.
    """

    level: Floats
    typical: Floats


def rolling_baseline(
    amplitude: Signal, breathing: Breathing, settings: Settings = DEFAULTS
) -> Baseline:
    """Return the baseline from the last two minutes of breathing that was not reduced.

    Which breathing is reduced depends on the baseline. So the first pass judges by a guess, and
    each later pass by the one before. Reduced time does not count towards the two minutes, so the
    baseline outlasts any run of events. It never exceeds the level that breathing keeps coming back
    to, so it follows a lasting fall in gain.

    Parameters
    ----------
    amplitude
        The result of `measure_amplitude`.
    breathing
        The result of `segment_breaths`.
    settings
        One of `PROFILES`, or your own `Settings`.

    Returns
    -------
    Baseline
        The size of normal breathing at each sample.

    Examples
    --------
    >>> import numpy as np
    >>> from apneabench import Signal
    >>> from apneabench.reference import flow
    >>> seconds = np.arange(0, 300, 0.1)
    >>> wave = 30 * np.sin(2 * np.pi * seconds / 4)  # 15 breaths a minute
    >>> breathing = flow.segment_breaths(Signal(wave, 10))
    >>> baseline = flow.rolling_baseline(flow.measure_amplitude(breathing), breathing)
    >>> round(float(baseline.level[1000]))
    60
    """
    length, count = len(amplitude.samples), sample_count(BLOCK, amplitude.rate)
    largest = np.maximum.reduceat(amplitude.samples, np.arange(0, length, count))
    sustained = sustained_level(largest, settings)
    each_second = np.arange(0, length, amplitude.rate).astype(np.int64)
    sizes, block = amplitude.samples[each_second], each_second // count
    renewals = renewal_samples(breathing, settings)
    due = each_second.searchsorted(renewals)

    level = first_guess(largest, sustained, settings)[block]
    # Squaring doubles the spread of normal breaths. Without the smaller ones, the baseline climbs.
    least = (1 - settings.hypopnea_reduction) ** (2 if settings.squared else 1)
    for _ in range(max(1, settings.baseline_passes)):
        normal = sizes >= least * level
        kept = np.flatnonzero(normal | (not (settings.baseline_passes and normal.any())))
        recent = _recent(sizes[kept], kept.searchsorted(due), settings)
        level = np.minimum(np.repeat(recent[0], np.diff(due, append=len(sizes))), sustained[block])

    held, ceiling = np.diff(renewals, append=length), np.repeat(sustained, count)[:length]
    level, typical = (np.repeat(values, held) for values in recent)
    return Baseline(
        np.minimum(level, ceiling, out=level), np.minimum(typical, ceiling, out=typical)
    )


def first_guess(of_blocks: Floats, highs: Floats, settings: Settings = DEFAULTS) -> Floats:
    """Guess the size of normal breathing, given the largest amplitude in each 5 s block.

    Events pull a median down and recovery breaths push a high percentile up, so the guess starts
    from the upper quartile of the first two minutes and holds still until it has to move. It is
    never above `highs`, the sustained level, and never below the sustained median or the lower
    quartile of the last two minutes.
    """
    count = min(len(of_blocks), sample_count(settings.baseline_window, 1 / BLOCK))
    lower = np.pad(running_percentile(of_blocks, count, 25), (count - 1, 0), "edge")
    upper = running_percentile(of_blocks[:count], count, 75)
    lows = np.maximum(lower, sustained_level(of_blocks, settings, 50))
    guess, guesses = float(upper[0]), []
    for low, high in zip(np.minimum(lows, highs).tolist(), highs.tolist(), strict=True):
        guess = low if guess < low else high if guess > high else guess
        guesses.append(guess)
    return np.array(guesses)


def renewal_samples(breathing: Breathing, settings: Settings = DEFAULTS) -> Ints:
    """Return the samples at which the baseline is renewed."""
    if not settings.baseline_renewal:
        return breathing.edges[:-1]
    step = max(1.0, settings.baseline_renewal * breathing.flow.rate)
    return np.arange(0, len(breathing.flow.samples), step).astype(np.int64)


def flow_reduction(amplitude: Signal, baseline: Floats) -> Signal:
    """Return the drop in amplitude as a share of the baseline.

    Parameters
    ----------
    amplitude
        The result of `measure_amplitude`.
    baseline
        One value for each sample, such as `Baseline.level`.

    Returns
    -------
    Signal
        1 without flow, 0 at the baseline, and negative above it. It is 0 where the baseline is 0.

    Examples
    --------
    >>> import numpy as np
    >>> from apneabench import Signal
    >>> from apneabench.reference import flow
    >>> flow.flow_reduction(Signal([60.0, 30.0, 6.0], rate=1), np.full(3, 60.0)).samples
    array([0. , 0.5, 0.9])
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        share = amplitude.samples / baseline
    share[~(baseline > 0)] = 1
    return with_samples(amplitude, np.subtract(1, share, out=share), unit="")


def _recent(normal: Floats, elapsed: Ints, settings: Settings) -> tuple[Floats, Floats]:
    """Return the level and the typical value after `elapsed` seconds of `normal` breathing.

    Until a whole window has passed, the first window stands in.
    """
    count = min(len(normal), round(settings.baseline_window))
    firsts = np.maximum(elapsed - count, 0)
    level, middle = window_percentiles(normal, firsts, count, settings.baseline_percentile, 50)
    if settings.baseline_ceiling is not None:
        level = np.minimum(level, settings.baseline_ceiling * middle)
    return level, np.minimum(level, middle)
