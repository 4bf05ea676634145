"""The event and stage lists of the University College Dublin Sleep Apnea Database."""

import re
from dataclasses import replace
from pathlib import Path

from apneabench.recordings.cases import Annotations
from apneabench.recordings.errors import InputError
from apneabench.recordings.formats.common.clocks import aligned
from apneabench.recordings.formats.common.format import Probe
from apneabench.recordings.formats.common.marks import (
    LABORATORY_CLASSES,
    with_epochs,
)
from apneabench.recordings.formats.common.options import NO_OPTIONS, ReadOptions
from apneabench.recordings.formats.edf import edf_clock, open_edf
from apneabench.recordings.formats.exports.rows import Row, lines_of, read_by_clock, stamp

#: The line above the events.
_HEADER = re.compile(r"^\s*Time\s+Type\s+PB/CS\s+Duration\b", re.IGNORECASE | re.MULTILINE)

_ROW = re.compile(
    r"\s*(?P<time>\d\d?:\d\d:\d\d)\s+"
    r"(?P<label>[A-Z][-A-Z0-9]*(?: EVENT)?)\s+"
    r"(?:(?:PB|CS)\s+)?(?P<duration>\d+(?:\.\d+)?)(?:\s.*)?",
    re.IGNORECASE,
)
#: Unlike elsewhere, 1 is REM. The codes above 5 are neither sleep nor wake.
_STAGE_OF = dict(zip("012345", ("W", "REM", "N1", "N2", "N3", "N3"), strict=True))


def is_events(probe: Probe) -> bool:
    """Tell an event list by its name or its header."""
    named = probe.path.name.lower().endswith("_respevt.txt")
    return probe.head is not None and (named or bool(_HEADER.search(probe.head)))


def is_stages(probe: Probe) -> bool:
    """Tell a stage list by its name."""
    return probe.path.name.lower().endswith("_stage.txt") and probe.path.is_file()


def is_holter(path: Path) -> bool:
    """Tell the Holter ECG beside a study, which has a clock of its own."""
    study = path.name.removesuffix("_lifecard.edf")
    return study != path.name and path.with_name(f"{study}.rec").is_file()


def read_ucddb_events(path: Path, options: ReadOptions = NO_OPTIONS) -> Annotations:
    """Read ``NAME_respevt.txt``, whose times of day run on over midnight."""
    lines = lines_of(path)
    top = next((i for i, line in enumerate(lines) if _HEADER.match(line.text)), None)
    if top is None:
        raise InputError(f"{path} lacks the header line 'Time Type PB/CS Duration'. Copy it again.")
    # In fixed columns, a number under "Low" must not pass for a duration that is missing.
    low = lines[top].text.lower().find("low") if "   " in lines[top].text else -1
    rows = []
    for line in lines[top + 1 :]:
        row = _ROW.fullmatch(line.text)
        if row is None or 0 < low <= row.start("duration"):
            raise line.fault("is not a time, a type and a duration")
        rows.append(Row(line, row["label"], stamp(row["time"], line), None, float(row["duration"])))
    return replace(read_by_clock(rows, path, options), classes=LABORATORY_CLASSES)


def read_ucddb_stages(path: Path, _: ReadOptions = NO_OPTIONS) -> Annotations:
    """Read ``NAME_stage.txt``: a stage for each 30 s from the recording's start."""
    lines = lines_of(path)
    for number, line in enumerate(lines, 1):
        if line.number != number or not re.fullmatch(r"[0-9]", line.text.strip()):
            raise InputError(
                f"{path}, line {number} is not a sleep stage. Give one digit for each 30 s: 0 for "
                "wake, and 1 to 5 for sleep."
            )
    labels = [_STAGE_OF.get(code, code) for code in (line.text.strip() for line in lines)]
    return with_epochs(Annotations(classes=()), labels, path)


def with_recording(found: Annotations, path: Path) -> Annotations:
    """Count from the start of ``NAME.rec`` if it is there; only then do the stages line up."""
    name = path.name.removesuffix("_respevt.txt")
    recording, stages = path.with_name(f"{name}.rec"), path.with_name(f"{name}_stage.txt")
    if not recording.is_file():
        return found
    file = open_edf(recording)
    clock = edf_clock(file)
    found = aligned(found, path, clock, len(file.records) * file.record_seconds)
    staged = read_ucddb_stages(stages) if stages.is_file() else found
    return replace(
        found, clock=clock, sleep=staged.sleep, staged=staged.staged, stages=staged.stages
    )
