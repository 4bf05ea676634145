"""What the heart period does in and around each minute.

Repeated apneas slow the heart and each arousal speeds it up, in cycles of 25 to 100 s. Meanwhile
the ripple that breathing leaves on the heart period fades and returns. The features measure the
size, shape and regularity of both, over one minute and over several.

`usable_intervals` removes the faults of a beat detector. `describe` then computes the features on
a `Grid` of evenly spaced times.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, lru_cache
from itertools import pairwise
from typing import Any

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from apneabench.recordings.arrays import Bools, Floats, Ints
from apneabench.recordings.signals import Beats

#: In seconds: 200 to 27 beats a minute.
_SHORTEST, _LONGEST = 0.3, 2.2

#: An interval within this share of 2, 3 or 4 times its shorter neighbours hides missed beats.
_MULTIPLE, _MOST_PARTS = 0.15, 4

#: An interval that differs by more than this share from its neighbours' median is an artefact.
_JUMP = 0.25


def usable_intervals(beats: Beats) -> tuple[Floats, Floats]:
    """Return the times and lengths of the intervals between normal beats.

    An interval with missed beats is divided and not dropped: some records miss every other beat
    for hours.
    """
    lengths = np.diff(beats.times)
    kept = beats.normal[1:] & beats.normal[:-1] & (lengths >= _SHORTEST)
    times, lengths = beats.times[1:][kept], lengths[kept]
    if not len(lengths):
        return times, lengths
    multiple = lengths / _among_nine(lengths, rank=2)
    parts = np.rint(multiple).clip(1, _MOST_PARTS)
    parts[np.abs(multiple / parts - 1) > _MULTIPLE] = 1
    times, lengths = times - lengths * (1 - 1 / parts) / 2, lengths / parts
    usual = _among_nine(lengths, rank=4)
    kept = (np.abs(lengths - usual) <= _JUMP * usual) & (lengths <= _LONGEST)
    return times[kept], lengths[kept]


def _among_nine(lengths: Floats, rank: int) -> Floats:
    """The interval of this rank, counting from 0, among the nine around each."""
    return np.sort(sliding_window_view(np.pad(lengths, 4, "reflect"), 9))[:, rank]


#: Samples of the heart period a second.
RATE = 1

#: The heart period is unknown between usable intervals that are more seconds apart than this.
_GAP = 5.0

#: In Hz: the edges of the spectrum's bands, and the bands of apnea cycles, of the blood pressure's
#: waves and of breathing.
_EDGES = (0.004, 0.009, 0.015, 0.022, 0.032, 0.048, 0.08, 0.14, 0.22, 0.32, 0.5)
_CYCLES, _WAVES, _BREATHING = (0.009, 0.06), (0.06, 0.14), (0.14, 0.5)

#: The cycle lengths that are tried, in seconds.
_PERIODS = tuple(range(20, 101, 4))

_Columns = Iterator[tuple[str, Floats]]


Complex = NDArray[np.complex128]
Band = tuple[float, float]

#: The widths of the windows, in minutes.
WIDTHS = (1, 3, 7, 15)

#: Far below any heart's power; it keeps ratios finite for a pacemaker's even beat.
FLOOR = 1e-10


class Grid:
    """The times at which a night is sampled, `rate` a second, and which of them have data.

    Attributes
    ----------
    known
        The share of each minute that has data. Means are over those samples alone.
    """

    def __init__(self, known: Bools, rate: int) -> None:
        self.rate, self._minute = rate, 60 * rate
        mask = known.reshape(-1, self._minute)
        self.known: Floats = mask.mean(axis=1)
        self._shares = mask / np.maximum(mask.sum(axis=1, keepdims=True), 1)
        self._weights = self.known + 1e-9
        self._totals = _sums(self._weights)

    def minutes(self, series: Floats) -> Floats:
        """Return the mean of each minute."""
        return np.asarray(np.vecdot(series.reshape(self._shares.shape), self._shares))

    def means(self, series: Floats) -> dict[int, Floats]:
        """Return the means in windows of each width, centred on each minute."""
        return self.widened(self.minutes(series))

    def widened(self, minutes: Floats) -> dict[int, Floats]:
        """Return the means of one value a minute, along the last axis, for each of the widths."""
        sums = _sums(minutes * self._weights)
        return {1: minutes} | {width: sums[width] / self._totals[width] for width in sums}

    def usual(self, minutes: Floats, percentile: int = 50) -> Floats:
        """Return a percentile of the minutes that are well known, for each column."""
        ordered = np.sort(minutes[self.known >= self.known.max() / 2], axis=0)
        place = (len(ordered) - 1) * percentile / 100
        return np.asarray((ordered[int(place)] + ordered[int(np.ceil(place))]) / 2)

    def bands(self, series: Floats, *bands: Band) -> list[Complex]:
        """Keep each band, with soft edges; a result's size and angle are amplitude and phase."""
        margin = 5 * self._minute
        length = 1 << (len(series) + 2 * margin).bit_length()
        padded = np.pad(series - series.mean(), (margin, length - len(series) - margin), "reflect")
        spectrum, kept = np.fft.rfft(padded), slice(margin, margin + len(series))
        return [np.fft.ifft(spectrum * _gain(b, length, self.rate), length)[kept] for b in bands]

    def levelled(self, band: Complex) -> Complex:
        """Divide by the amplitude nearby, so that one large swing does not outweigh many small."""
        taper = np.hanning(2 * self._minute + 1)
        padded = np.pad(_power(band), self._minute, "reflect")
        nearby = np.convolve(padded, taper / taper.sum(), "valid")
        return np.asarray(band * (1 / np.sqrt(nearby + FLOOR)))

    def around(self, series: NDArray[Any], seconds: int) -> tuple[NDArray[Any], NDArray[Any]]:
        """Return the values that lie `seconds` apart, before and after each sample."""
        steps = seconds * self.rate // 2
        return _shifted(series, -steps), _shifted(series, steps)


