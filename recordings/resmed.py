"""One night of a ResMed SD card as a case.

A night has a flow file (BRP), a slow file with leak (PLD) and an oximetry file (SAD or SA2) for
each time the mask was put on. Event files (EVE) hold the machine's flags: series 10 writes one
for the night, series 11 one for each flow file.
"""

import binascii
import re
import statistics
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path
from typing import NamedTuple

import numpy as np

from apneabench.recordings.arrays import Bools
from apneabench.recordings.cases import Case
from apneabench.recordings.channels import choose_channels, no_channel, to_signal
from apneabench.recordings.clocks import moved
from apneabench.recordings.edf import warn_of_wrong_length
from apneabench.recordings.edf_file import EdfFile, open_edf
from apneabench.recordings.errors import InputError, InputWarning
from apneabench.recordings.events import Event
from apneabench.recordings.marks import interpret_marks
from apneabench.recordings.options import ReadOptions
from apneabench.recordings.recording import Recording
from apneabench.recordings.signals import Signal
from apneabench.recordings.spans import Spans, merge_spans, subtract_spans, total_seconds

#: The files of one session are all begun within this time.
SESSION_LAG = timedelta(seconds=60)

_NAME = re.compile(r"(\d{8}_\d{6})_([A-Z][A-Z0-9]{2})(?:[ (_-].*)?\.edf(?:\.gz)?", re.IGNORECASE)
_ROLES = {"BRP": ("flow", "pressure"), "PLD": ("leak",), "SAD": ("spo2",), "SA2": ("spo2",)}
_FLOW_RATE = 25.0
_LONGEST_NIGHT = 48 * 3600.0
#: A file ends on a whole data record of this length, and so may reach into the next session.
_RECORD_SECONDS = 60.0


class CardFile(NamedTuple):
    """A file of a card, with the time and the kind that its name gives."""

    time: datetime
    kind: str
    path: Path


class _Opened(NamedTuple):
    """A file whose header could be read, and its start in seconds of the night."""

    edf: EdfFile
    start: float


def card_file(path: Path) -> CardFile | None:
    """Parse a name like ``20250202_223724_BRP.edf``; return ``None`` for any other."""
    match = _NAME.fullmatch(path.name)
    try:
        time = match and datetime.strptime(match[1], "%Y%m%d_%H%M%S")
    except ValueError:
        return None
    return CardFile(time, match[2].upper(), path) if match and time and time.year > 1 else None


def read_night(name: str, card: str, files: Sequence[CardFile], options: ReadOptions) -> Case:
    """Read a night. Its clock starts with its first file; a damaged file costs its own span."""
    clock, opened = _open_all([file for file in files if file.kind != "CSL"])
    signals = _signals(opened, options)
    flow = signals.setdefault("flow", Signal(np.empty(0), _FLOW_RATE, "L/min"))
    events, unrecognised, usable = _flags(opened)
    unknown = _spans_without_flags(files, opened, usable)
    annotated = subtract_spans(flow.spans, unknown)
    if lost := total_seconds(flow.spans) - total_seconds(annotated):
        _warn(f"{name} has no usable EVE file for {lost:.0f} s of flow, which cannot be scored.")
    return Case(
        name,
        Recording(**signals),  # type: ignore[arg-type]
        events if any(file.kind == "EVE" for file in files) else None,
        annotated=annotated if lost else None,
        person=card,
        clock=clock,
        origin="resmed",
        unrecognised=unrecognised,
    )


def read_session(name: str, card: str, files: Sequence[CardFile], options: ReadOptions) -> Case:
    """Read the one flow file among `files`, with its flags and a clock that starts with it."""
    path = next(file.path for file in files if file.kind == "BRP")
    edf = open_edf(path)
    if "flow" not in choose_channels(edf.labels, _only(options, "BRP"), path):
        raise no_channel(path, "flow", edf.labels)
    if not len(edf.records):
        raise InputError(f"{path} has a header but no flow. Name the night's folder instead.")
    night = read_night(name, card, files, options)
    if not len(night.recording.spans) or night.clock is None:
        raise InputError(f"{path} has no usable flow. Copy it from the card again.")
    start, end = night.recording.spans[0, 0], night.recording.spans[-1, 1]
    truth = night.truth
    if isinstance(truth, tuple):
        truth = tuple(moved(event, -start) for event in truth if start <= event.end <= end)
    return replace(
        night,
        recording=night.recording.crop(start, end),
        truth=truth,
        annotated=None if night.annotated is None else night.annotated - start,
        clock=night.clock + timedelta(seconds=start),
    )


