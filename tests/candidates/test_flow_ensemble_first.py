"""Weights of format version 1, beside the calls that the release which wrote them made."""

import json
from pathlib import Path

import numpy as np
import pytest

from apneabench import load
from apneabench.candidates import flow_ensemble
from apneabench.candidates.flow_ensemble.first import spectrum_features
from tests.reference.flow.waves import breathe, night, tone

HERE = Path(__file__).parent
FROZEN = HERE.parents[1] / "fixtures" / "frozen"
RELEASED = json.loads((HERE / "flow-ensemble-v1-calls.json").read_text())


def awkward():
    """What the reference now scores otherwise: lost signal, a whole apnea, a pause off zero."""
    parts = [(303, 0), (200, 1), (24, 0.5), (16, 0), (100, 1), (20, 0.55), (80, 1), (12, 0.13)]
    flow = breathe(*parts, (60, 1.4), (28, 0.8), (100, 1), (12, -1, np.ones_like), (100, 1))
    return night(flow * (1 + tone(len(flow), 0.013, 0.1)))


def calls(weights, name):
    recording = awkward() if name == "awkward" else load(FROZEN / f"{name}.edf")[0].recording
    found = flow_ensemble.load(HERE / weights)(recording)
    return [[round(e.start, 2), round(e.end, 2), e.type, round(e.confidence, 6)] for e in found]


@pytest.mark.parametrize(("weights", "name"), [(w, n) for w in RELEASED for n in RELEASED[w]])
def test_they_give_the_calls_that_their_release_gave(weights, name):
    assert calls(weights, name) == RELEASED[weights][name]


@pytest.mark.parametrize("flow", [np.empty(0), np.zeros(9000), np.full(9000, np.nan)])
def test_they_find_nothing_without_breathing(flow):
    assert flow_ensemble.load(HERE / "flow-ensemble-v1.npz")(night(flow)) == ()


def test_the_spectrum_is_shared_out_between_breathing_and_heartbeat():
    shares = spectrum_features(tone(1000, 0.25, 2) + tone(1000, 1.2, 1), 25)[:4]
    assert shares == pytest.approx([0, 0.8, 0, 0.2], abs=0.01)
