"""From sleep stages to the spans of sleep."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from apneabench.recordings.cases import Annotations
from apneabench.recordings.errors import InputWarning
from apneabench.recordings.labels import sleep_stage
from apneabench.recordings.spans import Spans, intersect_spans, merge_spans, total_seconds

EPOCH_SECONDS = 30.0


def with_stages(
    found: Annotations, stages: Sequence[tuple[float, float | None, str]], path: Path
) -> Annotations:
    """Add stages, given as onset, duration and label.

    One without a duration lasts until the next. Where only the changes of stage are marked, the
    last has no end until `sleep_within` gives it one.
    """
    if not stages:
        return found
    stages = sorted(stages, key=lambda stage: stage[0])
    onsets = [onset for onset, _, _ in stages]
    if len({label for _, _, label in stages}) == 1:  # Stray notes, and not changes of stage.
        ends = [onset + EPOCH_SECONDS for onset in onsets]
    else:
        at_changes = any(after - before > EPOCH_SECONDS + 1 for before, after in pairwise(onsets))
        ends = [*onsets[1:], math.inf if at_changes else onsets[-1] + EPOCH_SECONDS]
    rows: dict[str | None, list[tuple[float, float]]] = {"sleep": [], "wake": []}
    for (onset, duration, label), end in zip(stages, ends, strict=True):
        rows.get(sleep_stage(label), []).append((onset, onset + duration if duration else end))
    if rows["wake"] and not rows["sleep"]:
        _ignore(f"{path} has sleep stages but no sleep, as in a study that was never staged.")
    sleep = merge_spans(rows["sleep"], gap=1e-3) if rows["sleep"] else None
    return replace(found, sleep=sleep, staged=merge_spans(rows["sleep"] + rows["wake"]))


def with_epochs(
    found: Annotations, codes: Sequence[int], path: Path, epoch: float = EPOCH_SECONDS
) -> Annotations:
    """Add one code an epoch: 0 is wake, 1 to 5 are sleep, the rest is neither."""
    names = {0: "wake", **dict.fromkeys(range(1, 6), "sleep")}
    stages = [(i * epoch, epoch, names.get(code, "unscored")) for i, code in enumerate(codes)]
    return with_stages(found, stages, path)


def sleep_within(found: Annotations, night: Spans, path: Path) -> Spans | None:
    """Return the sleep of a night, or ``None`` if the stages say too little about it."""
    if found.sleep is None or found.staged is None or not len(found.sleep):
        return found.sleep
    covered, whole = total_seconds(intersect_spans(found.staged, night)), total_seconds(night)
    if covered < whole / 2:
        _ignore(f"{path} has sleep stages for only {covered:.0f} s of the night's {whole:.0f} s.")
        return None
    end = night.max(initial=found.sleep[-1, 0] + EPOCH_SECONDS)
    return np.where(np.isinf(found.sleep), end, found.sleep)


def _ignore(cause: str) -> None:
    warnings.warn(f"{cause} The stages are ignored.", InputWarning, stacklevel=3)
