"""What would be read from a path, before anything is scored."""

from __future__ import annotations

import os
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from apneabench.data import (
    Data,
    gather_sources,
    patterns_of,
    pick_records,
    read_options,
    warn_of_idle_options,
)
from apneabench.layout import table
from apneabench.progress import tracked
from apneabench.recordings.cases import Annotations, Case, Cases, Minutes, Source
from apneabench.recordings.display import (
    counted,
    cut_label,
    first_few,
    html_lines,
    html_table,
    legible,
    short_repr,
)
from apneabench.recordings.errors import InputError, InputWarning, reading
from apneabench.recordings.events import EVENT_TYPES, Event
from apneabench.recordings.finding.annotations import read_annotations_by_record
from apneabench.recordings.finding.discovery import annotation_files, stray_files
from apneabench.recordings.formats.common.format import record_names
from apneabench.recordings.formats.common.options import ReadOptions
from apneabench.recordings.formats.common.read_log import ReadLog, logged_reading
from apneabench.recordings.formats.common.unknown_labels import label_fault, warn_of_unused
from apneabench.recordings.formats.known import cards
from apneabench.recordings.recording import ROLES, Recording
from apneabench.recordings.spans import intersect_spans, total_seconds
from apneabench.running.scored_time import annotated_time
from apneabench.version import VERSION


@dataclass(frozen=True, kw_only=True)
class InspectedRecord:
    """One record. `Inspection` describes the fields."""

    person: str | None = None
    hours: float | None = None
    scored_hours: float | None = None
    channels: Mapping[str, str] = field(default_factory=dict)
    unused_channels: tuple[str, ...] = ()
    beats: int | None = None
    files: tuple[str, ...] = ()
    truth_files: tuple[str, ...] = ()
    stage_files: tuple[str, ...] = ()
    arousal_files: tuple[str, ...] = ()
    events: Mapping[str, int] = field(default_factory=dict)
    epochs: Mapping[str, float] | None = None
    labels: tuple[Mapping[str, Any], ...] = ()
    unrecognised: Mapping[str, int] = field(default_factory=dict)
    readable: bool = True
    problem: str | None = None
    warnings: tuple[str, ...] = ()

    __repr__ = short_repr


