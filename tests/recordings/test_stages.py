import pytest

from apneabench.recordings import InputWarning
from apneabench.recordings.annotations import read_annotations
from apneabench.recordings.labels import sleep_stage
from tests.recordings.builders import only_case, put, write_night

APNEA = (100, 12, "Apnea")
EPOCHS = [(30 * i, "W" if i < 4 else "N2") for i in range(15)]


@pytest.mark.parametrize(
    "label", ["Sleep stage 3/4", "SWS", "Light", "Deep sleep", "SRO:Stage34Sleep", "N3/N4"]
)
def test_joined_and_named_stages_are_sleep(label):
    assert sleep_stage(label) == "sleep"


@pytest.mark.parametrize(
    "stages",
    [[(60, None, "R")], [(60, None, "R"), (500, None, "R")], [(0, 30, "W"), (30, 200, "N2")]],
)
def test_stages_that_cover_little_of_the_night_are_ignored(tmp_path, stages):
    with pytest.warns(InputWarning, match="of the night's 600 s. The stages are ignored"):
        assert only_case(write_night(tmp_path / "n.edf", marks=[APNEA, *stages])).sleep is None


def test_the_last_change_of_stage_lasts_to_the_end(tmp_path):
    marks = [(0, None, "W"), (60, None, "N2"), (150, None, "R"), (400, 12, "Apnea")]
    night = write_night(tmp_path / "n.edf", marks=marks)
    assert only_case(night).sleep.tolist() == [[60, 600]]
    assert read_annotations(night).sleep.tolist() == [[60, 442]]


@pytest.mark.parametrize(
    "text",
    [
        "start,stage\n" + "".join(f"{at},{stage}\n" for at, stage in EPOCHS),
        "start,duration,stage\n0,120,W\n120,330,N2\n",
        "start,duration,what\n0,120,W\n120,330,N2\n",
        "start,duration,Sleep stage\n0,120,0\n120,330,2\n",
    ],
)
def test_a_column_of_stages_gives_sleep_and_no_events(tmp_path, text):
    put(tmp_path / "n_hypnogram.csv", text)
    case = only_case(write_night(tmp_path / "n.edf"))
    assert (case.truth, case.sleep.tolist()) == (None, [[120, 450]])


@pytest.mark.parametrize("text", ["epoch,state\n1,W\n2,N2\n", "start,stage\n0,Wach\n30,Tief\n"])
def test_a_paired_file_that_goes_unused_is_named_although_there_is_a_truth(tmp_path, text):
    put(tmp_path / "n_hypnogram.csv", text)
    with pytest.warns(InputWarning, match=r"n_hypnogram\.csv.*It is not used"):
        assert len(only_case(write_night(tmp_path / "n.edf", marks=[APNEA])).truth) == 1
