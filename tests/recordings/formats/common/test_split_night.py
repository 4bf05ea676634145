import numpy as np
import pytest
from scipy.signal import butter, lfilter

from apneabench import load_detector
from apneabench.recordings import InputWarning, Signal
from apneabench.recordings.formats.common.split_night import with_pap_flow
from apneabench.recordings.spans import intersect_spans, total_seconds
from tests.recordings.builders import Channel, cases, only_case, put, write_edf

RATE, SECONDS = 10, 2400
TIMES = np.arange(RATE * SECONDS) / RATE
APNEAS = range(200, SECONDS, 300)


def breathing(size, start=0, end=SECONDS, noise=0.01):
    """Breaths between `start` and `end`, with an apnea of 20 s every five minutes."""
    is_on = (start <= TIMES) & (end > TIMES) & ((TIMES - APNEAS[0]) % 300 >= 20)
    hiss = np.random.default_rng([start, end]).normal(0, noise, len(TIMES))
    return size * (is_on * np.sin(2 * np.pi * TIMES / 4) + hiss)


def write(path, **signals):
    channels = [
        Channel(label, np.rint(100 * values).reshape(SECONDS, -1), "L/min" * (label == "CFlow"))
        for label, values in signals.items()
    ]
    return write_edf(path, channels)


def onsets(recording):
    return [event.start for event in load_detector("aasm")(recording)]


@pytest.mark.parametrize("sensors", [["PTAF"], ["PTAF", "Thermistor"], ["Thermistor"]])
@pytest.mark.parametrize("first", [True, False])
def test_each_half_of_a_split_night_is_scored_on_its_own_sensor(tmp_path, sensors, first):
    halves = [(0, 1200), (1200, SECONDS)][:: 1 if first else -1]
    signals = dict.fromkeys(sensors, breathing(2, *halves[0]))
    path = write(tmp_path / "n.edf", **signals, CFlow=15 + breathing(30, *halves[1])[::2])
    with pytest.warns(InputWarning, match="PAP device is on from {} to {} s".format(*halves[1])):
        recording = only_case(path).recording
    assert onsets(recording) == pytest.approx(APNEAS, abs=3)
    assert np.percentile(recording.flow.samples.reshape(2, -1), 98, axis=1) == pytest.approx(2, 0.1)


def test_a_table_is_joined_too_and_a_named_flow_is_not(tmp_path):
    rows = zip(TIMES, breathing(2, 0, 1200), breathing(30, 1200), strict=True)
    lines = "".join(f"{time:.1f},{nasal:.3f},{pap:.3f}\n" for time, nasal, pap in rows)
    path = put(tmp_path / "n.csv", f"time,Cannula,CPAP Flow\n{lines}")
    with pytest.warns(InputWarning, match='pass --channel flow="Cannula"'):
        assert len(onsets(only_case(path).recording)) == 8
    named = only_case(path, channels={"flow": "Cannula"}).recording.flow
    assert named.samples == pytest.approx(breathing(2, 0, 1200), abs=0.001)


def test_a_night_wholly_under_pap_has_the_calibrated_flow_alone(tmp_path):
    unused = breathing(2, 0, 0)
    path = write(tmp_path / "n.edf", PTAF=unused, Thermistor=unused, CFlow=breathing(30))
    with pytest.warns(InputWarning, match="from 0 to 2400 s"):
        signals = only_case(path).recording.signals
    assert {role: signal.unit for role, signal in signals.items()} == {"flow": "L/min"}


@pytest.mark.parametrize("highest", [0.05, 0.5, 1, 4])
def test_a_device_that_stays_off_is_not_used(tmp_path, highest):
    noise = lfilter(*butter(2, highest, fs=RATE), breathing(30, 0, 0, noise=0.1))
    flow = only_case(write(tmp_path / "n.edf", PTAF=breathing(2), CFlow=noise)).recording.flow
    assert flow.samples == pytest.approx(breathing(2), abs=0.006)


@pytest.mark.filterwarnings("ignore::apneabench.recordings.InputWarning")
def test_the_flow_of_every_real_machine_is_known_as_breathing(data):
    for case in cases(data / "cpap").values():
        if (pap := case.recording.flow).spans.size:
            unplugged = Signal(np.zeros(len(pap.samples)), pap.rate)
            treated = intersect_spans(with_pap_flow({"flow": unplugged}, pap)[1], pap.spans)
            assert total_seconds(treated) > 0.98 * total_seconds(pap.spans), case.name
