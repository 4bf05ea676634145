"""A recording with its truth: the whole night, and a few minutes of every channel."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from apneabench.plots.style import DETECTOR_COLOURS, INK, MUTED, label, legend, literal, panels
from apneabench.recordings.cases import Case, CleanCurve
from apneabench.recordings.display import counted
from apneabench.recordings.errors import InputError
from apneabench.recordings.events import EVENT_TYPES, Event
from apneabench.recordings.recording import POSITIONS, SENSORS, Recording
from apneabench.recordings.signals import Breaths
from apneabench.recordings.spans import merge_spans, subtract_spans

_COLOURS = {
    kind: DETECTOR_COLOURS[i] for kind, i in zip(EVENT_TYPES, (0, 1, 2, 4, 3, 5), strict=True)
}
_NAMES = {"spo2": "SpO2", "ecg": "ECG", "rera": "RERA", "nasal_pressure": "nasal\npressure"}
_GAP, _AROUSAL = "#d5dae0", "#d94f04"


def plot_night(case: Case, *, start: float | None = None, seconds: float = 300.0) -> Figure:
    """Draw a case's events over the night, above an excerpt of every channel.

    Parameters
    ----------
    case
        A night, or an exercise test, which is drawn whole.
    start, seconds
        The excerpt. By default it lies where the most types of event are.
    """
    recording = case.recording
    if recording.breaths is not None and not recording.signals:
        return _plot_exercise(case, recording.breaths)
    events = case.truth if isinstance(case.truth, tuple) else ()
    if start is None:
        start = max(0.0, min(_busiest(events, seconds), recording.duration - seconds))
    if not (0 <= start < recording.duration and seconds > 0):
        raise InputError(
            f"{case.name} lasts {recording.duration:g} s, so it has no excerpt of {seconds:g} s "
            f"from {start:g} s."
        )
    end = min(start + seconds, recording.duration)
    rows = len(recording.signals) + (recording.beats is not None)
    figure, (top, *lanes) = panels(
        rows + 1, 1, height=2.6 + 0.85 * rows, height_ratios=[1.4, *[1] * rows]
    )
    _draw_overview(top, case, events)
    top.axvspan(start / 3600, end / 3600, fill=False, edgecolor=INK, linewidth=1)
    _draw_channels(lanes, recording.crop(start, end), start)
    for axes in lanes:
        for event in events:
            if event.end >= start and event.start < end:
                axes.axvspan(event.start, event.end, color=_COLOURS[event.type], alpha=0.22, lw=0)
        axes.set_xlim(start, end)
        axes.tick_params(labelbottom=axes is lanes[-1])
        axes.set_xlabel("seconds" if axes is lanes[-1] else "", fontsize=9, color=MUTED)

    if lanes and recording.arousals is not None:
        for first, last in recording.arousals.tolist():
            lanes[0].axvspan(first, last, ymin=0.93, color=_AROUSAL, lw=0)
    _add_key(figure, recording, events)
    figure.align_ylabels()
    return figure


def _add_key(figure: Figure, recording: Recording, events: tuple[Event, ...]) -> None:
    keys = {
        _NAMES.get(kind, kind): Patch(color=_COLOURS[kind], alpha=0.5) for kind in _kinds(events)
    }
    if recording.arousals is not None and len(recording.arousals):
        keys["arousal"] = Patch(color=_AROUSAL)
    if len(recording.spans) > 1:
        keys["no data"] = Patch(color=_GAP)
    if keys:
        legend(figure, keys)


def _kinds(events: tuple[Event, ...]) -> list[str]:
    return [kind for kind in EVENT_TYPES if any(event.type == kind for event in events)]


def _busiest(events: tuple[Event, ...], seconds: float) -> float:
    """Return the start of the excerpt with the most types of event, and then the most events."""

    def variety(index: int) -> tuple[int, int]:
        until = events[index].start + 0.8 * seconds
        seen = [event.type for event in events[index : index + 30] if event.end < until]
        return len(set(seen)), len(seen)

    return events[max(range(len(events)), key=variety)].start - 0.1 * seconds if events else 0.0


def _draw_overview(axes: Axes, case: Case, events: tuple[Event, ...]) -> None:
    kinds = _kinds(events)
    for row, kind in enumerate(kinds):
        bars = [(e.start / 3600, e.duration / 3600) for e in events if e.type == kind]
        axes.broken_barh(bars, (row - 0.35, 0.7), color=_COLOURS[kind], linewidth=0.5)
    whole = merge_spans([(0, case.recording.duration)])
    for first, last in subtract_spans(whole, case.recording.spans).tolist():
        axes.axvspan(first / 3600, last / 3600, color=_GAP, lw=0)
    axes.set_yticks(range(len(kinds)), [_NAMES.get(kind, kind) for kind in kinds])
    axes.set(xlim=(0, case.recording.duration / 3600), ylim=(max(len(kinds), 1) - 0.4, -0.6))
    count = f": {counted(len(events), 'event')}"
    label(axes, literal(case.name) + count * isinstance(case.truth, tuple), "hours")


def _draw_channels(lanes: list[Axes], excerpt: Recording, start: float) -> None:
    signals = sorted(excerpt.signals.items(), key=lambda each: each[0] not in ("flow", *SENSORS))
    for axes, (role, signal) in zip(lanes, signals, strict=False):
        axes.plot(start + signal.times, signal.samples, color=INK, lw=0.3 if role == "ecg" else 0.7)
        label(axes, y=f"{_NAMES.get(role, role)}\n{literal(signal.unit)}".strip())
        if role == "position":
            axes.set_yticks(range(len(POSITIONS)), POSITIONS, fontsize=7)
            axes.set_ylim(-0.5, len(POSITIONS) - 0.5)
    if excerpt.beats is not None:
        times = excerpt.beats.times
        lanes[-1].plot(start + times[1:], np.diff(times), ".-", color=INK, lw=0.5, markersize=2)
        label(lanes[-1], y="RR\ns")


def _plot_exercise(case: Case, breaths: Breaths) -> Figure:
    figure, (axes,) = panels(1, 1, height=4)
    keys = {"breaths": axes.plot(breaths.times / 60, breaths.ve, ".", color=MUTED, ms=3)[0]}
    if isinstance(truth := case.truth, CleanCurve):
        bad = np.isin(breaths.times, truth.outlier_times)
        keys["outliers"] = axes.plot(breaths.times[bad] / 60, breaths.ve[bad], ".", c=_AROUSAL)[0]
        keys["truth"] = axes.plot(truth.times / 60, truth.ve, color=DETECTOR_COLOURS[0])[0]
    label(axes, literal(case.name), "minutes", "VE (L/min)")
    legend(figure, keys)
    return figure
