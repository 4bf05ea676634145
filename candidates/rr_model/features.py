"""What the heart period does in and around each minute.

Repeated apneas slow the heart and each arousal speeds it up, in cycles of 25 to 100 s. Meanwhile
the ripple that breathing leaves on the heart period fades and returns. The features measure the
size, shape and regularity of both, over one minute and over several.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from apneabench.recordings.arrays import Bools, Floats, Ints

_RATE = 2  # Hz
_MINUTE = 60 * _RATE

#: The heart period is unknown between usable intervals that are more seconds apart than this.
_GAP = 5.0

#: The widths of the windows, in minutes.
_WIDTHS = (1, 3, 7, 15)

#: In Hz: the edges of the spectrum's bands, and the bands of apnea cycles and of breathing.
_EDGES = (0.004, 0.009, 0.015, 0.022, 0.032, 0.048, 0.08, 0.14, 0.22, 0.32, 0.5)
_CYCLES, _BREATHING = (0.009, 0.06), (0.14, 0.5)

#: The cycle lengths that are tried, in seconds.
_PERIODS = tuple(range(20, 101, 4))

#: Far below any heart's power; it keeps ratios finite for a pacemaker's even beat.
_FLOOR = 1e-10

_Complex = NDArray[np.complex128]
_Columns = Iterator[tuple[str, Floats]]


@dataclass(frozen=True, eq=False)
class Table:
    """Row i of `rows` describes minute `index[i]`; `known` is the share of it with usable beats."""

    index: Ints
    known: Floats
    names: tuple[str, ...]
    rows: Floats


def describe(times: Floats, lengths: Floats) -> Table:
    """Compute the features of every minute from the first usable interval to the last."""
    index = np.arange(int(times[0] // 60), int(times[-1] // 60) + 1)
    grid = 60.0 * index[0] + np.arange(len(index) * _MINUTE) / _RATE
    edges = np.concatenate(([-np.inf], times, [np.inf]))
    windows = _Windows(np.diff(edges)[np.searchsorted(times, grid)] <= _GAP)
    period = np.interp(grid, times, np.log(lengths))
    cycles, breathing = (_levelled(_analytic(period, band)) for band in (_CYCLES, _BREATHING))
    columns = {
        **dict(_level(period, windows)),
        **dict(_spectrum(period, windows)),
        **dict(_shape(cycles, windows)),
        **dict(_repetition("cycle", cycles.real, windows)),
        **dict(_breathing(breathing, windows)),
    }
    return Table(index, windows.known, tuple(columns), np.column_stack(list(columns.values())))


@cache
def names() -> tuple[str, ...]:
    """Return the names of the features, as ``what/minutes``."""
    return describe(np.ones(1), np.ones(1)).names


class _Windows:
    """Means over the known samples, in windows centred on each minute."""

    def __init__(self, known: Bools) -> None:
        self._samples = known.reshape(-1, _MINUTE)
        self.known: Floats = self._samples.mean(axis=1)

    def means(self, series: Floats) -> dict[int, Floats]:
        """Return the means for each of the widths."""
        sums = (series.reshape(-1, _MINUTE) * self._samples).mean(axis=1)
        return self.widened(sums / np.maximum(self.known, 1e-9))

    def widened(self, minutes: Floats) -> dict[int, Floats]:
        """Return the means of one value a minute for each of the widths."""
        weights = self.known + 1e-9
        return {w: _sums(minutes * weights, w) / _sums(weights, w) for w in _WIDTHS}


def _level(period: Floats, windows: _Windows) -> _Columns:
    """The heart period against what is usual for this night."""
    means, well_known = windows.means(period), windows.known >= windows.known.max() / 2
    for width, mean in means.items():
        yield f"level/{width}", mean - np.median(mean[well_known])
    yield "level_in_context", means[1] - means[15]


def _spectrum(period: Floats, windows: _Windows) -> _Columns:
    """The power in each band. Its logarithm is averaged, so that one wild minute counts little."""
    powers = [windows.means(np.abs(_analytic(period, band)) ** 2) for band in pairwise(_EDGES)]
    logs = [windows.widened(np.log(one[1] + _FLOOR)) for one in powers]
    for width in _WIDTHS:
        power = np.exp([one[width] for one in logs])
        for low, share in zip(_EDGES[:-1], power / power.sum(0), strict=True):
            yield f"share_{low}/{width}", np.log(share)
        slow, middle, fast = (np.log(part.sum(0)) for part in (power[1:5], power[5:7], power[7:]))
        yield f"cycle_power/{width}", slow
        yield f"cycle_over_middle/{width}", slow - middle
        yield f"cycle_over_breathing/{width}", slow - fast
        if width == 1:
            for shift in (-2, -1, 1, 2):
                yield f"cycle_power_at_{shift}", _shifted(slow, shift) - slow
            yield "cycle_power_in_context", slow - np.log(sum(p[15] for p in powers[1:5]) + _FLOOR)


def _shape(cycles: _Complex, windows: _Windows) -> _Columns:
    """The heart slows gradually in an apnea and speeds up at once after it, time after time."""
    size, power = windows.means(np.abs(cycles)), windows.means(np.abs(cycles) ** 2)
    for width in _WIDTHS:
        yield f"steadiness/{width}", size[width] ** 2 / (power[width] + _FLOOR)
    for name, series in (("swing", cycles.real), ("slope", np.gradient(cycles.real))):
        squares = series * series
        second, third = windows.means(squares), windows.means(squares * series)
        for width in _WIDTHS:
            yield f"{name}_skew/{width}", third[width] / (second[width] + _FLOOR) ** 1.5


def _repetition(name: str, series: Floats, windows: _Windows) -> _Columns:
    """How well, and after how long, the series repeats itself."""
    correlations = []
    for period in _PERIODS:
        before, after = (_shifted(series, sign * period * _RATE // 2) for sign in (-1, 1))
        product, power = windows.means(before * after), windows.means(before**2 + after**2)
        correlations.append({w: 2 * product[w] / (power[w] + _FLOOR) for w in _WIDTHS})
    for width in _WIDTHS[1:]:
        by_period = np.array([one[width] for one in correlations])
        yield f"{name}_repeats/{width}", by_period.max(axis=0)
        yield f"{name}_alternates/{width}", by_period.min(axis=0)
        yield f"{name}_period/{width}", np.log(_PERIODS)[by_period.argmax(axis=0)]


def _breathing(breathing: _Complex, windows: _Windows) -> _Columns:
    """How evenly breathing ripples the heart period, and whether it fades in cycles."""
    size = np.abs(breathing)
    power = windows.means(size**2)
    for seconds in (2, 6, 14):
        turn = _shifted(breathing, seconds) * np.conj(_shifted(breathing, -seconds))
        real, imaginary = windows.means(turn.real), windows.means(turn.imag)
        for width in _WIDTHS:
            evenness = np.hypot(real[width], imaginary[width]) / (power[width] + _FLOOR)
            yield f"even_breaths_{seconds}/{width}", evenness
    fading = _analytic(size, _CYCLES)
    depth = windows.means(np.abs(fading) ** 2)
    for width in _WIDTHS:
        yield f"fading/{width}", np.log((depth[width] + _FLOOR) / (power[width] + _FLOOR))
    yield from _repetition("fading", fading.real, windows)


def _analytic(series: Floats, band: tuple[float, float]) -> _Complex:
    """Keep one band, with soft edges; the result's size and angle are its amplitude and phase."""
    margin = 5 * _MINUTE
    length = 1 << (len(series) + 2 * margin).bit_length()
    padded = np.pad(series - series.mean(), (margin, length - len(series) - margin), "reflect")
    frequency = np.fft.rfftfreq(length, 1 / _RATE)
    low, high = (((frequency / edge) ** 4) ** 2 for edge in band)
    gain = 2 * np.sqrt(low / (1 + low) / (1 + high))
    return np.fft.ifft(np.fft.rfft(padded) * gain, length)[margin : margin + len(series)]


def _levelled(band: _Complex) -> _Complex:
    """Divide by the amplitude nearby, so that one large swing does not outweigh many small."""
    taper = np.hanning(2 * _MINUTE + 1)
    power = np.convolve(np.pad(np.abs(band) ** 2, _MINUTE, "reflect"), taper / taper.sum(), "valid")
    return np.asarray(band / np.sqrt(power + _FLOOR))


def _shifted(series: NDArray[Any], steps: int) -> NDArray[Any]:
    """The value `steps` later, or the nearest that there is."""
    return series.take(np.arange(len(series)) + steps, mode="clip")


def _sums(values: Floats, width: int) -> Floats:
    return np.convolve(np.pad(values, width // 2), np.ones(width), "valid")
