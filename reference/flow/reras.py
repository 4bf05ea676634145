"""Respiratory effort-related arousals."""

import numpy as np

from apneabench.recordings.arrays import Bools
from apneabench.recordings.events import Event
from apneabench.recordings.spans import Spans, merge_spans, true_runs
from apneabench.reference.flow.breaths import Breathing
from apneabench.reference.flow.confidence import confidence
from apneabench.reference.flow.confirmation import ends_in_arousal
from apneabench.reference.flow.episodes import overlapping
from apneabench.reference.flow.settings import DEFAULTS, Settings


def limited_runs(breathing: Breathing, limited: Bools, settings: Settings = DEFAULTS) -> Spans:
    """Return the runs of flow-limited breaths that last as long as an event.

    Shape is a noisy measure, so one breath that seems normal between two pairs does not end a run.
    """
    runs = true_runs(limited)
    runs = merge_spans(runs[np.diff(runs)[:, 0] >= 2], gap=1).astype(np.int64)
    spans = breathing.times[runs]
    length = np.diff(spans)[:, 0]
    return spans[(length >= settings.shortest) & (length <= settings.max_duration)]


def find_reras(
    runs: Spans, reduced: Spans, arousals: Spans, *, scored: bool, settings: Settings = DEFAULTS
) -> list[Event]:
    """Return the flow-limited runs that end in an arousal and touch none of the `reduced` spans.

    `scored` tells whether the arousals were scored, or inferred from flow.
    """
    runs = runs[ends_in_arousal(runs, arousals, settings) & ~overlapping(runs, reduced)]
    evidence, trust = ("arousal", 0.9) if scored else ("flow arousal", 0.6)
    return [
        Event(
            start, end, "rera", trust * confidence(1, 0, end - start, settings), evidence=evidence
        )
        for start, end in runs.tolist()
    ]
