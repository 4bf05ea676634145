"""apdet: sleep apnea from the slow, regular swings that it causes in the heart rate.

This is the method of PhysioNet's apdet 1.0, as its program ``get_apdet`` carries it out. PhysioNet
credits it to Mietus, Peng, Ivanov and Goldberger, "Detection of obstructive sleep apnea from
cardiac interbeat interval time series", Computers in Cardiology 2000;27:753-756.

Start reading at `analyse`. Each step of the method is a public function. Times are in seconds.
"""

import math
from dataclasses import dataclass, fields, replace
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from apneabench.recordings.arrays import Bools, Floats
from apneabench.recordings.display import short_repr
from apneabench.recordings.errors import InputError
from apneabench.recordings.events import Event
from apneabench.recordings.recording import Recording
from apneabench.recordings.signals import Beats
from apneabench.recordings.spans import Spans, merge_spans, total_seconds, true_runs
from apneabench.reference.beats import beats_of

__all__ = [
    "Analysis",
    "Oscillation",
    "Series",
    "Settings",
    "Windows",
    "amplitude_threshold",
    "analyse",
    "detect_events",
    "detrend",
    "fill_gaps",
    "find_runs",
    "hilbert",
    "median_filter",
    "nn_intervals",
    "normalise",
    "remove_outliers",
    "resample",
    "select_windows",
    "smooth",
    "window_statistics",
]


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The numbers in apdet. The defaults are those of ``get_apdet``. Every limit is inclusive.

    The intervals are resampled at 1 Hz. So in `detrend_half_window`, and in every setting after
    it, one sample is one second.

    Attributes
    ----------
    min_interval, max_interval
        Intervals outside this range, in seconds, are dropped.
    outlier_half_window, outlier_tolerance
        An interval is dropped if it differs by more than this share from the mean of this many
        intervals on each side.
    detrend_half_window
        The trend is fitted to this many samples on each side.
    smooth_window, median_window
        The full widths of the moving mean of the intervals, and of the moving median of the
        amplitude and frequency.
    hilbert_half_window
        The Hilbert filter reaches this many samples to each side.
    threshold_intercept, threshold_slope
        The amplitude threshold is ``intercept + slope * (mid-range + 1) / 2``.
    window, window_step
        The length of the windows that are judged, and the time from one to the next.
    min_amplitude, max_amplitude, max_amplitude_sd
        Limits on a window's mean amplitude and its standard deviation; the night's mean is 1.
    min_strong_share
        The least share of a window in which the amplitude reaches the threshold.
    min_frequency, max_frequency, max_frequency_sd
        Limits on a window's mean frequency and its standard deviation, in Hz.
    slow_frequency, min_slow_share
        The frequency must be at most `slow_frequency` for at least this share of a window.
    min_run
        The shortest run of selected windows that counts, in seconds from the start of the first
        to the end of the last.

    Raises
    ------
    InputError
        If a value is outside its range, or a minimum is above its maximum.

    Examples
    --------
    >>> from apneabench.reference import apdet
    >>> apdet.Settings(min_run=600).min_run
    600
    """

    min_interval: float = 0.4
    max_interval: float = 2.0
    outlier_half_window: int = 20
    outlier_tolerance: float = 0.2
    detrend_half_window: int = 40
    smooth_window: int = 5
    hilbert_half_window: int = 64
    median_window: int = 60
    threshold_intercept: float = -0.555
    threshold_slope: float = 1.3
    window: int = 300
    window_step: int = 60
    min_amplitude: float = 0.65
    max_amplitude: float = 2.5
    max_amplitude_sd: float = 0.6
    min_strong_share: float = 0.006
    min_frequency: float = 0.01
    max_frequency: float = 0.055
    max_frequency_sd: float = 0.01
    slow_frequency: float = 0.06
    min_slow_share: float = 0.7
    min_run: float = 900.0

    __repr__ = short_repr

    def __post_init__(self) -> None:
        for field in fields(self):
            name, value = field.name, getattr(self, field.name)
            least = 2 if name == "window" else 1
            if field.type is int and not (isinstance(value, Integral) and int(value) >= least):
                rule = f"a whole number of at least {least}"
            elif not (isinstance(value, Real) and math.isfinite(value)):
                rule = "a finite number"
            elif float(value) < 0 and name != "threshold_intercept":
                rule = "at least 0"
            elif float(value) > 1 and name.endswith("_share"):
                rule = "at most 1"
            else:
                continue
            raise InputError(f"apdet's {name} must be {rule}, not {value!r}.")
        for name in ("interval", "amplitude", "frequency"):
            if getattr(self, f"min_{name}") > getattr(self, f"max_{name}"):
                raise InputError(f"apdet's min_{name} must not be above its max_{name}.")

    @property
    def least_samples(self) -> int:
        """How many resampled intervals it takes to fill one window, after the filters' losses."""
        lost = (self.smooth_window - 1) + (2 * self.hilbert_half_window + 1)
        return self.window + lost + (self.median_window - 1)


