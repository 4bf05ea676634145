"""Who passes the checks, how well the data sheet measures, and where the references break."""

import re
import time
from functools import partial
from importlib.metadata import version
from pathlib import Path
from textwrap import fill

import numpy as np

from apneabench import CheckResult, check, stress
from apneabench.candidates.builtin import PITFALLS
from apneabench.candidates.references import REFERENCES
from apneabench.conformance.measuring import QUANTITIES
from apneabench.plots.saving import save_figure
from apneabench.plots.stress import plot_fault, plot_stress
from apneabench.stressing import StressResult
from apneabench.stressing.results import told
from benchmarks import psgscoring_plugin
from benchmarks.markdown import table
from tests.harness.conformance.known_detectors import ByBreath, ByRange, ByRms

DOCS = Path(__file__).parents[2] / "docs"
IMAGES = DOCS / "images"
DESIGNS = {
    "Breath by breath": ByBreath,
    "Range in 5 s": partial(ByRange, window=5),
    "RMS in 4 s": ByRms,
}
DRAWS = 10
SWEPT = ("aasm", "apdet", "odi3")
SEARCHED, SEEDS = ("aasm", "cms", "window"), range(3)


def section(data: Path) -> str:
    """Run the checks and the stress tests. They need no real recordings."""
    breaks = (f"- `{name}`: {_breaks(stress(name, dials='all', timeout=None))}" for name in SWEPT)
    sweeps = "\n".join(
        fill(line, 100, subsequent_indent="  ", break_on_hyphens=False) for line in breaks
    )
    save_figure(plot_stress(stress("resmed", timeout=None)), IMAGES / "stress.png", overwrite=True)
    fault = stress("pitfall-fixed-baseline", shrink=True, timeout=None).fault
    assert fault is not None
    save_figure(plot_fault(fault), IMAGES / "shrunk.png", overwrite=True)
    return f"""\
## Conformance and stress

{_checks()}

{_accuracy()}

{_cost()}

With `stress --dial all`, F1 stays above target on each [dial](reference/stress.md#dials).
These are the exceptions, each with the first value at which F1 is too low:

{sweeps}

{_searches()}
The search reduces `pitfall-fixed-baseline` to {len(fault.scenario.episodes)} event in \
{fault.scenario.seconds:g} s.
"""


def _checks() -> str:
    counts = {name: check(name, timeout=None).counts for name in REFERENCES}
    passed = sum(not each["fail"] for each in counts.values())
    expected = (f"`{n}` {k}" for n, each in counts.items() if (k := each["expected-failure"]))
    caught = sum(not check(name, timeout=None).passed for name in PITFALLS)
    return (
        f"{passed} of {len(counts)} references pass `check`, and {caught} of {len(PITFALLS)} "
        f"pitfalls fail it.\nExpected failures: {', '.join(expected)}."
    )


def _accuracy() -> str:
    """Measure detectors with random limits, and give the largest errors."""
    rng, rows = np.random.default_rng(0), []
    for name, design in DESIGNS.items():
        errors: dict[str, list[float]] = {"%": [], "s": [], "points": []}
        for _ in range(DRAWS):
            apnea = rng.uniform(0.6, 0.96)
            others = rng.uniform((0.15, 6, 6, 1, 1, -5, -2), (apnea - 0.12, 35, 35, 15, 8, 5, 5))
            known = (apnea, *others)
            result = check(
                design(*known), kind="flow", only="valid-output", measure=True, timeout=None
            )
            for (key, quantity), true in zip(QUANTITIES.items(), known, strict=True):
                value = result.measured[key].value
                errors[quantity.unit].append(np.inf if value is None else abs(value - true))
        seconds = np.array(errors["s"])
        largest = (100 * max(errors["%"]), max(errors["points"]), seconds.max())
        rows.append(
            (name, *(f"{x:.1f}" for x in largest), f"{sum(seconds <= 1.5)} of {len(seconds)}")
        )
    header = ("Design", "Reduction (points)", "SpO2 (points)", "Times (s)", "Times within 1.5 s")
    return f"""\
These are the largest errors of the [data sheet](conformance.md#the-data-sheet), for {DRAWS}
detectors of each design with random limits. They share no code with apneabench. An error is the
measured value minus the detector's setting, so it includes what a moving window adds to an event.

{table(header, rows)}"""


def _cost() -> str:
    """Time `check` with and without the data sheet, and put psgscoring's sheet in the guide."""

    def timed(detector: object, *, measure: bool) -> tuple[float, CheckResult]:
        start = time.process_time()
        result = check(detector, measure=measure, timeout=None)
        return time.process_time() - start, result

    ratios, peer = [], f"psgscoring {version('psgscoring')}"
    for name in ("aasm", "envelope", "odi3", peer):
        detector = psgscoring_plugin.detect if name == peer else name
        # The first run also generates the recordings, which makes the ratio larger, not smaller.
        (longer, result), (shorter, _) = (timed(detector, measure=m) for m in (True, False))
        ratios.append(f"{longer / shorter:.1f} for {name}")
    guide, sheet = DOCS / "conformance.md", str(result).split("\n\n")[1]
    block = r"(?<=<!-- psgscoring -->\n```text\n)[^`]*"
    text = re.sub(block, lambda _: f"{sheet}\n", guide.read_text(encoding="utf-8"))
    guide.write_text(text, encoding="utf-8")
    told = "The target for the CPU time of `check --measure` is at most 10 times that of `check`."
    return fill(f"{told} The ratio is {', '.join(ratios)}.", 100)


def _breaks(result: StressResult) -> str:
    return "; ".join(
        f"{name}{f' ({scored}s)' * (len(dial.curves) > 1)} {told(dial, breaks)}"
        for name, dial in result.dials.items()
        for scored in dial.curves
        if (breaks := dial.breaks(scored))
    )


def _searches() -> str:
    found = []
    for name in SEARCHED:
        results = [stress(name, shrink=True, seed=seed, timeout=None) for seed in SEEDS]
        found.append(f"{sum(result.fault is not None for result in results)} for `{name}`")
    return (
        f"Of {len(SEEDS)} searches by `stress --shrink`, these find a mistake: {', '.join(found)}."
    )
