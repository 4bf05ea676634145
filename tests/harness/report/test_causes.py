import re
from xml.etree import ElementTree

import pytest

import apneabench
from apneabench.report import gallery, write_report
from tests.browser import PHONE
from tests.harness.report.test_report import Page, decoded
from tests.nights import night

PAUSES = tuple((t, t + 20.0) for t in range(200, 1400, 200))


def mostly_late(recording):
    """Find the first pause, be late for four, miss the last, and raise one false alarm."""
    return [PAUSES[0], *((start + 9, end + 9) for start, end in PAUSES[1:5]), (1500, 1515)]


@pytest.fixture(scope="module")
def result():
    return apneabench.score({"mine": mostly_late}, [night(pauses=PAUSES, seconds=1600)])


def test_the_gallery_draws_from_the_dearest_cause_first(result):
    causes = [mistake.cause for mistake in gallery.choose_mistakes(result)]
    assert causes == ["timing", "timing", "missed", "spurious", "timing", "timing"]


def test_the_report_prices_each_cause_and_counts_by_trait(result, tmp_path, monkeypatch):
    monkeypatch.setattr(gallery, "MOST_PICTURES", 1)
    page = Page(result, tmp_path)
    assert "Timing. 4 events" in page["causes"]
    assert "4 missed, 4 false; F1 0.167 → 0.833 if mended" in page["causes"]
    assert "The detection there starts 9.0 s later" in page["gallery"]


def test_on_a_phone_the_page_fits_and_no_plot_is_shrunk(result, open_page, tmp_path, monkeypatch):
    monkeypatch.setattr(gallery, "MOST_PICTURES", 1)
    write_report(result, tmp_path / "report.html")
    page = open_page((tmp_path / "report.html").as_uri(), PHONE)
    assert page.evaluate("document.documentElement.scrollWidth") == PHONE["viewport"]["width"]
    plots = page.eval_on_selector_all(".plot", "all => all.map(e => [e.currentSrc, e.width])")
    assert len(plots) >= 5
    for address, pixels in plots:
        points = float(re.sub("pt", "", ElementTree.fromstring(decoded(address)).get("width")))
        assert 9 * pixels / points > 8.5  # The height of a label of 9 points, in pixels.