DEFAULTS = Settings()


@dataclass(frozen=True, eq=False)
class Series:
    """Intervals between heart beats, over time.

    Attributes
    ----------
    times
        The time of each value, in seconds.
    values
        The intervals, in seconds. After `detrend` they swing around 0.

    Examples
    --------
    >>> import numpy as np
    >>> from apneabench.reference import apdet
    >>> len(apdet.Series(np.array([1.0, 1.9]), np.array([1.0, 0.9])))
    2
    """

    times: Floats
    values: Floats

    __repr__ = short_repr

    def __len__(self) -> int:
        return len(self.times)


@dataclass(frozen=True, eq=False)
class Oscillation:
    """The amplitude and frequency of the swings in the beat intervals, second by second.

    Attributes
    ----------
    times
        The time of each value, in seconds.
    amplitude
        The size of the swing, in seconds. After `normalise` it has no unit, and a mean of 1.
    frequency
        The frequency of the swing, in Hz.
    """

    times: Floats
    amplitude: Floats
    frequency: Floats

    __repr__ = short_repr


@dataclass(frozen=True, eq=False)
class Windows:
    """Six statistics for each full window.

    Attributes
    ----------
    starts
        In whole seconds. They follow the first beats, not the minutes of the clock.
    amplitude, amplitude_sd, frequency, frequency_sd
        Means and sample standard deviations.
    strong_share, slow_share
        The shares of the window with an amplitude at or above the threshold, and with a
        frequency at or below ``slow_frequency``.
    """

    starts: Floats
    amplitude: Floats
    amplitude_sd: Floats
    strong_share: Floats
    frequency: Floats
    frequency_sd: Floats
    slow_share: Floats

    __repr__ = short_repr


@dataclass(frozen=True, eq=False)
class Analysis:
    """The detections, and the series that led to them.

    Attributes
    ----------
    settings
        The settings used.
    nn, kept
        The normal-to-normal intervals, before and after outliers were removed.
    swings
        The kept intervals resampled, detrended and smoothed.
    oscillation, threshold
        The median-filtered frequency and normalised amplitude, and the amplitude threshold.
    windows, selected
        The statistics of each window, and whether they all lie within the limits.
    detections
        ``[start, end)`` rows, in whole seconds.
    """

    settings: Settings
    nn: Series
    kept: Series
    swings: Series
    oscillation: Oscillation
    threshold: float
    windows: Windows
    selected: Bools
    detections: Spans

    __repr__ = short_repr

    @property
    def events(self) -> tuple[Event, ...]:
        """The detections as events. Each is an episode of many apneas, not a single one."""
        return tuple(Event(start, end) for start, end in self.detections.tolist())

    @property
    def detected_seconds(self) -> int:
        """The summed length of the detections."""
        return round(total_seconds(self.detections))

    @property
    def record_seconds(self) -> int:
        """Whole seconds from the first normal-to-normal interval to the last."""
        return int(self.nn.times[-1] - self.nn.times[0])

    @property
    def fraction(self) -> float:
        """The share of the record that is detected."""
        return self.detected_seconds / self.record_seconds

    def to_text(self) -> str:
        """Write the result as ``get_apdet`` prints it.

        Returns
        -------
        str
            One line for each detection. The last line has the detected time, the length of the
            record, and their ratio.
        """
        lines = [f"{_clock(start)} - {_clock(end)}\n" for start, end in self.detections]
        total = f"{_clock(self.detected_seconds)} / {_clock(self.record_seconds)}"
        return f"{''.join(lines)}\ntot = {total} = {self.fraction:.3f}\n"

    def to_dict(self) -> dict[str, Any]:
        """Convert the result to plain values for JSON.

        Returns
        -------
        dict
            The detections and totals in seconds, the numbers of intervals, and the threshold.
        """
        return {
            "detections": [{"start": start, "end": end} for start, end in self.detections.tolist()],
            "detected_seconds": self.detected_seconds,
            "record_seconds": self.record_seconds,
            "fraction": self.fraction,
            "nn_intervals": len(self.nn),
            "nn_intervals_kept": len(self.kept),
            "amplitude_threshold": self.threshold,
        }


