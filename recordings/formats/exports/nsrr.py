"""Annotations in the XML of the National Sleep Research Resource and of Compumedics Profusion."""

import re
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from xml.etree.ElementTree import Element

from apneabench.recordings.cases import Annotations
from apneabench.recordings.errors import InputError, warn
from apneabench.recordings.formats.common.format import Probe
from apneabench.recordings.formats.common.labels import compact
from apneabench.recordings.formats.common.limits import (
    check_length,
)
from apneabench.recordings.formats.common.marks import (
    EPOCH_SECONDS,
    LABORATORY_CLASSES,
    Mark,
    interpret_marks,
    with_epochs,
)
from apneabench.recordings.formats.common.options import NO_OPTIONS, ReadOptions
from apneabench.recordings.formats.common.text import parse_xml
from apneabench.recordings.formats.common.unknown_labels import lookalikes
from apneabench.recordings.formats.exports.rows import xml_seconds
from apneabench.recordings.formats.tables.times import start_of_day

#: For each root element, the element that holds an event's label.
_LABEL_TAGS = {"PSGAnnotation": "EventConcept", "CMPStudyConfig": "Name"}


def is_xml(probe: Probe) -> bool:
    """Tell either kind by its root element."""
    return bool(re.search(rf"<(!DOCTYPE\s+)?({'|'.join(_LABEL_TAGS)})\b", probe.head or ""))


def read_xml(path: Path, options: ReadOptions = NO_OPTIONS) -> Annotations:
    """Read events, arousals and sleep, in seconds from the recording's start."""
    root = parse_xml(path)
    tag = root.tag.rpartition("}")[2]
    if tag not in _LABEL_TAGS:
        raise InputError(
            f"{path} is XML in an unknown layout, with the root <{tag}>. The known roots are "
            "<PSGAnnotation> (NSRR), <CMPStudyConfig> (Profusion) and <EventExport> (RemLogic). "
            "Convert the events to a CSV table with the columns start, duration and type."
        )
    elements = root.iterfind("{*}ScoredEvents/{*}ScoredEvent")
    marks = [_mark(each, _LABEL_TAGS[tag], n, path) for n, each in enumerate(elements, 1)]
    found = interpret_marks(marks, path, options, style="nsrr")
    if not (found.events or lookalikes(found.unrecognised)):
        warn(f"{path} has no respiratory event. It is taken as a scored night without any.")
    found = _with_listed_stages(found, root, path) if found.sleep is None else found
    return replace(found, classes=found.classes or LABORATORY_CLASSES, clock=_start(root))


def _start(root: Element) -> datetime | None:
    """Return the time of day at 0 s. The date is left out, since these files hide it."""
    texts = [root.findtext(f"{{*}}{tag}") for tag in ("StartTime", "RecordingStartTime")]
    texts += [
        each.findtext("{*}ClockTime")
        for each in root.iterfind("{*}ScoredEvents/{*}ScoredEvent")
        if compact(each.findtext("{*}EventConcept") or "") == "recordingstarttime"
    ]
    return next(filter(None, (start_of_day(text.strip()) for text in texts if text)), None)


def _mark(element: Element, label_tag: str, number: int, path: Path) -> Mark:
    label = (element.findtext(f"{{*}}{label_tag}") or "").strip() or "(no label)"
    where = f"{path}, event {number} ({label[:60]!r})"
    onset = _seconds(element, "Start", where)
    if onset is None:
        raise InputError(f"{where} has no Start. Correct it, or export the file again.")
    return Mark(onset, _seconds(element, "Duration", where), label)


def _seconds(element: Element, tag: str, where: str) -> float | None:
    return xml_seconds(element.findtext(f"{{*}}{tag}"), f"{where} has the {tag}")


def _with_listed_stages(found: Annotations, root: Element, path: Path) -> Annotations:
    texts = [(each.text or "").strip() for each in root.iterfind("{*}SleepStages/{*}SleepStage")]
    if not texts:
        return found
    if odd := [text for text in texts if not re.fullmatch(r"-?\d{1,3}", text)]:
        raise InputError(f"{path} has the sleep stage {odd[0][:40]!r}. Give each as a number.")
    epoch = _seconds(root, "EpochLength", str(path))
    if epoch is not None and not epoch > 0:
        raise InputError(f"{path} has epochs of {epoch:g} s. Correct its EpochLength.")
    check_length(path, len(texts) * (epoch or EPOCH_SECONDS))
    return with_epochs(found, [str(int(text)) for text in texts], path, epoch or EPOCH_SECONDS)
