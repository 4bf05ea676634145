"""Finding the nights on ResMed SD cards, from the names of their files alone."""

import os
import re
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import date, timedelta
from functools import partial
from pathlib import Path

from apneabench.recordings.cases import Source
from apneabench.recordings.naming import unique_names
from apneabench.recordings.options import ReadOptions
from apneabench.recordings.resmed import read_night, read_session
from apneabench.recordings.resmed_files import SESSION_LAG, CardFile, card_file

_READ_KINDS = ("BRP", "PLD", "SAD", "SA2", "EVE", "CSL")


def card_sources(files: Iterable[CardFile], options: ReadOptions) -> list[Source]:
    """Group files into cards and nights, each night from noon to noon."""
    cards = defaultdict(list)
    for file in files:
        if file.kind in _READ_KINDS:
            cards[_card_folder(file.path)].append(file)
    sources = []
    for folder, card in unique_names(list(cards)).items():
        for night, members in sorted(_nights(cards[folder]).items()):
            name = f"{card}/{night:%Y%m%d}"
            read = partial(read_night, name, card, tuple(members), options)
            sources.append(Source(name, read, tuple(file.path for file in members)))
    return sources


def session_source(flow: CardFile, options: ReadOptions) -> Source:
    """Return one flow file as a record, with the files beside it that belong to its session."""
    beside = (card_file(path) for path in flow.path.parent.iterdir())
    nights = _nights([file for file in beside if file and file.kind in _READ_KINDS])
    members = tuple(
        file
        for file in nights[_night_of(flow)]
        if file.kind in ("EVE", "CSL")
        or file.path == flow.path
        or (file.kind != "BRP" and abs(file.time - flow.time) <= SESSION_LAG / 4)
    )
    card = _card_folder(flow.path).name
    name = f"{card}/{flow.time:%Y%m%d_%H%M%S}"
    read = partial(read_session, name, card, members, options)
    return Source(name, read, tuple(file.path for file in members))


def is_card_summary(path: Path) -> bool:
    """Tell the daily summary, which holds no waveform, and its dated backups."""
    return bool(re.fullmatch(r"STR([-_ ].*)?\.edf(\.gz)?", path.name, re.IGNORECASE))


def _card_folder(path: Path) -> Path:
    folder = Path(os.path.normpath(path.absolute())).parent
    for candidate in (folder, *folder.parents[:2]):
        if candidate.name.upper() == "DATALOG":
            return candidate.parent
    return folder.parent if re.fullmatch(r"(19|20)\d\d(\d{4})?", folder.name) else folder


def _night_of(file: CardFile) -> date:
    return (file.time - timedelta(hours=12)).date()


def _nights(files: Sequence[CardFile]) -> dict[date, list[CardFile]]:
    """Group by night. A session's files start seconds apart, and stay together across noon."""
    flows = sorted(file for file in files if file.kind == "BRP")
    times = [file.time for file in flows]
    nights = defaultdict(list)
    for file in sorted(files):
        after = bisect_left(times, file.time)
        near = flows[max(after - 1, 0) : after + 1]
        flow = min(near, key=lambda flow: abs(flow.time - file.time), default=file)
        nights[_night_of(flow if abs(flow.time - file.time) <= SESSION_LAG else file)].append(file)
    return nights