def analyse(recording: Recording, settings: Settings = DEFAULTS) -> Analysis:
    """Find the episodes in which the beat intervals swing slowly, strongly and steadily.

    The intervals between normal beats are cleaned, resampled at 1 Hz, detrended and smoothed. A
    Hilbert filter then gives the amplitude and frequency of their swings. A 5-minute window is
    selected if both are within limits. Selected windows that fill 15 minutes are a detection.

    Parameters
    ----------
    recording
        A whole night with beats or an ECG. If it has both, the beats are used.
    settings
        The numbers of the method. The defaults are those of ``get_apdet``.

    Returns
    -------
    Analysis
        The detections, and the result of each step.

    Raises
    ------
    InputError
        If there are no beats and no ECG, or too few usable beats for one window.

    Examples
    --------
    >>> import apneabench
    >>> from apneabench.reference import apdet
    >>> made = apneabench.synthesize("severe", hours=2, settings={"channels": "beats"})
    >>> analysis = apdet.analyse(made.cases[0].recording)
    >>> round(analysis.record_seconds / 3600), len(analysis.events) > 0
    (2, True)
    """
    nn = nn_intervals(beats_of(recording))
    kept = remove_outliers(nn, settings)
    even = resample(kept)
    if len(even) < settings.least_samples:
        raise InputError(
            f"Too little data for apdet: {len(kept)} of {len(nn)} normal-to-normal intervals are "
            f"usable and cover {len(even)} s, but it needs {settings.least_samples} s. Give a "
            f"longer record, with beats {settings.min_interval:g} to {settings.max_interval:g} s "
            "apart."
        )
    swings = fill_gaps(smooth(detrend(even, settings), settings), kept, settings)
    oscillation = normalise(median_filter(hilbert(swings, settings), settings))
    threshold = amplitude_threshold(oscillation, settings)
    windows = window_statistics(oscillation, threshold, settings)
    selected = select_windows(windows, settings)
    runs = find_runs(windows.starts, selected, settings)
    return Analysis(settings, nn, kept, swings, oscillation, threshold, windows, selected, runs)


def detect_events(recording: Recording, settings: Settings = DEFAULTS) -> tuple[Event, ...]:
    """Run `analyse`, and return only the detections.

    Parameters
    ----------
    recording
        A whole night with beats or an ECG. Do not cut it at gaps, because apdet bridges them.
    settings
        The numbers of the method.

    Returns
    -------
    tuple of Event
        The episodes. Each one holds many apneas, and lasts at least ``settings.min_run`` seconds.

    Raises
    ------
    InputError
        As for `analyse`.

    Examples
    --------
    >>> import apneabench
    >>> from apneabench.reference import apdet
    >>> made = apneabench.synthesize("severe", hours=2, settings={"channels": "beats"})
    >>> first = apdet.detect_events(made.cases[0].recording)[0]
    >>> first.end - first.start >= 900
    True
    """
    return analyse(recording, settings).events


def _clock(seconds: float) -> str:
    minutes, second = divmod(int(seconds), 60)
    return f"{minutes // 60:02}:{minutes % 60:02}:{second:02}"


