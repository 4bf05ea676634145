"""Operations on an evenly sampled series that fills a whole number of minutes."""

from functools import lru_cache
from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray

from apneabench.recordings.arrays import Bools, Floats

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
        padded = np.pad(power(band), self._minute, "reflect")
        nearby = np.convolve(padded, taper / taper.sum(), "valid")
        return np.asarray(band * (1 / np.sqrt(nearby + FLOOR)))

    def around(self, series: NDArray[Any], seconds: int) -> tuple[NDArray[Any], NDArray[Any]]:
        """Return the values that lie `seconds` apart, before and after each sample."""
        steps = seconds * self.rate // 2
        return shifted(series, -steps), shifted(series, steps)


def power(band: Complex) -> Floats:
    """Return the square of the amplitude."""
    return np.asarray(np.abs(band) ** 2)


def shifted(series: NDArray[Any], steps: int) -> NDArray[Any]:
    """Return the value `steps` later, or the nearest that there is."""
    count = min(abs(steps), len(series))
    if steps > 0:
        return np.concatenate((series[count:], np.full(count, series[-1])))
    return np.concatenate((np.full(count, series[0]), series[: len(series) - count]))


def highest(series: Floats, steps: int) -> Floats:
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
