"""Settling which detectors and which records a request means."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path

from apneabench.candidates.protocol import Kind
from apneabench.data import Data, default_sources, gather_sources, patterns_of, pick_records
from apneabench.recordings.cases import Source
from apneabench.recordings.errors import InputError
from apneabench.recordings.options import ReadOptions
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
    if "ventilation" in kinds and set(kinds) != {"ventilation"}:
        raise InputError(
            "Ventilation filters and apnea detectors read different data. Score them apart; "
            "if all are filters, pass --kind ventilation."
        )
    patterns = patterns_of(records)
    found = default_sources(kinds) if data is None else gather_sources(data, options, patterns)
    names = [source.name for source in found]
    entries = [
        entry or tables_entry(name, Path(os.fspath(given)), names, options, kind)  # type: ignore[arg-type]
        for entry, (name, given, _) in zip(code, wanted, strict=True)
    ]
    truth_entry = entries.pop() if truth is not None else None
    return tuple(entries), truth_entry, pick_records(found, patterns)
