"""The reference algorithms as detectors: what each is, and what it declares."""

from functools import partial
from importlib import import_module
from typing import Any

from apneabench.candidates.protocol import Detector, detector
from apneabench.recordings.arrays import Floats
from apneabench.recordings.recording import ROLES
from apneabench.recordings.signals import Breaths

REFERENCES = {
    "aasm": "Flow or belts by the AASM rules; a hypopnea needs a 3% dip or an arousal",
    "cms": "Flow or belts by the CMS rules; a hypopnea needs a 4% dip",
    "window": "Flow by the AASM rules, with amplitude from a 10 s moving window",
    "resmed": "Flow, after public descriptions of ResMed machines; not the vendor's algorithm",
    "philips": "Flow, after public descriptions of Philips machines; not the vendor's algorithm",
    "apdet": "Heart beats, as PhysioNet's apdet",
    "odi3": "SpO2: desaturations of 3 points or more",
    "odi4": "SpO2: desaturations of 4 points or more",
    "three-stage": "Breath-by-breath ventilation: rolling median, time bins, Hampel filter",
}

#: The module of each reference that is not in `flow`.
_MODULES = {"apdet": "apdet", "odi3": "oximetry", "odi4": "oximetry", "three-stage": "ventilation"}

#: The conformance checks that a profile fails because it departs from the AASM rules on purpose.
DEPARTURES = {
    "window": {
        "ninety-percent-rule": "a 10 s window sees no shorter pause, not even within an event",
    },
    "resmed": {
        "apnea-reduction": "an apnea is a drop of 85% in RMS flow",
        "hypopnea-reduction": "a hypopnea is a drop of 50% with flow-limited breaths",
        "ninety-percent-rule": "any breath ends an apnea",
        "merging": "any breath ends an apnea",
        "event-at-end": "an event is flagged only once breathing has resumed",
        "hypopnea-targets": "a hypopnea is a drop of 50% with flow-limited breaths",
    },
    "philips": {
        "apnea-reduction": "an apnea is a drop of 80%",
        "hypopnea-reduction": "a hypopnea is a drop of 40% to 80%",
    },
}


def default_settings(name: str) -> Any:
    """Return the settings dataclass of a reference."""
    module = _module_of(name)
    return module.PROFILES[name] if hasattr(module, "PROFILES") else module.Settings()


def make_reference(name: str, settings: Any) -> Detector:
    """Bind a reference to its settings."""
    if name == "three-stage":
        declare = detector(kind="ventilation", implements=name)
        return declare(partial(_three_stage, settings=settings))
    detect = partial(_module_of(name).detect_events, settings=settings)
    if name == "apdet":
        declare = detector(kind="ecg", types=["apnea"], whole_night=True, implements=name)
        return declare(detect)
    if _MODULES.get(name) == "oximetry":
        implements = name if name == "odi3" else None
        declare = detector(
            kind="oximetry", types=["apnea", "hypopnea"], whole_night=True, implements=implements
        )
        return declare(detect)
    declare = detector(
        kind="flow",
        hypopnea_rule=_hypopnea_rule(settings),
        whole_night=True,
        # Listing the belts lets it run on a recording without flow.
        channels=[role for role in ROLES if role != "ecg"] if settings.belt_sum else None,
        expected_failures=DEPARTURES.get(name),
    )
    return declare(detect)


def _module_of(name: str) -> Any:
    return import_module(f"apneabench.reference.{_MODULES.get(name, 'flow')}")


def _hypopnea_rule(settings: Any) -> str:
    if settings.desaturation is None:
        return "flow"
    return "aasm" if settings.arousal_confirms else "cms"


def _three_stage(times: Floats, ve: Floats, *, settings: Any) -> tuple[Floats, Floats]:
    from apneabench.reference.ventilation import clean_ventilation

    cleaned = clean_ventilation(Breaths(times, ve), settings)
    return cleaned.bin_times, cleaned.ve_binned
