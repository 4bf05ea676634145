"""What must hold of any score, through the whole of `score`: events, minutes and ventilation."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from apneabench import Case, Event, Recording, Signal, detector, score
from apneabench.recordings.cases import CleanCurve, Minutes
from apneabench.recordings.events import CLASSES, EVENT_TYPES
from apneabench.recordings.signals import Breaths
from apneabench.results.targets import FIGURES

SECONDS = 1200
quick = settings(max_examples=15, phases=[Phase.generate])  # Shrinking would take minutes.
every_rule = pytest.mark.parametrize("rule", ["onset", "onset-offset", "overlap", "iou"])
SHARES = {"sensitivity", "specificity", "precision", "recall", "f1", "accuracy", "kappa", "icc"}
SHARES |= {"agreement", "severity_agreement", "average_precision", "estimate"}
ERRORS = {
    "mean_absolute_error",
    "lower_limit",
    "upper_limit",
    "fp",
    "fn",
    "missed",
    "false_alarms",
    "false_alarms_per_hour",
    "bias",
    "limits",
}
ERRORS |= {"false_alarms_per_hour_intervals", "mean", "sd", "median", "mean_absolute"}


@st.composite
def events(draw, marks):
    """Events that may overlap or coincide; with `marks`, also end flags and bare onsets."""
    shapes = st.sampled_from(["whole", "whole", "flag", "onset"] if marks else ["whole"])
    starts, types = st.integers(0, 10 * SECONDS - 1000), st.sampled_from(EVENT_TYPES)
    rows = draw(st.lists(st.tuples(starts, st.integers(10, 90), types, shapes), max_size=8))
    return tuple(
        Event(t / 10, t / 10 + length * (shape == "whole"), name, onset_only=shape == "onset")
        for t, length, name, shape in rows
    )


def flow(number, seconds=SECONDS, gap=(0, 0)):
    """A flow whose level tells a detector which night it has."""
    samples = np.full(seconds, float(number))
    samples[slice(*gap)] = np.nan
    return Recording(flow=Signal(samples, 1.0, "L/min"))


@st.composite
def nights(draw):
    """Nights with events or minute labels, and perhaps a gap, stages, or fewer classes."""
    marks, cases = draw(st.booleans()), []
    for number in range(draw(st.integers(1, 4))):
        if draw(st.integers(0, 3)) == 3:
            labels = draw(st.lists(st.booleans(), min_size=20, max_size=20))
            truth = Minutes(np.arange(20), labels)
        else:
            truth = draw(events(marks))
        facts = {
            "sleep": draw(st.sampled_from([None, np.array([[90.0, 600.0], [750.0, 1140.0]])])),
            "classes": draw(st.sampled_from([CLASSES, CLASSES[:2], CLASSES[:1]])),
        }
        gap = draw(st.sampled_from([(0, 0), (300, 415)]))
        cases.append(Case(f"n{number}", flow(number, gap=gap), truth, **facts))
    return cases


def answering(answers):
    """A detector that gives each night its answer, and fails where that is None."""

    @detector(whole_night=True)
    def detect(recording):
        answer = answers[int(np.nanmax(recording.flow.samples))]
        if answer is None:
            raise RuntimeError("broken")
        return answer

    return {"d": detect}


def truth_of(case):
    if isinstance(case.truth, Minutes):
        return [Event(60 * m, 60 * m + 30) for m in case.truth.index[case.truth.apnea].tolist()]
    return [replace(event, confidence=0.5) for event in case.truth]


def figures(answers, cases, **options):
    return score(answering(answers), cases, **options).to_dict()["detectors"]["d"]


def numbers(value, path=()):
    """Yield each number in a document with the keys that lead to it."""
    if isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from numbers(item, (*path, key))
    elif isinstance(value, int | float):
        yield path, value


@every_rule
@quick
@given(nights())
def test_the_truth_scores_1_on_every_figure_that_is_defined(rule, cases):
    found = figures([truth_of(case) for case in cases], cases, rule=rule)
    assert not found["failures"]
    for path, value in numbers(found):
        if path[-1] == "people" or (path[:2] == ("ahi", "intervals") and path[-1] != "estimate"):
            continue  # A perfect share of a few people still has an exact interval.
        if path[-1] == "f1_if_fixed":
            assert value == pytest.approx(1), path
        elif ERRORS.intersection(path):
            assert value == pytest.approx(0), path
        elif SHARES.intersection(path[-3:]):
            assert value == pytest.approx(1), path
    assert all(target["met"] is not False for target in found["targets"])


def meets_none(found):
    metrics = {name: kind.metrics[key] for name, (kind, _, key) in FIGURES.items() if kind.main}
    lowest = [{name: 0.0} for name, metric in metrics.items() if metric.best == "high"]
    verdicts = [target.met for each in (None, *lowest) for target in found.targets(each)]
    return not any(verdicts) and not any(map(found.meets, (None, *lowest)))


@every_rule
@quick
@given(nights())
def test_finding_nothing_meets_no_target(rule, cases):
    assert meets_none(score(answering([[]] * len(cases)), cases, rule=rule)["d"])


@every_rule
@quick
@given(nights(), st.sets(st.integers(0, 3), min_size=1))
def test_failing_meets_no_target_and_earns_no_agreement(rule, cases, failing):
    failing = {number % len(cases) for number in failing}
    answers = [None if k in failing else truth_of(case) for k, case in enumerate(cases)]
    found = score(answering(answers), cases, rule=rule)["d"]
    assert meets_none(found)
    for each in (found.records[k] for k in failing):
        assert each.minutes is None or each.minutes.right == 0
        if each.events:
            assert each.events.detected_ahi is None
            assert not any(counts.tp for counts in each.events.counts.values())
            assert found.statistics.seconds["apnea"].agreement is None
    with_ahi = {k for k, each in enumerate(found.records) if each.events}
    if with_ahi & failing:
        ahi = found.statistics.ahi
        assert (ahi.bias, ahi.limits, ahi.icc) == (None, None, None)
        assert (ahi.severity_agreement or 0) <= len(with_ahi - failing) / len(with_ahi)


def lengthened(case, how):
    """The night with 10 more minutes that lack data, annotations, or sleep."""
    samples = case.recording.flow.samples
    more = np.full(600, np.nan if how == "no data" else samples[0])
    longer = replace(case, recording=Recording(flow=Signal(np.r_[samples, more], 1.0, "L/min")))
    before = np.array([[0.0, SECONDS]])
    if how == "awake":
        return replace(longer, sleep=before if case.sleep is None else case.sleep)
    if how == "no truth" and not isinstance(case.truth, Minutes):
        return replace(longer, annotated=before)
    return longer


@every_rule
@quick
@given(nights(), st.sampled_from(["no data", "no truth", "awake"]), st.data())
def test_time_without_data_or_truth_changes_no_count_and_no_rate(rule, cases, how, data):
    answers = [[*truth_of(case)[::2], *data.draw(events(marks=False))] for case in cases]
    before = score(answering(answers), cases, rule=rule).to_dict()
    extra = data.draw(st.sampled_from(EVENT_TYPES))
    strays = [Event(SECONDS + 100, SECONDS + end, extra, 0.5) for end in (100, 130)]
    answers = [[*answer, *strays] for answer in answers]
    after = score(answering(answers), [lengthened(c, how) for c in cases], rule=rule).to_dict()

    def judged(document):
        set_aside = {"detected_left_out", "not_scored"}  # These tally what is not judged.
        return {path: v for path, v in numbers(document) if set_aside.isdisjoint(path)}

    assert judged(after) == judged(before)


@st.composite
def exercise_tests(draw):
    """A noisy ramp with one outlier and one step, and a clean curve that outlasts it."""
    rng = np.random.default_rng(draw(st.integers(0, 10_000)))
    times, grid = np.cumsum(rng.uniform(2, 4, 80)), np.arange(600.0)
    clean = 20 + grid / 20 + 15 * (1 - np.exp(-np.maximum(grid - 100, 0) / 20))
    ve = np.interp(times, grid, clean) + rng.normal(0, 1, len(times))
    ve[20] += 40
    truth = CleanCurve(grid, clean, times[20:21], np.array([100.0]))
    return Case("test", Recording(breaths=Breaths(times, ve)), truth)


@quick
@given(exercise_tests())
def test_a_filter_that_gives_the_truth_has_no_error(case):
    # Uneven times are instants, where even ones would be the starts of bins.
    at = np.r_[0.0, 0.3, case.truth.times[1:]]
    clean = {"clean": lambda times, ve: (at, np.interp(at, case.truth.times, case.truth.ve))}
    result = score(clean | {"same": "three-stage"}, [case])
    errors = result["clean"].ventilation
    assert (errors.max_error, errors.step_lag, errors.outliers_removed) == (0, 0, 1)
    assert result["same"].ventilation.max_deviation == 0


@quick
@given(exercise_tests(), st.sampled_from([([], []), None]))
def test_a_filter_that_gives_nothing_on_one_test_has_no_errors_to_show(case, output):
    shorter = replace(case, name="short", recording=case.recording.crop(0, 120))
    found = score({"f": lambda t, ve: (t, ve) if t[-1] > 120 else output}, [case, shorter])["f"]
    assert [failure.record for failure in found.failures] == ["short"]
    assert found.ventilation is None
    assert meets_none(found)


@pytest.mark.filterwarnings("ignore:.*breaths that have no time or no VE")
@quick
@given(exercise_tests(), st.integers(1, 50))
def test_breaths_without_a_value_change_no_error(case, count):
    times, ve = case.recording.breaths.times, case.recording.breaths.ve
    empty = Breaths(np.r_[times, times[-1] + 1 + np.arange(count)], np.r_[ve, [np.nan] * count])
    longer = replace(case, recording=Recording(breaths=empty))
    before, after = (score("three-stage", [c])["three-stage"].ventilation for c in (case, longer))
    assert after == before
