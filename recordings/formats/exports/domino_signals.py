"""The signals that Somnomedics Domino exports as text, each in a file of its own.

A few ``Key: value`` lines and the line ``Data:`` stand above the rows, which are
``[DATE ]TIME; value``. The files in one folder that start together are one recording.
"""

import re
from collections.abc import Callable
from datetime import datetime, timedelta
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from apneabench.recordings.arrays import Floats
from apneabench.recordings.cases import Case
from apneabench.recordings.errors import InputError, warn
from apneabench.recordings.formats.common.channels import (
    Channel,
    distinct_labels,
    no_channel,
    read_channels,
    role_of,
)
from apneabench.recordings.formats.common.clock_times import DAY, Stamp, read_stamp
from apneabench.recordings.formats.common.format import Probe, bare_name
from apneabench.recordings.formats.common.limits import check_length
from apneabench.recordings.formats.common.options import NO_OPTIONS, ReadOptions
from apneabench.recordings.formats.common.text import decode_text
from apneabench.recordings.formats.exports.domino import settings_in
from apneabench.recordings.formats.exports.rows import Line, Row, marks_by_clock, stamp
from apneabench.recordings.recording import recording_of

_DATA = re.compile(r"^Data:\W*?\n+", re.MULTILINE)
#: The signals of one recording start within this many seconds of each other.
_TOGETHER = 600.0
#: A night has a million rows, so times are read only this many rows apart, and around any break.
_STRIDE = 1000


class _Trace(NamedTuple):
    """What the top of a file says."""

    path: Path
    label: str
    settings: dict[str, str]
    first: Stamp


def is_signal(probe: Probe) -> bool:
    """Tell a signal by the lines above its rows."""
    return _trace(probe) is not None


def signal_files(path: Path) -> list[Path]:
    """Return the files of the recording that this one belongs to, with the flow first."""
    return [trace.path for trace in _recording_of(path)]


def read_signals(path: Path, options: ReadOptions) -> Case:
    """Read the files that play a role. The recording starts with its earliest file."""
    traces = _recording_of(path)
    labels = distinct_labels([trace.label for trace in traces])
    first = min(traces, key=lambda trace: _lag(trace, traces[0]))
    clocks = []

    def channel(index: int) -> Channel:
        trace, lag = traces[index], _lag(traces[index], first)
        values, rate, start = _samples(trace, options)
        clocks.append(start - timedelta(seconds=lag))
        return Channel(labels[index], values, rate, trace.settings.get("unit", ""), lag)

    signals = read_channels(labels, lambda indices: {i: channel(i) for i in indices}, options, path)
    if not signals:
        raise no_channel(path, "flow", labels)
    return Case(bare_name(path), recording_of(signals), clock=clocks[0], origin="domino")


def _trace(probe: Probe) -> _Trace | None:
    head = probe.head or ""
    settings, data = settings_in(head.split("\n")), _DATA.search(head)
    first = data and read_stamp(head[data.end() :].partition(";")[0])
    if not (first and settings.keys() >= {"signaltype", "samplerate"}):
        return None
    kind = re.sub(r"(?i)[-_ ](type|reference)$", "", settings["signaltype"])
    named = re.sub(r"(?i)(signal)?[-_ ]*([\d._-]{8,})?$", "", probe.path.stem).strip("-_ ")
    # A type such as "Sum RIPs" says how the signal was made, and the name says what it is.
    label = kind if role_of(kind) else named
    return _Trace(probe.path, label or kind, settings, first)


def _recording_of(path: Path) -> list[_Trace]:
    texts = (each for each in sorted(path.parent.iterdir()) if each.suffix.lower() == ".txt")
    traces = [trace for each in {*texts, path} if (trace := _trace(Probe(each, NO_OPTIONS)))]
    own = next(trace for trace in traces if trace.path == path)
    near = [t for t in traces if t.first.day == own.first.day and abs(_lag(t, own)) <= _TOGETHER]
    if len({trace.label for trace in near}) < len(near):  # Several people began that evening.
        near = [trace for trace in near if abs(_lag(trace, own)) < 1]
    return sorted(near, key=lambda trace: (role_of(trace.label) != "flow", trace.path))


def _lag(trace: _Trace, other: _Trace) -> float:
    return (trace.first.seconds - other.first.seconds + DAY / 2) % DAY - DAY / 2


def _samples(trace: _Trace, options: ReadOptions) -> tuple[Floats, float, datetime]:
    """Return a file's values with NaN in its gaps, their rate, and the time of the first."""
    path = trace.path
    above, text = _DATA.split(decode_text(path), maxsplit=1)
    rows, top = text.rstrip().split("\n"), above.count("\n") + 2

    def line(row: int) -> Line:
        return Line(path, top + row, rows[row])

    stated = re.match(r"\d*[.,]?\d+", trace.settings["samplerate"])
    if not (rate := float(stated[0].replace(",", ".")) if stated else 0.0):
        raise InputError(f"{path} has no number after 'Sample Rate:'. Export it again.")
    if (length := trace.settings.get("length", "")).isdigit() and len(rows) < int(length) - rate:
        warn(f"{path} has {len(rows)} of the {length} rows that it states. Those are used.")
        rows = rows[:-1] or rows  # The last may be cut off.
    values = np.empty(len(rows))
    for row, cells in enumerate(rows):
        try:
            values[row] = float(cells.partition(";")[2].replace(",", ".").strip(" ;") or "nan")
        except ValueError:
            raise line(row).fault("is not 'time; value'") from None
    firsts = _run_edges(line, len(rows), rate)
    timed = [Row(line(row), "", stamp(rows[row].partition(";")[0], line(row))) for row in firsts]
    marks, timing = marks_by_clock(timed, path, options, None)
    seconds = np.array([mark.onset for mark in marks]) - marks[0].onset
    check_length(path, seconds.max(), rate)
    gaps = np.rint(seconds * rate).astype(np.int64) - firsts
    if (back := np.flatnonzero(np.diff(gaps) < 0)).size or len(set(gaps)) > 1 + len(rows) / 10:
        raise line(firsts[back[0] + 1 if back.size else 1]).fault(
            f"does not follow the line above at {rate:g} Hz"
        )
    slots = np.arange(len(rows)) + np.repeat(gaps, np.diff([*firsts, len(rows)]))
    samples = np.full(slots[-1] + 1, np.nan)
    samples[slots] = values
    assert timing.clock is not None
    return samples, rate, timing.clock + timedelta(seconds=marks[0].onset)


def _run_edges(line: Callable[[int], Line], count: int, rate: float) -> list[int]:
    """Return rows between which the times are even: a few, and all of those near a break."""

    def seconds(row: int) -> float:
        return stamp(line(row).text.partition(";")[0], line(row)).seconds

    rows = {*range(0, count, _STRIDE), count - 1}
    for first, last in pairwise(sorted(rows)):
        if abs((seconds(last) - seconds(first)) % DAY * rate - (last - first)) >= 0.5:
            rows.update(range(first, last))
    return sorted(rows)
