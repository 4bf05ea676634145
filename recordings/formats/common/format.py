"""What a row in the table of formats says, and what a file's name and first bytes tell."""

import re
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from apneabench.recordings.cases import Annotations, Case
from apneabench.recordings.errors import InputError, InputWarning
from apneabench.recordings.formats.common.options import ReadOptions
from apneabench.recordings.formats.common.text import decode_text

WORKBOOK_SUFFIXES = (".xlsx", ".xlsm", ".xls")
#: The name of one of the EDF files into which Sleepware splits a night. A download may
#: spell the brackets as in a web address.
NUMBERED_PART = re.compile(r"(.+?) ?(?:\[|%5B)(\d{3})(?:\]|%5D)\.edf(\.gz)?", re.IGNORECASE)
_HEAD_BYTES = 8192

ReadCase = Callable[[Path, ReadOptions], Case]
#: A file with the events of many records returns them by name.
ReadAnnotations = Callable[[Path, ReadOptions], Annotations | dict[str, Annotations]]


@dataclass
class Probe:
    """A path that is shown to one format after another, which leave each other `notes`."""

    path: Path
    options: ReadOptions
    notes: dict[str, Any] = field(default_factory=dict)

    @cached_property
    def head(self) -> str | None:
        """How the file begins, or ``None`` if it is no text."""
        if self.path.suffix.lower() in WORKBOOK_SUFFIXES:
            return None
        try:
            return decode_text(self.path, first_bytes=_HEAD_BYTES)
        except InputError:
            return None


@contextmanager
def quietly() -> Iterator[None]:
    """Look at a file without its warnings or errors, which show when it is read."""
    with suppress(InputError), warnings.catch_warnings(action="ignore", category=InputWarning):
        yield


@dataclass(frozen=True)
class Format:
    """How to tell a format's files and read them. Most need only `suffixes` and one reader."""

    #: Looks at a file's name and first bytes. Its faults show when it is read.
    recognises: Callable[[Probe], bool]
    #: The endings, in lower case, that make a file in a folder worth a look.
    suffixes: tuple[str, ...] = ()
    read_case: ReadCase | None = None
    read_annotations: ReadAnnotations | None = None

    #: It is tried only on a file that is already taken for annotations.
    only_when_named: bool = False
    #: It may as well hold detections, or many records, so its name must show that it is truth.
    is_plain: bool = False
    #: Its program does not name it after the recording, and its times are by the clock.
    has_own_name: bool = False
    #: For a file that is known and not read: what it is, and what to do. It follows the path.
    refusal: str | None = None
    #: Completes annotations that are read without their recording.
    complete: Callable[[Annotations, Path], Annotations] | None = None
    #: Tells a recording whose annotations are in other files.
    is_annotated_apart: Callable[[Path], bool] | None = None
    #: Raises at once if a recording that was named on its own is damaged.
    check: Callable[[Path], object] | None = None
    #: Builds the error for a role that no channel plays; ``None`` for another format's file.
    no_channel: Callable[[Path, str], InputError | None] | None = None
    #: Tells a file that comes with this format and is not to be read.
    passes_over: Callable[[Path], bool] | None = None

    #: In a folder with recordings of another format, it is taken for a second export of those.
    gives_way: bool = False
    #: Where several files of this format are one recording: all of them, the main one first.
    series: Callable[[Path], list[Path]] | None = None
    #: Where the main file is a header: all files of its recording, and those with samples or beats.
    parts: Callable[[Path], Iterable[Path]] | None = None
    data_files: Callable[[Path], Iterable[Path]] | None = None
    #: The header that a recording's bare name stands for.
    header_named: Callable[[Path], Path] | None = None
    #: For one of the `parts`, its header and the reader that it asks for.
    header_of: Callable[[Path], tuple[Path, ReadCase] | None] | None = None


BDF_START = b"\xffBIOSEMI"


def starts_like_edf(path: Path) -> bool:
    """Tell whether a file begins with an EDF header, whatever its name."""
    try:
        with path.open("rb") as file:
            return has_edf_start(file.read(256))
    except OSError:
        return False


def has_edf_start(head: bytes) -> bool:
    """Tell whether these bytes begin like an EDF or BDF header."""
    return head[:8].strip(b" \0") in (b"0", BDF_START) and head[252:256].strip(b" \0").isdigit()


def bare_name(path: Path) -> str:
    """Return a file's name without its extension, ``.gz``, or the number of a part."""
    if part := NUMBERED_PART.fullmatch(path.name):
        return part[1]
    return (path.with_suffix("") if path.suffix.lower() == ".gz" else path).stem


def unique_names(paths: Sequence[Path]) -> dict[Path, str]:
    """Name each absolute path by its last part, with as many parents as tell it from the rest."""
    depth = dict.fromkeys(sorted(paths), 1)
    while True:
        names = {path: "/".join(path.parts[1:][-n:]) or "root" for path, n in depth.items()}
        uses = Counter(names.values())
        clashing = [p for p in depth if uses[names[p]] > 1 and depth[p] < len(p.parts)]
        if not clashing:
            return names
        for path in clashing:
            depth[path] += 1


def record_names(files: Sequence[Path]) -> dict[Path, str]:
    """Name each file without its extension, unless another beside it would have that name too."""
    bare = {file: file.absolute().with_name(bare_name(file)) for file in files}
    uses = Counter(bare.values())
    bare = {file: path if uses[path] == 1 else file.absolute() for file, path in bare.items()}
    names = unique_names(list(bare.values()))
    return {file: names[path] for file, path in bare.items()}
