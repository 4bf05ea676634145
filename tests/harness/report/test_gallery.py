from dataclasses import replace
from functools import partial

import pytest

import apneabench
from apneabench import Signal
from apneabench.recordings.cases import Cases, Source
from apneabench.recordings.recording import recording_of
from apneabench.report import gallery
from tests.harness.report.test_page import Page
from tests.nights import first_pause, night

PAUSES = tuple((t, t + 20.0) for t in range(200, 1400, 200))


def mostly_late(recording):
    """Find the first pause, be late for four, miss the last, and raise one false alarm."""
    return [PAUSES[0], *((start + 9, end + 9) for start, end in PAUSES[1:5]), (1500, 1515)]


@pytest.fixture(scope="module")
def result():
    return apneabench.score({"mine": mostly_late}, [night(pauses=PAUSES, seconds=1600)])


def test_each_cause_gets_an_example_before_any_gets_a_second(result):
    causes = [mistake.cause for mistake in gallery.choose_mistakes(result)]
    assert causes == ["timing", "missed", "spurious", "timing", "timing", "timing"]


def test_each_cause_has_its_f1_and_links_to_its_examples(result, tmp_path, monkeypatch):
    monkeypatch.setattr(gallery, "MOST_PICTURES", 2)
    page = Page(result, tmp_path)
    timing, missed = page["causes"].split("Missed.")
    assert "See example 1 . Apnea: 4 missed and 4 false alarms." in timing
    assert "from 0.167 to 0.833" in timing
    assert "See example 2" in missed
    assert {"example-1", "example-2"} <= set(page.values("id"))
    assert "1. Missed: timing" in page["gallery"]
    assert "The detection there starts 9.0 s later" in page["gallery"]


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


@pytest.mark.parametrize("name", ["flow", "radar"])
def test_no_label_of_a_picture_is_cut_off(name, monkeypatch):
    signal = Signal(100 * night().recording.flow.samples, 10, "mV")
    case = replace(night(), recording=recording_of({name: signal}))
    monkeypatch.setattr(gallery, "picture", lambda figure: figure)
    monkeypatch.setattr(gallery, "MOST_PICTURES", 1)
    ((exhibit,),) = gallery.build_gallery(apneabench.score(first_pause, [case])).exhibits.values()
    left, bottom, right, _ = exhibit.picture.get_tightbbox().extents
    assert min(left, bottom) >= 0
    assert right <= exhibit.picture.get_figwidth()
