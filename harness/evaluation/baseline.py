"""Scoring a stored run beside the current one, for ``--baseline``.

Only the stored detections are used. They are scored again, against the current truth and by the
current rule. What turns probabilities into events belongs to the stored detector, and stays.
"""

import os
import shlex
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import zip_longest
from pathlib import Path

import numpy as np

from apneabench.evaluation.results import SCORING_ONLY, Collector, ScoreResult, Setup, stored_setup
from apneabench.recordings.cases import Source
from apneabench.recordings.errors import InputError, unknown_name
from apneabench.results.detector import DetectorScore
from apneabench.results.failures import Failure
from apneabench.results.records import Baseline
from apneabench.results.selection import Selection
from apneabench.running.nights import Night
from apneabench.running.plan import Identity
from apneabench.running.store import Store
from apneabench.scoring.columns import EventColumns
from apneabench.scoring.event_features import keep_traits


def collector_for(
    baseline: str | os.PathLike[str] | None, setup: Setup
) -> Callable[..., Collector]:
    """Return what to call in place of `Collector`. An unusable baseline is refused at once."""
    if baseline is None:
        return Collector
    return partial(_BaselineCollector, _StoredRun(baseline, setup))


class _StoredRun:
    """The run that ``RUN`` or ``RUN::DETECTOR`` names, with a partner for each current detector."""

    def __init__(self, given: str | os.PathLike[str], setup: Setup) -> None:
        if not isinstance(given, str | os.PathLike):
            raise InputError(
                f"The baseline is the folder of a run, not a {type(given).__name__}. "
                "Store the run with out=FOLDER."
            )
        self.folder, _, chosen = os.fspath(given).partition("::")
        store = Store(Path(self.folder))
        self.setup, self.selection = stored_setup(store)
        self.partners = {each.as_typed: self._partner(chosen, each) for each in _as_shown(setup)}
        self.names = store.names
        used = {each.as_typed for each in self.partners.values()}
        self.nights = {
            night.name: replace(night, tracks={n: night.tracks[n] for n in used}, reference=None)
            for night in store.runs()
            if not night.unusable
        }

    def _partner(self, chosen: str, current: Identity) -> Identity:
        """The detector that was chosen, or else that of the same name, or else the only one."""
        shown = {each.name: each for each in _as_shown(self.setup)}
        known = {each.as_typed: each for each in shown.values()} | shown
        first, *others = shown
        for name in (chosen,) if chosen else (current.name, current.as_typed):
            if name in known:
                return known[name]
        if chosen:
            raise unknown_name(f"detector in {self.folder} with the name", chosen, shown)
        if others:
            raise InputError(
                f"The baseline has {len(shown)} detectors ({', '.join(shown)}), and none has the "
                f"name {current.name}. Choose one, as in --baseline "
                f"{shlex.quote(f'{self.folder}::{first}')}."
            )
        return shown[first]


def _as_shown(setup: Setup) -> Iterator[Identity]:
    """Yield the detectors under the names that ``--name`` gave them."""
    for each, name in zip_longest(setup.detectors, setup.names):
        yield replace(each, name=name, typed=each.name) if name else each


class _BaselineCollector(Collector):
    """Also scores the stored detections of each night that the stored run has."""

    def __init__(
        self,
        stored: _StoredRun,
        setup: Setup,
        names: Sequence[str],
        sources: Iterable[Source] = (),
        selection: Selection | None = None,
    ) -> None:
        super().__init__(setup, names, sources, selection)
        scoring = {name: getattr(setup.options, name) for name in SCORING_ONLY}
        options = replace(stored.setup.options, **scoring)
        before = replace(setup, detectors=stored.setup.detectors, options=options)
        self._stored, self._before = stored, Collector(before, (), (), stored.selection)
        self._unjoined, self._current = dict(stored.nights), set(names)
        #: The stored name of each current record that was joined.
        self._joined: dict[str, str] = {}

    def add(self, night: Night) -> None:
        """Score the tracks of one night, and those of the same night in the stored run."""
        super().add(night)
        if night.name in self and (old := self._same_night(night)):
            self._joined[night.name] = self._unjoined.pop(old.name).name
            # A filter is measured against the reference.
            reference = None if night.breaths is None else night.reference
            old = replace(night, name=old.name, tracks=old.tracks, reference=reference, scorers={})
            self._before.add(old)

    def _same_night(self, night: Night) -> Night | None:
        """Find the stored night with the same checksum, or else one that was renamed inside."""
        same = [old for old in self._unjoined.values() if old.sha256 == night.sha256]
        if not same and night.name not in self._stored.names:
            gone = (old for old in self._unjoined.values() if old.name not in self._current)
            same = [old for old in gone if _are_alike(old, night)]
        # Among copies of one night, each keeps its own name.
        same.sort(key=lambda old: (old.name != night.name, old.name in self._current))
        return same[0] if same else None

    def result(self, *, reference: bool) -> ScoreResult:
        """Pool the records, and give each named detector its baseline."""
        result = super().result(reference=reference)
        scores = {n: replace(s, baseline=self._baseline(s)) for n, s in result.detectors.items()}
        return replace(result, detectors=scores)

    def _baseline(self, score: DetectorScore) -> Baseline:
        stored, joined = self._stored, self._joined
        after = [each for each in score.records if each.record.name in joined]
        names = [joined[each.record.name] for each in after]
        partner = stored.partners[score.identity.as_typed]
        before = self._before.score_of(replace(partner, name=partner.as_typed), names)
        # Where the stored detector failed, it found nothing that could be lost.
        pairs = list(zip(before.records, after, strict=True))
        failed = [new.record.name for old, new in pairs if old.failure is not None]
        pairs = [(old, new) for old, new in pairs if old.failure is None]
        return Baseline(
            folder=stored.folder,
            version=stored.setup.version,
            before=replace(before, identity=partner, records=tuple(old for old, _ in pairs)),
            after=replace(score, records=tuple(new for _, new in pairs)),
            left_out=(
                *self._unjoined_records(),
                *(Failure(name, "The stored detector failed there.") for name in failed),
            ),
        )

    def _unjoined_records(self) -> list[Failure]:
        """Say why each record of either run has no partner."""
        stored, taken = self._stored, set(self._joined.values())
        reasons = {n: "Missing from this run." for n in stored.names if n not in taken}
        for name in (name for name in self._names if name not in self._joined):
            if name not in self:
                reasons[name] = "Not scored in this run."
            elif name in self._unjoined:
                reasons[name] = "The signals or the annotations have changed since then."
            elif name in reasons:
                reasons[name] = "Not scored in the baseline."
            else:
                reasons[name] = "Missing from the baseline."
        return [Failure(name, reason) for name, reason in reasons.items()]


def _are_alike(a: Night, b: Night) -> bool:
    """Tell whether two nights have the same true events, and the same measurements of each.

    A WFDB header and a case in memory hold the record's name, so a new name changes the checksum.
    """
    if not (a.truth and b.truth and a.truth.events and a.truth.events == b.truth.events):
        return False
    first, second = a.truth.traits, b.truth.traits
    if first is None or second is None or a.spans is None or b.spans is None:
        return False
    is_measured = "depth" in keep_traits(EventColumns.from_events(a.truth.events), first)
    are_equal = np.array_equal(first, second, equal_nan=True) and np.array_equal(a.spans, b.spans)
    return is_measured and are_equal
