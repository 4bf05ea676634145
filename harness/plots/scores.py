"""Plots of the pooled scores: how good each detector is, and what kind of errors it makes."""

from collections.abc import Mapping
from typing import Literal

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from apneabench.layout import figure as number
from apneabench.plots.selection import (
    by_events,
    colour_of,
    event_measures,
    figures_of,
    measures,
    pick_detector,
    titled,
)
from apneabench.plots.style import (
    COLOURS,
    INK,
    MUTED,
    WIDTH,
    label,
    legend,
    literal,
    panels,
    say_empty,
)
from apneabench.recordings.arrays import Floats
from apneabench.recordings.display import counted
from apneabench.recordings.errors import InputError
from apneabench.recordings.events import CLASS_OF
from apneabench.results.data import ResultData
from apneabench.results.detector import DetectorScore
from apneabench.results.targets import TARGETS
from apneabench.scoring import Interval
from apneabench.scoring.agreement import SEVERITIES, SEVERITY_LIMITS, bland_altman
from apneabench.scoring.events import duration_errors, matched_events, onset_errors
from apneabench.scoring.roc import Ranking


def plot_comparison(
    result: ResultData, *, targets: Mapping[str, float] | None = None, skip_empty: bool = False
) -> Figure:
    """Draw each detector's pooled figures with their 95% intervals and the targets.

    Parameters
    ----------
    result
        What `score`, `match` or `load_result` returned.
    targets
        The targets to mark, such as ``{"apnea.f1": 0.9}``. The default is those that `score`
        was given, or else those of ``--require``.
    skip_empty
        Leave out each class that has no true event, or that none of your detectors reports.

    Returns
    -------
    matplotlib.figure.Figure
        One row of panels for each class, and one for minutes. A figure without an interval is a
        hollow dot.

    Raises
    ------
    InputError
        If the result has neither events nor minutes.

    Examples
    --------
    >>> import apneabench
    >>> from apneabench.plots import plot_comparison
    >>> result = apneabench.score("envelope", records="obstructive-apneas")
    >>> plot_comparison(result).savefig("comparison.png")
    """
    rows, gates = measures(result, skip_empty), result.shown[0].gates
    targets = targets or (TARGETS if gates.has_defaults else gates.targets)
    if not rows:
        lack = "only empty classes" if measures(result) else "neither events nor minutes"
        raise InputError(f"The result has {lack} to compare detectors on.")
    heights = [0.7 + 0.26 * len(scores) for scores in rows.values()]
    figure, grid = panels(len(rows), 3, height=sum(heights) + 0.4, height_ratios=heights)
    places = iter(grid)
    key: dict[str, Artist] = {}
    for measure, scores in rows.items():
        for column, name in enumerate(figures_of(measure)):
            axes = next(places)
            label(axes, f"{titled(measure)}: {titled(name) if name == 'f1' else name}")
            for row, score in enumerate(scores):
                interval = score.statistics.intervals[measure][name]
                key |= _mark(axes, row, interval, colour_of(result, score))
            if (above := targets.get(f"{measure}.{name}")) is not None:
                key["target"] = axes.axvline(above, color=INK, linestyle=(0, (3, 2)), linewidth=1)
            names = [literal(score.name) for score in scores]
            axes.set(xlim=(-0.03, 1.03), ylim=(len(scores) - 0.4, -0.6))
            axes.set_yticks(range(len(scores)), names)
            axes.tick_params(axis="y", length=0, labelleft=not column)
    legend(figure, key)
    return figure


def _mark(axes: Axes, row: int, interval: Interval, colour: str) -> dict[str, Artist]:
    """Draw one figure, and return its entry for the key."""
    if interval.estimate is None:
        axes.text(0.02, row, "undefined", va="center", color=MUTED, fontsize=8)
        return {}
    if interval.low is None or interval.high is None:
        axes.plot(interval.estimate, row, "o", color=colour, mfc="white", mew=1.8)
        return {"no interval": Line2D([], [], ls="", marker="o", color=INK, mfc="white", mew=1.8)}
    axes.plot([interval.low, interval.high], [row, row], color=colour, linewidth=2)
    axes.plot(interval.estimate, row, "o", color=colour)
    return {"95% interval": Line2D([], [], marker="o", color=INK, linewidth=2)}


