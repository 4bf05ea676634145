"""The time for which a record's events stand, and over which rates are taken."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from apneabench.candidates.kinds import ECG, FLOW, OXIMETRY, describe
from apneabench.recordings.cases import Case
from apneabench.recordings.errors import SEE_INSPECT
from apneabench.recordings.events import Event
from apneabench.recordings.recording import Recording
from apneabench.recordings.signals import Beats
from apneabench.recordings.spans import (
    Spans,
    intersect_spans,
    merge_spans,
    subtract_spans,
    total_seconds,
)
from apneabench.running.plan import Identity

#: No heart pauses for this many seconds, and breathing seldom does.
_LONGEST_PAUSE = 60.0


def annotated_time(case: Case) -> Spans:
    """Return the time that has both data and annotations.

    Where the mask is off or the signal is lost, nobody could have marked an event. If one is marked
    there all the same, it was seen in another channel, and that span stays.
    """
    if not isinstance(case.truth, tuple):
        return case.scored_spans
    recording = case.recording
    blind = _without_breathing(recording)
    if recording.beats is not None and not recording.signals.keys() - {"ecg"}:
        blind = _without_beats(recording, recording.beats)
    spans = subtract_spans(case.scored_spans, _unmarked(blind, case.truth))
    return spans if len(spans) else case.scored_spans


def analysed_time(recording: Recording, detector: Identity, events: Sequence[Event]) -> Spans:
    """Return the time in which a detector could find events: for flow, while there is breathing."""
    from apneabench.reference import flow

    if describe(detector.kind) is OXIMETRY and recording.spo2 is not None:
        from apneabench.reference.oximetry import clean_spo2

        return intersect_spans(recording.spans, clean_spo2(recording.spo2).spans)
    if describe(detector.kind) is ECG and ECG.can_read(recording):
        from apneabench.reference.beats import beats_of

        return subtract_spans(recording.spans, _without_beats(recording, beats_of(recording)))
    if describe(detector.kind) is not FLOW:
        return recording.spans
    if detector.settings and detector.sha256 is None:  # Only a built-in one has no checksum.
        return flow.usable_spans(recording, flow.Settings(**detector.settings))
    if recording.flow is None:
        return recording.spans
    spans = subtract_spans(recording.spans, _without_breathing(recording))
    # Only an event of a usual length there shows that it reads the sensor that still works.
    usual = [event for event in events if event.duration <= _LONGEST_PAUSE]
    spans = subtract_spans(spans, _unmarked(_on_other_sensor(recording), usual))
    # One that finds events without any flow, and does not say what it reads, reads another channel.
    return recording.spans if events and not len(spans) and detector.kind is None else spans


def lost_flow_notes(case: Case) -> Iterator[str]:
    """Point out the time in which `flow` is lost while another sensor works."""
    from apneabench.reference.flow.coverage import belts_of, has_sensors, on_belts, working_spans

    recording = case.recording
    if recording.flow is None:
        return
    lost = on_belts(recording) if belts_of(recording) else merge_spans([])
    if seconds := total_seconds(intersect_spans(lost, recording.spans)):
        yield (
            f"{case.name}: flow shows no breathing for {seconds / 60:.0f} min in which the belts "
            "do. By default, aasm scores the belts there. A detector that reads only flow misses "
            "the true events there."
        )
    if not has_sensors(recording):
        return
    advice = (
        "To give every detector the other sensor, name it with --channel flow=LABEL. " + SEE_INSPECT
    )
    if (flat := total_seconds(_on_other_sensor(recording))) > _LONGEST_PAUSE:
        yield (
            f"{case.name}: flow shows no breathing for {flat / 60:.0f} min in which another sensor "
            f"does. A detector that reads only flow misses the true events there. {advice}"
        )
    missing = 0.0
    for sensor in filter(None, (recording.thermal, recording.nasal_pressure)):
        if total_seconds(subtract_spans(sensor.spans, recording.flow.spans)) > _LONGEST_PAUSE:
            works = working_spans(replace(recording, flow=sensor), sensor)
            missing = max(missing, total_seconds(subtract_spans(works, recording.flow.spans)))
    if missing > _LONGEST_PAUSE:
        yield (
            f"{case.name}: flow has no data for {missing / 60:.0f} min in which another sensor "
            f"shows breathing. That time is not scored. {advice}"
        )


def _without_breathing(recording: Recording) -> Spans:
    from apneabench.reference.flow.coverage import blind_spans

    return blind_spans(recording)


def _on_other_sensor(recording: Recording) -> Spans:
    """Return the spans in which `flow` shows no breathing and another sensor does."""
    if recording.thermal is None and recording.nasal_pressure is None:
        return merge_spans([])
    lost = _without_breathing(replace(recording, thermal=None, nasal_pressure=None))
    return subtract_spans(lost, _without_breathing(recording)) if len(lost) else lost


def _without_beats(recording: Recording, beats: Beats) -> Spans:
    times = np.sort(beats.times[np.isfinite(beats.times)])
    edges = np.concatenate((recording.spans[:1, 0], times, [recording.duration]))
    pauses = np.column_stack((edges[:-1], edges[1:]))
    return merge_spans(pauses[np.diff(edges) > _LONGEST_PAUSE])


def _unmarked(spans: Spans, events: Sequence[Event]) -> Spans:
    """Return the spans that hold the midpoint of none of `events`."""
    middles = np.sort([(event.start + event.end) / 2 for event in events])
    return np.asarray(spans[np.diff(np.searchsorted(middles, spans))[:, 0] == 0])
