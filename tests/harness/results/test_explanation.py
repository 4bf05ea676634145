"""Detectors that know the truth but for one planted fault, and what the output says of them."""

import json
import re
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import apneabench
from apneabench import Case, Event, Recording, Signal
from apneabench.results.details import details
from apneabench.scoring.event_features import TRAITS
from apneabench.synthetic import SCENARIOS, generate
from tests.nights import cohort, first_pause, night


@cache
def leaky_night():
    settings = {"channels": "flow,leak,spo2,position", "nuisances.mask_off": 0}
    return generate(SCENARIOS["leak"].with_settings(settings), 3)


def planted(change, case=None, **options):
    """Score the detector that reports `change(event)` for each true event."""
    case = case or leaky_night()
    events = [found for event in case.truth for found in change(event)]
    return apneabench.score({"mine": lambda recording: events}, [case], **options)


def line(result):
    (found,) = (text for text in repr(result).splitlines() if text.startswith("Main error"))
    return found


def detail(result):
    (found,) = (text for text in details(result).splitlines() if text.startswith("missed: "))
    return found


def traits_in(text):
    words = {"length": "length", "leak": "leak", "depth": "flow falls", "noise": "noise"}
    words |= {"dip": "SpO2", "stage": "stage", "position": "position"}
    return [name for name in TRAITS if words[name] in text]


def late(seconds):
    return lambda e: [replace(e, start=e.start + seconds, end=e.end + seconds)]


def halves(event):
    middle = (event.start + event.end) / 2
    return [replace(event, end=middle - 0.5), replace(event, start=middle + 0.5)]


def test_a_late_detector_is_told_so():
    text, count = line(planted(late(9.4))), len(leaky_night().truth)
    assert f"{count} events were detected, but starting about 9.4 s late" in text
    assert re.search(r"hypopnea +timing .* 1.000", details(planted(late(9.4))))
    assert "Main error" not in repr(planted(late(9.4), lag=5))


def test_a_detector_too_late_to_overlap_is_told_so():
    assert "detected about 100 s late (--lag" in line(planted(late(100)))


def test_events_that_are_all_early_are_told_so_though_many_lie_on_the_event_before():
    starts = np.cumsum(np.random.default_rng(0).uniform(22, 60, 80)) + 100
    truth = [(start, start + 21) for start in starts]
    for seconds in (20, 30):
        found = [(start - seconds, end - seconds) for start, end in truth]
        assert re.search(rf"about {seconds}(\.0)? s early\.", line(apneabench.match(truth, found)))


@pytest.mark.parametrize("rule", ["onset", "onset-offset", "overlap", "iou"])
def test_a_splitting_detector_is_told_so_under_every_rule(rule):
    assert re.search("split|pieces", line(planted(halves, rule=rule)))


def test_a_detector_blind_below_15_seconds_is_told_so():
    text = detail(planted(lambda e: [e] * (e.duration >= 15)))
    assert "It misses 100% of the events with a length of less than 15 s, and 0%" in text
    assert traits_in(text) == ["length"]


def test_a_detector_blind_to_shallow_events_is_told_so():
    """Depth is planted, and length and the dip follow it, as they do in people."""
    rng, times = np.random.default_rng(0), np.arange(72_000) / 10
    size, spo2, depths = np.ones(len(times)), np.full(7200, 97.0), {}
    for start in range(150, 7000, 110):
        depth = rng.uniform(0.3, 0.9)
        event = Event(start, start + round(10 + 15 * depth + rng.uniform(0, 8)), "hypopnea")
        size[(times >= event.start) & (times < event.end)] = 1 - depth
        spo2[int(event.end) + 5 : int(event.end) + 15] -= round(6 * depth + rng.uniform(0, 3))
        depths[event] = depth
    flow = 30 * size * np.sin(2 * np.pi * times / 4.1) + rng.normal(0, 0.5, len(times))
    case = Case("a", Recording(flow=Signal(flow, 10), spo2=Signal(spo2, 1, "%")), tuple(depths))
    text = detail(planted(lambda e: [e] * int(depths[e] > 0.55), case))
    assert "in which flow falls by less than" in text
    assert traits_in(text) == ["depth"]


