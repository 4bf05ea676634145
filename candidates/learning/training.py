"""What every learned detector is, and what training one gives."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from functools import cache, partial, wraps
from importlib.resources import files
from importlib.resources.abc import Traversable
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, Protocol, Self, TypeVar, cast

from numpy.typing import ArrayLike

from apneabench.candidates.learning.folds import FOLDS, assign_folds, people_among
from apneabench.candidates.learning.provenance import (
    NOBODY,
    Ledger,
    TrainedOn,
    note_use,
    remembering,
)
from apneabench.candidates.learning.trees import Trees, export_trees
from apneabench.candidates.protocol import Detector
from apneabench.recordings.arrays import Floats
from apneabench.recordings.cases import Case
from apneabench.recordings.display import short_repr
from apneabench.recordings.errors import InputError
from apneabench.recordings.recording import Recording
from apneabench.scoring import Counts
from apneabench.scoring.agreement import score_subjects
from apneabench.scoring.metrics import EpochCounts

_VALIDATING = ContextVar("validating", default=True)
_Method = TypeVar("_Method", bound=Callable[..., Any])


@dataclass(frozen=True, eq=False, kw_only=True)
class Model(ABC):
    """The weights of a candidate, which ships its own as ``weights.npz`` beside its subclass."""

    name: ClassVar[str]
    #: The decorator that says what the detector does.
    declare: ClassVar[Any]

    #: To be saved with the weights, so that scoring can tell when it meets these people again.
    trained_on: TrainedOn = NOBODY

    @abstractmethod
    def detect(self, recording: Recording) -> Any:
        """Return the events or the probabilities of a recording. Mark it with `noting_use`."""

    @abstractmethod
    def save(self, path: Path, *, overwrite: bool = False) -> None:
        """Write the model as plain arrays."""

    @classmethod
    @abstractmethod
    def read(cls, path: Path | Traversable) -> Self:
        """Read what `save` wrote."""

    @classmethod
    @cache
    def shipped(cls) -> Any:
        """Read the weights that come with the package."""
        return cls.read(files(cls.__module__.rpartition(".")[0]) / "weights.npz")

    @classmethod
    def ships(cls, detect: Detector) -> Detector:
        """Declare the function that uses the `shipped` weights, and whom those have seen."""
        declared: Detector = cls.declare(detect)
        return remembering(declared, lambda: cls.shipped().trained_on)

    @property
    def settings(self) -> dict[str, Any]:
        """The keyword arguments of `detect` that go with these weights."""
        return {}

    @property
    def detector(self) -> Detector:
        """The detector that uses this model."""
        detector: Detector = type(self).declare(partial(type(self).detect, self, **self.settings))
        return remembering(detector, self.trained_on)


def noting_use(detect: _Method) -> _Method:
    """Make a model's `detect` tell the harness whom it was trained on, each time that it runs."""

    @wraps(detect)
    def noted(model: Model, recording: Recording, **settings: Any) -> Any:
        note_use(model.trained_on)
        return detect(model, recording, **settings)

    return cast(_Method, noted)


@dataclass(frozen=True, eq=False)
class Training:
    """A fitted model, and how it did on people that it was not fitted to.

    Attributes
    ----------
    nights, people
        How many it was trained on. A case that names no person counts as one of its own.
    held_out
        The counts in cross-validation by person: of events by class, or of minutes by night.
        ``None`` with too few people or examples.
    rules
        For ``flow-ensemble``, the counts of the ``aasm`` rules alone, by class.
    """

    nights: int
    people: int
    held_out: Mapping[str, Any] | None
    _model: Model = field(repr=False)
    _validation: str = field(repr=False)
    rules: Mapping[str, Counts] = field(default_factory=dict)

    __repr__ = short_repr

    @property
    def detector(self) -> Detector:
        """The detector, fitted to all the nights."""
        return self._model.detector

    def save(self, path: str | Path, *, overwrite: bool = False) -> None:
        """Write the weights as plain arrays, for the model's `load`.

        Parameters
        ----------
        path
            The ``.npz`` file to write.
        overwrite
            Replace the file if it exists.

        Raises
        ------
        InputError
            If the file exists and `overwrite` is not set.
        """
        self._model.save(Path(path), overwrite=overwrite)

    def summary(self) -> str:
        """Describe the training and its validation.

        Returns
        -------
        str
            The text that ``apneabench train`` prints.
        """
        sizes = f"nights: {self.nights}, people: {self.people}"
        return f"Trained {self._model.name} ({sizes}).\n{self._validation}"


