"""The measures. To add one, write a subclass of `Measure` and list it in `MEASURES`."""

from collections import Counter
from dataclasses import replace

from apneabench.recordings.errors import InputError
from apneabench.recordings.events import CLASS_OF
from apneabench.results.measures.ahi import AhiMeasure
from apneabench.results.measures.baseline import BaselineMeasure
from apneabench.results.measures.epochs import EpochMeasure, MinuteMeasure
from apneabench.results.measures.events import (
    EventMeasure,
    FalseAlarmMeasure,
    SecondMeasure,
    TimingMeasure,
)
from apneabench.results.measures.latency import LatencyMeasure
from apneabench.results.measures.ventilation import VentilationMeasure
from apneabench.results.records import RecordScore
from apneabench.results.rows import Comparison, Measure
from apneabench.scoring.epoch_labels import intervals_of
from apneabench.scoring.event_features import keep_traits

#: In the order of their tables.
MEASURES: tuple[type[Measure], ...] = (
    EventMeasure,
    MinuteMeasure,
    EpochMeasure,
    VentilationMeasure,
    AhiMeasure,
    FalseAlarmMeasure,
    TimingMeasure,
    SecondMeasure,
    LatencyMeasure,
    BaselineMeasure,
)


def score_track(comparison: Comparison) -> RecordScore:
    """Score one track on one night, by each measure that the truth allows."""
    track = comparison.track
    try:
        results = {measure.name: measure.score_night(comparison) for measure in MEASURES}
    except InputError as error:  # Such as a flood of detections that cannot be matched.
        if track.failure is not None:
            raise
        failed = replace(track, events=(), curve=None, failure=str(error))
        return score_track(replace(comparison, track=failed))
    reasons = {name: text for name, text in results.items() if isinstance(text, str)}
    parts = {n: part for n, part in results.items() if part is not None and n not in reasons}
    evidence = Counter((CLASS_OF[e.type], e.evidence) for e in track.events if e.evidence)
    slim = replace(track, events=(), traits=None, spans=None)
    score = RecordScore(comparison.record, slim, parts, reasons, evidence)
    if score.events is None:
        return replace(score, intervals=intervals_of(track.events))
    return replace(score, traits=keep_traits(score.events.detected, track.traits))
