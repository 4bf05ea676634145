"""The detector under test: what it declares, and calls on it that survive a hang or a crash."""

import math
import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from typing import Any, Self
from weakref import WeakKeyDictionary

from apneabench.candidates.kinds import FLOW, KINDS, Description
from apneabench.candidates.plugging.calling import Answer
from apneabench.candidates.protocol import Declaration
from apneabench.recordings.arrays import Floats
from apneabench.recordings.cases import Case
from apneabench.recordings.errors import InputError, unknown_name
from apneabench.recordings.events import CLASS_OF, Event
from apneabench.recordings.recording import ROLES, Recording
from apneabench.running.isolation import CrashError, Host, InProcess, Isolated
from apneabench.running.plan import (
    Entry,
    Identity,
    OneDetector,
    Plan,
    is_ready_made,
    name_detectors,
)
from apneabench.running.worker import Worker
from apneabench.synthetic import Events, Rates, Scenario, generate

#: The references that a detector can claim to implement, and their kinds.
IMPLEMENTABLE = {kind.reference: kind.name for kind in KINDS.values() if kind.implementable}

#: After this many timeouts in a row the detector is not called again.
PATIENCE = 3
#: Importing a large library may take this many seconds, however short the timeout of a call.
_LEAST_IMPORT_TIME = 60.0
#: The end of a traceback in which ``recording.signals["radar"]`` found no such channel.
_ABSENT_CHANNEL = re.compile(r"(?:signals|extra)\[.*\n(?: +[~^]+\n)?KeyError: '([^']+)'")


@dataclass(eq=False)
class CheckError(Exception):
    """The detector broke a rule.

    Attributes
    ----------
    expected, happened, case
        What the rule asks for, what the detector did, and on which recording.
    held, at
        What the recording held at the place of the failure, and that place in seconds.
    missed
        The class of event that the detector did not find, if that is the failure.
    cause
        The reason, if other checks may fail for the same one.
    """

    expected: str
    happened: str
    case: Case | None = None
    _: KW_ONLY
    held: str | None = None
    at: tuple[float, float] | None = None
    missed: str | None = None
    cause: str | None = None


