"""Whether a trait clearly separates the events that went wrong from those that went right.

Every cut of every trait is tried, and the one that explains the outcomes best (by likelihood) is
kept, so that of several correlated traits only the most telling is named. It must then be large,
and pass an exact test that is corrected for all the cuts tried (Bonferroni). One night's events
are alike in many ways, so the test compares either events within each record, or whole records.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from apneabench.recordings.arrays import Bools, Floats, Ints
from apneabench.scoring.event_features import TRAITS

#: At most this share of detectors that err at random have a trait named.
CHANCE = 0.01
#: The least difference between the two sides' shares of mistakes, and their least odds ratio.
LEAST_DIFFERENCE, LEAST_ODDS = 0.2, 4.0
_BANDS = 4


@dataclass(frozen=True, eq=False)
class Sample:
    """Events: a `trait` of each by its name, whether it went `wrong`, and its `record`."""

    trait: Callable[[str], Floats]
    wrong: Bools
    record: Ints


@dataclass(frozen=True)
class Band:
    """The events with some values of a trait, such as ``under 15 s``, and how many went wrong."""

    label: str
    events: int
    wrong: int

    @property
    def right(self) -> int:
        """How many went right."""
        return self.events - self.wrong


@dataclass(frozen=True)
class Separation:
    """A trait, the kind of event (such as ``short``) that goes wrong, and the two sides."""

    trait: str
    kind: str
    worse: Band
    better: Band


def separating_trait(sample: Sample) -> Separation | None:
    """Return the trait that separates best, if it does so clearly."""
    cuts = [cut for name in TRAITS if (cut := _best_cut(name, sample)) is not None]
    if not cuts:
        return None
    best = max(cuts, key=lambda cut: round(cut.gain, 6))
    worse, better = best.separation.worse, best.separation.better
    if (
        worse.wrong / worse.events - better.wrong / better.events < LEAST_DIFFERENCE
        or worse.wrong * better.right < LEAST_ODDS * worse.right * better.wrong
    ):
        return None
    known = best.known
    record = np.unique(sample.record[known], return_inverse=True)[1]
    size, exposed, wrong, both = (
        np.bincount(record, chosen).astype(np.int64)
        for chosen in (None, best.worse, sample.wrong[known], best.worse & sample.wrong[known])
    )
    within = _chance(size, exposed, wrong, int(both.sum()))
    mostly, poor = 2 * exposed > size, wrong * size.sum() > wrong.sum() * size
    table = np.array([[len(size)], [mostly.sum()], [poor.sum()]])
    between = _chance(table[0], table[1], table[2], int((mostly & poor).sum()))
    # Each cut has two directions and each test half of the chance. The cuts of one trait can
    # divide the records in no more ways than there are records.
    tried = sum(cut.tried for cut in cuts), sum(min(cut.tried, len(size)) for cut in cuts)
    return best.separation if 4 * min(within * tried[0], between * tried[1]) < CHANCE else None


def bands(name: str, sample: Sample, edges: Floats) -> list[Band]:
    """Count the events of each level of a trait, or between each two of `edges`."""
    trait, values = TRAITS[name], sample.trait(name)
    known = ~np.isnan(values)
    if trait.levels:
        labels, index = list(trait.levels), values[known].astype(np.int64)
    else:
        labels, index = list(_labels(name, edges)), np.searchsorted(edges, values[known], "right")
    events = np.bincount(index, minlength=len(labels)).tolist()
    wrong = np.bincount(index[sample.wrong[known]], minlength=len(labels)).tolist()
    return list(map(Band, labels, events, wrong))


def band_edges(name: str, *samples: Sample) -> Floats:
    """Return round values that divide the first sample that knows the trait into quarters."""
    for sample in samples:
        values = sample.trait(name)
        if len(values := values[~np.isnan(values)]):
            edges = np.quantile(values, np.arange(1, _BANDS) / _BANDS)
            edges = np.unique(np.where(edges < 5, edges.round(1), edges.round()))
            return np.asarray(edges[edges > values.min()])
    return np.empty(0)


def _labels(name: str, edges: Floats) -> Iterator[str]:
    text = TRAITS[name].text
    if not len(edges):
        yield "any"
        return
    yield f"under {text(edges[0])}"
    yield from (f"{low:g} to {text(high)}" for low, high in pairwise(edges))
    yield f"{text(edges[-1])} or more"


@dataclass(frozen=True, eq=False)
class _Cut:
    separation: Separation
    gain: float
    tried: int
    known: Bools
    worse: Bools


def _best_cut(name: str, sample: Sample) -> _Cut | None:
    """Divide a number at a threshold, or set one level against the rest."""
    trait, values = TRAITS[name], sample.trait(name)
    known = ~np.isnan(values)
    values, wrong = values[known], sample.wrong[known]
    distinct, index = np.unique(values, return_inverse=True)
    if len(distinct) < 2 or wrong.all() or not wrong.any():
        return None
    size, bad = np.bincount(index), np.bincount(index, wrong)
    if not trait.levels:
        size, bad = size.cumsum()[:-1], bad.cumsum()[:-1]
    whole = np.array([len(wrong)]), np.array([wrong.sum()])
    gain = _fit(size, bad) + _fit(whole[0] - size, whole[1] - bad) - _fit(*whole)
    is_worse = bad * len(wrong) > wrong.sum() * size
    k = int((gain + 1e-9 * is_worse).argmax())
    if trait.levels:
        level = trait.text(distinct[k])
        inside, labels, kinds = index == k, (level, f"not {level}"), (level, f"not {level}")
    else:
        edge = trait.text(_roundest(distinct[k], distinct[k + 1]))
        inside, labels, kinds = (
            index <= k,
            (f"under {edge}", f"{edge} or more"),
            (trait.low, trait.high),
        )
    sides = inside, ~inside
    counts = [
        Band(t, int(s.sum()), int(wrong[s].sum())) for t, s in zip(labels, sides, strict=True)
    ]
    worse = 0 if is_worse[k] else 1
    found = Separation(name, kinds[worse], counts[worse], counts[1 - worse])
    return _Cut(found, float(gain[k]), len(gain), known, sides[worse])


def _roundest(low: float, high: float) -> float:
    """Return a number with few digits that is above `low` and not above `high`."""
    for step in (10, 5, 1, 0.5, 0.1):
        if low < (value := round((low + high) / 2 / step) * step) <= high:
            return value
    return high


def _fit(size: Ints, bad: Floats | Ints) -> Floats:
    """Return the log likelihood of groups that each have their own rate of mistakes."""
    parts = np.stack((bad, size - bad))
    return np.asarray((parts * np.log(np.maximum(parts, 1) / size)).sum(axis=0))


def _chance(size: Ints, exposed: Ints, wrong: Ints, both: int) -> float:
    """Return the chance that `both` or more are exposed and wrong, if each group is shuffled.

    It is Fisher's exact test for one group, and the exact Mantel-Haenszel test for several.
    """
    log_factorial = np.append(0, np.log(np.arange(1, size.max() + 1)).cumsum())
    least, chances = 0, np.ones(1)
    for n, a, b in zip(size.tolist(), exposed.tolist(), wrong.tolist(), strict=True):
        k = np.arange(max(0, a + b - n), min(a, b) + 1)
        logs = -log_factorial[np.stack((k, a - k, b - k, n - a - b + k))].sum(axis=0)
        weights = np.exp(logs - logs.max())
        chances = np.convolve(chances, weights / weights.sum())
        kept = np.flatnonzero(chances > 1e-20)
        least, chances = least + int(k[0] + kept[0]), chances[kept[0] : kept[-1] + 1]
    return float(chances[max(0, both - least) :].sum())
