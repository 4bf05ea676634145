"""What an event is like, measured on the signals around it in the same way for every detector.

Each measure reads a fixed number of samples per event, so its cost does not grow with the night.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from apneabench.recordings.arrays import Floats
from apneabench.recordings.cases import STAGES, Case, Stages, hypnogram
from apneabench.recordings.events import Event
from apneabench.recordings.recording import POSITIONS, Recording
from apneabench.recordings.signals import Signal
from apneabench.scoring.causes import SHORTEST_EVENT
from apneabench.scoring.columns import EventColumns


@dataclass(frozen=True)
class Trait:
    """A number in `unit`, or an index into `levels`. `low` and `high` describe its two ends."""

    unit: str = ""
    low: str = ""
    high: str = ""
    levels: tuple[str, ...] = ()

    def text(self, value: float) -> str:
        """Write a value with its unit."""
        if self.levels:
            return self.levels[int(value)]
        number = f"{value:.0f}" if abs(value) >= 100 else f"{round(value, 1) + 0:g}"
        unit = "point" if (number, self.unit) == ("1", "points") else self.unit
        return number + ("" if unit == "%" else " ") + unit


#: The columns of a table of traits. Where two separate equally well, the earlier is named.
TRAITS = {
    "length": Trait("s", "short", "long"),
    "leak": Trait("L/min", "in little leak", "in leak"),
    "depth": Trait("%", "shallow", "deep"),
    "noise": Trait("%", "in clean flow", "in noisy flow"),
    "dip": Trait("points", "low in desaturation", "high in desaturation"),
    "stage": Trait(levels=STAGES),
    "position": Trait(levels=POSITIONS),
}

#: The measured traits that any of some events has. A result holds these for every event of a
#: cohort, so they are small.
KeptTraits = Mapping[str, NDArray[np.float32]]

#: The size of breathing is the SD of flow in a window of this many seconds and samples.
_WINDOW, _POINTS = 5.0, 12
#: Normal breathing is this quantile of the windows in the two minutes before and the one after.
_NORMAL, _BEFORE, _AFTER = 0.65, np.arange(-120.0, 0, _WINDOW), np.arange(0, 60.0, _WINDOW)
#: Saturation follows breathing late: a dip is sought from this long after the start and the end.
_DIP_DELAYS = 5.0, 35.0
_EVENTS_AT_ONCE = 2000
_DECIMALS = 2


def measure_traits(events: EventColumns, recording: Recording, stages: Stages) -> Floats:
    """Return a row for each event and a column for each of `TRAITS`, NaN where it is unknown.

    ``depth`` is the fall in the size of breathing, and ``noise`` the sample-to-sample noise, both
    as a percentage of normal breathing nearby. ``leak`` is the leak channel's mean or, without
    one, the offset of calibrated flow. ``dip`` is the largest fall of SpO2. ``stage`` and
    ``position`` are those at the start. A flag is measured over the 10 s that it stands for.
    """
    table = np.full((len(events), len(TRAITS)), np.nan)
    column = dict(zip(TRAITS, table.T, strict=True))
    start = events.start - SHORTEST_EVENT * events.marks_end
    end = events.end + SHORTEST_EVENT * events.onset_only
    column["length"][:] = _lengths(events)
    if len(stages):
        column["stage"][:] = _stage_at(stages, start)
    for first in range(0, len(events), _EVENTS_AT_ONCE):
        rows = slice(first, first + _EVENTS_AT_ONCE)
        for name, values in _from_signals(recording, start[rows], end[rows]).items():
            column[name][rows] = values
    return table.round(_DECIMALS)


def described(row: Floats) -> list[str]:
    """Write each known trait of one event, as in ``depth 92%``."""
    measured = zip(TRAITS.items(), row.tolist(), strict=True)
    return [f"{name} {trait.text(v)}" for (name, trait), v in measured if not math.isnan(v)]


def note_traits(events: Iterable[Event], case: Case) -> Floats:
    """Return rows of start, end and traits, which is what a run keeps in place of the signals."""
    columns = EventColumns.from_events(events)
    traits = measure_traits(columns, case.recording, hypnogram(case) if len(columns) else ())
    return np.column_stack((columns.start, columns.end, traits))


def keep_traits(events: EventColumns, noted: Floats | None) -> KeptTraits:
    """Look events up by their times in what `note_traits` gave. Any other has only a length."""
    if noted is None or not len(noted):
        return {}
    # Complex numbers sort by their real part and then by the imaginary one.
    keys, wanted = noted[:, 0] + 1j * noted[:, 1], events.start + 1j * events.end
    place = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
    table = np.where((keys[place] == wanted)[:, None], noted[place, 2:], np.nan)
    most = np.finfo(np.float32).max
    return {
        name: values.clip(-most, most).astype(np.float32)
        for name, values in zip(TRAITS, table.T, strict=True)
        if name != "length" and not np.isnan(values).all()
    }


def recall_trait(name: str, events: EventColumns, kept: KeptTraits) -> Floats:
    """Return one column of `measure_traits`, from what `keep_traits` gave."""
    if name == "length":
        return _lengths(events).round(_DECIMALS)
    if name in kept:
        return kept[name].astype(float).round(_DECIMALS)
    return np.full(len(events), np.nan)


def _lengths(events: EventColumns) -> Floats:
    return np.where(events.has_length, events.end - events.start, np.nan)


def _from_signals(recording: Recording, start: Floats, end: Floats) -> dict[str, Floats]:
    found: dict[str, Floats] = {}
    if recording.flow is not None:
        found |= _from_flow(recording.flow, start, end)
    if recording.leak is not None and recording.leak.unit == "L/min":
        found["leak"] = _quantile(_at(recording.leak, np.linspace(start, end, 9, axis=1)), 0.5)
    if recording.spo2 is not None:
        times = np.linspace(start + _DIP_DELAYS[0], end + _DIP_DELAYS[1], 64, axis=1)
        spo2 = _at(recording.spo2, times)
        found["dip"] = np.fmax.reduce(np.fmax.accumulate(spo2, axis=1) - spo2, axis=1)
    if recording.position is not None:
        codes = _at(recording.position, start)
        found["position"] = np.where(np.isin(codes, np.arange(len(POSITIONS))), codes, np.nan)
    return found


def _from_flow(flow: Signal, start: Floats, end: Floats) -> dict[str, Floats]:
    steps = (np.arange(_POINTS) + 0.5) * _WINDOW / _POINTS
    # The first and last second of an event often hold part of a normal breath.
    middle = (start + end - _WINDOW) / 2
    firsts = np.minimum(start + 1, middle), np.maximum(end - 1 - _WINDOW, middle)
    times = np.linspace(*firsts, 5, axis=1)[..., None] + steps
    inside = _at(flow, times)
    around = _at(
        flow, np.hstack((start[:, None] + _BEFORE, end[:, None] + _AFTER))[..., None] + steps
    )
    normal = _quantile(around.std(axis=2), _NORMAL)
    normal[normal == 0] = np.nan
    # White noise of SD 1 has second differences with a median size of 1.652.
    bends = _at(flow, times - 1 / flow.rate) - 2 * inside + _at(flow, times + 1 / flow.rate)
    found = {
        "depth": 100 * np.maximum(0, 1 - _quantile(inside.std(axis=2), 0.5) / normal),
        "noise": 100 * _quantile(np.abs(bends).reshape(len(start), -1), 0.5) / 1.652 / normal,
    }
    if flow.unit == "L/min":
        near = around[:, len(_BEFORE) - 3 : len(_BEFORE) + 3]
        found["leak"] = np.abs(_quantile(np.hstack((inside, near)).mean(axis=2), 0.5))
    return found


def _at(signal: Signal, times: Floats) -> Floats:
    """Return the sample in force at each time; NaN where there is none."""
    if not len(signal.samples):
        return np.full(times.shape, np.nan)
    index = np.floor((times - signal.start) * signal.rate + 1e-6).astype(np.int64)
    values = signal.samples.take(index, mode="clip")
    values[(index < 0) | (index >= len(signal.samples)) | np.isinf(values)] = np.nan
    return values


def _quantile(rows: Floats, share: float) -> Floats:
    """Return the quantile of each row's known values, far quicker than `np.nanquantile`."""
    known = (~np.isnan(rows)).sum(axis=1)
    place = np.rint(share * np.maximum(known - 1, 0)).astype(np.int64)
    return np.asarray(np.sort(rows, axis=1)[np.arange(len(rows)), place])


def _stage_at(stages: Stages, times: Floats) -> Floats:
    rows = np.array(sorted((start, end, STAGES.index(name)) for start, end, name in stages))
    latest = rows[np.searchsorted(rows[:, 0], times, "right") - 1]
    return np.where((latest[:, 0] <= times) & (times < latest[:, 1]), latest[:, 2], np.nan)
