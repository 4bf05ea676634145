from datetime import datetime

import pytest

from apneabench.recordings.errors import InputWarning
from tests.recordings.builders import cases, put, rows_of, write_night
from tests.recordings.formats.writers import THREE, polyman, shown

START = datetime(2024, 3, 2, 23, 57)
ROWS = [(0, 60, "Sleep stage W"), (60, 540, "Sleep stage N2")]
ROWS += [(start, end - start, f"{kind.title()} apnea") for start, end, kind in THREE]
TEXT = polyman(shown(START, ROWS), START)


@pytest.mark.parametrize(
    "text",
    [
        TEXT,
        polyman(shown(START, ROWS), START, header=False),
        TEXT.replace(", Flow", ","),
        TEXT.replace(", Flow", ""),
        TEXT.replace(", ", "\t"),
        TEXT.replace(", ", ","),
        TEXT.replace(", 20,", ", 20,0,"),
        TEXT.replace("02.03.24", "02-Mar-2024"),
        TEXT + "03.03.24, 00.00.03.430, 183.43, 0, Lights off, EEG F4-A1\n",
        TEXT + "03.03.24, 00.00.04, 184, , Awake, coughs, \n",
    ],
)
def test_polyman_gives_events_and_sleep(beside, text):
    case = beside({"p1_sleepscoring.txt": text})
    assert rows_of(case.truth) == THREE
    assert case.sleep.tolist() == [[60, 600]]


def test_a_scoring_that_starts_before_its_recording_is_placed_by_the_clock(beside):
    with pytest.warns(InputWarning, match="starts at 23:56:00.*placed by those clocks"):
        case = beside({"p1.txt": polyman(shown(START, ROWS), START.replace(minute=56))})
    assert rows_of(case.truth) == THREE


def test_the_files_of_a_data_set_are_paired_by_name(tmp_path):
    for name in ("SN001", "SN002"):
        write_night(tmp_path / f"{name}.edf", start=START)
        put(tmp_path / f"{name}_sleepscoring.txt", TEXT)
    assert [len(case.truth) for case in cases(tmp_path).values()] == [3, 3]


def test_times_that_are_cut_to_whole_seconds_move_no_event(beside):
    text = TEXT.split("\n")[0] + "\n02.03.24, 23.58.40, 100.75, 20, Hypopnea, Flow\n"
    assert rows_of(beside({"p1.txt": text}).truth) == [(100.75, 120.75, "hypopnea")]
