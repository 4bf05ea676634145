"""The main job: run detectors on annotated recordings, and score them."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterable, Mapping
from contextlib import closing
from dataclasses import asdict
from pathlib import Path
from typing import Any

from apneabench.candidates.kinds import Kind
from apneabench.candidates.plugging.ready_made import ReadyMade
from apneabench.candidates.protocol import Declaration
from apneabench.data import Data, read_options
from apneabench.evaluation.baseline import collector_for
from apneabench.evaluation.grids import Grid, checked_grid, first_row
from apneabench.evaluation.preparing import prepare
from apneabench.evaluation.rescoring import score_stored
from apneabench.evaluation.results import Collector, ScoreResult, Setup, settled_setup, stored_setup
from apneabench.evaluation.scorers import GivenScorers
from apneabench.evaluation.searching import Search, Workers
from apneabench.progress import tracked
from apneabench.recordings.errors import InputError
from apneabench.recordings.formats.common.unknown_labels import unused_labels, warn_of_unused
from apneabench.recordings.probabilities import DEFAULT_THRESHOLD
from apneabench.results.data import with_gates
from apneabench.results.records import ScoringOptions
from apneabench.results.selection import Selection
from apneabench.results.targets import Bounds, Gates
from apneabench.running.fitting import refuse_fits
from apneabench.running.jobs import check_workers, run_all
from apneabench.running.plan import Detectors, OneDetector, Plan, name_detectors
from apneabench.running.store import Store
from apneabench.scoring.epoch_labels import DEFAULT_EPOCH_RULE, EpochRule
from apneabench.scoring.rules import DEFAULT_RULE, Rule, RuleName, as_rule


def score(
    detectors: Detectors,
    data: Data | None = None,
    *,
    truth: OneDetector | None = None,
    scorers: GivenScorers | None = None,
    rule: Rule | RuleName = DEFAULT_RULE,
    pool: bool | None = None,
    lag: float | None = None,
    records: str | Iterable[str] | None = None,
    settings: Mapping[str, object] | None = None,
    grid: Grid | None = None,
    rank_by: str | None = None,
    cv: int | None = None,
    kind: Kind | None = None,
    types: Iterable[str] | None = None,
    reference: bool = False,
    baseline: str | os.PathLike[str] | None = None,
    targets: Bounds = None,
    limits: Bounds = None,
    require: bool = False,
    name: str | Iterable[str] | None = None,
    seed: int = 0,
    episode_gap: float = 0.0,
    smooth: float = 0.0,
    threshold: float = DEFAULT_THRESHOLD,
    merge_gap: float = 0.0,
    min_duration: float = 0.0,
    epoch: float | None = None,
    epoch_rule: EpochRule = DEFAULT_EPOCH_RULE,
    channels: Mapping[str, str] | None = None,
    columns: Mapping[str, str] | None = None,
    units: Mapping[str, str] | None = None,
    labels: Mapping[str, str] | None = None,
    offset: float | None = None,
    drift: float | None = None,
    jobs: int = 0,
    timeout: float | None = None,
    scheduler: str | None = None,
    out: str | os.PathLike[str] | None = None,
    resume: bool = False,
    progress: bool = False,
) -> ScoreResult:
    """Score detectors against annotations, or against another detector.

    Parameters
    ----------
    detectors
        One or several: callables, names that `load_detector` takes, or ready-made events or
        probabilities, as paths or DataFrames. A dict gives them names.
    data
        What `load` takes, or cases. By default, the built-in fixtures.
    truth
        A detector whose output replaces the annotations.
    scorers
        The annotations of two or more scorers, each as `match` takes them. A dict gives them
        names. Their consensus is the truth, and `ScoreResult.scorers` compares each detector with
        them.
    rule
        When a detection matches a true event: a `Rule`, or just its name.
    pool
        Match apneas and hypopneas as the one class ``respiratory``, which replaces them.
    lag
        How many seconds later than the rule allows a detection may also come. If all detectors
        read SpO2, and neither this nor `pool` is given, they are 45 and true.
    settings
        Changes to the settings of references, or to the keyword arguments of functions. They
        never reach `truth`.
    grid
        The values to try for such settings, or for ``smooth``, ``threshold``, ``merge_gap`` and
        ``min_duration``. The best combination is scored. There may be up to 10,000.
    rank_by
        The figure that `grid` optimises, named as a target is: ``apnea.f1``, ``epochs.kappa`` or
        ``ahi.mean_absolute_error``.
    cv
        The number of folds in which to train and to choose from `grid`; see `cross_validate`.
    kind
        ``flow``, ``ecg``, ``oximetry`` or ``ventilation``, for detectors that do not declare it.
    types
        The event types that the detectors report. This replaces what they declare.
    reference
        Also score the reference that suits the data, as `ScoreResult.reference`.
    baseline
        The `out` folder of an earlier run, to compare with event by event; see
        `DetectorScore.changes`. ``FOLDER::NAME`` chooses one of its detectors.
    targets, limits
        What figures must exceed, and must not exceed, as in ``{"apnea.lost": 0}``.
        `ScoreResult.passed` tells the outcome.
    require
        Ask for the default targets, unless `targets` is given.
    name
        The names that the outputs show for the detectors, in their order.
    seed
        Seeds the resampling behind the 95% intervals.
    episode_gap
        Where minute labels are made from true events, first join those less than this many
        seconds apart.
    smooth
        Replace each probability by the mean over this many seconds around it.
    threshold
        A window is positive from this probability on.
    merge_gap
        Then merge detections of one class that are at most this many seconds apart.
    min_duration
        Then drop detections that are shorter than this many seconds. None of these three steps
        changes the truth or the reference, and 0 skips a step.
    epoch
        Also score by epochs of this many seconds. Probabilities and labels bring their own length.
    epoch_rule
        What an event must do to make an epoch positive: overlap it (``any``), be in progress at
        its ``start`` or ``middle``, fill ``half`` of it, or fill this number of seconds.
    records, channels, columns, units, labels, offset, drift
        As for `load`.
    jobs
        The number of worker processes. With 0 and no `timeout`, detectors run in this process,
        where a debugger reaches them and a crash is not contained.
    timeout
        The seconds that one detector may take on one record.
    scheduler
        The address of a Dask scheduler to run on.
    out
        A folder in which to keep each record as it finishes; see `load_result`.
    resume
        Go on with the run in `out`.
    progress
        Show progress on standard error; a bar, if that is a terminal.

    Returns
    -------
    ScoreResult
        Print it to read the answer. ``result[name]`` is one detector's `DetectorScore`.

    Raises
    ------
    InputError
        If a detector, a setting or all of the data is unusable. A failure on some records is
        listed in the result instead.

    Examples
    --------
    >>> import apneabench
    >>> result = apneabench.score("envelope", "obstructive-apneas", rule="overlap")
    >>> result["envelope"].events["apnea"].sensitivity
    1.0
    """
    if resume and out is None:
        raise InputError("--resume needs --out, the folder of the run to go on with.")
    scoring = ScoringOptions(
        as_rule(rule, pool=pool, lag=lag),
        seed,
        episode_gap,
        threshold,
        epoch,
        epoch_rule,
        smooth,
        merge_gap,
        min_duration,
    )
    gates = Gates.of(targets, limits, require)
    options = read_options(channels, columns, units, labels, offset, drift)
    values = checked_grid(grid, settings or {})
    if rank_by is not None and not values:
        raise InputError(
            "--rank-by has no effect without --grid. Add --grid threshold=0.3,0.5,0.7."
        )
    detectors = name_detectors(detectors)
    settings = {**(settings or {}), **first_row(values, detectors)}
    entries, truth_entry, sources = prepare(
        detectors,
        data,
        options,
        truth=truth,
        scorers=scorers,
        records=records,
        settings=settings,
        kind=kind,
    )
    # A stored run always has the reference, so that any later output can show it.
    plan = Plan(
        entries,
        truth_entry,
        reference=reference or out is not None,
        timeout=timeout,
        steps=scoring.steps,
    )
    setup = Setup(
        detectors=(),
        truth=truth_entry.identity if truth_entry else None,
        options=scoring,
        reading=asdict(options),
        has_open_rule=pool is None and lag is None,
        classes=None if types is None else Declaration.of(None, types, None, None).classes,
    ).with_detectors(entry.identity for entry in entries)
    check_workers(jobs, timeout)
    setup = setup.with_names(name)
    collect = collector_for(baseline, setup)
    workers = Workers(jobs, scheduler, progress)
    if cv is None:
        refuse_fits(entries)
    is_plain = cv is None and not values
    search = None if is_plain else Search(plan, setup, sources, cv, values, kind, workers, rank_by)
    request = (search.request if search else setup).to_dict()
    store = None if out is None else Store.begin(Path(out), request, sources, resume=resume)
    if store and store.setup["version"] != setup.version:
        stored, selection = stored_setup(store)
        collector = collect(stored.with_names(name), store.names, sources, selection)
        return with_gates(score_stored(store, collector, reference=reference), gates)
    setup, selection = settled_setup(store) or (search.select() if search else (setup, Selection()))
    setup = setup.with_names(name)
    if store and search:
        store.keep_selection({"setup": setup.to_dict(), **asdict(selection)})
    collector = collect(setup, [source.name for source in sources], sources, selection)
    seen = _collect_kept(store, collector) if store else set()
    waiting = [source for source in sources if source.name not in collector]
    if resume and progress:
        print(
            f"{len(sources) - len(waiting)} of {len(sources)} records were kept.", file=sys.stderr
        )
    runs = search.runs(selection, waiting) if search else run_all(plan, waiting, jobs, scheduler)
    with closing(runs):
        for run in tracked(runs, len(waiting), "Scoring", shown=progress):
            if store:
                store.save(run)
            seen.update(run.label_texts)
            collector.add(run)
    _warn_of_unused_labels(options.labels, seen, plan)
    result = with_gates(collector.result(reference=reference), gates)
    if store:
        store.finish(result.json_text)
    return result


def _collect_kept(store: Store, collector: Collector) -> set[str]:
    """Add the records that have finished, and return the texts of their labels."""
    seen: set[str] = set()
    for run in store.runs():
        seen.update(run.label_texts)
        if not run.unusable:  # It may be readable now, as after a failed download.
            collector.add(run)
    return seen


def _warn_of_unused_labels(labels: Mapping[str, str], seen: set[str], plan: Plan) -> None:
    """A label that the truth does not use may be meant for ready-made detections."""
    for entry in plan.everyone:
        if isinstance(entry.given, ReadyMade) and unused_labels(labels, seen):
            seen = seen | entry.given.label_texts()
    warn_of_unused(labels, seen)


def cross_validate(
    fit: Detectors,
    data: Data | None,
    folds: int = 5,
    *,
    grid: Grid | None = None,
    seed: int = 0,
    **options: Any,
) -> ScoreResult:
    """Score each person with a detector that was trained only on other people.

    Each training runs in a new process, whatever `jobs` is, so that no fold can pass anything to
    another one. So `fit` cannot change your variables. To debug it, call ``fit(load(data))``.

    Parameters
    ----------
    fit
        ``fit(cases)`` returns a detector or a `Training`. You can also give its name, as for
        `score`, or the name of a trainable built-in. A list may hold detectors to compare it with.
    data
        What `load` takes, or cases.
    folds
        The number of folds. A person is in one fold. Each fold gets a similar mix of mild and
        severe cases.
    grid
        The values to try for keywords of `fit`, and for ``smooth``, ``threshold``, ``merge_gap``
        and ``min_duration``. Each fold's values are chosen by three folds within its training set.
    seed
        Decides the folds. The names and the order of the records do not.
    options
        Those of `score`. A training may take `timeout` seconds for each record that it trains on.

    Returns
    -------
    ScoreResult
        The scores on the held-out records, with the `folds` and the ranked `grid`.

    Raises
    ------
    InputError
        If there are fewer people than folds, or training fails in every fold. If it fails in
        some folds, their records are failures in the result.

    Examples
    --------
    >>> import apneabench as ab
    >>> def fit(cases):
    ...     w = ab.windows(cases, length=10)
    ...     usual = w.X[w.y == 0].std()
    ...     return w.detector(lambda x: x.std(axis=(1, 2)) < usual / 2)
    >>> nights = ab.synthesize("severe", hours=0.25, nights=2).cases
    >>> result = ab.cross_validate(fit, nights, folds=2)
    >>> [len(fold.records) for fold in result.folds]
    [1, 1]
    """
    return score(fit, data, cv=folds, grid=grid, seed=seed, **options)
