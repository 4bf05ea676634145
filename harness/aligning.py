"""`align`: choosing the signals of two recordings, and saying how their clocks differ."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from apneabench.data import gather_sources, read_options
from apneabench.layout import printable
from apneabench.recordings.arrays import Bools, Floats
from apneabench.recordings.cases import Case
from apneabench.recordings.errors import InputError
from apneabench.recordings.finding.discovery import find_sources
from apneabench.recordings.formats.common.clock_times import DAY, NO_DATES
from apneabench.recordings.formats.common.clocks import seconds_between
from apneabench.recordings.formats.common.options import ReadOptions
from apneabench.recordings.recording import ROLES, Recording, channel_name, recording_of
from apneabench.recordings.signals import Signal
from apneabench.reference import alignment
from apneabench.reference.alignment import BREATHING, FEWEST_VOTES, HEART, SPO2, Line, Method
from apneabench.reference.beats import beats_of
from apneabench.reference.oximetry import clean_spo2
from apneabench.version import VERSION

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_OneRecording = str | os.PathLike[str] | Case | Recording
_BREATHING_ROLES = ("flow", "nasal_pressure", "thermal", "thorax", "abdomen")
#: An estimate that is less certain than this many seconds is no answer.
_LARGEST_UNCERTAINTY = 10.0
#: A vote within this many seconds of the line is no accident, so this share of them must be on it.
_NEAR, _SHARE_OF_NEAR = 30.0, 0.75


@dataclass(frozen=True, eq=False)
class Alignment:
    """How the clocks of two recordings differ, as `align` returns it.

    Second ``t`` of recording B is second ``offset + t * (1 + drift / 1e6)`` of recording A.

    Attributes
    ----------
    signals
        The names of the signals that were compared: that of A, then that of B.
    offset
        In seconds. Pass it to `score` for annotations that count seconds from the start of A.
    drift
        In parts per million (ppm). 100 ppm is 0.36 s in an hour.
    uncertainty
        The seconds by which the estimate may be wrong at either end of the shared time: a 95%
        interval, plus the delay that two such sensors may have.
    time_of_day_offset
        The offset to pass for annotations that give times of day. It differs from `offset` if the
        two files state different start times, and is ``None`` if one states none.
    reason
        Why there is no clear answer. The four numbers are then ``None``.

    See Also
    --------
    align : Has an example.
    """

    signals: tuple[str, str]
    _times: Floats = field(repr=False)
    _lags: Floats = field(repr=False)
    _agree: Bools = field(repr=False)
    offset: float | None = None
    drift: float | None = None
    uncertainty: float | None = None
    time_of_day_offset: float | None = None
    reason: str | None = None

    def to_dict(self) -> dict[str, Any]:
        """Return what ``align --json`` prints.

        Returns
        -------
        dict
            The attributes as plain JSON values, with `windows` and `agreeing_windows`.
        """
        names = "offset", "drift", "uncertainty", "time_of_day_offset", "reason"
        return {
            "schema": 1,
            "version": VERSION,
            **{name: getattr(self, name) for name in names},
            "signals": list(self.signals),
            "windows": len(self._agree),
            "agreeing_windows": int(self._agree.sum()),
        }

    def __str__(self) -> str:
        compared = printable(f"Compared {self.signals[0]} in A with {self.signals[1]} in B.")
        if self.reason:
            return f"No clear answer. {self.reason}\n{compared}"
        flags = "--offset {:.2f} --drift " + f"{self.drift:.1f}"
        lines = [
            f"Offset {self.offset:.2f} s, drift {self.drift:.1f} ppm. "
            f"The uncertainty is {self.uncertainty:.1f} s at the ends of the night.",
            f"{compared} {self._agree.sum()} of {len(self._agree)} windows agree.",
        ]
        if self.time_of_day_offset in (None, self.offset):
            lines.append(f"To score B against the annotations of A: {flags.format(self.offset)}")
        else:
            lines += [
                "The two files state different start times. To score B against A's annotations:",
                f"  if they give times of day:  {flags.format(self.time_of_day_offset)}",
                f"  if they count seconds:      {flags.format(self.offset)}",
            ]
        return "\n".join(lines)

    def plot(self) -> Figure:
        """Draw the evidence: where each window fits best, and the line through those that agree.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from apneabench.plots.style import COLOURS, INK, label, legend, literal, panels, say_empty

        figure, (whole, near) = panels(1, 2, height=3.6)
        hours, key = self._times / 3600, {}
        agree = self._agree & (self._agree.sum() >= FEWEST_VOTES)
        for name, shown, colour in (("agrees", agree, "found"), ("does not", ~agree, "missed")):
            for axes in (whole, near) if agree.any() else (whole,):
                (key[f"window that {name}"],) = axes.plot(
                    hours[shown], self._lags[shown], ".", color=COLOURS[colour]
                )
        if agree.any():
            margin = 2 * (self.uncertainty or _LARGEST_UNCERTAINTY)
            near.set_ylim(self._lags[agree].min() - margin, self._lags[agree].max() + margin)
            near.ticklabel_format(useOffset=False)
        else:
            say_empty(near, "No line fits the windows.")
        if self.offset is not None and self.drift is not None and self.uncertainty:
            line = Line(self.offset, self.drift, self.uncertainty).at(self._times)
            (key["estimate"],) = near.plot(hours, line, color=INK, linewidth=1)
            band = line - self.uncertainty, line + self.uncertainty
            near.fill_between(hours, *band, color=INK, alpha=0.08, linewidth=0)
        units = "Time in B (h)", "Time in A minus time in B (s)"
        label(whole, f"Best fit of each window: {' and '.join(map(literal, self.signals))}", *units)
        label(
            near, "No clear answer" if self.reason else "The estimate and its uncertainty", *units
        )
        legend(figure, key)
        return figure


