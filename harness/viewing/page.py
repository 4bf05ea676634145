"""The viewer's page: nights with their lanes, and the scripts that draw them, in one file.

A lane is a row of marks above the signals. A mark's `outcome` names its colour: how it was judged
or, where nothing judges it, its type. ``viewer.js`` reads these values.

To add a row, append a lane in `scored_night`. To add a filter, give marks a key and list that key
in `FILTERS`.
"""

import html
import os
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC
from pathlib import Path

import numpy as np

from apneabench.data import pick_names
from apneabench.layout import printable
from apneabench.plots.selection import (
    by_events,
    count_mistakes,
    outcome_lane,
    titled,
    truth_lane,
    truth_name,
)
from apneabench.plots.style import COLOURS
from apneabench.recordings.arrays import Floats
from apneabench.recordings.atomic import staged_file
from apneabench.recordings.cases import Case, Minutes, hypnogram
from apneabench.recordings.display import counted
from apneabench.recordings.events import CLASS_OF, CLASSES, EVENT_TYPES, Event
from apneabench.recordings.probabilities import RatedWindows
from apneabench.recordings.recording import Recording
from apneabench.recordings.spans import Spans, merge_spans, subtract_spans, total_seconds
from apneabench.results.data import ResultData
from apneabench.results.detector import DetectorScore
from apneabench.results.diagnosis import Examined, Side
from apneabench.results.explanation import reason
from apneabench.results.measures.baseline import CHANGES, BaselineMeasure
from apneabench.results.records import RecordScore
from apneabench.running.checksums import read_again
from apneabench.scoring.causes import CAUSES
from apneabench.scoring.columns import EventColumns
from apneabench.scoring.event_features import described, measure_traits
from apneabench.version import VERSION
from apneabench.viewing.packing import Json, pack_channels, pack_ventilation, pack_windows

_COLOURS = COLOURS | {"not scored": "#c3cad1", "arousal": "#e8b84d"}
_COLOURS |= dict(zip(CHANGES.values(), ("#b3261e", "#1b7f5c", "#a8467c", "#0b6cb5"), strict=True))
_FRAME_HEIGHT = 720
#: Without signals, a night reaches this many seconds beyond its first and last event.
_MARGIN = 60.0

#: The lists beside that of the detectors. By a key of the marks: the label of the choice that
#: filters nothing, and those of the values, in order. A list shows the values that occur.
FILTERS = {
    "cause": (
        "All causes",
        {
            **{cause: f"Cause: {cause}" for cause in CAUSES},
            "false alarm": "False alarms",
            "found": "Hits",
            "not scored": "Not scored",
        },
    ),
    "class": ("All classes", {name: titled(name) for name in CLASSES}),
    "change": ("Changed or not", {word: titled(word) for word in CHANGES.values()}),
}


