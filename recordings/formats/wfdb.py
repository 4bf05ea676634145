"""WFDB records, as on PhysioNet: signals, beats, minute labels and events.

The wfdb package reads the header and the samples. It is imported only when a record is read.
"""

import glob
import re
import shutil
import unicodedata
import warnings
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from datetime import datetime
from functools import lru_cache, partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from apneabench.recordings.cases import Annotations, Case, Minutes
from apneabench.recordings.errors import InputError, reading, warn
from apneabench.recordings.formats.common.channels import (
    Channel,
    distinct_labels,
    no_channel,
    read_channels,
)
from apneabench.recordings.formats.common.clock_times import UNDATED
from apneabench.recordings.formats.common.format import Probe, ReadCase
from apneabench.recordings.formats.common.limits import (
    MAX_ANNOTATION_FILE_BYTES,
    check_length,
    check_size,
)
from apneabench.recordings.formats.common.marks import Mark, annotated_case, interpret_marks
from apneabench.recordings.formats.common.options import NO_OPTIONS, ReadOptions
from apneabench.recordings.formats.common.read_log import note_file
from apneabench.recordings.formats.common.text import decode_label
from apneabench.recordings.formats.stored import find_stamp, warn_if_needed
from apneabench.recordings.formats.wfdb_annotations import (
    APNEA_MINUTE,
    BEAT_CODES,
    CLOSING,
    NORMAL,
    OPENING,
    AnnotationFile,
    decode_annotations,
    read_epoch_notes,
)
from apneabench.recordings.recording import BELTS, recording_of
from apneabench.recordings.signals import Beats

#: Where beats are looked for, in this order.
BEAT_ANNOTATORS = ("qrs", "atr", "ecg", "gqrs", "wqrs", "sqrs", "xqrs")
#: Where events are looked for.
EVENT_ANNOTATORS = ("evt", "events", "event", "resp", "apnea", "arousal", "ann", "atr")
ANNOTATORS = frozenset({*BEAT_ANNOTATORS, *EVENT_ANNOTATORS, "apn", "st"})
_OTHER_SUFFIXES = (".dat", ".mat", ".edf", ".bdf", ".rec", ".xls", ".xlsx", ".xlsm")
#: The bits that a sample takes in each storage format that has a fixed size.
_BITS = {"8": 8, "80": 8, "212": 12, "16": 16, "61": 16, "160": 16, "24": 24, "32": 32}


@dataclass(frozen=True)
class Header:
    """What we use of a record's header.

    Attributes
    ----------
    rate
        Frames per second; a signal may have several samples in each.
    seconds
        The record's length, or 0 if it is not stated.
    labels, files, rates
        Each signal's description, file and samples per second.
    storage
        Each signal's storage format, and the bytes that come before its samples.
    segments
        The headers of its parts, if it has several.
    """

    rate: float
    seconds: float
    clock: datetime | None
    comments: str
    labels: tuple[str, ...] = ()
    files: tuple[Path, ...] = ()
    rates: tuple[float, ...] = ()
    storage: tuple[tuple[str, int], ...] = ()
    segments: tuple[Path, ...] = ()


def read_wfdb(
    record: Path, options: ReadOptions = NO_OPTIONS, annotator: str | None = None
) -> Case:
    """Read a record, which needs no signal file if it has beats.

    Parameters
    ----------
    annotator
        The extension of the file of beats; by default the first usual one that holds any.
    """
    record = record_path(record)
    header, path = read_header(record), record_file(record, "hea")
    stamp = find_stamp(header.comments, path)
    warn_if_needed(stamp, path)
    labels, load = _layout_of(header).labels, partial(_read_samples, record, header)
    signals = read_channels(labels, load, options, path, own=stamp is not None)
    beats = read_beats(record, annotator) if annotator else _usual_beats(record)
    if beats is None and not signals.keys() & {"flow", "ecg", *BELTS}:
        absent = [file.name for file in header.files if not file.is_file()]
        if (empty := _present(record, BEAT_ANNOTATORS)) and (absent or not header.files):
            signal = f"its signal file {absent[0]}" if absent else "a signal"
            raise InputError(
                f"{empty[0]} has no beats, and the record lacks {signal}. Add the ECG, or detect "
                "the beats again."
            )
        if absent and not signals:
            raise InputError(
                f"{record} has neither its signal file {absent[0]} nor beat annotations such as "
                f"{record.name}.qrs. Put one of them beside its header."
            )
        if not (stamp or options.channels):
            raise no_channel(path, "flow", labels)
    valid = None
    if beats is not None and not signals and header.seconds:
        valid = np.array([[0.0, header.seconds]])
    minutes, found = _truth(record, options)
    recording = recording_of(signals, beats=beats, arousals=found.arousals, valid=valid)
    case = annotated_case(record.name, recording, found, record, origin="wfdb", own=bool(stamp))
    truth = case.truth if minutes is None else minutes
    return replace(case, truth=truth, clock=header.clock, person=_person_of(record))


