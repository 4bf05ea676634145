"""The command line: one module for each verb, each a thin shell over a public function.

Verb modules import numpy and the rest of the package inside their function, so that ``--help``
answers at once.
"""

import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from importlib.util import find_spec

import typer

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)


@app.callback()
def _root() -> None:
    """Test and validate sleep-apnea detectors. A research tool, not a medical device."""


for _verb in (
    "score",
    "match",
    "detect",
    "synth",
    "check",
    "stress",
    "apdet",
    "filter",
    "train",
    "list",
):
    if find_spec(f"{__name__}.{_verb}"):
        app.command(_verb)(import_module(f"{__name__}.{_verb}").command)


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    print(f"warning: {message}", file=sys.stderr)


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command line; unusable input ends in one plain message and exit status 2."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", UserWarning)
            warnings.showwarning = _show_warning
            app(arguments, prog_name="apneabench")
    except ValueError as error:
        from apneabench.recordings.errors import InputError

        if not isinstance(error, InputError):
            raise
        print(f"error: {error}", file=sys.stderr)
        raise SystemExit(2) from None
