"""The details CSV that OSCAR exports: a machine's flags among its pressure readings."""

import contextlib
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, time
from pathlib import Path

import numpy as np

from apneabench.recordings.cases import Annotations
from apneabench.recordings.errors import InputError
from apneabench.recordings.events import CLASS_OF, Event
from apneabench.recordings.formats.common.clocks import DAY
from apneabench.recordings.formats.common.format import WORKBOOK_SUFFIXES, Probe
from apneabench.recordings.formats.common.labels import compact
from apneabench.recordings.formats.common.marks import meaning_of, unrecognised_in
from apneabench.recordings.formats.common.options import NO_OPTIONS, ReadOptions
from apneabench.recordings.formats.common.unknown_labels import warn_of_lookalikes
from apneabench.recordings.formats.tables.sheets import read_rows

_COLUMNS = ("datetime", "session", "event", "dataduration")

_READINGS = re.compile(r"(mask)?pressure(set)?|[ie]pap(set|lo|hi)?|eepap|ps|leak(total)?|flg")
_DATE_TIME = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(\.\d+)?")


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
    flags, hours = [], set()
    counts: Counter[tuple[str, str]] = Counter()
    for number, row in enumerate(rows[top + 1 :], top + 2):
        if not any(row) or _is_header(row):
            continue
        cells, where = dict(zip(names, row, strict=False)), f"{path}, row {number}"
        if not set(_COLUMNS) <= set(cells) or any(row[len(names) :]) or not cells["event"]:
            raise InputError(f"{where} does not have the header's columns. Export it again.")
        label = cells["event"]
        meaning = meaning_of(label, options, "resmed")
        if meaning == "unrecognised" and _READINGS.fullmatch(compact(label)):
            meaning = "ignore"
        counts[label, meaning] += 1
        if meaning in CLASS_OF or meaning == "arousal":
            duration = _duration(cells["dataduration"], where)
            flags.append((_stamp(cells["datetime"], where), duration, meaning))
        else:
            hours.add(cells["datetime"][:13])
    found = Annotations(unrecognised=unrecognised_in(counts), label_counts=dict(counts))
    warn_of_lookalikes(found.unrecognised, path)
    if not flags:
        return found
    clock = datetime.combine(min(flags)[0].date(), time())
    ends = [((stamp - clock).total_seconds(), duration, kind) for stamp, duration, kind in flags]
    events = sorted((end - duration, end, kind) for end, duration, kind in ends)
    arousals = [event[:2] for event in events if event[2] == "arousal"]
    other_rows = []
    for hour in sorted(hours):
        with contextlib.suppress(ValueError):
            other_rows.append((datetime.fromisoformat(f"{hour}:00") - clock).total_seconds())
    return replace(
        found,
        other_rows=tuple(other_rows),
        events=tuple(Event(*event) for event in events if event[2] != "arousal"),
        arousals=np.array(arousals) if arousals else None,
        clock=clock,
    )


def _stamp(text: str, where: str) -> datetime:
    with contextlib.suppress(ValueError):
        if _DATE_TIME.fullmatch(text):
            return datetime.fromisoformat(text)
    raise InputError(
        f"{where} has the time {text[:40]!r}, where OSCAR writes 2025-01-31T23:05:09. Export it "
        "again, and do not save it from a spreadsheet, which drops the seconds."
    )


def _duration(text: str, where: str) -> float:
    with contextlib.suppress(ValueError):
        if 0 <= (seconds := float(text.replace(",", "."))) < DAY:
            return seconds
    raise InputError(f"{where} has the duration {text[:40]!r}. Give it in seconds.")
