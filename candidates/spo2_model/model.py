"""Boosted trees on windows of SpO2: fitting, storing and detecting."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from importlib.resources.abc import Traversable
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from apneabench.candidates.learning import training
from apneabench.candidates.learning.cutting import Cut
from apneabench.candidates.learning.provenance import TrainedOn
from apneabench.candidates.learning.training import (
    TooFewExamplesError,
    Validation,
    grow_trees,
    train_model,
    validated_minutes,
)
from apneabench.candidates.learning.trees import Trees, load_model, save_model
from apneabench.candidates.learning.windowing import each_record, window_detector
from apneabench.candidates.protocol import Detector, detector
from apneabench.candidates.spo2_model.features import CONTEXT, NAMES, describe
from apneabench.recordings.arrays import Floats, Ints
from apneabench.recordings.cases import Case
from apneabench.recordings.probabilities import Probabilities
from apneabench.recordings.recording import Recording
from apneabench.scoring.metrics import EpochCounts

_CUT = Cut(length=60, step=60, channels=("spo2",), rate=1, context=CONTEXT, missing=0.8)

#: SpO2 does not tell these apart, so either makes a minute positive.
_CLASSES = ("apnea", "hypopnea")

#: Training needs this many minutes of apnea, and as many without.
_FEWEST = 20

_TREES = {
    "max_iter": 250,
    "learning_rate": 0.04,
    "max_depth": 5,
    "min_samples_leaf": 60,
    "max_features": 0.12,
    "max_bins": 63,
}


@dataclass(frozen=True, eq=False)
class Model(training.Model):
    """The trees, which read the columns of `describe`."""

    name = "spo2-model"
    declare = detector(kind="oximetry", types=_CLASSES, whole_night=True)

    trees: Trees

    @training.noting_use
    def detect(self, recording: Recording) -> Probabilities:
        """Give each whole minute its probability."""
        classify = window_detector(lambda x: self.trees.probabilities(describe(x)), _CUT)
        found: Probabilities = classify(recording)
        return found

    def save(self, path: Path, *, overwrite: bool = False) -> None:
        """Write the model as plain arrays."""
        metadata = self.trained_on.to_metadata()
        save_model(path, self.name, {"minute": self.trees}, metadata, overwrite=overwrite)

    @classmethod
    def read(cls, path: Path | Traversable) -> Self:
        """Read what `save` wrote."""
        trees, metadata = load_model(path, cls.name, {"minute": NAMES})
        return cls(trees["minute"], trained_on=TrainedOn.from_metadata(metadata, path))


@Model.ships
def detect(recording: Recording) -> Probabilities:
    """Give each minute its probability of apnea, with the weights that come with the package.

    Parameters
    ----------
    recording
        SpO2 in percent, at any rate.

    Returns
    -------
    Probabilities
        One value for each whole minute. A hypopnea counts as apnea here.

    Examples
    --------
    >>> import numpy as np
    >>> from apneabench import Recording, Signal
    >>> from apneabench.candidates import spo2_model
    >>> found = spo2_model.detect(Recording(spo2=Signal(np.full(1200, 96.0), rate=1)))
    >>> len(found.values), bool(found.values.max() < 0.5)
    (20, True)
    """
    found: Probabilities = Model.shipped().detect(recording)
    return found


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
    >>> from apneabench.candidates import spo2_model
    >>> detector = spo2_model.load(Path(spo2_model.__file__).with_name("weights.npz"))
    >>> callable(detector)
    True
    """
    return Model.read(Path(path)).detector


class _Night(NamedTuple):
    name: str
    rows: Floats
    labels: Ints


def train(cases: Iterable[Case], *, seed: int = 0) -> training.Training:
    """Fit the model to your nights, and cross-validate it so that no person is on both sides.

    Parameters
    ----------
    cases
        Nights with SpO2, and minute labels or events. Any others are passed over with a warning.
        One night is in memory at a time.
    seed
        Decides the folds and all else that is random.

    Returns
    -------
    Training
        The fitted detector, and its score on people that it has not seen.

    Raises
    ------
    InputError
        If the nights hold too few examples.

    Examples
    --------
    >>> from apneabench.candidates import spo2_model
    >>> from apneabench.synthetic import SCENARIOS, generate
    >>> scenario = SCENARIOS["moderate"].with_settings({"hours": 2, "channels": "spo2"})
    >>> training = spo2_model.train([generate(scenario, 1)])
    >>> training.nights, training.people
    (1, 1)
    """
    return train_model(cases, seed, _nights, _fit, _validate)


def _nights(cases: Iterable[Case]) -> list[_Night]:
    windows = each_record(cases, _CUT, classes=_CLASSES)
    return [_Night(w.table["record"][0], describe(w.X), w.y) for w in windows]


def _validate(_: object, unseen: Iterable[tuple[_Night, Model]]) -> Validation:
    held_out = {}
    for night, model in unseen:
        positive = model.trees.scores(night.rows)[:, 0] >= 0
        held_out[night.name] = EpochCounts.of(night.labels.astype(bool), positive)
    return validated_minutes(held_out)


def _fit(nights: Sequence[_Night], seed: int) -> Model:
    labels = np.concatenate([night.labels for night in nights])
    if np.bincount(labels, minlength=2).min() < _FEWEST:
        raise TooFewExamplesError(
            "There is too little to train on. Give annotated nights with SpO2 that hold at least "
            f"{_FEWEST} minutes of apnea and {_FEWEST} without."
        )
    rows = np.concatenate([night.rows for night in nights])
    return Model(grow_trees(rows, labels, NAMES, seed, **_TREES))
