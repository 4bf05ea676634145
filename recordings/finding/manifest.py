"""A table that lists recordings, each with its annotation files and its person.

A column that is not used is named in a warning, if it could change a score.
"""

import difflib
import math
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path
from typing import NamedTuple

from apneabench.recordings.cases import Listing
from apneabench.recordings.correction import check_correction
from apneabench.recordings.display import first_few
from apneabench.recordings.errors import InputError, warn
from apneabench.recordings.formats import known
from apneabench.recordings.formats.common.labels import compact

#: For each field, the headers that it goes by, the preferred one first.
_HEADERS = {
    "recording": "signal signals edf psg path file filename recording record",
    "truth": "truth annotations annotation events xml labels",
    "stages": "stages stage hypnogram",
    "person": "person subject patient participant pid subj sub pat individual proband nsrrid",
    "name": "name record recording",
    "duration": "duration durations durationsec durationseconds seconds",
    "offset": "offset offsets offsetsec offsetseconds clockoffset",
    "drift": "drift driftppm clockdrift",
}
_FILLERS = ("", "file", "path", "id")
_PERSON_FILLERS = ("", "id", "no", "nr", "num", "number", "code", "name")
#: Headers of facts about a night that are neither a person nor a time.
_OTHER_FACTS = re.compile(
    r"age|sex|gender|bmi|weight|height|[ao]?(ahi|rdi|odi)\d?|severity|diagnosis|notes?|comments?"
    r"|site|cent(er|re)|lab|device|split|fold|set|visit|night|session|scorer"
)
_TIME_HEADER = re.compile(r"date|datum|time|start|clock|lights|onset|shift|delay|offset|drift")
_TIME_CELL = re.compile(r"\d:\d\d|^\d{1,4}([-/.])\d\d?\1\d{2,4}\b")
#: What people write in a cell to say that the person is not known.
_NOBODY = ("", "-", "?", "na", "n/a", "#n/a", "nan", "none", "null", "unknown")
_HEAD_ROWS = 20


@dataclass(frozen=True)
class Entry:
    """One row; `where` names it for a message."""

    where: str
    recording: Path
    name: str | None
    listing: Listing


class Facts(NamedTuple):
    """What a manifest among annotation files says of a record."""

    person: str | None = None
    duration: float | None = None
    offset: float | None = None
    drift: float | None = None


def is_named_manifest(path: Path) -> bool:
    """Tell a table named ``manifest``."""
    return path.stem.lower() == "manifest" and path.suffix.lower() in known.TABLE_SUFFIXES


def read_manifest(path: Path) -> list[Entry] | None:
    """Read a manifest, whose paths count from its own folder; ``None`` if the table is not one."""
    try:
        table = known.read_rows(path)
    except InputError:
        return None
    if (rows := _named_cells(table, ["recording"], path)) is None:
        return None
    if not rows:
        raise InputError(f"{path} lists no recordings. Add a row for each.")
    return [_entry(cells, path.parent, f"{path}, row {number}") for number, cells in rows.items()]


def read_facts(path: Path) -> dict[str, Facts]:
    """Read a manifest that has no recordings, by each record's name and by its file."""
    keys = ("recording", "truth", "name")
    if (rows := _named_cells(known.read_rows(path), keys, path)) is None:
        raise InputError(f"{path} has no column record. Give it record, and person or duration.")
    facts: dict[str, Facts] = {}
    for number, cells in rows.items():
        seconds = _seconds(cells["duration"], path) if "duration" in cells else None
        own = Facts(cells.get("person"), seconds, *_correction(cells, f"{path}, row {number}"))
        if cells.keys().isdisjoint(keys):
            raise InputError(f"{path}, row {number} names no record. Fill it in, or remove it.")
        for key in filter(None, map(cells.get, keys)):
            if facts.setdefault(key, own) != own:
                raise InputError(f"{path} has two different rows for {key!r}. Keep one.")
    return facts


def _named_cells(
    table: Sequence[list[str]], keys: Sequence[str], path: Path
) -> dict[int, dict[str, str]] | None:
    """Return the filled cells of each row, by row number and field.

    The result is ``None`` if no header has one of the fields in `keys`.
    """
    headers = [(i, _columns(row)) for i, row in enumerate(table[:_HEAD_ROWS])]
    headers = [(i, columns) for i, columns in headers if not columns.keys().isdisjoint(keys)]
    if not headers:
        return None
    top, columns = max(headers, key=lambda header: len(header[1]))
    body = {
        number: row
        for number, row in enumerate(table[top + 1 :], top + 2)
        if any(row) and not row[0].startswith("# ") and row != table[top]
    }
    for index, (header, *cells) in enumerate(zip_longest(table[top], *body.values(), fillvalue="")):
        if index not in columns.values() and any(cells):
            _account_for(header, list(filter(None, cells)), columns, path)
    rows = {
        number: {
            field: row[index]
            for field, index in columns.items()
            if index < len(row)
            and row[index].lower() not in (_NOBODY if field == "person" else [""])
        }
        for number, row in body.items()
    }
    _check_people({number: cells.get("person") for number, cells in rows.items()}, path)
    return rows


