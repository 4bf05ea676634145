"""In every test the recording lasts 600 s, and its pauses are at 200 s and 400 s."""

from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np
import pytest

from apneabench import Case, Event, InputError, load, score
from apneabench.recordings import Minutes
from apneabench.recordings.formats.writing import write_case
from tests.nights import PAUSES, breathing, night

START = datetime(2024, 5, 30, 22)


def rows(case):
    return np.array([(event.start, event.end) for event in case.truth])


def truth_at(offset, drift=0):
    return tuple(Event(*(offset + t * (1 + drift / 1e6) for t in pause)) for pause in PAUSES)


def manifest(folder, **cells):
    """The recording's file says that it began at 22:00:00."""
    write_case(Case("belt", breathing(), clock=START), folder, "edf")
    cells = {"recording": "belt.edf", **cells}
    path = folder / "manifest.csv"
    path.write_text(f"{','.join(cells)}\n{','.join(map(str, cells.values()))}\n")
    return path


def events_table(path, events):
    path.write_text("start,end,type\n" + "".join(f"{e.start},{e.end},apnea\n" for e in events))
    return path.name


def test_events_stages_and_arousals_move_together():
    # 1000 ppm: second 200 of the recording is 50 + 200.2, and second 500 is 50 + 500.5.
    recording = replace(breathing(), arousals=[(270.22, 280.23)])
    stages = ((50.0, 250.2, "wake"), (250.2, 550.5, "N2"))
    case = Case("n", recording, (Event(250.2, 270.22),), sleep=[(250.2, 550.5)], stages=stages)
    (moved,) = load(case, offset=50, drift=1000)
    assert rows(moved).tolist() == [[200, 220]]
    assert moved.sleep.tolist() == [[200, 500]]
    assert moved.stages == ((0, 200, "wake"), (200, 500, "N2"))
    assert moved.recording.arousals.tolist() == [[220, 230]]


def test_only_the_time_that_both_cover_is_scored():
    early = Case("n", breathing(), truth_at(-150))
    assert load(early, offset=-150)[0].scored_spans.tolist() == [[150, 600]]
    short = replace(early, annotated=np.array([[0.0, 300]]))
    assert load(short, offset=-150)[0].scored_spans.tolist() == [[150, 450]]
    with pytest.raises(InputError, match="share no time"):
        load(early, offset=-700)[0]


@pytest.mark.parametrize(
    ("offset", "index", "positive"),
    [
        (120, [0, 1, 2], [1]),
        (100, [0, 1, 2], [1]),
        (80, [0, 1, 2, 3], [2]),
        (-60, [1, 2, 3, 4, 5], [4]),
    ],
)
def test_a_minute_gets_the_label_of_the_true_minute_that_holds_its_middle(offset, index, positive):
    case = Case("n", breathing(), Minutes(np.arange(5), np.arange(5) == 3))
    labels = load(case, offset=offset)[0].truth
    assert (labels.index.tolist(), labels.index[labels.apnea].tolist()) == (index, positive)


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_manifest_corrects_a_table_that_lies_wholly_after_the_recording(tmp_path):
    name = events_table(tmp_path / "lab.csv", truth_at(3000, -200))
    (case,) = load(manifest(tmp_path, truth=name, offset=3000, drift=-200))
    assert rows(case) == pytest.approx(np.array(PAUSES))
    assert (case.correction.offset, case.correction.source) == (3000, "manifest")


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("stated", [0, -90, 86400])
def test_an_offset_replaces_the_start_times_of_the_files(tmp_path, stated):
    lab = Case("lab", breathing(550), truth_at(100), clock=START + timedelta(seconds=stated))
    write_case(lab, tmp_path / "lab", "edf")
    (case,) = load(manifest(tmp_path / "belt", truth="../lab/lab.edf", offset=100))
    assert rows(case) == pytest.approx(np.array(PAUSES))
    assert case.scored_spans.tolist() == [[0, 450]]


def test_a_drift_alone_keeps_the_placement_by_start_times(tmp_path):
    lab = Case("lab", breathing(700), truth_at(100, 1000), clock=START - timedelta(seconds=100))
    write_case(lab, tmp_path / "lab", "edf")
    with pytest.warns(UserWarning, match="placed by those clocks"):
        (case,) = load(manifest(tmp_path / "belt", truth="../lab/lab.edf", drift=1000))
    assert rows(case) == pytest.approx(np.array(PAUSES), abs=1e-3)
    assert case.correction.offset == 100


@pytest.mark.filterwarnings("error::UserWarning")
def test_times_of_day_count_from_the_start_that_the_recording_states(tmp_path):
    # The recording's clock is an hour ahead: 22:03:20 on it is 21:03:20 in the laboratory.
    (tmp_path / "lab.csv").write_text("start,duration,type\n2024-05-30 21:03:20,20,apnea\n")
    (case,) = load(manifest(tmp_path, truth="lab.csv", offset=-3600))
    assert (rows(case).tolist(), case.scored_spans.tolist()) == ([[200, 220]], [[0, 600]])


def hits(tmp_path, truth, **more):
    (tmp_path / "lab.csv").write_text(truth)
    cases = [Case("belt", breathing(), clock=START)]
    result = score("aasm", cases, truth=tmp_path / "lab.csv", jobs=0, **more)
    found = result.to_dict()["detectors"]["aasm"]["events"]["apnea"]
    return found["tp"], found["fn"], result.to_dict()["records"]["belt"]["notes"]


def test_a_named_truth_may_have_times_of_day_and_an_offset(tmp_path):
    truth = "start,duration,type\n2024-05-30 21:03:20,20,apnea\n"
    assert hits(tmp_path, truth, offset=-3600) == (1, 0, [])


def test_a_named_truth_may_run_on_after_the_recording(tmp_path):
    found, missed, (note,) = hits(tmp_path, "start,end,type\n200,220,apnea\n900,920,apnea\n")
    assert (found, missed) == (1, 0)
    assert "1 of its 2 events after the end" in note


def test_one_offset_for_scorers_on_two_kinds_of_clock_is_pointed_out(tmp_path):
    (tmp_path / "a.csv").write_text("start,duration,type\n2024-05-30 22:03:23,20,apnea\n")
    (tmp_path / "b.csv").write_text("start,duration,type\n203,20,apnea\n")
    cases, scorers = [Case("belt", breathing(), clock=START)], sorted(tmp_path.iterdir())
    result = score("aasm", cases, scorers=scorers, offset=3, jobs=0).to_dict()
    assert "and others count seconds" in result["records"]["belt"]["notes"][0]


def test_a_correction_is_never_applied_twice(tmp_path):
    path = manifest(tmp_path, truth=events_table(tmp_path / "lab.csv", truth_at(30)), offset=30)
    with pytest.raises(InputError, match="leave out --offset"):
        load(path, offset=5)
    with pytest.raises(InputError, match="one place only"):
        load(load(path), offset=5)[0]
    assert rows(load(load(path), offset=30)[0])[0, 0] == 200


@pytest.mark.parametrize("cells", [{"offset": "20 s"}, {"offset": "nan"}, {"drift": "-1e6"}])
def test_a_manifest_with_an_impossible_number_is_refused(tmp_path, cells):
    with pytest.raises(InputError, match="row 2"):
        load(manifest(tmp_path, **cells))


def test_an_impossible_argument_is_refused():
    with pytest.raises(InputError, match="offset is inf"):
        load(night(), offset=float("inf"))
