"""What a detector is given."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from difflib import SequenceMatcher
from functools import cache, cached_property
from typing import Any

import numpy as np

from apneabench.recordings.arrays import read_only
from apneabench.recordings.display import short_repr
from apneabench.recordings.errors import InputError
from apneabench.recordings.signals import Beats, Breaths, Signal
from apneabench.recordings.spans import Spans, intersect_spans, merge_spans, true_runs

#: The two airflow sensors of a sleep laboratory.
SENSORS = ("thermal", "nasal_pressure")
ROLES = ("flow", "pressure", "leak", "spo2", "thorax", "abdomen", "ecg", "position", *SENSORS)

#: The effort belts.
BELTS = ("thorax", "abdomen")
#: Other things go by these names, in a recording, a table or a window.
_RESERVED = ("beats", "breaths", "arousals", "valid", "extra", "rr", "time", "date")

#: A position sample is an index into these.
POSITIONS = ("supine", "left", "prone", "right", "upright")

_LONGEST_DROPOUT = 60.0  # seconds
#: A name is a mistyped role if it has this share of its letters in common with the role.
_MISTYPED = 0.75


@dataclass(frozen=True, eq=False, kw_only=True)
class Recording:
    """The signals of one night or test: all that a detector is given.

    Each signal is ``None`` if it was not recorded. A recording has no name, date or label, since
    any of them could give the truth away.

    Parameters
    ----------
    flow
        Airflow, with inspiration positive. It is in L/min where it is calibrated.
    thermal, nasal_pressure
        The oronasal thermal sensor and the nasal cannula. `flow` is often one of them. If the only
        airflow is thermal, that signal is both `flow` and `thermal`.
    pressure, leak
        Mask pressure in cmH2O, and unintended leak in L/min.
    spo2
        Oxygen saturation in percent.
    thorax, abdomen
        The effort belts, in any unit.
    ecg
        One ECG lead, in mV.
    position
        0 supine, 1 left, 2 prone, 3 right, 4 upright.
    extra
        Channels of your own, such as a radar or a microphone, by name. Each has its own rate and
        unit. A name starts with a letter, and has only ASCII letters, digits, ``_`` and ``-``.
    beats
        Heart beats.
    breaths
        Breath-by-breath ventilation.
    arousals
        Scored arousals, as ``[start, end)`` rows in seconds. ``None`` means that they were not
        scored, and an empty array that there were none.
    valid
        Limits `spans` to these ``[start, end)`` rows, in seconds.

    Raises
    ------
    InputError
        If a name in `extra` is a standard one, or looks like a mistyped standard one.

    Examples
    --------
    >>> import numpy as np
    >>> from apneabench import Recording, Signal
    >>> recording = Recording(extra={"radar": Signal(np.zeros(1200), rate=20, unit="mm")})
    >>> recording.signals["radar"].rate, recording.duration
    (20, 60.0)
    """

    flow: Signal | None = None
    thermal: Signal | None = None
    nasal_pressure: Signal | None = None
    pressure: Signal | None = None
    leak: Signal | None = None
    spo2: Signal | None = None
    thorax: Signal | None = None
    abdomen: Signal | None = None
    ecg: Signal | None = None
    position: Signal | None = None
    extra: Mapping[str, Signal] = field(default_factory=dict)
    beats: Beats | None = None
    breaths: Breaths | None = None
    arousals: Spans | None = None
    valid: Spans | None = None

    __repr__ = short_repr

    def __post_init__(self) -> None:
        object.__setattr__(self, "extra", dict(self.extra))
        for name, signal in self.extra.items():
            if (role := channel_name(name)) in ROLES:
                raise InputError(
                    f"{name!r} is a standard signal. Pass it as {role}=, not in extra."
                )
            if not isinstance(signal, Signal):
                raise InputError(f"extra[{name!r}] must be a Signal(samples, rate).")
        if self.arousals is not None:
            rows = np.asarray(self.arousals, dtype=np.float64).reshape(-1, 2)
            object.__setattr__(self, "arousals", read_only(rows[np.argsort(rows[:, 0])]))
        if self.valid is not None:
            object.__setattr__(self, "valid", read_only(merge_spans(self.valid)))

    @property
    def signals(self) -> dict[str, Signal]:
        """The signals that are present, by role, and then those in `extra`."""
        standard = {role: signal for role in ROLES if (signal := getattr(self, role)) is not None}
        return standard | dict(self.extra)

    @cached_property
    def spans(self) -> Spans:
        """The ``[start, end)`` rows in which there is valid data.

        The first of these signals that the recording has decides: flow, the channels in `extra`,
        the ECG, the belts, SpO2. Of several extra channels or belts, one with data is enough.
        Belts and SpO2 may drop out for up to a minute. With beats and neither of the first two, all
        time is valid.
        """
        belts = [belt.spans for belt in (self.thorax, self.abdomen) if belt is not None]
        if self.flow is not None:
            found = self.flow.spans
        elif self.extra:
            found = merge_spans(np.concatenate([signal.spans for signal in self.extra.values()]))
        elif self.ecg is not None and self.beats is None:
            found = self.ecg.spans
        elif belts and self.beats is None:
            found = merge_spans(np.concatenate(belts), gap=_LONGEST_DROPOUT)
        elif self.spo2 is not None and self.beats is None and self.breaths is None:
            readings = (self.spo2.samples > 0) & (self.spo2.samples < 101)  # Else the probe is off.
            read = self.spo2.start + true_runs(readings) / self.spo2.rate
            found = merge_spans(read, gap=_LONGEST_DROPOUT) if len(read) else self._extent()
        elif self.valid is not None:
            found = self.valid
        else:
            found = self._extent()
        return read_only(found if self.valid is None else intersect_spans(found, self.valid))

    @property
    def duration(self) -> float:
        """The time at which the recording ends, gaps included."""
        return float(max(self._extent().max(initial=0.0), self.spans.max(initial=0.0)))

    def crop(self, start: float, end: float) -> "Recording":
        """Cut out a part of the recording.

        Parameters
        ----------
        start, end
            The part is ``[start, end)``, in seconds.

        Returns
        -------
        Recording
            The part, on a clock that reads 0 at `start`.
        """
        arousals = self.arousals
        if arousals is not None:
            touching = (arousals[:, 1] >= start) & (arousals[:, 0] < end)
            arousals = np.clip(arousals[touching], start, end) - start
        return recording_of(
            {role: signal.crop(start, end) for role, signal in self.signals.items()},
            beats=self.beats and self.beats.crop(start, end),
            breaths=self.breaths and self.breaths.crop(start, end),
            arousals=arousals,
            valid=None if self.valid is None else np.clip(self.valid, start, end) - start,
        )

    def stretches(self) -> Iterator[tuple[float, "Recording"]]:
        """Split the recording at its gaps.

        Yields
        ------
        start : float
            The second at which a row of `spans` starts.
        part : Recording
            That stretch, on a clock that reads 0 at `start`.
        """
        for start, end in self.spans.tolist():
            yield start, self.crop(start, end)

    def _extent(self) -> Spans:
        """From the first to the last data of any kind."""
        edges = [time for signal in self.signals.values() for time in (signal.start, signal.end)]
        for series in (self.beats, self.breaths):
            if series is not None and (times := series.times[np.isfinite(series.times)]).size:
                edges += [min(0.0, times.min()), np.nextafter(times.max(), np.inf)]
        return merge_spans([(min(edges), max(edges))] if edges else [])


def recording_of(signals: Mapping[str, Signal], **others: Any) -> Recording:
    """Build a recording from signals by role or by the user's names, and its other fields."""
    others |= {name: signal for name, signal in signals.items() if name in ROLES}
    extra = {name: signal for name, signal in signals.items() if name not in ROLES}
    return Recording(**others, extra=extra)


