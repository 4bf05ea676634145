"""Calling a detector on a recording, or a filter on breaths."""

import copy
import inspect
import math
import traceback
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, fields, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np

from apneabench.candidates.kinds import VENTILATION, Kind, describe
from apneabench.candidates.plugging.output import (
    DetectorError,
    Found,
    check_range,
    check_windows,
    events_in,
    to_curve,
    to_events,
    to_windows,
)
from apneabench.candidates.protocol import Declaration, Detector, declaration_of, detector
from apneabench.recordings.arrays import Floats
from apneabench.recordings.errors import InputError
from apneabench.recordings.events import Event, retimed
from apneabench.recordings.probabilities import RatedEvents, RatedWindows
from apneabench.recordings.recording import Recording
from apneabench.recordings.signals import Breaths

#: Arguments so named belong to a detector with the wrong signature, and not to a filter.
_SIGNAL_AND_RATE = {"flow", "ecg", "recording", "fs", "sr", "rate", "sample_rate", "sampling_rate"}


def run_detector(
    detector: Detector, recording: Recording, *, kind: Kind | None = None
) -> tuple[Event, ...]:
    """Run a detector on one recording, and check its events.

    The detector runs once for each continuous stretch, unless it declares `whole_night`. What it is
    given always begins at 0 s.

    Parameters
    ----------
    detector
        A function from a `Recording` to events or probabilities.
    recording
        The signals.
    kind
        ``flow``, ``ecg`` or ``oximetry``, if the detector does not declare it.

    Returns
    -------
    tuple of Event
        In order of time, in seconds on the recording's clock. Probabilities become the events that
        a threshold of 0.5 gives.

    Raises
    ------
    DetectorError
        If the detector raises, or returns anything but valid events.

    Examples
    --------
    >>> from apneabench import Recording, Signal
    >>> from apneabench.candidates import run_detector
    >>> (event,) = run_detector(lambda r: [(10, 25)], Recording(flow=Signal([0.0] * 600, 10)))
    >>> event.type, event.duration
    ('apnea', 15.0)
    """
    return events_in(call_detector(detector, recording, kind=kind, own_events=True))


def call_detector(
    detector: Detector, recording: Recording, *, kind: Kind | None = None, own_events: bool = False
) -> Found:
    """Do as `run_detector` does, but keep probabilities as they are.

    Of a detector that gives both, they are taken unless its `own_events` are wanted.
    """
    declared = declaration_of(detector)
    kind = declared.kind or kind
    names = (describe(kind).reads[0], *(declared.channels or ()))
    signal = next(filter(None, map(recording.signals.get, names)), None)
    if declared.rates and signal and not declared.rates[0] <= signal.rate <= declared.rates[1]:
        low, high = declared.rates
        raise DetectorError(
            f"The signal is sampled at {signal.rate:g} Hz; the detector accepts {low:g} to "
            f"{high:g} Hz."
        )
    events: list[Event] = []
    rated: list[tuple[float, Any, RatedWindows]] = []
    for offset, part in _parts(recording, declared.whole_night):
        try:
            with users_code():
                output = detector(part)
                output = list(output) if isinstance(output, Iterator) else output
                if isinstance(output, RatedEvents) and not own_events:
                    output = output.probabilities
                windows = to_windows(output)
                found = to_events(output) if windows is None else []
            limits = 0.0, _latest_end(part, kind), _sample_interval(part)
            check_range(found, *limits)
            if windows:
                check_windows(windows, *limits)
                rated.append((offset, output, windows.shifted(offset)))
        except DetectorError as error:
            where = f"\n(In the stretch that starts at {offset:.10g} s.)" if offset else ""
            raise DetectorError(f"{error}{where}") from None
        events += _shifted(found, offset)
    if rated and not events:
        with users_code():
            return RatedWindows.joined([windows for *_, windows in rated])
    for offset, output, _ in rated:  # A frame with a row or two of events looks like windows.
        if not hasattr(output, "columns"):
            raise DetectorError("The detector returned both events and probabilities. Choose one.")
        events += _shifted(to_events(output), offset)
    return tuple(sorted(events, key=lambda event: (event.start, event.end, event.type)))


def run_filter(ve_filter: Detector, breaths: Breaths) -> tuple[Floats, Floats]:
    """Return a ventilation filter's validated bin times and VE, or raise `DetectorError`."""
    protected = Breaths(breaths.times, breaths.ve)
    with users_code():
        return to_curve(ve_filter(protected.times, protected.ve))


