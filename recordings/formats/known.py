"""The table of formats, and all that `finding` asks of them.

ResMed cards have no row: their nights are sets of files, which are told by name before the rest.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from pathlib import Path

from apneabench.recordings.cases import Annotations, Case
from apneabench.recordings.errors import InputError
from apneabench.recordings.formats import edf, stored, wfdb
from apneabench.recordings.formats import resmed as cards
from apneabench.recordings.formats.common.format import Format, Probe
from apneabench.recordings.formats.common.limits import MAX_SIGNAL_FILE_BYTES, check_size
from apneabench.recordings.formats.common.options import ReadOptions
from apneabench.recordings.formats.common.unknown_labels import check_understood
from apneabench.recordings.formats.edf import open_edf
from apneabench.recordings.formats.exports import (
    domino,
    domino_signals,
    foreign,
    hypnogram,
    luna,
    noxturnal,
    nsrr,
    oscar,
    polyman,
    remlogic,
    remlogic_xml,
    sleepware,
    sleepware_parts,
    ucddb,
    wellue,
)
from apneabench.recordings.formats.stored import read_sidecar
from apneabench.recordings.formats.tables import recognising as tables
from apneabench.recordings.formats.tables.breaths import read_breaths_case
from apneabench.recordings.formats.tables.columns import check_fields
from apneabench.recordings.formats.tables.events import read_events_by_record
from apneabench.recordings.formats.tables.intervals import read_rr_case
from apneabench.recordings.formats.tables.recognising import TABLE_SUFFIXES, seems_annotations
from apneabench.recordings.formats.tables.sheets import read_rows
from apneabench.recordings.formats.tables.signals import read_signal_case
from apneabench.recordings.formats.wfdb import record_file

#: Used by `finding` as they are: for cards, manifests and copies, and to check the user's fields.
__all__ = [
    "TABLE_SUFFIXES",
    "cards",
    "check_fields",
    "read_rows",
    "read_sidecar",
    "seems_annotations",
]

#: The first row that recognises a file has it, so exports come before the plain tables.
FORMATS = (
    Format(
        wfdb.is_annotation_file,
        read_annotations=wfdb.read_wfdb_annotations,
        only_when_named=True,
    ),
    Format(
        wfdb.is_header,
        (".hea",),
        read_case=wfdb.read_wfdb,
        is_annotated_apart=lambda _: True,
        no_channel=wfdb.missing_channel,
        parts=wfdb.record_files,
        data_files=wfdb.data_files,
        header_named=partial(record_file, extension="hea"),
        header_of=wfdb.header_of,
    ),
    Format(edf.holds_only_annotations, edf.SUFFIXES, read_annotations=edf.read_edf_annotations),
    Format(
        sleepware_parts.is_part,
        edf.SUFFIXES,
        read_case=sleepware_parts.read_night,
        read_annotations=edf.read_edf_annotations,
        is_annotated_apart=lambda _: True,
        series=sleepware_parts.parts_of,
    ),
    Format(
        edf.is_edf,
        edf.SUFFIXES,
        read_case=edf.read_edf,
        read_annotations=edf.read_edf_annotations,
        is_annotated_apart=edf.has_no_annotations,
        check=open_edf,
        no_channel=edf.missing_channel,
    ),
    Format(stored.is_stored, read_case=stored.read_stored, is_annotated_apart=lambda _: True),
    Format(
        domino_signals.is_signal,
        (".txt",),
        read_case=domino_signals.read_signals,
        is_annotated_apart=lambda _: True,
        gives_way=True,
        series=domino_signals.signal_files,
    ),
    Format(domino.is_scoring, (".txt",), read_annotations=domino.read_domino, has_own_name=True),
    Format(
        domino.is_domino,
        refusal="is a Domino export without a signal, breathing events, arousals or sleep stages. "
        "Use its Flow Events and Sleep profile, beside the signals as text or EDF.",
    ),
    Format(
        remlogic_xml.is_remlogic_xml,
        (".xml",),
        read_annotations=remlogic_xml.read_remlogic_xml,
        has_own_name=True,
    ),
    Format(
        polyman.is_polyman, TABLE_SUFFIXES, read_annotations=polyman.read_polyman, has_own_name=True
    ),
    Format(
        remlogic.is_remlogic, (".txt",), read_annotations=remlogic.read_remlogic, has_own_name=True
    ),
    Format(sleepware.is_sleepware, (".rml",), read_annotations=sleepware.read_sleepware),
    Format(luna.is_annot, (".annot",), read_annotations=luna.read_annot),
    Format(ucddb.is_stages, (".txt",), read_annotations=ucddb.read_ucddb_stages),
    Format(
        hypnogram.is_hypnogram,
        (*TABLE_SUFFIXES, ".eannot"),
        read_annotations=hypnogram.read_hypnogram,
    ),
    Format(nsrr.is_xml, (".xml",), read_annotations=nsrr.read_xml),
    Format(
        ucddb.is_events,
        (".txt",),
        read_annotations=ucddb.read_ucddb_events,
        complete=ucddb.with_recording,
        passes_over=ucddb.is_holter,
    ),
    Format(oscar.is_oscar, TABLE_SUFFIXES, read_annotations=oscar.read_oscar),
    *foreign.FOREIGN,
    Format(
        noxturnal.is_noxturnal,
        TABLE_SUFFIXES,
        read_annotations=noxturnal.read_noxturnal,
        has_own_name=True,
    ),
    Format(wellue.is_wellue, TABLE_SUFFIXES, read_case=wellue.read_wellue),
    Format(partial(tables.holds, "signal"), TABLE_SUFFIXES, read_case=read_signal_case),
    Format(partial(tables.holds, "breaths"), TABLE_SUFFIXES, read_case=read_breaths_case),
    Format(partial(tables.holds, "rr"), TABLE_SUFFIXES, read_case=read_rr_case),
    Format(
        partial(tables.holds, "events"),
        TABLE_SUFFIXES,
        read_annotations=read_events_by_record,
        is_plain=True,
    ),
)


def format_of(path: Path, options: ReadOptions, *, named: bool = False) -> Format | None:
    """Return a file's row, if it has one. It is `named` if it is known to hold annotations."""
    probe = Probe(path, options)
    rows = (row for row in FORMATS if named or not row.only_when_named)
    return next((row for row in rows if row.recognises(probe)), None)


