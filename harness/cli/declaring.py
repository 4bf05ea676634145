"""The flags that `check` and `stress` share: those that declare for a detector what it does."""

from typing import Annotated, Any

import typer

Kind = Annotated[
    str | None, typer.Option("--kind", help="flow, ecg or ventilation; by default found by trial.")
]
Types = Annotated[
    str | None,
    typer.Option("--types", metavar="TYPE,...", help="The event types that it reports."),
]
HypopneaRule = Annotated[
    str | None, typer.Option("--hypopnea-rule", metavar="RULE", help="aasm, cms or flow.")
]
Rates = Annotated[
    str | None,
    typer.Option("--rates", metavar="LOW,HIGH", help="The sampling rates that it accepts, in Hz."),
]
Timeout = Annotated[
    float, typer.Option("--timeout", metavar="S", help="Stop a call that takes longer.")
]


def declarations(
    kind: Kind, types: Types, hypopnea_rule: HypopneaRule, rates: Rates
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
    names = None if types is None else [name.strip() for name in types.split(",")]
    return {"kind": kind, "types": names, "hypopnea_rule": hypopnea_rule, "rates": limits}