@dataclass(frozen=True, eq=False)
class Table:
    """Row i of `rows` describes minute `index[i]`; `known` is the share of it with usable beats."""

    index: Ints
    known: Floats
    names: tuple[str, ...]
    rows: Floats


def describe(times: Floats, lengths: Floats, rate: int = RATE) -> Table:
    """Compute the features of every minute from the first usable interval to the last.

    Stored weights name the columns, so new ones go last. `rate` is 1, or 2 for the oldest weights.
    """
    index = np.arange(int(times[0] // 60), int(times[-1] // 60) + 1)
    halves = 60.0 * index[0] + np.arange(len(index) * 120) / 2
    edges = np.concatenate(([-np.inf], times, [np.inf]))
    grid = Grid(np.diff(edges)[np.searchsorted(times, halves[:: 2 // rate])] <= _GAP, rate)
    period = np.interp(halves, times, np.log(lengths))
    if rate == 1:
        period = (period[::2] + period[1::2]) / 2
    bands = grid.bands(period, _CYCLES, _WAVES, _BREATHING, *pairwise(_EDGES))
    cycles, breathing = grid.levelled(bands[0]), grid.levelled(bands[2])
    (fading,) = grid.bands(np.abs(breathing), _CYCLES)
    smooth = np.convolve(np.pad(period, 2 * rate, "edge"), np.ones(4 * rate + 1), "valid") / (
        4 * rate + 1
    )
    columns = {
        **dict(_level(period, grid)),
        **dict(_spectrum(bands[3:], grid)),
        **dict(_shape(cycles, grid)),
        **dict(_repetition("cycle", cycles.real, grid)),
        **dict(_breathing(breathing, fading, grid)),
        **dict(_coupling(fading, cycles, grid)),
        **dict(_bends(smooth, grid)),
        **dict(_swings(smooth, grid)),
    }
    for name, band in zip(("cycles", "waves", "breathing"), bands, strict=False):
        columns |= _unrest(name, np.log(grid.minutes(_power(band)) + FLOOR), grid)
    columns |= _ranges(columns, grid)
    return Table(index, grid.known, tuple(columns), np.column_stack(list(columns.values())))


@cache
def names() -> tuple[str, ...]:
    """Return the names of the features, as ``what/minutes``."""
    return describe(np.ones(1), np.ones(1)).names


@cache
def of_night() -> Bools:
    """Tell which features describe the whole night, and so are the same in all its minutes."""
    return np.char.endswith(names(), "/night")


def _each_width(name: str, means: dict[int, Floats]) -> _Columns:
    return ((f"{name}/{width}", mean) for width, mean in means.items())


def _level(period: Floats, grid: Grid) -> _Columns:
    """The heart period against what is usual for this night."""
    means = grid.means(period)
    for width, mean in means.items():
        yield f"level/{width}", mean - grid.usual(mean)
    yield "level_in_context", means[1] - means[15]


def _spectrum(bands: list[Complex], grid: Grid) -> _Columns:
    """The power in each band. Its logarithm is averaged, so that one wild minute counts little."""
    powers = [grid.means(_power(band)) for band in bands]
    logs = [grid.widened(np.log(one[1] + FLOOR)) for one in powers]
    for width in WIDTHS:
        means = np.exp([one[width] for one in logs])
        for low, share in zip(_EDGES[:-1], means / means.sum(0), strict=True):
            yield f"share_{low}/{width}", np.log(share)
        slow, middle, fast = (np.log(part.sum(0)) for part in (means[1:5], means[5:7], means[7:]))
        yield f"cycle_power/{width}", slow
        yield f"cycle_over_middle/{width}", slow - middle
        yield f"cycle_over_breathing/{width}", slow - fast
        if width == 1:
            for shift in (-2, -1, 1, 2):
                yield f"cycle_power_at_{shift}", _shifted(slow, shift) - slow
            yield "cycle_power_in_context", slow - np.log(sum(p[15] for p in powers[1:5]) + FLOOR)


def _shape(cycles: Complex, grid: Grid) -> _Columns:
    """The heart slows gradually in an apnea and speeds up at once after it, time after time."""
    size, energy = grid.means(np.abs(cycles)), grid.means(_power(cycles))
    for width in WIDTHS:
        yield f"steadiness/{width}", size[width] ** 2 / (energy[width] + FLOOR)
    for name, series in (("swing", cycles.real), ("slope", np.gradient(cycles.real))):
        squares = series * series
        second, third = grid.means(squares), grid.means(squares * series)
        for width in WIDTHS:
            yield f"{name}_skew/{width}", third[width] / (second[width] + FLOOR) ** 1.5


def _repetition(name: str, series: Floats, grid: Grid) -> _Columns:
    """How well, and after how long, the series repeats itself."""
    margin = _PERIODS[-1] * grid.rate // 2
    padded = np.pad(series, margin, "edge")
    squares, products, energies = padded * padded, [], []
    for period in _PERIODS:
        firsts = (margin + sign * period * grid.rate // 2 for sign in (-1, 1))
        before, after = (slice(first, first + len(series)) for first in firsts)
        products.append(grid.minutes(padded[before] * padded[after]))
        energies.append(grid.minutes(squares[before] + squares[after]))
    product, energy = grid.widened(np.array(products)), grid.widened(np.array(energies))
    for width in WIDTHS[1:]:
        by_period = 2 * product[width] / (energy[width] + FLOOR)
        yield f"{name}_repeats/{width}", by_period.max(axis=0)
        yield f"{name}_alternates/{width}", by_period.min(axis=0)
        yield f"{name}_period/{width}", np.log(_PERIODS)[by_period.argmax(axis=0)]


def _breathing(breathing: Complex, fading: Complex, grid: Grid) -> _Columns:
    """How evenly breathing ripples the heart period, and whether it fades in cycles."""
    energy = grid.means(_power(breathing))
    for seconds in (2, 6, 14):
        before, after = grid.around(breathing, seconds)
        turn = after * np.conj(before)
        real, imaginary = grid.means(turn.real), grid.means(turn.imag)
        for width in WIDTHS:
            evenness = np.hypot(real[width], imaginary[width]) / (energy[width] + FLOOR)
            yield f"even_breaths_{seconds}/{width}", evenness
    depth = grid.means(_power(fading))
    for width in WIDTHS:
        yield f"fading/{width}", np.log((depth[width] + FLOOR) / (energy[width] + FLOOR))
    yield from _repetition("fading", fading.real, grid)


def _coupling(fading: Complex, cycles: Complex, grid: Grid) -> _Columns:
    """At which point of the slow cycle the ripple of breathing is largest, and how reliably."""
    product = fading * np.conj(cycles)
    along, across = grid.means(product.real), grid.means(product.imag)
    yield from _each_width("in_step", along)
    yield from _each_width("out_of_step", across)
    yield from _each_width("coupled", {w: np.hypot(along[w], across[w]) for w in WIDTHS})


def _bends(smooth: Floats, grid: Grid) -> _Columns:
    """Whether the heart period's peaks or its troughs are the more pointed, at several scales."""
    for seconds in (2, 4, 8, 16):
        bend = 2 * smooth - np.add(*grid.around(smooth, 2 * seconds))
        pointed = grid.minutes(bend * np.abs(bend)) / (grid.minutes(bend * bend) + FLOOR)
        yield from _each_width(f"pointed_{seconds}", grid.widened(pointed))


def _swings(smooth: Floats, grid: Grid) -> _Columns:
    """The largest speeding up, dip and hump of the heart period in each minute."""
    reach = 20 * grid.rate
    fall = _highest(smooth, -reach) - smooth
    dip = np.minimum(fall, _highest(smooth, reach) - smooth)
    hump = smooth + np.minimum(_highest(-smooth, -2 * reach), _highest(-smooth, reach))
    for name, series in (("fall", fall), ("dip", dip), ("hump", hump)):
        # The heart answers an apnea as it ends, so the minute is taken a little late.
        late = _shifted(series, 15 * grid.rate).reshape(len(grid.known), -1)
        largest = np.log(late.max(axis=1) + 0.01)
        yield from _each_width(name, grid.widened(largest))
        yield from _unrest(name, largest, grid)
        for reach in (1, 2):
            yield f"least_{name}_{reach}", -_highest(_highest(-largest, reach), -reach)


def _unrest(name: str, minutes: Floats, grid: Grid) -> _Columns:
    """A size against the night's quiet minutes, and its change from one minute to the next."""
    yield from _each_width(f"{name}_over_quiet", grid.widened(minutes - grid.usual(minutes, 20)))
    yield from _each_width(f"{name}_change", grid.widened(np.abs(minutes - _shifted(minutes, 1))))


def _ranges(columns: dict[str, Floats], grid: Grid) -> _Columns:
    """How far each feature ranges in this night. Hearts differ, and this tells what is much."""
    chosen = [name for name in columns if name.endswith("/3")]
    rows = np.column_stack([columns[name] for name in chosen])
    for name, spread in zip(chosen, grid.usual(rows, 90) - grid.usual(rows, 10), strict=True):
        yield f"{name[:-2]}/night", np.full(len(rows), spread)


def _power(band: Complex) -> Floats:
    """Return the square of the amplitude."""
    return np.asarray(np.abs(band) ** 2)


def _shifted(series: NDArray[Any], steps: int) -> NDArray[Any]:
    """Return the value `steps` later, or the nearest that there is."""
    count = min(abs(steps), len(series))
    if steps > 0:
        return np.concatenate((series[count:], np.full(count, series[-1])))
    return np.concatenate((np.full(count, series[0]), series[: len(series) - count]))


def _highest(series: Floats, steps: int) -> Floats:
    """Return the highest value from each to `steps` later, or earlier if that is negative."""
    size = abs(steps) + 1
    origin = -(size // 2) if steps > 0 else (size - 1) // 2
    return np.asarray(scipy.ndimage.maximum_filter1d(series, size, mode="nearest", origin=origin))


def _sums(minutes: Floats) -> dict[int, Floats]:
    """The sums around each minute, for each width above 1."""
    count, most = minutes.shape[-1], WIDTHS[-1]
    padded = np.zeros((*minutes.shape[:-1], count + most))
    padded[..., most // 2 + 1 : most // 2 + 1 + count] = minutes
    running = padded.cumsum(axis=-1)
    edges = {width: ((most - width) // 2, (most + width) // 2) for width in WIDTHS[1:]}
    return {
        w: running[..., b : b + count] - running[..., a : a + count] for w, (a, b) in edges.items()
    }


@lru_cache(maxsize=64)
def _gain(band: Band, length: int, rate: int) -> Floats:
    frequency = np.fft.rfftfreq(length, 1 / rate)
    low, high = (((frequency / edge) ** 4) ** 2 for edge in band)
    return np.asarray(2 * np.sqrt(low / (1 + low) / (1 + high)))
