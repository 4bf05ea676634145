import json
import shutil

import pytest

import apneabench as ab
from apneabench import InputError, match
from apneabench.recordings.errors import InputWarning
from apneabench.recordings.formats.writing import write_case
from tests.nights import cohort, counts
from tests.recordings.builders import profusion, put, ucddb

FIRST, SECOND = "start,end,type;100,130,OA;200,220,OA", "start,end,type;102,132,OA"


@pytest.fixture
def write(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def write(files):
        for name, text in files.items():
            put(tmp_path / name, text.replace(";", "\n"))

    return write


def test_a_duration_gives_a_kappa_and_an_ahi(write, cli):
    write({"a.csv": FIRST, "b.csv": SECOND})
    found = json.loads(cli("match", "a.csv", "b.csv", "--duration", 1800, "--json").out)
    found = found["detectors"]["detected"]
    assert (found["records"]["a"]["truth_ahi"], found["records"]["a"]["detected_ahi"]) == (4, 2)
    agreed, by_chance = (28 + 1748) / 1800, (50 * 30 + 1750 * 1770) / 1800**2
    kappa = (agreed - by_chance) / (1 - by_chance)
    assert found["seconds"]["apnea"]["kappa"] == pytest.approx(kappa)
    assert f"{kappa:.3f}" in cli("match", "a.csv", "b.csv", "--duration", 1800).out


def test_events_past_the_duration_get_a_message(write):
    write({"a.csv": FIRST, "b.csv": SECOND})
    result = match("a.csv", "b.csv", duration=150)
    assert counts(result["detected"]) == (1, 0, 0)
    assert "1 of its 2 events after the duration of 150 s" in repr(result)
    with pytest.raises(InputError, match="--duration in seconds"):
        match("a.csv", "b.csv", duration=8)


@pytest.mark.parametrize("duration", [0, -1, float("nan"), float("inf")])
def test_a_duration_is_a_length(duration):
    with pytest.raises(InputError, match="The duration"):
        match([], [], duration=duration)


@pytest.mark.parametrize(
    ("sides", "duration"),
    [(("a.xml", "b.csv"), None), (("a.xml", "b.csv"), 600), (("b.csv", "a.xml"), 600)],
)
def test_stages_in_a_file_make_the_ahi_count_sleep(write, tmp_path, sides, duration):
    put(tmp_path / "a.xml", profusion((100, 30, "Obstructive Apnea"), stages=[2] * 12 + [0] * 8))
    write({"b.csv": SECOND})
    (record,) = match(*sides, duration=duration)["detected"].records
    assert (record.record.hours, record.events.truth_ahi) == pytest.approx((0.1, 10))


def test_a_duration_serves_times_of_day(tmp_path):
    rows = ("23:50:00", "APNEA-O", "", 20), ("00:10:00", "APNEA-O", "", 20)
    a, b = put(tmp_path / "a.txt", ucddb(*rows)), put(tmp_path / "b.txt", ucddb(rows[1]))
    (record,) = match(a, b, duration=3600)["detected"].records
    assert (record.events.truth_ahi, record.events.detected_ahi) == (2, 1)


@pytest.mark.parametrize("layout", ["{}.csv", "{}_events.csv", "{}-detected.csv", "{}/events.csv"])
def test_folders_are_paired_by_name(write, layout):
    write({"a/N1.csv": FIRST, "a/N2.csv": SECOND})
    write({f"b/{layout.format(name)}": SECOND for name in ("N1", "N2")})
    result = match("a", "b")
    assert [record.name for record in result.records] == ["N1", "N2"]
    assert (counts(result["detected"]), result.complete) == ((2, 0, 1), True)


def test_a_record_that_one_folder_lacks_or_cannot_give_is_listed(write, cli):
    write(dict.fromkeys(("a/n1.csv", "a/n2.csv", "a/n4.csv", "b/n1.csv", "b/n3.csv"), FIRST))
    write({"b/n4.csv": "start,end,type;30,10,OA"})
    result = match("a", "b")
    assert counts(result["detected"]) == (2, 0, 0)
    assert sorted(failure.record for failure in result.unscored) == ["n2", "n3", "n4"]
    ran = cli("match", "a", "b")
    assert ran.status == 1
    assert "b has no file for it" in ran.err


def test_names_that_nearly_agree_are_refused(write):
    write(dict.fromkeys(("a/n1.csv", "a/n2.csv", "b/n1.csv", "b/N_02.csv"), FIRST))
    with pytest.raises(InputError, match="'n2' and 'N_02'"):
        match("a", "b")


def test_two_scorings_of_a_record_in_one_folder_are_refused(write):
    write(dict.fromkeys(("a/n1.csv", "a/n1_events.csv", "b/n1.csv"), FIRST))
    with pytest.raises(InputError, match="Keep one"):
        match("a", "b")


def test_a_file_of_no_known_kind_is_pointed_out(write):
    write({"a/n1.csv": FIRST, "b/n1.csv": FIRST, "b/notes.txt": "Scored in May."})
    with pytest.warns(InputWarning, match=r"notes\.txt"):
        assert match("a", "b").complete


def test_a_folder_fits_a_table_of_records_or_a_file_of_one(write):
    write({"a/n1.csv": FIRST, "a/n2.csv": FIRST, "n2.csv": SECOND})
    write({"b.csv": "record,start,end,type;n2,100,130,OA"})
    assert counts(match("a", "b.csv")["detected"]) == (1, 0, 3)
    assert counts(match("a", "n2.csv")["detected"]) == (1, 0, 1)


def test_a_manifest_gives_people_and_lengths(write):
    write({f"a/n{k}.csv": FIRST for k in range(12)})
    write({f"b/n{k}.csv": FIRST if k % 3 else SECOND for k in range(12)})
    assert "12 records to last 3600 s each" in repr(match("a", "b", duration=3600))
    rows = "".join(f";n{k},p{k // 2},{1800 * (1 + k % 2)}" for k in range(12))
    write({"a/manifest.csv": f"Two scorers;;record,person,duration{rows}"})
    found = match("a", "b")["detected"]
    assert found.statistics.intervals["apnea"]["f1"].people == 6
    assert [each.events.truth_ahi for each in found.records[:2]] == [4, 2]


def test_a_folder_of_recordings_gives_its_truth_and_its_lengths(write, tmp_path):
    for case in cohort(2):
        write_case(case, tmp_path / "a", "edf")
    write({f"b/n{k}.csv": "start,end,type;200,220,OA" for k in range(2)})
    result = match("a", "b")
    assert counts(result["detected"]) == (2, 0, 1)
    assert [(r.person, round(r.hours * 3600)) for r in result.records] == [("p0", 600), ("p1", 601)]


def test_real_exports_without_their_signals_give_the_ahi_that_they_give_with_them(data, tmp_path):
    shutil.copytree(data / "lab", tmp_path / "a", ignore=shutil.ignore_patterns("*.edf"))
    bare, whole = (
        match(side, tmp_path / "a")["detected"] for side in (tmp_path / "a", data / "lab")
    )
    assert [each.record.name for each in bare.records] == ["ap02", "ap03", "ap05"]
    assert whole.events["hypopnea"].f1 == 1
    for a, b in zip(bare.records, whole.records, strict=True):
        assert a.events.truth_ahi == pytest.approx(b.events.truth_ahi, rel=0.01)


def test_score_and_match_agree_but_for_the_lenient_policy_which_says_so(tmp_path):
    ab.synthesize("moderate", tmp_path / "data", nights=2, hours=0.25)
    (found := tmp_path / "found").mkdir()
    for case in ab.load(tmp_path / "data"):
        rows = "".join(f"{e.start + 1},{e.end},{e.type}\n" for e in case.truth[1:])
        (last := found / f"{case.name}.csv").write_text(f"start,end,type\n{rows}")

    def both():
        scored = ab.score({"detected": found}, tmp_path / "data", epoch=30)
        return scored, ab.match(tmp_path / "data", found, epoch=30)

    scored, matched = (each.to_dict()["detectors"]["detected"] for each in both())
    for key in ("events", "minutes", "epochs", "ahi", "intervals", "causes", "records"):
        assert scored[key] == matched[key], key
    last.write_text(last.read_text() + "950,970,apnea\n")
    strict, lenient = both()
    assert "outside the recording" in strict["detected"].failures[0].message
    assert lenient.to_dict()["detectors"]["detected"]["events"] == matched["events"]
    assert "`score` would count the record as a failure" in repr(lenient)