def align(
    a: _OneRecording,
    b: _OneRecording,
    *,
    channels: Mapping[str, str] | None = None,
    columns: Mapping[str, str] | None = None,
    units: Mapping[str, str] | None = None,
) -> Alignment:
    """Estimate the offset and drift between the clocks of two recordings of one night.

    It compares breathing if both recordings have it, or else heart beats, or else SpO2. The two
    breathing signals may be of any kind, rate, gain and polarity. A channel of your own counts as
    breathing. The start times that the files state have no effect on `offset`.

    Parameters
    ----------
    a
        The recording that shares the truth's clock: a path, a `Case` or a `Recording`.
    b
        The recording that you want to score.
    channels
        As for `load`. Each label is looked for in both files. In a file that has it, only the
        named channels are compared.
    columns, units
        As for `load`.

    Returns
    -------
    Alignment
        If there is no clear answer, as for two different nights, its `offset` is ``None`` and its
        `reason` says why.

    Raises
    ------
    InputError
        If a path is not one recording, or the two have no kind of signal in common.

    Examples
    --------
    >>> from apneabench import Recording, align
    >>> from apneabench.synthetic import Scenario, generate
    >>> night = generate(Scenario(hours=0.5)).recording
    >>> belt = Recording(thorax=night.thorax.crop(90, 1800))  # Switched on 90 s later.
    >>> round(align(night, belt).offset)
    90
    """
    options = read_options(channels, columns, units)
    faults: dict[str, list[InputError]] = {name: [] for name in options.channels}
    first, second = (_read(each, options, faults) for each in (a, b))
    for errors in faults.values():
        if len(errors) == len((a, b)):
            raise InputError(" ".join(dict.fromkeys(map(str, errors))))
    tried: list[Alignment] = []
    for method in (BREATHING, HEART, SPO2):
        for pair in product(_signals(first.recording, method), _signals(second.recording, method)):
            tried.append(found := _compare(*pair, method))
            if found.offset is not None:
                return _with_start_times(found, found.offset, first, second)
        if any(len(each._agree) >= FEWEST_VOTES for each in tried):
            break  # If breathing says that these are two nights, the heart must not overrule it.
    if not tried:
        has = [", ".join(each.recording.signals) or "no signal" for each in (first, second)]
        raise InputError(
            f"The recordings have no kind of signal in common (A has {has[0]}; B has {has[1]}). "
            "Both need breathing, heart beats or SpO2. Name a channel with --channel NAME=LABEL."
        )
    return max(tried, key=lambda each: (each._agree.sum(), len(each._agree)))


