"""SHA-256 checksums of data and of detectors, so that a result says exactly what it rests on."""

import ast
import contextlib
import hashlib
import inspect
import sys
import warnings
from collections.abc import Iterable
from pathlib import Path

import cloudpickle

from apneabench.candidates import builtin
from apneabench.candidates.plugging.command import Command
from apneabench.candidates.plugging.loading import FilePlugin
from apneabench.candidates.plugging.ready_made import ReadyMade
from apneabench.candidates.protocol import Detector
from apneabench.recordings.cases import Case, Source
from apneabench.recordings.errors import InputError, InputWarning
from apneabench.recordings.fingerprints import content_checksum


def files_checksum(files: Iterable[Path]) -> str:
    """Hash the files' contents in order; their place on disk does not matter."""
    total = hashlib.sha256()
    for file in files:
        with contextlib.suppress(OSError), file.open("rb") as stream:
            total.update(hashlib.file_digest(stream, "sha256").digest())
    return total.hexdigest()


def data_checksum(source: Source, case: Case) -> str:
    """Hash a record's files, or its content if it was made in memory."""
    if source.files:
        return files_checksum(source.files)
    return content_checksum(case).hex()


def read_again(source: Source, sha256: str) -> Case:
    """Read a record after its run, and make sure that it is still the same."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InputWarning)  # The run has them as notes.
        case = source.read()
    if data_checksum(source, case) != sha256:
        raise InputError(f"{source.name} has changed since it was scored. Score it again.")
    return case


def code_checksum(spec: str | Detector, loaded: Detector | ReadyMade) -> str | None:
    """Hash what a user's detector is made of. The package's version stands for a built-in one."""
    if isinstance(loaded, ReadyMade):
        return files_checksum(loaded.files)
    if isinstance(loaded, Command):
        named = [Path(word.rpartition("=")[2]) for word in loaded.words[1:]]
        return files_checksum([loaded.program, *(file for f in named for file in _with_imports(f))])
    if not isinstance(spec, str):
        # A closure, a partial or an object carries state beside its code.
        state = b""
        with contextlib.suppress(Exception):
            state = cloudpickle.dumps(loaded)
        return hashlib.sha256(state + files_checksum(_module_files(loaded)).encode()).hexdigest()
    if spec in builtin.DESCRIPTIONS:
        return None
    head, _, tail = spec.partition(":")
    if head in builtin.TRAINABLE:
        return files_checksum([Path(tail)])
    where = spec if spec.endswith(".py") else spec.rpartition(":")[0]
    if where.endswith(".py"):
        return files_checksum(_with_imports(Path(where).resolve()))
    return files_checksum(_package_files(where) if where else _module_files(loaded))


def _module_files(detector: Detector) -> list[Path]:
    function = getattr(detector, "func", detector)
    if isinstance(function, FilePlugin):
        return _with_imports(function.file)
    module = inspect.getmodule(function)
    return _package_files(module.__name__) if module else []


def _package_files(module_name: str) -> list[Path]:
    """The source of the whole top-level package that a module belongs to."""
    top = sys.modules.get(module_name.partition(".")[0])
    if folders := getattr(top, "__path__", None):
        return [file for folder in folders for file in sorted(Path(folder).rglob("*.py"))]
    file = getattr(top, "__file__", None)
    if file and "site-packages" not in Path(file).parts:
        return _with_imports(Path(file))
    return [Path(file)] if file else []


def _with_imports(script: Path) -> list[Path]:
    """A file and, if it is Python, the modules beside it that it imports, however indirectly."""
    files = [script]
    for file in files:
        for name in sorted(_imported_names(file)):
            local = [script.parent / f"{name}.py", *sorted((script.parent / name).rglob("*.py"))]
            files += (found for found in local if found.is_file() and found not in files)
    return files


def _imported_names(file: Path) -> set[str]:
    names: set[str] = set()
    with contextlib.suppress(OSError, SyntaxError, ValueError):
        for node in ast.walk(ast.parse(file.read_bytes() if file.suffix == ".py" else b"")):
            if isinstance(node, ast.Import):
                names.update(alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
                names.add(node.module)
    return {name.partition(".")[0] for name in names}
