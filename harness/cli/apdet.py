"""``apneabench apdet``."""

import sys
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from apneabench.cli import flags, scoring_flags

if TYPE_CHECKING:
    from apneabench.recordings.cases import Case
    from apneabench.recordings.formats.common.options import ReadOptions
    from apneabench.reference.apdet import Analysis


def command(
    record: Annotated[
        str,
        typer.Argument(
            help="A WFDB record, apnea-ecg/NAME, an EDF file with an ECG, or RR intervals as text.",
            show_default=False,
        ),
    ],
    annotator: Annotated[
        str | None,
        typer.Argument(help="The extension of a WFDB record's beats.", show_default=False),
    ] = None,
    as_json: flags.Json = False,
    plot: Annotated[
        Path | None,
        typer.Option(metavar="FILE.png", help="Draw the intervals, limits and detections."),
    ] = None,
    overwrite: flags.Overwrite = False,
    settings: scoring_flags.Set = None,
    channel: flags.Channel = None,
    column: flags.Column = None,
    unit: flags.Unit = None,
) -> None:
    """Find apnea from heart beats, and print what PhysioNet's get_apdet prints.

    If the record has no annotated beats, they are found in the ECG. Each line gives the start and
    end of one episode of repeated apneas. The last line gives the detected time, the length of
    the record, and their ratio.

    \b
    Examples:
      apneabench apdet apnea-ecg/a03 qrs
      apneabench apdet rr.txt --json
      apneabench apdet night.edf --channel ecg="Lead II" --plot night.png
    """
    from apneabench.candidates.settings import changed
    from apneabench.plots.saving import check_figure_path, save_figure
    from apneabench.recordings.errors import InputError
    from apneabench.recordings.formats.common.options import ReadOptions
    from apneabench.reference import apdet
    from apneabench.version import VERSION

    chosen = changed(apdet.Settings(), flags.assignments("--set", settings))
    if plot is not None:
        check_figure_path(plot, overwrite=overwrite)
    options = ReadOptions(**flags.reading(channel, column, unit))
    case = _read(record, annotator, options, labels=plot is not None)
    try:
        analysis = apdet.analyse(case.recording, chosen)
    except InputError as error:
        raise InputError(f"{record}: {error}") from error
    if as_json:
        about = {"schema": 1, "version": VERSION, "record": record, "settings": asdict(chosen)}
        scoring_flags.print_json(about | analysis.to_dict())
    else:
        if sys.stderr.isatty():  # A script gets exactly what get_apdet gives it.
            scoring_flags.tell([_answer(analysis)])
        print(analysis.to_text(), end="")
    if plot is not None:
        from apneabench.plots.apdet import plot_apdet

        save_figure(plot_apdet(analysis, truth=case.truth, title=record), plot, overwrite=overwrite)
        scoring_flags.tell([f"Wrote {plot}"])


def _answer(analysis: "Analysis") -> str:
    from apneabench.recordings.display import counted

    minutes = f"{analysis.record_seconds / 60:.0f} minutes"
    if not analysis.events:
        return f"apdet found no episode of repeated apneas in {minutes}."
    return (
        f"apdet found {counted(len(analysis.events), 'episode')} of repeated apneas, in "
        f"{analysis.detected_seconds / 60:.0f} of {minutes} ({analysis.fraction:.0%})."
    )


def _read(record: str, annotator: str | None, options: "ReadOptions", *, labels: bool) -> "Case":
    """Read one recording. Given an annotator, read no signal, and `labels` only if asked to."""
    from apneabench.fixtures import apnea_ecg
    from apneabench.recordings.cases import Case
    from apneabench.recordings.errors import InputError
    from apneabench.recordings.formats.wfdb import (
        read_beats,
        read_minutes,
        record_file,
        record_path,
    )
    from apneabench.recordings.recording import Recording

    path = Path(record).expanduser()
    by_name = path.parent == Path(apnea_ecg.NAME) and not path.exists()
    if by_name and (annotator or not record_file(path, "hea").is_file()):
        annotator = annotator or "qrs"
        (path,) = apnea_ecg.locate([path.name], ["hea", annotator], also=["apn"] if labels else [])
    if annotator and path.name:
        beats, apn = read_beats(path, annotator), record_file(record_path(path), "apn")
        truth = read_minutes(apn) if labels and apn.is_file() else None
        return Case(path.name, Recording(beats=beats), truth)

    from apneabench.data import gather_sources
    from apneabench.recordings.finding.discovery import missing_channel

    if record == apnea_ecg.NAME or not record:
        raise InputError(f"apdet reads one record. Name one, such as {apnea_ecg.NAME}/a03.")
    source, *others = gather_sources(record, options)
    if others:
        raise InputError(
            f"{record} holds {len(others) + 1} recordings, and apdet reads one. Name one, or use "
            "`apneabench detect apdet`."
        )
    case = source.read()
    if case.recording.beats is None and case.recording.ecg is None:
        raise missing_channel(source, "ecg")
    return case
