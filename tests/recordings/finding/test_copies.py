"""Each night counts once, and each person is one person, however the data is laid out."""

import gzip
import json
import shutil
import warnings
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import numpy as np
import pytest

from apneabench import Case, Event, InputError, Recording, load, score, synthesize
from apneabench.recordings import InputWarning
from apneabench.recordings.cases import Minutes
from apneabench.recordings.finding import copies
from apneabench.recordings.formats.writing import write_case
from apneabench.recordings.signals import Beats
from apneabench.recordings.spans import total_seconds
from tests.nights import PAUSES, breathing, cohort, first_pause, night
from tests.recordings.builders import EVENING, later, write_brp, write_eve

DAY = 86400


@pytest.fixture(autouse=True)
def _in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def session(card, seconds, value=50, minutes=2):
    folder = Path(card, "DATALOG")
    write_eve(folder, later(seconds), (50, 10, "Obstructive Apnea"))
    return write_brp(folder, later(seconds), minutes, value=value)


def manifest(path, *rows, header="recording,person"):
    Path(path).write_text("\n".join([header, *rows]) + "\n")
    return path


def people(data):
    return [case.person for case in load(data)]


def once(data, match="twice", **more):
    with pytest.warns(InputWarning, match=match):
        (case,) = load(data, **more)
    return case


class TestCards:
    def test_a_card_and_its_copy_are_one_card(self):
        session("card", 0)
        shutil.copytree("card", "copy-of-card")
        case = once(["copy-of-card", "card"], "one card")
        assert (case.name, case.person, len(case.truth)) == ("card/20240309", "card", 1)

    @pytest.mark.parametrize("opened", [str, load])
    def test_cards_of_one_name_are_two_people(self, opened):
        session("p1/SD", 0, value=50)
        session("p2/SD", 0, value=60)
        assert people([opened("p1/SD"), opened("p2/SD")]) == ["p1/SD", "p2/SD"]

    def test_so_they_are_in_a_manifest_without_people(self):
        session("p1/SD", 0)
        session("p2/SD", DAY)
        assert people(manifest("all.csv", "p1/SD", "p2/SD", header="path")) == ["p1/SD", "p2/SD"]

    def test_partial_backups_add_up_to_the_card(self):
        for card, starts in {"a": (0, 600), "b": (1200, DAY), "c": (600, 1200)}.items():
            for start in starts:
                session(card, start)
        with pytest.warns(InputWarning, match="one card"):
            cases = load(["a", "b", "c"])
        found = [(c.person, len(c.truth), total_seconds(c.recording.spans)) for c in cases]
        assert found == [("a", 3, 360), ("a", 1, 120)]

    def test_a_session_beside_its_night_is_not_another_night(self):
        flow = session("card", 0)
        session("card", 600)
        assert len(once([flow, "card"]).truth) == 2

    def test_a_manifest_that_names_one_night_names_the_card(self):
        session("card", 0)
        session("card", DAY)
        session("backup", 0)
        with pytest.warns(InputWarning, match="twice"):
            assert people(["card", manifest("m.csv", "backup,ann")]) == ["ann", "ann"]