def _warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=3)


@contextmanager
def _skipping_damage() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        _warn(f"{error} It is left out.")


def _open_all(files: Sequence[CardFile]) -> tuple[datetime | None, dict[CardFile, _Opened]]:
    """Open the files and place them by their headers' times, which their names must bear out."""
    found = {}
    for file in files:
        with _skipping_damage():
            edf = open_edf(file.path)
            if not edf.clocks:
                raise InputError(f"{file.path} is damaged: it has no valid start time.")
            found[file] = edf, min((clock - file.time for clock in edf.clocks), key=abs)
    lags = [lag for _, lag in found.values()]
    if not lags:
        return None, {}
    # Where dates were shifted to hide them, all headers differ from the names alike.
    usual = timedelta(0) if min(map(abs, lags)) <= SESSION_LAG else statistics.median_low(lags)
    starts = {}
    for file, (_, lag) in found.items():
        if abs(lag - usual) <= 10 * SESSION_LAG:
            starts[file] = file.time + lag
        else:
            _warn(f"{file.path} starts at {file.time + lag}, unlike its name. It is left out.")
    clock = min(starts.values())
    return clock, {
        file: _Opened(found[file][0], (start - clock).total_seconds())
        for file, start in starts.items()
    }


def _only(options: ReadOptions, kind: str) -> ReadOptions:
    """Drop the named channels that are in files of another kind."""
    elsewhere = {role for roles in _ROLES.values() for role in roles} - set(_ROLES[kind])
    channels = {role: label for role, label in options.channels.items() if role not in elsewhere}
    return replace(options, channels=channels)


def _signals(opened: dict[CardFile, _Opened], options: ReadOptions) -> dict[str, Signal]:
    pieces: dict[str, list[tuple[Path, Signal]]] = {}
    for file, (edf, start) in opened.items():
        if file.kind not in _ROLES:
            continue
        warn_of_wrong_length(edf)
        if not len(edf.records):
            continue
        chosen = choose_channels(edf.labels, _only(options, file.kind), file.path)
        with _skipping_damage():
            if file.kind == "BRP" and "flow" not in chosen:
                raise no_channel(file.path, "flow", edf.labels)
            wanted = {role: chosen[role] for role in _ROLES[file.kind] if role in chosen}
            for role, signal in _file_signals(edf, start, wanted).items():
                if not np.isnan(signal.samples).all():
                    pieces.setdefault(role, []).append((file.path, signal))
    return {role: _joined(role, parts) for role, parts in pieces.items()}


