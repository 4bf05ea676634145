"""Annotations without their signals: those at one path, or those of a folder of many records."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from apneabench.recordings.cases import Annotations, Correction, Source
from apneabench.recordings.display import first_few
from apneabench.recordings.errors import InputError, warn
from apneabench.recordings.finding.copies import name_people
from apneabench.recordings.finding.discovery import find_sources
from apneabench.recordings.finding.manifest import is_named_manifest, read_facts
from apneabench.recordings.finding.pairing import is_nameless, record_in_name, survey, walk
from apneabench.recordings.finding.truth import own_annotations
from apneabench.recordings.formats import known
from apneabench.recordings.formats.common.clocks import aligned_with
from apneabench.recordings.formats.common.marks import EPOCH_SECONDS, sleep_within
from apneabench.recordings.formats.common.options import NO_OPTIONS, ReadOptions
from apneabench.recordings.formats.known import cards
from apneabench.recordings.spans import Spans, merge_spans


def read_annotations(path: str | Path, options: ReadOptions = NO_OPTIONS) -> Annotations:
    """Read an annotation file of any format, or the truth of one recording.

    Returns
    -------
    Annotations
        Its `classes` are empty if nothing shows that breathing was scored. Its `clock` is on
        1985-01-01 if the file gives times of day and no date.
    """
    records = read_annotations_by_record(path, options)
    if len(records) > 1:
        raise InputError(
            f"{path} has the events of {len(records)} records. Give a table with those of one."
        )
    return next(iter(records.values()), Annotations())


def read_annotations_by_record(
    path: str | Path, options: ReadOptions = NO_OPTIONS
) -> dict[str, Annotations]:
    """Read as `read_annotations` does, under ``""`` or by the names in a table's record column."""
    records = read_file_by_record(Path(path), options)
    return {name: with_sleep_settled(found, Path(path)) for name, found in records.items()}


def read_file_by_record(path: Path, options: ReadOptions) -> dict[str, Annotations]:
    """Read likewise, but leave the sleep for `with_sleep_settled`."""
    row, on_card = known.format_of(path, options), cards.card_file(path)
    if (
        not path.is_file()
        or (on_card and not on_card.is_flags)
        or (row and row.is_annotated_apart and row.is_annotated_apart(path))
    ):
        return {"": _truth_of_recording(path, options)}
    records = known.read_by_record(path, options)
    if row and row.complete:
        records = {"": row.complete(records[""], path)}
    return records


def with_sleep_settled(found: Annotations, path: Path, night: Spans | None = None) -> Annotations:
    """Judge the stages against the night, by default from the first event to the last."""
    if night is None:
        edges = [edge for event in found.events for edge in (event.start, event.end)]
        night = merge_spans([(min(edges), max(edges) + EPOCH_SECONDS)] if edges else [])
    return replace(found, sleep=sleep_within(found, night, path), staged=None)


def _truth_of_recording(path: Path, options: ReadOptions) -> Annotations:
    sources = find_sources(path, options)
    if len(sources) > 1:
        raise InputError(f"{path} holds {len(sources)} recordings. Name one, or its annotations.")
    case = sources[0].read()
    if not isinstance(case.truth, tuple):
        raise InputError(f"{path} has no annotated events. Name an annotation file.")
    return own_annotations(case)


@dataclass(frozen=True)
class Scoring:
    """One record's annotations, from `files` of which the first has the events.

    `spans` is the annotated time of its recording, and `correction` has been made in reading it.
    `duration`, `offset` and `drift` are what a manifest among annotation files says.
    """

    annotations: Annotations
    files: tuple[Path, ...]
    person: str | None = None
    spans: Spans | None = None
    duration: float | None = None
    offset: float | None = None
    drift: float | None = None
    correction: Correction | None = None


@dataclass
class Scorings:
    """By record: those that could be read, and the `faults` of the others."""

    records: dict[str, Scoring] = field(default_factory=dict)
    faults: dict[str, str] = field(default_factory=dict)
    #: Why each file of no known kind is not read, by the record that its name would suggest.
    strangers: dict[str, str] = field(default_factory=dict)