_SHARES = (-0.03, 1.03)
_MOST_POINTS = 2000


def plot_tolerance(result: ResultData, *, skip_empty: bool = False) -> Figure:
    """Draw each class's F1 against the tolerance of the matching rule.

    If a curve keeps rising, the detector finds the events but gets their times wrong.

    Parameters
    ----------
    result
        What `score`, `match` or `load_result` returned.
    skip_empty
        Leave out each class that has no true event, or that none of your detectors reports.

    Returns
    -------
    matplotlib.figure.Figure
        One panel for each class. The tolerance is in seconds.

    Raises
    ------
    InputError
        If the result has no scored events.

    Examples
    --------
    >>> import apneabench
    >>> from apneabench.plots import plot_tolerance
    >>> result = apneabench.score("envelope", records="obstructive-apneas")
    >>> plot_tolerance(result).savefig("tolerance.png")
    """
    classes = event_measures(result, skip_empty)
    figure, grid = _side_by_side(len(classes))
    key: dict[str, Artist] = {}
    for axes, (name, scores) in zip(grid, classes.items(), strict=True):
        for score in scores:
            curve, colour = score.statistics.by_tolerance, colour_of(result, score)
            f1 = np.array(curve.f1[name], dtype=float)
            (key[score.name],) = axes.plot(curve.tolerances, f1, "o-", color=colour, markersize=3)
        if result.rule.uses_tolerance:
            used = axes.axvline(result.rule.tolerance, color=INK, ls=(0, (3, 2)), linewidth=1)
            key["tolerance of this result"] = used
        lag = f", beside a lag of {curve.rule.lag:g} s" if curve.rule.lag else ""
        label(axes, titled(name), f"Tolerance of the {curve.rule.name} rule (s){lag}", "F1")
        axes.set(ylim=_SHARES)
    legend(figure, key)
    return figure


def plot_latency(result: ResultData) -> Figure:
    """Draw the share of the true events that were reported within each delay.

    The delay counts from the true onset to the detection's `alarm`. A missed event is never
    reported, and neither is one whose detection has no alarm. So a curve may end below 100%.

    Parameters
    ----------
    result
        What `score`, `match` or `load_result` returned.

    Returns
    -------
    matplotlib.figure.Figure
        One panel for each class. The delay is in seconds.

    Raises
    ------
    InputError
        If no true event was reported with an alarm time.

    Examples
    --------
    >>> from apneabench import Event, match
    >>> from apneabench.plots import plot_latency
    >>> result = match([(100, 120), (300, 315)], [Event(102, 121, alarm=112)])
    >>> plot_latency(result).savefig("latency.png")
    """
    timed = [(score, *pair) for score in result.shown for pair in score.latency.items()]
    classes = list(dict.fromkeys(name for _, name, each in timed if len(each.delays)))
    if not classes:
        raise InputError("This plot needs true events that were found with an alarm time.")
    figure, grid = _side_by_side(len(classes))
    key: dict[str, Artist] = {}
    for axes, name in zip(grid, classes, strict=True):
        curves = {score: each for score, own, each in timed if own == name}
        delays = np.concatenate([each.delays for each in curves.values()])
        ends = min(0, delays.min() - 1), max(1.1 * delays.max(), 1)
        for score, each in curves.items():
            times, colour = np.unique([*ends, *each.delays]), colour_of(result, score)
            (key[score.name],) = axes.step(
                times, each.share_within(times), color=colour, where="post"
            )
        total = next(iter(curves.values())).true_events
        title = f"{titled(name)}: {counted(total, 'true event')}"
        label(axes, title, "Delay from the true onset (s)", "Reported within the delay")
        axes.set(xlim=ends, ylim=_SHARES)
        axes.yaxis.set_major_formatter("{x:.0%}")
    legend(figure, key)
    return figure


