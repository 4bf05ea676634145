"""What a result keeps of each record. It holds no signals, so that a cohort stays small."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self, TypeVar

from apneabench.candidates.kinds import Description, describe
from apneabench.recordings.arrays import Floats
from apneabench.recordings.cases import CleanCurve, Correction, Minutes, Source
from apneabench.recordings.display import short_repr
from apneabench.recordings.errors import InputError
from apneabench.recordings.probabilities import DEFAULT_THRESHOLD, SAME_TIME, RatedWindows
from apneabench.recordings.signals import Breaths
from apneabench.recordings.spans import Spans, intersect_spans, merge_spans, total_seconds
from apneabench.results.failures import Failure
from apneabench.running.nights import Night, Track
from apneabench.running.plan import Identity
from apneabench.scoring import Counts, EventScore, Rule, pool_counts
from apneabench.scoring.columns import EventColumns, members_of
from apneabench.scoring.epoch_labels import (
    DEFAULT_EPOCH_RULE,
    EpochRule,
    checked_rule,
    lacks_lengths,
    minutes_from_events,
    minutes_within,
)
from apneabench.scoring.epochs import Epochs
from apneabench.scoring.event_features import KeptTraits, keep_traits
from apneabench.scoring.metrics import EpochCounts
from apneabench.scoring.postprocessing import STEPS, PostProcessing
from apneabench.scoring.ventilation import FilterScore

_Key = TypeVar("_Key")


@dataclass(frozen=True)
class ScoringOptions:
    """As the arguments of `score`. A stored run that lacks a field opens with its default."""

    rule: Rule
    seed: int = 0
    episode_gap: float = 0.0
    threshold: float = DEFAULT_THRESHOLD
    epoch: float | None = None
    epoch_rule: EpochRule = DEFAULT_EPOCH_RULE
    smooth: float = 0.0
    merge_gap: float = 0.0
    min_duration: float = 0.0

    def __post_init__(self) -> None:
        if self.seed < 0 or not 0 <= self.episode_gap < math.inf:
            raise InputError("The seed and the episode gap cannot be negative or infinite.")
        if self.epoch is not None and not 1 <= self.epoch < math.inf:
            raise InputError(f"An epoch lasts at least 1 s, not {self.epoch:g}.")
        object.__setattr__(self, "epoch_rule", checked_rule(self.epoch_rule, self.epoch))
        for name, value in vars(self.steps).items():
            object.__setattr__(self, name, value)
        object.__setattr__(self, "epoch", self.epoch and float(self.epoch))

    @property
    def steps(self) -> PostProcessing:
        """The settings of post-processing."""
        return PostProcessing(*(getattr(self, name) for name in STEPS))


@dataclass(frozen=True, eq=False, kw_only=True)
class Record:
    """A record that was scored.

    Attributes
    ----------
    name, person, origin, unrecognised, correction
        As on `Case`.
    sha256
        The checksum of its files, or of its content if it has none.
    hours
        The scored time; ``None`` for annotations without a recording.
    notes
        The readers' warnings, such as the name of a damaged file.

    Notes
    -----
    The other fields serve the report, and may change between versions.
    """

    name: str
    person: str | None = None
    origin: str = ""
    sha256: str = ""
    hours: float | None = None
    notes: tuple[str, ...] = ()
    unrecognised: Mapping[str, int] = field(default_factory=dict)
    correction: Correction | None = None
    has_derived_truth: bool = field(default=False, repr=False)
    cautions: tuple[str, ...] = field(default=(), repr=False)
    unconfirmed_hypopneas: tuple[int, int] = field(default=(0, 0), repr=False)
    has_flow: bool = field(default=False, repr=False)
    is_staged: bool = field(default=False, repr=False)
    spans: Spans | None = field(default=None, repr=False)
    minutes: Minutes | None = field(default=None, repr=False)
    minutes_left_out: int = field(default=0, repr=False)
    breaths: Breaths | None = field(default=None, repr=False)
    clean: CleanCurve | None = field(default=None, repr=False)
    reference_curve: tuple[Floats, Floats] | None = field(default=None, repr=False)
    traits: KeptTraits = field(default_factory=dict, repr=False)
    source: Source | None = field(default=None, repr=False)

    __repr__ = short_repr

    @classmethod
    def of(cls, night: Night, options: ScoringOptions, source: Source | None) -> Self:
        """Settle what all detectors share: the scored time, and the true label of each minute."""
        truth, spans = night.truth or Track(), night.spans
        if spans is not None and night.sleep is not None:
            spans = intersect_spans(spans, night.sleep)
        minutes, left_out = None, 0
        if (labels := truth.labels) is not None:
            labelled = merge_spans(labels.rows, SAME_TIME)
            spans = labelled if spans is None else spans
            if labels.seconds == 60:
                minutes = minutes_within(labels, spans)
                left_out = len(labels) - len(minutes)
            spans = intersect_spans(spans, labelled)
        elif night.has_true_events and spans is not None and not lacks_lengths(truth.events, spans):
            minutes = minutes_from_events(truth.events, spans, episode_gap=options.episode_gap)
        return cls(
            name=night.name,
            person=night.person,
            origin=night.origin,
            sha256=night.sha256,
            hours=None if spans is None or night.spans is None else total_seconds(spans) / 3600,
            notes=night.notes,
            unrecognised=truth.unrecognised,
            correction=night.correction,
            has_derived_truth=night.has_derived_truth,
            cautions=night.cautions,
            unconfirmed_hypopneas=night.unconfirmed_hypopneas,
            has_flow=night.has_flow,
            is_staged=night.sleep is not None,
            spans=spans,
            minutes=minutes,
            minutes_left_out=left_out,
            breaths=night.breaths,
            clean=truth.clean,
            reference_curve=night.reference.curve if night.reference else None,
            traits=keep_traits(EventColumns.from_events(truth.events), truth.traits),
            source=source,
        )


@dataclass(frozen=True, eq=False)
class RecordScore:
    """One detector on one record.

    Attributes
    ----------
    track
        The detector's output, without its events. They take less room in `events` or `intervals`.
    parts
        What each measure gave, by the measure's name. A measure that does not apply is left out.
    reasons
        Why a measure gave nothing, where it should have given something.
    evidence
        How many detections rest on what, by class and by the detector's own words.
    intervals
        The detections as ``[start, end)`` rows, where there is no `events` to hold them.
    traits
        Measurements of the detections in `events`. Empty if no signals were at hand.
    """

    record: Record
    track: Track = field(repr=False)
    parts: Mapping[str, Any]
    reasons: Mapping[str, str] = field(default_factory=dict)
    evidence: Mapping[tuple[str, str], int] = field(default_factory=dict, repr=False)
    intervals: Floats | None = field(default=None, repr=False)
    traits: KeptTraits = field(default_factory=dict, repr=False)

    __repr__ = short_repr

    @property
    def failure(self) -> str | None:
        """Why the detector gave no result. Its true events then count as missed."""
        return self.track.failure

    @property
    def is_silent(self) -> bool:
        """Whether the detector gave neither events nor windows."""
        found = self.events.detected if self.events else self.intervals
        return not (self.windows or (found is not None and len(found)))

    @property
    def events(self) -> EventScore | None:
        """The matching of its events."""
        return self.parts.get("events")

    @property
    def minutes(self) -> EpochCounts | None:
        """The counts of its minutes."""
        return self.parts["minutes"].counts if "minutes" in self.parts else None

    @property
    def epochs(self) -> Epochs | None:
        """The true label, the detected label and the probability of each epoch."""
        return self.parts.get("epochs")

    @property
    def ventilation(self) -> FilterScore | None:
        """A filter's errors."""
        return self.parts.get("ventilation")

    @property
    def windows(self) -> RatedWindows | None:
        """A classifier's probabilities."""
        return self.track.windows

    @property
    def curve(self) -> tuple[Floats, Floats] | None:
        """A filter's bin times and VE."""
        return self.track.curve

    @property
    def unrecognised(self) -> Mapping[str, int]:
        """In `match`, how often each label occurs among the detections and was not understood."""
        return self.track.unrecognised


