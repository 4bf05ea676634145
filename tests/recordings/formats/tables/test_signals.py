from datetime import datetime, timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from apneabench.recordings import InputError, InputWarning
from apneabench.recordings.formats.common.options import ReadOptions
from apneabench.recordings.formats.tables.signals import fit_grid, read_signal_case

RATES = st.sampled_from([4, 10, 12.5, 25, 32, 50, 64, 80, 100, 125, 128, 200, 250, 256, 512])


def table(times, header="time,flow"):
    return header + "\n" + "".join(f"{time},{index}\n" for index, time in enumerate(times))


@given(RATES, st.integers(0, 6), st.sampled_from([np.round, np.floor]), st.integers(20, 60))
def test_rounded_stamps_give_the_true_rate(rate, decimals, rounding, seconds):
    count = int(rate * seconds)
    grid = fit_grid(rounding(np.arange(count) / rate * 10**decimals + 1e-7) / 10**decimals)
    assert grid.rate == pytest.approx(rate, rel=1e-12)
    assert grid.slots.tolist() == list(range(count))


@given(RATES, st.floats(0, 0.3), st.integers(0, 99))
def test_jittered_stamps_give_the_true_rate(rate, jitter, seed):
    slots = np.arange(2000)
    grid = fit_grid((slots + np.random.default_rng(seed).uniform(-jitter, jitter, 2000)) / rate)
    assert grid.rate == pytest.approx(rate, rel=1e-12)
    assert grid.slots.tolist() == slots.tolist()


@given(RATES, st.lists(st.tuples(st.integers(2, 1500), st.integers(1, 200)), max_size=8))
def test_lost_rows_stay_lost_even_if_only_one(rate, gaps):
    slots = np.arange(4000)
    for first, length in gaps:
        slots = slots[(slots < first) | (slots >= first + length)]
    grid = fit_grid((slots / rate).round(3))
    assert grid.rate == pytest.approx(rate, rel=1e-12)
    assert grid.slots.tolist() == slots.tolist()


def test_a_rate_that_is_not_round_is_not_made_so():
    assert fit_grid((np.arange(50_000) / 24.98).round(3)).rate == pytest.approx(24.98, rel=1e-7)


def test_times_are_kept_as_given_and_a_gap_keeps_its_length(saved):
    times = np.append(100 + np.arange(50) / 25, 160 + np.arange(50) / 25).round(2)
    recording = read_signal_case(saved(table(times))).recording
    assert recording.spans.tolist() == [[100, 102], [160, 162]]
    assert recording.flow.samples[1500] == 50


def test_empty_cells_are_a_gap(saved):
    text = "time,flow\n0,1\n0.1,2\n0.2,\n0.3,NaN\n0.4,5\n0.5,6\n"
    assert read_signal_case(saved(text)).recording.spans.tolist() == [[0, 0.2], [0.4, 0.6]]


def test_each_signal_gets_its_own_rate_and_unit(saved):
    def cell(tick, every, value):
        return value if tick % every == 0 else ""

    rows = [
        f"{tick / 50},{cell(tick, 2, 0.5)},{cell(tick, 5, 3 + tick % 2)},{cell(tick, 50, 96)},"
        f"{cell(tick, 50, 'Left')}\n"
        for tick in range(500)
        if tick % 2 == 0 or tick % 5 == 0
    ]
    signals = read_signal_case(
        saved("time,Flow [L/s],Chest,SpO2,Position\n" + "".join(rows))
    ).recording.signals
    assert {role: (s.rate, set(s.samples)) for role, s in signals.items()} == {
        "flow": (25, {30}),
        "thorax": (10, {3, 4}),
        "spo2": (1, {96}),
        "position": (1, {1}),
    }


def test_numbered_positions_are_read_only_when_named(saved):
    path = saved("time,flow,position\n0,1,2\n0.1,1,2\n")
    assert read_signal_case(path).recording.position is None
    named = ReadOptions(channels={"position": "position"})
    assert read_signal_case(path, named).recording.position.samples.tolist() == [2, 2]


@pytest.mark.parametrize("form", ["%Y-%m-%d %H:%M:%S.%f", "%H:%M:%S.%f", "%d.%m.%Y %H:%M:%S"])
def test_clock_times_across_midnight_count_from_the_first_row(saved, form):
    start = datetime(2024, 3, 4, 23, 59, 57)
    times = [format(start + timedelta(seconds=i / 25), form) for i in range(150)]
    case = read_signal_case(saved(table(times)))
    assert (case.recording.flow.rate, case.recording.spans.tolist()) == (25, [[0, 6]])
    assert case.clock.time() == start.time()


def test_a_wandering_clock_is_resampled_so_that_values_keep_their_times(saved):
    times = np.cumsum(np.append(np.full(500, 0.039), np.full(500, 0.041))).round(3)
    with pytest.warns(InputWarning, match="resampled at 25 Hz"):
        flow = read_signal_case(
            saved("time,flow\n" + "".join(f"{t},{t}\n" for t in times))
        ).recording.flow
    assert flow.samples == pytest.approx(flow.times)


def test_a_repeated_row_is_skipped_with_a_warning(saved):
    with pytest.warns(InputWarning, match="repeat the row above"):
        flow = read_signal_case(saved("time,flow\n0,1\n0.1,2\n0.1,2\n0.2,3\n")).recording.flow
    assert flow.samples.tolist() == [1, 2, 3]


def test_a_damaged_cell_deep_in_a_long_table_is_reported_by_row(saved):
    text = table(np.arange(1500) / 25).replace(",1300\n", ",13oo\n")
    with pytest.warns(InputWarning, match="row 1302"):
        assert np.isnan(read_signal_case(saved(text)).recording.flow.samples).nonzero()[
            0
        ].tolist() == [1300]


@pytest.mark.parametrize(
    ("times", "cause"),
    [
        (np.arange(50) * 40, "0.025 Hz.*--unit time="),
        (np.arange(50) / 1500, "1500 Hz.*--unit time="),
        (np.arange(50), "1 Hz.*--unit time="),
        ([0, 0.1, 0.2, 0, 0.1], "row 5.*earlier"),
        ([0, 0.1, 0.1, 0.2], "values differ"),
        ([*np.arange(99) / 25, *(4 + np.arange(50) / 10)], "uneven"),
        ([0], "no sampling rate"),
        ([0, 0.1, 0.2, 1e12], "row 5.*31 days"),
        ([0, 0.01, 0.02, 2e6], "row 5.*limit for all gaps"),
    ],
)
def test_times_without_one_believable_rate_are_refused(saved, times, cause):
    with pytest.raises(InputError, match=cause):
        read_signal_case(saved(table(times)))


def test_the_unit_and_the_channel_can_be_named(saved):
    options = ReadOptions(channels={"flow": "Nasal P"}, units={"time": "ms"})
    assert (
        read_signal_case(saved(table([0, 40, 80], "time,Nasal P")), options).recording.flow.rate
        == 25
    )
