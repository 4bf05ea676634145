"""Three scorers of one night, whose every count can be worked out from this table.

event at   ann  bob  cy   detector
100 s      x    x    x    x
200 s      x    x         x
300 s      x         x
400 s      x
500 s                     x
"""

import json

import pandas as pd
import pytest

from apneabench import Case, InputError, load_result, match, score, view
from apneabench.report import write_report
from apneabench.viewing.page import scored_night
from tests.nights import breathing

STARTS = {"ann": (100, 200, 300, 400), "bob": (100, 200), "cy": (100, 300)}


def detect(recording):
    return [(start, start + 20) for start in (100, 200, 500)]


def write(path, starts, seconds=0):
    path.parent.mkdir(exist_ok=True)
    rows = (f"{start + seconds},{start + seconds + 20},apnea\n" for start in starts)
    path.write_text("start,end,type\n" + "".join(rows))
    return path


def counts(entry):
    found = entry["events"]["apnea"]
    return found["tp"], found["fp"], found["fn"]


def nights(count=1):
    return [Case(f"n{k}", breathing(600 + k, ()), person=f"p{k}") for k in range(count)]


@pytest.fixture
def files(tmp_path):
    return [write(tmp_path / f"{name}.csv", starts) for name, starts in STARTS.items()]


@pytest.fixture
def folders(tmp_path):
    for name, starts in STARTS.items():
        for k in range(8):
            write(tmp_path / name / f"n{k}.csv", starts if k % 4 else starts[1:])
    return [tmp_path / name for name in STARTS]


def test_match_gives_each_pair_and_each_scorer_against_the_others(cli, files):
    found = json.loads(cli("match", *files, "--duration", 600, "--json").out)["scorers"]
    assert found["names"] == ["ann", "bob", "cy"]
    pairs = {(pair["first"], pair["second"]): counts(pair) for pair in found["pairs"]}
    assert pairs == {("ann", "bob"): (2, 0, 2), ("ann", "cy"): (2, 0, 2), ("bob", "cy"): (1, 1, 1)}
    others = {name: counts(entry) for name, entry in found["against_others"].items()}
    assert others == {"ann": (1, 3, 0), "bob": (1, 1, 1), "cy": (1, 1, 1)}
    # bob and cy share 20 of their 40 s, in 600 s: 2 * (20 * 540 - 400) / (2 * 40 * 560).
    assert found["pairs"][2]["seconds"]["apnea"]["kappa"] == pytest.approx(13 / 28)


def test_scorers_keep_their_names_in_every_output(cli, files, tmp_path):
    outputs = tmp_path / "table.tex", tmp_path / "report.html"
    ran = cli("match", *files, "--methods", "--table", outputs[0], "--report", outputs[1])
    assert ran.status == 0
    for text in (ran.out, *(path.read_text() for path in outputs)):
        assert "ann and bob" in text
    assert "We scored ann, bob and cy" in ran.out


def test_files_of_one_name_are_named_by_their_paths(folders):
    files = [folder / "n1.csv" for folder in folders]
    assert match(*files).scorers.names == tuple(map(str, files))


def test_one_file_among_folders_picks_its_night(folders):
    result = match(folders[0] / "n1.csv", *folders[1:])
    assert result.complete
    assert [record.name for record in result.records] == ["n1"]


def test_the_consensus_is_the_truth_and_the_detector_is_held_to_the_others(files):
    found = score({"mine": detect}, nights(), scorers=files).to_dict()
    assert counts(found["detectors"]["mine"]) == (2, 1, 1)
    others = found["scorers"]["against_others"]
    beside = {name: entry["detectors"]["mine"] for name, entry in others.items()}
    assert [counts(each) for each in beside.values()] == [(1, 2, 0), (1, 2, 1), (2, 1, 0)]
    differences = [each["difference"]["apnea"]["f1"]["estimate"] for each in beside.values()]
    assert differences == pytest.approx([2 / 4 - 2 / 5, 2 / 5 - 2 / 4, 4 / 5 - 2 / 4])
    pooled = found["scorers"]["pooled"]["detectors"]["mine"]["difference"]["apnea"]["f1"]
    assert (pooled["estimate"], pooled["people"]) == (pytest.approx(8 / 14 - 6 / 13), 1)


