"""What a check is, and the two ways in which it ends other than by passing."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from apneabench.candidates.protocol import Declaration
from apneabench.recordings.cases import Case
from apneabench.recordings.events import EVENT_TYPES, Event

if TYPE_CHECKING:
    from apneabench.conformance.subject import Subject

#: Says why a check does not apply to a detector that declares this, or gives ``None``.
Exemption = Callable[[Declaration], str | None]

_EVENTS_SHOWN = 3


class CheckError(Exception):
    """The detector broke a rule: what was expected, what happened, and on which recording."""

    def __init__(self, expected: str, happened: str, case: Case | None = None) -> None:
        super().__init__(f"Expected {expected}; got {happened}")
        self.expected, self.happened, self.case = expected, happened, case


class NotApplicableError(Exception):
    """The check found, as it ran, that it cannot judge this detector. The message says why."""


@dataclass(frozen=True)
class Check:
    """One named check.

    Attributes
    ----------
    name, rule
        What users call it, and the rule that it tests, with its source.
    run
        Returns if the detector passes, and raises `CheckError` if not.
    exemptions
        The declarations that make it not applicable.
    essential
        A detector that fails it is of no use, so it cannot be an expected failure.
    """

    name: str
    rule: str
    run: Callable[["Subject"], None]
    exemptions: tuple[Exemption, ...] = ()
    essential: bool = False

    def exemption(self, declared: Declaration) -> str | None:
        """Say why the check does not apply, if it does not."""
        return next(filter(None, (exempt(declared) for exempt in self.exemptions)), None)


def needs(name: str) -> Exemption:
    """Exempt detectors that do not report this class or type of event."""

    def exemption(declared: Declaration) -> str | None:
        reported = name in (*declared.classes, *(declared.types or EVENT_TYPES))
        return None if reported else f"its declared types leave out {name}"

    return exemption


def implementing(reference: str) -> Exemption:
    """Exempt detectors that do not claim to be this reference."""
    reason = f"it does not declare that it implements {reference}"
    return lambda declared: None if declared.implements == reference else reason


def span(event: Event) -> str:
    """Return ``150-170.4 s``."""
    return f"{round(event.start, 1):g}-{round(event.end, 1):g} s"


def listed(events: "list[Event] | tuple[Event, ...]", otherwise: str = "no event") -> str:
    """Name the first few events, for a message."""
    shown = ", ".join(f"{event.type} at {span(event)}" for event in events[:_EVENTS_SHOWN])
    more = len(events) - _EVENTS_SHOWN
    return f"{shown} and {more} more" if more > 0 else shown or otherwise
