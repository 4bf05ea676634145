"""Matching and statistics."""

from apneabench.scoring.counts import Counts
from apneabench.scoring.events import EventScore, pool_counts, score_events
from apneabench.scoring.onsets import Pairs, match_onsets
from apneabench.scoring.rules import Rule

__all__ = ["Counts", "EventScore", "Pairs", "Rule", "match_onsets", "pool_counts", "score_events"]
