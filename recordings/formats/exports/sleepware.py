"""The ``.rml`` files of Philips Sleepware (Alice): XML, in seconds from the recording's start."""

from contextlib import suppress
from datetime import datetime
from pathlib import Path
from xml.etree.ElementTree import Element

from apneabench.recordings.cases import Annotations
from apneabench.recordings.errors import InputError, warn
from apneabench.recordings.formats.common.format import Probe
from apneabench.recordings.formats.common.labels import sleep_stage
from apneabench.recordings.formats.common.marks import Mark, as_stages, interpret_marks
from apneabench.recordings.formats.common.options import NO_OPTIONS, ReadOptions
from apneabench.recordings.formats.common.text import parse_xml
from apneabench.recordings.formats.exports.rows import xml_seconds


def is_sleepware(probe: Probe) -> bool:
    """Tell a study by its root element, or by its name."""
    return probe.path.suffix.lower() == ".rml" or "<PatientStudy" in (probe.head or "")[:1000]


def read_sleepware(path: Path, options: ReadOptions = NO_OPTIONS) -> Annotations:
    """Read events, arousals and stages: the scorer's, or else the program's with a warning."""
    root = parse_xml(path)
    if root.find(".//{*}ScoringData") is None:
        raise InputError(f"{path} has no <ScoringData>. Export the study from Sleepware, scored.")
    sessions = root.findall(".//{*}Sessions/{*}Session")
    if len(sessions) > 1:
        warn(
            f"{path} has {len(sessions)} sessions. Its times are counted from the start of the "
            "first, so check the later events against the signals."
        )
    events = root.iterfind(".//{*}ScoringData//{*}Events/{*}Event")
    marks = [_mark(each, path) for each in events]
    length = sessions[0].findtext("{*}Duration", "").strip() if len(sessions) == 1 else ""
    stages = _stages(root, path, float(length) if length.isdecimal() else None)
    return interpret_marks([*marks, *stages], path, options, clock=_start(root))


def _start(root: Element) -> datetime | None:
    with suppress(ValueError):
        start = datetime.fromisoformat(root.findtext(".//{*}RecordingStart", "").strip())
        return start.replace(tzinfo=None)
    return None


def _mark(element: Element, path: Path) -> Mark:
    label = element.get("Type", "").strip() or "(no label)"
    start, duration = (
        xml_seconds(element.get(name), f"{path} has {label[:60]!r} with the {name}")
        for name in ("Start", "Duration")
    )
    if start is None:
        raise InputError(f"{path} has {label[:60]!r} without a Start. Export the study again.")
    return Mark(start, duration, label)


def _stages(root: Element, path: Path, end: float | None) -> list[Mark]:
    """Only the changes of stage are listed, once for each set of rules that was applied."""
    for whose in ("UserStaging", "MachineStaging"):
        for block in root.iterfind(f".//{{*}}{whose}"):
            for staging in (block, *block):
                marks = [_mark(each, path) for each in staging.iterfind("{*}Stage")]
                if not any(sleep_stage(mark.label) == "sleep" for mark in marks):
                    continue
                if whose == "MachineStaging":
                    warn(f"{path} has no stages by a scorer. Sleepware's automatic ones are used.")
                return _until_the_next(sorted(marks, key=lambda mark: mark.onset), end, path)
    return []


def _until_the_next(marks: list[Mark], end: float | None, path: Path) -> list[Mark]:
    ends = [*(mark.onset for mark in marks[1:]), end]
    labels = as_stages([mark.label for mark in marks], path)
    return [
        Mark(onset, None if until is None else until - onset, label)
        for (onset, _, _), until, label in zip(marks, ends, labels, strict=True)
        if until is None or until > onset
    ]
