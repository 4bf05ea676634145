"""``apneabench synth``."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from apneabench.cli.flags import Overwrite, assignments


def command(
    scenario: Annotated[
        str,
        typer.Argument(metavar="SCENARIO", help="A name from 'apneabench list', or a TOML file."),
    ],
    out: Annotated[Path, typer.Option("--out", "-o", metavar="DIR", help="The folder to write.")],
    seed: Annotated[
        int | None,
        typer.Option(metavar="N", help="The same seed gives the same files. Default: 0."),
    ] = None,
    hours: Annotated[
        float | None, typer.Option(metavar="H", help="The length of a night. Default: 8.")
    ] = None,
    nights: Annotated[
        int, typer.Option(metavar="N", help="How many nights. Each is a different person.")
    ] = 1,
    format: Annotated[str, typer.Option(metavar="edf|wfdb|csv", help="The file format.")] = "edf",
    settings: Annotated[
        list[str] | None,
        typer.Option(
            "--set", metavar="NAME=VALUE", help="Change a setting, as in events.ahi=20. Repeatable."
        ),
    ] = None,
    plot: Annotated[bool, typer.Option("--plot", help="Also draw each night as a PNG.")] = False,
    overwrite: Overwrite = False,
) -> None:
    """Generate recordings whose truth is exact.

    Prints the path of each night's main file. Each night also gets a TOML file with every setting
    and the seed. You can edit that file and pass it as SCENARIO.

    \b
    Examples:
      apneabench synth moderate -o nights --plot
      apneabench synth cpap -o cohort --nights 20 --set nuisances.leak=30
      apneabench synth severe -o ecg --format wfdb --set channels=ecg,beats
    """
    from apneabench.cli.scoring_flags import tell
    from apneabench.recordings.display import counted
    from apneabench.synthesis import synthesize

    made = synthesize(
        scenario,
        out,
        seed=seed,
        hours=hours,
        nights=nights,
        settings=assignments("--set", settings),
        format=format,
        plot=plot,
        overwrite=overwrite,
        progress=True,
    )
    if made.scenario.exercise is None:
        what = f"{counted(nights, 'night')} of {made.scenario.hours:.3g} h, with the true events,"
    else:
        what = f"{counted(nights, 'exercise test')}, with the clean curve,"
    tell([f"Wrote {what} to {out}:"])
    for path in made.paths:
        print(path, flush=True)
    tell([f"To score a detector, run: apneabench score DETECTOR --data {shlex.quote(str(out))}"])
