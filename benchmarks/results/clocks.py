"""How exact `align` is, how often it refuses, and how often `score` warns of a shift."""

import warnings
from collections.abc import Sequence
from itertools import combinations, pairwise, permutations
from pathlib import Path

import numpy as np

from apneabench import Event, Recording, align, load
from apneabench.recordings.finding.annotations import read_annotations
from apneabench.scoring import Rule, score_events
from apneabench.scoring.shifts import common_shift
from benchmarks.markdown import table
from tests.other_clock import on_other_clock, other_beats, other_oximeter, worst_error

TRIALS = 10


def section(data: Path) -> str:
    """Measure, and return the section."""
    warnings.simplefilter("ignore")
    rng = np.random.default_rng(0)
    lab = [case.recording for case in load(data / "lab")]
    oximetry = [case.recording for case in load(data / "hugcdn")]
    cards = [c.recording for c in load(data / "cpap") if c.recording.duration > 3600]
    flows = [Recording(flow=each.flow) for each in lab]

    def trial(a: Recording, role: str, source: Recording) -> tuple[float, float] | None:
        clock = rng.uniform(-3600, 3600), rng.uniform(-200, 200)
        if role == "thorax":
            b = Recording(thorax=on_other_clock(source.thorax, *clock))
        elif role == "spo2":
            b = Recording(spo2=other_oximeter(source.spo2, *clock, rng))
        else:
            b = Recording(beats=other_beats(source.beats, *clock, rng))
        found = align(a, b)
        return None if found.reason else (worst_error(found, *clock, a.duration), found.uncertainty)

    belts = [trial(a, "thorax", b) for a, b in zip(flows, lab, strict=True) for _ in range(TRIALS)]
    same = {
        "Real flow and real belt (`lab`)": belts,
        "SpO2 and a simulated second oximeter": [trial(a, "spo2", a) for a in oximetry],
        "Beats and a simulated second device": [trial(a, "beats", a) for a in oximetry],
    }
    different = [
        *((Recording(flow=a.flow), Recording(thorax=b.thorax)) for a, b in permutations(lab, 2)),
        *pairwise(cards),
        *((a, Recording(spo2=b.spo2)) for a, b in pairwise(oximetry)),
        *((a, Recording(beats=b.beats)) for a, b in pairwise(oximetry)),
    ]
    answers = [align(*pair).to_dict() for pair in different]
    refused = sum(each["offset"] is None for each in answers)
    votes = max(each["agreeing_windows"] for each in answers)
    header = "Signals", "Answered", "Median error", "Largest error", "Uncertainty", "Within it"
    return f"""\
## Clocks

In each trial, the second signal is moved to a clock with a random offset of up to an hour and a
drift of up to 200 ppm, and [`align`](sensors.md) estimates both. The error is that at the worse end
of the night. The uncertainty is the median of what `align` states.

{table(header, [(name, *_cells(found)) for name, found in same.items()])}

The first row is {TRIALS} trials on each of {len(lab)} nights, so it shows only three people. Its
two sensors were recorded by one device, and their own delay is a part of the error. We have no real
night from two devices, and no radar. The other rows use the {len(oximetry)} nights of `hugcdn`. The
simulated oximeter averages over 7 s, adds slow noise and rounds. The simulated beats have an error
of 15 ms, and one in fifty is lost.

`align` refused {refused} of {len(answers)} pairs of different nights from `lab`, `cpap` and
`hugcdn`. At most {votes} windows of such a pair agreed by chance; an answer needs 6.

{_shift_warnings(data, rng)}
"""


def _cells(found: Sequence[tuple[float, float] | None]) -> list[str]:
    errors, stated = np.array([each for each in found if each]).T
    seconds = (f"{each:.2f} s" for each in (np.median(errors), errors.max(), np.median(stated)))
    return [f"{len(errors)} of {len(found)}", *seconds, str((errors <= stated).sum())]


def _shift_warnings(data: Path, rng: np.random.Generator) -> str:
    nights = []
    for path in sorted((data / "ucddb-events").glob("*respevt*")):
        events = read_annotations(path).events
        nights.append([_moved(event, -events[0].start) for event in events])
    pairs = list(combinations(nights, 2))
    false = sum(bool(common_shift([score_events(*pair, Rule(pool=True))])) for pair in pairs)
    named = 0
    for events in nights:
        shift = rng.choice([-1, 1]) * rng.uniform(20, 3600)
        found = [_moved(e, shift + rng.normal(0, 3)) for e in events if rng.random() < 0.5]
        wrong = rng.uniform(0, events[-1].end, len(events) - len(found))
        found += [Event(start, start + 15, "hypopnea") for start in wrong]
        warned = common_shift([score_events(events, found)])
        named += warned is not None and abs(warned.seconds - shift) <= 3
    return f"""\
The warning about a shift was tried on the scored events of {len(nights)} UCDDB nights. With another
night's events as the detections, it appeared for {false} of {len(pairs)} pairs. Then a simulated
detector found half of a night's events, with an onset error of 3 s (SD) and as many false alarms as
misses. Its clock was 20 s to an hour off. The warning named that shift within 3 s on {named} of
{len(nights)} nights."""


def _moved(event: Event, seconds: float) -> Event:
    return Event(event.start + seconds, event.end + seconds, event.type)
