import numpy as np
import pytest

import apneabench
from apneabench.synthetic import Breathing, Episode, Scenario, generate
from tests.synthetic.measuring import between

STEADY = Scenario(
    hours=0.2,
    channels=("flow", "spo2", "thorax", "position"),
    breathing=Breathing(rate=15, amplitude=60, variability=0, drift=0),
    episodes=(Episode(200, 60, reduction=0.5, dip=6), Episode(400, 40)),
)


def recorded(hours=0.2, seed=0, **sensors):
    return generate(STEADY.with_settings({"sensors": sensors, "hours": hours}), seed).recording


def share_left(signal, start, end):
    return np.ptp(between(signal, start, end)) / np.ptp(between(signal, 150, 190))


def test_a_lab_night_keeps_both_sensors_and_its_sleep_in_its_file(tmp_path):
    made = apneabench.synthesize("lab", tmp_path, hours=0.2)
    case, read = made.cases[0], apneabench.load(made.paths[0])[0]
    assert np.array_equal(case.recording.flow.samples, case.recording.thermal.samples)
    assert np.array_equal(case.sleep, read.sleep)
    for role in ("flow", "thermal", "nasal_pressure"):
        written = case.recording.signals[role].samples
        assert read.recording.signals[role].samples == pytest.approx(written, abs=0.01)


def test_nasal_pressure_goes_with_the_square_of_flow():
    assert share_left(recorded(flow="nasal_pressure").flow, 220, 250) == pytest.approx(0.25, 0.05)


def test_nasal_pressure_fades_in_mouth_breathing_and_the_thermal_sensor_does_not():
    def left(flow):
        closed, opened = (recorded(flow=flow, mouth_breathing=x).flow.samples for x in (0, 1))
        return opened.std() / closed.std()

    assert left("nasal_pressure") < 0.5
    assert left("thermal") == 1


def test_a_thermal_sensor_shows_half_the_flow_as_a_far_smaller_fall():
    left = [share_left(recorded(seed=s, flow="thermal").flow, 230, 255) for s in range(9)]
    assert np.percentile(left, 25) > 0.6
    assert 0.65 < np.median(left) < 0.85  # 0.82 on Farré's bench, 0.71 by King's law.


def test_a_thermal_sensor_trails_the_flow_by_the_phase_of_its_time_constant():
    def phase(lag):
        samples = between(recorded(flow="thermal", thermal_lag=lag).flow, 100, 180)
        return np.angle(np.fft.rfft(samples)[20])  # Twenty breaths.

    turned = (phase(0) - phase(2)) % (2 * np.pi)
    assert turned == pytest.approx(np.arctan(2 * np.pi / 4 * 2), abs=0.05)


def test_a_thermal_sensor_keeps_a_residue_in_some_obstructive_apneas():
    def left(residue):
        nights = (recorded(seed=s, flow="thermal", thermal_residue=residue) for s in range(9))
        return [share_left(night.flow, 425, 438) for night in nights]

    assert max(left(0)) < 0.05
    assert min(left(0.03)) < 0.05 < 0.25 < max(left(0.03))


def test_a_thermal_sensor_drifts():
    still, drifting = (recorded(flow="thermal", thermal_drift=x).flow for x in (0, 0.1))
    assert np.ptp(between(still, 425, 438)) < 0.05 < np.std(drifting.samples - still.samples)


def test_a_belt_has_one_gain_in_each_posture():
    plain, turned = (recorded(hours=4, turning=x).thorax.samples for x in (0, 0.5))
    deep = plain > 0.5
    gains, counts = np.unique(np.round(turned[deep] / plain[deep], 6), return_counts=True)
    assert 2 < (counts > 100).sum() <= 7  # Six turns.
    assert gains[counts > 100].max() > 1.5 * gains[counts > 100].min()


def test_an_oximeter_that_averages_is_late_and_still_gives_whole_points():
    sharp, slow = (recorded(oximeter_averaging=x).spo2 for x in (0, 21))

    def middle(spo2):
        return np.average(spo2.times[200:330], weights=(sharp.samples[190] - spo2.samples)[200:330])

    assert middle(slow) - middle(sharp) == pytest.approx(10, abs=3)
    assert (slow.samples % 1 == 0).all()
