"""Checking the events, the probabilities or the curve that a detector returned."""

import math
import reprlib
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np

from apneabench.recordings.arrays import Floats
from apneabench.recordings.errors import InputError
from apneabench.recordings.events import Event
from apneabench.recordings.probabilities import (
    DEFAULT_THRESHOLD,
    OUTPUT_NAMES,
    SAME_TIME,
    Probabilities,
    RatedWindows,
    are_windows,
    rival_among,
)

_FIELDS = ("start", "end", "type", "confidence")
_FORMS = "Return a list of (start, end, type) tuples or of Event objects, or a DataFrame"

_brief = reprlib.Repr()
_brief.maxother = _brief.maxstring = 160


class DetectorError(Exception):
    """A detector gave no usable result for a recording. The message is for its author."""


def to_events(output: Any) -> list[Event]:
    """Read a detector's output, in any of the forms that the protocol allows."""
    if hasattr(output, "columns") and hasattr(output, "to_dict"):
        output = output.to_dict("records")
    if not isinstance(output, Iterable) or isinstance(output, str | bytes | Mapping):
        raise DetectorError(f"The detector returned {_brief.repr(output)}. {_FORMS}.")
    return [item if isinstance(item, Event) else _to_event(item) for item in output]


def check_range(events: Iterable[Event], start: float, end: float, slack: float) -> None:
    """Raise if an event reaches more than `slack` seconds outside ``[start, end]``."""
    for event in events:
        if event.start < start - slack or event.end > end + slack:
            raise DetectorError(
                f"The event ({event.start}, {event.end}, {event.type!r}) lies outside the "
                f"recording, which runs from {start:.10g} to {end:.10g} s. Times are in seconds, "
                "not samples."
            )


def to_curve(output: Any) -> tuple[Floats, Floats]:
    """Read a ventilation filter's output: bin times and one VE for each."""
    if hasattr(output, "bin_times") and hasattr(output, "ve_binned"):
        output = (output.bin_times, output.ve_binned)
    elif hasattr(output, "columns"):
        output = [output[column] for column in output.columns]
    try:
        times, ve = (np.array(column, dtype=np.float64) for column in output)
    except (TypeError, ValueError):
        raise DetectorError(
            f"The filter returned {_brief.repr(output)}. Return two arrays: bin times and VE."
        ) from None
    if times.ndim != 1 or times.shape != ve.shape or not times.size:
        raise DetectorError(f"The filter returned {times.size} bin times and {ve.size} values.")
    if (bad := np.flatnonzero(~(np.isfinite(times) & np.isfinite(ve)))).size:
        raise DetectorError(f"The bin ({times[bad[0]]}, {ve[bad[0]]}) is not finite.")
    if (bad := np.flatnonzero(np.diff(times) <= 0)).size:
        raise DetectorError(
            f"Bin times must rise, but {times[bad[0] + 1]} follows {times[bad[0]]}."
        )
    return times, ve


def _to_event(item: Any) -> Event:
    fields = _fields(item)
    start, kind = fields["start"], fields.get("type", "apnea")
    extent = fields["end"] if "end" in fields else fields["duration"]
    if not (_is_number(start) and _is_number(extent)):
        raise DetectorError(f"The event {_brief.repr(item)} has a time that is not a number.")
    optional: dict[str, Any] = {}
    for name in ("confidence", "alarm"):
        if (value := fields.get(name)) is not None and not _is_number(value):
            raise DetectorError(f"The {name} of the event {_brief.repr(item)} is not a number.")
        # A DataFrame has no other way than NaN to leave a value out.
        optional[name] = None if value is None or math.isnan(value) else float(value)
    end = extent if "end" in fields else start + extent
    try:
        return Event(float(start), float(end), str(kind), onset_only=bool(start == end), **optional)
    except InputError as error:
        raise DetectorError(str(error)) from None


