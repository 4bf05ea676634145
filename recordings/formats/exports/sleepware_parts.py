"""A night that Sleepware exported in parts: ``NAME[001].edf``, ``NAME[002].edf`` and so on.

The parts are one recording with the name ``NAME``, whose annotations are in ``NAME.rml``.
"""

from pathlib import Path

from apneabench.recordings.cases import Case
from apneabench.recordings.errors import InputError, warn
from apneabench.recordings.formats.common.clock_times import DAY, HOUR
from apneabench.recordings.formats.common.format import NUMBERED_PART, Probe, bare_name
from apneabench.recordings.formats.common.options import ReadOptions
from apneabench.recordings.formats.edf import EdfFile, edf_clock, open_edf, read_parts

#: A header has whole seconds, so a part follows another if it starts within this of its end.
_ROUNDING = 1.0


def is_part(probe: Probe) -> bool:
    """Tell a part by its name."""
    return bool(NUMBERED_PART.fullmatch(probe.path.name))


def parts_of(path: Path) -> list[Path]:
    """Return all parts of the night, in order."""
    name = bare_name(path)
    beside = (each for each in path.parent.iterdir() if NUMBERED_PART.fullmatch(each.name))
    return sorted(each for each in beside if bare_name(each) == name)


def read_night(path: Path, options: ReadOptions) -> Case:
    """Read all parts, each at the time in its header. Time between two parts is a gap."""
    first, *others = map(open_edf, parts_of(path))
    if _number(first) > 1:
        warn(f"{first.path} is the first part that is there. Copy the earlier parts beside it.")
    parts = [(first, 0.0)]
    for file in others:
        if _layout(file) != _layout(first):
            raise InputError(
                f"{file.path} has other channels, rates or units than {first.path.name}. Export "
                "the night again, or move this part to another folder."
            )
        before, began = parts[-1]
        parts.append((file, began + _seconds_after(file, before)))
    return read_parts(parts, options)


def _seconds_after(file: EdfFile, before: EdfFile) -> float:
    """Return the seconds from the start of one part to the start of the next that is there."""
    is_next = _number(file) == _number(before) + 1
    clock, earlier = edf_clock(file), edf_clock(before)
    step = (clock - earlier).total_seconds() if clock and earlier else 0.0
    step += DAY * (step < -HOUR)  # Where dates were hidden, each part has the same one.
    pause = step - before.seconds
    # Parts follow one another at once, so a pause of one hour more or less is summer time.
    if is_next and (not step or min(abs(pause), abs(abs(pause) - HOUR)) <= _ROUNDING):
        if step and abs(pause) > _ROUNDING:
            warn(
                f"{file.path} starts one hour off the end of the part before it, as after a change "
                "to or from summer time. It is read as following that part."
            )
        return before.seconds
    if pause < 0:
        raise InputError(
            f"By its header, {file.path} starts before {before.path.name} ends. Check that all "
            "parts are there, and that they are of one night."
        )
    warn(f"{pause:.0f} s are missing before {file.path}. That time is not scored.")
    return step


def _number(file: EdfFile) -> int:
    return int(NUMBERED_PART.sub(r"\2", file.path.name))


def _layout(file: EdfFile) -> list[object]:
    sizes = [(each.samples_per_data_record, each.physical_dimension) for each in file.channels]
    return [file.labels, file.record_seconds, sizes]