@dataclass(frozen=True, eq=False, repr=False)
class ScoredRecords:
    """One detector on all records. This is what a measure pools."""

    identity: Identity
    records: tuple[RecordScore, ...]
    options: ScoringOptions
    unscored: tuple[Failure, ...] = ()
    #: Its post-processing. A grid overrules `options`, and may differ by fold.
    steps: tuple[PostProcessing, ...] = ()
    baseline: "Baseline | None" = None
    #: In a match of several scorers, each has another truth, so no two give a paired difference.
    has_own_truth: bool = False

    @property
    def thresholds(self) -> tuple[float, ...]:
        """The thresholds of its probabilities."""
        return tuple(sorted({each.threshold for each in self.steps}))

    @property
    def name(self) -> str:
        """The detector, as it was typed."""
        return self.identity.name

    @property
    def kind(self) -> Description:
        """The description of the detector's kind."""
        return describe(self.identity.kind)

    def declares(self, name: str) -> bool:
        """Tell whether the detector is meant to find a scored class, or a part of it."""
        return any(member in self.identity.classes for member in members_of(name))

    @property
    def failures(self) -> tuple[Failure, ...]:
        """The records on which the detector failed."""
        failed = (score for score in self.records if score.failure is not None)
        return tuple(Failure(score.record.name, str(score.failure)) for score in failed)

    @property
    def event_scores(self) -> list[EventScore]:
        """The scores of the records whose truth is events."""
        return [score.events for score in self.records if score.events]

    @cached_property
    def events(self) -> dict[str, Counts]:
        """The pooled counts of each class that the truth can express."""
        return pool_counts(self.event_scores)

    @property
    def is_complete(self) -> bool:
        """Whether the detector was scored on every record, and failed on none."""
        return not (self.failures or self.unscored)

    @property
    def needs_minutes(self) -> bool:
        """Whether minutes would be the measure, if they could be known."""
        if self.kind.by_minutes or any(not score.events for score in self.records):
            return True
        return self.identity.kind is None and not any(s.record.has_flow for s in self.records)

    @property
    def gives_probabilities(self) -> bool:
        """Whether the detector is a classifier of windows."""
        return any(score.windows for score in self.records)


@dataclass(frozen=True, eq=False)
class Baseline:
    """A stored detector (`before`) and the current one (`after`), on the records that both have.

    `left_out` names every other record of either run, with the reason.
    """

    folder: str
    version: str
    before: ScoredRecords
    after: ScoredRecords
    left_out: tuple[Failure, ...]

    __repr__ = short_repr


def total_of(tallies: Iterable[Mapping[_Key, int]]) -> Counter[_Key]:
    """Add up tallies. Unlike ``+`` on counters, this keeps the keys whose count is 0."""
    total: Counter[_Key] = Counter()
    for tally in tallies:
        total.update(tally)
    return total
