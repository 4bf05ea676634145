"""The look that the plots of a result share. The colours stay apart for colour-blind readers."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from apneabench.layout import printable
from apneabench.recordings.arrays import Floats, Ints
from apneabench.recordings.recording import ROLES
from apneabench.results.shown_figure import ShownFigure

INK, MUTED, GRID = "#1f2933", "#66727f", "#e4e8ec"
DETECTOR_COLOURS = ("#0b6cb5", "#e08e00", "#00936c", "#c2599b", "#4fb0e5", "#8c5a2b")
COLOURS = {
    "scored time": "#edf0f3",
    "respiratory": INK,
    "apnea": INK,
    "obstructive": "#17407a",
    "central": "#3fa7e0",
    "mixed": "#a8467c",
    "hypopnea": "#8494a5",
    "rera": "#c2b280",
    "found": "#6cc3ad",
    "missed": "#d94f04",
    "false alarm": "#6f42c1",
}
#: In inches. A figure of the second width keeps its lettering on a phone.
WIDTH, PHONE_WIDTH = 10.5, 4.8
_LONGEST_NAME = 40


def literal(name: str) -> str:
    """Make a user's text a label that Matplotlib neither reads as mathematics nor hides."""
    text = printable(name).replace("\n", " ")
    if len(text) > _LONGEST_NAME:
        text = f"…{text[1 - _LONGEST_NAME :]}"
    return (" " if text.startswith("_") else "") + text.replace("$", r"\$")


def channel_label(role: str) -> str:
    """Write a channel's role as a label. The name of a user's own channel stays as it is."""
    usual = role.replace("_", " ").capitalize() if role in ROLES else role
    return {"spo2": "SpO2", "ecg": "ECG"}.get(role, usual)


def extremes(values: Floats, size: int) -> Ints:
    """Return the indices of the lowest and the highest value in each block of `size`, in order."""
    blocks = values[: len(values) // size * size].reshape(-1, size)
    places = np.sort(np.column_stack((blocks.argmin(axis=1), blocks.argmax(axis=1))))
    return np.ravel(places + size * np.arange(len(blocks))[:, None])


def clock_time(seconds: float) -> str:
    """Format a time from the recording's start as h:mm:ss."""
    minutes, rest = divmod(round(abs(seconds)), 60)
    return f"{'-' if seconds < 0 else ''}{minutes // 60}:{minutes % 60:02}:{rest:02}"


def panels(
    rows: int, columns: int, *, height: float, width: float = WIDTH, **layout: Any
) -> tuple[Figure, list[Axes]]:
    """Return a figure and its axes, row by row. Sizes are inches."""
    figure = ShownFigure(figsize=(width, height), layout=ConstrainedLayoutEngine(wspace=0.04))
    grid = list(figure.subplots(rows, columns, squeeze=False, **layout).flat)
    for axes in grid:
        axes.spines[["top", "right"]].set_visible(False)
        axes.spines[:].set_color("#b8c1ca")
        axes.tick_params(color="#b8c1ca", labelcolor=INK, labelsize=9)
        axes.grid(color=GRID, linewidth=0.7)
        axes.set_axisbelow(True)
    return figure, grid


def label(axes: Axes, title: str = "", x: str = "", y: str = "") -> None:
    """Name a panel and its two axes."""
    axes.set_title(title, loc="left", fontsize=10, fontweight="bold", color=INK)
    axes.set_xlabel(x, fontsize=9, color=MUTED)
    axes.set_ylabel(y, fontsize=9, color=MUTED)


def legend(figure: Figure, entries: Mapping[str, Artist]) -> None:
    """Put one key under all the panels."""
    handles, names = list(entries.values()), [literal(name) for name in entries]
    fitting = int(figure.get_figwidth() / (0.7 + 0.075 * max(map(len, names), default=0)))
    figure.legend(
        handles,
        names,
        loc="outside lower center",
        ncols=max(1, min(len(names), fitting)),
        frameon=False,
        fontsize=9,
    )


def say_empty(axes: Axes, why: str) -> None:
    """Write into a panel why it shows nothing."""
    axes.grid(False)
    axes.set(xticks=[], yticks=[])
    axes.text(0.5, 0.5, why, transform=axes.transAxes, ha="center", color=MUTED, fontsize=9)