def shows_breathing(recording: Recording) -> bool:
    """Tell whether a recording has flow, a belt or a channel of the user's own."""
    return bool(recording.extra or recording.flow or recording.thorax or recording.abdomen)


@cache
def channel_name(name: str) -> str:
    """Return a standard role in lower case, or a name of the user's own as it is.

    A name with one or two wrong letters is refused, since the role would then be filled by another
    channel without a word. A role with a number, as in ``flow2``, is a name of the user's own.
    """
    text = str(name).lower()
    if text in ROLES:
        return text
    if text in _RESERVED or not re.fullmatch(r"[a-z][a-z0-9_-]*", text):
        raise InputError(
            f"A channel cannot be named {name!r}. Start with a letter, use only letters, digits, _ "
            f"and -, and avoid these names: {', '.join(_RESERVED)}."
        )
    for role in ROLES:
        is_near = text[0] == role[0] and abs(len(text) - len(role)) < 2
        is_near = is_near and SequenceMatcher(None, text, role).ratio() >= _MISTYPED
        is_near = is_near or sorted(text) == sorted(role) or (text, role) == ("ekg", "ecg")
        if is_near and not text.removeprefix(role).isdigit():
            raise mistaken_role(name, role)
    return name


def mistaken_role(name: str, role: str) -> InputError:
    """Build the error for a channel's name that was probably meant as a standard role."""
    return InputError(
        f"There is no channel role {name!r}. Did you mean {role!r}? For a channel of your own, "
        f"choose a name that is less like a standard one, such as 'my_{name}'."
    )
