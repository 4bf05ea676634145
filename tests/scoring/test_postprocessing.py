"""The steps of post-processing, against worked examples and a loop over the seconds."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from apneabench import Event, InputError, Probabilities
from apneabench.running.nights import Track
from apneabench.scoring.postprocessing import PostProcessing


def slowly(values, smooth, threshold, merge_gap, min_duration):
    """Return the smoothed tenths, and the events, of one probability for each second."""
    near = [
        [v for j, v in enumerate(values) if abs(j - i) <= smooth / 2] for i in range(len(values))
    ]
    events = []
    for second, tenths in enumerate(near):
        if sum(tenths) >= threshold * len(tenths):
            if events and second - events[-1][1] <= merge_gap:
                events[-1][1] = second + 1
            else:
                events.append([second, second + 1])
    return list(map(np.mean, near)), [e for e in events if e[1] - e[0] >= min_duration]


@given(st.lists(st.integers(0, 10), min_size=1, max_size=60), *[st.integers(0, 8)] * 4)
def test_the_steps_agree_with_a_loop_over_the_seconds(tenths, smooth, threshold, gap, least):
    raw = Track(windows=Probabilities(np.array(tenths) / 10, 1).windows())
    track = raw.processed(PostProcessing(smooth, threshold / 10, gap, least))
    means, events = slowly(tenths, smooth, threshold, gap, least)
    assert track.windows.values * 10 == pytest.approx(means, abs=1e-6)
    assert [[event.start, event.end] for event in track.events] == events
    if gap or least:
        inside = [any(a <= second < b for a, b in events) for second in range(len(tenths))]
        assert track.decisions.values.tolist() == inside


def test_merging_keeps_the_longest_type_the_highest_confidence_and_the_first_alarm():
    parts = [
        Event(100, 106, "central", 0.9, alarm=105),
        Event(108, 112, "obstructive", 0.6, alarm=111),
        Event(115, 119, "obstructive", alarm=118),
    ]
    merged = PostProcessing(merge_gap=3, min_duration=19).reshaped(parts)
    assert merged == (Event(100, 119, "obstructive", 0.9, alarm=105),)


def test_classes_are_not_merged_and_flags_are_not_dropped():
    events = (
        Event(0, 10),
        Event(11, 21, "hypopnea"),
        Event(22, 22),
        Event(23, 23, onset_only=True),
    )
    assert PostProcessing(merge_gap=5, min_duration=10).reshaped(events) == events


def test_an_event_inside_another_does_not_end_the_merge():
    events = [Event(0, 50), Event(5, 10), Event(52, 60)]
    assert PostProcessing(merge_gap=2).reshaped(events) == (Event(0, 60),)


@pytest.mark.parametrize("name", ["smooth", "threshold", "merge_gap", "min_duration"])
@pytest.mark.parametrize("value", [-1, np.inf, np.nan])
def test_a_senseless_value_is_refused(name, value):
    with pytest.raises(InputError, match=name):
        PostProcessing(**{name: value})
