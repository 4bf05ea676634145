"""Hypopneas: partial reductions, and the dip in oxygen or the arousal that confirms each."""

import numpy as np

from apneabench.recordings.arrays import Bools, Floats, Ints
from apneabench.recordings.events import Event
from apneabench.recordings.recording import Recording
from apneabench.recordings.signals import Signal
from apneabench.recordings.spans import Spans, merge_spans, true_runs
from apneabench.reference.flow.baseline import Baseline
from apneabench.reference.flow.breaths import Breathing
from apneabench.reference.flow.episodes import confidence, overlapping
from apneabench.reference.flow.settings import DEFAULTS, Settings
from apneabench.reference.flow.windows import indices_at, median, span_samples

#: A reduction that has an apnea's depth for more than this share of its length is a pause.
_PAUSE_SHARE = 0.9

#: How much each kind of evidence is trusted, as a factor on the confidence.
_TRUST = {"desaturation": 1.0, "arousal": 0.9, "flow arousal": 0.7, "flow alone": 0.5}


def clear_reductions(spans: Spans, from_typical: Signal, settings: Settings = DEFAULTS) -> Spans:
    """Keep the spans, and the breaths at their ends, that are clearly smaller than is typical.

    A 90th-percentile baseline lies above most normal breaths, so they lean towards the limit.
    That holds an event together, but cannot decide it. An event's median breath must therefore
    pass the limit measured from the typical breath too, and the event runs from the first to the
    last breath that is nearer to that depth than to normal, or past the limit itself.
    """
    kept = []
    least = settings.hypopnea_reduction
    # Half of the shortest event must pass the limit, which rules most spans out at a glance.
    fewest = (settings.shortest - 2 * settings.reach) * from_typical.rate / 2 - 1
    for (start, end), drop in zip(
        spans.tolist(), span_samples(from_typical, spans, settings.reach), strict=True
    ):
        if np.count_nonzero(drop >= least - 1e-9) < fewest:
            continue
        clear = np.flatnonzero(drop >= min(least, median(drop) / 2))
        if not len(clear) or median(drop[clear[0] : clear[-1] + 1]) < least - 1e-9:
            continue
        start += clear[0] / from_typical.rate
        end -= (len(drop) - 1 - clear[-1]) / from_typical.rate
        if end - start >= settings.shortest:
            kept.append((start, end))
    return np.array(kept).reshape(-1, 2)


def mere_pauses(spans: Spans, reduction: Signal, settings: Settings = DEFAULTS) -> Bools:
    """Tell which spans are all but wholly a pause. One too short for an apnea is no hypopnea."""
    drops = span_samples(reduction, spans, settings.reach)
    shares = [np.count_nonzero(drop >= settings.apnea_reduction) / len(drop) for drop in drops]
    return np.greater(shares, _PAUSE_SHARE)


def await_recovery(
    spans: Spans, breathing: Breathing, reduction: Signal, settings: Settings = DEFAULTS
) -> Spans:
    """Prolong each span until `settings.recovery_breaths` breaths in a row have recovered."""
    if settings.recovery_breaths == 1:
        return spans
    of_breaths = np.add.reduceat(reduction.samples, breathing.edges[:-1]) / np.diff(breathing.edges)
    runs = true_runs(of_breaths < settings.hypopnea_reduction)
    runs = runs[np.diff(runs)[:, 0] >= settings.recovery_breaths]
    # A run must still have that many breaths to go, counting the one in which the span ends.
    ending = np.searchsorted(breathing.times, spans[:, 1] - settings.reach, "right") - 1
    run = np.searchsorted(runs[:, 1] - settings.recovery_breaths, ending)
    recovery = np.append(breathing.times[runs[:, 0]], -np.inf)[run]
    return merge_spans(np.column_stack((spans[:, 0], np.maximum(spans[:, 1], recovery))))


def count_limited(spans: Spans, breathing: Breathing, limited: Bools) -> Ints:
    """Return how many flow-limited breaths begin in each span."""
    return np.diff(np.searchsorted(breathing.times[:-1][limited], spans))[:, 0]


