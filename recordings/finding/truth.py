"""Joining a recording with the annotation files that were paired with it."""

import re
import warnings
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import timedelta
from pathlib import Path
from typing import Any

import numpy as np

from apneabench.recordings.cases import Annotations, Case, Correction
from apneabench.recordings.correction import asked_for, corrected
from apneabench.recordings.errors import SEE_INSPECT, InputError, warn
from apneabench.recordings.events import CLASS_OF, Event
from apneabench.recordings.finding.pairing import is_nameless
from apneabench.recordings.formats import known
from apneabench.recordings.formats.common.clock_times import UNDATED
from apneabench.recordings.formats.common.clocks import (
    OVERHANG_SECONDS,
    aligned,
    could_be_of_day,
    counts_seconds,
    shifted,
    warn_if_outside,
)
from apneabench.recordings.formats.common.limits import MAX_SIGNAL_FILE_BYTES, check_size
from apneabench.recordings.formats.common.marks import sleep_within
from apneabench.recordings.formats.common.options import ReadOptions
from apneabench.recordings.formats.common.read_log import note_file
from apneabench.recordings.spans import Spans, intersect_spans

#: Formats round times differently; two files that differ by less than this say the same.
_SAME_SECONDS = 0.101
_MANY_RECORDS = 10
_ALWAYS = np.array([[-np.inf, np.inf]])

_last_shared: dict[str, dict[str, Annotations]] = {}


@dataclass(frozen=True)
class Pairing:
    """How to read a recording and complete it.

    Attributes
    ----------
    files
        Its annotation files.
    doubtful
        Files that have the right name and no known format. Their fault is shown.
    shared
        Tables with the events of many records.
    truth, stages
        Those of `files` that the user named, which overrule any other annotations.
    alone
        False if they were named for several recordings at once.
    scored_on
        Another recording of the night, whose truth is to be used.
    source
        Where the offset and drift in `options` come from, as on `Correction`.
    """

    name: str
    read: Callable[[], Case]
    options: ReadOptions
    files: tuple[Path, ...] = ()
    doubtful: tuple[Path, ...] = ()
    shared: tuple[Path, ...] = ()
    truth: Path | None = None
    stages: Path | None = None
    alone: bool = True
    person: str | None = None
    scored_on: "Pairing | None" = None
    source: str = "argument"


def read_paired(pairing: Pairing) -> Case:
    """Read a recording with its truth. Two truths that differ are refused."""
    case, options = pairing.read(), pairing.options
    if pairing.scored_on:
        case = _with_truth_of(read_paired(pairing.scored_on), case)
    read = {
        path: annotations
        for path in (*pairing.files, *pairing.shared)
        if (annotations := _of_record(path, pairing, case)) is not None
    }
    found = {
        str(p): on_clock_of(each, p, case, options, options.offset) for p, each in read.items()
    }
    case = _joined(case, found, pairing) if found else case
    for path, each in read.items():
        if (
            each.events
            and isinstance(case.truth, tuple)
            and {*case.truth} == {*found[str(path)].events}
        ):
            case = _with_placement(case, each, found[str(path)], path, options)
    warn_of_two_clocks(read, pairing.name, options.offset)
    case = corrected(case, options.offset, options.drift, pairing.source)
    for name, each in found.items():
        if not each.classes and each.arousals is None and each.staged is None:
            warn(f"{name} has no respiratory events, arousals or sleep stages. It is not used.")
    for path in pairing.doubtful:
        fault = f"{path} is of no known kind."
        try:
            known.read_by_record(path, pairing.options)
        except InputError as error:
            fault = str(error)
        warn(f"{fault} It is not used for {pairing.name}.")
    return replace(case, name=pairing.name, person=pairing.person or case.person)


def warn_of_two_clocks(read: Mapping[Path, Annotations], record: str, offset: float | None) -> None:
    """Say so if one offset is to move both times of day and times in seconds."""
    if offset and len({counts_seconds(each, path) for path, each in read.items()}) > 1:
        warn(
            f"Some annotations of {record} give times of day, and others count seconds. One "
            "offset is right for both only if the recording and the truth state the same start."
        )


