"""Everything in a night that might be an event.

Three sets of rules propose events. So does any trough in breathing, and the time before any dip
in SpO2. A thermal sensor can show half the flow as four fifths of its signal, so no fixed limit
suits it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from apneabench.candidates.flow_ensemble.features import (
    FEATURES,
    RATE,
    RULES,
    Traces,
    around,
    describe,
    trace,
)
from apneabench.recordings.arrays import Bools, Floats
from apneabench.recordings.events import Event
from apneabench.recordings.recording import Recording
from apneabench.recordings.spans import Spans, merge_spans, true_runs
from apneabench.reference.flow import PROFILES, detect_events
from apneabench.reference.flow.coverage import LOWEST_THERAPY, is_only_thermal
from apneabench.reference.flow.engine import events_of, score_stretch
from apneabench.reference.flow.sensors import Stretch, measure_stretches
from apneabench.reference.flow.windows import excerpt, moving_mean, spans_of

# Stored trees have learned the proposals of these settings. They read the belts themselves.
_AASM = replace(PROFILES["aasm"], belt_sum=False, calibrated_first=False)
_RESMED = PROFILES["resmed"]
LENIENT = replace(
    _AASM,
    apnea_reduction=0.82,
    hypopnea_reduction=0.22,
    duration_slack=0.6,
    arousal_surge=1.05,
    flattening=0.57,
)

#: A trough below this share of the usual size is proposed as an apnea.
_PAUSE = 0.25

SOURCES = (*RULES, "trough", "dip")
COLUMNS = ("source", "masked", "machine", "cut_off", *FEATURES)


@dataclass(frozen=True, eq=False)
class Proposals:
    """Possible events, which may overlap, and a row of `COLUMNS` for each.

    ``masked`` marks flow under mask pressure, which is linear. ``machine`` marks such flow if a
    machine's flags are wanted, and the recording has no belts or arousals, as a laboratory's has.
    ``cut_off`` marks a proposal after which the flow ends within a breath.
    """

    events: list[Event]
    table: Floats
    in_laboratory: bool

    def column(self, name: str) -> Floats:
        """Return one of `COLUMNS`."""
        return self.table[:, COLUMNS.index(name)]

    @property
    def leading(self) -> Bools:
        """Which come from the rules that suit the recording: a machine's, or else the AASM's."""
        suited = np.where(self.column("machine"), SOURCES.index("resmed"), SOURCES.index("aasm"))
        return np.asarray(self.column("source") == suited)

    def from_source(self, source: str) -> list[Event]:
        """Return the events that one of `SOURCES` proposed, in order of time."""
        rows = np.flatnonzero(self.column("source") == SOURCES.index(source))
        return [self.events[row] for row in rows]


def measure(recording: Recording) -> list[Stretch]:
    """Return the stretches of flow that can be scored."""
    return list(measure_stretches(recording, _AASM))


def propose(
    recording: Recording, stretches: Sequence[Stretch], *, machine_flags: bool
) -> Proposals:
    """Gather what three sets of rules, the troughs and the dips suggest, and describe it all."""
    if is_only_thermal(recording):  # The trees have learned `thermal` as a second sensor.
        recording = replace(recording, thermal=None)
    aasm = events_of(stretches, recording, _AASM)
    resmed = detect_events(recording, _RESMED)
    in_laboratory = any(
        each is not None for each in (recording.thorax, recording.abdomen, recording.arousals)
    )
    events: list[Event] = []
    tables = [np.empty((0, len(COLUMNS)))]
    starts = [-np.inf, *(stretch.start for stretch in stretches[1:]), np.inf]
    for stretch, first, last in zip(stretches, starts, starts[1:], strict=False):
        masked = _is_masked(recording, stretch)
        machine = machine_flags and masked and not in_laboratory
        ruled = {
            "aasm": [event for event in aasm if first <= event.start < last],
            "lenient": score_stretch(stretch, recording, LENIENT),
            "resmed": [event for event in resmed if first <= event.start < last],
        }
        traces = trace(stretch, recording)
        by_rules = [event for found in ruled.values() for event in found]
        parts = [spans_of(found) for found in ruled.values()]
        if not masked:  # Linear flow shows every event to the rules, and their limits hold.
            parts += [_troughs(traces), _before_dips(traces)]
        spans = np.concatenate(parts)
        if not len(spans):
            continue
        rows = describe(spans, stretch, traces, ruled, recording.arousals)
        source = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
        setting = np.tile((masked, machine), (len(rows), 1))
        cut_off = spans[:, 1] > stretch.end - stretch.breathing.period
        tables.append(np.column_stack((source, setting, cut_off, rows)))
        kinds = np.where(rows[:, FEATURES.index("flow_median")] < _PAUSE, "apnea", "hypopnea")
        loose = zip(spans[len(by_rules) :].tolist(), kinds[len(by_rules) :].tolist(), strict=True)
        events += [*by_rules, *(Event(start, end, kind) for (start, end), kind in loose)]
    return Proposals(events, np.concatenate(tables), in_laboratory)


def _is_masked(recording: Recording, stretch: Stretch) -> bool:
    if recording.pressure is None:
        return False
    pressure = excerpt(recording.pressure, stretch.start, stretch.end).samples
    return bool(2 * np.count_nonzero(pressure >= LOWEST_THERAPY) > len(pressure))


#: The shares of the usual size under which breathing is in a trough.
_LEVELS = (0.15, 0.3, 0.45, 0.6, 0.72, 0.82, 0.9)

#: The least and most seconds of an event, and the least of a trough: a slow sensor blurs edges.
_SHORTEST, _LONGEST, _BRIEFEST = 10.0, 150.0, 7.5

#: Troughs whose edges both lie this many seconds apart, or less, are one.
_SAME = 1.0

#: The points by which SpO2 must fall, and the lengths of the events that are tried before that.
_DIP, _LENGTHS = 2.0, (12.0, 22.0)


def _troughs(traces: Traces) -> Spans:
    """Return the troughs at every level, which nest, from flow and from nasal pressure."""
    sizes = (traces.size, np.sqrt(traces.others["nasal_pressure"]))
    found: list[Floats] = []
    for low in (size < level for size in sizes for level in _LEVELS):
        runs = traces.times[0] + true_runs(low) / RATE
        found += [runs, merge_spans(runs[np.diff(runs)[:, 0] >= 3], gap=3.0)]
    spans = np.concatenate(found)
    lengths = np.diff(spans)[:, 0]
    return _distinct(spans[(lengths >= _BRIEFEST) & (lengths <= _LONGEST)], traces)


def _before_dips(traces: Traces) -> Spans:
    """Return spans that end where breathing recovers most, about one lag before each dip's end."""
    if np.isnan(traces.spo2).all():
        return np.empty((0, 2))
    spo2 = np.nan_to_num(traces.spo2, nan=float(np.nanmedian(traces.spo2)))
    dipping = merge_spans(true_runs(spo2 <= around(spo2, 60, 90) - _DIP), gap=2 * RATE)
    lowest = [last - 1 - np.argmin(spo2[first:last][::-1]) for first, last in dipping.astype(int)]
    near = traces.times[lowest, None] - traces.lag + np.arange(-8, 8, 1 / RATE)
    mean = moving_mean(np.nan_to_num(traces.size, nan=1), int(8 * RATE))
    recovery = traces.at(mean, near + 4) - traces.at(mean, near - 4)
    ends = near[np.arange(len(near)), recovery.argmax(axis=1)]
    spans = np.concatenate([np.column_stack((ends - length, ends)) for length in _LENGTHS])
    return _distinct(spans, traces)


def _distinct(spans: Spans, traces: Traces) -> Spans:
    """Give each span an event's least length, and drop repeats and what leaves the stretch."""
    spans = spans + np.maximum(_SHORTEST - np.diff(spans), 0) * (-0.5, 0.5)
    spans = spans[(spans[:, 0] >= traces.times[0]) & (spans[:, 1] <= traces.times[-1])]
    kept: list[list[float]] = []
    for start, end in sorted(spans.tolist()):
        if not any(start - a <= _SAME and abs(end - b) <= _SAME for a, b in kept[-8:]):
            kept.append([start, end])
    return np.array(kept).reshape(-1, 2)
