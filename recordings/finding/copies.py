"""Finding the sources that are one night, which must count once, and who is who among them.

Only sources whose files begin alike are read and compared, so a cohort without copies is not read.

A card's folder is a person, and so is an id among the manifests of one folder. Two of these that
hold the same night are one person. Two that merely have the same name are not.
"""

import gzip
import hashlib
import warnings
import zlib
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from apneabench.recordings.cases import Case, Source
from apneabench.recordings.errors import InputError, warn
from apneabench.recordings.fingerprints import content_checksum
from apneabench.recordings.formats import known
from apneabench.recordings.formats.common.channels import role_of
from apneabench.recordings.formats.common.clock_times import NO_DATES
from apneabench.recordings.formats.common.format import unique_names
from apneabench.recordings.formats.known import cards

_SKETCH_SAMPLES = 2000
_OPENING_SECONDS = 300
#: Different nights may be alike in these signals, so they alone make no copy.
_MINOR = {"spo2", "pressure", "leak", "position"}


@dataclass(frozen=True)
class _Content:
    """The checksums of a case's signals and of its truth, by part."""

    signals: dict[str, bytes]
    truth: dict[str, bytes]
    person: str | None
    clock: datetime | None
    #: Some samples of the flow, by which it is known in a format that rounds it otherwise. A
    #: fingerprint would not do, since a short or steady night has none.
    sketch: tuple[float, ...] = ()
    #: The checksum of the flow's first minutes, unless they only repeat a few values.
    opening: bytes | None = None
    length: int = 0


@dataclass(frozen=True)
class Copies:
    """What was found, by the positions of the sources.

    Attributes
    ----------
    originals
        For each source that is to be left out, the one that stands for it.
    rescored
        Pairs with the same signals and different truths.
    """

    originals: dict[int, int]
    rescored: list[tuple[int, int]]


class _Night:
    def __init__(self, source: Source, person: str | None, *, wanted: bool) -> None:
        self.source, self.person, self.wanted = source, person, wanted
        self.format = source.files[0].suffix if source.files else None
        self.flows = cards.flow_files(source.files)
        self.short_name = source.name.rpartition("/")[2]

    def __str__(self) -> str:
        return str(self.source.files[0]) if self.source.files else self.source.name

    @cached_property
    def content(self) -> _Content | None:
        """``None`` if it cannot be read, which is reported when its turn comes."""
        with warnings.catch_warnings(), suppress(Exception):
            warnings.simplefilter("ignore")
            return _content(self.source.read(), self.source)
        return None

    @property
    def merit(self) -> tuple[int, ...]:
        """Of two copies, the one that says more is kept."""
        known = self.content or _Content({}, {}, None, None)
        source = self.source
        is_link = any(file.is_symlink() for file in source.files)
        said = len(self.flows), len(known.truth), len(known.signals), bool(known.person)
        return self.wanted, *said, bool(source.listing), bool(known.clock), not is_link


def find_copies(
    sources: Sequence[Source], wanted: Sequence[bool], people: Mapping[int, str]
) -> Copies:
    """Compare the sources that could be copies, and warn of those that are alike and yet differ.

    Parameters
    ----------
    wanted
        Whether each was picked by name, and so is to be kept rather than its copy.
    people
        The persons of the cases that are in memory. One of those is a copy only of a case with
        its name or its person.
    """
    nights = [_Night(s, people.get(k), wanted=wanted[k]) for k, s in enumerate(sources)]
    alike: dict[int, set[int]] = defaultdict(set)
    for group in _suspects(nights):
        for k in group:
            alike[k].update(group)
    found, kept, doubts = Copies({}, []), set[int](), []
    for k in sorted(alike, key=lambda k: (nights[k].merit, -k), reverse=True):
        verdicts = {j: _compare(nights[j], nights[k]) for j in sorted(alike[k] & kept)}
        if same := [j for j, verdict in verdicts.items() if verdict == _SAME]:
            found.originals[k] = same[0]
            continue
        kept.add(k)
        found.rescored.extend((j, k) for j, verdict in verdicts.items() if verdict == _RESCORED)
        doubts += [f"{nights[j]} and {nights[k]} {v}" for j, v in verdicts.items() if v][:1]
    if doubts:
        more = f" {len(doubts) - 1} more pairs are like this." if doubts[1:] else ""
        warn(f"{doubts[0]}. Both are used. If they are one night, leave one out.{more}")
    return found


