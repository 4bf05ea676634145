"""Scoring epoch by epoch. `epoch_labels` has the rule that labels one.

An epoch lies wholly in the scored time. One that the detector left out, and every one of a record
on which it failed, counts as wrong and is ranked worst, so that leaving out cannot pay. Only where
a channel has no data either is it not scored.
"""

from bisect import bisect_left
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from apneabench.recordings.arrays import Bools, Floats
from apneabench.recordings.cases import Minutes
from apneabench.recordings.display import short_repr
from apneabench.recordings.errors import InputError
from apneabench.recordings.events import Event
from apneabench.recordings.probabilities import SAME_TIME, RatedWindows
from apneabench.recordings.spans import Spans, merge_spans
from apneabench.scoring.bootstrap import Groups, Interval, resample
from apneabench.scoring.epoch_labels import EpochRule, marked_minutes, meets_rule, seconds_within
from apneabench.scoring.metrics import EPOCH_METRICS, EpochCounts, Metric
from apneabench.scoring.roc import LEVELS, Ranking, average_precision, roc_area, tallies


@dataclass(frozen=True, eq=False)
class Epochs:
    """One detector's epochs on one record.

    Attributes
    ----------
    starts, truth, called
        Each epoch's start, its true label, and the detector's label.
    scores
        Its probability: -1 if it is positive and has none, 2 if negative. ``None`` for events.
    classes
        The classes of true event that make a label; none where the truth is itself labels.
    skipped
        How many more were not scored, since they have neither data nor a window.
    """

    starts: Floats
    truth: Bools
    called: Bools
    scores: Floats | None
    counts: EpochCounts
    classes: tuple[str, ...] = ()
    skipped: int = 0

    __repr__ = short_repr


def score_labels(starts: Floats, seconds: float, truth: Bools, called: Bools | None) -> Epochs:
    """Count the detector's labels, which are ``None`` if the detector failed."""
    counts = EpochCounts.of(truth, called, seconds)
    return Epochs(starts, truth, ~truth if called is None else called, None, counts)


def score_minutes(truth: Minutes, detected: Sequence[Event] | None) -> EpochCounts:
    """Count the labelled minutes of one record by truth and detection.

    Parameters
    ----------
    truth
        The labels. Minutes without one are not scored.
    detected
        The detector's intervals, which are taken as they are and not joined. ``None`` means that
        the detector failed: every minute is then wrong, so that failing cannot earn the minutes
        without apnea.
    """
    return EpochCounts.of(
        truth.apnea, None if detected is None else marked_minutes(truth, detected)
    )


def score_probabilities(
    starts: Floats,
    seconds: float,
    truth: Bools,
    values: Floats | None,
    threshold: float,
    decisions: Floats | None = None,
) -> Epochs:
    """Count and rank probabilities, which are NaN where left out and ``None`` after a failure.

    `decisions` of 1 or 0 overrule the threshold in the counts, but not in the ranking.
    """
    scores = np.where(truth, -1.0, 2.0)
    if values is None:
        epochs, left_out = score_labels(starts, seconds, truth, None), 0
    else:
        scores = np.where(np.isnan(values), scores, values)
        positive = scores >= threshold
        if decisions is not None:
            positive = np.where(np.isnan(decisions), positive, decisions == 1)
        epochs = score_labels(starts, seconds, truth, positive)
        left_out = int(np.isnan(values).sum())
    ranking = Ranking.of(truth, scores)
    counts = replace(epochs.counts, left_out=left_out, auroc=ranking.auroc, auprc=ranking.auprc)
    return replace(epochs, scores=scores, counts=counts)


def pooled_ranking(records: Sequence[Epochs]) -> Ranking | None:
    """Rank the epochs of all records together, if all have probabilities."""
    scores = [each.scores for each in records if each.scores is not None]
    if not scores or len(scores) < len(records):
        return None
    return Ranking.of(np.concatenate([each.truth for each in records]), np.concatenate(scores))


def _by_level(area: Callable[[Floats, Floats], Floats], *columns: Floats) -> Floats:
    return np.minimum(area(np.stack(columns[:LEVELS], -1), np.stack(columns[LEVELS:], -1)), 1.0)


#: The metrics that need probabilities. Their formulas take the columns of `tallies`.
AREAS = {
    "auroc": Metric("AUROC", partial(_by_level, roc_area)),
    "auprc": Metric("AUPRC", partial(_by_level, average_precision)),
}


