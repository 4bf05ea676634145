"""The worker: it holds the loaded detectors, reads a record, and calls each detector on it.

`score`, `detect`, `check` and `stress` all call detectors through a `Worker`.
"""

import re
import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from apneabench.candidates.kinds import ECG, FLOW, KINDS, Kind, describe, kind_of_data
from apneabench.candidates.learning import provenance
from apneabench.candidates.learning.cutting import skipped_dropouts
from apneabench.candidates.plugging.calling import (
    Answer,
    call_detector,
    kind_of,
    run_filter,
    watched_call,
)
from apneabench.candidates.plugging.command import Command
from apneabench.candidates.plugging.loading import load_detector
from apneabench.candidates.plugging.output import DetectorError, Found
from apneabench.candidates.plugging.ready_made import ReadyMade
from apneabench.candidates.protocol import Declaration, Detector, declaration_of
from apneabench.recordings.cases import Case, Minutes, Source
from apneabench.recordings.errors import InputError, InputWarning, reading
from apneabench.recordings.events import CLASS_OF, Event
from apneabench.recordings.finding.discovery import missing_channel
from apneabench.recordings.formats.common.read_log import logged_reading
from apneabench.recordings.formats.common.unknown_labels import label_fault
from apneabench.recordings.probabilities import RatedWindows
from apneabench.recordings.recording import BELTS, ROLES, Recording, shows_breathing
from apneabench.running.checksums import data_checksum
from apneabench.running.nights import Night, Track
from apneabench.running.plan import Plan
from apneabench.running.scored_time import analysed_time, annotated_time, lost_flow_notes
from apneabench.scoring.event_features import note_traits
from apneabench.scoring.postprocessing import PostProcessing


