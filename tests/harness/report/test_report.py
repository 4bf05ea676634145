import base64
import io
from dataclasses import replace
from functools import partial
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pytest
from PIL import Image, ImageColor

import apneabench
from apneabench import Case, InputError, Recording, Rule
from apneabench.plots.style import COLOURS
from apneabench.recordings.cases import Cases, Minutes, Source
from apneabench.recordings.signals import Beats, Breaths
from apneabench.report import gallery, images, write_report
from tests.nights import cohort, first_pause, night

ODD_NAMES = ("<script>alert(1)</script>", "$x^$", '_"{{ 7 }}" &amp; 夜\x01')


class Page(HTMLParser):
    """A report's tags, its text by section, and its pictures."""

    def __init__(self, result, folder, **options):
        super().__init__()
        self.tags, self.texts, self.section = [], {}, ""
        write_report(result, folder / "report.html", **options)
        self.feed((folder / "report.html").read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))
        if tag == "section":
            self.section = dict(attributes)["id"]

    def handle_data(self, data):
        self.texts.setdefault(self.section, []).extend(data.split())

    def __getitem__(self, section):
        return " ".join(self.texts[section])

    def values(self, name):
        return [attributes[name] for _, attributes in self.tags if name in attributes]

    def pictures(self, kind):
        return [decoded(address) for address in self.values("src") if f"/{kind}" in address[:20]]

    def plotted_text(self):
        return [text.strip() for svg in self.pictures("svg") for text in svg_text(svg)]


def decoded(address):
    return base64.b64decode(address.partition(",")[2])


def svg_text(svg):
    return ElementTree.fromstring(svg).itertext()


def fails_on_the_longest(recording):
    if recording.duration > 606.5:
        raise ValueError("<b>too long</b>")
    return [(200.0, 220.0)]


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    cases = cohort(8)
    cases[0] = night("gapped", gaps=[(390, 600)], person="p0")
    cases[1:4] = (
        replace(case, name=name) for case, name in zip(cases[1:], ODD_NAMES, strict=False)
    )
    detectors = {"$x^$ <i>": first_pause, "_fragile": fails_on_the_longest}
    result = apneabench.score(detectors, cases, rule=Rule(flag_window=7))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(gallery, "MOST_PICTURES", 3)
        return Page(result, tmp_path_factory.mktemp("report"))


def test_the_verdict_sets_the_pooled_figures_against_the_targets(page):
    # Of 12 true events in scope, first_pause finds 8, with 8 false alarms.
    assert "Misses 3 of 3 targets" in page["verdict"]
    assert "Apnea sensitivity 0.667 > 0.85 ✗" in page["verdict"]
    # _fragile has no false alarms, but nobody knows of those on the night on which it failed.
    assert "Apnea precision 1.000" not in page["verdict"]
    assert "Not judged: the detector failed on 1 record" in page["verdict"]


def test_failures_and_left_out_truth_stand_beside_the_verdict(page):
    assert "_fragile failed on n7" in page["verdict"]
    assert "ValueError: <b>too long</b>" in page["verdict"]
    assert "Left out: 1 true event" in page["verdict"]


def test_the_comparison_has_counts_intervals_and_paired_differences(page):
    assert "8 8 4 0.667 0." in page["comparison"]
    assert "$x^$ <i> minus _fragile +0.083" in page["comparison"]


def test_the_rule_and_the_checksums_are_stated(page):
    assert "flag_window=7" in page["provenance"]
    assert sum(len(word) == 64 for word in page.texts["provenance"]) >= 8


def test_each_record_has_a_row_and_a_timeline(page):
    assert "n5 0.2 11.9 11.9 1 1 1 0.50" in page["records"]
    assert "n7 failed" in page["records"]
    assert len(page.pictures("png")) == 8


def test_the_gallery_names_each_mistake(page):
    assert "16.0 s from 0:06:40. No detection overlaps it." in page["gallery"]
    assert "12.0 s from 0:05:00. No true event overlaps it." in page["gallery"]
    assert page.plotted_text().count("Reduction (%)") == 3


def test_the_page_needs_no_other_file_and_every_link_leads_somewhere(page):
    assert all(address.startswith("data:image/") for address in page.values("src"))
    assert {link.removeprefix("#") for link in page.values("href")} <= set(page.values("id"))


def test_names_stay_text(page):
    assert [tag for tag, _ in page.tags].count("script") == 1
    for section in ("records", "timelines", "provenance"):
        assert all(name in page[section] for name in ODD_NAMES)
    assert {"$x^$ <i>", "_fragile"} <= set(page.plotted_text())


