"""Training and tuning detectors without a look at the people that they are scored on.

Each training, and each combination of a user's settings, runs in a process of its own. Its tracks
are kept. A last pass over the records adds the other detectors and the reference.
"""

import warnings
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from numbers import Integral
from statistics import fmean
from typing import Any

from apneabench.candidates.kinds import Kind
from apneabench.candidates.learning.folds import Member, assign_folds, people_among
from apneabench.candidates.learning.provenance import Ledger
from apneabench.evaluation.grids import OF_PROBABILITIES, Merit, Variants
from apneabench.evaluation.results import Setup, score_nights
from apneabench.progress import tracked
from apneabench.recordings.cases import Case, Source
from apneabench.recordings.display import counted
from apneabench.recordings.errors import InputError, InputWarning, reading, warn
from apneabench.recordings.formats.common.unknown_labels import label_fault
from apneabench.results.detector import DetectorScore
from apneabench.results.failures import first_of
from apneabench.results.selection import Fold, GridRow, Selection, in_words
from apneabench.results.targets import find_row
from apneabench.running.fitting import Fit, Fitted, copied, failing, fit_all, is_fit
from apneabench.running.jobs import Runs, run_all
from apneabench.running.nights import Night, Track
from apneabench.running.plan import Entry, Identity, Plan, plain
from apneabench.scoring.postprocessing import STEPS, PostProcessing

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

    _cohort: "_Cohort"

    def __init__(
        self,
        plan: Plan,
        setup: Setup,
        sources: Sequence[Source],
        cv: int | None,
        grid: Mapping[str, list[Any]],
        kind: Kind | None,
        workers: Workers,
        rank_by: str | None,
    ) -> None:
        self._merit = None if rank_by is None else Merit.named(rank_by)
        self._plan, self._setup, self._workers = replace(plan, reference=False), setup, workers
        self._with_reference = plan.reference
        self._sources = {source.name: source for source in sources}
        self._fits = [e.identity.name for e in plan.entries if cv is not None and is_fit(e)]
        self._folds: list[list[str]] = []
        self._request = {"--cv": plain(cv), "--grid": [[k, plain(v)] for k, v in grid.items()]}
        self._request |= {"--rank-by": rank_by} if rank_by else {}
        self._warnings: list[str] = []
        #: By detector, the first error of each row of the grid that failed.
        self._failures: dict[str, dict[str, str]] = defaultdict(dict)
        #: The detectors whose every training or combination of settings gets a new process.
        self._apart: set[str] = set()
        self._variants = {e.identity.name: Variants.of(e, grid, kind) for e in plan.entries}
        #: By record and detector, the tracks that will be scored; and who made them.
        self._kept: dict[str, dict[str, Track]] = defaultdict(dict)
        self._identities: dict[str, Identity] = {}
        if cv is not None:
            self._folds = self._dealt(cv, has_grid=bool(grid))
        for name, variants in self._variants.items():
            if (name in self._fits or variants.names) and not variants.entries[0].is_built_in:
                self._keep_apart(name)

    def _dealt(self, cv: int, *, has_grid: bool) -> list[list[str]]:
        if not isinstance(cv, Integral) or cv < 2:
            raise InputError(f"Cross-validation takes 2 or more folds, not {cv!r}.")
        if not self._fits and not has_grid:
            raise InputError(
                f"{next(iter(self._variants))} is a detector, so --cv has nothing to train. "
                "Name a function fit(cases) that returns a detector, or add --grid."
            )
        truths = self._plan.truth and self._run((), self._sources)
        sources, shown = self._sources.values(), self._workers.progress
        self._cohort = _Cohort(tracked(sources, len(sources), "Reading", shown=shown), truths)
        names = list(self._cohort.sources)
        if (people := self._cohort.count(names)) < cv:
            advice = f"Use {people} folds, or more people." if people > 1 else "Give more people."
            raise InputError(f"{cv} folds need {cv} people, but the data has {people}. {advice}")
        return self._cohort.folds(names, cv, self._setup.options.seed)

    def _keep_apart(self, name: str) -> None:
        variants = self._variants[name]
        copy, warned = copied(variants.entries[0])
        self._warnings += warned if copy is None or name in self._fits else ()
        if copy is None:
            warn(warned[0])
        else:
            self._apart.add(name)
            entries = [replace(e, changed_globals=copy.changed_globals) for e in variants.entries]
            self._variants[name] = replace(variants, entries=entries)

    @property
    def request(self) -> Setup:
        """The setup with what was asked for, which a run must share to be resumed."""
        asked = (
            replace(d, settings={**d.settings, **self._request}) for d in self._setup.detectors
        )
        return replace(self._setup, detectors=tuple(asked))

    def select(self) -> tuple[Setup, Selection]:
        """Choose the settings and train; the setup says what the detectors turned out to be."""
        chosen: list[dict[str, Any]] = [{} for _ in self._folds]
        grid: list[GridRow] = []
        for name in self._variants:
            if self._variants[name].rows != [{}]:
                rows, picks = self._tuned(name)
                grid += rows
                for fold, pick in zip(chosen, picks, strict=False):
                    fold[name] = pick
        steps = {name: list(each.steps) for name, each in self._variants.items() if each.steps}
        for name, _ in self._request["--grid"]:
            if not any(name in row.settings for row in grid):
                raise InputError(
                    f"The grid's {name} has no effect: no detector has this setting, and there "
                    "are no probabilities to apply it to."
                )
        for name in STEPS:
            is_given = getattr(self._plan.steps, name) != getattr(PostProcessing(), name)
            if is_given and all(name in each.steps for each in self._variants.values()):
                flag = name.replace("_", "-")
                self._warnings.append(f"--{flag} has no effect, because --grid chooses {name}.")
        folds = tuple(
            Fold(sorted({self._cohort.members[n].person for n in names}), sorted(names), picks)
            for names, picks in zip(self._folds, chosen, strict=True)
        )
        selection = Selection(
            folds,
            tuple(grid),
            self._setup.options.seed,
            tuple(self._fits),
            steps,
            tuple(self._warnings),
            tuple(_failure_of(*pair) for pair in self._failures.items()),
        )
        self._make_tracks(selection, self._scored)
        identities = []
        for name, variants in self._variants.items():
            identity = self._identities.get(name, variants.entries[0].identity)
            varying = variants.names if folds else ()
            kept = {k: v for k, v in identity.settings.items() if k not in varying}
            identities.append(replace(identity, settings=kept))
        return self._setup.with_detectors(identities), selection

    def runs(self, selection: Selection, waiting: Sequence[Source]) -> Runs:
        """Yield each record with the tracks of its fold, the other detectors and the reference."""
        in_folds = {record for fold in selection.folds for record in fold.records}
        due = [s.name for s in waiting if s.name in in_folds or not selection.folds]
        self._make_tracks(selection, due)
        # The worker measures the events that will be scored. The tracks themselves stay raw.
        events = {
            record: {
                name: Track(
                    raw.processed(selection.steps_for(name, record, self._plan.steps)).events
                )
                for name, raw in self._kept[record].items()
            }
            for record in due
        }
        entries = tuple(
            failing(self._identities[name], "Its track was not kept.")
            if name in self._identities
            else variants.entries[0]
            for name, variants in self._variants.items()
        )
        plan = replace(self._plan, entries=entries, reference=self._with_reference)
        sources, workers = [self._sources[record] for record in due], self._workers
        with closing(run_all(plan, sources, workers.jobs, workers.scheduler, events)) as nights:
            for night in nights:
                kept = {
                    name: replace(raw, traits=night.tracks[name].traits)
                    for name, raw in self._kept.pop(night.name).items()
                    if name in night.tracks
                }
                texts = (text for raw in kept.values() for text in raw.label_texts)
                labels = (*night.label_texts, *texts)
                yield replace(night, tracks={**night.tracks, **kept}, label_texts=labels)
        for name in sorted({source.name for source in waiting}.difference(due)):
            late = f"{name} was unusable when the folds were made. Start a new run."
            yield Night(name=name, unusable=self._cohort.unusable.get(name, late))

    @property
    def _scored(self) -> list[str]:
        return [name for fold in self._folds for name in fold] or list(self._sources)

    def _make_tracks(self, selection: Selection, records: Sequence[str]) -> None:
        """Run the trained and the tuned detectors on the records that lack their tracks."""
        for name, variants in self._variants.items():
            due = {record for record in records if name not in self._kept[record]}
            places = {record: variants.place_of(selection.chosen(name, record)) for record in due}
            if due and name in self._fits:
                if [sorted(fold) for fold in self._folds] != [f.records for f in selection.folds]:
                    raise InputError(
                        "Cannot resume: other records are usable now. Start a new run."
                    )
                tasks = [
                    (variants.entries[places[held_out[0]]], _others(self._folds, k), held_out)
                    for k, fold in enumerate(self._folds)
                    if (held_out := [record for record in fold if record in due])
                ]
                fitted = self._fit(name, tasks)
                if len(due) == len(self._scored):
                    _refuse_if_all_failed(name, fitted)
                self._keep(name, _joined(fitted))
            elif name not in self._fits and variants.rows != [{}]:  # After a resume.
                for place in set(places.values()):
                    own = [record for record in records if places.get(record) == place]
                    self._keep(name, self._detected(name, [variants.entries[place]], own)[0])

    def _keep(self, name: str, found: Fitted) -> None:
        self._identities[name] = found.identity
        for night in found.nights:
            self._kept[night.name][name] = night.tracks.get(name, Track(failure=night.unusable))

    def _tuned(self, name: str) -> tuple[list[GridRow], list[Mapping[str, Any]]]:
        """Score each row of a detector's grid on each training set, or else on all the data.

        Return the ranked rows, and the row that won on each training set.
        """
        training = [_others(self._folds, k) for k in range(len(self._folds))] or [self._scored]
        if name in self._fits:
            trials = [self._tried(name, self._inner(name, own), [own]) for own in training]
            merit, values = trials[0][0], [each[0] for _, each in trials]
        else:
            found = self._detected(name, self._variants[name].entries, self._scored)
            merit, values = self._tried(name, found, training)
        variants = self._variants[name]
        winners = [merit.ranked(trial)[0] for trial in values]
        picks: list[Mapping[str, Any]] = [variants.rows[k] for k in winners]
        if name not in self._fits:
            for records, pick in zip(self._folds or training, picks, strict=True):
                best, own = found[variants.place_of(pick)], set(records)
                self._keep(name, replace(best, nights=[n for n in best.nights if n.name in own]))
        if variants.rows == [{}]:
            return [], []
        known = [[value for value in row if value is not None] for row in zip(*values, strict=True)]
        means = [fmean(row) if row else None for row in known]
        rows = [
            GridRow(name, variants.rows[k], merit.name, means[k], winners.count(k))
            for k in merit.ranked(means)
        ]
        return rows, picks

    def _tried(
        self, name: str, found: Sequence[Fitted], training: Sequence[list[str]]
    ) -> tuple[Merit, list[tuple[float | None, ...]]]:
        """Return the figure to rank by, and its value for each training set and each row."""
        variants = self._variants[name]
        tracks = [[n.tracks[name] for n in each.nights if name in n.tracks] for each in found]
        if not any(track.windows is not None for own in tracks for track in own):
            steps = {k: v for k, v in variants.steps.items() if k not in OF_PROBABILITIES}
            variants = self._variants[name] = replace(variants, steps=steps)
        for each, own in zip(found, tracks, strict=True) if variants.names else ():
            row = in_words({key: each.identity.settings[key] for key in variants.names})
            if cause := next((t.failure for t in own if t.failure and not t.lacks_input), None):
                self._failures[name].setdefault(row, cause)
        setup = self._setup.with_detectors(each.identity for each in found if not each.failure)

        def scored(each: Fitted, steps: Mapping[str, Any]) -> DetectorScore:
            options = replace(setup.options, **steps)
            nights = [replace(n, scorers={}) for n in each.nights]  # Only their consensus ranks.
            own = replace(setup, detectors=(each.identity,), options=options)
            return score_nights(own, nights)[name]

        merit = self._merit or Merit.suited_to([scored(each, {}) for each in found], variants.steps)
        # One at a time, since each score holds the post-processed probabilities of all records.
        scores = (scored(each, steps) for each in found for steps in variants.step_rows)
        values = [[merit.of(_on(score, set(own))) for own in training] for score in scores]
        if self._merit and all(value is None for row in values for value in row):
            reason = find_row(scored(found[0], {}).measures.values(), merit.name).reason
            raise InputError(f"The grid of {name} cannot be ranked by {merit.name}: {reason}.")
        return merit, list(zip(*values, strict=True))

    def _inner(self, name: str, records: list[str]) -> list[Fitted]:
        """Cross-validate each entry of a `fit` within one training set."""
        folds = self._cohort.folds(records, _INNER_FOLDS, self._setup.options.seed)
        if len(folds) < 2:
            raise InputError("A grid needs two people in each training set. Give more people.")
        splits = [(_others(folds, k), fold) for k, fold in enumerate(folds)]
        flat = self._fit(name, [(e, *s) for e in self._variants[name].entries for s in splits])
        _refuse_if_all_failed(name, flat)
        return [_joined(flat[k : k + len(folds)]) for k in range(0, len(flat), len(folds))]

    def _fit(self, name: str, tasks: Sequence[tuple[Entry, list[str], list[str]]]) -> list[Fitted]:
        """Train each entry on its first records, and run the detector on the second ones."""
        fits = [
            Fit(
                replace(self._plan, entries=(entry,)),
                [self._cohort.sources[record] for record in training],
                [self._sources[record] for record in held_out],
                self._setup.options.seed,
            )
            for entry, training, held_out in tasks
        ]
        workers = self._workers
        finishing = fit_all(fits, workers.jobs, workers.scheduler, apart=name in self._apart)
        with closing(finishing):
            done = dict(tracked(finishing, len(fits), "Training", shown=workers.progress))
        for k, (entry, _, held_out) in enumerate(tasks):
            if cause := done[k].failure:
                nights = self._run([failing(entry.identity, cause)], held_out)
                done[k] = replace(done[k], nights=list(nights))
        return [done[k] for k in range(len(fits))]

    def _detected(self, name: str, entries: Sequence[Entry], records: list[str]) -> list[Fitted]:
        """Run each entry of a detector that needs no training."""
        if name in self._apart:
            shown = self._workers.progress
            return [
                Fitted(entry.identity, list(self._run([entry], records, apart=True)))
                for entry in tracked(entries, len(entries), "Trying settings", shown=shown)
            ]
        # Side by side, each record is read only once.
        numbered = [
            replace(entry, identity=replace(entry.identity, name=str(k)))
            for k, entry in enumerate(entries)
        ]
        nights = list(self._run(numbered, records))
        return [
            Fitted(
                entry.identity,
                [replace(n, tracks={name: n.tracks[str(k)]}) if n.tracks else n for n in nights],
            )
            for k, entry in enumerate(entries)
        ]

    def _run(
        self, entries: Sequence[Entry], records: Iterable[str], *, apart: bool = False
    ) -> Runs:
        plan, workers = replace(self._plan, entries=tuple(entries)), self._workers
        sources = [self._sources[record] for record in records]
        return run_all(plan, sources, max(workers.jobs, apart), workers.scheduler)


