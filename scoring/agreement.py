"""How well a detector tells each person's severity.

There are three ways to ask: by the apnea-hypopnea index (AHI), by the rate of positive epochs, and
by the subject classes of the PhysioNet/CinC Challenge 2000.
"""

from bisect import bisect_right
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, Literal

import numpy as np

from apneabench.recordings.arrays import Floats
from apneabench.recordings.display import short_repr
from apneabench.scoring.bootstrap import Groups
from apneabench.scoring.events import EventScore
from apneabench.scoring.metrics import EpochCounts, ratio
from apneabench.scoring.to_dict import ToDict

SEVERITIES = ("normal", "mild", "moderate", "severe")
SEVERITY_LIMITS = (5.0, 15.0, 30.0)
ICC_FORM = "ICC(2,1): two-way random effects, absolute agreement, single measurement"

#: True indices within this many events an hour, which print alike, do not vary.
_SAME_AHI = 0.1


@dataclass(frozen=True)
class AhiAgreement:
    """Agreement over records, each of which counts once. Indices are events per hour.

    Attributes
    ----------
    truth, detected
        The two indices of each record that has them.
    records_left_out
        The other records; see `EventScore.ahi_reason`.
    records_failed
        Those of them that lack only the detector's result. They count as put in a wrong class,
        and there is then no bias, limits or ICC, which failing on the hard nights would improve.
    bias
        The mean of detected minus true.
    limits
        Bland and Altman's limits of agreement: the bias less and plus 1.96 standard deviations.
    icc
        The intraclass correlation ICC(2,1). It and `limits` need three records.
    severity
        Records by true and then detected class. The classes begin at 5, 15 and 30.
    reason
        Why the ICC is ``None``, and with it any other figure that is.
    """

    truth: tuple[float, ...]
    detected: tuple[float, ...]
    records_left_out: int
    bias: float | None
    limits: tuple[float, float] | None
    icc: float | None
    severity: dict[str, dict[str, int]]
    records_failed: int = 0
    reason: str | None = None

    __repr__ = short_repr

    @property
    def severity_agreement(self) -> float | None:
        """The share of records that are put in their true class."""
        right = sum(self.severity[name][name] for name in SEVERITIES)
        return right / (len(self.truth) + self.records_failed) if self.truth else None

    def to_dict(self) -> dict[str, Any]:
        """Return the summary as plain JSON values."""
        return {
            "records": len(self.truth),
            "records_left_out": self.records_left_out,
            "records_failed": self.records_failed,
            "bias": self.bias,
            "limits": None if self.limits is None else list(self.limits),
            "lower_limit": self.limits and self.limits[0],
            "upper_limit": self.limits and self.limits[1],
            "icc": self.icc,
            "icc_form": ICC_FORM,
            "severity": self.severity,
            "severity_agreement": self.severity_agreement,
            "reason": self.reason,
        }


def ahi_agreement(scores: Sequence[EventScore]) -> AhiAgreement:
    """Compare the records' true and detected AHI."""
    indices = [(score.truth_ahi, score.detected_ahi) for score in scores]
    known = [(true, found) for true, found in indices if true is not None and found is not None]
    table = {name: dict.fromkeys(SEVERITIES, 0) for name in SEVERITIES}
    for true, found in known:
        table[severity(true)][severity(found)] += 1
    failed = sum(s.failed and s.truth_ahi is not None and not s.episodes for s in scores)
    bias, limits = bland_altman([] if failed else [found - true for true, found in known])
    reason = None
    if failed:
        reason = f"the detector failed on {failed} of the {failed + len(known)} records"
    elif not known:
        reason = "; ".join(sorted({str(s.ahi_reason) for s in scores})) or "there are no records"
    elif limits is None:
        reason = "there are fewer than three records"
    elif np.ptp([true for true, _ in known]) < _SAME_AHI:
        reason = f"the true AHI does not vary: it is {min(known)[0]:.1f} in every record"
    return AhiAgreement(
        truth=tuple(true for true, _ in known),
        detected=tuple(found for _, found in known),
        records_left_out=len(scores) - len(known),
        bias=bias,
        limits=limits,
        icc=None if reason else intraclass_correlation(np.array(known)),
        severity=table,
        records_failed=failed,
        reason=reason,
    )


def bland_altman(differences: Sequence[float]) -> tuple[float | None, tuple[float, float] | None]:
    """Return the bias and, from three differences on, the limits of agreement."""
    bias = ratio(sum(differences), len(differences))
    if bias is None or len(differences) < 3:
        return bias, None
    spread = 1.96 * float(np.std(differences, ddof=1))
    return bias, (bias - spread, bias + spread)


def severity(ahi: float) -> str:
    """Name the class of an AHI. A limit belongs to the class above it."""
    return SEVERITIES[bisect_right(SEVERITY_LIMITS, round(ahi, 9))]


