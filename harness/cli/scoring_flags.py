"""The flags of the verbs that run or score detectors, and the output that they choose."""

import json
import sys
from collections.abc import Iterable
from itertools import combinations
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NoReturn

import typer

from apneabench.cli.flags import assignments
from apneabench.cli.verb import COMMAND, warn

if TYPE_CHECKING:
    from apneabench.evaluation.results import ScoreResult
    from apneabench.scoring import Rule

RuleName = Annotated[
    str, typer.Option("--rule", metavar="NAME", help="onset, onset-offset, overlap or iou.")
]
Tolerance = Annotated[
    float, typer.Option(metavar="S", help="How far apart matching onsets and offsets may be.")
]
Iou = Annotated[
    float | None,
    typer.Option(metavar="SHARE", help="The threshold of --rule iou.  [default: 0.5]"),
]
FlagWindow = Annotated[
    float, typer.Option(metavar="S", help="How long before an end flag a detection may end.")
]
Pool = Annotated[
    bool | None, typer.Option("--pool/--no-pool", help="Match apneas and hypopneas as one class.")
]
Lag = Annotated[
    float | None,
    typer.Option(metavar="S", help="How much later than the rule allows a detection may be."),
]
Threshold = Annotated[
    float, typer.Option(metavar="P", help="A window is positive from this probability on.")
]
Smooth = Annotated[
    float, typer.Option(metavar="S", help="Average the probabilities over this many seconds.")
]
MergeGap = Annotated[
    float, typer.Option(metavar="S", help="Merge detections that are at most this far apart.")
]
MinDuration = Annotated[
    float, typer.Option(metavar="S", help="Drop detections that are shorter than this.")
]
RankBy = Annotated[
    str | None,
    typer.Option(
        metavar="FIGURE",
        help="What --grid optimises, such as apnea.f1, epochs.kappa or ahi.mean_absolute_error.",
    ),
]
Epoch = Annotated[
    float | None, typer.Option(metavar="S", help="Also score by epochs of this length.")
]
EpochRule = Annotated[
    str,
    typer.Option(
        metavar="RULE",
        help="When an event makes an epoch positive: any (it overlaps), start or middle (it covers "
        "that moment), half (it fills half), or a number of seconds that it must fill.",
    ),
]
EpisodeGap = Annotated[
    float, typer.Option(metavar="S", help="For minute labels, join true events this close.")
]
Name = Annotated[
    list[str] | None,
    typer.Option(metavar="TEXT", help="The name to show for each detector, in order. Repeatable."),
]
Seed = Annotated[int, typer.Option(metavar="N", help="Seed of the 95% intervals and folds.")]
Details = Annotated[
    bool,
    typer.Option("--details", help="Add paired differences, records, mistakes and AHI agreement."),
]
Report = Annotated[
    Path | None, typer.Option(metavar="FILE.html", help="Write a report that works offline.")
]
Table = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="Write the figures and intervals as .csv, .md or .tex."),
]
Methods = Annotated[bool, typer.Option("--methods", help="Add a paragraph of methods for a paper.")]
Require = Annotated[
    bool, typer.Option("--require", help="Exit with 1 unless the default targets are met.")
]
Target = Annotated[
    list[str] | None,
    typer.Option(
        metavar="FIGURE=VALUE",
        help="Exit with 1 unless the figure is above this, as in apnea.f1=0.9. Repeatable.",
    ),
]
Limit = Annotated[
    list[str] | None,
    typer.Option(
        metavar="FIGURE=VALUE",
        help="Exit with 1 unless the figure is at most this, as in apnea.lost=0, "
        "apnea.latency.p95=15 or apnea.false_alarms_per_hour=1. Repeatable.",
    ),
]
Baseline = Annotated[
    str | None,
    typer.Option(
        metavar="RUN",
        help="Compare with the --out folder of an earlier run, event by event. RUN::NAME chooses "
        "one of its detectors.",
    ),
]
Records = Annotated[
    list[str] | None,
    typer.Option(metavar="PATTERN", help="Pick records by name, as in 'x*'. Repeatable."),
]
Set = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="NAME=VALUE",
        help="Change a setting of a detector, or a keyword of your function. Repeatable.",
    ),
]
Jobs = Annotated[
    int | None,
    typer.Option(
        metavar="N",
        help="The number of worker processes. With 0, a debugger reaches the detector.  "
        "[default: 1, or 2 for built-in detectors]",
    ),
]
Timeout = Annotated[
    float | None, typer.Option(metavar="S", help="Time limit for one detector on one record.")
]


