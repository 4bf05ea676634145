"""No number in the JSON output moves by accident, and no key disappears.

``frozen/`` holds what release 0.2.0 gave for each of `RUNS`, with the texts blanked because their
wording is free. This is a safety net for changes of structure. It does not show that the numbers
are right; the other tests do that. After a deliberate correction, write one run again with
``python -m tests.harness.test_frozen_json NAME``.
"""

import json
import sys
import tempfile
import warnings
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import apneabench as ab
from apneabench.recordings import Minutes
from apneabench.synthetic import generate, load_scenario
from tests.nights import cohort, first_pause

FROZEN = Path(__file__).with_name("frozen")


@cache
def nights(scenario="cohort", hours=0.4):
    settings = load_scenario(scenario).with_settings({"hours": hours})
    return [replace(generate(settings, k), name=f"n{k}", person=f"p{k % 7}") for k in range(8)]


def swing(recording, seconds):
    size = round(seconds * recording.flow.rate)
    samples = np.nan_to_num(recording.flow.samples)
    spread = samples[: len(samples) // size * size].reshape(-1, size).std(axis=1)
    return spread / np.quantile(spread, 0.7)


def runs_below(values, limit, step, shortest):
    runs = np.flatnonzero(np.diff(values < limit, prepend=False, append=False)).reshape(-1, 2)
    return [(a * step, b * step, values[a:b].mean()) for a, b in runs if (b - a) * step >= shortest]


def quiet(recording, limit=0.6):
    found = runs_below(swing(recording, 4), limit, 4.0, 8)
    return [(a, b, "apnea" if v < 0.25 else "hypopnea", round(1 - v, 3)) for a, b, v in found]


def strict(recording):
    return [(a, b, "obstructive") for a, b, _ in runs_below(swing(recording, 2), 0.15, 2.0, 10)]


def windows(recording):
    return ab.Probabilities(np.round(np.clip(1 - swing(recording, 30), 0, 1), 3), 30)


def fails_once(recording):
    if recording.duration == 603:
        raise ValueError("on purpose")
    return first_pause(recording)


def coarse_filter(times, ve):
    return times[::3], ve[::3]


def fit(cases):
    share = np.mean([len(case.truth) for case in cases]) / 40
    return lambda recording: quiet(recording, 0.3 + share)


def labelled(seconds):
    def labels(case):
        index = np.arange(int(case.recording.duration // seconds))
        marked = [any(e.start <= seconds * k < e.end for e in case.truth) for k in index]
        return replace(case, truth=Minutes(index, marked, seconds))

    return [labels(case) for case in nights()]


def table(events_of):
    rows = [(case.name, *event[:3]) for case in nights() for event in events_of(case)]
    return pd.DataFrame(rows, columns=["record", "start", "end", "type"])


def truth_table():
    return table(lambda case: [(e.start, e.end, e.type) for e in case.truth])


def found_table():
    return table(lambda case: quiet(case.recording))


def stored():
    with tempfile.TemporaryDirectory() as folder:
        ab.score([quiet, windows], nights()[:3], out=folder)
        return ab.load_result(folder)


RUNS = {
    "two-detectors": lambda: ab.score([quiet, strict], nights()),
    "pooled-epochs": lambda: ab.score([quiet, strict], nights(), rule="iou", pool=True, epoch=30),
    "probabilities": lambda: ab.score(windows, nights(), rule="overlap", threshold=0.3, seed=3),
    "minute-labels": lambda: ab.score([quiet, windows], labelled(60.0)),
    "epoch-labels": lambda: ab.score(quiet, labelled(30.0), epoch_rule="half"),
    "detector-as-truth": lambda: ab.score(strict, nights()[:3], truth=quiet, lag=5, episode_gap=60),
    "a-failure": lambda: ab.score(fails_once, cohort(7), epoch=20),
    "flags": lambda: ab.score(quiet, nights("cpap", 1.0)[:3]),
    "oximetry": lambda: ab.score("odi3", nights()),
    "heart": lambda: ab.score("apdet", ["ecg-severe", "ecg-healthy"]),
    "ventilation": lambda: ab.score(coarse_filter, kind="ventilation"),
    "grid": lambda: ab.score(quiet, nights()[:3], grid={"limit": [0.3, 0.6]}),
    "cross-validation": lambda: ab.score(fit, nights()[:4], cv=2),
    "ready-made": lambda: ab.score(found_table(), nights()),
    "match": lambda: ab.match(truth_table(), found_table()),
    "match-with-duration": lambda: ab.match(truth_table(), found_table(), duration=1440, epoch=60),
    "match-probabilities": lambda: ab.match(nights()[3].truth, windows(nights()[3].recording)),
    "stored": stored,
}


def numbers(value):
    """Blank the texts, and drop the lists that hold only texts."""
    if isinstance(value, dict):
        return {key: numbers(item) for key, item in value.items()}
    if isinstance(value, list):
        return "" if all(isinstance(item, str) for item in value) else list(map(numbers, value))
    return "" if isinstance(value, str) else value


def changes(before, now, path=""):
    if isinstance(before, dict) and isinstance(now, dict):
        for key, item in before.items():
            yield from changes(item, now.get(key, "gone"), f"{path}/{key}")
    elif isinstance(before, list) and isinstance(now, list) and len(before) == len(now):
        for index, pair in enumerate(zip(before, now, strict=True)):
            yield from changes(*pair, f"{path}/{index}")
    elif isinstance(before, float) and isinstance(now, int | float):
        if now != pytest.approx(before, rel=1e-6, abs=1e-9):
            yield f"{path}: {before} became {now}"
    elif before != now:
        yield f"{path}: {before!r:.60} became {now!r:.60}"


def document(name):
    with warnings.catch_warnings(action="ignore"):
        return numbers(json.loads(json.dumps(RUNS[name]().to_dict(), allow_nan=False)))


@pytest.mark.parametrize("name", RUNS)
def test_no_number_moves_and_no_key_disappears(name):
    before = json.loads((FROZEN / f"{name}.json").read_text())
    assert list(changes(before, document(name)))[:20] == []


def test_a_moved_number_and_a_lost_key_are_noticed():
    before = {"a": [{"f1": 0.5}], "b": None, "c": ""}
    assert len(list(changes(before, {"a": [{"f1": 0.501}], "c": "", "new": 1}))) == 2


if __name__ == "__main__":
    for run in sys.argv[1:]:
        (FROZEN / f"{run}.json").write_text(json.dumps(document(run), separators=(",", ":")) + "\n")
