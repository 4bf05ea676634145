import json
from dataclasses import replace
from datetime import datetime, timedelta
from functools import cache

import numpy as np
import pytest

from apneabench import Case, InputError, Recording, Signal, align, load
from apneabench.recordings.formats.writing import write_case
from apneabench.synthetic import generate, load_scenario
from tests.nights import breathing
from tests.other_clock import on_other_clock, other_beats, other_oximeter, worst_error

END = 2 * 3600


@cache
def night(scenario="moderate", seed=1):
    channels = ("flow", "thorax", "spo2", "beats")
    return generate(replace(load_scenario(scenario), hours=2, channels=channels), seed).recording


def belt(offset=0, drift=0, rate=10.0):
    return on_other_clock(night().thorax, offset, drift, rate)


def assert_found(found, offset, drift, within, end=END):
    assert found.reason is None
    assert worst_error(found, offset, drift, end) <= min(within, found.uncertainty)


@pytest.mark.parametrize(
    ("offset", "drift", "rate"), [(0, 0, 10), (3600, 200, 7.3), (-3600, -200, 50), (-20, 1000, 1)]
)
def test_flow_and_belt(offset, drift, rate):
    found = align(Recording(flow=night().flow), Recording(thorax=belt(offset, drift, rate)))
    assert_found(found, offset, drift, within=1)


def test_a_noisy_upside_down_radar_with_dropouts():
    signal = belt(777, -150)
    values = signal.samples + np.random.default_rng(0).normal(0, signal.samples.std(), 64230)
    values[5000:9000], values[20000:26000], values[40000:40050] = np.nan, 0, 1e4
    found = align(night(), Recording(extra={"radar": Signal(500 - 1e-3 * values, 10)}))
    assert found.signals == ("flow", "radar")
    assert_found(found, 777, -150, within=1)


def test_a_may_be_the_shorter_and_b_may_count_from_any_second():
    late = replace(belt(), start=5000)
    found = align(Recording(flow=night().flow.crop(1000, 2800)), Recording(thorax=late))
    assert found.offset + 7000 * found.drift / 1e6 == pytest.approx(-6000, abs=0.5)


def test_a_dead_sensor_gives_way_to_the_next():
    a = replace(night(), flow=Signal(np.zeros(END), 1))
    assert align(a, Recording(abdomen=belt(60))).signals == ("thorax", "abdomen")


def test_two_oximeters():
    spo2 = other_oximeter(night("severe").spo2, -900, 100, np.random.default_rng(0))
    assert_found(align(night("severe"), Recording(spo2=spo2)), -900, 100, within=2)


def test_beats():
    beats = other_beats(night().beats, 1234, -200, np.random.default_rng(0))
    assert_found(align(night(), Recording(beats=beats)), 1234, -200, within=0.5)


@pytest.mark.parametrize("scenario", ["moderate", "periodic"])
@pytest.mark.parametrize("role", ["flow", "spo2", "beats"])
def test_two_nights_of_one_scenario_are_refused(scenario, role):
    found = align(night(scenario), Recording(**{role: getattr(night(scenario, 2), role)}))
    assert (found.offset, found.drift, found.uncertainty) == (None, None, None)
    assert "different nights" in found.reason


def test_breathing_without_any_pattern_is_refused():
    assert align(breathing(3600, ()), breathing(3000, ())).offset is None


@pytest.mark.parametrize("lost", [8, 300])
def test_lost_samples_are_refused_as_a_jump(lost):
    values = np.delete(belt().samples, slice(55000, 55000 + 10 * lost))
    reason = align(night(), Recording(thorax=Signal(values, 10))).reason
    assert f"jumps by about {lost} s near second 5" in reason


def test_a_passing_disturbance_is_no_jump():
    values = belt().samples.copy()
    values[30000:42000] = values[30100:42100]
    assert_found(align(night(), Recording(thorax=Signal(values, 10))), 0, 0, within=1)


def test_a_clock_that_wanders_is_refused():
    signal = belt()
    times = signal.times + 4 * np.sin(signal.times / 250)
    uneven = Signal(np.interp(times, signal.times, signal.samples), 10)
    assert "no steady drift" in align(night(), Recording(thorax=uneven)).reason


def test_too_little_signal_and_no_common_signal():
    assert "6 min" in align(night(), Recording(thorax=belt().crop(0, 200))).reason
    with pytest.raises(InputError, match="no kind of signal in common"):
        align(Recording(flow=night().flow), Recording(spo2=night().spo2))


@pytest.fixture
def files(tmp_path):
    """The belt starts 600 s after the flow. Its file says 540 s, so its clock is 60 s behind."""
    start = datetime(2024, 5, 30, 22)
    cases = (
        Case("lab", Recording(flow=night().flow), clock=start),
        Case("belt", Recording(thorax=belt(600, 100)), clock=start + timedelta(seconds=540)),
        Case("other", Recording(flow=night(seed=2).flow)),
    )
    return [write_case(case, tmp_path / case.name, "edf")[0] for case in cases]


def test_the_command_gives_both_offsets_and_a_plot(cli, files, tmp_path):
    ran = cli("align", files[0], files[1], "--json", "--plot", tmp_path / "clocks.png")
    found = json.loads(ran.out)
    assert ran.status == 0
    assert (found["offset"], found["time_of_day_offset"]) == pytest.approx((600, 60), abs=0.5)
    assert found["drift"] == pytest.approx(100, abs=30)
    assert (tmp_path / "clocks.png").read_bytes().startswith(b"\x89PNG")


def test_the_command_refuses_with_status_1_and_still_plots(cli, files, tmp_path):
    ran = cli("align", files[0], files[2], "--plot", tmp_path / "clocks.svg")
    assert (ran.status, ran.out[:16]) == (1, "No clear answer.")
    assert (tmp_path / "clocks.svg").exists()


def test_a_named_channel_needs_to_be_in_one_file_only(cli, files, tmp_path):
    radar = belt(45)
    table = tmp_path / "radar.csv"
    rows = np.column_stack((radar.times, radar.samples))
    np.savetxt(table, rows, "%.4f", ",", header="time,phase", comments="")
    found = json.loads(cli("align", files[0], table, "--channel", "radar=phase", "--json").out)
    assert (round(found["offset"]), found["signals"]) == (45, ["flow", "radar"])
    ran = cli("align", files[0], table, "--channel", "radar=fase")
    assert ran.status == 2
    assert "fase" in ran.err


def test_a_laboratorys_flow_and_belt(data):
    nights = [case.recording for case in load(data / "lab")]
    clocks = (3600, -200), (-3600, 200), (17, 60)
    for k, (recording, (offset, drift)) in enumerate(zip(nights, clocks, strict=True)):
        other = Recording(thorax=on_other_clock(recording.thorax, offset, drift))
        found = align(Recording(flow=recording.flow), other)
        assert_found(found, offset, drift, within=2, end=recording.duration)
        assert align(Recording(flow=nights[k - 1].flow), other).offset is None


def test_a_real_ecg_is_found_among_the_annotated_beats_of_its_night(data):
    found = align(data / "apnea-ecg/a01", data / "ecg/a01-from-3600s.edf")
    assert found.offset == pytest.approx(3600, abs=0.5)
