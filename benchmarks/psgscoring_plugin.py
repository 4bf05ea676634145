"""psgscoring as a plug-in: an example of wrapping someone else's detector.

Install the ``bench`` extra, and run ``apneabench score benchmarks/psgscoring_plugin.py:detect``.
"""

import logging
import math
from typing import Any

import mne
import numpy as np
import psgscoring
from scipy.signal import butter, sosfiltfilt

from apneabench import Recording, detector

LABELS = {"flow": "Flow", "thorax": "Thorax", "abdomen": "Abdomen", "spo2": "SpO2"}
APNEAS = ("obstructive", "central", "mixed")

logging.getLogger("psgscoring").setLevel(logging.ERROR)


@detector(kind="flow", types=[*APNEAS, "apnea", "hypopnea"])
def detect(recording: Recording, profile: str = "aasm_v3_rec") -> list[tuple[Any, ...]]:
    """Run psgscoring's pipeline on one continuous stretch, all of which counts as sleep."""
    flow = recording.flow
    if recording.duration < 60:  # Shorter than the pipeline's filters.
        return []
    # It wants an MNE recording, in which all channels have one rate.
    signals = {role: s for role, s in recording.signals.items() if role in LABELS}
    rows = [np.interp(flow.times, s.times, np.nan_to_num(s.samples)) for s in signals.values()]
    # It takes a CPAP machine's 4 Hz probe for breathing, and would reject nearly every apnea.
    rows[0] = sosfiltfilt(butter(4, min(2, flow.rate / 3), fs=flow.rate, output="sos"), rows[0])
    labels = {role: LABELS[role] for role in signals}
    info = mne.create_info(list(labels.values()), flow.rate, "misc")
    arousals = recording.arousals
    if arousals is not None:
        arousals = [{"onset_s": a, "duration_s": b - a} for a, b in arousals.tolist()]

    result = psgscoring.run_pneumo_analysis(
        mne.io.RawArray(np.array(rows), info, verbose="error"),
        ["N2"] * math.ceil(recording.duration / 30),
        channel_map=labels,
        scoring_profile=profile,
        arousal_events=arousals,
    )["respiratory"]

    if not result["success"]:  # Its way to fail would otherwise be scored as a quiet night.
        raise RuntimeError(result["error"])
    return [_translate(event, recording.duration) for event in result["events"]]


def _translate(event: dict[str, Any], duration: float) -> tuple[Any, ...]:
    kind = event["type"]
    if kind not in APNEAS:
        kind = "hypopnea" if kind.startswith("hypopnea") else "apnea"
    end = min(event["onset_s"] + event["duration_s"], duration)
    return event["onset_s"], end, kind, event.get("confidence")
