"""Writing a case as EDF+, WFDB or CSV, so that it reads back as it was.

EDF and WFDB both store 16-bit numbers in blocks of whole seconds. The WFDB files are written here
because ``wfdb.wrsamp`` and ``wfdb.wrann`` refuse a record without signals and a file without
annotations.
"""

import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from apneabench.recordings.arrays import Floats
from apneabench.recordings.atomic import staged_folder
from apneabench.recordings.cases import Case, Minutes
from apneabench.recordings.errors import InputError, unknown_name
from apneabench.recordings.formats.common.channels import ROLE_NAMES
from apneabench.recordings.formats.common.clock_times import NO_CLOCK
from apneabench.recordings.formats.common.labels import LABEL_OF
from apneabench.recordings.formats.common.marks import GAP_LABEL, Mark
from apneabench.recordings.formats.stored import Stamp, read_sidecar, write_sidecar
from apneabench.recordings.formats.tables.writing import write_csv
from apneabench.recordings.formats.wfdb_annotations import (
    APNEA_MINUTE,
    NORMAL,
    ONSET,
    UNCLASSIFIED_BEAT,
    encode_annotations,
)
from apneabench.recordings.recording import ROLES
from apneabench.recordings.signals import Signal
from apneabench.recordings.spans import true_runs

FORMATS = ("edf", "wfdb", "csv")
_PART_ENDINGS = (".dat", ".qrs", ".evt", ".apn", ".beats.csv", ".breaths.csv", ".events.csv")


def write_case(
    case: Case, folder: str | Path, format: str = "edf", *, overwrite: bool = False
) -> list[Path]:
    """Write a case into a folder: all of its files or none. The same case gives the same bytes.

    Parameters
    ----------
    case
        Its name becomes that of the files, with ``_`` for what a file name cannot hold.
    format
        ``edf``, ``wfdb`` or ``csv``. What the format cannot hold is written as CSV: breaths, and
        for ``edf`` beats.

    Returns
    -------
    list of Path
        The files, first the one by which to open the case.
    """
    if format not in FORMATS:
        raise unknown_name("format", format, FORMATS)
    recording, folder = case.recording, Path(folder)
    sampled = any(len(signal.samples) for signal in recording.signals.values())
    if not sampled and recording.beats is None and recording.breaths is None:
        raise InputError(f"{case.name} has no signal, beats or breaths to write.")
    # WFDB allows no more than this in a record's name.
    name = re.sub(r"[^-\w]", "_", case.name, flags=re.ASCII if format == "wfdb" else 0) or "case"
    with staged_folder(folder, overwrite=overwrite) as scratch:
        stem = scratch / name
        if format == "wfdb" and (sampled or recording.beats is not None):
            files = [*_write_wfdb(case, stem), *_write_breaths(case, stem, ".breaths.csv")]
        elif format == "edf" and sampled:
            files = [_write_edf(case, stem), *_write_beats(case, stem, ".beats.csv")]
            files += _write_breaths(case, stem, ".breaths.csv")
        else:
            files = _write_tables(case, stem)
        files.append(write_sidecar(case, files))
        written = [folder / file.name for file in files]
        earlier = _earlier_files(written[0]) if overwrite else set()
    for stale in earlier - set(written):
        stale.unlink(missing_ok=True)
    return written


def _earlier_files(main: Path) -> set[Path]:
    """Return the files of the case that is being replaced, whose truth must not stay."""
    try:
        sidecar = read_sidecar(main)
    except InputError:
        return set()
    files = sidecar.files if sidecar else ()
    return {file for file in files if file.name.removeprefix(main.stem) in _PART_ENDINGS}


_LABELS = {role: ROLE_NAMES.get(role, role.capitalize()) for role in ROLES}
_LABELS["nasal_pressure"] = "Nasal pressure"

#: The digital value of a channel's `limit`. With a round limit, round values are stored exactly.
_FULL_SCALE = 32000
_LIMITS = [float(f"{step}e{power}") for power in range(-4, 7) for step in (1, 1.6, 3.2, 6.4)]


