"""From the features of each minute to episodes of apnea."""

from dataclasses import dataclass, fields
from importlib.resources.abc import Traversable
from pathlib import Path
from typing import Self

import numpy as np

from apneabench.candidates.learning import training
from apneabench.candidates.learning.provenance import TrainedOn
from apneabench.candidates.learning.trees import Trees, load_model, save_model
from apneabench.candidates.protocol import Detector, detector
from apneabench.candidates.rr_model.features import (
    RATE,
    Table,
    describe,
    names,
    of_night,
    usable_intervals,
)
from apneabench.recordings.arrays import Floats
from apneabench.recordings.errors import InputError
from apneabench.recordings.events import Event
from apneabench.recordings.probabilities import Probabilities, RatedEvents
from apneabench.recordings.recording import Recording
from apneabench.recordings.spans import Spans, intersect_spans, true_runs
from apneabench.reference.beats import beats_of

NAME = "rr-model"

#: Less than this many minutes of usable beats is an error, and not "no apnea".
_FEWEST_MINUTES = 5

#: A minute with a smaller share of usable beats is never marked as apnea.
_LEAST_KNOWN = 0.2

#: Nor is one whose slow swings are below this share of the heart period, as a pacemaker's are.
#: The databases have no such heart, so the classifiers know nothing of it.
_LEAST_SWING = 0.002

#: The log-odds are averaged over neighbouring minutes with these weights, then cut here. Both
#: were chosen by cross-validation by person.
_TAPER = np.exp(-0.5 * np.arange(-3, 4) ** 2)
_CUT = -0.25

_MINUTES_IN_A_WEEK = 7 * 24 * 60

#: The share of the vote that the line has, since it carries over to new people better.
_LINE_SHARE = 0.75

#: The features of the whole night count in full from this many minutes on, and in proportion
#: below. Any feature varies little in a short recording, which would be taken for apnea.
_FULL_NIGHT = 150

#: Weights of the first release read this many of the features, from a heart period at this rate,
#: and gave the line this share.
_FIRST_COLUMNS, _FIRST_RATE, _FIRST_SHARE = 108, 2, 0.5


@dataclass(frozen=True, eq=False)
class Line:
    """A logistic regression: each feature is held to the range seen in training, then weighted."""

    low: Floats
    high: Floats
    centre: Floats
    weights: Floats
    intercept: Floats

    def scores(self, rows: Floats, trust: Floats) -> Floats:
        """Return the log-odds of each row; a feature with no `trust` is taken to be average."""
        departures = rows.clip(self.low, self.high) - self.centre
        return np.asarray(departures @ (trust * self.weights) + self.intercept)


@dataclass(frozen=True, eq=False)
class Model(training.Model):
    """Two classifiers that vote, on features of the heart period at `rate` Hz."""

    name = NAME
    declare = detector(kind="ecg", types=["apnea"], whole_night=True)

    trees: Trees
    line: Line
    rate: int = RATE
    line_share: float = _LINE_SHARE

    def decide(self, table: Table, spans: Spans) -> tuple[Event, ...]:
        """Return the runs of apnea minutes within `spans`, each with its mean probability.

        They carry each minute's probability, moved so that the cut lies at one half.
        """
        rows, share = table.rows[:, : len(self.trees.features)], self.line_share
        trust = np.where(of_night()[: rows.shape[1]], min(table.known.sum() / _FULL_NIGHT, 1), 1)
        votes = (1 - share) * self.trees.scores(rows)[:, 0] + share * self.line.scores(rows, trust)
        known = table.known > _LEAST_KNOWN
        if self.rate != _FIRST_RATE:
            known &= rows[:, table.names.index("cycle_power/3")] > 2 * np.log(_LEAST_SWING)
        total, weight = (np.convolve(np.pad(v, 3), _TAPER, "valid") for v in (votes * known, known))
        odds = total / np.maximum(weight, 1e-9)
        probability = _logistic(odds)
        events = []
        for first, stop in true_runs(known & (odds > _CUT)):
            run = 60.0 * (table.index[0] + np.array([[first, stop]]))
            confidence = float(probability[first:stop].mean())
            parts = intersect_spans(run, spans).tolist()
            events += [Event(start, end, "apnea", confidence) for start, end in parts]
        rated = RatedEvents(events)
        rated.probabilities = _by_minute(table, known * _logistic(odds - _CUT), spans)
        return rated

    def save(self, path: Path, *, overwrite: bool = False) -> None:
        """Write the model as plain arrays."""
        line = {field.name: getattr(self.line, field.name).tolist() for field in fields(Line)}
        metadata = {"line": line} | self.trained_on.to_metadata()
        save_model(path, NAME, {"minute": self.trees}, metadata, overwrite=overwrite)

    @training.noting_use
    def detect(self, recording: Recording) -> tuple[Event, ...]:
        """Find the events of a recording."""
        return self.decide(describe(*intervals_of(recording), self.rate), recording.spans)

    @classmethod
    def read(cls, path: Path | Traversable) -> Self:
        """Read what `save` wrote."""
        columns, rate, share, implied = names(), RATE, _LINE_SHARE, {}
        try:
            trees, metadata = load_model(path, NAME, {"minute": columns})
        except InputError:  # Any fault but that of other features is raised again.
            columns, rate, share = columns[:_FIRST_COLUMNS], _FIRST_RATE, _FIRST_SHARE
            implied = {"centre": np.zeros(_FIRST_COLUMNS)}
            trees, metadata = load_model(path, NAME, {"minute": columns})
        try:
            line = implied | metadata["line"]
            arrays = [np.array(line[field.name], np.float64) for field in fields(Line)]
        except (KeyError, TypeError, ValueError):
            arrays = []
        shapes = [array.shape for array in arrays if np.isfinite(array).all()]
        if shapes != [(len(columns),)] * 4 + [(1,)]:
            raise InputError(f"{path} is damaged: its regression is incomplete. Train it again.")
        seen = TrainedOn.from_metadata(metadata, path)
        return cls(trees["minute"], Line(*arrays), rate, share, trained_on=seen)


