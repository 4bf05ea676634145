"""``apneabench inspect``."""

from typing import Annotated

import typer

from apneabench.cli import flags, scoring_flags


def command(
    paths: Annotated[list[str], typer.Argument(metavar="PATH...", show_default=False)],
    records: scoring_flags.Records = None,
    as_json: flags.Json = False,
    channel: flags.Channel = None,
    column: flags.Column = None,
    unit: flags.Unit = None,
    label: flags.Label = None,
) -> None:
    """Show what would be read, before you trust a score.

    For each record: the person, hours, channels, the files that give truth and stages, what each
    label becomes, and why it would not be scored. Then the files that are left out. PATH is what
    --data takes, or annotations alone. The exit status is 1 if a record cannot be read.

    \b
    Examples:
      apneabench inspect nights
      apneabench inspect night.edf --channel flow="Nasal P" --label Pause=apnea --json
    """
    from apneabench.inspecting import inspect

    reading = flags.reading(channel, column, unit, label)
    found = inspect(paths, records=records or None, progress=True, **reading)
    if as_json:
        scoring_flags.print_json(found.to_dict())
    else:
        print(found)
    raise typer.Exit(0 if all(record.readable for record in found.records.values()) else 1)