def test_an_ecg_run_is_reported_by_minutes(tmp_path):
    recording = Recording(beats=Beats(np.arange(0.0, 1200, 0.8)))
    case = Case("heart", recording, Minutes(np.arange(20), np.arange(20) < 5))
    result = apneabench.score({"late": lambda _: [(120, 420)]}, [case], kind="ecg")
    page = Page(result, tmp_path, targets={"minutes.accuracy": 0.7})
    assert "Meets 1 of 1 target" in page["verdict"]
    assert "80.0% of 20 minutes right" in page["verdict"]
    assert "2 minutes from 0:00:00" in page["gallery"]
    assert "2 minutes from 0:05:00" in page["gallery"]
    assert "RR interval (s)" in page.plotted_text()


def test_a_ventilation_run_is_reported_with_its_curves(tmp_path):
    breaths = Breaths(np.arange(0.0, 120, 2), np.full(60, 20.0))
    cases = [Case(name, Recording(breaths=breaths)) for name in ODD_NAMES]
    filters = {"high": lambda times, ve: (times, ve + 3), "broken": lambda times, ve: 1 / 0}
    page = Page(apneabench.score(filters, cases, kind="ventilation"), tmp_path)
    assert "3.00 L/min RMS from the reference" in page["verdict"]
    assert "broken Failed on 3 records" in page["verdict"]
    assert set(ODD_NAMES[:2]) <= set(page.plotted_text())


def test_two_annotation_files_get_a_report_without_waveforms(tmp_path, cli):
    for name, start in (("truth.csv", 10), ("found.csv", 50)):
        (tmp_path / name).write_text(f"start,end,type\n{start},{start + 20},apnea\n")
    ran = cli(
        "match", tmp_path / "truth.csv", tmp_path / "found.csv", "--report", tmp_path / "r.html"
    )
    assert ran.status == 0
    assert "holds no signals" in (tmp_path / "r.html").read_text(encoding="utf-8")


@pytest.fixture
def quiet():
    return apneabench.score({"none": lambda _: []}, [night(pauses=())])


def test_a_result_without_any_event_gives_the_same_report_each_time(quiet, tmp_path):
    assert "neither true events nor detections" in Page(quiet, tmp_path)["comparison"]
    write_report(quiet, str(tmp_path / "again.html"))
    assert (tmp_path / "again.html").read_bytes() == (tmp_path / "report.html").read_bytes()


def test_a_file_is_not_replaced_unasked(quiet, tmp_path):
    (tmp_path / "report.html").write_text("mine")
    with pytest.raises(InputError, match="exists already"):
        write_report(quiet, tmp_path / "report.html")
    assert (tmp_path / "report.html").read_text() == "mine"
    assert "Verdict" in Page(quiet, tmp_path, overwrite=True)["verdict"]


def test_the_gallery_reads_a_few_records_once_each(monkeypatch):
    reads = []

    def read(k):
        reads.append(k)
        return night(f"n{k}")

    result = apneabench.score(
        first_pause, Cases(Source(f"n{k}", partial(read, k)) for k in range(30))
    )
    reads.clear()
    monkeypatch.setattr(gallery, "MOST_RECORDS", 2)
    (exhibits,) = gallery.build_gallery(result).exhibits.values()
    assert len(reads) == 2
    assert sorted((e.mistake.index, e.mistake.fault) for e in exhibits) == [
        (k, fault) for k in reads for fault in ("false alarm", "missed")
    ]


def test_a_record_that_changed_after_scoring_is_not_drawn():
    versions = [night(seconds=700), night()]
    result = apneabench.score(first_pause, Cases([Source("night", versions.pop)]))
    drawn = gallery.build_gallery(result)
    assert not drawn.exhibits
    assert "has changed since it was scored" in drawn.problems[0]


def test_a_strip_shows_a_flag_and_a_false_alarm_at_the_same_time():
    lane = {"missed": np.array([[100.0, 100.0]]), "false alarm": np.array([[90.0, 110.0]])}
    image = Image.open(io.BytesIO(decoded(images.strip([lane], 0, 200)))).convert("RGB")
    upper, lower = (image.getpixel((images.STRIP_WIDTH // 2, y)) for y in (4, 13))
    assert [upper, lower] == [ImageColor.getrgb(COLOURS[name]) for name in lane]
    assert image.getpixel((10, 4)) == (255, 255, 255)


def test_the_busiest_timeline_leaves_room_for_a_thousand_records():
    rng = np.random.default_rng(0)
    kinds = ("found", "missed", "false alarm")
    lanes = [
        {k: rng.uniform(0, 28_000, (300, 1)) + np.array([0, 20]) for k in kinds} for _ in range(4)
    ]
    assert len(images.strip(lanes, 0, 28_800)) < 5000
