"""The event exports of Embla RemLogic and of Somnologica before it.

The text has a title, a list of the kinds of event that it includes, and a table whose times are
times of day. Its column of stages only repeats the rows such as ``SLEEP-S2``.
"""

import re
from dataclasses import replace
from pathlib import Path

from apneabench.recordings.cases import Annotations
from apneabench.recordings.errors import InputError
from apneabench.recordings.formats.common.clock_times import DAY
from apneabench.recordings.formats.common.format import Probe
from apneabench.recordings.formats.common.labels import compact, event_type
from apneabench.recordings.formats.common.marks import LABORATORY_CLASSES
from apneabench.recordings.formats.common.options import NO_OPTIONS, ReadOptions
from apneabench.recordings.formats.exports.rows import (
    Line,
    Row,
    is_stamp,
    read_by_clock,
    rows_of,
    seconds_in,
    stamp,
)
from apneabench.recordings.formats.tables.columns import warn_of_unused_columns
from apneabench.recordings.formats.tables.times import titled_nights

_TITLE = re.compile(
    r"^.{0,40}(export.{0,30}(remlogic|somnologica)|(remlogic|somnologica).{0,30}export)",
    re.IGNORECASE | re.MULTILINE,
)
_TIME = re.compile(r"[\[(]hh[:.]mm[:.]ss|^(start )?time$", re.IGNORECASE)
_DURATION = re.compile(r"(duration|duree|dauer|duracion|durata|duracao|duur)s?")
_EVENT = re.compile(r"event|evenement|ereignis|evento|gebeurtenis|suceso")


def is_remlogic(probe: Probe) -> bool:
    """Tell an export by its title, unless the user has named an event's columns."""
    named = probe.options.columns.keys() & {"start", "end", "duration", "type"}
    return not named and bool(_TITLE.search((probe.head or "")[:300]))


def read_remlogic(path: Path, options: ReadOptions = NO_OPTIONS) -> Annotations:
    """Read events, arousals and stages. The stated date places nothing: its day may be over."""
    rows = rows_of(path)
    top = next((i for i, (_, row) in enumerate(rows) if _columns(row)), None)
    if top is None:
        raise InputError(
            f"{path} is a RemLogic export without the columns Time [hh:mm:ss], Event and "
            "Duration[s]. Export it again with those."
        )
    header = rows[top][1]
    body = [_row(line, row, header) for line, row in rows[top + 1 :] if row != header]
    warn_of_unused_columns(path, header, [], _columns(header) or ())
    found = read_by_clock(body, path, options)
    # The recording began before its first row, and perhaps before the midnight between them.
    first = body[0].start.seconds if body else 0.0
    titles = (" ".join(row) for _, row in rows[:top])
    nights = found.nights or titled_nights(titles, options, first if first >= DAY / 2 else None)
    found = replace(found, nights=nights)
    if any(event_type(row[0]) for _, row in rows[:top] if not any(row[1:])):
        return replace(found, classes=found.classes or LABORATORY_CLASSES)
    return found


def _columns(header: list[str]) -> tuple[int, int, int] | None:
    """Return where the time, the event and the duration are."""
    times = [i for i, text in enumerate(header) if _TIME.search(text)]
    events = [i for i, text in enumerate(header) if _EVENT.fullmatch(compact(text))]
    lengths = [i for i, text in enumerate(header) if _DURATION.fullmatch(compact(text))]
    if len(times) != 1:
        return None
    lengths = lengths or [i for i, text in enumerate(header) if text.endswith("[s]")]
    if not events and lengths == [times[0] + 2]:  # The usual order, in another language.
        events = [times[0] + 1]
    return (times[0], events[0], lengths[0]) if events and len(lengths) == 1 else None


def _row(line: Line, cells: list[str], header: list[str]) -> Row:
    time, event, duration = _columns(header) or (0, 0, 0)
    # Some exports name a column of positions and leave its cells out.
    slip = next((i for i, cell in enumerate(cells) if is_stamp(cell)), time) - time
    if any(cells[len(header) + slip :]) or min(event, duration) + slip < 0:
        raise line.fault("has other cells than the header")
    cells = [*cells, *[""] * len(header)]
    start = stamp(cells[time + slip], line)
    if not cells[event + slip]:
        raise line.fault("names no event")
    return Row(line, cells[event + slip], start, None, seconds_in(cells[duration + slip], line))
