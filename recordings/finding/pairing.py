"""Sorting a folder's files by format, and pairing annotation files with their recordings.

`survey` sorts the files. `pair` then goes by names and folders alone.
"""

import os
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from apneabench.recordings.errors import InputError, warn
from apneabench.recordings.finding.manifest import is_named_manifest
from apneabench.recordings.formats import known
from apneabench.recordings.formats.common.format import Format, bare_name
from apneabench.recordings.formats.common.options import ReadOptions
from apneabench.recordings.formats.known import cards

_SECOND_EXPORT = (
    "is a signal as text, and lies beside another recording. To use it, move it to a folder of its "
    "own with its annotations."
)


@dataclass
class Survey:
    """What was found.

    Attributes
    ----------
    recordings
        The format of each main file, and all the files that belong to it.
    annotations
        The format of each other file; ``None`` for a table or XML file that was not recognised.
    refused
        What each file is that is known and not read, and what to do.
    """

    on_cards: list[cards.CardFile] = field(default_factory=list)
    recordings: dict[Path, tuple[Format, tuple[Path, ...]]] = field(default_factory=dict)
    annotations: dict[Path, Format | None] = field(default_factory=dict)
    refused: dict[Path, str] = field(default_factory=dict)

    def odd_tables(self) -> list[Path]:
        """Return the tables of no known kind that lie among recordings with their extension."""
        usual = {(path.parent, path.suffix) for path in self.recordings}
        unknown = (path for path, row in self.annotations.items() if row is None)
        return [path for path in unknown if (path.parent, path.suffix) in usual]


def walk(folder: Path) -> Iterator[Path]:
    """Yield the files below a folder that are not hidden, following each link once."""
    seen = {folder.resolve()}
    for parent, folders, files in os.walk(folder, onerror=_warn_unreadable, followlinks=True):
        kept = []
        for name in sorted(folders, key=lambda name: (Path(parent, name).is_symlink(), name)):
            if not _is_hidden(name) and (real := Path(parent, name).resolve()) not in seen:
                seen.add(real)
                kept.append(name)
        folders[:] = sorted(kept)
        yield from (Path(parent, name) for name in sorted(files) if not _is_hidden(name))


def files_in(folder: Path) -> list[Path]:
    """Return the files directly in a folder that are not hidden."""
    return sorted(p for p in folder.iterdir() if not (_is_hidden(p.name) or p.is_dir()))


def _is_hidden(name: str) -> bool:
    return name.startswith((".", "~$")) or name in ("__MACOSX", "System Volume Information")


def _warn_unreadable(error: OSError) -> None:
    warn(f"Cannot read {error.filename}: {error.strerror}. It is left out.")


def survey(paths: Iterable[Path], options: ReadOptions) -> Survey:
    """Sort files. One that is part of another's recording is not listed on its own."""
    found = Survey()
    others = []
    for path in paths:
        if on_card := cards.card_file(path):
            found.on_cards.append(on_card)
        elif known.is_worth_a_look(path) and not is_named_manifest(path):
            others.append(path)
    parts: set[Path] = set()
    # Headers and short names first: those are the files that have parts.
    for path in sorted(others, key=lambda path: (not known.header_format(path), len(path.name))):
        row = None if path in parts else known.format_of(path, options)
        if row and row.read_case:
            files = known.files_of(path, row)
            if row.series or not known.stands_alone(files[1:]):
                found.recordings[files[0]] = row, files
                parts.update(files[1:])
        elif row and row.refusal:
            found.refused[path] = row.refusal
        else:
            found.annotations[path] = row
    taken = {path.parent for path, (row, _) in found.recordings.items() if not row.gives_way}
    for path, (row, files) in found.recordings.items():
        if row.gives_way and path.parent in taken:
            parts.add(path)
            found.refused |= dict.fromkeys(files, _SECOND_EXPORT)
    found.recordings = {p: found.recordings[p] for p in sorted(found.recordings.keys() - parts)}
    found.annotations = {p: found.annotations[p] for p in sorted(found.annotations.keys() - parts)}
    return found


