"""Training a detector and running it on held-out records, so that folds share nothing.

A `fit` can keep what it learns anywhere: in a global, a closure, its own object or a module that it
imports. So each training gets a new process. That process trains once, runs the detector on the
held-out records, and ends. The trained detector never leaves it; only its tracks do.
"""

import contextlib
import io
import random
import re
import sys
from collections.abc import Generator, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any, NoReturn

import cloudpickle
import numpy as np

from apneabench.candidates import builtin
from apneabench.candidates.learning.training import Training, without_validation
from apneabench.candidates.plugging.calling import kind_of, users_code
from apneabench.candidates.plugging.command import Command
from apneabench.candidates.plugging.loading import FilePlugin
from apneabench.candidates.plugging.output import DetectorError
from apneabench.candidates.plugging.ready_made import ReadyMade
from apneabench.candidates.protocol import Declaration, Detector, declaration_of
from apneabench.recordings.cases import Cases, Source
from apneabench.recordings.errors import InputError
from apneabench.running.isolation import (
    CrashError,
    InProcess,
    Isolated,
    UnsendableError,
    stdout_to_stderr,
)
from apneabench.running.jobs import in_threads, on_cluster, run_record
from apneabench.running.nights import Night
from apneabench.running.plan import Entry, Identity, Plan
from apneabench.running.worker import Worker

#: A global that is one of these after its import may be a place for a model or for its data.
_EMPTY = ("None", "[]", "{}", "set()")
_OF_A_DETECTOR = ("r", "rec", "record", "recording", "night", "times")


def refuse_fits(entries: Sequence[Entry]) -> None:
    """Without folds, a `fit` would be called with a recording."""
    for entry in entries:
        if entry.first_argument == "cases":
            raise InputError(
                f"{entry.identity.name} takes cases, so it trains a detector. Add --cv 5 to train "
                "and score it. In Python, use cross_validate."
            )


def is_fit(entry: Entry) -> bool:
    """Tell a function that trains from a detector, which is declared or takes a ``recording``."""
    if isinstance(entry.given, str) and entry.given in builtin.DESCRIPTIONS:
        return entry.given in builtin.TRAINABLE
    with stdout_to_stderr():
        loaded = entry.load()
    if isinstance(loaded, ReadyMade | Command):
        return False
    name = str(getattr(getattr(loaded, "func", loaded), "__name__", "")).lower()
    if entry.first_argument == "cases" or {"fit", "train"} & set(name.split("_")):
        return True
    reads_one = entry.first_argument in _OF_A_DETECTOR or "detect" in name
    return not (reads_one or declaration_of(loaded) != Declaration())


@dataclass(frozen=True)
class Fit:
    """One training of the only detector of a `plan`, and the records that are `held_out` of it."""

    plan: Plan
    training: Sequence[Source]
    held_out: Sequence[Source]
    seed: int
    #: Of Python and numpy, so that a seed which the caller has set holds in the new process.
    random_states: tuple[Any, Any] = field(
        default_factory=lambda: (random.getstate(), np.random.get_state())  # noqa: NPY002
    )


@dataclass(frozen=True)
class Fitted:
    """What the trained detector declares and its held-out `nights`, or why training failed."""

    identity: Identity
    nights: Sequence[Night] = ()
    failure: str | None = None


def fit_all(
    fits: Sequence[Fit], jobs: int, scheduler: str | None, *, apart: bool
) -> Generator[tuple[int, Fitted], None, None]:
    """Yield the place and the result of each fit as it finishes.

    Each gets a new process, `jobs` at a time, unless they need not or cannot be kept `apart`.
    """
    if scheduler is not None:
        folder = str(Path.cwd())
        return on_cluster(scheduler, (partial(_fitted, *pair, folder) for pair in enumerate(fits)))
    if not (apart or jobs or any(fit.plan.timeout for fit in fits)):
        return (_fitted(*pair, None) for pair in enumerate(fits))
    hosts = [_child(fit, None) for fit in fits]
    calls = (partial(_fitted, k, fit, hosts[k]) for k, fit in enumerate(fits))
    return in_threads(max(jobs, 1), calls, hosts)


def _child(fit: Fit, folder: str | None) -> Isolated:
    limit = fit.plan.timeout and fit.plan.timeout * len(fit.training)
    return Isolated(partial(_Trainer, replace(fit, held_out=()), True), folder, limit=limit)


def _fitted(place: int, fit: Fit, where: Isolated | str | None) -> tuple[int, Fitted]:
    """Train in a child, in a new child in a folder of a cluster, or in this process."""
    where = _child(fit, where) if isinstance(where, str) else where
    try:
        # A child that crashes on a record is replaced, and the new one trains again.
        with closing(where or InProcess(partial(_Trainer, fit, False))) as host:
            identity = host.call("identity")
            nights = [run_record(host, fit.plan, source, {}) for source in fit.held_out]
            return place, Fitted(identity, nights)
    except DetectorError as error:
        how = f"failed: {error}"
    except TimeoutError:
        how = f"was stopped at the timeout of {fit.plan.timeout:g} s for each record."
    except CrashError as crash:
        how = f"crashed the interpreter: {crash}."
    return place, Fitted(fit.plan.entries[0].identity, failure=f"Training {how}")


