"""Examples of each cause of mistakes, drawn over the signals of a few records."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import chain, count, product, zip_longest
from typing import NamedTuple

import numpy as np

from apneabench.plots.nights import Signals, draw_excerpt
from apneabench.plots.selection import by_events, outcome_lane
from apneabench.plots.style import PHONE_WIDTH, clock_time
from apneabench.recordings.arrays import Floats
from apneabench.recordings.display import counted
from apneabench.recordings.errors import InputError
from apneabench.report.images import Picture, picture
from apneabench.results.data import ResultData
from apneabench.results.detector import DetectorScore
from apneabench.results.diagnosis import Examined, Side
from apneabench.results.explanation import reason
from apneabench.results.records import RecordScore
from apneabench.scoring.causes import CAUSES, Causes
from apneabench.scoring.event_features import described

MOST_RECORDS, MOST_PICTURES, _PER_DETECTOR = 8, 24, 8

#: The seconds shown on each side of a mistake, and the most that is shown of the mistake itself.
_EVENT_VIEW, _MINUTE_VIEW = (45.0, 180.0), (480.0, 1800.0)


@dataclass(frozen=True)
class Mistake:
    """A miss or a false alarm: an event of the class `measure`, or a run of minutes."""

    score: DetectorScore
    index: int
    fault: str
    measure: str
    cause: str
    start: float
    end: float
    row: int


class _Kind(NamedTuple):
    fault: str
    measure: str
    cause: str


@dataclass(frozen=True)
class Exhibit:
    """A mistake with its number in the report, its picture and its caption."""

    number: int
    mistake: Mistake
    picture: Picture
    caption: str


@dataclass
class Gallery:
    """The exhibits by detector, and why any are missing."""

    exhibits: dict[str, list[Exhibit]] = field(default_factory=dict)
    problems: list[str] = field(default_factory=list)
    shows_flow: bool = False


def build_gallery(result: ResultData) -> Gallery:
    """Choose the mistakes, and then read each of their records once."""
    gallery = Gallery()
    if all(record.source is None for record in result.records):
        gallery.problems.append("This result holds no signals, so its mistakes cannot be drawn.")
        return gallery
    chosen = choose_mistakes(result)
    drawn: dict[Mistake, Picture] = {}
    for index in sorted({mistake.index for mistake in chosen}):
        try:
            night = Signals.read(result, index)
            drawn |= {m: _picture(m, night) for m in chosen if m.index == index}
            gallery.shows_flow |= bool(night.analyses)
        except (InputError, OSError) as error:
            name = result.records[index].name
            gallery.problems.append(f"Mistakes in {name} are not drawn. {error}")
    numbers = count(1)
    for name, score in result.detectors.items():
        if own := [m for m in chosen if m.score is score and m in drawn]:
            gallery.exhibits[name] = [Exhibit(next(numbers), m, drawn[m], _caption(m)) for m in own]
        if score.failures:
            failed = counted(len(score.failures), "record")
            gallery.problems.append(f"{name} failed on {failed}, so nothing is drawn from there.")
        elif not own and not _kinds(score):
            is_scored = by_events(score) or score.minutes or score.epochs
            why = "has no miss and no false alarm" if is_scored else "has no score"
            gallery.problems.append(f"{name} {why}, so there is nothing to draw.")
    return gallery


def choose_mistakes(result: ResultData) -> list[Mistake]:
    """Draw at random, in turn from each kind of each detector's mistakes.

    Each cause gets an example before any gets a second. Once `MOST_RECORDS` records are in use,
    another is read only for a cause that has no example in them.
    """
    rng = np.random.default_rng(result.options.seed)
    by_detector = map(_kinds, result.detectors.values())
    turns = [kind for kind in chain.from_iterable(zip_longest(*by_detector)) if kind]
    chosen: list[Mistake] = []
    for turn, (score, kind, rows) in product(range(_PER_DETECTOR), turns):
        own, used = [m for m in chosen if m.score is score], list({m.index for m in chosen})
        is_first = all(m.cause != kind.cause for m in own)
        if not (turn or is_first) or len(own) == _PER_DETECTOR or len(chosen) == MOST_PICTURES:
            continue
        free = np.isin(rows[:, 0], used)
        free |= len(used) < MOST_RECORDS or (is_first and not free.any())
        # One picture is enough for a class that says nothing about the detector's faults.
        telling = kind.measure == "minutes" or kind.measure in score.diagnosis.classes
        for m in own:
            if _Kind(m.fault, m.measure, m.cause) == kind:
                free &= telling & ((rows[:, 0] != m.index) | (rows[:, 1] != m.start))
        if free.any():
            index, start, end, row = rows[rng.choice(np.flatnonzero(free))].tolist()
            fault, measure, cause = kind
            chosen.append(Mistake(score, int(index), fault, measure, cause, start, end, int(row)))
    return chosen


def _kinds(score: DetectorScore) -> list[tuple[DetectorScore, _Kind, Floats]]:
    """List a detector's mistakes by kind, as rows of the record's index, start, end and row."""
    as_events = by_events(score)
    causes = {each.score: each.causes for each in score.diagnosis.records} if as_events else {}
    parts: dict[_Kind, list[Floats]] = {}
    for index, each in enumerate(score.records):
        if each.failure is None and (as_events or score.minutes or score.epochs):
            for kind, rows in _mistakes_in(each, causes.get(each.events) if each.events else None):
                if len(rows):
                    parts.setdefault(kind, []).append(np.insert(rows, 0, index, axis=1))
    # Where a cause has both misses and false alarms, they show the same moments.
    shown = {kind.cause for kind in parts if kind.fault == "missed" and kind.cause}
    kinds = {
        kind: np.concatenate(rows)
        for kind, rows in parts.items()
        if kind.fault == "missed" or kind.cause not in shown
    }
    ranks = {cause: rank for rank, cause in enumerate(score.diagnosis.pooled)}

    def order(kind: _Kind) -> tuple[bool, int, int]:
        aside = kind.measure not in score.diagnosis.classes
        return aside, ranks.get(kind.cause, len(ranks)), -len(kinds[kind])

    return [(score, kind, kinds[kind]) for kind in sorted(kinds, key=order)]


def _mistakes_in(each: RecordScore, causes: Causes | None) -> Iterator[tuple[_Kind, Floats]]:
    if causes is None:
        for fault, runs in outcome_lane(each, as_events=False).items():
            if fault in ("missed", "false alarm"):
                yield _Kind(fault, "minutes", ""), np.insert(runs, 2, 0, axis=1)
        return
    events = causes.score
    sides = (
        ("missed", events.truth, causes.truth),
        ("false alarm", events.detected, causes.detected),
    )
    for name in events.classes:
        for (fault, side, blame), members in zip(sides, events.of_class(name), strict=True):
            for cause in CAUSES:
                if len(rows := np.flatnonzero(members & blame.of(cause))):
                    found = np.column_stack((side.start[rows], side.end[rows], rows.astype(float)))
                    yield _Kind(fault, name, cause), found


def _picture(mistake: Mistake, night: Signals) -> Picture:
    margin, most = _MINUTE_VIEW if mistake.measure == "minutes" else _EVENT_VIEW
    start, end = mistake.start, mistake.end
    window = max(min(0.0, start), start - margin), min(end, start + most) + margin
    figure = draw_excerpt(night, mistake.score, mistake.index, window, (start, end), PHONE_WIDTH)
    # Fixed margins line the pictures up, and spare Matplotlib's slow search for a layout.
    figure.set_layout_engine(None)
    right = 0.86 if night.analyses else 0.95  # The panels of flow have notes beside them.
    figure.subplots_adjust(0.17, 0.28 / figure.get_figheight(), right, 0.99, hspace=0.12)
    return picture(figure)


def _caption(mistake: Mistake) -> str:
    length, at = mistake.end - mistake.start, clock_time(mistake.start)
    events = mistake.score.records[mistake.index].events
    if mistake.measure == "minutes" or events is None:
        minutes = counted(round(length / 60), "minute")
        return f"{f'{length:g} s' if length % 60 else minutes} from {at}."
    what = f"{length:.1f} s from {at}." if length else f"Marked at {at}."
    side: Side = "misses" if mistake.fault == "missed" else "false_alarms"
    examined = Examined.of(mistake.score.records[mistake.index])
    measured = ", ".join(described(examined.traits(side)[mistake.row])[bool(length) :])
    why = reason(examined.causes, side, mistake.row)
    return f"{what} {why}" + (f" Measured: {measured}." if measured else "")
