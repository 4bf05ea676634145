"""How far an event is from being no event."""

import math

from apneabench.reference.flow.settings import DEFAULTS, Settings

#: Seconds by which an event's length is uncertain: about one breath.
_BREATH = 4.0


def confidence(
    measured: float, limit: float, duration: float, settings: Settings = DEFAULTS
) -> float:
    """Rank an event from 0 to 1 by how clearly it passes both of its limits.

    `measured` is a share that had to reach `limit`, such as the reduction. An event that only just
    passes both limits gets 0.25. It is a rank, and not a calibrated probability.
    """
    depth = (measured - limit) / max(1 - limit, 0.01)
    length = (duration - settings.min_duration) / _BREATH
    return (1 + math.tanh(2 * depth)) * (1 + math.tanh(length)) / 4
