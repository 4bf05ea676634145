"""Post-processing: from a detector's raw output to the events that are scored.

The steps have a fixed order: smooth the probabilities, apply the threshold, merge events that lie
close together, and drop short events. A detector that gives events has only the last two steps.
"""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from apneabench.recordings.errors import InputError
from apneabench.recordings.events import CLASS_OF, Event
from apneabench.recordings.probabilities import (
    DEFAULT_THRESHOLD,
    SAME_TIME,
    RatedWindows,
    check_threshold,
)
from apneabench.recordings.spans import merge_spans, within

#: By the AASM's rules, no apnea or hypopnea is shorter than this many seconds.
_SHORTEST_EVENT = 10.0
#: Events are too fragmented if at least this many are shorter, and at least this share of them.
_MANY, _LARGE_SHARE = 5, 0.2


@dataclass(frozen=True)
class PostProcessing:
    """The settings of the four steps. All but `threshold` are in seconds, and 0 skips the step.

    Attributes
    ----------
    smooth
        Each probability becomes the mean of those whose windows are centred within half this time.
    threshold
        A window is positive from this probability on. Positive windows that touch are one event.
    merge_gap
        Events of one class that are at most this far apart become one event.
    min_duration
        Events that are then shorter than this are dropped.
    """

    smooth: float = 0.0
    threshold: float = DEFAULT_THRESHOLD
    merge_gap: float = 0.0
    min_duration: float = 0.0

    def __post_init__(self) -> None:
        check_threshold(self.threshold)
        for name, value in vars(self).items():
            if not 0 <= value < math.inf:
                raise InputError(f"{name} is a number of seconds, 0 or more. It cannot be {value}.")
            object.__setattr__(self, name, float(value))

    @property
    def reshapes_events(self) -> bool:
        """Whether events are merged or dropped."""
        return bool(self.merge_gap or self.min_duration)

    def smoothed(self, windows: RatedWindows) -> RatedWindows:
        """Return the windows with their moving means. At an end or a gap, fewer windows count."""
        if not self.smooth:
            return windows
        centres, reach = windows.rows.mean(axis=1), self.smooth / 2 + SAME_TIME
        order = np.argsort(centres, kind="stable")
        first, stop = np.searchsorted(centres[order], [centres - reach, centres + reach])
        sums = np.append(0.0, np.cumsum(windows.values[order]))
        # Rounded, so that equal means stay equal, and a mean of exactly 0.5 reaches 0.5.
        return replace(windows, values=((sums[stop] - sums[first]) / (stop - first)).round(9))

    def reshaped(self, events: Sequence[Event]) -> tuple[Event, ...]:
        """Merge events, and drop the short ones. A flag has no length, and stays as it is."""
        if not self.reshapes_events:
            return tuple(events)
        timed = [event for event in events if event.duration]
        if self.merge_gap:
            timed = [_merged(parts) for parts in _close_together(timed, self.merge_gap)]
        kept = [event for event in timed if event.duration >= self.min_duration - SAME_TIME]
        kept += (event for event in events if not event.duration)
        return tuple(sorted(kept, key=lambda event: (event.start, event.end, event.type)))

    def decisions(self, windows: RatedWindows, events: Sequence[Event]) -> RatedWindows:
        """Give each window 1 or 0, as the `reshaped` events decide. Epochs are counted by these.

        A window in a gap that was bridged becomes positive, and one of a dropped event negative.
        """
        centres, positive = windows.rows.mean(axis=1), windows.values >= self.threshold
        in_gap = ~within(merge_spans(windows.rows[positive], SAME_TIME), centres)
        kept = within(merge_spans([(event.start, event.end) for event in events]), centres)
        return replace(windows, values=(kept & (positive | in_gap)).astype(float))


#: The names of the steps, in their order.
STEPS = tuple(field.name for field in fields(PostProcessing))


def steps_in_words(used: Sequence[PostProcessing], *, of_probabilities: bool) -> str:
    """Say what was done, unless that was only the threshold. Folds may differ."""
    phrases = {
        "smooth": "smoothed the probabilities over {} s" * of_probabilities,
        "threshold": "applied a threshold of {}" * of_probabilities,
        "merge_gap": "merged events that are at most {} s apart",
        "min_duration": "dropped events that are shorter than {} s",
    }
    values = {name: sorted({getattr(each, name) for each in used}) for name in phrases}
    said = [
        phrase.format(" or ".join(f"{value:g}" for value in values[name]))
        for name, phrase in phrases.items()
        if phrase and (any(values[name]) or name == "threshold")
    ]
    return ", then ".join(said) if len(said) > of_probabilities else ""


def fragment_warnings(lengths: Sequence[float] | np.ndarray) -> Iterator[str]:
    """Say which flags to try, if many of the events made from probabilities are too short."""
    short = sum(length < _SHORTEST_EVENT - SAME_TIME for length in lengths)
    if short >= max(_MANY, _LARGE_SHARE * len(lengths)):
        yield (
            f"{short} of the {len(lengths)} detections are shorter than {_SHORTEST_EVENT:g} s, and "
            "each one counts as an event. Try --smooth 5 --merge-gap 3 --min-duration 10."
        )


def _close_together(events: Iterable[Event], gap: float) -> list[list[Event]]:
    groups: list[list[Event]] = []
    kind, end = "", -math.inf
    for event in sorted(events, key=lambda event: (CLASS_OF[event.type], event.start)):
        if CLASS_OF[event.type] != kind or event.start - end > gap + SAME_TIME:
            groups.append([])
            kind, end = CLASS_OF[event.type], event.end
        groups[-1].append(event)
        end = max(end, event.end)
    return groups


def _merged(parts: Sequence[Event]) -> Event:
    """Keep the type that lasts longest, the highest confidence and the first alarm."""
    seconds: Counter[str] = Counter()
    for part in parts:
        seconds.update({part.type: part.duration})
    main = max(parts, key=lambda part: (seconds[part.type], part.duration))
    confidences = [part.confidence for part in parts if part.confidence is not None]
    alarms = [part.alarm for part in parts if part.alarm is not None]
    return replace(
        main,
        start=parts[0].start,
        end=max(part.end for part in parts),
        confidence=max(confidences, default=None),
        alarm=min(alarms) if len(alarms) == len(parts) else None,
    )
