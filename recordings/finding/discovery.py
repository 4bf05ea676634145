"""Finding the recordings at a path and their annotation files, without reading the signals.

A path is a file, a WFDB record, a ResMed card, a manifest or a folder of those. `find_sources`
returns a `Source` for each recording. `stray_files` says which files were left out, and why.
"""

import difflib
import os
from collections import Counter
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

from apneabench.recordings.cases import Listing, Source
from apneabench.recordings.errors import SEE_INSPECT, InputError, reading, warn
from apneabench.recordings.finding.manifest import Entry, is_named_manifest, read_manifest
from apneabench.recordings.finding.pairing import (
    Survey,
    extends_name,
    files_in,
    is_nameless,
    is_plain,
    pair,
    recording_keys,
    survey,
    truth_keys,
    walk,
)
from apneabench.recordings.finding.truth import Pairing, completing_files, read_paired
from apneabench.recordings.formats import known
from apneabench.recordings.formats.common.channels import check_channel_names
from apneabench.recordings.formats.common.format import Format, bare_name, record_names
from apneabench.recordings.formats.common.options import NO_OPTIONS, ReadOptions
from apneabench.recordings.formats.known import cards

#: More files than this with a recording's extension are taken for other recordings.
_MOST_OF_ONE_STUDY = 20
#: A file of at most this size is too small for a signal.
_FEW_BYTES = 10_000


class Found(NamedTuple):
    """A recording's own files, and what it is to be joined with."""

    files: tuple[Path, ...]
    pairing: Pairing
    listing: Listing | None = None
    #: The record's name, if it is not the one that its rows in an events table go by.
    name: str | None = None
    card: Path | None = None


#: The recordings of each folder that has been looked through, so that none is twice.
Folders = dict[Path, dict[Path, Found]]


def _of_card(source: Source, options: ReadOptions) -> Found:
    """Take a night or a session of a card, whose truth is on the card."""
    return Found(source.files, Pairing(source.name, source.read, options), card=source.card)


def _in_file(path: Path, row: Format, options: ReadOptions, folders: Folders | None) -> Found:
    """Pair one recording with the files beside it."""
    if folders is not None and path.parent not in folders:
        folders[path.parent] = _pair_all(survey(files_in(path.parent), options), options)[0]
    paired = (folders or {}).get(path.parent, {})
    if path not in paired:
        keys, beside = recording_keys(path), files_in(path.parent)
        # A file named just "events.csv" is this recording's only if there is no other.
        is_cohort = sum(each.suffix == path.suffix for each in beside) > _MOST_OF_ONE_STUDY
        exports = (not is_cohort and known.has_own_name(each, options) for each in beside)
        if not (any(map(is_nameless, beside)) or any(exports)):
            beside = [
                each
                for each in beside
                if keys & {*truth_keys(each), *recording_keys(each)} or extends_name(each, path)
            ]
        found, own = survey(beside, options), known.files_of(path, row)
        found.recordings[path] = row, own
        found.annotations = {p: k for p, k in found.annotations.items() if p not in own}
        paired = _pair_all(found, options)[0]
    files, pairing, *_ = paired[path]
    read = known.reader_of(path, row, options)
    return Found(files, replace(pairing, name=bare_name(path), read=read))


def _pair_all(found: Survey, options: ReadOptions) -> tuple[dict[Path, Found], list[Path]]:
    """Return each recording with its annotation files, and those that belong to none."""
    rows = found.annotations
    pairs = pair(list(found.recordings), rows)
    # A table named "truth.csv" beside many recordings says in a column whose each row is.
    shared = [path for path in pairs.orphans if is_plain(rows[path]) and is_nameless(path)]
    paired = {}
    for path, name in record_names(list(found.recordings)).items():
        row, files = found.recordings[path]
        own = pairs.files[path]
        pairing = Pairing(
            name,
            known.reader_of(path, row, options),
            options,
            files=tuple(file for file in own if rows[file]),
            doubtful=tuple(file for file in own if not rows[file]),
            shared=tuple(file for file in shared if file.parent in path.parents),
        )
        paired[path] = Found((*files, *pairing.shared), pairing)
    used = {file for _, pairing, *_ in paired.values() for file in pairing.shared}
    return paired, [path for path in pairs.orphans if path not in used]


