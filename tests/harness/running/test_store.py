import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from apneabench import Case, InputError, Recording, Rule, Signal, load_result, score
from apneabench.recordings.formats.writing import write_case
from tests.nights import cohort, counts, night

#: It notes each night that it sees, and is interrupted on n2 while the file `stop` exists.
DETECTOR = """
from pathlib import Path
from limits import START

def detect(recording):
    if recording.duration == 602 and Path("stop").exists():
        raise KeyboardInterrupt
    with open("seen", "a") as seen:
        print(round(recording.duration) - 600, file=seen)
    return [(START, 220.1, "central", 1 / 3)]
"""


@pytest.fixture
def interrupted(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("mine.py").write_text(DETECTOR)
    Path("limits.py").write_text("START = 200.1")
    for case in cohort(4):
        write_case(case, Path("data"), "edf")
    Path("stop").touch()
    with pytest.raises(KeyboardInterrupt):
        score("mine.py", "data", out="run")
    Path("stop").unlink()


def as_if_by(version):
    described = json.loads(Path("run/run.json").read_text())
    described["setup"]["version"] = version
    Path("run/run.json").write_text(json.dumps(described))


@pytest.mark.usefixtures("interrupted")
class TestAnInterruptedRun:
    def test_goes_on_where_it_stopped_to_the_same_result(self):
        resumed = score("mine.py", "data", out="run", resume=True).to_dict()
        assert Path("seen").read_text().split() == ["0", "1", "2", "3"]
        assert resumed == score("mine.py", "data").to_dict()
        assert resumed == json.loads(Path("run/result.json").read_text())
        assert resumed == load_result("run").to_dict()

    def test_opens_with_its_unfinished_records_listed(self):
        result = load_result("run")
        assert counts(result["mine.py"]) == (2, 0, 1)
        assert [failure.record for failure in result.unscored] == ["n2", "n3"]

    def test_is_not_overwritten(self):
        with pytest.raises(InputError, match="holds a run already"):
            score("mine.py", "data", out="run")

    @pytest.mark.parametrize("file", ["mine.py", "limits.py"])
    def test_is_not_resumed_with_changed_code(self, file):
        Path(file).write_text(Path(file).read_text() + "\nSTART = 190\n")
        with pytest.raises(InputError, match="a detector or its settings has changed"):
            score("mine.py", "data", out="run", resume=True)

    def test_is_not_resumed_with_changed_data(self):
        write_case(night("n0", pauses=()), Path("data"), "edf", overwrite=True)
        with pytest.raises(InputError, match="the data of n0 has changed"):
            score("mine.py", "data", out="run", resume=True)

    @pytest.mark.parametrize(
        ("change", "named"),
        [
            ({"rule": Rule(tolerance=3)}, r"tolerance \(it was 5.0\)"),
            ({"seed": 1}, "seed"),
            ({"truth": "aasm"}, "the truth"),
            ({"records": "n[012]"}, "list of records"),
        ],
    )
    def test_is_not_resumed_with_changed_settings(self, change, named):
        with pytest.raises(InputError, match=f"{named}.* has changed"):
            score("mine.py", "data", out="run", resume=True, **change)

    def test_is_not_finished_by_another_version(self):
        as_if_by("0.0.1")
        with pytest.raises(InputError, match=r"version of apneabench \(it was 0.0.1\)"):
            score("mine.py", "data", out="run", resume=True)

    def test_once_finished_opens_in_another_version_which_says_so(self):
        first = score("mine.py", "data", out="run", resume=True)
        as_if_by("0.0.1")
        Path("run/result.json").write_text("as published")
        again = score("mine.py", "data", out="run", resume=True)
        assert counts(again["mine.py"]) == counts(first["mine.py"])
        assert "apneabench 0.0.1 read the data" in str(again)
        assert "read the data" not in str(first)
        assert Path("run/result.json").read_text() == "as published"

    def test_names_a_damaged_file(self):
        Path("run/records/000002.json").write_text("{")
        with pytest.raises(InputError, match=r"000002.json is damaged"):
            score("mine.py", "data", out="run", resume=True)


def test_data_in_memory_is_checked_on_resuming_too(tmp_path):
    score("envelope", night(), out=tmp_path)
    with pytest.raises(InputError, match="the data of night has changed"):
        score("envelope", night(seconds=601), out=tmp_path, resume=True)


def test_a_folder_with_other_files_is_left_alone(tmp_path):
    (tmp_path / "result.json").write_text("mine")
    with pytest.raises(InputError, match="not empty"):
        score("envelope", night(), out=tmp_path)


STORED = Path(__file__).parents[1] / "stored"


def test_runs_in_format_1_open():
    events = load_result(STORED / "events-v1")
    assert counts(events["first_pause"]) == (1, 1, 1)
    assert events["first_pause"].pairs["confidence"].tolist() == [0.9]
    assert counts(events.reference) == (2, 0, 0)
    minutes = load_result(STORED / "minutes-v1")["second_minute"].minutes
    assert (minutes.tp, minutes.fp, minutes.fn, minutes.tn) == (1, 0, 1, 2)
    assert load_result(STORED / "ventilation-v1")["one_higher"].ventilation.max_deviation == 1


def test_a_run_in_a_later_format_is_refused(tmp_path):
    shutil.copytree(STORED / "events-v1", tmp_path, dirs_exist_ok=True)
    (tmp_path / "run.json").write_text('{"format": 3}')
    with pytest.raises(InputError, match=r"format 3. Upgrade"):
        load_result(tmp_path)


def test_a_finished_run_of_the_first_release_resumes(tmp_path):
    run = shutil.copytree(STORED / "references-v1", tmp_path / "run")
    flow = Signal(
        30.0 * (abs(np.arange(6000) % 40 - 20) - 10) / 10 * (np.arange(6000) // 200 != 15), 10
    )

    def resume(settings, **more):
        case = Case("night", Recording(flow=flow, **more))
        return score("resmed", case, settings=settings, truth="aasm", out=run, resume=True)

    assert counts(resume({"min_duration": 12})["resmed"]) == (1, 0, 0)
    for settings in ({}, {"min_duration": 12, "square_root": True}):
        with pytest.raises(InputError, match="its settings has changed"):
            resume(settings)
    with pytest.raises(InputError, match="the data of night has changed"):
        resume({"min_duration": 12}, thermal=flow)


def test_runs_of_the_second_release_open():
    # Two nights have apneas at 200 s, and one also at 400 s. `rated` gives 0.9 to 180-210 s,
    # 0.6 to 300-330 s, and 0.4 to 210-240 s and 390-420 s.
    both = load_result(STORED / "probabilities-0.2.0")
    assert counts(both["first_pause"]) == (2, 2, 1)
    epochs = both["rated"].epochs
    assert (epochs.tp, epochs.fp, epochs.fn, epochs.tn) == (2, 2, 3, 33)
    folds = load_result(STORED / "folds-0.2.0")
    assert sorted(fold.people for fold in folds.folds) == [["p0"], ["p1"]]
    unfinished = load_result(STORED / "unfinished-0.2.0")
    assert [failure.record for failure in unfinished.unscored] == ["n1"]
    assert counts(unfinished["first_pause"]) == (1, 1, 0)


def test_a_run_in_format_2_opens():
    # It ran with offset=1 and min_duration=10. The detector marks 202-220 s, with an alarm at
    # 212 s, and 300-305 s. The true onset at 200 s lies at 199 s on the recording's clock.
    ours = load_result(STORED / "alarms-0.3.0")["Ours"]
    assert counts(ours) == (2, 0, 1)
    assert ours.latency["apnea"].median == 13
