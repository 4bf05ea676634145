"""How well each record's detected index agrees with its true one."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from apneabench.plots.selection import by_events, colour_of, pick_detector, titled
from apneabench.plots.style import COLOURS, INK, MUTED, label, literal, panels
from apneabench.recordings.arrays import Floats
from apneabench.recordings.display import counted
from apneabench.recordings.errors import InputError
from apneabench.results.data import ResultData
from apneabench.results.detector import DetectorScore
from apneabench.scoring.ahi import SEVERITIES, SEVERITY_LIMITS, bland_altman


def indices(score: DetectorScore) -> Floats:
    """Return the records' true and detected AHI, or apnea minutes per hour, as two rows.

    A failed record has neither.
    """
    if by_events(score):
        return np.array([score.statistics.ahi.truth, score.statistics.ahi.detected])
    rows = [
        (60 * (m.tp + m.fn) / m.total, 60 * (m.tp + m.fp) / m.total)
        for each in (score.records if score.minutes else ())
        if (m := each.minutes) and m.total and not m.failed
    ]
    return np.array(rows, dtype=np.float64).reshape(-1, 2).T


def plot_agreement(result: ResultData, *, detector: str | None = None) -> Figure:
    """Draw one detector's AHI against the true one, and their Bland-Altman plot.

    For a detector that is judged by minutes, the index is apnea minutes per hour. For one with
    only epochs, it is each person's positive epochs per hour.
    """
    score = pick_detector(result, detector)
    true, found = indices(score)
    is_ahi = by_events(score) and len(true)
    unit = "AHI (events/h)" if is_ahi else "apnea minutes/h"
    if not len(true) and (people := score.epoch_subjects):
        true, found, unit = np.array(people.truth), np.array(people.detected), "apnea epochs/h"
    if not len(true):
        reason = score.statistics.ahi.reason if by_events(score) else score.minutes_reason
        cause = reason or "it failed, or there is no scored time"
        raise InputError(f"{score.name} has no record with an index: {cause}.")
    own = unit.replace("AHI", score.kind.index)
    figure, (scatter, differences) = panels(1, 2, height=3.5, width_ratios=(2, 3))
    size = 5 if len(true) < 200 else 2.5
    for axes, x, y in ((scatter, true, found), (differences, (true + found) / 2, found - true)):
        axes.plot(x, y, "o", color=colour_of(result, score), alpha=0.7, ms=size, mew=0, zorder=3)
    top = 1.06 * max(true.max(), found.max(), 6.0)
    scatter.set(xlim=(-0.02 * top, top), ylim=(-0.02 * top, top))
    scatter.axline((0, 0), slope=1, color=MUTED, linewidth=0.8)
    if is_ahi:
        _shade_severities(scatter, top)
    label(scatter, literal(score.name), f"True {unit}", f"Detected {own}")
    label(differences, "Bland-Altman", f"Mean of true and detected {unit}", "Detected minus true")
    if score.failures:  # Failing on the hard nights would narrow the limits.
        failed = counted(len(score.failures), "record")
        differences.set_title(f"No limits: failed on {failed}", loc="right", size=9, color=MUTED)
    else:
        _draw_limits(differences, found - true)
    return figure


def _shade_severities(axes: Axes, top: float) -> None:
    edges = (0.0, *SEVERITY_LIMITS, np.inf)
    for name, low, high in zip(SEVERITIES, edges, np.minimum(edges[1:], top), strict=False):
        if low < top:
            axes.fill_between([low, high], low, high, color=COLOURS["found"], alpha=0.2, lw=0)
        if high - low > top / 7:
            corner = low + top / 100, high - top / 100
            axes.text(*corner, titled(name), va="top", fontsize=8, color=MUTED)


def _draw_limits(axes: Axes, differences: Floats) -> None:
    bias, limits = bland_altman(differences.tolist())
    lines = {"bias": bias or 0.0}
    if limits is not None and limits[1] - limits[0] > 1e-6:
        lines |= {"-1.96 SD": limits[0], "+1.96 SD": limits[1]}
    for value, style in zip(lines.values(), ("-", "--", "--"), strict=False):
        axes.axhline(value, color=INK, linewidth=0.9, linestyle=style)
    axes.margins(y=0.12)
    side = axes.secondary_yaxis("right")
    side.set_ticks(list(lines.values()), [f"{name}: {v:+.1f}" for name, v in lines.items()])
    side.tick_params(length=0, labelsize=9, labelcolor=INK)
    side.spines[:].set_visible(False)