def _suspects(nights: Sequence[_Night]) -> Iterator[list[int]]:
    filed = {night.short_name for night in nights if night.source.files}
    both = filed & {night.short_name for night in nights if not night.source.files}
    groups: dict[Hashable, list[int]] = defaultdict(list)
    for k, night in enumerate(nights if nights[1:] else ()):
        keys: set[Hashable] = {("person", night.person)} if night.person else set()
        if night.short_name in both:
            keys.add(night.short_name)
        elif not night.source.files:
            keys.add(night.source.name)
        if night.flows:
            keys.update((f.time, mark) for f in night.flows for mark in _beginnings(f.path))
        elif night.source.files:
            keys.update(_beginnings(night.source.files[0]))
        for key in keys:
            groups[key].append(k)
    yield from (group for group in groups.values() if group[1:])
    yield from _in_other_formats(nights)


def _in_other_formats(nights: Sequence[_Night]) -> Iterator[list[int]]:
    """Yield the cases that we wrote in several formats with one person and the same lengths."""
    groups: dict[Hashable, list[int]] = defaultdict(list)
    for k, night in enumerate(nights):
        with suppress(InputError):
            if night.source.files and (sidecar := known.read_sidecar(night.source.files[0])):
                person = sidecar.of_case["person"] or night.short_name
                groups[person, *sidecar.grids.items()].append(k)
    return (group for group in groups.values() if len({nights[k].format for k in group}) > 1)


_SAME = "are the same"
_RESCORED = "have the same signals but different annotations"


def _compare(kept: _Night, other: _Night) -> str | None:
    """Say how two nights are alike; ``None`` if they are not."""
    a, b = kept.content, other.content
    if a is None or b is None:
        files = [{file.resolve() for file in night.source.files} for night in (kept, other)]
        return _SAME if files[0] and files[0] == files[1] else None
    if not ((a.signals.keys() & b.signals.keys()) - _MINOR and _agree(a.signals, b.signals)):
        if kept.format != other.format and _is_rounded(a.sketch, b.sketch):
            return "look like one night in two formats"
        begin_alike = a.opening and a.clock and (a.opening, a.clock) == (b.opening, b.clock)
        if begin_alike and a.length != b.length and not (kept.flows or other.flows):
            return "begin with the same flow at the same time, and end differently"
        return _compare_sessions(kept, other)
    if a.clock and b.clock and a.clock != b.clock:
        return "have the same signals but start at different times"
    if not _agree(a.truth, b.truth):
        return _RESCORED
    rows = kept.source.listing, other.source.listing
    apart = rows[0] and rows[1] and rows[0].folder != rows[1].folder
    if a.person and b.person and a.person != b.person and not apart:
        return f"have the same signals but are said to be of {a.person!r} and of {b.person!r}"
    return _SAME


def _compare_sessions(kept: _Night, other: _Night) -> str | None:
    """A night of a card can be a part of another, as in a backup made between two sessions."""
    within = [any(cards.is_part_of(flow, whole) for whole in kept.flows) for flow in other.flows]
    row = other.source.listing
    if within and all(within) and not (row and (row.truth or row.stages)):
        return _SAME
    return "share a flow file" if any(within) else None


def _is_rounded(a: Sequence[float], b: Sequence[float]) -> bool:
    return len(a) == len(b) > 0 and np.allclose(a, b, rtol=0, atol=1e-3 * np.ptp(a))


def _agree(a: Mapping[str, bytes], b: Mapping[str, bytes]) -> bool:
    return all(a[part] == b[part] for part in a.keys() & b.keys())


