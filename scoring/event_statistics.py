"""The statistics of events beyond their counts.

These are wrong types, wrong times, false alarms per hour, and the agreement second by second. The
last one is computed from the intervals themselves, and not on a grid.
"""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from apneabench.recordings.arrays import Floats, Ints
from apneabench.recordings.display import html_table, short_repr
from apneabench.recordings.events import EVENT_TYPES
from apneabench.recordings.spans import Spans, intersect_spans, merge_spans, total_seconds
from apneabench.scoring.columns import EventColumns
from apneabench.scoring.events import (
    EventScore,
    duration_errors,
    matched_events,
    onset_errors,
    scored_classes,
)
from apneabench.scoring.matching import match_columns
from apneabench.scoring.metrics import EPOCH_METRICS, ratio
from apneabench.scoring.to_dict import ToDict


@dataclass(frozen=True)
class Confusion:
    """Events by type. Only the types that occur are listed.

    Attributes
    ----------
    types
        The labels of the rows and the columns.
    pairs
        ``pairs[true][detected]``, which includes events that were found as another class.
    missed, false_alarms
        The true events and the detections that have no partner of any class.
    """

    types: tuple[str, ...]
    pairs: dict[str, dict[str, int]]
    missed: dict[str, int]
    false_alarms: dict[str, int]

    __repr__ = short_repr

    def cells(self) -> tuple[list[str], list[list[object]]]:
        """Return the header and the rows of the table."""
        rows: list[list[object]] = [
            [t, *self.pairs[t].values(), self.missed[t]] for t in self.types
        ]
        rows.append(["false alarms", *self.false_alarms.values(), ""])
        return ["true \\ detected", *self.types, "missed"], rows

    def _repr_html_(self) -> str:
        return html_table(*self.cells())

    def to_dict(self) -> dict[str, Any]:
        """Return the fields as plain JSON values.

        Returns
        -------
        dict
            Plain JSON values. A figure that is undefined is ``None``.
        """
        return {**asdict(self), "types": list(self.types)}


def type_confusion(scores: Sequence[EventScore]) -> Confusion:
    """Count events by true and detected type.

    The pairs of each class stand as they are. What is left over is then matched once more under
    the same rule, across classes, so that an apnea that was found as a hypopnea shows as such.

    Parameters
    ----------
    scores
        One result of `score_events` for each record, all under the same rule.

    Returns
    -------
    Confusion
        The pairs by type, the misses and the false alarms.

    Examples
    --------
    >>> from apneabench import Event
    >>> from apneabench.scoring import score_events, type_confusion
    >>> truth = [Event(100, 120, "central")]
    >>> found = [Event(101, 120, "hypopnea")]
    >>> night = score_events(truth, found)
    >>> type_confusion([night]).pairs["central"]["hypopnea"]
    1
    """
    scored_classes(scores)
    table = np.zeros((len(EVENT_TYPES) + 1,) * 2, dtype=np.int64)
    for score in scores:
        _tally(score, table)
    used = {name: k for k, name in enumerate(EVENT_TYPES) if table[k].any() or table[:, k].any()}
    return Confusion(
        types=tuple(used),
        pairs={a: {b: int(table[i, j]) for b, j in used.items()} for a, i in used.items()},
        missed={name: int(table[k, -1]) for name, k in used.items()},
        false_alarms={name: int(table[-1, k]) for name, k in used.items()},
    )


def _tally(score: EventScore, table: Ints) -> None:
    """Add a record to a table whose last row and column stand for no partner."""
    unscored = score.detected_in_scope & ~score.detected.of_class(*score.truth_classes)
    rows, columns = np.flatnonzero(score.is_miss), np.flatnonzero(score.is_false_alarm | unscored)
    across = match_columns(score.truth[rows], score.detected[columns], score.rule)
    partner, is_false_alarm = score.partner.copy(), score.is_false_alarm.copy()
    partner[rows[across.truth]] = columns[across.detected]
    is_false_alarm[columns[across.detected]] = False
    found = np.append(score.detected.type, -1)[partner]
    np.add.at(table, (score.truth.type[score.truth_in_scope], found[score.truth_in_scope]), 1)
    np.add.at(table[-1], score.detected.type[is_false_alarm], 1)


@dataclass(frozen=True)
class ErrorSummary:
    """Detected minus true seconds, over the `pairs` that have such an error."""

    pairs: int
    mean: float | None = None
    sd: float | None = None
    median: float | None = None
    mean_absolute: float | None = None


@dataclass(frozen=True)
class TimingErrors(ToDict):
    """The onset and duration errors of one class's pairs, which the matching rule bounds."""

    onset: ErrorSummary
    duration: ErrorSummary


def timing_errors(scores: Sequence[EventScore]) -> dict[str, TimingErrors]:
    """Summarise each class's errors. Flags have neither error, and bare onsets no duration.

    Parameters
    ----------
    scores
        One result of `score_events` for each record, all under the same rule.

    Returns
    -------
    dict
        The `TimingErrors` of each class, as detected minus true seconds.

    Examples
    --------
    >>> from apneabench import Event
    >>> from apneabench.scoring import score_events, timing_errors
    >>> truth = [Event(100, 120), Event(300, 320)]
    >>> found = [Event(102, 121), Event(500, 515)]
    >>> night = score_events(truth, found)
    >>> timing_errors([night])["apnea"].onset.mean
    2.0
    """
    summaries = {}
    for name in scored_classes(scores):
        onsets, durations = [], []
        for truth, detected in map(matched_events, scores):
            onsets.append(onset_errors(truth, detected)[truth.of_class(name)])
            durations.append(duration_errors(truth, detected)[truth.of_class(name)])
        summaries[name] = TimingErrors(_summarise(onsets), _summarise(durations))
    return summaries


