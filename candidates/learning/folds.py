"""Folds that keep each person on one side, and share out the severe and the mild evenly."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from apneabench.recordings.cases import Case, Minutes
from apneabench.recordings.events import CLASS_OF
from apneabench.recordings.spans import intersect_spans, total_seconds, within

FOLDS = 5


@dataclass(frozen=True)
class Member:
    """A night as the folds see it. Its `marks` order it, and show copies under other names."""

    person: str
    events: float = 0.0
    hours: float = 0.0
    marks: tuple[int, ...] = ()
    #: Of its samples, to order nights that are too short or too plain for a mark.
    checksum: int = 0


def severity_of(case: Case) -> tuple[float, float]:
    """Return the apneas and hypopneas, or else the minutes of apnea, and the hours they lie in."""
    if isinstance(case.truth, Minutes):
        minutes = case.truth.seconds / 60
        return float(case.truth.apnea.sum() * minutes), len(case.truth) * minutes / 60
    spans = case.scored_spans
    spans = spans if case.sleep is None else intersect_spans(spans, case.sleep)
    events = case.truth if isinstance(case.truth, tuple) else ()
    starts = [event.start for event in events if CLASS_OF[event.type] in ("apnea", "hypopnea")]
    return float(within(spans, starts).sum()), total_seconds(spans) / 3600


def people_among(members: Sequence[Member]) -> list[list[int]]:
    """Return each person's nights by position, from the mildest person to the most severe.

    Two who share a night are one. Names decide the order only where all else is equal.
    """
    groups = {member.person: {member.person} for member in members}
    owners: dict[tuple[int, ...], str] = {}
    for member in members:
        if member.marks:
            joined = groups[member.person] | groups[owners.setdefault(member.marks, member.person)]
            groups |= dict.fromkeys(joined, joined)
    nights: dict[str, list[int]] = {}
    content = [(m.marks, m.hours, m.events, m.checksum) for m in members]
    for k in sorted(range(len(members)), key=content.__getitem__):
        nights.setdefault(min(groups[members[k].person]), []).append(k)

    def order(person: str) -> tuple[object, ...]:
        own = [members[k] for k in nights[person]]
        severity = sum(m.events for m in own) / (sum(m.hours for m in own) or 1)
        return severity, [content[k] for k in nights[person]], person

    return [nights[person] for person in sorted(nights, key=order)]


def assign_folds(members: Sequence[Member], folds: int, seed: int) -> list[list[int]]:
    """Return the positions of each fold's nights; of fewer folds if there are fewer people.

    People are ranked by severity, and each run of `folds` of them is dealt out at random.
    """
    people = people_among(members)[::-1]
    dealt: list[list[int]] = [[] for _ in range(min(folds, len(people)))]
    random = np.random.default_rng(seed)
    for first in range(0, len(people), folds):
        for nights, fold in zip(people[first:], random.permutation(len(dealt)), strict=False):
            dealt[fold] += nights
    return dealt
