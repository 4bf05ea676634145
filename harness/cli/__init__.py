"""The command line: one module for each verb, each a thin shell over a public function.

Verb modules import numpy and the rest of the package inside their function, so that ``--help``
answers at once.
"""

import errno
import io
import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import Annotated, NoReturn

import typer

from apneabench.cli.verb import Verb, expanded, warn
from apneabench.version import VERSION

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"apneabench {VERSION}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Test and validate sleep-apnea detectors. A research tool, not a medical device.

    \b
    Examples:
      apneabench score envelope
      apneabench score my_detector.py:detect --data sd-card
      apneabench synth severe -o nights
      apneabench check my_detector.py:detect

    Exit status: 0 done; 1 a check, a required target or a record failed; 2 unusable input.
    """


for _verb in (
    "inspect",
    "score",
    "rescore",
    "view",
    "match",
    "align",
    "detect",
    "synth",
    "check",
    "stress",
    "apdet",
    "filter",
    "train",
    "list",
):
    app.command(_verb, cls=Verb)(import_module(f"{__name__}.{_verb}").command)


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command line; unusable input ends in one plain message and exit status 2."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A name that the terminal's encoding lacks must not cost the result.
        sys.stdout.reconfigure(errors="backslashreplace")
    if arguments is None:
        arguments = list(expanded(sys.argv[1:], app)) if sys.platform == "win32" else sys.argv[1:]
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", UserWarning)
            # An older Matplotlib gets such warnings from pyparsing. They are not about the input.
            warnings.filterwarnings("ignore", category=DeprecationWarning, module="matplotlib")
            warnings.showwarning = lambda message, *_, **__: warn(message)
            try:
                app(arguments, prog_name="apneabench")
            finally:
                sys.stdout.flush()
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EPIPE):
            raise
        # Python flushes standard output once more when it exits, and would report that too.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if error.errno == errno.EPIPE:  # The reader has seen enough, as `head` does.
            raise SystemExit(1) from None
        _fail(f"The output could not be written: {error.strerror}. It is incomplete.")
    except ValueError as error:
        from apneabench.recordings.errors import InputError

        if not isinstance(error, InputError):
            raise
        _fail(error)


def _fail(message: object) -> NoReturn:
    print(f"error: {message}", file=sys.stderr)
    raise SystemExit(2) from None
