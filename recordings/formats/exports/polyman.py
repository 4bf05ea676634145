"""The annotations that Polyman saves as text, as in PhysioNet's HMC and PSG-IPA data sets.

A row is ``date, time, onset, duration, annotation, linked channel``. The onset counts seconds from
the start of the scoring, so a change to or from summer time does not affect it.
"""

import math
import re
from datetime import timedelta
from pathlib import Path

from apneabench.recordings.cases import Annotations
from apneabench.recordings.formats.common.clock_times import DATE, DAY, NO_CLOCK, stated_nights
from apneabench.recordings.formats.common.format import Probe
from apneabench.recordings.formats.common.labels import compact
from apneabench.recordings.formats.common.marks import Mark, interpret_marks
from apneabench.recordings.formats.common.options import NO_OPTIONS, ReadOptions
from apneabench.recordings.formats.exports.rows import Line, lines_of, seconds_in, stamp

_HEADER = "datetimerecordingonsetdurationannotation"
_ROW = re.compile(rf"(?:{DATE}), \d\d?[.:]\d\d[.:]\d\d[.\d]*, [-+]?[\d.]+, [\d.]*, [^\d\s]")


def is_polyman(probe: Probe) -> bool:
    """Tell the text by its header, or by its first row if it has no header."""
    lines = (probe.head or "").lstrip().split("\n")[:20]
    return any(compact(line).startswith(_HEADER) for line in lines) or bool(_ROW.match(lines[0]))


def read_polyman(path: Path, options: ReadOptions = NO_OPTIONS) -> Annotations:
    """Read events, arousals and stages. A row's time less its onset gives the scoring's start."""
    lines = lines_of(path)
    top = next((i for i, line in enumerate(lines) if compact(line.text).startswith(_HEADER)), 0)
    # Polyman puts a space after each comma, which tells its delimiter from a decimal comma.
    delimiter = r"\t|;|,(?!\d)" if re.search(r"\t|;|, ", lines[top].text) else ","
    body = [line for line in lines[top:] if not compact(line.text).startswith(_HEADER)]
    rows = [_row(line, delimiter) for line in body]
    if not rows:
        return interpret_marks([], path, options)
    # Some versions cut the time to whole seconds, and the start is then a whole second too.
    mark, when, line = min(rows[:50], key=lambda row: row[0].onset % 1)
    shown = stamp(when, line)
    start = round(shown.seconds - mark.onset, 3)
    start = start if shown.seconds % 1 else math.ceil(start)
    timing = Annotations(
        clock=NO_CLOCK + timedelta(seconds=start % DAY)
        if start % DAY and shown.has_seconds
        else None,
        nights=stated_nights([shown], options),
    )
    return interpret_marks([row[0] for row in rows], path, options, timing=timing)


def _row(line: Line, delimiter: str) -> tuple[Mark, str, Line]:
    """Return a row's mark, its date and time, and its line. A note may hold commas."""
    cells = [cell.strip(' "') for cell in re.split(delimiter, line.text.rstrip("\t;"))]
    label = ", ".join(filter(None, cells[4 : max(5, len(cells) - 1)]))
    onset = seconds_in(cells[2].lstrip("+-"), line) if label else None
    if onset is None:
        raise line.fault("is not 'date, time, onset, duration, annotation'")
    onset = -onset if cells[2].startswith("-") else onset
    return Mark(onset, seconds_in(cells[3], line), label), f"{cells[0]} {cells[1]}", line
