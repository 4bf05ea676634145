"""Measuring each airflow signal, and the AASM's choice among them.

Apneas come from the thermal sensor, and hypopneas from nasal pressure. Nasal pressure shows small
reductions and misses air that goes by the mouth. The thermal sensor sees all air and says little
of how much. Where one fails, the other serves for both.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from apneabench.recordings.arrays import Floats
from apneabench.recordings.recording import Recording
from apneabench.recordings.signals import Signal
from apneabench.recordings.spans import (
    Spans,
    intersect_spans,
    merge_spans,
    subtract_spans,
    true_runs,
)
from apneabench.reference.flow.baseline import Baseline, flow_reduction, rolling_baseline
from apneabench.reference.flow.breaths import Breathing, measure_amplitude, segment_breaths
from apneabench.reference.flow.coverage import usable_spans, with_only, working_spans
from apneabench.reference.flow.episodes import find_episodes
from apneabench.reference.flow.preparation import flow_of, prepare_flow
from apneabench.reference.flow.settings import DEFAULTS, Settings
from apneabench.reference.flow.windows import excerpt, indices_at, median

AmplitudeStep = Callable[[Breathing, Settings], Signal]
Measure = Callable[..., Iterable["Stretch"]]
BaselineStep = Callable[[Signal, Breathing, Settings], Baseline]


@dataclass(frozen=True, eq=False)
class Stretch:
    """What has been measured of one continuous stretch of flow, on the recording's clock."""

    start: float
    end: float
    breathing: Breathing
    amplitude: Signal
    baseline: Baseline
    recorded: Signal


def measure_stretches(
    recording: Recording,
    settings: Settings = DEFAULTS,
    *,
    amplitude: AmplitudeStep = measure_amplitude,
    baseline: BaselineStep = rolling_baseline,
) -> Iterator[Stretch]:
    """Measure `flow` against its baseline in each stretch in which it can be scored."""
    whole = flow_of(recording)
    for start, end in usable_spans(with_only(recording, whole), settings).tolist():
        recorded = excerpt(whole, start, end)
        if len(recorded.samples) <= max(1, settings.min_duration) * recorded.rate:
            continue
        flow = prepare_flow(recorded, recording.leak, settings)
        breathing = segment_breaths(flow, settings)
        size = amplitude(breathing, settings)
        yield Stretch(start, end, breathing, size, baseline(size, breathing, settings), recorded)


#: A sensor has failed if it pauses while the other shows this many seconds of normal breathing.
CONTRADICTED = 45.0

#: A signal that is down by less than this share shows breathing of the usual size.
UNCHANGED = 0.1

#: A thermal signal that is down by this share does not refute a pause in calibrated flow.
_NEARLY_PAUSED = 0.75


@dataclass(frozen=True, eq=False)
class Sensor:
    """A measured airflow signal, the `spans` in which it works, and where it `failed`."""

    stretches: Sequence[Stretch]
    spans: Spans
    failed: Spans = field(default_factory=lambda: merge_spans([]))


def assign_sensors(
    recording: Recording, measure: Measure, settings: Settings
) -> tuple[Sensor, list[Sensor], Sensor]:
    """Return the sensor for apneas, and those for hypopneas with the time that falls to each.

    The third result is the thermal sensor in the time in which no other works. `flow` stands in
    for a sensor that was not recorded, and serves where neither works. If it is calibrated, it
    comes before nasal pressure.
    """
    flow = flow_of(recording)

    def measured(role: str, *, root: bool = False) -> Sensor:
        signal = recording.signals.get(role, flow)
        spans = working_spans(recording, signal, settings)
        signal = square_root(signal) if root else signal
        own = settings_for(role if role in recording.signals else "flow", settings, root=root)
        stretches = list(measure(with_only(recording, signal), settings=own)) if len(spans) else []
        return Sensor(stretches, spans)

    thermal = measured("thermal")
    nasal = measured("nasal_pressure", root=settings.square_root)
    thermal, nasal = _checked(thermal, nasal, settings), _checked(nasal, thermal, settings)
    best_first = [nasal, thermal]
    if recording.nasal_pressure and _outranks(flow, [recording.nasal_pressure], settings):
        best_first.insert(0, _checked(measured("flow"), thermal, settings))
    in_turn, left = [], recording.spans
    for sensor in best_first:
        in_turn.append(replace(sensor, spans=intersect_spans(sensor.spans, left)))
        left = subtract_spans(left, sensor.spans)
    alone = in_turn[-1]
    if len(left):
        in_turn.append(Sensor(list(measure(recording)), left))
    return thermal, in_turn, alone


