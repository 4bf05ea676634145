"""The oximetry reference: it finds desaturations, and counts them per hour (the ODI).

There is no standard way to calculate the oxygen desaturation index (ODI). The method and its
numbers are our own choice. Start reading at `analyse`.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from numbers import Real

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from apneabench.recordings.arrays import Floats
from apneabench.recordings.display import short_repr
from apneabench.recordings.errors import InputError
from apneabench.recordings.events import Event
from apneabench.recordings.recording import Recording
from apneabench.recordings.signals import Signal
from apneabench.recordings.spans import true_runs, within

__all__ = [
    "PROFILES",
    "Analysis",
    "Desaturation",
    "Settings",
    "analyse",
    "clean_spo2",
    "detect_events",
    "find_desaturations",
]


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Settings of the oximetry reference; the defaults are ``odi3``.

    Levels are in points of saturation, and times in seconds.

    Attributes
    ----------
    lowest
        A value below this, or above 100, is the mark of a probe that is off.
    spike, longest_spike
        Readings that leave their surroundings by over `spike`, for no longer than
        `longest_spike`, come from a moving probe.
    longest_dropout
        Missing readings are bridged for up to this long. No desaturation spans a longer gap.
    drop
        The least fall from a peak to the trough after it.
    recovery
        SpO2 must turn back by this much to make a peak or a trough. A smaller turn is noise.
    longest_fall, longest_low
        Only the fall within `longest_fall` before the trough counts, and the recovery must come
        within `longest_low` after it. Anything slower is a change of the resting level.
    min_duration
        The least time from the start of the fall to the recovery.

    Raises
    ------
    InputError
        If a value is negative, `recovery` is 0 or above `drop`, or `longest_spike` is over 60 s.

    Examples
    --------
    >>> from apneabench.reference import oximetry
    >>> oximetry.Settings(drop=4) == oximetry.PROFILES["odi4"]
    True
    """

    lowest: float = 50.0
    spike: float = 4.0
    longest_spike: float = 4.0
    longest_dropout: float = 10.0
    drop: float = 3.0
    recovery: float = 2.0
    longest_fall: float = 120.0
    longest_low: float = 120.0
    min_duration: float = 10.0

    def __post_init__(self) -> None:
        for name in (field.name for field in fields(self)):
            value = getattr(self, name)
            is_number = isinstance(value, Real) and not isinstance(value, bool)
            if not (is_number and 0 <= value < math.inf):
                raise InputError(f"{name} must be a number of 0 or more, not {value!r}.")
        if not 0 < self.recovery <= self.drop:
            raise InputError(
                f"recovery must be above 0 and at most drop ({self.drop:g}), not {self.recovery:g}."
            )
        if self.longest_spike > 60:
            raise InputError(f"longest_spike is at most 60 s, not {self.longest_spike:g}.")


DEFAULTS = Settings()
#: The settings of the built-in detectors ``odi3`` and ``odi4``.
PROFILES = {"odi3": DEFAULTS, "odi4": Settings(drop=4.0)}


@dataclass(frozen=True, slots=True)
class Desaturation:
    """One dip in SpO2. Times are in seconds, and levels in percent.

    Attributes
    ----------
    start, end
        The fall starts at the first reading below the peak. It ends when SpO2 leaves the trough.
    recovered
        The first reading that is `Settings.recovery` above the trough.
    peak, trough
        The levels between which it falls.
    """

    start: float
    end: float
    recovered: float
    peak: float
    trough: float

    @property
    def depth(self) -> float:
        """The fall, in points."""
        return round(self.peak - self.trough, 1)


@dataclass(frozen=True, eq=False)
class Analysis:
    """The result of `analyse`.

    Attributes
    ----------
    readings
        The clean SpO2 in percent, with one reading a second. A missing reading is NaN.
    desaturations
        The desaturations, in order of time.
    """

    readings: Signal
    desaturations: tuple[Desaturation, ...]

    __repr__ = short_repr

    @property
    def hours(self) -> float:
        """The hours that have readings."""
        return int(np.isfinite(self.readings.samples).sum()) / 3600

    @property
    def odi(self) -> float:
        """The oxygen desaturation index: the desaturations per hour of readings."""
        return len(self.desaturations) / self.hours


