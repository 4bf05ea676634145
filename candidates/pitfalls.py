"""Detectors that each make one common mistake, and are otherwise ``aasm`` or ``realtime``.

They show what a mistake costs, and they test the conformance checks.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import ndimage

from apneabench.candidates import realtime
from apneabench.candidates.protocol import Detector, declaration_of, detector
from apneabench.recordings.events import CLASS_OF, Event
from apneabench.recordings.recording import Recording
from apneabench.recordings.signals import Signal
from apneabench.reference.flow import (
    PROFILES,
    Baseline,
    Breathing,
    Settings,
    detect_events,
    measure_amplitude,
    rolling_baseline,
)
from apneabench.reference.flow.preparation import flow_of
from apneabench.reference.flow.windows import ranges_from

AASM = PROFILES["aasm"]


def _with(**changes: Any) -> Callable[..., tuple[Event, ...]]:
    return partial(detect_events, settings=replace(AASM, **changes))


def _constant(level: float, amplitude: Signal) -> Baseline:
    levels = np.full(len(amplitude.samples), level)
    return Baseline(levels, levels)


def _of_all_flow(amplitude: Signal, breathing: Breathing, _: Settings, *, rank: float) -> Baseline:
    """Take a percentile of the night's positive flow, doubled since amplitude is peak to peak."""
    inspired = breathing.flow.samples[breathing.flow.samples > 0]
    return _constant(2 * float(np.percentile(inspired, rank)) if len(inspired) else 0, amplitude)


def _of_the_start(amplitude: Signal, _: Breathing, settings: Settings) -> Baseline:
    first = amplitude.samples[: round(settings.baseline_window * amplitude.rate)]
    return _constant(float(np.median(first)), amplitude)


def _of_everything_recent(amplitude: Signal, _: Breathing, settings: Settings) -> Baseline:
    """Average the last two minutes, whatever happened in them."""
    count = round(settings.baseline_window * amplitude.rate)
    total, index = np.cumsum(amplitude.samples), np.arange(len(amplitude.samples))
    level = (total - np.where(index < count, 0, np.roll(total, count))) / (index + 1).clip(1, count)
    return Baseline(level, level)


def _instantaneous(breathing: Breathing, _: Settings) -> Signal:
    return breathing.like_flow(np.abs(breathing.smooth.samples))


def _of_breaths(_: Signal, breathing: Breathing, settings: Settings) -> Baseline:
    return rolling_baseline(measure_amplitude(breathing, settings), breathing, settings)


def _at_25_hz(recording: Recording) -> tuple[Event, ...]:
    return detect_events(replace(recording, flow=replace(flow_of(recording), rate=25.0)))


def _between_crossings(breathing: Breathing, _: Settings) -> Signal:
    """Give a pause the size of the breath before it, since it crosses no zero."""
    sizes = ranges_from(breathing.flow.samples, breathing.edges[:-1])
    return breathing.like_flow(np.repeat(sizes, np.diff(breathing.edges)))


def _still_at_zero(breathing: Breathing, settings: Settings) -> Signal:
    """See a pause only where the flow is near zero, which it is not under a leak."""
    near = np.abs(breathing.smooth.samples) < settings.pause_level * breathing.excursion
    sizes = (step(breathing, settings).samples for step in (measure_amplitude, _between_crossings))
    return breathing.like_flow(np.where(near, *sizes))


def _of_inspiratory_peaks(_: Signal, breathing: Breathing, settings: Settings) -> Baseline:
    peaks = np.maximum.reduceat(breathing.flow.samples, breathing.edges[:-1])
    each_sample = breathing.like_flow(np.repeat(peaks, np.diff(breathing.edges)))
    return rolling_baseline(each_sample, breathing, settings)


def _typed_in_units(event: Event, flow: Signal) -> Event:
    """Type an apnea by fixed limits on the flow's spread and range, in whatever unit it has."""
    during = flow.crop(event.start, event.end).samples
    effort = 0.3 * (during.std() + np.ptp(during))
    kind = "obstructive" if effort > 0.15 else "central" if effort < 0.05 else "mixed"
    return replace(event, type=kind, evidence="flow features")


def _sample_code(recording: Recording) -> tuple[Event, ...]:
    settings = replace(
        AASM, baseline_passes=0, baseline_ceiling=None, min_share=0.0, cardiac_cutoff=None
    )
    events = detect_events(
        recording, settings, amplitude=_between_crossings, baseline=_of_inspiratory_peaks
    )
    flow = flow_of(recording)
    return tuple(_typed_in_units(e, flow) if CLASS_OF[e.type] == "apnea" else e for e in events)


def _zero_phase(recording: Recording) -> list[Event]:
    """Smooth the flow with a centred window, which has no delay because it reads ahead."""
    flow = flow_of(recording)
    smooth = ndimage.gaussian_filter1d(flow.samples, 0.1 * flow.rate)
    return realtime.detect(replace(recording, flow=replace(flow, samples=smooth)))


class _NightMonitor(realtime.Monitor):
    """Compares the flow with one baseline, which is known before the night begins."""

    of_the_night = 0.0

    def _take(self, frame: float) -> list[Event]:
        self.baseline = self.of_the_night
        return super()._take(frame)


def _night_baseline(recording: Recording) -> list[Event]:
    flow = flow_of(recording)
    monitor = _NightMonitor(flow.rate)
    monitor.of_the_night = float(flow.samples.std()) if len(flow.samples) else 0.0
    return monitor.feed(flow.samples) + monitor.finish()


_LIKE_AASM: dict[str, Detector] = {
    "pitfall-threshold": _with(apnea_reduction=0.8),
    "pitfall-median-baseline": partial(detect_events, baseline=partial(_of_all_flow, rank=50)),
    "pitfall-percentile-baseline": partial(detect_events, baseline=partial(_of_all_flow, rank=75)),
    "pitfall-events-in-baseline": partial(detect_events, baseline=_of_everything_recent),
    "pitfall-fixed-baseline": partial(detect_events, baseline=_of_the_start),
    "pitfall-instantaneous": partial(detect_events, amplitude=_instantaneous, baseline=_of_breaths),
    "pitfall-cardiac": _with(cardiac_cutoff=None),
    "pitfall-leak": partial(_with(leak_window=None), amplitude=_still_at_zero),
    "pitfall-sampling-rate": _at_25_hz,
    "pitfall-short-events": _with(min_duration=7.0),
    "pitfall-no-90-percent-rule": _with(min_share=0.0),
    "pitfall-over-merging": _with(merge_gap=10.0),
    "pitfall-guide": _sample_code,
}
_LIKE_REALTIME = {"pitfall-zero-phase": _zero_phase, "pitfall-night-baseline": _night_baseline}

_as_aasm = detector(kind="flow", hypopnea_rule="aasm", whole_night=True)
_as_realtime = detector(
    kind="flow",
    types=["apnea"],
    expected_failures=declaration_of(realtime.detect).expected_failures,
)
#: `builtin.PITFALLS` says what each does wrong.
DETECTORS: dict[str, Detector] = {
    **{name: _as_aasm(each) for name, each in _LIKE_AASM.items()},
    **{name: _as_realtime(each) for name, each in _LIKE_REALTIME.items()},
}
