"""The folder in which a run keeps each record as it finishes.

``run.json`` describes the run, ``records/NNNNNN.json`` holds one record's truth and detections,
and ``result.json``, the output of ``--json``, appears when the run is complete. With folds or a
grid, ``selection.json`` holds what was chosen.
"""

import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict
from operator import methodcaller
from pathlib import Path
from typing import TypeVar

from apneabench.candidates.references import REFERENCES, default_settings
from apneabench.recordings.atomic import staged_file
from apneabench.recordings.cases import Source
from apneabench.recordings.errors import InputError
from apneabench.running.checksums import data_checksum, files_checksum
from apneabench.running.codec import Json, decode_run, encode_run
from apneabench.running.nights import Night
from apneabench.scoring.postprocessing import PostProcessing

#: Format 2 added post-processing, names, alarms, clocks and scorers. Format 1 reads as it is.
FORMAT = 2
_T = TypeVar("_T")

#: What the first release did, for the settings that it did not have.
_AT_FIRST: Json = {
    "offset": None,
    "drift": None,
    "labels": {},
    "lag": 0.0,
    "pool": False,
    **vars(PostProcessing()),
    "epoch": None,
    "epoch_rule": "any",
}


class Store:
    """An open folder, with the `setup` of its run and the `names` of its records in order."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        described = _read(folder / "run.json")
        with _intact(folder / "run.json"):
            self.setup: Json = described["setup"]
            self._checksums: dict[str, str | None] = described["records"]
            self._listings: Json | None = described.get("listings")  # Not in the first release.
        self.names = list(self._checksums)
        self._numbers = {name: number for number, name in enumerate(self.names, 1)}

    @classmethod
    def begin(
        cls, folder: Path, setup: Json, sources: Sequence[Source], *, resume: bool
    ) -> "Store":
        """Start a run in an empty folder, or go on with the same run that was begun there."""
        described = folder / "run.json"
        if described.exists() and not resume:
            raise InputError(
                f"{folder} holds a run already. Pass --resume, or name another folder."
            )
        checksums = {source.name: _checksum_on_disk(source) for source in sources}
        if not described.exists():
            if folder.is_dir() and any(not f.name.startswith(".") for f in folder.iterdir()):
                raise InputError(f"{folder} is not empty. Name a new folder for the run.")
            listings = {source.name: _listing(source) for source in sources}
            _write(described, {"setup": setup, "records": checksums, "listings": listings})
            return cls(folder)
        store = cls(folder)
        change = store._change_of_setup(setup) or store._change_of_data(checksums, sources)
        if change := change or store._change_of_listing(sources):
            raise InputError(
                f"Cannot resume {folder}: {change} has changed since the run began. "
                "Undo the change, or start again in another folder."
            )
        return store

    def runs(self) -> Iterator[Night]:
        """Yield the records that have finished, one at a time."""
        for name in self.names:
            if (file := self._file(name)).exists():
                stored = _read(file)
                with _intact(file):
                    run = decode_run(stored)
                yield run

    def save(self, run: Night) -> None:
        """Keep one record."""
        _write(self._file(run.name), encode_run(run))

    def keep_selection(self, selection: Json) -> None:
        """Keep the folds and the chosen settings."""
        _write(self._folder / "selection.json", selection)

    def selection(self, decode: Callable[[Json], _T]) -> _T | None:
        """Return what `keep_selection` was given, if it was called."""
        if not (file := self._folder / "selection.json").exists():
            return None
        stored = _read(file)
        with _intact(file):
            return decode(stored)

    def finish(self, json_text: str) -> None:
        """Keep the pooled result."""
        with staged_file(self._folder / "result.json", overwrite=True) as scratch:
            scratch.write_text(json_text + "\n")

    def _file(self, name: str) -> Path:
        return self._folder / "records" / f"{self._numbers[name]:06}.json"

    def _is_finished(self) -> bool:
        return sum(not run.unusable for run in self.runs()) == len(self.names)

    def _change_of_setup(self, setup: Json) -> str | None:
        now = json.loads(json.dumps(setup))
        # Two versions may read a night differently, so one result never holds records of both.
        if now["version"] != self.setup["version"] and not self._is_finished():
            return f"the version of apneabench (it was {self.setup['version']})"
        if now["detectors"] != [_as_now(each) for each in self.setup["detectors"]]:
            return "a detector or its settings"
        if now["truth"] != (self.setup["truth"] and _as_now(self.setup["truth"], is_truth=True)):
            return "the truth"
        before, after = (
            _AT_FIRST | each | each["rule"] | each["reading"]
            for each in (self.setup["settings"], now["settings"])
        )
        for key, value in after.items():
            if key not in ("rule", "reading") and value != before[key]:
                return f"the setting {'rule' if key == 'name' else key} (it was {before[key]})"
        return None

    def _change_of_data(
        self, checksums: Mapping[str, str | None], sources: Sequence[Source]
    ) -> str | None:
        if list(checksums) != self.names:
            return "the list of records in the data"
        for name, checksum in self._checksums.items():
            if checksum is not None and checksum != checksums[name]:
                return f"the data of {name}"
        if None not in self._checksums.values():
            return None
        by_name = {source.name: source for source in sources}
        for run in self.runs():
            source = by_name[run.name]
            unchecked = self._checksums[run.name] is None and not run.unusable
            if unchecked and run.sha256 != data_checksum(source, source.read()):
                return f"the data of {run.name}"
        return None

    def _change_of_listing(self, sources: Sequence[Source]) -> str | None:
        """The same files give another result if a manifest gives them another person or role."""
        now = {source.name: _listing(source) for source in sources}
        before = self._listings or {
            run.name: {"person": run.person}
            for run in self.runs()
            if not run.unusable and now[run.name]["person"]
        }
        for name, listing in before.items():
            for column, value in listing.items():
                if value != now[name][column]:
                    return f"the {column} of {name}"
        return None


def _listing(source: Source) -> Json:
    """Return a record's person, its clock correction, and which files are its truth and stages."""
    row = source.listing
    named = {"truth": row and row.truth, "stages": row and row.stages}
    places = {
        role: source.files.index(file) if file in source.files else None
        for role, file in named.items()
    }
    clock = {"offset": row and row.offset, "drift": row and row.drift}
    return {"person": source.person, **places, **clock}


