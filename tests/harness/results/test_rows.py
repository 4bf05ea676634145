"""A metric that is listed once shows in every output."""

import pytest

import apneabench as ab
from apneabench.report import write_report
from tests.nights import cohort, first_pause


def test_the_negative_predictive_value_shows_everywhere(tmp_path):
    # Of 240 epochs, the detector marks 16. Four true ones are among the other 224.
    result = ab.score({"mine": first_pause}, cohort(8), epoch=20)
    npv, shown = 220 / 224, "0.982"
    entry = result.to_dict()["detectors"]["mine"]
    interval = entry["intervals"]["epochs"]["npv"]
    assert (
        interval["low"] < entry["epochs"]["npv"] == pytest.approx(npv) == result["mine"].epochs.npv
    )
    assert result.to_frame().set_index("class").loc["epochs", "npv"] == pytest.approx(npv)
    result.write_table(tmp_path / "t.md")
    write_report(result, tmp_path / "r.html")
    for text in (repr(result), *(file.read_text("utf-8") for file in tmp_path.iterdir())):
        assert shown in text.partition("NPV")[2]
    assert result["mine"].meets({"epochs.npv": 0.98})
    assert not result["mine"].meets({"epochs.npv": 0.99})