def plot_precision_recall(result: ResultData, *, skip_empty: bool = False) -> Figure:
    """Draw the precision-recall curves of events.

    A curve lowers the confidence threshold until all detections count, which a dot marks. A
    detector that gives no confidences has only the dot.

    Parameters
    ----------
    result
        What `score`, `match` or `load_result` returned.
    skip_empty
        Leave out each class that has no true event, or that none of your detectors reports.

    Returns
    -------
    matplotlib.figure.Figure
        One panel for each class.

    Raises
    ------
    InputError
        If the result has no scored events.

    Examples
    --------
    >>> import apneabench
    >>> from apneabench.plots import plot_precision_recall
    >>> result = apneabench.score("envelope", records="obstructive-apneas")
    >>> plot_precision_recall(result).savefig("precision_recall.png")
    """
    classes = event_measures(result, skip_empty)
    figure, grid = _side_by_side(len(classes))
    key: dict[str, Artist] = {}
    for axes, (name, scores) in zip(grid, classes.items(), strict=True):
        axes.set(xlim=_SHARES, ylim=_SHARES)
        label(axes, titled(name), "Recall (sensitivity)", "Precision")
        for score in scores:
            counts, colour = score.events[name], colour_of(result, score)
            if curve := score.statistics.precision_recall.get(name):
                kept = np.unique(np.linspace(0, len(curve.tp) - 1, _MOST_POINTS).astype(int))
                recall, precision = curve.recall[kept], curve.precision[kept]
                axes.step(np.append(0, recall), np.append(precision[0], precision), color=colour)
            if counts.sensitivity is not None and counts.precision is not None:
                point = counts.sensitivity, counts.precision
                (key[score.name],) = axes.plot(*point, "o", color=colour)
        if not axes.lines:
            say_empty(axes, "Needs both true events and detections")
    legend(figure, key)
    return figure


def _side_by_side(count: int) -> tuple[Figure, list[Axes]]:
    return panels(1, count, height=3.1, width=min(WIDTH, WIDTH * count / 2))


_CORNERS: tuple[Literal["lower right", "lower left"], ...] = ("lower right", "lower left")


def plot_roc(result: ResultData) -> Figure:
    """Draw the ROC and precision-recall curves of epochs.

    A dot marks the detector's decisions at the threshold. A detector that gives events and no
    probabilities has only the dot.

    Parameters
    ----------
    result
        What `score`, `match` or `load_result` returned.

    Returns
    -------
    matplotlib.figure.Figure
        Two panels, with the area under each curve in their keys.

    Raises
    ------
    InputError
        If the result has no epochs. Score probabilities, or give `epoch`.

    Examples
    --------
    >>> import apneabench
    >>> from apneabench.plots import plot_roc
    >>> result = apneabench.score("envelope", records="obstructive-apneas", epoch=30)
    >>> plot_roc(result).savefig("roc.png")
    """
    scores = [score for score in result.shown if score.epochs]
    if not scores:
        raise InputError("This plot shows epochs. Score probabilities, or give an epoch length.")
    figure, (roc, pr) = panels(1, 2, height=4.2)
    label(roc, "ROC", "1 - specificity", "Sensitivity")
    label(pr, "Precision and recall", "Recall (sensitivity)", "Precision")
    key: dict[str, Artist] = {}
    for score in scores:
        c, colour = score.epochs, colour_of(result, score)
        if c is None or c.sensitivity is None or c.specificity is None:
            continue
        if score.ranking:
            false_rate, recall, precision = _points(score.ranking)
            name = f"{literal(score.name)}: area "
            roc.plot([0, *false_rate], [0, *recall], color=colour, label=name + number(c.auroc))
            steps = [0, *recall], [precision[0], *precision]
            pr.step(*steps, color=colour, label=name + number(c.auprc))
        (key[score.name],) = roc.plot(1 - c.specificity, c.sensitivity, "o", color=colour)
        if c.precision is not None:
            pr.plot(c.sensitivity, c.precision, "o", color=colour)
        pr.axhline((c.tp + c.fn) / c.total, color=MUTED, ls=(0, (3, 2)), linewidth=0.8)
    if key:
        (key["chance"],) = roc.plot([0, 1], [0, 1], color=MUTED, ls=(0, (3, 2)), linewidth=0.8)
        legend(figure, key)
    for axes, corner in zip((roc, pr), _CORNERS, strict=True):
        axes.set(xlim=_SHARES, ylim=_SHARES)
        if not key:
            say_empty(axes, "Needs both positive and negative epochs")
        elif axes.get_legend_handles_labels()[0]:
            axes.legend(loc=corner, frameon=False, fontsize=9)
    return figure