def analyse(recording: Recording, settings: Settings = DEFAULTS) -> Analysis:
    """Find the desaturations of a recording.

    SpO2 is read once a second. Impossible values and spikes are dropped, and short gaps are
    bridged. A desaturation is a fall of at least `drop` points from a peak to a trough, after
    which SpO2 recovers.

    Parameters
    ----------
    recording
        A recording with SpO2 in percent, at any sampling rate.
    settings
        The numbers of the method. `PROFILES` has those of ``odi3`` (the default) and ``odi4``.

    Returns
    -------
    Analysis
        The clean readings, the desaturations and the ODI.

    Raises
    ------
    InputError
        If the recording has no SpO2, or no plausible reading. That is not an ODI of 0.

    Examples
    --------
    >>> import numpy as np
    >>> from apneabench import Recording, Signal
    >>> from apneabench.reference import oximetry
    >>> spo2 = Signal(np.repeat([96.0, 92, 96], [60, 20, 1720]), 1.0, "%")
    >>> oximetry.analyse(Recording(spo2=spo2)).odi  # One dip in half an hour.
    2.0
    """
    readings = _readings_of(recording, settings)
    return Analysis(readings, find_desaturations(readings, settings))


def detect_events(recording: Recording, settings: Settings = DEFAULTS) -> tuple[Event, ...]:
    """Run `analyse`, and return the fall of each desaturation as an event.

    The fall comes 10 to 45 s after the breathing that caused it. SpO2 cannot tell the type of
    event, so each one has the type ``apnea``.

    Parameters
    ----------
    recording
        A recording with SpO2 in percent.
    settings
        The numbers of the method.

    Returns
    -------
    tuple of Event
        The events. The confidence of each is the depth of its fall, in points.

    Raises
    ------
    InputError
        As for `analyse`.

    Examples
    --------
    >>> import numpy as np
    >>> from apneabench import Recording, Signal
    >>> from apneabench.reference import oximetry
    >>> spo2 = Signal(np.repeat([96.0, 92, 96], [60, 20, 1720]), 1.0, "%")
    >>> (event,) = oximetry.detect_events(Recording(spo2=spo2))
    >>> event.start, event.end, event.confidence
    (60.0, 80.0, 4.0)
    """
    return tuple(
        Event(dip.start, dip.end, "apnea", dip.depth, evidence=f"{dip.peak:g}% to {dip.trough:g}%")
        for dip in analyse(recording, settings).desaturations
    )


def _readings_of(recording: Recording, settings: Settings = DEFAULTS) -> Signal:
    """Return the clean SpO2 of a recording. To have none is an error, and not an ODI of 0."""
    if recording.spo2 is None:
        raise InputError(
            f"The recording has no SpO2 (it has: {', '.join(recording.signals) or 'no signal'}). "
            "If a channel is SpO2, name it with --channel spo2=LABEL."
        )
    readings = clean_spo2(recording.spo2, settings)
    if recording.valid is not None:
        valid = within(recording.valid, readings.times + 0.5)
        readings = replace(readings, samples=np.where(valid, readings.samples, np.nan))
    if not np.isfinite(readings.samples).any():
        raise InputError(
            f"The SpO2 has no reading between {settings.lowest:g} and 100%. Check that the "
            "oximeter was worn, and that the channel is in percent."
        )
    return readings


#: A file's scaling can store 100% as a little more.
_HIGHEST = 100.5


def clean_spo2(spo2: Signal, settings: Settings = DEFAULTS) -> Signal:
    """Remove an oximeter's artefacts from SpO2.

    Impossible values and spikes are dropped, and short gaps are filled with the last reading. A
    median of three then removes single high or low readings.

    Parameters
    ----------
    spo2
        SpO2 in percent, at any sampling rate.
    settings
        Gives the lowest plausible value, and the limits for spikes and gaps.

    Returns
    -------
    Signal
        One reading a second, to a tenth of a point. A missing reading is NaN.

    Examples
    --------
    >>> from apneabench import Signal
    >>> from apneabench.reference import oximetry
    >>> oximetry.clean_spo2(Signal([96, 96, 0, 96, 96], 1.0, "%")).samples.tolist()
    [96.0, 96.0, 96.0, 96.0, 96.0]
    """
    readings = each_second(spo2, settings)
    readings = remove_spikes(readings, settings)
    readings = bridge_dropouts(readings, settings)
    return steady(readings)


