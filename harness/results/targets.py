"""Gates: the figures that a detector must reach, or must stay under.

A *target* is a lower bound and a *limit* is an upper bound. Each names a row, such as ``apnea.f1``.
The name may go on with ``.change``, for the difference from the baseline, and then with ``.low`` or
``.high``, for one end of the 95% interval. A gate that cannot be judged fails.
"""

import difflib
import math
import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Self

from apneabench.recordings.display import counted
from apneabench.recordings.errors import InputError, warn
from apneabench.results.measures import MEASURES
from apneabench.results.measures.baseline import BaselineMeasure, Change
from apneabench.results.measures.events import EventMeasure
from apneabench.results.rows import Measure, Row
from apneabench.scoring import Counts
from apneabench.scoring.metrics import ANY_NUMBER, Metric
from apneabench.scoring.to_dict import ToDict

#: From section 8.2 of the "Apnea Detection Algorithm Reference Guide", an informal guide to CPAP
#: flow. They are no clinical standard. A figure has to lie above its target.
TARGETS = {
    "apnea.sensitivity": 0.85,
    "apnea.precision": 0.80,
    "apnea.f1": 0.80,
    "hypopnea.sensitivity": 0.70,
    "hypopnea.precision": 0.60,
    "hypopnea.f1": 0.65,
}

#: The measure, the group and the metric behind the name of each row.
FIGURES = {name: (kind, *place) for kind in MEASURES for name, place in kind.row_names().items()}

_NAME = re.compile(r"(.*?)(\.change)?(?:\.(low|high))?", re.DOTALL)

#: Figures this close to a bound have reached it. In floating point, 0.7 - 0.8 is below -0.1.
_ROUNDING = 1e-9

#: What a user gives for gates: a number, or its text, by the name of a figure.
Bounds = Mapping[str, float] | None


@dataclass(frozen=True)
class Target(ToDict):
    """The outcome of one target or limit.

    Attributes
    ----------
    name
        The figure, such as ``apnea.f1``.
    above
        What the figure must exceed. ``None`` for a limit.
    value
        The figure. ``None`` if there is none.
    met
        Whether the gate is passed. ``None`` for a default target that does not apply.
    reason
        Why the gate could not be judged, if so.
    at_most
        What the figure must not exceed. ``None`` for a target.
    """

    name: str
    above: float | None
    value: float | None
    met: bool | None
    reason: str = ""
    at_most: float | None = None

    @property
    def bound(self) -> float:
        """The target or the limit."""
        return self.above or self.at_most or 0.0

    @property
    def goal(self) -> str:
        """The bound in words, such as ``above 0.8`` or ``at most 15``."""
        relation = "at least" if _may_equal(self.name, self.bound) else "above"
        return f"{'at most' if self.above is None else relation} {self.bound:.10g}"

    @property
    def shown(self) -> str:
        """The value as text, with enough digits to show on which side of the bound it lies."""
        if self.value is None:
            return "undefined"
        text = f"{self.value:z.{metric_of(self.name).digits}f}"
        is_close = (float(text) - self.bound) * (self.value - self.bound) <= 0
        return f"{round(self.value, 9):z.10g}" if is_close else text

    def __str__(self) -> str:
        if self.reason:
            return f"{self.name} must be {self.goal}, but cannot be judged: {self.reason}."
        if self.met:
            return f"{self.name} is {self.shown} ({self.goal})"
        return f"{self.name} is {self.shown}, but must be {self.goal}."


@dataclass(frozen=True)
class Gates:
    """What was asked of each detector. `require` asks for the default targets, if none is named."""

    targets: Mapping[str, float] = field(default_factory=dict)
    limits: Mapping[str, float] = field(default_factory=dict)
    require: bool = False

    @classmethod
    def of(cls, targets: Bounds, limits: Bounds, require: bool = False) -> Self:
        """Refuse a misspelt figure, and a bound that no value of the figure could meet."""
        return cls(dict(_checked("target", targets)), dict(_checked("limit", limits)), require)

    def __bool__(self) -> bool:
        return bool(self.targets or self.limits or self.require)

    @property
    def has_defaults(self) -> bool:
        """Whether the default targets are judged. They also are if nothing was asked."""
        return not self.targets and (self.require or not self.limits)

    def judge(self, measures: Collection[Measure]) -> tuple[Target, ...]:
        """Compare a detector's pooled figures with the targets, and then with the limits."""
        defaults = TARGETS.items() if self.has_defaults else ()
        return (
            *(_default(measures, name, above) for name, above in defaults),
            *(_target(measures, name, above) for name, above in self.targets.items()),
            *(_limit(measures, name, at_most) for name, at_most in self.limits.items()),
        )

    def are_met(self, judged: Collection[Target]) -> bool:
        """Tell whether none is missed. Of the default targets, at least one must apply."""
        has_one = not self.has_defaults or any(t.met for t in judged if t.above is not None)
        return has_one and all(target.met is not False for target in judged)


