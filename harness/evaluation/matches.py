"""Scoring annotations against annotations, without running a detector."""

import math
import os
from collections.abc import Iterable, Mapping
from dataclasses import asdict, replace
from typing import Any

from apneabench.data import read_options
from apneabench.evaluation.epoch_scoring import with_epochs
from apneabench.evaluation.lengths import check_duration, scope_of
from apneabench.evaluation.results import ScoreResult
from apneabench.evaluation.sides import Side, one_sided, pair_records, read_side, unscorable
from apneabench.recordings.errors import InputError
from apneabench.recordings.events import Event
from apneabench.recordings.formats.common.unknown_labels import warn_of_unused
from apneabench.recordings.probabilities import DEFAULT_THRESHOLD, RatedWindows
from apneabench.recordings.spans import Spans, merge_spans
from apneabench.results.detector import DetectorScore
from apneabench.results.episodes import with_episodes_marked
from apneabench.results.failures import Failure, first_of
from apneabench.results.options import ScoringOptions
from apneabench.results.records import Record, RecordScore
from apneabench.running.checksums import files_checksum
from apneabench.running.nights import Night, Track
from apneabench.running.plan import Identity
from apneabench.running.worker import doubled_notes
from apneabench.scoring import Rule, score_events
from apneabench.scoring.epoch_labels import DEFAULT_EPOCH_RULE, EpochRule
from apneabench.scoring.epochs import as_labels, shape_of
from apneabench.scoring.minutes import intervals_of
from apneabench.scoring.rules import DEFAULT_RULE, RuleName, as_rule
from apneabench.version import VERSION

KEY = "detected"
_TELLING_EVENTS = 5


def match(
    truth: str | os.PathLike[str] | Iterable[Any],
    detected: str | os.PathLike[str] | Iterable[Any],
    *,
    rule: Rule | RuleName = DEFAULT_RULE,
    pool: bool = False,
    lag: float = 0.0,
    duration: float | None = None,
    threshold: float = DEFAULT_THRESHOLD,
    epoch: float | None = None,
    epoch_rule: EpochRule = DEFAULT_EPOCH_RULE,
    seed: int = 0,
    columns: Mapping[str, str] | None = None,
    units: Mapping[str, str] | None = None,
    labels: Mapping[str, str] | None = None,
) -> ScoreResult:
    """Score the events in one file or folder against those in another; the key is ``detected``.

    Parameters
    ----------
    truth, detected
        A file in any annotation format, a folder of such files or of annotated recordings, a
        DataFrame, or any form that a detector may return. Records are paired by the names of their
        files, or by a table's ``record`` column.
    duration
        The seconds that each recording lasted, where neither the recording nor a manifest tells.
        Kappa and the AHI need that, or sleep stages.
    rule, pool, lag, threshold, epoch, epoch_rule, seed, columns, units, labels
        As for `score`.

    Raises
    ------
    InputError
        If no record can be scored, or the two sides spell a record's name differently. Other
        records that are unusable, or that one folder lacks, are listed in the result.
    """
    if seed < 0:
        raise InputError(f"The seed cannot be negative, as {seed} is.")
    check_duration(duration)
    options = read_options(None, columns, units, labels)
    scoring = ScoringOptions(
        as_rule(rule, pool=pool, lag=lag), seed, 0.0, threshold, epoch, epoch_rule
    )
    true, found = read_side(truth, "truth", options), read_side(detected, KEY, options)
    read = (each.annotations for side in (true, found) for each in side.records.values())
    warn_of_unused(options.labels, (text for each in read for text, _ in each.label_counts))
    pair_records(true, found)
    faults = unscorable(true, found)
    names = [name for name in dict.fromkeys([*true.names, *found.names]) if name not in faults]
    cautions = (
        *one_sided(true, found),
        *_copies(true, names),
        *_one_length(true, found, names, duration),
    )
    scores = []
    for name in names:
        try:
            score = _score_record(name, true, found, scoring, duration)
        except InputError as error:
            faults[name] = str(error)
        else:
            record = replace(score.record, cautions=(*cautions, *score.record.cautions))
            scores.append(replace(score, record=record))
    if not scores:
        raise InputError(first_of(list(faults.values())))
    unscored = tuple(Failure(name or true.path.stem, fault) for name, fault in faults.items())
    identity = Identity(KEY, sha256=found.sha256)
    by_epochs = {key: getattr(scoring, key) for key in ("threshold", "epoch", "epoch_rule")}
    marked = with_episodes_marked(scores, identity)
    return ScoreResult(
        detectors={KEY: DetectorScore(identity, marked, scoring, unscored)},
        records=tuple(score.record for score in scores),
        unscored=unscored,
        options=scoring,
        settings={
            "seed": seed,
            "duration": duration and float(duration),
            **by_epochs,
            **asdict(options),
        },
        version=VERSION,
    )