@dataclass(frozen=True)
class Channel:
    """A signal from 0 s to the end of the last block, NaN where it has no data."""

    role: str
    unit: str
    rate: float
    blocks: Floats
    #: The values lie within `limit` of `centre`, which is a multiple of `limit`.
    limit: float
    centre: float

    @property
    def label(self) -> str:
        """Its label in a header."""
        return _LABELS.get(self.role, self.role)

    def digital(self, missing: int) -> NDArray[np.int16]:
        """Return the blocks as 16-bit numbers."""
        scaled = np.rint((self.blocks - self.centre) * (_FULL_SCALE / self.limit))
        return np.where(np.isnan(scaled), missing, scaled).astype("<i2")


def _to_channels(case: Case) -> tuple[list[Channel], int]:
    """Return the channels, and the seconds in a block."""
    signals = {role: s for role, s in case.recording.signals.items() if len(s.samples)}
    rates = np.array([signal.rate for signal in signals.values()])
    whole = (n for n in range(1, 60) if np.allclose(rates * n, np.rint(rates * n), 1e-10, 0))
    seconds = next(whole, None)
    if seconds is None:
        listed = ", ".join(f"{rate:.10g}" for rate in rates)
        raise _unfit(case, f"rates of {listed} Hz, which do not fill blocks of whole seconds")
    if any(_first_sample(signal) < 0 for signal in signals.values()):
        raise _unfit(case, "a signal that starts before 0 s")
    widths = {role: round(signal.rate * seconds) for role, signal in signals.items()}
    ends = {role: _first_sample(signal) + len(signal.samples) for role, signal in signals.items()}
    count = max((math.ceil(ends[role] / widths[role]) for role in signals), default=0)
    channels = []
    for role, signal in signals.items():
        values = np.full(count * widths[role], np.nan)
        values[_first_sample(signal) : ends[role]] = signal.samples
        values[np.isinf(values)] = np.nan
        peak = np.nanmax(np.abs(values), initial=0.0)
        if peak > _LIMITS[-1]:
            raise _unfit(case, f"a {role} of {peak:g}, which is too large for a header")
        unit = re.sub(r"[^-\w^%/]", "", signal.unit.replace("\u00b5", "u"), flags=re.ASCII)
        scale = _scale(values, peak, centred=role not in ROLES)
        channels.append(Channel(role, unit, signal.rate, values.reshape(count, -1), *scale))
    return channels, seconds


def _scale(values: Floats, peak: float, *, centred: bool) -> tuple[float, float]:
    """Return a limit and a centre. A load cell, say, varies by little about a large value."""
    limit = next(limit for limit in _LIMITS if limit >= peak)
    if not (centred and peak):
        return limit, 0.0
    low, high = np.nanmin(values), np.nanmax(values)
    # A header has room for five digits of the centre.
    narrow = min(
        each for each in (*_LIMITS, limit) if each >= min(max(high - low, peak / 1e4), limit)
    )
    return (narrow, narrow * round((low + high) / 2 / narrow)) if narrow < limit else (limit, 0.0)


def _first_sample(signal: Signal) -> int:
    """Return the index of a signal's first sample in a file that starts at 0 s."""
    return round(signal.start * signal.rate)


def _to_marks(case: Case) -> list[Mark]:
    """Return the events and arousals, in order of time."""
    marks = [
        Mark(event.start, None if event.onset_only else event.duration, LABEL_OF[event.type])
        for event in (case.truth if isinstance(case.truth, tuple) else ())
    ]
    if case.recording.arousals is not None:
        marks += [Mark(on, off - on, "Arousal") for on, off in case.recording.arousals.tolist()]
    if any(mark.onset < 0 for mark in marks):
        raise _unfit(case, "an event or arousal that starts before 0 s")
    return sorted(marks, key=lambda mark: mark.onset)


def _unfit(case: Case, cause: str) -> InputError:
    return InputError(
        f"{case.name} has {cause}. Write it as CSV. A cmd: detector gets CSV from {{input.csv}}."
    )


#: pyedflib puts one annotation in each data record of an annotation channel, and drops the rest.
_MOST_ANNOTATION_CHANNELS = 64


