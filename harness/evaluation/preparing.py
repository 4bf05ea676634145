"""Settling which detectors and which records a request means."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from apneabench.candidates.kinds import Kind, describe
from apneabench.candidates.plugging.ready_made import ReadyMade
from apneabench.data import (
    Data,
    default_sources,
    gather_sources,
    patterns_of,
    pick_records,
    warn_of_idle_options,
    with_correction,
)
from apneabench.evaluation.scorers import GivenScorers, read_scorers, with_scorers
from apneabench.recordings.cases import Source
from apneabench.recordings.errors import InputError, InputWarning, warn
from apneabench.recordings.formats.common.options import ReadOptions
from apneabench.running.plan import (
    Detectors,
    Entry,
    OneDetector,
    code_entry,
    is_ready_made,
    name_detectors,
    share_settings,
    tables_entry,
)


def prepare(
    detectors: Detectors,
    data: Data | None,
    options: ReadOptions,
    *,
    truth: OneDetector | None = None,
    scorers: GivenScorers | None = None,
    records: str | Iterable[str] | None = None,
    settings: Mapping[str, object] | None = None,
    kind: Kind | None = None,
) -> tuple[tuple[Entry, ...], Entry | None, list[Source]]:
    """Return the detectors, the truth's detector and the records, or say what is wrong."""
    named = name_detectors(detectors)
    changes = share_settings(named, settings or {})
    wanted = [(name, given, changes[name]) for name, given in named.items()]
    if truth is not None:
        wanted += [(name, given, {}) for name, given in name_detectors(truth).items()]

    # Code decides which fixtures are the default; tables need the records' names.
    code = [
        None if is_ready_made(given) else code_entry(name, given, changed, kind)
        for name, given, changed in wanted
    ]
    kinds = [(entry.identity.kind if entry else kind) for entry in code]
    if kind is not None and kind not in kinds:
        warn(f"--kind {kind} has no effect, because {wanted[0][0]} declares the kind {kinds[0]}.")
    filters = [describe(each).is_filter for each in kinds]
    if any(filters) and not all(filters):
        raise InputError(
            f"{wanted[filters.index(True)][0]} is a ventilation filter, a function of times "
            "and VE, and reads other data than apnea detectors. Score them apart; if all are "
            "filters, pass --kind ventilation."
        )
    if data is None and None in code:
        path = wanted[code.index(None)][0]
        raise InputError(
            f"{path} is taken for detections, which need their --data. If it holds the "
            f"recordings, write --data {path}."
        )
    patterns = patterns_of(records)
    if scorers is not None and truth is not None:
        raise InputError("--scorer takes the place of --truth. Give only one of them.")
    found = sources_with_truth(data, options, patterns, kinds, scorers)
    names = [source.name for source in found]
    entries = [
        replace(entry, labels=options.labels)
        if entry
        else tables_entry(name, given, names, options, kind)
        for entry, (name, given, _) in zip(code, wanted, strict=True)
    ]
    tables = [file for e in entries if isinstance(e.given, ReadyMade) for file in e.given.files]
    if all(code):  # Otherwise there is a table of detections, which may need the options.
        warn_of_idle_options(options, [file for each in found for file in each.files])
    truth_entry = entries.pop() if truth is not None else None
    if truth_entry is None:
        _warn_of_shared_files(tables, found)
    return tuple(entries), truth_entry, pick_records(found, patterns)


def sources_with_truth(
    data: Data | None,
    options: ReadOptions,
    patterns: Sequence[str],
    kinds: Sequence[Kind | None],
    scorers: GivenScorers | None,
) -> list[Source]:
    """Find the records, or else the fixtures for these kinds, with the truth that was asked for."""
    if data is None and scorers is not None:
        raise InputError("--scorer needs --data, the recordings that were scored.")
    if data is None:
        return with_correction(default_sources(kinds), options)
    found = gather_sources(data, options, patterns)
    if scorers is None:
        return found
    return with_scorers(found, read_scorers(scorers, options), options)


def _warn_of_shared_files(tables: list[Path], sources: Iterable[Source]) -> None:
    """Detections that were saved beside a recording can be paired with it as its truth."""
    read = {file.resolve() for source in sources for file in source.files} if tables else set()
    if shared := [file for file in tables if file.resolve() in read]:
        message = f"{shared[0]} is read both as detections and as part of the data's truth."
        warnings.warn(message, InputWarning, stacklevel=4)
