"""Scoring annotations against annotations, without running a detector."""

from __future__ import annotations

import math
import os
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from apneabench.candidates.plugging.output import DetectorError
from apneabench.candidates.plugging.ready_made import Policy
from apneabench.data import read_options
from apneabench.evaluation.results import ScoreResult, Setup, score_nights, score_scorers
from apneabench.evaluation.scorers import Marks, agreed, read_scorers, scoring_of
from apneabench.evaluation.sides import Side, one_sided, pair_records, read_side, unscorable
from apneabench.recordings.cases import Annotations, Correction
from apneabench.recordings.correction import (
    asked_for,
    from_second_zero,
    moved_events,
    moved_labels,
    moved_spans,
    to_recording,
)
from apneabench.recordings.errors import InputError
from apneabench.recordings.events import Event
from apneabench.recordings.finding.annotations import Scoring, with_sleep_settled
from apneabench.recordings.finding.truth import placement, staged_time
from apneabench.recordings.formats.common.clocks import (
    OVERHANG_SECONDS,
    aligned_with,
    counts_seconds,
    shifted,
)
from apneabench.recordings.formats.common.options import ReadOptions
from apneabench.recordings.formats.common.unknown_labels import warn_of_unused
from apneabench.recordings.probabilities import DEFAULT_THRESHOLD
from apneabench.recordings.spans import Spans, intersect_spans, merge_spans
from apneabench.results.data import with_gates
from apneabench.results.records import ScoringOptions
from apneabench.results.targets import Bounds, Gates
from apneabench.running.checksums import files_checksum
from apneabench.running.nights import Night, Track
from apneabench.running.plan import Identity
from apneabench.running.worker import doubled_notes
from apneabench.scoring import Rule
from apneabench.scoring.epoch_labels import DEFAULT_EPOCH_RULE, EpochRule
from apneabench.scoring.epochs import as_labels
from apneabench.scoring.rules import DEFAULT_RULE, RuleName, as_rule

KEY = "detected"
_TELLING_EVENTS = 5


def match(
    truth: str | os.PathLike[str] | Iterable[Any],
    detected: str | os.PathLike[str] | Iterable[Any],
    *more: str | os.PathLike[str] | Iterable[Any],
    rule: Rule | RuleName = DEFAULT_RULE,
    pool: bool | None = None,
    lag: float | None = None,
    duration: float | None = None,
    smooth: float = 0.0,
    threshold: float = DEFAULT_THRESHOLD,
    merge_gap: float = 0.0,
    min_duration: float = 0.0,
    epoch: float | None = None,
    epoch_rule: EpochRule = DEFAULT_EPOCH_RULE,
    seed: int = 0,
    targets: Bounds = None,
    limits: Bounds = None,
    require: bool = False,
    name: str | Iterable[str] | None = None,
    columns: Mapping[str, str] | None = None,
    units: Mapping[str, str] | None = None,
    labels: Mapping[str, str] | None = None,
    offset: float | None = None,
    drift: float | None = None,
) -> ScoreResult:
    """Score the events in one file or folder against those in another; the key is ``detected``.

    Parameters
    ----------
    truth, detected
        A file in any annotation format, a folder of such files or of annotated recordings, a
        DataFrame, or any form that a detector may return. Records are paired by the names of their
        files, or by a table's ``record`` column.
    more
        Further scorers. With three or more arguments, all are scorers and none is the truth. Each
        is scored against the consensus of the others, under the name of its file or folder, and
        `ScoreResult.scorers` has each pair.
    duration
        The seconds that each recording lasted, where neither the recording nor a manifest tells.
        Kappa and the AHI need that, or sleep stages.
    smooth, threshold, merge_gap, min_duration
        The post-processing of `detected`, as for `score`.
    rule, pool, lag, epoch, epoch_rule, seed, name, columns, units, labels
        As for `score`.
    offset, drift
        As for `load`. The clock of `detected` is that of the recording.
    targets, limits, require
        The gates, as for `score`.

    Returns
    -------
    ScoreResult
        Print it to read the answer. ``result["detected"]`` is the score of the second side.

    Raises
    ------
    InputError
        If no record can be scored, or the two sides spell a record's name differently. Other
        records that are unusable, or that one folder lacks, are listed in the result.

    Examples
    --------
    >>> import apneabench
    >>> truth = [(100, 120, "apnea"), (300, 318, "apnea")]
    >>> apneabench.match(truth, [(103, 121, "apnea")])["detected"].events["apnea"]
    Counts(tp=1, fp=0, fn=1)
    """
    _check_duration(duration)
    gates = Gates.of(targets, limits, require)
    reading = read_options(None, columns, units, labels, offset, drift)
    options = ScoringOptions(
        as_rule(rule, pool=pool, lag=lag),
        seed,
        0.0,
        threshold,
        epoch,
        epoch_rule,
        smooth,
        merge_gap,
        min_duration,
    )
    plain = replace(reading, offset=None, drift=None)
    if not more:
        sides = {"truth": read_side(truth, "truth", plain), KEY: read_side(detected, KEY, plain)}
    elif reading == plain:
        sides = read_scorers([truth, detected, *more], plain)
    else:
        raise InputError("--offset and --drift are for two sides. Scorers must share one clock.")
    read = (each.annotations for side in sides.values() for each in side.records.values())
    warn_of_unused(reading.labels, (text for each in read for text, _ in each.label_counts))
    settings = {"duration": duration and float(duration), **asdict(reading)}
    setup = Setup(detectors=(), truth=None, options=options, reading=settings)
    if more:
        # The names are checked as those of detectors are.
        shown = replace(setup, detectors=tuple(map(Identity, sides))).with_names(name).names
        sides = dict(zip([*shown, *list(sides)[len(shown) :]], sides.values(), strict=True))
        return with_gates(score_scorers(setup, _read_scorers_nights(sides, duration)), gates)
    nights = _read_nights(sides["truth"], sides[KEY], duration, threshold, reading)
    setup = replace(setup, detectors=(Identity(KEY, sha256=sides[KEY].sha256),))
    return with_gates(score_nights(setup.with_names(name), nights), gates)


