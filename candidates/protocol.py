"""What a detector is, and what it can declare about itself."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self, TypeVar

from apneabench.candidates.kinds import Kind, describe
from apneabench.recordings.errors import InputError, unknown_name
from apneabench.recordings.events import CLASS_OF, CLASSES, EVENT_TYPES
from apneabench.recordings.recording import channel_name

#: ``detect(recording)`` returns events; a ventilation filter maps ``(times, ve)`` to the same.
Detector = Callable[..., Any]

HYPOPNEA_RULES = ("aasm", "cms", "flow")

_ATTRIBUTE = "__apneabench__"
_D = TypeVar("_D", bound=Detector)


@dataclass(frozen=True, kw_only=True)
class Declaration:
    """What a detector says about itself; see `detector`."""

    kind: Kind | None = None
    types: tuple[str, ...] | None = None
    hypopnea_rule: str | None = None
    rates: tuple[float, float] | None = None
    whole_night: bool = False
    channels: tuple[str, ...] | None = None
    implements: str | None = None
    expected_failures: Mapping[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        describe(self.kind)
        if self.hypopnea_rule is not None and self.hypopnea_rule not in HYPOPNEA_RULES:
            raise unknown_name("hypopnea rule", self.hypopnea_rule, HYPOPNEA_RULES)
        for name in self.types or ():
            if name not in EVENT_TYPES:
                raise unknown_name("event type", name, EVENT_TYPES)
        if self.channels:
            object.__setattr__(self, "channels", tuple(map(channel_name, self.channels)))
        if self.rates is not None and not (len(self.rates) == 2 and self.rates[0] <= self.rates[1]):
            raise InputError(f"rates is the lowest and the highest rate in Hz, not {self.rates}.")

    @classmethod
    def of(
        cls,
        kind: Kind | None,
        types: Iterable[str] | None,
        hypopnea_rule: str | None,
        rates: tuple[float, float] | None,
        implements: str | None = None,
        expected_failures: Mapping[str, str] | None = None,
        channels: Iterable[str] | None = None,
    ) -> Self:
        """Gather the keywords that `detector` documents, wherever a user gives them."""
        types, channels = (
            names if names is None else (names,) if isinstance(names, str) else tuple(names)
            for names in (types, channels)
        )
        return cls(
            kind=kind,
            types=types,
            hypopnea_rule=hypopnea_rule,
            rates=rates,
            channels=channels,
            implements=implements,
            expected_failures=dict(expected_failures or {}),
        )

    @property
    def classes(self) -> tuple[str, ...]:
        """The event classes that the detector can report."""
        reported = {CLASS_OF[name] for name in self.types or EVENT_TYPES}
        return tuple(name for name in CLASSES if name in reported)


def detector(
    *,
    kind: Kind | None = None,
    types: Iterable[str] | None = None,
    hypopnea_rule: str | None = None,
    rates: tuple[float, float] | None = None,
    whole_night: bool = False,
    channels: Iterable[str] | None = None,
    implements: str | None = None,
    expected_failures: Mapping[str, str] | None = None,
) -> Callable[[_D], _D]:
    """Declare what a detector does. This is optional, and leaves the function as it is.

    Parameters
    ----------
    kind
        What it reads: ``flow``, ``ecg`` (beats or the waveform), ``oximetry`` or ``ventilation``.
    types
        The event types that it reports.
    hypopnea_rule
        ``aasm`` (a 3% dip or an arousal), ``cms`` (a 4% dip) or ``flow`` (no confirmation).
    rates
        The lowest and highest sampling rate that it accepts, in Hz.
    whole_night
        Call it once with the night and its gaps, instead of once for each continuous stretch.
    channels
        All the signals that it looks at, as a `Recording` names them. With a `kind`, an ECG or
        belts that are not among them may be left unread, which saves memory.
    implements
        ``apdet``, ``odi3`` or ``three-stage``, to be checked for agreement with that reference.
    expected_failures
        The conformance checks that it is known to fail, each with the reason.

    Returns
    -------
    callable
        A decorator, which returns the function that it is given.

    Raises
    ------
    InputError
        If a kind, a type or a rule is unknown.

    Examples
    --------
    >>> import apneabench as ab
    >>> @ab.detector(kind="flow", types=["apnea"], rates=(10, 100))
    ... def detect(recording):
    ...     return [(100.0, 120.0, "apnea")]
    """
    declared = Declaration.of(
        kind, types, hypopnea_rule, rates, implements, expected_failures, channels
    )
    declared = replace(declared, whole_night=whole_night)

    def declare(function: _D) -> _D:
        setattr(function, _ATTRIBUTE, declared)
        return function

    return declare


def declaration_of(function: Detector) -> Declaration:
    """Return what the detector declared, or the defaults."""
    declared = getattr(function, _ATTRIBUTE, None)
    return declared if isinstance(declared, Declaration) else Declaration()