class TestFiles:
    @pytest.mark.parametrize("format", ["edf", "wfdb", "csv"])
    def test_a_copy_under_another_name_counts_once(self, format):
        write_case(night("a"), "data", format)
        write_case(night("b"), "data/old", format)
        assert len(once("data").truth) == 2

    def test_a_link_gives_way_to_its_file(self):
        write_case(night("z"), "data")
        Path("data/a.edf").symlink_to("z.edf")
        assert once("data").name == "z"

    def test_a_packed_and_anonymised_copy_counts_once(self):
        write_case(night("a", clock=EVENING), "data")
        write_case(night("b", clock=datetime(1985, 1, 1)), "other")
        content = Path("other/b.edf").read_bytes()
        hidden = content[:8] + b"X X X Nobody".ljust(80) + content[88:]
        Path("data/0.edf.gz").write_bytes(gzip.compress(hidden))
        assert once("data").clock == EVENING

    def test_the_copy_that_has_truth_is_kept(self):
        write_case(Case("a", breathing()), "data")
        write_case(night("b"), "data")
        assert once("data").name == "b"

    def test_the_copy_that_is_picked_is_kept(self):
        write_case(night("a"), "data")
        write_case(night("b"), "data")
        assert once("data", records="b").name == "b"

    def test_nights_that_differ_only_late_both_count_and_are_not_one_person(self):
        for name, pause in (("a", (2900.0, 2920.0)), ("b", (2900.0, 2920.5))):
            write_case(Case(name, breathing(3000, [pause]), ()), "data")
        assert people("data") == [None, None]

    @pytest.mark.parametrize(
        ("change", "said", "count"),
        [
            ({"truth": (Event(*PAUSES[0], "central"),)}, "different annotations", 1),
            ({"clock": later(DAY)}, "different times", 2),
            ({"person": "bob"}, "of 'ann' and of 'bob'", 2),
        ],
    )
    def test_the_same_signals_with_other_facts_are_pointed_out(self, change, said, count):
        first = night("a", clock=EVENING, person="ann" if "person" in change else None)
        write_case(first, "data")
        write_case(replace(first, name="b", **change), "data")
        with pytest.warns(InputWarning, match=rf"a\.edf and .*b\.edf have the same .*{said}"):
            cases = load("data")
        assert (len(cases), len({case.person or case.name for case in cases})) == (2, count)

    def test_one_night_in_two_formats_is_pointed_out(self):
        for format in ("edf", "csv"):
            synthesize("mild", format, hours=0.25, format=format)
        with pytest.warns(InputWarning, match="one night in two formats"):
            assert people(["edf", "csv"]) == ["mild-000"] * 2

    def test_a_cohort_without_copies_is_not_read_to_find_them(self, monkeypatch):
        for case in cohort(3):
            write_case(case, "data")
        compared = []
        monkeypatch.setattr(copies, "_content", lambda case, source: compared.append(case))
        assert (len(load("data")), compared) == (3, [])


class TestCases:
    def test_a_case_that_is_given_twice_counts_once(self):
        case = night(person="ann")
        assert once([case, case, night(person="ann"), replace(case, name="again")]).name == "night"

    def test_a_case_beside_its_file_counts_once(self):
        write_case(night(), "data")
        assert once([load("data")[0], "data"]).name == "night"

    def test_two_nights_of_one_name_both_count(self):
        assert len(load([night(), night(seconds=601)])) == 2

    def test_generated_sets_share_only_the_nights_of_one_seed(self):
        sets = [synthesize("mild", nights=2, hours=0.25, seed=seed).cases for seed in (0, 1)]
        with pytest.warns(InputWarning, match="1 of its records twice"):
            assert people(sets) == ["mild-000", "mild-001", "mild-002"]


class TestManifests:
    @pytest.fixture(autouse=True)
    def _sites(self, _in_a_new_folder):
        for k, name in enumerate(["north/a", "north/b", "south/a"]):
            write_case(night(name[-1], seconds=600 + k), Path(name).parent)

    @pytest.mark.parametrize("data", [["north", "south"], "."])
    def test_equal_ids_of_two_sites_are_two_people(self, data):
        manifest("north/manifest.csv", "a.edf,1", "b.edf,1")
        manifest("south/manifest.csv", "a.edf,1")
        with pytest.warns(InputWarning, match="different people"):
            found = [(case.name, case.person) for case in load(data)]
        assert found == [("north/a", "north/1"), ("b", "north/1"), ("south/a", "south/1")]

    def test_manifests_in_one_folder_share_their_ids(self):
        lists = [manifest("x.csv", "north/a.edf,1"), manifest("y.csv", "south/a.edf,1")]
        assert people(lists) == ["1", "1"]

    def test_ids_that_share_a_night_are_one_person(self):
        shutil.copy("north/a.edf", "south/c.edf")
        manifest("north/manifest.csv", "a.edf,1", "b.edf,1")
        manifest("south/manifest.csv", "a.edf,7", "c.edf,7")
        with pytest.warns(InputWarning, match="twice"):
            assert people(["north", "south"]) == ["1", "1", "1"]

    def test_a_manifest_beside_its_folder_still_names_the_people(self):
        with pytest.warns(InputWarning, match="twice"):
            assert (
                people(["north", manifest("m.csv", "north/a.edf,1", "north/b.edf,1")]) == ["1"] * 2
            )

    @pytest.mark.parametrize(
        ("row", "header", "column"),
        [
            ("north/a.edf,2,e.csv", "recording,person,truth", "person"),
            ("north/a.edf,,e.csv", "recording,person,truth", "person"),
            ("north/a.edf,1,e.csv", "recording,person,stages", "truth"),
        ],
    )
    def test_a_run_is_not_resumed_after_a_correction(self, row, header, column):
        Path("e.csv").write_text("start,end,type\n200,220,obstructive\n")
        manifest("m.csv", "north/a.edf,1,e.csv", header="recording,person,truth")
        first = score("envelope", "m.csv", out="run").to_dict()
        assert score("envelope", "m.csv", out="run", resume=True).to_dict() == first
        manifest("m.csv", row, header=header)
        with pytest.raises(InputError, match=f"the {column} of a has changed"):
            score("envelope", "m.csv", out="run", resume=True)

    def test_nor_is_one_of_the_first_release(self):
        score("envelope", manifest("m.csv", "north/a.edf,1"), out="run")
        described = json.loads(Path("run/run.json").read_text())
        del described["listings"]
        Path("run/run.json").write_text(json.dumps(described))
        score("envelope", "m.csv", out="run", resume=True)
        with pytest.raises(InputError, match="the person of a has changed"):
            score("envelope", manifest("m.csv", "north/a.edf,2"), out="run", resume=True)


