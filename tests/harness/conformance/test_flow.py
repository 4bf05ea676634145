from dataclasses import replace

import numpy as np
import pytest

import apneabench
from apneabench import check, load_detector
from apneabench.candidates.builtin import PITFALLS
from apneabench.candidates.references import DEPARTURES
from apneabench.conformance.running import SUITES
from tests.harness.conformance import other_design
from tests.harness.conformance.checking import failed

#: For each pitfall, first the check that names its mistake, then all the others that it fails.
TABLE = {
    "threshold": "apnea-reduction hypopnea-reduction",
    "median-baseline": """baseline-excludes-events hypopnea-reduction baseline-adapts long-events
        whole-apnea apnea-targets hypopnea-targets""",
    "percentile-baseline": "baseline-excludes-events hypopnea-reduction baseline-adapts",
    "events-in-baseline": "baseline-excludes-events",
    "fixed-baseline": "baseline-adapts",
    "instantaneous": """breath-amplitude apnea-reduction hypopnea-reduction hypopnea-duration
        event-edges hypopnea-dip hypopnea-arousal rera baseline-excludes-events baseline-adapts
        high-leak long-events whole-apnea event-at-end apnea-targets hypopnea-targets""",
    "cardiac": "cardiac-oscillation",
    "leak": "high-leak",
    "sampling-rate": "rate-invariance",
    "short-events": "apnea-duration hypopnea-duration",
    "no-90-percent-rule": "ninety-percent-rule",
    "over-merging": "merging",
    "guide": """clear-events gapped-recording flow-only apnea-reduction hypopnea-reduction
        apnea-duration hypopnea-duration event-edges ninety-percent-rule merging hypopnea-dip
        hypopnea-arousal type-obstructive type-central type-mixed rera baseline-excludes-events
        baseline-adapts breath-amplitude cardiac-oscillation high-leak event-at-start event-at-end
        back-to-back long-events periodic-breathing whole-apnea apnea-targets hypopnea-targets""",
}
QUICK = [each.name for each in SUITES["flow"] if not each.name.endswith("-targets")]
aasm = load_detector("aasm")


def test_the_table_has_every_pitfall():
    assert {f"pitfall-{name}" for name in (*TABLE, "zero-phase", "night-baseline")} == set(PITFALLS)


@pytest.mark.parametrize("pitfall", TABLE)
def test_a_pitfall_fails_the_check_of_its_mistake_and_its_row_of_the_table(pitfall):
    assert failed(f"pitfall-{pitfall}") == set(TABLE[pitfall].split())


@pytest.mark.parametrize("pitfall", TABLE)
def test_a_pitfall_cannot_hide_by_reporting_only_unclassified_apneas(pitfall):
    wrong, named = load_detector(f"pitfall-{pitfall}"), TABLE[pitfall].split()[0]

    def apneas(recording):
        return [(e.start, e.end) for e in wrong(recording) if e.type not in ("hypopnea", "rera")]

    assert failed(apneas, kind="flow", types=["apnea"], only=named) == {named}


@pytest.mark.parametrize("name", ["aasm", "cms", "window", "resmed", "philips"])
def test_a_reference_fails_exactly_where_it_departs_on_purpose(name):
    outcomes = check(name, timeout=None).checks.values()
    odd = {o.name: o.status for o in outcomes if o.status not in ("pass", "not-applicable")}
    assert odd == dict.fromkeys(DEPARTURES.get(name, ()), "expected-failure")
    assert not (odd and name in ("aasm", "cms"))


def test_a_correct_detector_of_another_design_passes_with_nothing_declared():
    result = check(other_design.detect, timeout=None)
    assert result.passed, str(result)
    assert result.counts["pass"] == len(SUITES["flow"]) - len(
        ["declared-types", "no-look-ahead", "belts-only"]
    )