def each_second(spo2: Signal, settings: Settings = DEFAULTS) -> Signal:
    """Take the plausible sample that is current in the middle of each second, to a tenth.

    A mean would mix readings with the values that mark a probe as off. Rounding undoes a file's
    scaling, which can store a fall of 3 as one of 2.999.
    """
    middles = np.arange(round(len(spo2.samples) / spo2.rate)) + 0.5
    values = spo2.samples.take((middles * spo2.rate).astype(np.int64), mode="clip")
    plausible = (values >= settings.lowest) & (values <= _HIGHEST)
    return Signal(np.where(plausible, values, np.nan).round(1), 1.0, "%", spo2.start)


def remove_spikes(readings: Signal, settings: Settings = DEFAULTS) -> Signal:
    """Drop readings far from the median around them. A step that lasts is kept, however steep."""
    usual = _median_around(readings.samples, int(settings.longest_spike))
    spike = np.abs(readings.samples - usual).round(2) > settings.spike
    return replace(readings, samples=np.where(spike, np.nan, readings.samples))


def bridge_dropouts(readings: Signal, settings: Settings = DEFAULTS) -> Signal:
    """Hold the last reading through each short gap between two readings."""
    values = readings.samples.copy()
    for first, stop in true_runs(np.isnan(values)).tolist():
        if first > 0 and stop < len(values) and stop - first <= settings.longest_dropout:
            values[first:stop] = values[first - 1]
    return replace(readings, samples=values)


def steady(readings: Signal) -> Signal:
    """Take the median of three, so that no single reading is a peak or a trough."""
    values = readings.samples
    return replace(readings, samples=np.where(np.isnan(values), np.nan, _median_around(values, 1)))


def _median_around(values: Floats, reach: int) -> Floats:
    """The upper median of the known values within `reach` of each."""
    if not len(values):
        return values
    padded = np.pad(values, reach, constant_values=np.nan)
    ordered = np.sort(sliding_window_view(padded, 2 * reach + 1))  # NaN comes last.
    return np.asarray(ordered[np.arange(len(values)), np.isfinite(ordered).sum(axis=1) // 2])


#: Readings are in tenths, whose differences are not exact in binary.
_ROUNDING = 1e-6


def find_desaturations(readings: Signal, settings: Settings = DEFAULTS) -> tuple[Desaturation, ...]:
    """Find the falls in SpO2 that are deep enough, quick enough and long enough.

    Each stretch between two gaps is searched alone.

    Parameters
    ----------
    readings
        The result of `clean_spo2`, with one reading a second.
    settings
        Gives the limits on the depth and the timing of a fall.

    Returns
    -------
    tuple of Desaturation
        The desaturations, in order of time.

    Examples
    --------
    >>> import numpy as np
    >>> from apneabench import Signal
    >>> from apneabench.reference import oximetry
    >>> spo2 = Signal(np.repeat([96.0, 92, 96], [60, 20, 1720]), 1.0, "%")
    >>> (dip,) = oximetry.find_desaturations(spo2)
    >>> dip.peak, dip.trough
    (96.0, 92.0)
    """
    found = []
    for first, stop in true_runs(np.isfinite(readings.samples)).tolist():
        values, origin = readings.samples[first:stop], readings.start + first
        for peak, trough, recovered in turning_points(values, settings.recovery):
            falling = values[max(peak, trough - int(settings.longest_fall)) : trough + 1]
            high, low = float(falling.max()), float(values[trough])
            if high - low < settings.drop - _ROUNDING or recovered - trough > settings.longest_low:
                continue
            start = trough + 1 - int(falling[::-1].argmax())
            end = recovered - int(values[trough:recovered][::-1].argmin())
            if recovered - start >= settings.min_duration:
                dip = Desaturation(origin + start, origin + end, origin + recovered, high, low)
                found.append(dip)
    return tuple(found)


def turning_points(values: Floats, turn: float) -> Iterator[tuple[int, int, int]]:
    """Yield the indices at which each peak, the trough after it, and its recovery are reached.

    A peak is the highest value before a fall by `turn`, and a trough the lowest before such a rise.
    """
    changes = np.flatnonzero(np.diff(values, prepend=np.nan) != 0)
    peak, trough, high, low = 0, None, -np.inf, np.inf
    for index, value in zip(changes.tolist(), values[changes].tolist(), strict=True):
        if trough is None:
            if value > high:
                peak, high = index, value
            elif high - value >= turn - _ROUNDING:
                trough, low = index, value
        elif value < low:
            trough, low = index, value
        elif value - low >= turn - _ROUNDING:
            yield peak, trough, index
            peak, trough, high = index, None, value
