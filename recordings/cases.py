"""A recording with its truth, and the handle by which one is read when it is needed."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from datetime import date, datetime
from functools import partial
from pathlib import Path
from typing import overload

import numpy as np

from apneabench.recordings.arrays import Bools, Floats, Ints, read_only
from apneabench.recordings.display import counted, short_repr
from apneabench.recordings.events import CLASSES, Event
from apneabench.recordings.recording import Recording
from apneabench.recordings.spans import Spans, intersect_spans


@dataclass(frozen=True, eq=False)
class Minutes:
    """A truth that has one label for each minute, or for each epoch of another length.

    A minute's label says whether an apnea is in progress at its start, as in the Apnea-ECG
    Database. The label of an epoch of another length says whether it holds an apnea or hypopnea.

    Parameters
    ----------
    index
        The number of each labelled epoch. Epoch ``i`` starts at ``seconds * i``.
    apnea
        The label of each of these epochs.
    seconds
        The length of an epoch.

    Examples
    --------
    >>> from apneabench.recordings import Minutes
    >>> labels = Minutes([0, 1, 5], [False, True, True])
    >>> labels.rows[labels.apnea].tolist()
    [[60.0, 120.0], [300.0, 360.0]]
    """

    index: Ints
    apnea: Bools
    seconds: float = 60.0

    __repr__ = short_repr

    def __post_init__(self) -> None:
        object.__setattr__(self, "index", read_only(self.index, np.int64))
        object.__setattr__(self, "apnea", read_only(self.apnea, bool))
        object.__setattr__(self, "seconds", float(self.seconds))

    def __len__(self) -> int:
        return len(self.index)

    @property
    def rows(self) -> Floats:
        """The start and end of each epoch."""
        return np.asarray(self.seconds * (self.index[:, None] + np.array([0.0, 1.0])))


@dataclass(frozen=True, eq=False)
class CleanCurve:
    """The truth of a synthetic exercise test.

    Parameters
    ----------
    times, ve
        The ventilation without noise or artefacts, in seconds and L/min.
    outlier_times
        The times of the breaths that were made outliers, in seconds.
    step_times
        The times at which the work rate changes, in seconds.

    Examples
    --------
    >>> import numpy as np
    >>> from apneabench.recordings import CleanCurve
    >>> none = np.empty(0)
    >>> CleanCurve(np.array([0.0, 60.0]), np.array([10.0, 40.0]), none, none).ve.tolist()
    [10.0, 40.0]
    """

    times: Floats
    ve: Floats
    outlier_times: Floats
    step_times: Floats

    __repr__ = short_repr


Truth = tuple[Event, ...] | Minutes | CleanCurve

#: By an annotation's text and what it became: an event type, ``arousal``, ``stage``, ``ignore`` or
#: ``unrecognised``.
LabelCounts = Mapping[tuple[str, str], int]

#: ``sleep`` is sleep whose depth is not given. A hypnogram is rows of start, end and one of these.
STAGES = ("wake", "N1", "N2", "N3", "REM", "sleep")
Stages = tuple[tuple[float, float, str], ...]


@dataclass(frozen=True, eq=False, kw_only=True)
class Annotations:
    """What an annotation file holds. The attributes mean what they do on `Case` and `Recording`.

    Times are seconds after `clock` where the file gives dates and times.

    Attributes
    ----------
    staged
        The spans that have a stage, sleep or wake; ``None`` if the file has no stages.
    other_rows
        The times of an export's rows of any kind. They show which nights and hours it covers.
    may_be_of_day
        True for ``hh:mm:ss`` that was taken as elapsed, though nothing says that it is.
    nights
        The evenings on which the night may have begun, by the dates that the file states.
    clock_changes
        The changes to or from summer time that were undone: when, and the seconds added.
    zone
        The time zone that the user gave; ``none`` for a clock that never changes.
    rough_start
        A start that the file states without seconds, which cannot serve as its `clock`.
    """

    events: tuple[Event, ...] = ()
    classes: tuple[str, ...] = CLASSES
    arousals: Spans | None = None
    sleep: Spans | None = None
    clock: datetime | None = None
    unrecognised: Mapping[str, int] = field(default_factory=dict)
    label_counts: LabelCounts = field(default_factory=dict, repr=False)
    staged: Spans | None = None
    stages: Stages = field(default=(), repr=False)
    other_rows: tuple[float, ...] = ()
    may_be_of_day: bool = False
    nights: frozenset[date] = frozenset()
    clock_changes: tuple[tuple[float, float], ...] = field(default=(), repr=False)
    zone: str | None = field(default=None, repr=False)
    rough_start: datetime | None = field(default=None, repr=False)


@dataclass(frozen=True)
class Correction:
    """Second ``t`` of a recording is second ``offset + t * (1 + drift / 1e6)`` of its truth.

    The `source` of the numbers is an ``argument``, a ``manifest``, or the ``start times`` that the
    files state.
    """

    offset: float = 0.0
    drift: float = 0.0
    source: str = "argument"


@dataclass(frozen=True, eq=False)
class Case:
    """A recording with its truth.

    Parameters
    ----------
    name
        Unique among the cases that were loaded together.
    recording
        All that a detector is given.
    truth
        Events in order of time, epoch labels, a clean ventilation curve, or ``None`` if the
        recording is not annotated. An empty tuple is an annotated recording without events.
    classes
        The event classes that the truth's source can express.
    annotated
        The spans that the truth covers, if it does not cover the whole recording.
    sleep
        The spans of sleep, where stages are given.
    stages
        The start, end and name of each stage, where they are named. Only `sleep` bears on scores.
    person
        Who was recorded, or ``None`` if that is not known. Folds and intervals go by person.
    clock
        The date and time at 0 s, where that is known.
    origin
        The kind of source, such as ``resmed``, ``edf``, ``wfdb``, ``table`` or ``synthetic``.
    unrecognised
        How often each annotation label that was not understood occurs.
    label_counts
        How often each label occurs, by its text and what it became. Internal.
    correction
        The offset and drift by which the truth has been moved to the recording's clock, if any.
    scorers
        The events of each scorer, if the truth is their consensus.

    Examples
    --------
    >>> import numpy as np
    >>> from apneabench import Case, Event, Recording, Signal
    >>> flow = Signal(np.zeros(6000), rate=10)
    >>> case = Case("night", Recording(flow=flow), [Event(100, 120)], person="P01")
    >>> case.scored_spans.tolist()
    [[0.0, 600.0]]
    """

    name: str
    recording: Recording
    truth: Truth | None = None
    _: KW_ONLY
    classes: tuple[str, ...] = CLASSES
    annotated: Spans | None = None
    sleep: Spans | None = None
    person: str | None = None
    clock: datetime | None = None
    origin: str = ""
    stages: Stages = field(default=(), repr=False)
    unrecognised: Mapping[str, int] = field(default_factory=dict)
    label_counts: LabelCounts = field(default_factory=dict, repr=False)
    correction: Correction | None = None
    scorers: Mapping[str, tuple[Event, ...]] = field(default_factory=dict, repr=False)

    __repr__ = short_repr

    def __post_init__(self) -> None:
        if isinstance(self.truth, list | tuple):
            events = sorted(self.truth, key=lambda event: (event.start, event.end, event.type))
            object.__setattr__(self, "truth", tuple(events))

    @property
    def scored_spans(self) -> Spans:
        """The spans that have both valid data and truth."""
        spans = self.recording.spans
        return spans if self.annotated is None else intersect_spans(spans, self.annotated)


def hypnogram(case: Case) -> Stages:
    """Return a case's stages or, where they have no names, its sleep; none if sleep is unknown."""
    if case.sleep is None:
        return ()
    rows = case.stages or [(start, end, "sleep") for start, end in np.asarray(case.sleep).tolist()]
    last = case.recording.duration
    return tuple((start, min(end, last), name) for start, end, name in rows if start < last)


