"""Detections that were made earlier: a folder of tables, one table, or a DataFrame."""

import contextlib
import re
import tempfile
import unicodedata
import warnings
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from enum import Enum, auto
from functools import cached_property
from pathlib import Path
from typing import Any, Protocol

from apneabench.candidates.plugging.output import DetectorError, Found, check_range, check_windows
from apneabench.recordings.cases import Annotations, Case
from apneabench.recordings.correction import asked_for, moved_windows
from apneabench.recordings.errors import InputError, InputWarning, warn
from apneabench.recordings.events import Event
from apneabench.recordings.finding.annotations import read_annotations, read_annotations_by_record
from apneabench.recordings.finding.truth import on_clock_of, with_annotations
from apneabench.recordings.formats.common.options import ReadOptions
from apneabench.recordings.formats.common.unknown_labels import flags_for, label_fault
from apneabench.recordings.formats.tables.recognising import TABLE_SUFFIXES
from apneabench.recordings.probabilities import RatedWindows
from apneabench.recordings.spans import Spans

Tables = Mapping[str, Annotations | RatedWindows]


class Frame(Protocol):
    """A DataFrame, as far as it is used."""

    @property
    def columns(self) -> Any:
        """The headers."""


def is_frame(given: object) -> bool:
    """Tell a DataFrame, without importing pandas."""
    return hasattr(given, "columns") and hasattr(given, "to_csv")


def read_detections(path: Path, options: ReadOptions) -> Tables:
    """Read a file of any format, under ``""`` or by the names in its record column."""
    return read_windows(path, options) or read_annotations_by_record(path, options)


def read_windows(path: Path, options: ReadOptions) -> dict[str, RatedWindows] | None:
    """Read a file if it is a table of windows."""
    from apneabench.recordings.formats.tables.windows import read_windows_by_record

    is_table = path.is_file() and path.suffix.lower() in TABLE_SUFFIXES
    return read_windows_by_record(path, options) if is_table else None


def frame_as_csv(frame: Any) -> bytes:
    """Return the table that a DataFrame stands for. A named index is a column, as `record` is."""
    return str(frame.to_csv(index=any(name is not None for name in frame.index.names))).encode()


def read_frame(frame: Any, name: str, options: ReadOptions) -> Tables:
    """Read a DataFrame as its table would be, so that both allow the same columns and labels."""
    with tempfile.TemporaryDirectory(prefix="apneabench-") as scratch:
        path = Path(scratch, "frame.csv")
        path.write_bytes(frame_as_csv(frame))
        try:
            with warnings.catch_warnings(
                record=True, action="always", category=InputWarning
            ) as said:
                tables = read_detections(path, options)
        except InputError as error:
            raise InputError(str(error).replace(str(path), f"{name} (header as row 1)")) from None
    for note in said or ():
        warn(str(note.message).replace(str(path), name))
    return tables


#: A recording's start and end, and how far outside them a detection may reach.
Limits = tuple[float, float, float]

_ENDINGS = ("", ".events", "_events", "-events")

#: Tables are often rounded to whole seconds, and ECG detections to whole minutes.
_SLACK, _SLACK_WITHOUT_FLOW = 1.0, 60.0


class Policy(Enum):
    """What it costs when a table of detections has a label or a time that cannot be right.

    `score` is strict, because it tests a detector. An unknown label, or an event outside the
    recording, is then the detector's failure on that record.

    `match` is lenient, because its second side may be a person's annotations. Those often hold
    notes, and may run on after the signals end. So they are treated like a truth: such rows are
    left out with a warning, unless unknown labels are too many.
    """

    STRICT = auto()
    LENIENT = auto()

    def check(self, table: Annotations, where: object, limits: Limits | None) -> list[str]:
        """Raise `DetectorError` for what this policy refuses, and return warnings for the rest."""
        if self is Policy.STRICT and table.unrecognised:
            labels = ", ".join(map(repr, table.unrecognised))
            raise DetectorError(
                f"{where} has events of an unknown type: {labels}. Say what each means, as in: "
                + flags_for(table.unrecognised)
            )
        if fault := label_fault(table, str(where)):
            raise DetectorError(fault)
        try:
            if limits:
                check_range(table.events, *limits)
        except DetectorError:
            if self is Policy.STRICT:
                raise
            return [
                f"{where} has events outside the recording. `match` does not count them as false "
                "alarms. `score` would count the record as a failure of the detector."
            ]
        return []


