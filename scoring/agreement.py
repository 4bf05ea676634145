"""How well a detector tells each person's severity.

There are three ways to ask: by the apnea-hypopnea index (AHI), by the rate of positive epochs, and
by the subject classes of the PhysioNet/CinC Challenge 2000.
"""

from bisect import bisect_right
from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from typing import Any, Literal

import numpy as np

from apneabench.recordings.arrays import Floats
from apneabench.recordings.display import short_repr
from apneabench.scoring.bootstrap import Groups, Interval, resample
from apneabench.scoring.events import EventScore
from apneabench.scoring.metrics import ANY_NUMBER, ANY_SIZE, EPOCH_METRICS, EpochCounts, Metric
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
    mean_absolute_error
        The mean size of the difference, whatever its sign.
    severity_agreement
        The share of records that are put in their true class.
    weighted_kappa
        Cohen's kappa of the severity classes, with linear weights.
    cutoffs
        For ``"5"``, ``"15"`` and ``"30"``: the ``sensitivity`` and ``specificity`` with which the
        detector tells the records whose true AHI is at least that.

    Examples
    --------
    >>> import apneabench
    >>> result = apneabench.match([(100, 120), (300, 320)], [(100, 120)], duration=3600)
    >>> result["detected"].statistics.ahi.bias
    -1.0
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
    mean_absolute_error: float | None = None
    severity_agreement: float | None = None
    weighted_kappa: float | None = None
    cutoffs: dict[str, dict[str, float | None]] = field(default_factory=dict)

    __repr__ = short_repr

    def to_dict(self) -> dict[str, Any]:
        """Return the figures, without the indices of each record.

        Returns
        -------
        dict
            Plain JSON values.
        """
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
            "mean_absolute_error": self.mean_absolute_error,
            "weighted_kappa": self.weighted_kappa,
            "kappa_weights": "linear",
            "cutoffs": self.cutoffs,
            "reason": self.reason,
        }


def ahi_agreement(scores: Sequence[EventScore]) -> AhiAgreement:
    """Compare the true and the detected apnea-hypopnea index (AHI) across records.

    The bias is the mean of detected minus true AHI, in events per hour. The limits of agreement
    are the bias plus and minus 1.96 standard deviations of that difference.

    Parameters
    ----------
    scores
        One result of `score_events` for each record. A record needs `valid` time to have an AHI.

    Returns
    -------
    AhiAgreement
        The bias, limits, ICC(2,1) and severity classes. Limits and ICC are ``None`` with fewer
        than three records.

    Examples
    --------
    >>> from apneabench import Event
    >>> from apneabench.scoring import ahi_agreement, score_events
    >>> truth = [Event(100, 120), Event(300, 320), Event(500, 520)]
    >>> ahi_agreement([score_events(truth, truth[:1], valid=[(0, 3600)])]).bias
    -2.0
    """
    pairs = [pair for pair in map(_indices, scores) if pair]
    known = [(true, found) for true, found in pairs if found is not None]
    failed = len(pairs) - len(known)
    table = {name: dict.fromkeys(SEVERITIES, 0) for name in SEVERITIES}
    for true, found in known:
        table[severity(true)][severity(found)] += 1

    def figure(key: str, *, possible: object = True) -> float | None:
        sums = np.sum([_COLUMNS[key](*pair) for pair in pairs], axis=0)
        return AHI_METRICS[key].of(*sums) if known and possible else None

    bias, limits = bland_altman([] if failed else [found - true for true, found in known])
    reason = None
    if failed:
        reason = f"the detector failed on {failed} of the {len(pairs)} records"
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
        icc=figure("icc", possible=not reason),
        severity=table,
        records_failed=failed,
        reason=reason,
        mean_absolute_error=figure("mean_absolute_error", possible=not failed),
        severity_agreement=figure("severity_agreement"),
        weighted_kappa=figure("weighted_kappa", possible=not failed and len(known) > 1),
        cutoffs={
            cut: {name: figure(f"cutoffs.{cut}.{name}") for name in _SCREENING} for cut in _CUTS
        },
    )


def ahi_interval(key: str, *sides: Sequence[EventScore], groups: Groups, seed: int) -> Interval:
    """Give the interval of one of `AHI_METRICS`, or of the first side's minus the second's."""
    width = len(_COLUMNS[key](0.0, 0.0))
    tables = [
        [_COLUMNS[key](*pair) if pair else [0] * width for pair in map(_indices, side)]
        for side in sides
    ]
    found = resample(tables, AHI_METRICS[key], groups=groups, seed=seed)
    is_share_of_people = len(sides) == 1 and AHI_METRICS[key].bounds == (0, 1)
    return _exact(found) if is_share_of_people and found.low is None else found


def _exact(share: Interval) -> Interval:
    """Give a share of people the interval of Clopper and Pearson, where resampling gives none.

    A small study often has few healthy people, or gets everyone right.
    """
    from scipy.special import betaincinv

    if share.estimate is None:
        return share
    right, wrong = share.people * share.estimate, share.people * (1 - share.estimate)
    low = float(betaincinv(right, wrong + 1, 0.025)) if right else 0.0
    high = float(betaincinv(right + 1, wrong, 0.975)) if wrong else 1.0
    return Interval(share.estimate, low, high, share.people)


def bland_altman(differences: Sequence[float]) -> tuple[float | None, tuple[float, float] | None]:
    """Return the bias and, from three differences on, the limits of agreement."""
    sums = np.reshape([_errors(0.0, each) for each in differences], (-1, 4)).sum(axis=0)
    if len(differences) < 3:
        return AHI_METRICS["bias"].of(*sums), None
    return float(_limit(0, *sums)), (float(_limit(-1, *sums)), float(_limit(1, *sums)))