def nn_intervals(beats: Beats) -> Series:
    """Measure the time between each two adjacent normal beats: the NN intervals.

    Parameters
    ----------
    beats
        The times of the beats in seconds, and which of them are normal.

    Returns
    -------
    Series
        Each interval at the time of its later beat. Both are rounded to the millisecond.

    Examples
    --------
    >>> from apneabench.recordings import Beats
    >>> from apneabench.reference import apdet
    >>> beats = Beats([0, 0.9, 1.5, 2.7, 3.7], [True, True, False, True, True])
    >>> apdet.nn_intervals(beats).values.tolist()
    [0.9, 1.0]
    """
    lengths = np.diff(beats.times)
    if beats.rate is not None:
        # A difference of two times is inexact, which would matter at half a millisecond.
        whole_samples = np.rint(lengths * beats.rate) / beats.rate
        np.copyto(lengths, whole_samples, where=np.abs(lengths - whole_samples) < 1e-8)
    nn = Series(_to_milliseconds(beats.times[1:]), _to_milliseconds(lengths))
    return _where(beats.normal[:-1] & beats.normal[1:], nn)


def remove_outliers(nn: Series, settings: Settings = DEFAULTS) -> Series:
    """Drop the intervals that are out of range, and then those far from their neighbours' mean.

    There is only one pass, so an outlier still counts as a neighbour. The intervals at each end
    lack a full set of neighbours, and are dropped too.

    Parameters
    ----------
    nn
        The result of `nn_intervals`.
    settings
        Gives the range, the number of neighbours, and the allowed difference from their mean.

    Returns
    -------
    Series
        The intervals that are kept. It is empty if there are too few.

    Examples
    --------
    >>> import numpy as np
    >>> from apneabench.reference import apdet
    >>> nn = apdet.Series(np.arange(100.0), np.ones(100))
    >>> nn.values[50] = 1.5
    >>> len(apdet.remove_outliers(nn))  # One outlier is dropped, and 20 at each end.
    59
    """
    nn = _where((nn.values >= settings.min_interval) & (nn.values <= settings.max_interval), nn)
    times, values, half = nn.times, nn.values, settings.outlier_half_window
    if len(values) <= 2 * half:
        return Series(times[:0], values[:0])
    mean = _neighbour_sums(values, half) / (2 * half)
    margin = settings.outlier_tolerance * mean
    times, values = times[half:-half], values[half:-half]
    return _where((mean - margin <= values) & (values <= mean + margin), Series(times, values))


def resample(nn: Series) -> Series:
    """Interpolate the intervals linearly to one value a second, also across gaps.

    Parameters
    ----------
    nn
        The result of `remove_outliers`.

    Returns
    -------
    Series
        One value a second, from the time of the first interval.

    Examples
    --------
    >>> import numpy as np
    >>> from apneabench.reference import apdet
    >>> nn = apdet.Series(np.array([0.0, 2.0]), np.array([1.0, 1.5]))
    >>> apdet.resample(nn).values.tolist()
    [1.0, 1.25, 1.5]
    """
    if not len(nn):
        return nn
    times = np.cumsum(np.append(nn.times[0], np.ones(int(nn.times[-1] - nn.times[0]) + 1)))
    times = times[: np.searchsorted(times, nn.times[-1], "right")]
    return Series(times, np.interp(times, nn.times, nn.values))


def detrend(even: Series, settings: Settings = DEFAULTS) -> Series:
    """Subtract from each sample the least-squares line through the window around it.

    At the middle of an evenly sampled window that line equals the mean. The samples near each
    end share the line of the first or the last full window.

    Parameters
    ----------
    even
        The result of `resample`.
    settings
        Only `detrend_half_window` is used.

    Returns
    -------
    Series
        The distance of each sample from its trend, in seconds, at the same times.

    Examples
    --------
    >>> import numpy as np
    >>> from apneabench.reference import apdet
    >>> line = apdet.Series(np.arange(200.0), np.linspace(0.8, 1.2, 200))
    >>> np.allclose(apdet.detrend(line).values, 0)
    True
    """
    half, values = settings.detrend_half_window, even.values
    width = 2 * half + 1
    if len(values) <= width:
        return Series(even.times, values - _fitted_line(values))
    first, last = _fitted_line(values[:width]), _fitted_line(values[-width:])
    trend = np.concatenate((first[:half], _moving_mean(values, width), last[-half:]))
    return Series(even.times, values - trend)


