"""Finding the recordings at a path, without reading them."""

from functools import partial
from pathlib import Path

from apneabench.recordings.cases import Source
from apneabench.recordings.edf import read_edf
from apneabench.recordings.edf_file import EDF_SUFFIXES
from apneabench.recordings.errors import InputError
from apneabench.recordings.options import NO_OPTIONS, ReadOptions
from apneabench.recordings.resmed import card_file
from apneabench.recordings.resmed_card import card_sources, is_card_summary, session_source
from apneabench.recordings.wfdb_header import record_file
from apneabench.recordings.wfdb_records import read_wfdb, record_files, record_path


def find_sources(path: Path, options: ReadOptions = NO_OPTIONS) -> list[Source]:
    """Find the recordings in a file, a WFDB record, a ResMed card or night, or a folder."""
    if not path.exists() and record_file(path, "hea").is_file():
        path = record_file(path, "hea")
    if not path.exists():
        raise InputError(f"{path} does not exist.")
    if path.is_file() and (flow := card_file(path)) and flow.kind == "BRP":
        return [session_source(flow, options)]
    paths = sorted(p for p in path.rglob("*") if p.name[0] != ".") if path.is_dir() else [path]
    sources = card_sources(filter(None, map(card_file, paths)), options)
    for file in paths:
        if file.suffix == ".hea":
            record = record_path(file)
            read = partial(read_wfdb, record, options)
            sources.append(Source(record.name, read, record_files(record)))
        elif file.suffix.lower() in EDF_SUFFIXES and not (card_file(file) or is_card_summary(file)):
            sources.append(Source(file.stem, partial(read_edf, file, options), (file,)))
    if not sources:
        raise InputError(f"{path} holds no recordings.")
    return sources