class _Trainer(Worker):
    """A worker whose detector is the one that it trains when it starts."""

    def __init__(self, fit: Fit, is_new_process: bool) -> None:
        (entry,), cases = fit.plan.entries, Cases(fit.training)
        if is_new_process:
            random.setstate(fit.random_states[0])
            np.random.set_state(fit.random_states[1])  # noqa: NPY002
        function: Any = entry.load()
        with users_code():
            if entry.is_built_in:
                with without_validation():
                    fitted = builtin.module_of(str(entry.given)).train(cases, seed=fit.seed)
            else:
                fitted = function(cases)
            detector = _detector_of(fitted)
            kind = kind_of(detector) or entry.identity.kind
        self._identity = replace(
            entry.identity, kind=kind, classes=declaration_of(detector).classes
        )
        if isinstance(plugin := getattr(function, "func", function), FilePlugin):
            detector = plugin.beside(detector)
        super().__init__(replace(fit.plan, entries=(Entry(self._identity, detector),)))

    def identity(self) -> Identity:
        return self._identity


def _detector_of(fitted: object) -> Detector:
    if isinstance(fitted, Training):
        return fitted.detector
    if hasattr(fitted, "predict"):
        raise InputError(
            "it returned a classifier, which cannot cut a recording into windows. Return "
            "w.detector(classifier), where w is the result of apneabench.windows."
        )
    if not callable(fitted):
        what = "nothing" if fitted is None else f"a {type(fitted).__name__}"
        raise InputError(f"it returned {what}. fit(cases) must return a detector.")
    return fitted


def failing(identity: Identity, cause: str) -> Entry:
    """Return a detector that fails on every record."""
    return Entry(identity, partial(_fail, cause))


def _fail(cause: str, *_: object) -> NoReturn:
    raise InputError(cause)


def copied(entry: Entry) -> tuple[Entry | None, list[str]]:
    """Prepare a function of the caller's session to be copied to new processes.

    Returns the entry, or ``None`` if no copy can be made; and warnings about what folds share.
    """
    if isinstance(entry.given, str):
        return entry, []
    name = entry.identity.name
    try:
        with closing(Isolated(partial(_Imports, entry))) as host:
            imported = host.call("described_globals")
    except (UnsendableError, CrashError) as error:
        return None, [
            f"{name} cannot be copied to another process ({error.args[0]}), so all folds and "
            "settings ran in this one. If it keeps anything between calls, such as a model made "
            "outside the function, the scores are too high. Name it as file.py:function."
        ]
    changed = {module: _changed_globals(module, fresh) for module, fresh in imported.items()}
    entry = replace(entry, changed_globals={k: values for k, values in changed.items() if values})
    finder = _TrainedModels(io.BytesIO())
    finder.dump(entry)
    used = [f"a {model} that was trained" for model in finder.found] + [
        f"{module}.{key}, which was filled"
        for module, values in changed.items()
        for key, value in values.items()
        if imported[module].get(key) in _EMPTY and not isinstance(value, str | float | int | Path)
    ]
    return entry, [
        f"{name} can use {what} before this run. If it has seen these records, the scores are too "
        "high. Make a new one inside the function."
        for what in used
    ]


class _Imports:
    """A new process that has received a detector, and so has imported its modules."""

    def __init__(self, entry: Entry) -> None:
        pass

    def described_globals(self) -> dict[str, dict[str, str]]:
        own = (name for name, module in list(sys.modules.items()) if _is_users(name, module))
        return {name: _described_globals(sys.modules[name]) for name in own}


def _is_users(name: str, module: ModuleType) -> bool:
    file = getattr(module, "__dict__", {}).get("__file__")
    is_installed = not file or re.search("(site|dist)-packages", file)
    top = name.partition(".")[0]
    return not (is_installed or top in sys.stdlib_module_names or top == "apneabench")


def _described_globals(module: ModuleType) -> dict[str, str]:
    """The repr of a model shows its settings and not its weights, so training is no change."""
    described = {}
    for name, value in list(vars(module).items()):
        if not (name.startswith("__") or isinstance(value, ModuleType)):
            with contextlib.suppress(Exception):
                described[name] = re.sub(r"0x[0-9a-fA-F]+", "", repr(value))
    return described


def _changed_globals(name: str, fresh: dict[str, str]) -> dict[str, object]:
    """Return what the caller has set in a module since importing it, as in ``config.DEPTH = 5``."""
    changed = {}
    if (module := sys.modules.get(name)) is not None:
        for key, described in _described_globals(module).items():
            if described != fresh.get(key):
                with contextlib.suppress(Exception):  # Such as an open file.
                    cloudpickle.dumps(vars(module)[key])
                    changed[key] = vars(module)[key]
    return changed


class _TrainedModels(cloudpickle.Pickler):  # type: ignore[misc]
    """Finds the fitted scikit-learn models that would keep what they know when trained again."""

    found: tuple[str, ...] = ()

    def reducer_override(self, value: Any) -> Any:
        kind = type(value)
        if hasattr(kind, "get_params") and hasattr(value, "n_features_in_"):
            goes_on = hasattr(kind, "partial_fit") or getattr(value, "warm_start", False)
            if goes_on and kind.__name__ not in self.found:
                self.found += (kind.__name__,)
        return super().reducer_override(value)
