"""Which records of a result to show, and the lanes of each."""

from collections.abc import Sequence

from apneabench.data import pick_names
from apneabench.plots.selection import by_events
from apneabench.plots.timeline import outcome_lane
from apneabench.recordings.cases import Case
from apneabench.recordings.display import counted
from apneabench.recordings.recording import Recording
from apneabench.results.data import ResultData
from apneabench.results.detector import DetectorScore
from apneabench.results.diagnosis import Examined
from apneabench.results.records import RecordScore
from apneabench.running.checksums import read_again
from apneabench.viewing import lanes
from apneabench.viewing.packing import Json
from apneabench.viewing.page import View, pack_night, render

#: How many records are shown unasked, and how many at most: each takes a few megabytes.
FEW, MOST = 3, 20


def view_result(result: ResultData, patterns: Sequence[str]) -> View:
    """Show the records that fit the patterns or, without any, those with the most mistakes."""
    names = pick_names([record.name for record in result.records], patterns)
    shown = worst_first(result, names)[: MOST if patterns else FEW]
    nights = [scored_night(result, name) for name in shown]
    return render(nights, choice_note(len(shown), len(names), "with the most mistakes"))


def choice_note(shown: int, total: int, which: str) -> list[str]:
    """Say how the records were chosen, if some are left out."""
    note = f"Of {total} records, these are the {shown} {which}. Choose others with --records."
    return [note] if shown < total else []


def worst_first(result: ResultData, names: Sequence[str]) -> list[str]:
    """Order records by the mistakes of the detectors that were named."""
    mistakes = dict.fromkeys((record.name for record in result.records), 0)
    for score in result.detectors.values():
        classes = score.diagnosis.classes if by_events(score) else None
        for each in score.records:
            if classes is not None and each.events:
                counts = [c for name, c in each.events.counts.items() if name in classes]
                mistakes[each.record.name] += sum(c.fn + c.fp for c in counts)
            elif each.minutes:
                mistakes[each.record.name] += each.minutes.total - each.minutes.right
    return sorted(names, key=lambda name: -mistakes[name])


def scored_night(result: ResultData, name: str) -> Json:
    """Read a record again, and give it a lane for the truth and for each detector."""
    index = [record.name for record in result.records].index(name)
    record, first = result.records[index], result.shown[0].records[index]
    if record.source is None:
        case, facts = Case(name, Recording()), ["The result holds no signals"]
    else:
        case, facts = read_again(record.source, record.sha256), []
    rows = list(lanes.arousal_lanes(case))
    truth = f"Truth: {result.truth.name}" if result.truth else "Truth"
    if first.events is not None:
        traits = Examined.of(first).traits("misses")
        rows.append(lanes.event_lane(truth, first.events.truth, traits))
    elif record.minutes is not None:
        rows.append(lanes.minute_lane(truth, record.minutes))
    curves = {}
    for score in result.shown:
        each = score.records[index]
        if each.curve is not None:
            curves[score.name] = each.curve
            continue
        lane, fact = _judged(score, each)
        rows.append(lanes.with_outcome(lane, each.failure, each.windows, result.options.threshold))
        facts.append(f"{score.name}: {'failed' if each.failure else fact}")
    return pack_night(case, rows, " · ".join(facts), record.spans, curves)


def _judged(score: DetectorScore, each: RecordScore) -> tuple[Json, str]:
    """Return a detector's lane, and its counts in words."""
    if by_events(score) and each.events is not None:
        tp, fn, fp = (
            sum(getattr(counts, name) for counts in each.events.counts.values())
            for name in ("tp", "fn", "fp")
        )
        words = f"{counted(tp, 'hit')}, {fn} missed, {counted(fp, 'false alarm')}"
        return lanes.judged_lane(score.name, Examined.of(each)), words
    spans = {k: v for k, v in outcome_lane(each, as_events=False).items() if k != "scored time"}
    words = f"{m.right} of {m.total} minutes right" if (m := each.minutes) else "not scored"
    return lanes.span_lane(score.name, spans, "minutes"), words
