import numpy as np
import pytest

from apneabench import Case, Event, Recording, Signal, detect, score

STARTS = range(100, 3500, 300)


def night(name="night", off=()):
    """An hour with 12 events, of which 9 bring a dip of 4 points 25 s later, and 3 one of 2."""
    spo2 = np.full(3600, 96.0)
    for count, start in enumerate(STARTS):
        spo2[start + 25 : start + 45] -= 4 if count % 4 else 2
    spo2[slice(*off or (0, 0))] = 0
    truth = [Event(s, s + 20, "hypopnea" if s > 1800 else "apnea") for s in STARTS]
    return Case(name, Recording(spo2=Signal(spo2, 1, "%")), tuple(truth))


def test_the_odi_stands_beside_the_true_ahi():
    result = score("odi3", [night()])
    ahi = result.detectors["odi3"].statistics.ahi
    assert (list(ahi.detected), list(ahi.truth)) == ([9], [12])
    lines = [" ".join(line.split()) for line in str(result).splitlines()]
    assert {"mean true AHI 12.0", "mean detected ODI 9.0"} <= set(lines)


def test_dips_are_matched_late_and_without_class_unless_the_user_says_otherwise():
    counts = score("odi3", [night()]).detectors["odi3"].events["respiratory"]
    assert (counts.tp, counts.fp, counts.fn) == (9, 0, 3)
    strict = score("odi3", [night()], pool=True)
    assert strict.detectors["odi3"].events["respiratory"].tp == 0
    assert "--pool --lag 45" in str(strict)


def test_spo2_alone_is_not_taken_for_an_ecg():
    result = score(lambda recording: [], [night()], reference=True)
    assert result.reference.name == "odi3 (reference)"
    assert not result.reference.failures
    assert "ecg" not in str(result).lower()


def test_time_with_the_probe_off_is_in_neither_index():
    case = night(off=(1800, 3600))
    ahi = score("odi3", [case]).detectors["odi3"].statistics.ahi
    assert (list(ahi.detected), list(ahi.truth)) == ([8], [12])
    indices = detect("odi3", [case]).indices["night"]
    assert (indices["odi"], indices["ahi"]) == (pytest.approx(8), None)


def test_the_default_fixtures_all_have_spo2():
    result = score("odi4")
    assert "spo2-dropouts" in [record.name for record in result.records]
    assert not result.detectors["odi4"].failures