class DetectorUnderTest:
    """A detector in a child process or, without a `timeout`, in this one.

    `declared` holds what the caller declares for it, over what it declares itself. Its kind is
    always set, by trial if need be; `kind_guessed` tells that. `reads` has the channels that it
    declares. They stay in `declared` only if it needs more than flow. `answers` holds its last
    answer for each recording that is still in use.
    """

    def __init__(
        self,
        given: OneDetector,
        declared: Declaration | None = None,
        *,
        timeout: float | None,
        settings: Mapping[str, object] | None = None,
    ) -> None:
        _refuse_unusable(given, timeout)
        (self.name,) = name_detectors(given)
        self.timeout = timeout
        self.types_seen: set[str] = set()
        spec: Any = os.fspath(given) if isinstance(given, os.PathLike) else given
        self._plan = Plan((Entry(Identity(self.name), spec, dict(settings or {})),))
        self.answers: WeakKeyDictionary[Recording, Answer] = WeakKeyDictionary()
        self._host: Host | None = None
        self._timeouts = 0
        own = self._open()
        try:
            self.declared = _combined(own, declared or Declaration())
            self._refuse_own_channels(self.declared.channels or ())
            self.kind_guessed = self.declared.kind is None
            self.kind = KINDS[self.declared.kind] if self.declared.kind else self._kind_by_trial()
            self.declared = replace(self.declared, kind=self.kind.name)
            self.reads = self.declared.channels or ()
            if self.kind is FLOW and self.reads and self._flow_is_enough():
                self.declared = replace(self.declared, channels=None)
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Stop the child process. The next call starts another."""
        if isinstance(self._host, Isolated):
            self._host.close()
            self._host = None

    @property
    def given_up(self) -> bool:
        """Whether it has hung so often that it is no longer called."""
        return self._timeouts >= PATIENCE

    def answer(self, case: Case) -> Answer:
        """Call the detector on a recording, whatever comes of it."""
        if self.given_up:
            return Answer(error=f"It did not run, after {PATIENCE} timeouts in a row.")
        if self._host is None:
            self._open()
        assert self._host is not None
        try:
            answer: Answer = self._host.call(
                "answer", case.recording, self.declared, timeout=self.timeout
            )
        except TimeoutError:
            self.close()
            self._timeouts += 1
            return Answer(error=f"It was stopped at the timeout of {self.timeout:g} s.")
        except CrashError as crash:
            self.close()
            answer = Answer(error=f"It crashed the interpreter: {crash}.")
        self._timeouts = 0
        self._refuse_own_channels(_ABSENT_CHANNEL.findall(answer.error or ""))
        self.answers[case.recording] = answer
        self.types_seen.update(event.type for event in answer.events)
        return answer

    def valid_answer(self, case: Case, expected: str = "valid output") -> Answer:
        """Call the detector, and fail the check if it gives no valid output."""
        answer = self.answer(case)
        if answer.error is not None:
            raise CheckError(expected, answer.error, case)
        return answer

    def events(self, case: Case) -> tuple[Event, ...]:
        """Return a detector's events, or fail the check."""
        return self.valid_answer(case).events

    def curve(self, case: Case, expected: str = "valid output") -> tuple[Floats, Floats]:
        """Return a filter's bin times and VE, or fail the check."""
        curve = self.valid_answer(case, expected).curve
        assert curve is not None
        return curve

    def _refuse_own_channels(self, names: Iterable[str]) -> None:
        if own := [name for name in names if name not in ROLES]:
            raise InputError(
                f"{self.name} needs the channel {own[0]}, and check and stress cannot make that "
                f"signal. They can make: {', '.join(ROLES)}. Test this detector on your own "
                f"recordings, with apneabench score --channel {own[0]}=LABEL."
            )

    def _open(self) -> Declaration:
        build, limit = partial(Worker, self._plan), max(self.timeout or 0, _LEAST_IMPORT_TIME)
        self._host = InProcess(build) if self.timeout is None else Isolated(build, limit=limit)
        try:
            own: Declaration = self._host.call("declaration")
        except BaseException as error:
            self.close()
            if isinstance(error, TimeoutError):
                raise InputError(f"Loading {self.name} took more than {limit:g} s.") from None
            if isinstance(error, CrashError):
                raise InputError(f"Loading {self.name} crashed Python: {error}.") from None
            raise
        return own

    def _merit(self, *channels: Any) -> int:
        """Try a night with these channels: 0 for an error, or 1 plus the classes that it finds."""
        low, high = self.declared.rates or (0, math.inf)
        rates = Rates(flow=min(max(min(max(25, low), high), 4), 1000))
        events = Events(ahi=50, hypopnea=0.2 * (self.declared.kind is not None))
        answer = self.answer(
            generate(Scenario(hours=0.5, channels=channels, rates=rates, events=events))
        )
        classes = {CLASS_OF[event.type] for event in answer.events}
        return 0 if answer.error else 1 + len(classes)

    def _flow_is_enough(self) -> bool:
        return self._merit("flow") >= max(self._merit(*self.reads), 2)

    def _kind_by_trial(self) -> Description:
        """Take it to read flow, unless it needs only, or does better on, what another reads."""

        def merit(*channels: Any) -> int:
            return min(self._merit(*channels), 2)

        study = ("flow", "pressure", "leak", "spo2", "thorax", "abdomen", "arousals")
        best, most = FLOW, merit(*study)
        for kind in (each for each in KINDS.values() if each is not FLOW and not each.is_filter):
            rest = tuple(channel for channel in study if channel not in kind.reads)
            if most < 2 and (own := merit(*kind.reads)) > most:
                best, most = kind, own
            elif best is FLOW and rest != study and merit(*kind.reads) == 2 > merit(*rest):
                return kind
        return best


def _refuse_unusable(given: OneDetector, timeout: float | None) -> None:
    if timeout is not None and not 0 < timeout < math.inf:
        raise InputError(f"The timeout must be a number of seconds above 0, not {timeout:g}.")
    if not (isinstance(given, str | os.PathLike) or callable(given)):
        raise InputError(f"A detector is a name or a function, not a {type(given).__name__}.")
    if is_ready_made(given):
        raise InputError(
            f"{given} holds detections made earlier, which cannot be run on new recordings. Name "
            "the detector as file.py:function or 'cmd:PROGRAM {input}'."
        )


def _combined(own: Declaration, given: Declaration) -> Declaration:
    changes = {name: value for name, value in vars(given).items() if value is not None}
    changes["whole_night"] = own.whole_night
    changes["expected_failures"] = {**own.expected_failures, **given.expected_failures}
    declared = replace(own, **changes)
    if declared.implements is None:
        return declared
    if declared.implements not in IMPLEMENTABLE:
        raise unknown_name("reference to implement", declared.implements, IMPLEMENTABLE)
    kind = IMPLEMENTABLE[declared.implements]
    if declared.kind not in (None, kind):
        raise InputError(f"{declared.implements} is of the kind {kind}, not {declared.kind}.")
    return replace(declared, kind=kind)
