"""Finding a table's header among titles, sheets and delimiters, and each field's column in it."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby, takewhile
from pathlib import Path

from apneabench.recordings.errors import InputError, unknown_name, warn
from apneabench.recordings.events import CLASS_OF
from apneabench.recordings.formats.common.channels import choose_channels, choose_sensors
from apneabench.recordings.formats.common.labels import event_type, is_subtype, sleep_stage
from apneabench.recordings.formats.common.marks import meaning_of
from apneabench.recordings.formats.common.options import ReadOptions
from apneabench.recordings.formats.common.unknown_labels import likely_type
from apneabench.recordings.formats.tables.columns import (
    FIELDS,
    NEEDS,
    STAGE_NAME,
    WORDED_FIELDS,
    Heading,
    Kind,
    candidates,
    condition_in,
    fold,
    is_complete,
    may_name_a_field,
    named_columns,
    parse_heading,
    precedence,
)
from apneabench.recordings.formats.tables.sheets import Sheet, is_value, listed
from apneabench.recordings.formats.tables.workbooks import Cell
from apneabench.recordings.recording import ROLES, SENSORS

#: A table of breaths this many times longer than any other is the data, and they are summaries.
_SUMMARY_RATIO = 5
#: As many as a spreadsheet has.
_MOST_COLUMNS = 2**14
_LONGEST_TITLE = 500


@dataclass(frozen=True)
class Header:
    """A row that names the fields of one kind of table, with the columns that may hold each.

    `stop` is the row at which another table begins, if one does.
    """

    sheet: Sheet
    row: int
    kind: Kind
    headings: Sequence[Heading]
    candidates: dict[str, dict[int, int]]
    stop: int | None = None

    def below(self, index: int) -> list[Cell]:
        """Return a column's cells in the head of the sheet."""
        return [row[index] for row in self.sheet.head[self.row + 1 :] if index < len(row)]

    def block(self, index: int) -> int:
        """Return which of the tables that stand side by side a column is in."""
        return sum(not heading.text for heading in self.headings[:index])

    def words(self, index: int) -> list[str]:
        """Return what heads a column: its name, the cells down to its values, and the one above."""
        cells = list(takewhile(lambda cell: not is_value(cell), self.below(index)[:3]))
        row = self.sheet.head[self.row - 1] if self.row > 0 else ()
        above = str(row[index]) if index < len(row) else ""
        # Only a lone word there belongs to the column.
        return [self.headings[index].text, *map(str, cells), "" if " " in above.strip() else above]

    @property
    def titles(self) -> list[str]:
        """The rows above the header, each as one line of text."""
        rows = self.sheet.head[: max(0, self.row)]
        return [" ".join(" ".join(map(str, row)).split())[:_LONGEST_TITLE] for row in rows]

    @property
    def values_below(self) -> int:
        """How many of the next rows hold a value."""
        indices = {
            index
            for field, ranks in self.candidates.items()
            for index in ranks
            if field not in WORDED_FIELDS
        }
        rows = self.sheet.head[self.row + 1 : self.row + 31]
        return sum(any(is_value(row[i]) for i in indices if i < len(row)) for row in rows)


def find_header(
    sheets: Sequence[Sheet], wanted: Sequence[Kind], options: ReadOptions
) -> Header | None:
    """Return the best header of any of the wanted kinds, or None."""
    if sheets and sheets[0].name and "sheet" in options.columns:
        name, names = options.columns["sheet"], [sheet.name for sheet in sheets]
        if name not in names:
            raise unknown_name(f"sheet in {sheets[0].path} with the name", name, names)
        sheets = [sheets[names.index(name)]]
    for spaced in (False, True):
        found = [
            min(headers, key=_merit)
            for sheet in sheets
            if sheet.is_spaced == spaced and (headers := list(_headers(sheet, wanted, options)))
        ]
        if found:
            best = min(found, key=lambda header: (_merit(header), -len(header.headings)))
            if len(wanted) > 1:
                return best
            return _one_table(_one_sheet(best, found) if best.sheet.name else best, options)
    return None


