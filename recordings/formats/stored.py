"""What is added to the files that we write, so that a case reads back as it was.

The *stamp* is in the header, and reads like ``apneabench-1-ahr-sj``. It has the format's version,
the initials of the event classes that the truth covers, ``s`` if arousals were scored, and ``j`` if
scoring needs the sidecar. An empty field is ``x``. It lets an EDF or WFDB file without events say
that it is annotated.

The *sidecar* is a JSON file named after the main file, as ``night.edf.json``. It holds what the
format has no place for. Events are never in it, so that they can be edited where they are.
"""

import json
import re
import warnings
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from apneabench.recordings.cases import Annotations, Case, CleanCurve, Minutes
from apneabench.recordings.errors import InputError, warn
from apneabench.recordings.events import CLASSES
from apneabench.recordings.formats.common.format import Probe, ReadCase
from apneabench.recordings.formats.common.limits import (
    MAX_ANNOTATION_FILE_BYTES,
    check_length,
    check_size,
)
from apneabench.recordings.formats.common.options import ReadOptions
from apneabench.recordings.formats.common.read_log import note_file, unneeded_roles
from apneabench.recordings.formats.tables.events import read_events_table
from apneabench.recordings.formats.tables.signals import read_signal_case
from apneabench.recordings.recording import ROLES, SENSORS, channel_name, recording_of
from apneabench.recordings.signals import Beats, Breaths, Signal
from apneabench.recordings.spans import merge_spans

#: Version 2 added the two airflow sensors, and version 3 the user's own channels. A case is written
#: in the lowest version that holds it.
FORMAT_VERSION = 3
_FORMAT = "apneabench-case"
_TRUTH_ENDINGS = (".events.csv", ".apn")


@dataclass(frozen=True)
class Stamp:
    """The event `classes` that were scored, whether `arousals` were, and if a sidecar matters."""

    classes: tuple[str, ...]
    arousals: bool
    needs_sidecar: bool
    version: int = 1

    @classmethod
    def of(cls, case: Case) -> "Stamp":
        """Return the stamp for a case."""
        classes = case.classes if isinstance(case.truth, tuple) else ()
        limits = (case.sleep, case.annotated, case.recording.valid)
        limited = any(spans is not None for spans in limits)
        version = 3 if case.recording.extra else 2 if case.recording.signals.keys() & SENSORS else 1
        return cls(classes, case.recording.arousals is not None, limited, version)

    def __str__(self) -> str:
        initials = "".join(name[0] for name in self.classes) or "x"
        flags = "s" * self.arousals + "j" * self.needs_sidecar or "x"
        return f"apneabench-{self.version}-{initials}-{flags}"

    def applied_to(self, found: Annotations) -> Annotations:
        """Return the annotations with what the stamp adds to them."""
        none_found = self.arousals and found.arousals is None
        arousals = np.empty((0, 2)) if none_found else found.arousals
        return replace(found, classes=self.classes, arousals=arousals)


def find_stamp(text: str, path: Path) -> Stamp | None:
    """Return the stamp in a header's text, if there is one."""
    match = re.search(r"\bapneabench-(\d+)-(\w+)-(\w+)", text)
    if match is None:
        return None
    _check_version(int(match[1]), path)
    classes = tuple(name for name in CLASSES if name[0] in match[2])
    return Stamp(classes, "s" in match[3], "j" in match[3], int(match[1]))


def _check_version(version: int, path: Path) -> None:
    """Refuse a file in a newer format than this version of the package writes."""
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} is in format {version}, and this apneabench reads up to format "
            f"{FORMAT_VERSION}. Upgrade apneabench."
        )


@dataclass(frozen=True)
class Grid:
    """When a signal was sampled, and in which unit."""

    rate: float
    start: float
    length: int
    unit: str


@dataclass(frozen=True, eq=False)
class Sidecar:
    """What a sidecar holds.

    Attributes
    ----------
    files
        The case's other files, the main one first.
    tables
        The table of ``beats`` and of ``breaths``, where there is one.
    of_case, of_recording
        The fields that it gives to the `Case` and to its `Recording`.
    """

    files: tuple[Path, ...]
    tables: dict[str, Path]
    grids: dict[str, Grid]
    beat_rate: float | None
    of_case: dict[str, Any]
    of_recording: dict[str, Any]


def _sidecar_path(main: Path) -> Path:
    """Return where a file's sidecar would be."""
    return main.with_name(f"{main.name}.json")


