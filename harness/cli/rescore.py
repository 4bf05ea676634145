"""``apneabench rescore``."""

from pathlib import Path
from typing import Annotated, Any, cast

import typer

from apneabench.cli import flags, scoring_flags

_AS_IN_THE_RUN: Any = None


def command(
    run: Annotated[Path, typer.Argument(help="The folder that score wrote with --out.")],
    rule: scoring_flags.RuleName = _AS_IN_THE_RUN,
    tolerance: scoring_flags.Tolerance = _AS_IN_THE_RUN,
    iou: scoring_flags.Iou = _AS_IN_THE_RUN,
    flag_window: scoring_flags.FlagWindow = _AS_IN_THE_RUN,
    pool: scoring_flags.Pool = _AS_IN_THE_RUN,
    lag: scoring_flags.Lag = _AS_IN_THE_RUN,
    smooth: scoring_flags.Smooth = _AS_IN_THE_RUN,
    threshold: scoring_flags.Threshold = _AS_IN_THE_RUN,
    merge_gap: scoring_flags.MergeGap = _AS_IN_THE_RUN,
    min_duration: scoring_flags.MinDuration = _AS_IN_THE_RUN,
    epoch: scoring_flags.Epoch = _AS_IN_THE_RUN,
    epoch_rule: scoring_flags.EpochRule = _AS_IN_THE_RUN,
    episode_gap: scoring_flags.EpisodeGap = _AS_IN_THE_RUN,
    seed: scoring_flags.Seed = _AS_IN_THE_RUN,
    as_json: flags.Json = False,
    details: scoring_flags.Details = False,
    report: scoring_flags.Report = None,
    table: scoring_flags.Table = None,
    methods: scoring_flags.Methods = False,
    name: scoring_flags.Name = None,
    junit: flags.Junit = None,
    overwrite: flags.Overwrite = False,
    require: scoring_flags.Require = False,
    target: scoring_flags.Target = None,
    limit: scoring_flags.Limit = None,
    baseline: scoring_flags.Baseline = None,
) -> None:
    """Score a stored run again, under other settings.

    No detector runs and no signal is read. The folder is not changed. A flag that you do not
    give keeps the value that the run had.

    \b
    Examples:
      apneabench rescore run --rule overlap --pool
      apneabench rescore run --threshold 0.4 --min-duration 10
      apneabench rescore run --name 'Our model' --table results.tex
    """
    from apneabench.evaluation.rescoring import rescore

    scoring_flags.check_outputs(report, table, junit, overwrite=overwrite)
    result = rescore(
        run,
        rule=cast(Any, rule),
        tolerance=tolerance,
        iou=iou,
        flag_window=flag_window,
        pool=pool,
        lag=lag,
        smooth=smooth,
        threshold=threshold,
        merge_gap=merge_gap,
        min_duration=min_duration,
        epoch=epoch,
        epoch_rule=epoch_rule,
        episode_gap=episode_gap,
        seed=seed,
        name=name,
        baseline=baseline,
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
    )
