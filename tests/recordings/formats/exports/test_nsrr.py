import pytest

from apneabench.recordings import InputError, InputWarning
from apneabench.recordings.finding.annotations import read_annotations
from tests.recordings.builders import (
    nsrr,
    profusion,
    put,
    rows_of,
)


def test_nsrr_xml_gives_events_arousals_sleep_and_the_rest(tmp_path):
    text = nsrr(
        (0, 600, "Recording Start Time"),
        (300.5, 12.5, "Obstructive apnea|Obstructive Apnea"),
        (100, 20, "Unsure|Unsure"),
        (200, 11, "SRO:CentralApnea"),
        (120, 5, "Arousal|Arousal ()"),
        (125, 30, "SpO2 desaturation|SpO2 desaturation"),
        (0, 90, "Wake|0"),
        (90, 60, "Stage 1 sleep|1"),
        (150, 300, "REM sleep|5"),
    )
    found = read_annotations(put(tmp_path / "a.xml", text))
    expected = [(100, 120, "hypopnea"), (200, 211, "central"), (300.5, 313, "obstructive")]
    assert rows_of(found.events) == expected
    assert (found.arousals.tolist(), found.sleep.tolist()) == ([[120, 125]], [[90, 450]])
    assert found.unrecognised == {"SpO2 desaturation|SpO2 desaturation": 1}
    assert found.classes == ("apnea", "hypopnea")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_profusion_settings_are_not_events_and_stages_are_epochs(tmp_path, encoding):
    text = profusion((40, "10,5", "Mixed Apnea"), stages=[0, 1, 2, 9, 5, 0])
    found = read_annotations(put(tmp_path / "a.xml", text.encode(encoding)))
    assert rows_of(found.events) == [(40, 50.5, "mixed")]
    assert found.sleep.tolist() == [[30, 90], [120, 150]]


def test_a_study_that_was_never_staged_is_not_all_wake(tmp_path):
    path = put(tmp_path / "a.xml", profusion((40, 10, "Hypopnea"), stages=[0, 0, 0]))
    with pytest.warns(InputWarning, match="no sleep"):
        assert read_annotations(path).sleep is None


def test_xml_without_events_is_a_scored_night_and_says_so(tmp_path):
    with pytest.warns(InputWarning, match="no respiratory event"):
        found = read_annotations(put(tmp_path / "a.xml", nsrr()))
    assert (found.events, found.classes) == ((), ("apnea", "hypopnea"))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (
            '<!DOCTYPE PSGAnnotation [<!ENTITY a "aa"><!ENTITY b "&a;&a;">]>'
            "<PSGAnnotation>&b;</PSGAnnotation>",
            "defines XML entities",
        ),
        (nsrr((1, 10, "Hypopnea"))[:-30], "not well-formed"),
        ("<Study/>", "root <Study>"),
        (nsrr(("soon", 10, "Hypopnea")), "event 1 .*Start 'soon'"),
        (nsrr(("1,234", 10, "Hypopnea")), "decimal point"),
        (nsrr(("", 10, "Hypopnea")), "no Start"),
        (nsrr((5, -10, "Hypopnea")), "impossible"),
        (nsrr(("nan", 10, "Hypopnea")), "impossible"),
        (profusion((1, 10, "Hypopnea"), stages=["deep"]), "stage 'deep'"),
    ],
)
def test_bad_xml_is_refused(tmp_path, text, cause):
    with pytest.raises(InputError, match=rf"a\.xml.*{cause}"):
        read_annotations(put(tmp_path / "a.xml", text))
