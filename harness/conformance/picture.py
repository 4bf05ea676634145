"""The picture of a recording on which a detector goes wrong."""

import textwrap
from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from apneabench.layout import printable
from apneabench.recordings.arrays import Floats
from apneabench.recordings.cases import Case
from apneabench.recordings.events import Event
from apneabench.recordings.recording import Recording
from apneabench.results.shown_figure import ShownFigure

_TRUTH, _DETECTED = "#009e73", "#cc79a7"
#: Seconds that are shown before and after the place of a failure.
_BEFORE, _AFTER = 60, 70
#: With more events than this, their names would overlap.
_MOST_NAMED = 8
#: A longer line is drawn as pixels, which keeps a report small.
_MOST_POINTS = 10_000


def draw_fault(
    case: Case,
    detected: Sequence[Event],
    caption: Sequence[str] = (),
    at: tuple[float, float] | None = None,
) -> Figure:
    """Draw the signals under the true and the detected events: whole, or around `at`."""
    recording = case.recording
    start, end = (at[0] - _BEFORE, at[1] + _AFTER) if at else (0, np.inf)
    start, end = max(start, 0), min(end, recording.duration)
    truth, detected = (
        [event for event in events if event.end > start and event.start < end]
        for events in (case.truth if isinstance(case.truth, tuple) else (), detected)
    )
    lines = list(_lines(recording, belts=at is not None))
    figure = ShownFigure(figsize=(10, 2.6 + 0.8 * len(lines)), layout="constrained")
    heights = (1, 2.5, *[1] * (len(lines) - 1))
    bars, *panels = figure.subplots(len(heights), sharex=True, height_ratios=heights)
    for axes, (name, times, values) in zip(panels, lines, strict=True):
        shown = (times >= start) & (times <= end)
        many = shown.sum() > _MOST_POINTS
        axes.plot(times[shown], values[shown], color="0.2", linewidth=0.6, rasterized=many)
        axes.set_ylabel(name, fontsize=9)
        for event in truth:
            axes.axvspan(event.start, event.end, color=_TRUTH, alpha=0.15, linewidth=0)
    _draw_events(bars, truth, 1, _TRUTH, start)
    _draw_events(bars, detected, 0, _DETECTED, start)
    bars.set_yticks((0.2, 1.2), ("detected", "truth"))
    bars.set_ylim(-0.1, 2)
    panels[-1].set(xlabel="time (s)", xlim=(start, end))
    for axes in (bars, *panels):
        axes.spines[["top", "right"]].set_visible(False)
    title = "\n".join(shortened(line, 2) for line in caption)
    bars.set_title(title, loc="left", fontsize=10, parse_math=False)
    return figure


def draw_filtered(times: Floats, ve: Floats, curve: tuple[Floats, Floats] | None) -> Figure:
    """Draw breaths, and the curve that a ventilation filter made of them."""
    figure = ShownFigure(figsize=(10, 3), layout="constrained")
    axes = figure.add_subplot(xlabel="time (s)", ylabel="VE (L/min)")
    axes.plot(times, ve, ".", color="0.5", markersize=3, label="breaths")
    if curve is not None:
        axes.plot(*curve, color=_DETECTED, label="filtered")
    axes.legend(frameon=False)
    axes.spines[["top", "right"]].set_visible(False)
    return figure


def _lines(recording: Recording, *, belts: bool) -> Iterator[tuple[str, Floats, Floats]]:
    """Yield the name, times and values of each line. The beats stand in for a long ECG."""
    if recording.beats is not None and len(times := recording.beats.times) > 1:
        yield "beat interval (s)", times[1:], np.diff(times)
        return
    for role in ("flow", "ecg", *("thorax", "abdomen") * belts, "spo2"):
        if (signal := recording.signals.get(role)) is not None:
            name = {"spo2": "SpO2", "ecg": "ECG"}.get(role, role)
            yield f"{name} ({signal.unit})" if signal.unit else name, signal.times, signal.samples


def _draw_events(axes: Axes, events: Sequence[Event], row: int, colour: str, left: float) -> None:
    axes.broken_barh([(event.start, event.duration) for event in events], (row, 0.4), color=colour)
    alarms = [event.alarm for event in events if event.alarm is not None]
    axes.plot(alarms, [row + 0.2] * len(alarms), "k|", markersize=8)
    for event in events if len(events) <= _MOST_NAMED else ():
        name = event.type if event.alarm is None else f"{event.type}, alarm at {event.alarm:.6g} s"
        axes.text(max(event.start, left), row + 0.45, name, fontsize=8, va="bottom", clip_on=True)


def shortened(text: str, lines: int) -> str:
    """Fit text to the figure, in letters that its font has."""
    plain = printable(text).encode("latin-1", "backslashreplace").decode("latin-1")
    return textwrap.fill(plain, 125, max_lines=lines, placeholder=" ...")
