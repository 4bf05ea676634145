import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from apneabench.fixtures import apnea_ecg
from apneabench.recordings import Beats, InputError, Recording
from apneabench.recordings.formats.wfdb import read_beats
from apneabench.reference import apdet
from apneabench.reference.apdet import Oscillation, Series, Settings, Windows
from apneabench.scoring.agreement import score_subjects
from apneabench.scoring.epoch_labels import minutes_from_events
from apneabench.scoring.epochs import score_minutes
from apneabench.scoring.metrics import EpochCounts
from apneabench.synthetic import SCENARIOS, generate
from tests.reference import apdet_oracle
from tests.reference.hearts import beat_times, heart


def series(values):
    return Series(np.arange(len(values), dtype=float), np.array(values, dtype=float))


def oscillation(amplitude, frequency=None, start=0.0):
    amplitude = np.array(amplitude, dtype=float)
    frequency = amplitude if frequency is None else np.array(frequency, dtype=float)
    return Oscillation(start + np.arange(len(amplitude)), amplitude, frequency)


def test_an_interval_needs_two_normal_beats_and_is_stamped_at_the_later():
    beats = Beats(np.array([0, 0.8, 1.3, 2.4, 3.3004]), np.array([1, 1, 0, 1, 1], dtype=bool))
    nn = apdet.nn_intervals(beats)
    assert (nn.times.tolist(), nn.values.tolist()) == ([0.8, 3.3], [0.8, 0.9])


@given(st.sampled_from([128, 360, 400, 2000]), st.lists(st.integers(1, 3000), min_size=2))
def test_intervals_round_to_milliseconds_as_printed_samples_do(rate, steps):
    samples = 3_000_000 + np.cumsum(steps)
    nn = apdet.nn_intervals(Beats(samples / rate, rate=rate))
    expected = apdet_oracle.intervals(samples.tolist(), [True] * len(samples), rate)
    assert list(zip(nn.times, nn.values, strict=True)) == expected


@pytest.mark.parametrize(("value", "kept"), [(0.79, 0), (0.8, 1), (1.19, 1), (1.21, 0)])
def test_an_interval_may_differ_by_a_fifth_from_its_40_neighbours(value, kept):
    assert len(apdet.remove_outliers(series([1] * 20 + [value] + [1] * 20))) == kept


def test_an_outlier_counts_as_a_neighbour_unless_it_is_out_of_range():
    settings = Settings(outlier_half_window=1)
    assert apdet.remove_outliers(series([1, 1, 1, 2, 1, 1, 1]), settings).times.tolist() == [1, 5]
    kept = apdet.remove_outliers(series([1, 1, 1, 2.01, 1, 1, 1]), settings)
    assert kept.times.tolist() == [1, 2, 4, 5]


def test_resampling_starts_at_the_first_interval_and_bridges_gaps():
    even = apdet.resample(Series(np.array([0.25, 0.75, 4.75]), np.array([1.0, 0.6, 1.4])))
    assert even.times.tolist() == [0.25, 1.25, 2.25, 3.25, 4.25]
    assert_allclose(even.values, [1.0, 0.7, 0.9, 1.1, 1.3])


@pytest.mark.parametrize("length", [30, 81, 82, 200])
def test_detrending_subtracts_the_line_through_81_samples(length):
    even = series(np.random.default_rng(length).normal(size=length))
    expected = []
    for i in range(length):
        first = max(0, min(i - 40, length - 81))
        line = np.polyfit(even.times[first : first + 81], even.values[first : first + 81], 1)
        expected.append(even.values[i] - np.polyval(line, i))
    assert_allclose(apdet.detrend(even).values, expected, atol=1e-10)


def test_smoothing_averages_five_samples_and_loses_two_at_each_end():
    smoothed = apdet.smooth(series([5, 0, 0, 0, 0, 10, 0]))
    assert (smoothed.times.tolist(), smoothed.values.tolist()) == ([2, 3, 4], [1, 2, 2])


def test_the_hilbert_filter_answers_an_impulse_with_its_taps():
    found = apdet.hilbert(series(np.arange(400) == 200))
    assert found.times[[0, -1]].tolist() == [65, 335]
    amplitude = dict(zip(found.times - 200, found.amplitude, strict=True))
    expected = [1, 4 / (3 * np.pi), 8 / (15 * np.pi), 1 / (127 * np.pi), 0]
    assert_allclose([amplitude[lag] for lag in (0, 1, 2, 64, 65)], expected)


