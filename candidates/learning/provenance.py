"""Whom a model was trained on, and whether a record is of one of them.

A record is, if it is a copy of one of their nights, or if its person has the same id. As in
`load`, an id from a manifest or a card holds only within its folder.
"""

import hashlib
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from itertools import repeat
from typing import Any, Literal, Self, TypeVar

from apneabench.candidates.learning.folds import Member, severity_of
from apneabench.candidates.protocol import Detector
from apneabench.fixtures import apnea_ecg
from apneabench.recordings.cases import Case, Cases, Source
from apneabench.recordings.errors import InputError
from apneabench.recordings.fingerprints import are_alike, fingerprints_of

#: ``copy``: the night itself. ``id``: its person's id. ``namesake``: a night with the name and the
#: id of one in training and with other content, which shows that two data sets share ids.
Likeness = Literal["copy", "id", "namesake"]

_ATTRIBUTE = "__apneabench_trained_on__"
_D = TypeVar("_D", bound=Detector)


@dataclass(frozen=True)
class Night:
    """What is kept of a night. `home` is a hash of the folder in which its person's id holds."""

    name: str
    person: str | None
    home: str | None
    marks: tuple[int, ...]

    @classmethod
    def of(cls, case: Case, source: Source | None = None) -> Self:
        """Describe a case, and the source that it was read from."""
        person, folder = case.person, source and source.card
        if source and source.listing and source.listing.person:
            person, folder = source.listing.person, source.listing.folder
        home = hashlib.sha256(bytes(folder.resolve())).hexdigest()[:16] if folder else None
        return cls(case.name.rpartition("/")[2], person, home, fingerprints_of(case))


@dataclass(frozen=True)
class TrainedOn:
    """The nights that a model has seen."""

    nights: tuple[Night, ...] = ()

    def likeness(self, night: Night) -> Likeness | None:
        """Say what a night has in common with these."""
        if any(are_alike(night.marks, seen.marks) for seen in self.nights):
            return "copy"
        same = [
            seen
            for seen in self.nights
            if night.person is not None
            and seen.person == night.person
            and (seen.home == night.home or None in (seen.home, night.home))
        ]
        if not same:
            return None
        is_certain = str(night.person).startswith(f"{apnea_ecg.NAME}/")
        differs = any(s.name == night.name and s.marks and night.marks for s in same)
        return "namesake" if differs and not is_certain else "id"

    def to_metadata(self) -> dict[str, Any]:
        """Return what to add to the metadata of a model file."""
        rows = [vars(n) | {"marks": [f"{mark:x}" for mark in n.marks]} for n in self.nights]
        return {"trained_on": rows}

    @classmethod
    def from_metadata(cls, metadata: Mapping[str, Any], path: object) -> Self:
        """Undo `to_metadata`. A file of the first release does not say whom it has seen."""
        try:
            return cls(
                tuple(
                    Night(n["name"], n["person"], n["home"], tuple(int(m, 16) for m in n["marks"]))
                    for n in metadata.get("trained_on", ())
                )
            )
        except (KeyError, TypeError, ValueError):
            raise InputError(f"{path} is damaged in its list of people. Train it again.") from None


NOBODY = TrainedOn()
_USED: ContextVar[dict[int, TrainedOn] | None] = ContextVar("used", default=None)


class Ledger:
    """Notes the cases that a training reads."""

    def __init__(self) -> None:
        self._nights: dict[str, list[Night]] = {}
        self._members: dict[str, Member] = {}

    def watch(self, cases: Iterable[Case]) -> Iterator[Case]:
        """Yield the cases, and note each."""
        sources = cases.sources if isinstance(cases, Cases) else repeat(None)
        for case, source in zip(cases, sources, strict=False):
            self.note(case, source)
            yield case

    def note(self, case: Case, source: Source | None = None) -> None:
        """Note one case."""
        night = Night.of(case, source)
        self._nights.setdefault(case.name, []).append(night)
        some = (s.samples[:: len(s.samples) // 1000 + 1] for s in case.recording.signals.values())
        content = night.marks, zlib.crc32(b"".join(samples.tobytes() for samples in some))
        self._members[case.name] = Member(case.person or case.name, *severity_of(case), *content)

    def member(self, name: str) -> Member:
        """Return what decides the fold of a case."""
        return self._members[name]

    def of(self, names: Iterable[str]) -> TrainedOn:
        """Return the cases of these names, as those that a model has seen."""
        return TrainedOn(tuple(n for name in dict.fromkeys(names) for n in self._nights[name]))


def remembering(detector: _D, seen: TrainedOn | Callable[[], TrainedOn]) -> _D:
    """Have a detector carry whom it was trained on; as a function, if that takes reading a file."""
    setattr(detector, _ATTRIBUTE, seen)
    return detector


def trained_on(detector: object) -> TrainedOn:
    """Return whom a detector was trained on; nobody, if it does not say."""
    seen = getattr(detector, _ATTRIBUTE, None) or getattr(
        getattr(detector, "func", None), _ATTRIBUTE, NOBODY
    )
    seen = seen() if callable(seen) else seen
    return seen if isinstance(seen, TrainedOn) else NOBODY


def note_use(seen: TrainedOn) -> None:
    """Tell `models_used` that a model is at work, which a user's function around it would hide."""
    if (used := _USED.get()) is not None:
        used[id(seen)] = seen


@contextmanager
def models_used(detector: object) -> Iterator[Callable[[], TrainedOn]]:
    """Give a function that tells whom a detector has seen, or any model that ran in this block."""
    used = {0: trained_on(detector)}
    token = _USED.set(used)
    try:
        yield lambda: TrainedOn(tuple(night for seen in used.values() for night in seen.nights))
    finally:
        _USED.reset(token)