@Model.ships
def detect(recording: Recording) -> tuple[Event, ...]:
    """Find episodes of apnea from heart beats, with the weights that come with the package.

    Parameters
    ----------
    recording
        Heart beats, or an ECG.

    Returns
    -------
    tuple of Event
        Runs of whole minutes. The confidence of each is its mean probability of apnea.

    Raises
    ------
    InputError
        If there are less than five minutes of usable beats.

    Examples
    --------
    >>> import numpy as np
    >>> from apneabench.candidates import rr_model
    >>> from apneabench.recordings import Beats, Recording
    >>> len(rr_model.detect(Recording(beats=Beats(np.arange(0, 1200, 0.9)))))  # an even pulse
    0
    """
    events: tuple[Event, ...] = Model.shipped().detect(recording)
    return events


def load(path: str | Path) -> Detector:
    """Return the detector with the weights that `Training.save` wrote.

    Parameters
    ----------
    path
        The ``.npz`` file.

    Returns
    -------
    callable
        A detector, which takes a recording as `detect` does.

    Raises
    ------
    InputError
        If the file is missing or damaged, or holds the weights of another model.

    Examples
    --------
    >>> from pathlib import Path
    >>> from apneabench.candidates import rr_model
    >>> detector = rr_model.load(Path(rr_model.__file__).with_name("weights.npz"))
    >>> callable(detector)
    True
    """
    return Model.read(Path(path)).detector


def intervals_of(recording: Recording) -> tuple[Floats, Floats]:
    """Return the times and lengths of the usable intervals in the beats or the ECG."""
    times, lengths = usable_intervals(beats_of(recording))
    if lengths.sum() < 60 * _FEWEST_MINUTES:
        raise InputError(
            f"Too little data for {NAME}: the usable beat intervals add up to "
            f"{lengths.sum():.0f} s, but it needs {60 * _FEWEST_MINUTES} s. Give a longer record."
        )
    return times, lengths


def _logistic(odds: Floats) -> Floats:
    return np.asarray((1 + np.tanh(odds / 2)) / 2)


def _by_minute(table: Table, values: Floats, spans: Spans) -> Probabilities:
    """Add a 0 for each minute of `spans` before the first usable beat and after the last."""
    first, stop = int(table.index[0]), int(table.index[-1]) + 1
    before = first - int(spans.min(initial=60 * first) // 60)
    after = int(-(-spans.max(initial=60 * stop) // 60)) - stop
    if before > _MINUTES_IN_A_WEEK:  # Times since 1970, in a recording that is taken to begin at 0.
        before = 0
    return Probabilities(np.pad(values, (before, after)), 60, start=60 * (first - before))
