"""Records that gave no score, and how to say so briefly."""

import textwrap
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from apneabench.recordings.display import counted, first_few

#: A detector that fails on a whole cohort mostly does so for one reason.
_MESSAGES_SHOWN, _NAMES_SHOWN = 3, 8


@dataclass(frozen=True)
class Failure:
    """What went wrong on one record."""

    record: str
    message: str


def by_message(failures: Iterable[Failure]) -> dict[str, list[Failure]]:
    """Gather the failures under each distinct message."""
    groups: dict[str, list[Failure]] = {}
    for failure in failures:
        groups.setdefault(failure.message, []).append(failure)
    return groups


def failure_messages(detector: str, failures: Sequence[Failure]) -> Iterator[str]:
    """Yield the first few distinct messages, each with the records that gave it."""
    groups = list(by_message(failures).items())
    for message, same in groups[:_MESSAGES_SHOWN]:
        yield f"{detector} failed on {names_of(same)}:\n{textwrap.indent(message, '  ')}"
    if rest := sum(len(same) for _, same in groups[_MESSAGES_SHOWN:]):
        yield f"{detector} failed on {counted(rest, 'more record')}; --json has every message."


def names_of(failures: Sequence[Failure]) -> str:
    """List the first few of the records."""
    names = [failure.record for failure in failures]
    listed = first_few(names, _NAMES_SHOWN)
    return listed if len(names) == 1 else f"{len(names)} records ({listed})"


def first_of(messages: Sequence[str]) -> str:
    """Make one message of several records' reasons for being unusable."""
    others = len(messages) - 1
    more = f" The other {'record' if others == 1 else f'{others} records'} cannot be used either."
    return messages[0] + (more if others else "") if messages else "There are no records to score."