@pytest.mark.parametrize("has_channel", [True, False])
def test_a_detector_blind_in_leak_is_told_so(has_channel):
    case = leaky_night()
    leak = case.recording.leak
    shown = case if has_channel else replace(case, recording=replace(case.recording, leak=None))
    text = detail(
        planted(lambda e: [e] * int(leak.crop(e.start, e.end).samples.mean() < 20), shown)
    )
    assert re.search(r"with a leak of \S+ L/min or more", text)
    assert traits_in(text) == ["leak"]


@pytest.mark.parametrize("seed", range(10))
def test_a_detector_that_drops_events_at_random_has_no_trait_named(seed):
    rng = np.random.default_rng(seed)
    result = planted(lambda e: [e] * int(rng.random() < 0.7))
    assert "not detected at all" in line(result)
    assert not traits_in(detail(result))
    assert "No trait clearly separates the misses" in details(result)


def test_a_detector_that_finds_nothing_learns_what_it_missed():
    result = planted(lambda e: [], night())
    assert "2 events were not detected at all. It reports no event at all" in line(result)
    assert "Flow falls by a median of 100%" in detail(result)


def test_a_class_that_is_never_reported_does_not_drown_the_fault():
    text = line(planted(lambda e: late(9)(e) * (e.type != "hypopnea")))
    assert "9.0 s late" in text
    assert "hypopnea" not in text


def test_the_wrong_class_is_named():
    text = line(planted(lambda e: [replace(e, type="hypopnea")], night()))
    assert "2 apneas as hypopneas" in text


def test_a_failure_is_not_blamed_on_the_events():
    def fragile(recording):
        return [] if recording.duration > 600 else 1 / 0

    assert "3 events were not detected at all. The records on which it failed hold 1" in line(
        apneabench.score(fragile, cohort(2))
    )
    assert "Main error" not in repr(apneabench.score(fragile, cohort(1)))


def test_the_tables_have_causes_and_traits_also_from_a_stored_run(tmp_path):
    case = night(sleep=np.array([[0.0, 600]]), stages=((0, 350, "N2"), (350, 600, "REM")))
    result = apneabench.score({"mine": first_pause}, [case], out=tmp_path / "run")
    for score in (result["mine"], apneabench.load_result(tmp_path / "run")["mine"]):
        (miss,), (alarm,) = score.misses.itertuples(), score.false_alarms.itertuples()
        assert (miss.cause, miss.length, miss.depth, miss.stage) == ("missed", 16, 100, "REM")
        assert (alarm.cause, alarm.length, alarm.stage) == ("spurious", 12, "N2")
        assert alarm.depth < 10
        assert np.isnan(miss.dip)


def test_a_detector_as_the_truth_has_traits_too():
    score = apneabench.score({"none": lambda recording: []}, [night()], truth="aasm")["none"]
    assert score.misses.depth.tolist() == [100, 100]


def test_match_gives_causes_in_its_json(cli, tmp_path):
    (tmp_path / "truth.csv").write_text("start,end,type\n100,120,apnea\n200,220,apnea\n")
    (tmp_path / "found.csv").write_text("start,end,type\n109,129,apnea\n")
    files = tmp_path / "truth.csv", tmp_path / "found.csv"
    causes = json.loads(cli("match", *files, "--json").out)["detectors"]["detected"]["causes"]
    assert causes["apnea"]["timing"] == {"fn": 1, "fp": 1, "f1_if_fixed": 2 / 3}
    assert causes["apnea"]["missed"] == {"fn": 1, "fp": 0, "f1_if_fixed": 0.5}
    assert (
        "Main error of detected: 1 event was detected, but" in cli("match", *files, "--details").out
    )
