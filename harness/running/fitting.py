"""Calling a `fit` on training cases, here or in workers, and running the detector that it gives."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NoReturn

import cloudpickle

from apneabench.candidates import builtin
from apneabench.candidates.learning.folds import without_validation
from apneabench.candidates.learning.training import Training
from apneabench.candidates.plugging.calling import kind_of, users_code
from apneabench.candidates.plugging.command import Command
from apneabench.candidates.plugging.loading import FilePlugin
from apneabench.candidates.plugging.output import DetectorError
from apneabench.candidates.plugging.ready_made import ReadyMade
from apneabench.candidates.protocol import Declaration, Detector, declaration_of
from apneabench.recordings.cases import Cases, Source
from apneabench.recordings.errors import InputError
from apneabench.running.isolation import CrashError, InProcess, Isolated, Pool, stdout_to_stderr
from apneabench.running.plan import Entry

_OF_A_DETECTOR = ("r", "rec", "record", "recording", "night", "times")


def refuse_fits(entries: Sequence[Entry]) -> None:
    """Without folds, a `fit` would be called with a recording."""
    for entry in entries:
        if entry.first_argument == "cases":
            raise InputError(
                f"{entry.identity.name} takes cases, so it trains a detector. Add --cv 5 to score, "
                "or in Python call cross_validate."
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
class _Trained(Entry):
    """The entry of a `fit`, with the detector that it gave, or that detector's pickle."""

    detector: Any = None

    def load(self) -> Detector:
        # The fit is loaded first, since a pickle can name the functions of its file.
        plugin = Entry(self.identity, self.given).load()
        found: Detector = self.detector
        if isinstance(self.detector, bytes):
            found = cloudpickle.loads(self.detector)
        return plugin.beside(found) if isinstance(plugin, FilePlugin) else found


@dataclass(frozen=True)
class Failed(Entry):
    """The entry of a `fit` that failed, which then fails on each record that it was to score."""

    cause: str = ""

    def load(self) -> Detector:
        """Return the detector that tells the cause."""
        return partial(_fail, self.cause)


def _fail(cause: str, *_: object) -> NoReturn:
    raise InputError(cause)


class _Fitter:
    def fit(self, entry: Entry, sources: Sequence[Source], seed: int, pickled: bool) -> Entry:
        try:
            with users_code():
                detector = _detector_of(_call(entry, Cases(sources), seed))
                kind = kind_of(detector) or entry.identity.kind
        except DetectorError as error:
            return _failed(entry, f"failed: {error}")
        identity = replace(entry.identity, kind=kind, classes=declaration_of(detector).classes)
        try:
            kept = cloudpickle.dumps(detector) if pickled else detector
        except Exception as error:
            cause = f"gave a detector that cannot be sent to a worker ({error}). Pass --jobs 0."
            return _failed(entry, cause)
        return _Trained(identity, entry.given, entry.changes, kept)


def _call(entry: Entry, cases: Cases, seed: int) -> object:
    if isinstance(entry.given, str) and entry.given in builtin.TRAINABLE:
        with without_validation():
            return builtin.module_of(entry.given).train(cases, seed=seed)
    fit: Any = entry.load()
    return fit(cases)


def _detector_of(fitted: object) -> Detector:
    if isinstance(fitted, Training):
        return fitted.detector
    if hasattr(fitted, "predict"):
        raise InputError(
            "it returned a classifier, which does not know its windows. Return "
            "w.detector(classifier), where w is what `windows` gave."
        )
    if not callable(fitted):
        what = "nothing" if fitted is None else f"a {type(fitted).__name__}"
        raise InputError(f"it returned {what}. fit(cases) returns a detector.")
    return fitted


def _failed(entry: Entry, how: str) -> Entry:
    return Failed(entry.identity, entry.given, entry.changes, f"Training {how}")


def fit_all(
    tasks: Sequence[tuple[Entry, Sequence[Source]]],
    seed: int,
    jobs: int,
    timeout: float | None,
    tracked: Callable[..., Any],
    pool: Pool,
) -> list[Entry]:
    """Fit each entry to its sources: in `jobs` workers, with `timeout` seconds for each record."""
    if not jobs:
        here = InProcess(_Fitter)
        return list(tracked(here.call("fit", *task, seed, False) for task in tasks))
    idle: list[Isolated] = []

    def fit(task: tuple[Entry, Sequence[Source]]) -> Entry:
        host, limit = idle.pop(), timeout and timeout * len(task[1])
        try:
            fitted: Entry = host.call("fit", *task, seed, True, timeout=limit)
        except TimeoutError:
            return _failed(task[0], f"was stopped at the timeout of {timeout:g} s a record.")
        except CrashError as crash:
            return _failed(task[0], f"crashed the interpreter: {crash}.")
        finally:
            idle.append(host)
        return fitted

    count = min(jobs, len(tasks))
    with ThreadPoolExecutor(max(count, 1)) as threads, pool.hosting(_Fitter, count) as hosts:
        idle += hosts
        return list(tracked(threads.map(fit, tasks)))
