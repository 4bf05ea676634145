"""Training and tuning detectors without a look at the people that they are scored on."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from numbers import Integral
from statistics import fmean
from typing import Any

from apneabench.candidates.kinds import Kind
from apneabench.evaluation.cohort import Cohort, others
from apneabench.evaluation.grids import THRESHOLD, Variants, merits, numbered, ranked
from apneabench.evaluation.results import Collector, Setup
from apneabench.progress import tracked
from apneabench.recordings.cases import Source
from apneabench.recordings.errors import InputError
from apneabench.results.detector import DetectorScore
from apneabench.results.selection import Fold, GridRow, Selection
from apneabench.running.fitting import Failed, fit_all, is_fit
from apneabench.running.isolation import Pool
from apneabench.running.jobs import Runs, run_all
from apneabench.running.nights import Night
from apneabench.running.plan import Entry, Plan, plain

#: The settings of a `fit` are chosen by so many folds inside each training set.
_INNER_FOLDS = 3


@dataclass(frozen=True)
class Workers:
    """Where the work is done, and whether its progress is shown."""

    jobs: int
    scheduler: str | None
    progress: bool


class Search:
    """One `score` with `cv`, a `grid` or both. Whatever can be refused is refused at once."""

    _cohort: Cohort

    def __init__(
        self,
        plan: Plan,
        setup: Setup,
        sources: Sequence[Source],
        cv: int | None,
        grid: Mapping[str, list[Any]],
        kind: Kind | None,
        workers: Workers,
    ) -> None:
        self._plan, self._setup, self._workers = plan, setup, workers
        self._sources = {source.name: source for source in sources}
        self._variants = {e.identity.name: Variants.of(e, grid, kind) for e in plan.entries}
        self._fits = [e.identity.name for e in plan.entries if cv is not None and is_fit(e)]
        self._fitted: dict[int, tuple[Entry, ...]] = {}
        self._folds: list[list[str]] = []
        # Apart, so that no detector runs in a process in which a fit has seen its record.
        self._trainers, self._runners = Pool(), Pool()
        self._request = {"--cv": plain(cv), "--grid": [[k, plain(v)] for k, v in grid.items()]}
        if cv is None:
            return
        if not isinstance(cv, Integral) or cv < 2:
            raise InputError(f"Cross-validation takes 2 or more folds, not {cv!r}.")
        if not self._fits and not grid:
            raise InputError(
                f"{plan.entries[0].identity.name} is a detector, so --cv has nothing to train. "
                "Name a function fit(cases) that returns a detector, or add --grid."
            )
        truths = plan.truth and self._run((), list(self._sources))
        with closing(self):
            self._cohort = Cohort(
                tracked(sources, len(sources), "Reading", shown=workers.progress), truths
            )
        names = list(self._cohort.sources)
        if (people := self._cohort.count(names)) < cv:
            advice = f"Use {people} folds, or more people." if people > 1 else "Give more people."
            raise InputError(f"{cv} folds need {cv} people, but the data has {people}. {advice}")
        self._folds = self._cohort.folds(names, cv, setup.options.seed)

    @property
    def request(self) -> Setup:
        """The setup with what was asked for, which a run must share to be resumed."""
        asked = (
            replace(d, settings={**d.settings, **self._request}) for d in self._setup.detectors
        )
        return replace(self._setup, detectors=tuple(asked))

    def close(self) -> None:
        """Stop the worker processes."""
        self._trainers.close()
        self._runners.close()

    def select(self) -> tuple[Setup, Selection]:
        """Choose the settings and train; the setup says what the detectors turned out to be."""
        with closing(self):
            return self._select()

    def _select(self) -> tuple[Setup, Selection]:
        chosen: list[dict[str, Any]] = [{} for _ in self._folds]
        grid: list[GridRow] = []
        for name in self._variants:
            if self._variants[name].rows != [{}] and (trials := self._trials(name)):
                rows, picks = _choose(name, self._variants[name].rows, trials)
                grid += rows
                for fold, pick in zip(chosen, picks, strict=False):
                    fold[name] = pick
        thresholded = tuple(name for name, v in self._variants.items() if v.thresholds)
        asked = [name for name, _ in self._request["--grid"]]
        if THRESHOLD in asked and not any(THRESHOLD in row.settings for row in grid):
            raise InputError("There is no setting 'threshold', and no probabilities to cut.")
        folds = tuple(
            Fold(sorted({self._cohort.members[n].person for n in names}), sorted(names), picks)
            for names, picks in zip(self._folds, chosen, strict=True)
        )
        seed = self._setup.options.seed
        selection = Selection(folds, tuple(grid), seed, tuple(self._fits), thresholded)
        self._train(selection, range(len(folds) or 1))
        identities, sound = [], []
        for variants, *entries in zip(self._variants.values(), *self._fitted.values(), strict=True):
            sound.append(_first_sound(entries))
            identity = sound[-1].identity
            varying = variants.names if folds else ()
            kept = {k: v for k, v in identity.settings.items() if k not in varying}
            identities.append(replace(identity, settings=kept))
        return replace(self._suited(sound), detectors=tuple(identities)), selection

    def runs(self, selection: Selection, waiting: Sequence[Source]) -> Runs:
        """Run each record with the detectors of its fold."""
        names = {source.name for source in waiting}
        folds = [fold.records for fold in selection.folds] or [list(self._sources)]
        due = {k: [n for n in fold if n in names] for k, fold in enumerate(folds)}
        with closing(self._trainers):
            self._train(selection, [k for k in due if due[k] and k not in self._fitted])
        with closing(self._runners):
            for k, records in due.items():
                if records:
                    yield from self._run(self._fitted[k], records, reference=self._plan.reference)
        for name in sorted(names.difference(*folds)):
            late = f"{name} was unusable when the folds were made. Start a new run."
            yield Night(name=name, unusable=self._cohort.unusable.get(name, late))

    def _train(self, selection: Selection, which: Sequence[int]) -> None:
        folds = [fold.records for fold in selection.folds] or [[""]]
        entries = {
            (k, name): variants.entry_for(selection.chosen(name, folds[k][0]))
            for k in which
            for name, variants in self._variants.items()
        }
        keys = [(k, name) for k, name in entries if name in self._fits]
        if keys and [sorted(fold) for fold in self._folds] != folds:
            raise InputError("Cannot resume: other records are usable now. Start a new run.")
        entries |= zip(
            keys,
            self._fit([(entries[key], others(self._folds, key[0])) for key in keys]),
            strict=True,
        )
        for k, name in keys:  # A fold that failed gets the same reference as the others.
            if isinstance(failed := entries[k, name], Failed):
                kinds = (entries[key].identity.kind for key in keys if key[1] == name)
                identity = replace(failed.identity, kind=next(filter(None, kinds), None))
                entries[k, name] = replace(failed, identity=identity)
        self._fitted |= {k: tuple(entries[k, name] for name in self._variants) for k in which}

    def _trials(self, name: str) -> list[list[DetectorScore]]:
        """Score each row of a detector's grid on each training set, or else on all the data."""
        entries = numbered(self._variants[name].entries)
        training = [others(self._folds, k) for k in range(len(self._folds))]
        if name in self._fits:
            trials = [self._inner(name, entries, names) for names in training]
        else:
            names = [name for fold in self._folds for name in fold] or list(self._sources)
            scores = self._scores(name, entries, self._run(entries, names))
            trials = [[_on(score, set(own)) for score in scores] for own in training or [names]]
        return trials if self._variants[name].rows != [{}] else []

    def _inner(self, name: str, entries: Sequence[Entry], names: list[str]) -> list[DetectorScore]:
        folds = self._cohort.folds(names, _INNER_FOLDS, self._setup.options.seed)
        if len(folds) < 2:
            raise InputError("A grid needs two people in each training set. Give more people.")
        flat = self._fit([(e, others(folds, k)) for k in range(len(folds)) for e in entries])
        _first_sound(flat)
        fitted = [flat[k : k + len(entries)] for k in range(0, len(flat), len(entries))]
        runs = (run for pair in zip(fitted, folds, strict=True) for run in self._run(*pair))
        sound = [min(own, key=lambda e: isinstance(e, Failed)) for own in zip(*fitted, strict=True)]
        return self._scores(name, sound, runs)

    def _scores(
        self, name: str, entries: Sequence[Entry], runs: Iterable[Night]
    ) -> list[DetectorScore]:
        """Return a score for each row. Thresholds are dropped if there are no probabilities."""
        variants, setup = self._variants[name], self._suited(entries)
        options = setup.options
        collectors = [
            Collector(replace(setup, options=replace(options, threshold=cut)), list(self._sources))
            for cut in variants.thresholds or [options.threshold]
        ]
        has_probabilities = False
        for run in runs:
            has_probabilities |= any(o.windows is not None for o in run.tracks.values())
            for collector in collectors:
                collector.add(run)
        if not has_probabilities:
            self._variants[name], collectors = replace(variants, thresholds=[]), collectors[:1]
        results = [collector.result(reference=False) for collector in collectors]
        return [result[entry.identity.name] for entry in entries for result in results]

    def _suited(self, entries: Sequence[Entry]) -> Setup:
        """The kind of a trained detector, on which the rule can depend, is known only now."""
        return self._setup.with_detectors(entry.identity for entry in entries)

    def _fit(self, tasks: Sequence[tuple[Entry, Sequence[str]]]) -> list[Entry]:
        workers, timeout = self._workers, self._plan.timeout
        jobs = workers.jobs or int(timeout is not None or workers.scheduler is not None)
        work = [(entry, [self._cohort.sources[name] for name in names]) for entry, names in tasks]
        bar = partial(tracked, total=len(work), description="Training", shown=workers.progress)
        seed = self._setup.options.seed
        return fit_all(work, seed, jobs, timeout, bar, self._trainers) if work else []

    def _run(
        self, entries: Sequence[Entry], names: Sequence[str], *, reference: bool = False
    ) -> Runs:
        plan = replace(self._plan, entries=tuple(entries), reference=reference)
        sources = [self._sources[name] for name in names]
        jobs, scheduler = self._workers.jobs, self._workers.scheduler
        with closing(run_all(plan, sources, jobs, scheduler, self._runners)) as runs:
            yield from runs


def _choose(
    name: str, rows: Sequence[Mapping[str, Any]], trials: Sequence[Sequence[DetectorScore]]
) -> tuple[list[GridRow], list[Mapping[str, Any]]]:
    """Return the ranked rows, and the settings that won each trial."""
    figures, values = zip(*map(merits, trials), strict=True)
    winners = [ranked(*trial)[0] for trial in zip(figures, values, strict=True)]
    known = [[value for value in row if value is not None] for row in zip(*values, strict=True)]
    means, wins = [fmean(row) if row else None for row in known], Counter(winners)
    order = ranked(figures[0], means)
    table = [GridRow(name, rows[k], figures[0], means[k], wins[k]) for k in order]
    return table, [rows[k] for k in winners]


def _on(score: DetectorScore, names: set[str]) -> DetectorScore:
    return replace(score, records=tuple(s for s in score.records if s.record.name in names))


def _first_sound(entries: Sequence[Entry]) -> Entry:
    """Return a fit that worked. If none did, there is nothing to score."""
    entry = min(entries, key=lambda entry: isinstance(entry, Failed))
    if isinstance(entry, Failed):
        raise InputError(f"{entry.identity.name}: {entry.cause}")
    return entry
