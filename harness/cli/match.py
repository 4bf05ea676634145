"""``apneabench match``."""

from pathlib import Path
from typing import Annotated

import typer

from apneabench.cli import flags, scoring_flags


def command(
    truth: Annotated[Path, typer.Argument(show_default=False)],
    detected: Annotated[Path, typer.Argument(show_default=False)],
    more: Annotated[
        list[Path] | None, typer.Argument(metavar="[SCORER]...", show_default=False)
    ] = None,
    rule: scoring_flags.RuleName = "onset",
    tolerance: scoring_flags.Tolerance = 5.0,
    iou: scoring_flags.Iou = None,
    flag_window: scoring_flags.FlagWindow = 10.0,
    pool: scoring_flags.Pool = None,
    lag: scoring_flags.Lag = None,
    duration: Annotated[
        float | None,
        typer.Option(metavar="S", help="The recording's length, for kappa and the AHI."),
    ] = None,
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
    column: flags.Column = None,
    unit: flags.Unit = None,
    label: flags.Label = None,
    offset: flags.Offset = None,
    drift: flags.Drift = None,
) -> None:
    """Score one annotation file or folder against another.

    Each is an events table (start, end or duration, type), or an EDF+, WFDB, NSRR, Profusion,
    UCDDB or OSCAR file. Three or more are taken as scorers: each pair is compared, and each scorer
    is scored against the consensus of the others.

    \b
    Examples:
      apneabench match truth.csv detected.csv
      apneabench match night-nsrr.xml detected.csv --rule overlap --json
      apneabench match first.csv second.csv --duration 28800
      apneabench match first-scorer/ second-scorer/ --pool
      apneabench match ann.csv bob.csv cy.csv
    """
    from apneabench.evaluation.matches import match
    from apneabench.results.details import between_scorers

    scoring_flags.check_outputs(report, table, junit, overwrite=overwrite)
    reading = flags.reading(column=column, unit=unit, label=label)
    matching = scoring_flags.rule_of(rule, tolerance, iou, flag_window)
    result = match(
        truth,
        detected,
        *more or (),
        offset=offset,
        drift=drift,
        rule=matching,
        pool=pool,
        lag=lag,
        duration=duration,
        smooth=smooth,
        threshold=threshold,
        merge_gap=merge_gap,
        min_duration=min_duration,
        epoch=epoch,
        epoch_rule=epoch_rule,
        seed=seed,
        name=name,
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
        junit=junit,
        overwrite=overwrite,
        more="" if as_json or details else between_scorers(result),
    )
