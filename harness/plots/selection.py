"""What the plots, the report and the viewer show of a result: its detectors, classes and lanes.

A lane is one row of a night: the truth, or one detector's hits, misses and false alarms.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from apneabench.plots.style import DETECTOR_COLOURS, MUTED
from apneabench.recordings.arrays import Bools, Floats
from apneabench.recordings.cases import Minutes
from apneabench.recordings.errors import InputError, unknown_name
from apneabench.recordings.spans import Spans, merge_spans
from apneabench.results.data import ResultData
from apneabench.results.detector import DetectorScore
from apneabench.results.measures.events import EventMeasure
from apneabench.results.records import RecordScore
from apneabench.scoring.columns import EventColumns
from apneabench.scoring.epochs import Epochs

NAMES = {"rera": "RERA", "f1": "F1"}


def titled(name: str) -> str:
    """Write a class, a type or a figure as a heading."""
    return NAMES.get(name, name[:1].upper() + name[1:])


def truth_name(origins: Iterable[str], result: ResultData | None = None) -> str:
    """Name the row of the truth, given the records' origins and the result, if there is one."""
    if result and result.truth:
        return f"Truth: {result.truth.name}"
    if result and (scorers := result.scorers):
        return "Consensus" if scorers.detectors else f"Consensus without {scorers.names[0]}"
    return "Machine flags" if set(origins) == {"resmed"} else "Truth"


def by_events(score: DetectorScore) -> bool:
    """Tell whether a detector's mistakes are events; if not, they are minutes or VE."""
    with_flow = any(each.events and each.record.has_flow for each in score.records)
    return score.measure(EventMeasure).is_shown and (with_flow or not score.by_minutes)


def count_mistakes(score: DetectorScore) -> Iterator[int]:
    """Yield for each record its misses and false alarms, or its wrong minutes or epochs."""
    classes = score.diagnosis.classes if by_events(score) else None
    for each in score.records:
        if classes is not None and each.events:
            yield sum(c.fn + c.fp for name, c in each.events.counts.items() if name in classes)
        else:
            epochs = each.parts.get("minutes", each.epochs)
            yield epochs.counts.total - epochs.counts.right if epochs else 0


def measures(result: ResultData, skip_empty: bool = False) -> dict[str, list[DetectorScore]]:
    """Return the detectors to compare for each class that has any event, and for ``minutes``."""
    scores = [score for score in result.shown if by_events(score)]
    classes = scores[0].events if scores else ()
    found = {name: scores for name in classes if any(s.events[name].f1 is not None for s in scores)}
    found = {n: s for n, s in found.items() if not (skip_empty and _is_empty(result, n))}
    if any(score.by_minutes for score in result.shown):
        found["minutes"] = [score for score in result.shown if score.minutes]
    return found


def _is_empty(result: ResultData, name: str) -> bool:
    """Whether a class has no true event, or no detection by a detector that was named."""
    counts = [score.events[name] for score in result.detectors.values() if name in score.events]
    return not any(c.tp + c.fn and c.tp + c.fp for c in counts)


def figures_of(measure: str) -> tuple[str, ...]:
    """Name the figures of a class or of ``minutes``. The last one sums up the others."""
    if measure == "minutes":
        return "sensitivity", "specificity", "accuracy"
    return "sensitivity", "precision", "f1"


def event_measures(result: ResultData, skip_empty: bool = False) -> dict[str, list[DetectorScore]]:
    """Return `measures` for the classes alone, or say that there are none."""
    found = {n: scores for n, scores in measures(result, skip_empty).items() if n != "minutes"}
    if not found:
        lack = "no class that is not empty" if skip_empty else "no scored events"
        raise InputError(f"This plot shows matched events, and the result has {lack}.")
    return found


def colour_of(result: ResultData, score: DetectorScore) -> str:
    """Give a detector the same colour in every plot, and the reference grey."""
    if score is result.reference:
        return MUTED
    return DETECTOR_COLOURS[result.shown.index(score) % len(DETECTOR_COLOURS)]


