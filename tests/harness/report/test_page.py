import base64
import hashlib
import html
import io
import json
import re
import shlex
from dataclasses import replace
from html.parser import HTMLParser
from importlib.resources import files
from xml.etree import ElementTree

import numpy as np
import pytest
from PIL import Image, ImageColor

import apneabench
from apneabench import Case, InputError, Recording, Rule, Signal
from apneabench.plots.style import COLOURS
from apneabench.recordings.cases import Minutes
from apneabench.recordings.signals import Beats, Breaths
from apneabench.report import gallery, images, write_report
from apneabench.results.measures.epochs import MinuteMeasure
from apneabench.results.summary import answers
from apneabench.scoring.metrics import EPOCH_METRICS, Metric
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
def result():
    cases = cohort(8)
    cases[0] = night("gapped", gaps=[(390, 600)], person="p0")
    cases[1:4] = (
        replace(case, name=name) for case, name in zip(cases[1:], ODD_NAMES, strict=False)
    )
    detectors = {"$x^$ <i>": first_pause, "_fragile": fails_on_the_longest}
    return apneabench.score(detectors, cases, rule=Rule(flag_window=7))


@pytest.fixture(scope="module")
def page(result, tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(gallery, "MOST_PICTURES", 3)
        return Page(result, tmp_path_factory.mktemp("report"))


def test_the_summary_has_the_terminals_words_and_names_the_worst_records(page, result):
    assert "Apnea: F1 0.571" in page["verdict"]
    assert all(line in page["verdict"] for line in answers(result))
    assert "Worst records of _fragile : " in page["verdict"]
    assert "n7 (failed)" in page["verdict"]


def test_a_failed_night_hides_no_figure(page):
    # _fragile finds 7 of 12 true events, with no false alarm: F1 is 14 / 19.
    assert "_fragile Apnea: F1 0.737" in page["verdict"]
    assert "Failed on 1 of 8 records" in page["verdict"]
    assert "ValueError: <b>too long</b>" in page["verdict"]
    assert "Left out: 1 true event" in page["verdict"]


def test_all_detectors_are_held_to_the_same_targets(page):
    # Of 12 true events in scope, first_pause finds 8, with 8 false alarms.
    assert "apnea.sensitivity above 0.85 0.667 ✗" in page["targets"]
    # _fragile has no false alarms, but nobody knows of those on the night on which it failed.
    assert "0.500 ✗ missed 1.000 not judged" in page["targets"]
    assert "Not judged for _fragile: the detector failed on 1 record" in page["targets"]


def test_the_comparison_has_counts_intervals_and_paired_differences(page):
    assert "8 8 4 0.667 0." in page["comparison"]
    assert "$x^$ <i> minus _fragile -0.165" in page["comparison"]  # 16 / 28 - 14 / 19


def test_the_flags_and_the_checksums_are_stated(page):
    assert "--rule onset --flag-window 7 " in page["provenance"]
    assert sum(len(word) == 64 for word in page.texts["provenance"]) >= 8


def test_each_record_has_a_row_and_a_timeline(page):
    assert "n5 0.500 0.2 11.9 11.9 1 1 1" in page["records"]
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
    assert "minutes.accuracy above 0.7 0.800 ✓" in page["targets"]
    assert "Minutes: accuracy 0.800" in page["verdict"]
    assert "2 minutes from 0:00:00" in page["gallery"]
    assert "2 minutes from 0:05:00" in page["gallery"]
    assert "RR interval (s)" in page.plotted_text()


def test_a_ventilation_run_is_reported_with_its_curves(tmp_path):
    breaths = Breaths(np.arange(0.0, 120, 2), np.full(60, 20.0))
    cases = [Case(name, Recording(breaths=breaths)) for name in ODD_NAMES]
    filters = {"high": lambda times, ve: (times, ve + 3), "broken": lambda times, ve: 1 / 0}
    page = Page(apneabench.score(filters, cases, kind="ventilation"), tmp_path)
    assert "3.00 L/min from the reference" in page["verdict"]
    assert "Failed on 3 of 3 records" in page["verdict"]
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
def no_plots(monkeypatch):
    """Drawing takes most of a report's time."""
    monkeypatch.setattr(images, "picture", lambda figure: images.Picture("data:image/,", 1))
    monkeypatch.setattr(gallery, "MOST_PICTURES", 0)


def test_the_command_in_the_report_repeats_the_run(cli, tmp_path, monkeypatch, no_plots):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "my own.py").write_text("def f(recording, at=0):\n    return [(at, at + 30)]\n")
    flags = "--records", "obstructive-*", "--rule", "iou", "--iou", 0.1, "--pool", "--set", "at=180"
    files = "--report", "r.html", "--table", "t.csv", "--out", "run"
    first = cli("score", "my own.py:f", *flags, "--jobs", 0, "--json", *files)
    command = re.search('<pre id="command">(.*?)</pre>', (tmp_path / "r.html").read_text())[1]
    program, *words = shlex.split(html.unescape(command))
    again = cli(*words)
    assert (program, again.status) == ("apneabench", 0)
    before, after = json.loads(first.out), json.loads(again.out)
    assert (after["rule"], after["detectors"]) == (before["rule"], before["detectors"])