def _main_file(files: tuple[Path, ...]) -> Path:
    """Return the file by which a recording is known; on a card, its first flow file."""
    return next((flow.path for flow in cards.flow_files(files)), files[0])


def find_sources(
    path: str | Path, options: ReadOptions = NO_OPTIONS, *, paired: bool = True
) -> list[Source]:
    """Find the recordings in a file, WFDB record, ResMed card or night, manifest or folder.

    Unless they are `paired`, their annotation files are not read.
    """
    check_channel_names(options)
    known.check_fields(options)
    with reading(path):
        try:
            found = _find(Path(path), options)
        except OSError as error:
            raise InputError(f"Cannot read {path}: {error.strerror or error}.") from error
    sources = [
        Source(
            pairing.name,
            partial(read_paired, pairing) if paired else pairing.read,
            (*files, *pairing.files),
            listing,
            card=card,
        ).as_known(name or pairing.name)
        for files, pairing, listing, name, card in found
    ]
    names = Counter(source.name for source in sources)
    if twice := [name for name, uses in names.items() if uses > 1]:
        raise InputError(f"{path} has two records named {twice[0]!r}. Rename or remove one.")
    return sources


def missing_channel(source: Source, role: str) -> InputError:
    """Build the error for a source in which nothing plays a role that a detector needs."""
    with suppress(InputError):
        for row in known.FORMATS if source.files else ():
            if row.no_channel and (error := row.no_channel(_main_file(source.files), role)):
                return error
    name = source.files[0] if len(source.files) == 1 else source.name
    what = "ECG or beats" if role == "ecg" else f"{role} signal"
    advice = f"Name it with --channel {role}=LABEL, or choose" if source.files else "Choose"
    return InputError(f"{name} has no {what}. {advice} a detector for the signals that it has.")


def _find(path: Path, options: ReadOptions, folders: Folders | None = None) -> list[Found]:
    """Find what is at a path. With `folders`, the path is one that a manifest lists."""
    path = known.or_its_header(path)
    if not path.exists():
        raise _not_there(path)
    if path.is_dir():
        return _in_folder(path, options, in_manifest=folders is not None)
    return _at_file(path, options, folders)


def _at_file(path: Path, options: ReadOptions, folders: Folders | None) -> list[Found]:
    in_manifest = folders is not None
    if on_card := cards.card_file(path):
        if not on_card.is_flow:
            raise InputError(f"{path} holds no flow. Name its night's folder, {path.parent}.")
        return [_of_card(cards.session_source(on_card, options), options)]
    if cards.is_card_summary(path):
        raise InputError(f"{path} is a ResMed card's daily summary. Name the card's folder.")
    if whole := known.whole_of(path):
        return [_in_file(*whole, options, folders)]
    row = known.format_of(path, options)
    could_list = not in_manifest and (row is None or is_named_manifest(path))
    if could_list and (entries := read_manifest(path)):
        return _listed(entries, options)
    if row is None or not row.read_case:
        raise known.unusable(path, row, options)
    if row.check and not in_manifest:
        row.check(path)
    return [_in_file(row.series(path)[0] if row.series else path, row, options, folders)]


def _not_there(path: Path) -> InputError:
    beside = [each.name for each in path.parent.iterdir()] if path.parent.is_dir() else []
    nearest = difflib.get_close_matches(path.name, beside, n=1, cutoff=0.8)
    advice = f"Did you mean {path.with_name(nearest[0])}?" if nearest else "Check the path."
    return InputError(f"{path} does not exist. {advice}")