class Worker:
    """Runs one step at a time, so that whoever hosts it can put a time limit on each."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._detectors = [entry.load() for entry in plan.everyone]
        self._truth = self._detectors[0] if plan.truth else None
        self._unneeded = _unneeded_by(plan, self._detectors)
        self._open: tuple[Source, Case] | None = None

    def open(self, source: Source) -> Night:
        """Read a record and describe it."""
        self._open = None
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", InputWarning)
            try:
                # Without files, the checksum is that of the whole content.
                with (
                    reading(source.name),
                    logged_reading(unneeded=self._unneeded if source.files else ()),
                ):
                    case = source.read()
            except InputError as error:
                return Night(name=source.name, unusable=str(error))
            if isinstance(self._truth, ReadyMade):  # For its warnings. Its faults come later.
                with suppress(DetectorError):
                    self._truth.as_truth(case)
        self._open = source, case
        recording = case.recording
        own_truth = self._plan.needs_truth and self._plan.truth is None
        notes = [str(note.message) for note in caught if note.category is InputWarning]
        events = case.truth if own_truth and isinstance(case.truth, tuple) else ()
        if any(event.confidence is not None for event in events):
            notes.append(
                f"The truth of {source.name} has confidences, as a detector's output has. Check "
                "that it is the annotations."
            )
        notes += doubled_notes(events, source.name)
        if any(describe(entry.identity.kind) is FLOW for entry in self._plan.everyone):
            notes += lost_flow_notes(case)
        fault = label_fault(case, source.name) if own_truth else None
        if fault:  # It gives the flags itself.
            notes = [note for note in notes if "--label" not in note]
        return Night(
            name=source.name,
            person=case.person,
            origin=case.origin,
            sha256=data_checksum(source, case),
            spans=annotated_time(case) if own_truth else recording.spans,
            sleep=case.sleep,
            truth=_truth_of(case) if own_truth else None,
            unconfirmed_hypopneas=unconfirmed_hypopneas(case) if own_truth else (0, 0),
            has_flow=shows_breathing(recording),
            scorers={name: Track(marks) for name, marks in case.scorers.items()},
            correction=case.correction,
            has_derived_truth=not isinstance(self._truth, ReadyMade | None),
            breaths=recording.breaths,
            label_texts=tuple(text for text, _ in case.label_counts),
            notes=tuple(dict.fromkeys(notes)),
            unusable=fault or (self._want_of_truth() if own_truth else None),
            reference_name=self._reference_name(),
        )

    def run(self, index: int) -> Track:
        """Run one of the plan's detectors on the open record."""
        case, entry, detector = self._case, self._plan.everyone[index], self._detectors[index]
        with provenance.models_used(detector) as training:
            track = self.measured(self._track(detector, entry.identity.kind))
        if self._open and (seen := training()).nights:
            track = replace(track, likeness=seen.likeness(provenance.Night.of(case, self._open[0])))
        if isinstance(detector, Command):
            track = replace(track, label_texts=tuple(sorted(detector.printed_labels)))
            detector.printed_labels.clear()
        if self._plan.needs_truth and (index or self._plan.truth is None):
            return track
        if isinstance(detector, ReadyMade):
            spans = annotated_time(replace(case, truth=track.events, annotated=track.spans))
        else:
            spans = analysed_time(case.recording, entry.identity, track.events)
        if self._plan.needs_truth:
            return replace(track, spans=spans)
        from apneabench.reference.flow import respiratory_indices

        indices = respiratory_indices(track.events, case.recording, valid=spans, sleep=case.sleep)
        return replace(track, indices=indices.to_dict())

    def run_reference(self) -> Track:
        """Run the reference that suits the open record."""
        reference = load_detector(self._reference_name())
        return self.measured(self._track(reference, declaration_of(reference).kind))

    def declaration(self) -> Declaration:
        """Return what the first detector declares, and the kind that its signature shows."""
        detector: Any = self._detectors[0]
        return replace(declaration_of(detector), kind=kind_of(detector))

    def answer(self, recording: Recording, declared: Declaration) -> Answer:
        """Call the first detector on a recording that `check` or `stress` has made."""
        detector: Any = self._detectors[0]
        return watched_call(detector, recording, declared)

    def measured(self, track: Track) -> Track:
        """Measure the raw and the post-processed events, while the signals are at hand.

        Where nothing is scored, return the post-processed track.
        """
        processed = track.processed(self._plan.steps)
        if not self._plan.needs_truth:
            return processed
        events = track.events + processed.events * (processed.events != track.events)
        return replace(track, traits=note_traits(events, self._case))

    @property
    def _case(self) -> Case:
        assert self._open is not None
        return self._open[1]

    def _track(self, detector: Detector | ReadyMade, kind: Kind | None) -> Track:
        recording = self._case.recording
        listed = None if isinstance(detector, ReadyMade) else declaration_of(detector).channels
        if (lacking := self._want_of_input(kind, listed or ())) is not None:
            return Track(failure=lacking, lacks_input=True)
        try:
            if isinstance(detector, ReadyMade) and detector is self._truth:
                with warnings.catch_warnings(action="ignore", category=InputWarning):
                    found, spans = detector.as_truth(self._case)
                return replace(self._as_track(found), spans=spans)
            if isinstance(detector, ReadyMade):
                return self._as_track(detector.events_for(self._case))
            if recording.breaths is not None and describe(kind).is_filter:
                return Track(curve=run_filter(detector, recording.breaths))
            as_given = not self._plan.needs_truth and self._plan.steps == PostProcessing()
            found = call_detector(detector, recording, kind=kind, own_events=as_given)
            return self._as_track(found)
        except DetectorError as error:
            # A detector shows that it wants a signal by tripping over its absence.
            tripped = "AttributeError: 'NoneType'" in str(error)
            if self._open and (name := _signal_missed(str(error), recording, kind)):
                return Track(failure=str(missing_channel(self._open[0], name)), lacks_input=True)
            return Track(failure=str(error) + (_what_it_has(recording) if tripped else ""))

    def _as_track(self, found: Found) -> Track:
        if isinstance(found, RatedWindows):
            blind = (
                skipped_dropouts(self._case.recording, found) if self._plan.needs_truth else None
            )
            return Track(found.events(self._plan.steps.threshold), found, dropouts=blind)
        return Track(found)

    def _want_of_input(self, kind: Kind | None, listed: Sequence[str] = ()) -> str | None:
        assert self._open is not None
        source, recording = self._open[0], self._case.recording
        wanted = describe(kind)
        if wanted.is_filter:
            lacking = f"{source.name} is no table of {wanted.in_words}."
            return None if wanted.can_read(recording) else lacking
        if recording.breaths is not None and not recording.signals:
            return (
                f"{source.name} holds breath-by-breath VE, which takes a ventilation filter: "
                "a function of times and VE, or --kind ventilation."
            )
        if not len(recording.spans) and (not recording.signals or recording.flow is not None):
            return None  # A night without data gives a detector nothing to do, and no fault.
        if own := [name for name in listed if name not in (*ROLES, *recording.extra)]:
            return str(missing_channel(source, own[0]))
        if wanted is FLOW and {*BELTS, *recording.extra} & recording.signals.keys() & {*listed}:
            return None
        if kind is not None and not wanted.can_read(recording):
            return str(missing_channel(source, wanted.reads[0]))
        return None

    def _want_of_truth(self) -> str | None:
        case = self._case
        if case.truth is not None and len(case.recording.spans) and not len(case.scored_spans):
            return f"{case.name} has no usable annotations for any of its data."
        if case.truth is not None or case.recording.breaths is not None:
            return None
        lacking = [self._want_of_input(e.identity.kind or FLOW.name) for e in self._plan.entries]
        if all(lacking) and case.recording.beats is None and not shows_breathing(case.recording):
            return lacking[0]
        return (
            f"{case.name} has no annotations to score against. Put an events table of the same "
            "name beside it, or take a reference as the truth with --truth."
        )

    def _reference_name(self) -> str:
        case = self._case
        held = kind_of_data(case.recording) or ECG
        if held.is_filter:
            return held.reference
        if case.origin == "resmed":
            return "resmed"
        declared = {entry.identity.kind for entry in self._plan.entries}
        for kind in KINDS.values():
            if declared == {kind.name} and kind is not FLOW and not kind.is_filter:
                return kind.reference
        by_minutes = isinstance(case.truth, Minutes) and FLOW.name not in declared
        has_heart = ECG.can_read(case.recording)
        return (ECG if by_minutes and has_heart and held is FLOW else held).reference


