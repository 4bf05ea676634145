"""A diagnosis in words: the evidence for each cause, and the reason for a single mistake."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from apneabench.layout import figure
from apneabench.recordings.arrays import Floats
from apneabench.recordings.display import counted
from apneabench.recordings.events import CLASS_OF, EVENT_TYPES
from apneabench.results.diagnosis import Diagnosis, Side
from apneabench.scoring.causes import CAUSES, Causes, in_classes
from apneabench.scoring.columns import EventColumns
from apneabench.scoring.events import EventScore
from apneabench.scoring.separation import Separation, separating_trait
from apneabench.scoring.shifts import common_shift
from apneabench.scoring.traits import TRAITS

_CLAIMS = {
    ("timing", "false_alarms"): "overlap a true event, but fail the rule",
    ("class", "false_alarms"): "lie on a true event of another class",
    ("split", "false_alarms"): "are further pieces of an event that is already found",
    ("merged", "misses"): "lie under one detection with a neighbour that is already found",
    ("missed", "misses"): "have no detection",
    ("spurious", "false_alarms"): "have no true event",
}
_LAG_ADVICE = " (--lag allows for that)"
_MOSTLY = 0.75


def dearest_cause(name: str, diagnosis: Diagnosis) -> str | None:
    """Return the line that names the dearest cause; ``None`` if there is nothing to explain."""
    if not diagnosis.pooled or all(each.score.failed for each in diagnosis.records):
        return None
    cause = next(iter(diagnosis.pooled))
    prices = {each: diagnosis.prices[each][cause] for each in diagnosis.classes}
    mended = (
        f"{n} F1 {figure(p.f1_if_fixed)}"
        for n, p in prices.items()
        if p.fn + p.fp and p.f1_if_fixed is not None
    )
    gain = f" Mending that alone gives {text}." if (text := ", ".join(mended)) else ""
    return f"Dearest cause for {name}: {cause}. {evidence(diagnosis, cause)}{gain}"


def evidence(diagnosis: Diagnosis, cause: str) -> str:
    """Say how many mistakes have a cause, and what they have in common."""
    side: Side = "misses" if diagnosis.pooled[cause].fn else "false_alarms"
    counts = {c: p.fn if side == "misses" else p.fp for c, p in diagnosis.pooled.items()}
    if (cause, side) in _CLAIMS:
        claim = _CLAIMS[cause, side]
    else:
        pairs = list(_pairs(diagnosis, cause))
        claim = _timing_claim(pairs) if cause == "timing" else _class_claim(pairs)
    opening = f"{counts[cause]} of {sum(counts.values())} {side.replace('_', ' ')} {claim}."
    return " ".join([opening, *_circumstances(diagnosis, cause, side)])


def findings(diagnosis: Diagnosis) -> Iterator[str]:
    """Say for the misses, and for the false alarms, which trait sets them apart from the hits."""
    for side, found in diagnosis.separations.items():
        noun = side.replace("_", " ")
        if found:
            yield f"The {noun} {_goes_with(found)}"
        elif any(p.fn if side == "misses" else p.fp for p in diagnosis.pooled.values()):
            yield f"No trait clearly separates the {noun} from the hits."


def _goes_with(found: Separation) -> str:
    """Name a trait, with the counts on its two sides."""
    trait, worse, better = found.trait, found.worse, found.better
    kind = f"go with {trait}" if TRAITS[trait].levels else f"tend to be {found.kind}"
    return (
        f"{kind}: {worse.wrong} against {counted(worse.right, 'hit')} with {trait} {worse.label}, "
        f"but {better.wrong} against {better.right} otherwise."
    )


def reason(causes: Causes, side: Side, row: int) -> str:
    """Say what lies opposite one mistake, given its row among the true events or the detections."""
    score = causes.score
    if side == "misses":
        blame, own, far, noun = causes.truth, score.truth, score.detected, "detection"
    else:
        blame, own, far, noun = causes.detected, score.detected, score.truth, "true event"
    cause, other = CAUSES[blame.cause[row]], blame.other[row]
    if other < 0:
        return f"No {noun} overlaps it."
    if cause == "class":
        return f"The {noun} there is of the class {_class_of(far, other)}."
    if cause != "timing":
        return f"The {noun} there is already matched."
    start, end = far.start[other] - own.start[row], far.end[other] - own.end[row]
    starts, ends = (f"{abs(s):.1f} s {'later' if s >= 0 else 'earlier'}" for s in (start, end))
    if own.marks_end[row] or far.marks_end[other]:
        return f"The {noun} there ends {ends}."
    if own.onset_only[row] or far.onset_only[other]:
        return f"The {noun} there starts {starts}."
    return f"The {noun} there starts {starts} and ends {ends}."


def _circumstances(diagnosis: Diagnosis, cause: str, side: Side) -> Iterator[str]:
    classes, scores = diagnosis.classes, [each.score for each in diagnosis.records]
    if cause == "missed":
        lost = [each.score for each in diagnosis.records if each.score.failed]
        if failed := sum(c.fn for s in lost for name, c in s.counts.items() if name in classes):
            yield f"{failed} are in records on which it failed."
        if len(lost) == len(scores):
            return
        silent = [name for name in classes if diagnosis.counts[name].precision is None]
        if not any(len(score.detected) for score in scores):
            yield "It reports no event at all: check its threshold, and the unit that it expects."
        elif silent:
            yield f"It reports no {' and no '.join(silent)} in the scored time."
    if cause != "timing" and (shift := common_shift(scores, classes)):
        when = f"later{_LAG_ADVICE}" if shift.seconds > 0 else "earlier"
        apart = f"a median {abs(shift.seconds):.1f} s {when}"
        yield f"But {shift.misses} misses have a false alarm {apart}."
        return
    sample = diagnosis.sample(side, cause)
    if found := separating_trait(sample):
        yield f"They {_goes_with(found)}"
    elif cause == "missed" and sample.wrong.all():
        depths = sample.trait("depth")
        if len(depths := depths[~np.isnan(depths)]):
            yield f"Breathing falls by a median {np.median(depths):.0f}% in them."


@dataclass(frozen=True, eq=False)
class _Pairs:
    """One record's misses of a cause, each with the detection behind it."""

    truth: EventColumns
    detected: EventColumns
    in_pieces: int
    run_together: int
    score: EventScore