def confirm_hypopneas(
    spans: Spans,
    apneas: Spans,
    recording: Recording,
    arousals: Spans,
    from_typical: Signal,
    settings: Settings = DEFAULTS,
) -> list[Event]:
    """Return the reductions that hold no apnea and that a dip or an arousal confirms.

    Where there is no SpO2 a dip cannot be ruled out, so the reduction is kept, with ``flow alone``
    as its evidence and a lower confidence.
    """
    spans = spans[~overlapping(spans, apneas)]
    dips = _dips(spans, apneas, recording.spo2, settings)
    rounding = 0.0 if recording.spo2 is None else dip_allowance(recording.spo2)
    aroused = ends_in_arousal(spans, arousals, settings) & settings.arousal_confirms
    drops = span_samples(from_typical, spans, settings.reach)
    events = []
    for (start, end), dip, woke, drop in zip(spans.tolist(), dips, aroused, drops, strict=True):
        if settings.desaturation is not None and dip > settings.desaturation - rounding:
            evidence = "desaturation"
        elif woke:
            evidence = "flow arousal" if recording.arousals is None else "arousal"
        elif np.isnan(dip):
            evidence = "flow alone"
        else:
            continue
        certainty = confidence(median(drop), settings.hypopnea_reduction, end - start, settings)
        events.append(
            Event(start, end, "hypopnea", certainty * _TRUST[evidence], evidence=evidence)
        )
    return events


def hypopnea_basis(recording: Recording, settings: Settings = DEFAULTS) -> str:
    """Say in words what the recording's hypopneas rest on."""
    if settings.desaturation is None:
        return "flow alone: these settings ask for no confirmation"
    spo2 = recording.spo2
    if spo2 is None or not plausible_spo2(spo2.samples).any():
        return "flow alone: there is no SpO2 to confirm or refute them"
    dip = f"flow with a {settings.desaturation:g}% dip in SpO2"
    if not settings.arousal_confirms:
        return dip
    arousal = "an arousal inferred from flow" if recording.arousals is None else "a scored arousal"
    return f"{dip} or {arousal}"


def _dips(spans: Spans, apneas: Spans, spo2: Signal | None, settings: Settings) -> Floats:
    """Return the dip after each span, leaving the apneas their own."""
    if spo2 is None or settings.desaturation is None:
        return np.full(len(spans), np.nan)
    starts = np.sort(np.concatenate((spans[:, 0], apneas[:, 0], [np.inf])))
    return _dips_before(spo2, spans, starts[starts.searchsorted(spans[:, 0], "right")], settings)


#: Oximeters write values outside this range, in percent, when the probe is off.
_PLAUSIBLE = (50, 100.5)

#: Seconds that blood needs, at the least, to carry a change from the lungs to the probe.
_CIRCULATION = 8.0

#: The tip of a dip lies at least this many points below the readings 2 s away, and at most this
#: many below where their slopes lead.
_TIP, _STRAY = 0.15, 0.5

#: The steps, in points, of 0-100% stored in 8 to 11 bits; and a bound on those of finer files.
_COARSE_STEPS, _FINE_STEP = tuple(100 / (2**bits - 1) for bits in range(8, 12)), 0.04

#: Readings that never differ by less than this are whole points, however they were stored.
_WHOLE_STEP = 0.7

#: Readings within this many SDs of noise of an extreme hold its level.
_BAND = 4.0

#: The most points by which a noisy dip may fall short.
_MOST_ALLOWED = 0.1


def plausible_spo2(values: Floats) -> Bools:
    """Tell which values are readings, and not the mark of a probe that is off."""
    return (values >= _PLAUSIBLE[0]) & (values <= _PLAUSIBLE[1])


def storage_step(spo2: Signal) -> float:
    """Return the points by which the rounding in a file can have lessened a dip."""
    values = spo2.samples[:: max(1, int(spo2.rate))]
    levels = np.unique(values[plausible_spo2(values)])
    fitting = (s for s in _COARSE_STEPS if np.allclose(levels, np.round(levels / s) * s, 0, 1e-4))
    return next(fitting, _FINE_STEP)


def dip_allowance(spo2: Signal) -> float:
    """Return the points by which rounding or noise can have lessened a dip as it is measured."""
    return max(storage_step(spo2), min(reading_noise(spo2), _MOST_ALLOWED))


