"""The score of one record's detections against its true events."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from apneabench.recordings.arrays import Bools, Floats, Ints
from apneabench.recordings.errors import InputError, unknown_name
from apneabench.recordings.events import CLASS_OF, CLASSES, EVENT_TYPES, Event
from apneabench.recordings.spans import Spans, intersect_spans, merge_spans, total_seconds
from apneabench.scoring.columns import AHI_CLASSES, POOLED, EventColumns, members_of
from apneabench.scoring.matching import match_in_scope
from apneabench.scoring.metrics import Counts
from apneabench.scoring.rules import DEFAULT_RULE, Rule

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class EventScore:
    """One record's matching, as `score_events` returns it.

    Attributes
    ----------
    rule
        The matching rule.
    classes
        The classes that were scored.
    counts
        The counts of each of those classes.
    hours
        The scored time: valid and, where sleep is given, asleep. ``None`` without valid spans.
    failed
        Whether the detector gave no result, which is not the same as finding nothing.
    episodes
        The sides, of ``truth`` and ``detected``, that mark runs of events and so have no AHI.

    Notes
    -----
    The other fields are the working arrays of the statistics, and may change between versions.
    """

    rule: Rule
    truth_classes: tuple[str, ...]  # Those that the truth can express, before any pooling.
    hours: float | None
    spans: Spans
    truth: EventColumns
    detected: EventColumns
    truth_in_scope: Bools
    detected_in_scope: Bools
    failed: bool = False
    episodes: tuple[str, ...] = ()
    classes: tuple[str, ...] = field(init=False)
    counts: dict[str, Counts] = field(init=False)
    partner: Ints = field(init=False)  # The detection of each true event in scope, or -1.
    is_false_alarm: Bools = field(init=False)

    def __post_init__(self) -> None:
        classes = tuple(dict.fromkeys(map(self.rule.scored_as, self.truth_classes)))
        object.__setattr__(self, "classes", classes)
        partner = np.full(len(self.truth), -1)
        is_false_alarm = self.detected_in_scope & self.detected.of_class(*self.truth_classes)
        counts = {}
        for name in self.classes:
            rows, columns = map(np.flatnonzero, self.of_class(name))
            scope = self.truth_in_scope[rows], self.detected_in_scope[columns]
            pairs = match_in_scope(self.truth[rows], self.detected[columns], self.rule, *scope)
            hit = scope[0][pairs.truth]
            partner[rows[pairs.truth[hit]]] = columns[pairs.detected[hit]]
            is_false_alarm[columns[pairs.detected]] = False
            tp = int(hit.sum())
            counts[name] = Counts(tp, int(is_false_alarm[columns].sum()), int(scope[0].sum()) - tp)
        object.__setattr__(self, "counts", counts)
        object.__setattr__(self, "partner", partner)
        object.__setattr__(self, "is_false_alarm", is_false_alarm)

    def __repr__(self) -> str:
        return f"EventScore(rule={self.rule}, counts={self.counts}, hours={self.hours})"

    def rescore(self, rule: Rule) -> "EventScore":
        """Score the same events, in the same scope, under another rule.

        Parameters
        ----------
        rule
            The new matching rule.

        Returns
        -------
        EventScore
            The new score. This one is not changed.
        """
        return self if rule == self.rule else replace(self, rule=rule)

    def of_class(self, name: str) -> tuple[Bools, Bools]:
        """Tell which true events, and which detections, are matched in a class.

        A pool holds only what the truth can express. If other detections could be hits and never
        false alarms, a detector would gain by marking the whole night with them.
        """
        members = [member for member in members_of(name) if member in self.truth_classes]
        return self.truth.of_class(*members), self.detected.of_class(*members)

    @property
    def is_miss(self) -> Bools:
        """Which true events are in scope and have no partner."""
        return self.truth_in_scope & (self.partner < 0)

    @property
    def truth_left_out(self) -> int:
        """How many true events lie outside the scored time or the scored classes."""
        return int((~self.truth_in_scope).sum())

    @property
    def detected_left_out(self) -> int:
        """How many detections of a scored class are neither a hit nor a false alarm."""
        judged = sum(counts.tp + counts.fp for counts in self.counts.values())
        return int(self.detected.of_class(*self.truth_classes).sum()) - judged

    @property
    def not_scored(self) -> dict[str, int]:
        """The number of detections in each class that was not scored."""
        others = (name for name in CLASSES if name not in self.truth_classes)
        return {name: int(self.detected.of_class(name).sum()) for name in others}

    @property
    def truth_ahi(self) -> float | None:
        """True apneas and hypopneas per scored hour, as far as those classes are scored."""
        return None if "truth" in self.episodes else self._ahi(self.truth, self.truth_in_scope)

    @property
    def detected_ahi(self) -> float | None:
        """Detections per scored hour, of the classes in `truth_ahi`, whether right or wrong."""
        if self.failed or "detected" in self.episodes:
            return None
        return self._ahi(self.detected, self.detected_in_scope)

    @property
    def ahi_reason(self) -> str | None:
        """Why `truth_ahi` or `detected_ahi` is ``None``, if one is."""
        if self.episodes:
            who = "detector" if "detected" in self.episodes else "truth"
            return f"the {who} marks episodes, each of which may hold many events"
        if not self.hours:
            return "there is no scored time" if self.hours == 0 else "the scored time is not known"
        if self.truth_ahi is None:
            return "the truth scores neither apneas nor hypopneas"
        return "the detector failed" if self.failed else None

    def _ahi(self, events: EventColumns, in_scope: Bools) -> float | None:
        classes = [name for name in AHI_CLASSES if name in self.truth_classes]
        if not self.hours or not classes:
            return None
        return int((in_scope & events.of_class(*classes)).sum()) / self.hours

    @property
    def pairs(self) -> "pd.DataFrame":
        """The matched pairs. Errors are detected minus true seconds, NaN where there is none.

        If any detection has an alarm, ``alarm`` and its ``latency`` in seconds are added.
        """
        pairs = matched_events(self)
        errors = {"onset_error": onset_errors(*pairs), "duration_error": duration_errors(*pairs)}
        if not np.isnan(self.detected.alarm).all():
            errors |= {"alarm": pairs[1].alarm, "latency": alarm_delays(*pairs)}
        return _pairs_frame(*pairs, self.rule).assign(**errors)

    @property
    def misses(self) -> "pd.DataFrame":
        """The true events that were not found: class, start, end and type."""
        return events_frame(self.truth[self.is_miss], self.rule).drop(columns="confidence")

    @property
    def false_alarms(self) -> "pd.DataFrame":
        """The detections that match nothing: class, start, end, type and confidence."""
        return events_frame(self.detected[self.is_false_alarm], self.rule)

    def to_dict(self) -> dict[str, Any]:
        """Return the record's figures as plain JSON values.

        Returns
        -------
        dict
            Plain JSON values. A figure that is undefined is ``None``.
        """
        names = "hours", "truth_ahi", "detected_ahi", "truth_left_out", "detected_left_out"
        return {
            "events": {name: counts.to_dict() for name, counts in self.counts.items()},
            **{name: getattr(self, name) for name in (*names, "not_scored", "ahi_reason")},
        }


def score_events(
    truth: Iterable[Event],
    detected: Iterable[Event] | None,
    rule: Rule = DEFAULT_RULE,
    *,
    classes: Sequence[str] = CLASSES,
    valid: Spans | None = None,
    sleep: Spans | None = None,
) -> EventScore:
    """Match one record's detections to its true events, one-to-one within each class.

    Parameters
    ----------
    truth, detected
        Events, in any order. `detected` is ``None`` if the detector failed.
    rule
        When two events may be paired.
    classes
        The classes that the truth can express. No other is scored.
    valid, sleep
        ``[start, end)`` rows in seconds. An event is in scope if its midpoint is in `valid` and
        it touches `sleep`. Truth outside the scope is left out. So is a detection outside it,
        unless it matches truth in scope, and a detection that matches truth that was left out.

    Returns
    -------
    EventScore
        The `counts` of each class, and the `pairs`, `misses` and `false_alarms` as tables.

    Examples
    --------
    >>> from apneabench import Event
    >>> from apneabench.scoring import score_events
    >>> truth = [Event(100, 120), Event(300, 320)]
    >>> found = [Event(102, 121), Event(500, 515)]
    >>> night = score_events(truth, found)
    >>> night.counts["apnea"]
    Counts(tp=1, fp=1, fn=1)
    """
    for name in classes:
        if name not in CLASSES:
            raise unknown_name("event class", name, CLASSES)
    valid, sleep = (None if spans is None else merge_spans(spans) for spans in (valid, sleep))
    spans = np.array([[-np.inf, np.inf]]) if valid is None else valid
    if sleep is not None:
        spans = intersect_spans(spans, sleep)
    true = EventColumns.from_events(truth)
    found = EventColumns.from_events(() if detected is None else detected)
    return EventScore(
        rule=rule,
        truth_classes=tuple(name for name in CLASSES if name in classes),
        hours=None if valid is None else total_seconds(spans) / 3600,
        spans=spans,
        truth=true,
        detected=found,
        truth_in_scope=true.in_scope(valid, sleep) & true.of_class(*classes),
        detected_in_scope=found.in_scope(valid, sleep),
        failed=detected is None,
    )


def scored_classes(scores: Sequence[EventScore]) -> list[str]:
    """Return the classes that at least one record scores, if the records can be pooled."""
    if len({score.rule for score in scores}) > 1:
        raise InputError(
            "Records that were scored under different rules cannot be pooled. Call rescore(rule) "
            "on each first."
        )
    return [name for name in (POOLED, *CLASSES) if any(name in score.classes for score in scores)]


def pool_counts(scores: Sequence[EventScore]) -> dict[str, Counts]:
    """Add up each class's counts over the records that score it.

    Parameters
    ----------
    scores
        One result of `score_events` for each record, all under the same rule.

    Returns
    -------
    dict
        The summed `Counts`, by class.

    Examples
    --------
    >>> from apneabench import Event
    >>> from apneabench.scoring import pool_counts, score_events
    >>> truth = [Event(100, 120), Event(300, 320)]
    >>> found = [Event(102, 121), Event(500, 515)]
    >>> night = score_events(truth, found)
    >>> pool_counts([night, night])["apnea"]
    Counts(tp=2, fp=2, fn=2)
    """
    return {
        name: sum((score.counts.get(name, Counts()) for score in scores), Counts())
        for name in scored_classes(scores)
    }


def matched_events(score: EventScore) -> tuple[EventColumns, EventColumns]:
    """Return the true events that were found and, row by row, their detections."""
    found = score.partner >= 0
    return score.truth[found], score.detected[score.partner[found]]


def onset_errors(truth: EventColumns, detected: EventColumns) -> Floats:
    """Return how late each detection starts; NaN where an end flag is involved."""
    return np.where(truth.marks_end | detected.marks_end, np.nan, detected.start - truth.start)


def duration_errors(truth: EventColumns, detected: EventColumns) -> Floats:
    """Return how much too long each detection is; NaN unless both events have a length."""
    excess = (detected.end - detected.start) - (truth.end - truth.start)
    return np.where(truth.has_length & detected.has_length, excess, np.nan)


def alarm_delays(truth: EventColumns, detected: EventColumns) -> Floats:
    """Return how long after the true onset each alarm came; NaN without an onset or an alarm."""
    return np.where(truth.marks_end, np.nan, detected.alarm - truth.start).round(6)


def _pairs_frame(truth: EventColumns, detected: EventColumns, rule: Rule) -> "pd.DataFrame":
    """Return a row for each true event and its detection."""
    true, found = events_frame(truth, rule), events_frame(detected, rule)
    own = ["start", "end", "type"]
    sides = true[own].add_prefix("truth_"), found[own].add_prefix("detected_")
    return true[["class"]].join([*sides, found[["confidence"]]])


def events_frame(events: EventColumns, rule: Rule) -> "pd.DataFrame":
    """Return a row for each event."""
    import pandas as pd

    types = [EVENT_TYPES[code] for code in events.type]
    return pd.DataFrame(
        {
            "class": [rule.scored_as(CLASS_OF[name]) for name in types],
            "start": events.start,
            "end": events.end,
            "type": types,
            "confidence": events.confidence,
        }
    ).astype({"class": str, "type": str})
