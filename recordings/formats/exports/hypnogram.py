"""Lists of sleep stages without times: a row for each 30 s, perhaps after the epoch's number.

Luna's ``.eannot`` files are such lists.
"""

import re
from pathlib import Path

from apneabench.recordings.cases import Annotations
from apneabench.recordings.errors import warn
from apneabench.recordings.formats.common.format import WORKBOOK_SUFFIXES, Probe, quietly
from apneabench.recordings.formats.common.labels import event_type, sleep_stage
from apneabench.recordings.formats.common.marks import (
    EPOCH_SECONDS,
    Mark,
    as_stages,
    interpret_marks,
)
from apneabench.recordings.formats.common.options import NO_OPTIONS, ReadOptions
from apneabench.recordings.formats.exports.rows import Line, rows_of
from apneabench.recordings.formats.tables.columns import may_name_a_field
from apneabench.recordings.formats.tables.headers import unknown_layout

Rows = list[tuple[Line, list[str]]]

_EPOCH = re.compile(r"(?i)(?:epoch[ea]?|[eé]poca|[eé]poque)(?:[\W_]*(?:no|nr|number))?\W*")
_STAGE = re.compile(
    r"(?i)(?:(?:sleep|schlaf|slaap)[ _]?)?(?:stages?|stade|stadium|e?stadio|est[aá]gio|hypnogram)"
)
#: A row of a list without a header: a stage, or an epoch's number and its stage or code.
_BARE_ROW = re.compile(r"""[\s,;"]*(?:(\d{1,5})["\s,;]+)?([^,;\t"]+?)[\s,;"]*""")
#: Without a header, it takes this many rows of stages to tell such a list.
_TELLING_ROWS = 10


def is_hypnogram(probe: Probe) -> bool:
    """Tell the list by its name, its header or its rows, unless the user names a time."""
    if probe.path.suffix.lower() == ".eannot":
        return True
    if probe.options.columns.keys() & {"start", "time"}:
        return False
    lines = [line for line in (probe.head or "")[:1000].split("\n")[:-1] if line.strip(' \t,;"')]
    if lines and _STAGE.fullmatch(lines[0].strip(' \t,;"')):
        return True
    has_header = any(_EPOCH.search(line) and _STAGE.search(line) for line in lines)
    if has_header or probe.path.suffix.lower() in WORKBOOK_SUFFIXES:
        with quietly():
            return _layout(rows_of(probe.path)) is not None
    rows = [row for row in map(_BARE_ROW.fullmatch, lines) if row]
    return len(rows) == len(lines) >= _TELLING_ROWS and _are_stages(rows, probe.path)


def _are_stages(rows: list[re.Match[str]], path: Path) -> bool:
    """Digits are stages if the name says so, or if epochs have more of them than yes and no."""
    first, labels = rows[0][1], {row[2] for row in rows}
    if [row[1] for row in rows] != [first and str(int(first) + i) for i in range(len(rows))]:
        return False
    if first and all(re.fullmatch(r"\d", label) for label in labels):
        return len(labels) > 2 or bool(re.search("(?i)hypno|stag", path.name))
    return all(sleep_stage(label) in ("sleep", "wake", "other") for label in labels)


def _layout(rows: Rows) -> tuple[int, int, int] | None:
    """Return the header's row and the columns of epoch and stage, unless it names a time too."""
    for top, (_, cells) in enumerate(rows[:20]):
        epochs, stages = (
            [i for i, cell in enumerate(cells) if name.fullmatch(cell)] for name in (_EPOCH, _STAGE)
        )
        if len(epochs) == len(stages) == 1:
            others = (cell for cell in cells if not _STAGE.fullmatch(cell))
            return None if any(map(may_name_a_field, others)) else (top, epochs[0], stages[0])
    return None


def read_hypnogram(path: Path, options: ReadOptions = NO_OPTIONS) -> Annotations:
    """Read stages from the recording's start. Epochs count from 1, unless there is an epoch 0."""
    rows = [row for row in rows_of(path) if not row[0].text.startswith("#") or row[1][1:]]
    stages: dict[int, str] = {}
    for line, number, label in _under_header(rows) if _layout(rows) else _listed(rows):
        whole = re.fullmatch(r"(\d{1,5})(?:[.,]0+)?", number)
        if (
            not (whole and label and sleep_stage(as_stages([label], path)[0]))
            or int(whole[1]) in stages
        ):
            raise line.fault("is not a further epoch's number and its stage")
        stages[int(whole[1])] = label
    first = 0 if 0 in stages else 1
    labels = zip(stages, as_stages(list(stages.values()), path), strict=True)
    marks = [Mark((n - first) * EPOCH_SECONDS, EPOCH_SECONDS, label) for n, label in labels]
    return interpret_marks(marks, path, options)


def _under_header(rows: Rows) -> list[tuple[Line, str, str]]:
    top, epoch, stage = _layout(rows) or (0, 0, 0)
    body = [(line, [*cells, *[""] * max(epoch, stage)]) for line, cells in rows[top + 1 :]]
    beside = {cell for _, cells in body for i, cell in enumerate(cells) if i != stage}
    if any(event_type(word) for cell in beside if len(cell) > 1 for word in cell.split(",")):
        raise unknown_layout(rows[0][0].path)
    return [(line, cells[epoch], cells[stage]) for line, cells in body]


def _listed(rows: Rows) -> list[tuple[Line, str, str]]:
    """Number the rows that have no number. An empty line is an epoch, except to Luna."""
    found = [(line, _BARE_ROW.fullmatch(",".join(cells))) for line, cells in rows]
    if odd := next((line for line, row in found if row is None), None):
        raise odd.fault("is not one sleep stage")
    listed = [(line, row[1], row[2]) for line, row in found if row]
    if listed and _is_header(listed[0][0], listed[0][2], [label for _, _, label in listed[1:]]):
        del listed[0]
    return [
        (
            line,
            number
            or str(
                i if line.path.suffix.lower() == ".eannot" else line.number - listed[0][0].number
            ),
            label,
        )
        for i, (line, number, label) in enumerate(listed)
    ]


def _is_header(line: Line, first: str, later: list[str]) -> bool:
    """Tell a first line that is no epoch, which would move every stage by 30 s."""
    if _STAGE.fullmatch(first):
        return True
    is_title = len(first) > 2 and first not in later and sleep_stage(first) in (None, "unknown")
    if is_title:
        warn(f"{line}, which is not a sleep stage. It is read as a header, and not as an epoch.")
    return is_title
