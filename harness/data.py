"""Finding the cases that a path, a database's name or a fixture's name stands for."""

from __future__ import annotations

import os
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from functools import partial
from pathlib import Path

from apneabench.candidates.kinds import Kind, describe
from apneabench.recordings.cases import Case, Cases, Source
from apneabench.recordings.correction import corrected
from apneabench.recordings.errors import InputError, warn
from apneabench.recordings.finding.copies import find_copies, name_people
from apneabench.recordings.finding.discovery import find_sources
from apneabench.recordings.formats import edf, wfdb
from apneabench.recordings.formats.common.options import ReadOptions
from apneabench.recordings.formats.common.unknown_labels import warn_of_unused
from apneabench.recordings.formats.known import cards
from apneabench.recordings.recording import Recording

_OneData = str | os.PathLike[str] | Case | Cases | Recording
Data = _OneData | Iterable[_OneData]
_Found = tuple[_OneData, Source]

#: The endings of files that have no columns: signals, WFDB annotations and our sidecar.
_NO_TABLES = (*edf.SUFFIXES, *(f".{end}" for end in ("hea", "dat", "json", *wfdb.ANNOTATORS)))

DATABASES = {
    "apnea-ecg": "PhysioNet's Apnea-ECG Database: 70 nights of beats and minute labels",
    "apnea-ecg-signals": "The same with the ECG waveforms, 6 MB for each night",
    "ucddb": "PhysioNet's UCD Sleep Apnea Database: 25 polysomnograms with events and stages",
}


def load(
    path: Data,
    *,
    records: str | Iterable[str] | None = None,
    channels: Mapping[str, str] | None = None,
    columns: Mapping[str, str] | None = None,
    units: Mapping[str, str] | None = None,
    labels: Mapping[str, str] | None = None,
    offset: float | None = None,
    drift: float | None = None,
) -> Cases:
    """Find recordings and their annotations. Each case is read when it is asked for.

    Parameters
    ----------
    path
        A file, a WFDB record, a ResMed card or night, a manifest, or a folder of those. It can
        also be the name of a database or of a fixture, or a list of any of these.
    records
        Shell-style patterns, such as ``x*``, that pick records by name.
    channels
        For a role, the label or number of its channel, as in ``{"flow": "Nasal P"}``. A name of
        your own, as in ``{"radar": "Displacement"}``, gives ``recording.signals["radar"]``.
    columns
        For a field of a table, the header of its column, as in ``{"time": "t"}``.
    units
        For a field of a table, its unit, as in ``{"time": "min"}``.
    labels
        What an annotation's text means, as in ``{"Pause": "apnea"}``. The meaning is an event
        type, ``arousal`` or ``ignore``.
    offset, drift
        For a truth on another clock: second ``t`` of the recording is second
        ``offset + t * (1 + drift / 1e6)`` of the truth. They are in seconds and in parts per
        million, as `align` gives them. A manifest can give them for each recording instead.

    Returns
    -------
    Cases
        A sequence of `Case`. A night that is found twice is in it once.

    Raises
    ------
    InputError
        If no recording is found. A damaged file raises it when its case is read.

    Examples
    --------
    >>> import apneabench
    >>> _ = apneabench.synthesize("mild", "nights", nights=2, hours=0.1)
    >>> cases = apneabench.load("nights")
    >>> cases.names, cases[0].recording.duration
    (('mild-000', 'mild-001'), 360.0)
    """
    patterns = patterns_of(records)
    options = read_options(channels, columns, units, labels, offset, drift)
    sources = pick_records(gather_sources(path, options, patterns), patterns)
    warn_of_idle_options(options, [file for source in sources for file in source.files])
    return _LabelledCases(sources, options.labels) if options.labels else Cases(sources)


class _LabelledCases(Cases):
    """Only a pass through all cases shows that one of the user's labels fits nothing."""

    def __init__(self, sources: Iterable[Source], labels: Mapping[str, str]) -> None:
        super().__init__(sources)
        self._labels = labels

    def __iter__(self) -> Iterator[Case]:
        seen: set[str] = set()
        for case in super().__iter__():
            seen.update(text for text, _ in case.label_counts)
            yield case
        warn_of_unused(self._labels, seen)


def read_options(
    channels: Mapping[str, str] | None,
    columns: Mapping[str, str] | None,
    units: Mapping[str, str] | None,
    labels: Mapping[str, str] | None = None,
    offset: float | None = None,
    drift: float | None = None,
) -> ReadOptions:
    """Gather the arguments that tell the readers about a file."""
    return ReadOptions(
        channels=dict(channels or {}),
        columns=dict(columns or {}),
        units=dict(units or {}),
        labels=labels or {},
        offset=offset,
        drift=drift,
    )