def read_scorings(folder: Path, options: ReadOptions) -> Scorings:
    """Read the truth of a folder's recordings or, if it has none, its annotation files."""
    paths = list(walk(folder))
    found = survey(paths, options)
    if found.recordings or any(file.is_flow for file in found.on_cards):
        return _of_recordings(find_sources(folder, options))
    scorings = Scorings()
    parts: dict[str, dict[Path, Annotations]] = defaultdict(dict)
    for path, refusal in found.refused.items():
        scorings.strangers[_name_of(path, folder)] = f"{path} {refusal}"
    for path, row in found.annotations.items():
        name = _name_of(path, folder)
        try:
            for own, each in (read_file_by_record(path, options) or {"": Annotations()}).items():
                parts[own or name][path] = each
        except InputError as error:
            (scorings.faults if row else scorings.strangers)[name] = str(error)
    for name in sorted(parts.keys() - scorings.faults.keys()):
        try:
            scorings.records[name] = _joined(name, parts[name])
        except InputError as error:
            scorings.faults[name] = str(error)
    if manifests := list(filter(is_named_manifest, paths)):
        _add_facts(scorings, manifests, folder)
    if not scorings.records and not scorings.faults:
        cause = next(
            iter(scorings.strangers.values()), "Name a folder with a file for each record."
        )
        raise InputError(f"{folder} holds no annotation files. {cause}")
    return scorings


def _add_facts(scorings: Scorings, manifests: Sequence[Path], folder: Path) -> None:
    """Give each record the person and duration in its row, and report rows without a record."""
    facts = {_key(text): row for path in manifests for text, row in read_facts(path).items()}
    used = [facts[key] for key in map(_key, scorings.faults) if key in facts]
    for name, scoring in scorings.records.items():
        keys = map(_key, (name, scoring.files[0].relative_to(folder).as_posix()))
        if row := next((facts[key] for key in keys if key in facts), None):
            used.append(row)
            scorings.records[name] = replace(scoring, **row._asdict())
        elif facts:
            warn(f"The manifest in {folder} has no row for {name}.")
    # The keys of one row share one object.
    if idle := [key for key, row in facts.items() if all(row is not each for each in used)]:
        warn(f"The manifest in {folder} lists {first_few(idle, 3)}, but no such file was read.")


def _of_recordings(sources: Sequence[Source]) -> Scorings:
    scorings = Scorings()
    people = name_people(sources, range(len(sources)), ())
    for k, source in enumerate(sources):
        try:
            case = source.read()
        except InputError as error:
            scorings.faults[source.name] = str(error)
            continue
        if isinstance(case.truth, tuple):
            person = people.get(k, case.person)
            scoring = Scoring(own_annotations(case), source.files, person, case.scored_spans)
            scorings.records[source.name] = replace(scoring, correction=case.correction)
        else:
            scorings.faults[source.name] = f"{source.files[0]} has no annotated events."
    return scorings


def _name_of(path: Path, folder: Path) -> str:
    """A file such as ``p1/events.csv`` is named after its folder."""
    within, own = path.parent.relative_to(folder).parts, record_in_name(path)
    if within and (is_nameless(path) or own in ("", within[-1])):
        return "/".join(within)
    return "/".join((*within, own or "events"))


def _key(text: str) -> str:
    return re.sub(r"^\./", "", text.replace("\\", "/"))


def _joined(name: str, files: dict[Path, Annotations]) -> Scoring:
    """Put a record's events together with its stages."""
    scored = [path for path, each in files.items() if each.events]
    scored = scored or [path for path, each in files.items() if each.classes][:1]
    if not scored:
        raise InputError(f"{next(iter(files))} holds no scoring of breathing. Add {name}'s events.")
    main, events = scored[0], files[scored[0]]
    staged = [path for path, each in files.items() if each.sleep is not None]
    for what, paths in (("events", scored), ("sleep stages", staged)):
        if len(paths) > 1:
            raise InputError(f"Both {paths[0]} and {paths[1]} have {what} of {name}. Keep one.")
    if not staged or staged == [main]:
        return Scoring(events, (main,))
    if not events.events:
        return Scoring(replace(files[staged[0]], classes=events.classes), (main, staged[0]))
    try:
        stages = aligned_with(files[staged[0]], staged[0], events, main)
    except InputError:
        warn(
            f"Only one of {main} and {staged[0].name} has clock times, so the stages are not used. "
            "Put the recording beside them."
        )
        return Scoring(events, (main,))
    return Scoring(replace(events, sleep=stages.sleep, staged=stages.staged), (main, staged[0]))