def test_a_cohort_gets_a_verdict_which_survives_reopening(folders, tmp_path):
    detectors = {"poor": lambda recording: [(500, 520)], "mine": detect}
    result = score(detectors, nights(8), scorers=folders, out=tmp_path / "run")
    assert "poor is worse than the scorers: apnea F1 0.000 against" in repr(result)
    assert load_result(tmp_path / "run").to_dict() == result.to_dict()
    result.write_table(tmp_path / "table.csv")
    table = pd.read_csv(tmp_path / "table.csv").set_index(["detector", "truth", "class"])
    assert table.loc["poor", "the scorers other than bob", "apnea"]["f1_minus_scorer_high"] < 0
    write_report(result, tmp_path / "report.html")
    assert "poor is worse than the scorers" in (tmp_path / "report.html").read_text()


def test_the_viewer_shows_each_scorer_as_a_row(files):
    result = score({"mine": detect}, nights(), scorers=files)
    rows = scored_night(result, "n0")["lanes"]
    shown = {row["name"]: [mark["start"] for mark in row["marks"]] for row in rows[:4]}
    assert shown == {"Consensus": [100, 200, 300]} | {k: list(v) for k, v in STARTS.items()}


def test_scorers_can_be_viewed_without_a_detector(files, monkeypatch):
    monkeypatch.setattr("apneabench.evaluation.views.render", lambda nights, notes: nights)
    (shown,) = view(data=nights(), scorers=files)
    assert [lane["name"] for lane in shown["lanes"]] == ["Consensus", *STARTS]


def test_training_learns_from_the_consensus(folders):
    def fit(cases):
        starts = sorted({event.start for case in cases for event in case.truth})
        return lambda recording: [(start, start + 20) for start in starts]

    result = score({"fit": fit}, nights(8), scorers=folders, cv=2, grid={"merge_gap": [0, 1]})
    assert counts(result.to_dict()["detectors"]["fit"]) == (22, 2, 0)
    assert result.scorers.detectors["fit"]["ann"].events["apnea"].fn == 0


def test_names_and_post_processing_reach_only_those_they_are_for(files):
    result = score(detect, nights(), scorers=files, name="Mine", min_duration=30)
    assert result.scorers.detectors["Mine"]["ann"].events["apnea"].fn == 1
    assert result.scorers.against_others["ann"].events["apnea"].tp == 1
    assert match(*files, name=["A", "B"]).scorers.names == ("A", "B", "cy")


def test_a_changed_scoring_cannot_be_resumed(files, tmp_path):
    score("envelope", nights(), scorers=files, out=tmp_path / "run")
    write(files[1], (100,))
    with pytest.raises(InputError, match="the data of n0"):
        score("envelope", nights(), scorers=files, out=tmp_path / "run", resume=True)


def test_a_night_that_one_scorer_lacks_is_not_scored(folders):
    (folders[1] / "n3.csv").unlink()
    for result in (match(*folders), score(detect, nights(8), scorers=folders)):
        assert [failure.record for failure in result.unscored] == ["n3"]
        assert "bob has no file for n3" in result.unscored[0].message
        assert len(result.records) == 7


def test_only_the_time_that_all_scorers_staged_is_scored(files):
    files[1].write_text(files[1].read_text() + "0,330,N2\n")
    for result in (match(*files), score(detect, nights(), scorers=files)):
        assert result.records[0].hours == pytest.approx(330 / 3600)
        assert counts(result.to_dict()["scorers"]["against_others"]["ann"]) == (1, 2, 0)


def test_an_offset_moves_every_scorer(tmp_path):
    files = {name: write(tmp_path / f"{name}.csv", starts, 1000) for name, starts in STARTS.items()}
    found = score({"mine": detect}, nights(), scorers=files, offset=1000).to_dict()
    assert counts(found["detectors"]["mine"]) == (2, 1, 1)


def test_what_cannot_make_a_consensus_is_refused(files):
    for arguments, message in (
        ({"scorers": files[:1]}, "two or more"),
        ({"scorers": [*files, files[0]]}, "named twice"),
        ({"scorers": files, "truth": "aasm"}, "place of --truth"),
        ({"scorers": [*files, [(120, 120)]]}, "start and end of each event"),
    ):
        with pytest.raises(InputError, match=message):
            score(detect, nights(), **arguments)
    with pytest.raises(InputError, match="no record column"):
        score(detect, nights(2), scorers=files)
    with pytest.raises(InputError, match="share one clock"):
        match(*files, offset=5)
