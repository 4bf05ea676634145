"""What stands in a table of events and is no event."""

import pytest

import apneabench
from apneabench.recordings.errors import InputError, InputWarning
from apneabench.recordings.finding.annotations import read_annotations
from tests.recordings.builders import put, write_night

TABLE = "type,start,duration\nObstructive Apnea,100,20\nCentral Apnea,250,15\nHypopnea,400,25\n"


def starts(tmp_path, text):
    return [event.start for event in read_annotations(put(tmp_path / "a.csv", text)).events]


@pytest.mark.parametrize(
    "footer",
    [
        "Apnea,1",
        "Apnea,2\nHypopnea,1\nTotal,3",
        "\nApnea,12.5\nHypopnea,6.1",
        "Summary\nApnea,2,35\nHypopnea,1,25\nRERA,0,0",
        "\nType,Count,Index\nObstructive Apnea,1,6.0\nHypopnea,1,6.0",
    ],
)
def test_a_summary_below_the_events_is_not_read(tmp_path, footer):
    with pytest.warns(InputWarning, match="look like notes or a summary"):
        assert starts(tmp_path, TABLE + footer) == [100, 250, 400]


@pytest.mark.parametrize(
    ("row", "start"),
    [("Apnea,2,20", 2), ("\nApnea,30,20", 30), ("Hypopnea,30,", 30), ("\nApnea,500,", 500)],
)
def test_a_last_event_that_is_out_of_order_or_has_no_length_is_read(tmp_path, row, start):
    assert starts(tmp_path, TABLE + row) == sorted([start, 100, 250, 400])


def test_a_column_of_rejections_is_pointed_out(tmp_path):
    with pytest.warns(InputWarning, match="'Deleted', which is not read"):
        starts(tmp_path, "type,start,duration,Deleted\nApnea,100,20,1\n")


def test_numbers_for_labels_are_not_a_night_without_events(tmp_path):
    write_night(tmp_path / "a.edf")
    put(tmp_path / "a.csv", "type,start,duration\n1,100,20\n2,250,15\n")
    with pytest.raises(InputError, match=r"none of its 2 rows was understood.*--label 1=apnea"):
        apneabench.score("aasm", tmp_path)
    result = apneabench.score("aasm", tmp_path, labels={"1": "ignore", "2": "apnea"})
    assert result.to_dict()["detectors"]["aasm"]["events"]["apnea"]["fn"] == 1
