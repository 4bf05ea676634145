from itertools import groupby, pairwise, permutations

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from apneabench import Event
from apneabench.scoring.consensus import consensus

APNEAS = ("obstructive", "central", "mixed", "apnea")


def agreed(*scorings):
    found = consensus([[Event(*row) for row in rows] for rows in scorings])
    return [(event.start, event.end, event.type) for event in found]


def test_an_event_is_the_time_that_two_of_three_mark():
    found = agreed([(100, 120, "central")], [(104, 126, "central")], [(110, 130, "hypopnea")])
    assert found == [(104, 126, "central")]


def test_one_of_three_and_two_of_four_are_no_majority():
    mark = [(100, 120, "hypopnea")]
    assert agreed(mark, [], []) == agreed(mark, mark, [], []) == []
    assert agreed(mark, mark, mark, []) == mark


@pytest.mark.parametrize(
    ("types", "expected"),
    [
        (("obstructive", "hypopnea"), "hypopnea"),
        (("obstructive", "central", "hypopnea"), "apnea"),
        (("obstructive", "apnea", "apnea"), "obstructive"),
        (("central", "mixed", "central"), "central"),
        (("hypopnea", "hypopnea", "central"), "hypopnea"),
    ],
)
def test_the_type_is_the_majoritys(types, expected):
    assert agreed(*([(100, 120, name)] for name in types)) == [(100, 120, expected)]


def test_the_shared_edge_of_two_events_is_dropped_and_a_short_agreement_is_kept():
    assert agreed([(100, 120)], [(117, 140)], []) == []
    assert agreed([(100, 112)], [(104, 116)], []) == [(104, 112, "apnea")]


def test_a_rera_gives_no_vote_to_a_hypopnea():
    assert agreed([(0, 20, "rera")], [(0, 20, "hypopnea")], []) == []
    assert agreed([(0, 20, "rera")], [(2, 20, "rera")], [(0, 20, "hypopnea")]) == [(2, 20, "rera")]


def test_a_scorer_who_marks_an_event_twice_has_one_vote():
    assert agreed([(100, 120), (100, 120)], [], []) == []


@st.composite
def scorings(draw):
    edges = sorted(draw(st.sets(st.integers(0, 90), max_size=8)))
    types = st.sampled_from([*APNEAS, "hypopnea", "hypopnea", "rera", None, None])
    return [(start, end, name) for start, end in pairwise(edges) if (name := draw(types))]


def second_by_second(scorers):
    """The rules as the manual states them, for whole seconds."""

    def most(flags):
        return sum(flags) > len(scorers) / 2

    events = []
    for group in ((*APNEAS, "hypopnea"), ("rera",)):
        marks = [[row for row in rows if row[2] in group] for rows in scorers]
        at = [{t: row for row in rows for t in range(row[0], row[1])} for rows in marks]
        numbered, number = [], 0
        for t in range(91):
            joint = most(t in own and t - 1 in own and own[t] != own[t - 1] for own in at)
            marked = most(t in own for own in at)
            number += joint or not marked
            numbered += [(number, t)] * marked
        for _, run in groupby(numbered, key=lambda pair: pair[0]):
            run = [t for _, t in run]
            covered = [[own[t] for t in run if t in own] for own in at]
            halves = (any(c.count(row) >= (row[1] - row[0]) / 2 for row in c) for c in covered)
            if len(run) < 10 and not most(halves):
                continue
            types = [sorted(row[2] for row in c) for c in covered if c]
            votes = [max(each, key=each.count) for each in types]
            name = group[-1]
            if sum(vote in APNEAS for vote in votes) > votes.count("hypopnea") and name != "rera":
                counts = sorted((votes.count(each), each) for each in APNEAS[:3])
                name = counts[2][1] if counts[2][0] > counts[1][0] else "apnea"
            events.append((run[0], run[-1] + 1, name))
    return sorted(events)


@settings(max_examples=200)
@given(st.lists(scorings(), min_size=2, max_size=5))
def test_it_equals_a_count_of_every_second(scorers):
    assert agreed(*scorers) == second_by_second(scorers)


@given(scorings())
def test_scorers_who_agree_get_their_own_events_back(rows):
    assert agreed(rows, rows, rows) == rows


@given(st.lists(scorings(), min_size=3, max_size=3))
def test_the_order_of_scorers_has_no_effect(scorers):
    assert len({tuple(agreed(*order)) for order in permutations(scorers)}) == 1
