"""The detectors that come with the package, by name. Each is imported when it is asked for."""

import importlib
from collections.abc import Mapping
from pathlib import Path
from types import ModuleType

from apneabench.candidates.protocol import Detector
from apneabench.candidates.references import REFERENCES, default_settings, make_reference
from apneabench.candidates.settings import changed
from apneabench.recordings.errors import InputError

#: Each is the function ``detect`` in the module of that name.
CANDIDATES = {
    "envelope": "A rolling standard deviation against a baseline; the template to copy",
    "flow-ensemble": "A classifier on flow, spectral and shape features, combined with the rules",
    "rr-model": "Boosted trees on RR features over several minutes",
}
TRAINABLE = ("flow-ensemble", "rr-model")
DESCRIPTIONS = REFERENCES | CANDIDATES


def make(name: str, changes: Mapping[str, object]) -> Detector:
    """Return a built-in detector, with changes to its settings."""
    if name in REFERENCES:
        return make_reference(name, changed(default_settings(name), changes))
    if changes:
        raise InputError(f"{name} has no settings; only the built-in references do.")
    detector: Detector = module_of(name).detect
    return detector


def trained(name: str, weights: Path) -> Detector:
    """Return a trainable candidate with a user's own weights."""
    detector: Detector = module_of(name).load(weights)
    return detector


def module_of(name: str) -> ModuleType:
    """Import the module of a shipped candidate."""
    return importlib.import_module(f"apneabench.candidates.{name.replace('-', '_')}")
