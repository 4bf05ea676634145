"""``apneabench train``."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from apneabench.cli import flags, scoring_flags


def command(
    model: Annotated[
        str,
        typer.Argument(
            help="flow-ensemble, rr-model, spo2-model, or a flow profile.", show_default=False
        ),
    ],
    data: Annotated[
        list[str],
        typer.Option(metavar="PATH", help="Annotated recordings. Repeatable.", show_default=False),
    ],
    output: Annotated[
        Path | None, typer.Option("--out", "-o", metavar="FILE.npz", help="Write the weights here.")
    ] = None,
    records: scoring_flags.Records = None,
    seed: Annotated[int, typer.Option(metavar="N", min=0, help="Seed of the folds and trees.")] = 0,
    overwrite: flags.Overwrite = False,
    channel: flags.Channel = None,
    column: flags.Column = None,
    unit: flags.Unit = None,
    label: flags.Label = None,
    offset: flags.Offset = None,
    drift: flags.Drift = None,
) -> None:
    """Train a built-in model on your data, or fit a flow profile to one person.

    A model's weights are written to the file that -o names. The model is also cross-validated, with
    each person in one fold. A profile's fitted thresholds are printed as --set flags, and are
    validated night by night. To train a model of your own, use `apneabench score --cv`.

    \b
    Examples:
      apneabench train rr-model --data apnea-ecg --records '[abc]*' -o mine.npz
      apneabench score rr-model:mine.npz --data apnea-ecg --records 'x*'
      apneabench train resmed --data sd-card
    """
    from apneabench.candidates.builtin import TRAINABLE, module_of
    from apneabench.candidates.personal import fit_thresholds
    from apneabench.data import load
    from apneabench.recordings.atomic import refuse_existing
    from apneabench.recordings.errors import InputError, unknown_name
    from apneabench.reference.flow import PROFILES

    if model not in (*TRAINABLE, *PROFILES):
        raise unknown_name("model to train", model, (*TRAINABLE, *PROFILES))
    if model in TRAINABLE and output is None:
        raise InputError(f"Name a file for the weights of {model}, with -o FILE.npz.")
    if model in PROFILES and output is not None:
        raise InputError(f"{model} has no weights. Its thresholds are printed, so leave out -o.")
    refuse_existing([output] if output else [], overwrite=overwrite)
    cases = load(
        data,
        records=records or None,
        offset=offset,
        drift=drift,
        **flags.reading(channel, column, unit, label),
    )
    if output is None:
        print(fit_thresholds(cases, PROFILES[model]).summary())
        return
    training = module_of(model).train(cases, seed=seed)
    training.save(output, overwrite=overwrite)
    print(training.summary())
    usage = f"apneabench score {shlex.quote(f'{model}:{output}')} --data PATH"
    scoring_flags.tell([f"Wrote {output}. To score it on other people, run: {usage}"])
