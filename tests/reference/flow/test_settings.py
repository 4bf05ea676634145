import pytest

from apneabench.recordings.errors import InputError
from apneabench.reference.flow import (
    Settings,
)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"apnea_reduction": 90}, "apnea_reduction must be a number from 0.01 to 1, not 90"),
        ({"merge_gap": -1}, "merge_gap must be a number of at least 0"),
        ({"merge_gap": float("nan")}, "merge_gap must be a number"),
        ({"min_duration": None}, "min_duration must be a number"),
        ({"baseline_passes": 1.5}, "baseline_passes must be a whole number"),
        ({"hypopnea_reduction": 0.95}, "must be below apnea_reduction"),
        ({"measure": "rmss"}, "Did you mean 'rms'"),
    ],
)
def test_an_impossible_setting_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        Settings(**changes)
