"""``apneabench filter``."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from apneabench.cli import flags


def command(
    file: Annotated[Path, typer.Argument(help="A table of breaths.", show_default=False)],
    median_window: Annotated[
        int, typer.Option(metavar="BREATHS", help="The breaths in the median. Must be odd.")
    ] = 9,
    bin_size: Annotated[float, typer.Option(metavar="S", help="The length of a bin.")] = 4.0,
    hampel_window_sec: Annotated[
        float, typer.Option(metavar="S", help="The length of the Hampel window.")
    ] = 30.0,
    hampel_n_sigma: Annotated[
        float, typer.Option(metavar="N", help="Replace bins over N scaled MADs from the median.")
    ] = 3.0,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw the stages, as PNG, SVG or PDF.")
    ] = None,
    overwrite: flags.Overwrite = False,
    column: flags.Column = None,
    unit: flags.Unit = None,
) -> None:
    """Filter breath-by-breath ventilation, and print it as CSV.

    FILE is a CSV, text or Excel table with a time and a ventilation (VE) for each breath. The
    breaths pass a rolling median, time bins and a Hampel filter. The output has two columns:
    bin_time (the start of the bin, in seconds) and ve_binned (L/min).

    \b
    Examples:
      apneabench filter ramp.xlsx > clean.csv
      apneabench filter test.csv --bin-size 5 --plot test.png
      apneabench filter test.txt --column ve=Ventilazione --unit time=min
    """
    from apneabench.layout import printable
    from apneabench.plots.saving import check_figure_path, save_figure
    from apneabench.recordings.display import counted
    from apneabench.recordings.formats.common.options import ReadOptions
    from apneabench.recordings.formats.tables.breaths import read_breaths_table
    from apneabench.recordings.formats.tables.writing import write_csv
    from apneabench.reference.ventilation import Settings, clean_ventilation

    settings = Settings(
        median_window=median_window,
        bin_size=bin_size,
        hampel_window_sec=hampel_window_sec,
        hampel_n_sigma=hampel_n_sigma,
    )
    if plot:
        check_figure_path(plot, overwrite=overwrite)
    breaths = read_breaths_table(file, ReadOptions(**flags.reading(column=column, unit=unit)))
    cleaned = clean_ventilation(breaths, settings)
    if plot:
        from apneabench.plots.ventilation import plot_ventilation

        save_figure(
            plot_ventilation(cleaned, title=printable(file.name)), plot, overwrite=overwrite
        )
    if sys.stderr.isatty():
        replaced = int((cleaned.ve_binned != cleaned.bin_means).sum())
        print(
            f"Filtered {counted(len(cleaned.ve_median), 'breath')} into "
            f"{counted(len(cleaned.bin_times), 'bin')} of {bin_size:g} s. "
            f"The Hampel filter replaced {counted(replaced, 'bin')}.",
            file=sys.stderr,
        )
    rows = zip(cleaned.bin_times.tolist(), cleaned.ve_binned.tolist(), strict=True)
    write_csv(sys.stdout, ("bin_time", "ve_binned"), ((round(t, 9), round(v, 9)) for t, v in rows))