@dataclass(frozen=True, repr=False)
class Inspection:
    """What `inspect` found.

    Attributes
    ----------
    records
        By name. Each record has these attributes:

        - ``person``, and ``hours`` of valid data.
        - ``scored_hours``: the time that has a truth and, if there are stages, is sleep.
        - ``channels``, from role to label, ``unused_channels``, and the number of ``beats``.
        - ``files``, and among them ``truth_files``, ``stage_files`` and ``arousal_files``.
        - ``events``, from type to count, with those in wake; or the labelled ``epochs``.
        - ``labels``, each with its ``text``, its ``count`` and what it ``became``.
        - ``unrecognised``: the count of each label that was not understood.
        - ``readable``, the ``problem`` for which it would not be scored, and ``warnings``.
    unpaired
        For each file that was left out, the reason.
    warnings
        The warnings that are not about one record.
    """

    records: Mapping[str, InspectedRecord]
    unpaired: Mapping[str, str]
    warnings: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        """Convert the result to plain values.

        Returns
        -------
        dict
            What ``inspect --json`` prints.
        """
        records = {
            name: {k: list(v) if isinstance(v, tuple) else v for k, v in asdict(record).items()}
            for name, record in self.records.items()
        }
        others = {"unpaired": dict(self.unpaired), "warnings": list(self.warnings)}
        return {"schema": 1, "version": VERSION, "records": records, **others}

    def __str__(self) -> str:
        facts = {name: _facts(record) for name, record in self.records.items()}
        first, *others = facts.values() if facts else [{}]
        shared: dict[str, str] = {
            title: first[title]
            for title in ("Person", "Channels", "Unused")
            if others and title in first and all(f.get(title) == first[title] for f in others)
        }
        parts = ["\n".join([self._answer(), *(f"warning: {note}" for note in self.warnings)])]
        parts += [_block("All records", shared)] if shared else []
        for name, record in self.records.items():
            notes = [f"warning: {note}" for note in record.warnings]
            if record.problem:
                notes.append(
                    f"{'Not scored' if record.readable else 'Unreadable'}: {record.problem}"
                )
            own = {title: text for title, text in facts[name].items() if title not in shared}
            parts.append(_block(legible(name), own, notes))
        counts: Counter[tuple[str, str]] = Counter()
        for each in (label for record in self.records.values() for label in record.labels):
            counts[cut_label(legible(each["text"])), each["became"]] += each["count"]
        if counts:
            rows = sorted(((*label, n) for label, n in counts.items()), key=_label_order)
            parts.append(table(("Label in the files", "Read as", "Count"), rows, labels=2))
        if self.unpaired:
            lines = [f"{legible(path)} {reason}" for path, reason in self.unpaired.items()]
            parts.append(_block("Files that are left out", {}, lines))
        return "\n\n".join(parts)

    def __repr__(self) -> str:
        return f"<Inspection: {self._answer()}>"

    def _repr_html_(self) -> str:
        rows = [
            (
                name,
                record.person,
                ", ".join(f"{role}={label}" for role, label in record.channels.items()),
                ", ".join(f"{count} {kind}" for kind, count in record.events.items()),
                ", ".join(f"{cut_label(text)} ({n})" for text, n in record.unrecognised.items()),
                " ".join([record.problem or "", *record.warnings]),
                record.hours,
            )
            for name, record in self.records.items()
        ]
        header = ("record", "person", "channels", "events", "unrecognised", "problems", "hours")
        notes = [
            *(f"Left out: {path} {why}" for path, why in self.unpaired.items()),
            *self.warnings,
        ]
        return html_lines([self._answer()]) + html_table(header, rows, labels=6) + html_lines(notes)

    def _answer(self) -> str:
        hours = sum(record.hours or 0.0 for record in self.records.values())
        found = f"Found {counted(len(self.records), 'record')}"
        parts = [f"{found} with {hours:.1f} h of data." if hours else f"{found}."]
        if unscored := [legible(name) for name, each in self.records.items() if each.problem]:
            parts.append(f"{len(unscored)} cannot be scored: {first_few(unscored, 3)}.")
        elif hours:
            parts.append("All can be scored." if len(self.records) > 1 else "It can be scored.")
        if count := len(self.unpaired):
            parts.append(f"{counted(count, 'file')} {'is' if count == 1 else 'are'} left out.")
        return " ".join(parts)


def _facts(record: InspectedRecord) -> dict[str, str]:
    hours = epochs = ""
    if record.hours is not None:
        hours = f"{record.hours:.2f}"
        if record.scored_hours is not None and f"{record.scored_hours:.2f}" != hours:
            hours += f", of which {record.scored_hours:.2f} are scored"
    if record.epochs:
        epochs = "{count} of {seconds:g} s each, of which {positive} are positive".format_map(
            record.epochs
        )
    channels = [f"{role}={legible(label)}" for role, label in record.channels.items()]
    rows = {
        "Person": legible(record.person or "not stated") * (record.hours is not None),
        "Hours": hours,
        "Channels": ", ".join(channels),
        "Unused": _listed(record.unused_channels),
        "Beats": "" if record.beats is None else str(record.beats),
        "Truth": _listed(record.truth_files),
        "Stages": _listed(record.stage_files),
        "Arousals": _listed(record.arousal_files),
        "Events": ", ".join(f"{count} {kind}" for kind, count in record.events.items()),
        "Epochs": epochs,
    }
    return {title: text for title, text in rows.items() if text}


def _block(heading: str, facts: Mapping[str, str], notes: Iterable[str] = ()) -> str:
    return "\n  ".join([heading, *(f"{title:<10}{text}" for title, text in facts.items()), *notes])


def _label_order(row: tuple[str, str, int]) -> tuple[int, int, str]:
    """Events come first, and the most frequent of each kind."""
    text, became, count = row
    return (*EVENT_TYPES, "unrecognised", "arousal", "stage", became).index(became), -count, text


def _listed(texts: Iterable[str]) -> str:
    return ", ".join(map(legible, texts))


