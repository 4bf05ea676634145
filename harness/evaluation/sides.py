"""The two sides of `match`: reading each, and telling which records belong together."""

import hashlib
import os
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from apneabench.candidates.plugging.output import DetectorError, to_events, to_windows
from apneabench.candidates.plugging.ready_made import (
    Tables,
    frame_as_csv,
    is_frame,
    listed,
    look_alikes,
    misspelling,
    read_frame,
    read_windows,
)
from apneabench.recordings.cases import Annotations
from apneabench.recordings.errors import InputError, warn
from apneabench.recordings.finding.annotations import Scoring, read_file_by_record, read_scorings
from apneabench.recordings.formats.common.options import ReadOptions
from apneabench.recordings.formats.common.unknown_labels import label_fault
from apneabench.recordings.probabilities import RatedWindows
from apneabench.running.checksums import files_checksum


@dataclass
class Side:
    """A file, a folder or a list of events. The one record of a file without names is ``""``."""

    path: Path
    records: dict[str, Scoring]
    sha256: str
    is_folder: bool = False
    faults: dict[str, str] = field(default_factory=dict)
    strangers: dict[str, str] = field(default_factory=dict)
    windows: dict[str, RatedWindows] = field(default_factory=dict)

    @property
    def names(self) -> list[str]:
        """Every record, readable or not."""
        return [*self.records, *self.faults]

    def get(self, name: str) -> Scoring:
        """Return a record. A table has no row for one without events."""
        return self.records.get(name, Scoring(Annotations(), (self.path,)))

    def rename(self, old: str, new: str) -> None:
        """Give a readable record another name."""
        self.records[new] = self.records.pop(old)
        if old in self.windows:
            self.windows[new] = self.windows.pop(old)


def read_side(given: Any, role: str, options: ReadOptions) -> Side:
    """Read a path, or take a DataFrame or any form that a detector may return."""
    if not isinstance(given, str | os.PathLike):
        tables = _in_memory(given, role, options)
        digest = hashlib.sha256(frame_as_csv(given) if is_frame(given) else b"")
        for table in tables.values():
            content = table.to_dict() if isinstance(table, RatedWindows) else table.events
            digest.update(repr(content).encode())
        return _side_of(Path(role), tables, digest.hexdigest())
    path = Path(given)
    if not path.is_dir():
        tables = read_windows(path, options) or read_file_by_record(path, options)
        return _side_of(path, tables, files_checksum([path]))
    found = read_scorings(path, options)
    checksum = files_checksum([file for each in found.records.values() for file in each.files])
    side = Side(path, found.records, checksum, True, found.faults, found.strangers)
    for name, each in list(side.records.items()):
        rated = read_windows(each.files[0], options) if each.spans is None else None
        if rated and (name in rated or len(rated) == 1):
            side.windows[name] = rated[name] if name in rated else next(iter(rated.values()))
            side.records[name] = replace(each, annotations=Annotations())
    return side


def _in_memory(given: Any, role: str, options: ReadOptions) -> Tables:
    if is_frame(given) and "record" in (*given.columns, *given.index.names):
        return read_frame(given, role, options)
    try:
        return {"": to_windows(given) or Annotations(events=tuple(to_events(given)))}
    except DetectorError as error:
        if is_frame(given):  # A table's columns and labels go by more names.
            return read_frame(given, role, options)
        raise InputError(f"The {role} events are unusable. {error}") from None


def _side_of(path: Path, tables: Tables, checksum: str) -> Side:
    side = Side(path, {}, checksum)
    for name, each in tables.items():
        if isinstance(each, RatedWindows):
            side.windows[name] = each
        side.records[name] = Scoring(
            each if isinstance(each, Annotations) else Annotations(), (path,)
        )
    return side


def pair_records(true: Side, found: Side) -> None:
    """Give both sides the same names for the same records."""
    for side, other in ((true, found), (found, true)):
        for name, fault in side.strangers.items():
            if name in other.names and name not in side.records:
                side.faults[name] = fault
            else:
                warn(f"{fault} It is left out.")
        # The folder of one recording is that recording, whatever the other side calls it.
        lone = len(side.names) == 1 and any(s.spans is not None for s in side.records.values())
        if lone and side.names[0] not in other.names:
            side.rename(side.names[0], "")
    if not true.names:
        true.records = {name: true.get(name) for name in found.names or [""]}
    _name_the_nameless(true, found, is_truth=True)
    _name_the_nameless(found, true, is_truth=False)
    if alike := look_alikes(_only_in(true, found), _only_in(found, true)):
        raise InputError(misspelling(alike, true.path, found.path))
    if found.names and set(true.names).isdisjoint(found.names):
        raise InputError(
            f"{true.path} and {found.path} share no record: one has {true.names[0]!r}, the other "
            f"{found.names[0]!r}. Give each record one name in both."
        )


def _name_the_nameless(side: Side, other: Side, *, is_truth: bool) -> None:
    if "" not in side.records or not other.names or "" in other.records:
        return
    name = other.names[0]
    if len(other.names) > 1:
        name = side.path.stem
        if name not in other.records or not (is_truth or other.is_folder):
            raise InputError(
                f"{other.path} holds {len(other.names)} records, and {side.path} does not say "
                "which of them it describes. Give both a record column, or one record each."
            )
        other.records, other.faults = {name: other.records[name]}, {}
    side.rename("", name)


def unscorable(true: Side, found: Side) -> dict[str, str]:
    """Return why each record cannot be scored. A missing file is not a night without events."""
    faults: dict[str, str] = {}
    for side, other in ((found, true), (true, found)):
        for name in _only_in(other, side) if side.is_folder else ():
            faults[name] = f"{name} is in {other.path}, and {side.path} has no file for it."
    for name, each in true.records.items():
        where = f"{name} in {true.path}" if name else str(true.path)
        if fault := label_fault(each.annotations, where):
            faults[name] = fault
    return faults | found.faults | true.faults


def one_sided(true: Side, found: Side) -> Iterator[str]:
    """A table has no row for a night without events, and none for a night that was forgotten."""
    if not found.is_folder and (names := _only_in(true, found)):
        yield (
            f"{found.path} has no rows for {listed(names)}. The true events there count as missed."
        )
    if not true.is_folder and (names := _only_in(found, true)):
        yield (
            f"{true.path} has no rows for {listed(names)}. The detections there count as false "
            "alarms; take them out if nobody scored those nights."
        )


def _only_in(side: Side, other: Side) -> list[str]:
    known = {"", *other.names}
    return [name for name in side.names if name not in known]