@pytest.mark.parametrize(("early", "late"), [(1, 1), (1, -1), (-1, 1), (-1, -1)])
def test_edges_may_each_be_off_by_a_breath(early, late):
    """The rules are applied to the moved edges, as a detector that sees them there would."""
    eager = load_detector("aasm", settings={"min_duration": 4.0})

    def blurred(recording):
        flow = recording.flow.samples[: round(100 * recording.flow.rate)]
        peak = np.argmax(np.abs(np.fft.rfft(flow - flow.mean())))
        breath = 0.9 * len(flow) / recording.flow.rate / peak
        moved = [
            (e.start - early * breath, e.end + late * breath, e.type) for e in eager(recording)
        ]
        return [(a, min(b, recording.duration), kind) for a, b, kind in moved if b - a >= 10]

    rules = ["apnea-reduction", "apnea-duration", "hypopnea-duration", "event-edges", "merging"]
    assert not failed(blurred, kind="flow", only=[*rules, "back-to-back"])


@pytest.mark.parametrize(
    ("settings", "name"),
    [
        ({"apnea_reduction": 0.85}, "apnea-reduction"),
        ({"apnea_reduction": 0.95}, "apnea-reduction"),
        ({"hypopnea_reduction": 0.2}, "hypopnea-reduction"),
        ({"hypopnea_reduction": 0.4}, "hypopnea-reduction"),
        ({"min_duration": 8.0}, "apnea-duration"),
        ({"min_duration": 16.0}, "apnea-duration"),
        ({"min_share": 0.6}, "ninety-percent-rule"),
        ({"min_share": 1.0}, "ninety-percent-rule"),
        ({"merge_gap": 0.0}, "merging"),
        ({"whole_reduction": False}, "whole-apnea"),
        ({"desaturation": 2.0}, "hypopnea-dip"),
        ({"desaturation": 4.0}, "hypopnea-dip"),
        ({"arousal_confirms": False}, "hypopnea-arousal"),
        ({"max_duration": 60.0}, "long-events"),
        ({"open_ended": False}, "event-at-end"),
        ({"effort_level": 0.0}, "type-central"),
    ],
)
def test_a_limit_that_is_wrong_on_either_side_fails(settings, name):
    assert failed("aasm", settings=settings, hypopnea_rule="aasm", only=name) == {name}


def test_the_aasm_rule_is_not_the_cms_rule_and_the_advice_says_so():
    both = ["hypopnea-dip", "hypopnea-arousal"]
    assert failed("aasm", hypopnea_rule="cms", only=both) == set(both)
    cms = load_detector("cms")
    result = check(lambda recording: cms(recording), only=both, timeout=None)
    assert 'hypopnea_rule="cms"' in result.advice[-1]


def test_late_edges_fail_the_check_of_edges_and_not_those_of_other_rules():
    def late(recording):
        return [(e.start + 7, e.end + 7, e.type) for e in aasm(recording)]

    assert failed(late, only=["event-edges", "apnea-reduction", "rera"]) == {"event-edges"}


def nothing(recording):
    return []


def all_night(recording):
    return [(0, recording.duration)]


def every_few_seconds(recording):
    return [(t, t + 10) for t in np.arange(0, recording.duration - 10, 14)]


def at_random(recording):
    count = int(recording.duration / 120)
    starts = np.random.default_rng(0).uniform(0, max(recording.duration - 20, 0), count)
    return [(t, t + 20) for t in starts]


@pytest.mark.parametrize("kind", ["flow", "ecg"])
@pytest.mark.parametrize("useless", [nothing, all_night, every_few_seconds, at_random])
def test_a_useless_detector_fails_whatever_it_declares(useless, kind):
    excuses = {each.name: "we know" for each in SUITES[kind]}
    for types in (None, ["apnea"], ["hypopnea"], ["rera"], ["central"]):
        options = {"types": types, "hypopnea_rule": "flow", "expected_failures": excuses}
        assert failed(useless, kind=kind, only="clear-events", **options) == {"clear-events"}


def test_rates_at_which_nothing_can_be_checked_are_no_pass():
    result = check(nothing, kind="flow", rates=(0.1, 1), timeout=None)
    assert not result
    assert result.counts["pass"] == 0


def test_a_run_in_which_nothing_applies_is_no_pass():
    result = check(nothing, kind="flow", types=["apnea"], only="rera", timeout=None)
    assert not result.failures
    assert not result.passed
    assert "No check passed" in str(result)


