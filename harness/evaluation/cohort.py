"""The records of a cross-validation: whose they are, and how they fall into folds."""

import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial

from apneabench.candidates.learning.folds import Member, assign_folds, people_among
from apneabench.candidates.learning.provenance import Ledger
from apneabench.recordings.cases import Case, Source
from apneabench.recordings.errors import InputError, InputWarning, reading
from apneabench.recordings.formats.common.unknown_labels import label_fault
from apneabench.results.failures import first_of
from apneabench.running.nights import Night, Track


class Cohort:
    """Reads each record once.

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


def others(folds: Sequence[Sequence[str]], held_out: int) -> list[str]:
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
