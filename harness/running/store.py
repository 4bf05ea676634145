"""The folder in which a run keeps each record as it finishes.

``run.json`` describes the run, ``records/NNNNNN.json`` holds one record's truth and detections,
and ``result.json``, the output of ``--json``, appears when the run is complete. With folds or a
grid, ``selection.json`` holds what was chosen.
Floats survive the trip through JSON exactly.
"""

import json
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict, fields
from operator import methodcaller
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from apneabench.candidates.references import REFERENCES, default_settings
from apneabench.fixtures import apnea_ecg
from apneabench.recordings.arrays import Floats
from apneabench.recordings.atomic import staged_file
from apneabench.recordings.cases import CleanCurve, Correction, Minutes, Source, Truth
from apneabench.recordings.errors import InputError
from apneabench.recordings.events import Event
from apneabench.recordings.probabilities import RatedWindows
from apneabench.recordings.signals import Breaths
from apneabench.running.checksums import data_checksum, files_checksum
from apneabench.running.nights import Night, Track
from apneabench.scoring.event_features import TRAITS
from apneabench.scoring.postprocessing import PostProcessing

Json = dict[str, Any]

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
                    run = _decode_night(stored)
                yield run

    def save(self, run: Night) -> None:
        """Keep one record."""
        _write(self._file(run.name), _encode_night(run))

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


_NOTED = ("start", "end", *TRAITS)
_AS_THEY_ARE = ("name", "person", "origin", "sha256", "has_flow", "unusable", "reference_name")


def _encode_night(run: Night) -> Json:
    """Turn a run into values that `json` can write."""
    truth = run.truth or Track(classes=())
    return {name: getattr(run, name) for name in _AS_THEY_ARE} | {
        "spans": [] if run.spans is None else run.spans.tolist(),
        "sleep": None if run.sleep is None else run.sleep.tolist(),
        "truth": run.truth and _encode_truth(truth.content),
        "traits": _encode_traits(truth.traits),
        "classes": list(truth.classes),
        "breaths": run.breaths and _encode_arrays(run.breaths),
        "unrecognised": dict(truth.unrecognised),
        "label_texts": list(run.label_texts),
        "unconfirmed_hypopneas": list(run.unconfirmed_hypopneas),
        "seen_by": {name: each.likeness for name, each in run.tracks.items() if each.likeness},
        "notes": list(run.notes),
        "outcomes": {name: _encode_track(track) for name, track in run.tracks.items()},
        "scorers": {name: _encode_track(track) for name, track in run.scorers.items()},
        "correction": run.correction and asdict(run.correction),
        "has_derived_truth": run.has_derived_truth,
        "reference": run.reference and _encode_track(run.reference),
    }


def _decode_night(stored: Json) -> Night:
    """Undo `_encode_night`."""
    seen_by = stored["seen_by"] if "seen_by" in stored else _seen_at_first(stored)
    return Night(
        **{name: stored[name] for name in _AS_THEY_ARE},
        spans=np.array(stored["spans"], dtype=float).reshape(-1, 2),
        sleep=None if stored["sleep"] is None else np.array(stored["sleep"], float).reshape(-1, 2),
        truth=stored["truth"]
        and Track.of(
            _decode_truth(stored["truth"]),
            traits=_decode_traits(stored.get("traits")),
            classes=tuple(stored["classes"]),
            unrecognised=stored["unrecognised"],
        ),
        breaths=stored["breaths"] and Breaths(**_decode_arrays(stored["breaths"])),
        label_texts=tuple(stored.get("label_texts", ())),
        unconfirmed_hypopneas=tuple(stored.get("unconfirmed_hypopneas", (0, 0))),
        notes=tuple(stored["notes"]),
        tracks={
            name: _decode_track(item, seen_by.get(name))
            for name, item in stored["outcomes"].items()
        },
        scorers={name: _decode_track(item) for name, item in stored.get("scorers", {}).items()},
        correction=Correction(**stored["correction"]) if stored.get("correction") else None,
        has_derived_truth=stored.get("has_derived_truth", False),
        reference=stored["reference"] and _decode_track(stored["reference"]),
    )


def _seen_at_first(stored: Json) -> dict[str, str]:
    """The first release noted nobody. Its rr-model was trained on Apnea-ECG's learning set."""
    is_known = stored["person"] in map(apnea_ecg.person_of, apnea_ecg.LEARNING_SET)
    return {"rr-model": "id"} if is_known and "rr-model" in stored["outcomes"] else {}


def _encode_track(track: Track) -> Json:
    return {
        "events": [asdict(event) for event in track.events],
        "curve": track.curve and [column.tolist() for column in track.curve],
        "failure": track.failure,
        "lacks_input": track.lacks_input,
        "traits": _encode_traits(track.traits),
        "windows": _encode_arrays(track.windows) if track.windows else None,
        "dropouts": None if track.dropouts is None else track.dropouts.tolist(),
    }


def _decode_track(stored: Json, likeness: str | None = None) -> Track:
    curve = stored["curve"]
    return Track(
        tuple(Event(**event) for event in stored["events"]),
        curve=curve and (np.array(curve[0], dtype=float), np.array(curve[1], dtype=float)),
        failure=stored["failure"],
        lacks_input=stored["lacks_input"],
        likeness=likeness,
        traits=_decode_traits(stored.get("traits")),
        windows=RatedWindows(**stored["windows"]) if stored.get("windows") else None,
        dropouts=np.array(stored["dropouts"], dtype=float) if stored.get("dropouts") else None,
    )


def _encode_traits(noted: Floats | None) -> Json | None:
    if noted is None:
        return None
    columns = ([None if math.isnan(v) else v for v in column] for column in noted.T.tolist())
    return dict(zip(_NOTED, columns, strict=True))


def _decode_traits(stored: Json | None) -> Floats | None:
    return None if stored is None else np.array([stored[name] for name in _NOTED], dtype=float).T


def _encode_truth(truth: Truth) -> Json:
    if isinstance(truth, tuple):
        return {"events": [asdict(event) for event in truth]}
    return {"minutes" if isinstance(truth, Minutes) else "clean": _encode_arrays(truth)}


def _decode_truth(stored: Json) -> Truth:
    if "events" in stored:
        return tuple(Event(**event) for event in stored["events"])
    if "minutes" in stored:
        return Minutes(**_decode_arrays(stored["minutes"]))
    return CleanCurve(**_decode_arrays(stored["clean"]))


def _encode_arrays(value: Breaths | Minutes | CleanCurve | RatedWindows) -> Json:
    return {field.name: np.asarray(getattr(value, field.name)).tolist() for field in fields(value)}


def _decode_arrays(stored: Json) -> Json:
    return {name: np.array(values, dtype=float) for name, values in stored.items()}