class ReadyMade:
    """Looks up each record's events or windows by the record's name.

    With `tables` that are already read, `path` is only what messages call them.
    """

    def __init__(
        self, path: Path, records: Iterable[str], options: ReadOptions, tables: Tables | None = None
    ) -> None:
        self._path, self._options, self._given = path, options, tables
        self._is_single = tables is not None or path.is_file()
        self._records = tuple(records)
        self._last_parts = Counter(name.rpartition("/")[2] for name in self._records)
        if tables is None and not self.files:
            raise InputError(f"{path} holds no events tables.")
        if self._is_single:
            self._check_single_table()

    @cached_property
    def files(self) -> list[Path]:
        """The tables."""
        if self._is_single:
            return [self._path] if self._given is None else []
        return sorted(
            file
            for file in self._path.rglob("*")
            if file.suffix.lower() in TABLE_SUFFIXES and not file.name.startswith(".")
        )

    def events_for(self, case: Case) -> Found:
        """Return the record's events or windows, or raise `DetectorError`."""
        file = self._path if self._is_single else self._file_for(case.name)
        try:
            annotations = self._read(file, case.name)
            if isinstance(annotations, RatedWindows):
                if len(case.recording.spans):
                    check_windows(annotations, *_limits(case))
                return annotations
            # What it warns of, events after the end, is a failure below.
            with warnings.catch_warnings(action="ignore", category=InputWarning):
                annotations = on_clock_of(annotations, file, case, self._options)
        except InputError as error:
            raise DetectorError(str(error)) from None
        return events_of(annotations, file, _limits(case) if len(case.recording.spans) else None)

    def as_truth(self, case: Case) -> tuple[Found, Spans | None]:
        """Return the record's events or windows with its clock correction, and the time covered.

        A truth may run on after the recording ends, as when a ring is taken off early.
        """
        correction = asked_for(case.correction)
        file = self._path if self._is_single else self._file_for(case.name)
        try:
            found = self._read(file, case.name)
            if isinstance(found, RatedWindows):
                return moved_windows(found, correction) if correction else self.events_for(
                    case
                ), None
            Policy.STRICT.check(found, file, None)
            moved = with_annotations(case, found, file, self._options)
        except InputError as error:
            raise DetectorError(str(error)) from None
        assert isinstance(moved.truth, tuple)
        return moved.truth, moved.annotated if correction else None

    def label_texts(self) -> set[str]:
        """Return every label in the tables that can be read."""
        read = [self._given or {}]
        for file in self.files:
            with contextlib.suppress(InputError), warnings.catch_warnings(action="ignore"):
                read.append(read_detections(file, self._options))
        found = (each for tables in read for each in tables.values())
        return {
            text for each in found if isinstance(each, Annotations) for text, _ in each.label_counts
        }

    def _read(self, file: Path, record: str) -> Annotations | RatedWindows:
        if file != self._path:
            if len(tables := read_detections(file, self._options)) == 1:
                return next(iter(tables.values()))
            return read_annotations(file, self._options)
        # As in the output of `detect`, a record without events has no row.
        found = (self._tables[name] for name in (*self._names(record), "") if name in self._tables)
        return next(found, Annotations())

    def _names(self, record: str) -> list[str]:
        return names_for(record, self._last_parts)

    @cached_property
    def _by_stem(self) -> dict[str, list[Path]]:
        stems: dict[str, list[Path]] = {}
        for file in self.files:
            stem = file.relative_to(self._path).with_suffix("").as_posix()
            stems.setdefault(stem, []).append(file)
        return stems

    def _file_for(self, record: str) -> Path:
        stems = [name + ending for name in self._names(record) for ending in _ENDINGS]
        files = [file for stem in stems for file in self._by_stem.get(stem, ())]
        if not files:
            if alike := look_alikes(self._by_stem, [record]):
                raise DetectorError(misspelling(alike, self._path, "the data"))
            raise DetectorError(f"{self._path} has no table for this record, such as {record}.csv.")
        if len(files) > 1:
            raise DetectorError(f"Both {files[0]} and {files[1]} fit this record. Keep one.")
        return files[0]

    @cached_property
    def _tables(self) -> Tables:
        return read_detections(self._path, self._options) if self._given is None else self._given

    def _check_single_table(self) -> None:
        if "" in self._tables:
            if len(self._records) > 1:
                raise InputError(
                    f"{self._path} has no record column, and there are {len(self._records)} "
                    "records. Add the column, or give a folder with one table for each record."
                )
            return
        known = {name for record in self._records for name in self._names(record)}
        strangers = [name for name in self._tables if name not in known]
        quiet = [r for r in self._records if self._tables.keys().isdisjoint(self._names(r))]
        if alike := look_alikes(strangers, quiet):
            raise InputError(misspelling(alike, self._path, "the data"))
        if strangers and len(strangers) == len(self._tables):
            raise InputError(
                f"{self._path} names none of the records: it has {strangers[0]!r}, "
                f"where the data has {self._records[0]!r}."
            )
        if quiet:
            rated = any(isinstance(each, RatedWindows) for each in self._tables.values())
            cost = "wrong in every epoch" if rated else "having no detections"
            warn(
                f"{self._path} has no rows for {len(quiet)} of the {len(self._records)} records, "
                f"which count as {cost}: {listed(quiet)}."
            )
        if strangers:
            warn(
                f"{self._path} has rows for records that are not in the data, such as "
                f"{listed(strangers)}. They are not scored."
            )


