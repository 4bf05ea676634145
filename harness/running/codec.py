"""A record's run as plain JSON values, and back. Floats survive the trip exactly."""

import math
from dataclasses import asdict, fields
from typing import Any

import numpy as np

from apneabench.fixtures import apnea_ecg
from apneabench.recordings.arrays import Floats
from apneabench.recordings.cases import CleanCurve, Correction, Minutes, Truth
from apneabench.recordings.events import Event
from apneabench.recordings.probabilities import RatedWindows
from apneabench.recordings.signals import Breaths
from apneabench.running.nights import Night, Track
from apneabench.scoring.event_features import TRAITS

Json = dict[str, Any]

_NOTED = ("start", "end", *TRAITS)
_AS_THEY_ARE = ("name", "person", "origin", "sha256", "has_flow", "unusable", "reference_name")


def encode_run(run: Night) -> Json:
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


def decode_run(stored: Json) -> Night:
    """Undo `encode_run`."""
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