def _read_scorers_nights(sides: Mapping[str, Side], duration: float | None) -> list[Night]:
    """Make a night of each record, with a track for each scorer."""
    first = max(sides.values(), key=lambda side: len([name for name in side.names if name]))
    is_one_night = any("" in side.records for side in sides.values())
    for side in sides.values():
        if side is not first:
            pair_records(first, side)
    every = dict.fromkeys(name for side in sides.values() for name in side.names)
    nights = []
    for name in first.names if is_one_night else every:
        shown = name or "night"
        try:
            with warnings.catch_warnings(record=True, action="always") as caught:
                scorings = {scorer: scoring_of(side, name) for scorer, side in sides.items()}
                night = _read_scorers_night(shown, scorings, duration)
            nights.append(replace(night, notes=tuple(str(each.message) for each in caught)))
        except InputError as error:
            nights.append(Night(name=shown, unusable=str(error)))
    return nights


def _read_scorers_night(
    name: str, scorings: Mapping[str, Scoring], duration: float | None
) -> Night:
    """Put all scorers on the clock of the first one who marked anything."""
    every = list(scorings.values())
    frame = next((each for each in every if each.annotations.events), every[0])
    marks = {}
    for scorer, each in scorings.items():
        placed = aligned_with(each.annotations, each.files[0], frame.annotations, frame.files[0])
        covered = None if each.spans is None else each.spans - placement(each.annotations, placed)
        sleep = with_sleep_settled(placed, each.files[-1], covered).sleep
        covered = staged_time(placed) if covered is None and sleep is not None else covered
        marks[scorer] = Marks(placed.events, placed.classes, covered, sleep)
    truth, events = agreed(marks)
    spans, cautions = truth.covered, list[str]()
    length = next((each.duration for each in every if each.duration), duration)
    if length and all(each.spans is None for each in every):
        marked = Annotations(events=tuple(e for own in events.values() for e in own))
        start = 0.0 if counts_seconds(frame.annotations, frame.files[0]) else _earliest(marked)
        for own, each in zip(events.values(), every, strict=True):
            cautions += _past_the_end(Annotations(events=own), each, start, length)
        whole = np.array([[start, start + length]])
        spans = whole if spans is None else intersect_spans(spans, whole)
    return Night(
        name=name,
        person=next((each.person for each in every if each.person), None),
        sha256=files_checksum(file for each in every for file in each.files),
        spans=spans,
        sleep=truth.sleep,
        truth=Track(truth.events, classes=truth.classes),
        scorers={scorer: Track(own) for scorer, own in events.items()},
        has_flow=True,
        cautions=tuple(cautions),
    )


