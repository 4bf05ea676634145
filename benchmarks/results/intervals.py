"""How often the 95% intervals contain the true value, in simulated cohorts."""

from pathlib import Path

import numpy as np
from scipy.special import expit
from scipy.stats import binomtest

from apneabench.recordings.arrays import Ints
from apneabench.scoring import Interval, count_difference, count_interval
from apneabench.scoring.bootstrap import MIN_PEOPLE
from apneabench.scoring.metrics import EVENT_METRICS
from benchmarks.markdown import table

SIZES = (MIN_PEOPLE, 10, 25, 70)
TRIALS = 1000
_POPULATION = 400_000


def draw_cohort(rng: np.random.Generator, people: int) -> tuple[Ints, Ints, Ints]:
    """Return the person of each night, and two detectors' ``tp, fp, fn`` on those nights."""
    person = np.repeat(np.arange(people), rng.integers(1, 6, people))
    events = rng.poisson(rng.lognormal(np.log(20), 1.0, people)[person])
    ease = rng.normal(0, 0.8, people)
    false_rate = rng.lognormal(np.log(4), 0.8, people)

    def detector(skill: float) -> Ints:
        tp = rng.binomial(events, expit(skill + ease + rng.normal(0, 0.3, people))[person])
        return np.column_stack((tp, rng.poisson(false_rate[person]), events - tp))

    return person, detector(1.8), detector(1.4)


def coverage(people: int, trials: int, figures: tuple[str, ...]) -> dict[str, float]:
    """Return, for each figure, the share of the intervals given that contain its true value."""
    rng = np.random.default_rng(people)
    _, *everyone = draw_cohort(rng, _POPULATION)
    a, b = ({n: f.of(*rows.sum(axis=0)) for n, f in EVENT_METRICS.items()} for rows in everyone)
    truth = a | {"difference": a["f1"] - b["f1"], "by events": a["sensitivity"]}
    covered: dict[str, list[bool]] = {name: [] for name in figures}
    for _ in range(trials):
        cohort = draw_cohort(rng, people)
        for name in figures:
            interval = _interval(name, *cohort)
            if interval.low is not None and interval.high is not None:
                covered[name].append(interval.low <= truth[name] <= interval.high)
    return {name: float(np.mean(hits)) for name, hits in covered.items()}


def _interval(name: str, person: Ints, first: Ints, second: Ints) -> Interval:
    if name == "difference":
        return count_difference(first, second, EVENT_METRICS["f1"].formula, groups=person.tolist())
    if name == "by events":
        tp, _, fn = first.sum(axis=0).tolist()
        low, high = binomtest(tp, tp + fn).proportion_ci(method="wilson")
        return Interval(tp / (tp + fn), low, high, 0)
    return count_interval(first, EVENT_METRICS[name].formula, groups=person.tolist())


def section(data: Path) -> str:
    """Simulate, and return the table."""
    figures = (*EVENT_METRICS, "difference", "by events")
    header = ("Sensitivity", "Precision", "F1", "Paired difference in F1", "Sensitivity, by events")
    rows = [
        (people, *(f"{share:.1%}" for share in coverage(people, TRIALS, figures).values()))
        for people in SIZES
    ]
    return f"""## Coverage of the 95% intervals

A 95% interval should hold the true value in 95% of all cohorts. The table shows how often ours
does. Each row is {TRIALS} simulated cohorts, so its standard error is
{(0.95 * 0.05 / TRIALS) ** 0.5:.1%}. The simulated people differ in their nights, events, false
alarms and sensitivity (`benchmarks/results/intervals.py`).

The last column uses Wilson's interval, which treats events as independent. That interval is far
too narrow, so apneabench does not print it.

{table(("People", *header), rows, labels=0)}
"""