def _file_signals(edf: EdfFile, start: float, wanted: dict[str, int]) -> dict[str, Signal]:
    if start + len(edf.records) * edf.record_seconds > _LONGEST_NIGHT:
        raise InputError(f"{edf.path} is damaged: it claims to last for days.")
    if (damaged := _damaged_records(edf)).any():
        seconds = damaged.sum() * edf.record_seconds
        _warn(f"{edf.path} is damaged: {seconds:g} s fail their checksum, and are left out.")
    signals = {}
    for role, index in wanted.items():
        values, rate = edf.samples(index), edf.rate(index)
        if rate > 40 * _FLOW_RATE:
            raise InputError(f"{edf.path} is damaged: it claims {rate:g} samples a second.")
        if damaged.any():
            values = np.where(np.repeat(damaged, len(values) // len(damaged)), np.nan, values)
        if role == "leak":  # The machine writes -1 where it has no value.
            values = np.where(values < 0, np.nan, values)
        signals[role] = to_signal(role, values, rate, edf.channels[index].physical_dimension, start)
    return signals


def _damaged_records(edf: EdfFile) -> Bools:
    """Check the CRC-16 with which each data record ends."""
    if edf.labels[-1:] != ["Crc16"] or not len(edf.records):
        return np.zeros(len(edf.records), dtype=bool)
    computed = [binascii.crc_hqx(record[:-2].data, 0xFFFF) for record in edf.records]
    wrong: Bools = edf.records[:, -2:].copy().view("<u2")[:, 0] != computed
    if not wrong.all():
        return wrong
    # Programs that rewrite a file do not renew its checksums. Tell that from wholesale damage.
    wrong = np.asarray(~edf.records.any(axis=1))
    if len(edf.channels) > 1:
        first = edf.channels[0]
        values = first.digital.reshape(len(wrong), -1)
        wrong |= ((values < min(first.digital_min, -1)) | (values > first.digital_max)).any(axis=1)
    return wrong


def _joined(role: str, parts: Sequence[tuple[Path, Signal]]) -> Signal:
    """Lay the files' signals on the night's clock, with NaN between them."""
    rate = statistics.mode(signal.rate for _, signal in parts)
    placed = []
    for path, signal in parts:
        if signal.rate == rate:
            placed.append((round(signal.start * rate), path, signal.samples))
        else:
            _warn(f"{path} has {role} at {signal.rate:g} Hz, not {rate:g} Hz. It is left out.")
    night = np.full(max(first + len(samples) for first, _, samples in placed), np.nan)
    disputed = []
    for first, path, samples in placed:
        target = night[first : first + len(samples)]
        present = ~np.isnan(samples)
        shared = np.flatnonzero(present & ~np.isnan(target))
        if len(shared) > _RECORD_SECONDS * rate and (target[shared] != samples[shared]).any():
            disputed.append(first + shared)
            _warn(
                f"{path} and another file give different {role} for the same "
                f"{len(shared) / rate:.0f} s, as after a clock change. That time is left out."
            )
        np.copyto(target, samples, where=present)
    for indices in disputed:
        night[indices] = np.nan
    night.flags.writeable = False
    return Signal(night, rate, parts[0][1].unit)


def _flags(
    opened: dict[CardFile, _Opened],
) -> tuple[tuple[Event, ...], dict[str, int], set[CardFile]]:
    """Return the flags, the labels not understood, and the event files that are whole."""
    events: dict[Event, None] = {}  # As keys, the flags of a file that is there twice count once.
    unrecognised: dict[datetime, Counter[str]] = {}
    usable = set()
    for file, (edf, start) in opened.items():
        if file.kind != "EVE":
            continue
        with _skipping_damage():
            if edf.is_cut or not edf.annotation_columns or _damaged_records(edf).any():
                raise InputError(f"{file.path} is cut off or damaged, so flags may be missing.")
            if len(edf.records):
                found = interpret_marks(edf.marks(), file.path, style="resmed")
                events.update(dict.fromkeys(moved(event, start) for event in found.events))
                unrecognised[file.time] = Counter(found.unrecognised)
                usable.add(file)
    return tuple(events), dict(sum(unrecognised.values(), Counter())), usable


def _spans_without_flags(
    files: Sequence[CardFile], opened: dict[CardFile, _Opened], usable: set[CardFile]
) -> Spans:
    """Return the spans of the flow files whose event file is damaged or missing."""
    # A CSL file is begun with each EVE file, and so shows where one has gone missing.
    begun = [file.time for file in files if file.kind in ("EVE", "CSL")]
    each_session = any(file.kind == "SA2" for file in files) or any(
        "MID=46" in edf.recording_field for edf, _ in opened.values()
    )
    slack = timedelta(seconds=5)
    rows = []
    for file, (edf, start) in opened.items():
        latest = max((time for time in begun if time <= file.time + slack), default=None)
        covered = (
            latest is not None
            and any(abs(events.time - latest) <= slack for events in usable)
            and not (each_session and file.time - latest > SESSION_LAG)
        )
        if file.kind == "BRP" and not covered:
            rows.append((start, start + len(edf.records) * edf.record_seconds))
    return merge_spans(rows)
