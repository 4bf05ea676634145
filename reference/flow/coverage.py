"""Which time can be scored: the sensor is connected, it shows breathing, and the mask is on."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from apneabench.recordings.arrays import Bools, Floats
from apneabench.recordings.recording import SENSORS, Recording
from apneabench.recordings.signals import Signal
from apneabench.recordings.spans import (
    Spans,
    intersect_spans,
    merge_spans,
    subtract_spans,
    true_runs,
)
from apneabench.reference.flow.preparation import BLOCK, downsample, low_pass
from apneabench.reference.flow.settings import DEFAULTS, MIN_RATE, Settings
from apneabench.reference.flow.windows import (
    block_range,
    blocks,
    excerpt,
    moving_mean,
    sample_count,
    upsampled,
)

#: No machine treats with less than this many cmH2O, so a channel that never shows it is not one.
LOWEST_THERAPY = 3.0

#: Breathing lies below this frequency, in Hz.
_FASTEST_BREATHING = 1.0

#: Seconds of breathing without pressure that are more than the handling of a mask.
_SUSTAINED = 60.0

#: A belt needs this many samples a second to show the size of a breath.
_SLOWEST_BELT = 2.0


def usable_spans(recording: Recording, settings: Settings = DEFAULTS) -> Spans:
    """Return the time that the flow reference can score.

    That is where flow is valid, the mask is on and the sensor is connected. It is also where the
    airflow is lost while a belt shows breathing, if the settings use the belts.

    Parameters
    ----------
    recording
        The signals of one night, or of a part of one.
    settings
        One of `PROFILES`, or your own `Settings`.

    Returns
    -------
    numpy.ndarray
        ``[start, end)`` rows in seconds, in order of time.

    Examples
    --------
    >>> import apneabench
    >>> from apneabench.reference import flow
    >>> recording = apneabench.load("mask-off")[0].recording
    >>> flow.usable_spans(recording).tolist()
    [[0.0, 240.0], [330.0, 600.0]]
    """
    spans = subtract_spans(recording.spans, blind_spans(recording, settings))
    if belts_of(recording, settings):
        kept = spans if has_airflow(recording) else spans[:0]
        spans = merge_spans([*kept, *on_belts(recording, settings)])
    return spans[np.diff(spans)[:, 0] > max(1, settings.min_duration)]


def blind_spans(recording: Recording, settings: Settings = DEFAULTS) -> Spans:
    """Return the spans in which airflow is recorded but says nothing of the sleeper's breathing."""
    blind = _blind_flow(recording, settings)
    for sensor in (recording.thermal, recording.nasal_pressure):
        if sensor is not None and settings.both_sensors and len(blind):
            blind = subtract_spans(blind, working_spans(recording, sensor, settings))
    return blind


def has_airflow(recording: Recording) -> bool:
    """Tell whether the recording has flow at a rate that can be scored."""
    return recording.flow is not None and recording.flow.rate >= MIN_RATE - 1e-6


def has_sensors(recording: Recording, settings: Settings = DEFAULTS) -> bool:
    """Tell whether more airflow than `flow` is scored."""
    named = (recording.thermal or recording.nasal_pressure) is not None
    return settings.both_sensors and named and not is_only_thermal(recording)


def is_only_thermal(recording: Recording) -> bool:
    """Tell whether `flow` is the thermal sensor, and there is no nasal pressure."""
    flow, thermal = recording.flow, recording.thermal
    if flow is None or thermal is None or recording.nasal_pressure is not None:
        return False
    return np.array_equal(flow.samples, thermal.samples, equal_nan=True)


def belts_of(recording: Recording, settings: Settings = DEFAULTS) -> list[Signal]:
    """Return the belts that can stand in for airflow."""
    belts = filter(None, (recording.thorax, recording.abdomen) if settings.belt_sum else ())
    return [belt for belt in belts if belt.rate >= _SLOWEST_BELT and len(belt.samples) > 1]


def with_only(recording: Recording, airflow: Signal) -> Recording:
    """Return the recording with this signal as its flow, and no other airflow or belt."""
    valid = recording.valid if airflow is recording.flow else recording.spans
    others: dict[str, Any] = dict.fromkeys((*SENSORS, "thorax", "abdomen"))
    return replace(recording, flow=airflow, valid=valid, **others)


