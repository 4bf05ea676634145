"""The detectors that come with the package, by name. Each is imported when it is asked for."""

import importlib
from collections.abc import Mapping
from types import ModuleType

from apneabench.candidates.protocol import Detector
from apneabench.candidates.references import REFERENCES, default_settings, make_reference
from apneabench.candidates.settings import changed

#: Each is the function ``detect`` in the module of that name.
CANDIDATES = {
    "envelope": "A rolling standard deviation against a baseline; the template to copy",
    "flow-ensemble": "Boosted trees on airflow, belts and SpO2, combined with the rules",
    "realtime": "Apneas as they happen, from past flow alone; the template for a device",
    "rr-model": "Boosted trees and a logistic regression on RR features over several minutes",
    "spo2-model": "Boosted trees on windows of SpO2, which give each minute a probability",
}
TRAINABLE = ("flow-ensemble", "rr-model", "spo2-model")
#: Each is in `pitfalls.DETECTORS`.
PITFALLS = {
    "pitfall-threshold": "Wrong on purpose: an apnea from an 80% drop",
    "pitfall-median-baseline": "Wrong on purpose: the baseline is the median of all positive flow",
    "pitfall-percentile-baseline": "Wrong on purpose: the baseline is its 75th percentile",
    "pitfall-events-in-baseline": "Wrong on purpose: events count towards the rolling baseline",
    "pitfall-fixed-baseline": "Wrong on purpose: the first two minutes set the night's baseline",
    "pitfall-instantaneous": "Wrong on purpose: instantaneous flow in place of breath amplitude",
    "pitfall-cardiac": "Wrong on purpose: the heartbeat stays in the flow",
    "pitfall-leak": "Wrong on purpose: leak stays in the flow",
    "pitfall-sampling-rate": "Wrong on purpose: all flow is taken to be sampled at 25 Hz",
    "pitfall-short-events": "Wrong on purpose: events from 7 s",
    "pitfall-no-90-percent-rule": "Wrong on purpose: any share of an event may be normal breaths",
    "pitfall-over-merging": "Wrong on purpose: events up to 10 s apart become one",
    "pitfall-guide": "Wrong on purpose: the faults of a CPAP detection guide's sample code",
    "pitfall-zero-phase": "Wrong on purpose: realtime with a zero-phase filter, which looks ahead",
    "pitfall-night-baseline": "Wrong on purpose: realtime with a baseline from the whole night",
}
DESCRIPTIONS = REFERENCES | CANDIDATES | PITFALLS


def make(name: str, changes: Mapping[str, object]) -> Detector:
    """Return a built-in detector, with changes to its settings if it is a reference."""
    if name in REFERENCES:
        return make_reference(name, changed(default_settings(name), changes))
    if name in PITFALLS:
        from apneabench.candidates.pitfalls import DETECTORS

        return DETECTORS[name]
    detector: Detector = module_of(name).detect
    return detector


def module_of(name: str) -> ModuleType:
    """Import the module of a shipped candidate."""
    return importlib.import_module(f"apneabench.candidates.{name.replace('-', '_')}")