def _person_of(record: Path) -> str | None:
    """In the MIT-BIH Polysomnographic Database, ``slp01a`` and ``slp01b`` are one person's."""
    name = re.fullmatch(r"(slp\d\d)[abx]?", record.name)
    return f"slpdb/{name[1]}" if name and record_file(record, "st").is_file() else None


def record_file(record: Path, extension: str) -> Path:
    """Return the path of one of a record's files. The record's name may hold dots."""
    return record.with_name(f"{record.name}.{extension}")


def record_path(path: Path) -> Path:
    """Return the record that a header's path, or the record's own, stands for."""
    return path.with_suffix("") if path.suffix == ".hea" else path


def read_header(record: Path) -> Header:
    """Read ``RECORD.hea``."""
    path = record_file(record, "hea")
    check_size(path, MAX_ANNOTATION_FILE_BYTES)
    return _parsed_header(record, path.read_bytes())


@lru_cache(maxsize=1024)  # Each file of a record needs its header.
def _parsed_header(record: Path, content: bytes) -> Header:
    path = record_file(record, "hea")
    with reading(path), _for_wfdb(record, content) as (wfdb, readable):
        first = wfdb.io.header.parse_header_content(_plain_header(content))[0][:1]
        # wfdb would pass over what it does not understand, and take the rate to be 250 Hz.
        if not (first and wfdb.io.header.rx_record.fullmatch(first[0])):
            raise InputError(f"{path} is not a WFDB header: its first line cannot be read.")
        read = wfdb.rdheader(readable)
        seconds = (read.sig_len or 0) / read.fs
    check_length(path, seconds)
    day = read.base_date or UNDATED
    clock = None if read.base_time is None else datetime.combine(day, read.base_time)
    header = Header(float(read.fs), seconds, clock, "\n".join(read.comments))
    if isinstance(read, wfdb.MultiRecord):
        parts = (path.parent / f"{name}.hea" for name in read.seg_name if name != "~")
        return replace(header, segments=tuple(parts))
    if len(read.file_name or ()) < read.n_sig:
        raise InputError(f"{path} is cut off: it does not describe all its signals.")
    signals = range(read.n_sig)
    return replace(
        header,
        labels=tuple(distinct_labels([read.sig_name[i] or f"signal {i}" for i in signals])),
        files=tuple(path.parent / read.file_name[i] for i in signals),
        rates=tuple(round(header.rate * read.samps_per_frame[i], 9) for i in signals),
        storage=tuple((read.fmt[i], read.byte_offset[i] or 0) for i in signals),
    )


def _plain_header(content: bytes) -> str:
    """Return a header as wfdb can read it: in ASCII, and with four digits in the year."""
    text = unicodedata.normalize("NFKD", decode_label(content)).replace("\u03bc", "u")
    text = text.encode("ascii", "ignore").decode()
    # Its name is not used, and wfdb allows no dot in it.
    text = re.sub(r"(?m)^[ \t]*[^#\s/]+", lambda name: name[0].replace(".", "_"), text, count=1)
    return re.sub(
        r"(?m)^([^#\n]*:[\d.]+[ \t]+\d\d?/\d\d?/)(\d\d)(?=\s*$)",
        lambda date: f"{date[1]}{datetime.strptime(date[2], '%y').year}",
        text,
        count=1,
    )


