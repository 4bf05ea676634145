"""One wide report in headless Chromium: on a laptop, in a narrow window and on paper."""

import re
import shutil
import subprocess
from collections import Counter
from dataclasses import replace

import pytest

import apneabench
from apneabench import Event
from apneabench.report import gallery, write_report
from apneabench.results.summary import answers
from tests.nights import PAUSES, cohort, first_pause

LAPTOP = {"viewport": {"width": 1280, "height": 800}}
MORE = Event(100, 115, "hypopnea"), Event(500, 515, "rera")


def thorough(recording):
    found = PAUSES[: 1 + (round(recording.duration) % 4 == 1)]
    return [*found, (101, 115, "hypopnea"), (450, 465, "hypopnea"), (503, 515, "rera")]


@pytest.fixture(scope="module")
def result():
    """Three classes and epochs, with intervals and long names, make the widest tables."""
    cases = [
        replace(case, name=f"second-cohort/visit-2/{case.name}", truth=case.truth + MORE)
        for case in cohort(8)
    ]
    detectors = {"my_project/detectors.py:first_pause": first_pause, "thorough": thorough}
    return apneabench.score(detectors, cases, epoch=30)


@pytest.fixture(scope="module")
def address(result, tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "report.html"
    write_report(result, path)
    return path.as_uri()


def test_the_first_screen_has_the_figures_and_the_answer(open_page, address, result):
    page = open_page(address, LAPTOP)
    seen = page.eval_on_selector_all(
        ".card, #answers p",
        "all => all.filter(e => e.getBoundingClientRect().bottom <= 800).map(e => e.innerText)",
    )
    for score, card in zip(result.shown, seen, strict=False):
        assert score.name in card
        assert f"{score.events['apnea'].f1:.3f}" in card
    assert set(answers(result)) <= set(seen)
    assert page.eval_on_selector_all(
        ".wide", "all => all.every(e => e.scrollWidth <= e.clientWidth)"
    )


def test_in_a_narrow_window_names_and_f1_stay_in_view(open_page, address):
    page = open_page(address, {"viewport": {"width": 390, "height": 800}})
    assert page.evaluate("document.documentElement.scrollWidth") == 390
    for section in ("#comparison", "#records"):
        table = page.locator(f"{section} table").first
        name, f1 = (table.locator("thead tr:last-child th").nth(k) for k in (0, 1))
        assert f1.inner_text() == "F1"
        assert f1.bounding_box()["x"] + f1.bounding_box()["width"] <= 390
        table.evaluate("table => table.parentNode.scrollLeft = 999")
        assert name.bounding_box()["x"] >= 0
    shrunk = page.eval_on_selector_all(
        ".plot", "all => all.filter(e => e.width && e.width < 0.7 * e.naturalWidth).length"
    )
    assert not shrunk


@pytest.mark.skipif(not shutil.which("pdftotext"), reason="needs pdftotext, of Poppler")
@pytest.mark.parametrize(("paper", "pixels"), [("A4", 703), ("Letter", 725)])
def test_on_paper_it_is_whole(open_page, address, result, tmp_path, paper, pixels):
    page = open_page(address)
    page.pdf(path=tmp_path / "report.pdf", format=paper)
    command = ["pdftotext", "-raw", tmp_path / "report.pdf", "-"]
    printed = subprocess.run(command, capture_output=True, check=True, encoding="utf-8").stdout
    cells = page.eval_on_selector_all("td", "all => all.map(e => e.textContent).join(' ')")
    number = re.compile(r"\d+\.\d+")
    assert not Counter(number.findall(cells)) - Counter(number.findall(printed))
    assert result.records[-1].sha256 in "".join(printed.split())  # It is folded on the screen.
    pages = [text for text in printed.split("\f") if "Reduction (%)" in text]
    assert page.locator("#gallery figure").count() > gallery.MOST_PICTURES / 2
    assert len(pages) <= 4
    # Chromium shrinks a page that is too wide, which the text would not show.
    page.set_viewport_size({"width": pixels, "height": 900})
    page.emulate_media(media="print")
    assert page.evaluate("document.documentElement.scrollWidth") == pixels