def smooth(even: Series, settings: Settings = DEFAULTS) -> Series:
    """Take the moving mean.

    Parameters
    ----------
    even
        The result of `detrend`.
    settings
        Only `smooth_window` is used.

    Returns
    -------
    Series
        The mean of each full window, at the time of the window's middle.

    Examples
    --------
    >>> import numpy as np
    >>> from apneabench.reference import apdet
    >>> means = apdet.smooth(apdet.Series(np.arange(6.0), np.array([0, 0, 5, 0, 0, 10.0])))
    >>> means.times.tolist(), means.values.tolist()
    ([2.0, 3.0], [1.0, 3.0])
    """
    width = settings.smooth_window
    means = _moving_mean(even.values, width)
    return Series(even.times[: len(means)] + (width - 1) / 2, means)


def _where(kept: Bools, series: Series) -> Series:
    return series if kept.all() else Series(series.times[kept], series.values[kept])


def _to_milliseconds(seconds: Floats) -> Floats:
    """Round as printing with three decimals does."""
    scaled = seconds * 1000
    rounded = np.rint(scaled)
    # Scaling can move a value onto a tie or across one; Python's own rounding is exact.
    scaled -= rounded
    doubtful = np.flatnonzero(np.abs(scaled, out=scaled) > 0.4999)
    rounded /= 1000
    rounded[doubtful] = [round(value, 3) for value in seconds[doubtful].tolist()]
    return rounded


def _neighbour_sums(values: Floats, half: int) -> Floats:
    """Sum the `half` values on each side of every value that has that many.

    Intervals are whole samples, so some lie exactly on the outlier limit, and rounding error
    decides them. This running sum adds in the original's order and so decides them alike.
    """
    centre = values[half:-half]
    terms = np.empty(2 * len(centre) - 1)
    terms[0] = np.cumsum(values[: 2 * half + 1])[-1] - centre[0]
    np.subtract(centre[:-1], values[: len(centre) - 1], out=terms[1::2])  # The side behind.
    np.subtract(values[2 * half + 1 :], centre[1:], out=terms[2::2])  # The side ahead.
    return np.cumsum(terms, out=terms)[::2]


def _moving_mean(values: Floats, width: int) -> Floats:
    if len(values) < width:
        return values[:0]
    sums = np.zeros(len(values) + 1)
    np.cumsum(values, out=sums[1:])
    return np.asarray((sums[width:] - sums[:-width]) / width)


def _fitted_line(values: Floats) -> Floats:
    if len(values) < 2:
        return values
    offset = np.arange(len(values)) - (len(values) - 1) / 2
    return np.asarray(values.mean() + offset * (offset @ values) / (offset @ offset))


#: A swing below this many seconds is within the original's rounding error.
_NOTHING = 1e-5

#: A true swing crosses zero; it does not stay there for this many samples.
_EMPTY_RUN = 3

_POWERS_OF_TEN = np.array([float(10**power) for power in range(23)])  # All that are exact.


