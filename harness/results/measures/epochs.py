"""Scoring epoch by epoch. Minutes are epochs of 60 s with the rules of the Challenge 2000.

The epochs are a grid, if the user asked for their length. Otherwise they are those of a truth that
is labels, or else the detector's own windows.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np

from apneabench.recordings.arrays import Bools, Floats
from apneabench.recordings.display import counted
from apneabench.recordings.errors import InputError
from apneabench.recordings.events import CLASS_OF
from apneabench.recordings.probabilities import RatedWindows
from apneabench.recordings.spans import Spans, merge_spans, total_seconds
from apneabench.results.records import RecordScore
from apneabench.results.rows import Comparison, Intervals, Json, Measure
from apneabench.running.nights import Track
from apneabench.scoring.agreement import (
    SubjectAgreement,
    SubjectCounts,
    judge_subject,
    score_subjects,
    subject_agreement,
)
from apneabench.scoring.columns import AHI_CLASSES
from apneabench.scoring.epoch_labels import (
    EpochRule,
    label_windows,
    lacks_lengths,
    marked_minutes,
    rule_in_words,
    seconds_within,
    wholly_within,
)
from apneabench.scoring.epochs import (
    AREAS,
    Epochs,
    epoch_intervals,
    grid,
    own_epochs,
    pooled_ranking,
    probabilities_of,
    score_labels,
    score_probabilities,
    shape_of,
)
from apneabench.scoring.metrics import COUNTS, EPOCH_METRICS, EpochCounts
from apneabench.scoring.roc import Ranking

#: Detections are back to back if most start within this many seconds of the end of the last.
_TOUCHING = 1.0
_ENOUGH = 10


class _ByTime(Measure):
    """What epochs and minutes share: the pooling, the metrics and the intervals."""

    metrics = COUNTS | EPOCH_METRICS | AREAS
    main = "accuracy"

    @property
    def epochs(self) -> list[Epochs]:
        """The epochs of each record that has any."""
        return [each.parts[self.name] for each in self.scored]

    @cached_property
    def ranking(self) -> Ranking | None:
        """All epochs by their probability."""
        return None if self.reason else pooled_ranking(self.epochs)

    @cached_property
    def pooled(self) -> Mapping[str, EpochCounts]:
        """The counts. There are none if some records lack them, as the rest could flatter."""
        counts = [each.counts for each in self.epochs]
        if not counts or self.reason:
            return {}
        total, ranking = sum(counts[1:], counts[0]), self.ranking
        if ranking:
            total = replace(total, auroc=ranking.auroc, auprc=ranking.auprc)
        return {self.name: total}

    def resample(self, *sides: Self) -> Intervals:
        """Resample the people. Two detectors are paired only if they have the same epochs."""
        if not all(map(_are_same, sides[0].epochs, sides[-1].epochs)):
            return {}
        people, seed = [each.record.person for each in self.scored], self.score.options.seed
        return {self.name: epoch_intervals(*(s.epochs for s in sides), groups=people, seed=seed)}

    def tallies(self) -> dict[str, str]:
        """Return the counts."""
        c = self.pooled[self.name]
        cells = " / ".join(map(str, c.cells))
        return {f"{self.name} right": f"{c.right} of {c.total}", "TP / FP / FN / TN": cells}


class MinuteMeasure(_ByTime):
    """Minutes and subjects, as in the PhysioNet/CinC Challenge 2000."""

    name = title = "minutes"

    @classmethod
    def score_night(cls, comparison: Comparison) -> Epochs | str | None:
        """Label each minute by what is in progress at its start."""
        track, minutes, spans = comparison.track, comparison.record.minutes, comparison.record.spans
        if spans is None or (minutes is None and not comparison.night.has_true_events):
            return None
        if minutes is None:
            return "some true events have no length, so their minutes are not known"
        if lacks_lengths(track.events, spans):
            return "some detections have no length, so their minutes are not known"
        rows = minutes.rows
        if not comparison.like:
            marked = marked_minutes(minutes, track.events) if track.failure is None else None
            return score_labels(rows[:, 0], 60.0, minutes.apnea, marked)
        values = _probabilities(track, rows, "start")
        if values is not None:  # No whole window fits the last seconds before a gap or the end.
            no_data = ~wholly_within(spans, rows) | _in_dropouts(track, rows)
            values[np.isnan(values) & no_data] = 0.0
        threshold, decisions = comparison.options.threshold, _decisions(track, rows, "start")
        return score_probabilities(rows[:, 0], 60.0, minutes.apnea, values, threshold, decisions)

    @property
    def is_shown(self) -> bool:
        """Minutes judge a detector that reads the heart, and any detector on minute labels."""
        return self.score.needs_minutes and bool(self.pooled)

    @cached_property
    def subjects(self) -> SubjectCounts | None:
        """The verdicts of the Challenge's event 1."""
        return score_subjects(each.counts for each in self.epochs) if self.pooled else None

    def tallies(self) -> dict[str, str]:
        """Add the subjects."""
        subjects = self.subjects
        if not subjects or not subjects.total:
            return super().tallies()
        return super().tallies() | {"subjects right": f"{subjects.right} of {subjects.total}"}

    def to_dict(self) -> Json:
        """Add the subjects, or the reason why there are no minutes."""
        if self.subjects:
            return super().to_dict() | {"subjects": self.subjects.to_dict()}
        absent = {"minutes": None, "subjects": None, "minutes_reason": self.reason}
        return absent if self.reason else {}

    @classmethod
    def record_to_dict(cls, score: RecordScore) -> Json:
        """Add the record's verdict."""
        if counts := score.minutes:
            return {"minutes": counts.to_dict(), "subject": judge_subject(counts).to_dict()}
        reason = score.reasons.get(cls.name)
        return {"minutes": None, "subject": None, "minutes_reason": reason} if reason else {}

    def warnings(self) -> Iterator[str]:
        """Say so if the minutes that should judge the detector are missing."""
        if self.reason and self.score.needs_minutes:
            yield f"No minutes are scored, because {self.reason}."


