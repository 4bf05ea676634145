"""The ventilation filter on real exports and synthetic tests, and the speed of reading tables."""

import tempfile
import time
from collections.abc import Callable
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path

import numpy as np

from apneabench.plots.saving import save_figure
from apneabench.plots.ventilation import plot_ventilation
from apneabench.recordings import Breaths, CleanCurve
from apneabench.recordings.arrays import Floats
from apneabench.recordings.formats.tables.breaths import read_breaths_table
from apneabench.recordings.formats.tables.signals import read_signal_case
from apneabench.reference.ventilation import Settings, clean_ventilation
from apneabench.scoring.ventilation import pool_filter_scores, score_filter
from apneabench.synthetic.exercise import Exercise, generate_exercise
from benchmarks.markdown import table

IMAGE = Path(__file__).parents[2] / "docs" / "images" / "ventilation.png"
SEEDS = range(50)
ROWS, RATE = 720_000, 25

Curve = tuple[Floats, Floats]


def section(data: Path) -> str:
    """Measure, and return Markdown."""
    _draw()
    return f"""\
## Ventilation filter and tables

On the exports of four devices, `three-stage` is within {_real(data):.0e} of a literal
implementation that uses exact times.

The table compares filters with the clean curve, on {len(SEEDS)} synthetic step tests. The error
is in L/min.

{_synthetic()}

{_reading()}
"""


def _real(data: Path) -> float:
    worst = []
    for path in sorted((data / "ventilation").iterdir()):
        cleaned = clean_ventilation(read_breaths_table(path))
        file = data / "ventilation-expected" / f"{path.stem}.csv"
        expected = np.loadtxt(file, delimiter=",", skiprows=1)
        worst += [np.abs(np.column_stack((cleaned.bin_times, cleaned.ve_binned)) - expected).max()]
    return max(worst)


def _filtered(breaths: Breaths, settings: Settings) -> Curve:
    cleaned = clean_ventilation(breaths, settings)
    return cleaned.bin_times, cleaned.ve_binned


def _synthetic() -> str:
    filters: dict[str, Callable[[Breaths], Curve]] = {
        "No filter": lambda breaths: (breaths.times, breaths.ve),
        "Bins": partial(_filtered, settings=Settings(median_window=1, hampel_window_sec=0)),
        "Median and bins": partial(_filtered, settings=Settings(hampel_window_sec=0)),
        "`three-stage`": partial(_filtered, settings=Settings()),
        "`three-stage`, 60 s Hampel window": partial(
            _filtered, settings=Settings(hampel_window_sec=60)
        ),
    }
    cases = [generate_exercise(Exercise(), seed) for seed in SEEDS]
    rows = []
    for name, run in filters.items():
        pooled = pool_filter_scores(
            score_filter(
                *run(breaths),
                reference=_filtered(breaths, Settings()),
                breaths=breaths,
                truth=case.truth,
            )
            for case in cases
            if (breaths := case.recording.breaths) and isinstance(case.truth, CleanCurve)
        )
        figures = f"{pooled.rms_error:.1f}", f"{pooled.outliers_removed:.0%}"
        rows.append((name, *figures, f"{pooled.step_lag:.1f}"))
    return table(("Filter", "RMS error", "Outliers removed", "Lag at a step (s)"), rows)


def _reading() -> str:
    start = datetime(2024, 3, 4, 23)
    stamps: dict[str, Callable[[float], object]] = {
        "seconds": lambda seconds: seconds,
        "date-times": lambda seconds: f"{start + timedelta(seconds=seconds):%Y-%m-%d %H:%M:%S.%f}",
    }
    flow = np.random.default_rng(0).normal(0, 20, ROWS).round(3).tolist()
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "night.csv")
        for name, stamp in stamps.items():
            lines = (f"{stamp(index / RATE)},{value}\n" for index, value in enumerate(flow))
            path.write_text("time,flow\n" + "".join(lines))
            rows.append(f"{min(_seconds_to_read(path) for _ in range(3)):.1f} s with {name}")
    return f"Reading a signal table of {ROWS:,} rows takes {', and '.join(rows)}."


def _seconds_to_read(path: Path) -> float:
    began = time.process_time()
    read_signal_case(path)
    return time.process_time() - began


def _draw() -> None:
    breaths = generate_exercise(Exercise()).recording.breaths
    assert breaths is not None
    figure = plot_ventilation(clean_ventilation(breaths), title="A synthetic step test")
    figure.set_dpi(80)
    save_figure(figure, IMAGE, overwrite=True)