def _in_folder(folder: Path, options: ReadOptions, in_manifest: bool) -> list[Found]:
    paths = list(walk(folder))
    listed = [] if in_manifest else _by_manifests(paths, options)
    covered = {each.listing.folder for each in listed if each.listing}
    if folder.resolve() in covered:
        return listed
    if listed:
        used = {file.resolve() for each in listed for file in each.files}
        inside = {p for p in {path.parent for path in paths} if p.resolve() in covered}
        paths = [p for p in paths if inside.isdisjoint(p.parents) and p.resolve() not in used]
    found = survey(paths, options)
    paired, orphans = _pair_all(found, options)
    nights = [_of_card(source, options) for source in cards.card_sources(found.on_cards, options)]
    if not (paired or listed) and not any(file.is_flow for file in found.on_cards):
        raise _no_recordings(folder, found, options)
    _warn_of(
        orphans,
        "has annotations that belong to no recording by its name and folder",
        f" Give it its recording's name, or list both in a manifest. {SEE_INSPECT}",
    )
    doubtful = {path for _, pairing, *_ in paired.values() for path in pairing.doubtful}
    odd = [path for path in found.odd_tables() if path not in doubtful]
    _warn_of(odd, "is not a table of a known kind", " Inspect that file alone to see why.")
    return _named_apart([*listed, *nights, *paired.values()], folder)


def _by_manifests(paths: Sequence[Path], options: ReadOptions) -> list[Found]:
    """Find what the manifests among these files list. Each speaks for all below its folder."""
    manifests = sorted(filter(is_named_manifest, paths), key=lambda path: len(path.parts))
    listed: list[Found] = []
    done: set[Path] = set()
    for manifest in manifests:
        folder = manifest.parent
        if not done.isdisjoint(manifest.parents):
            continue
        if (count := sum(other.parent == folder for other in manifests)) > 1:
            raise InputError(f"{folder} has {count} manifests. Name the one to use.")
        if entries := read_manifest(manifest):
            done.add(folder)
            listed += _listed(entries, options)
            used = {file.resolve() for each in listed for file in each.files}
            found = survey((path for path in paths if folder in path.parents), options)
            mains = [*found.recordings, *(file.path for file in found.on_cards if file.is_flow)]
            _warn_of([p for p in mains if p.resolve() not in used], f"is not in {manifest.name}")
    return listed


def _named_apart(found: Sequence[Found], folder: Path) -> list[Found]:
    """Put its manifest's folder before a listed name that another record has too."""
    uses = Counter(each.pairing.name for each in found)
    named = []
    for each in found:
        pairing = each.pairing
        if each.listing and uses[pairing.name] > 1:
            within = Path(os.path.relpath(each.listing.folder, folder.resolve())).as_posix()
            each = each._replace(name=f"{within}/{pairing.name}")
        named.append(each)
    return named


def _no_recordings(folder: Path, found: Survey, options: ReadOptions) -> InputError:
    advice = "Name a folder with EDF files, WFDB records, signal tables or a ResMed DATALOG folder."
    unknown = (path for path, row in found.annotations.items() if not row and path.suffix != ".xml")
    tables = [path for path in unknown if path.exists() and path.stat().st_size > _FEW_BYTES]
    if found.on_cards:
        advice = "It is a ResMed card without flow (BRP) files, which some models do not write."
    elif tables:
        advice = str(known.unusable(tables[0], None, options))
    elif any(found.annotations.values()):
        advice = "It has annotations only: add their signals as EDF, or compare two with `match`."
    elif found.refused:
        # A report lies beside files of every kind, and says the least of them.
        path = min(found.refused, key=lambda path: path.suffix.lower() == ".pdf")
        advice = f"{path.name} {found.refused[path]}"
    return InputError(f"{folder} holds no recordings. {advice}")


