"""EDF, EDF+ and BDF files: the header, the data records, the annotations, and a case from them.

The format is parsed here and not by edfio. edfio does not give the time of each data record, which
EDF+D needs. It also stops at decimal commas and at text that is not UTF-8, and it loads all
channels of a BDF file.
"""

import contextlib
import gzip
import math
import re
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from apneabench.recordings.arrays import Floats
from apneabench.recordings.cases import Annotations, Case
from apneabench.recordings.errors import InputError, warn
from apneabench.recordings.formats.common.channels import (
    Channel,
    distinct_labels,
    fault_of,
    no_channel,
    read_channels,
    role_of,
    to_signal,
    warn_unused,
)
from apneabench.recordings.formats.common.clock_times import NO_CLOCK
from apneabench.recordings.formats.common.format import (
    BDF_START,
    Probe,
    bare_name,
    has_edf_start,
    starts_like_edf,
)
from apneabench.recordings.formats.common.labels import compact
from apneabench.recordings.formats.common.limits import (
    MAX_SIGNAL_FILE_BYTES,
    check_length,
    check_size,
)
from apneabench.recordings.formats.common.marks import (
    GAP_LABEL,
    Mark,
    Style,
    annotated_case,
    interpret_marks,
)
from apneabench.recordings.formats.common.options import NO_OPTIONS, ReadOptions
from apneabench.recordings.formats.common.read_log import unneeded_roles
from apneabench.recordings.formats.common.text import decode_label
from apneabench.recordings.formats.stored import Stamp, find_stamp, warn_if_needed
from apneabench.recordings.recording import BELTS, recording_of
from apneabench.recordings.signals import Signal

#: The header has one field after another, each for all channels. These are their widths.
_WIDTHS = (16, 80, 8, 8, 8, 8, 8, 80, 8)


@dataclass(frozen=True, eq=False)
class EdfChannel:
    """One channel. A limit that cannot be read is NaN.

    Attributes
    ----------
    columns
        Where in a data record its bytes lie.
    """

    label: str
    transducer: str
    physical_dimension: str
    physical_min: float
    physical_max: float
    digital_min: float
    digital_max: float
    samples_per_data_record: int
    columns: slice

    def digital(self, records: NDArray[np.uint8]) -> NDArray[np.int16] | NDArray[np.int32]:
        """Return the stored numbers, which have two bytes in EDF and three in BDF."""
        data = np.ascontiguousarray(records[:, self.columns]).ravel()
        if self.columns.stop - self.columns.start == 2 * self.samples_per_data_record:
            return data.view("<i2")
        words: NDArray[np.int32] = np.pad(data.reshape(-1, 3), ((0, 0), (1, 0))).view("<i4")
        return words.ravel() >> 8

    def physical(self, records: NDArray[np.uint8]) -> Floats:
        """Return the values in the channel's unit."""
        gain = (self.physical_max - self.physical_min) / (self.digital_max - self.digital_min)
        values = self.digital(records).astype(np.float64)
        values += self.physical_max / gain - self.digital_max
        values *= gain
        return values


def _channels_in(header: str, count: int, sample_bytes: int) -> list[EdfChannel]:
    """Parse the header that follows the first 256 bytes."""
    starts = (count * np.cumsum([0, *_WIDTHS[:-1]])).tolist()
    channels, end = [], 0
    for index in range(count):
        label, sensor, unit, *limits, _, samples = (
            header[start + width * index : start + width * (index + 1)].rstrip(" \0")
            for start, width in zip(starts, _WIDTHS, strict=True)
        )
        if int(samples) < 0:
            raise ValueError("negative number of samples")
        low, high, lowest, highest = map(_limit, limits)
        columns = slice(end, end := end + sample_bytes * int(samples))
        channels.append(
            EdfChannel(label, sensor, unit, low, high, lowest, highest, int(samples), columns)
        )
    return channels


def _decimal(text: str) -> float:
    """Read a header's number, which programs write with the decimal mark of their country."""
    return float(text.strip(" \0").replace(",", "."))


def _limit(text: str) -> float:
    try:
        return _decimal(text)
    except ValueError:
        return math.nan


