"""The text exports of Somnomedics Domino: a file for each trace of the analysis.

A few ``Key: value`` lines stand above the rows. A trace of the type ``Impuls`` has events,
``[DATE ]START-END; seconds;label[; stage]``, and one of the type ``Discret`` has a row for each
epoch, ``[DATE ]TIME; label``.
"""

import re
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from apneabench.recordings.cases import Annotations
from apneabench.recordings.formats.common.format import Probe
from apneabench.recordings.formats.common.labels import compact, event_type, sleep_stage
from apneabench.recordings.formats.common.marks import (
    EPOCH_SECONDS,
    LABORATORY_CLASSES,
    as_stages,
    meaning_of,
)
from apneabench.recordings.formats.common.options import NO_OPTIONS, ReadOptions
from apneabench.recordings.formats.common.unknown_labels import likely_type
from apneabench.recordings.formats.exports.rows import (
    Line,
    Row,
    is_stamp,
    lines_of,
    read_by_clock,
    seconds_in,
    stamp,
)

_SETTING = re.compile(r'\s*"?([A-Za-z][A-Za-z ]*):(.*)')
_SPAN = re.compile(r"(?P<start>.*\d[:.]\d\d[^-]*?)\s*-\s*(?P<end>(?:\S+ )?\d\d?[:.]\d\d.*)")


def is_domino(probe: Probe) -> bool:
    """Tell any export, of a signal too, by the lines above its rows."""
    settings = settings_in((probe.head or "").split("\n"))
    return "starttime" in settings and bool(settings.keys() & {"signalid", "signaltype"})


def is_scoring(probe: Probe) -> bool:
    """Tell the sleep profile, and a trace with breathing events or arousals, from the others."""
    if not is_domino(probe):
        return False
    lines = (probe.head or "").split("\n")
    settings = settings_in(lines)
    if _is_profile(settings) or _is_flow(settings):
        return True
    if (kind := _classified(settings)) and kind != "ma":
        return False
    rows = (_cells(line) for line in lines)
    labels = {row[2] for row in rows if len(row) > 2 and _SPAN.fullmatch(row[0])}
    return any(
        meaning_of(label, probe.options) not in ("unrecognised", "ignore", "stage")
        or likely_type(label)
        for label in labels
    )


def read_domino(path: Path, options: ReadOptions = NO_OPTIONS) -> Annotations:
    """Read one trace. That of the flow shows that breathing was scored, even if it is empty."""
    lines = lines_of(path)
    settings = settings_in(line.text for line in lines)
    top = next((i for i, line in enumerate(lines) if not _SETTING.match(line.text)), len(lines))
    start = stamp(settings["starttime"], lines[0]) if is_stamp(settings["starttime"]) else None
    if _is_profile(settings):
        rate = re.fullmatch(r"([1-9]\d*) ?s", settings.get("rate", ""))
        rows = [_epoch(line, float(rate[1]) if rate else EPOCH_SECONDS) for line in lines[top:]]
    else:
        rows = [_event(line) for line in lines[top:]]
    if _classified(settings) == "ma":
        rows = [
            r._replace(label=f"Arousal - {r.label}") if event_type(r.label) else r for r in rows
        ]
    found = read_by_clock(rows, path, options, start=start)
    if _is_flow(settings):
        return replace(found, classes=found.classes or LABORATORY_CLASSES)
    return found


def settings_in(lines: Iterable[str]) -> dict[str, str]:
    """Return the ``Key: value`` lines at the top of a file, by their compacted keys."""
    settings = {}
    for line in lines:
        if found := _SETTING.match(line):
            settings[compact(found[1])] = found[2].strip(' \t;,"')
        elif line.strip(' \t;,"'):
            break
    return settings


def _classified(settings: dict[str, str]) -> str | None:
    """Return what a trace sorts by its cause, such as ``ma`` for arousals. A cause is no event."""
    found = re.match(r"korrelation(\w+)", settings.get("signalid", ""), re.IGNORECASE)
    return found[1].lower() if found else None


def _is_flow(settings: dict[str, str]) -> bool:
    trace = compact(settings.get("signalid", ""))
    return bool(re.fullmatch(r"flow(d(flow)?|events(events)?)?", trace)) and compact(
        settings.get("signaltype", "impuls")
    ).startswith("impuls")


def _is_profile(settings: dict[str, str]) -> bool:
    """The profile's reliability is a trace of the same family, and ``R`` is also a position."""
    if "eventslist" in settings:
        return {"sleep", "wake"} <= set(map(sleep_stage, settings["eventslist"].split(",")))
    trace = compact(settings.get("signalid", ""))
    return bool(re.fullmatch(r"(schlaf|sleep)profile?(profile?)?", trace))


def _cells(text: str) -> list[str]:
    return [cell.strip(' \t\xa0"') for cell in re.split("[;\t]" if ";" not in text else ";", text)]


def _event(line: Line) -> Row:
    cells = _cells(line.text)
    span = _SPAN.fullmatch(cells[0])
    if span is None or len(cells) < 3 or not cells[2]:
        raise line.fault("is not 'start-end; seconds; label'")
    start, end = stamp(span["start"], line), stamp(span["end"], line)
    seconds_in(cells[1].removeprefix("-"), line)
    # The number is the trace's value, which is not always the duration.
    return Row(line, cells[2], start, end)


def _epoch(line: Line, seconds: float) -> Row:
    cells = _cells(line.text)
    if len(cells) < 2 or not cells[1]:
        raise line.fault("is not 'time; stage'")
    label = "Artefact" if cells[1] == "A" else cells[1]
    return Row(line, as_stages([label], line.path)[0], stamp(cells[0], line), None, seconds)
