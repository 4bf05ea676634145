"""ResMed SD cards: finding their nights by the names of the files, and reading one as a case.

A night has a flow file (BRP), a slow file with leak (PLD) and an oximetry file (SAD or SA2) for
each time the mask was put on. Event files (EVE) hold the machine's flags: series 10 writes one
for the night, series 11 one for each flow file. Each data record ends with a checksum, so damage
costs only the time that it touches.
"""

import binascii
import math
import os
import re
import statistics
from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from datetime import date, datetime, timedelta
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from apneabench.recordings.arrays import Bools
from apneabench.recordings.cases import Case, Source
from apneabench.recordings.errors import InputError, warn
from apneabench.recordings.events import Event
from apneabench.recordings.formats.common.channels import (
    choose_channels,
    index_of,
    no_channel,
    to_signal,
    warn_unused,
)
from apneabench.recordings.formats.common.clocks import moved
from apneabench.recordings.formats.common.format import unique_names
from apneabench.recordings.formats.common.labels import compact
from apneabench.recordings.formats.common.marks import interpret_marks, unrecognised_in
from apneabench.recordings.formats.common.options import ReadOptions
from apneabench.recordings.formats.common.read_log import note_channels
from apneabench.recordings.formats.edf import EdfFile, open_edf, warn_of_wrong_length
from apneabench.recordings.recording import ROLES, channel_name, recording_of
from apneabench.recordings.signals import Signal
from apneabench.recordings.spans import Spans, merge_spans, subtract_spans, total_seconds

#: The files of one session are all begun within this time.
_SESSION_LAG = timedelta(seconds=60)

_NAME = re.compile(r"(\d{8}_\d{6})_([A-Z][A-Z0-9]{2})(?:[ (_-].*)?\.edf(?:\.gz)?", re.IGNORECASE)


class CardFile(NamedTuple):
    """A file of a card, with the time and the kind that its name gives."""

    time: datetime
    kind: str
    path: Path

    @property
    def is_flow(self) -> bool:
        """Whether it holds the flow."""
        return self.kind == "BRP"

    @property
    def is_flags(self) -> bool:
        """Whether it holds the machine's flags."""
        return self.kind == "EVE"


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


@contextmanager
def _skipping_damage() -> Iterator[None]:
    """Turn the error about one file into a warning."""
    try:
        yield
    except InputError as error:
        warn(f"{error} It is left out.")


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
    usual = timedelta(0) if min(map(abs, lags)) <= _SESSION_LAG else statistics.median_low(lags)
    starts = {}
    for file, (_, lag) in found.items():
        days = timedelta(days=round((lag - usual) / timedelta(days=1)))
        claim = f"{file.path} starts at {file.time + lag}, unlike its name."
        if abs(lag - usual - days) > 10 * _SESSION_LAG:
            warn(f"{claim} It is left out.")
            continue
        if days:
            warn(f"{claim} The date in its name is used.")
        starts[file] = file.time + lag - days
    clock = min(starts.values())
    return clock, {
        file: _Opened(found[file][0], (start - clock).total_seconds())
        for file, start in starts.items()
    }


def _damaged_records(edf: EdfFile) -> Bools:
    """Check the CRC-16 with which each data record ends."""
    if edf.labels[-1:] != ["Crc16"] or not len(edf.records):
        return np.zeros(len(edf.records), dtype=bool)
    computed = crc16(edf.records[:, :-2])
    wrong: Bools = edf.records[:, -2:].copy().view("<u2")[:, 0] != computed
    if not wrong.all():
        return wrong
    # Programs that rewrite a file do not renew its checksums. Tell that from wholesale damage.
    wrong = np.asarray(~edf.records.any(axis=1))
    if len(edf.channels) > 1:
        first = edf.channels[0]
        values = first.digital(edf.records).reshape(len(wrong), -1)
        wrong |= ((values < min(first.digital_min, -1)) | (values > first.digital_max)).any(axis=1)
    return wrong


_READ_KINDS = ("BRP", "PLD", "SAD", "SA2", "EVE", "CSL")
_FULL_DATE = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])")


def card_sources(files: Iterable[CardFile], options: ReadOptions) -> list[Source]:
    """Group files into cards and nights, each night from noon to noon."""
    cards = defaultdict(list)
    for file in files:
        if file.kind in _READ_KINDS:
            cards[_card_folder(file)].append(file)
    _join_copies(cards)
    sources = []
    for folder, card in unique_names(list(cards)).items():
        for night, members in sorted(_nights(cards[folder]).items()):
            name = f"{card}/{night:%Y%m%d}"
            read = partial(read_night, name, card, tuple(members), options)
            sources.append(Source(name, read, tuple(file.path for file in members), card=folder))
    return sources


