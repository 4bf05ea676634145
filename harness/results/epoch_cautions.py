"""What a reader must know before quoting the figures of a classifier of windows."""

from collections.abc import Iterator

import numpy as np

from apneabench.recordings.display import counted
from apneabench.recordings.spans import merge_spans, total_seconds
from apneabench.results.episodes import LONGEST_COUNTABLE_WINDOW
from apneabench.results.pooled import PooledScore
from apneabench.results.records import RecordScore
from apneabench.scoring.epochs import shape_of

#: Detections are back to back if most start within this many seconds of the end of the last.
_TOUCHING = 1.0
_ENOUGH = 10


def epoch_cautions(score: PooledScore) -> Iterator[str]:
    """Yield a line for each."""
    name, epochs = score.name, score.epochs
    if score.epochs_reason:
        yield f"No epochs are scored for {name}. {score.epochs_reason}"
    if epochs and epochs.left_out:
        yield (
            f"{name} gave no probability for {epochs.left_out} of {epochs.total} epochs, which "
            "count as wrong. Give one for every window, whether or not it holds an event."
        )
    if skipped := sum(each.skipped for each in score.record_epochs):
        yield (
            f"Left out: {counted(skipped, 'epoch')} in which a channel drops out and {name} gave "
            "no probability."
        )
    only_apneas = epochs and all(each.classes == ("apnea",) for each in score.record_epochs)
    hypopneas = score.events.get("hypopnea")
    if only_apneas and hypopneas and hypopneas.tp + hypopneas.fn:
        yield (
            f"The probabilities of {name} are of apneas, so epochs with only a hypopnea are "
            "negative. --pool counts both."
        )
    windows = next((each.windows for each in score.records if each.windows), None)
    shown = score.events and not score.kind.by_minutes
    if windows and shown and (length := shape_of(windows)[0]) > LONGEST_COUNTABLE_WINDOW:
        by_onset = score.options.rule.name.startswith("onset")
        advice = " They have no exact onsets; match them with --rule overlap." if by_onset else ""
        yield (
            f"The events of {name} are joined windows of {length:g} s, which may hold several "
            f"true events each, and give no AHI.{advice}"
        )
    if tiled := sum(map(_is_tiled, score.records)):
        yield (
            f"The events of {name} are back to back and cover most of {counted(tiled, 'record')}, "
            "as a classifier's windows would, and each counts as an event. Return Probabilities, "
            "or give the table a column `probability`, or a `label` of 0 and 1."
        )


def _is_tiled(score: RecordScore) -> bool:
    if score.events:
        rows = np.column_stack((score.events.detected.start, score.events.detected.end))
    else:
        rows = np.empty((0, 2)) if score.intervals is None else score.intervals
    if score.windows or len(rows) < _ENOUGH:
        return False
    runs, hours = merge_spans(rows, _TOUCHING), score.record.hours
    night = float(np.ptp(rows)) if hours is None else 3600 * hours
    return len(runs) < len(rows) / 2 and total_seconds(runs) > night / 2
