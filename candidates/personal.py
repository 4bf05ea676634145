"""Thresholds of the flow reference, fitted to one person's annotated nights."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from apneabench.recordings.cases import Case
from apneabench.recordings.display import short_repr
from apneabench.recordings.errors import InputError
from apneabench.recordings.events import Event
from apneabench.recordings.formats.common.unknown_labels import check_labels
from apneabench.reference.flow import PROFILES, Settings, detect_events
from apneabench.scoring import Counts, EventScore, pool_counts, score_events

__all__ = ["Fit", "fit_thresholds"]

#: The values that are tried for each setting.
_GRIDS: dict[str, list[float]] = {
    "apnea_reduction": np.linspace(0.7, 0.95, 11).round(3).tolist(),
    "hypopnea_reduction": np.linspace(0.2, 0.65, 10).round(3).tolist(),
    "open_airway": np.geomspace(0.04, 0.16, 9).round(3).tolist(),
}
_CLASS_OF_SETTING = {"apnea_reduction": "apnea", "hypopnea_reduction": "hypopnea"}

#: A setting is moved only on this many true events, and only if that fixes this many mistakes.
_FEWEST_EVENTS = 5
_FEWEST_FIXED = 2

#: What each value of each setting would score.
_Trials = Mapping[tuple[str, float], Counts]


@dataclass(frozen=True)
class Fit:
    """What `fit_thresholds` found.

    Attributes
    ----------
    settings
        The fitted settings.
    changes
        Those of them that differ from the starting ones.
    before
        The counts of each class with the starting settings.
    held_out
        The counts when each night is scored with thresholds fitted to the others; ``None`` if
        there is only one night.
    """

    settings: Settings
    changes: Mapping[str, float]
    before: Mapping[str, Counts]
    held_out: Mapping[str, Counts] | None

    __repr__ = short_repr

    def summary(self) -> str:
        """Describe the fit.

        Returns
        -------
        str
            The scores before and after, and the ``--set`` flags that apply the new thresholds.
        """
        if self.held_out is None:
            lines = ["One night cannot show whether a fit carries over. Give two or more."]
        else:
            lines = compare_counts(self.before, self.held_out, "before", "fitted to other nights")
        flags = " ".join(f"--set {name}={value:g}" for name, value in self.changes.items())
        return "\n".join([*lines, flags or "No other thresholds are clearly better."])


def fit_thresholds(cases: Sequence[Case], settings: Settings = PROFILES["aasm"]) -> Fit:
    """Fit the apnea, hypopnea and open-airway thresholds, and validate them night by night.

    Each threshold is tried over a range while the others stay as they are. The value with the best
    F1 is taken. A threshold with too few events behind it keeps its value.

    Parameters
    ----------
    cases
        One person's nights, with flow and annotated events. Each is read twice.
    settings
        The profile to start from.

    Returns
    -------
    Fit
        The fitted settings, and how they did on the nights that they were not fitted to.

    Raises
    ------
    InputError
        If no night has flow and annotated events.

    Examples
    --------
    >>> import apneabench
    >>> from apneabench.candidates.personal import fit_thresholds
    >>> fit_thresholds(apneabench.load("obstructive-apneas")).changes  # too few events
    {}
    """
    trials, before = {}, []
    for index, case in enumerate(cases):
        check_labels(case)
        if is_annotated_flow(case):
            trials[index] = _try_values(case, settings)
            before.append(score_case(case, detect_events(case.recording, settings)))
    if not trials:
        raise InputError("There is nothing to fit to. Give nights with flow and annotated events.")

    held_out = []
    for index in trials if len(trials) > 1 else ():
        others = _choose([each for other, each in trials.items() if other != index], settings)
        case = cases[index]
        held_out.append(score_case(case, detect_events(case.recording, _with(settings, others))))
    changes = _choose(list(trials.values()), settings)
    validated = pool_counts(held_out) if held_out else None
    return Fit(_with(settings, changes), changes, pool_counts(before), validated)


def annotated_flow(cases: Iterable[Case]) -> Iterator[Case]:
    """Yield the cases that a flow detector can be fitted to. Unknown labels are pointed out."""
    for case in cases:
        check_labels(case)
        if is_annotated_flow(case):
            yield case


def is_annotated_flow(case: Case) -> bool:
    """Tell whether a case has flow under annotated events, even if there are none."""
    has_flow = case.recording.flow is not None and len(case.scored_spans) > 0
    return has_flow and isinstance(case.truth, tuple)


def score_case(case: Case, detected: Iterable[Event]) -> EventScore:
    """Score detections against a case that `is_annotated_flow`."""
    assert isinstance(case.truth, tuple)
    return score_events(
        case.truth, detected, classes=case.classes, valid=case.scored_spans, sleep=case.sleep
    )


def compare_counts(old: Mapping[str, Counts], new: Mapping[str, Counts], *names: str) -> list[str]:
    """Return a line for each class, with both sets of counts under their two `names`."""

    def describe(name: str, counts: Counts) -> str:
        f1 = "-" if counts.f1 is None else f"{counts.f1:.2f}"
        return f"{name} F1 {f1} ({counts.tp} found, {counts.fp} false, {counts.fn} missed)"

    return [f"{key}: {'; '.join(map(describe, names, (old[key], new[key])))}" for key in old]


def _with(settings: Settings, changes: Mapping[str, float]) -> Settings:
    return replace(settings, **changes)  # type: ignore[arg-type]


def _values(name: str, settings: Settings) -> list[float]:
    """Return the values to try: the present one first, then outwards from it."""
    present: float = getattr(settings, name)
    low = settings.hypopnea_reduction if name == "apnea_reduction" else 0
    high = settings.apnea_reduction if name == "hypopnea_reduction" else np.inf
    values = {present, *(value for value in _GRIDS[name] if low < value < high)}
    return sorted(values, key=lambda value: (abs(value - present), value))


def _try_values(case: Case, settings: Settings) -> _Trials:
    trials = {}
    for name in _GRIDS:
        for value in _values(name, settings):
            score = score_case(case, detect_events(case.recording, _with(settings, {name: value})))
            if name in _CLASS_OF_SETTING:
                trials[name, value] = score.counts.get(_CLASS_OF_SETTING[name], Counts())
            else:
                trials[name, value] = _typing(score)
    return trials


def _typing(score: EventScore) -> Counts:
    """Count the rightly typed apneas as hits, and each wrongly typed one as a miss."""
    pairs = score.pairs
    typed = pairs[pairs["truth_type"].isin(("obstructive", "central"))]
    right = Counter(typed["truth_type"] == typed["detected_type"])
    return Counts(tp=right[True], fn=right[False])


def _choose(nights: Sequence[_Trials], settings: Settings) -> dict[str, float]:
    changes = {}
    for name in _GRIDS:
        values = _values(name, settings)
        pooled = {value: sum((each[name, value] for each in nights), Counts()) for value in values}
        best = max(values, key=lambda value: pooled[value].f1 or 0)
        present, fitted = pooled[values[0]], pooled[best]
        fixed = present.fp + present.fn - fitted.fp - fitted.fn
        if present.tp + present.fn >= _FEWEST_EVENTS and fixed >= _FEWEST_FIXED:
            changes[name] = best
    return changes
