"""The annotations of Luna, in which the NSRR also publishes its cohorts.

An ``.annot`` row is ``class instance channel start stop meta``, or without the channel and meta,
or without the instance too. An ``.eannot`` file has a label for each epoch.
"""

import re
from pathlib import Path

from apneabench.recordings.cases import Annotations
from apneabench.recordings.events import CLASS_OF
from apneabench.recordings.formats.common.clocks import DAY
from apneabench.recordings.formats.common.format import Probe
from apneabench.recordings.formats.common.labels import compact, event_type, sleep_stage
from apneabench.recordings.formats.common.marks import (
    EPOCH_SECONDS,
    Mark,
    interpret_marks,
    meaning_of,
)
from apneabench.recordings.formats.common.options import NO_OPTIONS, ReadOptions
from apneabench.recordings.formats.common.unknown_labels import given_meaning
from apneabench.recordings.formats.exports.rows import (
    Line,
    Stamp,
    is_stamp,
    length_of,
    lines_of,
    on_one_clock,
    seconds_in,
    stamp,
)

_HEADER = re.compile(r"^class\s+instance\s+channel\s+start\s+stop\b", re.MULTILINE)
#: Where the instance, the start and the stop are, by the number of columns.
_COLUMNS = {3: (None, 1, 2), 4: (1, 2, 3), 5: (1, 3, 4)}
#: Rows that describe the file, and classes whose instance is the label.
_SETTINGS = ("starthms", "startdate", "durationhms", "durationsec", "epochsec")
_HOLDERS = ("edfannot", "sleepstage", "stage")
_ELAPSED = re.compile(r"0\+(\d{1,3}):([0-5]\d):([0-5]\d(?:\.\d+)?)")
_EPOCH = re.compile(r"e:([1-9]\d{0,5})(?::([1-9]\d{0,3}))?(?::([1-9]\d{0,3}))?")
_DATED = re.compile(r"(\d\d?)[-/](\w{1,3})[-/](\d{4}|\d\d)[- ](\d\d?:.*)")
_UNTIL_THE_NEXT = "..."


def is_annot(probe: Probe) -> bool:
    """Tell a file by its name, or by its header."""
    if probe.head is None:
        return False
    return probe.path.suffix.lower() == ".annot" or bool(_HEADER.search(probe.head))


def is_eannot(probe: Probe) -> bool:
    """Tell a list of epochs by its name."""
    return probe.path.suffix.lower() == ".eannot"


def read_eannot(path: Path, options: ReadOptions = NO_OPTIONS) -> Annotations:
    """Read a stage for each 30 s from the recording's start."""
    labels = [line.text.strip() for line in lines_of(path)]
    stages = [label if sleep_stage(label) else f"Stage {label}" for label in labels]
    marks = [Mark(i * EPOCH_SECONDS, EPOCH_SECONDS, label) for i, label in enumerate(stages)]
    return interpret_marks(marks, path, options)


def read_annot(path: Path, options: ReadOptions = NO_OPTIONS) -> Annotations:
    """Read times in seconds, as ``0+hh:mm:ss``, as epochs (``e:12``) or by the clock."""
    rows = [row for line in lines_of(path) if (row := _row(line, options))]
    starts = [_time(start, line) for line, _, start, _ in rows]
    stamps = [start for start in starts if isinstance(start, Stamp)]
    onsets, clock = [start for start in starts if not isinstance(start, Stamp)], None
    if stamps and onsets:
        raise stamps[0].line.fault("has a clock time, and other lines count from the start")
    if stamps:
        onsets, clock = on_one_clock(stamps, options)
    marks = []
    for index, (line, label, first, stop) in enumerate(rows):
        if stop == _UNTIL_THE_NEXT:
            length = onsets[index + 1] - onsets[index] if index + 1 < len(rows) else None
        else:
            length = _length(starts[index], first, stop, line)
        if length is not None and not 0 <= length <= 31 * DAY:
            raise line.fault("ends before it starts")
        marks.append(Mark(onsets[index], length, label))
    return interpret_marks(marks, path, options, clock=clock)


def _row(line: Line, options: ReadOptions) -> tuple[Line, str, str, str] | None:
    """Return the label, the start and the stop; ``None`` for a line that is no annotation."""
    text = line.text.strip()
    parts = text.split("\t") if "\t" in text else re.findall(r'"[^"]*"|\S+', text)
    cells = [cell.strip().strip('"') for cell in parts]
    if cells[0].startswith("#") or compact(cells[0]) in _SETTINGS:
        return None
    if cells[0].lower() == "class" and "start" in map(str.lower, cells):
        names = [cell.lower() for cell in cells]
        if len(cells) < 3 or names.index("start") != _COLUMNS[min(len(cells), 5)][1]:
            raise line.fault("is not in the order class, instance, channel, start, stop, meta")
        return None
    if len(cells) < 3:
        raise line.fault("is not a class, a start and a stop, set apart by tabs")
    instance, start, stop = _COLUMNS[min(len(cells), 5)]
    label = _label(cells[0], cells[instance] if instance else ".", options)
    return line, label, cells[start], cells[stop]


def _label(name: str, instance: str, options: ReadOptions) -> str:
    """An instance is often a mere number, and may say which kind of apnea or event this is."""
    if name == "?":
        return "Stage ?"
    if instance in (".", name) or given_meaning(name, options.labels):
        return name
    if compact(name) in _HOLDERS:
        is_stage = "stage" in compact(name) and not sleep_stage(instance)
        return f"Stage {instance}" if is_stage else instance
    both, meaning = f"{name} {instance}", meaning_of(name, options)
    if meaning == "apnea" and CLASS_OF.get(event_type(both) or "") == "apnea":
        return both
    says_more = meaning == "unrecognised" and meaning_of(instance, options) in CLASS_OF
    return both if says_more else name


def _time(text: str, line: Line) -> float | Stamp:
    if found := _ELAPSED.fullmatch(text):
        return 3600 * int(found[1]) + 60 * int(found[2]) + float(found[3])
    if found := _EPOCH.fullmatch(text):
        return (int(found[1]) - 1) * float(found[3] or found[2] or EPOCH_SECONDS)
    if found := _DATED.fullmatch(text):  # The day comes first, which dots say.
        return stamp(f"{found[1]}.{found[2]}.{found[3]} {found[4]}", line)
    if is_stamp(text):
        return stamp(text, line)
    if (seconds := seconds_in(text, line)) is None:
        raise line.fault("lacks a time")
    return seconds


def _length(start: float | Stamp, first: str, stop: str, line: Line) -> float | None:
    if stop.startswith("+"):
        return seconds_in(stop[1:], line)
    if stop in (".", "-"):
        if not _EPOCH.fullmatch(first):
            return None
        stop = first
    end = _time(stop, line)
    if isinstance(start, Stamp) and isinstance(end, Stamp):
        return length_of(start, end, None)
    if isinstance(start, Stamp) or isinstance(end, Stamp):
        raise line.fault("has a clock time beside one that counts from the start")
    epoch = _EPOCH.fullmatch(stop)
    return end - start + (float(epoch[2] or EPOCH_SECONDS) if epoch else 0.0)
