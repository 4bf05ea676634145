"""From nights to a result. `score`, `match` and stored runs all take this path."""

import json
import os
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from itertools import combinations
from pathlib import Path
from typing import TYPE_CHECKING, Any

from apneabench.candidates.kinds import describe
from apneabench.data import patterns_of
from apneabench.recordings.atomic import staged_file
from apneabench.recordings.cases import Source
from apneabench.recordings.display import counted
from apneabench.recordings.errors import InputError
from apneabench.recordings.probabilities import RatedWindows
from apneabench.results import tables
from apneabench.results.data import ResultData
from apneabench.results.detector import DetectorScore
from apneabench.results.document import result_to_dict
from apneabench.results.failures import Failure, first_of
from apneabench.results.measures import score_track
from apneabench.results.measures.events import with_episodes_marked
from apneabench.results.methods import methods
from apneabench.results.records import Record, RecordScore, ScoringOptions
from apneabench.results.rows import Comparison
from apneabench.results.scorers import Scorers
from apneabench.results.selection import Selection
from apneabench.results.summary import summary
from apneabench.results.verdicts import junit, verdicts
from apneabench.running.nights import Night, Track
from apneabench.running.plan import Identity, code_entry
from apneabench.running.store import Store
from apneabench.scoring import Rule
from apneabench.scoring.consensus import consensus
from apneabench.scoring.postprocessing import PostProcessing
from apneabench.version import VERSION

if TYPE_CHECKING:
    import pandas as pd

    from apneabench.viewing.page import View

