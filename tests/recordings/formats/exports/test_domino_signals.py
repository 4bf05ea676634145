from datetime import datetime, timedelta

import numpy as np
import pytest

from apneabench.recordings import InputError, InputWarning
from tests.recordings.builders import cases, only_case, put, rows_of

START = datetime(2024, 5, 30, 23, 59)


def signal(folder, name, kind, rate, values, start=START, seconds=None, length=None):
    seconds = np.arange(len(values)) / rate if seconds is None else seconds
    times = (f"{start + timedelta(seconds=float(at)):%d.%m.%Y %H:%M:%S,%f}"[:-3] for at in seconds)
    lines = [
        f"Signal Type: {kind}",
        f"Start Time: {start:%m/%d/%Y %I:%M:%S %p}",
        f"Sample Rate: {rate}",
        f"Length: {length or len(values)}",
        "Unit: ",
        "",
        "Data:",
        *(
            f"{time}; {value}".replace(".5", ",5")
            for time, value in zip(times, values, strict=True)
        ),
    ]
    return put(folder / f"{name} - {start:%d-%m-%Y}.txt", "\r\n".join(lines) + "\r\n")


def flow(folder, count=3840, **more):
    return signal(folder, "Flow", "Flow_TH_Type", 32, np.arange(count) % 7, **more)


def night(folder, start=START):
    flow(folder, start=start)
    signal(folder, "Thorac", "Sum RIPs-Reference", 32, np.arange(3840) % 5, start)
    signal(folder, "Snore", "Mikro_Type", 2, [1, 2] * 120, start)
    event = f"{start:%d.%m.%Y} 23:59:50,000-00:00:10,000; 20;Hypopnea; N2"
    head = f"Signal ID: FlowD\\flow\nStart Time: {start:%d-%m-%Y %X}\nSignal Type: Impuls\n\n"
    put(folder / f"Flow Events - {start:%d-%m-%Y}.txt", head + event)
    return signal(folder, "SPO2", "SPO2_Type", 4, [96.5] * 400, start + timedelta(seconds=20))


@pytest.mark.parametrize("by_file", [False, True])
def test_the_files_of_a_night_are_one_recording_with_its_events(tmp_path, by_file):
    oximetry = night(tmp_path)
    case = only_case(oximetry if by_file else tmp_path)
    signals = case.recording.signals
    assert (list(signals), case.clock) == (["flow", "spo2", "thorax", "thermal"], START)
    assert signals["flow"].samples.tolist() == (np.arange(3840) % 7).tolist()
    assert (signals["spo2"].start, signals["spo2"].rate, signals["spo2"].samples[0]) == (
        20,
        4,
        96.5,
    )
    assert rows_of(case.truth) == [(50, 70, "hypopnea")]


def test_two_nights_in_a_folder_each_get_their_own_files(tmp_path):
    night(tmp_path)
    night(tmp_path, START - timedelta(days=2))
    found = cases(tmp_path)
    assert list(found) == ["Flow - 28-05-2024", "Flow - 30-05-2024"]
    assert [rows_of(case.truth) for case in found.values()] == [[(50, 70, "hypopnea")]] * 2


def test_any_file_can_be_a_channel_of_ones_own(tmp_path):
    night(tmp_path)
    assert only_case(tmp_path, channels={"mic": "Snore"}).recording.signals["mic"].rate == 2


def test_missing_rows_are_a_gap(tmp_path):
    seconds = np.delete(np.arange(3840), np.s_[1600:1920]) / 32
    case = only_case(flow(tmp_path, len(seconds), seconds=seconds))
    assert case.recording.spans.tolist() == [[0, 50], [60, 120]]


@pytest.mark.parametrize(("start", "change"), [((10, 27, 2), -3600), ((3, 31, 1), 3600)])
def test_a_change_of_the_clocks_is_undone(tmp_path, start, change):
    seconds = np.arange(3840) / 32
    seconds[1920:] += change
    with pytest.warns(InputWarning, match="clocks"):
        case = only_case(flow(tmp_path, start=datetime(2024, *start, 59), seconds=seconds))
    assert case.recording.spans.tolist() == [[0, 120]]


@pytest.mark.parametrize("true_rate", [16, 64])
def test_times_that_contradict_the_rate_are_refused(tmp_path, true_rate):
    with pytest.raises(InputError, match="does not follow the line above at 32 Hz"):
        only_case(flow(tmp_path, seconds=np.arange(3840) / true_rate))


def test_a_file_that_is_cut_off_is_used_with_a_warning(tmp_path):
    with pytest.warns(InputWarning, match="3840 of the 9000 rows"):
        assert only_case(flow(tmp_path, length=9000)).recording.duration == pytest.approx(120, 0.01)


def test_a_damaged_row_is_named(tmp_path):
    path = signal(tmp_path, "Flow", "Flow_TH_Type", 2, [1, 2, "x", 4])
    with pytest.raises(InputError, match="line 10 is not 'time; value'"):
        only_case(path)
