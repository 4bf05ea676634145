"""A list of sleep stages without times: a row for each 30 s, perhaps after the epoch's number."""

import re
import warnings
from contextlib import suppress
from pathlib import Path

from apneabench.recordings.cases import Annotations
from apneabench.recordings.errors import InputError, InputWarning
from apneabench.recordings.formats.common.format import Probe
from apneabench.recordings.formats.common.labels import sleep_stage
from apneabench.recordings.formats.common.marks import (
    EPOCH_SECONDS,
    Mark,
    interpret_marks,
    warn_if_never_awake,
)
from apneabench.recordings.formats.common.options import NO_OPTIONS, ReadOptions
from apneabench.recordings.formats.exports.rows import Line, lines_of, rows_of
from apneabench.recordings.formats.tables.columns import may_name_a_field

_EPOCH = re.compile(r"(?i)(?:epoch[ea]?|[eé]poca|[eé]poque)(?:[\W_]*(?:no|nr|number))?\W*")
_STAGE = re.compile(
    r"(?i)(?:(?:sleep|schlaf|slaap)[ _]?)?(?:stages?|stade|stadium|e?stadio|est[aá]gio|hypnogram)"
)
_PADDING = ' \t\r,;"'
#: Without a header, it takes this many rows of stages to tell such a list.
_TELLING_ROWS = 10


def is_hypnogram(probe: Probe) -> bool:
    """Tell the list by its header, or by rows that are all stages, unless the user names a time."""
    if probe.options.columns.keys() & {"start", "time"}:
        return False
    head = (probe.head or "")[:1000]
    rows = list(filter(None, (line.strip(_PADDING) for line in head.split("\n")[:-1])))
    if rows and _STAGE.fullmatch(rows[0]):
        return True
    if any(_EPOCH.search(row) and _STAGE.search(row) and _has_no_times(row) for row in rows):
        with suppress(InputError), warnings.catch_warnings(action="ignore", category=InputWarning):
            return _layout(rows_of(probe.path)) is not None
    return len(rows) >= _TELLING_ROWS and all(
        sleep_stage(row) in ("sleep", "wake", "other") for row in rows
    )


def read_hypnogram(path: Path, options: ReadOptions = NO_OPTIONS) -> Annotations:
    """Read stages from the recording's start. Epochs count from 1, unless there is an epoch 0."""
    lines = lines_of(path)
    if any(_EPOCH.search(line.text) for line in lines[:20]):
        stages = _numbered(rows_of(path), lines[0])
    else:
        lines = lines[bool(_STAGE.fullmatch(lines[0].text.strip(_PADDING))) :]
        stages = {line.number - lines[0].number: line.text.strip(_PADDING) for line in lines}
    stages = {n: re.sub(r"^(\d)[.,]0+$", r"\1", label) for n, label in stages.items()}
    warn_if_never_awake([int(x) for x in stages.values() if re.fullmatch("[0-9]", x)], path)
    first = 0 if 0 in stages else 1
    marks = [
        Mark((n - first) * EPOCH_SECONDS, EPOCH_SECONDS, x if sleep_stage(x) else f"Stage {x}")
        for n, x in stages.items()
    ]
    return interpret_marks(marks, path, options)


def _has_no_times(header: str) -> bool:
    """A table with times or signals beside its epochs is read by those."""
    cells = (cell.strip(_PADDING) for cell in re.split("[,;\t|]", header))
    return not any(may_name_a_field(cell) for cell in cells if not _STAGE.fullmatch(cell))


def _layout(rows: list[tuple[Line, list[str]]]) -> tuple[int, int, int] | None:
    """Return the row of the header, and the columns of the epoch and of the stage."""
    for top, (_, cells) in enumerate(rows[:20]):
        epochs, stages = (
            [i for i, cell in enumerate(cells) if name.fullmatch(cell)] for name in (_EPOCH, _STAGE)
        )
        if len(epochs) == len(stages) == 1:
            return top, epochs[0], stages[0]
    return None


def _numbered(rows: list[tuple[Line, list[str]]], first: Line) -> dict[int, str]:
    if (layout := _layout(rows)) is None:
        raise first.fault("is not followed by a stage a line")
    top, epoch, stage = layout
    stages: dict[int, str] = {}
    for line, cells in rows[top + 1 :]:
        whole = len(cells) > max(epoch, stage) and cells[stage]
        number = whole and re.fullmatch(r"(\d{1,5})(?:[.,]0+)?", cells[epoch])
        if not number or int(number[1]) in stages:
            raise line.fault("is not a further epoch's number and its stage")
        stages[int(number[1])] = cells[stage]
    return stages
