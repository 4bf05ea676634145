"""Apneas, and whether each is obstructive, central or mixed."""

import numpy as np

from apneabench.recordings.arrays import Floats
from apneabench.recordings.events import Event
from apneabench.recordings.recording import Recording
from apneabench.recordings.signals import Signal
from apneabench.recordings.spans import Spans
from apneabench.reference.flow.breaths import Breathing
from apneabench.reference.flow.confidence import confidence
from apneabench.reference.flow.preparation import correct_altitude, downsample, remove_cardiac
from apneabench.reference.flow.settings import DEFAULTS, Settings
from apneabench.reference.flow.windows import (
    block_range,
    blocks,
    indices_at,
    median,
    sample_count,
    span_samples,
    window_ranges,
)

#: Seconds left out at each end of an apnea, where the neighbouring breaths still show.
_MARGIN = 1.5

#: Seconds before and after an apnea in which a belt's usual excursion is measured.
_CONTEXT = 60.0

#: The frequencies of breathing, in Hz.
_BREATHING_BAND = (0.1, 0.5)


def describe_apneas(
    spans: Spans,
    recording: Recording,
    breathing: Breathing,
    reduction: Signal,
    settings: Settings = DEFAULTS,
) -> list[Event]:
    """Give each apnea its type, its evidence and its confidence."""
    events = []
    reductions = span_samples(reduction, spans, settings.reach)
    for (start, end), reduced in zip(spans.tolist(), reductions, strict=True):
        kind, evidence = classify_apnea(start, end, recording, breathing, settings)
        certainty = confidence(median(reduced), settings.apnea_reduction, end - start, settings)
        events.append(Event(start, end, kind, certainty, evidence=evidence))
    return events


def classify_apnea(
    start: float,
    end: float,
    recording: Recording,
    breathing: Breathing,
    settings: Settings = DEFAULTS,
) -> tuple[str, str]:
    """Return an apnea's type, and the most trusted evidence that gave one."""
    margin = min(_MARGIN, (end - start) / 4)
    start, end = start + margin, end - margin
    if kind := type_from_belts(start, end, recording, breathing.period, settings):
        return kind, "effort belts"
    if kind := type_from_oscillation(start, end, recording, settings):
        return kind, "forced oscillation"
    return type_from_flow(start, end, breathing, settings), "flow features"