def _checksum_on_disk(source: Source) -> str | None:
    """``None`` for a record that is generated or downloaded when it is read."""
    on_disk = source.files and all(file.exists() for file in source.files)
    return files_checksum(source.files) if on_disk else None


def _write(file: Path, content: Json) -> None:
    with staged_file(file, overwrite=True) as scratch:
        scratch.write_text(json.dumps({"format": FORMAT} | content, default=methodcaller("item")))


def _read(file: Path) -> Json:
    if not file.is_file():
        raise InputError(f"{file.parent} is not the --out folder of a run: it has no {file.name}.")
    with _intact(file):
        stored: Json = json.loads(file.read_bytes())
        is_newer = stored["format"] > FORMAT
    if is_newer:
        raise InputError(f"{file} is in format {stored['format']}. Upgrade apneabench to read it.")
    return stored


@contextmanager
def _intact(file: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError, KeyError, TypeError, IndexError, AttributeError) as error:
        advice = "Delete it and resume." if file.parent.name == "records" else "Start a new run."
        raise InputError(f"{file} is damaged ({error}). {advice}") from None


def _as_now(detector: Json, *, is_truth: bool = False) -> Json:
    """Give a stored built-in detector the settings and the declaration that it has gained."""
    name, detector = detector["name"], {"typed": None} | detector
    if detector["sha256"] is None and name in REFERENCES:
        usual = json.loads(json.dumps(asdict(default_settings(name))))
        return detector | {"settings": usual | detector["settings"]}
    # As the truth, a declaration changes which classes are scored.
    if (name, detector["sha256"]) == ("envelope", None) and not is_truth:
        return detector | {"kind": detector["kind"] or "flow", "classes": ["apnea"]}
    return detector