def fill_gaps(swings: Series, kept: Series, settings: Settings = DEFAULTS) -> Series:
    """Replace the zero swings inside long gaps of `kept` by the original's rounding errors.

    A gap is bridged by a straight line, and detrending turns a line into zeros. Zeros have no
    phase, so there the original measures the frequency of its own rounding error. That frequency
    decides whether the window at the edge of the gap is selected. Any other arithmetic has other
    errors, and often moves that edge by a minute. The other stages round nothing. Only these
    zero samples get the original's errors, from its sums, in its order and with its six digits.

    Parameters
    ----------
    swings
        The result of `smooth`.
    kept
        The result of `remove_outliers`, from which `swings` was made.
    settings
        The settings with which `swings` was made.

    Returns
    -------
    Series
        The swings. Only samples that are within 0.00001 s of zero can change.

    Examples
    --------
    >>> import numpy as np
    >>> from apneabench.reference import apdet
    >>> times = np.r_[0:100:0.9, 300:400:0.9]  # There is no beat from 100 to 300 s.
    >>> kept = apdet.Series(times, 0.9 + 0.05 * np.sin(times / 7))
    >>> swings = apdet.smooth(apdet.detrend(apdet.resample(kept)))
    >>> changes = abs(apdet.fill_gaps(swings, kept).values - swings.values)
    >>> bool(0 < changes.max() < 1e-5)
    True
    """
    empty = np.abs(swings.values) < _NOTHING
    stays_empty = np.convolve(empty, np.ones(_EMPTY_RUN), "same") == _EMPTY_RUN
    if not stays_empty.any() or len(swings) <= 2 * settings.detrend_half_window:
        return swings
    grid = np.cumsum(np.append(kept.times[0], np.ones(len(swings) + settings.smooth_window - 2)))
    detrended = _detrended(_six_digits(grid), _resampled(kept, grid), settings.detrend_half_window)
    original = _smoothed(detrended, settings.smooth_window)
    return Series(swings.times, np.where(empty, original, swings.values))


def _resampled(kept: Series, grid: Floats) -> Floats:
    before = np.searchsorted(kept.times, grid[1:]) - 1
    time, value = kept.times[before], kept.values[before]
    slope = (kept.values[before + 1] - value) / (kept.times[before + 1] - time)
    return _six_digits(np.append(kept.values[0], slope * grid[1:] + (value - slope * time)))


def _detrended(times: Floats, values: Floats, half: int) -> Floats:
    width = 2 * half + 1
    t, y, ty, tt = (
        np.cumsum(np.append(terms[:width], terms[width:] - terms[:-width]))[width - 1 :]
        for terms in (times, values, times * values, times * times)
    )
    slope = (ty - t * y / width) / (tt - t * t / width)
    intercept = y / width - slope * t / width
    line = np.pad(intercept, half, "edge") + np.pad(slope, half, "edge") * times
    return _six_digits(values - line)


def _smoothed(values: Floats, width: int) -> Floats:
    steps = np.column_stack((-values[:-width], values[width:]))
    return _six_digits(np.cumsum(np.append(values[:width], steps))[width - 1 :: 2] / width)


def _six_digits(values: Floats) -> Floats:
    """Round as printing with six significant digits does."""
    decimals = 5 - np.floor(np.log10(np.abs(values) + (values == 0))).astype(np.int64)
    scale = _POWERS_OF_TEN.take(decimals, mode="clip")
    whole = np.rint(values * scale)
    rounded = whole / scale
    doubtful = (np.abs(values * scale - whole) > 0.499999) | (decimals < 0) | (decimals > 22)
    rounded[doubtful] = [float(f"{value:.6g}") for value in values[doubtful].tolist()]
    return np.asarray(rounded)


#: A mean amplitude below this many seconds is rounding error, as from a pacemaker's even beat.
_NO_SWING = 1e-6