def _points(ranking: Ranking) -> tuple[Floats, Floats, Floats]:
    kept = np.unique(np.linspace(0, len(ranking.scores) - 1, _MOST_POINTS).astype(int))
    tp, fp = np.cumsum(ranking.positives)[kept], np.cumsum(ranking.negatives)[kept]
    return fp / fp[-1], tp / tp[-1], tp / (tp + fp)


#: By true and then detected label: the count, and the name of the cell's colour.
_Cells = dict[str, dict[str, tuple[int, str]]]
_BINS = 21


def plot_confusion(result: ResultData, *, detector: str | None = None) -> Figure:
    """Draw one detector's confusion matrix of event types, or of minutes.

    Parameters
    ----------
    result
        What `score`, `match` or `load_result` returned.
    detector
        The name of the detector. The default is the first one.

    Returns
    -------
    matplotlib.figure.Figure
        A matrix with the true types in rows and the detected types in columns.

    Raises
    ------
    InputError
        If `detector` is unknown, or has neither events nor minutes.

    Examples
    --------
    >>> import apneabench
    >>> from apneabench.plots import plot_confusion
    >>> result = apneabench.score("envelope", records="obstructive-apneas")
    >>> plot_confusion(result).savefig("confusion.png")
    """
    score = pick_detector(result, detector)
    cells = _event_cells(score) if by_events(score) else _minute_cells(score)
    figure, (axes,) = panels(1, 1, height=0.9 + 0.3 * max(4, len(cells)), width=WIDTH / 2)
    label(axes, literal(score.name), "Detected", "True")
    if not cells:
        say_empty(axes, "No events")
        return figure
    most = max(count for row in cells.values() for count, _ in row.values())
    for y, row in enumerate(cells.values()):
        for x, (count, kind) in enumerate(row.values()):
            colour = to_rgba(COLOURS[kind], 0.15 + 0.45 * (count / max(most, 1)) ** 0.5)
            axes.bar(x, 0.92, 0.96, y - 0.46, color=colour if count else "#f6f8fa")
            axes.text(x, y, f"{count:,}" if count else "", ha="center", va="center", color=INK)
    axes.set_xticks(range(len(row)), list(row))
    axes.set_yticks(range(len(cells)), list(cells))
    axes.set(xlim=(-0.5, len(row) - 0.5), ylim=(len(cells) - 0.5, -0.5))
    axes.tick_params(length=0)
    axes.tick_params(axis="x", labelsize=9 if len(row) < 6 else 7.5)
    axes.grid(False)
    axes.spines[:].set_visible(False)
    return figure


def _event_cells(score: DetectorScore) -> _Cells:
    table = score.statistics.confusion
    class_of = {t: score.options.rule.scored_as(CLASS_OF[t]) for t in table.types}
    rows = [t for t in table.types if table.missed[t] or any(table.pairs[t].values())]
    columns = [
        t for t in table.types if table.false_alarms[t] or any(table.pairs[r][t] for r in rows)
    ]
    cells = {
        titled(true): {
            titled(t): (
                table.pairs[true][t],
                "found" if class_of[t] == class_of[true] else "missed",
            )
            for t in columns
        }
        | {"Nothing": (table.missed[true], "missed")}
        for true in rows
    }
    alarms = {titled(t): (table.false_alarms[t], "false alarm") for t in columns}
    return cells | {"Nothing": alarms | {"Nothing": (0, "found")}} if table.types else {}


