import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from apneabench.candidates.plugging.calling import run_detector
from apneabench.recordings import Beats, Case, Cases, Event, InputError, Recording, Signal
from apneabench.recordings.atomic import staged_file, staged_folder
from apneabench.recordings.cases import Source
from apneabench.recordings.events import retimed
from apneabench.recordings.spans import intersect_spans, merge_spans, subtract_spans, within
from tests.nights import breathing, night

rows = st.lists(st.tuples(st.integers(0, 30), st.integers(0, 30)), max_size=6)


def seconds_in(spans):
    return {second for start, end in spans for second in range(int(start), int(end))}


@given(rows, rows)
def test_span_operations_agree_with_sets_of_seconds(a, b):
    x, y = merge_spans(a), merge_spans(b)
    assert (np.diff(x.ravel()) > 0).all()
    assert seconds_in(x) == seconds_in(a) == set(np.flatnonzero(within(x, np.arange(31))))
    assert seconds_in(intersect_spans(x, y)) == seconds_in(a) & seconds_in(b)
    assert seconds_in(subtract_spans(x, y)) == seconds_in(a) - seconds_in(b)


def test_a_gap_keeps_its_true_length():
    recording = breathing(gaps=[(100, 250)])
    assert recording.spans.tolist() == [[0, 100], [250, 600]]
    assert recording.duration == 600


def test_each_stretch_begins_at_zero_with_every_series_cut_to_it():
    recording = Recording(
        flow=breathing(gaps=[(100, 251)]).flow,
        spo2=Signal(np.arange(300.0), 0.5),
        beats=Beats(np.array([50.0, 200.0, 300.0])),
        arousals=np.array([[90.0, 110.0], [400.0, 405.0]]),
    )
    (_, first), (start, second) = recording.stretches()
    assert first.arousals.tolist() == [[90, 100]]
    assert (start, second.duration) == (251, 349)
    assert (second.spo2.start, second.spo2.samples[0]) == (1, 126)
    assert second.beats.times.tolist() == [49]
    assert second.arousals.tolist() == [[149, 154]]


def test_samples_cannot_be_changed_through_the_signal_or_the_original_array():
    original = np.zeros(4)
    signal = Signal(original, 1.0)
    original[0] = 1
    assert signal.samples[0] == 0
    with pytest.raises(ValueError, match="read-only"):
        signal.samples[0] = 1
    with pytest.raises(ValueError, match="WRITEABLE"):
        signal.samples.flags.writeable = True


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: Event(5, 4), "ends before it starts"),
        (lambda: Event(float("nan"), 4), "not finite"),
        (lambda: Event(1, 4, "snore"), "unknown type"),
        (lambda: Signal(np.zeros((2, 2)), 1), "one dimension"),
        (lambda: Signal(np.zeros(2), 0), "above 0 Hz"),
        (lambda: Beats(np.array([2.0, 1.0])), "rising order"),
    ],
)
def test_impossible_values_are_refused(build, cause):
    with pytest.raises(InputError, match=cause):
        build()


def test_truth_is_put_in_order_of_time():
    case = Case("a", breathing(), [Event(30, 40), Event(10, 20)])
    assert [event.start for event in case.truth] == [10, 30]


def test_cases_are_read_only_when_asked_for():
    read = []
    cases = Cases(Source(n, lambda n=n: read.append(n) or night(n)) for n in "abc")
    assert (len(cases), cases[1:].names, read) == (3, ("b", "c"), [])
    assert cases[-1].name == "c"
    assert read == ["c"]


def test_a_write_that_fails_leaves_the_old_file_and_nothing_else(tmp_path):
    file = tmp_path / "a.txt"
    file.write_text("old")

    def write_half():
        with staged_file(file, overwrite=True) as scratch:
            scratch.write_text("ne")
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        write_half()
    assert [(f.name, f.read_text()) for f in tmp_path.iterdir()] == [("a.txt", "old")]


def test_no_file_of_a_set_is_written_if_one_exists(tmp_path):
    (tmp_path / "b").write_text("old")

    def write_both():
        with staged_folder(tmp_path) as scratch:
            for name in "ab":
                (scratch / name).write_text("new")

    with pytest.raises(InputError, match="exists already"):
        write_both()
    assert [(f.name, f.read_text()) for f in tmp_path.iterdir()] == [("b", "old")]


def test_an_alarm_moves_with_its_event_and_must_be_finite():
    assert retimed(Event(10, 30, alarm=21), lambda time: time + 5) == Event(15, 35, alarm=26)
    assert "alarm=21" in repr(Event(10, 30, alarm=21))
    with pytest.raises(InputError, match="alarm time nan"):
        Event(10, 30, alarm=float("nan"))


def test_an_alarm_in_a_later_stretch_is_on_the_recording_s_clock():
    flow = Signal(np.repeat([np.nan, 1.0], 100), 1)
    (event,) = run_detector(lambda part: [Event(10, 30, alarm=21)], Recording(flow=flow))
    assert (event.start, event.alarm) == (110, 121)
