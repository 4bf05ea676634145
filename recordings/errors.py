"""What is raised, and what is warned, about a user's input."""

import difflib
import traceback
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

#: Ends a message about pairing or labels.
SEE_INSPECT = "`apneabench inspect PATH` shows what is read."


class InputError(ValueError):
    """Input that cannot be used. The message says what is wrong, where, and what to do.

    Examples
    --------
    >>> import apneabench
    >>> try:
    ...     apneabench.load("nigth.edf")
    ... except apneabench.recordings.InputError as error:
    ...     print(error)
    nigth.edf does not exist. Check the path.
    """


class InputWarning(UserWarning):
    """Input that was used only in part. The message says what was left out, and why."""


def warn(message: str) -> None:
    """Say that input was used only in part, or in the likelier of two ways."""
    warnings.warn(message, InputWarning, stacklevel=3)


@contextmanager
def reading(name: object) -> Iterator[None]:
    """Turn any failure while `name` is read into an `InputError` that names the true cause.

    One odd file must not cost a cohort its results. A package that cannot be imported is no fault
    of the file, whatever exception it raises.
    """
    try:
        yield
    except (InputError, InputWarning):
        raise
    except Exception as error:
        cause = f"{type(error).__name__}: {error}"
        frames = (frame for frame, _ in traceback.walk_tb(error.__traceback__))
        modules = [f.f_globals.get("__name__") for f in frames if f.f_code.co_name == "<module>"]
        if not (modules or isinstance(error, ImportError)):
            raise InputError(f"{name} is unreadable: {cause}") from error
        package = str(modules[0] if modules else getattr(error, "name", None) or "apneabench")
        package = package.partition(".")[0]
        raise InputError(
            f"Python cannot import {package} ({cause}). Your files are not the cause. Repair the "
            f"installation with: pip install --upgrade {package}"
        ) from error


def unknown_name(what: str, name: str, known: Iterable[str]) -> InputError:
    """Build the error for a misspelt name, with the nearest known one."""
    choices = list(known)
    nearest = difflib.get_close_matches(name.lower(), choices, n=1)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    return InputError(f"There is no {what} {name!r}.{hint} Choose from: {', '.join(choices)}.")
