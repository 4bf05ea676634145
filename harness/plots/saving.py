"""Writing a figure to a file."""

from pathlib import Path
from typing import TYPE_CHECKING

from apneabench.recordings.atomic import refuse_existing, staged_file
from apneabench.recordings.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SUFFIXES = (".png", ".svg", ".pdf")


def check_figure_path(path: Path, *, overwrite: bool = False) -> None:
    """Raise unless `save_figure` could write there. Call it before slow work, to fail early."""
    if path.suffix.lower() not in _SUFFIXES:
        raise InputError(f"{path} is no name for a plot. End it in {', '.join(_SUFFIXES)}.")
    refuse_existing([path], overwrite=overwrite)


def save_figure(figure: "Figure", path: Path, *, overwrite: bool = False) -> None:
    """Write the figure whole, in the format that the path's suffix names."""
    check_figure_path(path, overwrite=overwrite)
    with staged_file(path, overwrite=overwrite) as scratch:
        figure.savefig(scratch)
