from collections import Counter
from datetime import datetime

import pytest

from apneabench.recordings.errors import InputError, InputWarning
from tests.recordings.builders import cases, only_case, put, rows_of, write_night

THREE = [(100.25, 120.5, "obstructive"), (170, 190, "hypopnea"), (400, 425, "central")]
FLOW = "Flow Events - 01.01.2020.txt"


def trace(name, rows, start="02-03-2024 23:57:00", kind="Impuls", more=""):
    head = f"Signal ID: {name}\nStart Time: {start}\nUnit: s\nSignal Type: {kind}\n{more}\n"
    return (head + "".join(f"{row}\n" for row in rows)).replace("\n", "\r\n")


def flow(evening="02.03.2024 ", morning="03.03.2024 ", stage="; N2", **more):
    rows = [
        f"{evening}23:58:40,250-23:59:00,500; 20;Obstructive Apnea{stage}",
        f"{evening}23:59:50,000-00:00:10,000; 20;Hypopnoe{stage}",
        f"{morning}00:03:40,000-00:04:05,000; 25;Zentrale Apnoe{stage}",
    ]
    return trace(r"FlowD\flow", rows, **more)


def epochs(name, listed, labels):
    times = [
        f"{(1437 + i // 2) // 60 % 24:02}:{(57 + i // 2) % 60:02}:{i % 2 * 30:02}"
        for i in range(20)
    ]
    rows = [f"{time},000; {label}" for time, label in zip(times, labels, strict=True)]
    return trace(name, rows, kind="Discret", more=f"Events list: {listed}\nRate: 30 s\n")


PROFILE = epochs(
    r"SchlafProfil\profil",
    "N4,N3,N2,N1,REM,Wake,Movement",
    ["A", "Wake", *["N2"] * 10, "Movement", *["REM"] * 6, "Wake"],
)


@pytest.mark.parametrize(
    "text",
    [
        flow(),
        flow("3/2/2024 ", "3/3/2024 "),
        flow("02/03/2024 ", "03/03/2024 "),
        flow("2024-03-02 ", "2024-03-03 "),
        flow("", "", ""),
        flow("", "", start="3/2/2024 11:57:00 PM"),
        flow("", "", start="02.03.2024 23:57:00"),
        flow().encode("utf-16"),
    ],
)
def test_events_are_placed_across_midnight_in_every_dialect(beside, text):
    assert rows_of(beside({FLOW: text}).truth) == THREE


def test_a_first_event_after_midnight_is_on_the_day_after_the_start(beside):
    text = trace("FlowD", ["00:03:40,000-00:04:05,000; 25;Hypopnea"], start="02.03.2024 23:57:00")
    assert rows_of(beside({FLOW: text}).truth) == [(400, 425, "hypopnea")]


def test_the_whole_folder_of_an_export_gives_events_stages_and_arousals(beside, tmp_path):
    span = "23:59:01,000-23:59:06,000"
    files = {
        FLOW: flow(),
        "Sleep profile - 01.01.2020.txt": PROFILE,
        "Classification Arousals.txt": trace(r"KorrelationMA\MAK", [f"{span}; 5;Hypopnea"]),
        "Classification PTT.txt": trace(r"KorrelationPTT\PTT", [f"{span}; 5;Apnea"]),
        "SpO2 Events.txt": trace(r"SpO2D\spo2", [f"{span}; 4;Relative Desaturation"]),
        "Snore Events.txt": trace("Schnarchen", []),
        "Position.txt": epochs("Lage", "A,S,L,R,P", "RRRRRLLLLLAAAAASSSSS"),
        "Sleep Profile Reliability.txt": epochs(r"SchlafProfil\rel", "", ["98"] * 20),
        "SPO2 - 02-03-2024.txt": "Signal Type: SPO2_Type\nStart Time: 3/2/2024 11:57:00 PM\n"
        "Sample Rate: 4\nUnit: %\n\nData:\n02.03.2024 23:57:00,000; 93\n",
    }
    for case in (beside(files), only_case(tmp_path / "p1.edf")):
        assert rows_of(case.truth) == THREE
        assert case.sleep.tolist() == [[60, 360], [390, 570]]
        assert case.recording.arousals.tolist() == [[121, 126]]
    with pytest.raises(InputError, match="Domino export without a signal, breathing events"):
        only_case(tmp_path / "Position.txt")


def test_an_empty_flow_trace_is_a_night_without_events_and_stages_alone_are_no_truth(beside):
    assert beside({"Sleep profile.txt": PROFILE}).truth is None
    assert beside({FLOW: trace(r"FlowD\flow", [])}).truth == ()


def test_the_export_of_another_night_is_refused(beside):
    with pytest.raises(InputError, match="nothing within its recording"):
        beside({FLOW: flow()}, start=datetime(2024, 3, 9, 23, 57))


def test_a_damaged_row_is_named(beside):
    with pytest.raises(InputError, match="line 9 is not 'start-end"):
        beside({FLOW: flow() + "03.03.2024 00:05:1"})


def test_an_export_that_is_named_for_somebody_else_is_not_paired(beside):
    with pytest.warns(InputWarning, match=r"p2\.txt .* no recording.*apneabench inspect"):
        assert beside({"p2.txt": flow()}).truth is None


def test_among_several_recordings_only_the_name_pairs(tmp_path):
    for name in ("p1", "p2"):
        write_night(tmp_path / f"{name}.edf", start=datetime(2024, 3, 2, 23, 57))
    put(tmp_path / FLOW, flow())
    put(tmp_path / "Flow Events - p2.txt", flow())
    with pytest.warns(InputWarning, match="01.01.2020.txt has annotations that belong to no"):
        found = cases(tmp_path)
    assert found["p1"].truth is None
    assert rows_of(found["p2"].truth) == THREE


def test_a_table_named_by_a_date_is_paired_unless_the_recording_has_another(tmp_path):
    table = put(tmp_path / "events_2024-03-10.csv", "start,duration,type\n100,20,apnea\n")
    night = write_night(tmp_path / "night.edf")
    assert rows_of(only_case(tmp_path).truth) == [(100, 120, "apnea")]
    night.rename(tmp_path / "night_2024-03-01.edf")
    with pytest.warns(InputWarning, match=table.name):
        assert only_case(tmp_path).truth is None


def test_real_nights_have_the_laboratorys_counts(data):
    found = cases(data / "lab").values()
    counts = Counter(event.type for case in found for event in case.truth)
    assert counts == {"obstructive": 149, "mixed": 1, "hypopnea": 384}
    # The profiles have 388, 747, 315 and 188 rows of N1, N2, N3 and REM.
    assert sum(end - start for case in found for start, end in case.sleep) == 1638 * 30
