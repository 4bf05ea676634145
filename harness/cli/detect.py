"""``apneabench detect``."""

import sys
from typing import Annotated

import typer

from apneabench.cli import flags, scoring_flags


def command(
    detector: Annotated[str, typer.Argument(show_default=False)],
    paths: Annotated[list[str], typer.Argument(metavar="PATH...", show_default=False)],
    records: scoring_flags.Records = None,
    settings: scoring_flags.Set = None,
    smooth: scoring_flags.Smooth = 0.0,
    threshold: scoring_flags.Threshold = 0.5,
    merge_gap: scoring_flags.MergeGap = 0.0,
    min_duration: scoring_flags.MinDuration = 0.0,
    as_json: flags.Json = False,
    jobs: scoring_flags.Jobs = None,
    timeout: scoring_flags.Timeout = None,
    channel: flags.Channel = None,
    column: flags.Column = None,
    unit: flags.Unit = None,
    label: flags.Label = None,
) -> None:
    """Run a detector, and print its events as CSV.

    DETECTOR is a name from `apneabench list`, file.py:function or 'cmd:PROGRAM ARGS {input}'. The
    recordings need no annotations. Times are in seconds from the start of each record. --json adds
    the evidence for each event, a classifier's probabilities, and each record's AHI, RDI and AHI by
    body position.

    \b
    Examples:
      apneabench detect aasm night.edf --channel flow="Nasal P" > detected.csv
      apneabench detect resmed sd-card --json
    """
    from apneabench.evaluation.detections import columns_of, detect, rows_of
    from apneabench.recordings.formats.tables.writing import write_csv
    from apneabench.results.failures import failure_messages
    from apneabench.running.jobs import usual_jobs

    reading = flags.reading(channel, column, unit, label)
    found = detect(
        detector,
        paths,
        records=records or None,
        settings=flags.assignments("--set", settings),
        smooth=smooth,
        threshold=threshold,
        merge_gap=merge_gap,
        min_duration=min_duration,
        jobs=usual_jobs(detector) if jobs is None else jobs,
        timeout=timeout,
        progress=True,
        **reading,
    )
    scoring_flags.tell(f"warning: {note}" for note in dict.fromkeys(found.notes))
    scoring_flags.tell(failure_messages(detector, found.failures))
    if as_json:
        scoring_flags.print_json(found.to_dict())
    else:
        columns = columns_of(found)
        rows = (
            [name, round(start, 6), round(end, 6), *rest]
            for name, start, end, *rest in rows_of(found, columns)
        )
        write_csv(sys.stdout, columns, rows)
    raise typer.Exit(1 if found.failures else 0)
