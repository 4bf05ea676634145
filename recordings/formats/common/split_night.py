"""One flow signal for a night in which a PAP device is switched on.

Under positive airway pressure (PAP), the AASM's sensor for all events is the device's own flow.
The cannula and the thermal sensor are then usually taken off, and record only noise.
"""

from dataclasses import replace

import numpy as np

from apneabench.recordings.arrays import Floats
from apneabench.recordings.recording import SENSORS
from apneabench.recordings.signals import Signal
from apneabench.recordings.spans import Spans, merge_spans, subtract_spans, true_runs, within

# These limits are our own choices.
#: The seconds over which the size of a signal is measured, and those in which a rhythm is sought.
_BLOCK, _EPOCH = 5.0, 30.0
#: A signal is quiet below this share of the size of its large breaths.
_QUIET = 0.1
#: A quiet time of more seconds than this is no apnea, and a shorter active time is no treatment.
_LONGEST_PAUSE = 180.0
#: Breaths per second.
_SLOWEST, _FASTEST = 0.1, 0.9
#: An epoch has a rhythm if it correlates this well with itself one breath later.
_REGULAR = 0.45
#: Breathing has a clear rhythm in at least this share of its epochs, even between many events.
_RHYTHMIC = 0.2


def with_pap_flow(signals: dict[str, Signal], pap: Signal) -> tuple[dict[str, Signal], Spans]:
    """Replace the flow by the PAP device's flow, wherever that shows breathing.

    The device's flow is scaled to the size of the other part, unless both are calibrated. The
    thermal and nasal pressure signals have no data under PAP.

    Returns
    -------
    dict of Signal, Spans
        The signals by role, and the time in which the device is on.
    """
    flow, treated = signals["flow"], _breathing(pap)
    if not len(treated):
        return signals, treated
    sensors = {role: signals[role] for role in SENSORS if role in signals}
    others = {role: signal for role, signal in signals.items() if role not in sensors}
    untreated = [subtract_spans(_breathing(each), treated) for each in (flow, *sensors.values())]
    if all((np.diff(spans) < _LONGEST_PAUSE).all() for spans in untreated):
        return others | {"flow": pap}, treated
    is_on = within(treated, flow.times)
    own, device = flow.samples, np.interp(flow.times[is_on], pap.times, pap.samples)
    before = own[~is_on]
    if not (flow.unit and flow.unit == pap.unit):
        device = (device - np.nanmean(device)) * _size(before, flow.rate) / _size(device, flow.rate)
    joined = own.copy()
    joined[is_on] = device - np.nanmean(device) + np.nanmean(before)
    for role, sensor in sensors.items():
        blanked = np.where(within(treated, sensor.times), np.nan, sensor.samples)
        sensors[role] = replace(sensor, samples=blanked)
    return others | sensors | {"flow": replace(flow, samples=joined)}, treated


def _breathing(signal: Signal) -> Spans:
    """Return the time in which a signal shows breathing and its pauses, and not only noise."""
    epochs = _blocks(signal.samples, _EPOCH * signal.rate)
    if not len(epochs) or signal.rate < 2 * _FASTEST:
        return merge_spans([])
    is_rhythmic = _regularity(epochs, signal.rate) > _REGULAR
    if not is_rhythmic.any():
        return merge_spans([])
    blocks = _blocks(signal.samples, _BLOCK * signal.rate)
    is_active = blocks.std(axis=1) > _QUIET * np.percentile(epochs[is_rhythmic].std(axis=1), 90)
    runs = merge_spans(true_runs(is_active) * blocks.shape[1], _LONGEST_PAUSE * signal.rate)
    kept = [
        (first, last)
        for first, last in runs.astype(int).tolist()
        if last - first > _LONGEST_PAUSE * signal.rate
        and is_rhythmic[first // epochs.shape[1] : last // epochs.shape[1]].mean() >= _RHYTHMIC
    ]
    return signal.start + merge_spans(kept) / signal.rate


def _regularity(epochs: Floats, rate: float) -> Floats:
    """Return each epoch's highest autocorrelation at the length of a breath, of any shape."""
    padded = 2 * epochs.shape[1]
    power, pace = np.abs(np.fft.rfft(epochs, padded)) ** 2, np.fft.rfftfreq(padded, 1 / rate)
    total = np.fft.irfft(power)[:, 0]
    lagged = np.fft.irfft(power * ((pace > _SLOWEST) & (pace < _FASTEST)))[
        :, : round(rate / _SLOWEST)
    ]
    # Any smooth signal is like itself a moment later. A rhythm is unlike itself first.
    best = (lagged * (np.minimum.accumulate(lagged, axis=1) < 0)).max(axis=1)
    return np.asarray(best / np.where(total > 0, total, np.inf))


def _size(samples: Floats, rate: float) -> float:
    """Return the standard deviation of large breaths."""
    return float(np.percentile(_blocks(samples, _BLOCK * rate).std(axis=1), 75))


def _blocks(samples: Floats, length: float) -> Floats:
    """Cut samples into rows about their mean. A row with missing samples is flat."""
    count = max(1, round(length))
    rows = samples[: len(samples) // count * count].reshape(-1, count)
    return np.asarray(np.nan_to_num(rows - rows.mean(axis=1, keepdims=True)))