def hilbert(swings: Series, settings: Settings = DEFAULTS) -> Oscillation:
    """Find the instantaneous amplitude and frequency with an untapered FIR Hilbert filter.

    A step back in phase counts as nearly a full turn forward. The frequency is thus never
    negative, and it leaps to nearly 1 Hz wherever the swings are not one clean oscillation.

    Parameters
    ----------
    swings
        The result of `fill_gaps`, with one value a second.
    settings
        Only `hilbert_half_window` is used.

    Returns
    -------
    Oscillation
        The amplitude in seconds and the frequency in Hz. The filter loses 129 samples by default.

    Examples
    --------
    >>> import numpy as np
    >>> from apneabench.reference import apdet
    >>> times = np.arange(600.0)
    >>> found = apdet.hilbert(apdet.Series(times, 0.1 * np.sin(2 * np.pi * 0.04 * times)))
    >>> print(f"{found.amplitude.mean():.1f} s at {found.frequency.mean():.2f} Hz")
    0.1 s at 0.04 Hz
    """
    half = settings.hilbert_half_window
    if len(swings) <= 2 * half:
        return Oscillation(*np.empty((3, 0)))
    half_sample_taps = 1 / (np.pi * (np.arange(-half, half) + 0.5))
    taps = np.convolve(half_sample_taps, [0.5, 0.5])
    real, imaginary = swings.values[half:-half], np.convolve(swings.values, taps, "valid")
    turns = np.diff(np.arctan2(imaginary, real))
    turns /= 2 * np.pi
    turns += turns < 0
    power = np.square(imaginary, out=imaginary)
    power += real**2
    return Oscillation(
        times=swings.times[half + 1 : -half],
        amplitude=np.sqrt(power, out=power)[1:],
        frequency=turns,
    )


def median_filter(oscillation: Oscillation, settings: Settings = DEFAULTS) -> Oscillation:
    """Take the moving median of the amplitude and of the frequency.

    A window of even length has two middle values. The lower one is taken.

    Parameters
    ----------
    oscillation
        The result of `hilbert`.
    settings
        Only `median_window` is used.

    Returns
    -------
    Oscillation
        The medians of each full window.

    Examples
    --------
    >>> import numpy as np
    >>> from apneabench.reference import apdet
    >>> values = np.array([1.0, 9, 2, 3])
    >>> rough = apdet.Oscillation(np.arange(4.0), values, values)
    >>> apdet.median_filter(rough, apdet.Settings(median_window=3)).amplitude.tolist()
    [2.0, 3.0]
    """
    width = settings.median_window
    middle, count = (width - 1) // 2, len(oscillation.times) - width + 1
    if count < 1:
        return Oscillation(*np.empty((3, 0)))
    return Oscillation(
        times=oscillation.times[middle : middle + count],
        amplitude=_moving_median(oscillation.amplitude, width),
        frequency=_moving_median(oscillation.frequency, width),
    )


