"""What apdet saw in one record, and why it decided as it did."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from apneabench.recordings.cases import Minutes, Truth
from apneabench.recordings.spans import Spans, merge_spans
from apneabench.reference.apdet import Analysis
from apneabench.results.shown_figure import ShownFigure

_HOUR = 3600
_SERIES, _DETECTED, _LIMITS, _FAINT = "#0072b2", "#d55e00", "#009e73", "#b0b0b0"


def plot_apdet(analysis: Analysis, *, truth: Truth | None = None, title: str = "") -> Figure:
    """Draw what apdet measured in one record, and what it detected.

    Parameters
    ----------
    analysis
        What `apneabench.reference.apdet.analyse` returned.
    truth
        Minute labels or events, to show below the detections.
    title
        Text for the top of the figure.

    Returns
    -------
    matplotlib.figure.Figure
        The NN intervals, the Hilbert amplitude and frequency with their limits, and the detections.

    Examples
    --------
    >>> import apneabench
    >>> from apneabench.plots import plot_apdet
    >>> from apneabench.reference import apdet
    >>> case = apneabench.synthesize("severe", hours=0.5).cases[0]
    >>> plot_apdet(apdet.analyse(case.recording), truth=case.truth).savefig("apdet.png")
    """
    figure = ShownFigure(figsize=(12, 7), layout="constrained")
    intervals, amplitude, frequency, rows = figure.subplots(
        4, sharex=True, height_ratios=(3, 3, 3, 1.5)
    )
    _draw_intervals(intervals, analysis)
    _draw_oscillation(amplitude, frequency, analysis)
    _draw_rows(rows, analysis, truth)
    for axes in intervals, amplitude, frequency:
        for start, end in analysis.detections / _HOUR:
            axes.axvspan(start, end, color=_DETECTED, alpha=0.08, linewidth=0, zorder=0)
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, markerscale=8)
    rows.set(xlim=analysis.nn.times[[0, -1]] / _HOUR, xlabel="Hours from the record's start")
    found = f"apdet detects apnea in {analysis.fraction:.1%} of the record"
    figure.suptitle(f"{title}: {found}" if title else found, parse_math=False)
    return figure


def _draw_intervals(axes: Axes, analysis: Analysis) -> None:
    for series, colour, label in (analysis.nn, _FAINT, "dropped"), (analysis.kept, _SERIES, "kept"):
        hours = series.times / _HOUR
        axes.plot(hours, series.values, ".", ms=0.8, color=colour, label=label, rasterized=True)
    kept = analysis.kept.values
    axes.set(ylabel="NN interval (s)", ylim=(0.8 * kept.min(), 1.15 * kept.max()))


def _draw_oscillation(amplitude: Axes, frequency: Axes, analysis: Analysis) -> None:
    settings, found, windows = analysis.settings, analysis.oscillation, analysis.windows
    middles = (windows.starts + settings.window / 2) / _HOUR
    for axes, series, means, limits in (
        (amplitude, found.amplitude, windows.amplitude, "amplitude"),
        (frequency, found.frequency, windows.frequency, "frequency"),
    ):
        axes.plot(found.times / _HOUR, series, color=_FAINT, lw=0.6, label="each second")
        axes.plot(middles, means, color=_SERIES, lw=1.2, label="window mean")
        axes.axhline(getattr(settings, f"min_{limits}"), color=_LIMITS, label="limits of the mean")
        axes.axhline(getattr(settings, f"max_{limits}"), color=_LIMITS)
    amplitude.axhline(analysis.threshold, color="black", ls=":", label="threshold")
    frequency.axhline(settings.slow_frequency, color="black", ls=":", label="limit of slow")
    amplitude.set(ylabel="Hilbert amplitude\n(night's mean = 1)", ylim=(0, None))
    highest = 1.7 * max(settings.max_frequency, settings.slow_frequency, 0.01)
    frequency.set(ylabel="Hilbert frequency (Hz)", ylim=(0, highest))


def _draw_rows(axes: Axes, analysis: Analysis, truth: Truth | None) -> None:
    settings = analysis.settings
    middles = analysis.windows.starts[analysis.selected] + settings.window / 2
    selected = middles[:, None] + np.array([-0.5, 0.5]) * settings.window_step
    rows: dict[str, tuple[Spans, str]] = {
        "selected windows": (merge_spans(selected), _SERIES),
        "detections": (analysis.detections, _DETECTED),
    }
    if isinstance(truth, Minutes):
        rows["labelled apnea"] = merge_spans(truth.rows[truth.apnea]), "black"
    elif isinstance(truth, tuple):
        events = np.array([(e.start, e.end) for e in truth if e.type != "rera"], dtype=np.float64)
        rows["annotated events"] = events.reshape(-1, 2), "black"
    for row, (spans, colour) in enumerate(rows.values()):
        bars = [(start, end - start) for start, end in spans / _HOUR]
        axes.broken_barh(bars, (row - 0.35, 0.7), color=colour, linewidth=0.3)
    axes.set_yticks(range(len(rows)), list(rows))
    axes.set_ylim(len(rows) - 0.5, -0.5)
