"""``apneabench align``."""

from pathlib import Path
from typing import Annotated

import typer

from apneabench.cli import flags, scoring_flags


def command(
    a: Annotated[
        str, typer.Argument(help="The recording that shares the truth's clock.", show_default=False)
    ],
    b: Annotated[
        str, typer.Argument(help="The recording that you want to score.", show_default=False)
    ],
    as_json: flags.Json = False,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE.png", help="Draw the evidence for the estimate.")
    ] = None,
    overwrite: flags.Overwrite = False,
    channel: flags.Channel = None,
    column: flags.Column = None,
    unit: flags.Unit = None,
) -> None:
    """Estimate how the clocks of two recordings of one night differ.

    It compares breathing, or else heart beats, or else SpO2. It prints the --offset and --drift
    that 'score' needs: second t of B is second offset + t * (1 + drift / 1e6) of A. The exit status
    is 1 if there is no clear answer, as for two different nights.

    \b
    Examples:
      apneabench align lab.edf belt.edf
      apneabench align lab.edf radar.csv --channel radar=displacement --plot clocks.png
    """
    from apneabench.aligning import align
    from apneabench.plots.saving import check_figure_path, save_figure

    if plot is not None:
        check_figure_path(plot, overwrite=overwrite)
    found = align(a, b, **flags.reading(channel, column, unit))
    if as_json:
        scoring_flags.print_json(found.to_dict())
    else:
        print(found)
    if plot is not None:
        save_figure(found.plot(), plot, overwrite=overwrite)
    raise typer.Exit(1 if found.reason else 0)
