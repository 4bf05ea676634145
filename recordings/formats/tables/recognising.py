"""Telling what kind of table a file holds."""

import re
from pathlib import Path

from apneabench.recordings.errors import InputError
from apneabench.recordings.formats.common.format import WORKBOOK_SUFFIXES, Probe, quietly
from apneabench.recordings.formats.common.options import NO_OPTIONS, ReadOptions
from apneabench.recordings.formats.tables.columns import (
    FIELDS,
    Kind,
    candidates,
    check_fields,
    named_columns,
)
from apneabench.recordings.formats.tables.headers import (
    Header,
    find_header,
    mentions_annotations,
    no_header,
)
from apneabench.recordings.formats.tables.intervals import looks_like_bare_intervals
from apneabench.recordings.formats.tables.sheets import is_value, open_sheets
from apneabench.recordings.formats.tables.signals import read_signal_case
from apneabench.recordings.formats.tables.workbooks import is_workbook
from apneabench.recordings.recording import SENSORS

TABLE_SUFFIXES = (".csv", ".tsv", ".txt", *WORKBOOK_SUFFIXES)

_FIRST_BYTES = 2**19
_MOST_ANNOTATIONS = 10_000


def holds(kind: Kind, probe: Probe) -> bool:
    """Tell whether a file is a table of this kind. It is looked at once for all kinds."""
    if "table" not in probe.notes and probe.path.is_file() and not is_other_xml(probe.path):
        probe.notes["table"] = None
        with quietly():
            probe.notes["table"] = table_kind(probe.path, probe.options)
    return probe.notes.get("table") == kind


def is_other_xml(path: Path) -> bool:
    """Tell an XML file that is no workbook."""
    return path.suffix.lower() == ".xml" and not is_workbook(path)


def seems_annotations(path: Path) -> bool:
    """Tell a table whose rows name sleep stages or events, in whatever layout."""
    with quietly():
        sheets = [] if is_other_xml(path) else open_sheets(path, first_bytes=_FIRST_BYTES)
        # A long table with a column of stages is more likely one of samples.
        length = max((len(sheet.cells) or sheet.text.count("\n") for sheet in sheets), default=0)
        return length < _MOST_ANNOTATIONS and mentions_annotations(sheets)
    return False


def fault_of(path: Path, options: ReadOptions) -> InputError | None:
    """Say why a file that is named like a table holds no recording."""
    if path.suffix.lower() not in (*TABLE_SUFFIXES, ".xml") or is_other_xml(path):
        return None
    try:
        sheets = open_sheets(path)
        if not options.channels and seems_annotations(path):
            return no_header(path, sheets, "events", options)
        rows = [row for sheet in sheets for row in sheet.head if any(row)]
        if not any(sum(map(is_value, row)) > 1 for row in rows):
            fault = "is not a table of RR intervals, signals or breaths" if rows else "is empty"
            return InputError(
                f"{path} {fault}. Give RR intervals as one number a line, in seconds or "
                "milliseconds, and anything else under a header with a time column."
            )
        read_signal_case(path, options)
    except InputError as error:
        return error
    return None


def table_kind(path: Path, options: ReadOptions = NO_OPTIONS) -> Kind | None:
    """Return ``events``, ``signal``, ``breaths`` or ``rr``, or ``None`` for any other file.

    Only the first rows of a text are read. A file that cannot be read raises `InputError`.
    """
    check_fields(options)
    sheets = open_sheets(path, first_bytes=_FIRST_BYTES)
    if header := find_header(sheets, tuple(FIELDS), options):
        return "breaths" if _lists_flow_by_breath(header, options) else header.kind
    return "rr" if looks_like_bare_intervals(sheets, options) else None


def _lists_flow_by_breath(header: Header, options: ReadOptions) -> bool:
    """Tell breaths from signals where both fit: a waveform of flow or ECG goes below zero."""
    named = named_columns("signal", options).keys()
    if header.kind != "signal" or named & {"flow", *SENSORS, "ecg"}:
        return False
    indices = (index for role in ("flow", "ecg") for index in header.candidates.get(role, ()))
    cells = [str(cell).strip() for index in indices for cell in header.below(index)]
    signs = [found[1] for cell in cells if (found := re.match(r"([-\u2212]?)[0.,]*[1-9]", cell))]
    above_zero = 2 * len(signs) > len(cells) and not any(signs)
    return above_zero and "ve" in candidates("breaths", header.headings, options)
