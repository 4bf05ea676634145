"""Generating a night or a cohort, and writing it with its truth and its scenario."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from numbers import Integral
from pathlib import Path
from typing import Any

from apneabench.progress import tracked
from apneabench.recordings.atomic import refuse_existing, staged_file
from apneabench.recordings.cases import Cases, Source
from apneabench.recordings.display import short_repr
from apneabench.recordings.errors import InputError, unknown_name
from apneabench.synthetic import Scenario, generate, load_scenario
from apneabench.synthetic.scenario import ScenarioLike, to_toml

_FORMATS = ("edf", "wfdb", "csv")


@dataclass(frozen=True)
class Synthesis:
    """What `synthesize` made.

    Attributes
    ----------
    scenario
        The scenario, with every change applied and the seed of the first night.
    cases
        The nights. Each is generated when it is asked for, so a cohort takes no memory.
    paths
        The main file of each night; empty if no folder was given.
    """

    scenario: Scenario
    cases: Cases
    paths: tuple[Path, ...]

    __repr__ = short_repr


def synthesize(
    scenario: ScenarioLike,
    folder: str | os.PathLike[str] | None = None,
    *,
    seed: int | None = None,
    hours: float | None = None,
    nights: int = 1,
    settings: Mapping[str, Any] | None = None,
    format: str = "edf",
    plot: bool = False,
    overwrite: bool = False,
    progress: bool = False,
) -> Synthesis:
    """Generate recordings with exact truth, and write them if a folder is given.

    Parameters
    ----------
    scenario
        A `Scenario`, the name of a built-in one, or the path of a TOML file.
    folder
        Where each night goes, beside a TOML file that makes the same night again.
    seed
        The seed of the first night. By default it is the scenario's own seed.
    hours
        The length of each night. By default it is the scenario's own length.
    nights
        The size of the cohort. Each night is another person, with the next seed.
    settings
        Changes to the scenario by dotted name, as in ``{"events.ahi": 20}``.
    format
        ``edf``, ``wfdb`` or ``csv``. An exercise test is always written as CSV.
    plot
        Also draw each night as a PNG file.
    overwrite
        Replace files that exist.
    progress
        Show a bar on standard error.

    Returns
    -------
    Synthesis
        The scenario, the nights, and the files that were written.

    Raises
    ------
    InputError
        If the scenario or a setting is wrong, or if a file exists and `overwrite` is false.

    Examples
    --------
    >>> import apneabench
    >>> made = apneabench.synthesize("mild", "nights", hours=0.1, nights=2)
    >>> [path.name for path in made.paths]
    ['mild-000.edf', 'mild-001.edf']
    """
    if format not in _FORMATS:
        raise unknown_name("format", format, _FORMATS)
    if not isinstance(nights, Integral) or nights < 1:
        raise InputError(f"nights must be a whole number, 1 or more, not {nights!r}.")
    if plot and folder is None:
        raise InputError("plot needs a folder to write to. Or use apneabench.plots.plot_night.")
    given = {name: value for name, value in (("seed", seed), ("hours", hours)) if value is not None}
    first = load_scenario(scenario).with_settings({**(settings or {}), **given})
    cohort = [replace(first, seed=first.seed + index) for index in range(nights)]
    cases = Cases(Source(night.case_name, partial(generate, night)) for night in cohort)
    if folder is None:
        return Synthesis(first, cases, ())

    out, suffixes = Path(folder), (".toml", ".png") if plot else (".toml",)
    refuse_existing((out / f"{n}{s}" for n in cases.names for s in suffixes), overwrite=overwrite)
    paths = [
        _write(night, out, format, plot=plot, overwrite=overwrite)
        for night in tracked(cohort, nights, "Generating", shown=progress)
    ]
    return Synthesis(first, cases, tuple(paths))


def _write(scenario: Scenario, folder: Path, format: str, *, plot: bool, overwrite: bool) -> Path:
    from apneabench.recordings.formats.writing import write_case

    case = generate(scenario)
    main = write_case(case, folder, format, overwrite=overwrite)[0]
    with staged_file(folder / f"{case.name}.toml", overwrite=overwrite) as scratch:
        scratch.write_bytes(to_toml(scenario).encode())
    if plot:
        from apneabench.plots.nights import plot_night
        from apneabench.plots.saving import save_figure

        save_figure(plot_night(case), folder / f"{case.name}.png", overwrite=overwrite)
    return main
