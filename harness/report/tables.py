"""The report's tables, made from a result's rows. The macro ``table`` writes each as HTML.

Every table has its names first and its main figure next, so both stay in view in a narrow window.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations

from apneabench.layout import UNDEFINED, figure
from apneabench.plots.selection import titled
from apneabench.recordings.events import EVENT_TYPES
from apneabench.results.data import ResultData
from apneabench.results.detector import DetectorScore
from apneabench.results.measures.ahi import AhiMeasure
from apneabench.results.measures.baseline import CHANGES, BaselineMeasure
from apneabench.results.measures.epochs import EpochMeasure, MinuteMeasure
from apneabench.results.records import RecordScore
from apneabench.results.rows import Measure, Row, Sheet, sheets, span_of
from apneabench.results.targets import FIGURES, Target, find_row
from apneabench.scoring import Counts, Interval
from apneabench.scoring.agreement import judge_subject


@dataclass(frozen=True)
class Cell:
    """A text with a `small` line under it, the CSS class `look`, and the id that it links to."""

    text: str
    small: str = ""
    look: str = ""
    link: str = ""


@dataclass(frozen=True)
class Table:
    """Lines of cells under a header, in groups by their headings. A heading may be empty.

    `above` has headings over several columns, with their widths. `notes` stand under the table.
    """

    header: Sequence[str]
    groups: Mapping[str, list[list[Cell]]]
    above: Sequence[tuple[str, int]] = ()
    notes: list[str] = field(default_factory=list)


def figure_cell(row: Row) -> Cell:
    """Write a figure over its 95% interval."""
    span = span_of(row.interval, digits=row.metric.digits)
    look = "main" if row.key == row.measure.main else ""
    return Cell(row.cell(with_interval=False), "" if span == UNDEFINED else span, look)


def figure_tables(rows: Iterable[Row]) -> Iterator[Table]:
    """Yield a table for each measure. A class is a group of lines, and not a column."""
    for sheet in sheets(rows):
        order = list(range(sheet.labels - 1, len(sheet.header)))
        for k, cell in enumerate(sheet.body[0] if sheet.measure.by_class else ()):
            if isinstance(cell, Row) and cell.key == sheet.measure.main:
                order.insert(1, order.pop(order.index(k)))
        groups: dict[str, list[list[Cell]]] = {}
        reasons = []
        for line in sheet.body:
            figures = [cell for cell in line if isinstance(cell, Row)]
            # The general reason, that there is nothing to count, needs no note.
            reasons += [
                f"No {row.metric.label} for {row.detector}: {row.reason}."
                for row in figures
                if row.reason and "undefined" not in row.reason and sheet.measure is not AhiMeasure
            ]
            if not figures or any(row.value is not None for row in figures):
                cells = [figure_cell(c) if isinstance(c, Row) else Cell(c) for c in line]
                heading = titled(str(line[0])) if sheet.labels > 1 else ""
                groups.setdefault(heading, []).append([cells[k] for k in order])
        yield Table([sheet.header[k] for k in order], groups, notes=list(dict.fromkeys(reasons)))


def plain_table(sheet: Sheet) -> Table:
    """Write a sheet as it is, with its first column as the headings of groups."""
    groups: dict[str, list[list[Cell]]] = {}
    for heading, *cells in sheet.body:
        line = [figure_cell(cell) if isinstance(cell, Row) else Cell(cell) for cell in cells]
        groups.setdefault(str(heading), []).append(line)
    return Table(sheet.header[1:], groups)


def difference_tables(rows: Iterable[Row]) -> Iterator[Table]:
    """Yield the paired differences of each measure: a line for each class and pair of detectors."""
    found: dict[type[Measure], dict[str, dict[str, dict[str, Cell]]]] = {}
    for a, b in combinations(rows, 2):
        if a.name == b.name and (difference := a.minus(b)) and difference.estimate is not None:
            pairs = found.setdefault(type(a.measure), {}).setdefault(titled(a.group), {})
            cells = pairs.setdefault(f"{a.detector} minus {b.detector}", {})
            cells[a.key] = _difference_cell(difference, a.metric.digits)
    for kind, groups in found.items():
        used = {key for pairs in groups.values() for cells in pairs.values() for key in cells}
        keys = [key for key in _main_first(kind) if key in used]
        lines = {
            heading: [
                [Cell(pair), *(cells.get(key, Cell(UNDEFINED)) for key in keys)]
                for pair, cells in pairs.items()
            ]
            for heading, pairs in groups.items()
        }
        yield Table(["difference", *(kind.metrics[key].label for key in keys)], lines)


def _difference_cell(difference: Interval, digits: int) -> Cell:
    text, low, high = f"{difference.estimate:+z.{digits}f}", difference.low, difference.high
    if low is None or high is None:
        return Cell(text)
    return Cell(text, span_of(difference, "+", digits), "main" if low > 0 or high < 0 else "")


def _main_first(kind: type[Measure]) -> list[str]:
    return sorted(kind.metrics, key=lambda key: key != kind.main)


def target_table(result: ResultData) -> Table | None:
    """Set all detectors against the same gates. There is no table if none can be judged."""
    lines, notes = [], []
    for same in zip(*(score.targets() for score in result.shown), strict=True):
        if all(target.met is None for target in same):
            continue
        pairs = list(zip(result.shown, same, strict=True))
        named = pairs[: len(result.detectors)]
        notes += [f"Not judged for {s.name}: {t.reason}." for s, t in named if t.reason]
        cells = (_target_cell(s, t, is_reference=s is result.reference) for s, t in pairs)
        lines.append([Cell(same[0].name, same[0].goal), *cells])
    header = ["target", *(score.name for score in result.shown)]
    return Table(header, {"": lines}, notes=list(dict.fromkeys(notes))) if lines else None


def _target_cell(score: DetectorScore, target: Target, *, is_reference: bool) -> Cell:
    text = UNDEFINED if target.value is None else target.shown
    if target.met is None or (is_reference and target.reason):
        return Cell(text, "not judged")
    span = (
        find_row(score.measures.values(), target.name).interval if target.name in FIGURES else None
    )
    is_close = span and span.low is not None and span.low <= target.bound <= (span.high or 0)
    word = "met" if target.met else "missed"
    return Cell(f"{text} {'✓' if target.met else '✗'}", word + "*" * bool(is_close), word)


def since_baseline_table(score: DetectorScore) -> Table:
    """Give each figure that differs from that of the baseline."""
    lines = []
    for name, change in score.differences.items():
        before, after, difference, _ = change.cells()
        digits, interval = change.after.metric.digits, change.interval
        cell = _difference_cell(interval, digits) if interval else Cell(difference)
        lines += [[Cell(name), cell, Cell(before), Cell(after)]] * bool(change.value)
    return Table(["figure", "change", "baseline", "now"], {"": lines})


def changed_events_table(score: DetectorScore, most: int) -> Table:
    """List the first events of each kind of change."""
    groups = {}
    for key, change in CHANGES.items():
        found = score.measure(BaselineMeasure).events.items()
        lines = [
            [Cell(name), *map(Cell, (EVENT_TYPES[kind], f"{start:.1f}", f"{end:.1f}"))]
            for name, each in found
            for kind, start, end in zip(each[key].type, each[key].start, each[key].end, strict=True)
        ]
        if lines:
            shown = f", of which the first {most} are listed" * (len(lines) > most)
            groups[f"{titled(change)}: {len(lines)}{shown}"] = lines[:most]
    return Table(["record", "type", "start (s)", "end (s)"], groups)


def people_table(scores: Iterable[DetectorScore]) -> Table:
    """Tell how well each person's rate of positive epochs is estimated."""
    agreements = {score.name: a for score in scores if (a := score.epoch_subjects)}
    lines = [
        [
            Cell(name),
            Cell(figure(a.bias, 1)),
            Cell(" to ".join(figure(limit, 1) for limit in a.limits) if a.limits else UNDEFINED),
            Cell(figure(a.correlation)),
            *(Cell(f"{count} of {a.people}") for count in a.right.values()),
        ]
        for name, a in agreements.items()
    ]
    sides = (f"right side of {cutoff}" for cutoff in next(iter(agreements.values())).right)
    return Table(["detector", "bias", "limits of agreement", "correlation", *sides], {"": lines})


