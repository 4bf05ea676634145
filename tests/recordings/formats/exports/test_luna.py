import pytest

from apneabench.recordings.errors import InputError
from apneabench.recordings.finding.annotations import read_annotations
from tests.recordings.builders import put, rows_of
from tests.recordings.formats.writers import THREE


@pytest.mark.parametrize(
    "times",
    [
        "100 120 170 190 400 425",
        "100 +20 170.0 +20 400 +25",
        "23:58:40 23:59:00 23:59:50 00:00:10 00:03:40 +25",
        "23.58.40 23.59.00 23.59.50 00.00.10 00.03.40 00.04.05",
        "0+00:01:40 0+00:02:00 0+00:02:50 +20 0+00:06:40 425",
        "02-03-24-23:58:40 +20 02-03-24-23:59:50 03-03-24-00:00:10 03-03-24-00:03:40 +25",
    ],
)
@pytest.mark.parametrize(
    "row",
    ["apnea\t{}\t.\t{}\t{}\t.", "apnea {} {} {}", "apnea_{}\t{}\t{}", "apnea:{} 7 Flow {} {} ."],
)
def test_luna_is_read_with_every_form_of_time_and_row(beside, times, row):
    edges = times.split()
    rows = [row.format(kind, *edges[2 * i : 2 * i + 2]) for i, (*_, kind) in enumerate(THREE)]
    header = (
        "# apnea | Apneas\nclass\tinstance\tchannel\tstart\tstop\tmeta\nepoch_sec\t30\t.\t.\t.\t.\n"
    )
    assert rows_of(beside({"p1.annot": header + "\n".join(rows)}).truth) == THREE


@pytest.mark.parametrize(
    "files",
    [
        {"p1.annot": "W . 0 ...\nN2 . 60 ...\nSleepStage R 300 600"},
        {"p1.annot": "? e:1 .\nW e:2 .\nN2 e:3 e:20"},
        {"p1.eannot": "?\nwake\n" + "NREM2\n" * 18},
    ],
)
def test_lunas_stages_give_sleep_and_no_truth(beside, files):
    case = beside(files)
    assert (case.sleep.tolist(), case.truth) == ([[60, 600]], None)


@pytest.mark.parametrize(
    ("text", "cause"),
    [("apnea 100 20", "ends before it starts"), ("apnea . .", "has no time")],
)
def test_luna_rows_that_cannot_be_placed_are_refused(beside, text, cause):
    with pytest.raises(InputError, match=cause):
        beside({"p1.annot": text})


@pytest.mark.parametrize(
    "text",
    [
        "apnea . . 100 - .\nsnore . . 120 +1 .\napnea . . 400 425 .",
        "apnea . . 100 120 .\napnea . . 00:03:40 00:04:05 .",
        "apnea . . 100 120 .\napnea . . 03-03-24-00:03:40 +25 .",
        "apnea . . d1-23:58:40 d1-23:59:00 .\napnea . . d2-00:03:40 +25 .",
        "note . . . . .\napnea . . 100 120 .\napnea . . 400 425 .",
    ],
)
def test_each_row_may_have_its_own_form_of_time(beside, text):
    assert rows_of(beside({"p1.annot": text}).truth) == [(100, 120, "apnea"), (400, 425, "apnea")]


def test_seconds_beside_clock_times_need_the_start(tmp_path):
    text = "apnea . . 100 120 .\napnea . . 22:06:40 +25 .\n"
    with pytest.raises(InputError, match="add a line such as") as refusal:
        read_annotations(put(tmp_path / "a.annot", text))
    line = str(refusal.value).split("'")[-2]
    first, second = read_annotations(put(tmp_path / "a.annot", f"{line}\n{text}")).events
    assert second.start - first.start == 300


def test_nr_is_sleep_and_unsure_is_a_hypopnea(beside):
    case = beside({"p1.annot": "W . 0 60\nNR . 60 570\nM . 570 600\nunsure . 100 120"})
    assert (case.sleep.tolist(), rows_of(case.truth)) == ([[60, 570]], [(100, 120, "hypopnea")])
