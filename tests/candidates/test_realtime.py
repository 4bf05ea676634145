import pickle
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from apneabench import check, load
from apneabench.candidates import realtime, run_detector
from apneabench.candidates.personal import is_annotated_flow, score_case
from apneabench.scoring import pool_counts
from tests.reference.flow.waves import RATE, breathe, night, one_event

FLOW = breathe((60, 1), (16, 0), (20, 1), (8, 0), (20, 1), (24, 0.05), (12, 1), (12, 0))
FLOW += np.random.default_rng(0).normal(0, 0.5, len(FLOW))


def test_the_alarm_comes_ten_seconds_into_a_pause():
    (event,) = realtime.detect(one_event(20, 0))
    assert (event.start, event.end, event.alarm) == pytest.approx((200, 220, 210), abs=1)


def test_the_alarm_is_on_while_the_apnea_lasts():
    monitor, heard = realtime.Monitor(RATE), []
    for second in breathe((60, 1), (20, 0), (8, 1)).reshape(-1, round(RATE)):
        monitor.feed(second)
        heard.append(monitor.alarm is not None)
    assert np.flatnonzero(heard)[[0, -1]] == pytest.approx((69.5, 79.5), abs=1)


@given(st.lists(st.integers(0, len(FLOW)), max_size=40), st.sampled_from([20, 25, 40]))
def test_the_events_do_not_depend_on_how_the_flow_is_cut_into_blocks(cuts, rate):
    monitor = realtime.Monitor(rate)
    blocks = (FLOW[first:last] for first, last in pairwise([0, *sorted(cuts), len(FLOW)]))
    events = [event for block in blocks for event in monitor.feed(block)] + monitor.finish()
    assert events == realtime.detect(night(FLOW, rate)) != []


def test_its_memory_does_not_grow():
    monitor, sizes = realtime.Monitor(RATE), []
    for _ in range(20):
        monitor.feed(FLOW)
        sizes.append(len(pickle.dumps(monitor)))
    assert max(sizes) < sizes[0] + 100 < 1500


@pytest.mark.parametrize("level", [0, 0.1, -7.3, 1e6 / 3])
def test_a_flat_line_is_no_apnea(level):
    assert realtime.detect(night(np.full(9000, level))) == []


def test_it_finds_apneas_again_after_the_gain_has_fallen():
    events = realtime.detect(night(breathe((200, 1), (400, 0.05), (20, 0), (40, 0.05))))
    assert [round(event.start, -1) for event in events] == [200, 600]


def test_it_fails_exactly_the_checks_that_it_says_it_fails():
    counts = check("realtime", timeout=None).counts
    assert (counts["fail"], counts["unexpected-pass"], counts["expected-failure"]) == (0, 0, 3)


def test_it_agrees_with_the_flags_of_real_machines(data):
    cards = filter(is_annotated_flow, load(data / "cpap"))
    scores = [score_case(case, run_detector(realtime.detect, case.recording)) for case in cards]
    assert pool_counts(scores)["apnea"].f1 >= 0.85
