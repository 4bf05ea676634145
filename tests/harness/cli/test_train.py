import pytest

from apneabench.recordings.formats.writing import write_case
from tests.nights import night


def test_a_profile_is_fitted_and_validated_night_by_night(cli, tmp_path):
    for extra, name in enumerate("ab"):
        write_case(night(name, seconds=600 + extra), tmp_path, "edf")
    ran = cli("train", "aasm", "--data", tmp_path)
    assert ran.status == 0
    assert "4 found, 0 false, 0 missed" in ran.out


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("rr-model", "-o FILE.npz"),
        ("aasm -o a.npz", "leave out -o"),
        ("envelope", "no model to train"),
    ],
)
def test_a_request_that_cannot_be_met_is_refused_before_any_work(cli, arguments, cause):
    ran = cli("train", *arguments.split(), "--data", "absent")
    assert ran.status == 2
    assert cause in ran.err
