import pytest

from apneabench import InputError, check
from apneabench.report import write_check_report


def test_the_report_has_the_levels_the_data_sheet_and_a_plot_of_each_failure(cli, tmp_path):
    names = ["--only=apnea-reduction", "--only=hypopnea-reduction", "--only=merging"]
    ran = cli("check", "pitfall-threshold", *names, f"--report={tmp_path / 'check.html'}")
    page = (tmp_path / "check.html").read_text(encoding="utf-8")
    assert ran.status == 1
    assert "<th>convention</th>" in page
    assert "Least reduction for an apnea" in page
    assert "from a reduction of 80%; the rule is 90%." in page
    assert page.count('<img class="plot"') == 2


def raises(*_):
    raise RuntimeError("<script>")


def test_failures_of_every_kind_are_drawn_and_users_text_stays_text(tmp_path):
    results = [
        check(detector, kind=kind, only=name, timeout=None)
        for detector, kind, name in [
            (lambda recording: [], "ecg", "clear-events"),
            (lambda recording: [], "oximetry", "clear-events"),
            (lambda times, ve: (times, ve), "ventilation", "single-outliers"),
            (lambda recording: [(0, 10)], "flow", "short-recording"),
            (raises, "flow", "empty-recording"),
        ]
    ]
    write_check_report(results, tmp_path / "all.html")
    page = (tmp_path / "all.html").read_text(encoding="utf-8")
    assert page.count('<img class="plot"') == 4
    assert "RuntimeError: &lt;script&gt;" in page
    assert "<script>" not in page
    with pytest.raises(InputError, match="exists already"):
        write_check_report(results[0], tmp_path / "all.html")