def test_a_detector_of_plain_apneas_is_told_what_to_declare_and_then_passes():
    def apneas(recording):
        return [(e.start, e.end) for e in aasm(recording) if e.type not in ("hypopnea", "rera")]

    result = check(apneas, only=QUICK, timeout=None)
    assert not result
    assert '@apneabench.detector(types=["apnea"])' in result.advice[0]
    assert all(each.name in result.advice[0] and each.cause for each in result.failures)
    assert check(apneabench.detector(types=["apnea"])(apneas), only=QUICK, timeout=None)


def test_times_in_samples_are_explained_once():
    result = check(
        lambda r: [(0, len(r.flow.samples))], only=["valid-output", "merging", "rera"], timeout=None
    )
    assert len(result.failures) == 3
    assert str(result).count("not samples") == 1


def test_a_detector_that_finds_nothing_gets_no_advice_to_declare():
    assert check(nothing, only=["clear-events", "rera"], timeout=None).advice == ()


def test_a_detector_of_one_type_of_apnea_is_given_apneas_of_that_type():
    def central(recording):
        return [event for event in aasm(recording) if event.type == "central"]

    assert not failed(central, types=["central"], only=["clear-events", "merging", "type-central"])


def test_a_detector_is_given_only_the_rates_that_it_accepts():
    rates = set()

    def picky(recording):
        rates.add(recording.flow.rate)
        return aasm(recording)

    assert not failed(picky, kind="flow", rates=(40, 60), only=["clear-events", "rate-invariance"])
    assert rates == {40, 60}


def scribbles(recording):
    recording.flow.samples.base.flags.writeable = True
    recording.flow.samples.base[:] = 0
    return []


def remembers(recording, calls=[]):  # noqa: B006 (the mistake under test)
    calls.append(1)
    return [(0, 10 + len(calls))]


def in_litres(recording):
    return aasm(recording) if np.ptp(recording.flow.samples) > 5 else []