def _pairs(diagnosis: Diagnosis, cause: str) -> Iterator[_Pairs]:
    for each in diagnosis.records:
        score, blame = each.score, each.causes.truth
        rows = blame.of(cause) & in_classes(score, diagnosis.classes)[0]
        others = blame.other[rows].astype(np.int64)
        yield _Pairs(
            score.truth[rows],
            score.detected[others],
            int((blame.pieces[rows] > 1).sum()),
            int((each.causes.detected.pieces[others] > 1).sum()),
            score,
        )


def _timing_claim(pairs: list[_Pairs]) -> str:
    starts = np.concatenate([p.detected.start - p.truth.start for p in pairs])
    ends = np.concatenate([p.detected.end - p.truth.end for p in pairs])
    flagged = np.concatenate([p.detected.marks_end | p.truth.marks_end for p in pairs])
    whole = np.concatenate([p.detected.has_length & p.truth.has_length for p in pairs])
    if flagged.mean() > 0.5:
        return f"lie near a detection that ends {_typical(ends[flagged])}"
    onset = np.median(np.abs(starts[~flagged]))
    if (
        pairs[0].score.rule.name != "onset"
        and whole.any()
        and np.median(np.abs(ends[whole])) > onset + 1
    ):
        claim = f"overlap a detection that ends {_typical(ends[whole])}"
    else:
        claim = f"overlap a detection that starts {_typical(starts[~flagged])}"
        claim += _LAG_ADVICE * claim.endswith("s late")
    if (split := sum(p.in_pieces for p in pairs)) > len(starts) / 2:
        return f"{claim}; {split} are split among several detections"
    if (merged := sum(p.run_together for p in pairs)) > len(starts) / 2:
        return f"{claim}; {merged} are merged with a neighbour in one detection"
    return claim


def _typical(errors: Floats) -> str:
    late = float((errors > 0).mean())
    if 1 - _MOSTLY < late < _MOSTLY:
        return f"a median {np.median(np.abs(errors)):.1f} s off, either way"
    return f"a median {abs(np.median(errors)):.1f} s {'late' if late > 0.5 else 'early'}"


def _class_claim(pairs: list[_Pairs]) -> str:
    swaps = Counter(
        (_class_of(p.truth, k), _class_of(p.detected, k))
        for p in pairs
        for k in range(len(p.truth))
    )
    (true, called), count = swaps.most_common(1)[0]
    poolable = "rera" not in (true, called) and called in pairs[0].score.classes
    advice = " (--pool scores the two as one)" if poolable else ""
    return f"are found as another class: {counted(count, 'time')} {true} as {called}{advice}"


def _class_of(events: EventColumns, row: int) -> str:
    return CLASS_OF[EVENT_TYPES[events.type[row]]]