#: The options that say how output is scored. All others say how a detector's output is made.
SCORING_ONLY = "rule", "seed", "episode_gap", "epoch", "epoch_rule"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ScoreResult(ResultData):
    """What `score` and `match` return; ``result[name]`` is one detector's score.

    Attributes
    ----------
    detectors
        The detectors that were named, keyed as typed.
    reference
        The reference that suits the data, if it was asked for and is not among `detectors`.
    records
        The records that were scored.
    unscored
        The records that could not be read, or have no truth.
    truth
        The detector whose output was the truth; ``None`` for annotations.
    scorers
        With several scorers: their `names`, their `pairs`, each one `against_others`, and the
        `detectors` against those same others. Otherwise ``None``.
    settings
        The settings, beside the `rule`, on which the figures depend.
    version
        The version of apneabench that ran the detectors.

    Examples
    --------
    >>> import apneabench
    >>> result = apneabench.score("envelope", "obstructive-apneas")
    >>> result["envelope"].events["apnea"].f1
    1.0
    """

    def __repr__(self) -> str:
        return "\n\n".join(filter(None, [summary(self), verdicts(self)]))

    def _repr_html_(self) -> str:
        return tables.to_html(self)

    def to_dict(self) -> dict[str, Any]:
        """Return what ``--json`` prints.

        Returns
        -------
        dict
            Plain JSON values. A figure that is undefined is ``None``.
        """
        return result_to_dict(self)

    def to_frame(self) -> "pd.DataFrame":
        """Return the figures as a table, with a row for each detector and class.

        Minutes, epochs and ventilation count as classes here.

        Returns
        -------
        pandas.DataFrame
            The columns are ``detector``, ``class``, the counts, and each figure with its
            95% interval, as in ``f1``, ``f1_low`` and ``f1_high``. The clinical figures, such as
            ``ahi_bias``, are repeated in each row of a detector. ``complete`` and ``cautions`` come
            last. A figure that is undefined is missing.
        """
        return tables.to_frame(self)

    def write_table(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the figures for a paper, as ``--table`` does.

        Parameters
        ----------
        path
            The file. Its ending chooses the format: ``.csv``, ``.md`` or ``.tex``.
        overwrite
            Whether an existing file may be replaced.
        """
        tables.write_table(self, Path(path), overwrite=overwrite)

    def write_junit(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the outcome of each gate as JUnit XML, as ``--junit`` does.

        Parameters
        ----------
        path
            The file to write.
        overwrite
            Whether an existing file may be replaced.
        """
        with staged_file(Path(path), overwrite=overwrite) as scratch:
            scratch.write_bytes(junit(self))

    def methods(self) -> str:
        """Describe how the figures came about, for the methods section of a paper.

        Returns
        -------
        str
            The paragraph that ``--methods`` prints.
        """
        return methods(self)

    def view(self, records: str | Iterable[str] | None = None) -> "View":
        """Browse whole nights with their mistakes.

        Parameters
        ----------
        records
            Patterns of record names, such as ``"x*"``. By default, the three records with the most
            mistakes.

        Returns
        -------
        View
            A page that a notebook shows, and that `View.save` writes.
        """
        from apneabench.viewing.page import view_result

        return view_result(self, patterns_of(records))

    @cached_property
    def json_text(self) -> str:
        """The text that ``--json`` prints and ``--out`` keeps."""
        return json.dumps(self.to_dict(), indent=2, allow_nan=False)


class NothingScoredError(InputError):
    """No record could be scored; `unscored` says why for each."""

    unscored: Sequence[Failure] = ()


@dataclass(frozen=True, kw_only=True)
class Setup:
    """Everything but the data that a result depends on."""

    detectors: tuple[Identity, ...]
    truth: Identity | None
    options: ScoringOptions
    reading: dict[str, Any]
    version: str = VERSION
    #: Whether the user gave neither a pool nor a lag, so that `with_detectors` may choose them.
    has_open_rule: bool = False
    #: The classes that the user says the detectors report, over what they declare themselves.
    classes: tuple[str, ...] | None = None
    #: What the outputs call the first detectors. Until then, they go by what the user typed.
    names: tuple[str, ...] = ()

    def with_names(self, names: str | Iterable[str] | None) -> "Setup":
        """Take the user's names for the detectors, if there are any."""
        given = (names,) if isinstance(names, str) else tuple(names or ())
        if len(given) > len(self.detectors):
            raise InputError(
                f"There are {len(given)} names for {counted(len(self.detectors), 'detector')}. "
                "Give --name once for each detector, in their order."
            )
        shown = [*given, *(each.name for each in self.detectors[len(given) :])]
        if len(set(shown)) < len(shown) or not all(name.strip() for name in shown):
            raise InputError(f"Each detector needs a name of its own, unlike {shown}.")
        return replace(self, names=given or self.names)

    def with_detectors(self, detectors: Iterable[Identity]) -> "Setup":
        """Name the detectors, and suit an open rule to them.

        If all read a signal that shows an event late and not its class, the rule gets a lag and a
        pool. A detector that declares only apneas is taken at its word.
        """
        named = tuple(replace(each, classes=self.classes or each.classes) for each in detectors)
        options = self.options
        lag = min(describe(each.kind).lag * ("hypopnea" in each.classes) for each in named)
        if lag and self.has_open_rule and not (options.rule.pool or options.rule.lag):
            options = replace(options, rule=replace(options.rule, pool=True, lag=lag))
        return replace(self, detectors=named, options=options)

    def to_dict(self) -> dict[str, Any]:
        """Return the form in which a run's folder keeps it."""
        values = asdict(self)
        settings = values["options"] | {"reading": values["reading"]}
        kept = {key: values[key] for key in ("version", "detectors", "truth", "names")}
        return kept | {"settings": settings}

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> "Setup":
        """Undo `to_dict`."""

        def identity(values: dict[str, Any]) -> Identity:
            return replace(Identity(**values), classes=tuple(values["classes"]))

        settings = stored["settings"] | {"rule": Rule(**stored["settings"]["rule"])}
        if settings.get("epoch") and not isinstance(settings["epoch_rule"], str):
            # Release 0.2.0 took more seconds than an epoch has, and applied the epoch's length.
            settings["epoch_rule"] = min(settings["epoch_rule"], settings["epoch"])
        return cls(
            detectors=tuple(map(identity, stored["detectors"])),
            truth=stored["truth"] and identity(stored["truth"]),
            version=stored["version"],
            names=tuple(stored.get("names", ())),
            reading=settings.pop("reading"),
            options=ScoringOptions(**settings),
        )


def settled_setup(store: Store | None) -> tuple[Setup, Selection] | None:
    """Return what a run with folds or a grid has decided, if it got that far."""
    if store is None:
        return None
    return store.selection(lambda s: (Setup.from_dict(s["setup"]), Selection.from_dict(s)))


def stored_setup(store: Store) -> tuple[Setup, Selection]:
    """Return the detectors and the settings of a stored run."""
    return settled_setup(store) or (Setup.from_dict(store.setup), Selection())


class Collector:
    """Takes nights in any order, and gives a result that does not depend on that order."""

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
        #: The nights on which a detector gave nothing. A classifier's other nights show its epochs.
        self._silent: dict[str, Night] = {}
        #: The reference never is, so it then differs from a detector of the same name.
        self._is_post_processed = bool(self._options.steps.reshapes_events or self._selection.steps)
        self._with_scorers: dict[str, Night] = {}

    def __contains__(self, name: str) -> bool:
        return name in self._scores

    def add(self, night: Night) -> None:
        """Score each track of one night."""
        name, unusable, reference = night.name, night.unusable, night.reference
        if night.breaths is not None and reference and reference.curve is None:
            unusable = f"{night.reference_name} failed on {name}: {reference.failure}"
        if unusable is not None:
            self._unscored[name] = " ".join([unusable, *night.notes])
            return
        record = Record.of(night, self._options, self._sources.get(name))
        if night.scorers:
            self._with_scorers[name] = night
        self._scores[name] = scores = {
            detector: self._score(night, record, track, detector)
            for detector, track in night.tracks.items()
        }
        if not all(track.events or track.windows or track.curve for track in night.tracks.values()):
            self._silent[name] = replace(night, tracks={}, reference=None)
        if reference is not None and night.reference_name is not None:
            same = [scores[own] for own, track in night.tracks.items() if track is reference]
            same = [] if self._is_post_processed else same
            scored = same[0] if same else self._score(night, record, reference, "")
            self._references[name] = night.reference_name, scored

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
        setup = self._setup
        detectors = {each.name: self.score_of(each, names, unscored) for each in setup.detectors}
        for score in detectors.values():
            if all(each.track.lacks_input for each in score.records):
                raise InputError(first_of([failure.message for failure in score.failures]))
        shown = dict(zip(detectors, setup.names, strict=False))
        for typed, name in shown.items():
            identity = replace(
                detectors[typed].identity, name=name, typed=detectors[typed].identity.as_typed
            )
            detectors[typed] = replace(detectors[typed], identity=identity)
        voted = [self._with_scorers[name] for name in names if name in self._with_scorers]
        return ScoreResult(
            detectors={score.name: score for score in detectors.values()},
            reference=self._reference(names, unscored) if reference else None,
            records=tuple(score.record for score in detectors[setup.detectors[0].name].records),
            unscored=tuple(unscored),
            truth=setup.truth,
            options=setup.options,
            settings={k: v for k, v in vars(setup.options).items() if k != "rule"}
            | setup.reading
            | {name: "grid" for names in self._selection.steps.values() for name in names},
            version=setup.version,
            selection=self._selection.renamed(shown),
            scorers=_compare_scorers(setup, voted, self._selection) if voted else None,
        )

    def _steps_for(self, detector: str, record: str) -> PostProcessing:
        if all(detector != each.name for each in self._setup.detectors):  # The reference.
            return PostProcessing(threshold=self._options.threshold)
        return self._selection.steps_for(detector, record, self._options.steps)

    def score_of(
        self, detector: Identity, names: Iterable[str], unscored: Sequence[Failure] = ()
    ) -> DetectorScore:
        """Pool the records of these names for one detector."""
        return self._pooled(detector, [self._scores[n][detector.name] for n in names], unscored)

    def _score(
        self,
        night: Night,
        record: Record,
        track: Track,
        detector: str,
        like: RatedWindows | None = None,
    ) -> RecordScore:
        steps = self._steps_for(detector, night.name)
        options, track = replace(self._options, **vars(steps)), track.processed(steps)
        return score_track(Comparison(night, record, track, options, track.windows or like))

    def _pooled(
        self, identity: Identity, scores: Sequence[RecordScore], unscored: Sequence[Failure]
    ) -> DetectorScore:
        if like := next((each.windows for each in scores if each.windows), None):
            scores = [
                self._score(night, each.record, each.track, identity.name, like)
                if (night := self._silent.get(each.record.name)) and each.is_silent
                else each
                for each in scores
            ]
        marked = with_episodes_marked(scores, identity, self._setup.truth)
        steps = dict.fromkeys(self._steps_for(identity.name, s.record.name) for s in scores)
        return DetectorScore(identity, marked, self._options, tuple(unscored), tuple(steps))

    def _reference(self, names: Sequence[str], unscored: Sequence[Failure]) -> DetectorScore | None:
        """The reference's score, unless it cannot run, or repeats a detector's or the truth."""
        if any(name not in self._references for name in names):
            return None
        used = sorted({self._references[name][0] for name in names})
        scores = tuple(self._references[name][1] for name in names)
        truth = self._setup.truth
        if all(each.track.lacks_input for each in scores) or (truth and used == [truth.name]):
            return None
        identity = code_entry(used[0], used[0], {}).identity if len(used) == 1 else Identity("")
        if identity in self._setup.detectors and not self._is_post_processed:
            return None
        named = replace(identity, name=f"{'/'.join(used)} (reference)")
        return self._pooled(named, scores, unscored)


def _compare_scorers(setup: Setup, nights: Sequence[Night], selection: Selection) -> Scorers:
    """Score the scorers against each other, and the detectors beside them."""
    names = list(nights[0].scorers)
    # Nothing that changes a detector's output may touch a scorer's.
    options = ScoringOptions(**{key: getattr(setup.options, key) for key in SCORING_ONLY})

    def against(voters: Sequence[str]) -> list[Night]:
        return [_with_consensus(night, voters) for night in nights]

    def score_scorer(name: str, judged: Sequence[Night]) -> DetectorScore:
        setup = Setup(detectors=(Identity(name),), truth=None, options=options, reading={})
        tracks = ({name: night.scorers[name]} for night in nights)
        judged = [replace(night, tracks=own) for night, own in zip(judged, tracks, strict=True)]
        return score_nights(setup, judged)[name]

    against_others, detectors = {}, defaultdict[str, dict[str, DetectorScore]](dict)
    for name in names:
        judged = against([other for other in names if other != name])
        against_others[name] = score_scorer(name, judged)
        if setup.detectors:
            for detector, score in score_nights(setup, judged, selection).detectors.items():
                detectors[detector][name] = score
    pairs = {(a, b): score_scorer(b, against([a])) for a, b in combinations(names, 2)}
    return Scorers(pairs, against_others, dict(detectors))


def _with_consensus(night: Night, voters: Sequence[str]) -> Night:
    """Make the consensus of these scorers the truth. That of one scorer is their own events."""
    events = [night.scorers[name].events for name in voters]
    truth = consensus(events) if len(events) > 1 else events[0]
    return replace(
        night,
        # With its person named, a night stays one unit when the scorers' counts are added up.
        person=night.person or night.name,
        truth=Track(truth, classes=(night.truth or Track()).classes),
        has_derived_truth=True,
        scorers={},
        reference=None,
    )


def score_scorers(setup: Setup, nights: Sequence[Night]) -> ScoreResult:
    """Score nights that have only scorers. Each takes the place of a detector."""
    # This gives the records and the failures. Its one silent detector is then replaced.
    bare = [replace(night, scorers={}, tracks={"": Track()}) for night in nights]
    result = score_nights(replace(setup, detectors=(Identity(""),)), bare)
    scorers = _compare_scorers(setup, [night for night in nights if night.scorers], Selection())
    scores = {
        name: replace(score, unscored=result.unscored, has_own_truth=True)
        for name, score in scorers.against_others.items()
    }
    return replace(result, detectors=scores, scorers=replace(scorers, against_others=scores))


def score_nights(
    setup: Setup, nights: Sequence[Night], selection: Selection | None = None
) -> ScoreResult:
    """Score nights that are all at hand."""
    collector = Collector(setup, [night.name for night in nights], (), selection)
    for night in nights:
        collector.add(night)
    return collector.result(reference=False)
