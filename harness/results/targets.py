"""The figures that a detector has to beat."""

from collections.abc import Mapping
from dataclasses import dataclass

from apneabench.recordings.display import counted
from apneabench.recordings.errors import InputError, unknown_name
from apneabench.recordings.events import CLASSES
from apneabench.results.pooled import PooledScore
from apneabench.scoring.columns import AHI_CLASSES, POOLED
from apneabench.scoring.plain import Plain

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

_EVENT_FIGURES = ("sensitivity", "precision", "f1")
_EPOCH_FIGURES = ("accuracy", "specificity", "kappa", "auroc", "auprc", *_EVENT_FIGURES)
_BY_TIME = ("minutes", "epochs")
_FIGURES = (
    *(f"{name}.{figure}" for name in (*CLASSES, POOLED) for figure in _EVENT_FIGURES),
    *(f"{name}.{figure}" for name in _BY_TIME for figure in _EPOCH_FIGURES),
)


@dataclass(frozen=True)
class Target(Plain):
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


def _check_targets(targets: Mapping[str, float]) -> None:
    """Refuse a misspelt figure, or a target that nothing could miss or meet."""
    for name, value in targets.items():
        if name not in _FIGURES:
            raise unknown_name("figure", name, _FIGURES)
        if not 0 <= value < 1:
            raise InputError(f"The target for {name} must be from 0 to below 1, not {value:g}.")


def judge(score: PooledScore, targets: Mapping[str, float] | None) -> tuple[Target, ...]:
    """Set a detector's pooled figures against the targets.

    A target that the caller names is missed if it cannot be judged. Of the default ones, those
    that the data or the detector's declaration rule out are left open. So are those that an
    incomplete run seems to meet, since the missing records could undo that.
    """
    _check_targets(targets or {})
    judged = []
    for name, above in (targets or TARGETS).items():
        group, _, figure = name.partition(".")
        counts = getattr(score, group) if group in _BY_TIME else score.events.get(group)
        value = None if counts is None else getattr(counts, figure)
        if group == "minutes" and score.minutes_reason:
            reason = score.minutes_reason
        elif counts is None:
            reason = _why_absent(score, group)
        elif not targets and score.kind.by_minutes:
            reason = "an ECG detector is judged by minutes"
        elif not targets and not score.declares(group):
            reason = f"the detector declares no {group}"
        elif not targets and not counts.tp + counts.fn:
            reason = f"the truth has no {group}"
        elif value is None or value <= above:
            judged.append(Target(name, above, value, met=False))
            continue
        elif not (reason := _unearned(score, counts.tp + counts.fp)):
            judged.append(Target(name, above, value, met=True))
            continue
        judged.append(Target(name, above, value, False if targets else None, reason))
    return tuple(judged)


def _why_absent(score: PooledScore, group: str) -> str:
    if group == "epochs":
        return score.epochs_reason or "no epochs are scored; add --epoch"
    if group in AHI_CLASSES and POOLED in score.events:
        return f"the classes are pooled; set a target as in --target {POOLED}.f1=0.7"
    if group == POOLED and not score.options.rule.pool:
        return f"{POOLED} is scored only with --pool"
    return f"the truth cannot score {group}"


def _unearned(score: PooledScore, detections: int) -> str:
    """Why a figure above its target does not meet it, if there is a reason."""
    if score.failures:
        return f"the detector failed on {counted(len(score.failures), 'record')}"
    if score.unscored:
        return f"{counted(len(score.unscored), 'record')} could not be scored"
    return "" if detections else "the detector found nothing"  # Its specificity is perfect.
