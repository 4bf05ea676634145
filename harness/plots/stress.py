"""F1 against each dial of the generator, and the recording that shows a fault."""

import math
from typing import Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from apneabench.conformance.picture import draw_fault, shortened
from apneabench.recordings.errors import InputError
from apneabench.results.shown_figure import ShownFigure
from apneabench.stressing import Dial, Fault, StressResult

_COLOURS = {"apnea": "#0072b2", "hypopnea": "#d55e00", "minutes": "#0072b2"}


def plot_stress(result: StressResult) -> Figure:
    """Draw F1 against each dial, for the detector and the reference.

    Parameters
    ----------
    result
        What `stress` returned.

    Returns
    -------
    Figure
        One panel for each dial. A dotted line shows the target, and a ring marks each break.

    Raises
    ------
    InputError
        If no dial was turned.

    Examples
    --------
    >>> from apneabench import stress
    >>> from apneabench.plots import plot_stress
    >>> figure = plot_stress(stress("odi4", dials="dip", nights=1, timeout=None))
    >>> len(figure.axes)
    1
    """
    if not result.dials:
        raise InputError("No dial was turned, so there is nothing to plot. Name some with --dial.")
    columns = max(min(3, len(result.dials)), math.isqrt(len(result.dials)))
    columns = 2 if len(result.dials) == 4 else columns
    rows = math.ceil(len(result.dials) / columns)
    figure = ShownFigure(figsize=(max(8, 3.4 * columns), 2.4 * rows + 1), layout="constrained")
    for index, (name, dial) in enumerate(result.dials.items()):
        axes = figure.add_subplot(rows, columns, index + 1)
        _draw_dial(axes, dial)
        axes.set_title(name, loc="left", fontsize=10, fontweight="bold")
        axes.set_ylabel("" if index % columns else "F1")
    scored = dict.fromkeys(name for dial in result.dials.values() for name in dial.curves)
    styles: tuple[tuple[str, Literal["-", "--", ":"]], ...] = (
        (result.detector[-24:], "-"),
        (result.reference, "--"),
        ("target", ":"),
    )
    keys = [
        Line2D([], [], color=_COLOURS[name], linestyle=style, label=shortened(f"{name}: {who}", 1))
        for who, style in styles
        for name in scored
    ]
    keys.append(
        Line2D([], [], color="k", linestyle="", marker="o", fillstyle="none", label="break")
    )
    legend = figure.legend(
        handles=keys, loc="outside lower center", ncols=4, frameon=False, fontsize=9
    )
    for text in legend.get_texts():
        text.set_parse_math(False)
    figure.suptitle(shortened(f"Where {result.detector} breaks", 1), parse_math=False)
    return figure


def _draw_dial(axes: Axes, dial: Dial) -> None:
    """Space the values evenly, since most dials are turned in growing steps."""
    for name, curve in dial.curves.items():
        colour, f1 = _COLOURS[name], np.array(curve.f1, dtype=float)
        axes.axhline(curve.target, color=colour, linestyle=":", linewidth=1)
        axes.plot(np.array(curve.reference, dtype=float), "--", color=colour, alpha=0.5)
        # Lines often coincide, so the one that is drawn last is thinner.
        width = 1.2 if name == "hypopnea" else 2.6
        axes.plot(f1, "o-", color=colour, linewidth=width, markersize=2 * width)
        at = [dial.values.index(value) for value in dial.breaks(name)]
        axes.plot(at, f1[at], "ko", fillstyle="none", markersize=9)
    axes.set_xticks(range(len(dial.values)), [f"{value:g}" for value in dial.values], fontsize=9)
    axes.set(xlabel=dial.label, ylim=(-0.06, 1.06))
    axes.spines[["top", "right"]].set_visible(False)


def plot_fault(fault: Fault) -> Figure:
    """Draw the recording that a detector gets wrong, with the true and the detected events.

    Parameters
    ----------
    fault
        The ``fault`` of what `stress` returned with `shrink` or `replay`.

    Returns
    -------
    Figure
        The events, the flow and any SpO2, under a title that says what is wrong.

    Examples
    --------
    >>> from apneabench import stress
    >>> from apneabench.plots import plot_fault
    >>> from apneabench.synthetic import Episode, Scenario
    >>> one_apnea = Scenario(hours=0.1, episodes=(Episode(150, 20),))
    >>> result = stress(lambda recording: [], kind="flow", replay=one_apnea, timeout=None)
    >>> figure = plot_fault(result.fault)
    """
    return draw_fault(fault.case, fault.detected, fault.caption)
