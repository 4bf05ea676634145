"""Tiny nights whose every figure can be worked out by hand."""

import numpy as np

from apneabench import Case, Event, Recording, Signal
from apneabench.results.warnings import notes_of

RATE = 10.0
PAUSES = ((200.0, 220.0), (400.0, 416.0))


def breathing(seconds=600, pauses=PAUSES, gaps=()):
    """A breath every 4 s, with no flow in `pauses` and no data in `gaps`."""
    times = np.arange(round(seconds * RATE)) / RATE
    flow = 30 * np.sin(2 * np.pi * times / 4)
    for spans, value in ((pauses, 0.0), (gaps, np.nan)):
        for start, end in spans:
            flow[(times >= start) & (times < end)] = value
    return Recording(flow=Signal(flow, RATE, "L/min"))


def night(name="night", pauses=PAUSES, *, seconds=600, gaps=(), **facts):
    """That breathing, with each pause annotated as an obstructive apnea."""
    truth = tuple(Event(start, end, "obstructive") for start, end in pauses)
    return Case(name, breathing(seconds, pauses, gaps), truth, **facts)


def cohort(size):
    """Nights 0, 1, ... last 600, 601, ... s, so a detector can tell them apart."""
    return [
        night(f"n{k}", PAUSES[: 1 + k % 2], seconds=600 + k, person=f"p{k}") for k in range(size)
    ]


def first_pause(recording):
    """Find the pause at 200 s, miss that at 400 s, and raise a false alarm at 300 s."""
    return [(202.0, 220.0, "central", 0.9), (300.0, 312.0, "apnea", 0.2)]


def notes(result):
    return "\n".join(notes_of(result))


def counts(score, name="apnea"):
    found = score.events[name]
    return found.tp, found.fp, found.fn