def _truth_of(case: Case) -> Track | None:
    if case.truth is None:
        return None
    traits = note_traits(case.truth if isinstance(case.truth, tuple) else (), case)
    facts = {"classes": case.classes, "unrecognised": dict(case.unrecognised)}
    return Track.of(case.truth, traits=traits, **facts)


def _signal_missed(traceback: str, recording: Recording, kind: Kind | None) -> str | None:
    """Name the signal whose absence a detector's traceback shows."""
    if key := re.search(r"(?:signals|extra)\[.*\n(?:.*\n)?KeyError: '([\w-]+)'$", traceback):
        return None if key[1] in recording.signals else key[1]
    if (
        "AttributeError: 'NoneType'" not in traceback
        or describe(kind) is not FLOW
        or recording.flow
    ):
        return None
    belts = (belt for belt in BELTS if f".{belt}" in traceback and belt not in recording.signals)
    return next(belts, "flow")


def _what_it_has(recording: Recording) -> str:
    names = [*recording.signals, *(["beats"] if recording.beats else [])]
    knows_heart = recording.beats or recording.ecg or recording.flow is None
    hint = "" if knows_heart else " If it reads the heart, pass --kind ecg."
    return f"\nThe recording has only: {', '.join(names)}.{hint}"


def _unneeded_by(plan: Plan, loaded: Sequence[Detector | ReadyMade]) -> frozenset[str]:
    """Return the roles that can be left out of a recording with flow.

    A user's detector is given every channel unless it lists its own, since its kind says what it
    cannot do without, and not all that it looks at.
    """
    listed: set[str] = set()
    for entry, detector in zip(plan.everyone, loaded, strict=True):
        if not entry.is_built_in:
            own = None if isinstance(detector, ReadyMade) else declaration_of(detector).channels
            if own is None or entry.identity.kind is None:
                return frozenset()
            listed.update(own, ["beats"])  # Beats are no channel, so it cannot list them.
    kinds = {entry.identity.kind for entry in plan.everyone}
    if plan.reference and len(kinds) > 1:  # The reference is then that of the data.
        kinds.add(FLOW.name)
    ignored = [frozenset(describe(kind).ignores) for kind in kinds]
    return frozenset.intersection(*ignored) - listed if ignored else frozenset()


#: A scorer's slips stay under this share of the events.
_SLIPS = 0.05


def doubled_notes(truth: Sequence[Event], name: str) -> list[str]:
    """Say so if many true events lie mostly within the one before them, of the same class."""
    rows = sorted((CLASS_OF[event.type], event.start, event.end) for event in truth)
    doubled = sum(
        kind == before[0] and ((start + end) / 2 < before[2] or (start, end) == before[1:])
        for before, (kind, start, end) in pairwise(rows)
    )
    if doubled <= _SLIPS * len(rows):
        return []
    return [
        f"{doubled} of the {len(rows)} true events of {name} lie on another of their class, and "
        "each needs a detection of its own. If the truth lists two channels or scorers, keep one."
    ]


#: An oximeter that reports whole points may show a dip of this size as the 3 that is asked for.
_LEAST_DIP = 2.5


def unconfirmed_hypopneas(case: Case) -> tuple[int, int]:
    """Return how many true hypopneas have neither, and of how many the oximeter can tell."""
    spo2, arousals = case.recording.spo2, case.recording.arousals
    if spo2 is None or not isinstance(case.truth, tuple):
        return 0, 0
    events = [event for event in case.truth if event.duration]
    chosen = np.array([event.type == "hypopnea" for event in events])
    if not chosen.any():
        return 0, 0
    from apneabench.reference.flow.hypopneas import ends_in_arousal, oxygen_dips

    spans = np.array([(event.start, event.end) for event in events])
    dips = oxygen_dips(spo2, spans)
    chosen &= np.isfinite(dips)
    neither = chosen & (dips < _LEAST_DIP)
    if arousals is not None:
        neither &= ~ends_in_arousal(spans, arousals)
    return int(neither.sum()), int(chosen.sum())