def _listed(entries: Sequence[Entry], options: ReadOptions) -> list[Found]:
    """Find what a manifest lists."""
    folders: Folders = {}
    rows = [(entry, _find(entry.recording, options, folders)) for entry in entries]
    # Each part of a night that is split over files may have a row, if the rows agree.
    firsts: dict[object, Entry] = {}
    rows = [
        (entry, found)
        for entry, found in rows
        for first in [firsts.setdefault((found[0].files, entry.name, entry.listing), entry)]
        if first.recording == entry.recording or found[1:]
    ]
    seen: set[Path] = set()
    for entry, found in rows:
        if entry.name and len(found) > 1:
            raise InputError(f"{entry.where} gives one name to {len(found)} recordings. Remove it.")
        mains = {_main_file(each.files).resolve() for each in found}
        if mains & seen:
            raise InputError(f"{entry.where} lists a recording again. Keep one of the rows.")
        seen |= mains
    unnamed = [each for entry, found in rows if not entry.name for each in found]
    uses = Counter(each.pairing.name for each in unnamed)
    longer = record_names(
        [_main_file(each.files) for each in unnamed if uses[each.pairing.name] > 1]
    )
    listed = []
    for entry, found in rows:
        listing = entry.listing
        own = _with_correction(options, entry)
        lab = _scored_on(listing.truth, own)
        named = [path for path in (None if lab else listing.truth, listing.stages) if path]
        for each in found:
            pairing, files = each.pairing, each.files
            if lab:
                pairing = replace(pairing, files=(), shared=(), doubtful=(), scored_on=lab.pairing)
                files = (*files, *lab.files, *lab.pairing.files)
            elif listing.truth:
                pairing = replace(
                    pairing,
                    files=completing_files(pairing.files, named, pairing.options),
                    shared=(),
                    doubtful=tuple(p for p in pairing.doubtful if not any(map(p.samefile, named))),
                )
            pairing = replace(
                pairing,
                name=entry.name or longer.get(_main_file(each.files), pairing.name),
                files=tuple(dict.fromkeys((*pairing.files, *named))),
                truth=listing.truth,
                stages=listing.stages,
                alone=len(found) == 1,
                person=listing.person,
                options=own,
                source="argument" if own is options else "manifest",
            )
            listed.append(each._replace(files=files, pairing=pairing, listing=listing))
    return listed


def _with_correction(options: ReadOptions, entry: Entry) -> ReadOptions:
    """Take the offset and drift of a manifest's row."""
    row = entry.listing
    if row.offset is None and row.drift is None:
        return options
    if options.offset is not None or options.drift is not None:
        raise InputError(
            f"{entry.where} has an offset or a drift, and so has the command. Change the manifest, "
            "and leave out --offset and --drift."
        )
    return replace(options, offset=row.offset, drift=row.drift)


def _scored_on(truth: Path | None, options: ReadOptions) -> Found | None:
    """With an offset, the truth may be named by the recording on which it was scored."""
    if truth is None or options.offset is None:
        return None
    try:
        found = _find(truth, replace(options, channels={}, offset=None, drift=None), {})
    except InputError:  # It is an annotation file.
        return None
    if len(found) > 1:
        raise InputError(f"{truth} is named as a truth, but holds {len(found)} recordings.")
    return found[0]


def _warn_of(paths: Sequence[Path], fault: str, advice: str = "") -> None:
    if paths:
        more = f", as are {len(paths) - 1} more such files" if len(paths) > 1 else ""
        warn(f"{paths[0]} {fault}. It is left out{more}.{advice}")


_UNPAIRED = "has annotations that belong to no recording by its name and folder."


def stray_files(path: Path, read: Collection[Path], options: ReadOptions) -> dict[Path, str]:
    """Say of each file that looks like data, and is not among those `read`, why it is left out.

    `read` holds resolved paths. Beside a single file, only unpaired annotations are looked for.
    """
    if path.is_dir():
        found = survey(walk(path), options)
        reasons = dict.fromkeys(
            found.recordings, "is a copy of another recording, or is not in the manifest."
        )
        for file, row in found.annotations.items():
            reasons[file] = (
                _UNPAIRED if row else "is in no known format. Inspect that file alone to see why."
            )
        reasons |= found.refused
    else:
        beside = survey(files_in(path.parent), options)
        orphans = _pair_all(beside, options)[1]
        reasons = {file: _UNPAIRED for file in orphans if beside.annotations.get(file)}
    return {file: reasons[file] for file in sorted(reasons) if file.resolve() not in read}


def annotation_files(path: Path, options: ReadOptions) -> list[Path]:
    """Return the annotation files that a path stands for, if it leads to no recording."""
    if path.is_dir():
        found = survey(walk(path), options)
        if found.recordings or any(file.is_flow for file in found.on_cards):
            return []
        flags = [file.path for file in found.on_cards if file.is_flags]
        return [*flags, *(file for file, row in found.annotations.items() if row)]
    row = known.format_of(path, options, named=True) if path.is_file() else None
    return [path] if row and row.read_annotations and not row.read_case else []
