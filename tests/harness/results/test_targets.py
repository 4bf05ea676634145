"""Gates, on nights whose figures are worked out by hand."""

import json
import re
from pathlib import Path
from xml.etree import ElementTree

import pytest

from apneabench import Event, InputError, detect, load_result, match, plots, score
from apneabench.recordings.errors import InputWarning
from apneabench.recordings.formats.writing import write_case
from apneabench.report import write_report
from apneabench.results.targets import FIGURES
from tests.nights import PAUSES, cohort, first_pause, night


def timed(recording):
    """Find both pauses 1 s late. The alarms come 11 s and 15 s after the true onsets."""
    return [Event(201, 220, alarm=211), Event(401, 416, alarm=415)]


@pytest.fixture(scope="module")
def result():
    return score([first_pause, timed], night())


# In 600 s, first_pause has one hit that is 2 s late, one miss and one false alarm.
@pytest.mark.parametrize(
    ("detector", "name", "value"),
    [
        ("first_pause", "apnea.false_alarms_per_hour", 6),
        ("first_pause", "apnea.fp", 1),
        ("first_pause", "apnea.timing.onset.mean_absolute", 2),
        ("first_pause", "apnea.timing.duration.mean", -2),
        ("first_pause", "ahi.bias", 0),
        ("timed", "apnea.latency.median", 13),
        ("timed", "apnea.latency.p95", 14.8),
        ("timed", "apnea.latency.max", 15),
    ],
)
def test_a_limit_may_be_reached_but_not_exceeded(detector, name, value, result):
    found = result[detector]
    assert [found.meets(limits={name: value + step}) for step in (0, -0.01)] == [True, False]


def test_a_target_must_be_exceeded_unless_it_is_the_highest_value_or_a_count(result):
    half, whole = result["first_pause"], result["timed"]
    assert [half.meets({"apnea.f1": above}) for above in (0.49, 0.5, 1)] == [True, False, False]
    assert [half.meets({"apnea.tp": above}) for above in (1, 2)] == [True, False]
    (gate,) = whole.targets({"apnea.f1": 1})
    assert (gate.met, gate.above, gate.goal) == (True, 1, "at least 1")


def test_a_gate_may_name_the_end_of_an_interval():
    found = score(first_pause, cohort(8))["first_pause"]
    interval = found.statistics.intervals["apnea"]["f1"]
    between = (interval.low + interval.estimate) / 2
    gates = found.targets(dict.fromkeys(["apnea.f1", "apnea.f1.low", "apnea.f1.high"], between))
    assert [(gate.value, gate.met) for gate in gates] == [
        (interval.estimate, True),
        (interval.low, False),
        (interval.high, True),
    ]


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("apnea.lost", "--baseline"),
        ("apnea.fp.change", "--baseline"),
        ("apnea.latency.p95", "no alarm times"),
        ("apnea.fp.high", "has no interval"),
        ("ahi.lower_limit", "records"),
        ("respiratory.false_alarms_per_hour", "--pool"),
        ("hypopnea.timing.onset.mean", "undefined"),
    ],
)
def test_a_gate_that_cannot_be_judged_fails_and_says_why(name, words, result):
    (gate,) = result["first_pause"].targets(limits={name: 1000})
    assert gate.met is False
    assert words in gate.reason


def test_an_interval_needs_enough_people(result):
    assert "too few people" in result["first_pause"].targets({"apnea.f1.low": 0})[0].reason


@pytest.mark.filterwarnings("ignore:.*Did you mean")
def test_every_figure_can_be_asked_for_and_an_incomplete_run_passes_none():
    found = score({"d": lambda r: timed(r) if r.duration == 600 else 1 / 0}, cohort(2))["d"]
    names = [name + end for name in FIGURES for end in ("", ".low", ".change")]
    gates = found.targets(dict.fromkeys(names, 0), limits=dict.fromkeys(names, 1))
    assert {gate.met for gate in gates} == {False}