class Validation(NamedTuple):
    """The `held_out` counts of a `Training`, the same as `text`, and those of the `rules`."""

    held_out: Mapping[str, Any] | None
    text: str
    rules: Mapping[str, Counts]


class TooFewExamplesError(InputError):
    """The nights hold too few examples to fit a model."""


class _Named(Protocol):
    @property
    def name(self) -> str: ...


_Night = TypeVar("_Night", bound=_Named)
_Model = TypeVar("_Model", bound=Model)


def train_model(
    cases: Iterable[Case],
    seed: int,
    prepare: Callable[[Iterable[Case]], Iterable[_Night]],
    fit: Callable[[Sequence[_Night], int], _Model],
    validate: Callable[[Sequence[_Night], Sequence[tuple[_Night, _Model]]], Validation],
) -> Training:
    """Fit a model to all nights, and cross-validate it so that no person is on both sides.

    `prepare` turns the cases into examples, and keeps no signals. `fit` raises
    `TooFewExamplesError` if it cannot learn from them. `validate` gets all nights, and each night
    with a model that has not seen its person. That second list is empty if a fold is too small.
    """
    ledger = Ledger()
    nights = list(prepare(ledger.watch(cases)))
    model = replace(fit(nights, seed), trained_on=ledger.of(night.name for night in nights))
    members = [ledger.member(night.name) for night in nights]
    folds, unseen = assign_folds(members, FOLDS, seed), []
    try:
        for fold in folds if _VALIDATING.get() and len(folds) > 1 else ():
            fitted = fit([nights[k] for other in folds if other is not fold for k in other], seed)
            unseen += [(nights[k], fitted) for k in fold]
    except TooFewExamplesError:
        unseen = []
    held_out, text, rules = validate(nights, unseen)
    return Training(len(nights), len(people_among(members)), held_out, model, text, rules)


@contextmanager
def without_validation() -> Iterator[None]:
    """Spare a training its own folds, where it is itself one fold of a validation."""
    token = _VALIDATING.set(False)
    try:
        yield
    finally:
        _VALIDATING.reset(token)


def validated_minutes(held_out: Mapping[str, EpochCounts]) -> Validation:
    """Sum up the held-out minutes of each night."""
    if not held_out:
        text = "Not validated. Validation needs several people, with and without apnea."
        return Validation(None, text, {})
    minutes = sum(held_out.values(), EpochCounts())
    subjects = score_subjects(held_out.values())
    text = f"On unseen people: {minutes.right} of {minutes.total} minutes right"
    text += f" ({minutes.accuracy:.1%})"
    if subjects.total:
        text += f", and {subjects.right} of {subjects.total} subjects"
    return Validation(held_out, f"{text}.", {})


def grow_trees(
    rows: Floats, labels: ArrayLike, columns: ArrayLike, seed: int, **settings: float
) -> Trees:
    """Fit boosted trees. The `settings` are those of ``HistGradientBoostingClassifier``."""
    from sklearn.ensemble import HistGradientBoostingClassifier
    from threadpoolctl import threadpool_limits

    classifier = HistGradientBoostingClassifier(early_stopping=False, random_state=seed, **settings)
    with threadpool_limits(1):  # More threads gain little, and crawl on a busy machine.
        classifier.fit(rows, labels)
    return export_trees(classifier, columns)