def _with_truth_of(other: Case, case: Case) -> Case:
    """Give a case the truth of another recording, still in that recording's seconds."""
    if other.truth is None:
        raise InputError(
            f"{other.name} is named as the truth of {case.name}, but is not annotated."
        )
    names = "truth", "classes", "sleep", "stages", "unrecognised", "label_counts"
    recording = replace(case.recording, arousals=other.recording.arousals)
    facts = {name: getattr(other, name) for name in names}
    return replace(case, recording=recording, annotated=other.scored_spans, **facts)


def with_annotations(
    case: Case, found: Annotations, path: Path, options: ReadOptions, covered: Spans | None = None
) -> Case:
    """Return the case with this file as its only truth, under the case's clock correction.

    `covered` is the time that was annotated, in the file's seconds. Stages show it too.
    """
    made = asked_for(case.correction)
    placed = on_clock_of(found, path, case, options, made.offset if made else None)
    if placed.sleep is not None and (staged := staged_time(placed)) is not None:
        covered = staged
    elif covered is not None:
        covered = covered - placement(found, placed)
    elif made and not counts_seconds(found, path):
        covered = _ALWAYS
    facts: dict[str, Any] = {"classes": placed.classes, "sleep": placed.sleep, "annotated": covered}
    own = Case(case.name, case.recording, placed.events, **facts)
    return corrected(own, made.offset, made.drift) if made else own


def staged_time(found: Annotations) -> Spans | None:
    """Return the span from the first sleep stage to the last."""
    return (
        None
        if found.staged is None or not len(found.staged)
        else found.staged.ravel()[None, [0, -1]]
    )


def placement(read: Annotations, placed: Annotations) -> float:
    """Return the seconds by which the start times of the files moved these events back."""
    return round(read.events[0].start - placed.events[0].start, 6) if placed.events else 0.0


def _with_placement(
    case: Case, read: Annotations, placed: Annotations, path: Path, options: ReadOptions
) -> Case:
    """Note how a file's events became the case's truth, for a correction to build on."""
    if not counts_seconds(read, path):  # Times of day have no second 0 at which they begin.
        is_corrected = options.offset is not None or options.drift is not None
        return replace(case, annotated=_ALWAYS) if is_corrected else case
    offset = placement(read, placed)
    return replace(case, correction=Correction(offset, source="start times")) if offset else case


def completing_files(
    beside: Sequence[Path], named: Sequence[Path], options: ReadOptions
) -> tuple[Path, ...]:
    """Return the files beside a recording that add stages or arousals to those a manifest names.

    Another scoring of the events gives its stages only if no file of stages alone does.
    """
    others = [path for path in beside if not any(map(path.samefile, named))]
    if not others:
        return ()
    holds: dict[Path, set[str]] = {}
    for path in (*named, *others):
        try:
            with warnings.catch_warnings(action="ignore"):  # They come when the file is used.
                records = _read_once(path, options).values()
        except InputError as error:
            if path in others:
                warn(f"{error} Any sleep stages in it are not used.")
            continue
        holds[path] = {"sleep" for each in records if each.sleep is not None}
        holds[path] |= {"events" for each in records if each.events}
        holds[path] |= {"arousals" for each in records if each.arousals is not None}
    lacking = {"sleep", "arousals"}.difference(*(holds.pop(path, ()) for path in named))
    kept = [path for path, parts in holds.items() if parts & lacking and "events" not in parts]
    if "sleep" in lacking.difference(*(holds[path] for path in kept)):
        kept += [path for path, parts in holds.items() if "sleep" in parts]
    return tuple(kept)


def _read_once(path: Path, options: ReadOptions) -> dict[str, Annotations]:
    """Read a file, and keep the last one that serves many records."""
    check_size(path, MAX_SIGNAL_FILE_BYTES)
    key = f"{path.resolve()} {path.stat().st_mtime_ns} {path.stat().st_size} {options}"
    if key in _last_shared:
        return _last_shared[key]
    records = known.read_by_record(path, options)
    if len(records) > _MANY_RECORDS:
        _last_shared.clear()
        _last_shared[key] = records
    return records


