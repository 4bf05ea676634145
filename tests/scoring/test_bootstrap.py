import numpy as np
import pytest

from apneabench.recordings import Event, InputError
from apneabench.scoring import (
    count_difference,
    count_interval,
    event_differences,
    event_intervals,
    score_events,
)
from benchmarks.results.intervals import coverage

ROWS = np.array([[9, 1], [30, 12], [4, 4], [18, 1], [50, 9], [7, 3], [22, 10], [12, 0]])


def share(hits, misses):
    return hits / (hits + misses)


def night(true, found):
    return score_events(*([Event(60 * k, 60 * k + 20) for k in range(n)] for n in (true, found)))


def test_about_95_percent_of_intervals_contain_the_true_value():
    covered = coverage(12, 600, ("f1", "difference"))
    assert covered == pytest.approx({"f1": 0.95, "difference": 0.95}, abs=0.035)


def test_an_interval_surrounds_the_pooled_figure_and_depends_only_on_the_seed():
    interval = count_interval(ROWS, share)
    assert 0 < interval.low < interval.estimate == 152 / 192 < interval.high < 1
    assert interval == count_interval(ROWS[::-1], share) != count_interval(ROWS, share, seed=1)


def test_more_nights_of_the_same_people_do_not_narrow_the_interval():
    nights, once = np.repeat(ROWS, 10, axis=0), count_interval(ROWS, share)
    by_person = count_interval(nights, share, groups=np.repeat(range(8), 10).tolist())
    assert (by_person.low, by_person.high) == pytest.approx((once.low, once.high))
    assert count_interval(nights, share, groups=[None] * 80).low > once.low


def test_too_few_people_get_a_reason_and_no_interval():
    interval = count_interval(ROWS, share, groups=list("aabbccde"))
    assert (interval.low, interval.high, interval.people) == (None, None, 5)
    assert "too few people" in interval.reason


def test_people_without_true_events_do_not_make_up_the_number():
    figures = event_intervals([night(10, 8), *(night(0, k) for k in range(1, 9))])["apnea"]
    assert figures["sensitivity"].low is figures["f1"].low is None


def test_a_perfect_score_gets_no_interval_of_width_zero():
    interval = event_intervals([night(k, k) for k in range(1, 9)])["apnea"]["f1"]
    assert (interval.estimate, interval.low) == (1, None)
    assert "same for everyone" in interval.reason


def test_one_odd_person_does_not_hide_a_difference_that_everyone_shows():
    good = np.array([[4, 0], [3, 0], [6, 0], [9, 1], [12, 0], [2, 0], [1, 7]])
    nothing = np.column_stack((np.zeros(7), good.sum(axis=1)))
    assert count_difference(good, nothing, share).low > 0


def test_pairing_shows_a_small_steady_gain_that_the_separate_intervals_hide():
    worse = ROWS + np.array([-1, 1])
    assert count_interval(worse, share).high > count_interval(ROWS, share).estimate
    gain, loss = count_difference(ROWS, worse, share), count_difference(worse, ROWS, share)
    assert 0 < gain.low < gain.estimate == pytest.approx(8 / 192)
    assert (loss.low, loss.high) == pytest.approx((-gain.high, -gain.low))


def test_a_difference_between_different_records_is_refused():
    with pytest.raises(InputError, match="same records"):
        event_differences([night(3, 3), night(4, 4)], [night(4, 4), night(3, 3)])
    with pytest.raises(InputError, match="same records"):
        count_difference(ROWS, ROWS[1:], share)


def test_groups_of_the_wrong_length_and_statistics_that_are_no_share_are_refused():
    with pytest.raises(InputError, match="8 records but 1 groups"):
        count_interval(ROWS, share, groups=["a"])
    with pytest.raises(InputError, match="share from 0 to 1"):
        count_interval(ROWS, lambda hits, misses: hits / misses)


def test_six_people_give_five_degrees_of_freedom():
    # Three people at 0.4 and three at 0.6 have a standard error of sqrt(0.012 / 6). No resample
    # leaves that range, so Student's t decides. Tables give 2.5706 for five degrees of freedom.
    rows, margin = [[4, 6], [6, 4]] * 3, 2.5706 * 0.002**0.5
    gain = count_difference(rows, [[4, 6]] * 6, share)
    assert (gain.low, gain.high) == pytest.approx((0.1 - margin, 0.1 + margin), abs=1e-5)
    assert count_interval(rows, share).high == pytest.approx(1 / (1 + np.exp(-4 * margin)), 1e-5)
