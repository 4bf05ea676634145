"""Detectors with known limits, of several designs. They share no code with the product."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, signal


def runs(mask, rate):
    return (
        np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2) / rate
    ).tolist()


def merged(spans, gap):
    joined = []
    for start, end in spans:
        if joined and start - joined[-1][1] <= gap:
            joined[-1][1] = end
        else:
            joined.append([start, end])
    return joined


@dataclass(frozen=True)
class Rules:
    """Applies the limits to an amplitude for each sample. A subclass measures that amplitude."""

    apnea: float = 0.9
    hypopnea: float | None = 0.3
    shortest_apnea: float = 10
    shortest_hypopnea: float = 10
    gap: float = 0
    dip: float | None = None
    onset: float = 0
    end: float = 0
    window: float = 4

    def __call__(self, recording):
        flow, rate = recording.flow.samples, recording.flow.rate
        if len(flow) < 40 * rate:
            return []
        size = self.amplitude(flow, rate)
        low = 1 - size / max(np.median(size), 1e-9)

        def spans(limit, shortest):
            found = merged(self.widened(runs(low >= limit, rate)), self.gap)
            return [(a, b) for a, b in found if b - a >= shortest]

        apneas = spans(self.apnea, self.shortest_apnea)
        others = spans(self.hypopnea, self.shortest_hypopnea) if self.hypopnea else []
        others = [(a, b) for a, b in others if not any(a < d and c < b for c, d in apneas)]
        events = [
            (*span, "apnea") for span in apneas if self.hypopnea or self.dips(recording, *span)
        ]
        events += [(*span, "hypopnea") for span in others if self.dips(recording, *span)]
        last = recording.duration
        return [(max(a + self.onset, 0), min(b + self.end, last), kind) for a, b, kind in events]

    def widened(self, spans):
        return spans

    def dips(self, recording, start, end):
        if self.dip is None:
            return True
        before, after = recording.spo2.crop(start - 60, start), recording.spo2.crop(start, end + 30)
        return before.samples.max(initial=0) - after.samples.min() >= self.dip


class ByBreath(Rules):
    """The range of each breath, from one upward zero crossing to the next."""

    def amplitude(self, flow, rate):
        flow = ndimage.uniform_filter1d(flow, 5)
        starts = np.append(0, np.flatnonzero((flow[:-1] <= 0) & (flow[1:] > 0)) + 1)
        ranges = np.maximum.reduceat(flow, starts) - np.minimum.reduceat(flow, starts)
        return np.repeat(ranges, np.diff(starts, append=len(flow)))


class ByRms(Rules):
    """RMS in a moving window. A sample is as quiet as the quietest window that holds it."""

    def amplitude(self, flow, rate):
        count = round(self.window * rate)
        power = ndimage.uniform_filter1d(flow**2, count).clip(0)
        return np.sqrt(ndimage.minimum_filter1d(power, count))


class ByPlainRms(Rules):
    """RMS in a centred window, which makes every event shorter than it is."""

    def amplitude(self, flow, rate):
        return np.sqrt(ndimage.uniform_filter1d(flow**2, round(self.window * rate)).clip(0))


class ByRange(Rules):
    """Peak to peak in a moving window, with the whole window counted."""

    def amplitude(self, flow, rate):
        return ndimage.morphological_gradient(flow, round(self.window * rate))

    def widened(self, spans):
        return [(a - self.window / 2, b + self.window / 2) for a, b in spans]


class ByHilbert(Rules):
    """The envelope of the analytic signal."""

    def amplitude(self, flow, rate):
        return ndimage.uniform_filter1d(np.abs(signal.hilbert(flow)), round(rate))


def dip_counter(points, seconds=5):
    """An oximetry detector: `seconds` at `points` below the median of the last two minutes."""

    def detect(recording):
        values, rate = recording.spo2.samples, recording.spo2.rate
        width = 2 * round(60 * rate) + 1
        level = ndimage.median_filter(values, width, origin=width // 2, mode="nearest")
        return [(a, b) for a, b in runs(values <= level - points, rate) if b - a >= seconds]

    return detect
