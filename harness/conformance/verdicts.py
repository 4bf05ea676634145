"""The two ways in which a check ends other than by passing, and words for its message."""

from collections.abc import Sequence

from apneabench.recordings.cases import Case
from apneabench.recordings.display import first_few
from apneabench.recordings.events import Event

_EVENTS_SHOWN = 3


class CheckError(Exception):
    """The detector broke a rule: what was expected, what happened, and on which recording."""

    def __init__(self, expected: str, happened: str, case: Case | None = None) -> None:
        super().__init__(f"Expected {expected}; got {happened}")
        self.expected, self.happened, self.case = expected, happened, case


class NotApplicableError(Exception):
    """The check found, as it ran, that it cannot judge this detector. The message says why."""


def span(event: Event) -> str:
    """Return ``150-170.4 s``."""
    return f"{round(event.start, 1):g}-{round(event.end, 1):g} s"


def listed(events: Sequence[Event], otherwise: str = "no event") -> str:
    """Name the first few events, for a message."""
    named = [f"{event.type} at {span(event)}" for event in events]
    return first_few(named, _EVENTS_SHOWN) or otherwise
