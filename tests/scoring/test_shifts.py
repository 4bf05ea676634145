import numpy as np
import pytest

from apneabench import Event, Rule
from apneabench.scoring import score_events
from apneabench.scoring.shifts import common_shift


def events(starts, length=15):
    return [Event(start, start + length) for start in starts]


def irregular(seed, count=80):
    return 4000 + np.cumsum(np.random.default_rng(seed).uniform(30, 400, count))


def periodic(seed):
    """Cycles of about a minute, as in Cheyne-Stokes breathing."""
    return np.cumsum(np.random.default_rng(seed).normal(60, 3, 300))


@pytest.mark.parametrize("seconds", [-3600, -20, 8, 45, 600])
def test_a_shift_is_named_with_the_f1_that_it_costs(seconds):
    starts = irregular(0)
    shift = common_shift([score_events(events(starts), events(starts[:40] + seconds))])
    assert (shift.seconds, shift.moved_f1) == (seconds, pytest.approx(2 * 40 / (80 + 40)))


def test_evenly_spaced_events_show_the_shift_that_pairs_them_all():
    starts = np.arange(100, 3000, 100)
    assert common_shift([score_events(events(starts), events(starts - 20))]).seconds == -20


def test_end_flags_are_compared_with_the_ends_of_events():
    starts = irregular(0)
    shift = common_shift([score_events(events(starts + 15, 0), events(starts + 100))])
    assert shift.seconds == 100


def test_records_with_few_events_show_a_shift_together():
    nights = [irregular(seed, 3) for seed in range(6)]
    scores = [score_events(events(starts), events(starts + 30)) for starts in nights]
    assert common_shift(scores[:1]) is None
    assert common_shift(scores).seconds == 30


@pytest.mark.parametrize("starts", [irregular, periodic])
@pytest.mark.parametrize("rule", ["onset", "overlap"])
def test_another_nights_events_show_no_shift(starts, rule):
    for seed in range(30):
        score = score_events(events(starts(seed)), events(starts(seed + 100)), Rule(rule))
        assert common_shift([score]) is None


def test_a_shift_that_the_rule_forgives_or_that_harms_a_record_is_not_named():
    starts, others = irregular(0), irregular(1, 10)
    late = events(starts), events(starts + 30)
    assert common_shift([score_events(*late, Rule(lag=45))]) is None
    assert common_shift([score_events(*late), score_events(events(others), events(others))]) is None
