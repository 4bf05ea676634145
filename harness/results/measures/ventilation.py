"""Scoring a ventilation filter against the reference filter, and against a clean curve."""

from collections.abc import Iterator, Mapping
from functools import cached_property

import numpy as np

from apneabench.results.rows import Comparison, Json, Measure
from apneabench.scoring.ventilation import (
    FILTER_METRICS,
    FilterScore,
    pool_filter_scores,
    score_filter,
)


class VentilationMeasure(Measure):
    """The distances of a filter's curve from the two others."""

    name = title = "ventilation"
    metrics = FILTER_METRICS
    main = "rms_deviation"

    @classmethod
    def score_night(cls, comparison: Comparison) -> FilterScore | str | None:
        """Measure the distances on one exercise test."""
        record, curve = comparison.record, comparison.track.curve
        if record.breaths is None or record.reference_curve is None:
            return None
        if curve is None:
            return "the filter failed on a record"
        return score_filter(
            *curve, reference=record.reference_curve, breaths=record.breaths, truth=record.clean
        )

    @cached_property
    def pooled(self) -> Mapping[str, FilterScore]:
        """The errors. There are none after a failure, which could otherwise hide a large one."""
        scores = [each.parts[self.name] for each in self.scored]
        return {self.name: pool_filter_scores(scores)} if scores and not self.reason else {}

    @property
    def is_shown(self) -> bool:
        """Whether the data is for ventilation filters."""
        return bool(self.scored or self.reason)

    def to_dict(self) -> Json:
        """Give ``None`` after a failure."""
        return {self.name: self.figures.get(self.name)} if self.is_shown else {}

    def warnings(self) -> Iterator[str]:
        """Point out times that are probably minutes."""
        for each in self.scored:
            own, reference = each.curve, each.record.reference_curve
            if own and reference and 0 < np.ptp(own[0]) < np.ptp(reference[0]) / 10:
                yield f"The output covers little of {each.record.name}. Are its times in seconds?"
                return