@dataclass(frozen=True)
class Answer:
    """What came of a `watched_call`.

    Attributes
    ----------
    events, curve
        The output of a detector, or of a ventilation filter.
    error
        Why there is no output.
    refused
        Whether the error is the detector's own ``ValueError``, or a program's exit status.
    touched
        Whether the call changed what it was given.
    """

    events: tuple[Event, ...] = ()
    curve: tuple[Floats, Floats] | None = None
    error: str | None = None
    refused: bool = False
    touched: bool = False


def watched_call(function: Detector, recording: Recording, declared: Declaration) -> Answer:
    """Call a detector as scoring does, on a copy that it cannot spoil for later checks."""
    recording = copy.deepcopy(recording)
    seen: dict[str, Any] = {}

    @detector(kind=declared.kind, rates=declared.rates, whole_night=declared.whole_night)
    def watched(*given: object) -> Any:
        before = _digest(given)
        try:
            output = function(*given)
            return list(output) if isinstance(output, Iterator) else output
        except (ValueError, DetectorError):
            seen["refused"] = True
            raise
        finally:
            seen["touched"] = seen.get("touched") or _digest(given) != before

    # A caller's "warnings are errors" must not change a verdict.
    with warnings.catch_warnings(action="ignore"):
        try:
            if recording.breaths is not None:
                return Answer(curve=run_filter(watched, recording.breaths), **seen)
            if len(recording.spans):
                return Answer(run_detector(watched, recording), **seen)
            with users_code():  # Scoring would not call it at all.
                output = watched(recording)
                windows = to_windows(output)
                found = tuple(to_events(output)) if windows is None else windows.events()
                return Answer(found, **seen)
        except DetectorError as error:
            return Answer(error=str(error), **seen)


def _digest(value: object) -> object:
    if isinstance(value, np.ndarray):
        return value.shape, zlib.crc32(np.ascontiguousarray(value).data)
    if isinstance(value, tuple):
        return [_digest(item) for item in value]
    if is_dataclass(value):
        return [_digest(getattr(value, field.name)) for field in fields(value)]
    return repr(value)


def kind_of(detector: Detector) -> Kind | None:
    """Return the declared kind; failing that, a callable of two arguments is a filter."""
    if (kind := declaration_of(detector).kind) is not None:
        return kind
    try:
        parameters = inspect.signature(detector).parameters.values()
    except (TypeError, ValueError):
        return None
    required = [p for p in parameters if p.default is p.empty and p.kind < p.VAR_POSITIONAL]
    if len(required) == 2 and _SIGNAL_AND_RATE.intersection(p.name.lower() for p in required):
        raise InputError(
            f"A detector takes one argument, not ({required[0].name}, {required[1].name}). Write "
            "detect(recording), and read recording.flow.samples and recording.flow.rate."
        )
    return VENTILATION.name if len(required) == 2 else None


@contextmanager
def users_code() -> Iterator[None]:
    """Turn whatever is raised into a `DetectorError` that shows only the user's own frames."""
    try:
        yield
    except (DetectorError, KeyboardInterrupt):
        raise
    except InputError as error:
        raise DetectorError(str(error)) from None
    except BaseException as error:  # A detector may call sys.exit().
        report = traceback.TracebackException.from_exception(error)
        while report.stack and _is_plumbing(report.stack[0].filename):
            del report.stack[0]
        raise DetectorError("".join(report.format()).rstrip()) from None


def _shifted(events: list[Event], seconds: float) -> Iterator[Event]:
    return (retimed(event, lambda time: time + seconds) for event in events)


def _is_plumbing(filename: str) -> bool:
    path = Path(filename)
    ours = path.parent == Path(__file__).parent or path.parts[-2:] == ("running", "fitting.py")
    return ours or filename.startswith("<frozen importlib") or path.parent.name == "importlib"


def _parts(recording: Recording, whole_night: bool) -> Iterator[tuple[float, Recording]]:
    if not whole_night:
        yield from recording.stretches()
    elif len(recording.spans):
        lead = recording.flow or recording.ecg
        # A table's times are kept as given, and may be seconds since 1970.
        origin = lead.start if lead else min(0.0, float(recording.spans[0, 0]))
        yield origin, recording.crop(origin, float(np.nextafter(recording.duration, np.inf)))


def _latest_end(recording: Recording, kind: Kind | None) -> float:
    """A detector that works in minutes may finish the last one."""
    by_minutes = describe(kind).by_minutes or recording.flow is None
    return 60.0 * math.ceil(recording.duration / 60) if by_minutes else recording.duration


def _sample_interval(recording: Recording) -> float:
    return 1.000001 / recording.flow.rate if recording.flow else 1e-6