@dataclass(frozen=True)
class Listing:
    """What a row of a manifest in `folder` says of a recording."""

    folder: Path
    person: str | None
    truth: Path | None
    stages: Path | None
    offset: float | None = None
    drift: float | None = None


@dataclass(frozen=True)
class Source:
    """A case that has been found and not yet read; small, so that it can be sent to a worker.

    Attributes
    ----------
    name
        The name that the case will have.
    read
        Reads or generates the case. It can be pickled.
    files
        Every file that `read` depends on, for the checksums in a result.
    listing
        Its row, if it comes from a manifest.
    person
        The person that the case will have, where that is known without reading it.
    card
        The folder of its ResMed card; of the first, if there are backups.
    """

    name: str
    read: Callable[[], Case]
    files: tuple[Path, ...] = ()
    listing: Listing | None = None
    person: str | None = None
    card: Path | None = None

    def as_known(self, name: str, person: str | None = None) -> "Source":
        """Return the source of the same case with this name, and this person if one is given."""
        if name == self.name and person in (None, self.person):
            return self
        read = partial(_read_as, self.read, name, person)
        return replace(self, name=name, read=read, person=person or self.person)


def _read_as(read: Callable[[], Case], name: str, person: str | None) -> Case:
    case = read()
    return replace(case, name=name, person=person or case.person)


class Cases(Sequence[Case]):
    """A sequence that reads each case when it is asked for, and keeps none in memory.

    `apneabench.load` returns one. You can index, slice and iterate over it.

    Parameters
    ----------
    sources
        For each case, its name and a function that reads it.

    Examples
    --------
    >>> import apneabench
    >>> cases = apneabench.load(["hypopneas"])
    >>> cases.names, cases[0].recording.flow.unit
    (('hypopneas',), 'L/min')
    """

    def __init__(self, sources: Iterable[Source]) -> None:
        self.sources = tuple(sources)

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the cases, without reading them."""
        return tuple(source.name for source in self.sources)

    def __len__(self) -> int:
        return len(self.sources)

    def __iter__(self) -> Iterator[Case]:
        return (source.read() for source in self.sources)

    @overload
    def __getitem__(self, index: int) -> Case: ...
    @overload
    def __getitem__(self, index: slice) -> "Cases": ...
    def __getitem__(self, index: int | slice) -> "Case | Cases":
        if isinstance(index, slice):
            return Cases(self.sources[index])
        return self.sources[index].read()

    def __repr__(self) -> str:
        return f"<{counted(len(self), 'case')}>"
