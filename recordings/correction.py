"""Moving the truth from its own clock to that of the recording.

Second ``t`` of the recording is second ``offset + t * (1 + drift / 1e6)`` of the truth.
"""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from apneabench.recordings.arrays import Floats, Ints
from apneabench.recordings.cases import Case, Correction, Minutes
from apneabench.recordings.errors import InputError
from apneabench.recordings.events import Event, retimed
from apneabench.recordings.probabilities import RatedWindows
from apneabench.recordings.spans import Spans, intersect_spans, merge_spans

#: In ppm. A clock that is further off than 10% has another fault, such as a wrong unit.
_LARGEST_DRIFT = 1e5
#: In seconds: some 300 years, which allows for times that count from 1970.
_LARGEST_OFFSET = 1e10


def check_correction(offset: float | None, drift: float | None, where: str = "") -> None:
    """Refuse an offset or a drift that no clock has."""
    if not abs(offset or 0) < _LARGEST_OFFSET:
        raise InputError(f"The offset{where} is {offset:g}. Give seconds, such as -12.5.")
    if not abs(drift or 0) < _LARGEST_DRIFT:
        raise InputError(f"The drift{where} is {drift:g}. Give parts per million, such as 35.")


def asked_for(correction: Correction | None) -> Correction | None:
    """Return the correction if the user gave it, and ``None`` if the start times of files did."""
    return correction if correction and correction.source != "start times" else None


def to_recording(times: ArrayLike, correction: Correction) -> Floats:
    """Convert seconds of the truth to seconds of the recording."""
    return np.round(np.subtract(times, correction.offset) / (1 + correction.drift / 1e6), 9)


def moved_events(events: tuple[Event, ...], correction: Correction) -> tuple[Event, ...]:
    """Return true events on the recording's clock."""
    return tuple(retimed(e, lambda time: float(to_recording(time, correction))) for e in events)


def moved_spans(spans: Spans | None, correction: Correction) -> Spans | None:
    """Return spans of the truth, if there are any, on the recording's clock."""
    return None if spans is None else to_recording(spans, correction)


def moved_labels(labels: Minutes, correction: Correction) -> Minutes:
    """Give each epoch of the recording the label of the true epoch that holds its middle."""
    index, source = _nearest_epochs(labels.rows, labels.seconds, correction)
    return Minutes(index, labels.apnea[source], labels.seconds)


def moved_windows(windows: RatedWindows, correction: Correction) -> RatedWindows:
    """Do the same for a table of epoch labels."""
    seconds = float(np.median(np.diff(windows.rows)))
    index, source = _nearest_epochs(windows.rows, seconds, correction)
    return RatedWindows(seconds * (index[:, None] + [0, 1]), windows.values[source], windows.type)


def _nearest_epochs(rows: Floats, seconds: float, correction: Correction) -> tuple[Ints, Ints]:
    """The numbers of the recording's epochs, and for each the row that holds its middle."""
    first, stop = np.ceil(to_recording(rows, correction) / seconds - 0.5).clip(0).astype(np.int64).T
    index = [k for each in zip(first, stop, strict=True) for k in range(*each)]
    return np.array(index, np.int64), np.repeat(np.arange(len(rows)), stop - first)


def from_second_zero(events: tuple[Event, ...]) -> Spans:
    """Return the time that annotations in seconds cover, if nothing tells where they end."""
    return np.array([[min([0.0, *(event.start for event in events)]), math.inf]])


def corrected(
    case: Case, offset: float | None, drift: float | None, source: str = "argument"
) -> Case:
    """Put a case's truth, stages, arousals and annotated time on its recording's clock.

    If the files' start times have placed the truth already, an `offset` replaces that placement.
    """
    if offset is None and drift is None:
        return case
    done = case.correction or Correction(source="start times")
    wanted = Correction(done.offset if offset is None else float(offset), drift or 0.0, source)
    if asked_for(done):
        if (done.offset, done.drift) == (wanted.offset, wanted.drift):
            return case
        raise InputError(
            f"{case.name} already has an offset of {done.offset:g} s and a drift of "
            f"{done.drift:g} ppm from its {done.source}. Give the correction in one place only."
        )
    step = replace(wanted, offset=wanted.offset - done.offset)
    truth, covered = case.truth, case.annotated
    if isinstance(truth, tuple):
        covered = from_second_zero(truth) - done.offset if covered is None else covered
        truth = moved_events(truth, step)
    elif isinstance(truth, Minutes):
        covered = merge_spans(truth.rows) if covered is None else covered
        truth = moved_labels(truth, step)
    elif truth is not None:
        raise InputError(f"{case.name} is an exercise test. Offset and drift are for events.")
    annotated = moved_spans(covered, step)
    if annotated is not None:
        annotated = intersect_spans(annotated, case.recording.spans)
        if len(case.recording.spans) and not len(annotated):
            raise InputError(
                f"With an offset of {wanted.offset:g} s, {case.name} and its truth share no time. "
                "The offset is the second of the truth at which the recording starts."
            )
    edges = to_recording([stage[:2] for stage in case.stages], step).tolist()
    return replace(
        case,
        recording=replace(case.recording, arousals=moved_spans(case.recording.arousals, step)),
        truth=truth,
        annotated=annotated,
        sleep=moved_spans(case.sleep, step),
        stages=tuple((a, b, row[2]) for (a, b), row in zip(edges, case.stages, strict=True)),
        correction=wanted,
    )
