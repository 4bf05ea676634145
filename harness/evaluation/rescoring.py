"""Scoring a run folder again, without its detectors or its signals."""

from __future__ import annotations

import os
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

from apneabench.evaluation.baseline import collector_for
from apneabench.evaluation.results import Collector, ScoreResult, stored_setup
from apneabench.recordings.errors import InputError, warn
from apneabench.results.data import with_gates
from apneabench.results.selection import Selection
from apneabench.results.targets import Bounds, Gates
from apneabench.running.store import Store
from apneabench.scoring.epoch_labels import EpochRule
from apneabench.scoring.rules import Rule, RuleName

#: The release that stored only the events of a detector.
_FIRST_RELEASE = "0.1.0"


def rescore(
    run: str | os.PathLike[str],
    *,
    rule: Rule | RuleName | None = None,
    tolerance: float | None = None,
    iou: float | None = None,
    flag_window: float | None = None,
    pool: bool | None = None,
    lag: float | None = None,
    smooth: float | None = None,
    threshold: float | None = None,
    merge_gap: float | None = None,
    min_duration: float | None = None,
    epoch: float | None = None,
    epoch_rule: EpochRule | None = None,
    episode_gap: float | None = None,
    seed: int | None = None,
    name: str | Iterable[str] | None = None,
    baseline: str | os.PathLike[str] | None = None,
    targets: Bounds = None,
    limits: Bounds = None,
    require: bool = False,
) -> ScoreResult:
    """Score a stored run again under another rule, threshold or post-processing.

    No detector runs and no signal is read. The folder is not changed. A setting that you do
    not give keeps the value that the run had.

    Parameters
    ----------
    run
        The folder that `score` wrote with `out`. It may be unfinished, and of any release.
    rule
        The name of a matching rule. A whole `Rule` replaces all of the run's rule.
    tolerance, iou, flag_window, pool, lag
        The fields of `Rule` to change.
    smooth, threshold, merge_gap, min_duration
        The post-processing, as for `score`. It starts from the detector's raw output. A value
        replaces what a grid chose.
    epoch, epoch_rule, episode_gap, seed, name, baseline, targets, limits, require
        As for `score`.

    Returns
    -------
    ScoreResult
        With the reference. Records that had not finished are listed in its `unscored`.

    Raises
    ------
    InputError
        If the folder is no run, or lacks what a setting needs.

    Examples
    --------
    >>> import apneabench
    >>> first = apneabench.score("envelope", "obstructive-apneas", out="first-run")
    >>> again = apneabench.rescore("first-run", min_duration=600)
    >>> first["envelope"].events["apnea"].f1, again["envelope"].events["apnea"].f1
    (1.0, 0.0)
    """
    gates, store = Gates.of(targets, limits, require), Store(Path(run))
    setup, selection = stored_setup(store)
    steps = _given(
        smooth=smooth, threshold=threshold, merge_gap=merge_gap, min_duration=min_duration
    )
    limits = _given(tolerance=tolerance, iou=iou, flag_window=flag_window, pool=pool, lag=lag)
    others = _given(epoch=epoch, epoch_rule=epoch_rule, episode_gap=episode_gap)
    matching = rule if isinstance(rule, Rule) else replace(setup.options.rule, **_given(name=rule))
    if iou is not None and matching.name != "iou":
        raise InputError(f"--iou has no effect under the rule {matching.name}. Add --rule iou.")
    options = replace(setup.options, rule=replace(matching, **limits), **steps, **others)
    selection = _without_choices(selection, steps, is_changed=options != setup.options)
    setup = replace(setup, options=replace(options, **_given(seed=seed))).with_names(name)
    collector = collector_for(baseline, setup)(setup, store.names, (), selection)
    result = with_gates(score_stored(store, collector), gates)
    _say_what_is_missing(result, run, steps)
    return result


def load_result(folder: str | os.PathLike[str]) -> ScoreResult:
    """Open a stored run as it was scored. Neither the data nor the detectors are needed.

    Parameters
    ----------
    folder
        The folder that `score` wrote with `out`.

    Returns
    -------
    ScoreResult
        With the reference. Records that had not finished are listed in its `unscored`.

    Raises
    ------
    InputError
        If the folder is no run, is damaged, or was written by a later release.

    Examples
    --------
    >>> import apneabench
    >>> _ = apneabench.score("envelope", "central-apneas", out="stored-run")
    >>> list(apneabench.load_result("stored-run").detectors)
    ['envelope']
    """
    store = Store(Path(folder))
    setup, selection = stored_setup(store)
    return score_stored(store, Collector(setup, store.names, (), selection))


def score_stored(store: Store, collector: Collector, *, reference: bool = True) -> ScoreResult:
    """Score the nights of a run folder."""
    for night in store.runs():
        collector.add(night)
    return collector.result(reference=reference)


def _given(**values: object) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None}


def _without_choices(selection: Selection, steps: Iterable[str], *, is_changed: bool) -> Selection:
    """Forget what a grid chose for the steps that the user now sets. No output may claim it."""
    chosen = {name for names in selection.steps.values() for name in names}
    if overruled := chosen.intersection(steps):
        caution = (
            f"Your {' and '.join(sorted(overruled))} replaces what the run's grid chose. If you "
            "picked it by looking at these records, the figures are optimistic."
        )
        selection = selection.without(overruled)
    elif selection.grid and is_changed:
        caution = "The grid was ranked under the run's own settings. It was not ranked again."
    else:
        return selection
    return replace(selection, warnings=(*selection.warnings, caution))


def _say_what_is_missing(result: ScoreResult, run: object, steps: dict[str, Any]) -> None:
    """Refuse a setting for which an older run stored nothing, and name what else it lacks."""
    asked = [f"--{name}" for name in ("smooth", "threshold") if name in steps]
    if result.version == _FIRST_RELEASE:
        if asked:
            raise InputError(
                f"{run} is from apneabench {_FIRST_RELEASE}, which stored no probabilities. So "
                f"{' and '.join(asked)} cannot be applied. Score the detector again with --out."
            )
        warn(
            f"{run} is from apneabench {_FIRST_RELEASE}, which stored only events. So there is no "
            "AUROC, no latency, and no depth, dip, stage or position of the mistakes."
        )
    if "threshold" in steps and result.truth and not result.shown[0].event_scores:
        warn(f"The truth keeps the labels that {result.truth.name} gave it in the run.")