def write_sidecar(case: Case, files: Sequence[Path]) -> Path:
    """Write the sidecar of a case that has been written to these files."""
    recording, truth, main = case.recording, case.truth, files[0]
    stored_minutes = isinstance(truth, Minutes) and (main.suffix != ".hea" or truth.seconds != 60)
    content = {
        "format": _FORMAT,
        "version": Stamp.of(case).version,
        "files": [file.name.removeprefix(main.stem) for file in files],
        "person": case.person,
        "clock": case.clock and case.clock.isoformat(),
        "origin": case.origin,
        "classes": case.classes,
        "signals": {
            role: asdict(Grid(signal.rate, signal.start, len(signal.samples), signal.unit))
            for role, signal in recording.signals.items()
        },
        "beats": recording.beats and {"rate": recording.beats.rate},
        "breaths": recording.breaths is not None,
        "valid": recording.valid,
        "annotated": case.annotated,
        "sleep": case.sleep,
        "arousals": recording.arousals if main.suffix == ".csv" else None,
        "minutes": vars(truth) if stored_minutes else None,
        "clean_curve": vars(truth) if isinstance(truth, CleanCurve) else None,
    }
    lines = (
        f' "{key}": {json.dumps(value, default=lambda array: array.tolist())}'
        for key, value in content.items()
    )
    path = _sidecar_path(main)
    path.write_bytes(("{\n" + ",\n".join(lines) + "\n}\n").encode())
    return path


def _is_sidecar(path: Path) -> bool:
    """Tell our sidecar from a JSON file of another program, or none."""
    try:
        with path.open("rb") as file:
            return _FORMAT.encode() in file.read(1000).replace(b"\0", b"")
    except OSError:
        return False


def read_sidecar(main: Path) -> Sidecar | None:
    """Read the sidecar of a file, if it has one."""
    path = _sidecar_path(main)
    if not _is_sidecar(path):
        return None
    check_size(path, MAX_ANNOTATION_FILE_BYTES)
    try:
        content = json.loads(path.read_bytes())
        _check_version(content["version"], path)
        return _parse(content, main)
    except InputError:
        raise
    except (ValueError, TypeError, LookupError, AttributeError, RecursionError) as error:
        raise InputError(f"{path} is damaged ({error!r}). Write the case again.") from error


def warn_if_needed(stamp: Stamp | None, main: Path) -> None:
    """Warn if a file has been parted from a sidecar that limits what is scored."""
    if stamp and stamp.needs_sidecar and not _sidecar_path(main).is_file():
        warn(
            f"{main} was written with {_sidecar_path(main).name}, which says what time to score. "
            "Without it, all of the recording is scored."
        )


def _parse(content: dict[str, Any], main: Path) -> Sidecar:
    files = [main, *(main.with_name(main.stem + ending) for ending in content["files"][1:])]
    grids = {role: Grid(**grid) for role, grid in content["signals"].items()}
    for role, grid in grids.items():
        if channel_name(role) != role or not grid.rate > 0 or not isinstance(grid.length, int):
            raise ValueError(f"the signal {role}")
        check_length(main, abs(grid.start) + abs(grid.length) / grid.rate, grid.rate)
    if not set(content["classes"]) <= set(CLASSES):
        raise ValueError("the classes")
    of_case: dict[str, Any] = {
        "classes": tuple(content["classes"]),
        "person": content["person"] and str(content["person"]),
        "clock": content["clock"] and datetime.fromisoformat(content["clock"]),
    }
    for key in ("valid", "annotated", "sleep"):
        of_case[key] = None if content[key] is None else merge_spans(content[key])
    of_recording = {"valid": of_case.pop("valid")}
    if content["arousals"] is not None:
        of_recording["arousals"] = np.array(content["arousals"], float).reshape(-1, 2)
    of_case |= {"origin": str(content["origin"])} if content["origin"] else {}
    if content["minutes"]:
        of_case["truth"] = Minutes(**content["minutes"])
    if curve := content["clean_curve"]:
        of_case["truth"] = CleanCurve(**{key: np.array(row, float) for key, row in curve.items()})
    beat_rate = content["beats"] and content["beats"]["rate"]
    return Sidecar(tuple(files), _tables(content, files), grids, beat_rate, of_case, of_recording)


def _tables(content: dict[str, Any], files: Sequence[Path]) -> dict[str, Path]:
    main, tables = files[0], {}
    for kind in ("breaths", "beats"):
        if (beside := main.with_name(f"{main.stem}.{kind}.csv")) in files:
            tables[kind] = beside
        elif content[kind] and main.suffix == ".csv":
            tables[kind] = main
    return tables


def is_stored(probe: Probe) -> bool:
    """Tell a file that has our sidecar."""
    return probe.path.is_file() and _is_sidecar(_sidecar_path(probe.path))


def files_beside(path: Path) -> list[Path]:
    """Return the files that we wrote with this one, if any."""
    try:
        sidecar = read_sidecar(path)
        return [*filter(Path.is_file, sidecar.files), _sidecar_path(path)] if sidecar else []
    except InputError:  # Reading the recording reports it. Till then, its tables are not strays.
        beside = (path.with_suffix(f".{each}.csv") for each in ("beats", "breaths", "events"))
        return [*filter(Path.is_file, beside), _sidecar_path(path)]


