"""``apneabench view``."""

import os
import sys
import tempfile
import webbrowser
from pathlib import Path
from typing import Annotated

import typer

from apneabench.cli import flags, scoring_flags


def command(
    detectors: Annotated[
        list[str] | None, typer.Argument(metavar="[DETECTOR]...", show_default=False)
    ] = None,
    data: Annotated[
        list[str] | None,
        typer.Option(metavar="PATH", help="Recordings; by default, the fixtures. Repeatable."),
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE.html", help="By default, a temporary file."),
    ] = None,
    no_open: Annotated[bool, typer.Option("--no-open", help="Do not start a browser.")] = False,
    overwrite: flags.Overwrite = False,
    records: scoring_flags.Records = None,
    truth: Annotated[
        str | None, typer.Option(metavar="DETECTOR", help="Take this one's output as the truth.")
    ] = None,
    scorer: flags.Scorer = None,
    settings: scoring_flags.Set = None,
    kind: flags.Kind = None,
    baseline: scoring_flags.Baseline = None,
    rule: scoring_flags.RuleName = "onset",
    tolerance: scoring_flags.Tolerance = 5.0,
    iou: scoring_flags.Iou = None,
    flag_window: scoring_flags.FlagWindow = 10.0,
    pool: scoring_flags.Pool = None,
    lag: scoring_flags.Lag = None,
    smooth: scoring_flags.Smooth = 0.0,
    threshold: scoring_flags.Threshold = 0.5,
    merge_gap: scoring_flags.MergeGap = 0.0,
    min_duration: scoring_flags.MinDuration = 0.0,
    jobs: scoring_flags.Jobs = None,
    timeout: scoring_flags.Timeout = None,
    channel: flags.Channel = None,
    column: flags.Column = None,
    unit: flags.Unit = None,
    label: flags.Label = None,
    offset: flags.Offset = None,
    drift: flags.Drift = None,
) -> None:
    """Browse whole nights, with their truth and each detector's mistakes.

    It writes one HTML file that works offline, and opens it. It shows the three records with the
    most mistakes. Choose others with --records.

    \b
    Examples:
      apneabench view --data night.edf
      apneabench view my_detector.py:detect aasm --data sd-card -o nights.html
    """
    from apneabench.evaluation.views import view
    from apneabench.recordings.atomic import refuse_existing
    from apneabench.recordings.errors import InputError
    from apneabench.running.jobs import usual_jobs

    if output is not None and output.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"A browser would not show {output}. End its name in .html.")
    refuse_existing([output] if output else [], overwrite=overwrite)
    page = view(
        detectors,
        data or None,
        records=records or None,
        truth=truth,
        scorers=scorer or None,
        offset=offset,
        drift=drift,
        rule=scoring_flags.rule_of(rule, tolerance, iou, flag_window),
        pool=pool,
        lag=lag,
        smooth=smooth,
        threshold=threshold,
        merge_gap=merge_gap,
        min_duration=min_duration,
        settings=flags.assignments("--set", settings),
        kind=kind,
        baseline=baseline,
        jobs=usual_jobs(*detectors or (), truth) if jobs is None else jobs,
        timeout=timeout,
        progress=True,
        **flags.reading(channel, column, unit, label),
    )
    output = output or Path(tempfile.mkdtemp(prefix="apneabench-"), "view.html")
    page.save(output, overwrite=overwrite)
    scoring_flags.tell([*page.notes, f"Showing {', '.join(page.records)}"])
    print(f"Wrote {output}")
    if not no_open and _has_screen():
        webbrowser.open(output.resolve().as_uri())


def _has_screen() -> bool:
    """Without one, a text browser would take over the terminal and show nothing."""
    names = "BROWSER", "DISPLAY", "WAYLAND_DISPLAY"
    return sys.platform in ("win32", "darwin") or any(map(os.environ.get, names))
