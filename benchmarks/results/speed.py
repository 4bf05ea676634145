"""Speed beside the peers, and on a cohort."""

import os
import platform
from importlib.metadata import version
from pathlib import Path

from benchmarks.speed import ROUNDS, cohort_text, memory_text, speed_table

_PACKAGES = (
    "numpy",
    "psgscoring",
    "wfdb",
    "mir_eval",
    "hampel-filter",
    "neurokit2",
    "pandas",
    "edfio",
)


def section(data: Path) -> str:
    """Measure, and return the section."""
    versions = ", ".join(f"{name} {version(name)}" for name in _PACKAGES)
    return f"""\
## Speed

`tox -e bench` runs each job and its peer in turn on the same input, and takes the best of
{ROUNDS} after a warm-up. The last two columns give our time and our peak memory (tracemalloc) for
ten times the input, as multiples; the aim is about 12 at most.

{speed_table()}

{cohort_text()}

{memory_text()}

Measured on {os.cpu_count()} {platform.machine()} cores, {platform.system()}, Python \
{platform.python_version()}, with
{versions}.
"""
