"""What all verbs do with their flags: group them in ``--help``, and ignore none in silence."""

import copy
import glob
import os
import re
import shlex
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextvars import ContextVar
from typing import Any

import typer
from typer.core import TyperCommand

#: The headings of ``--help`` in their order, with their flags. Any other flag is a main option.
_HEADINGS = {
    "Main options": "--data --records --truth --scorer --set",
    "Output": "--json --details --report --table --methods --name --plot --junit --save "
    "--overwrite",
    "Matching events": "--rule --tolerance --iou --flag-window --pool --lag",
    "Epochs and minutes": "--epoch --epoch-rule --episode-gap",
    "Post-processing, in this order": "--smooth --threshold --merge-gap --min-duration",
    "Training and tuning": "--cv --grid --rank-by",
    "Pass or fail": "--require --target --limit --baseline --level --expect-failure",
    "What the detector does": "--kind --types --hypopnea-rule --rates --channels --implements",
    "Reading files": "--channel --column --unit --label --offset --drift",
    "Running": "--jobs --timeout --scheduler --resume --seed --help",
}

#: The flags that were typed, by their long names, with their values.
Typed = Mapping[str, Any]

#: When flags have no effect: the verbs (none stands for all), the flags, the case, and the reason.
_NO_EFFECT: list[tuple[str, str, Callable[[Typed], object], str]] = [
    (
        "",
        "--tolerance",
        lambda typed: typed.get("--rule") in ("overlap", "iou"),
        "under this --rule, except on events that have only an onset",
    ),
    ("", "--details", lambda typed: "--json" in typed, "with --json, which has every figure"),
    ("", "--jobs", lambda typed: "--scheduler" in typed, "with --scheduler, which has workers"),
    ("stress", "--examples --out", lambda typed: "--shrink" not in typed, "without --shrink"),
    (
        "stress",
        "--nights",
        lambda typed: typed.keys() & {"--shrink", "--replay"} and "--dial" not in typed,
        "with --shrink or --replay, unless you add --dial",
    ),
    (
        "stress",
        "--seed",
        lambda typed: "--replay" in typed and "--dial" not in typed,
        "with --replay, because the scenario has its own seed",
    ),
    ("train", "--seed", lambda typed: "--out" not in typed, "on a flow profile"),
    (
        "view",
        "--set --kind --rule --tolerance --iou --flag-window --pool --lag --timeout --smooth "
        "--threshold --merge-gap --min-duration --baseline",
        lambda typed: not typed.get("detectors"),
        "without a detector",
    ),
]


#: The command that repeats the running verb, without the flags that only say where things go.
COMMAND: ContextVar[str | None] = ContextVar("command", default=None)
_NOT_REPEATED = (
    "--report",
    "--table",
    "--junit",
    "--out",
    "--resume",
    "--overwrite",
    "--scheduler",
)


class Verb(TyperCommand):
    """A verb of the command line."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Read the arguments, and warn of every flag whose value will not be used."""
        # A twin whose flags are all repeatable sees every value, and not only the last one.
        twin = copy.copy(self)
        twin.params = [copy.copy(param) for param in self.params]
        for param in twin.params:
            param.multiple = True
        values = twin.make_parser(ctx).parse_args(list(args))[0]
        rest = super().parse_args(ctx, args)
        typed, again = {}, ["apneabench", str(self.name)]
        for param in self.params:
            # For an absent argument, some versions of Click give a marker in place of None.
            if not (given := values.get(param.name or "")) or not isinstance(given, Sequence):
                continue
            flag = _long_name(param)
            typed[flag] = ctx.params[param.name]
            again += _words(param, given) if flag not in _NOT_REPEATED else ()
            is_single = param.param_type_name == "option" and not param.multiple
            if is_single and len({str(value).removesuffix(".0") for value in given}) > 1:
                words = [" ".join(_words(param, [value])) for value in given]
                warn(f"You gave {' and '.join(words)}. Only the last one, {words[-1]}, is used.")
        COMMAND.set(shlex.join(again))
        for verbs, flags, applies, reason in _NO_EFFECT:
            for flag in flags.split() if verbs in ("", self.name) else ():
                if flag in typed and applies(typed):
                    warn(f"{flag} has no effect {reason}.")
        return rest

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        """Return the words of the usage line."""
        arguments = (p for p in self.params if p.param_type_name == "argument")
        return [*map(_argument_name, arguments), "[OPTIONS]"]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        """List the arguments, and then the flags under their headings."""
        places = {flag: title for title, flags in _HEADINGS.items() for flag in flags.split()}
        sections: dict[str, list[tuple[str, str]]] = {key: [] for key in ("Arguments", *_HEADINGS)}
        for param in self.get_params(ctx):
            if param.param_type_name == "argument":
                if text := getattr(param, "help", None):
                    sections["Arguments"].append((_argument_name(param), text))
            elif record := param.get_help_record(ctx):
                # Typer shows the Python type of a flag that has no metavar.
                name = re.sub(r" <.*", " " + str(param.name).upper(), record[0])
                text = re.sub(r"(default: \d+)\.0\b", r"\1", record[1])
                sections[places.get(_long_name(param), "Main options")].append((name, text))
        for title, rows in sections.items():
            if rows:
                with formatter.section(title):
                    formatter.write_dl(rows)


def warn(message: object) -> None:
    """Print a warning to standard error."""
    print(f"warning: {message}", file=sys.stderr)


def _long_name(param: Any) -> str:
    return str(max(param.opts, key=len))


def _argument_name(param: Any) -> str:
    name = str(param.metavar or param.name.upper()).strip("[].")
    return (name if param.required else f"[{name}]") + ("..." if param.nargs == -1 else "")


def _words(param: Any, given: Any) -> Iterator[str]:
    """Yield the words that give a parameter these values."""
    for value in [given] if isinstance(given, str) else given:
        if isinstance(value, bool):
            yield (param.opts if value else param.secondary_opts)[0]
        else:
            yield from (
                (value,) if param.param_type_name == "argument" else (_long_name(param), value)
            )


def expanded(words: Sequence[str], app: typer.Typer) -> Iterator[str]:
    """Expand ``~`` and wildcards for Windows, whose shells leave that to the program.

    Typer would expand the values of flags too, and turn ``--records 'x*'`` into names of files.
    """
    verbs = getattr(typer.main.get_command(app), "commands", {})
    parameters = verbs[words[0]].params if words and words[0] in verbs else ()
    with_value = {flag for p in parameters if not getattr(p, "is_flag", True) for flag in p.opts}
    for before, word in zip(["", *words], words, strict=False):
        word = os.path.expanduser(word)  # noqa: PTH111 (a Path would respell other words)
        is_pattern = before not in with_value and not os.path.lexists(word)
        yield from (is_pattern and sorted(glob.glob(word, recursive=True))) or [word]  # noqa: PTH207
