import pytest

from apneabench.recordings.errors import InputWarning

STAGES = ["W"] * 2 + ["N2"] * 12 + ["R"] * 6
CODES = {"W": 0, "N2": 2, "R": 5}


@pytest.mark.parametrize(
    ("name", "head", "row"),
    [
        ("p1.eannot", "", "{stage}"),
        ("p1.eannot", "stage\n", "{stage}"),
        ("p1.eannot", "# scored by AB\nSleep Stage\n\n", "{stage}"),
        ("p1_hypnogram.txt", "", "{stage}"),
        ("p1_hypnogram.csv", "", "{number},{stage}"),
        ("p1_hypnogram.txt", "", "{number}\t{code}"),
        ("p1_hypnogram.csv", "", "{number},{code}"),
        ("p1_hypnogram.csv", "Epoch;Stage\n", "{number};{stage}"),
    ],
)
def test_a_list_of_stages_begins_with_its_first_epoch(beside, name, head, row):
    rows = (row.format(number=i, stage=x, code=CODES[x]) for i, x in enumerate(STAGES, 1))
    assert beside({name: head + "\n".join(rows)}).sleep.tolist() == [[60, 600]]


def test_an_unknown_first_line_is_a_header_and_is_reported(beside):
    with pytest.warns(InputWarning, match=r"line 1 is 'scorer_AB'.*read as a header"):
        assert beside({"p1.eannot": "\n".join(["scorer_AB", *STAGES])}).sleep.tolist() == [
            [60, 600]
        ]
