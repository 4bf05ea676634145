"""The flags that several verbs share."""

from pathlib import Path
from typing import Annotated, Any

import typer

from apneabench.cli.verb import warn

Json = Annotated[bool, typer.Option("--json", help="Print JSON instead of text.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace files that exist.")]
Junit = Annotated[
    Path | None, typer.Option(metavar="FILE.xml", help="Also write the results as JUnit XML.")
]
Channel = Annotated[
    list[str] | None,
    typer.Option(
        "--channel", metavar="ROLE=LABEL", help='Name a channel, as in flow="Nasal P". Repeatable.'
    ),
]
Column = Annotated[
    list[str] | None,
    typer.Option(
        "--column", metavar="FIELD=HEADER", help="Name a table column, as in time=t. Repeatable."
    ),
]
Unit = Annotated[
    list[str] | None,
    typer.Option(
        "--unit", metavar="FIELD=UNIT", help="Give a column's unit, as in time=min. Repeatable."
    ),
]
Label = Annotated[
    list[str] | None,
    typer.Option(
        "--label",
        metavar="TEXT=TYPE",
        help="Say what an annotation means: an event type, arousal or ignore. Repeatable.",
    ),
]
Offset = Annotated[
    float | None,
    typer.Option(
        metavar="S", help="The truth's second at which the recording starts. See 'align'."
    ),
]
Drift = Annotated[
    float | None,
    typer.Option(metavar="PPM", help="How much faster the truth's clock runs. See 'align'."),
]
Scorer = Annotated[
    list[str] | None,
    typer.Option(
        "--scorer", metavar="PATH", help="One scorer's annotations. Repeat it for a consensus."
    ),
]
Kind = Annotated[
    str | None,
    typer.Option(
        "--kind",
        metavar="KIND",
        help="flow, ecg, oximetry or ventilation, for a detector that does not declare it.",
    ),
]
Types = Annotated[
    str | None,
    typer.Option("--types", metavar="TYPE,...", help="The event types that the detector reports."),
]
HypopneaRule = Annotated[
    str | None, typer.Option("--hypopnea-rule", metavar="RULE", help="aasm, cms or flow.")
]
Channels = Annotated[
    str | None,
    typer.Option("--channels", metavar="NAME,...", help="The signals that the detector needs."),
]
Rates = Annotated[
    str | None,
    typer.Option(
        "--rates", metavar="LOW,HIGH", help="The sampling rates that the detector accepts, in Hz."
    ),
]
Timeout = Annotated[
    float, typer.Option("--timeout", metavar="S", help="Stop a call that takes longer.")
]


def assignments(flag: str, values: list[str] | None) -> dict[str, str]:
    """Parse the ``name=value`` arguments of a repeatable flag."""
    from apneabench.recordings.errors import InputError

    parsed: dict[str, str] = {}
    split = str.rpartition if flag == "--label" else str.partition  # A label may hold "=".
    for text in values or ():
        name, equals, value = (part.strip() for part in split(text, "="))
        if not (name and equals and value):
            raise InputError(f"{flag} takes name=value, not {text!r}.")
        if parsed.get(name, value) != value:
            first, last = f"{flag} {name}={parsed[name]}", f"{flag} {name}={value}"
            warn(f"You gave {first} and {last}. Only the last one, {last}, is used.")
        parsed[name] = value
    return parsed


def reading(
    channel: Channel = None, column: Column = None, unit: Unit = None, label: Label = None
) -> dict[str, Any]:
    """Return the flags that tell the readers about a file, as keywords of `load` or `score`."""
    given = {"channel": channel, "column": column, "unit": unit, "label": label}
    return {f"{name}s": assignments(f"--{name}", each) for name, each in given.items() if each}


def declarations(
    kind: Kind, types: Types, hypopnea_rule: HypopneaRule, rates: Rates, channels: Channels
) -> dict[str, Any]:
    """Turn the flags into the keyword arguments of `check` and `stress`."""
    from apneabench.recordings.errors import InputError

    limits = None
    if rates is not None:
        try:
            low, high = map(float, rates.split(","))
        except ValueError:
            raise InputError(f"--rates takes two numbers, as in 10,100, not {rates!r}.") from None
        limits = (low, high)
    return {
        "kind": kind,
        "types": listed(types),
        "hypopnea_rule": hypopnea_rule,
        "rates": limits,
        "channels": listed(channels),
    }


def listed(text: str | None) -> list[str] | None:
    """Split the value of a flag at its commas."""
    return None if text is None else [name.strip() for name in text.split(",")]