@contextmanager
def _for_wfdb(
    record: Path, content: bytes, files: Iterable[Path] = ()
) -> Iterator[tuple[Any, str]]:
    """Yield wfdb and the record's path, or that of a copy with a plain header and these files."""
    with warnings.catch_warnings(), ExitStack() as stack:
        warnings.simplefilter("ignore", DeprecationWarning)  # Of wfdb's use of pandas.
        import wfdb

        if (plain := _plain_header(content).encode()).strip() != content.strip():
            record = Path(stack.enter_context(TemporaryDirectory()), record.name)
            record_file(record, "hea").write_bytes(plain)
            for file in filter(Path.is_file, set(files)):
                try:
                    record.with_name(file.name).symlink_to(file.absolute())
                except OSError:  # Windows allows links only to some users.
                    shutil.copyfile(file, record.with_name(file.name))
        yield wfdb, str(record.absolute())


def is_header(probe: Probe) -> bool:
    """Tell a record's header."""
    return probe.path.suffix == ".hea"


def header_of(part: Path) -> tuple[Path, ReadCase] | None:
    """Return the header beside a signal or annotation file. Beats that are named are those read."""
    header, extension = part.with_suffix(".hea"), part.suffix[1:]
    if extension not in {*ANNOTATORS, "dat", "mat"} or not header.is_file():
        return None
    return header, partial(read_wfdb, annotator=extension if extension in BEAT_ANNOTATORS else None)


def is_annotation_file(probe: Probe) -> bool:
    """Tell a WFDB annotation file, which may have any extension, by its closing zero word."""
    path = probe.path
    if path.suffix[1:] not in ANNOTATORS and not path.with_suffix(".hea").is_file():
        return False
    with path.open("rb") as file:
        head = file.read(256)
        file.seek(max(0, path.stat().st_size - 2))
        closed = file.read() == bytes(2)
    if path.suffix[1:] in ANNOTATORS:
        return closed or b"\0" in head
    return closed and path.suffix.lower() not in _OTHER_SUFFIXES


def data_files(header: Path) -> set[Path]:
    """Return the files that may hold a record's samples and beats."""
    beats = {header.with_suffix(f".{name}") for name in BEAT_ANNOTATORS}
    return beats | {file for file in _listed_files(header) if file.suffix != ".hea"}


def missing_channel(path: Path, role: str) -> InputError | None:
    """Say which signals a header lists, and whether their file is there."""
    if path.suffix != ".hea":
        return None
    header = read_header(record_path(path))
    if absent := [file.name for file in header.files if not file.is_file()]:
        return InputError(
            f"{path} has no {role} signal: it lists {', '.join(header.labels)}, and {absent[0]} is "
            "not beside it. On beats alone, use an ECG detector such as apdet."
        )
    return no_channel(path, role, _layout_of(header).labels)


def record_files(record: Path) -> tuple[Path, ...]:
    """Return those of a record's header, signal and usual annotation files that exist."""
    usual = (record_file(record_path(record), name) for name in ("hea", *sorted(ANNOTATORS)))
    return tuple(filter(Path.is_file, dict.fromkeys([*usual, *_listed_files(record)])))


def _listed_files(path: Path) -> Iterator[Path]:
    """Yield the signal files and segments that a header names."""
    with suppress(InputError):  # Reading the record reports it.
        header = read_header(record_path(path))
        yield from (*header.files, *header.segments)
        for segment in header.segments:
            yield from read_header(record_path(segment)).files


def _decode(path: Path, *, may_be_cut: bool = True) -> tuple[AnnotationFile, float]:
    """Return an annotation file and its samples per second."""
    file = decode_annotations(path)
    record = path.with_suffix("")
    if file.rate is None and not record_file(record, "hea").is_file():
        raise InputError(
            f"{path} does not state its sampling rate. Put {record.name}.hea beside it."
        )
    rate = file.rate or read_header(record).rate
    check_length(path, float(np.abs(file.samples).max(initial=0)) / rate)
    if may_be_cut and not file.whole:
        if not len(file.samples):
            raise InputError(f"{path} is empty or is not a WFDB annotation file. Copy it again.")
        last = file.samples[-1] / rate
        warn(f"{path} is cut off or damaged. Its annotations up to {last:.0f} s are used.")
    return file, rate