def _of_record(path: Path, pairing: Pairing, case: Case) -> Annotations | None:
    records = _read_once(path, pairing.options)
    if path != pairing.truth:
        records = {
            name: _only_stages(each)
            if path == pairing.stages or (pairing.truth and each.events)
            else each
            for name, each in records.items()
        }
    chosen = path in (pairing.truth, pairing.stages)
    for_many = path in pairing.shared or (chosen and not pairing.alone)
    names = (pairing.name, case.name, case.name.replace("/", "_"), f"{case.name}.edf")
    if (name := next((name for name in names if name in records), None)) is not None:
        return records[name]
    if len(records) == 1 and not (chosen or is_nameless(path)):  # Its name says whose it is.
        return next(iter(records.values()))
    whole = records.get("", None if records else Annotations())
    if whole is None:
        fault = f"has no row for {pairing.name!r} (it has {next(iter(records))!r})"
    elif for_many and not (whole.clock and whole.clock.date() != UNDATED):
        fault = f"could be for several recordings besides {pairing.name}, and has no record column"
    else:
        return whole
    if chosen:
        raise InputError(f"{path} {fault}. Correct the table or the manifest.")
    warn(f"{path} {fault}. It is not used as that record's truth. {SEE_INSPECT}")
    return None


def _only_stages(found: Annotations) -> Annotations:
    return replace(found, events=(), classes=(), arousals=None, unrecognised={}, label_counts={})


def on_clock_of(
    found: Annotations, path: Path, case: Case, options: ReadOptions, offset: float | None = None
) -> Annotations:
    """Return a file's annotations in seconds of a case's recording.

    With the `offset` of a truth, return them in the truth's seconds instead, for `corrected` to
    move. Those are the file's own seconds, or else count from the recording's stated start.
    """
    duration = case.recording.duration
    # Only the recording shows that 01:30:00 could be half past one as well as 90 minutes in.
    settled = "elapsed" in options.units.values()
    if not settled and could_be_of_day(found, case.clock, duration + OVERHANG_SECONDS):
        raise InputError(
            f"The times in {path} could be times of day in {case.name}, which starts at "
            f"{case.clock:%H:%M:%S}. Pass --unit time=clock if so, else --unit time=elapsed."
        )
    if offset is not None:
        if not counts_seconds(found, path):
            start = case.clock and case.clock + timedelta(seconds=offset)
            found = shifted(aligned(found, path, start, duration), offset)
        shared = case.recording.spans + offset
        if (staged := staged_time(found)) is not None:  # Either may have run for longer.
            shared = intersect_spans(shared, staged)
        return replace(found, clock=None, sleep=sleep_within(found, shared, path))
    found = aligned(found, path, case.clock, duration)
    if case.origin != "resmed":
        warn_if_outside(found, path, case.name, duration)
    if case.origin == "table":
        _check_start(found, path, case)
    return replace(found, sleep=sleep_within(found, case.recording.spans, path))


def _check_start(found: Annotations, path: Path, case: Case) -> None:
    """A table's times are kept as given, so events that count from its first row come too early."""
    starts = [signal.start for signal in case.recording.signals.values()]
    first = min(starts or case.recording.spans[:1, 0].tolist(), default=0.0)
    if early := sum(event.end < first - OVERHANG_SECONDS for event in found.events):
        message = (
            f"{path} has {early} of its {len(found.events)} events before the first sample of "
            f"{case.name}, at {first:.0f} s. Count both files' times from the same start, or pass "
            "--unit time=clock if the recording has times of day."
        )
        if early == len(found.events):
            raise InputError(message)
        if first:  # Events before second 0 have had their warning.
            warn(message)


def own_annotations(case: Case) -> Annotations:
    """Return the annotations that a case has."""
    return Annotations(
        events=case.truth if isinstance(case.truth, tuple) else (),
        classes=() if case.truth is None else case.classes,
        arousals=case.recording.arousals,
        sleep=case.sleep,
        stages=case.stages,
        clock=case.clock,
        unrecognised=case.unrecognised,
        label_counts=case.label_counts,
    )


