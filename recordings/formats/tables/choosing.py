"""Choosing the column for each field, where a header has several that might hold it."""

import re
from collections.abc import Callable

from apneabench.recordings.errors import InputError
from apneabench.recordings.events import CLASS_OF
from apneabench.recordings.formats.common.channels import choose_channels, choose_sensors
from apneabench.recordings.formats.common.labels import event_type, is_subtype
from apneabench.recordings.formats.common.marks import meaning_of
from apneabench.recordings.formats.common.options import ReadOptions
from apneabench.recordings.formats.common.stage_labels import sleep_stage
from apneabench.recordings.formats.tables import kinds
from apneabench.recordings.formats.tables.cells import listed
from apneabench.recordings.formats.tables.gas import condition_in
from apneabench.recordings.formats.tables.headers import Header
from apneabench.recordings.formats.tables.headings import fold
from apneabench.recordings.recording import ROLES, SENSORS


def choose_columns(header: Header, options: ReadOptions) -> dict[str, int]:
    """Return the index of the column that holds each field; two equal claims are refused."""
    for field, name in kinds.named_columns(header.kind, options).items():
        if field not in header.candidates:
            raise InputError(
                f"{header.sheet} has no column {name!r} for {field} "
                f"(found: {listed([heading.text for heading in header.headings])})."
            )
    found = dict(header.candidates)
    if header.kind == "breaths":
        found = _from_one_block(header)
    if header.kind == "events":
        found |= _type_columns(header, options)
    chosen: dict[str, int] = {}
    for field, ranks in found.items():
        best = [index for index, rank in ranks.items() if rank == min(ranks.values())]
        if len(best) > 1 and field in ROLES and min(ranks.values()) >= 0:
            labels = [header.headings[index].label for index in best]
            picked = choose_channels(labels, ReadOptions(), header.sheet.path, positions=True)
            best = [best[picked[field]]] if field in picked else []
        if len(best) > 1 and header.kind == "breaths" and _are_copies(header, best):
            best = best[:1]
        if len(best) > 1:
            texts = [header.headings[index].text for index in best]
            fix = f'Name one with --column {field}="{texts[0]}"'
            raise InputError(
                f"{header.sheet} has {len(best)} columns that could be {field} "
                f"({listed(texts)}). {fix if len(set(texts)) > 1 else 'Rename all but one'}."
            )
        chosen |= dict.fromkeys([field], best[0]) if best else {}
    if header.kind != "signal":
        return chosen
    labels = [heading.label for heading in header.headings]
    sensors = choose_sensors(labels, chosen, kinds.named_columns("signal", options))
    return {field: index for field, index in chosen.items() if field not in SENSORS} | sensors


def _from_one_block(header: Header) -> dict[str, dict[int, int]]:
    """Of tables that stand side by side, take time and VE from the same one."""
    time = header.candidates["time"]
    ve = {
        index: rank + _detraction(header, index) for index, rank in header.candidates["ve"].items()
    }

    def block(index: int) -> int:
        return sum(not heading.text for heading in header.headings[:index])

    pairs = {(t, v): (min(time[t], ve[v]), time[t] + ve[v]) for t in time for v in ve}
    pairs = {(t, v): rank for (t, v), rank in pairs.items() if block(t) == block(v)} or pairs
    best = [pair for pair, rank in pairs.items() if rank == min(pairs.values())]
    return {"ve": {v: 0 for _, v in best}, "time": {t: 0 for t, _ in best}}


def _are_copies(header: Header, indices: list[int]) -> bool:
    first, *others = ((header.headings[index].unit, header.below(index)) for index in indices)
    return all(other == first for other in others)


def _detraction(header: Header, index: int) -> int:
    """Read a name on in the rows below: VE over ``STPD`` is dry gas, and over ``VO2`` a ratio."""
    words = header.words(index)
    if words[0].endswith("/") or any(fold(word).endswith("o2") for word in words[:-1]):
        return 100
    return int(condition_in(words) not in (None, "BTPS"))


def _type_columns(header: Header, options: ReadOptions) -> dict[str, dict[int, int]]:
    """Prefer the columns that hold event names, since "Type" may only say "Respiratory"."""
    listed_types = header.candidates.get("type", {})
    named = {
        index: rank
        for index, rank in listed_types.items()
        if rank < 0 or header.headings[index].key not in kinds.STAGE_NAMES
    }
    used = {index for ranks in header.candidates.values() for index in ranks}
    unused = {index: 0 for index in range(len(header.headings)) if index not in used}

    def holding(ranks: dict[int, int], test: Callable[[str], object]) -> dict[int, int]:
        return {i: rank for i, rank in ranks.items() if any(map(test, _words(header, i)))}

    def is_event(word: str) -> bool:
        """In a column that is not named as the type, "AM" is the morning."""
        return meaning_of(word, options) in CLASS_OF and (bool(named) or fold(word) != "am")

    events = holding(named or unused, is_event)
    qualified = holding(named | unused, is_subtype)
    for subtype in qualified:
        if subtype not in named and not re.search("type|class|kind", header.headings[subtype].key):
            continue
        for index in named | unused:
            if index in qualified or not _is_class_of(header, index, subtype):
                continue
            if index in named:
                return {"type": {index: 0}, "subtype": {subtype: 0}}
            if named.get(subtype, -1) >= 0:  # A tie, for the user to settle.
                return {"type": {index: 0, subtype: 0}}
    stages = holding(unused, lambda word: sleep_stage(word) == "sleep")
    types = events or named or listed_types or stages
    return {"type": types} if types else {}


def _words(header: Header, index: int) -> set[str]:
    return {cell for cell in header.below(index) if isinstance(cell, str)}


def _is_class_of(header: Header, index: int, subtype: int) -> bool:
    """Tell whether a column names the event in most rows in which another says "Obstructive"."""
    rows = (row for row in header.sheet.head[header.row + 1 :] if len(row) > max(index, subtype))
    names = [event_type(str(row[index])) for row in rows if is_subtype(str(row[subtype]))]
    return 2 * names.count(None) < len(names)