def _read_nights(
    true: Side, found: Side, duration: float | None, threshold: float, reading: ReadOptions
) -> list[Night]:
    """Make a night of each record, with one side as its truth and the other as its only track."""
    pair_records(true, found)
    faults = unscorable(true, found)
    names = [name for name in dict.fromkeys([*true.names, *found.names]) if name not in faults]
    cautions = (
        *one_sided(true, found),
        *_copies(true, names),
        *_one_length(true, found, names, duration),
    )
    nights = []
    for name in names:
        try:
            night = _read_night(name, true, found, duration, threshold, reading)
        except (InputError, DetectorError) as error:
            faults[name] = str(error)
        else:
            nights.append(replace(night, cautions=(*cautions, *night.cautions)))
    return nights + [Night(name=n or true.path.stem, unusable=why) for n, why in faults.items()]


def _read_night(
    name: str,
    true: Side,
    found: Side,
    duration: float | None,
    threshold: float,
    reading: ReadOptions,
) -> Night:
    expected, given, correction = _on_one_clock(true.get(name), found.get(name), duration, reading)
    marked = expected.annotations
    if not marked.classes:
        raise InputError(
            f"{expected.files[0]} holds no scoring of breathing, so it cannot be the truth."
        )
    truth = Track(marked.events, classes=marked.classes, unrecognised=marked.unrecognised)
    if windows := true.windows.get(name):
        try:
            labels = as_labels(windows, threshold)
            truth = Track(labels=moved_labels(labels, correction) if correction else labels)
        except InputError as error:
            raise InputError(f"{true.path} cannot be the truth: {error}") from None
    detected = given.annotations
    recorded = expected.spans if expected.spans is true.get(name).spans else None
    limits = (0.0, recorded[-1, 1], 1.0) if recorded is not None and len(recorded) else None
    where = f"{name} in {found.path}" if name else str(found.path)
    cautions = Policy.LENIENT.check(detected, where, limits)
    cautions += doubled_notes(marked.events, name or str(true.path))
    spans, sleep = _scored_time(expected, given, duration, cautions)
    track = Track(detected.events, found.windows.get(name), unrecognised=detected.unrecognised)
    return Night(
        name=name or true.path.stem,
        person=expected.person or given.person,
        sha256=files_checksum(expected.files) if true.is_folder else true.sha256,
        spans=spans,
        sleep=sleep,
        truth=truth,
        tracks={KEY: track},
        correction=correction,
        has_flow=True,  # Annotations of events come from breathing.
        cautions=tuple(cautions),
    )


