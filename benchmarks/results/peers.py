"""Accuracy beside psgscoring, on the real cards and on synthetic nights."""

from functools import partial
from importlib.metadata import version
from pathlib import Path

from apneabench import DetectorScore, Rule, ScoreResult, detector, score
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
        ("Real cards", data / "cpap", ("resmed", "aasm")),
        ("Synthetic", nights, ("aasm", "window")),
    ):
        result = score({name: name for name in ours} | peers, cases, jobs=2)
        rows += [(title, f"`{name}`", *_figures(result[name])) for name in ours]
        rows += [(title, f"psgscoring `{n}`", *_figures(result[n])) for n in _best(result)]
    figures = ("Apnea F1", "by overlap", "Hypopnea F1", "by overlap", "Failed records")
    return f"""\
## Accuracy beside psgscoring

psgscoring {version("psgscoring")} runs through
[a short plug-in](../benchmarks/psgscoring_plugin.py). It is given belts, SpO2 and arousals where
the night has them, all time marked as sleep, and flow low-passed at 2 Hz, without which it takes
the machines' forced oscillation for breathing. F1 is under the 5 s onset rule, and then under any
overlap. The table has its best profile for each class and rule, chosen on the same data from
{", ".join(PROFILES)}.

{table(("Data", "Detector", *figures), rows, labels=2)}

The synthetic nights are {HOURS} h each of {", ".join(NIGHTS)}, with seed {SEED}.
Both kinds of data favour us: psgscoring is built for polysomnography and not for CPAP flow, while
our references were developed on these cards and on this generator.
"""


def _f1s(found: DetectorScore) -> list[float]:
    by_overlap = pool_counts([each.events.rescore(_OVERLAP) for each in found.records])
    return [c[name].f1 or 0 for name in ("apnea", "hypopnea") for c in (found.events, by_overlap)]


def _figures(found: DetectorScore) -> list[object]:
    return [*(f"{f1:.3f}" for f1 in _f1s(found)), len(found.failures)]


def _best(result: ScoreResult) -> list[str]:
    f1s = {name: _f1s(result[name]) for name in PROFILES}
    best = {max(PROFILES, key=lambda name, k=k: f1s[name][k]) for k in range(4)}
    return [name for name in PROFILES if name in best]