def session_source(flow: CardFile, options: ReadOptions) -> Source:
    """Return one flow file as a record, with the files beside it that belong to its session."""
    beside = (card_file(path) for path in flow.path.parent.iterdir())
    nights = _nights([file for file in beside if file and file.kind in _READ_KINDS])
    members = tuple(
        file
        for file in nights[_night_of(flow)]
        if file.kind in ("EVE", "CSL")
        or file.path == flow.path
        or (not file.is_flow and abs(file.time - flow.time) <= _SESSION_LAG / 4)
    )
    card = _card_folder(flow).name
    name = f"{card}/{flow.time:%Y%m%d_%H%M%S}"
    read = partial(read_session, name, card, members, options)
    return Source(name, read, tuple(file.path for file in members), card=_card_folder(flow))


def is_card_summary(path: Path) -> bool:
    """Tell the daily summary, which holds no waveform, and its dated backups."""
    return bool(re.fullmatch(r"STR([-_ ].*)?\.edf(\.gz)?", path.name, re.IGNORECASE))


def _card_folder(file: CardFile) -> Path:
    """Return the folder above ``DATALOG``, or above those that are named for dates."""
    folder = Path(os.path.normpath(file.path.absolute())).parent
    while depth := next((n for n in (3, 2, 1) if _is_date(folder.parts[1:][-n:], file)), 0):
        folder = Path(*folder.parts[:-depth])
    for candidate in (folder, *folder.parents[:2]):
        if candidate.name.upper() == "DATALOG":
            return candidate.parent
    return folder


def _is_date(folders: Sequence[str], file: CardFile) -> bool:
    """Tell a whole date, or the file's own year or month. Another number may be a patient's."""
    digits = re.sub(r"[-_. ]", "", "".join(folders))
    if not digits.isdigit():
        return False
    own = (f"{day:%Y%m}"[:n] for day in (file.time, _night_of(file)) for n in (4, 6))
    return digits in own or bool(_FULL_DATE.fullmatch(digits))


def flow_files(paths: Iterable[Path]) -> list[CardFile]:
    """Return the flow files of cards among these paths."""
    return [file for file in map(card_file, paths) if file and file.is_flow]


def is_part_of(flow: CardFile, whole: CardFile) -> bool:
    """Tell a copy of a flow file, which may be packed, anonymised or cut short."""
    if flow.time != whole.time:
        return False
    try:
        part, records = open_edf(flow.path).records, open_edf(whole.path).records
    except (InputError, OSError):
        return False
    return bool(len(part)) and np.array_equal(part, records[: len(part)])


def _join_copies(cards: dict[Path, list[CardFile]]) -> None:
    """Make one card of folders that share a flow file: one is a backup of the other."""
    order = sorted(cards, key=lambda folder: (len(folder.parts), folder))
    card_of = {folder: folder for folder in order}
    seen: dict[datetime, list[tuple[Path, CardFile]]] = defaultdict(list)
    for folder in order:
        for file in (file for file in cards[folder] if file.is_flow):
            for other, earlier in seen[file.time]:
                if card_of[other] != card_of[folder] and (
                    other in folder.parents
                    or is_part_of(file, earlier)
                    or is_part_of(earlier, file)
                ):
                    card, copy = sorted((card_of[other], card_of[folder]), key=order.index)
                    card_of = {f: card if own == copy else own for f, own in card_of.items()}
            seen[file.time].append((folder, file))
    for folder, card in card_of.items():
        if card != folder:
            cards[card] += cards.pop(folder)
            if card not in folder.parents:
                warn(f"{folder} and {card} have the same flow file, and are read as one card.")


def _night_of(file: CardFile) -> date:
    return (file.time - timedelta(hours=12)).date()


def _nights(files: Sequence[CardFile]) -> dict[date, list[CardFile]]:
    """Group by night. A session's files start seconds apart, and stay together across noon."""
    flows = sorted(file for file in files if file.is_flow)
    times = [file.time for file in flows]
    nights = defaultdict(list)
    for file in sorted(files):
        after = bisect_left(times, file.time)
        near = flows[max(after - 1, 0) : after + 1]
        flow = min(near, key=lambda flow: abs(flow.time - file.time), default=file)
        nights[_night_of(flow if abs(flow.time - file.time) <= _SESSION_LAG else file)].append(file)
    return nights


_ROLES = {"BRP": ("flow", "pressure"), "PLD": ("leak",), "SAD": ("spo2",), "SA2": ("spo2",)}
_UNITS = {"flow": "ls", "pressure": "cmh2o", "leak": "ls"}
_FLOW_RATE = 25.0
_LONGEST_NIGHT = 48 * 3600.0
#: A file ends on a whole data record of this length, and so may reach into the next session.
_RECORD_SECONDS = 60.0