def _seconds(text: str, path: Path) -> float:
    try:
        seconds = float(text)
    except ValueError:
        seconds = math.nan
    if not 0 < seconds < math.inf:
        raise InputError(f"{path} has the duration {text!r}. Give seconds, as in 28800.")
    return seconds


def _correction(cells: Mapping[str, str], where: str) -> tuple[float | None, float | None]:
    """Return a row's offset and drift. A spreadsheet may write them with a decimal comma."""

    def number(name: str) -> float | None:
        try:
            return float(cells[name].replace(",", ".")) if name in cells else None
        except ValueError:
            raise InputError(f"{where} has the {name} {cells[name]!r}. Give a number.") from None

    offset, drift = number("offset"), number("drift")
    check_correction(offset, drift, f" in {where}")
    return offset, drift


def _columns(row: list[str]) -> dict[str, int]:
    texts = list(map(compact, row))
    columns: dict[str, int] = {}
    for name, headers in _HEADERS.items():
        fillers = _PERSON_FILLERS if name == "person" else _FILLERS
        spellings = (word + filler for word in headers.split() for filler in fillers)
        indices = (texts.index(text) for text in spellings if text in texts)
        if (index := next((i for i in indices if i not in columns.values()), None)) is not None:
            columns[name] = index
    return columns


def _account_for(header: str, cells: list[str], used: Collection[str], path: Path) -> None:
    """Warn of an unused column, unless it plainly holds neither a file, a person nor a time."""
    text = compact(header)
    lacking = [word for name in _HEADERS if name not in used for word in _HEADERS[name].split()]
    if text in ("record", "recording") or _OTHER_FACTS.fullmatch(text):
        return
    if twice := [name for name in _columns([header]) if name in used]:
        advice = f"Another column gives the {twice[0]}. To use this one, remove the other."
    elif _TIME_HEADER.search(text) or all(map(_TIME_CELL.search, cells)):
        advice = (
            "Times are taken from the files. To correct them, add the column offset, in seconds, "
            "or drift, in ppm."
        )
    elif nearest := difflib.get_close_matches(text, lacking, n=1, cutoff=0.8 if text[3:] else 1):
        advice = f"Is it {nearest[0]!r}? If so, rename it."
    elif all(_exists(path.parent / cell) for cell in cells):
        advice = "If its files hold the events or the sleep stages, rename it to truth or stages."
    elif "person" not in used and not any(re.fullmatch(r"-?\d*[.,]\d*[1-9]\d*", c) for c in cells):
        advice = "If it says who was recorded, rename it to person. Else each record is a person."
    else:
        return
    column = f"the column {header!r}" if header else f"a column without a header ({cells[0]!r})"
    warn(f"{path} has {column}, which is not used. {advice}")


def _check_people(people: Mapping[int, str | None], path: Path) -> None:
    """Point out what would put one person's nights into different folds."""
    spellings: dict[tuple[str, ...], str] = {}
    for person in dict.fromkeys(filter(None, people.values())):
        parts = re.findall(r"\d+|[^\W\d_]+", person.casefold().removesuffix(".0"))
        first = spellings.setdefault(tuple(part.lstrip("0") for part in parts), person)
        if first != person:
            warn(
                f"{path} has the people {first!r} and {person!r}, who count as two. If they are "
                "one person, spell the name the same way in each row."
            )
            break
    if spellings and (blank := [str(number) for number, who in people.items() if not who]):
        warn(
            f"{path} names no person in row {first_few(blank, 3)}. Each such record counts as a "
            "person of its own, unless its files say who it is."
        )


def _entry(cells: dict[str, str], folder: Path, where: str) -> Entry:
    if "recording" not in cells:
        raise InputError(f"{where} names no recording. Fill it in, or remove the row.")
    paths = {}
    for name in ("recording", "truth", "stages"):
        if text := cells.get(name):
            path = folder / text.replace("\\", "/")
            if not _exists(path):
                raise InputError(
                    f"{where} names {text!r}, but there is no {path}. Paths count from the "
                    "manifest's folder."
                )
            paths[name] = path
    truth = paths.get("truth"), paths.get("stages")
    listing = Listing(folder.resolve(), cells.get("person"), *truth, *_correction(cells, where))
    return Entry(where, paths["recording"], cells.get("name"), listing)


def _exists(path: Path) -> bool:
    try:
        return known.or_its_header(path).exists()
    except (OSError, ValueError):  # The cell is no possible file name.
        return False
