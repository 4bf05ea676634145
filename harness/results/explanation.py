"""A diagnosis in words: the evidence for each cause, and the reason for a single mistake."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from apneabench.recordings.arrays import Floats
from apneabench.recordings.display import counted
from apneabench.recordings.events import CLASS_OF, EVENT_TYPES
from apneabench.results.diagnosis import Diagnosis, Side
from apneabench.scoring.causes import CAUSES, Causes, in_classes
from apneabench.scoring.columns import EventColumns
from apneabench.scoring.events import EventScore
from apneabench.scoring.separation import Separation, separating_trait
from apneabench.scoring.shifts import SCATTER, Shift

_CLAIMS = {
    ("timing", "false_alarms"): "{detections} {lie} on a true event, but too far off to match it",
    ("class", "false_alarms"): "{detections} {lie} on a true event of another class",
    ("split", "false_alarms"): "{detections} {are} extra pieces of events that were already found",
    ("merged", "misses"): "{events} {were} merged with a neighbour into one detection",
    ("missed", "misses"): "{events} {were} not detected at all",
    ("spurious", "false_alarms"): "{detections} {lie} where there is no true event",
}

#: What the events have in common, by their trait. The braces take its values.
_TRAITS = {
    "length": "with a length of {}",
    "leak": "with a leak of {}",
    "depth": "in which flow falls by {}",
    "noise": "with a noise level of {}",
    "dip": "in which SpO2 falls by {}",
    "stage": "in stage {}",
    "position": "in the position {}",
}
_LAG_ADVICE = " (--lag allows for that)"
_MOSTLY = 0.75


def main_error(name: str, diagnosis: Diagnosis) -> str | None:
    """Name the cause that costs most F1. ``None`` if there is nothing to explain."""
    if not diagnosis.pooled or all(each.score.failed for each in diagnosis.records):
        return None
    cause = next(iter(diagnosis.pooled))
    return " ".join(
        [f"Main error of {name}:", _claim(diagnosis, cause), *_faults(diagnosis, cause)]
    )


def evidence(diagnosis: Diagnosis, cause: str) -> str:
    """Say how many mistakes have a cause, and what they have in common."""
    lines = [_claim(diagnosis, cause), *_faults(diagnosis, cause)]
    side = _side_of(diagnosis, cause)
    sample = diagnosis.sample(side, cause)
    if not _shift(diagnosis, cause) and (found := separating_trait(sample)):
        lines.append(_goes_with(found, side))
    elif cause == "missed" and sample.wrong.all():
        depths = sample.trait("depth")
        if len(depths := depths[~np.isnan(depths)]):
            lines.append(f"Flow falls by a median of {np.median(depths):.0f}% in these events.")
    return " ".join(lines)


def findings(diagnosis: Diagnosis) -> Iterator[str]:
    """Say for the misses, and for the false alarms, which trait sets them apart from the hits."""
    for side, found in diagnosis.separations.items():
        if found:
            yield _goes_with(found, side)
        elif any(p.fn if side == "misses" else p.fp for p in diagnosis.pooled.values()):
            yield f"No trait clearly separates the {side.replace('_', ' ')} from the hits."


def _side_of(diagnosis: Diagnosis, cause: str) -> Side:
    return "misses" if diagnosis.pooled[cause].fn else "false_alarms"


def _claim(diagnosis: Diagnosis, cause: str) -> str:
    """Say in one sentence how many mistakes have a cause."""
    side, counts = _side_of(diagnosis, cause), diagnosis.pooled[cause]
    count = counts.fn or counts.fp
    if shift := _shift(diagnosis, cause):
        count, when = shift.misses, f"late{_LAG_ADVICE}" if shift.seconds > 0 else "early"
        claim = f"{{events}} {{were}} detected about {abs(shift.seconds):.0f} s {when}"
    elif (cause, side) in _CLAIMS:
        claim = _CLAIMS[cause, side]
    else:
        pairs = list(_pairs(diagnosis, cause))
        claim = _timing_claim(pairs) if cause == "timing" else _class_claim(pairs)
    verbs = ("lies", "is", "was") if count == 1 else ("lie", "are", "were")
    nouns = {"events": counted(count, "event"), "detections": counted(count, "detection")}
    return claim.format(**nouns, **dict(zip(("lie", "are", "were"), verbs, strict=True))) + "."


def _shift(diagnosis: Diagnosis, cause: str) -> Shift | None:
    """Return the shift behind most misses. A shifted detection may also lie on the next event."""
    shift = diagnosis.shift
    if shift and cause == "timing":
        errors = np.concatenate(
            [p.detected.start - p.truth.start for p in _pairs(diagnosis, cause)]
        )
        explained = np.abs(errors - shift.seconds) <= SCATTER
        return shift if abs(shift.seconds) > SCATTER and not explained.all() else None
    return shift


def _faults(diagnosis: Diagnosis, cause: str) -> Iterator[str]:
    """Point out the misses that come from a failure, or from a detector that reports nothing."""
    if cause != "missed":
        return
    classes, scores = diagnosis.classes, [each.score for each in diagnosis.records]
    lost = [score for score in scores if score.failed]
    if failed := sum(c.fn for s in lost for name, c in s.counts.items() if name in classes):
        yield f"The records on which it failed hold {failed} of them."
    if len(lost) == len(scores):
        return
    if not any(len(score.detected) for score in scores):
        yield "It reports no event at all: check its threshold, and the unit that it expects."
    elif silent := [name for name in classes if diagnosis.counts[name].precision is None]:
        yield f"It reports no {' and no '.join(silent)} in the scored time."


def _goes_with(found: Separation, side: Side) -> str:
    """Name a trait, with the share of mistakes on each side of it."""
    which = _TRAITS[found.trait].format(found.worse.label.replace("under", "less than"))
    worse, better = (f"{band.wrong / band.events:.0%}" for band in (found.worse, found.better))
    if side == "misses":
        return f"It misses {worse} of the events {which}, and {better} of the other events."
    return f"{worse} of its detections {which} are false, and {better} of its other detections."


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
        return f"{{events}} {{were}} detected, but ending {_typical(ends[flagged])}"
    onset = np.median(np.abs(starts[~flagged]))
    if (
        pairs[0].score.rule.name != "onset"
        and whole.any()
        and np.median(np.abs(ends[whole])) > onset + 1
    ):
        claim = f"{{events}} {{were}} detected, but ending {_typical(ends[whole])}"
    else:
        claim = f"{{events}} {{were}} detected, but starting {_typical(starts[~flagged])}"
        claim += _LAG_ADVICE * claim.endswith("s late")
    if (split := sum(p.in_pieces for p in pairs)) > len(starts) / 2:
        return f"{claim}. Of these, {split} are split among several detections"
    if (merged := sum(p.run_together for p in pairs)) > len(starts) / 2:
        return f"{claim}. Of these, {merged} are merged with a neighbour in one detection"
    return claim


def _typical(errors: Floats) -> str:
    late = float((errors > 0).mean())
    if 1 - _MOSTLY < late < _MOSTLY:
        return f"about {np.median(np.abs(errors)):.1f} s early or late"
    return f"about {abs(np.median(errors)):.1f} s {'late' if late > 0.5 else 'early'}"


def _class_claim(pairs: list[_Pairs]) -> str:
    swaps = Counter(
        (_class_of(p.truth, k), _class_of(p.detected, k))
        for p in pairs
        for k in range(len(p.truth))
    )
    (true, found), count = swaps.most_common(1)[0]
    poolable = "rera" not in (true, found) and found in pairs[0].score.classes
    advice = " (--pool scores the two as one)" if poolable else ""
    swap = f"{counted(count, true)} as {found}{'s' * (count > 1)}"
    return f"{{events}} {{were}} detected as another class, such as {swap}{advice}"


def _class_of(events: EventColumns, row: int) -> str:
    return CLASS_OF[EVENT_TYPES[events.type[row]]]