def test_a_silent_detector_has_no_false_alarms():
    found = score({"d": lambda recording: []}, night(pauses=()))["d"]
    assert found.meets(limits={"apnea.false_alarms_per_hour": 0})


@pytest.mark.parametrize(
    ("detected", "words"),
    [
        ([Event(201, 220, alarm=211), Event(401, 416)], "missing for 1 of 2"),
        ([Event(201, 220, alarm=10), Event(401, 416, alarm=10)], "not as a delay"),
    ],
)
def test_no_gate_passes_on_a_latency_that_may_be_too_short(detected, words):
    result = match(PAUSES, detected, limits={"apnea.latency.max": 15})
    assert not result.passed
    assert words in result["detected"].targets()[0].reason
    assert words in " ".join(result["detected"].cautions)


def test_a_stored_run_keeps_the_alarms(tmp_path):
    score(timed, night(), out=tmp_path)
    latency = load_result(tmp_path).to_dict()["detectors"]["timed"]["latency"]
    assert latency["apnea"] == {"median": 13, "p95": 14.8, "max": 15, "count": 2}


@pytest.mark.parametrize(
    ("gates", "message"),
    [
        ({"targets": {"f1": 0.9}}, "no figure 'f1'. Did you mean apnea.f1 or"),
        ({"limits": {"apnea.latency": 15}}, "apnea.latency.p95"),
        ({"limits": {"apnea.lots": 0}}, "Did you mean apnea.lost"),
        ({"targets": {"apnea.f1": 90}}, "from 0 to 1, not 90"),
        ({"limits": {"apnea.lost": -1}}, "0 or more"),
        ({"limits": {"apnea.lost": "none"}}, "must be a number"),
        ({"limits": {"ahi.bias": "nan"}}, "must be a number"),
    ],
)
def test_a_wrong_gate_gets_a_short_message_before_any_work(gates, message):
    with pytest.raises(InputError, match=message) as error:
        score(first_pause, "no such data", **gates)
    assert len(str(error.value)) < 220


def test_a_gate_in_the_wrong_direction_is_pointed_out(result):
    with pytest.warns(InputWarning, match="--limit"):
        result["timed"].targets({"apnea.latency.p95": 15})
    with pytest.warns(InputWarning, match="--target"):
        result["timed"].targets(limits={"apnea.f1": 0.9})


def test_require_adds_the_default_targets_to_the_limits():
    def names(**gates):
        found = score(first_pause, night(), limits={"apnea.fp": 1}, **gates)
        return found.passed, [each.name for each in found["first_pause"].targets()]

    assert names() == (True, ["apnea.fp"])
    passed, asked = names(require=True)
    assert (passed, asked[0], asked[-1]) == (False, "apnea.sensitivity", "apnea.fp")


def test_types_declares_what_a_detector_reports():
    case = night(pauses=PAUSES)
    case = type(case)(case.name, case.recording, (*case.truth, Event(500, 520, "hypopnea")))
    assert not score(timed, case, require=True).passed
    assert score(timed, case, require=True, types=["obstructive"]).passed
    with pytest.raises(InputError, match="no event type 'apnoea'"):
        score(timed, case, types="apnoea")


@pytest.fixture
def scoring(cli, tmp_path, monkeypatch):
    """Score a table with one hit, one miss and one false alarm. Also return the JUnit tests."""
    monkeypatch.chdir(tmp_path)
    write_case(night(), tmp_path, "edf")
    Path("found.csv").write_text(
        "record,start,end,type\nnight,202,220,apnea\nnight,300,312,apnea\n"
    )

    def run(*flags):
        ran = cli("score", "found.csv", "--data=night.edf", "--jobs=0", "--junit=j.xml", *flags)
        cases = ElementTree.parse("j.xml").iter("testcase")
        return ran, {case.get("name"): [each.tag for each in case] for case in cases}

    return run