def test_the_flags_of_a_report_from_python_can_be_typed_back(cli, tmp_path, no_plots):
    options = {"rule": "overlap", "pool": True, "lag": 2.5, "epoch": 30, "seed": 3}
    result = apneabench.score("envelope", records="hypopneas", jobs=0, **options)
    flags = Page(result, tmp_path)["provenance"].partition("Flags")[2].partition("This report")[0]
    ran = cli("score", "envelope", "--records", "hypopneas", "--jobs", 0, "--json", *flags.split())
    typed, given = json.loads(ran.out), result.to_dict()
    assert (typed["rule"], typed["settings"]) == (given["rule"], given["settings"])


def test_weights_have_the_checksum_that_sha256sum_gives(tmp_path, no_plots):
    weights = (files("apneabench.candidates.spo2_model") / "weights.npz").read_bytes()
    (tmp_path / "own.npz").write_bytes(weights)
    case = Case("finger", Recording(spo2=Signal(np.full(1200, 95.0), 1)), ())
    result = apneabench.score(["spo2-model", f"spo2-model:{tmp_path / 'own.npz'}"], [case], jobs=0)
    assert Page(result, tmp_path)["provenance"].count(hashlib.sha256(weights).hexdigest()) == 2


def test_a_name_that_is_not_html_is_refused_or_warned_of(cli, quiet, tmp_path):
    ran = cli("score", "envelope", "--report", tmp_path / "out.pdf")
    assert (ran.status, ran.out, list(tmp_path.iterdir())) == (2, "", [])
    assert "print it to PDF" in ran.err
    with pytest.warns(UserWarning, match="will hold HTML"):
        write_report(quiet, tmp_path / "out.txt")


def test_a_detector_that_always_fails_is_not_said_to_be_faultless(tmp_path, no_plots):
    page = Page(apneabench.score({"broken": lambda _: 1 / 0}, cohort(2)), tmp_path)
    assert "broken failed on 2 records" in page["gallery"]
    assert "no miss" not in page["gallery"]


def test_a_detector_that_reports_only_other_classes_still_has_a_figure(tmp_path, no_plots):
    result = apneabench.score("envelope", records="hypopneas", jobs=0)
    assert "envelope Hypopnea: F1 0.000" in Page(result, tmp_path)["verdict"]


def test_epochs_have_paired_differences_and_no_record_is_said_to_be_left_out(tmp_path, no_plots):
    def rating(*positive):
        return lambda _: apneabench.Probabilities(np.isin(np.arange(20), positive) * 1.0, step=30)

    nights = [night(f"n{k}", [(185, 205)], person=f"p{k}") for k in range(6)]
    page = Page(apneabench.score({"a": rating(6), "b": rating(6, 9)}, nights), tmp_path)
    assert "Epochs a minus b +0.050" in page["comparison"]  # b has 1 of 20 epochs wrong.
    assert "leave out" not in page["agreement"]
    assert "No AHI for a" in page["agreement"]


def test_a_new_metric_and_minutes_need_no_edit_of_the_report(tmp_path, monkeypatch, no_plots):
    rate = Metric("false positive rate", lambda tp, fp, fn, tn: fp / (fp + tn))
    monkeypatch.setitem(EPOCH_METRICS, "rate", rate)
    monkeypatch.setitem(MinuteMeasure.metrics, "rate", rate)
    recording = Recording(beats=Beats(np.arange(0.0, 1200, 0.8)))
    case = Case("heart", recording, Minutes(np.arange(20), np.arange(20) < 5))
    detectors = {"late": lambda _: [(120, 420)], "exact": lambda _: [(0, 300)]}
    page = Page(apneabench.score(detectors, [case], kind="ecg", reference=False), tmp_path)
    assert "false positive rate 0.133 0.000" in page["comparison"]
    assert "Minutes late minus exact -0.200" in page["comparison"]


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
    assert "Summary" in Page(quiet, tmp_path, overwrite=True)["verdict"]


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