def names_for(record: str, last_parts: Mapping[str, int]) -> list[str]:
    """Return what a record may be named: card/night, card_night, or night if that is unique."""
    last = record.rpartition("/")[2]
    names = [record, record.replace("/", "_"), record.replace("/", "-")]
    return list(dict.fromkeys(names + [last] * (last_parts[last] == 1)))


def _limits(case: Case) -> Limits:
    recording = case.recording
    if recording.flow:
        return recording.flow.start, recording.duration, _SLACK
    return 0.0, recording.duration, _SLACK_WITHOUT_FLOW


def events_of(
    annotations: Annotations, file: Path, limits: Limits | None = None
) -> tuple[Event, ...]:
    """Take a table as a detector's output, or raise `DetectorError`."""
    Policy.STRICT.check(annotations, file, limits)
    if annotations.clock is not None and annotations.events:
        raise DetectorError(f"{file} has clock times. Give seconds from the recording's start.")
    return annotations.events


_SHOWN = 8

#: What a file's name adds to its record's: a role, an extension, or both.
_SUFFIX = re.compile(
    r"([\W_]+(events?|annotations?|detections?|detected|pred(ictions?)?|truth|nsrr|profusion"
    r"|respevt|psg)|\.[a-z][a-z0-9]{1,4}|(?<=\d)\.0)+$"
)


def look_alikes(these: Iterable[str], those: Iterable[str]) -> list[tuple[str, str]]:
    """Pair names that differ only by case, accents, separators, leading zeros, folder or suffix."""
    whole = {_plain(name): name for name in those}
    last = {_plain(_last_part(name)): name for name in whole.values()}
    pairs = (
        (
            name,
            last.get(_plain(name)) or whole.get(_plain(name), whole.get(_plain(_last_part(name)))),
        )
        for name in these
    )
    return [(name, other) for name, other in pairs if other is not None]


def misspelling(pairs: Sequence[tuple[str, str]], here: object, there: object) -> str:
    """Say that `look_alikes` were found, and what to do."""
    shown = ", ".join(f"{a!r} and {b!r}" for a, b in pairs[:_SHOWN])
    return (
        f"{here} and {there} seem to spell a record differently: {shown}{_more(len(pairs))}. "
        "Give it one name in both; if they are two records, make the names differ more."
    )


def listed(names: Sequence[str]) -> str:
    """Quote the first few names."""
    return ", ".join(map(repr, names[:_SHOWN])) + _more(len(names))


def _more(count: int) -> str:
    return f", and {count - _SHOWN} more" if count > _SHOWN else ""


def _last_part(name: str) -> str:
    return re.split(r"[/\\]", name)[-1]


def _plain(name: str) -> tuple[str, ...]:
    """The letters and the numbers. Separators count between numbers: 1-12 is not 11-2."""
    letters = unicodedata.normalize("NFKD", name.strip().casefold())
    bare = _SUFFIX.sub("", "".join(c for c in letters if not unicodedata.combining(c)))
    parts = (re.sub(r"[\W_]", "", part) for part in re.split(r"(\d+)", bare))
    return tuple(part.lstrip("0") or "0" for part in parts if part) or (name,)
