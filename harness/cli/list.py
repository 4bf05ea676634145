"""``apneabench list``."""

from typing import Annotated

import typer

from apneabench.cli import flags, scoring_flags

#: The heading of each section. It says where the names below it can be used.
_HEADINGS = {
    "detectors": "Detectors. Use one as in: apneabench score NAME",
    "scenarios": "Scenarios for synthetic recordings. Use one as in: apneabench synth NAME -o DIR",
    "fixtures": "Fixtures: built-in recordings with exact truth. Use one with: --data NAME",
    "databases": "Public databases, which are downloaded on first use. Use one with: --data NAME",
    "settings": "The settings of {}, with their defaults. Change one with: --set NAME=VALUE",
    "checks": "The checks that apneabench check runs on {} detectors",
}


def command(
    reference: Annotated[
        str | None,
        typer.Argument(metavar="[NAME]", help="A reference detector, or a kind of detector."),
    ] = None,
    as_json: flags.Json = False,
) -> None:
    """List the detectors, scenarios, fixtures and databases.

    With the NAME of a reference detector, list its settings. With a kind of detector, such as
    flow, list the conformance checks for that kind.

    \b
    Examples:
      apneabench list
      apneabench list aasm
      apneabench list oximetry
    """
    from apneabench.catalogue import catalogue, details_of
    from apneabench.layout import table

    sections = catalogue() if reference is None else details_of(reference)
    if as_json:
        scoring_flags.print_json({"schema": 1, **sections})
    else:
        blocks = (
            _HEADINGS[section].format(reference) + table(("", ""), rows.items(), labels=2)
            for section, rows in sections.items()
        )
        print("\n\n".join(blocks))
