"""The method, from a recording to its events, and the curves behind those events."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import compress

import numpy as np

from apneabench.recordings.display import short_repr
from apneabench.recordings.events import Event
from apneabench.recordings.recording import Recording
from apneabench.recordings.signals import Signal
from apneabench.recordings.spans import Spans, merge_spans, within
from apneabench.reference.flow.apneas import after_falls, describe_apneas, whole_apneas, widen
from apneabench.reference.flow.baseline import flow_reduction, rolling_baseline
from apneabench.reference.flow.breaths import measure_amplitude
from apneabench.reference.flow.coverage import has_sensors
from apneabench.reference.flow.episodes import find_episodes, overlapping
from apneabench.reference.flow.hypopneas import (
    await_recovery,
    clear_reductions,
    confirm_hypopneas,
    count_limited,
    flow_arousals,
    hypopnea_basis,
    mere_pauses,
)
from apneabench.reference.flow.limitation import find_reras, limited_breaths, limited_runs
from apneabench.reference.flow.preparation import downsample, flow_of
from apneabench.reference.flow.sensors import (
    AmplitudeStep,
    BaselineStep,
    Sensor,
    Stretch,
    assign_sensors,
    measure_stretches,
    thermal_view,
)
from apneabench.reference.flow.settings import DEFAULTS, Settings
from apneabench.reference.flow.windows import indices_at


def detect_events(
    recording: Recording,
    settings: Settings = DEFAULTS,
    *,
    amplitude: AmplitudeStep = measure_amplitude,
    baseline: BaselineStep = rolling_baseline,
) -> tuple[Event, ...]:
    """Find the apneas, hypopneas and RERAs in a night of flow, or in a part of one.

    Parameters
    ----------
    recording
        Flow at 8 Hz or more, in any unit. A thermal sensor, nasal pressure, mask pressure, leak,
        SpO2, belts and scored arousals are used where they are present.
    settings
        One of `PROFILES`, or your own.
    amplitude, baseline
        Functions to use in place of `measure_amplitude` and `rolling_baseline`.

    Returns
    -------
    tuple of Event
        In order of time, each with its confidence and its evidence.
    """
    measure = partial(measure_stretches, settings=settings, amplitude=amplitude, baseline=baseline)
    if has_sensors(recording, settings):
        return score_sensors(*assign_sensors(recording, measure, settings), recording, settings)
    stretches = measure(recording)
    return tuple(event for each in stretches for event in score_stretch(each, recording, settings))


def score_sensors(
    thermal: Sensor, in_turn: Sequence[Sensor], recording: Recording, settings: Settings = DEFAULTS
) -> tuple[Event, ...]:
    """Score each sensor in the time that falls to it. An event at a handover counts once."""
    events: list[Event] = []
    for sensor in in_turn:
        taken = merge_spans([*sensor.failed, *((event.start, event.end) for event in events)])
        for stretch in sensor.stretches if len(sensor.spans) else ():
            found = score_stretch(stretch, recording, settings, thermal)
            spans = np.array([(event.start, event.end) for event in found]).reshape(-1, 2)
            own = overlapping(spans, sensor.spans) & ~overlapping(spans, taken)
            if sensor is in_turn[0]:  # What lies mostly where it fails is left to the next.
                own &= within(sensor.spans, spans.mean(axis=1))
            events += compress(found, own)
    return tuple(sorted(events, key=lambda event: event.start))


def score_stretch(
    stretch: Stretch,
    recording: Recording,
    settings: Settings = DEFAULTS,
    thermal: Sensor | None = None,
) -> list[Event]:
    """Apply the scoring rules to one measured stretch; apneas are those of `thermal`, if given."""
    breathing, amplitude, baseline = stretch.breathing, stretch.amplitude, stretch.baseline
    reduction = flow_reduction(amplitude, baseline.level)
    from_typical = flow_reduction(amplitude, baseline.typical)
    pausing, flanking = reduction, from_typical
    if thermal is not None:
        pausing, flanking = thermal_view(thermal, reduction, from_typical)
    limited = limited_breaths(breathing, settings)
    scored = recording.arousals
    arousals = flow_arousals(amplitude, baseline, settings) if scored is None else scored

    reduced = find_episodes(reduction, settings.hypopnea_reduction, settings)
    reduced = clear_reductions(reduced, from_typical, settings)

    pauses = find_episodes(pausing, settings.apnea_reduction, settings)
    pauses = after_falls(pauses, stretch, settings)
    apneas = whole_apneas(pauses, reduced, flanking, breathing.period, settings)
    events = widen(describe_apneas(pauses, recording, breathing, pausing, settings), apneas)

    shallow = reduced[~mere_pauses(reduced, pausing, settings)]
    shallow = await_recovery(shallow, breathing, reduction, settings)
    shallow = shallow[count_limited(shallow, breathing, limited) >= settings.min_limited]
    events += confirm_hypopneas(shallow, apneas, recording, arousals, from_typical, settings)

    runs = limited_runs(breathing, limited, settings)
    taken = merge_spans(np.concatenate((apneas, reduced, shallow)))
    events += find_reras(runs, taken, arousals, scored=scored is not None, settings=settings)

    # Averaging down can round the flow's length up, by less than a sample.
    inside = (replace(each, end=stretch.end) if each.end > stretch.end else each for each in events)
    return sorted(inside, key=lambda event: event.start)


@dataclass(frozen=True, eq=False)
class Analysis:
    """A night as the flow reference sees it.

    The four signals share one clock at 8 to 16 Hz, and are NaN outside `spans`. They and `spans`
    are those of the recording's `flow`, also where the events come from two sensors.

    Attributes
    ----------
    events
        What `detect_events` returns.
    basis
        What the hypopneas rest on, in words.
    spans
        The ``[start, end)`` rows that were scored.
    flow
        Filtered, and compensated for leak.
    amplitude, baseline
        In the flow's unit: peak to peak, or RMS if the settings measure that.
    reduction
        The drop as a share of the baseline: 1 without flow, negative above the baseline.
    """

    events: tuple[Event, ...]
    basis: str
    spans: Spans
    flow: Signal
    amplitude: Signal
    baseline: Signal
    reduction: Signal

    __repr__ = short_repr


def analyse(recording: Recording, settings: Settings = DEFAULTS) -> Analysis:
    """Detect events as `detect_events` does, and keep the curves behind them."""
    clock = downsample(flow_of(recording))
    curves = np.full((4, len(clock.samples)), np.nan)
    events: list[Event] = []
    spans, apart = [], has_sensors(recording, settings)
    for stretch in measure_stretches(recording, settings):
        events += [] if apart else score_stretch(stretch, recording, settings)
        spans.append((stretch.start, stretch.end))
        level = stretch.baseline.level
        reduction = flow_reduction(stretch.amplitude, level).samples
        first = indices_at(clock, np.array(stretch.amplitude.start))
        part = curves[:, first : first + len(level)]
        measured = (stretch.breathing.flow.samples, stretch.amplitude.samples, level, reduction)
        part[:] = [values[: part.shape[1]] for values in measured]
    flow, amplitude, baseline = (replace(clock, samples=values) for values in curves[:3])
    return Analysis(
        events=detect_events(recording, settings) if apart else tuple(events),
        basis=hypopnea_basis(recording, settings),
        spans=np.array(spans).reshape(-1, 2),
        flow=flow,
        amplitude=amplitude,
        baseline=baseline,
        reduction=replace(clock, samples=curves[3], unit=""),
    )