def reading_noise(spo2: Signal) -> float:
    """Return the SD of the noise from one second to the next; 0 for readings in whole points."""
    values = spo2.samples[:: max(1, int(spo2.rate))]
    values = values[plausible_spo2(values)]
    if len(values) < 3 or np.diff(np.unique(values)).min(initial=1.0) > _WHOLE_STEP:
        return 0.0
    # Second differences ignore slopes, and have 6 times the variance of the noise. Without the
    # largest tenth, which holds the bends of dips, their mean size is 0.657 SD.
    sizes = np.sort(np.abs(np.diff(values, 2)))
    return float(sizes[: len(sizes) - len(sizes) // 10].mean()) / 0.657 / 6**0.5


def oxygen_dips(spo2: Signal, spans: Spans, settings: Settings = DEFAULTS) -> Floats:
    """Return the fall in SpO2 that follows each span.

    It is the largest fall from a high to a later low. Each is taken as the level that the readings
    hold there, so that noise does not deepen the dip.

    Parameters
    ----------
    spo2
        Oxygen saturation in percent.
    spans
        All the events of a stretch, as ``[start, end)`` rows in seconds, in order of time. The
        search ends where the next event begins to show, so that no event takes the dip of another.
    settings
        One of `PROFILES`, or your own `Settings`.

    Returns
    -------
    numpy.ndarray
        Percentage points. NaN where the oximeter gave too few readings.

    Examples
    --------
    >>> import numpy as np
    >>> from apneabench import Signal
    >>> from apneabench.reference import flow
    >>> spo2 = Signal(np.repeat([96.0, 92.0, 96.0], [40, 10, 40]), rate=1)
    >>> flow.oxygen_dips(spo2, np.array([[10.0, 30.0]]))
    array([4.])
    """
    return _dips_before(spo2, spans, np.append(spans[1:, 0], np.inf)[: len(spans)], settings)


def _dips_before(spo2: Signal, spans: Spans, next_start: Floats, settings: Settings) -> Floats:
    until = np.minimum(spans[:, 1] + settings.desaturation_lag, next_start + _CIRCULATION)
    step, band = max(1, int(spo2.rate)), _BAND * reading_noise(spo2)
    searched = indices_at(spo2, np.column_stack((spans[:, 0], until)))
    dips = np.full(len(spans), np.nan)
    for row, (first, last) in enumerate(searched.tolist()):
        values = spo2.samples[first:last:step]
        known = values[plausible_spo2(values)]
        if len(known) >= max(3, len(values) / 2):
            dips[row] = _largest_fall(_without_strays(known), band)
    return dips


def flow_arousals(amplitude: Signal, baseline: Baseline, settings: Settings = DEFAULTS) -> Spans:
    """Return the surges of deep breaths that stand in for arousals where none are scored.

    Parameters
    ----------
    amplitude
        The result of `measure_amplitude`.
    baseline
        The result of `rolling_baseline`.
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
    >>> amplitude = Signal(np.repeat([60.0, 90.0, 60.0], [30, 8, 22]), rate=1)
    >>> flow.flow_arousals(amplitude, flow.Baseline(np.full(60, 60.0), np.full(60, 60.0)))
    array([[30., 38.]])
    """
    surging = amplitude.samples > settings.arousal_surge * baseline.level
    return np.asarray(amplitude.start + true_runs(surging) / amplitude.rate)


def ends_in_arousal(spans: Spans, arousals: Spans, settings: Settings = DEFAULTS) -> Bools:
    """Tell for each span whether an arousal is under way near its end."""
    ends = spans[:, 1:] + (-settings.arousal_lag, settings.arousal_lag)
    # An arousal that is marked by its onset alone has no length.
    return overlapping(ends, merge_spans(np.add(arousals, (0, 1e-6))))


def _largest_fall(values: Floats, band: float) -> float:
    low = int((np.maximum.accumulate(values) - values).argmax())
    high = int(values[: low + 1].argmax())
    if not band or values[high] - values[low] <= 2 * band:
        return float(values[high] - values[low])
    return _level_at(values, high, band) - _level_at(values, low, band)


def _level_at(values: Floats, extreme: int, band: float) -> float:
    """Return the level of the readings around an extreme, which noise has pushed beyond it."""
    runs = true_runs(np.abs(values - values[extreme]) <= band)
    first, last = runs[np.searchsorted(runs[:, 1], extreme, "right")]
    held = values[first:last]
    if len(held) < 4:
        return float(values[extreme])
    if len(held) >= 10:  # The outer fifths lie on the slopes.
        return float(held[len(held) // 5 : -(len(held) // 5)].mean())
    # The middle of a parabola, since a mean would take the bottom off a short, round dip.
    return float(np.polyfit(np.linspace(-1, 1, len(held)), held, 2)[-1])


def _without_strays(values: Floats) -> Floats:
    """Take a median of three, but keep the tip of a dip to which both of its slopes lead."""
    before, middle, after = values[:-2], values[1:-1], values[2:]
    steady = np.minimum(np.maximum(middle, np.minimum(before, after)), np.maximum(before, after))
    led_to = np.maximum(2 * values[1:-3] - values[:-4], 2 * values[3:-1] - values[4:])
    sloping = (values[:-4] + values[4:]) / 2 - middle[1:-1] >= _TIP
    tip = sloping & (middle[1:-1] >= led_to - _STRAY)
    steady[1:-1] = np.where(tip, np.minimum(steady, middle)[1:-1], steady[1:-1])
    return np.asarray(steady)