def _summarise(parts: list[Floats]) -> ErrorSummary:
    errors = np.concatenate(parts)
    errors = errors[~np.isnan(errors)]
    if not len(errors):
        return ErrorSummary(0)
    return ErrorSummary(
        pairs=len(errors),
        mean=float(errors.mean()),
        sd=float(errors.std(ddof=1)) if len(errors) > 1 else None,
        median=float(np.median(errors)),
        mean_absolute=float(np.abs(errors).mean()),
    )


def false_alarms_per_hour(scores: Sequence[EventScore]) -> dict[str, float | None]:
    """Divide each class's false alarms by the hours of the records that score it.

    Records of unknown length are left out, and so are those on which the detector failed, whose
    hours would dilute the rate. It is ``None`` if no time remains.

    Parameters
    ----------
    scores
        One result of `score_events` for each record, all under the same rule.

    Returns
    -------
    dict
        The rate of each class, or ``None``.

    Examples
    --------
    >>> from apneabench import Event
    >>> from apneabench.scoring import false_alarms_per_hour, score_events
    >>> truth = [Event(100, 120), Event(300, 320)]
    >>> found = [Event(102, 121), Event(500, 515)]
    >>> night = score_events(truth, found, valid=[(0, 1800)])
    >>> false_alarms_per_hour([night])["apnea"]
    2.0
    """
    sums = {
        name: np.sum(false_alarm_hours(scores, name), axis=0) for name in scored_classes(scores)
    }
    return {name: ratio(fp, hours) for name, (fp, hours) in sums.items()}


def false_alarm_hours(scores: Sequence[EventScore], name: str) -> list[tuple[int, float]]:
    """Return the false alarms and the hours that each record adds to the rate of a class."""
    return [
        (s.counts[name].fp, s.hours) if s.hours and name in s.classes and not s.failed else (0, 0.0)
        for s in scores
    ]


@dataclass(frozen=True)
class SecondAgreement(ToDict):
    """How the scored time divides for one class. No matching rule is involved.

    Attributes
    ----------
    tp, fp, fn, tn
        Seconds inside both a true event and a detection, a detection only, a true event only,
        and neither.
    agreement, kappa
        The share of time on which the two agree, and Cohen's kappa.
    reason
        Why the figures are all ``None``, if they are.
    """

    tp: float | None = None
    fp: float | None = None
    fn: float | None = None
    tn: float | None = None
    agreement: float | None = None
    kappa: float | None = None
    reason: str | None = None


def second_agreement(scores: Sequence[EventScore]) -> dict[str, SecondAgreement]:
    """Pool each class's agreement over the scored time of the records that score it.

    A class that has flags or bare onsets in scope gets a reason instead of figures: nobody knows
    which seconds those events cover, and leaving out just their records would bias the rest.

    Parameters
    ----------
    scores
        One result of `score_events` for each record, all under the same rule.

    Returns
    -------
    dict
        A `SecondAgreement` for each class.

    Examples
    --------
    >>> from apneabench import Event
    >>> from apneabench.scoring import score_events, second_agreement
    >>> truth = [Event(100, 120), Event(300, 320)]
    >>> found = [Event(102, 121), Event(500, 515)]
    >>> night = score_events(truth, found, valid=[(0, 1800)])
    >>> seconds = second_agreement([night])["apnea"]
    >>> seconds.tp, seconds.fp, seconds.fn
    (18.0, 16.0, 22.0)
    """
    return {
        name: _agreement([score for score in scores if name in score.classes], name)
        for name in scored_classes(scores)
    }


def _agreement(scores: Sequence[EventScore], name: str) -> SecondAgreement:
    total = true = found = both = 0.0
    for score in scores:
        if score.failed:
            return SecondAgreement(reason="the detector failed on a record")
        if score.hours is None:
            return SecondAgreement(reason="the length of a recording is not known")
        rows, columns = score.of_class(name)
        sides = score.truth[rows], score.detected[columns]
        scopes = score.truth_in_scope[rows], score.detected_in_scope[columns]
        if not all(side.has_length[scope].all() for side, scope in zip(sides, scopes, strict=True)):
            return SecondAgreement(reason="some events are marks with no duration")
        truth, detected = (_covered(side, score.spans) for side in sides)
        total += total_seconds(score.spans)
        true += total_seconds(truth)
        found += total_seconds(detected)
        both += total_seconds(intersect_spans(truth, detected))
    if not total:
        return SecondAgreement(reason="there is no scored time")
    tp, fp, fn, tn = (
        max(0.0, round(seconds, 6))
        for seconds in (both, found - both, true - both, total - true - found + both)
    )
    agreement, kappa = (EPOCH_METRICS[name].of(tp, fp, fn, tn) for name in ("accuracy", "kappa"))
    return SecondAgreement(tp, fp, fn, tn, agreement, kappa)


def _covered(events: EventColumns, spans: Spans) -> Spans:
    return intersect_spans(merge_spans(np.column_stack((events.start, events.end))), spans)
