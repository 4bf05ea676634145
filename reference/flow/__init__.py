"""The flow reference: apneas, hypopneas and RERAs from airflow, or from the effort belts.

`detect_events` scores a recording, and `analyse` also returns the curves behind the events. Each
step of the method is a public function too. To read the source, start with ``engine.py``.
"""

from apneabench.reference.flow.apneas import classify_apneas
from apneabench.reference.flow.baseline import Baseline, flow_reduction, rolling_baseline
from apneabench.reference.flow.breaths import Breathing, measure_amplitude, segment_breaths
from apneabench.reference.flow.coverage import usable_spans
from apneabench.reference.flow.engine import Analysis, analyse, detect_events
from apneabench.reference.flow.episodes import apply_duration_rules, find_episodes, merge_episodes
from apneabench.reference.flow.hypopneas import flow_arousals, oxygen_dips
from apneabench.reference.flow.indices import Indices, respiratory_indices
from apneabench.reference.flow.limitation import (
    chair_shaped,
    flattening_index,
    inspiration_shapes,
    limited_breaths,
    mid_peak_ratio,
)
from apneabench.reference.flow.preparation import (
    compensate_leak,
    correct_altitude,
    low_pass,
    prepare_flow,
    remove_cardiac,
)
from apneabench.reference.flow.settings import PROFILES, Settings

__all__ = [
    "PROFILES",
    "Analysis",
    "Baseline",
    "Breathing",
    "Indices",
    "Settings",
    "analyse",
    "apply_duration_rules",
    "chair_shaped",
    "classify_apneas",
    "compensate_leak",
    "correct_altitude",
    "detect_events",
    "find_episodes",
    "flattening_index",
    "flow_arousals",
    "flow_reduction",
    "inspiration_shapes",
    "limited_breaths",
    "low_pass",
    "measure_amplitude",
    "merge_episodes",
    "mid_peak_ratio",
    "oxygen_dips",
    "prepare_flow",
    "remove_cardiac",
    "respiratory_indices",
    "rolling_baseline",
    "segment_breaths",
    "usable_spans",
]