def _outranks(flow: Signal, others: Iterable[Signal], settings: Settings) -> bool:
    """Tell whether the flow is calibrated and the other signals are not."""
    calibrated = [each.unit == "L/min" for each in (flow, *others)]
    return settings.calibrated_first and calibrated[0] and not any(calibrated[1:])


def settings_for(role: str, settings: Settings, *, root: bool) -> Settings:
    """Return the settings by which the signal in a role is measured, or its square `root`."""
    squared = settings.squared if role == "flow" else role == "nasal_pressure"
    return replace(settings, squared=squared and not root)


def square_root(pressure: Signal) -> Signal:
    """Turn nasal pressure, which goes with the square of flow, into flow about its median."""
    known = pressure.samples[np.isfinite(pressure.samples)]
    centred = pressure.samples - (np.median(known) if len(known) else 0.0)
    return replace(pressure, samples=np.copysign(np.sqrt(np.abs(centred)), centred), unit="")


def thermal_view(
    thermal: Sensor, stretch: Stretch, reduction: Signal, from_typical: Signal, settings: Settings
) -> tuple[Signal, Signal]:
    """Return the two drops of a stretch by which apneas are found, and their flanks.

    Where the thermal sensor works, the first is its own. The second is the stretch's, but for
    breaths that the thermal sensor shows at their usual size: those went by the mouth.

    A thermal sensor is slow and drifts. So a pause in calibrated flow stays a pause,
    unless the thermal sensor shows that air still moves.
    """
    pausing, usual = _drops(thermal, reduction)
    if _outranks(stretch.recorded, [each.recorded for each in thermal.stretches], settings):
        for first, last in true_runs(reduction.samples >= settings.apnea_reduction).tolist():
            if median(pausing[first:last]) >= _NEARLY_PAUSED:
                pausing[first:last] = reduction.samples[first:last]
    return (
        replace(reduction, samples=np.where(np.isnan(pausing), reduction.samples, pausing)),
        replace(from_typical, samples=np.where(usual < UNCHANGED, usual, from_typical.samples)),
    )


def _checked(sensor: Sensor, other: Sensor, settings: Settings) -> Sensor:
    """Take out the pauses that the other sensor contradicts, which are too short to seem lost."""
    failed = []
    for stretch in sensor.stretches:
        reduction = flow_reduction(stretch.amplitude, stretch.baseline.level)
        pauses = find_episodes(reduction, settings.apnea_reduction, settings)
        normal = _drops(other, reduction)[1] < UNCHANGED
        seconds = np.append(0, np.cumsum(normal))[indices_at(reduction, pauses)] / reduction.rate
        failed += pauses[np.diff(seconds)[:, 0] >= CONTRADICTED].tolist()
    spans = merge_spans(failed)
    return Sensor(sensor.stretches, subtract_spans(sensor.spans, spans), spans)


def _drops(sensor: Sensor, clock: Signal) -> Floats:
    """Return a sensor's drop from its baseline and from its typical breath, on another's clock.

    Both are NaN where it does not work.
    """
    drops = np.full((2, len(clock.samples)), np.nan)
    for stretch in sensor.stretches:
        shared = merge_spans([(max(stretch.start, clock.start), min(stretch.end, clock.end))])
        for first, last in indices_at(clock, intersect_spans(sensor.spans, shared)).tolist():
            size, baseline = stretch.amplitude, stretch.baseline
            times = clock.start + np.arange(first, last) / clock.rate
            own = np.minimum(indices_at(size, times), len(size.samples) - 1)
            for row, level in enumerate((baseline.level, baseline.typical)):
                drops[row, first:last] = flow_reduction(size, level).samples[own]
    return drops
