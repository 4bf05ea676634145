"""Beat intervals without the faults of a beat detector."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from apneabench.recordings.arrays import Floats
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
