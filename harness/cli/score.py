"""``apneabench score``."""

from pathlib import Path
from typing import Annotated, Any, cast

import typer

from apneabench.cli import flags, scoring_flags


def command(
    detectors: Annotated[list[str], typer.Argument(metavar="DETECTOR...", show_default=False)],
    data: Annotated[
        list[str] | None,
        typer.Option(metavar="PATH", help="Recordings; by default, the fixtures. Repeatable."),
    ] = None,
    truth: Annotated[
        str | None, typer.Option(metavar="DETECTOR", help="Take this one's output as the truth.")
    ] = None,
    records: scoring_flags.Records = None,
    scorer: flags.Scorer = None,
    settings: scoring_flags.Set = None,
    grid: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=A,B,C",
            help="Values to choose among: for a setting, or for smooth, threshold, "
            "merge_gap or min_duration. Repeatable.",
        ),
    ] = None,
    rank_by: scoring_flags.RankBy = None,
    cv: Annotated[
        int | None,
        typer.Option(metavar="N", help="Train, and choose from --grid, in N folds by person."),
    ] = None,
    kind: Annotated[
        str | None,
        typer.Option(help="flow, ecg, oximetry or ventilation, if the detector does not say."),
    ] = None,
    types: flags.Types = None,
    rule: scoring_flags.RuleName = "onset",
    tolerance: scoring_flags.Tolerance = 5.0,
    iou: scoring_flags.Iou = None,
    flag_window: scoring_flags.FlagWindow = 10.0,
    pool: scoring_flags.Pool = None,
    lag: scoring_flags.Lag = None,
    episode_gap: scoring_flags.EpisodeGap = 0.0,
    smooth: scoring_flags.Smooth = 0.0,
    threshold: scoring_flags.Threshold = 0.5,
    merge_gap: scoring_flags.MergeGap = 0.0,
    min_duration: scoring_flags.MinDuration = 0.0,
    epoch: scoring_flags.Epoch = None,
    epoch_rule: scoring_flags.EpochRule = "any",
    seed: scoring_flags.Seed = 0,
    as_json: flags.Json = False,
    details: scoring_flags.Details = False,
    methods: scoring_flags.Methods = False,
    report: scoring_flags.Report = None,
    table: scoring_flags.Table = None,
    junit: flags.Junit = None,
    name: scoring_flags.Name = None,
    overwrite: flags.Overwrite = False,
    require: scoring_flags.Require = False,
    target: scoring_flags.Target = None,
    limit: scoring_flags.Limit = None,
    baseline: scoring_flags.Baseline = None,
    jobs: scoring_flags.Jobs = None,
    timeout: scoring_flags.Timeout = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Keep each record's result as it finishes.")
    ] = None,
    resume: Annotated[bool, typer.Option("--resume", help="Go on with the run in --out.")] = False,
    channel: flags.Channel = None,
    column: flags.Column = None,
    unit: flags.Unit = None,
    label: flags.Label = None,
    offset: flags.Offset = None,
    drift: flags.Drift = None,
) -> None:
    """Score detectors against annotations, beside the matching reference.

    DETECTOR is a name from `apneabench list`, file.py:function, package.module:function,
    'cmd:PROGRAM ARGS {input}', or a folder of events tables.

    \b
    Examples:
      apneabench score envelope
      apneabench score my_detector.py:detect --data sd-card --report report.html
      apneabench score my_detector.py:detect --data night.edf --truth aasm
      apneabench score apdet rr-model --data apnea-ecg --records 'x*'
      apneabench score v2.py:detect --data cohort --baseline v1-run --limit apnea.lost=0
      apneabench score my_model.py:fit --data cohort --cv 5 --grid depth=3,6
    """
    from apneabench.evaluation.scores import score
    from apneabench.running.jobs import usual_jobs

    if jobs is None:  # Training has threads of its own.
        jobs = 1 if cv else usual_jobs(*detectors, truth)
    scoring_flags.check_outputs(report, table, junit, overwrite=overwrite)
    reading = flags.reading(channel, column, unit, label)
    result = score(
        detectors,
        data or None,
        truth=truth,
        scorers=scorer or None,
        offset=offset,
        drift=drift,
        rule=scoring_flags.rule_of(rule, tolerance, iou, flag_window),
        pool=pool,
        lag=lag,
        records=records or None,
        settings=flags.assignments("--set", settings),
        grid=flags.assignments("--grid", grid),
        rank_by=rank_by,
        cv=cv,
        kind=cast(Any, kind),
        types=flags.listed(types),
        baseline=baseline,
        reference=report is not None or not as_json,
        seed=seed,
        name=name,
        episode_gap=episode_gap,
        smooth=smooth,
        threshold=threshold,
        merge_gap=merge_gap,
        min_duration=min_duration,
        epoch=epoch,
        epoch_rule=epoch_rule,
        jobs=jobs,
        timeout=timeout,
        scheduler=scheduler,
        out=out,
        resume=resume,
        progress=True,
        **reading,
        **scoring_flags.gates(target, limit, require),
    )
    scoring_flags.show(
        result,
        as_json=as_json,
        details=details,
        methods=methods,
        report=report,
        table=table,
        overwrite=overwrite,
        junit=junit,
    )