def no_header(path: Path, sheets: Sequence[Sheet], kind: Kind, options: ReadOptions) -> InputError:
    """Build the error for a file without the header of that kind, showing its likeliest row."""
    rows = [row for sheet in sheets if not sheet.is_spaced for row in sheet.head]
    if not any(str(cell).strip() for row in rows for cell in row):
        return InputError(f"{path} is empty. It needs a header with {NEEDS[kind]}.")
    words = [[str(c).strip() for c in row if str(c).strip() and not is_value(c)] for row in rows]
    likeliest = max(words, key=len)[:_MOST_COLUMNS]
    known = candidates(kind, [parse_heading(word) for word in likeliest], options)
    lacking = next((field for field in FIELDS[kind] if field not in known), "time")
    found = listed(likeliest) or "only numbers"
    asked = "".join(f", {f} as {n!r}" for f, n in named_columns(kind, options).items())
    example = f"--column {lacking}=HEADER"
    if kind == "signal" and lacking != "time":
        example += " or --column rr=HEADER. For a sensor of your own, use --channel NAME=HEADER"
    fault = (
        f"has no header with {NEEDS[kind]}{asked} (found: {found}). Add one, or name the columns "
        f"as in {example}."
    )
    if kind == "events" and not asked and mentions_annotations(sheets):
        # Naming columns helps only where a header stands over times, and not over epochs.
        has_header = any(len(row) == len(likeliest) and not any(map(is_value, row)) for row in rows)
        has_times = any(sum(map(is_value, row)) > 1 for row in rows) and "epo" not in found.lower()
        return unknown_layout(
            path, f"It {fault}" if len(likeliest) > 1 and has_header and has_times else ""
        )
    return InputError(f"{path} {fault}")


def mentions_annotations(sheets: Sequence[Sheet]) -> bool:
    """Tell whether a tenth of a file's first rows name a sleep stage or a breathing event.

    Numbers are stages too, if each is a digit alone on its line or the header says so.
    """
    rows = [row for sheet in sheets if not sheet.is_spaced for row in sheet.head[:200] if any(row)]
    texts = ("\t".join(map(str, row))[:_LONGEST_TITLE] for row in rows)
    parts = [[part.strip() for part in re.split(r"[\t,;:|=]| - ", text)] for text in texts]
    named = sum(any(map(_is_annotation, row)) for row in parts)
    lines = ["".join(row) for row in parts]
    are_digits = len(lines) > 9 and all(re.fullmatch(r"\d(\.0)?", line) for line in lines)
    has_header = any(re.match("(?i)epoch.*stage", line) for line in lines)
    return are_digits or has_header or (named > 0 and 10 * named >= len(rows))


def _is_annotation(text: str) -> bool:
    """A single letter may as well be the label of a heart beat."""
    is_stage = sleep_stage(text) in ("sleep", "wake")
    return text == "W" or (len(text) > 1 and (is_stage or likely_type(text) is not None))


def unknown_layout(path: Path, cause: str = "") -> InputError:
    """Build the error for annotations that are not read, with the table to convert them to."""
    return InputError(
        f"{path} looks like annotations in an unknown layout. {cause}{' ' * bool(cause)}"
        "You can convert it to a CSV table like this:\n"
        "    start,duration,type\n    0,30,W\n    30,90,N2\n    41.5,20,obstructive apnea\n"
        "Each row is an event or a sleep stage. Times are seconds from the recording's start."
    )


def _headers(sheet: Sheet, wanted: Sequence[Kind], options: ReadOptions) -> Iterator[Header]:
    blank, named = parse_heading(""), bool(options.columns or options.channels)
    for number, row in enumerate(sheet.head):
        words = (cell.strip() for cell in row if isinstance(cell, str) and not is_value(cell))
        if len(row) > _MOST_COLUMNS or not (named or any(map(may_name_a_field, words))):
            continue
        # A value beside a name makes the pair a detail such as "Start time, 22:00".
        values = [is_value(cell) for cell in row]
        if sum(values) > 2 * values.count(False):
            continue
        headings = [
            blank if value or (beside and index == 0) else parse_heading(str(cell))
            for index, (cell, value, beside) in enumerate(
                zip(row, values, [*values[1:], False], strict=False)
            )
        ]
        for kind in wanted:
            found = candidates(kind, headings, options)
            if is_complete(kind, found) and not any(
                any(values[i + 1 : i + 2]) for ranks in found.values() for i in ranks
            ):
                header = Header(sheet, number, kind, headings, found)
                if header.values_below or _stands_alone(header):
                    yield header


