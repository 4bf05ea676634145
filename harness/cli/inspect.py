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

    It shows each record's person, hours, channels and annotation files, and whether the record can
    be scored. It also lists how each label is read, and the files that are left out.

    PATH is what --data takes, or annotation files alone. The exit status is 1 if a record cannot
    be read.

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
