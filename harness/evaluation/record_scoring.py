"""Scoring what the detectors gave on one record."""

from collections import Counter
from dataclasses import replace
from typing import Any

from apneabench.evaluation.epoch_scoring import with_epochs
from apneabench.recordings.cases import CleanCurve, Minutes, Source
from apneabench.recordings.errors import InputError
from apneabench.recordings.events import CLASS_OF
from apneabench.recordings.probabilities import SAME_TIME
from apneabench.recordings.spans import intersect_spans, merge_spans, total_seconds
from apneabench.results.options import ScoringOptions
from apneabench.results.records import Record, RecordScore
from apneabench.running.nights import Night, Track
from apneabench.scoring import score_events
from apneabench.scoring.columns import EventColumns
from apneabench.scoring.minutes import (
    intervals_of,
    lacks_lengths,
    minutes_from_events,
    minutes_within,
    score_minutes,
)
from apneabench.scoring.traits import keep_traits
from apneabench.scoring.ventilation import score_filter


def record_of(run: Night, options: ScoringOptions, source: Source | None) -> Record:
    """Settle what all detectors share: the scored time, the true minutes, the truth's traits."""
    assert run.spans is not None
    track = run.truth or Track()
    truth = run.truth and track.content
    spans = run.spans if run.sleep is None else intersect_spans(run.spans, run.sleep)
    minutes, left_out = None, 0
    if isinstance(truth, Minutes):
        if truth.seconds == 60:
            minutes = minutes_within(truth, spans)
            left_out = len(truth) - len(minutes)
        spans = intersect_spans(spans, merge_spans(truth.rows, SAME_TIME))
    elif isinstance(truth, tuple) and not lacks_lengths(truth, spans):
        minutes = minutes_from_events(truth, spans, episode_gap=options.episode_gap)
    events = EventColumns.from_events(truth if isinstance(truth, tuple) else ())
    return Record(
        name=run.name,
        person=run.person,
        origin=run.origin,
        sha256=run.sha256,
        hours=total_seconds(spans) / 3600,
        notes=run.notes,
        unrecognised=track.unrecognised,
        unconfirmed_hypopneas=run.unconfirmed_hypopneas,
        seen_by={name: each.likeness for name, each in run.tracks.items() if each.likeness},
        has_flow=run.has_flow,
        is_staged=run.sleep is not None,
        spans=spans,
        minutes=minutes,
        minutes_left_out=left_out,
        breaths=run.breaths,
        clean=truth if isinstance(truth, CleanCurve) else None,
        reference_curve=run.reference.curve if run.reference else None,
        traits=keep_traits(events, track.traits),
        source=source,
    )


def score_track(run: Night, record: Record, track: Track, options: ScoringOptions) -> RecordScore:
    """Score one detector by each measure that the truth allows."""
    failure, found = track.failure, track.at(options.threshold).events
    if record.breaths is not None and record.reference_curve is not None:
        errors = track.curve and score_filter(
            *track.curve,
            reference=record.reference_curve,
            breaths=record.breaths,
            truth=record.clean,
        )
        return RecordScore(record, ventilation=errors, failure=failure, curve=track.curve)
    events = intervals = minutes = None
    if run.truth and isinstance(run.truth.content, tuple):
        rule, classes = options.rule, run.truth.classes
        scope: dict[str, Any] = {"classes": classes, "valid": run.spans, "sleep": run.sleep}
        try:
            events = score_events(
                run.truth.events, found if failure is None else None, rule, **scope
            )
        except InputError as error:  # A flood of detections that cannot be matched.
            failure, found = str(error), ()
            events = score_events(run.truth.events, None, rule, **scope)
    else:
        intervals = intervals_of(found)
    reason = None
    if record.minutes is None:
        if events:
            reason = "some true events have no length, so their minutes are not known"
    elif record.spans is not None and lacks_lengths(found, record.spans):
        reason = "some detections have no length, so their minutes are not known"
    else:
        minutes = score_minutes(record.minutes, found if failure is None else None)
    evidence = Counter((CLASS_OF[e.type], e.evidence) for e in found if e.evidence)
    score = RecordScore(
        record,
        events,
        minutes,
        None,
        failure,
        evidence,
        intervals,
        None,
        reason,
        traits=keep_traits(events.detected, track.traits) if events else {},
        dropouts=track.dropouts,
    )
    score = replace(score, windows=track.windows, is_silent=not (found or track.windows))
    return with_epochs(score, run, found, options)