def _stands_alone(header: Header) -> bool:
    """Tell a header with no data below from a sentence that happens to use its words."""
    named = sum(bool(heading.key) for heading in header.headings)
    if header.sheet.is_spaced:
        return len(header.candidates) == named
    return len(header.candidates) >= min(3, named / 2)


def _merit(header: Header) -> tuple[bool, int, int]:
    order = precedence(header.kind, header.candidates)
    return not header.values_below, order, -len(header.candidates)


def _one_sheet(best: Header, found: Sequence[Header]) -> Header:
    rivals = [header for header in found if _merit(header)[:2] == _merit(best)[:2]]
    if len(rivals) == 1 or not best.values_below:
        return best
    longest, second, *_ = sorted(rivals, key=lambda header: header.row - len(header.sheet.cells))
    names = listed([header.sheet.name for header in rivals])
    fix = f'--column sheet="{second.sheet.name}"'
    lengths = [len(header.sheet.cells) - header.row for header in (longest, second)]
    if best.kind != "breaths" or lengths[0] < _SUMMARY_RATIO * lengths[1]:
        raise InputError(
            f"{best.sheet.path} has such a table on several sheets ({names}). "
            f"Name one, as in {fix}."
        )
    warn(f"{longest.sheet}: read as the longest of {names}. For another, pass {fix}.")
    return longest


def _next_section(header: Header) -> int | None:
    """Find a title such as Tymewear's "Heart Rate Section", below which the columns differ."""
    for number, row in enumerate(header.sheet.rows()):
        title = str(row[0]).strip().lower() if row else ""
        if number > header.row and title.endswith(" section") and not any(row[1:]):
            return number
    return None


def _one_table(best: Header, options: ReadOptions) -> Header:
    """Keep apart tables that stand below one another; a repeated header is only a new page."""

    def layout(header: Header) -> dict[int, str]:
        return {i: header.headings[i].text for ranks in header.candidates.values() for i in ranks}

    headers = _headers(best.sheet, [best.kind], options)
    alike = (header for header in headers if _merit(header)[:2] == _merit(best)[:2])
    tables = [next(pages) for _, pages in groupby(alike, layout)]
    if len(tables) == 1 or not best.values_below:
        return replace(best, stop=_next_section(best)) if best.kind == "breaths" else best
    stops = [header.row for header in tables[1:]]
    stops.append(len(best.sheet.cells) or best.sheet.text.count("\n") + 1)
    lengths = [stop - header.row for header, stop in zip(tables, stops, strict=True)]
    longest, (second, most) = lengths.index(max(lengths)), sorted(lengths)[-2:]
    where = f"{best.sheet} has such tables in rows {listed([str(h.row + 1) for h in tables])}"
    if best.kind != "breaths" or most < _SUMMARY_RATIO * second:
        raise InputError(f"{where}, with different headers. Save each in a file of its own.")
    warn(f"{where}; the longest, in row {tables[longest].row + 1}, is read.")
    return replace(tables[longest], stop=stops[longest])


def choose_columns(header: Header, options: ReadOptions) -> dict[str, int]:
    """Return the index of the column that holds each field; two equal claims are refused."""
    for field, name in named_columns(header.kind, options).items():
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
    sensors = choose_sensors(labels, chosen, named_columns("signal", options))
    return {field: index for field, index in chosen.items() if field not in SENSORS} | sensors


def _from_one_block(header: Header) -> dict[str, dict[int, int]]:
    """Of tables that stand side by side, take time and VE from the same one."""
    time = header.candidates["time"]
    ve = {
        index: rank + _detraction(header, index) for index, rank in header.candidates["ve"].items()
    }

    block = header.block
    pairs = {(t, v): (min(time[t], ve[v]), time[t] + ve[v]) for t in time for v in ve}
    pairs = {(t, v): rank for (t, v), rank in pairs.items() if block(t) == block(v)} or pairs
    best = [pair for pair, rank in pairs.items() if rank == min(pairs.values())]
    return header.candidates | {"ve": {v: 0 for _, v in best}, "time": {t: 0 for t, _ in best}}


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
        if rank < 0 or not STAGE_NAME.fullmatch(header.headings[index].key)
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