def is_worth_a_look(path: Path) -> bool:
    """Tell whether a file in a folder may be of any format."""
    if cards.is_card_summary(path) or any(r.passes_over and r.passes_over(path) for r in FORMATS):
        return False
    return any(path.name.lower().endswith(row.suffixes) for row in FORMATS)


def has_own_name(path: Path, options: ReadOptions) -> bool:
    """Tell, without reading any table, an export that is not named after its recording."""
    probe, name = Probe(path, options), path.name.lower()
    rows = (row for row in FORMATS if row.has_own_name and name.endswith(row.suffixes))
    return any(row.recognises(probe) for row in rows)


def header_format(path: Path) -> Format | None:
    """Return the row of a file that by its name is a header to other files."""
    return next((row for row in FORMATS if row.parts and path.suffix in row.suffixes), None)


def or_its_header(path: Path) -> Path:
    """Return the header that a path to nothing stands for, or else the path."""
    if not path.name or path.exists():
        return path
    headers = (row.header_named(path) for row in FORMATS if row.header_named)
    return next(filter(Path.is_file, headers), path)


def whole_of(part: Path) -> tuple[Path, Format] | None:
    """Return the header of a file that is a part of a recording, and how to read it."""
    for row in FORMATS:
        if row.header_of and (found := row.header_of(part)):
            return found[0], replace(row, read_case=found[1])
    return None


def files_of(path: Path, row: Format) -> tuple[Path, ...]:
    """Return every file that a recording depends on, the main one first."""
    if row.series:
        return tuple(row.series(path))
    parts = row.parts(path) if row.parts else ()
    return tuple(dict.fromkeys([path, *parts, *stored.files_beside(path)]))


def stands_alone(parts: Iterable[Path]) -> bool:
    """Tell whether a header's samples are in an EDF file, which is read in its place."""
    return any(part.suffix.lower() in edf.SUFFIXES for part in parts)


def reader_of(path: Path, row: Format, options: ReadOptions) -> Callable[[], Case]:
    """Return a call that reads a recording, with no annotations but its own."""
    assert row.read_case is not None
    return partial(stored.read_restored, row.read_case, path, options)


def read_by_record(path: Path, options: ReadOptions) -> dict[str, Annotations]:
    """Read annotations. The one key is ``""``, unless the file has a column of record names."""
    check_size(path, MAX_SIGNAL_FILE_BYTES)
    check_fields(options)
    row = format_of(path, options, named=True)
    if row and row.refusal:
        raise InputError(f"{path} {row.refusal}")
    # Of a file that nothing recognises, the likeliest reader says best what is wrong.
    likeliest = nsrr.read_xml if tables.is_other_xml(path) else read_events_by_record
    found = ((row and row.read_annotations) or likeliest)(path, options)
    records = {"": found} if isinstance(found, Annotations) else found
    check_understood(records.values(), path)
    return {name: replace(each, zone=options.units.get("zone")) for name, each in records.items()}


def unusable(path: Path, row: Format | None, options: ReadOptions) -> InputError:
    """Build the error for a file that was named as a recording and is none."""
    check_size(path, MAX_SIGNAL_FILE_BYTES)
    if row and row.refusal:
        return InputError(f"{path} {row.refusal}")
    if row is not None:
        return InputError(
            f"{path} holds annotations and no signal. Name its recording, or compare it with "
            "another annotation file by `match`."
        )
    return tables.fault_of(path, options) or InputError(
        f"{path} is not an EDF file, a WFDB record or a table of signals, breaths or RR "
        "intervals. Export it from the program that wrote it as EDF, or as CSV with a time column."
    )
