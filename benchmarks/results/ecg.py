"""apdet against the original, both ECG detectors on real and synthetic nights, and beat finding."""

import io
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from PIL import Image

from apneabench import load
from apneabench.candidates import rr_model
from apneabench.fixtures.apnea_ecg import LEARNING_SET, TEST_SET
from apneabench.plots.apdet import plot_apdet
from apneabench.recordings import Beats, Case, Recording
from apneabench.reference import apdet
from apneabench.reference.beats import beats_of
from apneabench.scoring.agreement import score_subjects
from apneabench.scoring.epoch_labels import minutes_from_events
from apneabench.scoring.epochs import score_minutes
from apneabench.scoring.metrics import EpochCounts
from apneabench.synthetic import generate
from benchmarks.markdown import table
from tests.reference import apdet_oracle

IMAGE = Path(__file__).parents[2] / "docs" / "images" / "apdet.png"
SEEDS = range(10)
BEAT_TOLERANCE = 0.15  # seconds


def section(data: Path) -> str:
    """Measure, and draw the picture of docs/ecg.md."""
    cases = {case.name: case for case in load(data / "apnea-ecg", records=LEARNING_SET + TEST_SET)}
    night = generate("severe", 0)
    figure = plot_apdet(apdet.analyse(night.recording), truth=night.truth, title="severe, seed 0")
    figure.savefig(picture := io.BytesIO(), dpi=80)
    Image.open(picture).convert("RGB").quantize(64).save(IMAGE, optimize=True)
    parts = (_identity(cases, data), _scores(cases), _synthetic(), _beats(cases["a01"], data))
    return "\n\n".join(("## Apnea from the ECG", *parts))


def _identity(cases: dict[str, Case], data: Path) -> str:
    same = sum(
        apdet.analyse(case.recording).to_text()
        == (data / "apdet-expected" / f"{name}.txt").read_text()
        for name, case in cases.items()
    )
    names = [name for name in LEARNING_SET if name < "c"]
    filled, plain = np.sum([_agrees_with_gaps(cases[n], k) for k, n in enumerate(names)], axis=0)
    return f"""\
`apneabench apdet` prints the same bytes as `get_apdet` for **{same} of {len(cases)}** records of
the Apnea-ECG Database.

We also tested harder input. We moved the records a01 to b05 to 128, 250 or 360 Hz, made 1% of
the beats abnormal, and added eight gaps. The result equals that of a slow copy of the
original's arithmetic for {filled} of {len(names)} records. Without `fill_gaps`, it is equal for
{plain} records."""


def _agrees_with_gaps(case: Case, seed: int) -> tuple[bool, bool]:
    """Whether apdet agrees with the original's arithmetic, with `fill_gaps` and without."""
    random, times = np.random.default_rng(seed), case.recording.beats.times
    rate = (128, 250, 360)[seed % 3]
    samples = np.rint((times + random.uniform(0, 0.01, len(times))) * rate).astype(int)
    normal = random.random(len(times)) > 0.01
    for start in random.uniform(0, times[-1], 8):
        normal &= (times < start) | (times > start + random.uniform(60, 420))
    stages = apdet_oracle.stages(samples.tolist(), normal.tolist(), rate)
    expected = apdet_oracle.detections(stages[-1])
    found = apdet.analyse(Recording(beats=Beats(samples / rate, normal, rate)))
    swings = apdet.smooth(apdet.detrend(apdet.resample(found.kept)))
    oscillation = apdet.normalise(apdet.median_filter(apdet.hilbert(swings)))
    windows = apdet.window_statistics(oscillation, apdet.amplitude_threshold(oscillation))
    plain = apdet.find_runs(windows.starts, apdet.select_windows(windows))
    return found.detections.tolist() == expected, plain.tolist() == expected


def _scores(cases: dict[str, Case]) -> str:
    def scored(detect, names: Sequence[str]) -> list[EpochCounts]:
        return [score_minutes(cases[name].truth, detect(cases[name].recording)) for name in names]

    rows = [
        _row("`apdet`", "learning", scored(apdet.detect_events, LEARNING_SET)),
        ("apdet, as published", "learning", "", "82.1%", "", "", "26 of 30"),
        _row("`apdet`", "test", scored(apdet.detect_events, TEST_SET)),
        ("apdet, as published", "test", "14591 of 17268", "84.5%", "", "", "28 of 30"),
        _row("`rr-model`", "test", scored(rr_model.detect, TEST_SET)),
        ("Best Challenge entries", "test", "", "92.6%", "", "", "30 of 30"),
    ]
    header = ("Detector", "Set", "Minutes right", "Accuracy", "Sens.", "Spec.", "Subjects right")
    return f"""\
{table(header, rows, labels=2)}

The reference says [how the published figures differ](reference/ecg.md#published-figures)."""


def _row(detector: str, name: str, counts: Sequence[EpochCounts]) -> tuple[str, ...]:
    minutes, subjects = sum(counts, EpochCounts()), score_subjects(counts)
    ratios = (
        f"{ratio:.1%}" for ratio in (minutes.accuracy, minutes.sensitivity, minutes.specificity)
    )
    right = f"{minutes.right} of {minutes.total}"
    return detector, name, right, *ratios, f"{subjects.right} of {subjects.total}"


def _synthetic() -> str:
    def counts(scenario: str, detect: Callable) -> EpochCounts:
        cases = (generate(scenario, seed) for seed in SEEDS)
        truths = ((minutes_from_events(c.truth, c.recording.spans), c.recording) for c in cases)
        return sum((score_minutes(truth, detect(each)) for truth, each in truths), EpochCounts())

    detectors = (apdet.detect_events, rr_model.detect)
    found = [f"{counts('severe', detect).sensitivity:.0%}" for detect in detectors]
    marked = [f"{(c.tp + c.fp) / c.total:.1%}" for c in (counts("healthy", d) for d in detectors)]
    return (
        f"Of {len(SEEDS)} synthetic nights each, `apdet` and `rr-model` find {' and '.join(found)} "
        f"of the apnea minutes of\n`severe`, and mark {' and '.join(marked)} of all minutes of "
        "`healthy`."
    )


def _beats(a01: Case, data: Path) -> str:
    annotated = a01.recording.beats.crop(3600, 4800).times
    found = beats_of(load(data / "ecg" / "a01-from-3600s.edf")[0].recording).times
    near = np.abs(annotated[:, None] - found) <= BEAT_TOLERANCE
    return f"""\
In 20 minutes of the ECG of a01, the beat finder finds {near.any(axis=1).sum()} of the
{len(annotated)} annotated beats to within {BEAT_TOLERANCE} s. It also finds
{(~near.any(axis=0)).sum()} beats that are not annotated."""
