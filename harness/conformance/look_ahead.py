"""The check that a detector's alarms depend only on the past.

We change every signal after some moment. The alarms up to that moment must stay the same. The
most telling moment is that of an alarm itself, since a detector that looks ahead by a single
sample has then seen the change.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from apneabench.conformance.checks import Check, NotApplicableError, Sample
from apneabench.conformance.under_test import CheckError, DetectorUnderTest
from apneabench.recordings.arrays import Floats
from apneabench.recordings.cases import Case
from apneabench.recordings.display import first_few
from apneabench.recordings.events import Event
from apneabench.recordings.recording import Recording
from apneabench.recordings.signals import Beats, Signal

#: How many of the alarms serve as moments, and the seconds within which two alarms are the same.
_MOMENTS, _SAME = 5, 1e-3
#: Strong breathing is this many times the usual size, so that even a trace of it moves an alarm.
_GAIN = 100.0
#: The seconds of a pause. It ends, because an honest detector may drop an event that does not.
_PAUSE = 25.0


def no_look_ahead(sample: Sample) -> Check:
    """Return the check, for detectors of the kind that `sample` makes recordings for."""
    rule = "Protocol: an alarm depends only on the signal up to its own time"
    return Check("no-look-ahead", rule, lambda tested: _check(tested, sample(tested, 0)))


def _check(tested: DetectorUnderTest, case: Case) -> None:
    if not len(original := _alarms(tested.answer(case).events)):
        raise NotApplicableError("it gives no alarm times")
    # A program reads a file whose resolution depends on the largest sample. So every version of
    # the recording ends with the same peak, and the same past is stored as the same numbers.
    signals = case.recording.signals.items()
    peaks = {role: max(abs(x).max() for x in (_strong(role, s), s.samples)) for role, s in signals}

    def with_peaks(recording: Recording) -> tuple[Case, Floats]:
        ended = _mapped(recording, lambda role, s: np.append(s.samples[:-1], peaks[role]))
        changed = Case("changed", ended)
        return changed, _alarms(tested.events(changed))

    last = case.recording.duration - 5
    changed, before = with_peaks(case.recording)
    # Here the resolution differs, which may move an alarm a little, but not most alarms by much.
    lost = _without_partner(original[original < last], before, 1.0)
    if len(lost) > len(original) / 2:
        held = "a peak in the last sample of each signal"
        raise CheckError("the same alarms as without the peak", _told(lost, []), changed, held=held)

    rounding, before = _rounding(before), before[before < last]
    chosen = before[np.linspace(0, len(before) - 1, min(_MOMENTS, len(before))).astype(int)]
    # The moments before an alarm show whether the future can bring an alarm forward.
    for moment in (*chosen, *(chosen[:2] - 3), *(chosen[-1:] - 8)):
        for change, what in ((_strong_after, "much stronger breathing"), (_pause_after, "a pause")):
            changed, after = with_peaks(change(case.recording, moment + rounding))
            lost = _without_partner(before[before <= moment], after, _SAME)
            new = _without_partner(after[after <= moment], before, _SAME)
            if lost or new:
                raise CheckError(
                    f"the same alarms up to {moment:.6g} s as without the change",
                    _told(lost, new),
                    changed,
                    held=f"the same signals up to {moment:.6g} s, and then those of {what}",
                    at=(min(lost + new), moment),
                )


def _alarms(events: Sequence[Event]) -> Floats:
    return np.sort([event.alarm for event in events if event.alarm is not None])


def _rounding(alarms: Floats) -> float:
    """Return the seconds by which an alarm can be early because it was printed with few digits."""
    steps = (s for s in (1, 0.1, 0.01) if np.allclose(alarms, np.round(alarms / s) * s, 0, 1e-6))
    return next(steps, 0) / 2 + _SAME


def _without_partner(alarms: Floats, others: Floats, slack: float) -> list[float]:
    return [alarm for alarm in alarms.tolist() if not (abs(others - alarm) <= slack).any()]


def _told(lost: Sequence[float], new: Sequence[float]) -> str:
    words = [f"no alarm at {time:.6g} s" for time in lost[:2]]
    return first_few(words + [f"a new alarm at {time:.6g} s" for time in new], 3)


def _mapped(recording: Recording, change: Callable[[str, Signal], Floats]) -> Recording:
    """Return the recording with new samples in every signal but the position."""
    signals: dict[str, Any] = {
        role: replace(signal, samples=change(role, signal))
        for role, signal in recording.signals.items()
        if role != "position"
    }
    return replace(recording, **signals)


def _calm(signal: Signal) -> Floats:
    """Return the first minute, which holds no event."""
    return signal.samples[: round(60 * signal.rate)]


def _strong(role: str, signal: Signal) -> Floats:
    """Return a minute of much stronger breathing, which starts at its peak."""
    calm = _calm(signal)
    swing = np.roll(calm, -np.argmax(calm)) - calm.mean()
    return np.full(len(calm), 100.0) if role == "spo2" else calm.mean() + _GAIN * swing


def _strong_after(recording: Recording, moment: float) -> Recording:
    def change(role: str, signal: Signal) -> Floats:
        past = signal.samples[signal.times <= moment]
        return np.append(past, np.resize(_strong(role, signal), len(signal.samples) - len(past)))

    return _with_pulse(_mapped(recording, change), moment, period=0.55)


def _pause_after(recording: Recording, moment: float) -> Recording:
    def change(role: str, signal: Signal) -> Floats:
        paused = (signal.times > moment) & (signal.times < moment + _PAUSE)
        return np.where(paused, 75 if role == "spo2" else _calm(signal).mean(), signal.samples)

    return _with_pulse(_mapped(recording, change), moment, period=1.4)


def _with_pulse(recording: Recording, moment: float, period: float) -> Recording:
    """After the moment, make the beats `period` seconds apart, and leave out the arousals."""
    beats, arousals = recording.beats, recording.arousals
    if beats is not None:
        past = beats.times <= moment
        later = np.arange(moment + period, recording.duration - 1, period)
        normal = np.append(beats.normal[past], np.ones(len(later), bool))
        beats = Beats(np.append(beats.times[past], later), normal, beats.rate)
    if arousals is not None:
        arousals = arousals[arousals[:, 0] <= moment]
    return replace(recording, beats=beats, arousals=arousals)
