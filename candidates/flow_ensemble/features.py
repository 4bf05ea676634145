"""What the trees see of a proposed span. No feature has the flow's unit.

`trace` turns a stretch's signals into slow traces, each relative to the sleeper's own breathing
around it. `describe` reads the columns of each span from those traces. A column is NaN where the
recording lacks its signal.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from apneabench.recordings.arrays import Floats, Ints
from apneabench.recordings.events import CLASS_OF, CLASSES, Event
from apneabench.recordings.recording import Recording
from apneabench.recordings.signals import Signal
from apneabench.recordings.spans import Spans
from apneabench.reference.flow import chair_shaped, flattening_index, mid_peak_ratio
from apneabench.reference.flow.hypopneas import ends_in_arousal, plausible_spo2
from apneabench.reference.flow.limitation import inspiration_shapes
from apneabench.reference.flow.preparation import downsample, low_pass
from apneabench.reference.flow.sensors import Stretch
from apneabench.reference.flow.windows import (
    excerpt,
    indices_at,
    lowest_covering,
    moving_mean,
    moving_median,
    sample_count,
    window_percentiles,
    window_ranges,
)

#: Samples a second of every trace.
RATE = 2.0

#: The signals other than `flow` that move with each breath.
OTHERS = ("thermal", "nasal_pressure", "thorax", "abdomen")

#: Usual breathing is this percentile of the size in so many seconds around. It looks ahead too,
#: and is high since most of that time can be events.
_USUAL, _AROUND = 75, 150.0

#: The seconds by which an oximeter can trail the breathing.
_LAGS = np.arange(8.0, 45.0)

#: Breathing lies below this frequency in Hz, and the heartbeat above.
_BREATHING = 0.65


@dataclass(frozen=True, eq=False)
class Traces:
    """Values at `times`, all NaN for a signal that was not recorded.

    Attributes
    ----------
    size
        The range of the flow in a breath's length, without its drift. 1 is usual.
    offset, drift, ripple
        The flow's distance from zero, its mean over a breath, and the RMS of what is faster than
        breathing, as shares of the usual size.
    others
        The `size` of each of `OTHERS`.
    spo2, lag
        SpO2, and the seconds by which it trails the flow in this stretch.
    """

    times: Floats
    size: Floats
    offset: Floats
    drift: Floats
    ripple: Floats
    others: dict[str, Floats]
    spo2: Floats
    lag: float

    def at(self, trace: Floats, times: Floats) -> Floats:
        """Return a trace at any times; beyond the stretch, its value at that end."""
        nearest = np.rint((times - self.times[0]) * RATE).astype(np.int64)
        return np.asarray(trace.take(nearest, mode="clip"))


def trace(stretch: Stretch, recording: Recording) -> Traces:
    """Measure every signal that bears on breathing through one stretch."""
    times = np.arange(stretch.start, stretch.end, 1 / RATE)
    flow, smooth, period = (
        stretch.breathing.flow,
        stretch.breathing.smooth,
        stretch.breathing.period,
    )
    count, taken = sample_count(period, flow.rate), _nearest(flow, times)
    size, usual = _size(smooth, period, times)
    ripple = np.sqrt(np.abs(moving_mean((flow.samples - smooth.samples) ** 2, count)))
    spo2 = _saturation(recording.spo2, times)
    return Traces(
        times,
        size / usual,
        np.abs(smooth.samples[taken]) / usual,
        moving_mean(smooth.samples, count)[taken] / usual,
        ripple[taken] / usual,
        {role: _other(getattr(recording, role), stretch, times) for role in OTHERS},
        spo2,
        _lag(size / usual, spo2),
    )


def around(values: Floats, seconds: float, percentile: float) -> Floats:
    """Return a percentile of a trace in the seconds around each time, renewed every 5 s."""
    coarse, step = values[:: int(RATE)], 5
    count = min(len(coarse), round(seconds))
    centres = np.arange(0, len(coarse), step)
    firsts = np.clip(centres - count // 2, 0, len(coarse) - count)
    levels = window_percentiles(coarse, firsts, count, percentile)[0]
    return np.asarray(np.interp(np.arange(len(values)), centres * RATE, levels))


def _nearest(signal: Signal, times: Floats) -> Ints:
    nearest = np.rint((times - signal.start) * signal.rate).astype(np.int64)
    return np.clip(nearest, 0, len(signal.samples) - 1)


def _size(signal: Signal, period: float, times: Floats) -> tuple[Floats, Floats]:
    """Return the range of the stillest breath's length that holds each time, and the usual one."""
    count = min(len(signal.samples), sample_count(1.1 * period, signal.rate))
    swing = signal.samples - moving_mean(signal.samples, count)
    ranges = np.minimum(window_ranges(swing, count), window_ranges(signal.samples, count))
    size = lowest_covering(ranges, count)[_nearest(signal, times)]
    usual = around(size, _AROUND, _USUAL)
    # A flat signal leaves only rounding.
    return size, np.where(usual > 1e-9 * np.abs(signal.samples).max(), usual, np.nan)


