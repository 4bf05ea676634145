"""Keeping each record's compact scores as they arrive, and pooling them into a result."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any

from apneabench.evaluation.epoch_scoring import with_silent_records
from apneabench.evaluation.record_scoring import record_of, score_track
from apneabench.evaluation.results import ScoreResult
from apneabench.recordings.cases import Source
from apneabench.recordings.errors import InputError
from apneabench.results.detector import DetectorScore
from apneabench.results.episodes import with_episodes_marked
from apneabench.results.failures import Failure, first_of
from apneabench.results.options import ScoringOptions
from apneabench.results.records import RecordScore
from apneabench.results.selection import Selection
from apneabench.running.nights import Night
from apneabench.running.plan import Identity, code_entry
from apneabench.scoring import Rule
from apneabench.version import VERSION


class NothingScoredError(InputError):
    """No record could be scored; `unscored` says why for each."""

    unscored: Sequence[Failure] = ()


@dataclass(frozen=True, kw_only=True)
class Setup:
    """Everything but the data that a result depends on."""

    detectors: tuple[Identity, ...]
    truth: Identity | None
    options: ScoringOptions
    reading: dict[str, dict[str, str]]
    version: str = VERSION

    def to_dict(self) -> dict[str, Any]:
        """Return the form in which a run's folder keeps it."""
        values = asdict(self)
        settings = values["options"] | {"reading": values["reading"]}
        return {k: values[k] for k in ("version", "detectors", "truth")} | {"settings": settings}

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> "Setup":
        """Undo `to_dict`."""

        def identity(values: dict[str, Any]) -> Identity:
            return replace(Identity(**values), classes=tuple(values["classes"]))

        settings = stored["settings"] | {"rule": Rule(**stored["settings"]["rule"])}
        return cls(
            detectors=tuple(map(identity, stored["detectors"])),
            truth=stored["truth"] and identity(stored["truth"]),
            version=stored["version"],
            reading=settings.pop("reading"),
            options=ScoringOptions(**settings),
        )


class Collector:
    """Takes runs in any order, and gives a result that does not depend on that order."""

    def __init__(
        self,
        setup: Setup,
        names: Sequence[str],
        sources: Iterable[Source] = (),
        selection: Selection | None = None,
    ) -> None:
        self._selection = selection or Selection()
        self._setup, self._options, self._names = setup, setup.options, names
        self._sources = {source.name: source for source in sources}
        self._unscored: dict[str, str] = {}
        self._scores: dict[str, dict[str, RecordScore]] = {}
        self._references: dict[str, tuple[str, RecordScore]] = {}
        self._silent: dict[str, Night] = {}
        self._lacking: dict[str, dict[str, str]] = {d.name: {} for d in setup.detectors}

    def __contains__(self, name: str) -> bool:
        return name in self._scores

    def add(self, run: Night) -> None:
        """Score one record."""
        unusable = run.unusable
        if run.breaths is not None and run.reference and run.reference.curve is None:
            unusable = f"{run.reference_name} failed on {run.name}: {run.reference.failure}"
        if unusable is not None:
            self._unscored[run.name] = " ".join([unusable, *run.notes])
            return
        record = record_of(run, self._options, self._sources.get(run.name))
        score = partial(score_track, run, record, options=self._options)
        scores = {
            name: score(track, options=self._options_for(name, run.name))
            for name, track in run.tracks.items()
        }
        self._scores[run.name] = scores
        if any(each.is_silent for each in scores.values()):
            self._silent[run.name] = replace(run, tracks={}, reference=None)
        for name, track in run.tracks.items():
            if track.lacks_input:
                self._lacking[name][run.name] = str(track.failure)
        if run.reference is not None and run.reference_name is not None:
            same = [name for name, track in run.tracks.items() if track is run.reference]
            scored = scores[same[0]] if same else score(run.reference)
            self._references[run.name] = run.reference_name, scored

    def result(self, *, reference: bool) -> ScoreResult:
        """Pool the records.

        Raises
        ------
        InputError
            If no record could be scored, or none has the input that a detector needs.
        """
        names = [name for name in self._names if name in self._scores]
        unscored = [
            Failure(name, self._unscored.get(name, f"The run ended before {name} was scored."))
            for name in self._names
            if name not in self._scores
        ]
        if not names:
            error = NothingScoredError(first_of([failure.message for failure in unscored]))
            error.unscored = unscored
            raise error
        for lacking in self._lacking.values():
            if len(lacking) == len(names):
                raise InputError(first_of([lacking[name] for name in names]))
        setup = self._setup
        detectors = {
            d.name: self._pooled(d, [self._scores[n][d.name] for n in names], unscored)
            for d in setup.detectors
        }
        return ScoreResult(
            detectors=detectors,
            reference=self._reference(names, unscored) if reference else None,
            records=tuple(score.record for score in detectors[setup.detectors[0].name].records),
            unscored=tuple(unscored),
            truth=setup.truth,
            options=setup.options,
            settings={k: v for k, v in vars(setup.options).items() if k != "rule"}
            | setup.reading
            | ({"threshold": "grid"} if self._selection.thresholded else {}),
            version=setup.version,
            selection=self._selection,
        )

    def _options_for(self, detector: str, record: str) -> ScoringOptions:
        threshold = self._selection.threshold(detector, record, self._options.threshold)
        return replace(self._options, threshold=threshold)

    def _pooled(
        self, identity: Identity, scores: Sequence[RecordScore], unscored: Sequence[Failure]
    ) -> DetectorScore:
        scores = with_silent_records(scores, self._silent, self._options)
        marked = with_episodes_marked(scores, identity, self._setup.truth)
        cuts = {self._options_for(identity.name, s.record.name).threshold for s in scores}
        return DetectorScore(identity, marked, self._options, tuple(unscored), tuple(sorted(cuts)))

    def _reference(self, names: Sequence[str], unscored: Sequence[Failure]) -> DetectorScore | None:
        """The reference's score, unless it would only repeat a detector's or the truth."""
        if any(name not in self._references for name in names):
            return None
        used = sorted({self._references[name][0] for name in names})
        scores = tuple(self._references[name][1] for name in names)
        truth = self._setup.truth
        if truth is not None and used == [truth.name]:
            return None
        identity = code_entry(used[0], used[0], {}).identity if len(used) == 1 else Identity("")
        if identity in self._setup.detectors:
            return None
        named = replace(identity, name=f"{'/'.join(used)} (reference)")
        return self._pooled(named, scores, unscored)