def test_the_json_the_verdict_and_junit_show_the_gates_that_were_asked_for(scoring):
    ran, tests = scoring("--json", "--target=apnea.f1=0.4", "--limit=apnea.fp=0")
    document = json.loads(ran.out)
    assert (ran.status, document["passed"]) == (1, False)
    gates = document["detectors"]["found.csv"]["targets"]
    assert [(g["name"], g["above"], g["at_most"], g["value"], g["met"]) for g in gates] == [
        ("apnea.f1", 0.4, None, 0.5, True),
        ("apnea.fp", None, 0, 1, False),
    ]
    assert (
        "FAILED: found.csv fails 1 of 2 gates.\n  apnea.fp is 1, but must be at most 0" in ran.err
    )
    assert tests == {"apnea.f1 above 0.4": ["system-out"], "apnea.fp at most 0": ["failure"]}


def test_passing_gates_give_status_0(scoring):
    ran, tests = scoring("--limit=apnea.fp=1")
    assert (ran.status, len(tests)) == (0, 1)
    assert "PASSED: found.csv passes 1 of 1 gate." in ran.out


def test_junit_fails_when_no_default_target_applies(scoring):
    ran, tests = scoring("--require", "--pool")
    assert (ran.status, tests["default targets"]) == (1, ["failure"])


def test_junit_without_gates_says_so(scoring):
    ran, tests = scoring()
    assert (ran.status, tests) == (0, {"complete run": []})
    assert "Add --require" in ran.err


def test_junit_overwrites_nothing_unasked(scoring):
    scoring()
    ran, tests = scoring("--require")
    assert (ran.status, ran.out, list(tests)) == (2, "", ["complete run"])


def test_the_plot_of_latency_keeps_the_misses(tmp_path):
    result = match([*PAUSES, (500, 520), (550, 570)], timed(None))
    (line,) = plots.plot_latency(result).axes[0].lines
    assert line.get_xydata().tolist() == [[0, 0], [11, 0.25], [15, 0.5], [16.5, 0.5]]
    write_report(result, tmp_path / "report.html")
    assert '<section id="latency">' in (tmp_path / "report.html").read_text(encoding="utf-8")
    with pytest.raises(InputError, match="alarm time"):
        plots.plot_latency(match(PAUSES, PAUSES))


def test_alarms_go_from_detect_through_a_table_to_match(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_case(night(), tmp_path, "edf")
    Path("mine.py").write_text("def detect(r):\n    return [dict(start=201, end=220, alarm=211)]\n")
    found = detect("mine.py:detect", "night.edf")
    assert found.to_frame()["alarm"].tolist() == [211]
    assert found.to_dict()["records"]["night"]["events"][0]["alarm"] == 211
    assert "alarm" not in detect(first_pause, night()).to_frame()
    Path("found.csv").write_text(cli("detect", "mine.py:detect", "night.edf", "--jobs=0").out)
    ran = cli("match", "night.edf", "found.csv", "--limit=apnea.latency.max=10")
    assert (ran.status, "apnea.latency.max is 11.0, but" in ran.out) == (1, True)


def test_the_manual_lists_every_figure():
    page = (Path(__file__).parents[3] / "docs/reference/gates.md").read_text(encoding="utf-8")
    listed = set()
    for start, ends in re.findall(r"^\| `([\w.]+)\.` \| (.*?) \|", page, re.MULTILINE):
        listed |= {f"{start}.{end}" for end in re.findall(r"`([\w.]+)`", ends)}
    classes = r"^(apnea|hypopnea|rera|respiratory)\."
    assert listed == {re.sub(classes, "CLASS.", name) for name in FIGURES}


def test_a_limit_that_passes_by_its_sign_is_pointed_out():
    def verdict(**targets):
        return repr(match(PAUSES, [(200, 210)], limits={name: 2}, targets=targets))

    name = "apnea.timing.duration.mean"
    assert f"add --target {name}=-2" in verdict()
    assert "add --target" not in verdict(**{name: -20})
