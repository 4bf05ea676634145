"""The figures that a detector has to beat."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass

from apneabench.recordings.display import counted
from apneabench.recordings.errors import InputError, unknown_name
from apneabench.results.measures import MEASURES
from apneabench.results.rows import Measure, Row
from apneabench.scoring import Counts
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

#: The measure, the group and the metric behind each name that a target can have.
FIGURES = {name: (kind, *place) for kind in MEASURES for name, place in kind.row_names().items()}


@dataclass(frozen=True)
class Target(ToDict):
    """One figure against its target. `met` is ``None``, with a `reason`, if nothing can tell."""

    name: str
    above: float
    value: float | None
    met: bool | None
    reason: str = ""


def parse_targets(texts: Mapping[str, str]) -> dict[str, float]:
    """Read targets as they were typed."""
    targets = {}
    for name, text in texts.items():
        try:
            targets[name] = float(text)
        except ValueError:
            raise InputError(f"The target for {name} is a number, not {text!r}.") from None
    _check_targets(targets)
    return targets


def find_row(measures: Iterable[Measure], name: str) -> Row:
    """Return a detector's row by its name, such as ``apnea.f1``. It may have no value."""
    if name not in FIGURES:
        raise unknown_name("figure", name, FIGURES)
    kind, group, key = FIGURES[name]
    return Row(next(each for each in measures if type(each) is kind), group, key)


def _check_targets(targets: Mapping[str, float]) -> None:
    """Refuse a misspelt figure, or a target that nothing could miss or meet."""
    for name, value in targets.items():
        if name not in FIGURES:
            raise unknown_name("figure", name, FIGURES)
        kind, _, key = FIGURES[name]
        low, high = kind.metrics[key].bounds
        if not low <= value < high:
            raise InputError(
                f"The target for {name} must be from {low:g} to below {high:g}, not {value:g}."
            )


def judge(measures: Collection[Measure], targets: Mapping[str, float] | None) -> tuple[Target, ...]:
    """Compare a detector's pooled figures with the targets.

    A target that the caller names is missed if it cannot be judged. Of the default ones, those
    that the data or the detector's declaration rule out are left open. So are those that an
    incomplete run seems to meet, since the missing records could undo that.
    """
    _check_targets(targets or {})
    judged = []
    for name, above in (targets or TARGETS).items():
        row = find_row(measures, name)
        if row.group not in row.measure.pooled:
            reason = str(row.reason)
        elif not (reason := "" if targets else _ruled_out(row)):
            if row.value is None or row.value <= above:
                judged.append(Target(name, above, row.value, met=False))
                continue
            reason = _unearned(row)
        met = (False if targets else None) if reason else True
        judged.append(Target(name, above, row.value, met, reason))
    return tuple(judged)


def _ruled_out(row: Row) -> str:
    """Why a default target does not apply, if there is a reason."""
    score = row.measure.score
    if score.kind.by_minutes:
        return "an ECG detector is judged by minutes"
    if not score.declares(row.group):
        return f"the detector declares no {row.group}"
    return f"the truth has no {row.group}" if score.events[row.group].sensitivity is None else ""


def _unearned(row: Row) -> str:
    """Why a figure above its target does not meet it, if there is a reason."""
    score, pooled = row.measure.score, row.measure.pooled[row.group]
    if score.failures:
        return f"the detector failed on {counted(len(score.failures), 'record')}"
    if score.unscored:
        return f"{counted(len(score.unscored), 'record')} could not be scored"
    found_nothing = isinstance(pooled, Counts) and pooled.precision is None
    return "the detector found nothing" if found_nothing else ""  # Its specificity is perfect.