def _write_edf(case: Case, stem: Path) -> Path:
    """Write ``STEM.edf``. A signal is 0 where it has no data."""
    import pyedflib

    path = stem.with_suffix(".edf")
    channels, _ = _to_channels(case)
    marks = sorted(_to_marks(case) + _gaps(channels), key=lambda mark: mark.onset)
    records = np.hstack([channel.digital(missing=0) for channel in channels])
    annotation_channels = max(1, math.ceil(len(marks) / len(records)))
    if annotation_channels > _MOST_ANNOTATION_CHANNELS:
        raise InputError(f"{case.name} has too many events and gaps for EDF+. Write it as CSV.")
    # The sidecar has the exact clock; a header has room for these years and whole seconds.
    clock = case.clock if case.clock and 1985 <= case.clock.year <= 2084 else NO_CLOCK
    with pyedflib.EdfWriter(str(path), len(channels), pyedflib.FILETYPE_EDFPLUS) as writer:
        writer.set_number_of_annotation_signals(annotation_channels)
        writer.setStartdatetime(clock.replace(microsecond=0, tzinfo=None))
        writer.setEquipment(str(Stamp.of(case)))
        writer.setSignalHeaders([_header(channel) for channel in channels])
        failed = [writer.blockWriteDigitalShortSamples(record) for record in records]
        for onset, duration, label in marks:
            failed.append(
                writer.writeAnnotation(onset, -1 if duration is None else duration, label)
            )
    if any(failed):
        raise OSError("the EDF library reported an error")
    return path


def _header(channel: Channel) -> dict[str, str | int | float | None]:
    low, high = (round(channel.centre + side * channel.limit, 8) for side in (-1, 1))
    return {
        "label": channel.label[:16],
        "dimension": channel.unit[:8],
        "sample_frequency": float(channel.rate),
        "physical_min": int(low) if low.is_integer() else low,
        "physical_max": int(high) if high.is_integer() else high,
        "digital_min": -_FULL_SCALE,
        "digital_max": _FULL_SCALE,
        "transducer": "",
        "prefilter": "",
    }


def _gaps(channels: list[Channel]) -> list[Mark]:
    return [
        Mark(first / channel.rate, (last - first) / channel.rate, GAP_LABEL + name)
        for number, channel in enumerate(channels, 1)
        for name in [channel.role if channel.role in ROLES else f"channel {number}"]
        for first, last in true_runs(np.isnan(channel.blocks.ravel())).tolist()
    ]


#: Annotations are stored to the millisecond, unless beats have a rate of their own.
_TICKS = 1000.0
_MISSING = -32768


def _write_wfdb(case: Case, stem: Path) -> list[Path]:
    """Write ``STEM.hea`` and, as the case needs them, ``.dat``, ``.qrs``, ``.evt`` and ``.apn``."""
    stamp = Stamp.of(case)
    contents = _header_and_signals(case, stem.name, stamp)
    if (beats := case.recording.beats) is not None:
        rate = beats.rate or _TICKS
        samples = np.rint(beats.times * rate).astype(np.int64).tolist()
        codes = np.where(beats.normal, NORMAL, UNCLASSIFIED_BEAT).tolist()
        rows = [(sample, code, "") for sample, code in zip(samples, codes, strict=True)]
        contents["qrs"] = encode_annotations(rows, rate)
    if stamp.classes or stamp.arousals:
        rows = [(round(mark.onset * _TICKS), ONSET, _note(mark)) for mark in _to_marks(case)]
        contents["evt"] = encode_annotations(rows, _TICKS, str(stamp))
    if isinstance(case.truth, Minutes) and case.truth.seconds == 60:  # Else the sidecar has them.
        labels = sorted(zip(case.truth.index.tolist(), case.truth.apnea.tolist(), strict=True))
        rows = [(60 * minute, APNEA_MINUTE if apnea else NORMAL, "") for minute, apnea in labels]
        contents["apn"] = encode_annotations(rows, 1.0)
    files = {stem.with_suffix(f".{extension}"): data for extension, data in contents.items()}
    for path, data in files.items():
        path.write_bytes(data)
    return list(files)


def _note(mark: Mark) -> str:
    return mark.label if mark.duration is None else f"{mark.label} duration: {mark.duration:.3f}"


def _number(value: float) -> str:
    return np.format_float_positional(value, trim="-")


