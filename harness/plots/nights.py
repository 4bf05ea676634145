"""Plots of one night: its timeline, and excerpts of its signals under its events."""

from dataclasses import dataclass, field

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MultipleLocator

from apneabench.candidates.kinds import describe
from apneabench.plots.selection import (
    HALVES,
    by_events,
    extent,
    night_index,
    night_lanes,
    outcome_lane,
    pick_detector,
    titled,
    truth_lane,
    truth_name,
)
from apneabench.plots.style import (
    COLOURS,
    DETECTOR_COLOURS,
    INK,
    MUTED,
    WIDTH,
    channel_label,
    clock_time,
    extremes,
    label,
    legend,
    literal,
    panels,
)
from apneabench.recordings.arrays import Floats
from apneabench.recordings.cases import Case, CleanCurve
from apneabench.recordings.display import counted
from apneabench.recordings.errors import InputError
from apneabench.recordings.events import EVENT_TYPES, Event
from apneabench.recordings.recording import BELTS, POSITIONS, ROLES, SENSORS, Recording
from apneabench.recordings.signals import Breaths, Signal
from apneabench.recordings.spans import merge_spans, subtract_spans
from apneabench.reference import flow
from apneabench.reference.beats import beats_of
from apneabench.reference.flow.coverage import has_sensors, with_only
from apneabench.reference.flow.sensors import settings_for, square_root
from apneabench.reference.flow.settings import MIN_RATE
from apneabench.results.data import ResultData
from apneabench.results.detector import DetectorScore
from apneabench.results.records import RecordScore
from apneabench.running.checksums import read_again


def plot_timeline(result: ResultData, record: str) -> Figure:
    """Draw one record's true events, and each detector's hits, misses and false alarms.

    Parameters
    ----------
    result
        What `score`, `match` or `load_result` returned.
    record
        The name of one of the result's records.

    Returns
    -------
    matplotlib.figure.Figure
        One row for the truth and one for each detector, against hours.

    Raises
    ------
    InputError
        If the result has no such record, or the record has neither events nor minutes.

    Examples
    --------
    >>> import apneabench
    >>> from apneabench.plots import plot_timeline
    >>> result = apneabench.score("envelope", records="obstructive-apneas")
    >>> plot_timeline(result, "obstructive-apneas").savefig("timeline.png")
    """
    as_events = [by_events(score) for score in result.shown]
    index = night_index(result, record)
    lanes = night_lanes(result, index, as_events)
    figure, (axes,) = panels(1, 1, height=1.25 + 0.32 * len(lanes))
    key: dict[str, Artist] = {}
    for row, lane in enumerate(lanes):
        for name, rows in lane.items():
            top, bottom = 0.8 * np.array(HALVES.get(name, (0, 1))) + row - 0.4
            bars = [(start, end - start) for start, end in rows / 3600]
            axes.broken_barh(bars, (top, bottom - top), color=COLOURS[name], linewidth=0.8)
            if bars:
                key[titled(name)] = Patch(color=COLOURS[name])
    truth = truth_name([result.records[index].origin], result)
    axes.set_yticks(range(len(lanes)), map(literal, [truth, *(s.name for s in result.shown)]))
    axes.set(xlim=np.array(extent(lanes)) / 3600, ylim=(len(lanes) - 0.5, -0.5))
    axes.grid(False)
    label(axes, literal(record), "Hours from the start of the recording")
    legend(figure, key)
    return figure


Window = tuple[float, float]
_MOST_POINTS, _MOST_BARS = 2400, 60
_LETTER_WIDTH = 0.075  # In inches, as is the room that labels take beside a panel.
_MARGINS = 1.4
_BARS, _LARGE, _REDUCTION, _SMALL = 0.55, 1.35, 1.0, 0.7  # The heights of panels, in inches.
_TICK_STEPS = (5, 10, 20, 30, 60, 120, 300, 600, 1800, 3600)
_BLUE, _AMBER = DETECTOR_COLOURS[:2]