_TRUTH = re.compile(
    r"nsrr|profusion|respevt|stages?|staging|hypnograms?|events?|annot(ations?|s)?|ann|labels?"
    r"|ground|(ground)?truth|(sleep)?scoring|scored|oscar|eve|ref(erences?)?|manual|respiratory"
    r"|[eé]v[eé]nements?|ereignisse|event(?:os|i)|(?:hyp|hip|ip)nogram(?:me?|m?a)"
    r"|stades|stadien|estadios|stadi|stadia"
)
_SIGNAL = "psg|signals?|flow|ecg|eeg|rr|brp|data|raw|recordings?"
_SIGNAL_ENDING = re.compile(rf"[-_. ]+({_SIGNAL})$")
_FORMAT = re.compile(
    rf"{_SIGNAL}|(edf|xml|rml|csv|tsv|txt|rec|record|file|table)s?|wfdb|polysomnography"
)
_DETECTIONS = re.compile(r"detect\w*|pred(s|ict\w*)?|out(puts?)?|results?")
_SEPARATOR = r"[-_. ]+"
#: Words of the names that programs give their exports, as in "Flow Events" and "Sleep profile".
_EXPORT = re.compile(
    r"edf|rec|apno?eas?|hypopno?eas|flow|sleep|(schlaf)?profile?"
    r"|classification|arousals?|export|grid"
)
_DATE = re.compile(
    r"(?<!\d)(?:(?:19|20)\d\d([-_. ]?)[01]\d\1[0-3]\d"
    r"|[0-3]?\d([-_. ])[0-3]?\d\2(?:19|20)\d\d)(?!\d)"
)


@dataclass
class Pairs:
    """The annotation `files` of each recording, and the `orphans`: truth that belongs to none."""

    files: dict[Path, list[Path]] = field(default_factory=lambda: defaultdict(list))
    orphans: list[Path] = field(default_factory=list)


def truth_keys(path: Path) -> list[str]:
    """Return the recordings that an annotation file's name may point to, the likeliest first."""
    parts = re.split(f"({_SEPARATOR})", bare_name(path).casefold())
    own = [i for i in range(0, len(parts), 2) if not _is_affix(parts[i])]
    firsts = range(0, min(own, default=len(parts)) + 1, 2)
    lasts = range(max(own, default=0), len(parts), 2)
    keys = ("".join(parts[first : last + 1]) for first in firsts for last in lasts)
    return sorted(filter(None, keys), key=len, reverse=True)


def _keys_of_export(path: Path) -> list[str]:
    """A file with a clock shows whether it is of that night, so a date in its name is no bar."""
    undated = _DATE.sub("", bare_name(path)).strip("-_. ")
    return truth_keys(path.with_name(f"{undated}.txt")) if undated != bare_name(path) else []


def record_in_name(path: Path) -> str:
    """Return an annotation file's name less the words for its role, which may leave nothing."""
    parts = re.split(f"({_SEPARATOR})", bare_name(path))
    words = {i: parts[i].casefold() for i in range(0, len(parts), 2)}
    own = [i for i, word in words.items() if not (_is_affix(word) or _DETECTIONS.fullmatch(word))]
    return "".join(parts[own[0] : own[-1] + 1]) if own else ""


def is_nameless(path: Path) -> bool:
    """Tell a file such as ``events.csv``, whose name says only that it holds annotations."""
    words = _words(_DATE.sub(" ", bare_name(path)))
    return bool(words) and all(map(_is_affix, words))


def is_plain(row: Format | None) -> bool:
    """Tell a plain table of events."""
    return row is not None and row.is_plain


def recording_keys(path: Path) -> set[str]:
    """Return what a recording's annotation files may call it."""
    name = bare_name(path).casefold()
    keys = {name, _SIGNAL_ENDING.sub("", name) or name}
    # "Flow - 30.05.2024" goes with "Flow Events - 30.05.2024".
    if (date := _DATE.search(name)) and all(map(_FORMAT.fullmatch, _words(_DATE.sub("", name)))):
        keys.add(date[0])
    return keys


