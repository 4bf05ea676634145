"""Plots of ventilation: the stages of the reference filter, and the filters of a result."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.figure import Figure

from apneabench.plots.selection import colour_of, record_index
from apneabench.plots.style import INK, MUTED, label, legend, literal, panels
from apneabench.recordings.errors import InputError
from apneabench.reference.ventilation import CleanVentilation
from apneabench.results.data import ResultData
from apneabench.results.shown_figure import ShownFigure

#: More points than this are drawn as an image, which keeps SVG and PDF files small.
_MOST_DOTS = 1500


def plot_filters(result: ResultData, record: str) -> Figure:
    """Draw each ventilation filter's output over a record's breaths.

    Parameters
    ----------
    result
        What `score`, `match` or `load_result` returned.
    record
        The name of one of the result's records.

    Returns
    -------
    matplotlib.figure.Figure
        The curves in L/min, above each filter's difference from the reference.

    Raises
    ------
    InputError
        If the result has no such record, or the record has no breath-by-breath ventilation.

    Examples
    --------
    >>> import apneabench
    >>> from apneabench.plots import plot_filters
    >>> result = apneabench.score("three-stage")
    >>> plot_filters(result, result.records[0].name).savefig("filters.png")
    """
    index = record_index(result, record)
    known = result.records[index]
    if known.breaths is None or known.reference_curve is None:
        raise InputError(f"{record} holds no breath-by-breath ventilation. Try plot_timeline.")
    figure, (above, below) = panels(2, 1, height=3.9, sharex=True, height_ratios=(5, 2))
    key: dict[str, Artist] = {}
    breaths, (bins, reference) = known.breaths, known.reference_curve
    (key["breaths"],) = above.plot(breaths.times / 60, breaths.ve, ".", color="#b8c1ca", ms=4)
    if (clean := known.clean) is not None:
        (key["clean curve"],) = above.plot(clean.times / 60, clean.ve, "--", color=INK, lw=1.1)
    (key["reference"],) = above.plot(bins / 60, reference, color=MUTED, linewidth=2.2, alpha=0.7)
    below.axhline(0, color=MUTED, linewidth=2.2, alpha=0.7)
    for score in result.detectors.values():
        if (curve := score.records[index].curve) is not None:
            colour = colour_of(result, score)
            (key[score.name],) = above.plot(curve[0] / 60, curve[1], color=colour, linewidth=1.1)
            below.plot(bins / 60, np.interp(bins, *curve) - reference, color=colour, linewidth=1)
    for line in (*above.lines, *below.lines):
        points = np.size(line.get_xdata())
        line.set_rasterized(points > _MOST_DOTS)
        if points == 1:  # A single bin makes no line.
            line.set_marker(".")
    label(above, literal(record), y="VE (L/min)")
    label(below, x="Time (min)", y="Deviation")
    figure.align_ylabels()
    legend(figure, key)
    return figure


def plot_ventilation(cleaned: CleanVentilation, *, title: str = "") -> Figure:
    """Draw the stages of the three-stage filter over the raw breaths.

    Parameters
    ----------
    cleaned
        What `apneabench.reference.ventilation.clean_ventilation` returned.
    title
        Text for the top of the figure.

    Returns
    -------
    matplotlib.figure.Figure
        The breaths, their rolling median, the result and the bins that were replaced, in L/min.

    Examples
    --------
    >>> import apneabench
    >>> from apneabench.plots import plot_ventilation
    >>> from apneabench.reference.ventilation import clean_ventilation
    >>> test = apneabench.synthesize("exercise").cases[0]
    >>> cleaned = clean_ventilation(test.recording.breaths)
    >>> plot_ventilation(cleaned).savefig("ventilation.png")
    """
    figure = ShownFigure(figsize=(11, 4.5), layout="constrained")
    axes = figure.subplots()
    breaths, starts = cleaned.breaths, cleaned.bin_times
    size = starts[1] - starts[0] if len(starts) > 1 else max(np.ptp(breaths.times), 1.0)
    replaced = cleaned.ve_binned != cleaned.bin_means
    for name, ve, colour, width in (
        ("breaths", breaths.ve, "0.7", 4),
        ("rolling median", cleaned.ve_median, "#56b4e9", 3),
    ):
        dense = len(ve) > _MOST_DOTS
        axes.plot(breaths.times, ve, ".", color=colour, ms=width, label=name, rasterized=dense)
    axes.plot(
        np.append(starts, starts[-1] + size),
        np.append(cleaned.ve_binned, cleaned.ve_binned[-1]),
        drawstyle="steps-post",
        color="#08306b",
        linewidth=1.1,
        label="result",
    )
    axes.plot(
        starts[replaced] + size / 2,
        cleaned.bin_means[replaced],
        "x",
        color="#d55e00",
        label=f"replaced bins ({replaced.sum()} of {len(starts)})",
    )
    axes.set(xlabel="Time (s)", ylabel="VE (L/min)", ylim=(min(0.0, breaths.ve.min()), None))
    axes.set_title(title, loc="left", parse_math=False)
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside lower center", ncols=4, frameon=False, markerscale=1.5)
    return figure
