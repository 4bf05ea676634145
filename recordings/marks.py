"""From labelled times, as any annotation file holds them, to events, arousals and sleep."""

import math
import warnings
from collections import Counter
from collections.abc import Iterable, Sequence
from datetime import datetime
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from apneabench.recordings.cases import Annotations
from apneabench.recordings.errors import InputError, InputWarning
from apneabench.recordings.events import CLASSES, Event
from apneabench.recordings.labels import event_type, is_arousal, is_housekeeping, sleep_stage
from apneabench.recordings.limits import check_length
from apneabench.recordings.spans import Spans, merge_spans

EPOCH_SECONDS = 30.0

#: With a role after it, the label over a signal's stretch without data in an EDF that we wrote.
GAP_LABEL = "No data: "

#: Scoring RERAs is optional in a sleep laboratory, so a file without any says nothing of them.
LABORATORY_CLASSES = ("apnea", "hypopnea")


class Mark(NamedTuple):
    """One annotation, in seconds; `duration` is ``None`` where the file gives none."""

    onset: float
    duration: float | None
    label: str


def interpret_marks(
    marks: Iterable[Mark],
    path: Path,
    *,
    style: Literal["laboratory", "resmed", "own"] = "laboratory",
    clock: datetime | None = None,
) -> Annotations:
    """Sort marks into events, arousals, sleep and the unrecognised rest.

    Parameters
    ----------
    style
        In ``resmed`` a mark's time is the event's end, and an arousal is a RERA. ``own`` is what
        we write: there a duration of 0 is a flag at an event's end, and not an onset.

    Returns
    -------
    Annotations
        In the ``laboratory`` style its `classes` are empty if there is no respiratory event:
        nothing then shows that breathing was scored at all.
    """
    events, arousals, stages = [], [], []
    unrecognised: Counter[str] = Counter()
    for mark in marks:
        onset, _, label = mark
        kind = "rera" if style == "resmed" and is_arousal(label) else event_type(label)
        if kind is not None:
            events.append(_event(_checked(mark, path), kind, style))
        elif is_arousal(label):
            arousals.append((onset, onset + (_checked(mark, path).duration or 0.0)))
        elif stage := sleep_stage(label):
            stages.append(Mark(onset, _checked(mark, path).duration, stage))
        elif not (is_housekeeping(label) or (style == "own" and label.startswith(GAP_LABEL))):
            unrecognised[label] += 1
    classes: tuple[str, ...] = CLASSES
    if style == "laboratory" and not any(event.type == "rera" for event in events):
        classes = LABORATORY_CLASSES if events else ()
    return Annotations(
        events=tuple(sorted(events, key=lambda event: (event.start, event.end, event.type))),
        classes=classes,
        arousals=np.array(sorted(arousals)) if arousals else None,
        sleep=sleep_spans(stages, path),
        clock=clock,
        unrecognised=dict(unrecognised),
    )


def _checked(mark: Mark, path: Path) -> Mark:
    duration = mark.duration or 0.0
    if not math.isfinite(mark.onset + duration) or duration < 0:
        raise InputError(
            f"{path} has {mark.label!r} at {mark.onset} s for {duration} s, which is impossible. "
            "Correct it, or export the file again."
        )
    check_length(path, abs(mark.onset) + duration)
    return mark


def _event(mark: Mark, kind: str, style: str) -> Event:
    onset, duration, _ = mark
    if style == "resmed":
        return Event(onset - (duration or 0.0), onset, kind)
    onset_only = duration is None if style == "own" else not duration
    return Event(
        onset, round(onset + duration, 9) if duration else onset, kind, onset_only=onset_only
    )


def sleep_spans(stages: Sequence[Mark], path: Path) -> Spans | None:
    """Join the marks labelled ``sleep``. A stage without a duration lasts until the next."""
    if not any(stage.label == "sleep" for stage in stages):
        if any(stage.label == "wake" for stage in stages):
            warnings.warn(
                f"{path} has sleep stages but no sleep, as in a study that was never staged. "
                "The stages are ignored.",
                InputWarning,
                stacklevel=2,
            )
        return None
    ordered = sorted(stages, key=lambda stage: stage.onset)
    following = [stage.onset for stage in ordered[1:]] + [ordered[-1].onset + EPOCH_SECONDS]
    rows = [
        (onset, onset + duration if duration else until)
        for (onset, duration, label), until in zip(ordered, following, strict=True)
        if label == "sleep"
    ]
    return merge_spans(rows, gap=1e-3)


def staged_sleep(codes: Sequence[int], path: Path, epoch: float = EPOCH_SECONDS) -> Spans | None:
    """Return the sleep in one code an epoch: 0 is wake, 1 to 5 are sleep, the rest is neither."""
    names = {0: "wake", **dict.fromkeys(range(1, 6), "sleep")}
    stages = [Mark(i * epoch, epoch, names.get(code, "other")) for i, code in enumerate(codes)]
    return sleep_spans(stages, path)
