"""Accuracy beside psgscoring, on the real cards and on synthetic nights."""

from functools import partial
from importlib.metadata import version
from pathlib import Path

from apneabench import DetectorScore, Rule, detector, score
from apneabench.scoring import pool_counts
from apneabench.synthetic import SCENARIOS, generate
from benchmarks import psgscoring_plugin
from benchmarks.markdown import table

#: The profiles left out are variants of these, for a second flow sensor or another envelope.
PROFILES = (
    "aasm_v3_rec",
    "aasm_v3_breath",
    "aasm_v3_pressure",
    "aasm_v3_sensitive",
    "aasm_v3_strict",
    "mesa_shhs",
    "chicago_1999",
)
NIGHTS = ("mild", "moderate", "severe", "central", "periodic", "leak")
HOURS, SEED = 2, 9100
_OVERLAP = Rule("overlap")


def section(data: Path) -> str:
    """Measure, and return the section."""
    peers = {
        name: detector(kind="flow")(partial(psgscoring_plugin.detect, profile=name))
        for name in PROFILES
    }
    nights = [generate(SCENARIOS[name].with_settings({"hours": HOURS}), SEED) for name in NIGHTS]
    rows = []
    for title, cases, ours in (
        ("Cards", data / "cpap", ("resmed",)),
        ("Synthetic", nights, ("aasm",)),
    ):
        result = score({name: name for name in ours} | peers, cases, jobs=2)
        if not result.complete:
            raise RuntimeError(f"The figures would rest on a part of the nights:\n{result}")
        f1s = {f"`{name}`": _f1s(result[name]) for name in ours}
        f1s["psgscoring"] = list(map(max, *(_f1s(result[name]) for name in PROFILES)))
        rows += [(title, name, *(f"{f1:.2f}" for f1 in each)) for name, each in f1s.items()]
    figures = ("Apnea F1", "by overlap", "Hypopnea F1", "by overlap")
    return f"""\
## Accuracy beside psgscoring

[A plug-in](../benchmarks/psgscoring_plugin.py) runs psgscoring {version("psgscoring")}. It
passes on any belts, SpO2 and arousals, and marks all time as sleep. It low-passes the flow at 2
Hz, so that psgscoring does not take forced oscillation for breathing. In each column, the
figure of psgscoring is the best of {len(PROFILES)} profiles.

{table(("Data", "Detector", *figures), rows, labels=2)}

The synthetic data is {HOURS} h from each of {len(NIGHTS)} clear-cut scenarios. Both sets of
data favour us. psgscoring is built for polysomnography, and our references were developed on
these data.
"""


def _f1s(found: DetectorScore) -> list[float]:
    by_overlap = pool_counts([each.events.rescore(_OVERLAP) for each in found.records])
    return [c[name].f1 or 0 for name in ("apnea", "hypopnea") for c in (found.events, by_overlap)]
