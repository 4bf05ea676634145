import json
import re
import webbrowser
from dataclasses import replace

import numpy as np
import pytest

import apneabench
from apneabench import InputError, Recording, Signal
from apneabench.recordings import Minutes
from apneabench.synthetic import SCENARIOS, generate
from apneabench.viewing import packing
from tests.nights import cohort, first_pause, night


def nights(view):
    texts = re.findall(r'<script type="application/json" class="night">(.*)</script>', view.html)
    return list(map(json.loads, texts))


def outcomes(shown):
    return {lane["name"]: sorted(m["outcome"] for m in lane["marks"]) for lane in shown["lanes"]}


def test_of_many_records_it_takes_those_with_the_most_mistakes_and_says_so():
    view = apneabench.view(first_pause, cohort(7))
    assert view.records == ("n1", "n3", "n5")
    assert "Of 7 records, these are the 3 with the most mistakes" in view.notes[0]
    assert view.notes[0] in view.html


def test_named_records_are_all_shown():
    result = apneabench.score(first_pause, cohort(7))
    for view in (
        result.view("n[0246]"),
        apneabench.view(first_pause, cohort(7), records="n[0246]"),
    ):
        assert (view.records, view.notes) == (("n0", "n2", "n4", "n6"), ())
    with pytest.raises(InputError, match="No record's name fits"):
        result.view("x")


def test_a_record_without_truth_is_shown_beside_those_with_one():
    view = apneabench.view({"mine": first_pause}, [replace(night("a"), truth=None), night("b")])
    assert list(map(outcomes, nights(view))) == [
        {"Truth": ["obstructive", "obstructive"], "mine": ["false alarm", "found", "missed"]},
        {"mine": ["apnea", "central"]},
    ]
    assert "a has no annotations" in view.notes[0]


def test_minute_labels_are_judged_by_the_minute():
    case = replace(night(), truth=Minutes(np.arange(10), np.isin(np.arange(10), [1, 4])))
    (shown,) = nights(apneabench.view({"mine": lambda recording: [(230, 320)]}, [case]))
    assert outcomes(shown)["mine"] == ["false alarm", "found", "missed"]
    assert shown["summary"] == "mine: 8 of 10 minutes right"


@pytest.mark.parametrize(
    ("seconds", "runs", "total"),
    [
        (60, ["3 minutes", "1 minute"], "4 minutes"),
        (30, ["3 epochs of 30 s", "1 epoch of 30 s"], "4 epochs of 30 s"),
    ],
)
def test_a_run_of_labels_says_how_many_it_holds(seconds, runs, total):
    labels = Minutes(np.arange(10), np.isin(np.arange(10), [1, 2, 3, 7]), seconds)
    (shown,) = nights(apneabench.view(data=[replace(night(), truth=labels)]))
    assert [mark["type"] for mark in shown["lanes"][0]["marks"]] == runs
    assert shown["summary"] == f"Truth: apnea in {total}, in 2 runs"


def test_a_night_with_flags_and_no_flow_shows_the_flags(data):
    (shown,) = nights(apneabench.view(data=data / "cpap/aircurve10-b", records="*20260207"))
    (flags,) = shown["lanes"]
    assert flags["name"] == "Machine flags"
    assert shown["start"] <= 6093 < 20381 <= shown["end"]
    assert shown["summary"].startswith("This night has no flow data.")


def test_own_channels_are_shown_also_when_they_are_the_only_ones():
    own = {"radar": night().recording.flow, "pulse": Signal(np.ones(600), 1)}
    case = replace(night(), recording=Recording(extra=own))
    (shown,) = nights(apneabench.view({"mine": first_pause}, [case]))
    assert [(c["name"], c["swings"]) for c in shown["channels"]] == [
        ("radar", True),
        ("pulse", False),
    ]
    assert outcomes(shown)["mine"] == ["false alarm", "found", "missed"]


def test_a_very_long_channel_keeps_its_extremes_and_its_length(monkeypatch):
    monkeypatch.setattr(packing, "_MOST_SAMPLES", 5000)
    monkeypatch.setattr(packing, "_OUTLINE", 1000)
    (channel,) = packing.pack_channels(night().recording)
    assert (channel["name"], channel["count"]) == ("Flow (extremes)", 1000)
    assert channel["count"] / channel["rate"] == pytest.approx(600)
    assert channel["span"] == pytest.approx(60)


def test_a_result_without_signals_shows_its_lanes():
    (shown,) = nights(apneabench.match([(100, 120)], [(109, 129)]).view())
    assert (shown["start"], shown["end"], shown["channels"]) == (40, 189, [])
    assert outcomes(shown)["detected"] == ["false alarm", "missed"]


def test_a_filter_is_a_channel_under_the_breaths():
    (shown,) = nights(apneabench.view("three-stage", [generate(SCENARIOS["exercise"], 1)]))
    assert [channel["name"] for channel in shown["channels"]] == ["VE", "three-stage"]


def test_a_night_of_flow_and_pressure_takes_under_10_mb():
    case = generate(SCENARIOS["severe"].with_settings({"hours": 8, "channels": "flow,pressure"}), 1)
    assert len(apneabench.view(data=[case]).html.encode()) < 10e6


def test_the_command_writes_opens_and_never_overwrites(cli, tmp_path, monkeypatch):
    opened, path = [], tmp_path / "a b.html"
    monkeypatch.setenv("DISPLAY", ":0")
    monkeypatch.setattr(webbrowser, "open", opened.append)
    command = "view", "envelope", "--records", "mask-off", "--jobs", 0, "-o", path
    assert cli(*command).status == 0
    assert opened == [path.as_uri()]
    assert "exists already" in cli(*command).err
    assert cli(*command, "--overwrite", "--no-open").status == 0
    assert len(opened) == 1
    assert "End its name in .html" in cli("view", "-o", tmp_path / "night.edf").err