_MAX_UNPACKED_BYTES = 256 * 2**20
_ANNOTATION_LIST = re.compile(rb"([+-]\d+\.?\d*)(?:\x15(\d+\.?\d*))?\x14(.*)", re.DOTALL)
#: The bytes at the start of a record's annotations in which the end of its time is sought.
_LONGEST_TIME = 24
_ANNOTATION_LABELS = ("EDF Annotations", "BDF Annotations")
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")


@dataclass(frozen=True, eq=False)
class EdfFile:
    """An open file.

    Attributes
    ----------
    header
        The header's first 256 bytes, as text.
    channels
        The ordinary signals; their samples are read on demand.
    records
        The bytes of each whole data record, one a row.
    annotation_columns
        Where in a record each annotation channel lies.
    declared_records
        The header's count, which is -1 or 0 in a file that was never closed.
    spare_bytes
        What follows the last whole record.
    """

    path: Path
    header: str
    channels: tuple[EdfChannel, ...]
    records: NDArray[np.uint8]
    record_seconds: float
    annotation_columns: tuple[slice, ...]
    declared_records: int
    spare_bytes: int

    @cached_property
    def labels(self) -> list[str]:
        """A label for each of `channels` that no other has."""
        labels = [channel.label.strip(" \0") for channel in self.channels]
        return distinct_labels(labels, [channel.transducer.strip() for channel in self.channels])

    @property
    def recording_field(self) -> str:
        """The header's free text on the recording and the equipment."""
        return self.header[88:168]

    @property
    def is_cut(self) -> bool:
        """Whether the file ends too early."""
        return self.spare_bytes > 0 or len(self.records) < self.declared_records

    @property
    def clocks(self) -> list[datetime]:
        """The start by each of the header's two dates that is valid, the EDF+ one first."""
        fields = re.fullmatch(r"\D?".join([r"([ \d]\d|\d )"] * 6), self.header[168:184])
        if fields is None:
            return []
        day, month, year, hour, minute, second = map(int, fields.groups())
        dates = [(year + (1900 if year >= 85 else 2000), month, day)]
        full = re.match(r"STARTDATE (\d\d)-(\w{3})-(\d{4})", self.recording_field.upper())
        if full and full[2] in _MONTHS:
            dates.insert(0, (int(full[3]), _MONTHS.index(full[2]) + 1, int(full[1])))
        clocks = []
        for date in dates:
            with contextlib.suppress(ValueError):
                clocks.append(datetime(*date, hour, minute, second))
        return clocks

    @cached_property
    def record_onsets(self) -> Floats:
        """When each data record begins, in seconds after the header's start."""
        even = np.arange(len(self.records), dtype=np.float64) * self.record_seconds
        if not (self.annotation_columns and len(self.records) and self.record_seconds):
            return even
        discontinuous = self.header[192:197] in ("EDF+D", "BDF+D")
        rows = self.records[: None if discontinuous else 1, self.annotation_columns[0]]
        stamps = [_ANNOTATION_LIST.match(row.tobytes()) for row in rows]
        if not discontinuous:
            keeps_time = stamps[0] is not None and stamps[0][3].startswith(b"\x14")
            return even + (float(stamps[0][1]) if stamps[0] and keeps_time else 0.0)
        onsets = np.array([float(stamp[1]) if stamp else np.nan for stamp in stamps])
        if not (np.isfinite(onsets).all() and (np.diff(onsets) > self.record_seconds / 2).all()):
            raise _damaged(self.path, "the times of its data records are missing or out of order")
        return onsets

    @property
    def seconds(self) -> float:
        """The time from the first sample to the end of the last data record."""
        return float(np.ptp(self.record_onsets)) + self.record_seconds if len(self.records) else 0.0

    @cached_property
    def marks(self) -> list[Mark]:
        """The annotations, in seconds after the header's start."""
        return [mark for columns in self.annotation_columns for mark in self._marks(columns)]

    def _marks(self, columns: slice) -> Iterator[Mark]:
        block = np.ascontiguousarray(self.records[:, columns])
        if not block.size:
            return
        # Most records hold only their own time, as in "+30\x14\x14", and are passed over at once.
        rows = block.view(f"S{block.shape[1]}").ravel()
        lengths = np.char.str_len(rows)
        is_bare = (block[:, :_LONGEST_TIME] == 0x14).argmax(axis=1) == lengths - 2
        is_bare &= block[np.arange(len(rows)), lengths - 1] == 0x14
        for entry in re.findall(rb"[^\0]+", b"\0".join(rows[~is_bare].tolist())):
            match = _ANNOTATION_LIST.fullmatch(entry)
            if match is None:
                raise _damaged(self.path, f"the annotation {entry[:40]!r} cannot be read")
            for text in match[3].split(b"\x14"):
                if text.strip():
                    duration = float(match[2]) if match[2] else None
                    yield Mark(float(match[1]), duration, decode_label(text))

    def samples(self, index: int) -> Floats:
        """Return a channel's physical values, record after record."""
        channel = self.channels[index]
        if not _is_calibrated(channel):
            raise _damaged(self.path, f"the channel {self.labels[index]!r} has no valid range")
        check_length(self.path, len(self.records) * self.record_seconds, self.rate(index))
        return channel.physical(self.records)

    def rate(self, index: int) -> float:
        """Return a channel's samples per second."""
        if not self.record_seconds:
            raise _damaged(self.path, "its data records last 0 s")
        return round(self.channels[index].samples_per_data_record / self.record_seconds, 12)