def _on(score: DetectorScore, names: set[str]) -> DetectorScore:
    return replace(score, records=tuple(s for s in score.records if s.record.name in names))


def _joined(folds: Sequence[Fitted]) -> Fitted:
    """Put the nights of all folds together, under the identity of a training that worked."""
    sound = min(folds, key=lambda fold: fold.failure is not None)
    return replace(sound, nights=[night for fold in folds for night in fold.nights])


def _failure_of(name: str, causes: Mapping[str, str]) -> str:
    (row, cause), *more = causes.items()
    others = f" and {counted(len(more), 'other row')}" if more else ""
    return (
        f"{name} failed with {row}{others} of the grid. A failure counts as no detections.\n{cause}"
    )


def _refuse_if_all_failed(name: str, fitted: Sequence[Fitted]) -> None:
    if all(each.failure for each in fitted):
        raise InputError(f"{name}: {fitted[0].failure}")


class _Cohort:
    """The records of a cross-validation: whose they are, and how they fall into folds.

    Attributes
    ----------
    sources, members
        By name, those that can be trained on; with the truth of `truths`, if that is given.
    unusable
        Why each other one cannot.
    """

    def __init__(self, sources: Iterable[Source], truths: Iterable[Night] | None) -> None:
        self.sources: dict[str, Source] = {}
        self.members: dict[str, Member] = {}
        self.unusable: dict[str, str] = {}
        runs, ledger = {run.name: run for run in truths or ()}, Ledger()
        for source in sources:
            name, run = source.name, runs.get(source.name)
            if run:
                source = replace(source, read=partial(_with_truth, source.read, run))
            found = (run and run.unusable) or _annotated(source)
            if isinstance(found, str):
                self.unusable[name] = found
            else:
                ledger.note(replace(found, name=name))
                self.sources[name], self.members[name] = source, ledger.member(name)
        if not self.sources:
            raise InputError(first_of(list(self.unusable.values())))

    def count(self, names: Iterable[str]) -> int:
        """Return the number of people behind these records."""
        return len(people_among([self.members[name] for name in names]))

    def folds(self, names: Sequence[str], folds: int, seed: int) -> list[list[str]]:
        """Deal records into folds."""
        dealt = assign_folds([self.members[name] for name in names], folds, seed)
        return [[names[k] for k in fold] for fold in dealt]


def _others(folds: Sequence[Sequence[str]], held_out: int) -> list[str]:
    """Return the records of all folds but one."""
    return [name for k, fold in enumerate(folds) if k != held_out for name in fold]


def _annotated(source: Source) -> Case | str:
    """Return the case, or why it has no place in a fold. Its warnings come when it is scored."""
    try:
        with warnings.catch_warnings(), reading(source.name):
            warnings.simplefilter("ignore", InputWarning)
            case = source.read()
    except InputError as error:
        return str(error)
    if case.truth is None and case.recording.breaths is None:
        return f"{source.name} has no annotations to train on or to score against."
    return label_fault(case, source.name) or case


def _with_truth(read: Callable[[], Case], run: Night) -> Case:
    track = run.truth or Track()
    truth = {"truth": run.truth and track.content, "classes": track.classes, "annotated": run.spans}
    return replace(read(), **truth, unrecognised={}, label_counts={})  # type: ignore[arg-type]