def on_belts(recording: Recording, settings: Settings = DEFAULTS) -> Spans:
    """Return the spans in which a belt shows breathing and no airflow signal does."""
    lost = lost_airflow(recording, settings)
    if not len(lost):
        return lost
    moving = [span for belt in belts_of(recording, settings) for span in belt_spans(belt, settings)]
    return intersect_spans(lost, merge_spans(moving))


def lost_airflow(recording: Recording, settings: Settings = DEFAULTS) -> Spans:
    """Return where all airflow is flat, noise or missing for longer than any apnea.

    A mask that is off is no lost sensor, since its wearer is usually awake.
    """
    lost = np.array([[-np.inf, np.inf]]) if recording.valid is None else recording.valid
    flow, pressure = recording.flow, recording.pressure
    if flow is None or not has_airflow(recording):
        return lost
    if not _may_be_lost(flow, recording.duration, settings):
        return merge_spans([])
    lost = intersect_spans(lost, merge_spans([(min(0, flow.start), recording.duration)]))
    sensors = (recording.thermal, recording.nasal_pressure) if settings.both_sensors else ()
    for sensor in filter(None, (flow, *sensors)):
        lost = subtract_spans(lost, working_spans(recording, sensor, settings))
    if pressure is not None:
        lost = subtract_spans(lost, unpressurised_spans(pressure, settings))
    return lost[np.diff(lost)[:, 0] > settings.max_duration]


def belt_spans(belt: Signal, settings: Settings = DEFAULTS) -> Spans:
    """Return the spans in which a belt shows breathing and its pauses."""
    belt = at_scoring_rate(belt)
    return working_spans(Recording(flow=belt), belt, settings)


def at_scoring_rate(belt: Signal) -> Signal:
    """Return a belt at 8 to 16 Hz. Straight lines join the samples of a slower one."""
    if (step := math.ceil(MIN_RATE / belt.rate - 1e-6)) == 1:
        return downsample(belt)
    samples = upsampled(belt.samples, step, step * len(belt.samples))
    return Signal(samples, step * belt.rate, start=belt.start)


def working_spans(recording: Recording, sensor: Signal, settings: Settings = DEFAULTS) -> Spans:
    """Return the spans in which one of several airflow signals shows breathing and its pauses.

    Under a mask, the machine's flow is the AASM's sensor for all events, and no other counts.
    """
    flow, pressure = recording.flow, recording.pressure
    if sensor.rate < MIN_RATE - 1e-6 or flow is None:
        return merge_spans([])
    spans = usable_spans(with_only(recording, sensor), settings)
    breathing = [
        intersect_spans(span[None], breathing_spans(excerpt(sensor, *span), 0.0, settings))
        for span in spans
    ]
    spans = merge_spans(np.concatenate([spans[:0], *breathing]))
    if pressure is None or pressure.unit != "cmH2O" or flow.unit != "L/min" or sensor.unit:
        return spans
    treated = pressure.start + true_runs(pressure.samples >= LOWEST_THERAPY) / pressure.rate
    return subtract_spans(spans, merge_spans(treated, _SUSTAINED))


def _may_be_lost(flow: Signal, end: float, settings: Settings) -> bool:
    """Tell quickly whether flow ends early, or is small or irregular for minutes on end.

    At 4 Hz, breathing changes from one sample to the next by less than its SD. Noise does not.
    """
    step, count = sample_count(0.25, flow.rate), sample_count(settings.max_duration / 2, 4)
    if len(flow.samples) < step * count or end - flow.end + flow.start > settings.max_duration:
        return True
    rows = blocks(np.nan_to_num(flow.samples[::step], posinf=0, neginf=0), count)
    spread, change = rows.std(axis=1), np.diff(rows).std(axis=1)
    return bool(
        np.any((change >= spread) | (spread < 3 * settings.lost_signal * np.median(spread)))
    )


