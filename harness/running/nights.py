"""Tracks and nights: all that scoring needs to know about a record, without its signals.

`score` makes them by running detectors, `match` by reading files, and `load_result` by opening a
run folder. From then on, all three take the same path.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from apneabench.recordings.arrays import Floats
from apneabench.recordings.cases import CleanCurve, Correction, Minutes, Truth
from apneabench.recordings.events import CLASSES, Event
from apneabench.recordings.probabilities import RatedWindows
from apneabench.recordings.signals import Breaths
from apneabench.recordings.spans import Spans
from apneabench.scoring.postprocessing import PostProcessing


@dataclass(frozen=True, eq=False)
class Track:
    """The output of one source for one night. The truth and each detector are tracks.

    Attributes
    ----------
    events
        The events. Those of a classifier are made from its `windows`.
    windows
        A classifier's probabilities.
    decisions
        The same windows with 1 or 0, where post-processing has overruled the threshold.
    labels
        Epoch labels, which only a truth has.
    curve, clean
        A ventilation filter's times and VE; and the truth of an exercise test.
    classes
        The event classes that the source can express.
    spans
        The time that a detector analysed. It is known only if the detector serves as the truth.
    dropouts
        The time in which a channel has no data and the classifier has no window.
    failure
        Why there is no output.
    lacks_input
        Whether the cause of the failure is a channel that the record does not have.
    traits
        Measurements of each event, as `note_traits` gives them.
    unrecognised
        How often each label occurs that was not understood.
    label_texts
        The labels that a program printed.
    likeness
        What the night has in common with the detector's training data, if anything.
    indices
        Events per hour. They are counted only for `detect`.
    """

    events: tuple[Event, ...] = ()
    windows: RatedWindows | None = None
    decisions: RatedWindows | None = field(default=None, kw_only=True)
    labels: Minutes | None = None
    curve: tuple[Floats, Floats] | None = None
    clean: CleanCurve | None = None
    classes: tuple[str, ...] = CLASSES
    spans: Spans | None = None
    dropouts: Spans | None = None
    failure: str | None = None
    lacks_input: bool = False
    traits: Floats | None = None
    unrecognised: Mapping[str, int] = field(default_factory=dict)
    label_texts: tuple[str, ...] = ()
    likeness: str | None = None
    indices: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, truth: Truth, **facts: Any) -> "Track":
        """Make a track from the truth of a case."""
        if isinstance(truth, tuple):
            return cls(truth, **facts)
        return (
            cls(labels=truth, **facts) if isinstance(truth, Minutes) else cls(clean=truth, **facts)
        )

    @property
    def content(self) -> Truth:
        """The labels, the clean curve or the events, as the truth of a case holds them."""
        return self.labels if self.labels is not None else self.clean or self.events

    def processed(self, steps: PostProcessing) -> "Track":
        """Return the track after post-processing. Its probabilities stay, for the AUROC."""
        if not self.windows:
            return replace(self, events=steps.reshaped(self.events))
        windows = steps.smoothed(self.windows)
        events = steps.reshaped(windows.events(steps.threshold))
        decisions = steps.decisions(windows, events) if steps.reshapes_events else None
        return replace(self, events=events, windows=windows, decisions=decisions)


@dataclass(frozen=True, eq=False, kw_only=True)
class Night:
    """One record with its tracks. A worker returns this, and ``--out`` stores it.

    Attributes
    ----------
    name, person, origin, sleep
        As on `Case`.
    sha256
        The checksum of the data.
    spans
        The time that has both valid data and truth. ``None`` if the length is not known.
    truth
        The annotations, or the output of the detector that stands in for them.
    tracks
        The output of each detector, by its name.
    scorers
        The events of each scorer, by name, if the truth is their consensus.
    correction
        The offset and drift by which the truth was moved to the recording's clock, if any.
    has_derived_truth
        Whether the truth is computed from the signals or from other tracks, so no offset moves it.
    reference_name, reference
        The reference that suits the record, and its output.
    has_flow
        Whether the recording shows breathing. Without it, minutes are the measure by default.
    breaths
        The breath-by-breath ventilation that filters were given.
    unconfirmed_hypopneas
        How many true hypopneas have neither a dip nor an arousal, and of how many that is known.
    label_texts
        Every label in its annotations, and in the output of programs.
    notes
        The readers' warnings.
    cautions
        Warnings about how the two sides of `match` fit together.
    unusable
        Why the record cannot be scored at all.
    """

    name: str
    person: str | None = None
    origin: str = ""
    sha256: str = ""
    spans: Spans | None = None
    sleep: Spans | None = None
    truth: Track | None = None
    tracks: Mapping[str, Track] = field(default_factory=dict)
    scorers: Mapping[str, Track] = field(default_factory=dict)
    correction: Correction | None = None
    has_derived_truth: bool = False
    reference_name: str | None = None
    reference: Track | None = None
    has_flow: bool = False
    breaths: Breaths | None = None
    unconfirmed_hypopneas: tuple[int, int] = (0, 0)
    label_texts: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    cautions: tuple[str, ...] = ()
    unusable: str | None = None

    @property
    def has_true_events(self) -> bool:
        """Whether the truth is events, and not labels or a curve. The list may be empty."""
        return self.truth is not None and isinstance(self.truth.content, tuple)
