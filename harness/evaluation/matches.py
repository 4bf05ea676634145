"""Scoring annotations against annotations, without running a detector."""

import math
import os
from collections.abc import Iterable, Mapping
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from apneabench.candidates.plugging.output import DetectorError
from apneabench.candidates.plugging.ready_made import Policy
from apneabench.data import read_options
from apneabench.evaluation.results import ScoreResult, Setup, score_nights
from apneabench.evaluation.sides import Side, one_sided, pair_records, read_side, unscorable
from apneabench.recordings.cases import Annotations
from apneabench.recordings.errors import InputError
from apneabench.recordings.events import Event
from apneabench.recordings.finding.annotations import Scoring, with_sleep_settled
from apneabench.recordings.formats.common.clocks import (
    OVERHANG_SECONDS,
    aligned_with,
    counts_seconds,
)
from apneabench.recordings.formats.common.unknown_labels import warn_of_unused
from apneabench.recordings.probabilities import DEFAULT_THRESHOLD
from apneabench.recordings.spans import Spans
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
    *,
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
    smooth, threshold, merge_gap, min_duration
        The post-processing of `detected`, as for `score`.
    rule, pool, lag, epoch, epoch_rule, seed, name, columns, units, labels
        As for `score`.
    targets, limits, require
        The gates, as for `score`.

    Raises
    ------
    InputError
        If no record can be scored, or the two sides spell a record's name differently. Other
        records that are unusable, or that one folder lacks, are listed in the result.
    """
    _check_duration(duration)
    gates = Gates.of(targets, limits, require)
    reading = read_options(None, columns, units, labels)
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
    true, found = read_side(truth, "truth", reading), read_side(detected, KEY, reading)
    read = (each.annotations for side in (true, found) for each in side.records.values())
    warn_of_unused(reading.labels, (text for each in read for text, _ in each.label_counts))
    nights = _read_nights(true, found, duration, threshold)
    setup = Setup(
        detectors=(Identity(KEY, sha256=found.sha256),),
        truth=None,
        options=options,
        reading={"duration": duration and float(duration), **asdict(reading)},
    )
    return with_gates(score_nights(setup.with_names(name), nights), gates)


def _read_nights(true: Side, found: Side, duration: float | None, threshold: float) -> list[Night]:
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
            night = _read_night(name, true, found, duration, threshold)
        except (InputError, DetectorError) as error:
            faults[name] = str(error)
        else:
            nights.append(replace(night, cautions=(*cautions, *night.cautions)))
    return nights + [Night(name=n or true.path.stem, unusable=why) for n, why in faults.items()]


def _read_night(
    name: str, true: Side, found: Side, duration: float | None, threshold: float
) -> Night:
    expected, given = true.get(name), found.get(name)
    marked = expected.annotations
    if not marked.classes:
        raise InputError(
            f"{expected.files[0]} holds no scoring of breathing, so it cannot be the truth."
        )
    truth = Track(marked.events, classes=marked.classes, unrecognised=marked.unrecognised)
    if windows := true.windows.get(name):
        try:
            truth = Track(labels=as_labels(windows, threshold))
        except InputError as error:
            raise InputError(f"{true.path} cannot be the truth: {error}") from None
    detected = aligned_with(given.annotations, given.files[0], marked, expected.files[0])
    recorded = expected.spans
    limits = (0.0, recorded[-1, 1], 1.0) if recorded is not None and len(recorded) else None
    where = f"{name} in {found.path}" if name else str(found.path)
    cautions = Policy.LENIENT.check(detected, where, limits)
    cautions += doubled_notes(marked.events, name or str(true.path))
    spans, sleep = _scored_time(expected, replace(given, annotations=detected), duration, cautions)
    track = Track(detected.events, found.windows.get(name), unrecognised=detected.unrecognised)
    return Night(
        name=name or true.path.stem,
        person=expected.person or given.person,
        sha256=files_checksum(expected.files) if true.is_folder else true.sha256,
        spans=spans,
        sleep=sleep,
        truth=truth,
        tracks={KEY: track},
        has_flow=True,  # Annotations of events come from breathing.
        cautions=tuple(cautions),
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
