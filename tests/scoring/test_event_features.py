import numpy as np
import pytest
from scipy.stats import fisher_exact

from apneabench.recordings import Event, Recording, Signal
from apneabench.recordings.cases import STAGES
from apneabench.scoring.columns import EventColumns
from apneabench.scoring.event_features import TRAITS, keep_traits, measure_traits, recall_trait
from apneabench.scoring.separation import Band, Sample, _chance, bands, separating_trait

NAMES = list(TRAITS)


def measured(event, recording, stages=()):
    (row,) = measure_traits(EventColumns.from_events([event]), recording, stages)
    return dict(zip(TRAITS, row, strict=True))


def flow(rate=25, left=0.3, offset=0, noise=0, unit="L/min"):
    times = np.arange(600 * rate) / rate
    size = np.where((times >= 300) & (times < 320), 30 * left, 30)
    hiss = np.random.default_rng(0).normal(0, noise, len(times))
    return Signal(size * np.sin(2 * np.pi * times / 5) + offset + hiss, rate, unit)


@pytest.mark.parametrize("rate", [10, 25, 200])
def test_depth_and_leak_are_measured_at_any_rate(rate):
    traits = measured(Event(300, 320), Recording(flow=flow(rate, offset=25)))
    assert (traits["length"], traits["depth"], traits["leak"]) == pytest.approx((20, 70, 25), abs=1)


def test_noise_is_a_share_of_normal_breathing():
    traits = measured(Event(300, 320), Recording(flow=flow(noise=0.1 * 30 / np.sqrt(2))))
    assert traits["noise"] == pytest.approx(10, abs=3)


def test_the_other_channels_give_leak_dip_stage_and_position():
    recording = Recording(
        flow=flow(),
        leak=Signal(np.full(300, 12.0), 0.5, "L/min"),
        spo2=Signal(np.interp(np.arange(600), [315, 335, 350], [97, 91, 97]), 1, "%"),
        position=Signal(np.repeat([0.0, 3.0], [250, 350]), 1),
    )
    traits = measured(Event(300, 320), recording, [(0, 270, "N2"), (270, 600, "REM")])
    assert (traits["leak"], traits["dip"]) == pytest.approx((12, 6), abs=0.4)
    assert (traits["stage"], traits["position"]) == (STAGES.index("REM"), 3)


def test_a_flag_has_no_length_and_is_measured_before_it():
    traits = measured(Event(320, 320), Recording(flow=flow()))
    assert np.isnan(traits["length"])
    assert traits["depth"] == pytest.approx(70, abs=1)


@pytest.mark.parametrize("samples", [[], [np.nan] * 6000, [0.0] * 6000, [np.inf] * 6000, [1.0]])
def test_what_cannot_be_measured_is_unknown(samples):
    recording = Recording(
        flow=Signal(samples, 10), spo2=Signal([], 1), position=Signal([9.0], 1e-3)
    )
    traits = measured(Event(300, 320), recording, [(400, 430, "N2")])
    assert [name for name, value in traits.items() if not np.isnan(value)] == ["length"]


def test_kept_traits_come_back_exactly_and_take_no_room_where_unknown():
    nan = np.nan
    noted = np.array(
        [[10, 22.5, 12.5, nan, 70.7, 1e300, nan, 2, nan], [50, 70, 20, nan, 0.7, 3, nan, 1, nan]]
    )
    events = EventColumns.from_events([Event(10, 22.5), Event(30, 41), Event(50, 70)])
    kept = keep_traits(events, noted)
    assert list(kept) == ["depth", "noise", "stage"]
    np.testing.assert_array_equal(recall_trait("length", events, kept), [12.5, 11, 20])
    np.testing.assert_array_equal(recall_trait("depth", events, kept), [70.7, nan, 0.7])
    np.testing.assert_array_equal(recall_trait("dip", events, kept), [nan, nan, nan])


def sample_of(traits, wrong, record):
    return Sample(lambda name: traits[:, NAMES.index(name)], wrong, record)


def correlated(rng, count):
    """Numbers that all share one factor, and two kinds of levels."""
    numbers = 20 + 4 * (rng.normal(size=(count, 1)) + 0.5 * rng.normal(size=(count, 5)))
    return np.column_stack((numbers, rng.integers(0, 4, (count, 2))))


@pytest.mark.parametrize("name", NAMES[:5])
def test_the_trait_behind_the_misses_is_named_among_correlated_ones(name):
    rng = np.random.default_rng(1)
    traits = correlated(rng, 200)
    wrong = (traits[:, NAMES.index(name)] < 18) ^ (rng.random(200) < 0.05)
    found = separating_trait(sample_of(traits, wrong, np.arange(200) // 50))
    assert (found.trait, found.kind) == (name, TRAITS[name].low)


def test_a_level_is_set_against_the_rest():
    traits = correlated(np.random.default_rng(2), 100)
    found = separating_trait(sample_of(traits, traits[:, -1] == 0, np.zeros(100, int)))
    assert (found.trait, found.worse.label, found.worse.right) == ("position", "supine", 0)


def test_mistakes_at_random_name_no_trait():
    rng = np.random.default_rng(3)
    named = 0
    for count in rng.integers(5, 300, 300):
        wrong = rng.random(count) < rng.uniform(0.05, 0.9)
        named += bool(
            separating_trait(sample_of(correlated(rng, count), wrong, np.arange(count) % 3))
        )
    assert named <= 3


@pytest.mark.parametrize(("records", "is_named"), [(4, False), (40, True)])
def test_what_only_differs_between_records_takes_many_records(records, is_named):
    rng = np.random.default_rng(4)
    record = np.repeat(np.arange(records), 100)
    traits = correlated(rng, len(record))
    traits[:, NAMES.index("noise")] += 100 * (record % 2)
    wrong = rng.random(len(record)) < np.where(record % 2, 0.8, 0.1)
    assert bool(separating_trait(sample_of(traits, wrong, record))) == is_named


def test_a_certain_but_small_effect_is_not_named():
    rng = np.random.default_rng(5)
    traits = correlated(rng, 20_000)
    wrong = rng.random(20_000) < np.where(traits[:, 0] < 20, 0.3, 0.2)
    assert separating_trait(sample_of(traits, wrong, np.zeros(20_000, int))) is None


def test_the_chance_in_one_record_is_fishers():
    expected = fisher_exact([[9, 3], [6, 22]], alternative="greater").pvalue
    assert _chance(np.array([40]), np.array([12]), np.array([15]), 9) == pytest.approx(expected)
    # Two records of two events each, one exposed and one wrong: both coincide one time in four.
    assert _chance(np.array([2, 2]), np.ones(2, int), np.ones(2, int), 2) == pytest.approx(1 / 4)


def test_bands_count_the_events_between_their_edges():
    traits = np.full((5, len(TRAITS)), np.nan)
    traits[:4, 0] = 10, 15, 19, 30
    sample = sample_of(traits, np.array([True, True, False, False, True]), np.zeros(5, int))
    assert bands("length", sample, np.array([15.0, 20.0])) == [
        Band("under 15 s", 1, 1),
        Band("15 to 20 s", 2, 1),
        Band("20 s or more", 1, 0),
    ]
