"""The details CSV that OSCAR exports: a machine's flags among its pressure readings."""

import contextlib
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from pathlib import Path

from apneabench.recordings.cases import Annotations
from apneabench.recordings.errors import InputError
from apneabench.recordings.formats.common.format import WORKBOOK_SUFFIXES, Probe
from apneabench.recordings.formats.common.labels import compact
from apneabench.recordings.formats.common.marks import meaning_of
from apneabench.recordings.formats.common.options import NO_OPTIONS, ReadOptions
from apneabench.recordings.formats.exports.rows import Line, Row, read_by_clock, seconds_in, stamp
from apneabench.recordings.formats.tables.sheets import read_rows

_COLUMNS = ("datetime", "session", "event", "dataduration")
_READINGS = re.compile(r"(mask)?pressure(set)?|[ie]pap(set|lo|hi)?|eepap|ps|leak(total)?|flg")


def is_oscar(probe: Probe) -> bool:
    """Tell a details export by its header."""
    if probe.path.suffix.lower() in WORKBOOK_SUFFIXES:
        with contextlib.suppress(InputError):
            return any(map(_is_header, read_rows(probe.path)[:20]))
    lines = map(compact, (probe.head or "").split("\n"))
    return any(all(name in line for name in _COLUMNS) for line in lines)


def _is_header(row: Sequence[str]) -> bool:
    return set(_COLUMNS) <= set(map(compact, row))


def read_oscar(path: Path, options: ReadOptions = NO_OPTIONS) -> Annotations:
    """Read the flags, in seconds after the first one's midnight. A row's time is an event's end."""
    rows = read_rows(path)
    top = next((i for i, row in enumerate(rows) if _is_header(row)), None)
    if top is None:
        raise InputError(f"{path} lacks the header DateTime,Session,Event,Data/Duration.")
    names = list(map(compact, rows[top]))
    flags, hours, readings = [], set(), Counter[tuple[str, str]]()
    for number, row in enumerate(rows[top + 1 :], top + 2):
        if not any(row) or _is_header(row):
            continue
        cells, line = dict(zip(names, row, strict=False)), Line(path, number, ",".join(row))
        if not set(_COLUMNS) <= set(cells) or any(row[len(names) :]) or not cells["event"]:
            raise line.fault("does not have the header's columns")
        label, meaning = cells["event"], meaning_of(cells["event"], options, "resmed")
        # There may be a million readings, of which only the hours matter.
        if meaning == "unrecognised" and _READINGS.fullmatch(compact(label)):
            readings[label, "ignore"] += 1
            hours.add(cells["datetime"][:13])
            continue
        seconds = None if meaning == "unrecognised" else seconds_in(cells["dataduration"], line)
        flags.append(Row(line, label, stamp(cells["datetime"], line), seconds=seconds))
    found = read_by_clock(flags, path, options, style="resmed")
    found = replace(found, label_counts={**found.label_counts, **readings})
    if not flags or found.clock is None:
        return replace(found, clock=None)
    other_rows = list(found.other_rows)
    for hour in sorted(hours):
        with contextlib.suppress(ValueError):
            other_rows.append((datetime.fromisoformat(f"{hour}:00") - found.clock).total_seconds())
    return replace(found, other_rows=tuple(other_rows), nights=frozenset())