@dataclass(frozen=True, repr=False)
class View:
    """A page in which to browse whole nights. `view` and `ScoreResult.view` return one.

    Jupyter shows it when it is the last value of a cell.

    Attributes
    ----------
    html
        The page. It needs no other file and no network.
    records
        The names of the records in the page.
    notes
        How the records were chosen, and what could not be shown.

    Examples
    --------
    >>> import apneabench
    >>> page = apneabench.view(records="obstructive-apneas")
    >>> page.records
    ('obstructive-apneas',)
    >>> page.save("night.html")
    """

    html: str
    records: tuple[str, ...]
    notes: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return printable(f"<View of {', '.join(self.records)}: {len(self.html) / 1e6:.1f} MB>")

    def _repr_html_(self) -> str:
        style = f"width:100%;height:{_FRAME_HEIGHT}px;border:1px solid #dde2e7"
        source = html.escape(self.html)
        return f'<iframe sandbox="allow-scripts" style="{style}" srcdoc="{source}"></iframe>'

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the page to a file.

        Parameters
        ----------
        path
            The file to write. End its name in ``.html``, so that a browser shows it.
        overwrite
            Whether an existing file may be replaced.

        Raises
        ------
        InputError
            If the file exists or cannot be written.
        """
        with staged_file(Path(path), overwrite=overwrite) as scratch:
            scratch.write_text(self.html, encoding="utf-8", newline="\n")


def pack_night(
    case: Case,
    lanes: Sequence[Json],
    summary: str,
    scored: Spans | None,
    curves: Mapping[str, tuple[Floats, Floats]] | None = None,
) -> Json:
    """Gather what the scripts need of one night. Time outside `scored` is shaded."""
    channels = pack_channels(case.recording)
    channels += [pack_ventilation(name, *curve) for name, curve in (curves or {}).items()]
    recorded = [c for c in channels if "missing" not in c]
    edges = [c["start"] + share * c["count"] / c["rate"] for c in recorded for share in (0, 1)]
    if not recorded or len(recorded) < len(channels):
        marks = [mark for lane in lanes for mark in lane["marks"]]
        edges += [time for m in marks for time in (m["start"] - _MARGIN, m["end"] + _MARGIN)]
    summary = " ".join([*(c["missing"] for c in channels if "missing" in c), summary])
    # A table's times are kept as they are given, so its first sample may lie far from 0.
    start = min(edges, default=0.0)
    end = max([start + 1, *edges])
    unscored = (
        np.empty((0, 2)) if scored is None else subtract_spans(merge_spans([(start, end)]), scored)
    )
    clock = (
        case.clock and case.clock.replace(tzinfo=UTC).timestamp()
    )  # Shown as it reads, in any zone.
    return {
        "name": printable(case.name).replace("\n", " "),
        "summary": summary,
        "start": start,
        "end": end,
        "clock": clock,
        "stages": hypnogram(case),
        "unscored": [{"start": a, "end": b} for a, b in unscored.tolist()],
        "lanes": list(lanes),
        "channels": channels,
    }


def render(nights: Sequence[Json], notes: Sequence[str] = ()) -> View:
    """Fill the template. Users' text is escaped there, and the scripts treat it as text."""
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    notes = tuple(map(printable, notes))
    page = environment.get_template("viewer.html").render(
        nights=nights, notes=notes, filters=_choices(nights), colours=_COLOURS, version=VERSION
    )
    page = page.encode(errors="backslashreplace").decode()
    return View(page, tuple(night["name"] for night in nights), notes)


def _choices(nights: Sequence[Json]) -> dict[str, dict[str, str]]:
    """Return the labels of each filter's values. They are the same for all nights of a file."""
    lanes = [lane for night in nights for lane in night["lanes"]]
    judged = {lane["name"]: f"Detector: {lane['name']}" for lane in lanes if lane.get("judged")}
    others = {
        lane["name"]: f"Events: {lane['name']}" for lane in lanes if lane["name"] not in judged
    }
    choices = {"detector": {"": "All detectors" if judged else "All events", **judged, **others}}
    for key, (everything, labels) in FILTERS.items():
        used = {mark.get(key) for lane in lanes for mark in lane["marks"]}
        choices[key] = {"": everything} | {v: label for v, label in labels.items() if v in used}
    return choices


#: How many records are shown unasked, and how many at most: each takes a few megabytes.
FEW, MOST = 3, 20


def view_result(result: ResultData, patterns: Sequence[str]) -> View:
    """Show the records that fit the patterns or, without any, those with the most mistakes."""
    names = pick_names([record.name for record in result.records], patterns)
    shown = worst_first(result, names)[: MOST if patterns else FEW]
    nights = [scored_night(result, name) for name in shown]
    return render(nights, choice_note(len(shown), len(names), worst_in_words(result)))


def choice_note(shown: int, total: int, which: str) -> list[str]:
    """Say how the records were chosen, if some are left out."""
    note = f"Of {total} records, these are the {shown} {which}. Choose others with --records."
    return [note] if shown < total else []


def worst_first(result: ResultData, names: Sequence[str]) -> list[str]:
    """Order records by their changes since a baseline, and then by the detectors' mistakes."""
    totals = map(sum, zip(*map(count_mistakes, result.detectors.values()), strict=True))
    mistakes = dict(zip((record.name for record in result.records), totals, strict=True))
    changes: Counter[str] = Counter()
    for score in result.detectors.values():
        for name, changed in score.measure(BaselineMeasure).events.items():
            changes[name] += sum(map(len, changed.values()))
    return sorted(names, key=lambda name: (-changes[name], -mistakes[name]))