def pair(recordings: Sequence[Path], annotations: Mapping[Path, Format | None]) -> Pairs:
    """Pair files by name: in one folder, or in folders that differ only in the kind of content."""
    by_key, by_folder = defaultdict(list), defaultdict(list)
    for recording in recordings:
        by_folder[recording.parent].append(recording)
        for key in recording_keys(recording):
            by_key[key].append(recording)
    usual = {word for recording in recordings for word in _words(*recording.parts)}
    pairs = Pairs()
    for path, row in annotations.items():
        keys = truth_keys(path) + (_keys_of_export(path) if row and row.has_own_name else [])
        namesakes = next((by_key[key] for key in keys if key in by_key), [])
        owners, beside = _owners(path, row, namesakes), by_folder.get(path.parent, [])
        if not owners and len(beside) == 1 and _may_be_of(beside[0], path, row):
            owners = beside
        if not (owners or row):  # Its fault is then shown with the recording.
            named = (each for each in beside if extends_name(path, each))
            owners = [each for each in named if known.seems_annotations(path)]
        for owner in owners:
            pairs.files[owner].append(path)
        if owners or not row or any(map(_DETECTIONS.fullmatch, {*_words(*path.parts)} - usual)):
            continue
        words = set(_words(*path.parts[-3:])) - {"flow", "sleep", "export"}
        if not is_plain(row) or namesakes or any(map(_is_affix, words)):
            pairs.orphans.append(path)
    return pairs


def _words(*names: str) -> list[str]:
    return [word for name in names for word in re.split(_SEPARATOR, name.casefold()) if word]


def _is_affix(word: str) -> bool:
    return bool(_EXPORT.fullmatch(word) or _TRUTH.fullmatch(word))


def _may_be_of(recording: Path, path: Path, row: Format | None) -> bool:
    """Tell whether a file of another name may belong to the only recording in its folder."""
    if row is None or not row.has_own_name:
        # Without a clock in the file, nothing would show that it is of another night.
        dates = [_DATE.search(bare_name(each)) for each in (recording, path)]
        parts = (re.findall(r"(?:19|20)\d\d|\d\d?", found[0]) for found in dates if found)
        return is_nameless(path) and len({frozenset(map(int, each)) for each in parts}) < 2
    if any(map(_DETECTIONS.fullmatch, _words(bare_name(path)))):
        return False
    # "p2.txt" beside "p1.edf" is somebody else's.
    names = (recording_keys(recording), truth_keys(path))
    ours, its = (
        {re.sub(r"\d+", "0", key) for key in keys if not _DATE.search(key)} for keys in names
    )
    return ours.isdisjoint(its)


def extends_name(path: Path, recording: Path) -> bool:
    """Tell a file such as ``night.allscore.txt`` beside ``night.edf``, unless it is an output."""
    words, name = _words(bare_name(path)), _words(bare_name(recording))
    return words[: len(name)] == name and not any(map(_DETECTIONS.fullmatch, words[len(name) :]))


def _place(path: Path, record: str) -> list[str]:
    """Return the words of a file's folders that may say whose it is, or of which visit."""
    words = _words(*(folder for folder in path.parent.parts if folder != record))
    return [word for word in words if not (_TRUTH.fullmatch(word) or _FORMAT.fullmatch(word))]


def _owners(path: Path, row: Format | None, namesakes: list[Path]) -> list[Path]:
    if beside := [each for each in namesakes if each.parent == path.parent]:
        return beside
    owners = [
        each for each in namesakes if _place(each, bare_name(each)) == _place(path, bare_name(each))
    ]
    if row is None or row.is_plain:  # Elsewhere, a plain table may as well hold detections.
        folders = set(path.parent.parts)
        owners = [
            each for each in owners if any(map(_TRUTH.fullmatch, _words(*folders - {*each.parts})))
        ]
    if row is not None and len({each.parent for each in owners}) > 1:
        raise InputError(
            f"{path} fits both {owners[0]} and {owners[-1]}. Put it beside its recording, or "
            "pair the files in a manifest."
        )
    return owners