def _content(case: Case, source: Source) -> _Content:
    recording = case.recording
    signals = {**recording.signals, "beats": recording.beats, "breaths": recording.breaths}
    truth = {
        "truth": None if case.truth is None else (case.truth, case.classes, case.annotated),
        "sleep": case.sleep,
        "arousals": recording.arousals,
        "valid": recording.valid if recording.signals else None,
    }
    sums = [
        {part: content_checksum(value) for part, value in each.items() if value is not None}
        for each in (signals, truth)
    ]
    # A card's person is only its folder's name.
    stated = source.listing and source.listing.person
    person = stated or (None if case.origin == "resmed" else case.person)
    clock = None if case.clock and case.clock.date() in NO_DATES else case.clock
    flow = recording.flow.samples if recording.flow is not None else np.empty(0)
    sketch = np.nan_to_num(flow[:: len(flow) // _SKETCH_SAMPLES + 1])
    first = flow[: round(_OPENING_SECONDS * recording.flow.rate)] if recording.flow else flow
    opening = content_checksum(first) if len(np.unique(first)) > _OPENING_SECONDS else None
    return _Content(sums[0], sums[1], person, clock, tuple(sketch.tolist()), opening, len(flow))


_HEAD_BYTES = 2**15
_MAX_RECORD_BYTES = 2**24
_OPENING_BYTES, _FEWEST_VALUES = 2**11, 32
_NO_START = b"01.01.8500.00.00"


def _beginnings(main: Path) -> set[bytes]:
    """Return a value for each file of a recording's signals or beats, which its copies share.

    Names, line ends, packing and an EDF's patient, date and annotations do not count. Different
    recordings may share one too, so it only says which are worth comparing.
    """
    found: set[bytes] = set()
    header = known.header_format(main)
    for file in header.data_files(main) if header and header.data_files else [main]:
        with suppress(OSError, EOFError, zlib.error):
            opened = gzip.open if file.suffix.lower() == ".gz" else open
            with opened(file, "rb") as stream:
                heads = _first_samples(stream)  # type: ignore[arg-type]
                if heads is None:
                    stream.seek(0)
                    heads = [stream.read(2 * _HEAD_BYTES).replace(b"\r", b"")[:_HEAD_BYTES]]
            size = file.stat().st_size if header else 0
            found.update(hashlib.sha256(b"%d %b" % (size, head)).digest() for head in heads)
    return found


def _first_samples(stream: IO[bytes]) -> list[bytes] | None:
    """Return an EDF or BDF file's length with its first samples; ``None`` for any other file.

    Then comes its start with how each flow or ECG begins, which other exports of the night share.
    """
    head = stream.read(256)
    if not (head[:1] in (b"0", b"\xff") and head[252:].strip(b" \0").isdigit()):
        return None
    count, width = int(head[252:].strip(b" \0")), 2 if head[:1] == b"0" else 3
    fields = stream.read(256 * count)
    lengths = [fields[216 * count + 8 * k :][:8].strip(b" \0") for k in range(count)]
    if not all(map(bytes.isdigit, lengths)):
        return None
    sizes = [width * int(length) for length in lengths]
    is_signal = [b"DF Annotations" not in fields[16 * k : 16 * k + 16] for k in range(count)]
    labels = [fields[16 * k : 16 * k + 16].decode("latin-1") for k in range(count)]
    openings = {
        k: bytearray() for k in range(count) if sizes[k] and role_of(labels[k]) in ("flow", "ecg")
    }
    samples = bytearray(head[236:244])
    while sum(sizes) < _MAX_RECORD_BYTES and len(samples) < _MAX_RECORD_BYTES:
        if len(samples) >= _HEAD_BYTES and all(len(o) >= _OPENING_BYTES for o in openings.values()):
            break
        record = [stream.read(size) for size in sizes]
        if not (new := b"".join(part for part, ok in zip(record, is_signal, strict=True) if ok)):
            break
        samples += new
        for k, opening in openings.items():
            opening += record[k]
    begins = (bytes(opening[:_OPENING_BYTES]) for opening in openings.values())
    # Many nights begin with a flat line or a calibration.
    start = head[168:184]
    telling = [start + b for b in begins if len(set(b)) > _FEWEST_VALUES and start != _NO_START]
    return [bytes(samples[:_HEAD_BYTES]), *telling]


class _Who(NamedTuple):
    """An id in a folder's manifests, or a card's folder if the id is empty."""

    id: str
    folder: Path


def name_people(
    sources: Sequence[Source], kept: Iterable[int], same: Iterable[tuple[int, int]]
) -> dict[int, str]:
    """Name the person of each of the `kept` sources that is on a card or has one in a manifest.

    Sources go by their positions; `same` holds the pairs that are one night.
    """
    own = {k: who for k, source in enumerate(sources) if (who := _who(source))}
    groups = {who: {who} for who in own.values()}
    for pair in same:
        known = [own[k] for k in pair if k in own]
        own |= {k: who for who in known for k in pair if k not in own}
        joined = {member for who in known for member in groups[who]}
        # Whom one folder's manifests tell apart stay apart, even on one card.
        folders = [who.folder for who in joined if who.id]
        if len(folders) == len(set(folders)):
            groups |= dict.fromkeys(joined, joined)
    used = {k: own[k] for k in kept if k in own}
    in_use = set(used.values())
    first = {
        who: min(groups[who], key=lambda each: (not each.id, each not in in_use, each))
        for who in in_use
    }
    names = _names(set(first.values()))
    return {k: names[first[who]] for k, who in used.items()}


def _who(source: Source) -> _Who | None:
    if source.listing and source.listing.person:
        return _Who(source.listing.person, source.listing.folder)
    return _Who("", source.card) if source.card else None


def _names(people: set[_Who]) -> dict[_Who, str]:
    cards = unique_names([who.folder for who in people if not who.id])
    uses = Counter(who.id for who in people if who.id)
    clashing = sorted(who for who in people if uses[who.id] > 1)
    folders = unique_names(list({who.folder for who in clashing}))
    if clashing:
        a, b = clashing[:2]
        warn(
            f"The manifests in {a.folder} and {b.folder} both have a person {a.id!r}. Such ids are "
            "taken for different people. If they are the same, put the manifests in one folder."
        )
    return {
        who: f"{folders[who.folder]}/{who.id}" if uses[who.id] > 1 else who.id or cards[who.folder]
        for who in people
    }
