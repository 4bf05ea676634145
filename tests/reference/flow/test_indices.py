import numpy as np

from apneabench.recordings.events import Event
from apneabench.recordings.recording import Recording
from apneabench.recordings.signals import Signal
from apneabench.reference.flow import respiratory_indices

# Two valid hours around a gap: half an hour supine, then on the left side.
NIGHT = Recording(
    valid=np.array([[0, 3600], [7200, 10800]]),
    position=Signal(np.repeat([0.0, 1.0], [1800, 9000]), 1.0),
)
EVENTS = [
    Event(100, 120, "obstructive"),
    Event(1795, 1815, "hypopnea"),
    Event(2000, 2020, "rera"),
    Event(5000, 5020, "central"),
    Event(8000, 8000, "hypopnea"),
]


def test_indices_divide_the_events_in_valid_time_by_that_time():
    found = respiratory_indices(EVENTS, NIGHT)
    assert (found.hours, found.ahi, found.rdi) == (2, 1.5, 2)


def test_an_event_belongs_to_the_position_in_which_it_began():
    found = respiratory_indices(EVENTS, NIGHT).to_dict()["by_position"]
    assert {name: (one["hours"], one["ahi"]) for name, one in found.items()} == {
        "supine": (0.5, 4),
        "left": (1.5, 1 / 1.5),
    }


def test_with_stages_only_sleep_counts():
    found = respiratory_indices(EVENTS, NIGHT, sleep=np.array([[1800, 9000]]))
    assert (found.hours, found.apneas, found.hypopneas, found.reras) == (1, 0, 2, 1)


def test_without_scored_time_an_index_is_undefined():
    found = respiratory_indices([], Recording())
    assert (found.ahi, found.rdi, found.by_position) == (None, None, {})
