"""Labelled windows to train a classifier on, and the detector that the classifier makes."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from operator import attrgetter
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from apneabench.candidates.kinds import KINDS
from apneabench.candidates.learning.cutting import RR, Cut, Cutter, Samples
from apneabench.candidates.learning.provenance import (
    NOBODY,
    Ledger,
    TrainedOn,
    note_use,
    remembering,
)
from apneabench.candidates.protocol import Detector, detector
from apneabench.recordings.arrays import Floats, Ints
from apneabench.recordings.cases import Case, Minutes
from apneabench.recordings.errors import InputError, warn
from apneabench.recordings.formats.common.unknown_labels import check_labels
from apneabench.recordings.probabilities import Probabilities
from apneabench.recordings.recording import ROLES, Recording
from apneabench.recordings.spans import Spans, intersect_spans
from apneabench.scoring.epoch_labels import DEFAULT_EPOCH_RULE, EpochRule, label_windows

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Windows:
    """Labelled windows to train a classifier on. `windows` returns this.

    Attributes
    ----------
    X
        The samples, as float32 with shape (window, channel, sample).
    y
        1 for a window of apnea, else 0. With ``pool``, a hypopnea gives 1 too.
    groups
        The person of each window. A record that names none counts as one of its own.
    """

    X: Samples
    y: Ints
    groups: NDArray[np.str_]
    _records: NDArray[np.str_]
    _starts: Floats
    cut: Cut
    _ledger: Ledger
    _used: tuple[str, ...]
    _classes: tuple[str, ...]

    def __len__(self) -> int:
        return len(self.y)

    def __repr__(self) -> str:
        return (
            f"<{len(self)} windows of {self.cut.length:g} s, {self.y.sum()} positive: "
            f"{', '.join(self.cut.channels)} at {self.cut.rate:g} Hz>"
        )

    @cached_property
    def table(self) -> "pd.DataFrame":
        """A row for each window: ``record``, ``person``, ``start``, ``end`` and ``label``."""
        import pandas as pd

        whose = {"record": self._records, "person": self.groups}
        times = {"start": self._starts, "end": self._starts + self.cut.length}
        return pd.DataFrame({**whose, **times, "label": self.y})

    @property
    def trained_on(self) -> TrainedOn:
        """The nights behind these windows, and behind those that `iter_windows` gave before."""
        return self._ledger.of(self._used)

    def detector(self, classifier: Any, *, people: Iterable[str] | None = None) -> Detector:
        """Make a detector of a fitted classifier. It cuts windows as these were cut.

        The detector returns `Probabilities`, with 0 for a window that has too little data. If you
        score it on the people that it was trained on, the result has a warning.

        Parameters
        ----------
        classifier
            A scikit-learn classifier or pipeline, fitted to `X` or to ``X.reshape(len(X), -1)``;
            or a function from an array like `X` to probabilities.
        people
            The `groups` that it was fitted to, if not all. From `iter_windows`, all are those of
            this record and of the ones before it.

        Returns
        -------
        callable
            A detector for `score`, or for a ``fit`` to return.

        Raises
        ------
        InputError
            If the classifier is not fitted, or its classes are not 0 and 1.
        """
        used = self._used
        if people is not None:
            chosen = {people} if isinstance(people, str) else set(people)
            whose = {name: self._ledger.member(name).person for name in used}
            if strangers := chosen - set(whose.values()):
                raise InputError(f"{min(map(str, strangers))!r} is not among the windows' groups.")
            used = tuple(name for name in used if whose[name] in chosen)
        return window_detector(classifier, self.cut, self._ledger.of(used), self._classes)


def each_record(
    cases: Iterable[Case],
    cut: Cut,
    *,
    rule: EpochRule = DEFAULT_EPOCH_RULE,
    classes: tuple[str, ...] = ("apnea",),
    scored: Callable[[Case], Spans] = attrgetter("scored_spans"),
) -> Iterator[Windows]:
    """Yield the windows of each case that lie in its `scored` time and in its sleep.

    The first case settles what `cut` leaves open. Those without windows get one warning together.
    """
    ledger, rate, used, left_out = Ledger(), cut.rate, list[str](), list[str]()
    for case in ledger.watch(cases):
        check_labels(case)
        try:
            if not isinstance(case.truth, tuple | Minutes):
                raise InputError("It has neither epoch labels nor annotated events.")
            own = replace(cut, rate=rate).settled(case.recording)
            cutter, spans = Cutter(case.recording, own), scored(case)
            spans = spans if case.sleep is None else intersect_spans(spans, case.sleep)
            labels, known = label_windows(
                case.truth, cutter.rows, spans, rule=rule, classes=classes
            )
            if not len(kept := np.flatnonzero(known & cutter.usable)):
                raise InputError(f"It has no {cut.length:g} s of scored sleep without a gap.")
        except InputError as error:
            left_out.append(f"{case.name}. {error}")
            continue
        if used and own != cut:
            raise InputError(
                f"{used[0]} is sampled at {cut.rate:g} Hz and {case.name} at {own.rate:g} Hz. "
                "Pass rate= to give all windows one rate."
            )
        cut = own
        used.append(case.name)
        groups, names = (np.full(len(kept), t) for t in (case.person or case.name, case.name))
        y, starts = labels[kept].astype(np.int64), cutter.rows[kept, 0]
        yield Windows(
            cutter.take(kept), y, groups, names, starts, cut, ledger, tuple(used), classes
        )
    if not used:
        example = f", such as {left_out[0]}" if left_out else "."
        raise InputError(f"None of the records gives a window{example}")
    if left_out:
        warn(f"{len(left_out)} of the records give no windows, such as {left_out[0]}")


def joined(records: Iterable[Windows]) -> Windows:
    """Put together what `each_record` yields."""
    parts = list(records)
    arrays = ("X", "y", "groups", "_records", "_starts")
    whole: dict[str, Any] = {
        name: np.concatenate([getattr(part, name) for part in parts]) for name in arrays
    }
    return replace(parts[-1], **whole)


_METHODS = ("predict_proba", "decision_function", "predict", "__call__")
_SAMPLES_AT_ONCE = 2**24


@dataclass(eq=False)
class WindowClassifier:
    """Gives every window a probability: the classifier's, or 0 where it has too little data."""

    classifier: Any
    cut: Cut
    trained_on: TrainedOn

    def __call__(self, recording: Recording) -> Probabilities:
        """Cut the recording, and classify its windows."""
        note_use(self.trained_on)
        cutter = Cutter(recording, self.cut)
        values, usable = np.zeros(len(cutter.rows)), np.flatnonzero(cutter.usable)
        size = max(1, _SAMPLES_AT_ONCE // int(np.prod(self.cut.shape)))
        for first in range(0, len(usable), size):
            batch = usable[first : first + size]
            values[batch] = self._probabilities(cutter.take(batch))
        start = cutter.rows[0, 0] if len(values) else 0.0
        return Probabilities(values, self.cut.step, self.cut.length, start, "apnea")

    def _probabilities(self, windows: Samples) -> Floats:
        classifier, count = self.classifier, len(windows)
        if getattr(classifier, "n_features_in_", None) == windows[0].size:
            windows = windows.reshape(count, -1)
        method = next(name for name in _METHODS if hasattr(classifier, name))
        output = np.asarray(getattr(classifier, method)(windows), dtype=np.float64)
        classes = list(getattr(classifier, "classes_", ()))
        if method == "predict_proba" and len(classes) == 1:  # It has met only one label.
            output = np.full(count, float(classes[0]))
        if method == "decision_function":
            output = (1 + np.tanh(output / 2)) / 2
        if output.shape not in ((count,), (count, 1), (count, 2)):
            raise InputError(
                f"The classifier gave an array of shape {output.shape} for {count} windows. It "
                "must tell two classes apart, and give one probability for each window."
            )
        return Probabilities(output, self.cut.step).values


def window_detector(
    classifier: Any, cut: Cut, trained_on: TrainedOn = NOBODY, types: Iterable[str] = ("apnea",)
) -> Detector:
    """Return the detector that gives `classifier` its windows; see `Windows.detector`."""
    if not any(hasattr(classifier, name) for name in _METHODS):
        raise InputError(
            f"A {classifier.__class__.__name__} is no classifier. Give something with "
            "predict_proba, or a function from windows to probabilities."
        )
    if hasattr(classifier, "__sklearn_tags__"):
        from sklearn.exceptions import NotFittedError
        from sklearn.utils.validation import check_is_fitted

        try:
            check_is_fitted(classifier)
        except NotFittedError:
            raise InputError("The classifier is not fitted. Call its fit(X, y) first.") from None
    classes = np.asarray(getattr(classifier, "classes_", ()))
    if classes.dtype.kind in "OSU" and not set(map(str, classes)) <= {"0", "1"}:
        raise InputError(
            f"The classifier's classes are {', '.join(map(str, classes))}, and it is not known "
            "which is the event. Fit it to labels of 0 and 1."
        )
    roles = {"beats" if channel == RR else channel for channel in cut.channels}
    own = roles - {*ROLES, "beats"}
    roles |= {"flow"} if own else set()  # The user's own channels show breathing.
    kind = next((name for name, each in KINDS.items() if roles.intersection(each.reads)), None)
    adapter = WindowClassifier(classifier, cut, trained_on)
    adapter.__name__ = getattr(classifier, "__name__", classifier.__class__.__name__)  # type: ignore[attr-defined]
    channels = [name for name in cut.channels if name != RR] if own else None
    declare = detector(kind=kind, types=types, whole_night=True, channels=channels)
    return remembering(declare(adapter), trained_on)
