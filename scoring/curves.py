"""Scores as a function of a setting: the confidence threshold, and the tolerance."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from apneabench.recordings.arrays import Floats, Ints
from apneabench.recordings.display import html_table, short_repr
from apneabench.scoring.events import EventScore, pool_counts, scored_classes
from apneabench.scoring.matching import adds_a_pair
from apneabench.scoring.metrics import Counts, precision, sensitivity
from apneabench.scoring.rules import DEFAULT_RULE, Rule

TOLERANCES = (0.0, 1.0, 2.0, 3.0, 5.0, 7.5, 10.0, 15.0, 20.0, 30.0)
_POINTS_IN_JSON = 101


@dataclass(frozen=True, eq=False)
class PrecisionRecall:
    """One class's precision-recall curve.

    Attributes
    ----------
    thresholds
        The confidences at which the counts change, highest first.
    tp, fp
        The counts of a matching of just the detections at or above each threshold.
    events
        The number of true events.
    """

    thresholds: Floats
    tp: Ints
    fp: Ints
    events: int

    __repr__ = short_repr

    @property
    def _cells(self) -> Floats:
        return np.array([self.tp, self.fp, self.events - self.tp], dtype=np.float64)

    @property
    def precision(self) -> Floats:
        """The precision at each threshold."""
        return np.asarray(precision(*self._cells))

    @property
    def recall(self) -> Floats:
        """The sensitivity at each threshold."""
        return np.asarray(sensitivity(*self._cells))

    @property
    def average_precision(self) -> float:
        """Each step in recall times its precision, summed. Events never found add nothing."""
        return float(np.diff(self.tp, prepend=0) @ self.precision / self.events)

    def to_dict(self) -> dict[str, Any]:
        """Return the average precision and at most 101 of the points, as plain JSON values.

        Returns
        -------
        dict
            Plain JSON values. A figure that is undefined is ``None``.
        """
        size = len(self.thresholds)
        kept = np.linspace(0, size - 1, min(size, _POINTS_IN_JSON)).round().astype(np.int64)
        points = {n: getattr(self, n)[kept].tolist() for n in ("thresholds", "precision", "recall")}
        return {"average_precision": self.average_precision, **points}


def precision_recall(scores: Sequence[EventScore]) -> dict[str, PrecisionRecall]:
    """Pool a curve for each class that has true events and detections, all with a confidence.

    A detection outside the scored time needs none, unless a hit depends on it.

    Parameters
    ----------
    scores
        One result of `score_events` for each record, all under the same rule.

    Returns
    -------
    dict
        A `PrecisionRecall` for each class that has one.

    Examples
    --------
    >>> from apneabench import Event
    >>> from apneabench.scoring import precision_recall, score_events
    >>> truth = [Event(100, 120), Event(300, 320)]
    >>> found = [Event(102, 121, confidence=0.9), Event(500, 515, confidence=0.2)]
    >>> night = score_events(truth, found)
    >>> precision_recall([night])["apnea"].precision.tolist()
    [1.0, 0.5]
    """
    curves = {}
    for name, counts in pool_counts(scores).items():
        scoring = [score for score in scores if name in score.classes]
        confidences = (
            s.detected.confidence[s.of_class(name)[1] & s.detected_in_scope] for s in scoring
        )
        if counts.sensitivity is None or counts.precision is None:
            continue
        if any(np.isnan(values).any() for values in confidences):
            continue
        parts = zip(*(_hits_and_false_alarms(score, name) for score in scoring), strict=True)
        hits, false_alarms = (np.sort(np.concatenate(part)) for part in parts)
        if len(hits) < counts.tp:
            continue
        thresholds = np.union1d(hits, false_alarms)[::-1]
        tp, fp = (len(side) - np.searchsorted(side, thresholds) for side in (hits, false_alarms))
        curves[name] = PrecisionRecall(thresholds, tp, fp, counts.tp + counts.fn)
    return curves


def _hits_and_false_alarms(score: EventScore, name: str) -> tuple[Floats, Floats]:
    """Return the confidences at which a record's `tp` and its `fp` each rise by one."""
    rows, columns = score.of_class(name)
    columns = columns & ~np.isnan(score.detected.confidence)
    truth, detected = score.truth[rows], score.detected[columns]
    truth_in, detected_in = score.truth_in_scope[rows], score.detected_in_scope[columns]
    hits = explained = adds_a_pair(truth[truth_in], detected, score.rule)
    if not (truth_in.all() and detected_in.all()):
        explained = adds_a_pair(truth, detected[detected_in], score.rule)
    return detected.confidence[hits], detected.confidence[detected_in][~explained]


@dataclass(frozen=True)
class ToleranceCurve:
    """Pooled counts at several tolerances.

    Attributes
    ----------
    rule
        The rule whose tolerance was varied.
    tolerances
        In seconds.
    counts
        For each class, the counts at each tolerance.
    """

    rule: Rule
    tolerances: tuple[float, ...]
    counts: dict[str, tuple[Counts, ...]]

    __repr__ = short_repr

    def _repr_html_(self) -> str:
        header = ("F1 at", *(f"{seconds:g} s" for seconds in self.tolerances))
        return html_table(header, [(name, *values) for name, values in self.f1.items()])

    @property
    def f1(self) -> dict[str, list[float | None]]:
        """For each class, F1 at each tolerance."""
        return {name: [counts.f1 for counts in row] for name, row in self.counts.items()}

    def to_dict(self) -> dict[str, Any]:
        """Return the rule's name, the tolerances and F1 as plain JSON values.

        Returns
        -------
        dict
            Plain JSON values. A figure that is undefined is ``None``.
        """
        return {"rule": self.rule.name, "tolerances": list(self.tolerances), "f1": self.f1}


def f1_by_tolerance(
    scores: Sequence[EventScore], *, tolerances: Sequence[float] = TOLERANCES
) -> ToleranceCurve:
    """Score again at several tolerances.

    If the records' rule has no tolerance, the onset rule is used.

    Parameters
    ----------
    scores
        One result of `score_events` for each record, all under the same rule.
    tolerances
        The tolerances to try, in seconds.

    Returns
    -------
    ToleranceCurve
        The pooled counts and F1 of each class, at each tolerance.

    Examples
    --------
    >>> from apneabench import Event
    >>> from apneabench.scoring import f1_by_tolerance, score_events
    >>> truth = [Event(100, 120), Event(300, 320)]
    >>> found = [Event(102, 121), Event(500, 515)]
    >>> night = score_events(truth, found)
    >>> f1_by_tolerance([night], tolerances=[1, 2]).f1["apnea"]
    [0.0, 0.5]
    """
    rule = scores[0].rule if scores else DEFAULT_RULE
    if not rule.uses_tolerance:
        rule = replace(rule, name="onset")
    varied = (replace(rule, tolerance=tolerance) for tolerance in tolerances)
    pooled = [pool_counts([score.rescore(each) for score in scores]) for each in varied]
    rows = {name: tuple(counts[name] for counts in pooled) for name in scored_classes(scores)}
    return ToleranceCurve(rule, tuple(map(float, tolerances)), rows)
