import pytest

import apneabench
from apneabench.recordings import InputWarning
from apneabench.recordings.cases import hypnogram
from apneabench.recordings.finding.annotations import read_annotations
from apneabench.recordings.formats.common.labels import sleep_stage, stage_name
from apneabench.recordings.formats.exports.ucddb import read_ucddb_stages
from tests.nights import night
from tests.recordings.builders import only_case, put, steady, write_edf, write_night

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
    case = only_case(write_edf(tmp_path / "n.edf", [steady("Flow", records=450)]))
    assert (case.truth, case.sleep.tolist()) == (None, [[120, 450]])


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        ("epoch,state\n1,W\n2,N2\n", "(?s:.*)It is not used"),
        ("start,stage\n0,Vaken\n30,Djup\n", "unknown sleep stages: 'Stage Vaken'"),
    ],
)
def test_a_paired_file_that_goes_unused_is_named_although_there_is_a_truth(tmp_path, text, fault):
    put(tmp_path / "n_hypnogram.csv", text)
    with pytest.warns(InputWarning, match=rf"n_hypnogram\.csv.*{fault}"):
        assert len(only_case(write_night(tmp_path / "n.edf", marks=[APNEA])).truth) == 1


@pytest.mark.parametrize(
    ("meaning", "labels"),
    [
        ("sleep", [f"Sleep stage {code}" for code in ("1", "4", "R", "N", "N1", "N3", "IV")]),
        ("sleep", ["Stade 2", "Sommeil paradoxal", "Schlafstadium 3", "Tiefschlaf", "Fase N2"]),
        ("sleep", ["Sueño profundo", "Sonno REM", "Estágio 2", "Diepe slaap", "N2@@EEG Cz"]),
        ("wake", ["Sleep stage W", "Éveil", "Wach", "Vigilia", "Veglia", "Acordado", "Wakker"]),
        ("other", ["Sleep stage ?", "Movement time", "Stage 9", "Stage -1", "Sleep stage M"]),
        ("unknown", ["Sleep stage Q", "Stage 10"]),
        (None, ["Micro-éveil", "N", "2", "Movement", "Lights off", "Phase shift", "Sleep apnea"]),
    ],
)
def test_the_standard_texts_and_seven_languages_are_known(meaning, labels):
    assert {label: sleep_stage(label) for label in labels} == dict.fromkeys(labels, meaning)


def staged(tmp_path, rows):
    put(tmp_path / "n_hypnogram.csv", "start,stage\n" + "".join(f"{t},{s}\n" for t, s in rows))
    return only_case(write_night(tmp_path / "n.edf", marks=[APNEA])).sleep.tolist()


def test_non_rem_of_unknown_depth_is_sleep(tmp_path):
    marks = [(0, 60, "Sleep stage W"), (60, 300, "Sleep stage N"), (360, 240, "Sleep stage R")]
    assert only_case(write_night(tmp_path / "n.edf", marks=marks)).sleep.tolist() == [[60, 600]]


@pytest.mark.parametrize("word", ["Vaken", "17"])
def test_an_unknown_stage_is_named_and_ends_the_one_before(tmp_path, word):
    with pytest.warns(InputWarning, match=f"unknown sleep stages: 'Stage {word}' \\(1\\)"):
        assert staged(tmp_path, [(0, "N2"), (300, word), (330, "R")]) == [[0, 300], [330, 600]]


@pytest.mark.parametrize("epoch", [20, 30, 60])
def test_epochs_have_the_length_of_their_spacing_and_a_missing_one_is_no_sleep(tmp_path, epoch):
    rows = [(at, "N2" if at else "W") for at in range(0, 600, epoch) if at != 300]
    assert staged(tmp_path, rows) == [[epoch, 300], [300 + epoch, 600]]


def test_stages_that_stop_early_are_pointed_out(tmp_path):
    with pytest.warns(InputWarning, match="for 450 s of the night's 600 s. The rest is not scored"):
        assert staged(tmp_path, EPOCHS) == [[120, 450]]


def test_numbered_stages_without_a_zero_are_doubted(tmp_path):
    with pytest.warns(InputWarning, match="has no 0"):
        staged(tmp_path, [(0, 5), (100, 3), (200, 2), (300, 4)])


def test_time_that_is_both_sleep_and_wake_is_pointed_out(tmp_path):
    with pytest.warns(InputWarning, match="marks 60 s as both sleep and wake"):
        only_case(write_night(tmp_path / "n.edf", marks=[(0, 600, "N2"), (90, 60, "Wake")]))


@pytest.mark.parametrize(
    ("name", "labels"),
    [
        ("wake", ["W", "Sleep stage 0", "Éveil"]),
        ("N1", ["N1", "Sleep stage 1", "SLEEP-S1", "NonREM1"]),
        ("N2", ["Stage 2 sleep|2", "Stadium II", "NREM2"]),
        ("N3", ["N3", "Sleep stage 4", "SWS", "Sommeil lent profond"]),
        ("REM", ["Sleep stage R", "REM sleep|5", "Sommeil paradoxal"]),
        ("sleep", ["NREM", "Sleep", "Light sleep", "N1N2"]),
        (None, ["Sleep stage ?", "Snore"]),
    ],
)
def test_stages_get_their_aasm_names(name, labels):
    assert {stage_name(label) for label in labels} == {name}


def test_dublins_code_1_is_rem_and_equal_epochs_are_joined(tmp_path):
    path = tmp_path / "a_stage.txt"
    path.write_text("0\n1\n1\n8\n4\n5\n")
    assert read_ucddb_stages(path).stages == ((0, 30, "wake"), (30, 90, "REM"), (120, 180, "N3"))


def test_stages_reach_the_case_and_end_with_its_recording(tmp_path):
    rows = zip(night().recording.flow.times, night().recording.flow.samples, strict=True)
    (tmp_path / "a.csv").write_text("time,flow\n" + "".join(f"{t},{v:.2f}\n" for t, v in rows))
    (tmp_path / "a.events.csv").write_text("start,duration,type\n0,90,W\n90,525,N2\n200,20,apnea\n")
    (case,) = apneabench.load(tmp_path)
    assert hypnogram(case) == ((0, 90, "wake"), (90, pytest.approx(600), "N2"))
