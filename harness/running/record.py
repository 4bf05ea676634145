"""Taking one record through the plan, so that a hang or a crash costs one detector one record."""

from dataclasses import replace
from typing import Any

from apneabench.recordings.cases import Source
from apneabench.recordings.errors import InputError
from apneabench.running.isolation import CrashError, Host
from apneabench.running.plan import Entry, Plan
from apneabench.running.runs import Outcome, RecordRun
from apneabench.scoring.epochs import as_labels

#: A worker can be killed from outside. Only a crash that happens again is the detector's.
_TRIES = 2


def run_record(host: Host, plan: Plan, source: Source) -> RecordRun:
    """Open the record in the `Worker`, and run the truth, the detectors and the reference."""
    session = _Session(host, source)
    try:
        run: RecordRun = session.call("open", source)
    except CrashError as crash:
        return RecordRun(name=source.name, unusable=f"Reading {source.name} crashed: {crash}.")
    if run.unusable:
        return run
    outcomes = {}
    for index, entry in enumerate(plan.everyone):
        outcome = session.outcome("run", index, timeout=plan.timeout)
        run = replace(run, label_texts=(*run.label_texts, *outcome.label_texts))
        if plan.truth is not None and index == 0:
            run = _with_truth(run, entry, outcome, plan.threshold)
            if run.unusable:
                return run
        else:
            outcomes[entry.identity.name] = outcome
    seen_by = {name: each.likeness for name, each in outcomes.items() if each.likeness}
    run = replace(run, outcomes=outcomes, seen_by=seen_by)
    # A filter is measured against the reference, so it is always wanted there.
    if run.reference is None and (plan.reference or run.breaths is not None):
        same = [e for e in plan.entries if e.given == run.reference_name and not e.changes]
        reference = outcomes[same[0].identity.name] if same else session.outcome("run_reference")
        run = replace(run, reference=reference)
    return run


def _with_truth(run: RecordRun, entry: Entry, outcome: Outcome, threshold: float) -> RecordRun:
    name = entry.identity.name
    if outcome.failure is not None:
        cause = outcome.failure
        told = cause if outcome.lacks_input else f"The truth {name} failed on {run.name}: {cause}"
        return replace(run, unusable=told)
    if outcome.curve is not None:
        return replace(run, reference_name=name, reference=outcome)
    spans = run.spans if outcome.spans is None else outcome.spans
    if len(run.spans) and not len(spans):
        cause = "it has no breathing signal. Check the flow and pressure channels."
        return replace(run, unusable=f"The truth {name} cannot score {run.name}: {cause}")
    if outcome.windows:
        try:
            return replace(run, truth=as_labels(outcome.windows, threshold), spans=spans)
        except InputError as error:
            return replace(run, unusable=f"The truth {name} cannot score {run.name}: {error}")
    classes = entry.identity.classes
    return replace(run, truth=outcome.events, traits=outcome.traits, classes=classes, spans=spans)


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

    def outcome(self, method: str, *arguments: object, timeout: float | None = None) -> Outcome:
        try:
            outcome: Outcome = self.call(method, *arguments, timeout=timeout)
        except TimeoutError:
            return Outcome(failure=f"The detector was stopped at the timeout of {timeout:g} s.")
        except CrashError as crash:
            return Outcome(failure=f"The detector crashed the interpreter: {crash}.")
        return outcome