def on_a_grid(recording):
    return [(e.start // 30 * 30, e.end, e.type) for e in aasm(recording)]


def needs_breaths(recording):
    return [(0, 10)] * int(recording.flow.samples[100] > 1e9)


def low_is_apnea(recording):
    return [(0, recording.duration)] * bool(np.ptp(recording.flow.samples) < 1)


@apneabench.detector(whole_night=True)
def closes_gaps(recording):
    flow = recording.flow.samples
    joined = replace(recording.flow, samples=flow[np.isfinite(flow)])
    return aasm(apneabench.Recording(flow=joined))


@pytest.mark.parametrize(
    ("broken", "name"),
    [
        (lambda recording: [(20, 10)], "valid-output"),
        (lambda recording: [(0, len(recording.flow.samples))], "valid-output"),
        (lambda recording: None, "valid-output"),
        (scribbles, "input-untouched"),
        (remembers, "repeatable"),
        (needs_breaths, "empty-recording"),
        (needs_breaths, "short-recording"),
        (low_is_apnea, "flat-recording"),
        (closes_gaps, "gapped-recording"),
        (lambda recording: aasm(recording) if recording.spo2 else [], "flow-only"),
        (in_litres, "gain-invariance"),
        (on_a_grid, "shift-invariance"),
        (nothing, "rate-invariance"),
        (lambda recording: [e for e in aasm(recording) if e.start > 120], "event-at-start"),
        (lambda recording: aasm(recording)[::2], "back-to-back"),
        (lambda recording: aasm(recording)[::2], "apnea-targets"),
    ],
)
def test_a_broken_detector_fails_the_check_of_its_fault(broken, name):
    assert failed(broken, kind="flow", only=name) == {name}


def test_reporting_more_than_is_declared_fails():
    assert failed("aasm", types=["apnea"], only="declared-types") == {"declared-types"}


def causes(result):
    return {each.name: each.cause for each in result.failures}


def test_a_detector_that_finds_no_hypopnea_in_steady_breathing_has_one_fault():
    def wary(recording):
        """Report hypopneas only where the breaths vary."""
        peaks = recording.flow.samples[: round(100 * recording.flow.rate)].reshape(10, -1).max(1)
        return [e for e in aasm(recording) if e.type != "hypopnea" or peaks.std() > 0.5]

    blocked = ["hypopnea-reduction", "hypopnea-dip", "high-leak"]
    types = ["obstructive", "central", "mixed", "hypopnea"]
    result = check(wary, kind="flow", types=types, only=[*blocked, "merging"], timeout=None)
    (cause,) = set(causes(result).values())
    assert list(causes(result)) == blocked
    assert "no plain hypopnea in steady breathing" in cause
    assert "the background matters" in cause
    assert str(result).count("Cause:") == 1
    assert "Blocks:    hypopnea-dip, high-leak" in str(result)
    assert "FAILS 3 checks, for 1 reason" in str(result)


def test_a_lifelike_background_does_not_help_a_detector_that_misses_the_event_itself():
    result = check(nothing, kind="flow", only=["clear-events", "merging"], timeout=None)
    assert "does not help" in causes(result)["merging"]
    strict = check("aasm", settings={"hypopnea_reduction": 0.75}, only="high-leak", timeout=None)
    assert "does not help" in causes(strict)["high-leak"]


def test_a_miss_is_no_cascade_if_the_detector_finds_plain_events():
    result = check("pitfall-leak", only="high-leak", timeout=None)
    assert causes(result) == {"high-leak": None}
    assert "45 L/min of leak" in result.checks["high-leak"].held


def test_edges_that_are_far_off_are_one_cause():
    def late(recording):
        return [(e.start + 13, e.end + 13, e.type) for e in aasm(recording)]

    result = check(late, kind="flow", only=["clear-events", "event-edges"], timeout=None)
    assert "edges of a plain apnea" in causes(result)["event-edges"]
    assert "onsets are off by +13" in result.checks["event-edges"].measured


def test_a_wrong_type_says_what_effort_the_apnea_had():
    def obstructive(recording):
        return [(e.start, e.end, "obstructive") for e in aasm(recording)]

    types = ["obstructive", "central"]
    names = [f"type-{name}" for name in types]
    result = check(obstructive, kind="flow", types=types, only=names, timeout=None)
    assert "without effort" in result.checks["type-obstructive"].held
    assert set(causes(result).values()) == {
        "It gives every apnea the type obstructive, whatever the effort."
    }


@pytest.mark.parametrize("role", ["spo2", "thorax", "thermal"])
def test_a_detector_is_not_failed_for_needing_a_channel_that_it_declares(role):
    def needy(recording):
        assert recording.signals[role].rate
        return aasm(replace(recording, thermal=None)) if recording.flow.rate else []

    names = ["flow-only", "belts-only", "clear-events", "type-central"]
    result = check(needy, kind="flow", channels=["flow", role], only=names, timeout=None)
    assert result.passed, str(result)
    assert result.checks["flow-only"].reason == f"it declares that it needs {role}"
    undeclared = check(needy, kind="flow", only="flow-only", timeout=None)
    assert "--channels" in undeclared.advice[-1]
    assert not undeclared


def test_the_search_for_a_fault_keeps_the_channels_that_a_detector_needs():
    def needy(recording):
        return aasm(recording) if recording.thorax.rate else []

    options = {"kind": "flow", "channels": ["flow", "thorax"], "timeout": None}
    assert apneabench.stress(needy, shrink=True, examples=10, **options).fault is None


def on_the_belt(recording, **settings):
    belt = recording.abdomen
    flow = replace(belt, samples=np.gradient(belt.samples))
    return load_detector("aasm", settings=settings)(replace(recording, flow=flow, pressure=None))


def test_belts_are_checked_as_the_alternative_sensor_of_a_detector_that_reads_them():
    def status(detector, **declared):
        result = check(detector, only="belts-only", kind="flow", timeout=None, **declared)
        return result.checks["belts-only"].status

    def only_deep(recording):
        return on_the_belt(recording, hypopnea_reduction=0.8)

    assert status("aasm") == status(on_the_belt, channels=["abdomen"]) == "pass"
    assert status(only_deep, channels=["abdomen"]) == status(nothing, channels="thorax") == "fail"
    assert status(only_deep) == status("envelope") == "not-applicable"


def test_a_detector_of_belts_alone_gets_events_that_belts_show():
    names = ["clear-events", "apnea-reduction", "hypopnea-reduction", "high-leak"]
    result = check(on_the_belt, kind="flow", channels=["abdomen"], only=names, timeout=None)
    assert result.passed, str(result)
    assert result.checks["high-leak"].status == "not-applicable"