def _fields(item: Any) -> Mapping[str, Any]:
    """Name the parts of one event. Names, where it has them, count for more than positions."""
    if "start" in getattr(item, "_fields", ()):
        item = item._asdict()
    elif hasattr(item, "start") and not isinstance(item, tuple | Mapping):
        item = {
            name: getattr(item, name)
            for name in (*_FIELDS, "duration", "alarm")
            if hasattr(item, name)
        }
    if isinstance(item, Mapping):
        if "start" in item and ("end" in item or "duration" in item):
            return _with_type(item)
        raise DetectorError(
            f"The event {_brief.repr(item)} needs `start`, and `end` or `duration`."
        )
    if isinstance(item, np.ndarray):
        item = item.tolist()
    if isinstance(item, tuple | list) and 2 <= len(item) <= len(_FIELDS):
        return dict(zip(_FIELDS, item, strict=False))
    raise DetectorError(f"{_brief.repr(item)} is not an event. {_FORMS}.")


def _with_type(fields: Mapping[str, Any]) -> Mapping[str, Any]:
    """Refuse text under another name than `type`, or hypopneas would be scored as apneas."""
    if "type" not in fields and any(isinstance(value, str) for value in fields.values()):
        raise DetectorError(f"The event {_brief.repr(fields)} has no field named `type`.")
    return fields


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


#: What a detector found in one record.
Found = tuple[Event, ...] | RatedWindows


def events_in(found: Found) -> tuple[Event, ...]:
    """Return the events, which for windows are those that thresholding and joining give."""
    return found.events(DEFAULT_THRESHOLD) if isinstance(found, RatedWindows) else found


def to_windows(output: Any) -> RatedWindows | None:
    """Read `Probabilities`, a list of them, or a DataFrame of windows; ``None`` for all else."""
    if hasattr(output, "columns") and hasattr(output, "to_dict"):
        return _from_frame(output)
    parts = output if isinstance(output, list | tuple) else [output]
    if parts and all(isinstance(part, Probabilities | RatedWindows) for part in parts):
        return RatedWindows.joined(
            [part.windows() if isinstance(part, Probabilities) else part for part in parts]
        )
    if (
        isinstance(output, np.ndarray)
        and output.ndim == 1
        and output.dtype.kind in "bfiu"
        and output.size
    ):
        raise DetectorError(
            f"The detector returned {output.size} bare numbers. If they are one for each "
            "window, return apneabench.Probabilities(values, step=SECONDS)."
        )
    return None


def check_windows(windows: RatedWindows, start: float, end: float, slack: float) -> None:
    """Raise if a window reaches more than `slack` seconds outside ``[start, end]``."""
    rows, slack = windows.rows, max(slack, SAME_TIME)
    if (outside := np.flatnonzero((rows[:, 0] < start - slack) | (rows[:, 1] > end + slack))).size:
        first, last = rows[outside[0]]
        where = "starts before the start" if first < start - slack else "runs past the end"
        raise DetectorError(
            f"The window ({first:.10g}, {last:.10g}) {where} of the recording, which lasts from "
            f"{start:.10g} to {end:.10g} s ({outside.size} of {len(rows)} windows lie outside). "
            "Give whole windows only, with times in seconds and not samples."
        )


def _from_frame(frame: Any) -> RatedWindows | None:
    named: Mapping[str, Any] = {str(c).casefold().replace("_", ""): frame[c] for c in frame.columns}
    name = next((name for name in (*OUTPUT_NAMES, "label") if name in named), None)
    if (
        name is None
        or "alarm" in named
        or "start" not in named
        or not named.keys() & {"end", "duration"}
    ):
        return None
    try:
        start, extent, values = (
            column.to_numpy(dtype=float, na_value=np.nan)
            for column in (named["start"], named.get("end", named.get("duration")), named[name])
        )
    except (TypeError, ValueError):
        return None
    rows = np.column_stack((start, extent if "end" in named else start + extent))
    types = set(named.get("type", ()))
    if len(types) > 1 or (types and (values >= 0.5).all()) or not are_windows([rows]):
        return None
    if name == "label":
        numbers = frame.select_dtypes(["number", "bool"]).astype(float)
        if rival := rival_among({str(k): column.to_numpy() for k, column in numbers.items()}):
            raise DetectorError(
                f"In the DataFrame, either label or {rival} could be the classifier's output. "
                "Call the one that is `probability`."
            )
    return RatedWindows(rows, values, str(next(iter(types), "apnea")))