def _other(signal: Signal | None, stretch: Stretch, times: Floats) -> Floats:
    part = signal and excerpt(signal, stretch.start, stretch.end)
    if part is None or (known := np.isfinite(part.samples)).sum() < 10 * max(part.rate, 1):
        return np.full(len(times), np.nan)
    filled = part.samples
    if not known.all():
        filled = np.interp(part.times, part.times[known], filled[known])
    smooth = low_pass(downsample(Signal(filled, part.rate, start=part.start)), _BREATHING)
    size, usual = _size(smooth, stretch.breathing.period, times)
    recorded = known[_nearest(part, times)] & (times >= part.start - 1) & (times <= part.end)
    return np.where(recorded, size / usual, np.nan)


def _saturation(spo2: Signal | None, times: Floats) -> Floats:
    """Return SpO2 without stray readings, and NaN where the probe is off."""
    if spo2 is None or not len(spo2.samples):
        return np.full(len(times), np.nan)
    values = spo2.samples[_nearest(spo2, times)]
    known = plausible_spo2(values) & (times >= spo2.start - 1) & (times <= spo2.end)
    if known.sum() < 10 * RATE:
        return np.full(len(times), np.nan)
    steady = moving_median(np.interp(times, times[known], values[known]), int(3 * RATE))
    return np.where(known, steady, np.nan)


def _lag(size: Floats, spo2: Floats) -> float:
    """Return the delay at which SpO2 best mirrors the shortfall of breathing just before."""
    size, spo2 = np.nan_to_num(size[:: int(RATE)], nan=1), spo2[:: int(RATE)]
    known = np.isfinite(spo2)
    if known.sum() < 4 * _LAGS[-1]:
        return float(np.median(_LAGS))
    filled = np.interp(np.arange(len(spo2)), np.flatnonzero(known), spo2[known])
    # The size falls from one 10 s to the next where an event begins, and rises where it ends.
    breathing, oxygen = (
        mean[10:] - mean[:-10] for mean in (moving_mean(x, 10) for x in (size.clip(0, 1.5), filled))
    )
    agreement = [breathing[:-lag] @ oxygen[lag:] for lag in _LAGS.astype(int)]
    return float(_LAGS[np.argmax(agreement)])


Columns = Iterator[tuple[str, Floats]]

#: The sets of rules, and the shapes of the inspirations in a span and before it.
RULES = ("aasm", "lenient", "resmed")
_SHAPES = ("flattening", "mid_peak_ratio", "chair")
SHAPES = tuple(f"{name}_{where}" for where in ("within", "before") for name in _SHAPES)

#: A span is sampled at this many points.
_POINTS = 16

#: Seconds before and after a span that it is compared with, and those that show the night's ways.
CONTEXT, _WIDE = 12.0, 600.0

