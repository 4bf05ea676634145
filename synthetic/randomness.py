"""Random streams, and the random series made from them."""

import zlib

import numpy as np
from numpy.random import Generator

from apneabench.recordings.arrays import Floats
from apneabench.recordings.spans import Spans


def stream(seed: int, purpose: str) -> Generator:
    """Return a stream that serves one purpose, so that no setting disturbs another's draws."""
    return np.random.default_rng([zlib.crc32(purpose.encode()), seed])


def wander(rng: Generator, times: Floats, scale: float) -> Floats:
    """Return noise of unit variance that takes about `scale` seconds to change."""
    count = int(times.max(initial=0.0) / scale) + 3
    knots = (np.arange(count) - rng.random()) * scale
    # Interpolation leaves two thirds of the variance.
    return np.asarray(np.interp(times, knots, rng.standard_normal(count) * 1.5**0.5))


def correlated(rng: Generator, count: int, memory: float) -> Floats:
    """Return a series of unit variance in which neighbours correlate by `memory`."""
    kernel = memory ** np.arange(24)
    noise = rng.standard_normal(count + len(kernel))
    return np.convolve(noise, kernel / np.linalg.norm(kernel), "valid")[:count]


def moments(rng: Generator, per_hour: float, seconds: float) -> Floats:
    """Return sorted random times, as many as the rate gives."""
    count = int(per_hour * seconds / 3600 + rng.random())
    return np.sort(rng.uniform(0, seconds, count))


def free_slots(rng: Generator, free: Spans, length: float, count: int) -> Floats:
    """Return the starts of up to `count` slots of `length` seconds that lie apart within `free`."""
    starts = [np.empty(0)]
    for start, end in free.tolist():
        fitting, spare = divmod(end - start, length)
        starts.append(start + spare * rng.random() + length * np.arange(fitting))
    return rng.permutation(np.concatenate(starts))[:count]
