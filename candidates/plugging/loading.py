"""Finding the detector that a name stands for, importing it, and giving it its settings.

A detector's file can import the modules beside it, as a script can. Two versions of a detector may
each have a ``features.py``. Python would give the first one to both, and so score one version
twice. Each folder therefore sees only its own modules.
"""

from __future__ import annotations

import ast
import functools
import hashlib
import importlib
import importlib.util
import inspect
import os
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from importlib.metadata import EntryPoint, entry_points
from inspect import Parameter
from pathlib import Path
from types import ModuleType
from typing import Any

from apneabench.candidates import builtin
from apneabench.candidates.plugging.calling import users_code
from apneabench.candidates.plugging.command import Command
from apneabench.candidates.plugging.output import DetectorError
from apneabench.candidates.protocol import Detector
from apneabench.candidates.references import REFERENCES
from apneabench.candidates.settings import parse_setting
from apneabench.recordings.errors import InputError, unknown_name

ENTRY_POINT_GROUP = "apneabench.detectors"


def load_detector(name: str, *, settings: Mapping[str, object] | None = None) -> Detector:
    """Return the callable that a name stands for.

    Parameters
    ----------
    name
        A built-in or entry-point name, ``file.py:function``, ``package.module:function``,
        ``cmd:PROGRAM ARGS {input}``, or a trainable built-in with its weights, as in
        ``rr-model:weights.npz``.
    settings
        Changes to the settings of a built-in reference, or keyword arguments of a function.

    Returns
    -------
    callable
        A function from a `Recording` to events or probabilities.

    Raises
    ------
    InputError
        If there is no such detector, or importing it fails.

    Examples
    --------
    >>> import apneabench as ab
    >>> strict = ab.load_detector("aasm", settings={"min_duration": 200})
    >>> (night,) = ab.synthesize("severe", hours=0.25).cases
    >>> len(strict(night.recording))
    0
    """
    if name in REFERENCES:
        return builtin.make(name, settings or {})
    return _with_keywords(name, _find(name), settings or {})


def _find(name: str) -> Detector:
    if name in builtin.DESCRIPTIONS:
        return builtin.make(name, {})
    head, colon, tail = name.partition(":")
    if colon and head == "cmd":
        return Command.parse(tail)
    if colon and head in builtin.TRAINABLE:
        trained: Detector = builtin.module_of(head).load(tail)
        return trained
    if name.endswith(".py"):
        return _from_file(Path(name), "detect")
    if colon:
        where, _, function = name.rpartition(":")
        if where.endswith(".py") or "/" in where or "\\" in where:
            return _from_file(Path(where), function)
        return _from_module(where, function)
    installed = installed_detectors()
    if name not in installed and os.path.isfile(f"{name}.py"):  # noqa: PTH113 (never raises)
        raise InputError(f"There is no detector {name!r}. Did you mean {name}.py:detect?")
    if name not in installed:
        error = unknown_name("detector", name, [*builtin.DESCRIPTIONS, *installed])
        raise InputError(f"{error} Name your own as file.py:function.")
    return _from_entry_point(installed[name])


def load_given(given: str | Detector, settings: Mapping[str, object]) -> Detector:
    """Return a name's detector, or a function, with its settings."""
    if isinstance(given, str):
        return load_detector(given, settings=settings)
    return _with_keywords(getattr(given, "__name__", "The detector"), given, settings)


def installed_detectors() -> dict[str, EntryPoint]:
    """Return the detectors that other packages offer. They cannot replace a built-in one."""
    offered = entry_points(group=ENTRY_POINT_GROUP)
    return {point.name: point for point in offered if point.name not in builtin.DESCRIPTIONS}


_PLAIN = {"bool": bool, "int": int, "float": float, "str": str}


def keywords_of(function: Detector, wanted: Mapping[str, object]) -> dict[str, Parameter]:
    """Return the arguments after the first; with ``**options``, all that are `wanted` too."""
    try:
        first, *others = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return {}
    named = {p.name: p for p in others if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)}
    if open_ended := [p for p in others if p.kind is p.VAR_KEYWORD]:
        return {name: open_ended[0] for name in wanted if name != first.name} | named
    return named


def first_argument(function: Detector) -> str:
    """Return the name of the first argument, where it can be known."""
    with suppress(TypeError, ValueError):
        return next(iter(inspect.signature(function).parameters), "")
    return ""


def _keyword_values(
    name: str, function: Detector, changes: Mapping[str, object]
) -> dict[str, object]:
    """Check the names, and read text as the type of the argument that it is for."""
    keywords = keywords_of(function, changes) if changes else {}
    for setting in changes:
        if not keywords:
            raise InputError(f"{name} has no settings. Those of a function are its keywords.")
        if setting not in keywords:
            raise unknown_name("setting", setting, keywords)
    return {k: _read(k, v, keywords[k]) if isinstance(v, str) else v for k, v in changes.items()}


def _with_keywords(name: str, function: Detector, changes: Mapping[str, object]) -> Detector:
    """Return the function with these arguments, and with all that it declares."""
    if not changes:
        return function
    bound = partial(function, **_keyword_values(name, function, changes))
    own = getattr(function, "__dict__", {})
    vars(bound).update({key: own[key] for key in own if key.startswith("__apneabench")})
    return bound