class EpochMeasure(_ByTime):
    """Epochs of any length, labelled by the rule that the user chose."""

    name = title = "epochs"

    @classmethod
    def score_night(cls, comparison: Comparison) -> Epochs | str | None:
        """Choose the epochs, and score the detector's events or probabilities on them."""
        try:
            return _score_epochs(comparison)
        except InputError as error:
            return str(error)

    @property
    def reason(self) -> str | None:
        """Why there are no epochs, though there should be."""
        if (reason := super().reason) or not (epochs := self.epochs):
            return reason
        if len(epochs) < len(self.score.records) or len({e.counts.seconds for e in epochs}) > 1:
            return "The records' epochs or windows are not all alike. Choose a length with --epoch."
        if not any(each.counts.total for each in epochs):
            return f"No epoch of {epochs[0].counts.seconds:g} s lies wholly in the scored time."
        return None

    def why_absent(self, group: str) -> str:
        """Name the flag that asks for epochs."""
        return self.reason or "no epochs are scored; add --epoch"

    @property
    def is_shown(self) -> bool:
        """Epochs are shown unless they only repeat the truth's labelled minutes."""
        score = self.score
        if not self.pooled or score.options.epoch is not None or score.event_scores:
            return bool(self.pooled)
        return self.pooled[self.name].seconds != 60 or not any(s.minutes for s in score.records)

    @cached_property
    def subjects(self) -> SubjectAgreement | None:
        """How well each person's rate of positive epochs is told."""
        people = [each.record.person for each in self.scored]
        return subject_agreement([e.counts for e in self.epochs], people) if self.pooled else None

    def describe(self) -> str:
        """Say what makes an epoch positive."""
        score, epochs = self.score, self.epochs
        classes = " or ".join(dict.fromkeys(name for each in epochs for name in each.classes))
        does = rule_in_words(score.options.epoch_rule)
        true = f"It is positive when a true {classes} {does}."
        found = f"It counts as detected when a detection {does}."
        if score.gives_probabilities:
            cuts = [f"{cut:g}" for cut in score.thresholds or [score.options.threshold]]
            by_fold = ", depending on the fold" if cuts[1:] else ""
            found = f"It counts as detected from a probability of {' or '.join(cuts)}{by_fold}."
            if any(steps.reshapes_events for steps in score.steps):
                found = "It counts as detected by the events that remain after post-processing."
        label = true if classes else "It has the label that the truth gives it."
        return f"An epoch lasts {epochs[0].counts.seconds:g} s. {label} {found}"

    def to_dict(self) -> Json:
        """Add the rule and the people, or the reason why there are no epochs."""
        if self.subjects:
            more = {"rule": self.describe(), "subjects": self.subjects.to_dict()}
            return {self.name: self.figures[self.name] | more}
        return {"epochs": None, "epochs_reason": self.reason} if self.reason else {}

    @classmethod
    def record_to_dict(cls, score: RecordScore) -> Json:
        """Give the counts."""
        return {cls.name: score.epochs.counts.to_dict()} if score.epochs else {}

    def warnings(self) -> Iterator[str]:
        """Yield what a reader must know before quoting a classifier's figures."""
        counts, hypopneas = self.pooled.get(self.name), self.score.events.get("hypopnea")
        if self.reason:
            yield f"No epochs are scored. {self.reason}"
        if counts and counts.left_out:
            yield (
                f"There is no probability for {counts.left_out} of {counts.total} epochs. These "
                "count as wrong. Give a probability for every window, with or without an event."
            )
        only_apneas = counts and all(each.classes == ("apnea",) for each in self.epochs)
        if only_apneas and hypopneas and hypopneas.tp + hypopneas.fn:
            yield (
                "The probabilities are of apneas, so an epoch with only a hypopnea is negative. "
                "Add --pool to count both."
            )
        if tiled := sum(map(_is_tiled, self.score.records)):
            yield (
                f"The events are back to back and cover most of {counted(tiled, 'record')}. They "
                "look like a classifier's windows, but each one counts as an event. Return "
                "Probabilities, or give the table a column `probability`, or a `label` of 0 and 1."
            )

    def notes(self) -> Iterator[str]:
        """Yield how many epochs are in no figure."""
        if skipped := sum(each.skipped for each in self.epochs):
            yield (
                f"Left out: {counted(skipped, 'epoch')} in which a channel drops out and there is "
                "no probability."
            )


