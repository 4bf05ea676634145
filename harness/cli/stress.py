"""``apneabench stress``."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from apneabench.cli import flags, scoring_flags
from apneabench.layout import printable


def command(
    detector: Annotated[str, typer.Argument(metavar="DETECTOR", show_default=False)],
    dial: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Turn only this dial, or all. Repeatable."),
    ] = None,
    nights: Annotated[int, typer.Option(metavar="N", help="Recordings at each value.")] = 3,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE.png", help="Draw F1 against each dial.")
    ] = None,
    shrink: Annotated[
        bool, typer.Option("--shrink", help="Search for the simplest scenario that it gets wrong.")
    ] = False,
    examples: Annotated[int, typer.Option(metavar="N", help="Scenarios to search.")] = 300,
    out: Annotated[
        Path, typer.Option("--out", "-o", metavar="DIR", help="Where --shrink saves what it finds.")
    ] = Path("shrunk"),
    replay: Annotated[
        str | None, typer.Option(metavar="FILE.toml", help="Judge it on a saved scenario.")
    ] = None,
    seed: Annotated[
        int, typer.Option(metavar="N", help="Seeds the recordings and the search.")
    ] = 0,
    kind: flags.Kind = None,
    types: flags.Types = None,
    hypopnea_rule: flags.HypopneaRule = None,
    rates: flags.Rates = None,
    channels: flags.Channels = None,
    settings: scoring_flags.Set = None,
    timeout: flags.Timeout = 60.0,
    as_json: flags.Json = False,
    overwrite: flags.Overwrite = False,
) -> None:
    """Show where a detector breaks, and the smallest recording that shows it.

    A dial is one setting of the synthetic recordings, such as the noise. The exit status is 1 if
    --shrink or --replay finds a mistake, or if the detector gives no output even at a dial's
    easiest value. A low F1 alone gives exit status 0.

    \b
    Examples:
      apneabench stress my_detector.py:detect --plot stress.png
      apneabench stress envelope --dial noise --dial thermal-lag
      apneabench stress pitfall-fixed-baseline --shrink -o shrunk
      apneabench stress pitfall-fixed-baseline --replay shrunk/shrunk.toml
    """
    from apneabench.plots.saving import check_figure_path, save_figure
    from apneabench.recordings.atomic import refuse_existing
    from apneabench.recordings.errors import InputError
    from apneabench.stressing import stress
    from apneabench.stressing.results import FAULT_FILES

    if plot is not None:
        check_figure_path(plot, overwrite=overwrite)
        if (shrink or replay) and not dial:
            raise InputError("--plot draws dials. With --shrink or --replay, name some by --dial.")
    if shrink:
        refuse_existing((out / name for name in FAULT_FILES.values()), overwrite=overwrite)
    result = stress(
        detector,
        dials=dial or None,
        nights=nights,
        shrink=shrink,
        examples=examples,
        replay=replay,
        seed=seed,
        settings=flags.assignments("--set", settings),
        timeout=timeout,
        progress=True,
        **flags.declarations(kind, types, hypopnea_rule, rates, channels),
    )
    document, text = result.to_dict(), str(result)
    if result.dials and not dial and result.kind == "flow":
        text += "\n\n--dial all adds the dials for real sensors, uneven events and sleep stages."
    if shrink and result.fault is not None:
        files = result.fault.save(out, overwrite=overwrite)
        repeated = [
            ("replay", files["scenario"]),
            ("kind", kind),
            ("types", types),
            ("hypopnea-rule", hypopnea_rule),
            ("rates", rates),
            ("channels", channels),
            ("timeout", None if timeout == 60 else f"{timeout:g}"),
            *(("set", setting) for setting in settings or ()),
        ]
        options = [f"--{flag}={value}" for flag, value in repeated if value is not None]
        words = [*options, "--", detector] if detector.startswith("-") else [detector, *options]
        again = shlex.join(["apneabench", "stress", *words])
        document["fault"] |= {"files": {k: str(v) for k, v in files.items()}, "replay": again}
        text += printable(f"\n\nSaved {', '.join(map(str, files.values()))}. To replay:\n  {again}")
    if as_json:
        scoring_flags.print_json(document)
    else:
        print(text)
    if plot is not None:
        from apneabench.plots.stress import plot_stress

        save_figure(plot_stress(result), plot, overwrite=overwrite)
    failed = result.fault is not None or any(
        each.easiest in each.errors for each in result.dials.values()
    )
    raise typer.Exit(1 if failed else 0)