def read_beats(record: Path, annotator: str) -> Beats:
    """Read the beats in ``RECORD.ANNOTATOR``; other annotations, such as artefacts, are dropped."""
    record = record_path(record)
    path = record.parent / f"{record.name}.{annotator}"
    if not path.is_file():
        others = record.parent.glob(f"{glob.escape(record.name)}.*")
        found = sorted({other.suffix[1:] for other in others} - {"hea", "dat"})
        raise InputError(
            f"There is no {path}. Name the annotator of the beats "
            f"(found: {', '.join(found) or 'none'})."
        )
    file, rate = _decode(path)
    beats = np.flatnonzero(np.isin(file.codes, BEAT_CODES))
    beats = beats[np.argsort(file.samples[beats], kind="stable")]
    return Beats(file.samples[beats] / rate, file.codes[beats] == NORMAL, rate)


def _present(record: Path, annotators: Iterable[str]) -> list[Path]:
    return [path for name in annotators if (path := record_file(record, name)).is_file()]


def _usual_beats(record: Path) -> Beats | None:
    found = (read_beats(record, path.suffix[1:]) for path in _present(record, BEAT_ANNOTATORS))
    return next((beats for beats in found if len(beats.times)), None)


def read_minutes(path: Path) -> Minutes:
    """Read a file with ``A`` or ``N`` at the start of each minute."""
    file, rate = _decode(path)
    minutes = file.samples / (60 * rate)
    index = np.rint(minutes).astype(np.int64)
    on_the_minute = (np.abs(minutes - index) < 1 / 60).all() and (np.diff(index) > 0).all()
    if not (on_the_minute and np.isin(file.codes, (NORMAL, APNEA_MINUTE)).all()):
        raise InputError(
            f"{path} does not hold one A or N at the start of each minute. Check that it belongs "
            "to this record, and the header's sampling rate."
        )
    return Minutes(index, file.codes == APNEA_MINUTE)


def read_wfdb_annotations(path: Path, options: ReadOptions = NO_OPTIONS) -> Annotations:
    """Read events from the notes. Their `classes` are empty if breathing was not scored."""
    if what := {".apn": "minutes", ".st": "epochs"}.get(path.suffix):
        raise InputError(f"{path} labels {what}, not events. Use `score` on its record.")
    file, rate = _decode(path, may_be_cut=False)
    stamp = find_stamp(file.preamble, path)
    found = interpret_marks(_marks(file, rate), path, options, style="own" if stamp else "notes")
    if not file.whole and (found.classes or path.suffix[1:] not in BEAT_ANNOTATORS):
        raise InputError(f"{path} is cut off or damaged, so events may be missing. Copy it again.")
    return stamp.applied_to(found) if stamp else replace(found, clock=_base_time(path))


def _base_time(path: Path) -> datetime | None:
    """Return the start in the header beside a file, but not midnight, which stands for none."""
    record = path.with_suffix("")
    clock = read_header(record).clock if record_file(record, "hea").is_file() else None
    return clock if clock and clock.time() != datetime.min.time() else None


def _marks(file: AnnotationFile, rate: float) -> list[Mark]:
    """Take a length from ``LABEL duration: 12.5``, or from a pair ``(LABEL`` and ``LABEL)``."""
    marks: list[Mark] = []
    unclosed: dict[str, int] = {}
    for index in sorted({*file.notes, *np.flatnonzero(np.isin(file.codes, CLOSING)).tolist()}):
        note, code = file.notes.get(index, ""), file.codes[index]
        time, label = float(file.samples[index] / rate), note.removeprefix("(")
        if code in CLOSING or (note.endswith(")") and "(" not in note):
            label = label.removesuffix(")") or next(reversed(unclosed), "")
            if (at := unclosed.pop(label, None)) is not None:
                marks[at] = marks[at]._replace(duration=time - marks[at].onset)
        elif timed := re.fullmatch(r"(.*?)\s+duration: (\d+\.?\d*)", note):
            marks.append(Mark(time, float(timed[2]), timed[1]))
        else:
            if code in OPENING or note.startswith("("):
                unclosed[label] = len(marks)
            marks.append(Mark(time, None, label))
    return marks