def _score_epochs(comparison: Comparison) -> Epochs | None:
    night, track, like = comparison.night, comparison.track, comparison.like
    truth, options = night.truth, comparison.options
    if truth is None or truth.clean or (chosen := _choose_epochs(comparison, truth)) is None:
        return None
    seconds, rows, spans = chosen
    wanted: tuple[str, ...] = AHI_CLASSES
    if like and not (options.rule.pool and CLASS_OF[like.type] in AHI_CLASSES):
        wanted = (CLASS_OF[like.type],)
    classes = tuple(name for name in wanted if name in truth.classes or not night.has_true_events)
    if not classes:
        raise InputError(f"The truth cannot express {' or '.join(wanted)}.")
    rule, content = options.epoch_rule, truth.events if truth.labels is None else truth.labels
    labels, known = label_windows(content, rows, spans, rule=rule, classes=classes)
    skipped = known & _in_dropouts(track, rows)
    rows, labels = rows[known & ~skipped], labels[known & ~skipped]
    if like:
        values, decided = _probabilities(track, rows, rule), _decisions(track, rows, rule)
        epochs = score_probabilities(
            rows[:, 0], seconds, labels, values, options.threshold, decided
        )
    else:
        marked = label_windows(track.events, rows, spans, rule=rule, classes=classes)[0]
        epochs = score_labels(rows[:, 0], seconds, labels, None if track.failure else marked)
    classes = classes if night.has_true_events else ()
    return replace(epochs, classes=classes, skipped=int(skipped.sum()))


def _choose_epochs(comparison: Comparison, truth: Track) -> tuple[float, Floats, Spans] | None:
    """Return the length of the epochs, their rows, and the scored time."""
    windows, like, asked = comparison.track.windows, comparison.like, comparison.options.epoch
    spans = comparison.record.spans
    if spans is None and windows:
        spans = _extent(windows, truth)
    if spans is None:
        if like or asked:
            raise InputError("The recording's length is unknown. Give --duration.")
        return None
    if asked is not None:
        return asked, grid(spans, asked), spans
    if truth.labels is not None and (like or truth.labels.seconds != 60):
        return truth.labels.seconds, truth.labels.rows, spans
    if not like:
        return None
    seconds, step = shape_of(like)
    return seconds, own_epochs(windows, spans) if windows else grid(spans, seconds, step), spans


def _extent(windows: RatedWindows, truth: Track) -> Spans:
    """If the length is not known, score from the first window or true event to the last."""
    seconds = shape_of(windows)[0]
    first, last = float(windows.rows.min()), float(windows.rows.max())
    for event in truth.events:  # By whole windows, so that the event lies in one.
        first -= seconds * max(0, math.ceil((first - event.start) / seconds))
        last += seconds * max(0, math.ceil((event.end - last) / seconds))
    return merge_spans([first, last])


def _in_dropouts(track: Track, rows: Floats) -> Bools:
    return seconds_within(np.empty((0, 2)) if track.dropouts is None else track.dropouts, rows) > 0


def _probabilities(track: Track, rows: Floats, rule: EpochRule) -> Floats | None:
    if track.failure is not None:
        return None
    if track.windows is None:
        return np.full(len(rows), np.nan)
    return probabilities_of(track.windows, rows, rule)


def _decisions(track: Track, rows: Floats, rule: EpochRule) -> Floats | None:
    return probabilities_of(track.decisions, rows, rule) if track.decisions else None


def _are_same(a: Epochs, b: Epochs) -> bool:
    return (
        a.counts.seconds == b.counts.seconds
        and np.array_equal(a.truth, b.truth)
        and np.allclose(a.starts, b.starts, rtol=0, atol=0.01)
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
