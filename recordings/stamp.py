"""The mark in the header of a file that we wrote: the format's version, and what was scored.

It reads like ``apneabench-1-ahr-s``: the version, the initials of the event classes that the
truth covers (``x`` for none), and ``s`` if arousals were scored (else ``x``). It lets an EDF or
WFDB file without events say, on its own, that it is annotated.
"""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from apneabench.recordings.cases import Annotations, Case
from apneabench.recordings.errors import InputError
from apneabench.recordings.events import CLASSES

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Stamp:
    """What was scored: the event `classes`, and whether `arousals` were."""

    classes: tuple[str, ...]
    arousals: bool

    @classmethod
    def of(cls, case: Case) -> "Stamp":
        """Return the stamp for a case."""
        classes = case.classes if isinstance(case.truth, tuple) else ()
        return cls(classes, case.recording.arousals is not None)

    def __str__(self) -> str:
        initials = "".join(name[0] for name in self.classes) or "x"
        return f"apneabench-{FORMAT_VERSION}-{initials}-{'s' if self.arousals else 'x'}"

    def applied_to(self, found: Annotations) -> Annotations:
        """Return the annotations with what the stamp adds to them."""
        none_found = self.arousals and found.arousals is None
        arousals = np.empty((0, 2)) if none_found else found.arousals
        return replace(found, classes=self.classes, arousals=arousals)


def find_stamp(text: str, path: Path) -> Stamp | None:
    """Return the stamp in a header's text, if there is one."""
    match = re.search(r"\bapneabench-(\d+)-(\w+)-(\w+)", text)
    if match is None:
        return None
    check_version(int(match[1]), path)
    return Stamp(tuple(name for name in CLASSES if name[0] in match[2]), match[3] == "s")


def check_version(version: int, path: Path) -> None:
    """Refuse a file in a newer format than this version of the package writes."""
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} is in format {version}, and this apneabench reads up to format "
            f"{FORMAT_VERSION}. Upgrade apneabench."
        )
