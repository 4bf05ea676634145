"""The ``.annot`` files of Luna, in which the NSRR also publishes its cohorts.

A row is ``class instance channel start stop meta``, or that without the channel and meta, or
without the instance too. Each time may be in seconds, as ``0+hh:mm:ss``, as an epoch (``e:12``) or
by the clock. A stop may also be ``+SECONDS``, or ``-`` or ``...`` for the start of the next row.
"""

import re
from pathlib import Path

from apneabench.recordings.cases import Annotations
from apneabench.recordings.errors import InputError
from apneabench.recordings.events import CLASS_OF
from apneabench.recordings.formats.common.clock_times import (
    DAY,
    HOUR,
    UNDATED,
    Stamp,
    midnight_before,
)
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
from apneabench.recordings.formats.edf import edf_clock, open_edf
from apneabench.recordings.formats.exports.rows import (
    Line,
    Row,
    is_stamp,
    lines_of,
    marks_by_clock,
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
_ON_DAY = re.compile(r"d([1-9]|[12]\d)-(\d\d?[:.].*)")
_UNTIL_THE_NEXT, _NO_TIME = ("...", "-"), "."
#: Classes that Luna uses for epochs that are neither sleep nor wake.
_NO_SLEEP = ("?", "U", "M", "L")


def is_annot(probe: Probe) -> bool:
    """Tell a file by its name, or by its header."""
    if probe.head is None:
        return False
    return probe.path.suffix.lower() == ".annot" or bool(_HEADER.search(probe.head))


def read_annot(path: Path, options: ReadOptions = NO_OPTIONS) -> Annotations:
    """Read events, arousals and stages. A row without a time is counted, and has no other use."""
    lines = lines_of(path)
    rows = [row for line in lines if (row := _row(line, options))]
    notes = [row for row in rows if row[2] == _NO_TIME]
    for line, label, _, _ in notes:
        if meaning_of(label, options, "nsrr") not in ("unrecognised", "ignore"):
            raise line.fault("has no time")
    rows = [row for row in rows if row[2] != _NO_TIME]
    marks, timing = _on_one_clock([_mark(*row) for row in rows], lines, path, options)
    for index, (line, _, _, stop) in enumerate(rows):
        if stop in _UNTIL_THE_NEXT and index + 1 < len(rows) and marks[index].duration is None:
            marks[index] = marks[index]._replace(
                duration=marks[index + 1].onset - marks[index].onset
            )
        if (marks[index].duration or 0) < 0:
            raise line.fault("ends before it starts")
    marks += [Mark(0.0, None, label) for _, label, _, _ in notes]
    return interpret_marks(marks, path, options, style="nsrr", timing=timing)


def _on_one_clock(
    rows: list[Mark | Row], lines: list[Line], path: Path, options: ReadOptions
) -> tuple[list[Mark], Annotations | None]:
    """Count rows in seconds from the midnight of the rows by the clock, if there are both."""
    by_clock = [row for row in rows if isinstance(row, Row)]
    if not by_clock:
        return [row for row in rows if isinstance(row, Mark)], None
    if len(by_clock) == len(rows):
        return marks_by_clock(by_clock, path, options)
    start = _recording_start(lines, path)
    if start is None:
        raise InputError(
            f"{by_clock[0].line}, which has a clock time, and other lines count from the start. "
            f"Put the recording beside it as {path.stem}.edf, or add a line such as "
            "'start_hms 22:00:00 . . . .'."
        )
    marks, timing = marks_by_clock(by_clock, path, options, Stamp(None, start))
    origin = start - DAY * (marks[0].onset < start - HOUR)  # Its dates may begin after midnight.
    placed = iter(marks)
    return [
        next(placed) if isinstance(row, Row) else row._replace(onset=origin + row.onset)
        for row in rows
    ], timing


def _recording_start(lines: list[Line], path: Path) -> float | None:
    """Return the time of day that the file states, or at which the EDF file beside it starts."""
    for line in lines:
        if found := re.match(r"start_hms\s+(\S+)", line.text):
            return stamp(found[1], line).seconds
    beside = sorted(path.parent.glob("*.[eE][dD][fF]"))
    beside = [each for each in beside if each.stem == path.stem] or beside
    clock = edf_clock(open_edf(beside[0])) if len(beside) == 1 else None
    return None if clock is None else midnight_before(clock)[1]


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
    if name in _NO_SLEEP and not given_meaning(name, options.labels):
        return "Stage ?" if name == "L" else f"Stage {name}"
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
    if found := _ON_DAY.fullmatch(text):
        return stamp(f"{UNDATED.replace(day=int(found[1]))} {found[2]}", line)
    if is_stamp(text) and text.count(":") != 1:
        return stamp(text, line)
    if (seconds := seconds_in(text, line)) is None:
        raise line.fault("lacks a time")
    return seconds


def _mark(line: Line, label: str, first: str, stop: str) -> Mark | Row:
    start, length = _time(first, line), None
    if _EPOCH.fullmatch(first) and stop in (_NO_TIME, "-"):
        stop = first
    end = None if stop in (_NO_TIME, *_UNTIL_THE_NEXT) or stop[:1] == "+" else _time(stop, line)
    if stop.startswith("+"):
        length = seconds_in(stop[1:], line)
    if isinstance(start, Stamp) and not isinstance(end, float):
        return Row(line, label, start, end, length)
    if isinstance(start, Stamp) or isinstance(end, Stamp):
        raise line.fault("has a clock time beside one that counts from the start")
    if end is not None:
        epoch = _EPOCH.fullmatch(stop)
        length = end - start + (float(epoch[2] or EPOCH_SECONDS) if epoch else 0.0)
    return Mark(start, length, label)