def read_night(name: str, card: str, files: Sequence[CardFile], options: ReadOptions) -> Case:
    """Read a night. Its clock starts with its first file; a damaged file costs its own span."""
    clock, opened = _open_all([file for file in files if file.kind != "CSL"])
    signals = _signals(opened, options)
    extra = [name for name in options.channels if channel_name(name) not in (*ROLES, *signals)]
    if extra and "flow" in signals:
        labels = dict.fromkeys(label for edf, _ in opened.values() for label in edf.labels)
        index_of(options.channels[extra[0]], list(labels), extra[0], Path(name))
        warn_unused(name, extra[0], options.channels[extra[0]], "is empty")
    flow = signals.setdefault("flow", Signal(np.empty(0), _FLOW_RATE, "L/min"))
    events, label_counts, unknown = _read_flags(files, opened, options)
    annotated = subtract_spans(flow.spans, unknown)
    if lost := total_seconds(flow.spans) - total_seconds(annotated):
        warn(f"{name} has no usable EVE file for {lost:.0f} s of flow, which cannot be scored.")
    return Case(
        name,
        recording_of(signals),
        events if any(file.is_flags for file in files) else None,
        annotated=annotated if lost else None,
        person=card,
        clock=clock,
        origin="resmed",
        unrecognised=unrecognised_in(label_counts),
        label_counts=label_counts,
    )


def read_session(name: str, card: str, files: Sequence[CardFile], options: ReadOptions) -> Case:
    """Read the one flow file among `files`, with its flags and a clock that starts with it."""
    path = next(file.path for file in files if file.is_flow)
    edf = open_edf(path)
    if "flow" not in _file_channels(edf, "BRP", options):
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


def _file_channels(edf: EdfFile, kind: str, options: ReadOptions) -> dict[str, int]:
    """Choose the channels of a file by label, or else by unit: older models translate labels."""
    elsewhere = {role for roles in _ROLES.values() for role in roles} - set(_ROLES[kind])
    held = set(map(compact, edf.labels))
    named = {
        role: label
        for role, label in options.channels.items()
        if (role not in elsewhere if channel_name(role) in ROLES else compact(label) in held)
    }
    chosen = choose_channels(edf.labels, replace(options, channels=named), edf.path)
    units = [compact(channel.physical_dimension) for channel in edf.channels]
    for role, unit in _UNITS.items():
        if role not in chosen and units.count(unit) == 1:
            chosen[role] = units.index(unit)
    wanted = (*_ROLES[kind], *(name for name in named if name not in ROLES))
    return {role: chosen[role] for role in wanted if role in chosen}


def _signals(opened: dict[CardFile, _Opened], options: ReadOptions) -> dict[str, Signal]:
    pieces: dict[str, list[tuple[Path, Signal]]] = {}
    for file, (edf, start) in opened.items():
        if file.kind not in _ROLES:
            continue
        warn_of_wrong_length(edf)
        if not len(edf.records):
            continue
        chosen = _file_channels(edf, file.kind, options)
        note_channels((label * (label != "Crc16") for label in edf.labels), chosen)
        with _skipping_damage():
            if file.is_flow and "flow" not in chosen:
                raise no_channel(file.path, "flow", edf.labels)
            for role, signal in _file_signals(edf, start, chosen).items():
                if not np.isnan(signal.samples).all():
                    pieces.setdefault(role, []).append((file.path, signal))
    return {role: _joined(role, parts) for role, parts in pieces.items()}


def _file_signals(edf: EdfFile, start: float, wanted: dict[str, int]) -> dict[str, Signal]:
    if start + len(edf.records) * edf.record_seconds > _LONGEST_NIGHT:
        raise InputError(f"{edf.path} is damaged: it claims to last for days.")
    if (damaged := _damaged_records(edf)).any():
        seconds = damaged.sum() * edf.record_seconds
        warn(f"{edf.path} is damaged: {seconds:g} s fail their checksum, and are left out.")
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


def _joined(role: str, parts: Sequence[tuple[Path, Signal]]) -> Signal:
    """Lay the files' signals on the night's clock, with NaN between them."""
    rate = statistics.mode(signal.rate for _, signal in parts)
    placed = []
    for path, signal in parts:
        if signal.rate == rate:
            placed.append((round(signal.start * rate), path, signal.samples))
        else:
            warn(f"{path} has {role} at {signal.rate:g} Hz, not {rate:g} Hz. It is left out.")
    night = np.empty(max(first + len(samples) for first, _, samples in placed))
    disputed, laid = [], 0
    for first, path, samples in placed:
        # Only the part that lies before the end of an earlier file can meet another's samples.
        target, early = night[first : first + len(samples)], max(0, laid - first)
        night[laid:first] = np.nan
        target[early:] = samples[early:]
        laid = max(laid, first + len(samples))
        target, samples = target[:early], samples[:early]
        present = ~np.isnan(samples)
        shared = np.flatnonzero(present & ~np.isnan(target))
        if len(shared) > _RECORD_SECONDS * rate and (target[shared] != samples[shared]).any():
            disputed.append(first + shared)
            warn(
                f"{path} and another file give different {role} for the same "
                f"{len(shared) / rate:.0f} s, as after a clock change. That time is left out."
            )
        np.copyto(target, samples, where=present)
    for indices in disputed:
        night[indices] = np.nan
    night.flags.writeable = False
    return Signal(night, rate, parts[0][1].unit)


