import pytest

import apneabench
from apneabench.recordings.cases import hypnogram
from apneabench.recordings.formats.common.labels import stage_name
from apneabench.recordings.formats.exports.ucddb import read_ucddb_stages
from tests.nights import night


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