def _truth(record: Path, options: ReadOptions) -> tuple[Minutes | None, Annotations]:
    """Return the minute labels and the other annotations, of which only one may be the truth."""
    read = {
        path: read_wfdb_annotations(path, options) for path in _present(record, EVENT_ANNOTATORS)
    }
    labels = {path: read_minutes(path) for path in _present(record, ["apn"])}
    for path in _present(record, ["st"]):
        epochs, read[path] = read_epoch_notes(*_decode(path), path, options)
        labels |= {} if epochs is None else {path: epochs}
    truths = [*labels] + [path for path, found in read.items() if found.classes]
    if len(truths) > 1:
        raise InputError(
            f"{record} has two truths, {truths[0].name} and {truths[1].name}. Move one away."
        )
    for path in truths:
        note_file("events", path)
    for what in ("arousals", "sleep"):
        if giving := [path for path, found in read.items() if getattr(found, what) is not None]:
            note_file(what, min(giving, key=lambda path: not read[path].classes))
    merged = next((found for found in read.values() if found.classes), Annotations(classes=()))
    for path, found in read.items():
        if path.suffix[1:] not in BEAT_ANNOTATORS and not found.classes:
            merged = replace(
                merged,
                arousals=found.arousals if merged.arousals is None else merged.arousals,
                sleep=found.sleep if merged.sleep is None else merged.sleep,
                staged=found.staged if merged.sleep is None else merged.staged,
                stages=found.stages if merged.sleep is None else merged.stages,
                unrecognised={**found.unrecognised, **merged.unrecognised},
                label_counts={**found.label_counts, **merged.label_counts},
            )
    return next(iter(labels.values()), None), merged


def _layout_of(header: Header) -> Header:
    """Return the header that describes the signals: of a segmented record, its first part's."""
    return read_header(record_path(header.segments[0])) if header.segments else header


def _read_samples(record: Path, header: Header, indices: list[int]) -> dict[int, Channel]:
    """Read those of these signals whose file is there."""
    path, layout = record_file(record, "hea"), _layout_of(header)
    held = [index for index in indices if header.segments or header.files[index].is_file()]
    if not held:  # A record is often kept for its beats alone.
        return {}
    for index in sorted({*indices} - {*held}):
        label, file = header.labels[index], header.files[index].name
        warn(f"{path}: the channel {label!r} lacks its file {file}. It is not used.")
    check_length(path, header.seconds, max(layout.rates[index] for index in held))
    frames = None if header.segments else _frames_if_cut(header, {header.files[i] for i in held})
    with reading(path), _for_wfdb(record, path.read_bytes(), _listed_files(path)) as (wfdb, name):
        read = wfdb.rdrecord(name, sampto=frames, channels=held, smooth_frames=False)
    return {
        index: Channel(layout.labels[index], samples, layout.rates[index], unit or "")
        for index, samples, unit in zip(held, read.e_p_signal, read.units, strict=True)
    }


def _frames_if_cut(header: Header, files: set[Path]) -> int | None:
    """Return how many frames the files hold, with a warning, if the header states more."""
    held = {}
    for file in sorted(files):
        mine = [i for i, each in enumerate(header.files) if each == file]
        storage, skipped = header.storage[mine[0]]
        per_frame = sum(round(header.rates[i] / header.rate) for i in mine)
        if storage in _BITS and per_frame:
            size = max(0, file.stat().st_size - skipped)
            held[file] = 8 * size // (_BITS[storage] * per_frame)
    shortest = min(held, key=held.__getitem__, default=None)
    if shortest is None or held[shortest] >= round(header.seconds * header.rate):
        return None
    if not held[shortest]:
        raise InputError(f"{shortest} holds no samples. Copy it again.")
    warn(f"{shortest} is cut off. Its first {held[shortest] / header.rate:g} s are used.")
    return held[shortest]
