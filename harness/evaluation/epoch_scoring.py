"""Choosing a record's epochs, and scoring a detector's events or probabilities on them.

The epochs are a grid where their length was asked for, else those of a truth that is labels, else
the detector's own windows.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from apneabench.recordings.arrays import Bools, Floats
from apneabench.recordings.cases import Minutes
from apneabench.recordings.errors import InputError
from apneabench.recordings.events import CLASS_OF, Event
from apneabench.recordings.probabilities import RatedWindows
from apneabench.results.options import ScoringOptions
from apneabench.results.records import RecordScore
from apneabench.running.nights import Night, Track
from apneabench.scoring.columns import AHI_CLASSES
from apneabench.scoring.epoch_labels import label_windows, seconds_within, wholly_within
from apneabench.scoring.epochs import (
    Epochs,
    grid,
    own_epochs,
    probabilities_of,
    score_calls,
    score_probabilities,
    shape_of,
)
from apneabench.scoring.minutes import MinuteCounts


def with_epochs(
    score: RecordScore,
    run: Night,
    events: Sequence[Event],
    options: ScoringOptions,
    like: RatedWindows | None = None,
) -> RecordScore:
    """Add the epochs, where there are any. `like` shows the windows that the record lacks."""
    if score.windows is not None and len(score.windows):
        like = score.windows
    if like is not None:
        score = _with_ranked_minutes(score, options.threshold)
    try:
        return replace(score, epochs=_epochs(score, run, events, options, like))
    except InputError as error:
        return replace(score, epochs_reason=str(error))


def with_silent_records(
    scores: Sequence[RecordScore], silent: dict[str, Night], options: ScoringOptions
) -> list[RecordScore]:
    """Give the records on which a classifier failed, or said nothing, epochs like the others'."""
    like = next((each.windows for each in scores if each.windows), None)
    return [
        with_epochs(each, silent[each.record.name], (), options, like)
        if like and each.is_silent and each.record.name in silent
        else each
        for each in scores
    ]


def _epochs(
    score: RecordScore,
    run: Night,
    events: Sequence[Event],
    options: ScoringOptions,
    like: RatedWindows | None,
) -> Epochs | None:
    true = run.truth or Track()
    truth, spans, rule = run.truth and true.content, score.record.spans, options.epoch_rule
    if spans is None or not isinstance(truth, tuple | Minutes):
        return None
    if options.epoch is not None:
        seconds, rows = options.epoch, grid(spans, options.epoch)
    elif isinstance(truth, Minutes) and (like or truth.seconds != 60):
        seconds, rows = truth.seconds, truth.rows
    elif like:
        seconds, step = shape_of(like)
        rows = own_epochs(score.windows, spans) if score.windows else grid(spans, seconds, step)
    else:
        return None
    wanted = AHI_CLASSES if like is None else _classes_of(like, options)
    classes = tuple(c for c in wanted if isinstance(truth, Minutes) or c in true.classes)
    if not classes:
        raise InputError(f"The truth cannot express {' or '.join(wanted)}.")
    labels, known = label_windows(truth, rows, spans, rule=rule, classes=classes)
    skipped = known & _in_dropouts(score, rows)
    rows, labels = rows[known & ~skipped], labels[known & ~skipped]
    if like:
        values = _values(score, rows, rule)
        epochs = score_probabilities(rows[:, 0], seconds, labels, values, options.threshold)
    else:
        called = label_windows(events, rows, spans, rule=rule, classes=classes)[0]
        epochs = score_calls(rows[:, 0], seconds, labels, None if score.failure else called)
    classes = () if isinstance(truth, Minutes) else classes
    return replace(epochs, classes=classes, skipped=int(skipped.sum()))


def _in_dropouts(score: RecordScore, rows: Floats) -> Bools:
    return seconds_within(np.empty((0, 2)) if score.dropouts is None else score.dropouts, rows) > 0


def _classes_of(windows: RatedWindows, options: ScoringOptions) -> tuple[str, ...]:
    own = CLASS_OF[windows.type]
    return AHI_CLASSES if options.rule.pool and own in AHI_CLASSES else (own,)


def _values(score: RecordScore, rows: Floats, rule: str | float) -> Floats | None:
    if score.failure is not None:
        return None
    if score.windows is None:
        return np.full(len(rows), np.nan)
    return probabilities_of(score.windows, rows, rule)


def _with_ranked_minutes(score: RecordScore, threshold: float) -> RecordScore:
    minutes, spans = score.record.minutes, score.record.spans
    if minutes is None or spans is None or score.minutes is None:
        return score
    values = _values(score, minutes.rows, "start")
    if values is not None:  # No whole window fits the last seconds before a gap or the end.
        no_data = ~wholly_within(spans, minutes.rows) | _in_dropouts(score, minutes.rows)
        values[np.isnan(values) & no_data] = 0.0
    ranked = score_probabilities(minutes.rows[:, 0], 60.0, minutes.apnea, values, threshold)
    c = ranked.counts
    counts = MinuteCounts(c.tp, c.fp, c.fn, c.tn, c.failed, auroc=c.auroc, auprc=c.auprc)
    return replace(score, minutes=counts, ranked_minutes=ranked)