def warn_of_idle_options(options: ReadOptions, files: Sequence[Path]) -> None:
    """Point out a flag for the readers that none of these files can use."""
    has_table = not all(file.name.lower().endswith(_NO_TABLES) for file in files)
    idle = [f"--channel {name}" for name in options.channels if not files]
    if not has_table:
        idle += [f"--column {field}" for field in options.columns]
        idle += [f"--unit {field}" for field in options.units if field != "zone"]
    if idle:
        cause = "it is for tables, and the data has none" if files else "the data is not in files"
        warn(f"{idle[0]} changes nothing, because {cause}.")


def patterns_of(records: str | Iterable[str] | None) -> list[str]:
    """Return the patterns that pick records; none stands for all records."""
    return [records] if isinstance(records, str) else list(records or ())


def gather_sources(data: Data, options: ReadOptions, patterns: Sequence[str] = ()) -> list[Source]:
    """Find each recording once, under a name that no other has.

    `patterns` spare a database from downloading the records that will not be picked.
    """
    items = [data] if isinstance(data, str | os.PathLike | Case | Cases | Recording) else list(data)
    wanted = patterns if len(items) == 1 else ()
    found = [(item, source) for item in items for source in _sources_of(item, options, wanted)]
    if not found:
        raise InputError("The data is empty. Give at least one path or case.")
    found = _each_night_once(_with_whole_cards(found, options), patterns)
    uses = Counter(source.name for _, source in found)
    sources: dict[str, Source] = {}
    for item, source in found:
        name = _with_folder(item, source) if uses[source.name] > 1 else source.name
        free = (f"{name} ({n})" if n > 1 else name for n in range(1, len(found) + 2))
        name = next(candidate for candidate in free if candidate not in sources)
        sources[name] = source.as_known(name)
    return with_correction(list(sources.values()), options)


def with_correction(sources: list[Source], options: ReadOptions) -> list[Source]:
    """Apply the offset and drift to fixtures and to cases in memory. Files have them already."""
    if options.offset is None and options.drift is None:
        return sources
    return [replace(each, read=partial(_read_corrected, each.read, options)) for each in sources]


def _read_corrected(read: Callable[[], Case], options: ReadOptions) -> Case:
    return corrected(read(), options.offset, options.drift)


def default_sources(kinds: Sequence[Kind | None]) -> list[Source]:
    """Return the fixtures that detectors of all these kinds can read."""
    from apneabench.fixtures.named import fixture_sources

    first, *others = map(fixture_sources, sorted({describe(kind).fixtures for kind in kinds}))
    names = [{source.name for source in sources} for sources in others]
    return [source for source in first if all(source.name in each for each in names)]


def pick_records(sources: Sequence[Source], patterns: Sequence[str]) -> list[Source]:
    """Keep the records whose name fits one of the patterns."""
    picked = set(pick_names([source.name for source in sources], patterns))
    return [source for source in sources if source.name in picked]


def pick_names(names: Sequence[str], patterns: Sequence[str]) -> list[str]:
    """Keep the records' names that fit one of the patterns; without patterns, all."""
    if not patterns:
        return list(names)
    picked: set[str] = set()
    for pattern in patterns:
        fitting = {name for name in names if _fits(name, pattern)}
        if not fitting:
            examples = ", ".join(names[:3])
            raise InputError(f"No record's name fits {pattern!r}. The names are like {examples}.")
        picked |= fitting
    return [name for name in names if name in picked]


def _fits(name: str, pattern: str) -> bool:
    """``x*`` picks ``db/x01`` and not ``xdb/a01``; ``card`` picks ``card/20250202``."""
    tails = [name.split("/", parts)[-1] for parts in (0, name.count("/"))]
    if "/" not in pattern and any(wildcard in pattern for wildcard in "*?["):
        return name == pattern or fnmatchcase(tails[-1], pattern)
    return f"/{pattern}/" in f"/{name}/" or any(fnmatchcase(tail, pattern) for tail in tails)


