"""Matching and statistics. Truth comes first, times are seconds, and undefined is ``None``."""

from apneabench.scoring.agreement import AhiAgreement, ahi_agreement
from apneabench.scoring.bootstrap import (
    Interval,
    count_difference,
    count_interval,
    event_differences,
    event_intervals,
)
from apneabench.scoring.curves import (
    PrecisionRecall,
    ToleranceCurve,
    f1_by_tolerance,
    precision_recall,
)
from apneabench.scoring.event_statistics import (
    Confusion,
    SecondAgreement,
    TimingErrors,
    false_alarms_per_hour,
    second_agreement,
    timing_errors,
    type_confusion,
)
from apneabench.scoring.events import EventScore, pool_counts, score_events
from apneabench.scoring.metrics import Counts
from apneabench.scoring.onsets import Pairs, match_onsets
from apneabench.scoring.rules import Rule

__all__ = [
    "AhiAgreement",
    "Confusion",
    "Counts",
    "EventScore",
    "Interval",
    "Pairs",
    "PrecisionRecall",
    "Rule",
    "SecondAgreement",
    "TimingErrors",
    "ToleranceCurve",
    "ahi_agreement",
    "count_difference",
    "count_interval",
    "event_differences",
    "event_intervals",
    "f1_by_tolerance",
    "false_alarms_per_hour",
    "match_onsets",
    "pool_counts",
    "precision_recall",
    "score_events",
    "second_agreement",
    "timing_errors",
    "type_confusion",
]