def read_restored(read: ReadCase, path: Path, options: ReadOptions) -> Case:
    """Read the main file of a recording in any format, and its sidecar if we wrote it."""
    sidecar = read_sidecar(path)
    written = [name for name, grid in sidecar.grids.items() if grid.length] if sidecar else []
    numbers = {name: f"#{number}" for number, name in enumerate(written, 1)}
    if path.suffix == ".csv" or numbers.keys() <= set(ROLES):
        numbers = {}  # Only the user's own channels are not known by their labels.
    case = read(path, replace(options, channels={**numbers, **options.channels}))
    if sidecar and _renames_signals(options):  # It describes them in the roles that they had.
        sidecar = replace(sidecar, grids={})
    if sidecar and sidecar.of_case["sleep"] is not None:
        note_file("sleep", _sidecar_path(path))
    return _restore(case, sidecar) if sidecar else case


def read_stored(path: Path, options: ReadOptions) -> Case:
    """Read a main file that is a table, and the events that were written with it."""
    sidecar = read_sidecar(path)
    if sidecar is None:
        return read_signal_case(path, options)
    renamed = sidecar.grids and _renames_signals(options)
    case = read_signal_case(path, options) if renamed else _read_signals(sidecar)
    for file in sidecar.files:
        if file.name.endswith(".events.csv") and file.is_file():
            note_file("events", file)
            found = read_events_table(file, ReadOptions(labels=options.labels))
            case = replace(
                case,
                truth=found.events,
                unrecognised=found.unrecognised,
                label_counts=found.label_counts,
            )
    return case


def _renames_signals(options: ReadOptions) -> bool:
    return bool(options.channels) or any(field.lower() in ROLES for field in options.columns)


def _restore(case: Case, sidecar: Sidecar) -> Case:
    """Complete a case that was read from its main file."""
    main, recording = sidecar.files[0], case.recording
    # A case may be handed on without its truth, but not without a part of its recording.
    needed = [file for file in sidecar.files if not file.name.endswith(_TRUTH_ENDINGS)]
    if missing := [file.name for file in needed if not file.is_file()]:
        raise InputError(f"{main} was written with {missing[0]}, which is missing. Put it back.")
    signals = {
        role: _on_grid(recording.signals.get(role), grid, main)
        for role, grid in sidecar.grids.items()
        if role in recording.signals or not grid.length
    }
    beats, breaths = recording.beats, recording.breaths
    try:
        is_unneeded = recording.flow is not None and "beats" in unneeded_roles()
        if (table := sidecar.tables.get("beats")) and not is_unneeded:
            rows = _read_table(table, [("time", "f8"), ("label", "U2")])
            beats = Beats(rows["time"], rows["label"] == "N", sidecar.beat_rate)
        if table := sidecar.tables.get("breaths"):
            rows = _read_table(table, [("time", "f8"), ("ve", "f8")], lambda cell: cell or "nan")
            breaths = Breaths(rows["time"], rows["ve"])
    except ValueError as error:
        raise _changed(table or main, main) from error
    others = {"arousals": recording.arousals, **sidecar.of_recording}
    recording = recording_of(signals or recording.signals, beats=beats, breaths=breaths, **others)
    return replace(case, recording=recording, **sidecar.of_case)


def _read_signals(sidecar: Sidecar) -> Case:
    """Read the signals in a main file that is a table."""
    main = sidecar.files[0]
    grids = {role: grid for role, grid in sidecar.grids.items() if grid.length}
    signals = {}
    if grids:
        import pandas as pd

        try:
            table = pd.read_csv(main, dtype=np.float64, index_col=False)
            columns = {str(name).partition(" ")[0]: table[name].to_numpy() for name in table}
            for role, grid in grids.items():
                wanted = grid.start + np.arange(grid.length) / grid.rate
                rows = np.searchsorted(columns["time"], wanted - 1e-7)
                if not np.allclose(columns["time"][rows], wanted, rtol=0, atol=1e-7):
                    raise ValueError("other times")
                signals[role] = Signal(columns[role][rows], grid.rate, grid.unit, grid.start)
        except (ValueError, LookupError) as error:
            raise _changed(main, main) from error
    return Case(main.stem, recording_of(signals), origin="table")


def _on_grid(signal: Signal | None, grid: Grid, main: Path) -> Signal:
    """Take off what was added to fill the file's blocks."""
    if signal is None:
        return Signal(np.empty(0), grid.rate, grid.unit, grid.start)
    if not np.isclose(signal.rate, grid.rate, rtol=1e-9, atol=0):
        raise _changed(main, main)
    first = round((grid.start - signal.start) * grid.rate)
    return Signal(signal.samples[first : first + grid.length], grid.rate, grid.unit, grid.start)


def _read_table(path: Path, columns: list[tuple[str, str]], convert: Any = None) -> NDArray[Any]:
    with warnings.catch_warnings(action="ignore"):  # A table may have no rows.
        return np.loadtxt(
            path,
            columns,
            delimiter=",",
            converters=convert,
            skiprows=1,
            ndmin=1,
            encoding="utf-8-sig",
            quotechar='"',
        )


def _changed(path: Path, main: Path) -> InputError:
    return InputError(
        f"{path} is no longer as it was written. Write the case again, or remove "
        f"{_sidecar_path(main).name} to have it read like any other file."
    )