def _read(given: _OneRecording, options: ReadOptions, faults: dict[str, list[InputError]]) -> Case:
    """Read a recording, with only the named channels if it has any. Note those that it lacks."""

    def read(channels: Mapping[str, str]) -> Case:
        own = replace(options, channels=channels)
        if isinstance(given, str | os.PathLike) and Path(given).exists():
            sources = find_sources(Path(given), own, paired=False)  # Its truth may not fit yet.
        else:
            sources = gather_sources(given, own)
        if len(sources) > 1:
            raise InputError(f"{given} holds {len(sources)} recordings. Name one of them.")
        return sources[0].read()

    case, named, lacking = None, {}, None
    for name, label in options.channels.items():
        try:
            found = read({name: label})
            if (role := channel_name(name)) not in found.recording.signals:
                raise InputError(f"{found.name} has no channel {label!r}.")
        except InputError as error:
            faults[name].append(lacking := error)
        else:
            case, named[role] = found, found.recording.signals[role]
    try:
        return read({}) if case is None else replace(case, recording=recording_of(named))
    except InputError as error:  # A mistyped label is the likelier cause.
        raise lacking or error from None


def _signals(recording: Recording, method: Method) -> Iterator[tuple[str, Signal]]:
    """Yield the signals that a method compares, the user's own first."""
    signals = recording.signals
    if method is BREATHING:
        names = [*(name for name in signals if name not in ROLES), *_BREATHING_ROLES]
        yield from ((name, signals[name]) for name in names if name in signals)
    elif method is HEART and (recording.beats is not None or recording.ecg is not None):
        yield "beats", alignment.rr_series(beats_of(recording))
    elif method is SPO2 and recording.spo2 is not None:
        yield "spo2", clean_spo2(recording.spo2)


def _compare(a: tuple[str, Signal], b: tuple[str, Signal], method: Method) -> Alignment:
    """Let the windows vote, and judge whether one line is the clear answer."""
    times, lags = alignment.votes(a[1], b[1], method)
    agree = alignment.agreeing(times, lags, method)
    found = Alignment((a[0], b[0]), times, lags, agree)
    if len(times) < FEWEST_VOTES:
        minutes = FEWEST_VOTES * method.window[0] / 60
        return replace(found, reason=f"Both recordings need {minutes:.0f} min of usable signal.")
    if agree.sum() < FEWEST_VOTES:
        reason = (
            f"The {len(times)} windows of the signals do not agree on any offset. The recordings "
            "may be of different nights or share too little time, or one signal may be too poor."
        )
        return replace(found, reason=reason)
    if jump := alignment.jump(times, lags, agree, method):
        reason = (
            f"One clock jumps by about {abs(jump[1]):.0f} s near second {jump[0]:.0f} of B. A "
            "device may have paused or lost samples. Align and score each part on its own."
        )
        return replace(found, reason=reason)
    line = alignment.fit_line(times[agree], lags[agree], a[1], b[1], method)
    if agree.sum() < _SHARE_OF_NEAR * (np.abs(lags - line.at(times)) < _NEAR).sum():
        reason = (
            "Many windows fit near one offset, but no steady drift explains them. One clock may "
            "run unevenly, or these are two synthetic nights that were made with the same seed."
        )
        return replace(found, reason=reason)
    if line.uncertainty > _LARGEST_UNCERTAINTY:
        reason = (
            f"The signals match in too small a part of the night. The offset is near "
            f"{np.median(lags[agree]):.0f} s there, but could be {line.uncertainty:.0f} s wrong at "
            "the ends."
        )
        return replace(found, reason=reason)
    return replace(found, **line._asdict())


def _with_start_times(found: Alignment, offset: float, a: Case, b: Case) -> Alignment:
    """Times of day are placed by B's start time, so their offset is the error of that time."""
    if a.clock is None or b.clock is None:
        return found
    error = offset + seconds_between(b.clock, a.clock)
    if a.clock.date() in NO_DATES or b.clock.date() in NO_DATES:
        error -= DAY * round(error / DAY)
    return replace(found, time_of_day_offset=round(error, 2))
