import pickle
import sys
from multiprocessing import get_all_start_methods

import pytest

import apneabench as ab
from apneabench import Case, Event, InputError, load_detector, score
from apneabench.candidates import run_detector
from tests.nights import breathing

FINDS = "def detect(recording):\n    return [({}, 30)]\n"


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))


def start_found_by(name):
    return load_detector(name)(breathing())[0][0]


@pytest.mark.parametrize("file", ["mine.py", "scoring.py", "json.py", "with space.py"])
def test_a_detector_file_may_have_any_name(tmp_path, file):
    (tmp_path / file).write_text("import json\njson.dumps(1)\n" + FINDS.format(11))
    assert start_found_by(f"{file}:detect") == start_found_by(file) == 11


def test_a_module_in_the_current_folder_is_found(tmp_path):
    (tmp_path / "lab_package").mkdir()
    (tmp_path / "lab_package" / "flow.py").write_text(FINDS.format(12))
    assert start_found_by("lab_package.flow:detect") == 12


def test_an_entry_point_is_found_and_cannot_replace_a_built_in(tmp_path):
    info = tmp_path / "lab-1.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Name: lab\nVersion: 1\n")
    (info / "entry_points.txt").write_text(
        "[apneabench.detectors]\nlab = lab_module:detect\nenvelope = lab_module:detect\n"
    )
    (tmp_path / "lab_module.py").write_text(FINDS.format(13))
    sys.path.insert(0, str(tmp_path))
    assert start_found_by("lab") == 13
    assert start_found_by("envelope") == pytest.approx(200, abs=2)


def test_two_versions_each_get_the_module_beside_them(tmp_path):
    for version in (1, 2):
        folder = tmp_path / f"v{version}"
        folder.mkdir()
        (folder / "limits.py").write_text(f"START = {version}")
        (folder / "main.py").write_text(
            "def detect(recording):\n    import limits\n    return [(limits.START, 30)]\n"
        )
    old, new = load_detector("v1/main.py"), load_detector("v2/main.py")
    assert [each(breathing())[0][0] for each in (old, new, old)] == [1, 2, 1]


def test_a_file_detector_survives_pickling_with_its_dataclasses(tmp_path):
    (tmp_path / "mine.py").write_text(
        "from __future__ import annotations\nfrom dataclasses import dataclass\n"
        "@dataclass\nclass Found:\n    start: float\n    end: float\n"
        "def detect(recording):\n    yield Found(5, 20)\n"
    )
    copy = pickle.loads(pickle.dumps(load_detector("mine.py")))
    assert run_detector(copy, breathing()) == (Event(5, 20),)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("resmd", "Did you mean 'resmed'"),
        ("absent.py:detect", "absent.py does not exist"),
        ("mine.py:detekt", r"has no 'detekt' \(found: detect\)"),
        ("mine.py:LIMIT", "not a function"),
        ("broken.py", r"(?s)broken.py could not be imported.*line 1.*ZeroDivisionError"),
        ("no_such_module:detect", "there is no module 'no_such_module'"),
        ("cmd:no-such-program {input}", "'no-such-program' was not found"),
        ("cmd:cat", "must name its input"),
    ],
)
def test_a_detector_that_cannot_be_loaded_gets_a_plain_message(tmp_path, name, message):
    (tmp_path / "mine.py").write_text("LIMIT = 1\n" + FINDS.format(1))
    (tmp_path / "broken.py").write_text("1 / 0\n")
    with pytest.raises(InputError, match=message):
        load_detector(name)


def test_a_changed_setting_takes_effect():
    def lengths(**settings):
        return [
            round(e.duration / 4) for e in load_detector("aasm", settings=settings)(breathing())
        ]

    assert lengths() == [5, 4]
    assert lengths(min_duration="18.5") == [5]


@pytest.mark.parametrize(
    ("name", "settings", "message"),
    [
        ("aasm", {"min_duraton": "8"}, "Did you mean 'min_duration'"),
        ("aasm", {"min_duration": "long"}, "takes a number"),
        ("aasm", {"arousal_confirms": "maybe"}, "true or false"),
        ("envelope", {"window": "3"}, "has no settings"),
    ],
)
def test_a_bad_setting_is_refused(name, settings, message):
    with pytest.raises(InputError, match=message):
        load_detector(name, settings=settings)


SOURCE = """
import apneabench as ab

@ab.detector(kind="flow", types=["apnea"])
def detect(recording, start=10, *, seconds: float = 12, on=True):
    return [(start, start + seconds, "apnea")] if on else []
"""
NIGHT = ab.Case("n", ab.Recording(flow=ab.Signal([1.0, -1] * 300, 5)), [ab.Event(50, 70, "apnea")])


@pytest.fixture
def mine(tmp_path):
    (tmp_path / "mine.py").write_text(SOURCE)
    return f"{tmp_path / 'mine.py'}:detect"


def test_text_is_read_as_the_keyword_s_type_and_reaches_a_worker(mine):
    score = ab.score(mine, NIGHT, settings={"start": "50.5", "seconds": "20"}, jobs=1)[mine]
    assert (score.events["apnea"].tp, score.identity.classes) == (1, ("apnea",))
    assert score.identity.settings == {"start": 50.5, "seconds": 20.0}
    assert ab.load_detector(mine, settings={"on": "false"})(NIGHT.recording) == []


def test_a_function_in_memory_takes_settings_too():
    def mine(recording, start=0):
        return [(start, start + 20, "apnea")]

    assert ab.detect(mine, NIGHT, settings={"start": 7}).events["n"][0].start == 7


@pytest.mark.parametrize(
    ("settings", "message"),
    [({"strat": "1"}, "Did you mean 'start'"), ({"start": "soon"}, "takes a number")],
)
def test_a_wrong_setting_is_refused(mine, settings, message):
    with pytest.raises(ab.InputError, match=message):
        ab.score(mine, NIGHT, settings=settings)


HANDS_OUT = """
import concurrent.futures, multiprocessing
import joblib

def work(_):
    return (START, 30)

def detect(recording, how):
    if how == "joblib":
        return joblib.Parallel(2)(joblib.delayed(work)(k) for k in [0])
    with concurrent.futures.ProcessPoolExecutor(1, multiprocessing.get_context(how)) as pool:
        return list(pool.map(work, [0]))
"""


@pytest.mark.parametrize("how", ["joblib", *(m for m in get_all_start_methods() if m != "fork")])
def test_a_file_can_hand_its_functions_to_processes_of_its_own(tmp_path, how):
    for version in (1, 2):
        (tmp_path / f"v{version}").mkdir()
        (tmp_path / f"v{version}/mine.py").write_text(f"START = {version}{HANDS_OUT}")
    detectors = ["v1/mine.py", "v2/mine.py"]
    case = Case("n", breathing(), ())
    result = score(detectors, case, settings={"how": how}, jobs=1)
    assert [list(result[name].false_alarms["start"]) for name in detectors] == [[1], [2]]