def type_from_belts(
    start: float, end: float, recording: Recording, period: float, settings: Settings = DEFAULTS
) -> str | None:
    """Type an apnea by the effort in either belt; ``None`` if neither belt works.

    Effort from the start is obstructive, none is central, and effort that begins later is mixed.
    """
    belts = (belt for belt in (recording.thorax, recording.abdomen) if belt is not None)
    efforts = [belt_effort(belt, start, end, period, settings) for belt in belts]
    present = [effort > settings.effort_level for effort in efforts if effort is not None]
    if not present:
        return None
    if not any(each[-1] or each.mean() > 0.5 for each in present):
        return "central"
    return "obstructive" if any(each[: len(each) // 2 + 1].all() for each in present) else "mixed"


def belt_effort(
    belt: Signal, start: float, end: float, period: float, settings: Settings = DEFAULTS
) -> Floats | None:
    """Return the belt's excursion in each breath-long window, as a share of that around it.

    The result is ``None`` if the belt is flat or has no data for the event.
    """
    around = belt.crop(start - _CONTEXT, end + _CONTEXT)
    first, last = indices_at(around, np.array([_CONTEXT, _CONTEXT + end - start]))
    known = np.isfinite(around.samples)
    if last - first < 2 or not known[first:last].all() or not np.ptp(around.samples[known]):
        return None
    indices = np.arange(len(known))
    filled = np.interp(indices, indices[known], around.samples[known])
    smooth = remove_cardiac(downsample(Signal(filled, belt.rate)), settings)
    first, last = indices_at(smooth, np.array([first, last]) / belt.rate)
    count = sample_count(period, smooth.rate)
    outside = np.delete(smooth.samples, slice(first, last))
    usual = np.percentile(block_range(outside, count), 75) if len(outside) else 0
    if not usual or first == last:
        return None
    return np.asarray(window_ranges(smooth.samples[first:last], min(count, last - first)) / usual)


def type_from_oscillation(
    start: float, end: float, recording: Recording, settings: Settings = DEFAULTS
) -> str | None:
    """Type an apnea by how much flow a forced oscillation drives; ``None`` if there is none.

    An open airway is central, a closed one obstructive, and one that closes later is mixed.
    """
    admittance = airway_admittance(start, end, recording, settings)
    if len(admittance) < 2:
        return None
    early, late = admittance[: max(2, len(admittance) // 4)], admittance[-2:]
    if len(admittance) > 4 and early.min() > settings.open_airway > late.max():
        return "mixed"
    return "central" if median(admittance) > settings.open_airway else "obstructive"


def airway_admittance(
    start: float, end: float, recording: Recording, settings: Settings = DEFAULTS
) -> Floats:
    """Return flow over pressure, in L/s/cmH2O, for each second of forced oscillation.

    It needs the recorded flow in L/min, since the low-pass filter removes the oscillation.
    """
    flow, pressure, frequency = recording.flow, recording.pressure, settings.oscillation_frequency
    if flow is None or pressure is None or flow.unit != "L/min":
        return np.empty(0)
    if min(flow.rate, pressure.rate) <= 2.2 * frequency:
        return np.empty(0)
    flow = correct_altitude(flow.crop(start, end), settings.altitude)
    driven, driving = (_tone(each, frequency) for each in (flow, pressure.crop(start, end)))
    seconds = min(len(driven), len(driving))
    on = np.flatnonzero(driving[:seconds] >= settings.oscillation_pressure)
    return driven[on] / 60 / driving[on]


def type_from_flow(
    start: float, end: float, breathing: Breathing, settings: Settings = DEFAULTS
) -> str:
    """Type an apnea by the ripple that effort leaves in the flow; ``apnea`` if that is unclear."""
    first, last = indices_at(breathing.smooth, np.array([start, end]))
    if last - first < 4 or not breathing.excursion[first]:
        return "apnea"
    relative = breathing.smooth.samples[first:last] / breathing.excursion[first]
    half, rate = len(relative) // 2, breathing.smooth.rate
    score = effort_score(relative, rate)
    if score < settings.central_score:
        return "central"
    if score <= settings.obstructive_score:
        return "apnea"
    still_at_first = effort_score(relative[:half], rate) < settings.central_score
    return "mixed" if still_at_first else "obstructive"


def effort_score(relative: Floats, rate: float) -> float:
    """Weigh the spread, range, roughness and breathing-band power of flow in an apnea.

    `relative` is flow as a share of the normal excursion, so the score has no unit. Its straight
    trend is drift, and is removed first.
    """
    ramp = np.linspace(-1, 1, len(relative))
    ripple = relative - relative.mean() - ramp * (ramp @ relative) / (ramp @ ramp)
    roughness = np.abs(np.diff(ripple)).mean() * rate / 25  # the step between samples at 25 Hz
    frequencies = np.fft.rfftfreq(len(ripple), 1 / rate)
    in_band = (frequencies >= _BREATHING_BAND[0]) & (frequencies <= _BREATHING_BAND[1])
    power = 2 * np.sum(np.abs(np.fft.rfft(ripple)[in_band] / len(ripple)) ** 2)
    return float(0.3 * ripple.std() + 0.3 * np.ptp(ripple) + 0.2 * roughness + 0.2 * power)


def _tone(signal: Signal, frequency: float) -> Floats:
    """Return the amplitude at `frequency` in each whole second."""
    count = sample_count(1, signal.rate)
    seconds = blocks(signal.samples[: len(signal.samples) // count * count], count)
    taper = np.hanning(count + 2)[1:-1]
    wave = taper * np.exp(-2j * np.pi * frequency * np.arange(count) / signal.rate)
    return np.asarray(2 * np.abs((seconds - seconds.mean(axis=1)[:, None]) @ wave) / taper.sum())
