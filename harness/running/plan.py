"""What is to be run on every record, in a form that can be sent to a worker."""

import hashlib
import json
import os
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field, replace
from importlib import import_module
from operator import methodcaller
from pathlib import Path
from typing import Any, cast

from apneabench.candidates import builtin
from apneabench.candidates.kinds import Kind, describe
from apneabench.candidates.plugging.calling import kind_of
from apneabench.candidates.plugging.command import Command
from apneabench.candidates.plugging.loading import (
    first_argument,
    installed_detectors,
    keywords_of,
    load_given,
)
from apneabench.candidates.plugging.ready_made import (
    Frame,
    ReadyMade,
    frame_as_csv,
    is_frame,
    read_frame,
)
from apneabench.candidates.protocol import Detector, declaration_of
from apneabench.candidates.references import REFERENCES, default_settings
from apneabench.candidates.settings import changed
from apneabench.recordings.display import short_repr
from apneabench.recordings.errors import InputError, unknown_name
from apneabench.recordings.events import CLASSES
from apneabench.recordings.formats.common.options import ReadOptions
from apneabench.running.checksums import code_checksum
from apneabench.running.isolation import stdout_to_stderr
from apneabench.scoring.postprocessing import PostProcessing

OneDetector = str | os.PathLike[str] | Detector | Frame
Detectors = OneDetector | Iterable[OneDetector] | Mapping[str, OneDetector]


@dataclass(frozen=True)
class Identity:
    """Which detector a score belongs to.

    Attributes
    ----------
    name
        What the outputs call it.
    kind
        What it reads; ``None`` if the detector does not say.
    classes
        The event classes that it can report.
    settings
        All settings of a built-in reference, or the keywords that were set for a function.
    sha256
        The checksum of a user's code, weights or tables.
    typed
        What the user typed, if the detector was given another `name`.
    """

    name: str
    kind: Kind | None = None
    classes: tuple[str, ...] = CLASSES
    settings: Mapping[str, Any] = field(default_factory=dict)
    sha256: str | None = None
    typed: str | None = None

    __repr__ = short_repr

    @property
    def as_typed(self) -> str:
        """The name by which the detector is loaded."""
        return self.typed or self.name

    def to_dict(self) -> dict[str, Any]:
        """Return the fields as plain JSON values."""
        return asdict(self) | {"classes": list(self.classes)}


@dataclass(frozen=True)
class Entry:
    """A detector in a run. A name is loaded anew in each worker, with `changes` to its settings."""

    identity: Identity
    given: str | Detector | ReadyMade
    changes: Mapping[str, object] = field(default_factory=dict)
    first_argument: str = field(default="", kw_only=True)
    #: What the user said that labels mean, for the output of a program.
    labels: Mapping[str, str] = field(default_factory=dict, kw_only=True)
    #: By module, the globals that the caller has changed. A new process would import the old ones.
    changed_globals: Mapping[str, Mapping[str, object]] = field(default_factory=dict, kw_only=True)

    @property
    def is_built_in(self) -> bool:
        """Whether it is the package's own code, which keeps nothing from call to call."""
        return isinstance(self.given, str) and self.given in builtin.DESCRIPTIONS

    def load(self) -> Detector | ReadyMade:
        """Return what can be run."""
        for module, values in self.changed_globals.items():
            vars(import_module(module)).update(values)
        if isinstance(self.given, ReadyMade):
            return self.given
        loaded = load_given(self.given, self.changes)
        if isinstance(loaded, Command):
            return replace(loaded, labels=self.labels, printed_labels=set())
        return loaded


@dataclass(frozen=True)
class Plan:
    """The work on one record.

    Attributes
    ----------
    entries
        The detectors.
    truth
        The detector whose output stands in for the annotations.
    needs_truth
        Whether a record without truth is unusable.
    reference
        Whether to run the reference that suits each record, too.
    timeout
        Seconds for one detector on one record.
    steps
        The post-processing. Tracks that are to be scored stay raw, and are only measured by it.
    """

    entries: tuple[Entry, ...]
    truth: Entry | None = None
    needs_truth: bool = True
    reference: bool = False
    timeout: float | None = None
    steps: PostProcessing = field(default_factory=PostProcessing)

    @property
    def everyone(self) -> tuple[Entry, ...]:
        """The truth's detector, if there is one, and then the others."""
        return (self.truth, *self.entries) if self.truth else self.entries

    @property
    def is_built_in(self) -> bool:
        """Whether every detector is one of the package's own."""
        return all(entry.is_built_in for entry in self.everyone)


