"""What the terminal says first, and what it leaves for --details."""

import re

import pytest

import apneabench as ab
from apneabench.results.summary import summary
from tests.nights import PAUSES, cohort, first_pause, night, notes


def perfect(recording):
    return PAUSES[: 1 + round(recording.duration) % 2]


def sloppy_once(recording):
    return [*perfect(recording), *[(500, 520)] * (recording.duration == 600)]


@pytest.mark.parametrize(
    ("first", "second", "answer"),
    [
        # F1 is 16 / 28 against 1.
        (perfect, first_pause, "b is worse than a for apneas: its F1 is 0.429 lower (95% interval"),
        (first_pause, perfect, "b is better than a for apneas: its F1 is 0.429 higher"),
        # 24 / 25 against 1, and all of it from one person.
        (perfect, sloppy_once, "b is not clearly different from a for apneas: its F1 is 0.040 lo"),
        (perfect, perfect, "b is not clearly different from a for apneas: its F1 is the same."),
    ],
)
def test_the_answer_follows_the_table_and_goes_by_the_paired_interval(first, second, answer):
    heading, table, text, *_ = repr(ab.score({"a": first, "b": second}, cohort(8))).split("\n\n")
    assert (heading[:6], table[:5]) == ("Truth:", "class")
    assert text.startswith(answer)


def test_too_few_people_give_no_verdict():
    text = repr(ab.score({"a": perfect, "b": first_pause}, cohort(3)))
    assert "b is not clearly different from a: 3 people with events are too few to tell." in text
    assert "Its F1 is 0.400 lower for apneas." in text


def test_detectors_are_compared_with_the_reference_whose_printed_name_is_a_key():
    result = ab.score({"mine": first_pause}, cohort(8), reference=True)
    assert "mine is worse than aasm (reference)" in repr(result)
    assert result["aasm (reference)"] is result.reference
    assert "mine is worse than aasm " in repr(
        ab.score({"mine": first_pause, "aasm": "aasm"}, cohort(8))
    )


def test_what_does_not_apply_is_left_out():
    text = repr(ab.score({"mine": first_pause}, night()))
    assert not re.search("end flag|rera|hypopnea", text, re.IGNORECASE)
    assert "An end flag" in repr(
        ab.score({"mine": first_pause}, ab.Case("a", night().recording, (ab.Event(220, 220),)))
    )
    blind = ab.Case("a", ab.Recording(position=ab.Signal([0] * 600, 1)), night().truth)
    assert ab.score({"mine": lambda _: []}, blind, reference=True).reference is None


def test_notes_are_counted_and_stay_out_of_a_papers_table_but_warnings_do_not(tmp_path):
    result = ab.score({"mine": first_pause}, night(classes=("apnea",), unrecognised={"Snore": 1}))
    result.write_table(tmp_path / "t.md")
    note = "Not scored: hypopnea"
    assert note in notes(result)
    assert note in summary(result, with_notes=True)
    for text in (repr(result), (tmp_path / "t.md").read_text()):
        assert "'Snore' (1)" in text
        assert note not in text
    assert repr(result).endswith("Add --details to see 2 notes.")


def test_a_thing_is_said_once_for_all_detectors_and_records():
    def brief(_):
        return [(200, 201)]

    twice = [
        ab.Case(f"n{k}", night(seconds=600 + k).recording, night().truth * 2) for k in range(3)
    ]
    text = repr(ab.score({"a": brief, "b": brief}, twice))
    assert text.count("Every event is under") == text.count("lie on another") == 1
    assert "a, b: Every event" in text
    assert "Likewise for 2 more records: n1, n2." in text


def test_the_laboratory_nights_fit_in_20_lines(data):
    text = repr(ab.score(["aasm", "flow-ensemble"], data / "lab", reference=True))
    assert len(text.splitlines()) <= 20
    assert len(re.findall(r"\S*[a-zA-Z]\S*", text)) <= 150


def test_there_is_a_table_even_if_the_truth_has_no_class_that_the_detector_reports():
    text = repr(ab.score("envelope", "hypopneas"))
    assert re.search(r"hypopnea +envelope +0 +0 +4 ", text)