def test_a_sine_has_its_amplitude_and_frequency():
    found = apdet.hilbert(series(0.1 * np.sin(2 * np.pi * 0.025 * np.arange(929))))
    assert_allclose(found.amplitude, 0.1, rtol=0.08)
    assert found.frequency.mean() == pytest.approx(0.025)


def test_a_step_back_in_phase_reads_as_nearly_one_hertz():
    frequency = apdet.hilbert(series(1 + 0.1 * np.sin(np.arange(400) / 5))).frequency
    assert frequency.min() >= 0
    assert np.mean(frequency > 0.99) == pytest.approx(0.5, abs=0.05)


def test_the_median_of_60_is_the_30th_smallest_at_the_30th_time():
    found = apdet.median_filter(oscillation(range(61, 0, -1), range(61)))
    assert found.times.tolist() == [29, 30]
    assert (found.amplitude.tolist(), found.frequency.tolist()) == ([31, 30], [29, 30])


@given(st.integers(1, 70), st.integers(0, 200), st.integers(2, 1000))
def test_the_moving_median_equals_sorting_every_window(width, more, distinct):
    values = np.random.default_rng(more).integers(distinct, size=width + more)
    windows = np.sort(np.lib.stride_tricks.sliding_window_view(values, width))
    found = apdet.median_filter(oscillation(values), Settings(median_window=width))
    assert np.array_equal(found.amplitude, windows[:, (width - 1) // 2])


def test_the_threshold_follows_the_mid_range_of_the_normalised_amplitude():
    normalised = apdet.normalise(oscillation([1, 1, 1, 5]))
    assert normalised.amplitude.tolist() == [0.5, 0.5, 0.5, 2.5]
    assert apdet.amplitude_threshold(normalised) == pytest.approx(-0.555 + 1.3 * 1.25)


def test_windows_start_every_60_rows_from_a_whole_second_and_must_be_full():
    found = oscillation([1] * 150 + [3] * 269, [0.06] * 240 + [0.16] * 179, start=119.9)
    windows = apdet.window_statistics(found, threshold=3)
    assert windows.starts.tolist() == [119, 179]
    assert_allclose(windows.amplitude, [2, 2.4])
    assert_allclose(windows.amplitude_sd, np.sqrt([300 / 299, 252 / 299]))
    assert_allclose(windows.frequency, [0.08, 0.1])
    assert_allclose(windows.frequency_sd, np.sqrt([0.48 / 299, 0.72 / 299]))
    assert (windows.strong_share.tolist(), windows.slow_share.tolist()) == ([0.5, 0.7], [0.8, 0.6])


@pytest.mark.parametrize(
    ("name", "limit", "beyond"),
    [
        ("amplitude", 0.65, 0.649),
        ("amplitude", 2.5, 2.501),
        ("amplitude_sd", 0.6, 0.601),
        ("strong_share", 2 / 300, 1 / 300),
        ("frequency", 0.01, 0.0099),
        ("frequency", 0.055, 0.0551),
        ("frequency_sd", 0.01, 0.0101),
        ("slow_share", 210 / 300, 209 / 300),
    ],
)
def test_a_window_is_selected_at_each_limit_and_not_beyond(name, limit, beyond):
    usual = dict.fromkeys(("starts", "amplitude", "strong_share", "slow_share"), 1.0)
    usual |= {"amplitude_sd": 0.0, "frequency": 0.02, "frequency_sd": 0.0}
    columns = {key: np.full(2, value) for key, value in usual.items()}
    windows = Windows(**columns | {name: np.array([limit, beyond])})
    assert apdet.select_windows(windows).tolist() == [True, False]


@pytest.mark.parametrize(
    ("lengths", "expected"),
    [
        ([10], []),
        ([11], [[0, 900]]),
        ([11, 4, 11, 4, 11], [[0, 2700]]),
        ([11, 5, 11], [[0, 900], [960, 1860]]),
        ([11, 1, 3, 1, 11], [[0, 900], [960, 1860]]),
    ],
)
def test_eleven_windows_make_a_run_and_only_such_runs_merge(lengths, expected):
    selected = np.repeat(np.arange(len(lengths)) % 2 == 0, lengths)
    assert apdet.find_runs(60.0 * np.arange(len(selected)), selected).tolist() == expected


def test_an_episode_is_found_to_within_one_window():
    (event,) = apdet.detect_events(heart(5400, apnea=[(1200, 4200)]))
    assert (event.start, event.end) == pytest.approx((1200, 4200), abs=300)


def test_without_detections_an_empty_line_still_comes_before_the_total():
    pacemaker = Recording(beats=Beats(np.arange(4003) * 0.9))
    assert apdet.analyse(pacemaker).to_text() == "\ntot = 00:00:00 / 01:00:00 = 0.000\n"


def test_one_window_takes_492_samples_and_less_is_an_error():
    assert len(apdet.analyse(Recording(beats=Beats(np.arange(533.0)))).selected) == 1
    for count in (0, 1, 41, 532):
        with pytest.raises(InputError, match="Too little data"):
            apdet.analyse(Recording(beats=Beats(np.arange(float(count)))))


def test_60_hours_are_analysed_to_the_end_in_memory_that_grows_linearly():
    intervals = np.diff(beat_times(3600, apnea=[(1200, 3000)]))
    peaks = {}
    for hours in (6, 60):
        recording = Recording(beats=Beats(np.cumsum(np.tile(intervals, hours))))
        tracemalloc.start()
        analysis = apdet.analyse(recording)
        peaks[hours] = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert analysis.to_text().splitlines()[59].startswith("59:")
    assert peaks[60] < 11 * peaks[6]


@pytest.mark.parametrize(("seed", "rate"), list(enumerate([100, 128, 250, 360])))
def test_with_long_gaps_the_result_is_that_of_the_originals_arithmetic(seed, rate):
    times = beat_times(12_000, apnea=[(600, 11_000)], seed=seed)
    samples, normal = np.rint(times * rate).astype(int), times % (1500 + 7 * seed) > 250
    analysis = apdet.analyse(Recording(beats=Beats(samples / rate, normal, rate)))
    stages = apdet_oracle.stages(samples.tolist(), normal.tolist(), rate)
    assert len(analysis.detections) >= 6
    assert analysis.detections.tolist() == apdet_oracle.detections(stages[-1])
    assert np.mean(np.abs(analysis.oscillation.frequency - stages[-1][:, 2]) > 1e-3) < 0.005


@pytest.mark.parametrize(
    "change", [{"window": 1}, {"smooth_window": 2.5}, {"min_run": np.nan}, {"min_amplitude": 3}]
)
def test_an_impossible_setting_is_refused_by_name(change):
    with pytest.raises(InputError, match=next(iter(change))):
        Settings(**change)


def test_most_apnea_minutes_of_severe_nights_are_found_and_hardly_any_in_healthy_ones():
    counts = {"severe": EpochCounts(), "healthy": EpochCounts()}
    for name in counts:
        for seed in range(5):
            case = generate(SCENARIOS[name].with_settings({"channels": "beats"}), seed)
            truth = minutes_from_events(case.truth, case.recording.spans)
            counts[name] += score_minutes(truth, apdet.detect_events(case.recording))
    assert counts["severe"].sensitivity > 0.75
    assert counts["healthy"].specificity > 0.95


def test_the_stages_of_a03_equal_the_originals(data):
    def original(name):
        return np.loadtxt(data / "apdet-expected" / "a03-stages" / f"{name}.txt.gz")

    beats = read_beats(data / "apnea-ecg" / "a03", "qrs")
    found = apdet.analyse(Recording(beats=beats))
    for name, ours in ("01_nn", found.nn), ("02_filt", found.kept), ("05_smooth", found.swings):
        assert_allclose(ours.times, original(name)[:, 0], atol=0.051)
        assert_allclose(ours.values, original(name)[:, 1], atol=1e-5)
    assert_allclose(found.oscillation.amplitude, original("08_norm")[:, 1], atol=1e-4)
    assert (len(found.selected), found.selected.sum()) == (514, 314)
    assert found.threshold == pytest.approx(0.973202, abs=1e-5)

    samples = np.rint(beats.times * 100).astype(int).tolist()
    assert np.array_equal(apdet_oracle.stages(samples, beats.normal, 100)[-1], original("08_norm"))


def test_all_70_records_give_the_originals_output_and_scores(data):
    counts = []
    for source in apnea_ecg.sources():
        case = source.read()
        analysis = apdet.analyse(case.recording)
        assert analysis.to_text() == (data / "apdet-expected" / f"{case.name}.txt").read_text()
        counts.append(score_minutes(case.truth, analysis.events))
    for records, expected in (counts[:35], (13825, 17045, 26)), (counts[35:], (14427, 17268, 28)):
        minutes = sum(records, EpochCounts())
        assert (minutes.right, minutes.total, score_subjects(records).right) == expected