def rule_of(name: Any, tolerance: float, iou: float | None, flag_window: float) -> "Rule":
    """Gather the flags of the matching rule."""
    from apneabench.recordings.errors import InputError
    from apneabench.scoring import Rule

    if iou is None:
        return Rule(name, tolerance, flag_window=flag_window)
    if name != "iou":
        raise InputError(f"--iou has no effect under the rule {name}. Add --rule iou.")
    return Rule(name, tolerance, iou, flag_window)


def gates(target: Target, limit: Limit, require: bool) -> dict[str, Any]:
    """Return the flags that decide the exit status, as keywords of `score`."""
    targets, limits = assignments("--target", target), assignments("--limit", limit)
    return {"targets": targets, "limits": limits, "require": require}


def check_outputs(
    report: Path | None, table: Path | None, junit: Path | None, *, overwrite: bool
) -> None:
    """Refuse, before the slow work, what `show` could not write."""
    from apneabench.recordings.atomic import refuse_existing
    from apneabench.recordings.errors import InputError
    from apneabench.results.tables import check_table_path

    if report:
        from apneabench.report.page import check_report_path

        check_report_path(report, overwrite=overwrite)
    refuse_existing([junit] if junit else [], overwrite=overwrite)
    if table:
        check_table_path(table, overwrite=overwrite)
    named = {"--report": report, "--table": table, "--junit": junit}
    for (one, first), (other, second) in combinations(named.items(), 2):
        if first and second and first.resolve() == second.resolve():
            raise InputError(f"{one} and {other} both name {second}. Give each its own file.")


def show(
    result: "ScoreResult",
    *,
    as_json: bool,
    details: bool,
    methods: bool,
    report: Path | None,
    table: Path | None,
    junit: Path | None,
    overwrite: bool,
    more: str = "",
) -> NoReturn:
    """Print the result, write the files, and exit with the status that the gates give."""
    from apneabench.results.details import details as in_detail
    from apneabench.results.summary import summary
    from apneabench.results.verdicts import verdicts
    from apneabench.results.warnings import problems, reader_warnings, warnings_of

    _warn_of_unused(result)
    tell([*(f"warning: {line}" for line in reader_warnings(result)), *problems(result)])
    if as_json:
        print(result.json_text)
        tell(f"warning: {line}" for line in warnings_of(result, of_readers=False))
        tell(filter(None, [result.methods() if methods else "", verdicts(result)]))
    else:
        more = in_detail(result) if details else more
        main = summary(result, of_readers=False, with_notes=details)
        blocks = main, more, result.methods() if methods else "", verdicts(result)
        print("\n\n".join(block for block in blocks if block))
    sys.stdout.flush()
    if junit is not None:
        if not any(score.gates for score in result.detectors.values()):
            warn("--junit tests only that the run is complete. Add --require, --target or --limit.")
        result.write_junit(junit, overwrite=overwrite)
        tell([f"Wrote {junit}"])
    if table is not None:
        result.write_table(table, overwrite=overwrite)
        tell([f"Wrote {table}"])
    if report is not None:
        from apneabench.report import write_report

        write_report(result, report, overwrite=overwrite, command=COMMAND.get())
        tell([f"Wrote {report}"])
    raise typer.Exit(0 if result.passed else 1)


def _warn_of_unused(result: "ScoreResult") -> None:
    """Name the flags that had no effect, where only the data and the detectors could tell."""
    from apneabench.scoring import Rule

    options, scores = result.options, result.detectors.values()
    if options.epoch_rule != "any" and not any(score.epochs for score in scores):
        warn("--epoch-rule has no effect, because no epochs were scored. Add --epoch 30.")
    for flag, given in (("--smooth", options.smooth), ("--threshold", options.threshold != 0.5)):
        if given and not any(score.gives_probabilities for score in scores):
            warn(f"{flag} has no effect on the detections, because they are not probabilities.")
    if options.episode_gap and not any(score.minutes and score.events for score in scores):
        warn("--episode-gap has no effect, because no minutes were made from true events.")
    if not any(score.events for score in scores):
        for name in ("name", "tolerance", "iou", "flag_window"):
            if getattr(result.rule, name) != getattr(Rule(), name):
                flag = "rule" if name == "name" else name.replace("_", "-")
                warn(f"--{flag} has no effect, because the truth has no events to match.")


def print_json(document: object) -> None:
    """Print strict JSON to standard output."""
    json.dump(document, sys.stdout, indent=2, allow_nan=False)
    print()


def tell(lines: Iterable[str]) -> None:
    """Print to standard error."""
    from apneabench.layout import printable

    for line in lines:
        print(printable(line), file=sys.stderr)