def epoch_intervals(*sides: Sequence[Epochs], groups: Groups, seed: int) -> dict[str, Interval]:
    """Give the intervals of one detector's figures, or of the first's minus the second's."""
    interval = partial(resample, groups=groups, seed=seed)
    cells = [[each.counts.cells for each in side] for side in sides]
    found = {name: interval(cells, metric) for name, metric in EPOCH_METRICS.items()}
    rankings = [ranking for side in sides if (ranking := pooled_ranking(side))]
    if len(rankings) < len(sides):
        return found
    tables = [
        tallies(ranking, [(e.truth, e.scores) for e in side if e.scores is not None])
        for ranking, side in zip(rankings, sides, strict=True)
    ]
    for name, metric in AREAS.items():
        found[name] = coarse = interval(tables, metric)
        if coarse.estimate is not None:  # Centre it on the area of the unmerged scores.
            first, *second = (getattr(ranking, name) for ranking in rankings)
            exact = first - sum(second)
            low, high = (
                end
                if end is None
                else float(np.clip(end + exact - coarse.estimate, -len(second), 1))
                for end in (coarse.low, coarse.high)
            )
            found[name] = replace(coarse, estimate=exact, low=low, high=high)
    return found


def grid(spans: Spans, seconds: float, step: float | None = None) -> Floats:
    """Return the epochs that start at multiples of `step`, by default `seconds`, and meet spans."""
    step = step or seconds
    ranges = [np.arange(np.floor(start / step), np.ceil(end / step)) for start, end in spans]
    return _rows(step * np.unique(np.concatenate([[], *ranges])), seconds)


def shape_of(windows: RatedWindows) -> tuple[float, float]:
    """Return the usual length of the windows, and their usual step, which is at most that."""
    lengths = np.sort(windows.rows[:, 1] - windows.rows[:, 0])
    length = float(np.round(lengths[len(lengths) // 2], 6))
    steps = np.sort(np.diff(windows.rows[:, 0]))
    steps = steps[steps > SAME_TIME]
    step = float(np.round(steps[(len(steps) - 1) // 2], 6)) if len(steps) else length
    return length, min(step, length)


def as_labels(windows: RatedWindows, threshold: float) -> Minutes:
    """Take windows as the truth, or raise `InputError`."""
    seconds = shape_of(windows)[0]
    labels = Minutes(
        np.round(windows.rows[:, 0] / seconds).astype(np.int64),
        windows.values >= threshold,
        seconds,
    )
    if np.abs(labels.rows - windows.rows).max() > 2 * SAME_TIME:
        raise InputError(f"its windows are not epochs of {seconds:g} s, counted from 0 s.")
    return labels


def own_epochs(windows: RatedWindows, spans: Spans) -> Floats:
    """Return the windows of the usual length, and those that their series lacks over `spans`."""
    length, step = shape_of(windows)
    given = windows.rows[np.abs(np.diff(windows.rows)[:, 0] - length) < 2 * SAME_TIME]
    if not len(spans):
        return given
    starts = given[:, 0]
    before = starts[0] - step * np.arange(1, (starts[0] - spans[0, 0]) / step + 1)
    room = np.floor((np.diff(starts, append=spans[-1, 1] + step) + 2 * SAME_TIME) / step)
    after = [starts[i] + step * np.arange(1, room[i]) for i in np.flatnonzero(room > 1)]
    rows = np.concatenate((given, _rows(np.concatenate([before, *after]), length)))
    return np.asarray(rows[np.argsort(rows[:, 0])])


def probabilities_of(windows: RatedWindows, rows: Floats, rule: EpochRule) -> Floats:
    """Return each epoch's probability; NaN if windows cover less than half of it.

    It is that of the window that is the epoch. Where there is none, it is the highest threshold at
    which the joined windows would make the epoch positive by the rule.
    """
    values = np.full(len(rows), np.nan)
    if not len(windows):
        return values
    nearest = np.searchsorted(windows.rows[:, 0], rows[:, 0] - SAME_TIME).clip(0, len(windows) - 1)
    same = (np.abs(windows.rows[nearest] - rows) < 2 * SAME_TIME).all(axis=1)
    values[same] = windows.values[nearest[same]]
    covered = seconds_within(windows.covered(), rows) >= np.diff(rows)[:, 0] / 2 - SAME_TIME
    reach = np.maximum.accumulate(windows.rows[:, 1])
    firsts = np.searchsorted(reach, rows[:, 0] + SAME_TIME)
    stops = np.searchsorted(windows.rows[:, 0], rows[:, 1] - SAME_TIME)
    for i in np.flatnonzero(covered & ~same).tolist():
        near = slice(firsts[i], stops[i])
        values[i] = _highest_threshold(windows.rows[near], windows.values[near], rows[i], rule)
    return values


def _highest_threshold(windows: Floats, values: Floats, epoch: Floats, rule: EpochRule) -> float:
    if rule == "any":
        return float(values[windows[:, 1] > epoch[0] + SAME_TIME].max(initial=0.0))
    if rule in ("start", "middle"):
        moment = (epoch[0] if rule == "start" else epoch.mean()) + SAME_TIME
        return float(values[(windows[:, 0] <= moment) & (moment < windows[:, 1])].max(initial=0.0))
    levels = np.unique(values)
    too_high = bisect_left(
        levels,
        True,
        key=lambda p: not meets_rule(merge_spans(windows[values >= p]), epoch[None], rule)[0],
    )
    return float(levels[too_high - 1]) if too_high else 0.0


def _rows(starts: Floats, seconds: float) -> Floats:
    return np.column_stack((starts, starts + seconds))