def inspect(
    path: Data,
    *,
    records: str | Iterable[str] | None = None,
    channels: Mapping[str, str] | None = None,
    columns: Mapping[str, str] | None = None,
    units: Mapping[str, str] | None = None,
    labels: Mapping[str, str] | None = None,
    progress: bool = False,
) -> Inspection:
    """Show what `score` would read, before anything is scored. Print the result to see it.

    Parameters
    ----------
    path
        What `load` takes. It can also be annotation files without recordings.
    records, channels, columns, units, labels
        As for `load`.
    progress
        Show a progress bar while the records are read.

    Returns
    -------
    Inspection
        What was found for each record, and the files that were left out.

    Raises
    ------
    InputError
        If neither a recording nor an annotation file is found.

    Examples
    --------
    >>> import apneabench
    >>> _ = apneabench.synthesize("mild", "nights", hours=0.1)
    >>> record = apneabench.inspect("nights").records["mild-000"]
    >>> record.channels["flow"], record.problem
    ('Flow', None)
    """
    options, patterns = read_options(channels, columns, units, labels), patterns_of(records)
    items = [path] if isinstance(path, str | os.PathLike | Case | Cases | Recording) else list(path)
    with _kept_warnings():  # The search for recordings repeats them.
        bare = [_bare_files(item, options) for item in items]
    alone = list(dict.fromkeys(file for files in bare for file in files))
    others = [item for item, files in zip(items, bare, strict=True) if not files]
    with _kept_warnings() as notes:
        sources = gather_sources(others, options, patterns) if others or not alone else []
    found = _annotations_by_name(alone, sources, options)
    # Only the names of annotations are needed to pick among them.
    picked = pick_records([*sources, *(Source(name, _nothing) for name in found)], patterns)
    described = {
        source.name: found.get(source.name) or _describe_source(source)
        for source in tracked(picked, len(picked), "Reading", shown=progress)
    }
    with _kept_warnings() as more:
        texts = {label["text"] for record in described.values() for label in record.labels}
        warn_of_unused(options.labels, texts)
        warn_of_idle_options(options, files := [*alone, *(f for s in sources for f in s.files)])
    unpaired = _unpaired(items, files, options)
    notes = [note for note in notes if not note.startswith(tuple(f"{p} " for p in unpaired))]
    return Inspection(described, unpaired, (*notes, *more))


def _nothing() -> Case:
    raise InputError("Annotations alone have no recording to read.")


def _on_disk(item: object) -> Path | None:
    if not isinstance(item, str | os.PathLike) or not os.fspath(item):
        return None
    path = Path(item).expanduser()
    return path if os.path.exists(path) else None  # noqa: PTH110 (never raises)


def _bare_files(item: Data, options: ReadOptions) -> list[Path]:
    """Return the annotation files of an item that leads to no recording."""
    path = _on_disk(item)
    if path is None or not (files := annotation_files(path, options)):
        return []
    try:  # A manifest, or a part of a WFDB record, still leads to one.
        gather_sources(path, options)
    except InputError:
        return files
    return []


def _annotations_by_name(
    files: Sequence[Path], sources: Sequence[Source], options: ReadOptions
) -> dict[str, InspectedRecord]:
    found: dict[str, InspectedRecord] = {}
    taken = {source.name for source in sources}
    for file, short in record_names(files).items():
        for name, record in _describe_annotations(file, options).items():
            choices = (name or short, f"{file}/{name}" if name else str(file))
            found[choices[choices[0] in found or choices[0] in taken]] = record
    return found


def _unpaired(
    items: Sequence[object], read: Sequence[Path], options: ReadOptions
) -> dict[str, str]:
    resolved = {file.resolve() for file in read}
    unpaired: dict[str, str] = {}
    with _kept_warnings():
        for path in filter(None, map(_on_disk, items)):
            if path.is_dir() or not annotation_files(path, options):
                strays = stray_files(path, resolved, options)
                unpaired |= {str(file): reason for file, reason in strays.items()}
    return unpaired


@contextmanager
def _kept_warnings() -> Iterator[list[str]]:
    """Keep the readers' warnings, each once, in a list that is filled when the block ends."""
    notes: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", InputWarning)
        yield notes
    notes += dict.fromkeys(str(each.message) for each in caught if each.category is InputWarning)


