"""Apneas: where each starts and ends, and whether it is obstructive, central or mixed.

An apnea begins as a pause, in which flow is down by 90%. `classify_apneas` gives the pause its
type. `whole_apneas` applies the AASM rule that a reduction of which a part is an apnea is an apnea
as a whole. `after_falls` starts a pause late, as a ResMed machine does.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from apneabench.recordings.arrays import Floats
from apneabench.recordings.events import Event
from apneabench.recordings.recording import Recording
from apneabench.recordings.signals import Signal
from apneabench.recordings.spans import Spans, merge_spans, subtract_spans, true_runs
from apneabench.reference.flow.breaths import Breathing
from apneabench.reference.flow.episodes import confidence, overlapping
from apneabench.reference.flow.preparation import correct_altitude, downsample, remove_cardiac
from apneabench.reference.flow.sensors import Stretch
from apneabench.reference.flow.settings import DEFAULTS, Settings
from apneabench.reference.flow.windows import (
    block_range,
    blocks,
    excerpt,
    indices_at,
    indices_in,
    inset_spans,
    longest_run,
    median,
    moving_mean,
    sample_count,
    span_samples,
    window_ranges,
    with_samples,
)

#: Seconds left out at each end of an apnea, where the neighbouring breaths still show.
_MARGIN = 1.5

#: Seconds before and after an apnea that give a belt's usual excursion, and the flow's zero.
_CONTEXT = 60.0

#: Seconds on each side of an apnea in which a belt is filtered: the context and the longest kernel.
_FILTERED = _CONTEXT + 15.0

#: A belt that moves by less than this share of its reading shows only rounding.
_FLAT = 1e-9

#: Seconds for which a forced oscillation must last.
_STEADY = 3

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
    types = classify_apneas(spans, recording, breathing, settings)
    drops = span_samples(reduction, spans, settings.reach)
    events = []
    for (start, end), (kind, evidence), drop in zip(spans.tolist(), types, drops, strict=True):
        held = float(np.sort(drop)[len(drop) // 10])  # the drop that holds for 90% of the time
        certainty = confidence(held, settings.apnea_reduction, end - start, settings)
        events.append(Event(start, end, kind, certainty, evidence=evidence))
    return events


def classify_apneas(
    spans: Spans, recording: Recording, breathing: Breathing, settings: Settings = DEFAULTS
) -> list[tuple[str, str]]:
    """Tell whether each apnea is obstructive, central or mixed.

    The evidence is, in order of trust: the effort belts, a machine's forced oscillation, and the
    ripple that effort leaves in the flow.

    Parameters
    ----------
    spans
        The apneas, as ``[start, end)`` rows in seconds, in order of time.
    recording
        Gives the belts, or the flow and mask pressure as they were recorded.
    breathing
        The result of `segment_breaths`.
    settings
        One of `PROFILES`, or your own `Settings`.

    Returns
    -------
    list of (str, str)
        Each apnea's type and its evidence. The type is ``apnea`` if the evidence is unclear.

    Examples
    --------
    >>> import apneabench
    >>> from apneabench.reference import flow
    >>> recording = apneabench.load("central-apneas")[0].recording
    >>> import numpy as np
    >>> breathing = flow.segment_breaths(flow.prepare_flow(recording.flow))
    >>> flow.classify_apneas(np.array([[380.0, 405.0]]), recording, breathing)
    [('central', 'effort belts')]
    """
    belts = smooth_belts(recording, breathing.flow, spans, settings)
    types = []
    for start, end in inset_spans(spans, np.minimum(_MARGIN, np.diff(spans) / 4)).tolist():
        if kind := type_from_belts(start, end, belts, breathing.period, settings):
            types.append((kind, "effort belts"))
        elif kind := type_from_oscillation(start, end, recording, settings):
            types.append((kind, "forced oscillation"))
        else:
            types.append((type_from_flow(start, end, breathing, settings), "flow features"))
    return types


def smooth_belts(
    recording: Recording, flow: Signal, apneas: Spans, settings: Settings = DEFAULTS
) -> list[Signal]:
    """Return the belts during `flow`, without the heartbeat. They are 0 far from any apnea."""
    near = merge_spans(np.add(apneas, (-_FILTERED, _FILTERED)))
    belts = []
    for recorded in filter(None, (recording.thorax, recording.abdomen)):
        belt = downsample(excerpt(recorded, flow.start, flow.end))
        smooth = np.zeros(len(belt.samples))
        if len(kept := indices_in(indices_at(belt, near))):
            smooth[kept] = remove_cardiac(with_samples(belt, belt.samples[kept]), settings).samples
        belts.append(with_samples(belt, smooth))
    return belts


def type_from_belts(
    start: float, end: float, belts: list[Signal], period: float, settings: Settings = DEFAULTS
) -> str | None:
    """Type an apnea by the effort in either belt; ``None`` if neither belt works.

    Effort from the start is obstructive, none is central, and effort that begins later is mixed.
    """
    kind = None
    for belt in belts:
        if (effort := belt_effort(belt, start, end, period)) is None:
            continue
        moves = effort > settings.effort_level
        if moves[: len(moves) // 2 + 1].all():
            return "obstructive"
        kind = "mixed" if moves[-1] or moves.mean() > 0.5 else kind or "central"
    return kind


def belt_effort(belt: Signal, start: float, end: float, period: float) -> Floats | None:
    """Return the belt's excursion in each breath-long window, as a share of that around it.

    The result is ``None`` if the belt is flat or has no data for the event.
    """
    times = np.array([start - _CONTEXT, start, end, end + _CONTEXT])
    before, first, last, after = indices_at(belt, times).tolist()
    inside, count = belt.samples[first:last], sample_count(period, belt.rate)
    if len(inside) < max(2, (end - start) * belt.rate / 2) or not np.isfinite(inside).all():
        return None
    outside = np.concatenate((belt.samples[before:first], belt.samples[last:after]))
    around = np.sort(block_range(outside[np.isfinite(outside)], count))
    # The upper quartile, since much of the time around can be apnea too.
    usual = around[len(around) * 3 // 4] if len(around) else 0
    if usual <= _FLAT * abs(inside[0]):
        return None
    return np.asarray(window_ranges(inside, min(count, len(inside))) / usual)


def type_from_oscillation(
    start: float, end: float, recording: Recording, settings: Settings = DEFAULTS
) -> str | None:
    """Type an apnea by how much flow a forced oscillation drives; ``None`` if there is none.

    An open airway is central, a closed one obstructive, and one that closes later is mixed.
    """
    admittance = airway_admittance(start, end, recording, settings)
    if not len(admittance):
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
    # The machine's change of pressure at a breath rings at this frequency too, but briefly.
    on = longest_run(driving[:seconds] >= settings.oscillation_pressure)
    return driven[on] / 60 / driving[on] if on.stop - on.start >= _STEADY else np.empty(0)


def type_from_flow(
    start: float, end: float, breathing: Breathing, settings: Settings = DEFAULTS
) -> str:
    """Type an apnea by the ripple that effort leaves in the flow; ``apnea`` if that is unclear."""
    first, last = indices_at(breathing.smooth, np.array([start, end]))
    if last - first < 4 or not breathing.excursion[first]:
        return "apnea"
    relative = breathing.smooth.samples[first:last] / breathing.excursion[first]
    rate = breathing.smooth.rate
    # A merged apnea holds a breath, which says nothing of the effort in its pauses.
    breath = np.abs(relative) > settings.pause_level
    if breath.any():
        quiet = longest_run(moving_mean(breath * 1.0, sample_count(2 * _MARGIN, rate)) == 0)
        relative = relative[quiet] if quiet.stop - quiet.start >= 2 * rate else relative
    half = len(relative) // 2
    score = effort_score(relative, rate)
    if score < settings.central_score:
        return "central"
    if score <= settings.obstructive_score:
        return "apnea"
    still_at_first = effort_score(relative[:half], rate) < min(settings.central_score, score / 2)
    return "mixed" if still_at_first else "obstructive"


def effort_score(relative: Floats, rate: float) -> float:
    """Weigh the spread, range, roughness and breathing-band power of flow in an apnea.

    `relative` is flow as a share of the normal excursion, so the score has no unit. Its straight
    trend is drift, and is removed first.
    """
    ramp = np.arange(len(relative)) - (len(relative) - 1) / 2
    ripple = relative - relative.mean() - ramp * (ramp @ relative) / (ramp @ ramp)
    roughness = np.abs(np.diff(ripple)).mean() * rate / 25  # the step between samples at 25 Hz
    frequencies = np.fft.rfftfreq(len(ripple), 1 / rate)
    in_band = (frequencies >= _BREATHING_BAND[0]) & (frequencies <= _BREATHING_BAND[1])
    power = 2 * np.sum(np.abs(np.fft.rfft(ripple)[in_band] / len(ripple)) ** 2)
    spread, extent = np.sqrt(ripple @ ripple / len(ripple)), ripple.max() - ripple.min()
    return float(0.3 * spread + 0.3 * extent + 0.2 * roughness + 0.2 * power)


def _tone(signal: Signal, frequency: float) -> Floats:
    """Return the amplitude at `frequency` in each whole second."""
    count = sample_count(1, signal.rate)
    seconds = blocks(signal.samples[: len(signal.samples) // count * count], count)
    taper = np.hanning(count + 2)[1:-1]
    wave = taper * np.exp(-2j * np.pi * frequency * np.arange(count) / signal.rate)
    return np.asarray(2 * np.abs((seconds - seconds.mean(axis=1)[:, None]) @ wave) / taper.sum())


#: Breaths whose drops differ by no more than this share of the baseline are level.
_LEVEL = 0.15

#: A fade into a pause is a reduction by itself from these seconds on, or from this median drop.
_LONG_FADE, _DEEP_FADE = 15.0, 0.5


def whole_apneas(
    pauses: Spans,
    reduced: Spans,
    from_typical: Signal,
    period: float,
    settings: Settings = DEFAULTS,
) -> Spans:
    """Extend each pause over the shallow breathing that leads into it and out of it.

    That breathing must have a hypopnea's depth by itself, and needs no dip. Pauses with nothing
    else between them become one. `period` is the length of a breath.

    Where the baseline is hard to tell, the AASM ends an event at a clear and sustained increase in
    breathing. Amid events the baseline is old or made of gasps, and the breaths between two pauses
    need not reach it. So there only level breathing is taken in.
    """
    if not settings.whole_reduction or not len(pauses):
        return pauses
    flanks = subtract_spans(reduced[overlapping(reduced, pauses)], pauses)
    flanks = flanks[np.diff(flanks)[:, 0] > 3 / from_typical.rate]
    between = np.isin(flanks[:, 0], pauses) & np.isin(flanks[:, 1], pauses)
    shallow = [
        (start, end)
        for (start, end), joins, drop in zip(
            flanks, between, span_samples(from_typical, flanks, 0.0), strict=True
        )
        if median(drop) >= settings.hypopnea_reduction - 1e-9
        and (is_level(drop) or has_baseline(start, reduced, settings))
        and (joins or not is_edge(drop, end - start, period, settings))
    ]
    return merge_spans([*pauses, *shallow]) if shallow else pauses


def has_baseline(time: float, reduced: Spans, settings: Settings = DEFAULTS) -> bool:
    """Tell whether most of the two minutes before the reduction around `time` were normal."""
    onset = reduced[np.searchsorted(reduced[:, 0], time, "right") - 1, 0]
    before = np.clip(reduced, onset - settings.baseline_window, onset)
    return bool(np.diff(before).sum() < settings.baseline_window / 2)


def is_level(drop: Floats) -> bool:
    """Tell whether the middle 80% of the drops lie close together, with no burst of breaths."""
    ordered, tenth = np.sort(drop), len(drop) // 10
    return bool(ordered[-1 - tenth] - ordered[tenth] <= _LEVEL)


def is_edge(drop: Floats, seconds: float, period: float, settings: Settings = DEFAULTS) -> bool:
    """Tell whether the breathing beside a pause is one breath, or the waning of periodic breathing.

    Waning breaths change in size. Those of ordinary size read as reduced, as the deep ones before
    them lift the baseline, so a fade must be long, or else deep for the length of an event.
    """
    if seconds <= 1.5 * period:
        return True
    first, _, last = np.array_split(drop, 3)
    fades = abs(float(first.mean() - last.mean())) > _LEVEL
    deep = seconds >= settings.shortest and median(drop) >= _DEEP_FADE
    return fades and not deep and seconds < _LONG_FADE


def widen(pauses: Sequence[Event], wholes: Spans) -> list[Event]:
    """Return an apnea for each of `wholes`, described by the longest of the pauses in it.

    It is mixed if the first pause has no effort and the last one has.
    """
    events = []
    rows = np.searchsorted([pause.start for pause in pauses], wholes).tolist()
    for (start, end), (first, last) in zip(wholes.tolist(), rows, strict=True):
        held = pauses[first:last]
        longest = max(held, key=lambda pause: pause.duration)
        resumes = held[0].type in ("central", "mixed") and held[-1].type in ("obstructive", "mixed")
        kind = "mixed" if resumes else longest.type
        events.append(replace(longest, start=start, end=end, type=kind))
    return events


#: Seconds for which a fall must stay below the level, and the most that it hides of a pause.
_LONG_FALL, _LATEST = 4.0, 11.0

#: Seconds that hold a few breaths.
_BREATHS = 10.0


def after_falls(pauses: Spans, stretch: Stretch, settings: Settings = DEFAULTS) -> Spans:
    """Start each pause once the flow is back at `settings.fall_level`, if 10 s are then left.

    After a breath, mask flow can stay far below zero and drift back over 15 to 20 s, perhaps as air
    leaves by the mouth. It hardly varies, so it looks like a pause, but a ResMed machine starts its
    flag 6 to 14 s later. A fall no deeper than a usual breath's peak is flagged from its start.

    Falls are measured in the recorded flow, since compensating for leak takes much of each away,
    and against the typical breath, which they do not enlarge however often they come.
    """
    if settings.fall_level is None:
        return pauses
    typical = np.take(stretch.baseline.typical, indices_at(stretch.amplitude, pauses[:, 0]))
    later = pauses.copy()
    for row, (start, end) in enumerate(pauses.tolist()):
        around = excerpt(stretch.recorded, start - _CONTEXT, end + _CONTEXT)
        flow = correct_altitude(downsample(around), settings.altitude)
        level = zero_around(flow, start, end) - settings.fall_level * typical[row]
        below = moving_mean(flow.samples, sample_count(1, flow.rate)) < level
        for first, last in (flow.start + true_runs(below) / flow.rate).tolist():
            if last - first >= _LONG_FALL and first < start + _LONG_FALL:
                later[row, 0] = max(later[row, 0], min(last, first + _LATEST))
    return later[np.diff(later)[:, 0] >= settings.shortest]


def zero_around(flow: Signal, start: float, end: float) -> float:
    """Return the flow's mean beside a pause: on the lower side, so that a leak's end is no fall."""
    first, last = indices_at(flow, np.array([start, end])).tolist()
    count = sample_count(_BREATHS, flow.rate)
    sides = (side for side in (flow.samples[:first], flow.samples[last:]) if len(side) >= count)
    return min((median(moving_mean(side, count)) for side in sides), default=-np.inf)
