import numpy as np
import pytest

from apneabench.scoring import matching, score_events
from apneabench.scoring.events import matched_events, onset_errors
from tests.scoring.oracle import every_rule, optimum, random_events, tenths


def pairs_and_error(score):
    paired = score.partner[score.partner >= 0]
    assert len(set(paired)) == len(paired) == score.counts["apnea"].tp
    return len(paired), tenths(np.nansum(np.abs(onset_errors(*matched_events(score)))))


@every_rule
@pytest.mark.parametrize("points", [0.0, 0.3])
def test_the_matching_equals_scipys_optimum(rule, points, monkeypatch):
    rng = np.random.default_rng(1)
    for _ in range(150):
        monkeypatch.setattr(matching, "_CROWDED", rng.choice([2, 10_000]))
        most, span = rng.choice([2, 8, 25]), rng.choice([0, 10, 60, 300])
        origin = rng.choice([0, 1e5, 1.7e9])
        truth, detected = (
            random_events(rng, most, span, points=points, origin=origin) for _ in range(2)
        )
        score = score_events(truth, detected, rule)
        assert pairs_and_error(score) == optimum(truth, detected, rule)
