import numpy as np
import pytest

from apneabench.candidates.kinds import ECG, FLOW, KINDS, VENTILATION, kind_of_data
from apneabench.candidates.plugging.loading import load_detector
from apneabench.candidates.protocol import declaration_of
from apneabench.conformance.running import SUITES
from apneabench.fixtures.named import fixture_sources
from apneabench.recordings import Beats, Breaths, Recording, Signal
from apneabench.stressing.dials import SWEEPS


@pytest.mark.parametrize("name", KINDS)
def test_all_that_a_description_names_is_there(name):
    kind = KINDS[name]
    assert declaration_of(load_detector(kind.reference)).kind == name
    assert kind.can_read(fixture_sources(kind.fixtures)[0].read().recording)
    assert SUITES[name][0].name == "valid-output"
    assert (name in SWEEPS) != kind.is_filter


def test_data_is_of_the_first_kind_that_can_read_it():
    times = np.arange(10.0)
    flow, beats = Signal(np.zeros(250), 25.0), Beats(times)
    assert kind_of_data(Recording(flow=flow, beats=beats)) is FLOW
    assert kind_of_data(Recording(beats=beats)) is ECG
    assert kind_of_data(Recording(flow=flow, breaths=Breaths(times, times))) is VENTILATION
    assert kind_of_data(Recording()) is None
