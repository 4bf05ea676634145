"""The jobs that are timed: each makes one input, and gives our call and the peer's on it."""

import math
import os
import subprocess
import sys
import sysconfig
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from apneabench import Recording, Signal, load, load_detector, synthesize, windows
from apneabench.recordings import Beats
from apneabench.reference.ventilation import hampel
from apneabench.scoring import match_onsets
from apneabench.synthetic import SCENARIOS, Scenario, generate

Call = Callable[[], object]
APNEABENCH = str(Path(sysconfig.get_path("scripts"), "apneabench"))


@dataclass(frozen=True)
class Job:
    """`prepare` takes a multiple of the input's size and a scratch folder."""

    title: str
    peer: str
    target: float
    prepare: Callable[[int, Path], tuple[Call, Call]]
    scales: bool = True
    needs_data: bool = False


def _flow_only(hours: float) -> Scenario:
    changes = {"hours": hours, "channels": "flow", "rates.flow": 25}
    return SCENARIOS["moderate"].with_settings(changes)


def _aasm(scale: int, _: Path) -> tuple[Call, Call]:
    return _scorers(generate(_flow_only(8 * scale)).recording.flow)


def _aasm_real(*_: object) -> tuple[Call, Call]:
    """The night is the longest unbroken flow on the cards."""
    cases = load(Path(os.environ["APNEABENCH_DATA"], "cpap"))
    stretches = (part for case in cases for _, part in case.recording.stretches())
    return _scorers(max(stretches, key=lambda part: part.duration).flow)


def _scorers(signal: Signal) -> tuple[Call, Call]:
    import psgscoring

    recording, detect = Recording(flow=signal), load_detector("aasm")
    flow, rate, stages = np.array(signal.samples), signal.rate, ["N2"] * math.ceil(signal.end / 30)

    def peer() -> None:
        found = psgscoring.detect_respiratory_events(flow, None, None, None, rate, 1.0, stages)
        assert found["success"], found["error"]

    return lambda: detect(recording), peer


def _apdet(scale: int, scratch: Path) -> tuple[Call, Call]:
    """The night is a03 of the Apnea-ECG Database if that is at hand, and else a synthetic one."""
    import wfdb

    record = Path(os.environ.get("APNEABENCH_DATA", scratch), "apnea-ecg", "a03")
    if not record.with_suffix(".qrs").is_file():
        record = scratch / "night"
        night = generate(SCENARIOS["severe"].with_settings({"channels": "beats"}))
        samples = np.round(100 * night.recording.beats.times).astype(int)
        wfdb.wrann("night", "qrs", samples, ["N"] * len(samples), fs=100, write_dir=str(scratch))
    read = wfdb.rdann(str(record), "qrs")
    times = np.concatenate([read.sample + k * (read.sample[-1] + 100) for k in range(scale)]) / 100
    normal = np.tile(np.array(read.symbol) == "N", scale)
    recording, detect = Recording(beats=Beats(times, normal, 100)), load_detector("apdet")
    return lambda: detect(recording), lambda: wfdb.rdann(str(record), "qrs")


def _match(scale: int, _: Path) -> tuple[Call, Call]:
    from mir_eval.util import match_events

    rng = np.random.default_rng(0)
    truth = np.cumsum(10 + rng.exponential(50, 1_000_000 * scale))
    detected = np.sort(truth + rng.normal(0, 3, len(truth)))
    some = truth[:10_000], detected[:10_000], 5.0
    assert len(match_onsets(*some).truth) == len(match_events(*some))
    return lambda: match_onsets(truth, detected, 5.0), lambda: match_events(truth, detected, 5.0)


def _hampel(scale: int, _: Path) -> tuple[Call, Call]:
    """A 30 s window holds three 4 s bins to either side."""
    import hampel_filter

    rng = np.random.default_rng(0)
    times = 4.0 * np.arange(1_000_000 * scale)
    ve = 50 + rng.normal(0, 2, len(times)) + 30 * (rng.random(len(times)) < 0.02)
    return lambda: hampel(times, ve, 30, 2), lambda: hampel_filter.hampel(ve, window_size=3, n=2)


def _generate(scale: int, _: Path) -> tuple[Call, Call]:
    from neurokit2 import rsp_simulate

    scenario, seconds = _flow_only(8 * scale), 8 * 3600 * scale
    return (
        lambda: generate(scenario),
        lambda: rsp_simulate(seconds, sampling_rate=25, method="breathmetrics", random_state=0),
    )


def _windows(_: int, scratch: Path) -> tuple[Call, Call]:
    """The nights are those of HuGCDN if they are at hand, and else synthetic ones."""
    folder = Path(os.environ.get("APNEABENCH_DATA", scratch), "hugcdn")
    if not folder.is_dir():
        folder = scratch / "nights"
        synthesize("severe", folder, nights=3)
    return lambda: windows(folder, channels=["spo2", "rr"]), lambda: list(load(folder))


def _help(*_: object) -> tuple[Call, Call]:
    return command(APNEABENCH, "--help"), command(sys.executable, "-c", "import pandas")


def command(*words: object) -> Call:
    """Return a call that runs a program and discards its output."""
    return lambda: subprocess.run(list(map(str, words)), capture_output=True, check=True)


JOBS = {
    "aasm": Job("`aasm` on 8 h of 25 Hz flow", "psgscoring `detect_respiratory_events`", 25, _aasm),
    "night": Job("`aasm` on a real night", "The same", 30, _aasm_real, False, needs_data=True),
    "apdet": Job("`apdet` on one night of beats", "`wfdb.rdann` reading them", 20, _apdet),
    "match": Job("Matching a million events a side", "mir_eval `match_events`", 10, _match),
    "hampel": Job("Hampel on a million points", "hampel-filter, once compiled", 5, _hampel),
    "generate": Job("Generating 8 h of flow", "neurokit2 `rsp_simulate`", 50, _generate),
    "windows": Job("`windows` on HuGCDN", "`load` reading it", 0.5, _windows, scales=False),
    "help": Job("`apneabench --help`", '`python -c "import pandas"`', 1, _help, scales=False),
}