@dataclass(frozen=True, eq=False)
class Signals:
    """A record's signals, read again after scoring, with a short name for its `truth`."""

    recording: Recording
    truth: str
    analyses: dict[tuple[flow.Settings, str], flow.Analysis] = field(default_factory=dict)

    @classmethod
    def read(cls, result: ResultData, index: int) -> "Signals":
        """Read the signals, and make sure that they are the ones that were scored."""
        record = result.records[index]
        if record.source is None:
            raise InputError(f"The result does not hold the signals of {record.name}.")
        is_flags = record.origin == "resmed" and result.truth is None
        recording = read_again(record.source, record.sha256).recording
        return cls(recording, "Machine" if is_flags else "Truth")

    def analysis(self, settings: flow.Settings, role: str = "flow") -> flow.Analysis:
        """Analyse the whole night of one airflow, since a baseline depends on what came before."""
        if (settings, role) not in self.analyses:
            alone = with_only(self.recording, self.airflow(settings)[role])
            own = settings_for(role, settings, root=settings.square_root)
            self.analyses[settings, role] = flow.analyse(alone, own)
        return self.analyses[settings, role]

    def airflow(self, settings: flow.Settings) -> dict[str, Signal]:
        """Return, by role, the signals that the reference reads."""
        recording = self.recording
        assert recording.flow is not None
        if not has_sensors(recording, settings):
            return {"flow": recording.flow}
        fast = {role for role, signal in recording.signals.items() if signal.rate >= MIN_RATE}
        roles = [role if role in fast else "flow" for role in SENSORS]
        signals = {role: recording.signals[role] for role in roles}
        if np.array_equal(signals[roles[0]].samples, signals[roles[1]].samples, equal_nan=True):
            return {roles[0]: signals[roles[0]]}  # The only sensor is also the flow.
        if settings.square_root:
            signals[roles[1]] = square_root(signals[roles[1]])
        return signals


def plot_excerpt(
    result: ResultData, record: str, start: float, end: float, *, detector: str | None = None
) -> Figure:
    """Draw a part of a record: its signals under the true events and the detections.

    The signal that the detector reads gets a large panel: flow with its baseline and reduction,
    SpO2, or the RR intervals. Your own channels are drawn too.

    Parameters
    ----------
    result
        What `score` returned. The record is read again from its files.
    record
        The name of one of the result's records.
    start, end
        The part to draw, in seconds from the start of the recording.
    detector
        The name of the detector. The default is the first one.

    Returns
    -------
    matplotlib.figure.Figure
        The events above one panel for each signal.

    Raises
    ------
    InputError
        If the record or the detector is unknown, if `end` is not after `start`, or if the signals
        are missing or have changed since they were scored.

    Examples
    --------
    >>> import apneabench
    >>> from apneabench.plots import plot_excerpt
    >>> result = apneabench.score("envelope", records="obstructive-apneas")
    >>> plot_excerpt(result, "obstructive-apneas", 120, 300).savefig("excerpt.png")
    """
    if not -np.inf < start < end < np.inf:
        raise InputError(f"An excerpt must end after it starts, not run from {start} to {end} s.")
    index = night_index(result, record)
    score = pick_detector(result, detector)
    figure = draw_excerpt(Signals.read(result, index), score, index, (start, end))
    outcomes = ("found", "missed", "false alarm")
    legend(figure, {titled(name): Patch(color=COLOURS[name]) for name in outcomes})
    return figure


def draw_excerpt(
    night: Signals,
    score: DetectorScore,
    index: int,
    window: Window,
    focus: Window | None = None,
    width: float = WIDTH,
) -> Figure:
    """Draw an excerpt of a night that has been read, and shade the time in `focus`."""
    recording = night.recording
    kind = describe(score.identity.kind)
    with_flow = recording.flow is not None and "flow" in kind.reads
    roles = list(night.airflow(_profile(score)[1])) if with_flow else []
    traces = _traces(recording, kind.reads, with_flow)
    heights = [_BARS, *[_LARGE, _REDUCTION] * len(roles), *traces.values()]
    figure, grid = panels(
        len(heights), 1, height=sum(heights) + 0.3, width=width, sharex=True, height_ratios=heights
    )
    for k, role in enumerate(roles):
        _draw_flow(grid[1 + 2 * k], grid[2 + 2 * k], night, role, score, window)
    for axes, name in zip(grid[1 + 2 * len(roles) :], traces, strict=True):
        if name == "beats":
            _draw_rr(axes, recording, window)
            continue
        signal = recording.signals[name]
        axes.plot(*_trace(signal, window), color=INK, linewidth=1 if name == "spo2" else 0.7)
        axes.locator_params(axis="y", integer=name == "spo2", nbins=3)
        unit = "%" if name == "spo2" else signal.unit
        label(axes, y=literal(channel_label(name) + f" ({unit})" * bool(unit)))
    _draw_bars(grid[0], score.records[index], by_events(score), window)
    grid[0].set_yticks((0, 1), (night.truth, "Detected"))
    if focus is not None:
        for axes in grid[1:]:
            axes.axvspan(*focus, color="#fcf0be", lw=6 if focus[0] == focus[1] else 0, zorder=0)
    length, most = window[1] - window[0], round(width - _MARGINS) + 1
    step = next((step for step in _TICK_STEPS if length / step <= most), length / most)
    grid[-1].set_xlim(window)
    grid[-1].xaxis.set_major_locator(MultipleLocator(step))
    grid[-1].xaxis.set_major_formatter(lambda seconds, _: clock_time(seconds))
    figure.align_ylabels(grid[1:])
    return figure