@pytest.mark.parametrize(("records", "kept"), [(None, "a01"), ("*er", "a01er"), ("a01r", "a01r")])
def test_the_views_of_an_apnea_ecg_night_count_once(records, kept):
    times = np.arange(1.0, 600.0)
    beats = Beats(times, np.ones(len(times), bool), 100.0)
    views = {"a01": Recording(beats=beats), "a01er": replace(breathing(), beats=beats)}
    for name, recording in {**views, "a01r": breathing()}.items():
        write_case(Case(name, recording, Minutes(np.arange(9), np.arange(9) > 4)), "db", "wfdb")
    for view in ("a01er", "a01r"):
        shutil.copy("db/a01.apn", f"db/{view}.apn")
    with pytest.warns(InputWarning, match="repeat a night|twice"):
        assert load("db", records=records).names == (kept,)


def figures(data):
    """All that `score` gives, but for names and checksums."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InputWarning)
        result = score(first_pause, data)
    found = result["first_pause"]
    by_person = {}
    for k, record in enumerate(result.records):
        by_person.setdefault(record.person or k, []).append(record.hours)
    statistics = found.statistics.to_dict()
    return {
        "unscored": result.unscored,
        "people": sorted(map(sorted, by_person.values())),
        "events": found.events,
        "minutes": found.minutes,
        "statistics": unordered(statistics),
        "intervals": statistics["intervals"],
    }


def unordered(value):
    """Sums of floats depend on their order in the last bits, and some lists follow the records."""
    if isinstance(value, dict):
        return {key: unordered(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return sorted(map(unordered, value), key=repr)
    return round(value, 9) + 0.0 if isinstance(value, float) else value


@pytest.mark.parametrize("seed", range(6))
def test_the_same_nights_give_the_same_result_however_they_are_laid_out(seed):
    rng = np.random.default_rng(seed)
    pauses = [(50.0, 65.0), (120.0, 140.0), *PAUSES, (500.0, 530.0)]
    nights = [
        (
            night(pauses=[p for p in pauses if rng.random() < 0.6], seconds=600 + k),
            rng.choice(["edf", "wfdb", "csv"]),
            f"p{k % 6}" if k < 8 else None,
        )
        for k in range(9)
    ]
    cards = [[(card * 7 + day * DAY, 40 + card) for day in range(2)] for card in range(2)]
    for k, (case, format, person) in enumerate(nights):
        write_case(replace(case, name=f"n{k}", person=person), "plain", format)
    for k, card in enumerate(cards):
        for start, value in card:
            session(f"plain/card{k}", start, value, minutes=6)
    expected = figures("plain")
    assert len(expected["people"]) == 9
    assert expected["intervals"]["apnea"]["f1"]["low"] is not None

    alias = dict(zip([f"p{k}" for k in range(6)], rng.permutation(list("uvwxyz")), strict=True))
    places = []
    for k in [*range(9), *rng.integers(9, size=4)]:
        case, format, person = nights[k]
        places.append(Path("mixed", f"site{rng.integers(3)}", str(len(places))))
        renamed = replace(case, name=rng.choice(["night", "psg"]), person=alias.get(person))
        write_case(renamed, places[-1], format)
    for card in cards:
        for part in (card, card[rng.integers(2) :][:1]):
            places.append(Path("mixed", f"site{rng.integers(3)}", str(len(places)), "SD"))
            for start, value in part:
                session(places[-1], start, value, minutes=6)
    sites = sorted(Path("mixed").iterdir())
    for data in ("mixed", rng.permutation(places), rng.permutation([*sites, *places[::3]])):
        assert figures(data) == expected
