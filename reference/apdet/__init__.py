"""apdet: sleep apnea from the slow, regular swings that it causes in the heart rate.

The method of Mietus, Peng, Ivanov and Goldberger, "Detection of obstructive sleep apnea from
cardiac interbeat interval time series", Computers in Cardiology 2000;27:753-756, as PhysioNet's
``get_apdet`` carries it out. Start reading at `analyse`.
"""

from apneabench.reference.apdet.gaps import fill_gaps
from apneabench.reference.apdet.intervals import (
    Series,
    detrend,
    nn_intervals,
    remove_outliers,
    resample,
    smooth,
)
from apneabench.reference.apdet.method import Analysis, analyse, detect_events
from apneabench.reference.apdet.oscillation import (
    Oscillation,
    amplitude_threshold,
    hilbert,
    median_filter,
    normalise,
)
from apneabench.reference.apdet.settings import Settings
from apneabench.reference.apdet.windows import Windows, find_runs, select_windows, window_statistics

__all__ = [
    "Analysis",
    "Oscillation",
    "Series",
    "Settings",
    "Windows",
    "amplitude_threshold",
    "analyse",
    "detect_events",
    "detrend",
    "fill_gaps",
    "find_runs",
    "hilbert",
    "median_filter",
    "nn_intervals",
    "normalise",
    "remove_outliers",
    "resample",
    "select_windows",
    "smooth",
    "window_statistics",
]