def worst_in_words(result: ResultData) -> str:
    """Say what `worst_first` goes by."""
    return f"with the most {'changes' if result.shown[0].baseline else 'mistakes'}"


def scored_night(result: ResultData, name: str) -> Json:
    """Read a record again, and give it a lane for the truth and for each detector."""
    index = [record.name for record in result.records].index(name)
    record, first = result.records[index], result.shown[0].records[index]
    if record.source is None:
        case, facts = Case(name, Recording()), ["The result holds no signals"]
    else:
        case, facts = read_again(record.source, record.sha256), []
    rows = list(arousal_lanes(case))
    truth = truth_name([record.origin], result)
    if first.events is not None:
        traits = Examined.of(first).traits("misses")
        rows.append(event_lane(truth, first.events.truth, traits))
    elif record.minutes is not None:
        rows.append(minute_lane(truth, record.minutes))
    elif epochs := first.epochs:
        runs = {"apnea": truth_lane(first, as_events=False)["apnea"]}
        rows.append(run_lane(truth, runs, epochs.counts.seconds))
    if result.scorers and result.scorers.detectors:
        for scorer, score in result.scorers.against_others.items():
            marks = score.event_scores[index].detected
            traits = measure_traits(marks, case.recording, hypnogram(case))
            rows.append(event_lane(scorer, marks, traits))
    curves = {}
    for score in result.shown:
        each = score.records[index]
        if each.curve is not None:
            curves[score.name] = each.curve
            continue
        lane, fact = _judged(score, each)
        rows.append(with_outcome(lane, each.failure, each.windows, result.options.threshold))
        facts.append(f"{score.name}: {rows[-1].get('failure', fact)}")
        if changed := score.measure(BaselineMeasure).events.get(name):
            rows.append(_change_lane(f"{score.name} (changes)", changed, case))
    return pack_night(case, rows, " · ".join(facts), record.spans, curves)


def _judged(score: DetectorScore, each: RecordScore) -> tuple[Json, str]:
    """Return a detector's lane, and its counts in words."""
    if by_events(score) and each.events is not None:
        tp, fn, fp = (
            sum(getattr(counts, name) for counts in each.events.counts.values())
            for name in ("tp", "fn", "fp")
        )
        words = f"{counted(tp, 'hit')}, {fn} missed, {counted(fp, 'false alarm')}"
        return judged_lane(score.name, Examined.of(each)), words
    spans = {k: v for k, v in outcome_lane(each, as_events=False).items() if k != "scored time"}
    words = f"{m.right} of {m.total} minutes right" if (m := each.minutes) else "not scored"
    labels, epochs = each.record.minutes, each.epochs
    if epochs and not each.minutes:
        words = f"{epochs.counts.right} of {epochs.counts.total} epochs right"
    seconds = labels.seconds if labels is not None else epochs.counts.seconds if epochs else 60
    return run_lane(score.name, spans, seconds), words


def _change_lane(name: str, changed: Mapping[str, EventColumns], case: Case) -> Json:
    """Show the true events that were lost or gained, and the false alarms that are new or fixed."""
    marks = [
        mark
        | dict.fromkeys(("outcome", "change", "cause"), CHANGES[key])
        | {"why": f"Since the baseline: {CHANGES[key]}."}
        for key, events in changed.items()
        for mark in _marks(events, measure_traits(events, case.recording, hypnogram(case)))
    ]
    return {"name": name, "marks": marks, "holds": counted(len(marks), "change")}


def event_lane(name: str, events: EventColumns, traits: Floats) -> Json:
    """Show events that nothing judges: the truth, or detections where there is no truth."""
    marks = [mark | {"outcome": mark["type"]} for mark in _marks(events, traits)]
    return {"name": name, "marks": marks, "holds": counted(len(marks), "event")}


