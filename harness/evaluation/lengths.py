"""The scored time of two annotation files, for which there is no recording to go by."""

import math
from dataclasses import dataclass

import numpy as np

from apneabench.recordings.cases import Annotations
from apneabench.recordings.errors import InputError
from apneabench.recordings.events import Event
from apneabench.recordings.finding.annotations import Scoring, with_sleep_settled
from apneabench.recordings.formats.common.clocks import (
    OVERHANG_SECONDS,
    aligned_with,
    counts_seconds,
)
from apneabench.recordings.spans import Spans


@dataclass(frozen=True)
class Scope:
    """The detections on the truth's clock, with `valid` and `sleep` as for `score_events`."""

    detected: tuple[Event, ...]
    valid: Spans | None
    sleep: Spans | None
    cautions: tuple[str, ...]


def check_duration(duration: float | None) -> None:
    """Refuse a length that no recording has."""
    if duration is not None and not 0 < duration < math.inf:
        raise InputError(f"The duration is {duration:g}. Give the recording's length in seconds.")


def scope_of(true: Scoring, found: Scoring, duration: float | None) -> Scope:
    """Take the length from the truth's recording, a manifest, `duration` or the stages."""
    expected, truth_path, found_path = true.annotations, true.files[0], found.files[0]
    given = aligned_with(found.annotations, found_path, expected, truth_path)
    valid, cautions = true.spans, []
    if valid is None and (duration := true.duration or found.duration or duration):
        has_times = expected.events or expected.sleep is not None
        frame = true if has_times else found
        start = 0.0
        if not counts_seconds(frame.annotations, frame.files[0]):
            # Clock times do not say when the recording began, and no figure depends on it.
            start = _earliest(expected, given)
        valid = np.array([[start, start + duration]])
        for each, scoring in ((expected, true), (given, found)):
            cautions += _past_the_end(each, scoring, start, duration)
    sleep = with_sleep_settled(expected, true.files[-1], valid).sleep
    if sleep is None and valid is not None and given.sleep is not None:
        sleep = with_sleep_settled(given, found.files[-1], valid).sleep
        if sleep is not None:
            cautions.append(
                "Where the truth has no sleep stages, those of the other side are used."
            )
    if valid is None and sleep is not None:
        valid = np.array([[-np.inf, np.inf]])
    return Scope(given.events, valid, sleep, tuple(cautions))


def _earliest(*sides: Annotations) -> float:
    starts = [event.start for side in sides for event in side.events]
    starts += [side.staged[0, 0] for side in sides if side.staged is not None and len(side.staged)]
    return float(min(starts, default=0.0))


def _past_the_end(side: Annotations, whose: Scoring, start: float, duration: float) -> list[str]:
    """A wrong length makes every rate wrong, so all that speaks against it is said."""
    path, end = whose.files[0], start + duration
    late = sum((event.start + event.end) / 2 > end for event in side.events)
    if late:
        last = max(event.end for event in side.events) - start
        told = (
            f"{path} has {late} of its {len(side.events)} events after the duration of "
            f"{duration:g} s; the last ends at {last:.0f} s."
        )
        if 2 * late > len(side.events):
            raise InputError(f"{told} Give --duration in seconds, and check the file's times.")
        return [f"{told} They are left out. Check the duration."]
    edges = np.empty(0) if side.sleep is None else side.sleep[np.isfinite(side.sleep)]
    if (until := edges.max(initial=start) - start) > duration + OVERHANG_SECONDS:
        return [
            f"{whose.files[-1]} has sleep until {until:.0f} s, after the duration of "
            f"{duration:g} s. The rest is left out. Check the duration."
        ]
    return []