def intraclass_correlation(ratings: Floats) -> float | None:
    """Return ICC(2,1) of a table of subjects by raters; ``None`` if all ratings are equal."""
    if np.ptp(ratings) < 1e-9:
        return None
    n, k = ratings.shape
    by_subject, by_rater = ratings.mean(axis=1), ratings.mean(axis=0)
    subjects, raters = k * by_subject.var(ddof=1), n * by_rater.var(ddof=1)
    residuals = ratings - by_subject[:, None] - by_rater + ratings.mean()
    noise = (residuals**2).sum() / ((n - 1) * (k - 1))
    return ratio(subjects - noise, subjects + (k - 1) * noise + k * (raters - noise) / n)


#: People are told apart at these numbers of positive epochs in an hour.
CUTOFFS = (5, 15)


@dataclass(frozen=True)
class SubjectAgreement(ToDict):
    """Each person's positive epochs in an hour of epochs, which is not an AHI.

    Attributes
    ----------
    people
        How many people, or records of unknown people, have epochs.
    right
        By cut-off, how many of them are put on the right side of it. A failure is on neither.
    truth, detected
        The rates of those on whom the detector did not fail.
    bias, limits, correlation
        Of detected minus true, the mean and the 95% limits of agreement; and Pearson's r. All are
        ``None`` after a failure, which would otherwise take a hard night out of them.
    """

    people: int
    right: dict[str, int]
    truth: list[float]
    detected: list[float]
    bias: float | None = None
    limits: list[float] | None = None
    correlation: float | None = None

    __repr__ = short_repr


def subject_agreement(records: Sequence[EpochCounts], groups: Groups) -> SubjectAgreement:
    """Compare people's true and detected rates of positive epochs."""
    by_person: dict[object, EpochCounts] = {}
    for k, counts in enumerate(records):
        who = k if groups is None or groups[k] is None else (groups[k],)
        by_person[who] = by_person[who] + counts if who in by_person else counts
    people = [counts for counts in by_person.values() if counts.total]
    done = [c for c in people if not c.failed and c.left_out < c.total]
    hours = np.array([c.total * c.seconds / 3600 for c in done])
    truth = np.array([c.tp + c.fn for c in done]) / hours
    detected = np.array([c.tp + c.fp for c in done]) / hours
    right = {str(cut): int(np.sum((truth >= cut) == (detected >= cut))) for cut in CUTOFFS}
    found = SubjectAgreement(len(people), right, truth.tolist(), detected.tolist())
    if not done or len(done) < len(people):
        return found
    bias, limits = bland_altman((detected - truth).tolist())
    varies = limits is not None and np.ptp(truth) > 1e-9 and np.ptp(detected) > 1e-9
    correlation = float(np.corrcoef(truth, detected)[0, 1]) if varies else None
    return replace(found, bias=bias, limits=list(limits or ()) or None, correlation=correlation)


#: The Challenge's classes: A has at least 100 apnea minutes, C fewer than 5, B lies between.
CLASS_A_MINUTES = 100
CLASS_C_MINUTES = 5

#: Those limits are meant for whole nights; less than this cannot show that a subject is class C.
SHORTEST_NIGHT_MINUTES = 240

#: A subject is called apneic when more than this share of the minutes is detected. The Challenge
#: left the rule to each entrant and apdet states none: the value was fitted afterwards, on both
#: sets of the Apnea-ECG Database, to reproduce apdet's published subject counts.
SUBJECT_CUTOFF = 0.105


@dataclass(frozen=True)
class Verdict(ToDict):
    """One record in event 1 of the Challenge: telling class A (apneic) from class C (control).

    Attributes
    ----------
    truth
        The class, from the labelled apnea minutes. ``None`` if the record is too short to tell.
    detected
        The detector's class, from the share of minutes it detected. ``None`` if it failed.
    """

    truth: Literal["A", "B", "C"] | None
    detected: Literal["A", "C"] | None
    _derived = ("right",)

    @property
    def right(self) -> bool | None:
        """Whether the detector is right; ``None`` for a record that is left out."""
        return self.detected == self.truth if self.truth in ("A", "C") else None


@dataclass(frozen=True)
class SubjectCounts:
    """`right` of `total` verdicts; `left_out` more records were class B, or too short."""

    right: int
    total: int
    left_out: int

    def to_dict(self) -> dict[str, float]:
        """Return the counts, and the cut-off that they rest on, as plain JSON values."""
        return asdict(self) | {"cutoff": SUBJECT_CUTOFF}


def judge_subject(record: EpochCounts) -> Verdict:
    """Give the true and the detected class of one record, from its minutes."""
    apnea_minutes = record.tp + record.fn
    truth: Literal["A", "B", "C"] | None
    if apnea_minutes >= CLASS_A_MINUTES:
        truth = "A"
    elif record.total < SHORTEST_NIGHT_MINUTES:
        truth = None
    else:
        truth = "C" if apnea_minutes < CLASS_C_MINUTES else "B"
    if record.failed or not record.total:
        return Verdict(truth, None)
    return Verdict(truth, "A" if (record.tp + record.fp) / record.total > SUBJECT_CUTOFF else "C")


def score_subjects(records: Iterable[EpochCounts]) -> SubjectCounts:
    """Count the right verdicts, given the minutes of each record. A failure is a wrong verdict."""
    right = [judge_subject(record).right for record in records]
    left_out = right.count(None)
    return SubjectCounts(right.count(True), len(right) - left_out, left_out)
