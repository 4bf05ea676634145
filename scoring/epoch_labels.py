"""The rule that labels a window, which training and scoring share.

``any``: an event overlaps the window. ``start``, ``middle``: one is in progress at that moment.
``half``: events fill at least half of it. A number: they fill at least that many seconds.

Minutes follow the PhysioNet/CinC Challenge 2000: an event marks minute m when
``start <= 60 m < end``. Apneas and hypopneas both count, as in the Apnea-ECG Database.
"""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from apneabench.recordings.arrays import Bools, Floats
from apneabench.recordings.cases import Minutes
from apneabench.recordings.errors import InputError
from apneabench.recordings.events import CLASS_OF, Event
from apneabench.recordings.probabilities import SAME_TIME
from apneabench.recordings.spans import Spans, intersect_spans, merge_spans, within
from apneabench.scoring.columns import SLACK

EpochRule = str | float
DEFAULT_EPOCH_RULE = "any"

_WORDING = {
    "any": "overlaps it",
    "start": "is in progress at its start",
    "middle": "is in progress at its middle",
    "half": "fills at least half of it",
}


def checked_rule(rule: EpochRule, length: float | None = None) -> EpochRule:
    """Return one of the rule's names, or its seconds, which must fit in an epoch of `length`."""
    if isinstance(rule, str) and rule in _WORDING:
        return rule
    try:
        seconds = float(rule)
    except (TypeError, ValueError):
        seconds = math.nan
    if not 0 < seconds < math.inf:
        raise InputError(
            f"The epoch rule is {', '.join(_WORDING)} or a positive number of seconds, "
            f"not {rule!r}."
        )
    if length and seconds > length + SAME_TIME:
        raise InputError(
            f"The epoch rule asks for {seconds:g} s of events, but an epoch lasts only "
            f"{length:g} s. Give --epoch-rule {length:g} or less."
        )
    return seconds


def rule_in_words(rule: EpochRule) -> str:
    """Say what an event does to an epoch that it labels."""
    return _WORDING[rule] if isinstance(rule, str) else f"fills at least {rule:g} s of it"


def label_windows(
    truth: Sequence[Event] | Minutes,
    rows: Floats,
    scored: Spans,
    *,
    rule: EpochRule = DEFAULT_EPOCH_RULE,
    classes: Iterable[str] = ("apnea",),
) -> tuple[Bools, Bools]:
    """Return for each ``[start, end)`` row its label, and whether that label is known.

    Parameters
    ----------
    truth
        Events, or epoch labels, whose positive epochs stand for events of any class.
    scored
        The time with data and truth, without wake. A label is known for windows wholly inside it.
    classes
        The classes of event that make a window positive.

    Raises
    ------
    InputError
        If some of those events are marks without a length.
    """
    if isinstance(truth, Minutes):
        marked = merge_spans(truth.rows[truth.apnea], SAME_TIME)
        scored = intersect_spans(scored, merge_spans(truth.rows, SAME_TIME))
    else:
        counted = set(classes)
        events = [event for event in truth if CLASS_OF[event.type] in counted]
        if lacks_lengths(events, scored):
            raise InputError("Some events have no length, so their epochs are not known.")
        marked = merge_spans([(event.start, event.end) for event in events])
    rule = checked_rule(rule, float(np.diff(rows).max(initial=0.0)))
    return meets_rule(marked, rows, rule), wholly_within(scored, rows)


def meets_rule(marked: Spans, rows: Floats, rule: EpochRule) -> Bools:
    """Tell for each row whether the marked time makes it positive."""
    if rule in ("start", "middle"):
        moments = rows[:, 0] if rule == "start" else rows.mean(axis=1)
        return within(marked, moments + 1e-6)
    filled, lengths = seconds_within(marked, rows), rows[:, 1] - rows[:, 0]
    if rule == "any":
        return filled > 1e-6
    needed = lengths / 2 if rule == "half" else np.minimum(float(rule), lengths)
    return np.asarray(filled >= needed - 1e-6)


def wholly_within(spans: Spans, rows: Floats) -> Bools:
    """Tell for each row whether the spans hold all of it."""
    return np.asarray(seconds_within(spans, rows) >= rows[:, 1] - rows[:, 0] - SAME_TIME)


def seconds_within(spans: Spans, rows: Floats) -> Floats:
    """Return how much of each row lies in the spans."""
    if not len(spans):
        return np.zeros(len(rows))
    passed = np.concatenate(([0.0], np.cumsum(spans[:, 1] - spans[:, 0])))
    so_far = np.interp(rows, spans.ravel(), np.repeat(passed, 2)[1:-1])
    return np.asarray(so_far[:, 1] - so_far[:, 0])


def minutes_from_events(
    events: Iterable[Event], spans: Spans, *, episode_gap: float = 0.0
) -> Minutes:
    """Label every minute that starts within `spans`, from true events.

    Parameters
    ----------
    episode_gap
        Events less than this many seconds apart are joined first. By default none are, so in
        unbroken cyclic apnea a minute's label depends on the phase of the cycle at which it
        starts. The labels of the Apnea-ECG Database run on through the breaths between repeated
        events; 60 gives labels of that kind.
    """
    rows = intervals_of(events)
    rows = rows[np.argsort(rows[:, 0])]
    pauses = np.column_stack((np.maximum.accumulate(rows[:-1, 1]), rows[1:, 0]))
    # Rounded so that a pause of exactly the gap is not joined, whatever the times' binary form.
    short = np.round(pauses[:, 1] - pauses[:, 0], 6) < episode_gap
    episodes = merge_spans(np.concatenate((rows, pauses[short])))

    edges = np.ceil(spans / 60).astype(np.int64)
    index = np.array([m for first, stop in edges for m in range(first, stop)], dtype=np.int64)
    return Minutes(index, within(episodes, 60.0 * index))


def lacks_lengths(events: Iterable[Event], spans: Spans) -> bool:
    """Tell whether an apnea or hypopnea in `spans` is a mere mark, whose minutes nobody knows."""
    marks = [e for e in events if e.type != "rera" and (e.onset_only or not e.duration)]
    # An end flag closes what came before it, so one at the very end of a span belongs to it.
    return bool(within(spans, [e.start - SLACK * e.marks_end for e in marks]).any())


def minutes_within(labels: Minutes, spans: Spans) -> Minutes:
    """Keep the labels of the epochs that start within `spans`."""
    kept = within(spans, labels.rows[:, 0])
    return Minutes(labels.index[kept], labels.apnea[kept], labels.seconds)


def intervals_of(events: Iterable[Event]) -> Spans:
    """Return the apneas and hypopneas as ``[start, end)`` rows, in the order given."""
    rows = [(event.start, event.end) for event in events if event.type != "rera"]
    return np.array(rows, dtype=np.float64).reshape(-1, 2)


def marked_minutes(labels: Minutes, detected: Iterable[Event]) -> Bools:
    """Tell for each labelled minute whether a detection marks it."""
    return within(merge_spans(intervals_of(detected)), 60.0 * labels.index)
