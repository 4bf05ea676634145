"""The events that Embla RemLogic exports as XML.

Under the root ``EventExport``, each ``Event`` has a ``Type``, and a ``StartTime`` and ``StopTime``
by the laboratory's clock. Sleep stages are events too, such as ``SLEEP-S2``.
"""

import re
from dataclasses import replace
from pathlib import Path
from xml.etree.ElementTree import Element

from apneabench.recordings.cases import Annotations
from apneabench.recordings.errors import InputError
from apneabench.recordings.formats.common.format import Probe
from apneabench.recordings.formats.common.labels import event_type
from apneabench.recordings.formats.common.marks import LABORATORY_CLASSES
from apneabench.recordings.formats.common.options import NO_OPTIONS, ReadOptions
from apneabench.recordings.formats.common.text import parse_xml
from apneabench.recordings.formats.exports.rows import Line, Row, read_by_clock, stamp


def is_remlogic_xml(probe: Probe) -> bool:
    """Tell an export by its root element."""
    return bool(re.search(r"<(\w+:)?EventExport\b", probe.head or ""))


def read_remlogic_xml(path: Path, options: ReadOptions = NO_OPTIONS) -> Annotations:
    """Read events, arousals and stages. The listed types show whether breathing was scored."""
    root = parse_xml(path)
    if root.find(".//{*}Events") is None:
        raise InputError(f"{path} has no <Events>. Export the events from RemLogic again.")
    events = enumerate(root.iterfind(".//{*}Events/{*}Event"), 1)
    found = read_by_clock([_row(each, number, path) for number, each in events], path, options)
    if any(event_type(each.text or "") for each in root.iterfind(".//{*}EventTypes/{*}EventType")):
        return replace(found, classes=found.classes or LABORATORY_CLASSES)
    return found


def _row(event: Element, number: int, path: Path) -> Row:
    label, start, stop = (
        event.findtext(f"{{*}}{tag}", "").strip() for tag in ("Type", "StartTime", "StopTime")
    )
    line = Line(path, number, f"{label} {start} {stop}", "event")
    return Row(line, label or "(no label)", stamp(start, line), stamp(stop, line) if stop else None)
