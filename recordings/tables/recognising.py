"""Telling what kind of table a file holds."""

from pathlib import Path

from apneabench.recordings.options import NO_OPTIONS, ReadOptions
from apneabench.recordings.tables.headers import find_header
from apneabench.recordings.tables.intervals import looks_like_bare_intervals
from apneabench.recordings.tables.kinds import FIELDS, Kind, check_fields
from apneabench.recordings.tables.sheets import open_sheets

TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".xls")

_FIRST_BYTES = 2**19


def table_kind(path: Path, options: ReadOptions = NO_OPTIONS) -> Kind | None:
    """Return ``events``, ``signal``, ``breaths`` or ``rr``, or ``None`` for any other file.

    Only the first rows of a text are read. A file that cannot be read raises `InputError`.
    """
    check_fields(options)
    sheets = open_sheets(path, first_bytes=_FIRST_BYTES)
    if header := find_header(sheets, tuple(FIELDS), options):
        return header.kind
    return "rr" if looks_like_bare_intervals(sheets, options) else None
