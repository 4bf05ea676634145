"""Taking one record through the plan, so that a hang or a crash costs one detector one record."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from apneabench.recordings.cases import Source
from apneabench.recordings.errors import InputError
from apneabench.running.isolation import CrashError, Host
from apneabench.running.nights import Night, Track
from apneabench.running.plan import Entry, Plan
from apneabench.scoring.epochs import as_labels

#: A worker can be killed from outside. Only a crash that happens again is the detector's.
_TRIES = 2


def run_record(host: Host, plan: Plan, source: Source, kept: Mapping[str, Track]) -> Night:
    """Open the record in the `Worker`, and run the truth, the detectors and the reference.

    A detector whose track is `kept`, from training or from a grid, is not called again.
    """
    session = _Session(host, source)
    try:
        run: Night = session.call("open", source)
    except CrashError as crash:
        return Night(name=source.name, unusable=f"Reading {source.name} crashed: {crash}.")
    if run.unusable:
        return run
    tracks = {}
    for index, entry in enumerate(plan.everyone):
        if entry is not plan.truth and entry.identity.name in kept:
            track = session.track("measured", kept[entry.identity.name])
        else:
            track = session.track("run", index, timeout=plan.timeout)
        run = replace(run, label_texts=(*run.label_texts, *track.label_texts))
        if plan.truth is not None and index == 0:
            run = _with_truth(run, entry, track, plan.steps.threshold)
            if run.unusable:
                return run
        else:
            tracks[entry.identity.name] = track
    run = replace(run, tracks=tracks)
    # A filter is measured against the reference, so it is always wanted there.
    if run.reference is None and (plan.reference or run.breaths is not None):
        same = [e for e in plan.entries if e.given == run.reference_name and not e.changes]
        reference = tracks[same[0].identity.name] if same else session.track("run_reference")
        run = replace(run, reference=reference)
    return run


def _with_truth(run: Night, entry: Entry, track: Track, threshold: float) -> Night:
    name = entry.identity.name
    if track.failure is not None:
        cause = track.failure
        told = cause if track.lacks_input else f"The truth {name} failed on {run.name}: {cause}"
        return replace(run, unusable=told)
    if track.curve is not None:
        return replace(run, reference_name=name, reference=track)
    assert run.spans is not None
    spans = run.spans if track.spans is None else track.spans
    if len(run.spans) and not len(spans):
        cause = "it has no breathing signal. Check the flow and pressure channels."
        return replace(run, unusable=f"The truth {name} cannot score {run.name}: {cause}")
    if track.windows:
        try:
            return replace(
                run, truth=Track(labels=as_labels(track.windows, threshold)), spans=spans
            )
        except InputError as error:
            return replace(run, unusable=f"The truth {name} cannot score {run.name}: {error}")
    return replace(run, truth=replace(track, classes=entry.identity.classes), spans=spans)


class _Session:
    """Calls on a host, which open the record again after the worker has been replaced."""

    def __init__(self, host: Host, source: Source) -> None:
        self._host, self._source = host, source
        self._lost = False

    def call(self, method: str, *arguments: object, timeout: float | None = None) -> Any:
        for tries_left in reversed(range(_TRIES)):
            try:
                if self._lost and method != "open":
                    self._host.call("open", self._source)
                self._lost = True
                result = self._host.call(method, *arguments, timeout=timeout)
            except CrashError:
                if not tries_left:
                    raise
            else:
                self._lost = False
                break
        return result

    def track(self, method: str, *arguments: object, timeout: float | None = None) -> Track:
        try:
            track: Track = self.call(method, *arguments, timeout=timeout)
        except TimeoutError:
            return Track(failure=f"The detector was stopped at the timeout of {timeout:g} s.")
        except CrashError as crash:
            return Track(failure=f"The detector crashed the interpreter: {crash}.")
        return track