_SIZE = ("median", "fall", "recovery")
_FLOW = ("low", "high", "first", "last", "before", "after", "just_before", "just_after", "contrast")
FEATURES = (
    *("duration", "duration_in_breaths", "arousal"),
    *(f"{role}_{name}" for role in ("flow", *OTHERS) for name in _SIZE),
    *(f"flow_{name}" for name in _FLOW),
    *("of_baseline_low", "of_baseline_median", "of_baseline_high", "unrest", "floor", "rank"),
    *("offset_first", "offset_before", "offset_high", "drift_first", "drift_before"),
    *("ripple", "usual_ripple"),
    *SHAPES,
    *("dip", "dip_at_lag", "fall_at_lag", "rise_at_lag", "rise_before", "fall_after", "dip_timing"),
    "spo2_unrest",
    *(f"{rules}_{name}" for rules in RULES for name in (*CLASSES, "onset")),
)


def describe(
    spans: Spans,
    stretch: Stretch,
    traces: Traces,
    ruled: Mapping[str, Sequence[Event]],
    arousals: Spans | None,
) -> Floats:
    """Return a row of `FEATURES` for each span, given the events that each of `RULES` found."""
    duration = np.diff(spans)[:, 0]
    woken = np.nan * duration if arousals is None else 1.0 * ends_in_arousal(spans, arousals)
    columns = {
        "duration": duration,
        "duration_in_breaths": duration / stretch.breathing.period,
        "arousal": woken,
    }
    for part in (_sizes(spans, traces), _flow(spans, stretch, traces), _oxygen(spans, traces)):
        columns.update(part)
    columns.update((*breath_shapes(spans, stretch), *_agreement(spans, ruled)))
    # Rounded, so that the last bits of a sum never decide a branch.
    return np.column_stack([columns[name] for name in FEATURES]).round(5)


def _points(first: Floats, last: Floats) -> Floats:
    return np.linspace(first, last, _POINTS, axis=1)


def _ordered(traces: Traces, trace: Floats, first: Floats, last: Floats) -> Floats:
    """Return a trace's values from each `first` to its `last`, as rows from the lowest up."""
    return np.sort(traces.at(trace, _points(first, last)), axis=1).T


def _ratio(above: Floats, below: Floats) -> Floats:
    return (above + 0.01) / (below + 0.01)