def _describe_source(source: Source) -> InspectedRecord:
    """Describe a recording with its truth, or as much as was seen before it was refused."""
    case = problem = None
    with _kept_warnings() as notes, logged_reading() as log:
        try:
            with reading(source.name):
                case = source.read()
        except InputError as error:
            problem = str(error)
    channels = log.channels
    if case is not None:  # A chosen channel is dropped if it is flat; one in memory has no label.
        channels = {role: label for role, label in channels.items() if role not in ROLES}
        for role, signal in case.recording.signals.items():
            channels |= {role: log.channels.get(role, role)} if len(signal.samples) else {}
    seen = InspectedRecord(
        person=source.person,
        channels=channels,
        unused_channels=tuple(label for label in log.labels if label not in channels.values()),
        files=_names(source.files),
        readable=case is not None,
        problem=problem,
        warnings=tuple(notes),
    )
    return seen if case is None else _with_case(seen, case, source, log)


def _describe_annotations(path: Path, options: ReadOptions) -> dict[str, InspectedRecord]:
    """Describe a file of annotations alone, under ``""`` or by the names of its records."""
    file = _names([path])
    try:
        with _kept_warnings() as notes:
            by_name = read_annotations_by_record(path, options) or {"": Annotations()}
    except InputError as error:
        return {"": InspectedRecord(files=file, readable=False, problem=str(error))}
    return {
        name: replace(
            _with_labels(InspectedRecord(files=file, warnings=tuple(notes)), found, found.events),
            truth_files=file * bool(found.classes),
            stage_files=file * (found.sleep is not None),
            arousal_files=file * (found.arousals is not None),
            problem=label_fault(found, name or path.name),
        )
        for name, found in by_name.items()
    }


def _with_case(seen: InspectedRecord, case: Case, source: Source, log: ReadLog) -> InspectedRecord:
    recording, truth = case.recording, case.truth

    def files(what: str, given: object) -> tuple[str, ...]:
        if given is None:
            return ()
        flags = [f.path for f in map(cards.card_file, source.files) if f and f.is_flags]
        return _names([log.files[what]] if what in log.files else flags or source.files[:1])

    scored = annotated_time(case)
    scored = scored if case.sleep is None else intersect_spans(scored, case.sleep)
    epochs = None
    if isinstance(truth, Minutes):
        epochs = {"seconds": truth.seconds, "count": len(truth), "positive": int(truth.apnea.sum())}
    problem = label_fault(case, case.name) or _want_of_truth(case)
    seconds = len(truth) * truth.seconds if isinstance(truth, Minutes) else total_seconds(scored)
    return replace(
        _with_labels(seen, case, truth if isinstance(truth, tuple) else ()),
        person=case.person,
        hours=total_seconds(recording.spans) / 3600,
        scored_hours=None if problem else seconds / 3600,
        beats=None if recording.beats is None else len(recording.beats.times),
        truth_files=files("events", truth),
        stage_files=files("sleep", case.sleep),
        arousal_files=files("arousals", recording.arousals),
        epochs=epochs,
        problem=problem,
    )


def _with_labels(
    seen: InspectedRecord, found: Case | Annotations, events: Iterable[Event]
) -> InspectedRecord:
    counts = Counter(event.type for event in events)
    labels = sorted(((*label, n) for label, n in found.label_counts.items()), key=_label_order)
    return replace(
        seen,
        events={kind: counts[kind] for kind in EVENT_TYPES if counts[kind]},
        labels=tuple({"text": text, "became": became, "count": n} for text, became, n in labels),
        unrecognised=dict(found.unrecognised),
    )


def _want_of_truth(case: Case) -> str | None:
    if case.truth is None and case.recording.breaths is None:
        return (
            "It has no annotations. Put an annotation file with the same name beside it, or list "
            "both files in a manifest. To use a reference as the truth, pass --truth aasm to score."
        )
    if case.truth is not None and len(case.recording.spans) and not len(case.scored_spans):
        return "It has no usable annotations for any of its data."
    return None


def _names(paths: Iterable[Path]) -> tuple[str, ...]:
    return tuple(map(str, paths))