def pick_detector(result: ResultData, name: str | None) -> DetectorScore:
    """Return the detector of that name, or else the first."""
    by_name = {score.name: score for score in result.shown}
    if name is not None and name not in by_name:
        raise unknown_name("detector", name, by_name)
    return result.shown[0] if name is None else by_name[name]


def record_index(result: ResultData, name: str) -> int:
    """Return the place of a record in the result, and in each detector's records."""
    names = [record.name for record in result.records]
    if name not in names:
        raise InputError(f"The result has no record {name!r}. Its first is {names[0]!r}.")
    return names.index(name)


def night_index(result: ResultData, name: str) -> int:
    """Return `record_index` of a record that has events or minutes."""
    index = record_index(result, name)
    first = result.shown[0].records[index]
    if not (first.events or first.epochs) and first.record.minutes is None:
        raise InputError(f"{name} has neither events nor minutes. Try plot_filters.")
    return index


#: ``[start, end)`` rows by the name of their colour, in the order in which they are drawn.
Lane = dict[str, Floats]

#: Misses take the upper half of a lane and false alarms the lower, so neither hides the other.
HALVES = {"missed": (0.0, 0.5), "false alarm": (0.5, 1.0)}


def truth_lane(score: RecordScore, as_events: bool) -> Lane:
    """Return the true events by class, or the positive minutes or epochs."""
    lane = _scored_time(score)
    if as_events and (events := score.events):
        for name in reversed(events.classes):
            lane[name] = _rows(events.truth, events.truth_in_scope & events.truth.of_class(name))
    elif (minutes := score.record.minutes) is not None:
        lane["apnea"] = _minute_runs(minutes, minutes.apnea)
    elif epochs := score.epochs:
        lane["apnea"] = _epoch_runs(epochs, epochs.truth)
    return lane


def outcome_lane(score: RecordScore, as_events: bool) -> Lane:
    """Return one detector's hits, misses and false alarms, as events or as runs of epochs."""
    lane = _scored_time(score)
    if as_events and (events := score.events):
        lane["found"] = _rows(events.truth, events.partner >= 0)
        lane["missed"] = _rows(events.truth, events.is_miss)
        lane["false alarm"] = _rows(events.detected, events.is_false_alarm)
    elif epochs := score.parts.get("minutes", score.epochs):
        lane["found"] = _epoch_runs(epochs, epochs.truth & epochs.called)
        lane["missed"] = _epoch_runs(epochs, epochs.truth & ~epochs.called)
        lane["false alarm"] = _epoch_runs(epochs, ~epochs.truth & epochs.called)
    return lane


def night_lanes(result: ResultData, index: int, as_events: list[bool]) -> list[Lane]:
    """Return a record's truth, and then a lane for each detector that is shown."""
    scores = [score.records[index] for score in result.shown]
    return [truth_lane(scores[0], any(as_events)), *map(outcome_lane, scores, as_events)]


def extent(lanes: list[Lane]) -> tuple[float, float]:
    """Return the time that the lanes cover, which is never less than a minute."""
    times = np.concatenate([[], *(rows.ravel() for lane in lanes for rows in lane.values())])
    start = float(times.min()) if len(times) else 0.0
    return start, float(times.max(initial=start + 60))


def _scored_time(score: RecordScore) -> Lane:
    return {} if score.record.spans is None else {"scored time": score.record.spans}


def _rows(events: EventColumns, chosen: Bools) -> Floats:
    return np.column_stack((events.start[chosen], events.end[chosen]))


def _minute_runs(minutes: Minutes, chosen: Bools) -> Spans:
    return merge_spans(minutes.rows[chosen])


def _epoch_runs(epochs: Epochs, chosen: Bools) -> Spans:
    return merge_spans(epochs.starts[chosen, None] + np.array([0, epochs.counts.seconds]))
