"""The offset and drift between the clocks of two signals of one night.

1. Each signal is reduced to its rhythm: filtered, scaled to an even strength, and whitened.
2. The shorter one is cut into windows. Each window is searched for in the whole of the other
   signal, on its own. The place where it fits best is its vote.
3. The clocks are related by the straight line on which most votes lie.

A window of another night votes for a random place among thousands, so several votes on one line do
not happen by chance. That is why no threshold on the strength of a correlation is needed.

Two breathing sensors differ in polarity and in phase: flow is a quarter of a breath ahead of a
belt. Breathing is therefore compared as an analytic signal, by the magnitude of the complex
correlation. It peaks where the pattern of long and short breaths agrees, at any phase.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft
from scipy.ndimage import gaussian_filter1d, maximum_filter1d, uniform_filter1d
from scipy.special import stdtrit

from apneabench.recordings.arrays import Bools, Floats
from apneabench.recordings.signals import Beats, Signal

#: The fewest votes that make a line, and the most windows that vote.
FEWEST_VOTES, _MOST_WINDOWS = 6, 200
#: The largest drift that is searched for, in ppm. Quartz clocks stay well within it.
LARGEST_DRIFT = 2000.0
#: The RR intervals that are plausible, in seconds.
_SHORTEST_RR, _LONGEST_RR = 0.3, 2.0


@dataclass(frozen=True)
class Method:
    """How one kind of signal is compared.

    Attributes
    ----------
    band
        The frequencies that carry the rhythm, in Hz.
    window
        The shortest and the usual length of a window, in seconds. A short recording gets the first.
    tolerance
        A vote agrees with a line if it is within this many seconds.
    sensor_delay
        The seconds by which two such sensors may lag each other. No signal can tell that from an
        offset of the clocks, so it is added to the uncertainty.
    any_phase
        Whether the two signals may differ in polarity and phase.
    """

    band: tuple[float, float]
    window: tuple[float, float]
    tolerance: float
    sensor_delay: float
    any_phase: bool = False

    @property
    def rate(self) -> float:
        """The samples per second at which the rhythms are compared."""
        return 4 * self.band[1]


BREATHING = Method((0.1, 1.0), (60.0, 300.0), tolerance=1.5, sensor_delay=0.7, any_phase=True)
HEART = Method((0.03, 0.5), (60.0, 300.0), tolerance=1.5, sensor_delay=0.5)
SPO2 = Method((0.005, 0.1), (300.0, 900.0), tolerance=5.0, sensor_delay=4.0)


class Line(NamedTuple):
    """Second ``t`` of B is second ``t + offset + t * drift / 1e6`` of A."""

    offset: float
    drift: float
    uncertainty: float

    def at(self, times: Any) -> Floats:
        """Return A's time minus B's time at these seconds of B."""
        return np.asarray(self.offset + np.asarray(times) * self.drift / 1e6)


def rr_series(beats: Beats) -> Signal:
    """Return the RR interval as an evenly sampled signal, with NaN where beats are missing."""
    intervals, rate = np.diff(beats.times), HEART.rate
    if not len(intervals):
        return Signal(np.empty(0), rate)
    plausible = (intervals >= _SHORTEST_RR) & (intervals <= _LONGEST_RR)
    times = np.arange(beats.times[1], beats.times[-1], 1 / rate)
    values = np.interp(times, beats.times[1:], np.where(plausible, intervals, np.nan))
    return Signal(values, rate, "s", float(beats.times[1]))


def votes(a: Signal, b: Signal, method: Method) -> tuple[Floats, Floats]:
    """Return the time in B of each window, and A's time minus B's where that window fits best."""
    if a.end - a.start < b.end - b.start:
        in_a, ahead = votes(b, a, method)
        return np.sort(in_a + ahead), -ahead[np.argsort(in_a + ahead)]
    seconds = np.clip((b.end - b.start) / (3 * FEWEST_VOTES), *method.window)
    highest = min(method.band[1], a.rate / 2, b.rate / 2)
    if b.end - b.start < seconds or highest <= method.band[0]:
        return np.empty(0), np.empty(0)
    whole, cut = (_rhythm(each, method, highest) for each in (a, b))
    length = round(seconds * method.rate)
    size = fft.next_fast_len(len(whole) + length)
    spectrum = fft.fft(whole, size)
    found = []
    for first in range(0, len(cut) - length + 1, max(length, len(cut) // _MOST_WINDOWS)):
        window = cut[first : first + length]
        if 2 * np.count_nonzero(window) < length:
            continue
        correlation = fft.ifft(spectrum * fft.fft(window, size).conj())[: len(whole)]
        fit = np.abs(correlation) if method.any_phase else correlation.real
        found.append((first + length / 2, _peak(fit) - first))
    middles, lags = np.reshape(found, (-1, 2)).T / method.rate
    return b.start + middles, a.start - b.start + lags


def _rhythm(signal: Signal, method: Method, highest: float) -> NDArray[np.complex64]:
    """The analytic signal in the method's band, with an even strength in time and in frequency.

    Then neither a movement nor the steady rate of breathing decides a correlation. It is 0 where
    the signal is missing or flat.
    """
    lowest, known = method.band[0], np.isfinite(signal.samples)
    times = np.arange(signal.start, signal.end, 1 / method.rate)
    if not known.any():
        return np.zeros(len(times), np.complex64)
    bridged = np.interp(signal.times, signal.times[known], signal.samples[known])
    averaged = uniform_filter1d(bridged, int(signal.rate / method.rate) | 1)
    values = np.interp(times, signal.times, averaged)
    moves = maximum_filter1d(np.gradient(values) != 0, int(method.rate / lowest))
    usable = moves & (np.interp(times, signal.times, known) > 0.5)

    size = fft.next_fast_len(len(values))
    hertz = fft.fftfreq(size, 1 / method.rate).clip(1e-9)  # No negative frequency passes.
    band = 1 / (1 + (lowest / hertz) ** 4) / (1 + (hertz / highest) ** 8)

    def levelled(spectrum: NDArray[np.complex128]) -> NDArray[np.complex128]:
        wave = fft.ifft(spectrum * band)[: len(values)]
        power = gaussian_filter1d(np.abs(wave) ** 2, method.rate / lowest / 2)
        return np.asarray(usable * wave / np.sqrt(power.clip(1e-300)))

    spectrum = fft.fft(levelled(fft.fft(values - values.mean(), size)), size)
    power = uniform_filter1d(np.abs(spectrum) ** 2, max(1, size // 200))
    return levelled(spectrum / np.sqrt(power + power.max() / 100 + 1e-300)).astype(np.complex64)


def _peak(values: Floats) -> float:
    """The index of the highest value, refined by a parabola through its neighbours."""
    top = int(values.argmax())
    before, at, after = values.take([top - 1, top, top + 1], mode="clip").tolist()
    bend = 2 * at - before - after
    return top + ((after - before) / (2 * bend) if bend else 0.0)


def agreeing(times: Floats, lags: Floats, method: Method) -> Bools:
    """Tell which votes lie on the line that most votes lie on. Every pair of votes is tried."""
    first, second = np.triu_indices(len(times), 1)
    rise, run = lags[second] - lags[first], times[second] - times[first]
    possible = np.abs(rise) < run * LARGEST_DRIFT / 1e6
    if not possible.any():
        return np.zeros(len(times), dtype=bool)
    first, slopes = first[possible, None], (rise[possible] / run[possible])[:, None]
    misses = np.abs(lags - lags[first] - slopes * (times - times[first]))
    best = (np.minimum(misses, method.tolerance) ** 2).sum(axis=1).argmin()
    return np.asarray(misses[best] <= method.tolerance)


def fit_line(times: Floats, lags: Floats, a: Signal, b: Signal, method: Method) -> Line:
    """Fit a line to agreeing votes, with its uncertainty at the worse end of the shared time.

    Neighbouring votes err alike, for example while the sleeper stays on one side. So the line is
    fitted to the means of six parts of the night, whose scatter gives a 95% interval.
    """
    parts = np.array_split(np.column_stack((times, lags)), FEWEST_VOTES)
    x, y = np.array([part.mean(axis=0) for part in parts]).T
    centre, spread = x.mean(), ((x - x.mean()) ** 2).sum()
    drift = round(float((x - centre) @ y / spread * 1e6), 1)
    line = Line(round(float(y.mean() - centre * drift / 1e6), 2), drift, 0.0)
    scatter = np.sqrt(((y - line.at(x)) ** 2).sum() / (len(x) - 2))
    farthest = np.abs(np.array(shared_time(a, b, float(y.mean()))) - centre).max()
    error = scatter * np.sqrt(1 / len(x) + farthest**2 / spread)
    uncertainty = stdtrit(len(x) - 2, 0.975) * error + method.sensor_delay
    return line._replace(uncertainty=float(np.ceil(10 * uncertainty) / 10))


def shared_time(a: Signal, b: Signal, lag: float) -> tuple[float, float]:
    """Return the first and the last second of B that A covers too."""
    return max(b.start, a.start - lag), min(b.end, a.end - lag)


def jump(times: Floats, lags: Floats, agree: Bools, method: Method) -> tuple[float, float] | None:
    """Return the time and the size of a step, if one end of the night lies on another line.

    Three votes in a row make such a line, since they need not prove that the night is the same.
    """
    others = np.flatnonzero(~agree)
    second = others[agreeing(times[others], lags[others], method)]
    if len(second) < FEWEST_VOTES / 2 or 2 * len(second) <= np.ptp(second) + 1:
        return None
    before, after = agree[: second[0]].sum(), agree[second[-1] :].sum()
    if min(before, after) > 1:  # A clock does not jump back. A sensor was disturbed for a while.
        return None
    edge = second[0] if before > after else second[-1]
    size = np.median(lags[second] - np.interp(times[second], times[agree], lags[agree]))
    return (float(times[edge]), float(size)) if abs(size) > 2 * method.tolerance else None