def _moving_median(values: Floats, width: int) -> Floats:
    """Return the lower median of each full window, with one digit more than the original keeps."""
    from scipy.ndimage import rank_filter

    medians = rank_filter(values.astype(np.float32), (width - 1) // 2, width)
    return np.asarray(medians[width // 2 :][: len(values) - width + 1], dtype=np.float64)


def normalise(oscillation: Oscillation) -> Oscillation:
    """Scale the amplitude so that its mean over the record is 1.

    Parameters
    ----------
    oscillation
        The result of `median_filter`.

    Returns
    -------
    Oscillation
        The same times and frequencies with the scaled amplitude. If the intervals do not swing at
        all, as with a pacemaker, the amplitude is 0.

    Examples
    --------
    >>> import numpy as np
    >>> from apneabench.reference import apdet
    >>> found = apdet.Oscillation(np.arange(2.0), np.array([0.125, 0.375]), np.zeros(2))
    >>> apdet.normalise(found).amplitude.tolist()
    [0.5, 1.5]
    """
    mean = oscillation.amplitude.mean()
    return replace(
        oscillation, amplitude=oscillation.amplitude / (mean if mean > _NO_SWING else np.inf)
    )


def amplitude_threshold(normalised: Oscillation, settings: Settings = DEFAULTS) -> float:
    """Calculate the amplitude from which a swing counts as strong.

    The threshold follows the mid-range, which is half way between the smallest and the largest
    amplitude. So one large swing raises the threshold for the whole night.

    Parameters
    ----------
    normalised
        The result of `normalise`.
    settings
        Only `threshold_intercept` and `threshold_slope` are used.

    Returns
    -------
    float
        The threshold, as a multiple of the mean amplitude.

    Examples
    --------
    >>> import numpy as np
    >>> from apneabench.reference import apdet
    >>> found = apdet.Oscillation(np.arange(2.0), np.array([0.5, 1.5]), np.zeros(2))
    >>> round(apdet.amplitude_threshold(found), 3)  # -0.555 + 1.3 * (1 + 1) / 2
    0.745
    """
    mid_range = float(normalised.amplitude.min() + normalised.amplitude.max()) / 2
    return settings.threshold_intercept + settings.threshold_slope * (mid_range + 1) / 2


def window_statistics(
    normalised: Oscillation, threshold: float, settings: Settings = DEFAULTS
) -> Windows:
    """Describe the oscillation in overlapping windows.

    Parameters
    ----------
    normalised
        The result of `normalise`. It must fill at least one window.
    threshold
        The result of `amplitude_threshold`.
    settings
        Gives the length and the step of the windows, and the frequency that counts as slow.

    Returns
    -------
    Windows
        Six statistics for each full window.

    Examples
    --------
    >>> import numpy as np
    >>> from apneabench.reference import apdet
    >>> steady = apdet.Oscillation(np.arange(420.0), np.ones(420), np.full(420, 0.02))
    >>> apdet.window_statistics(steady, 0.745).starts.tolist()
    [0.0, 60.0, 120.0]
    """

    def windowed(series: NDArray[Any]) -> NDArray[Any]:
        return sliding_window_view(series, settings.window)[:: settings.window_step]

    amplitude, frequency = windowed(normalised.amplitude), windowed(normalised.frequency)
    return Windows(
        starts=np.floor(normalised.times[0]) + settings.window_step * np.arange(len(amplitude)),
        amplitude=amplitude.mean(axis=1),
        amplitude_sd=amplitude.std(axis=1, ddof=1),
        strong_share=windowed(normalised.amplitude >= threshold).mean(axis=1),
        frequency=frequency.mean(axis=1),
        frequency_sd=frequency.std(axis=1, ddof=1),
        slow_share=windowed(normalised.frequency <= settings.slow_frequency).mean(axis=1),
    )


def select_windows(windows: Windows, settings: Settings = DEFAULTS) -> Bools:
    """Select the windows that hold a strong, slow and steady oscillation.

    Parameters
    ----------
    windows
        The result of `window_statistics`.
    settings
        Gives the limits of the six statistics.

    Returns
    -------
    ndarray of bool
        True for each window whose statistics are all within their limits.

    Examples
    --------
    >>> import numpy as np
    >>> from apneabench.reference import apdet
    >>> steady = apdet.Oscillation(np.arange(300.0), np.ones(300), np.full(300, 0.02))
    >>> apdet.select_windows(apdet.window_statistics(steady, 0.745)).tolist()
    [True]
    """
    return (
        (windows.amplitude >= settings.min_amplitude)
        & (windows.amplitude <= settings.max_amplitude)
        & (windows.amplitude_sd <= settings.max_amplitude_sd)
        & (windows.strong_share >= settings.min_strong_share)
        & (windows.frequency >= settings.min_frequency)
        & (windows.frequency <= settings.max_frequency)
        & (windows.frequency_sd <= settings.max_frequency_sd)
        & (windows.slow_share >= settings.min_slow_share)
    )


def find_runs(starts: Floats, selected: Bools, settings: Settings = DEFAULTS) -> Spans:
    """Keep the long runs of selected windows, then join those that touch or overlap.

    A run lasts to the end of its last window, so by default 11 windows make the 15 minutes.

    Parameters
    ----------
    starts
        The start of each window, in seconds.
    selected
        The result of `select_windows`.
    settings
        Only `window` and `min_run` are used.

    Returns
    -------
    ndarray
        One row for each detection, with its start and its end in seconds.

    Examples
    --------
    >>> import numpy as np
    >>> from apneabench.reference import apdet
    >>> starts = 60.0 * np.arange(20)
    >>> apdet.find_runs(starts, starts <= 600).tolist()  # 11 windows
    [[0.0, 900.0]]
    >>> apdet.find_runs(starts, starts < 600).tolist()  # 10 windows
    []
    """
    first, stop = true_runs(selected).T
    runs = np.column_stack((starts[first], starts[stop - 1] + settings.window))
    return merge_spans(runs[runs[:, 1] - runs[:, 0] >= settings.min_run])
