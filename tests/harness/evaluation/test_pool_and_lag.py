import json
from dataclasses import replace

import pytest

import apneabench
from apneabench import InputError, load_result, match, score
from apneabench.report import write_report
from tests.nights import cohort, counts, night


def late_hypopneas(recording):
    return [(225.0, 245.0, "hypopnea", 0.9), (500.0, 512.0, "hypopnea", 0.2)]


@apneabench.detector(types=["apnea"])
def apneas_only(recording):
    return [(200.0, 220.0, "apnea", 0.9), (400.0, 416.0, "apnea", 0.8)]


def test_both_settings_reach_every_figure_and_the_report(tmp_path):
    result = score([late_hypopneas, apneas_only], cohort(6), pool=True, lag=20)
    assert counts(result["late_hypopneas"], "respiratory") == (6, 6, 3)
    document = json.loads(result.json_text)
    assert (document["rule"]["pool"], document["rule"]["lag"]) == (True, 20)
    own = document["detectors"]["late_hypopneas"]
    for key in ("events", "intervals", "timing", "seconds", "precision_recall"):
        assert "respiratory" in own[key]
        assert not {"apnea", "hypopnea"} & set(own[key])
    assert own["timing"]["respiratory"]["onset"]["mean"] == 25
    assert own["by_tolerance"]["f1"]["respiratory"][3:5] == [0, 12 / 21]  # At 3 s and 5 s.
    difference = document["differences"][0]["intervals"]["respiratory"]["f1"]
    assert difference["estimate"] == pytest.approx(12 / 21 - 18 / 21)
    assert "apneas_only: The detector declares no hypopneas" in repr(result)
    write_report(result, tmp_path / "report.html")
    assert "up to 20 s later" in (tmp_path / "report.html").read_text()


def test_a_truth_of_one_class_is_pointed_out():
    result = score(late_hypopneas, replace(night(), classes=("apnea",)), pool=True, lag=20)
    assert counts(result["late_hypopneas"], "respiratory") == (0, 0, 2)
    assert "respiratory holds no hypopneas" in repr(result)


def test_a_target_is_judged_only_on_the_class_that_it_names():
    pooled, apart = (score(apneas_only, night(), pool=p)["apneas_only"] for p in (True, False))
    assert pooled.meets({"respiratory.f1": 0.9})
    assert not pooled.meets()
    assert "respiratory.f1" in pooled.targets({"apnea.f1": 0.5})[0].reason
    assert "--pool" in apart.targets({"respiratory.f1": 0.5})[0].reason


@pytest.mark.parametrize("change", [{"pool": False}, {"lag": 0}])
def test_a_stored_run_keeps_both_settings(tmp_path, change):
    settings = {"pool": True, "lag": 20}
    result = score(late_hypopneas, night(), out=tmp_path, **settings)
    assert load_result(tmp_path).to_dict() == result.to_dict()
    with pytest.raises(InputError, match=f"the setting {next(iter(change))}"):
        score(late_hypopneas, night(), out=tmp_path, resume=True, **settings | change)


def test_match_takes_both_settings():
    result = match([(0, 20, "central")], [(25, 45, "hypopnea")], pool=True, lag=20)
    assert counts(result["detected"], "respiratory") == (1, 0, 0)


def test_laboratory_nights_are_scored_as_they_were_exported(data, cli):
    ran = cli("score", "aasm", "--data", data / "lab", "--pool", "--rule", "overlap", "--json")
    assert ran.status == 0
    found = json.loads(ran.out)["detectors"]["aasm"]
    pooled = found["events"]["respiratory"]
    assert pooled["tp"] + pooled["fn"] + found["truth_left_out"] == 150 + 384
    assert pooled["f1"] > 0.5


@pytest.mark.parametrize("given", [{"lag": 0}, {"pool": False}])
def test_a_lag_of_0_and_no_pool_beat_the_defaults_of_oximetry(given):
    rule = apneabench.score("odi3", "spo2-periodic", **given).rule
    assert (rule.lag, rule.pool) == (0, False)
    assert apneabench.score("odi3", "spo2-periodic").rule.lag == 45


def test_an_explicit_value_beats_that_of_the_rule():
    loose = apneabench.Rule(lag=9, pool=True)
    assert apneabench.match([], [], rule=loose, lag=0, pool=False).rule == apneabench.Rule()
