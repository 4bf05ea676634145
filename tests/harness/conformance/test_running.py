import json
import shlex
import subprocess
import sys
import threading
from xml.etree import ElementTree

import pytest

import apneabench
from apneabench import InputError, check

UNRULY = """
import os, time
from apneabench import load_detector

print("loading")
aasm = load_detector("aasm")

def detect(recording):
    print("noise")
    os.write(1, b"more noise")
    if not len(recording.flow.samples):
        os._exit(3)
    if len(recording.flow.samples) == 1:
        time.sleep(600)
    return aasm(recording)

def hangs(recording):
    time.sleep(600)

def raises(recording):
    raise RuntimeError("<b> & \\x1b[31m")
"""


@pytest.fixture(autouse=True)
def _in_a_folder_with_detectors(tmp_path, monkeypatch):
    (tmp_path / "my own.py").write_text(UNRULY)
    monkeypatch.chdir(tmp_path)


def only(*names):
    return [f"--only={name}" for name in names]


def statuses(ran, name):
    checks = json.loads(ran.out)["detectors"][name]["checks"]
    return {check: outcome["status"] for check, outcome in checks.items()}


def test_hanging_crashing_and_printing_each_cost_one_check_and_leave_the_json_whole(cli):
    names = only("empty-recording", "short-recording", "clear-events")
    ran = cli("check", "my own.py", "--json", "--timeout=3", *names)
    checks = json.loads(ran.out)["detectors"]["my own.py"]["checks"]
    assert ran.status == 1
    assert "exit status 3" in checks["empty-recording"]["happened"]
    assert "timeout of 3 s" in checks["short-recording"]["happened"]
    assert checks["clear-events"]["status"] == "pass"


def test_a_detector_that_always_hangs_is_given_up():
    names = ["valid-output", "repeatable", "flow-only", "merging"]
    result = check("my own.py:hangs", kind="flow", only=names, timeout=0.05)
    assert len(result.failures) == 4
    assert "did not run" in result.checks["merging"].happened


def test_the_status_is_1_if_any_detector_fails(cli):
    ran = cli("check", "aasm", "pitfall-over-merging", "--json", *only("merging"))
    assert ran.status == 1
    assert statuses(ran, "aasm") == {"merging": "pass"}
    assert statuses(ran, "pitfall-over-merging") == {"merging": "fail"}


def test_expected_failures_pass_the_run_and_one_that_passes_is_reported(cli):
    excuses = ["--expect-failure=merging=on purpose", "--expect-failure=rera=not yet"]
    ran = cli("check", "pitfall-over-merging", *excuses, *only("merging", "rera"))
    assert ran.status == 0
    assert "Expected failure: merging (on purpose)" in ran.out
    assert "Passed, so take it off the expected failures: rera (not yet)" in ran.out


def test_junit_holds_users_text_as_text_and_only_their_own_frames(cli):
    names = only("valid-output", "merging", "rera")
    ran = cli("check", "my own.py:raises", "--types=apnea", "--junit=out.xml", *names)
    (suite,) = ElementTree.parse("out.xml").getroot()
    assert [suite.get(key) for key in ("tests", "failures", "skipped")] == ["3", "2", "1"]
    report = suite.find("testcase/failure").text
    assert r"RuntimeError: <b> & \x1b[31m" in report
    assert report.count('File "') == 1
    assert ran.out.count("RuntimeError: <b>") == 1
    assert "Blocks:    merging" in ran.out
    assert "\x1b" not in ran.out
    assert cli("check", "aasm", "--junit=out.xml").status == 2


def test_the_saved_recording_shows_the_failure_by_the_printed_command(cli):
    ran = cli("check", "pitfall-threshold", "--save=it's here", *only("apnea-reduction"))
    again = cli(*shlex.split(ran.err.splitlines()[-1])[1:], "--json")
    apneas = json.loads(again.out)["detectors"]["pitfall-threshold"]["events"]["apnea"]
    assert (apneas["tp"], apneas["fp"], apneas["fn"]) == (2, 1, 0)


@pytest.mark.parametrize(
    ("detector", "kind", "name"),
    [
        (lambda recording: [(0, 1e9)], "flow", "short-recording"),
        (lambda recording: [], "flow", "gapped-recording"),
        (lambda recording: [], "ecg", "clear-events"),
        (lambda times, ve: (times, ve), "ventilation", "even-bins"),
    ],
)
def test_failures_of_every_kind_are_saved_and_never_overwritten_unasked(detector, kind, name):
    result = check(detector, kind=kind, only=name, timeout=None)
    (case,) = apneabench.load(result.save_failures("saved")[name])
    assert len(case.recording.spans) == len(result.checks[name].case.recording.spans)
    with pytest.raises(InputError, match="exists already"):
        result.save_failures("saved")