def find_row(measures: Iterable[Measure], name: str) -> Row:
    """Return a detector's row by its name, such as ``apnea.f1``. It may have no value."""
    kind, group, key = figure_named(name)
    return Row(next(each for each in measures if type(each) is kind), group, key)


def figure_named(name: str) -> tuple[type[Measure], str, str]:
    """Return the measure, the group and the metric of a row, or suggest a few other names."""
    if name in FIGURES:
        return FIGURES[name]
    near = [known for known in FIGURES if f".{name.lower()}." in f".{known}."]
    near = near or difflib.get_close_matches(name.lower(), FIGURES, n=2)
    hint = f"Did you mean {' or '.join(near[:4])}?" if near else "An example is apnea.f1."
    raise InputError(
        f"There is no figure {name!r}. {hint} The manual lists them all in reference/gates.md."
    )


def _parts(name: str) -> tuple[str, bool, str | None]:
    """Split a gate's name into the row, whether its change is meant, and an interval's end."""
    found: Any = _NAME.fullmatch(name)
    return found[1], bool(found[2]), found[3]


def metric_of(name: str) -> Metric:
    """Return the kind of figure that a gate names."""
    kind, _, key = figure_named(_parts(name)[0])
    return kind.metrics[key]


def _checked(what: str, bounds: Bounds) -> Iterator[tuple[str, float]]:
    for name, given in (bounds or {}).items():
        metric = metric_of(name)
        try:
            bound = float(given)
        except (TypeError, ValueError):
            bound = math.nan
        if not math.isfinite(bound):
            raise InputError(f"The {what} for {name} must be a number, not {given!r}.")
        low, high = ANY_NUMBER if _parts(name)[1] else metric.bounds
        if not low <= bound <= high:
            span = f"{low:g} or more" if math.isinf(high) else f"from {low:g} to {high:g}"
            raise InputError(f"The {what} for {name} must be {span}, not {bound:g}.")
        if metric.best == ("low" if what == "target" else "high"):
            other = "limit" if what == "target" else "target"
            warn(f"A {metric.best} {name} is good, but a {what} fails it. Did you mean --{other}?")
        yield name, bound


def _may_equal(name: str, target: float) -> bool:
    """Whether it is enough to reach a target: for a count, a change, or the highest value."""
    metric = metric_of(name)
    return _parts(name)[1] or not metric.digits or target == metric.bounds[1]


def _reading(measures: Collection[Measure], name: str) -> tuple[Row, float | None, str]:
    """Return the row and the value that a gate names, and why that value cannot decide."""
    base, is_change, end = _parts(name)
    row, by_kind = find_row(measures, base), {type(each): each for each in measures}
    baseline: Any = by_kind[BaselineMeasure]
    if row.measure.by_class and row.group not in row.measure.score.events:
        return row, None, by_kind[EventMeasure].why_absent(row.group)
    figure: Row | Change | None = baseline.change(row) if is_change else row
    if figure is None:
        return row, None, baseline.why_absent(row.group)
    if (value := figure.value) is None:
        return row, None, str(figure.reason)
    if end and (value := getattr(figure.interval, end, None)) is None:
        return row, None, getattr(figure.interval, "reason", f"{base} has no interval")
    doubt = row.measure.doubt(row.group)
    return row, value, doubt or (baseline.doubt(row.group) if is_change else "")


def _target(measures: Collection[Measure], name: str, above: float) -> Target:
    row, value, reason = _reading(measures, name)
    slack = _ROUNDING * _may_equal(name, above)
    if value is None or value <= above - slack:
        return Target(name, above, value, False, reason if value is None else "")
    pooled = row.measure.pooled[row.group]
    is_silent = isinstance(pooled, Counts) and pooled.precision is None  # Its specificity is 1.
    reason = reason or _incomplete(row) or "the detector found nothing" * is_silent
    return Target(name, above, value, not reason, reason)


def _limit(measures: Collection[Measure], name: str, at_most: float) -> Target:
    row, value, reason = _reading(measures, name)
    if value is not None and value > at_most + _ROUNDING:
        return Target(name, None, value, False, "", at_most)
    reason = reason or _incomplete(row)
    return Target(name, None, value, not reason, reason, at_most)


def _default(measures: Collection[Measure], name: str, above: float) -> Target:
    """A default target is left open if it does not apply, or if an incomplete run meets it."""
    judged, row = _target(measures, name, above), find_row(measures, name)
    score = row.measure.score
    if row.group not in score.events:
        reason = judged.reason
    elif score.kind.by_minutes:
        reason = "an ECG detector is judged by minutes"
    elif not score.declares(row.group):
        reason = f"the detector declares no {row.group}"
    elif score.events[row.group].sensitivity is None:
        reason = f"the truth has no {row.group}"
    else:
        reason = "" if judged.value is None else judged.reason
    return Target(name, above, judged.value, None, reason) if reason else judged


def _incomplete(row: Row) -> str:
    """The records that are missing could undo a pass."""
    score = row.measure.score
    if score.failures:
        return f"the detector failed on {counted(len(score.failures), 'record')}"
    if score.unscored:
        return f"{counted(len(score.unscored), 'record')} could not be scored"
    return ""
