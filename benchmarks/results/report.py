"""The size of a cohort's report, and the picture on its page."""

import tempfile
import time
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

import apneabench
from apneabench.recordings import Case, Event, Recording
from apneabench.recordings.cases import Cases, Source
from apneabench.report import write_report
from apneabench.synthetic import SCENARIOS, generate
from benchmarks.results.viewer import photograph
from tests.browser import chromium

PICTURE = Path(__file__).parents[2] / "docs" / "images" / "report.png"
RECORDS = 1000
_SEVERE = SCENARIOS["severe"].with_settings({"hours": 8, "channels": "flow"})


def erratic(recording: Recording, *, seed: int) -> list[Event]:
    """Report 60 events an hour at random, which makes timelines as busy as they can be."""
    rng = np.random.default_rng([seed, int(abs(recording.signals["flow"].samples[99]) * 1e6)])
    starts = rng.uniform(0, max(0, recording.duration - 20), int(recording.duration / 60))
    return [Event(t, t + 15, ("apnea", "hypopnea")[int(t) % 2], rng.random()) for t in starts]


def draw_picture() -> None:
    """Photograph the report's first screen, for eight synthetic nights."""
    scenario = SCENARIOS["moderate"].with_settings({"hours": 2, "channels": "flow,spo2,thorax"})
    cases = [replace(generate(scenario, k), name=f"night-{k}") for k in range(1, 9)]
    with tempfile.TemporaryDirectory() as folder, chromium() as browser:
        write_report(
            apneabench.score("envelope", cases, reference=True), Path(folder, "report.html")
        )
        page = browser.new_page(viewport={"width": 1100, "height": 790})
        page.goto(Path(folder, "report.html").as_uri())
        photograph(page, PICTURE)


def section(data: Path) -> str:
    """Score a synthetic cohort, and measure its report."""
    draw_picture()
    reads: list[int] = []

    def read(seed: int) -> Case:
        reads.append(seed)
        return generate(_SEVERE, seed)

    cases = Cases(Source(f"cohort/night-{k:04}", partial(read, k)) for k in range(RECORDS))
    detectors = {f"erratic-{seed}": partial(erratic, seed=seed) for seed in range(3)}
    result = apneabench.score(detectors, cases)
    events = sum(counts.tp + counts.fn for counts in result["erratic-0"].events.values())
    reads.clear()
    with tempfile.TemporaryDirectory() as folder:
        path, began = Path(folder, "report.html"), time.process_time()
        write_report(result, path)
        seconds, size = time.process_time() - began, path.stat().st_size
    return f"""## Size of the report

Three detectors that report events at random were scored on {RECORDS:,} synthetic nights, with
{events:,} true events. The report is {size / 1e6:.1f} MB. Writing it takes {seconds:.0f} s of \
processor time, and reads
{len(reads)} records again.
"""
