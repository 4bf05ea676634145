"""Several scorers: reading their files, and making their consensus the truth of each case."""

import os
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial, reduce
from pathlib import Path
from typing import Any, NamedTuple

from apneabench.candidates.plugging.ready_made import listed, names_for
from apneabench.evaluation.sides import Side, read_side
from apneabench.recordings.cases import Case, Source
from apneabench.recordings.correction import asked_for
from apneabench.recordings.errors import InputError, warn
from apneabench.recordings.events import CLASS_OF, CLASSES, Event
from apneabench.recordings.finding.annotations import Scoring
from apneabench.recordings.finding.truth import warn_of_two_clocks, with_annotations
from apneabench.recordings.formats.common.options import ReadOptions
from apneabench.recordings.formats.common.unknown_labels import label_fault
from apneabench.recordings.spans import Spans, intersect_spans
from apneabench.scoring.consensus import consensus, majority_time

#: Each is what `match` takes for one side. A dict gives them names.
GivenScorers = Iterable[Any] | Mapping[str, Any]


class Marks(NamedTuple):
    """One scorer's work on one night, on the clock that all share."""

    events: tuple[Event, ...]
    classes: tuple[str, ...]
    covered: Spans | None
    sleep: Spans | None


def read_scorers(given: GivenScorers, options: ReadOptions) -> dict[str, Side]:
    """Read each scorer. One is named after the file or folder, or else by the whole path."""
    if not isinstance(given, Mapping):
        items = [given] if isinstance(given, str | os.PathLike) else list(given)
        paths = {
            k: Path(each) for k, each in enumerate(items) if isinstance(each, str | os.PathLike)
        }
        if len({path.resolve() for path in paths.values()}) < len(paths):
            raise InputError("One scorer is named twice, and would have two votes. Name each once.")
        stems = {k: p.resolve().name if p.is_dir() else p.stem for k, p in paths.items()}
        names = stems if len({*stems.values()}) == len(stems) else paths
        given = {str(names.get(k, f"scorer {k + 1}")): each for k, each in enumerate(items)}
    if len(given) < 2:
        raise InputError("A consensus needs two or more scorers. For one file, use --truth FILE.")
    plain = replace(options, offset=None, drift=None)
    return {name: read_side(each, name, plain) for name, each in given.items()}


def scoring_of(side: Side, record: str) -> Scoring:
    """Return a scorer's annotations of one record, if they can take part in a vote."""
    if record in side.faults:
        raise InputError(side.faults[record])
    if record not in side.records and side.is_folder:
        raise InputError(f"{side.path} has no file for {record}, so there is no consensus.")
    if record not in side.records and side.records:
        warn(f"{side.path} has no rows for {record}. That counts as a night without events.")
    scoring = side.get(record)
    where, marks = scoring.files[0], scoring.annotations
    if fault := label_fault(marks, str(where)):
        raise InputError(fault)
    if not marks.classes:
        raise InputError(f"{where} holds no scoring of breathing, so it cannot be a scorer.")
    if record in side.windows or not all(event.duration for event in marks.events):
        raise InputError(
            f"{where} does not give the start and end of each event, and a consensus needs both. "
            "Compare two such files at a time, with `match A B`."
        )
    if scoring.offset or scoring.drift:
        raise InputError(
            f"The manifest in {side.path} gives an offset or a drift, but all scorers must share "
            "one clock. Give the correction with the recordings instead."
        )
    if marks.unrecognised:
        labels = listed(list(marks.unrecognised))
        warn(f"{where} has labels that were not recognised, and get no vote: {labels}.")
    return scoring


def agreed(marks: Mapping[str, Marks]) -> tuple[Marks, dict[str, tuple[Event, ...]]]:
    """Return the consensus, and each scorer's events in the classes that all can express."""
    every = marks.values()
    classes = tuple(name for name in CLASSES if all(name in each.classes for each in every))
    events = {
        name: tuple(event for event in each.events if CLASS_OF[event.type] in classes)
        for name, each in marks.items()
    }
    covered = [each.covered for each in every if each.covered is not None]
    sleep = [each.sleep for each in every if each.sleep is not None]
    shared = reduce(intersect_spans, covered) if covered else None
    asleep = majority_time(sleep) if sleep else None
    return Marks(consensus(list(events.values())), classes, shared, asleep), events


def with_scorers(
    sources: Sequence[Source], sides: Mapping[str, Side], options: ReadOptions
) -> list[Source]:
    """Return sources whose truth is the consensus of these scorers."""
    last_parts = Counter(source.name.rpartition("/")[2] for source in sources)
    aliases = {source.name: [*names_for(source.name, last_parts), ""] for source in sources}
    for side in sides.values():
        if "" in side.records and len(sources) > 1:
            raise InputError(
                f"{side.path} has no record column, and there are {len(sources)} records. Add the "
                "column, or give a folder with one file for each record."
            )
        if side.names and all({*side.names}.isdisjoint(own) for own in aliases.values()):
            raise InputError(
                f"{side.path} names none of the records: it has {side.names[0]!r}, where the data "
                f"has {sources[0].name!r}."
            )
    joined = []
    for source in sources:
        own = {name: _only(side, aliases[source.name]) for name, side in sides.items()}
        files = [f for side in own.values() for f in side.get(source.name).files if f.is_file()]
        read = partial(_read_agreed, source, own, options)
        joined.append(replace(source, read=read, files=source.files and (*source.files, *files)))
    return joined


def _only(side: Side, names: Sequence[str]) -> Side:
    """Keep one record, under its first name, so that a worker is not sent the whole cohort."""
    key = next((name for name in names if name in side.names), names[0])
    parts: dict[str, Any] = {
        "records": side.records,
        "faults": side.faults,
        "windows": side.windows,
    }
    kept = {part: {names[0]: own[key]} if key in own else {} for part, own in parts.items()}
    return Side(side.path, sha256=side.sha256, is_folder=side.is_folder, **kept)


def _read_agreed(source: Source, sides: Mapping[str, Side], options: ReadOptions) -> Case:
    case, marks, read = source.read(), {}, {}
    for name, side in sides.items():
        scoring = scoring_of(side, source.name)
        own = with_annotations(case, scoring.annotations, scoring.files[0], options, scoring.spans)
        assert isinstance(own.truth, tuple)
        marks[name] = Marks(own.truth, own.classes, own.annotated, own.sleep)
        read[scoring.files[0]] = scoring.annotations
    made = asked_for(case.correction)
    warn_of_two_clocks(read, source.name, made.offset if made else None)
    truth, scorers = agreed(marks)
    if truth.sleep is not None:
        case = replace(case, sleep=truth.sleep, stages=())
    facts: dict[str, Any] = {"classes": truth.classes, "annotated": truth.covered}
    return replace(case, truth=truth.events, scorers=scorers, unrecognised={}, **facts)