def measured_lane(name: str, events: Iterable[Event], case: Case) -> Json:
    """Measure events on a case, and show them as `event_lane` does."""
    columns = EventColumns.from_events(events)
    return event_lane(name, columns, measure_traits(columns, case.recording, hypnogram(case)))


def judged_lane(name: str, examined: Examined) -> Json:
    """Show a detector's hits, false alarms and unscored detections, and the events it missed."""
    score, causes = examined.score, examined.causes

    def blamed(side: Side, row: int, cause: int, outcome: str) -> Json:
        return {"outcome": outcome, "cause": CAUSES[cause], "why": reason(causes, side, row)}

    hits, marks = set(score.partner.tolist()), []
    for row, mark in enumerate(_marks(score.detected, examined.traits("false_alarms"))):
        if (cause := causes.detected.cause[row]) >= 0:
            marks.append(mark | blamed("false_alarms", row, cause, "false alarm"))
        else:
            outcome = "found" if row in hits else "not scored"
            marks.append(mark | {"outcome": outcome, "cause": outcome})
    for row, mark in enumerate(_marks(score.truth, examined.traits("misses"))):
        if (cause := causes.truth.cause[row]) >= 0:
            marks.append(mark | blamed("misses", row, cause, "missed"))
    return {"name": name, "judged": True, "marks": marks}


def run_lane(name: str, runs: dict[str, Floats], seconds: float) -> Json:
    """Show runs of minutes, or of other epochs, by their outcome. Each says how many it holds."""
    is_judged = "missed" in runs

    def size(length: float) -> str:
        count = round(length / seconds)
        if seconds == 60:
            return counted(count, "minute")
        return f"{counted(count, 'epoch')} of {seconds:g} s"

    marks = [
        {"start": start, "end": end, "type": size(end - start), "outcome": outcome}
        | ({"cause": outcome} if is_judged else {})
        for outcome, rows in runs.items()
        for start, end in rows.tolist()
    ]
    total = size(sum(map(total_seconds, runs.values())))
    holds = f"apnea in {total}, in {counted(len(marks), 'run')}"
    return {"name": name, "judged": is_judged, "marks": marks, "holds": holds}


def minute_lane(name: str, labels: Minutes) -> Json:
    """Show the runs of minutes, or of other epochs, that are labelled as apnea."""
    return run_lane(name, {"apnea": merge_spans(labels.rows[labels.apnea])}, labels.seconds)


def arousal_lanes(case: Case) -> Iterator[Json]:
    """Yield the arousals, if the case has any."""
    if (arousals := case.recording.arousals) is not None and len(arousals):
        kind = {"type": "arousal", "outcome": "arousal"}
        marks = [{"start": start, "end": end} | kind for start, end in arousals.tolist()]
        yield {"name": "Arousals", "marks": marks, "minor": True, "holds": str(len(marks))}


def truth_lanes(case: Case) -> Iterator[Json]:
    """Yield the case's own events with those of its scorers, or its minute labels."""
    if isinstance(case.truth, tuple):
        truth = "Consensus" if case.scorers else truth_name([case.origin])
        for name, events in ((truth, case.truth), *case.scorers.items()):
            yield measured_lane(name, events, case)
    elif isinstance(case.truth, Minutes):
        yield minute_lane("Truth", case.truth)


def with_outcome(
    lane: Json, failure: str | None, windows: RatedWindows | None, threshold: float
) -> Json:
    """Add why a detector failed, or the probabilities that it gave."""
    if failure:
        return lane | {"failure": "failed with " + failure.strip().rpartition("\n")[2][:300]}
    if windows:
        return lane | {"probabilities": pack_windows(windows) | {"threshold": threshold}}
    return lane


def _marks(events: EventColumns, traits: Floats) -> Iterator[Json]:
    for row, values in enumerate(traits):
        facts = described(values)
        if not np.isnan(confidence := events.confidence[row]):
            facts.append(f"confidence {confidence:.3g}")
        yield {
            "start": round(float(events.start[row]), 3),
            "end": round(float(events.end[row]), 3),
            "type": EVENT_TYPES[events.type[row]],
            "class": CLASS_OF[EVENT_TYPES[events.type[row]]],
            "facts": " · ".join(facts),
        }