def _sizes(spans: Spans, traces: Traces) -> Columns:
    """Compare each signal's size within a span with the usual one, and with that on either side."""
    start, end = spans.T
    for role, size in {"flow": traces.size, **traces.others}.items():
        inside = _ordered(traces, size, start + 1, end - 1)
        before = _ordered(traces, size, start - CONTEXT, start - 1)[-5]
        after = _ordered(traces, size, end + 1, end + CONTEXT)[-3]
        middle = inside[_POINTS // 2]
        yield f"{role}_median", middle
        yield f"{role}_fall", _ratio(middle, before)
        yield f"{role}_recovery", _ratio(middle, after)
        if role == "flow":
            yield from (("flow_low", inside[2]), ("flow_high", inside[-1]))
            yield from (("flow_before", before), ("flow_after", after))
            yield "flow_contrast", _ratio(inside[-3], np.minimum(before, after))


def _flow(spans: Spans, stretch: Stretch, traces: Traces) -> Columns:
    """Describe the span's edges, the flow's slow and fast bands, and the breathing around it."""
    start, end = spans.T
    first, last = _points(start + 0.5, start + 4), _points(end - 4, end - 0.5)
    inside, before = _points(start + 1, end - 1), first - 4.5
    for name, trace, times in (
        ("flow_first", traces.size, first),
        ("flow_last", traces.size, last),
        ("flow_just_before", traces.size, before),
        ("flow_just_after", traces.size, last + 4.5),
        ("offset_first", traces.offset, first),
        ("offset_before", traces.offset, before),
        ("drift_first", traces.drift, first),
        ("drift_before", traces.drift, before),
        ("ripple", traces.ripple, inside),
    ):
        yield name, traces.at(trace, times).mean(axis=1)
    yield "offset_high", traces.at(traces.offset, inside).max(axis=1)

    taken = indices_at(stretch.amplitude, inside)
    size, typical = (
        each.take(taken, mode="clip")
        for each in (stretch.amplitude.samples, stretch.baseline.typical)
    )
    shares = np.sort(size / np.where(typical > 0, typical, np.nan), axis=1).T
    for name, row in (("low", 2), ("median", _POINTS // 2), ("high", -2)):
        yield f"of_baseline_{name}", shares[row]

    wide = _ordered(traces, traces.size, start - 60, end + 60)
    yield "unrest", wide[-4] - wide[3]
    floor = traces.at(around(traces.size, _WIDE, 5), start)
    yield "floor", floor
    yield "rank", _ratio(traces.at(traces.size, inside).mean(axis=1), floor)
    yield "usual_ripple", traces.at(around(traces.ripple, _WIDE, 60), start)


def _oxygen(spans: Spans, traces: Traces) -> Columns:
    """Measure the dip that follows a span, and whether it comes when this sleeper's dips do."""
    start, end = spans.T
    spo2, lag = traces.spo2, traces.lag

    def extreme(pick: np.ufunc, first: Floats, last: Floats) -> Floats:
        return np.asarray(pick.reduce(traces.at(spo2, _points(first, last)), axis=1))

    times = _points(start + 5, end + 40)
    values = traces.at(spo2, times)
    falls = np.fmax.accumulate(values, axis=1) - values
    dip = np.fmax.reduce(falls, axis=1)
    deepest = times[np.arange(len(times)), np.nan_to_num(falls).argmax(axis=1)]
    yield "dip", dip
    yield "dip_timing", np.where(dip > 0, deepest - end - lag, np.nan)

    high = extreme(np.fmax, start + lag - 8, start + lag + 3)
    low = extreme(np.fmin, end + lag - 8, end + lag + 5)
    yield "dip_at_lag", high - low
    yield "fall_at_lag", traces.at(spo2, start + lag - 2) - traces.at(spo2, end + lag - 3)
    yield "rise_at_lag", extreme(np.fmax, end + lag + 3, end + lag + 20) - low
    yield "rise_before", high - extreme(np.fmin, start + lag - 25, start + lag - 5)
    yield "fall_after", low - extreme(np.fmin, end + lag + 5, end + lag + 25)
    change = np.nan_to_num(np.abs(spo2 - traces.at(spo2, traces.times + 15)))
    unrest = moving_mean(change, min(len(change), int(_WIDE * RATE)))
    yield "spo2_unrest", traces.at(unrest, start) + 0 * dip


def breath_shapes(spans: Spans, stretch: Stretch) -> Columns:
    """Average the shape of the measurable breaths that begin within each span, and before it."""
    shapes = inspiration_shapes(stretch.breathing)
    of_breaths = np.column_stack(
        (flattening_index(shapes), mid_peak_ratio(shapes), chair_shaped(shapes) * 1.0)
    )
    known = np.isfinite(of_breaths).all(axis=1)
    total = np.cumsum(np.pad(of_breaths[known], ((1, 0), (0, 0))), axis=0)
    for where, times in (("within", spans), ("before", spans[:, :1] - (CONTEXT, 0))):
        first, last = np.searchsorted(stretch.breathing.times[:-1][known], times - 0.5).T
        means = (total[last] - total[first]).T / np.where(last > first, last - first, np.nan)
        yield from zip((f"{name}_{where}" for name in _SHAPES), means, strict=True)


def _agreement(spans: Spans, ruled: Mapping[str, Sequence[Event]]) -> Columns:
    """Give the share of each span that the rules put in each class, and their nearest onset."""
    for rules, events in ruled.items():
        for name in CLASSES:
            edges = np.array([(e.start, e.end) for e in events if CLASS_OF[e.type] == name])
            edges = np.maximum.accumulate(np.append(-1.0, edges))
            elapsed = np.cumsum(np.diff(edges, prepend=0) * (np.arange(len(edges)) % 2 == 0))
            shared = np.diff(np.interp(spans, edges, elapsed))
            yield f"{rules}_{name}", (shared / np.diff(spans))[:, 0]
        onsets = np.array([-np.inf, *(event.start for event in events), np.inf])
        later = np.searchsorted(onsets, spans[:, 0])
        early, late = onsets[later - 1] - spans[:, 0], onsets[later] - spans[:, 0]
        yield f"{rules}_onset", np.where(-early < late, early, late).clip(-30, 30)
