"""Student's t, without SciPy, whose import takes longer than all the intervals of a result."""

import math
from functools import cache

import numpy as np


@cache
def critical_t(freedom: int) -> float:
    """Return the value that ``abs(t)`` exceeds 5% of the time, from 2 degrees of freedom on."""
    low, high = 0.0, math.pi / 2
    for _ in range(50):
        angle = (low + high) / 2
        low, high = (angle, high) if _share_within(angle, freedom) < 0.95 else (low, angle)
    return math.sqrt(freedom) * math.tan(low)


def _share_within(angle: float, freedom: int) -> float:
    """Return the chance of ``abs(t) < sqrt(freedom) * tan(angle)``, which is a finite series."""
    sine, cosine = math.sin(angle), math.cos(angle)
    k = np.arange(1 + freedom % 2, freedom - 2, 2)
    series = 1 + float(np.cumprod(k / (k + 1) * cosine**2).sum())
    return (angle + sine * cosine * series) * 2 / math.pi if freedom % 2 else sine * series