def record_table(score: DetectorScore, measure: Measure) -> Table:
    """Give one detector's figures of one measure, with a line for each record."""
    by_record = [
        _event_cells(score, each, measure) if measure.by_class else _part_cells(each, measure)
        for each in score.records
    ]
    columns = list(dict.fromkeys(column for cells in by_record for column in cells))
    columns = [c for c in columns if any(own.get(c, UNDEFINED) != UNDEFINED for own in by_record)]
    lines = []
    for index, (each, cells) in enumerate(zip(score.records, by_record, strict=True), start=1):
        link = "" if each.record.reference_curve else f"r{index}"
        name = Cell(each.record.name, "" if each.failure is None else "failed", link=link)
        lines.append([name, *(Cell(cells.get(column, UNDEFINED)) for column in columns)])
    groups = ["", *(group for group, _ in columns)]
    above = [(group, groups.count(group)) for group in dict.fromkeys(groups)]
    return Table(["record", *(label for _, label in columns)], {"": lines}, above[1:] and above)


#: By the heading over a column, and the column's own label.
_Cells = dict[tuple[str, str], str]


def _event_cells(score: DetectorScore, each: RecordScore, measure: Measure) -> _Cells:
    if (events := each.events) is None:
        return {}
    classes = [name for name, counts in measure.pooled.items() if counts.f1 is not None]
    own = {name: events.counts.get(name) for name in classes}
    total = sum(filter(None, own.values()), Counts())
    cells = {("", "F1"): figure(total.f1), ("", "hours"): figure(each.record.hours, 1)}
    cells["AHI", "true"] = figure(events.truth_ahi, 1)
    detected = "detected" if score.kind.index == "AHI" else score.kind.index
    cells["AHI", detected] = figure(events.detected_ahi, 1)
    for name, counts in own.items():
        for key in ("f1", "tp", "fp", "fn") if classes[1:] else ("tp", "fp", "fn"):
            metric = measure.metrics[key]
            value = getattr(counts, key, None)
            cells[titled(name), metric.label] = figure(value, metric.digits)
    return cells


def _part_cells(each: RecordScore, measure: Measure) -> _Cells:
    if (part := each.parts.get(measure.name)) is None:
        return {}
    values = (part.counts if isinstance(measure, EpochMeasure | MinuteMeasure) else part).to_dict()
    cells = {
        ("", measure.metrics[key].label): figure(values.get(key), measure.metrics[key].digits)
        for key in _main_first(type(measure))
    }
    if isinstance(measure, MinuteMeasure):
        verdict = judge_subject(part.counts)
        cells["Subject", "true"] = verdict.truth or UNDEFINED
        cells["Subject", "detected"] = (verdict.detected or UNDEFINED) + " ✗" * (
            verdict.right is False
        )
    return cells