def _score_record(
    name: str, true: Side, found: Side, options: ScoringOptions, duration: float | None
) -> RecordScore:
    expected, given = true.get(name), found.get(name)
    truth = expected.annotations
    if not truth.classes:
        raise InputError(
            f"{expected.files[0]} holds no scoring of breathing, so it cannot be the truth."
        )
    scope = scope_of(expected, given, duration)
    windows, labels = found.windows.get(name), true.windows.get(name)
    detected = windows.events(options.threshold) if windows else scope.detected
    events = score_events(
        truth.events,
        detected,
        options.rule,
        classes=truth.classes,
        valid=scope.valid,
        sleep=scope.sleep,
    )
    record = Record(
        name=name or true.path.stem,
        person=expected.person or given.person,
        sha256=files_checksum(expected.files) if true.is_folder else true.sha256,
        hours=events.hours,
        spans=None if events.hours is None else events.spans,
        unrecognised=truth.unrecognised,
        cautions=(*scope.cautions, *doubled_notes(truth.events, name or str(true.path))),
        is_staged=scope.sleep is not None,
    )
    score = RecordScore(
        record, events, unrecognised=given.annotations.unrecognised, windows=windows
    )
    run = Night(name=name, truth=Track(truth.events, classes=truth.classes))
    if labels:
        try:
            run = replace(run, truth=Track(labels=as_labels(labels, options.threshold)))
        except InputError as error:
            raise InputError(f"{true.path} cannot be the truth: {error}") from None
        score = replace(score, events=None, intervals=intervals_of(detected))
    like = None if detected and not windows else next(iter(found.windows.values()), None)
    if record.spans is None and (given_windows := labels or windows):
        spans = labels.covered() if labels else _extent(given_windows, truth.events)
        score = replace(score, record=replace(record, spans=spans))
    elif record.spans is None and (like or options.epoch):
        return replace(score, epochs_reason="The recording's length is unknown. Give --duration.")
    return with_epochs(score, run, detected, options, like)


def _extent(windows: RatedWindows, truth: Iterable[Event]) -> Spans:
    """With no length to go by, score from the first window or true event to the last."""
    seconds = shape_of(windows)[0]
    first, last = float(windows.rows.min()), float(windows.rows.max())
    for event in truth:  # By whole windows, so that the event lies in one.
        first -= seconds * max(0, math.ceil((first - event.start) / seconds))
        last += seconds * max(0, math.ceil((event.end - last) / seconds))
    return merge_spans([first, last])


def _copies(true: Side, names: list[str]) -> list[str]:
    """Without signals nothing proves a copy, but two nights never share this many events."""
    first: dict[tuple[Event, ...], str] = {}
    for name in names:
        events = true.get(name).annotations.events
        if len(events) >= _TELLING_EVENTS and first.setdefault(events, name) != name:
            return [
                f"{first[events]} and {name} have the same true events. Both are counted: if they "
                "are one night, leave one out."
            ]
    return []


def _one_length(true: Side, found: Side, names: list[str], duration: float | None) -> list[str]:
    """Nights differ in length, which matters wherever no stages bound the scored time."""
    known = sum(
        true.get(name).spans is not None
        or any(
            s.get(name).duration or s.get(name).annotations.sleep is not None for s in (true, found)
        )
        for name in names
    )
    if duration is None or len(names) - known < 2:
        return []
    return [
        f"The AHI and kappa take {len(names) - known} records to last {duration:g} s each. In a "
        "folder, a manifest.csv with the columns record and duration gives each its own."
    ]
