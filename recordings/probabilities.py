"""What a classifier of windows returns."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from apneabench.recordings.arrays import Floats, read_only
from apneabench.recordings.display import short_repr
from apneabench.recordings.errors import InputError, unknown_name
from apneabench.recordings.events import EVENT_TYPES, Event
from apneabench.recordings.spans import Spans, merge_spans

DEFAULT_THRESHOLD = 0.5

#: Edges of windows that are less than this many seconds apart are the same edge.
SAME_TIME = 0.005

#: The headers of a classifier's output, without case or underscores; an earlier one wins.
OUTPUT_NAMES = (
    *("probability", "probabilities", "prob", "proba", "p", "phat", "yprob", "yproba", "yscore"),
    *("papnea", "probapnea", "apneaprob", "apneaprobability", "predprob", "predproba"),
    *("prediction", "predicted", "pred", "ypred", "yhat", "logit", "logits"),
)

#: Columns so named are not a classifier's output, whatever they hold.
_NO_OUTPUT = re.compile(
    r"|unnamed.*|index|start|end|duration|label|record.*|person|subject.*|patient.*|night|groups?"
    r"|fold|split|epoch|window|stage|y|ytrue|true.*|truth|target"
)


@dataclass(frozen=True, eq=False, init=False)
class Probabilities:
    """One probability for each window, as a classifier returns them.

    Window ``i`` starts at ``start + i * step`` seconds.

    Parameters
    ----------
    values
        Numbers from 0 to 1, or labels of 0 and 1. Of two columns, as ``predict_proba`` returns
        them, the second is used.
    step
        The seconds from the start of one window to the start of the next.
    length
        The seconds in a window, which is `step` by default. Longer windows overlap.
    start
        The second at which the first window starts.
    type
        The type of event that the probabilities are for.

    Raises
    ------
    InputError
        If a value is missing or outside 0 to 1, or a time or the type is not valid.

    Examples
    --------
    >>> from apneabench import Probabilities
    >>> windows = Probabilities([0.1, 0.8, 0.9, 0.2], step=30).windows()
    >>> [(event.start, event.end) for event in windows.events(0.5)]
    [(30.0, 90.0)]
    """

    values: Floats
    step: float
    length: float
    start: float
    type: str

    __repr__ = short_repr

    def __init__(
        self,
        values: ArrayLike,
        step: float,
        length: float | None = None,
        start: float = 0,
        type: str = "apnea",
    ) -> None:
        times = {"step": step, "length": step if length is None else length, "start": start}
        for name, time in times.items():
            is_time = isinstance(time, Real) and math.isfinite(time)
            if not is_time or (name != "start" and time <= 0):
                wanted = "a number" if name == "start" else "a positive number"
                raise InputError(f"The windows' {name} must be {wanted} of seconds, not {time!r}.")
            object.__setattr__(self, name, float(time))
        object.__setattr__(self, "values", read_only(_one_column(values)))
        object.__setattr__(self, "type", type)
        self.windows()

    def __len__(self) -> int:
        return len(self.values)

    def windows(self) -> "RatedWindows":
        """List the windows one by one.

        Returns
        -------
        RatedWindows
            Its `rows` are the start and end of each window in seconds, beside its `values`.
        """
        starts = self.start + self.step * np.arange(len(self))
        return RatedWindows(np.column_stack((starts, starts + self.length)), self.values, self.type)


@dataclass(frozen=True, eq=False)
class RatedWindows:
    """Windows that lie anywhere, as ``[start, end)`` rows in order, with a probability for each.

    Every form of probabilities becomes this, and results keep it.
    """

    rows: Floats
    values: Floats
    type: str = "apnea"

    __repr__ = short_repr

    def __post_init__(self) -> None:
        rows = np.asarray(self.rows, dtype=np.float64).reshape(-1, 2)
        order = np.lexsort((rows[:, 1], rows[:, 0]))
        object.__setattr__(self, "rows", read_only(rows[order]))
        object.__setattr__(self, "values", read_only(np.asarray(self.values)[order]))
        if self.type not in EVENT_TYPES:
            raise unknown_name("event type", self.type, EVENT_TYPES)
        _check(self.rows, self.values)

    def __len__(self) -> int:
        return len(self.values)

    @classmethod
    def joined(cls, parts: Sequence["RatedWindows"]) -> "RatedWindows":
        """Put the windows of several stretches together."""
        if len(types := sorted({part.type for part in parts})) > 1:
            raise InputError(f"The windows are of {' and '.join(types)}. Give one type.")
        rows = np.concatenate([part.rows for part in parts])
        return cls(rows, np.concatenate([part.values for part in parts]), types[0])

    def shifted(self, seconds: float) -> "RatedWindows":
        """Return the same windows, that much later."""
        return RatedWindows(self.rows + seconds, self.values, self.type)

    def to_dict(self) -> dict[str, object]:
        """Return the type, and the columns of their table, as plain JSON values."""
        start, end = self.rows.T.tolist()
        return {"type": self.type, "start": start, "end": end, "probability": self.values.tolist()}

    def covered(self) -> Spans:
        """Return the time that lies in any window."""
        return merge_spans(self.rows, SAME_TIME)

    def events(self, threshold: float = DEFAULT_THRESHOLD) -> tuple[Event, ...]:
        """Join the windows that reach `threshold` and touch; the confidence is their highest."""
        positive = self.values >= threshold
        runs = merge_spans(self.rows[positive], SAME_TIME)
        if not len(runs):
            return ()
        firsts = np.searchsorted(self.rows[positive, 0], runs[:, 0])
        peaks = np.maximum.reduceat(self.values[positive], firsts).tolist()
        return tuple(
            Event(start, end, self.type, peak)
            for (start, end), peak in zip(runs.tolist(), peaks, strict=True)
        )


def check_threshold(threshold: float) -> None:
    """Raise unless this is a probability."""
    if not 0 <= threshold <= 1:
        raise InputError(f"The threshold is a probability from 0 to 1, not {threshold:g}.")


def are_windows(records: Sequence[Floats]) -> bool:
    """Tell windows from events: nearly all are equally long, and some touch or all keep a pace."""
    series = [rows[np.argsort(rows[:, 0])] for rows in records]
    lengths = [np.diff(rows)[:, 0] for rows in series]
    if not (every := np.concatenate(lengths)).size:
        return True
    usual = np.sort(every)[len(every) // 2]
    # The last window of a record, or of a stretch, may be cut short.
    inner = np.concatenate(
        [each[: -1 if len(each) and each[-1] < usual else None] for each in lengths]
    )
    if not usual > 0 or np.mean(np.abs(inner - usual) < 2 * SAME_TIME) < 0.9:
        return False
    steps = np.concatenate([np.diff(rows[:, 0]) for rows in series])
    return not steps.size or bool(steps.min() < usual + SAME_TIME or np.ptp(steps) < SAME_TIME)


def rival_among(columns: Mapping[str, Floats]) -> str | None:
    """Name a column that could be the output; a `label` beside it is likely to be the truth."""
    for header, values in columns.items():
        known = values[~np.isnan(values)]
        is_output = not _NO_OUTPUT.fullmatch(re.sub(r"[\W_]", "", header.casefold()))
        if is_output and known.size and known.min() >= 0 and known.max() <= 1:
            return header
    return None


class RatedEvents(tuple[Event, ...]):
    """A tuple of events, which also hands scoring the `probabilities` that they came from."""

    probabilities: Probabilities


def _one_column(values: ArrayLike) -> Floats:
    try:
        array = np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError, RuntimeError) as error:
        raise InputError(f"Probabilities must be a list or array of numbers: {error}") from None
    if array.ndim == 2 and array.shape[1] == 1:
        return array[:, 0]
    if array.ndim == 2 and array.shape[1] == 2 and np.allclose(array.sum(axis=1), 1, atol=1e-3):
        return array[:, 1]
    if array.ndim != 1:
        raise InputError(
            f"Probabilities are one number for each window, not an array of shape {array.shape}. "
            "Choose the column of the event, as in values[:, 1]."
        )
    return array


def _check(rows: Floats, values: Floats) -> None:
    if (bad := np.flatnonzero(~(np.isfinite(rows).all(axis=1) & (rows[:, 1] > rows[:, 0])))).size:
        start, end = rows[bad[0]]
        raise InputError(f"The window ({start:.10g}, {end:.10g}) must end after it starts.")
    if (bad := np.flatnonzero(np.isnan(values))).size:
        raise InputError(
            f"The probability is missing (NaN) in {bad.size} of {len(values)} windows, first at "
            f"{rows[bad[0], 0]:.10g} s. Give each window a number from 0 to 1."
        )
    if (bad := np.flatnonzero((values < 0) | (values > 1))).size:
        raise InputError(
            f"The probability is outside 0 to 1 in {bad.size} of {len(values)} windows, first at "
            f"{rows[bad[0], 0]:.10g} s, where it is {values[bad[0]]:.10g}. Divide percentages by "
            "100, and pass logits through a sigmoid."
        )
    if (bad := np.flatnonzero((np.abs(np.diff(rows, axis=0)) < SAME_TIME).all(axis=1))).size:
        start, end = rows[bad[0]]
        raise InputError(f"The window ({start:.10g}, {end:.10g}) is given twice. Keep one.")
