"""Cutting a recording into windows, in one way for training and for detecting."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Real

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from apneabench.recordings.arrays import Bools, Floats
from apneabench.recordings.errors import InputError
from apneabench.recordings.probabilities import SAME_TIME, RatedWindows
from apneabench.recordings.recording import Recording, channel_name
from apneabench.recordings.signals import Signal
from apneabench.recordings.spans import (
    Spans,
    intersect_spans,
    merge_spans,
    subtract_spans,
    total_seconds,
    within,
)
from apneabench.scoring.epoch_labels import seconds_within

Samples = NDArray[np.float32]

#: The channel of beat intervals in seconds, and the rate that it has unless another is asked for.
RR, _RR_RATE = "rr", 4.0

#: Intervals outside these seconds are faults of the beat detector. They are bridged, unless the
#: next good one is further away than the last number.
_SHORTEST_RR, _LONGEST_RR, _RR_GAP = 0.25, 2.5, 10.0


@dataclass(frozen=True)
class Cut:
    """How windows are cut; the fields are those of `windows`. They start at multiples of `step`."""

    length: float
    step: float
    channels: tuple[str, ...] = ()
    rate: float | None = None
    context: float = 0.0
    missing: float = 0.0

    def __post_init__(self) -> None:
        for name in ("length", "step", "rate"):
            value = getattr(self, name)
            if not (isinstance(value, Real) and 0 < float(value) < math.inf) and (
                value is not None or name != "rate"
            ):
                raise InputError(f"The windows' {name} must be a number above 0, not {value!r}.")
        if not 0 <= self.context < math.inf:
            raise InputError(f"The context must be 0 or more seconds, not {self.context!r}.")
        if not 0 <= self.missing <= 1:
            raise InputError(f"missing is a share of a window, from 0 to 1, not {self.missing!r}.")
        if self.rate is not None and round(self.length * self.rate) < 1:
            raise InputError(f"{self.length:g} s at {self.rate:g} Hz hold no sample. Raise one.")
        for channel in set(self.channels) - {RR}:
            channel_name(channel)

    @property
    def shape(self) -> tuple[int, int]:
        """The channels and the samples of one window, with its context."""
        assert self.rate is not None
        samples = round(self.length * self.rate) + 2 * round(self.context * self.rate)
        return len(self.channels), samples

    def settled(self, recording: Recording) -> "Cut":
        """Take the channels and the rate from a recording, where they were left open."""
        held = channels_of(recording)
        channels = self.channels or tuple(c for c in ("flow", "spo2", RR, *held) if c in held)[:1]
        if lacking := [channel for channel in channels or ["signal"] if channel not in held]:
            raise InputError(f"It has no {lacking[0]} (found: {', '.join(held) or 'nothing'}).")
        rates = [recording.signals[channel].rate for channel in channels if channel != RR]
        return replace(self, channels=channels, rate=self.rate or max(rates, default=_RR_RATE))


class Cutter:
    """The windows of one recording.

    Attributes
    ----------
    rows
        The ``[start, end)`` of every window from its first data to its last.
    usable
        Whether each has enough data in all channels.
    """

    def __init__(self, recording: Recording, cut: Cut) -> None:
        self._cut = cut = cut.settled(recording)
        assert cut.rate is not None
        first, last = recording.spans.ravel()[[0, -1]] if len(recording.spans) else (0.0, 0.0)
        numbers = np.arange(
            math.ceil((max(first, 0) - SAME_TIME) / cut.step),
            math.floor((last + SAME_TIME - cut.length) / cut.step) + 1,
        )
        starts = float(cut.step) * numbers
        self.rows: Floats = np.column_stack((starts, starts + cut.length))
        self.usable: Bools = np.ones(len(starts), dtype=bool)
        if not len(starts):
            return
        self._offsets = np.rint((starts - starts[0]) * cut.rate).astype(np.int64)
        ticks = np.arange(self._offsets[-1] + cut.shape[1]) - round(cut.context * cut.rate)
        times = starts[0] + ticks / cut.rate
        self._samples = np.empty((len(cut.channels), len(times)), dtype=np.float32)
        outside = ~within(recording.spans, times + 1e-6)
        own = round(cut.context * cut.rate) + self._offsets, round(cut.length * cut.rate)
        for samples, channel in zip(self._samples, cut.channels, strict=True):
            samples[:], spans = _sampled(recording, channel, times, cut.rate)
            samples[outside] = np.nan
            # A gap may fall between the samples of a low rate, so both are counted.
            gaps = subtract_spans(np.array([[starts[0], self.rows[-1, 1]]]), spans)
            lost = np.concatenate(([0], np.cumsum(np.isnan(samples))))
            self.usable &= lost[own[0] + own[1]] - lost[own[0]] <= cut.missing * own[1]
            self.usable &= seconds_within(gaps, self.rows) <= cut.missing * cut.length + SAME_TIME

    def take(self, which: Sequence[int] | NDArray[np.intp]) -> Samples:
        """Return these windows, with shape (window, channel, sample)."""
        if not len(which):
            return np.empty((0, *self._cut.shape), dtype=np.float32)
        every = sliding_window_view(self._samples, self._cut.shape[1], axis=1).swapaxes(0, 1)
        return np.ascontiguousarray(every[self._offsets[which]])


def channels_of(recording: Recording) -> list[str]:
    """Return the channels that can be cut from a recording."""
    has_heart = recording.beats is not None or recording.ecg is not None
    return [*recording.signals, *([RR] if has_heart else [])]


def skipped_dropouts(recording: Recording, windows: RatedWindows) -> Spans | None:
    """Return the time in which a channel has no data, and a classifier has no window.

    `windows` leaves that time out, so its tables do too. A channel that lacks data in most of the
    classifier's windows is not the one that it reads.
    """
    covered = windows.covered()
    holes = subtract_spans(recording.spans, covered)
    is_rest = (
        np.isin(holes[:, 1], recording.spans) & (np.diff(holes) < np.diff(windows.rows[0]))[:, 0]
    )
    if is_rest.all():
        return None
    lost = []
    for channel in channels_of(recording):
        spans = (
            _intervals(recording, np.zeros(1))[1]
            if channel == RR
            else _signal(recording, channel).spans
        )
        if 2 * total_seconds(intersect_spans(spans, covered)) > total_seconds(covered):
            lost.append(subtract_spans(holes, spans))
    return merge_spans(np.concatenate(lost)) if lost else None


def _signal(recording: Recording, channel: str) -> Signal:
    signal = recording.signals[channel]
    if channel == "spo2":  # An oximeter writes 0, or 127 and the like, while its probe is off.
        is_reading = (signal.samples > 0) & (signal.samples < 101)
        signal = replace(signal, samples=np.where(is_reading, signal.samples, np.nan))
    return signal


def _sampled(
    recording: Recording, channel: str, times: Floats, rate: float
) -> tuple[Floats, Spans]:
    """Return a channel's values at `times`, and the spans in which it has data."""
    if channel == RR:
        return _intervals(recording, times)
    signal = _signal(recording, channel)
    count = len(signal.samples)
    place = (times - signal.start) * signal.rate
    held = np.floor(place + 1e-4).astype(np.int64)
    padded = np.append(signal.samples, np.nan)
    values = padded[np.where((held >= 0) & (held < count), held, count)]
    if channel == "position" or not count or math.isclose(rate, signal.rate):
        return values, signal.spans
    if rate > signal.rate:
        smooth = np.interp(place, np.arange(count), signal.samples)
    else:  # The mean of all that a new sample stands for, so that little is aliased.
        known = np.isfinite(signal.samples)
        edges = np.append(place, place[-1] + signal.rate / rate)
        total, weight = (
            np.diff(np.interp(edges, np.arange(count + 1), np.append(0, np.cumsum(each))))
            for each in (np.where(known, signal.samples, 0), known)
        )
        smooth = np.divide(total, weight, out=np.full(len(times), np.nan), where=weight > 0)
    return np.where(np.isnan(smooth) | np.isnan(values), values, smooth), signal.spans


def _intervals(recording: Recording, times: Floats) -> tuple[Floats, Spans]:
    """Each interval between normal beats stands at its second beat; lines join them."""
    from apneabench.reference.beats import beats_of

    beats = beats_of(recording)
    lengths = np.diff(beats.times)
    good = beats.normal[1:] & beats.normal[:-1]
    good &= (lengths >= _SHORTEST_RR) & (lengths <= _LONGEST_RR)
    ends, lengths = beats.times[1:][good], lengths[good]
    if not len(ends):
        return np.full(len(times), np.nan), np.empty((0, 2))
    rows = np.column_stack((ends - lengths, ends))
    rows[0, 0] -= _LONGEST_RR  # A recording begins and ends between two beats.
    rows[-1, 1] += _LONGEST_RR
    spans = merge_spans(rows, _RR_GAP)
    return np.where(within(spans, times), np.interp(times, ends, lengths), np.nan), spans
