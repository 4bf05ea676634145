"""Whether one constant shift in time would make the detections fit the truth much better.

The delays from every true event to every detection are counted. A wrong clock shows as one delay
that many pairs share. Some delay always has the most pairs, above all when events are periodic, so
the best delay counts only if it is far ahead of the second best, or if it pairs nearly every event
almost exactly.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from apneabench.recordings.arrays import Floats
from apneabench.scoring.events import EventScore
from apneabench.scoring.metrics import Counts

#: In seconds: the largest shift that is searched for, how far delays may scatter around a shift,
#: and how far another shift must be from the best to be its rival.
_FARTHEST, SCATTER, _APART = 7300, 5, 20
#: The fewest pairs that show a shift, and the share of all events that is "nearly every" one.
_FEWEST, _NEARLY_ALL = 5, 0.9
#: The lead over the rival, in its Poisson SDs. Between unrelated nights it stays under 0.7.
_LEAD = 1.2
#: Without such a lead, half of the delays must be within this many seconds of the shift.
_EXACT = 1.0
#: F1 must rise by the first amount, or else double and rise by the second.
_LARGE_GAIN, _LEAST_GAIN = 0.2, 0.1


@dataclass(frozen=True)
class Shift:
    """The detections are `seconds` later than the truth. Without that, `f1` would be `moved_f1`.

    So many `misses` would then be found.
    """

    seconds: float
    misses: int
    f1: float
    moved_f1: float


def common_shift(scores: Sequence[EventScore]) -> Shift | None:
    """Return the shift that raises these records' F1 a great deal and harms none of them."""
    scores = [score for score in scores if not score.failed]
    before = _total(scores)
    events = 2 * before.tp + before.fp + before.fn
    most_pairs = before.tp + min(before.fp, before.fn)
    if most_pairs < _FEWEST or 2 * (most_pairs - before.tp) < _LEAST_GAIN * events:
        return None
    counts = np.zeros(2 * _FARTHEST + 1)
    for score in scores:  # One at a time, since a cohort has many millions of delays.
        bins = np.rint(_delays(score) + _FARTHEST).astype(np.int64)
        counts += np.bincount(bins, minlength=len(counts))
    pairs = np.convolve(counts, np.ones(2 * SCATTER + 1), "same")
    tried = np.arange(-_FARTHEST, _FARTHEST + 1)
    best = min(tried[pairs == pairs.max()], key=abs)
    rival = pairs[np.abs(tried - best) > _APART].max()
    is_clear = pairs.max() >= rival + 2 + _LEAD * np.sqrt(rival)
    if not (is_clear or 2 * pairs.max() >= _NEARLY_ALL * events):
        return None
    delays = np.concatenate([d[np.abs(d - best) <= 2 * SCATTER] for d in map(_delays, scores)])
    seconds = float(np.median(delays).round())
    moved = [_moved(score, -seconds) for score in scores]
    harmed = (
        _total([a]).tp >= _total([b]).tp + _FEWEST for a, b in zip(scores, moved, strict=True)
    )
    f1, moved_f1 = before.f1 or 0.0, _total(moved).f1 or 0.0
    is_large = moved_f1 - f1 >= min(_LARGE_GAIN, max(_LEAST_GAIN, f1))
    is_exact = moved_f1 >= _NEARLY_ALL and np.median(np.abs(delays - seconds)) <= _EXACT
    if is_large and (is_clear or is_exact) and not any(harmed):
        return Shift(seconds, _total(moved).tp - before.tp, f1, moved_f1)
    return None


def _total(scores: Sequence[EventScore]) -> Counts:
    return sum((counts for score in scores for counts in score.counts.values()), Counts())


def _delays(score: EventScore) -> Floats:
    """The delay from each true event to each detection of its class; by their ends for flags."""
    parts = [np.empty(0)]
    for is_true, is_found in map(score.of_class, score.classes):
        sides = score.truth[is_true & score.truth_in_scope], score.detected[is_found]
        by_end = any(each.marks_end.any() for each in sides)
        true, found = (np.sort(each.end if by_end else each.start) for each in sides)
        reach = np.searchsorted(found, true[:, None] + [-_FARTHEST, _FARTHEST]).tolist()
        parts += [found[first:last] - time for time, (first, last) in zip(true, reach, strict=True)]
    return np.concatenate(parts)


def _moved(score: EventScore, seconds: float) -> EventScore:
    found = score.detected
    found = replace(found, start=found.start + seconds, end=found.end + seconds)
    return replace(score, detected=found, detected_in_scope=found.in_scope(score.spans, None))