def _blind_flow(recording: Recording, settings: Settings) -> Spans:
    flow, pressure = recording.flow, recording.pressure
    if flow is None:
        return merge_spans([])
    with np.errstate(invalid="ignore"):
        excursion = block_range(flow.samples, sample_count(BLOCK, flow.rate))
    known = excursion[np.isfinite(excursion)]
    if not len(known):
        return merge_spans([])
    floor = settings.lost_signal * float(np.percentile(known, 90))
    blind = [lost_spans(flow, excursion, floor, settings)]
    for start, end in [] if pressure is None else unpressurised_spans(pressure, settings).tolist():
        untreated = breathing_spans(excerpt(flow, start, end), floor, settings)
        blind.append(subtract_spans(np.array([[start, end]]), untreated))
    return merge_spans(np.concatenate(blind))


def lost_spans(flow: Signal, excursion: Floats, floor: float, settings: Settings) -> Spans:
    """Return the spans in which each block's `excursion` is within `floor`, beyond any apnea."""
    count = sample_count(BLOCK, flow.rate)
    runs = true_runs(excursion <= floor)
    throughout = np.count_nonzero(excursion > 0) == 0
    lost = []
    for first, last in runs[(np.diff(runs)[:, 0] * BLOCK > settings.max_duration) | throughout]:
        # The signal went and came back somewhere within the blocks on either side.
        before = flow.samples[max(0, first - 1) * count : first * count + 1][::-1]
        after = flow.samples[last * count - 1 : (last + 1) * count]
        lost.append((first * count - _still(before, floor), last * count + _still(after, floor)))
    edges = np.round(np.array(lost).reshape(-1, 2) / flow.rate) + flow.start
    return merge_spans(np.where(edges > flow.end - 1, flow.end, edges))


def unpressurised_spans(pressure: Signal, settings: Settings = DEFAULTS) -> Spans:
    """Return the spans in which a machine that treats at other times holds no pressure."""
    low = pressure.samples < settings.mask_off_pressure
    if pressure.unit not in ("cmH2O", "") or not low.any():
        return merge_spans([])
    if np.count_nonzero(pressure.samples >= LOWEST_THERAPY) / pressure.rate < settings.min_duration:
        return merge_spans([])
    off = pressure.start + true_runs(low) / pressure.rate
    # A deep breath can pull the pressure down for a moment.
    return merge_spans(off[np.diff(off)[:, 0] >= BLOCK])


def breathing_spans(flow: Signal, floor: float, settings: Settings = DEFAULTS) -> Spans:
    """Return where flow without pressure is a sleeper's, as in the first half of a split night.

    That is sustained breathing, with the pauses in it and a short one at either end. A mask that
    is off gives flat flow, the blower's noise, or a few jolts.
    """
    if len(flow.samples) < 2 * BLOCK * flow.rate:
        return merge_spans([])
    flow = downsample(flow)
    count = sample_count(BLOCK, flow.rate)
    breathes, length = _breathes(flow, count, floor), count / flow.rate
    if len(breathes) > 3 and breathes.all():
        return np.array([[-np.inf, np.inf]])
    found, runs = [], true_runs(breathes)
    runs = runs[np.diff(runs)[:, 0] > 1]  # Noise passes for breathing in a block now and then.
    for first, last in merge_spans(runs, settings.max_duration / length).astype(int):
        if np.count_nonzero(breathes[first:last]) * length >= _SUSTAINED:
            start, end = flow.start + first * length, flow.start + last * length
            reaches = start - flow.start < _SUSTAINED, flow.end - end < _SUSTAINED
            found.append((-np.inf if reaches[0] else start, np.inf if reaches[1] else end))
    return merge_spans(found)


def _breathes(flow: Signal, count: int, floor: float) -> Bools:
    """Tell for each block whether it swings by over `floor`, and mostly at a breath's pace."""
    samples = np.nan_to_num(flow.samples, posinf=0, neginf=0)
    smooth = low_pass(Signal(samples, flow.rate), _FASTEST_BREATHING).samples
    swing = blocks(smooth - moving_mean(smooth, 2 * count), count)
    paced = swing.var(axis=1) > blocks(samples, count).var(axis=1) / 2
    return np.asarray(paced & (np.ptp(swing, axis=1) > floor))


def _still(samples: Floats, floor: float) -> int:
    """Return how many samples after the first stay within `floor` of it."""
    return int(np.argmin(np.append(np.abs(samples[1:] - samples[:1]) <= floor, False)))
