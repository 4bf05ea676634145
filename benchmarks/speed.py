"""Measure speed and memory: ``python -m benchmarks.speed [JOB...]``.

Each job is timed beside its peer. ``cohort`` times a whole command on 100 nights, and ``memory``
measures what a channel costs that nothing reads.
"""

import os
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from apneabench import Signal, score
from apneabench.recordings.formats.writing import write_case
from apneabench.synthetic import SCENARIOS, generate
from benchmarks.jobs import APNEABENCH, JOBS, Call, Job, command
from benchmarks.markdown import table

ROUNDS = 5
HOURS, ECG_RATE = 8, 250
#: The size of the cohort, and how many times as long as reading it scoring may take.
NIGHTS, MOST_TIMES = 100, 3
_READ_ALL = """
import pathlib, sys, edfio
for path in pathlib.Path(sys.argv[1]).glob("*.edf"):
    for signal in edfio.read_edf(path).signals:
        signal.data
"""
HEADER = (
    "Job",
    "Peer",
    "Ours",
    "Peer's",
    "Times faster",
    "Target",
    "Time at 10x",
    "Memory at 10x",
)


def best_seconds(*calls: Call) -> list[float]:
    """Run the calls in turn, once to warm up and then `ROUNDS` times; return each one's best."""
    times: list[list[float]] = [[] for _ in calls]
    for _ in range(1 + ROUNDS):
        for call, own in zip(calls, times, strict=True):
            began = time.perf_counter()
            call()
            own.append(time.perf_counter() - began)
    return [min(own[1:]) for own in times]


def peak_bytes(call: Call) -> int:
    """Return the most memory that the call holds at once, beyond its input."""
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def measure(job: Job) -> tuple[str, ...]:
    """Return the job's row."""
    growth = ["", ""]
    with tempfile.TemporaryDirectory() as scratch:
        ours, peer = job.prepare(1, Path(scratch))
        own, theirs = best_seconds(ours, peer)
        if job.scales:
            larger, _ = job.prepare(10, Path(scratch))
            small, large = best_seconds(ours, larger)
            growth = [f"{large / small:.1f}", f"{peak_bytes(larger) / peak_bytes(ours):.1f}"]
    target = f"{job.target:g}" + ("" if theirs / own >= job.target else ", missed")
    seconds = f"{own:.3f} s", f"{theirs:.2f} s"
    return job.title, job.peer, *seconds, f"{theirs / own:.1f}", target, *growth


def speed_table(names: Iterable[str] = JOBS) -> str:
    """Measure the jobs, and return a Markdown table."""
    return table(HEADER, (measure(JOBS[name]) for name in names), labels=2)


def peak_of_scoring(path: Path) -> int:
    """Return the most memory that `score` holds at once, after a run that loads its modules."""
    score("aasm", path)
    tracemalloc.start()
    try:
        score("aasm", path)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def memory_text() -> str:
    """Measure, and return a paragraph."""
    case = generate(SCENARIOS["moderate"].with_settings({"hours": HOURS, "channels": "flow,spo2"}))
    ecg = Signal(np.sin(np.arange(HOURS * 3600.0 * ECG_RATE)), ECG_RATE, "mV")
    with tempfile.TemporaryDirectory() as scratch:
        without, beside = (
            peak_of_scoring(write_case(each, Path(scratch, str(k)))[0])
            for k, each in enumerate(
                (case, replace(case, recording=replace(case.recording, ecg=ecg)))
            )
        )
    return (
        f"With an ECG at {ECG_RATE} Hz beside flow and SpO2 in an EDF file of {HOURS} h, "
        f"`score aasm` takes\n{beside / without:.2f} times the peak memory (tracemalloc) "
        "that it takes without."
    )


def cohort_text() -> str:
    """Time `score aasm` on a cohort beside edfio reading it, and return a paragraph."""
    with tempfile.TemporaryDirectory() as nights:
        command(APNEABENCH, "synth", "moderate", "--nights", NIGHTS, "-o", nights)()
        own, reading = best_seconds(
            command(APNEABENCH, "score", "aasm", "--data", nights),
            command(sys.executable, "-c", _READ_ALL, nights),
        )
    verdict = "met" if own <= MOST_TIMES * reading else "missed"
    return (
        f"`score aasm` takes {own:.1f} s on {NIGHTS} nights of `synth moderate`, by the wall clock "
        f"and with default flags.\nedfio reads all their signals in {reading:.1f} s, so scoring "
        f"takes {own / reading:.1f} times as long. The target of at most\n{MOST_TIMES} times is "
        f"{verdict}."
    )


def main(chosen: list[str]) -> None:
    """Print the chosen measurements, or all."""
    paragraphs = {"cohort": cohort_text, "memory": memory_text}
    known = [*JOBS, *paragraphs]
    if unknown := set(chosen) - set(known):
        sys.exit(f"There is no job {min(unknown)!r}. Choose from: {', '.join(known)}.")
    chosen, data = chosen or known, os.environ.get("APNEABENCH_DATA", "")
    jobs = [name for name in chosen if name in JOBS]
    if not data and (skipped := [name for name in jobs if JOBS[name].needs_data]):
        print(f"Set APNEABENCH_DATA to time these on real data: {', '.join(skipped)}.\n")
        jobs = [name for name in jobs if name not in skipped]
    if jobs:
        print(speed_table(jobs), end="\n\n")
    for name in filter(paragraphs.get, chosen):
        print(paragraphs[name](), end="\n\n")


if __name__ == "__main__":
    main(sys.argv[1:])