#: The files of one recording, each with the second at which it starts.
Parts = Sequence[tuple[EdfFile, float]]


def _is_calibrated(channel: EdfChannel) -> bool:
    """Tell whether a channel has samples and a scale; unused channels often have neither."""
    ranges = channel.physical_max - channel.physical_min, channel.digital_max - channel.digital_min
    return all(0 < abs(each) < math.inf for each in ranges) and channel.samples_per_data_record > 0


def open_edf(path: Path) -> EdfFile:
    """Open an EDF file, which may be packed with gzip."""
    content = _content(path)
    head = content[:256].tobytes()
    if not has_edf_start(head):
        cause = "it does not begin with an EDF header" if head else "it is empty"
        raise InputError(f"{path} is not an EDF file: {cause}. Export it as EDF or EDF+.")
    try:
        return _parse(path, content)
    except (ValueError, ArithmeticError, LookupError, UnboundLocalError) as error:
        raise _damaged(path, "its header is cut off or has a field that cannot be read") from error


def _content(path: Path) -> NDArray[np.uint8]:
    check_size(path, MAX_SIGNAL_FILE_BYTES)
    if path.suffix.lower() != ".gz":
        return np.memmap(path, mode="r") if path.stat().st_size else np.empty(0, np.uint8)
    try:
        with gzip.open(path) as file:
            unpacked = file.read(_MAX_UNPACKED_BYTES + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise _damaged(path, "it cannot be unpacked") from error
    if len(unpacked) > _MAX_UNPACKED_BYTES:
        raise InputError(
            f"{path} unpacks to over {_MAX_UNPACKED_BYTES >> 20} MiB. Unpack it first."
        )
    return np.frombuffer(unpacked, np.uint8)


def _parse(path: Path, content: NDArray[np.uint8]) -> EdfFile:
    count = int(content[252:256].tobytes())
    size = 256 * (count + 1)
    header = content[:size].tobytes().decode("latin-1")
    seconds = _decimal(header[244:252])
    if len(header) < size or int(header[184:192]) != size or not 0 <= seconds < math.inf:
        raise ValueError("wrong header size or record length")
    is_bdf = content[:8].tobytes() == BDF_START
    channels = _channels_in(header[256:], count, 3 if is_bdf else 2)
    width = channels[-1].columns.stop
    whole, spare = divmod(len(content) - size, width)
    return EdfFile(
        path=path,
        header=header[:256],
        channels=tuple(each for each in channels if each.label not in _ANNOTATION_LABELS),
        records=np.asarray(content[size : len(content) - spare]).reshape(whole, width),
        record_seconds=seconds,
        annotation_columns=tuple(c.columns for c in channels if c.label in _ANNOTATION_LABELS),
        declared_records=int(header[236:244]),
        spare_bytes=spare,
    )


def _damaged(path: Path, cause: str) -> InputError:
    return InputError(f"{path} is damaged: {cause}. Copy or export it again.")


SUFFIXES = (".edf", ".rec", ".bdf", ".edf.gz", ".rec.gz", ".bdf.gz")


def is_edf(probe: Probe) -> bool:
    """Tell an EDF file by its name, or else by its first bytes."""
    path = probe.path
    return path.name.lower().endswith(SUFFIXES) or (path.is_file() and starts_like_edf(path))


def read_edf(path: Path, options: ReadOptions = NO_OPTIONS) -> Case:
    """Read one EDF file with the annotations that are inside it.

    The truth is ``None`` unless the file has a respiratory event or we wrote it as annotated.
    """
    return read_parts([(open_edf(path), 0.0)], options)


def read_parts(parts: Parts, options: ReadOptions) -> Case:
    """Read files with the same channels as one case."""
    file = parts[0][0]
    stamp = find_stamp(file.recording_field, file.path)
    own = stamp is not None
    signals = _signals(parts, options, own=own)
    if not own and not (signals.keys() & {"flow", "ecg", *BELTS} or options.channels):
        raise no_channel(file.path, "flow", file.labels)
    warn_if_needed(stamp, file.path)
    found = _annotations(parts, stamp, options)
    recording = recording_of(signals, arousals=found.arousals)
    return annotated_case(bare_name(file.path), recording, found, file.path, origin="edf", own=own)


def read_edf_annotations(path: Path, options: ReadOptions = NO_OPTIONS) -> Annotations:
    """Read the annotations alone. Their `classes` are empty if breathing was not scored."""
    file = open_edf(path)
    if file.is_cut:
        raise InputError(f"{path} is cut off, so annotations may be missing. Copy it again.")
    if _is_resmed_events(file) and not len(file.records):
        raise InputError(f"{path} has a header and nothing else. Copy it from the card again.")
    return _annotations([(file, 0.0)], find_stamp(file.recording_field, path), options)


def _is_resmed_events(file: EdfFile) -> bool:
    """Tell a ResMed event file, also after it has been renamed."""
    named = re.search(r"\d{8}_\d{6}_EVE", file.path.name, re.IGNORECASE)
    return bool(file.annotation_columns and (named or file.labels == ["Crc16"]))


def holds_only_annotations(probe: Probe) -> bool:
    """Tell an EDF+ annotation file from a recording. A damaged file counts as a recording."""
    try:
        return is_edf(probe) and _is_without_signals(open_edf(probe.path))
    except InputError:
        return False


def _is_without_signals(file: EdfFile) -> bool:
    return bool(file.annotation_columns) and set(file.labels) <= {"Crc16"}


def has_no_annotations(path: Path) -> bool:
    """Tell plain EDF from EDF+."""
    return not open_edf(path).annotation_columns


def missing_channel(path: Path, role: str) -> InputError | None:
    """Say which channels an EDF file has."""
    return no_channel(path, role, open_edf(path).labels) if starts_like_edf(path) else None


def edf_clock(file: EdfFile) -> datetime | None:
    """Return the date and time of the first sample."""
    if not file.clocks or file.clocks[0] == NO_CLOCK or not 1 < file.clocks[0].year < 9999:
        return None
    return file.clocks[0] + timedelta(seconds=_first_onset(file))


def _first_onset(file: EdfFile) -> float:
    onset = float(file.record_onsets[0]) if len(file.records) else 0.0
    check_length(file.path, abs(onset))
    return onset


def _annotations(parts: Parts, stamp: Stamp | None, options: ReadOptions) -> Annotations:
    marks = []
    for part, start in parts:
        zero = _first_onset(part) - start
        marks += [mark._replace(onset=round(mark.onset - zero, 9)) for mark in part.marks]
    file = parts[0][0]
    style: Style = "own" if stamp else "resmed" if _is_resmed_events(file) else "notes"
    found = interpret_marks(marks, file.path, options, style=style, clock=edf_clock(file))
    return stamp.applied_to(found) if stamp else found


def _signals(parts: Parts, options: ReadOptions, *, own: bool) -> dict[str, Signal]:
    """Read the channels that play a role, with NaN in the gaps."""
    for file, _ in parts:
        if _is_without_signals(file):
            raise InputError(f"{file.path} holds annotations and no signal. Name its recording.")
        if not len(file.records):
            raise InputError(f"{file.path} has a header but no data. Copy or export it again.")
        warn_of_wrong_length(file)
    file = parts[0][0]
    return read_channels(
        file.labels,
        lambda indices: {index: _channel(parts, index, own=own) for index in indices},
        options,
        file.path,
        own=own,
        passed_over=() if own else _unusable(parts, options),
    )


def _channel(parts: Parts, index: int, *, own: bool = False) -> Channel:
    file = parts[0][0]
    label, rate = file.labels[index], file.rate(index)
    unit = decode_label(file.channels[index].physical_dimension.encode("latin-1"))
    values = _at_true_times(parts, index)
    # EDF has no NaN, so the files that we write mark their gaps with annotations.
    names = (compact(label), compact(f"channel {index + 1}"))
    for onset, duration, text in file.marks if own else ():
        if text.startswith(GAP_LABEL) and compact(text.removeprefix(GAP_LABEL)) in names:
            values[round(onset * rate) : round((onset + (duration or 0.0)) * rate)] = np.nan
    return Channel(label, values, rate, unit)


def warn_of_wrong_length(file: EdfFile) -> None:
    """Warn if the file does not hold the data records that its header counts."""
    if file.is_cut:
        fault = "is cut off"
    elif 0 < file.declared_records < len(file.records):
        fault = "is longer than its header says"
    else:
        return
    seconds = len(file.records) * file.record_seconds
    warn(f"{file.path} {fault}. The {seconds:g} s in its whole data records are used.")


def _unusable(parts: Parts, options: ReadOptions) -> list[int]:
    """Return, with a warning, the channels that should leave their role to another."""
    file = parts[0][0]
    named = {compact(label) for label in options.channels.values()}
    passed = {"position", *map(str.lower, options.channels)}
    roles = {
        index: role
        for index, label in enumerate(file.labels)
        if (role := role_of(label))
        and role not in passed
        and named.isdisjoint((compact(label), str(index + 1)))
    }
    faults = {i: "has no valid range" for i in roles if not _is_calibrated(file.channels[i])}
    has_flow = "flow" in passed or any(roles[i] == "flow" for i in roles.keys() - faults)
    for role in set(roles.values()).difference(unneeded_roles() if has_flow else ()):
        rivals = [i for i in roles if roles[i] == role and i not in faults]
        if len(rivals) > 1:
            read = ((i, to_signal(role, *_channel(parts, i)[1:])) for i in rivals)
            found = {i: fault for i, signal in read if (fault := fault_of(role, signal))}
            faults |= found if len(found) < len(rivals) else {}
    left = {role for i, role in roles.items() if i not in faults} | passed
    if not left & {"flow", "ecg"} and {"flow", "ecg"} & set(roles.values()):
        return []  # Let the unusable channel be read, so that the error names its fault.
    for index, fault in sorted(faults.items()):
        warn_unused(file.path, roles[index], file.labels[index], fault)
    return list(faults)


def _at_true_times(parts: Parts, index: int) -> Floats:
    """Return a channel's samples. Those of discontinuous files are spread over the whole length."""
    file, rate = parts[0][0], parts[0][0].rate(index)
    onsets = np.concatenate([at + part.record_onsets - part.record_onsets[0] for part, at in parts])
    check_length(file.path, onsets[-1] + file.record_seconds, rate)
    samples = [part.samples(index) for part, _ in parts]
    values = np.concatenate(samples) if samples[1:] else samples[0]
    # Stamps are rounded, so a record within half a sample of the last one's end follows it.
    breaks = np.flatnonzero(np.abs(np.diff(onsets) - file.record_seconds) * rate >= 0.5) + 1
    if not len(breaks):
        return values
    runs = np.split(values.reshape(len(onsets), -1), breaks)
    firsts = np.rint(onsets[np.append(0, breaks)] * rate).astype(np.int64)
    spread = np.full(max(first + run.size for first, run in zip(firsts, runs, strict=True)), np.nan)
    for first, run in zip(firsts, runs, strict=True):
        spread[first : first + run.size] = run.ravel()
    return spread