def _header_and_signals(case: Case, name: str, stamp: Stamp) -> dict[str, bytes]:
    channels, seconds = _to_channels(case)
    lines, parts = [], []
    # A frame is the shortest time in which every signal has a whole number of samples.
    per_block = math.gcd(*(channel.blocks.shape[1] for channel in channels))
    for channel in channels:
        digital = channel.digital(_MISSING).reshape(len(channel.blocks) * per_block, -1)
        per_frame = f"x{digital.shape[1]}" if digital.shape[1] > 1 else ""
        zero = -round(channel.centre / channel.limit) * _FULL_SCALE
        gain = f"{_number(_FULL_SCALE / channel.limit)}({zero})/{channel.unit or 'NU'}"
        checksum = (int(digital.sum(dtype=np.int64)) + 2**15) % 2**16 - 2**15
        lines.append(
            f"{name}.dat 16{per_frame} {gain} 16 0 {digital[0, 0]} {checksum} 0 " + channel.label
        )
        parts.append(digital)
    if parts:
        rate, frames = per_block / seconds, len(parts[0])
    else:
        rate = (case.recording.beats and case.recording.beats.rate) or _TICKS
        frames = math.ceil(case.recording.duration * rate)
    clock = f" {case.clock:%H:%M:%S %d/%m/}{case.clock.year:04}" if case.clock else ""
    header = [f"{name} {len(parts)} {_number(rate)} {frames}{clock}", *lines, f"# {stamp}", ""]
    contents = {"hea": "\n".join(header).encode()}
    return contents | ({"dat": np.hstack(parts).tobytes()} if parts else {})


_ROWS_AT_ONCE = 50_000


def _write_tables(case: Case, stem: Path) -> list[Path]:
    """Write ``STEM.csv`` with the signals, else the breaths, else the beats; the rest beside it."""
    files = _write_signals(case, stem)
    files += _write_breaths(case, stem, ".breaths.csv" if files else ".csv")
    files += _write_beats(case, stem, ".beats.csv" if files else ".csv")
    if isinstance(case.truth, tuple):
        width = 4 if any(event.alarm is not None for event in case.truth) else 3
        rows = [
            (float(e.start), None if e.onset_only else float(e.end), e.type, e.alarm)[:width]
            for e in case.truth
        ]
        files.append(_write(stem, ".events.csv", ("start", "end", "type", "alarm")[:width], rows))
    return files


def _write_beats(case: Case, stem: Path, ending: str) -> list[Path]:
    """Write the beats, if there are any: ``N`` for a normal one, ``Q`` for any other."""
    if (beats := case.recording.beats) is None:
        return []
    rows = zip(beats.times.tolist(), np.where(beats.normal, "N", "Q").tolist(), strict=True)
    return [_write(stem, ending, ("beat time (s)", "label"), rows)]


def _write_breaths(case: Case, stem: Path, ending: str) -> list[Path]:
    """Write the breaths, if there are any."""
    if (breaths := case.recording.breaths) is None:
        return []
    rows = zip(breaths.times.tolist(), breaths.ve.tolist(), strict=True)
    return [_write(stem, ending, ("time (s)", "VE (L/min)"), rows)]


def _write(
    stem: Path, ending: str, header: Iterable[str], rows: Iterable[Iterable[object]]
) -> Path:
    path = stem.with_name(stem.name + ending)
    with path.open("w", encoding="utf-8", newline="") as stream:
        write_csv(stream, header, rows)
    return path


def _write_signals(case: Case, stem: Path) -> list[Path]:
    signals = {role: s for role, s in case.recording.signals.items() if len(s.samples)}
    if not signals:
        return []
    header = [f"{role} ({s.unit})" if s.unit else role for role, s in signals.items()]
    digits = [6 if role in ROLES else 10 for role in signals]
    path = _write(stem, ".csv", ("time (s)", *header), ())
    with path.open("a", encoding="utf-8", newline="") as stream:
        stream.writelines(_lines(list(signals.values()), digits))
    return [path]


def _lines(signals: list[Signal], digits: list[int]) -> Iterator[str]:
    """Yield a row for each time at which any signal has a sample. Others' cells are empty."""
    own_times = [signal.times.round(9) for signal in signals]
    all_times = np.unique(np.concatenate(own_times))
    for times in np.split(all_times, range(_ROWS_AT_ONCE, len(all_times), _ROWS_AT_ONCE)):
        cells = np.full((len(times), len(signals) + 1), "", dtype=object)
        cells[:, 0] = list(map(repr, times.tolist()))
        for column, (signal, own) in enumerate(zip(signals, own_times, strict=True), 1):
            part = slice(np.searchsorted(own, times[0]), np.searchsorted(own, times[-1], "right"))
            known = np.isfinite(signal.samples[part])
            form = f".{digits[column - 1]}g"
            texts = [format(value, form) for value in signal.samples[part][known].tolist()]
            cells[np.searchsorted(times, own[part][known]), column] = texts
        yield "\n".join(map(",".join, cells.tolist())) + "\n"