def severity(ahi: float) -> str:
    """Name the class of an AHI. A limit belongs to the class above it."""
    return SEVERITIES[_grade(ahi)]


def intraclass_correlation(
    n: Floats, squares: Floats, row_squares: Floats, *totals: Floats
) -> Floats:
    """Return ICC(2,1) from sums over a table of `n` subjects by raters.

    `squares` sums the squared ratings, and `row_squares` the square of each subject's total.
    `totals` has the sum of each rater.
    """
    k, correction = len(totals), sum(totals) ** 2 / (n * len(totals))
    subjects = row_squares / k - correction
    raters = sum(total**2 for total in totals) / n - correction
    noise = _without_rounding(squares - correction - subjects - raters, squares)
    subjects, noise = subjects / (n - 1), noise / ((n - 1) * (k - 1))
    raters = _without_rounding(raters, squares) / (k - 1)
    return np.asarray((subjects - noise) / (subjects + (k - 1) * noise + k * (raters - noise) / n))


def _limit(side: int, n: Floats, total: Floats, squares: Floats, _: Floats) -> Floats:
    """Return the lower (-1) or upper (1) limit of agreement, or the bias (0)."""
    spread = _without_rounding(squares - total**2 / n, squares) / (n - 1) if side else 0.0
    return np.asarray(total / n + side * 1.96 * np.sqrt(spread))


def _weighted_kappa(*cells: Floats) -> Floats:
    """Return Cohen's kappa with linear weights: two classes off is twice as bad as one."""
    size = len(SEVERITIES)
    table = np.stack(cells, -1).reshape(*np.shape(cells[0]), size, size)
    by_chance = table.sum(-1, keepdims=True) * table.sum(-2, keepdims=True)
    weights = np.abs(np.subtract.outer(range(size), range(size)))
    seen, expected = ((each * weights).sum((-1, -2)) for each in (table, by_chance))
    return np.asarray(1 - seen * sum(cells) / expected)


def _without_rounding(difference: Floats, scale: Floats) -> Floats:
    """A difference of large sums that should be 0 comes out as a tiny number of either sign."""
    return np.where(difference < 1e-12 * scale, 0.0, difference)


def _indices(score: EventScore) -> tuple[float, float | None] | None:
    """Return a record's true and detected AHI, if it can have both. A failure gives None."""
    true = score.truth_ahi
    return None if true is None or score.episodes else (true, score.detected_ahi)


def _grade(ahi: float) -> int:
    return bisect_right(SEVERITY_LIMITS, round(ahi, 9))


def _errors(true: float, found: float | None) -> list[float]:
    return [0.0] * 4 if found is None else [1, found - true, (found - true) ** 2, abs(found - true)]


def _ratings(true: float, found: float | None) -> list[float]:
    return [0.0] * 5 if found is None else [1, true**2 + found**2, (true + found) ** 2, true, found]


def _class_cell(true: float, found: float | None) -> list[float]:
    cell = -1 if found is None else len(SEVERITIES) * _grade(true) + _grade(found)
    return [k == cell for k in range(len(SEVERITIES) ** 2)]


def _same_class(true: float, found: float | None) -> list[float]:
    return [found is not None and _grade(true) == _grade(found), 1]


def _screening_cell(grade: int, true: float, found: float | None) -> list[float]:
    """Return ``tp, fp, fn, tn`` of one record at a cut-off. A failure is wrong."""
    ill = _grade(true) >= grade
    said = not ill if found is None else _grade(found) >= grade
    return [ill and said, said and not ill, ill and not said, not (ill or said)]


_CUTS = {f"{limit:g}": grade for grade, limit in enumerate(SEVERITY_LIMITS, 1)}
_SCREENING = ("sensitivity", "specificity")
_IN_EVENTS = partial(Metric, bounds=ANY_NUMBER, best="zero", digits=2)

#: Each figure of the AHI, with what one record adds to the sums that its formula takes.
_FIGURES: dict[str, tuple[Metric, Callable[[float, float | None], list[float]]]] = {
    "bias": (_IN_EVENTS("bias (events/h)", partial(_limit, 0)), _errors),
    "lower_limit": (
        _IN_EVENTS("lower limit of agreement", partial(_limit, -1), of_many=True),
        _errors,
    ),
    "upper_limit": (
        _IN_EVENTS("upper limit of agreement", partial(_limit, 1), of_many=True),
        _errors,
    ),
    "mean_absolute_error": (
        Metric("mean absolute error", lambda n, _, __, sizes: sizes / n, ANY_SIZE, "low", 2),
        _errors,
    ),
    "icc": (Metric("ICC(2,1)", intraclass_correlation, (-np.inf, 1.0), of_many=True), _ratings),
    "severity_agreement": (Metric("right severity class", lambda right, n: right / n), _same_class),
    "weighted_kappa": (
        Metric("weighted kappa of severity", _weighted_kappa, (-1.0, 1.0), of_many=True),
        _class_cell,
    ),
} | {
    f"cutoffs.{cut}.{name}": (
        replace(EPOCH_METRICS[name], label=f"{name} at AHI {cut}"),
        partial(_screening_cell, grade),
    )
    for cut, grade in _CUTS.items()
    for name in _SCREENING
}
AHI_METRICS = {key: metric for key, (metric, _) in _FIGURES.items()}
_COLUMNS = {key: columns for key, (_, columns) in _FIGURES.items()}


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

#: A subject counts as apneic when more than this share of the minutes is detected. The Challenge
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