def _minute_cells(score: DetectorScore) -> _Cells:
    if (m := score.minutes) is None:
        raise InputError(f"{score.name} has neither events nor minutes in this result.")
    return {
        "Apnea minute": {"Apnea minute": (m.tp, "found"), "Other minute": (m.fn, "missed")},
        "Other minute": {"Apnea minute": (m.fp, "false alarm"), "Other minute": (m.tn, "found")},
    }


def plot_timing(result: ResultData) -> Figure:
    """Draw histograms of the onset and duration errors of matched events.

    An error is detected minus true, in seconds. All classes are counted together. The outer bars
    include all larger errors.

    Parameters
    ----------
    result
        What `score`, `match` or `load_result` returned.

    Returns
    -------
    matplotlib.figure.Figure
        Two panels, with an outline for each detector.

    Raises
    ------
    InputError
        If the result has no scored events.

    Examples
    --------
    >>> import apneabench
    >>> from apneabench.plots import plot_timing
    >>> result = apneabench.score("envelope", records="obstructive-apneas")
    >>> plot_timing(result).savefig("timing.png")
    """
    scores = next(iter(event_measures(result).values()))
    pairs = {s: [matched_events(each.events) for each in s.records if each.events] for s in scores}
    figure, grid = panels(1, 2, height=2.9)
    key: dict[str, Artist] = {}
    kinds = (
        ("Onset error", "positive is late", onset_errors),
        ("Duration error", "positive is too long", duration_errors),
    )
    for axes, (title, sign, measure) in zip(grid, kinds, strict=True):
        label(axes, title, f"Detected minus true (s); {sign}", "Pairs")
        errors = {s: _known([measure(*pair) for pair in pairs[s]]) for s in scores}
        everyone = _known(list(errors.values()))
        if not len(everyone):
            say_empty(axes, "No matched pair has this error")
            continue
        reach = max(1.0, float(np.ceil(np.quantile(np.abs(everyone), 0.99, method="higher"))))
        edges = np.linspace(-reach, reach, _BINS + 1)
        for score, values in errors.items():
            counts, _ = np.histogram(np.clip(values, -reach, reach), edges)
            colour = colour_of(result, score)
            axes.stairs(counts, edges, color=colour, fill=True, alpha=0.12)
            key[score.name] = axes.stairs(counts, edges, color=colour, linewidth=1.5)
        axes.locator_params(axis="y", integer=True, nbins=5)
    legend(figure, key)
    return figure


def _known(parts: list[Floats]) -> Floats:
    errors: Floats = np.concatenate(parts)
    return errors[~np.isnan(errors)]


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
    """Draw one detector's AHI against the true AHI, and their Bland-Altman plot.

    Each dot is a record. A detector that is scored by minutes is drawn in apnea minutes per hour. A
    detector that has only epochs is drawn in positive epochs per hour, with a dot for each person.

    Parameters
    ----------
    result
        What `score`, `match` or `load_result` returned.
    detector
        The name of the detector. The default is the first one.

    Returns
    -------
    matplotlib.figure.Figure
        Two panels. The second has the bias and, with three or more dots, the limits of agreement.

    Raises
    ------
    InputError
        If `detector` is unknown, or has no record with an index.

    Examples
    --------
    >>> import apneabench
    >>> from apneabench.plots import plot_agreement
    >>> result = apneabench.score("envelope", records="obstructive-apneas")
    >>> plot_agreement(result).savefig("agreement.png")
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
    # Without a least range, exact agreement would magnify its rounding errors.
    differences.update_datalim([(0, -1), (1, 1)])
    differences.margins(y=0.12)
    if score.failures:  # Failing on the hard nights would narrow the limits.
        failed = counted(len(score.failures), "record")
        differences.set_title(f"No limits: it failed on {failed}", loc="right", size=9, color=MUTED)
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
    side = axes.secondary_yaxis("right")
    side.set_ticks(list(lines.values()), [f"{name}: {v:+z.1f}" for name, v in lines.items()])
    side.tick_params(length=0, labelsize=9, labelcolor=INK)
    side.spines[:].set_visible(False)
