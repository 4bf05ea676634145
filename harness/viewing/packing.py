"""Signals as compact text, with every sample kept. ``signals.js`` unpacks them.

Samples become whole numbers of a step. Their differences are zigzag coded into 32 bits, the four
bytes are laid out plane by plane, and the planes are deflated and written in base 64.
"""

import base64
import zlib
from typing import Any

import numpy as np

from apneabench.plots.style import channel_label, extremes
from apneabench.recordings.arrays import Floats
from apneabench.recordings.probabilities import RatedWindows
from apneabench.recordings.recording import POSITIONS, ROLES, Recording
from apneabench.recordings.signals import Signal
from apneabench.recordings.spans import true_runs

Json = dict[str, Any]

#: The usual range of a signal is kept in this many steps. A spike takes more of them, not larger.
_STEPS, _MOST_STEPS = 4096, 2**29
#: These roles and the slower channels hold a level. All others swing with each breath or beat, so
#: that a pause shows as a smaller swing.
_LEVELS, _SLOWEST_SWING = ("leak", "spo2", "position"), 2.0
#: A longer channel, such as a night of sound, is reduced to about `_OUTLINE` extremes.
_MOST_SAMPLES, _OUTLINE = 20_000_000, 4_000_000
#: Series of beats and breaths are drawn at this rate, and broken where they stop for this long.
_HELD_RATE, _LONGEST_BEAT, _LONGEST_BREATH = 8.0, 10.0, 60.0


def pack_channels(recording: Recording) -> list[Json]:
    """Pack each signal, and the beats and breaths as signals of RR interval and VE."""
    channels = []
    for role, signal in recording.signals.items():
        name = channel_label(role)
        looks: Json = {
            "swings": role not in _LEVELS and (role in ROLES or signal.rate >= _SLOWEST_SWING),
            "isMain": role == "flow" or (recording.flow is None and role not in ROLES),
            "showsPeaks": role == "leak",
            "levels": POSITIONS if role == "position" else None,
        }
        if not np.isfinite(signal.samples).any():
            looks["missing"] = f"This night has no {role.replace('_', ' ')} data."
        if len(signal.samples) > _MOST_SAMPLES:
            name, signal = f"{name} (extremes)", _outline(signal)
        channels.append(pack_signal(signal) | looks | {"name": name})
    if (beats := recording.beats) is not None and len(beats.times) > 1:
        intervals = np.diff(beats.times, prepend=np.nan)
        held = _held(beats.times, intervals, _LONGEST_BEAT, "s")
        channels.append(pack_signal(held) | {"name": "RR"})
    if (breaths := recording.breaths) is not None:
        channels.append(pack_ventilation("VE", breaths.times, breaths.ve))
    return channels


def pack_ventilation(name: str, times: Floats, ve: Floats) -> Json:
    """Pack breaths, or a filter's curve."""
    order = np.argsort(times)[: np.isfinite(times).sum()]
    return pack_signal(_held(times[order], ve[order], _LONGEST_BREATH, "L/min")) | {"name": name}


def pack_windows(windows: RatedWindows) -> Json:
    """Pack probabilities. Each moment takes the window whose middle is nearest."""
    order = np.argsort(windows.rows.mean(axis=1), kind="stable")
    rows, middles = windows.rows[order], windows.rows[order].mean(axis=1)
    times = np.arange(rows.min() + 0.5 / _HELD_RATE, rows.max(), 1 / _HELD_RATE)
    nearest = np.searchsorted((middles[1:] + middles[:-1]) / 2, times)
    values = np.full(len(times), np.nan)
    for index in np.clip(nearest + np.array([[-1], [1], [0]]), 0, len(rows) - 1):
        inside = (rows[index, 0] <= times) & (times < rows[index, 1])
        values[inside] = windows.values[order][index[inside]]
    return pack_signal(Signal(values, _HELD_RATE, start=float(rows.min())))


def pack_signal(signal: Signal) -> Json:
    """Return the samples, the gaps as runs of samples, and the `span` of the usual values."""
    known = np.isfinite(signal.samples)
    values = signal.samples[known]
    zero, step, span = _scale(values) if len(values) else (0.0, 1.0, 1.0)
    whole = np.rint(np.clip((values - zero) / step, -_MOST_STEPS, _MOST_STEPS)).astype(np.int32)
    change = np.diff(whole, prepend=np.int32(0))
    zigzag = ((change << 1) ^ (change >> 31)).astype("<i4")
    packer = zlib.compressobj(strategy=zlib.Z_RLE)
    planes = packer.compress(zigzag.view(np.uint8).reshape(-1, 4).T.tobytes()) + packer.flush()
    return {
        "unit": signal.unit,
        "rate": float(signal.rate),
        "start": float(signal.start),
        "count": len(known),
        "zero": zero,
        "step": step,
        "span": span,
        "gaps": true_runs(~known).tolist(),
        "data": base64.b64encode(planes).decode(),
    }


def _outline(signal: Signal) -> Signal:
    size = 2 * len(signal.samples) // _OUTLINE
    kept = signal.samples[extremes(signal.samples, size)]
    return Signal(kept, 2 * signal.rate / size, signal.unit, signal.start)


def _scale(values: Floats) -> tuple[float, float, float]:
    """Choose a zero and a step. A recorder's own step is kept, where it is the coarser."""
    some = values[:: 1 + len(values) // 100_000]
    low, zero, high = np.quantile(some, (0.002, 0.5, 0.998), method="nearest").tolist()
    span = high - low or float(np.ptp(values)) or 1.0
    step = span / _STEPS
    own = float(np.diff(np.unique(some)).min(initial=span))
    if own > step:
        multiples = (values - zero) / own
        if np.abs(multiples - np.rint(multiples)).max() < 0.01:
            step = own
    return zero, step, span


def _held(times: Floats, values: Floats, longest: float, unit: str) -> Signal:
    """Show each value over the interval that it closes."""
    if len(times) < 2:
        return Signal(np.empty(0), _HELD_RATE, unit)
    grid = np.arange(times[0], times[-1], 1 / _HELD_RATE)
    closing = np.minimum(np.searchsorted(times, grid, "right"), len(times) - 1)
    broken = times[closing] - times[closing - 1] > longest
    return Signal(np.where(broken, np.nan, values[closing]), _HELD_RATE, unit, float(times[0]))
