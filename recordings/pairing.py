"""Which annotation file belongs to which recording, by their names and folders."""

import re
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from apneabench.recordings.errors import InputError
from apneabench.recordings.file_kinds import Kind
from apneabench.recordings.naming import bare_name

_TRUTH_WORDS = (
    r"nsrr|profusion|respevt|stages?|staging|hypnogram|events?|annot(?:ations?|s)?|ann|labels?"
    r"|(?:ground[-_ ]?)?truth|scoring|scored|oscar|eve"
)
_TRUTH_ENDING = re.compile(rf"(?:(?:^|[-_. ]+)(?:{_TRUTH_WORDS}|edf|rec))+$")
_SIGNAL_ENDING = re.compile(r"[-_. ]+(?:psg|signals?|flow|ecg|rr|brp)$")
_TRUTH_FOLDER = re.compile(rf"(?:^|[-_. ])(?:{_TRUTH_WORDS})(?:$|[-_. ])", re.IGNORECASE)


@dataclass
class Pairs:
    """The annotation `files` of each recording, and the `orphans` that belong to none."""

    files: dict[Path, list[Path]] = field(default_factory=lambda: defaultdict(list))
    orphans: list[Path] = field(default_factory=list)


def truth_key(path: Path) -> str:
    """Return the name of the recording that an annotation file's name points to, or ``""``."""
    return _TRUTH_ENDING.sub("", bare_name(path).casefold())


def recording_keys(path: Path) -> set[str]:
    """Return what a recording's annotation files may call it."""
    name = bare_name(path).casefold()
    return {name, _SIGNAL_ENDING.sub("", name) or name}


def pair(recordings: Sequence[Path], annotations: Mapping[Path, Kind | None]) -> Pairs:
    """Pair files by name: in the same folder if it has that recording, else in the nearest."""
    by_key, by_folder = defaultdict(list), defaultdict(list)
    for recording in recordings:
        by_folder[recording.parent].append(recording)
        for key in recording_keys(recording):
            by_key[key].append(recording)
    pairs = Pairs()
    for path, kind in annotations.items():
        key = bare_name(path).casefold()
        key = key if key in by_key else truth_key(path)
        if key:
            owners = _owners(path, kind, by_key.get(key, []))
        else:  # "events.csv" is for the recording beside it.
            beside = by_folder.get(path.parent, [])
            owners = beside if len(beside) == 1 else []
        for owner in owners:
            pairs.files[owner].append(path)
        if not owners:
            pairs.orphans.append(path)
    return pairs


def is_named_as_truth(path: Path) -> bool:
    """Tell whether a file's name, or its folder's, says that it holds annotations."""
    return truth_key(path) != bare_name(path).casefold() or _in_truth_folder(path)


def _in_truth_folder(path: Path, besides: Collection[str] = ()) -> bool:
    return any(_TRUTH_FOLDER.search(part) for part in path.parts[-3:-1] if part not in besides)


def _owners(path: Path, kind: Kind | None, namesakes: list[Path]) -> list[Path]:
    if beside := [each for each in namesakes if each.parent == path.parent]:
        return beside
    if kind in ("events", None):  # Elsewhere, a plain table may as well hold detections.
        namesakes = [each for each in namesakes if _in_truth_folder(path, besides=each.parts)]
    shared = [len(set(each.parent.parts) & set(path.parent.parts)) for each in namesakes]
    nearest = [each for each, n in zip(namesakes, shared, strict=True) if n == max(shared)]
    if kind is not None and len({each.parent for each in nearest}) > 1:
        raise InputError(
            f"{path} fits both {nearest[0]} and {nearest[-1]}. Put it beside its recording, or "
            "pair the files in a manifest."
        )
    return nearest
