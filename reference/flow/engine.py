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
from apneabench.recordings.spans import Spans, merge_spans, subtract_spans, within
from apneabench.reference.flow.apneas import after_falls, describe_apneas, whole_apneas, widen
from apneabench.reference.flow.baseline import flow_reduction, rolling_baseline
from apneabench.reference.flow.belts import as_belt_event, belt_clock, contradicted, measure_belts
from apneabench.reference.flow.breaths import measure_amplitude
from apneabench.reference.flow.coverage import (
    belts_of,
    has_airflow,
    has_sensors,
    is_only_thermal,
    on_belts,
)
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
    Measure,
    Sensor,
    Stretch,
    assign_sensors,
    measure_stretches,
    thermal_view,
)
from apneabench.reference.flow.settings import DEFAULTS, Settings
from apneabench.reference.flow.windows import indices_at, spans_of


def detect_events(
    recording: Recording,
    settings: Settings = DEFAULTS,
    *,
    amplitude: AmplitudeStep = measure_amplitude,
    baseline: BaselineStep = rolling_baseline,
) -> tuple[Event, ...]:
    """Find the apneas, hypopneas and RERAs in a night, by the rules that the settings give.

    Each breath is compared with a baseline of recent normal breathing. A drop of 90% for 10 s is an
    apnea. A drop of 30% for 10 s is a hypopnea, if a dip in SpO2 or an arousal confirms it. Where
    no airflow is usable, the sum of the effort belts takes its place.

    Parameters
    ----------
    recording
        Flow at 8 Hz or more, in any unit, or an effort belt. A thermal sensor, nasal pressure, mask
        pressure, leak, SpO2 and scored arousals are used where they are present.
    settings
        One of `PROFILES`, or your own `Settings`.
    amplitude, baseline
        Functions to use in place of `measure_amplitude` and `rolling_baseline`.

    Returns
    -------
    tuple of Event
        In order of time, each with its confidence and its evidence.

    Raises
    ------
    InputError
        If the recording has neither flow at 8 Hz or more, nor a belt that the settings use.

    Examples
    --------
    >>> import apneabench
    >>> from apneabench.reference import flow
    >>> recording = apneabench.load("obstructive-apneas")[0].recording
    >>> events = flow.detect_events(recording)
    >>> len(events), events[0].type, events[0].evidence
    (4, 'obstructive', 'effort belts')
    """
    measure = partial(measure_stretches, settings=settings, amplitude=amplitude, baseline=baseline)
    events: list[Event] = []
    thermal_alone = None
    if has_sensors(recording, settings):
        thermal, in_turn, thermal_alone = assign_sensors(recording, measure, settings)
        events = score_sensors(thermal, in_turn, recording, settings)
    elif has_airflow(recording) or not belts_of(recording, settings):
        stretches = list(measure(recording))
        events = [e for each in stretches for e in score_stretch(each, recording, settings)]
        if is_only_thermal(recording):
            thermal_alone = Sensor(stretches, spans_of(stretches))
    if belts_of(recording, settings):
        events = score_belts(events, thermal_alone, recording, measure, settings)
    return tuple(sorted(events, key=lambda event: event.start))


def score_sensors(
    thermal: Sensor, in_turn: Sequence[Sensor], recording: Recording, settings: Settings = DEFAULTS
) -> list[Event]:
    """Score each sensor in the time that falls to it. An event at a handover counts once."""
    events: list[Event] = []
    for sensor in in_turn:
        taken = merge_spans([*sensor.failed, *((event.start, event.end) for event in events)])
        for stretch in sensor.stretches if len(sensor.spans) else ():
            found = score_stretch(stretch, recording, settings, thermal)
            spans = spans_of(found)
            own = overlapping(spans, sensor.spans) & ~overlapping(spans, taken)
            if sensor is in_turn[0]:  # What lies mostly where it fails is left to the next.
                own &= within(sensor.spans, spans.mean(axis=1))
            events += compress(found, own)
    return events


