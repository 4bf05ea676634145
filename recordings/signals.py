"""The series that a recording holds: sampled signals, heart beats and breaths."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from apneabench.recordings.arrays import Bools, Floats, Ints, read_only
from apneabench.recordings.display import short_repr
from apneabench.recordings.errors import InputError, warn
from apneabench.recordings.spans import Spans, true_runs

#: A sample this close to an edge, as a share of the sampling interval, lies on it.
_ON_EDGE = 1e-4


@dataclass(frozen=True, eq=False)
class Signal:
    """Evenly sampled values.

    Parameters
    ----------
    samples
        One value for each sample, with NaN where there is no data. They are kept read-only.
    rate
        The sampling rate, in Hz.
    unit
        ``L/min`` for calibrated flow and leak, ``cmH2O``, ``%`` or ``mV``. It is empty if the
        unit is arbitrary. A channel of your own can have any unit.
    start
        The time of the first sample, in seconds.

    Raises
    ------
    InputError
        If the samples do not have one dimension, or the rate is not above 0.

    Examples
    --------
    >>> from apneabench import Signal
    >>> spo2 = Signal([96, 95, float("nan"), 94], rate=0.5, unit="%")
    >>> spo2.end, spo2.spans.tolist()
    (8.0, [[0.0, 4.0], [6.0, 8.0]])
    """

    samples: Floats
    rate: float
    unit: str = ""
    start: float = 0.0

    __repr__ = short_repr

    def __post_init__(self) -> None:
        object.__setattr__(self, "samples", read_only(self.samples))
        if self.samples.ndim != 1:
            raise InputError(f"A signal has one dimension, not the shape {self.samples.shape}.")
        if not 0 < self.rate < math.inf:
            raise InputError(f"A signal's rate must be above 0 Hz, not {self.rate}.")

    @property
    def end(self) -> float:
        """The time just after the last sample."""
        return self.start + len(self.samples) / self.rate

    @property
    def times(self) -> Floats:
        """The time of each sample."""
        return self.start + np.arange(len(self.samples), dtype=np.float64) / self.rate

    @property
    def spans(self) -> Spans:
        """The spans in which the samples are finite."""
        return np.asarray(self.start + self._finite_runs / self.rate)

    @cached_property
    def _finite_runs(self) -> Ints:
        return true_runs(np.isfinite(self.samples))

    def crop(self, start: float, end: float) -> "Signal":
        """Cut out the samples in a span of time.

        Parameters
        ----------
        start, end
            The span is ``[start, end)``, in seconds.

        Returns
        -------
        Signal
            The samples in the span, on a clock that reads 0 at `start`.
        """
        first, last = (
            max(0, math.ceil((time - self.start) * self.rate - _ON_EDGE)) for time in (start, end)
        )
        if start == self.start == 0 and last >= len(self.samples):
            return self  # Its spans need not be found again.
        lag = self.start - start + first / self.rate
        on_edge = abs(lag) * self.rate < _ON_EDGE
        return replace(self, samples=self.samples[first:last], start=0.0 if on_edge else lag)


@dataclass(frozen=True, eq=False)
class Beats:
    """Heart beats.

    Parameters
    ----------
    times
        The time of each beat in seconds, in rising order.
    normal
        Whether each beat is a normal one (WFDB's ``N``). By default, all are.
    rate
        The sampling rate in Hz on which the times were annotated, if there is one.

    Raises
    ------
    InputError
        If the times are not finite and rising, or `normal` has another length.

    Examples
    --------
    >>> from apneabench.recordings import Beats
    >>> Beats([0.5, 1.25, 2.0]).crop(1, 3).times.tolist()
    [0.25, 1.0]
    """

    times: Floats
    normal: Bools = field(default_factory=lambda: np.empty(0, dtype=bool))
    rate: float | None = None

    __repr__ = short_repr

    def __post_init__(self) -> None:
        normal = self.normal if len(self.normal) else np.ones(len(self.times), dtype=bool)
        object.__setattr__(self, "times", read_only(self.times))
        object.__setattr__(self, "normal", read_only(normal, bool))
        if self.times.ndim != 1 or self.normal.shape != self.times.shape:
            raise InputError("Beats need one time and one `normal` flag each.")
        if not np.isfinite(self.times).all() or (np.diff(self.times) < 0).any():
            raise InputError("Beat times must be finite and in rising order.")

    def crop(self, start: float, end: float) -> "Beats":
        """Cut out the beats in a span of time.

        Parameters
        ----------
        start, end
            The span is ``[start, end)``, in seconds.

        Returns
        -------
        Beats
            The beats in the span, on a clock that reads 0 at `start`.
        """
        kept = slice(*np.searchsorted(self.times, (start, end)))
        return Beats(self.times[kept] - start, self.normal[kept], self.rate)


@dataclass(frozen=True, eq=False)
class Breaths:
    """Breath-by-breath minute ventilation (VE), as an exercise test records it.

    Parameters
    ----------
    times
        The time of each breath, in seconds.
    ve
        The minute ventilation of each breath, in L/min.

    Raises
    ------
    InputError
        If `times` and `ve` differ in length.

    Examples
    --------
    >>> from apneabench.recordings import Breaths
    >>> Breaths([0.0, 3.0, 5.5], [12.0, 14.5, 15.0]).crop(2, 10).ve.tolist()
    [14.5, 15.0]
    """

    times: Floats
    ve: Floats

    __repr__ = short_repr

    def __post_init__(self) -> None:
        object.__setattr__(self, "times", read_only(self.times))
        object.__setattr__(self, "ve", read_only(self.ve))
        if self.times.ndim != 1 or self.ve.shape != self.times.shape:
            raise InputError(
                f"Breaths need one VE for each time, not {self.ve.size} for {self.times.size}."
            )

    def crop(self, start: float, end: float) -> "Breaths":
        """Cut out the breaths in a span of time.

        Parameters
        ----------
        start, end
            The span is ``[start, end)``, in seconds.

        Returns
        -------
        Breaths
            The breaths in the span, on a clock that reads 0 at `start`.
        """
        kept = (self.times >= start) & (self.times < end)
        return Breaths(self.times[kept] - start, self.ve[kept])


def usable_breaths(breaths: Breaths, source: str = "The input") -> Breaths:
    """Drop breaths without a time or a VE, with a warning, and sort the others stably by time."""
    usable = np.flatnonzero(np.isfinite(breaths.times) & np.isfinite(breaths.ve))
    if not len(usable):
        raise InputError(f"{source} has no breath with both a time and a VE.")
    if dropped := len(breaths.times) - len(usable):
        warn(
            f"{source}: dropped {dropped} of {len(breaths.times)} breaths that have no time or "
            "no VE."
        )
    order = usable[np.argsort(breaths.times[usable], kind="stable")]
    return Breaths(breaths.times[order], breaths.ve[order])
