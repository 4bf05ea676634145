"""How well the detected apnea-hypopnea index (AHI) agrees with the true one."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from apneabench.recordings.arrays import Floats
from apneabench.scoring.counts import ratio
from apneabench.scoring.events import EventScore

SEVERITIES = ("normal", "mild", "moderate", "severe")
SEVERITY_LIMITS = (5.0, 15.0, 30.0)
ICC_FORM = "ICC(2,1): two-way random effects, absolute agreement, single measurement"


@dataclass(frozen=True)
class AhiAgreement:
    """Agreement over records, each of which counts once. Indices are events per hour.

    Attributes
    ----------
    truth, detected
        The two indices of each record that has them.
    records_left_out
        Records with no scored time, or with neither apneas nor hypopneas scored.
    bias
        The mean of detected minus true.
    limits
        Bland and Altman's limits of agreement: the bias less and plus 1.96 standard deviations.
    icc
        The intraclass correlation ICC(2,1). It and `limits` need three records.
    severity
        Records by true and then detected class. The classes begin at 5, 15 and 30.
    """

    truth: tuple[float, ...]
    detected: tuple[float, ...]
    records_left_out: int
    bias: float | None
    limits: tuple[float, float] | None
    icc: float | None
    severity: dict[str, dict[str, int]]

    @property
    def severity_agreement(self) -> float | None:
        """The share of records that are put in their true class."""
        return ratio(sum(self.severity[name][name] for name in SEVERITIES), len(self.truth))

    def to_dict(self) -> dict[str, Any]:
        """Return the summary as plain JSON values."""
        return {
            "records": len(self.truth),
            "records_left_out": self.records_left_out,
            "bias": self.bias,
            "limits": None if self.limits is None else list(self.limits),
            "icc": self.icc,
            "icc_form": ICC_FORM,
            "severity": self.severity,
            "severity_agreement": self.severity_agreement,
        }


def ahi_agreement(scores: Sequence[EventScore]) -> AhiAgreement:
    """Compare the records' true and detected AHI."""
    indices = [(score.truth_ahi, score.detected_ahi) for score in scores]
    known = [(true, found) for true, found in indices if true is not None and found is not None]
    table = {name: dict.fromkeys(SEVERITIES, 0) for name in SEVERITIES}
    for true, found in known:
        table[severity(true)][severity(found)] += 1
    bias, limits = bland_altman([found - true for true, found in known])
    return AhiAgreement(
        truth=tuple(true for true, _ in known),
        detected=tuple(found for _, found in known),
        records_left_out=len(scores) - len(known),
        bias=bias,
        limits=limits,
        icc=None if limits is None else intraclass_correlation(np.array(known)),
        severity=table,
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