def _sources_of(item: _OneData, options: ReadOptions, patterns: Sequence[str]) -> Sequence[Source]:
    if isinstance(item, Cases):
        return item.sources
    if isinstance(item, Recording):
        item = Case("recording", item)
    if isinstance(item, Case):
        return [Source(item.name, partial(_as_it_is, item))]
    if not isinstance(item, str | os.PathLike):
        raise InputError(f"Data is a path or a Case, not a {type(item).__name__}.")
    from apneabench.fixtures import apnea_ecg, ucddb

    text = os.fspath(item)
    if not text:
        raise InputError("The path of the data is empty.")
    path = Path(text).expanduser()
    head, _, record = text.replace(os.sep, "/").partition("/")
    if not os.path.exists(path):  # noqa: PTH110 (Path.exists raises on a name that is too long)
        if head == "ucddb" and (record in ucddb.DATABASE.records or not Path(head).is_dir()):
            return ucddb.sources(record or patterns, options)
        if head in DATABASES and not Path(head).is_dir():
            return apnea_ecg.sources(record or patterns or "*", signals=head != "apnea-ecg")
        from apneabench.fixtures.named import FIXTURES, fixture_source

        if text in FIXTURES:
            return [fixture_source(text)]
    return apnea_ecg.with_people(find_sources(path, options))


def _with_whole_cards(found: list[_Found], options: ReadOptions) -> list[_Found]:
    """Read the cards that several paths lead to as if one folder held them all."""
    on_cards = [
        k
        for k, (item, source) in enumerate(found)
        if isinstance(item, str | os.PathLike)
        and not source.listing
        and all(map(cards.card_file, source.files))
        and re.fullmatch(r".*/\d{8}", source.name)
    ]
    if len({id(found[k][0]) for k in on_cards}) < 2:
        return found
    paths = [path for k in on_cards for path in found[k][1].files]
    files = {os.path.abspath(path): cards.card_file(path) for path in paths}  # noqa: PTH100 (keeps links)
    place = {path: k for k in on_cards for path in found[k][1].files}
    nights = cards.card_sources(filter(None, files.values()), options)
    if len(files) < len(paths):
        warn("The data names some nights of a card twice; each is used once.")
    placed = [(min(place[path] for path in night.files), night) for night in nights]
    placed += [(k, found[k][1]) for k in sorted(set(range(len(found))) - set(on_cards))]
    return [(found[k][0], source) for k, source in sorted(placed, key=lambda each: each[0])]


def _each_night_once(found: list[_Found], patterns: Sequence[str]) -> list[_Found]:
    """A night that counted twice would weigh double, and narrow the intervals."""
    found = _without_views(found, patterns)
    sources = [source for _, source in found]
    in_memory = {
        k: item.person
        for k, (item, _) in enumerate(found)
        if isinstance(item, Case) and item.person
    }
    copies = find_copies(sources, [_is_picked(each, patterns) for each in found], in_memory)
    if copies.originals:
        pair = min(copies.originals.items())
        copy, original = (next(iter(sources[k].files), sources[k].name) for k in pair)
        example = f"such as {copy}" + (f", a copy of {original}" if copy != original else "")
        count = len(copies.originals)
        warn(f"The data has {count} of its records twice, {example}. Each is used once.")
    kept = [k for k in range(len(found)) if k not in copies.originals]
    people = name_people(sources, kept, [*copies.originals.items(), *copies.rescored])
    for first, second in copies.rescored:  # They are one person's, even if nobody says whose.
        if first not in people:
            people[first] = people[second] = sources[first].read().person or sources[first].name
        people.setdefault(second, people[first])
    return [(found[k][0], sources[k].as_known(sources[k].name, people.get(k))) for k in kept]


def _without_views(found: list[_Found], patterns: Sequence[str]) -> list[_Found]:
    """Of Apnea-ECG's ``a01``, ``a01er`` and ``a01r``, keep the first that is there and picked."""
    from apneabench.fixtures.apnea_ecg import view_of

    picked = {
        each[1].files[0].name for each in found if each[1].files and _is_picked(each, patterns)
    }
    views = {
        k
        for k, (_, source) in enumerate(found)
        if (night := view_of(source))
        and picked & ({f"{night}.hea", f"{night}er.hea"} - {source.files[0].name})
    }
    if views and (left := [found[k][1] for k in sorted(views) if _is_picked(found[k], patterns)]):
        warn(
            f"{len(left)} of the records, such as {left[0].name}, repeat a night of Apnea-ECG "
            "and are left out. To use those with breathing signals, pass --records '*er'."
        )
    return [each for k, each in enumerate(found) if k not in views]


def _is_picked(found: _Found, patterns: Sequence[str]) -> bool:
    names = found[1].name, _with_folder(*found)
    return not patterns or any(_fits(name, pattern) for name in names for pattern in patterns)


def _with_folder(item: _OneData, source: Source) -> str:
    if not isinstance(item, str | os.PathLike):
        return source.name
    path = Path(item)
    return f"{(path if path.is_dir() else path.parent).as_posix()}/{source.name}"


def _as_it_is(case: Case) -> Case:
    return case