#: Files that are begun together may be named this far apart.
_SLACK = timedelta(seconds=5)


class _Flags(NamedTuple):
    """A night's flags, their labels, and the spans whose flags are lost."""

    events: tuple[Event, ...]
    label_counts: dict[tuple[str, str], int]
    unknown: Spans


def _read_flags(
    files: Sequence[CardFile], opened: Mapping[CardFile, _Opened], options: ReadOptions
) -> _Flags:
    """Read the event files. One that is cut off or damaged counts up to its last sound flag."""
    events: dict[Event, None] = {}  # As keys, the flags of a doubled file count once.
    labels: dict[datetime, Counter[tuple[str, str]]] = {}
    known_until: dict[datetime, float] = {}
    for file, (edf, start) in opened.items():
        if not file.is_flags:
            continue
        with _skipping_damage():
            if not edf.annotation_columns:
                raise InputError(f"{file.path} is damaged: it has no annotations.")
            sound = [*_damaged_records(edf).tolist(), True].index(True)
            marks = replace(edf, records=edf.records[:sound]).marks
            found = interpret_marks(marks, file.path, options, style="resmed")
            events.update(dict.fromkeys(moved(event, start) for event in found.events))
            labels[file.time] = Counter(found.label_counts)
            until = math.inf if sound else -math.inf
            if edf.is_cut or sound < len(edf.records):
                warn(f"{file.path} is cut off or damaged. Only its first flags are used.")
                # A span is half open, and must hold the flag at its end.
                until = start + max((mark.onset + 1 for mark in marks), default=-math.inf)
            known_until[file.time] = max(until, known_until.get(file.time, until))
    unknown = _unknown(files, opened, known_until, [event.end for event in events])
    return _Flags(tuple(events), dict(sum(labels.values(), Counter())), unknown)


def _unknown(
    files: Sequence[CardFile],
    opened: Mapping[CardFile, _Opened],
    known_until: Mapping[datetime, float],
    stamps: Sequence[float],
) -> Spans:
    """Return the parts of the flow files whose event file is damaged or missing."""
    # A CSL file is begun with each EVE file, and so shows where one has gone missing.
    begun = [file.time for file in files if file.kind in ("EVE", "CSL")]
    flows = [file.time for file in files if file.is_flow]
    series_11 = any(file.kind == "SA2" for file in files) or any(
        "MID=46" in edf.recording_field for edf, _ in opened.values()
    )
    rows = []
    for file, (edf, start) in opened.items():
        if not file.is_flow:
            continue
        end = start + len(edf.records) * edf.record_seconds
        latest = max((time for time in begun if time <= file.time + _SLACK), default=datetime.min)
        until = max(
            (until for time, until in known_until.items() if abs(time - latest) <= _SLACK),
            default=-math.inf,
        )
        is_of_an_earlier_session = (
            series_11
            and file.time - latest > _SESSION_LAG
            and any(latest <= time + _SLACK and time < file.time for time in flows)
            and not any(start < stamp <= end for stamp in stamps)
        )
        rows.append((start if is_of_an_earlier_session else max(start, until), end))
    return merge_spans(rows)


#: How far the lower terms lie below the highest.
_TERMS = (4, 11, 16)
#: The bytes for which one power of x stands, in turn. Each is a power of two.
_SCALES = (256, 128, 64, 32, 16, 8)


def crc16(rows: NDArray[np.uint8]) -> list[int]:
    """Return the CRC-16 (CCITT, from 0xFFFF) of each row, faster than `binascii` alone.

    A CRC is the remainder of a division by ``x**16 + x**12 + x**5 + 1``. That polynomial divides
    itself with every power doubled, any number of times. So a long record is first divided by such
    multiples, whose terms lie whole bytes apart. `binascii` gets only the few bytes that remain.
    """
    rest = np.array(rows)
    start = 0xFFFF
    if rest.shape[1] >= 2:  # Starting from 0xFFFF is the same as inverting the first two bytes.
        rest[:, :2] ^= 0xFF
        start = 0
    for scale in _SCALES:
        while (step := min(_TERMS[0] * scale, rest.shape[1] - _TERMS[-1] * scale)) > 0:
            head = rest[:, :step].copy()
            for term in _TERMS:
                rest[:, term * scale : term * scale + step] ^= head
            rest = rest[:, step:]
    return [binascii.crc_hqx(row.data, start) for row in rest]
