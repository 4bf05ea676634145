"""From labelled times, as any annotation file holds them, to events, arousals and sleep."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from apneabench.recordings.cases import Annotations, Case, LabelCounts
from apneabench.recordings.errors import InputError, warn
from apneabench.recordings.events import CLASS_OF, CLASSES, Event
from apneabench.recordings.formats.common.clocks import warn_if_outside
from apneabench.recordings.formats.common.labels import (
    compact,
    event_type,
    is_arousal,
    is_doubtful,
    is_housekeeping,
    sleep_stage,
    stage_name,
    stated_seconds,
    stem,
)
from apneabench.recordings.formats.common.limits import check_length
from apneabench.recordings.formats.common.options import ReadOptions
from apneabench.recordings.formats.common.unknown_labels import given_meaning, warn_of_lookalikes
from apneabench.recordings.recording import Recording
from apneabench.recordings.spans import Spans, intersect_spans, merge_spans, total_seconds

#: With a role after it, the label over a signal's stretch without data in an EDF that we wrote.
GAP_LABEL = "No data: "

#: Scoring RERAs is optional in a sleep laboratory, so a file without any says nothing of them.
LABORATORY_CLASSES = ("apnea", "hypopnea")
EPOCH_SECONDS = 30.0
_LONGEST_EPOCH = 60.0
#: Stages may leave this share of a night out, as before the lights go off, without a warning.
_UNSTAGED = 0.05

Style = Literal["laboratory", "nsrr", "notes", "resmed", "own"]


class Mark(NamedTuple):
    """One annotation, in seconds; `duration` is ``None`` where the file gives none."""

    onset: float
    duration: float | None
    label: str


def meaning_of(label: str, options: ReadOptions, style: Style = "laboratory") -> str:
    """Return an event type, ``arousal``, ``stage``, ``ignore`` or ``unrecognised``."""
    if given := given_meaning(label, options.labels):
        return given
    if style == "notes" and is_doubtful(label):
        return "unrecognised"
    if style == "nsrr" and re.fullmatch(r"(s[rd]o)?unsure", compact(stem(label))):
        return "hypopnea"
    if kind := event_type(label):
        return kind
    if is_arousal(label):
        return "rera" if style == "resmed" else "arousal"
    if sleep_stage(label):
        return "stage"
    if is_housekeeping(label) or (style == "own" and label.startswith(GAP_LABEL)):
        return "ignore"
    return "unrecognised"


def unrecognised_in(counts: LabelCounts) -> dict[str, int]:
    """Return how often each label that was not understood occurs."""
    return {text: count for (text, meaning), count in counts.items() if meaning == "unrecognised"}


def interpret_marks(
    marks: Iterable[Mark],
    path: Path,
    options: ReadOptions,
    *,
    style: Style = "laboratory",
    clock: datetime | None = None,
    timing: Annotations | None = None,
) -> Annotations:
    """Sort marks into events, arousals, sleep and the unrecognised rest.

    Parameters
    ----------
    style
        In ``resmed`` a mark's time is the event's end, and an arousal is a RERA. ``own`` is what
        we write: there a duration of 0 is a flag at an event's end, and not an onset.
        ``notes`` is ``laboratory`` in free text, where a short code may mean anything.
        ``nsrr`` is ``laboratory`` where ``Unsure`` is a hypopnea: the scorers of the National Sleep
        Research Resource marked one kind of hypopnea with that spare tag.
    clock, timing
        The time at 0 s, or empty annotations that have it and say more about it.

    Returns
    -------
    Annotations
        In the ``laboratory`` style its `classes` are empty if there is no respiratory event:
        nothing then shows that breathing was scored at all.
    """
    events, arousals, stages = [], [], []
    counts: Counter[tuple[str, str]] = Counter()
    for given in marks:
        stated = None if given.duration else stated_seconds(given.label)
        mark = given._replace(duration=stated) if stated else given
        meaning = meaning_of(mark.label, options, style)
        counts[mark.label, meaning] += 1
        if meaning in CLASS_OF:
            events.append(_event(_checked(mark, path), meaning, style))
        elif meaning == "arousal":
            arousals.append((mark.onset, mark.onset + (_checked(mark, path).duration or 0.0)))
        elif meaning == "stage":
            stages.append(_checked(mark, path))
    unrecognised = unrecognised_in(counts)
    warn_of_lookalikes(unrecognised, path)
    classes: tuple[str, ...] = CLASSES
    if style not in ("resmed", "own") and not any(event.type == "rera" for event in events):
        classes = LABORATORY_CLASSES if events else ()
    found = replace(
        timing or Annotations(clock=clock),
        events=tuple(sorted(events, key=lambda event: (event.start, event.end, event.type))),
        classes=classes,
        arousals=np.array(sorted(arousals)) if arousals else None,
        unrecognised=unrecognised,
        label_counts=dict(counts),
    )
    return _with_stages(found, stages, path)


def annotated_case(
    name: str, recording: Recording, found: Annotations, path: Path, *, origin: str, own: bool
) -> Case:
    """Join a recording with the annotations that its format holds; `own` if we wrote them."""
    if not own:
        warn_if_outside(found, path, "its signals", recording.duration)
    return Case(
        name,
        recording,
        found.events if found.classes else None,
        classes=found.classes or CLASSES,
        sleep=sleep_within(found, recording.spans, path),
        stages=found.stages,
        clock=found.clock,
        origin=origin,
        unrecognised=found.unrecognised,
        label_counts=found.label_counts,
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


def _with_stages(
    found: Annotations, stages: Sequence[tuple[float, float | None, str]], path: Path
) -> Annotations:
    """Add stages, given as onset, duration and label.

    One without a duration lasts until the next. Where only the changes of stage are marked, the
    last has no end until `sleep_within` gives it one.
    """
    if not stages:
        return found
    stages = sorted(stages, key=lambda stage: stage[0])
    rows: dict[str | None, list[tuple[float, float]]] = {"sleep": [], "wake": []}
    named: list[tuple[float, float, str]] = []
    for (onset, duration, label), until in zip(stages, _ends(stages), strict=True):
        end = onset + duration if duration else until
        rows.get(sleep_stage(label), []).append((onset, end))
        if name := stage_name(label):
            goes_on = named and named[-1][2] == name and abs(named[-1][1] - onset) < 1e-3
            named.append((named.pop()[0] if goes_on else onset, end, name))
    unknown = Counter(label for _, _, label in stages if sleep_stage(label) == "unknown")
    if unknown:
        names = ", ".join(f"{label!r} ({count})" for label, count in unknown.most_common(5))
        warn(
            f"{path} has unknown sleep stages: {names}. They count as neither sleep nor wake. "
            "Write them as W, N1, N2, N3 or R."
        )
    if rows["wake"] and not rows["sleep"]:
        _ignore(f"{path} has sleep stages but no sleep, as in a study that was never staged.")
    sleep = merge_spans(rows["sleep"], gap=1e-3) if rows["sleep"] else None
    both = intersect_spans(merge_spans(rows["sleep"]), merge_spans(rows["wake"]))
    if (np.diff(both) >= EPOCH_SECONDS / 2).any():
        warn(
            f"{path} marks {total_seconds(both):.0f} s as both sleep and wake, which count as "
            "sleep. Check that it holds one scoring, and the stages' durations."
        )
    staged = merge_spans(rows["sleep"] + rows["wake"])
    return replace(found, sleep=sleep, staged=staged, stages=tuple(named))


def _ends(stages: Sequence[tuple[float, float | None, str]]) -> list[float]:
    """Return where each stage ends if it has no duration."""
    onsets = np.array([onset for onset, _, _ in stages])
    labels = np.array([label for _, _, label in stages])
    steps, repeated = np.diff(onsets), labels[1:] == labels[:-1]
    usual = float(np.median(steps[repeated])) if repeated.any() else 0.0
    if 0 < usual <= _LONGEST_EPOCH and 2 * np.isclose(steps, usual, atol=1).sum() > len(steps):
        # A row for each epoch, so an epoch without a row has no stage.
        follows = np.append(steps < 1.5 * usual, False)
        return list(map(float, np.where(follows, np.roll(onsets, -1), onsets + usual)))
    if repeated.all():  # Stray notes, and not changes of stage.
        return list(map(float, onsets + EPOCH_SECONDS))
    at_changes = (steps > EPOCH_SECONDS + 1).any()
    return [*map(float, onsets[1:]), math.inf if at_changes else float(onsets[-1]) + EPOCH_SECONDS]


def with_epochs(
    found: Annotations, labels: Sequence[str], path: Path, epoch: float = EPOCH_SECONDS
) -> Annotations:
    """Add a stage for each epoch from 0 s, given by its label or its number."""
    stages = [(i * epoch, epoch, label) for i, label in enumerate(as_stages(labels, path))]
    return _with_stages(found, stages, path)


def as_stages(labels: Sequence[str], path: Path) -> list[str]:
    """Name the labels of a list of stages so that each counts as a stage, even an unknown one."""
    labels = [re.sub(r"^(\d+)[.,]0+$", r"\1", label) for label in labels]
    if len({"1", "2", "3", "4", "5"}.intersection(labels)) > 2 and "0" not in labels:
        warn(
            f"{path} numbers its sleep stages and has no 0. Here 0 is wake, and 1 to 5 are sleep. "
            "If the file numbers them in another way, write them as W, N1, N2, N3 and R."
        )
    return [label if sleep_stage(label) else f"Stage {label}" for label in labels]


def sleep_within(found: Annotations, night: Spans, path: Path) -> Spans | None:
    """Return the sleep of a night, or ``None`` if the stages say too little about it."""
    if found.sleep is None or found.staged is None or not len(found.sleep):
        return found.sleep
    covered, whole = total_seconds(intersect_spans(found.staged, night)), total_seconds(night)
    if covered < whole / 2:
        _ignore(f"{path} has sleep stages for only {covered:.0f} s of the night's {whole:.0f} s.")
        return None
    if whole - covered > max(_UNSTAGED * whole, 2 * EPOCH_SECONDS):
        warn(
            f"{path} has sleep stages for {covered:.0f} s of the night's {whole:.0f} s. The rest "
            "is not scored. Check that the stages are complete, and the length of their epochs."
        )
    end = night.max(initial=found.sleep[-1, 0] + EPOCH_SECONDS)
    return np.where(np.isinf(found.sleep), end, found.sleep)


def _ignore(cause: str) -> None:
    warn(f"{cause} The stages are ignored.")
