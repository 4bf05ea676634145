"""What a caller of `Source.read` can learn of the reading, and spare it.

A source is a closed call, so both go beside it, as warnings do.
"""

from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path


@dataclass
class ReadLog:
    """One reading of a record.

    Attributes
    ----------
    unneeded
        Roles that a reader may leave out of a recording that has flow.
    labels, channels
        Every channel or column that was seen, and the one that was chosen for each role.
    files
        The file that gave the ``events``, the ``arousals`` and the ``sleep``, if not the main one.
    """

    unneeded: Collection[str] = ()
    labels: list[str] = field(default_factory=list)
    channels: dict[str, str] = field(default_factory=dict)
    files: dict[str, Path] = field(default_factory=dict)


_current: ContextVar[ReadLog | None] = ContextVar("read_log", default=None)


@contextmanager
def logged_reading(*, unneeded: Collection[str] = ()) -> Iterator[ReadLog]:
    """Follow the readers while one record is read."""
    log = ReadLog(unneeded)
    token = _current.set(log)
    try:
        yield log
    finally:
        _current.reset(token)


def unneeded_roles() -> Collection[str]:
    """Return the roles that need not be read beside flow."""
    return log.unneeded if (log := _current.get()) else ()


def note_channels(labels: Iterable[str], chosen: Mapping[str, int]) -> None:
    """Note a file's channels, and the index of the one for each role."""
    if log := _current.get():
        listed = list(labels)
        log.labels += [label for label in listed if label and label not in log.labels]
        log.channels |= {role: listed[index] for role, index in chosen.items()}


def note_file(what: str, path: Path) -> None:
    """Note the file that gave the ``events``, the ``arousals`` or the ``sleep``."""
    if log := _current.get():
        log.files[what] = path
