"""One more sensor must never make a built-in detector worse."""

from functools import cache

import pytest

from apneabench.candidates import builtin, run_detector
from apneabench.candidates.protocol import declaration_of
from apneabench.recordings.recording import Recording
from apneabench.scoring import score_events
from apneabench.synthetic import SCENARIOS, generate

ON_FLOW = [
    name
    for name in (*builtin.REFERENCES, *builtin.CANDIDATES)
    if declaration_of(builtin.make(name, {})).kind == "flow"
]
CHANNELS = "pressure leak spo2 thorax abdomen arousals position thermal nasal_pressure".split()  # noqa: SIM905


@cache
def study():
    events = {"ahi": 30, "reras": 6}
    changes = {"hours": 1, "channels": ["flow", *CHANNELS], "events": events}
    return generate(SCENARIOS["moderate"].with_settings(changes), 7)


@cache
def mistakes(name, *added):
    case = study()
    recording = Recording(**{role: getattr(case.recording, role) for role in ("flow", *added)})
    counts = score_events(case.truth, run_detector(builtin.make(name, {}), recording)).counts
    return {kind: each.fp + each.fn for kind, each in counts.items()}


@pytest.mark.parametrize("name", ON_FLOW)
@pytest.mark.parametrize("added", [*CHANNELS, "thorax abdomen", "thermal nasal_pressure"])
def test_another_channel_adds_at_most_one_mistake_to_a_class(name, added):
    if (name, added) == ("cms", "spo2"):
        pytest.skip("With SpO2, cms applies its own 4% rule, and the truth follows the AASM's.")
    before, after = mistakes(name), mistakes(name, *added.split())
    assert max(after[kind] - before[kind] for kind in before) <= 1
