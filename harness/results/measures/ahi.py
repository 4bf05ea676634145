"""The clinical figures: how well a detector tells each record's apnea-hypopnea index (AHI)."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import ClassVar

from apneabench.recordings.display import counted
from apneabench.results.rows import Measure
from apneabench.scoring import AhiAgreement, ahi_agreement
from apneabench.scoring.columns import AHI_CLASSES
from apneabench.scoring.metrics import ANY_NUMBER, Metric


class AhiMeasure(Measure):
    """Agreement between the detected and the true AHI."""

    name, title = "ahi", "AHI"
    metrics: ClassVar[Mapping[str, Metric]] = {
        "bias": Metric("bias (events/h)", None, ANY_NUMBER, "zero", 2),
        "lower_limit": Metric("lower limit of agreement", None, ANY_NUMBER, "zero", 2),
        "upper_limit": Metric("upper limit of agreement", None, ANY_NUMBER, "zero", 2),
        "icc": Metric("ICC", None, (-1.0, 1.0)),
        "severity_agreement": Metric("right severity class"),
    }

    @cached_property
    def pooled(self) -> Mapping[str, AhiAgreement]:
        """The agreement over the records."""
        scores = self.score.event_scores
        return {self.name: ahi_agreement(scores)} if scores else {}

    @property
    def is_shown(self) -> bool:
        """The index is the main result of a detector that reads SpO2."""
        return self.score.kind.index != "AHI" and any(a.truth for a in self.pooled.values())

    def tallies(self) -> dict[str, str]:
        """Return the mean of each index."""
        ahi = self.pooled[self.name]
        means = {"mean true AHI": ahi.truth, f"mean detected {self.score.kind.index}": ahi.detected}
        return {label: f"{sum(own) / len(own):.1f}" for label, own in means.items() if own}

    def caveats(self) -> Iterator[str]:
        """Yield which figures are missing and why, and where the AHI counts only one class."""
        if not (ahi := self.pooled.get(self.name)):
            return
        if ahi.reason:
            figures = {"bias": ahi.bias, "limits of agreement": ahi.limits}
            missing = ", ".join(name for name, value in figures.items() if value is None)
            what = "AHI" if not ahi.truth else f"{missing} or ICC" if missing else "ICC"
            yield f"No {what} for {self.score.name}: {ahi.reason}."
        scored = [events for events in self.score.event_scores if events.truth_ahi]
        for name in AHI_CLASSES if ahi.truth else ():
            if partial := sum(name not in events.truth_classes for events in scored):
                records = counted(partial, "record")
                yield f"Neither AHI counts {name}s in {records}, whose truth cannot express them."