def _joined(case: Case, found: dict[str, Annotations], pairing: Pairing) -> Case:
    own = own_annotations(case)

    def agreed(what: str, has: Callable[[Annotations], bool]) -> Annotations | None:
        claims = {name: each for name, each in found.items() if has(each)}
        for chosen in (pairing.stages, pairing.truth):
            if str(chosen) in claims:
                return claims[str(chosen)]
        if has(own):
            claims = {"the recording itself": own, **claims}
        return _agreed(what, claims, pairing.name)

    def has_events(each: Annotations) -> bool:
        """A table of arousals alone is a night without events only if nothing else has any."""
        chosen = each is own or each is found.get(str(pairing.truth))
        return bool(each.classes and (each.events or each.arousals is None or chosen))

    parts = {name: each for name, each in found.items() if has_events(each)}
    is_open = str(pairing.truth) not in found and not has_events(own)
    whole = _of_both_classes(parts) if is_open else None
    events = (
        whole or agreed("events", has_events) or agreed("events", lambda each: bool(each.classes))
    )
    arousals = agreed("arousals", lambda each: each.arousals is not None)
    sleep = agreed("sleep", lambda each: each.sleep is not None)
    for what, used in (("events", events), ("arousals", arousals), ("sleep", sleep)):
        for name, each in found.items():
            if each is used or (whole and what == "events" and name in parts):
                note_file(what, Path(name))
    # Files that agree on the events are copies of one scoring, whose labels count once.
    counted = [each for each in (own, *found.values()) if each is events or not each.classes]
    counted += parts.values() if whole else []
    case = replace(
        case,
        recording=replace(case.recording, arousals=arousals.arousals if arousals else None),
        sleep=sleep.sleep if sleep else None,
        stages=sleep.stages if sleep else (),
        unrecognised=dict(sum((Counter(each.unrecognised) for each in counted), Counter())),
        label_counts=dict(sum((Counter(each.label_counts) for each in counted), Counter())),
    )
    if events is None or events is own:
        return case
    return replace(case, truth=events.events, classes=events.classes, annotated=None)


def _of_both_classes(parts: dict[str, Annotations]) -> Annotations | None:
    """Join ``n_apneas.csv`` and ``n_hypopneas.csv``, if each holds what its name says."""
    named = {
        "hypopnea" if found[1] else "apnea": each
        for name, each in parts.items()
        if (found := re.search("(?i)(?:(hypop)|ap)no?eas?[^a-z]*$", Path(name).stem))
    }
    held = (CLASS_OF[event.type] == kind for kind, each in named.items() for event in each.events)
    if not len(named) == len(parts) == 2 or not all(held):
        return None
    events = (*named["apnea"].events, *named["hypopnea"].events)
    return Annotations(events=events, classes=("apnea", "hypopnea"))


def _agreed(what: str, claims: dict[str, Annotations], record: str) -> Annotations | None:
    names = list(claims)
    for other in names[1:]:
        a, b = (getattr(claims[name], what) for name in (names[0], other))
        if not (_same_events(a, b) if what == "events" else _same_spans(a, b)):
            raise InputError(
                f"{record} has two truths, which differ in their {what}: {names[0]} and {other}. "
                "Move one away, or name the right one in a manifest, in the column "
                f"{'stages' if what == 'sleep' else 'truth'}. {SEE_INSPECT}"
            )
    return claims[names[0]] if names else None


def _same_events(a: Sequence[Event], b: Sequence[Event]) -> bool:
    rows = [sorted((event.type, event.start, event.end) for event in each) for each in (a, b)]
    times = [np.array([row[1:] for row in each]) for each in rows]
    return [row[0] for row in rows[0]] == [row[0] for row in rows[1]] and _same_spans(*times)


def _same_spans(a: Spans, b: Spans) -> bool:
    return a.shape == b.shape and bool(np.allclose(a, b, rtol=0, atol=_SAME_SECONDS))