def _traces(recording: Recording, reads: tuple[str, ...], with_flow: bool) -> dict[str, float]:
    """Return the heights of the panels beside the analysed flow. What a detector reads is large."""
    present = recording.signals
    names = [name for name in present if name not in ROLES]
    large = set(names)
    if not with_flow and "beats" not in reads:
        names += [name for name in ("flow", *BELTS) if name in present]
    elif with_flow and "thermal" in present and "nasal_pressure" not in present:
        names += [name for name in BELTS if name in present]  # They show the hypopneas then.
    if not with_flow and (recording.beats is not None or recording.ecg is not None):
        names.append("beats")
    names += ["spo2"] * ("spo2" in present)
    if not with_flow:  # A detector that does not say what it reads may read any of them.
        large = set(names) & set(reads) or set(names)
    ordered = sorted(names, key=lambda name: name not in large)
    return {name: _LARGE if name in large else _SMALL for name in ordered}


def _draw_flow(
    above: Axes, below: Axes, night: Signals, role: str, score: DetectorScore, window: Window
) -> None:
    name, settings = _profile(score)
    signal, analysis = night.airflow(settings)[role], night.analysis(settings, role)
    times, values = _trace(signal, window)
    above.plot(times, values, color=INK, linewidth=0.7)
    title = channel_label(role)
    label(above, y=f"{title} ({signal.unit})" if signal.unit == "L/min" else title)

    # The baseline is a breath's size, so it is drawn as a band of that height around the flow.
    times, level = _trace(analysis.baseline, window)
    half = level * (np.sqrt(2) if settings.measure == "rms" else 0.5)
    known = values[np.isfinite(values)]
    middle = float(known.mean()) if len(known) else 0.0
    for edge in (middle - half, middle + half):
        above.plot(times, edge, color=_BLUE, linewidth=1.1, linestyle=(0, (4, 2)))
    _side_note(above, 0.5, f"baseline of\n{name}", _BLUE)

    times, reduction = _trace(analysis.reduction, window)
    below.plot(times, 100 * np.maximum(reduction, 0), color=_AMBER, linewidth=1.4)
    limits = {"hypopnea": settings.hypopnea_reduction, "apnea": settings.apnea_reduction}
    for kind, limit in limits.items():
        below.axhline(100 * limit, color=MUTED, linewidth=0.8, linestyle=":")
        _side_note(below, (100 * limit + 5) / 110, kind, MUTED)
    below.set(ylim=(-5, 105), yticks=[0, *(100 * limit for limit in limits.values())])
    below.grid(False, axis="y")
    label(below, y="Reduction (%)")


def _profile(score: DetectorScore) -> tuple[str, flow.Settings]:
    """Name the flow reference whose baseline is drawn: the detector itself, if it is one."""
    name = score.identity.as_typed.removesuffix(" (reference)")
    if name in flow.PROFILES and score.identity.settings:
        return name, flow.Settings(**score.identity.settings)
    return "aasm", flow.PROFILES["aasm"]


def _side_note(axes: Axes, height: float, text: str, colour: str) -> None:
    axes.text(1.006, height, text, transform=axes.transAxes, va="center", color=colour, size=8)


def _draw_rr(axes: Axes, recording: Recording, window: Window) -> None:
    start = max(0.0, window[0])
    times = beats_of(recording.crop(start, window[1])).times + start
    intervals = np.diff(times)
    axes.plot(times[1:], intervals, color=INK, linewidth=0.7)
    if len(intervals):  # One missed beat must not flatten the rest.
        low, high = np.quantile(intervals, (0.01, 0.99))
        margin = 0.25 * (high - low) + 0.02
        axes.set_ylim(max(0, low - margin), high + margin)
    label(axes, y="RR interval (s)")


def _draw_bars(axes: Axes, score: RecordScore, as_events: bool, window: Window) -> None:
    bars = _event_bars(score, window) if as_events and score.events else _minute_bars(score)
    room = (axes.figure.bbox.width / axes.figure.dpi - _MARGINS) / _LETTER_WIDTH
    for row, start, end, colour, text in bars:
        if end < window[0] or start > window[1]:
            continue
        if start == end:
            axes.plot(start, row, "D", color=colour, markersize=6)
            note = axes.annotate(text, (start, row), (7, 0), textcoords="offset points")
            note.set(va="center", size=8, color=INK, clip_on=True)
            continue
        start, end = max(start, window[0]), min(end, window[1])
        axes.barh(row, end - start, 0.8, start, color=colour, linewidth=0)
        letters = int((end - start) / (window[1] - window[0]) * room)
        if letters >= min(5, len(text)):
            text = text if letters >= len(text) else f"{text[:4]}."
            ink = INK if colour == COLOURS["found"] else "white"
            axes.text((start + end) / 2, row, text, ha="center", va="center", size=8, color=ink)
    axes.set(ylim=(1.5, -0.5))
    axes.tick_params(length=0)
    axes.grid(False, axis="y")
    axes.spines[:].set_visible(False)


