"""``apneabench train``."""

from pathlib import Path
from typing import Annotated

import typer

from apneabench.cli import flags, scoring_flags


def command(
    model: Annotated[str, typer.Argument(help="flow-ensemble or rr-model.", show_default=False)],
    data: Annotated[
        list[str],
        typer.Option(metavar="PATH", help="Annotated recordings. Repeatable.", show_default=False),
    ],
    output: Annotated[
        Path,
        typer.Option("--output", "-o", metavar="FILE.npz", help="The weights.", show_default=False),
    ],
    records: scoring_flags.Records = None,
    seed: Annotated[int, typer.Option(metavar="N", min=0, help="Seed of the folds and trees.")] = 0,
    overwrite: flags.Overwrite = False,
    channel: flags.Channel = None,
    column: flags.Column = None,
    unit: flags.Unit = None,
) -> None:
    """Refit a learned candidate, with validation grouped by person.

    \b
    Examples:
      apneabench train rr-model --data apnea-ecg --records '[abc]*' -o mine.npz
      apneabench score rr-model:mine.npz --data apnea-ecg --records 'x*'
    """
    from apneabench.candidates.builtin import TRAINABLE, module_of
    from apneabench.data import load
    from apneabench.recordings.atomic import refuse_existing
    from apneabench.recordings.errors import unknown_name

    if model not in TRAINABLE:
        raise unknown_name("model to train", model, TRAINABLE)
    refuse_existing([output], overwrite=overwrite)
    options = flags.read_options(channel, column, unit)
    cases = load(
        data,
        records=records or None,
        channels=options.channels,
        columns=options.columns,
        units=options.units,
    )
    training = module_of(model).train(cases, seed=seed)
    training.save(output, overwrite=overwrite)
    print(training.summary())
    scoring_flags.tell([f"Wrote {output}. Use it as the detector {model}:{output}"])