def _read(name: str, text: str, parameter: Parameter) -> object:
    hint, default = parameter.annotation, parameter.default
    hint = _PLAIN.get(hint) if isinstance(hint, str) else hint
    if hint not in _PLAIN.values():
        hint = type(default)
        if hint is int:  # Whoever wrote seconds=10 will take 7.5.
            with suppress(ValueError):
                return int(text)
            hint = float
        if text.lower() == "none" and hint is not str:
            return None
    if hint in _PLAIN.values():
        return parse_setting(name, text, hint)
    with suppress(ValueError, SyntaxError, TypeError):
        return ast.literal_eval(text.capitalize() if text in ("true", "false") else text)
    return text


class FilePlugin:
    """Stands in for the function, and calls it with the file's folder importable."""

    def __init__(self, function: Detector, file: Path, attribute: str, module: ModuleType) -> None:
        functools.update_wrapper(self, function)
        self.file = file
        self._function, self._attribute, self._module = function, attribute, module

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        """Call the function. A generator is run to its end, since it may import as it goes."""
        with _importing_from(self.file.parent, self._module):
            output = self._function(*arguments, **options)
            return list(output) if inspect.isgenerator(output) else output

    def beside(self, function: Detector) -> Detector:
        """Return a function that this one made, with the same folder importable."""
        return FilePlugin(function, self.file, self._attribute, self._module)

    def __reduce__(self) -> tuple[Any, ...]:
        """Have a worker process load the file for itself."""
        return _from_file, (self.file, self._attribute)


def _from_file(path: Path, function: str) -> Detector:
    """Run a file as the module of its name, under which the processes that it starts import it."""
    if not path.is_file():
        raise InputError(f"The detector file {path} does not exist.")
    file = path.resolve()
    name = file.stem
    taken = name in sys.modules and not _lies_in(file.parent, name, sys.modules[name])
    taken |= name in sys.stdlib_module_names or (file.parent / name / "__init__.py").exists()
    if taken or "." in name:  # Such as json.py.
        name = f"_apneabench_plugin_{hashlib.sha256(bytes(file)).hexdigest()[:12]}"
    spec = importlib.util.spec_from_file_location(name, file)
    if spec is None:
        raise InputError(f"{path} is not a Python file. Run other programs with cmd:.")
    module = importlib.util.module_from_spec(spec)
    with _importing_from(file.parent, module):
        # Compiled afresh: cached bytecode misses an edit of equal length within the same second.
        _importing(path, lambda: exec(compile(file.read_bytes(), file, "exec"), vars(module)))
    return FilePlugin(_attribute(module, function, str(path)), file, function, module)


def _from_module(name: str, function: str) -> Detector:
    """Import a module, also from the current folder, and return its function."""
    if not all(part.isidentifier() for part in name.split(".")):
        raise InputError(f"{name!r} is neither a Python file nor the name of a module.")
    # A console script does not search the current folder. Last, so that it hides no package.
    if (here := str(Path.cwd())) not in sys.path:
        sys.path.append(here)
    importlib.invalidate_caches()

    def run() -> ModuleType:
        try:
            return importlib.import_module(name)
        except ModuleNotFoundError as error:
            if f"{name}.".startswith(f"{error.name}."):
                raise InputError(f"there is no module {error.name!r}.") from None
            raise

    return _attribute(_importing(name, run), function, name)


def _from_entry_point(point: EntryPoint) -> Detector:
    """Load the detector that another package offers."""
    return _callable(_importing(point.name, point.load), point.name)


def _importing(what: object, action: Callable[[], Any]) -> Any:
    try:
        with users_code():
            return action()
    except DetectorError as error:
        space = "\n" if "\n" in str(error) else " "
        raise InputError(f"{what} could not be imported:{space}{error}") from None


def _attribute(module: ModuleType, dotted: str, where: str) -> Detector:
    found: Any = module
    for part in dotted.split("."):
        if not hasattr(found, part):
            own = [
                name
                for name, value in vars(module).items()
                if callable(value) and getattr(value, "__module__", None) == module.__name__
            ]
            raise InputError(f"{where} has no {dotted!r} (found: {', '.join(own) or 'nothing'}).")
        found = getattr(found, part)
    return _callable(found, f"{where}:{dotted}")


def _callable(found: Any, name: str) -> Detector:
    if not callable(found):
        raise InputError(f"{name} is a {type(found).__name__}, not a function.")
    detector: Detector = found
    return detector


#: The modules of each folder. The folder that was used last comes last.
_imported: dict[Path, dict[str, ModuleType]] = {}


@contextmanager
def _importing_from(folder: Path, main: ModuleType) -> Iterator[None]:
    """Search `folder` first, and keep its modules apart from those of other folders."""
    # joblib keeps its processes from call to call, with the modules that they have imported.
    pool = getattr(sys.modules.get("joblib.externals.loky.reusable_executor"), "_executor", None)
    if pool is not None and next(reversed(_imported), folder) != folder:
        pool.shutdown()
    own = _imported[folder] = _imported.pop(folder, {})
    before = dict(sys.modules)
    sys.modules.update(own | {main.__name__: main})
    sys.path.insert(0, str(folder))
    importlib.invalidate_caches()
    try:
        yield
    finally:
        with suppress(ValueError):
            sys.path.remove(str(folder))
        for name, module in list(sys.modules.items()):
            if before.get(name) is not module and _lies_in(folder, name, module):
                own[name] = sys.modules.pop(name)
                if name in before:
                    sys.modules[name] = before[name]


def _lies_in(folder: Path, name: str, module: ModuleType) -> bool:
    home = folder / name.partition(".")[0]
    spec = getattr(module, "__spec__", None)
    places = [spec.origin] if spec and spec.origin else list(getattr(module, "__path__", ()))
    return any(
        Path(place).is_relative_to(home) or Path(place) == home.with_suffix(".py")
        for place in places
    )
