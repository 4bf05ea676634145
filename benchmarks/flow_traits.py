"""Measurements of flow, made alike on real and on synthetic nights."""

import numpy as np
from scipy.signal import welch
from scipy.stats import kurtosis, skew

from apneabench.recordings.arrays import Floats

RATE = 25.0
WINDOW = int(30 * RATE)
#: Band edges in Hz.
NIGHT_BANDS = (0.1, 0.5, 1, 2, 4, 12.5)
WINDOW_BANDS = (0.03, 0.15, 0.35, 0.6, 1, 1.5, 2, 3, 4, 6, 9, 12.6)


def find_breaths(flow: Floats) -> tuple[Floats, Floats, Floats]:
    """Return each breath's length, peak-to-peak flow and inspiratory fraction.

    An inspiration runs from the last upward zero crossing before flow passes a quarter of its
    95th percentile to the next downward one.
    """
    beyond = np.flatnonzero(np.abs(flow) > 0.25 * np.percentile(np.abs(flow), 95))
    turns = beyond[1:][np.diff(np.sign(flow[beyond])) != 0]
    turns = turns[int(len(turns) > 0 and flow[turns[0]] < 0) :]
    if len(turns) < 5:
        return np.zeros(1), np.zeros(1), np.zeros(1)
    crossings = np.flatnonzero((flow[:-1] > 0) != (flow[1:] > 0))
    zeros = crossings[np.searchsorted(crossings, turns) - 1]
    starts, lengths = zeros[::2], np.diff(zeros[::2])
    sizes = np.maximum.reduceat(flow, starts) - np.minimum.reduceat(flow, starts)
    return lengths / RATE, sizes[:-1], (zeros[1::2][: len(lengths)] - starts[:-1]) / lengths


def describe_night(flow: Floats) -> dict[str, float]:
    """Return the figures by which whole nights are compared."""
    lengths, sizes, inspiratory = find_breaths(flow)
    figures = {
        "Breaths a minute": 60 / np.median(lengths),
        "Peak-to-peak flow, L/min": np.median(sizes),
        "Inspiratory fraction": np.median(inspiratory),
    }
    for name, values in (("Length", lengths), ("Amplitude", sizes)):
        low, middle, high = np.percentile(values, (25, 50, 75))
        figures[f"{name}: interquartile range, %"] = 100 * (high - low) / middle
        figures[f"{name}: step between breaths, %"] = 100 * np.median(abs(np.diff(values))) / middle
    shares = _band_shares(flow, NIGHT_BANDS)
    for low, high, share in zip(NIGHT_BANDS, NIGHT_BANDS[1:], shares, strict=False):
        figures[f"Power at {low:g} to {high:g} Hz, dB of all"] = 10 * np.log10(share)
    return {name: float(value) for name, value in figures.items()}


def describe_window(flow: Floats) -> dict[str, float]:
    """Return the features of 30 s of flow: its distribution, slopes, breaths and spectrum."""
    spread = flow.std() + 1e-9
    scaled = (flow - flow.mean()) / spread
    slope = np.diff(scaled)
    features = {"sd": spread, "mean": flow.mean() / spread, "slope sd": slope.std()}
    for name, values in (("flow", scaled), ("slope", slope)):
        features |= {f"{name} skew": skew(values), f"{name} kurtosis": kurtosis(values)}
    for level in (5, 25, 50, 75, 95):
        features[f"percentile {level}"] = np.percentile(scaled, level)
    features["zero crossings"] = np.count_nonzero(np.diff(flow > 0))
    for name, values in zip(("length", "size", "inspiratory"), find_breaths(flow), strict=True):
        features |= {name: np.median(values), f"{name} cv": values.std() / (values.mean() + 1e-9)}
    for low, share in zip(WINDOW_BANDS, _band_shares(flow, WINDOW_BANDS), strict=False):
        features[f"power from {low:g} Hz"] = np.log10(share + 1e-12)
    return {name: float(value) for name, value in features.items()}


def draw_windows(flow: Floats, count: int, rng: np.random.Generator) -> Floats:
    """Return up to `count` windows of 30 s that do not overlap and in which the flow moves."""
    windows = flow[: len(flow) // WINDOW * WINDOW].reshape(-1, WINDOW)
    return rng.permutation(windows[np.ptp(windows, axis=1) > 0])[:count]


def _band_shares(flow: Floats, edges: tuple[float, ...]) -> Floats:
    frequencies, power = welch(flow, RATE, nperseg=WINDOW if len(flow) > WINDOW else WINDOW // 2)
    return np.asarray(np.histogram(frequencies, edges, weights=power)[0] / power.sum())