@pytest.mark.parametrize(
    ("arguments", "told"),
    [
        (["aasn"], "Did you mean 'aasm'"),
        (["aasm", "--only=mergin"], "Did you mean 'merging'"),
        (["aasm", "--expect-failure=even-bins=x"], "no flow check 'even-bins'"),
        (["aasm", "--expect-failure=merging"], "name=value"),
        (["aasm", "--rates=10"], "two numbers"),
        (["aasm", "--timeout=0"], "above 0"),
        (["aasm", "--implements=apdet"], "of the kind ecg"),
        (["."], "made earlier"),
        (["aasm", "--level=asm"], "Did you mean 'aasm'"),
        (["aasm", "--report=check.pdf"], "The report is HTML"),
        (["aasm", "--channels=flow,radar"], "cannot make that signal"),
    ],
)
def test_unusable_input_ends_with_status_2_and_one_message(cli, arguments, told):
    ran = cli("check", *arguments)
    assert (ran.status, ran.out) == (2, "")
    assert told in ran.err


def test_an_expected_failure_needs_a_reason():
    with pytest.raises(InputError, match="needs a reason"):
        check("aasm", expected_failures={"merging": " "}, timeout=None)


def test_a_callable_that_cannot_be_sent_away_says_how_to_run_it():
    lock = threading.Lock()
    with pytest.raises(InputError, match="timeout=None"):
        check(lambda recording: [] * lock.locked())


def test_the_decorator_works_in_another_repository(tmp_path):
    (tmp_path / "test_theirs.py").write_text(
        """
import apneabench

three_stage = apneabench.load_detector("three-stage")

def mine(times, ve):
    return three_stage(times - times[:1], ve.clip(0, 100)) if len(times) else ([], [])

@apneabench.parametrize_with_checks(
    mine, expected_failures=dict.fromkeys(
        ["shift-invariance", "even-bins", "follows-ventilation"], "we know"
    )
)
def test_conformance(check):
    check()
"""
    )
    words = [sys.executable, "-m", "pytest", "-q", "-W", "error", "-p", "no:hypothesispytest"]
    out = subprocess.run(words, capture_output=True, text=True, check=False).stdout
    assert "2 failed, 11 passed, 1 skipped, 1 xfailed, 1 xpassed" in out
    assert "test_conformance[gain-invariance]" in out
    assert "Expected:  half the output for half the VE" in out


@pytest.mark.parametrize(
    ("levels", "status"),
    [((), 1), (("aasm",), 0), (("protocol", "aasm"), 0), (("aasm", "convention"), 1)],
)
def test_only_failures_at_the_chosen_levels_decide_the_status(cli, levels, status):
    words = [*only("valid-output", "merging", "rera"), *(f"--level={name}" for name in levels)]
    ran = cli("check", "pitfall-over-merging", "--json", "--junit=out.xml", *words)
    entry = json.loads(ran.out)["detectors"]["pitfall-over-merging"]
    assert (ran.status, entry["passed"]) == (status, not status)
    assert [(each["level"], each["status"]) for each in entry["checks"].values()] == [
        ("protocol", "pass"),
        ("aasm", "pass"),
        ("convention", "fail"),
    ]
    assert ElementTree.parse("out.xml").find("testsuite").get("failures") == str(status)


def test_the_summary_comes_first_with_one_line_for_each_level():
    names = ["valid-output", "merging", "rera", "high-leak"]
    result = check("pitfall-over-merging", only=names, level="aasm", timeout=None)
    assert str(result).splitlines()[:5] == [
        "pitfall-over-merging (flow) passes at the level aasm.",
        "  protocol    pass  1 passed",
        "  aasm        pass  1 passed",
        "  convention  FAIL  1 failed (ignored)",
        "  robustness  pass  1 passed",
    ]


def test_a_level_without_checks_lets_no_useless_detector_pass():
    assert check("odi3", level="aasm", timeout=None)
    assert not check(lambda recording: [], kind="oximetry", level="aasm", timeout=None)


def test_under_pytest_a_failure_at_another_level_is_an_xfail():
    def merging(**level):
        decorator = apneabench.parametrize_with_checks("pitfall-over-merging", **level)
        return next(each.values[0] for each in decorator.args[1] if each.id == "merging")

    with pytest.raises(pytest.xfail.Exception, match="convention"):
        merging(level="aasm")()
    with pytest.raises(pytest.fail.Exception, match="gap of up to") as raised:
        merging(level="convention")()
    assert raised.type is pytest.fail.Exception


@apneabench.detector(kind="flow", channels=["radar"])
def declares_radar(recording):
    return []


def reads_radar(recording):
    return [(0, recording.signals["radar"].end)]


@pytest.mark.parametrize("verb", [check, apneabench.stress])
@pytest.mark.parametrize("detector", [declares_radar, reads_radar])
def test_a_signal_that_cannot_be_made_is_named(verb, detector):
    with pytest.raises(InputError, match=r"needs the channel radar, .* cannot make that signal"):
        verb(detector, timeout=None)
