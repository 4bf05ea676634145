"""The sum of the effort belts, which stands in for airflow.

The chest and the abdomen together move by the volume that is breathed. The AASM therefore allows
the belts as an alternative sensor, where the recommended one fails or is inaccurate (Berry et al.
2012, doi:10.5664/jcsm.2172). The way in which the belts are weighted here is our own.
"""

import os
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from apneabench.recordings.arrays import Floats
from apneabench.recordings.events import CLASS_OF, Event
from apneabench.recordings.recording import Recording
from apneabench.recordings.signals import Signal
from apneabench.recordings.spans import Spans, merge_spans, within
from apneabench.reference.flow.breaths import sustained_level
from apneabench.reference.flow.coverage import at_scoring_rate, belt_spans, belts_of
from apneabench.reference.flow.preparation import BLOCK, remove_cardiac
from apneabench.reference.flow.sensors import CONTRADICTED, UNCHANGED, Measure, Stretch
from apneabench.reference.flow.settings import DEFAULTS, MIN_RATE, Settings
from apneabench.reference.flow.windows import (
    block_range,
    excerpt,
    indices_at,
    lowest_covering,
    moving_mean,
    sample_count,
)

MODE = os.environ.get("MODE", "d")
LP = float(os.environ.get("LP", 1.0))
LOCAL = int(os.environ.get("LOCAL", 1))
#: An apnea of this many seconds is so rare that the belts are asked to confirm it.
_DOUBTFUL = 120.0


def measure_belts(
    recording: Recording, measure: Measure, settings: Settings = DEFAULTS
) -> list[Stretch]:
    """Measure the sum of the belts as if it were airflow, wherever a belt works."""
    belts = belts_of(recording, settings)
    clock = belt_clock(belts)
    if len(times := clock.times) < BLOCK * MIN_RATE:
        return []
    moves = balanced(np.array([movement(belt, times, settings) for belt in belts]), settings)
    working = np.isfinite(moves).sum(axis=0)
    total = np.nansum(moves, axis=0) / np.where(working, working, np.nan)
    alone = Recording(flow=replace(clock, samples=total), valid=recording.valid)
    stretches = list(measure(alone, settings=replace(settings, squared=False, altitude=0.0)))
    if len(belts) == 1 or settings.paradox_reduction is None:
        return stretches
    product = replace(clock, samples=np.nan_to_num(moves.prod(axis=0)))
    return [without_paradox(each, product, settings.paradox_reduction) for each in stretches]


def belt_clock(belts: Sequence[Signal]) -> Signal:
    """Return zeros at the times at which the belts are summed."""
    start, end = min(belt.start for belt in belts), max(belt.end for belt in belts)
    return Signal(np.zeros(int((end - start) * MIN_RATE)), MIN_RATE, start=start)


def movement(belt: Signal, times: Floats, settings: Settings = DEFAULTS) -> Floats:
    """Return how fast a belt moves at each time, which goes with flow; NaN where it fails."""
    belt = at_scoring_rate(belt)
    spans, known = belt_spans(belt, settings), np.isfinite(belt.samples)
    if not len(spans):
        return np.full(len(times), np.nan)
    volume = Signal(np.interp(times, belt.times[known], belt.samples[known]), MIN_RATE)
    speed = np.gradient(remove_cardiac(volume, settings).samples)
    return np.where(within(spans, times), speed, np.nan)


def balanced(moves: Floats, settings: Settings = DEFAULTS) -> Floats:
    """Give two belts the same size and direction in ordinary breathing.

    Each has its own unit, and its leads can be swapped. A turn of the sleeper shifts the movement
    from one belt to the other, so the balance between them follows their sustained sizes.
    """
    count = sample_count(BLOCK, MIN_RATE)
    sizes = np.array([block_range(each, count) for each in np.nan_to_num(moves)])
    usual = np.array([[np.median(each[each > 0]) if each.any() else 1] for each in sizes])
    moves = np.divide(moves, usual)
    if len(moves) == 1:
        return np.asarray(moves)
    first, second = (sustained_level(each, settings) for each in sizes / usual)
    ratio = np.divide(second, first, np.ones(len(first)), where=first * second > 0)
    share = np.repeat(np.sqrt(ratio), count)[: moves.shape[1]]
    # Large breaths count most, since the belts can oppose each other through much of a night.
    together = np.nansum(np.tanh(moves.prod(axis=0))) >= 0
    return np.asarray(moves * (share, (1 if together else -1) / share))


def without_paradox(stretch: Stretch, product: Signal, least: float) -> Stretch:
    """Take a drop of `least` for a pause, while the `product` of the two belts is negative.

    Against a closed airway, one belt falls as the other rises and no air moves. What is left of
    their sum then shows only that the balance between them is not exact.
    """
    amplitude = stretch.amplitude
    count = sample_count(stretch.breathing.period, product.rate)
    means = moving_mean(excerpt(product, amplitude.start, amplitude.end).samples, count)
    opposed = lowest_covering(means, count)[count // 2 :][: len(means)] < 0
    closed = opposed & (amplitude.samples <= (1 - least) * stretch.baseline.level)
    return replace(stretch, amplitude=replace(amplitude, samples=amplitude.samples * ~closed))


def contradicted(
    events: Sequence[Event], recording: Recording, measure: Measure, settings: Settings = DEFAULTS
) -> Spans:
    """Return the very long apneas in which two belts show normal breathing: the sensor slipped.

    One belt cannot tell, since it also moves against a closed airway.
    """
    found, margin = [], settings.max_duration
    for event in events:
        if CLASS_OF[event.type] != "apnea" or event.duration < _DOUBTFUL:
            continue
        around, normal = recording.crop(event.start - margin, event.end + margin), 0.0
        if sum(len(belt_spans(belt, settings)) > 0 for belt in belts_of(around, settings)) < 2:
            continue
        for stretch in measure_belts(around, measure, settings):
            size = stretch.amplitude
            part = slice(*indices_at(size, margin + np.array([0, event.duration])))
            usual = size.samples[part] > (1 - UNCHANGED) * stretch.baseline.typical[part]
            normal += np.count_nonzero(usual) / size.rate
        if normal >= CONTRADICTED:
            found.append((event.start, event.end))
    return merge_spans(found)


def as_belt_event(event: Event, recording: Recording) -> Event:
    """Say in the evidence that an event was found on the belts.

    A pause in a single belt gets no type. That channel can be the sum of both belts, which also
    stands still in an obstructive apnea.
    """
    if event.type != "hypopnea" and None in (recording.thorax, recording.abdomen):
        return replace(event, type="apnea", evidence="one belt")
    return replace(event, evidence=f"{event.evidence} (belt sum)")
