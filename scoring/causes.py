"""Why each mistake was made, and the F1 that fixing only that cause would give.

A miss or a false alarm takes the first of these causes that fits:

``timing``
    It overlaps an unmatched event of its class, but fails the rule.
``class``
    It overlaps an event of another class. If that event is matched, the next two come first.
``split``
    It is a further detection in a true event that is matched.
``merged``
    It is a further true event under a detection that is matched.
``missed``, ``spurious``
    Nothing is there.

Under a lag, a true event reaches that much further. To fix a cause is to turn its misses into
hits and to drop its false alarms.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from apneabench.recordings.arrays import Bools, Floats, Ints
from apneabench.scoring.columns import SLACK, EventColumns
from apneabench.scoring.events import EventScore
from apneabench.scoring.metrics import Counts
from apneabench.scoring.rules import Rule
from apneabench.scoring.to_dict import ToDict

CAUSES = ("timing", "class", "split", "merged", "missed", "spurious")
NO_CAUSE = -1

#: An event that has only an onset is taken to last as long as the shortest apnea.
SHORTEST_EVENT = 10.0


@dataclass(frozen=True, eq=False)
class Blame:
    """For each event of one side: its `cause` in `CAUSES`, and the `other` side's event behind it.

    Both are -1 where there is none. `pieces` counts the unmatched events of its class that it
    overlaps.
    """

    cause: NDArray[np.int8]
    other: NDArray[np.int32]
    pieces: NDArray[np.int32]

    def of(self, cause: str) -> Bools:
        """Tell which events are mistakes of that cause."""
        return np.asarray(self.cause == CAUSES.index(cause))


@dataclass(frozen=True, eq=False)
class Causes:
    """The causes of one record's mistakes, row by row of the score's events."""

    score: EventScore
    truth: Blame
    detected: Blame


@dataclass(frozen=True)
class CauseCounts(ToDict):
    """The misses and false alarms of one cause, and the F1 that there would be without them."""

    fn: int
    fp: int
    f1_if_fixed: float | None


def find_causes(score: EventScore) -> Causes:
    """Give each miss and each false alarm exactly one cause."""
    truth, detected = score.truth, score.detected
    # An event in scope that is no mistake has a partner, though perhaps one that was left out.
    taken = (
        score.detected_in_scope & detected.of_class(*score.truth_classes) & ~score.is_false_alarm
    )
    taken[score.partner[score.partner >= 0]] = True
    classes = [score.of_class(name) for name in score.classes]
    first, last = _footprints(truth, score.rule)
    true = _Side(
        [c[0] for c in classes], first, last + score.rule.lag, score.partner >= 0, score.is_miss
    )
    found = _Side(
        [c[1] for c in classes], *_footprints(detected, score.rule), taken, score.is_false_alarm
    )
    return Causes(
        score,
        _blame(true, found, further="merged", alone="missed"),
        _blame(found, true, further="split", alone="spurious"),
    )


def count_causes(records: Sequence[Causes], classes: Iterable[str]) -> dict[str, CauseCounts]:
    """Count the mistakes of each cause, over all records and over these classes together."""
    classes = tuple(classes)
    total = Counts()
    fn, fp = np.zeros((2, len(CAUSES)), dtype=np.int64)
    for each in records:
        score = each.score
        total = sum((score.counts.get(name, Counts()) for name in classes), total)
        true, found = in_classes(score, classes)
        fn += _tally(each.truth.cause[true])
        fp += _tally(each.detected.cause[found])
    return {
        cause: CauseCounts(n, p, Counts(total.tp + n, total.fp - p, total.fn - n).f1)
        for cause, n, p in zip(CAUSES, fn.tolist(), fp.tolist(), strict=True)
    }


def in_classes(score: EventScore, classes: Iterable[str]) -> tuple[Bools, Bools]:
    """Tell which true events, and which detections, are scored in any of the classes."""
    true, found = np.zeros(len(score.truth), bool), np.zeros(len(score.detected), bool)
    for rows, columns in map(score.of_class, classes):
        true |= rows
        found |= columns
    return true, found


def costliest_first(causes: dict[str, CauseCounts]) -> list[str]:
    """Rank the causes that occur by the F1 that fixing them gives, and then by their number."""

    def worth(cause: str) -> tuple[float, int]:
        counts = causes[cause]
        return 1.0 if counts.f1_if_fixed is None else counts.f1_if_fixed, counts.fn + counts.fp

    return sorted((c for c, p in causes.items() if p.fn + p.fp), key=worth, reverse=True)


@dataclass(frozen=True, eq=False)
class _Side:
    classes: list[Bools]
    first: Floats
    last: Floats
    matched: Bools
    wrong: Bools


def _footprints(events: EventColumns, rule: Rule) -> tuple[Floats, Floats]:
    """Return the time that each event takes up.

    An end flag reaches back twice as far as the rule lets it, or it could never be merely late.
    """
    back = max(2 * rule.flag_window, SHORTEST_EVENT)
    return events.start - back * events.marks_end, events.end + SHORTEST_EVENT * events.onset_only


def _blame(own: _Side, far: _Side, *, further: str, alone: str) -> Blame:
    cause = np.full(len(own.first), NO_CAUSE, dtype=np.int8)
    other = np.full(len(own.first), -1, dtype=np.int32)
    pieces = np.zeros(len(own.first), dtype=np.int32)
    for members, alike in zip(own.classes, far.classes, strict=True):
        rows = np.flatnonzero(own.wrong & members)
        for label, suspects in (
            ("timing", alike & ~far.matched),
            ("class", ~alike & ~far.matched),
            (further, alike & far.matched),
            ("class", ~alike & far.matched),
        ):
            if not len(rows) or not suspects.any():
                continue
            columns = np.flatnonzero(suspects)
            best, count = _overlapping(
                own.first[rows], own.last[rows], far.first[columns], far.last[columns]
            )
            met = best >= 0
            cause[rows[met]], other[rows[met]] = CAUSES.index(label), columns[best[met]]
            if label == "timing":
                pieces[rows] = count
            rows = rows[~met]
        cause[rows] = CAUSES.index(alone)
    return Blame(cause, other, pieces)


def _overlapping(first: Floats, last: Floats, starts: Floats, ends: Floats) -> tuple[Ints, Ints]:
    """For each interval, find one of the others that overlaps it, or -1, and count those that do.

    Two are tried: of those that start earlier the one that reaches farthest, and the next to start.
    """
    order = np.argsort(starts, kind="stable")
    starts, ends = starts[order], ends[order]
    leads = ends == np.maximum.accumulate(ends)
    farthest = np.maximum.accumulate(np.where(leads, np.arange(len(ends)), 0))
    begun = np.searchsorted(starts, first)
    tried = np.stack((farthest[np.maximum(begun - 1, 0)], np.minimum(begun, len(starts) - 1)))
    shared = np.minimum(ends[tried], last) - np.maximum(starts[tried], first)
    best = order[np.take_along_axis(tried, shared.argmax(axis=0)[None], axis=0)[0]]
    count = np.searchsorted(starts, last - SLACK) - np.searchsorted(np.sort(ends), first + SLACK)
    return np.where(shared.max(axis=0) > SLACK, best, -1), count


def _tally(causes: NDArray[np.int8]) -> Ints:
    return np.bincount(causes[causes != NO_CAUSE], minlength=len(CAUSES))