def _on_one_clock(
    true: Scoring, found: Scoring, duration: float | None, reading: ReadOptions
) -> tuple[Scoring, Scoring, Correction | None]:
    """Put both sides on one clock: that of the detections under a correction, else the truth's."""
    asked = [each for each in (reading, true, found) if (each.offset, each.drift) != (None, None)]
    marked, given = true.annotations, found.annotations
    in_seconds = counts_seconds(marked, true.files[0]), counts_seconds(given, found.files[0])
    earlier = asked_for(true.correction)
    if len({(each.offset, each.drift) for each in asked}) + bool(earlier) > 1:
        raise InputError("A manifest gives an offset or a drift. Give them in one place only.")
    if asked and asked[0].offset is not None and all(in_seconds):
        placed = given  # The offset replaces the start times of the files.
    else:
        placed = aligned_with(given, found.files[0], marked, true.files[0])
    # The second of the truth at which the recording starts, by the files alone.
    start = -placement(given, placed)
    if not asked:
        implied = Correction(start, source="start times") if start and all(in_seconds) else None
        return true, replace(found, annotations=placed), earlier or implied
    offset, drift = asked[0].offset or 0.0, asked[0].drift or 0.0
    if not (in_seconds[1] and (in_seconds[0] or given.events)):
        # Times of day do not tell when the recording starts, so take the first event.
        start = _earliest(shifted(marked, -offset), placed)
        given = shifted(placed, -start)
    step = Correction(start + offset, drift)
    sleep, staged = (moved_spans(spans, step) for spans in (marked.sleep, marked.staged))
    events = moved_events(marked.events, step)
    marked = replace(marked, events=events, sleep=sleep, staged=staged, clock=None)
    covered = from_second_zero(true.annotations.events) if true.spans is None else true.spans
    length = true.duration or found.duration or duration
    recorded = merge_spans([0, length or math.inf]) if found.spans is None else found.spans
    shared = intersect_spans(to_recording(covered, step), recorded)
    if not len(shared):
        raise InputError(f"With an offset of {offset:g} s, the two sides share no time.")
    sides = [marked, replace(given, clock=None)]
    if not np.isfinite(shared).all():  # The length stays unknown, so no span can do this.
        sides = [
            replace(s, events=tuple(e for e in s.events if e.end >= shared[0, 0])) for s in sides
        ]
    made = Correction(step.offset if all(in_seconds) else offset, drift)
    return (
        replace(true, annotations=sides[0], spans=shared if np.isfinite(shared).all() else None),
        replace(found, annotations=sides[1]),
        replace(made, source="argument" if asked[0] is reading else "manifest"),
    )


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


def _check_duration(duration: float | None) -> None:
    """Refuse a length that no recording has."""
    if duration is not None and not 0 < duration < math.inf:
        raise InputError(f"The duration is {duration:g}. Give the recording's length in seconds.")


def _scored_time(
    true: Scoring, found: Scoring, duration: float | None, cautions: list[str]
) -> tuple[Spans | None, Spans | None]:
    """Return the valid time and the sleep, and add to `cautions` what speaks against them.

    The length comes from the truth's recording, a manifest, `duration` or the stages.
    """
    expected, given, valid = true.annotations, found.annotations, true.spans
    if valid is None and (duration := true.duration or found.duration or duration):
        has_times = expected.events or expected.sleep is not None
        frame = true if has_times else found
        start = 0.0
        if not counts_seconds(frame.annotations, frame.files[0]):
            # Clock times do not say when the recording began, and no figure depends on it.
            start = _earliest(expected, given)
        valid = np.array([[start, start + duration]])
        for each, scoring in ((expected, true), (given, found)):
            cautions += _past_the_end(each, scoring, start, duration)
    sleep = with_sleep_settled(expected, true.files[-1], valid).sleep
    if sleep is None and valid is not None and given.sleep is not None:
        sleep = with_sleep_settled(given, found.files[-1], valid).sleep
        if sleep is not None:
            cautions.append(
                "Where the truth has no sleep stages, those of the other side are used."
            )
    if valid is None and sleep is not None:
        valid = np.array([[-np.inf, np.inf]])
    return valid, sleep


def _earliest(*sides: Annotations) -> float:
    starts = [event.start for side in sides for event in side.events]
    starts += [side.staged[0, 0] for side in sides if side.staged is not None and len(side.staged)]
    return float(min(starts, default=0.0))


def _past_the_end(side: Annotations, whose: Scoring, start: float, duration: float) -> list[str]:
    """A wrong length makes every rate wrong, so all that speaks against it is said."""
    path, end = whose.files[0], start + duration
    late = sum((event.start + event.end) / 2 > end for event in side.events)
    if late:
        last = max(event.end for event in side.events) - start
        told = (
            f"{path} has {late} of its {len(side.events)} events after the duration of "
            f"{duration:g} s; the last ends at {last:.0f} s."
        )
        if 2 * late > len(side.events):
            raise InputError(f"{told} Give --duration in seconds, and check the file's times.")
        return [f"{told} They are left out. Check the duration."]
    edges = np.empty(0) if side.sleep is None else side.sleep[np.isfinite(side.sleep)]
    if (until := edges.max(initial=start) - start) > duration + OVERHANG_SECONDS:
        return [
            f"{whose.files[-1]} has sleep until {until:.0f} s, after the duration of "
            f"{duration:g} s. The rest is left out. Check the duration."
        ]
    return []