#: The row, the start, the end, the colour and the label.
_Bar = tuple[int, float, float, str, str]


def _event_bars(score: RecordScore, window: Window) -> list[_Bar]:
    events = score.events
    assert events is not None
    is_hit = np.isin(np.arange(len(events.detected)), events.partner)
    sides = (
        (events.truth, events.partner >= 0, events.is_miss, "missed"),
        (events.detected, is_hit, events.is_false_alarm, "false alarm"),
    )
    bars = []
    for row, (side, right, wrong, fault) in enumerate(sides):
        visible = np.flatnonzero((side.end >= window[0]) & (side.start <= window[1]))
        for k in visible[:: 1 + len(visible) // _MOST_BARS]:
            colour = COLOURS["found"] if right[k] else COLOURS[fault] if wrong[k] else MUTED
            text = titled(EVENT_TYPES[side.type[k]])
            text += " (end flag)" if side.start[k] == side.end[k] and not side.onset_only[k] else ""
            bars.append((row, side.start[k], side.end[k], colour, text))
    return bars


def _minute_bars(score: RecordScore) -> list[_Bar]:
    outcome = outcome_lane(score, as_events=False)
    layers = (
        (0, truth_lane(score, as_events=False)["apnea"], COLOURS["found"]),
        (0, outcome["missed"], COLOURS["missed"]),
        (1, outcome["found"], COLOURS["found"]),
        (1, outcome["false alarm"], COLOURS["false alarm"]),
    )
    return [(row, start, end, colour, "") for row, spans, colour in layers for start, end in spans]


def _trace(signal: Signal, window: Window, most: int = _MOST_POINTS) -> tuple[Floats, Floats]:
    """Return the samples in the window; of very many, the extremes of each short stretch."""
    part = signal.crop(*window)
    times, values = part.times + window[0], part.samples
    size = -(-2 * len(values) // most)
    if size <= 2:
        return times, values
    kept = extremes(values, size)
    return times[kept], values[kept]


_COLOURS = {
    kind: DETECTOR_COLOURS[i] for kind, i in zip(EVENT_TYPES, (0, 1, 2, 4, 3, 5), strict=True)
}
_GAP, _AROUSAL = "#d5dae0", "#d94f04"


def plot_night(case: Case, *, start: float | None = None, seconds: float = 300.0) -> Figure:
    """Draw a night's true events, above an excerpt of every channel.

    Parameters
    ----------
    case
        A night from `load` or `synthesize`. An exercise test is drawn whole.
    start
        The start of the excerpt, in seconds. By default it is where the most types of event are.
    seconds
        The length of the excerpt.

    Returns
    -------
    matplotlib.figure.Figure
        The whole night in the top panel, and then one panel for each channel, your own included.

    Raises
    ------
    InputError
        If the excerpt lies outside the recording.

    Examples
    --------
    >>> import apneabench
    >>> from apneabench.plots import plot_night
    >>> case = apneabench.synthesize("mild", hours=0.5).cases[0]
    >>> plot_night(case, seconds=120).savefig("night.png")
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
    keys = {titled(kind): Patch(color=_COLOURS[kind], alpha=0.5) for kind in _kinds(events)}
    if recording.arousals is not None and len(recording.arousals):
        keys["Arousal"] = Patch(color=_AROUSAL)
    if len(recording.spans) > 1:
        keys["No data"] = Patch(color=_GAP)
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
    axes.set_yticks(range(len(kinds)), [titled(kind) for kind in kinds])
    axes.set(xlim=(0, case.recording.duration / 3600), ylim=(max(len(kinds), 1) - 0.4, -0.6))
    count = f": {counted(len(events), 'event')}"
    label(axes, literal(case.name) + count * isinstance(case.truth, tuple), "hours")


def _draw_channels(lanes: list[Axes], excerpt: Recording, start: float) -> None:
    signals = sorted(excerpt.signals.items(), key=lambda each: each[0] not in ("flow", *SENSORS))
    for axes, (role, signal) in zip(lanes, signals, strict=False):
        times, values = _trace(signal, (0, excerpt.duration), _MOST_POINTS * 10)
        axes.plot(start + times, values, color=INK, lw=0.3 if role == "ecg" else 0.7)
        label(axes, y="\n".join(map(literal, [*channel_label(role).split(), *signal.unit.split()])))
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