def score_belts(
    events: list[Event],
    thermal_alone: Sensor | None,
    recording: Recording,
    measure: Measure,
    settings: Settings = DEFAULTS,
) -> list[Event]:
    """Add the events in the sum of the belts to the `events` in the airflow.

    Where the airflow is lost, the belts give apneas and hypopneas. Where the only airflow is
    thermal, they give the hypopneas that it does not show. They give no RERAs, because they do not
    show the shape of a breath well.
    """
    slipped = contradicted(events, recording, measure, settings)
    lost = merge_spans([*on_belts(recording, settings), *slipped])
    helped = thermal_alone.spans if thermal_alone else merge_spans([])
    if not len(lost) + len(helped):
        return events
    events = list(compress(events, ~within(lost, spans_of(events).mean(axis=1))))
    if thermal_alone:
        thermal_alone = replace(thermal_alone, spans=subtract_spans(helped, lost))
    found = [
        event
        for stretch in measure_belts(recording, measure, settings)
        for event in score_stretch(stretch, recording, settings, thermal_alone)
        if event.type != "rera"
    ]
    spans, is_hypopnea = spans_of(found), np.array([e.type == "hypopnea" for e in found], bool)
    own = within(lost, spans.mean(axis=1)) | (within(helped, spans.mean(axis=1)) & is_hypopnea)
    own &= ~overlapping(spans, merge_spans(spans_of([e for e in events if e.type != "rera"])))
    # An event on the belts outranks a RERA.
    kept = compress(events, ~overlapping(spans_of(events), merge_spans(spans[own])))
    return [*kept, *(as_belt_event(event, recording) for event in compress(found, own))]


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
        pausing, flanking = thermal_view(thermal, stretch, reduction, from_typical, settings)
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
    are those of the recording's `flow`, also where the events come from other sensors. Without
    flow, they are those of the sum of the belts.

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
    """Detect events as `detect_events` does, and keep the curves behind them.

    Parameters
    ----------
    recording
        The signals of one night, or of a part of one.
    settings
        One of `PROFILES`, or your own `Settings`.

    Returns
    -------
    Analysis
        The events, and the flow, amplitude, baseline and reduction over time.

    Raises
    ------
    InputError
        If the recording has neither flow at 8 Hz or more, nor a belt that the settings use.

    Examples
    --------
    >>> import apneabench
    >>> from apneabench.reference import flow
    >>> recording = apneabench.load("hypopneas")[0].recording
    >>> analysis = flow.analyse(recording, flow.PROFILES["cms"])
    >>> analysis.basis
    'flow with a 4% dip in SpO2'
    """
    if (belts := belts_of(recording, settings)) and not has_airflow(recording):
        clock = belt_clock(belts)
        stretches = measure_belts(recording, measure_stretches, settings)
    else:
        clock = downsample(flow_of(recording))
        stretches = list(measure_stretches(recording, settings))
    curves = np.full((4, len(clock.samples)), np.nan)
    for stretch in stretches:
        level = stretch.baseline.level
        reduction = flow_reduction(stretch.amplitude, level).samples
        first = indices_at(clock, np.array(stretch.amplitude.start))
        part = curves[:, first : first + len(level)]
        measured = (stretch.breathing.flow.samples, stretch.amplitude.samples, level, reduction)
        part[:] = [values[: part.shape[1]] for values in measured]
    flow, amplitude, baseline = (replace(clock, samples=values) for values in curves[:3])
    return Analysis(
        events=events_of(stretches, recording, settings),
        basis=hypopnea_basis(recording, settings),
        spans=spans_of(stretches),
        flow=flow,
        amplitude=amplitude,
        baseline=baseline,
        reduction=replace(clock, samples=curves[3], unit=""),
    )


def events_of(
    stretches: Sequence[Stretch], recording: Recording, settings: Settings = DEFAULTS
) -> tuple[Event, ...]:
    """Do as `detect_events` does. With no other sensor, use the measured `stretches`."""
    if has_sensors(recording, settings) or belts_of(recording, settings):
        return detect_events(recording, settings)
    return tuple(event for each in stretches for event in score_stretch(each, recording, settings))