def name_detectors(detectors: Detectors) -> dict[str, OneDetector]:
    """Key detectors as they were typed, and callables by their own names."""
    if hasattr(detectors, "predict") and not callable(detectors) and not is_frame(detectors):
        raise InputError(
            f"A {type(detectors).__name__} does not know its windows. With w = windows(cases), "
            "w.detector(classifier.fit(w.X, w.y)) is a detector, which a fit(cases) may return."
        )
    if isinstance(detectors, Mapping):
        pairs = list(detectors.items())
    else:
        one = isinstance(detectors, str | os.PathLike) or callable(detectors) or is_frame(detectors)
        listed: Any = [detectors] if one else detectors
        pairs = [(_name_of(given), given) for given in listed]
    named: dict[str, OneDetector] = {}
    for name, given in pairs:
        first = named.setdefault(name, given)
        if first is not given and (is_frame(first) or is_frame(given) or first != given):
            raise InputError(
                f"Two detectors have the name {name!r}. Pass a dict that gives each a name."
            )
    if not named:
        raise InputError("Name at least one detector.")
    return named


def share_settings(
    detectors: Mapping[str, OneDetector], changes: Mapping[str, object]
) -> dict[str, dict[str, object]]:
    """Give each change to every detector that has a setting of that name."""
    known = {name: setting_names(given, changes) for name, given in detectors.items() if changes}
    every = dict.fromkeys(setting for settings in known.values() for setting in settings)
    for setting in changes:
        if not every:
            raise InputError(
                f"{next(iter(detectors))} has no settings. Only references have them, and "
                "functions with keyword arguments."
            )
        if setting not in every:
            raise unknown_name("setting", setting, every)
    return {
        name: {setting: v for setting, v in changes.items() if setting in known.get(name, ())}
        for name in detectors
    }


def setting_names(given: OneDetector, wanted: Mapping[str, object]) -> list[str]:
    """Return a reference's settings, or a function's keywords: with ``**``, all `wanted` too."""
    if isinstance(given, str) and given in REFERENCES:
        return list(asdict(default_settings(given)))
    if is_ready_made(given):
        return []
    with stdout_to_stderr():
        loaded = load_given(_spec_of(given), {})
    return list(keywords_of(loaded, wanted))


def is_ready_made(given: OneDetector) -> bool:
    """Tell whether this names tables rather than code. A detector's name wins over a folder's."""
    if is_frame(given):
        return True
    if not isinstance(given, str | os.PathLike) or os.fspath(given).endswith(".py"):
        return False
    if isinstance(given, str) and (given in builtin.DESCRIPTIONS or not os.path.exists(given)):  # noqa: PTH110 (never raises)
        return False
    return Path(given).exists() and given not in installed_detectors()


def code_entry(
    name: str, given: OneDetector, changes: Mapping[str, object], kind: Kind | None = None
) -> Entry:
    """Load a detector once, to fail early and to learn what it declares."""
    describe(kind)
    spec = _spec_of(given)
    with stdout_to_stderr():
        loaded = load_given(spec, changes)
    if not callable(loaded):
        raise InputError(f"A detector is a name or a function, not a {type(loaded).__name__}.")
    settings = {name: plain(getattr(loaded, "keywords", {}).get(name)) for name in changes}
    if isinstance(spec, str) and spec in REFERENCES:
        settings = asdict(changed(default_settings(spec), changes))
    classes = declaration_of(loaded).classes
    identity = Identity(
        name, kind_of(loaded) or kind, classes, settings, code_checksum(spec, loaded)
    )
    return Entry(identity, spec, changes, first_argument=first_argument(loaded))


def tables_entry(
    name: str, given: Any, records: Iterable[str], options: ReadOptions, kind: Kind | None = None
) -> Entry:
    """Stand ready-made tables in for a detector: a path, or a DataFrame."""
    if is_frame(given):
        tables = ReadyMade(Path(name), records, options, read_frame(given, name, options))
        checksum = hashlib.sha256(frame_as_csv(given)).hexdigest()
        return Entry(Identity(name, kind, sha256=checksum), tables)
    tables = ReadyMade(Path(given), records, options)
    return Entry(Identity(name, kind, sha256=code_checksum(name, tables)), tables)


def plain(value: object) -> Any:
    """Return a setting in a form that JSON can hold."""
    try:
        return json.loads(json.dumps(value, allow_nan=False, default=methodcaller("tolist")))
    except (AttributeError, TypeError, ValueError):
        return getattr(value, "__name__", repr(value))


def _spec_of(given: OneDetector) -> str | Detector:
    """Return the name or the function of what is not ready-made."""
    return os.fspath(given) if isinstance(given, os.PathLike) else cast("str | Detector", given)


def _name_of(given: OneDetector) -> str:
    if isinstance(given, str | os.PathLike):
        return os.fspath(given)
    if is_frame(given):
        return "DataFrame"
    return str(getattr(getattr(given, "func", given), "__name__", type(given).__name__))
