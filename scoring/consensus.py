"""The events on which most of several scorers agree.

- **Time.** An event is a stretch that more than half of the scorers mark as an apnea or hypopnea.
  Exactly half is not enough. RERAs are voted on separately, in the same way.
- **Fragments.** A stretch of under 10 s is dropped, unless a majority of the scorers each have an
  event of which it covers at least half. So a short event on which they agree stays, and the edge
  that two different events share does not.
- **Touching events** stay apart where a majority ends one event and starts the next at one moment.
- **Type.** Each scorer who marks the stretch has one vote, for the type that fills most of it. It
  is an apnea if more of them say apnea than hypopnea, and otherwise a hypopnea. An apnea is
  obstructive, central or mixed if that type has more votes than each of the other two.
"""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from apneabench.recordings.arrays import Floats
from apneabench.recordings.events import CLASS_OF, Event
from apneabench.recordings.spans import Spans, merge_spans, within
from apneabench.scoring.columns import AHI_CLASSES, SLACK

#: The AASM's shortest event, in seconds.
_SHORTEST = 10.0


def consensus(scorings: Sequence[Sequence[Event]]) -> tuple[Event, ...]:
    """Return the events of the majority, in order of time. The order of scorers has no effect."""
    events: list[Event] = []
    for classes in (AHI_CLASSES, ("rera",)):
        marks = [[e for e in each if CLASS_OF[e.type] in classes] for each in scorings]
        rows = [np.reshape([(e.start, e.end) for e in each], (-1, 2)) for each in marks]
        for start, end in _stretches(rows).tolist():
            shared = [np.minimum(r[:, 1], end) - np.maximum(r[:, 0], start) for r in rows]
            whole = sum(
                ((s > 0) & (2 * s + SLACK >= r[:, 1] - r[:, 0])).any()
                for s, r in zip(shared, rows, strict=True)
            )
            if end - start + SLACK >= _SHORTEST or 2 * whole > len(rows):
                votes = [_vote(*each) for each in zip(marks, shared, strict=True)]
                events.append(Event(start, end, _elected([vote for vote in votes if vote])))
    return tuple(sorted(events, key=lambda event: (event.start, event.end)))


def majority_time(marked: Sequence[Spans]) -> Spans:
    """Return the time that lies in more than half of these sets of spans."""
    edges = np.unique(np.concatenate([spans.ravel() for spans in marked]))
    votes = np.sum([within(spans, edges[:-1]) for spans in marked], axis=0)
    return merge_spans(np.column_stack((edges[:-1], edges[1:]))[2 * votes > len(marked)])


def _stretches(rows: Sequence[Floats]) -> Floats:
    """The majority's time, cut where the majority has two events that touch."""
    spans = majority_time([merge_spans(each) for each in rows])
    joints = Counter(time for each in rows for time in set(each[:, 0]) & set(each[:, 1]))
    cuts = [time for time, count in joints.items() if 2 * count > len(rows)]
    return np.sort(np.concatenate((spans.ravel(), cuts, cuts))).reshape(-1, 2)


def _vote(events: Sequence[Event], shared: Floats) -> str | None:
    """The type that fills most of a stretch. Of equals, the first in the alphabet."""
    seconds: dict[str, float] = {}
    for index in np.flatnonzero(shared > 0).tolist():
        seconds[events[index].type] = seconds.get(events[index].type, 0.0) + shared[index]
    return max(sorted(seconds), key=seconds.__getitem__, default=None)


def _elected(votes: Sequence[str]) -> str:
    apneas = [vote for vote in votes if CLASS_OF[vote] == "apnea"]
    if 2 * len(apneas) <= len(votes):
        return "rera" if "rera" in votes else "hypopnea"
    counts = Counter(vote for vote in apneas if vote != "apnea")
    best = [name for name, count in counts.items() if count == max(counts.values())]
    return best[0] if len(best) == 1 else "apnea"
