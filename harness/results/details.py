"""The further tables of ``--details``: each record, the mistakes, and the agreement."""

from collections.abc import Iterator
from itertools import combinations

from apneabench.layout import UNDEFINED, figure, printable, table
from apneabench.results.data import ResultData
from apneabench.results.detector import DetectorScore
from apneabench.results.diagnosis import Diagnosis
from apneabench.results.explanation import evidence, findings
from apneabench.results.measures import MEASURES
from apneabench.results.measures.ahi import AhiMeasure
from apneabench.results.measures.baseline import BaselineMeasure
from apneabench.results.measures.epochs import EpochMeasure
from apneabench.results.measures.events import EventMeasure, SecondMeasure
from apneabench.results.measures.latency import LatencyMeasure
from apneabench.results.rows import Sheet, sheets, span_of
from apneabench.results.summary import as_text, is_listed, tables_of
from apneabench.scoring.agreement import CUTOFFS
from apneabench.scoring.ventilation import FILTER_METRICS

#: The measures whose tables are made apart from the others.
_ELSEWHERE = AhiMeasure, BaselineMeasure, LatencyMeasure


def details(result: ResultData) -> str:
    """Return the figures that the summary leaves out, and the tables of each named detector."""
    repeats = (m for s in result.shown if not (m := s.measure(EpochMeasure)).is_shown)
    blocks = (
        *tables_of(row for row in result.rows() if row.measure.by_class),
        *tables_of(row for measure in repeats for row in measure.rows),
        _differences(result),
        _since_baseline(result),
        *tables_of(result.rows(*(k for k in MEASURES if not k.main and k not in _ELSEWHERE))),
        *map(as_text, clinical_sheets(result)),
        "\n".join(_missing(result)),
        _people(result),
        *(block for score in result.detectors.values() for block in _blocks(score)),
    )
    return printable("\n\n".join(block for block in blocks if block))


def clinical_sheets(result: ResultData) -> Iterator[Sheet]:
    """Yield the table of the AHI's figures, and each detector's matrix of severity classes."""
    rows = [row for row in result.rows(AhiMeasure) if result[row.detector].statistics.ahi.truth]
    yield from sheets(rows)
    for name in dict.fromkeys(row.detector for row in rows):
        yield result[name].measure(AhiMeasure).severity_sheet()


def between_scorers(result: ResultData) -> str:
    """Return what two scorers are compared by, kappa and the AHI, if the time is known."""
    if result.scorers or all(record.hours is None for record in result.records):
        return ""
    blocks = (
        *tables_of(row for row in result.rows(SecondMeasure, AhiMeasure) if is_listed(result, row)),
        "\n".join(_missing(result)),
    )
    return printable("\n\n".join(block for block in blocks if block))


def _differences(result: ResultData) -> str:
    """Return the paired differences of the main figures; nothing if none has an interval."""
    lines = [
        (f"{a.detector} minus {b.detector}", a.name, f"{found.estimate:+.3f}", span_of(found, "+"))
        for a, b in combinations(result.rows(), 2)
        if a.name == b.name and a.key in (a.measure.main, "auroc")
        if (found := a.minus(b)) and found.estimate is not None
    ]
    if all(line[-1] == UNDEFINED for line in lines):
        return ""
    return table(("paired difference", "figure", "estimate", "95% interval"), lines, labels=2)


def _since_baseline(result: ResultData) -> str:
    """Return the figures that differ from those of the baseline."""
    lines = [
        (score.name, name, *change.cells())
        for score in result.detectors.values()
        for name, change in score.differences.items()
        if change.value
    ]
    header = ("detector", "figure", "baseline", "now", "change", "95% interval")
    return table(header, lines, labels=2) if lines else ""


def _missing(result: ResultData) -> Iterator[str]:
    """Say why figures of agreement are missing."""
    rows = (row for row in result.rows(SecondMeasure) if row.key == "kappa" and row.reason)
    yield from dict.fromkeys(f"No kappa by second for {row.group}: {row.reason}." for row in rows)
    for score in result.detectors.values():
        yield from score.measure(AhiMeasure).caveats()


def _people(result: ResultData) -> str:
    """Return how well each person's rate of positive epochs is told."""
    rows = []
    for score in result.shown:
        if (a := score.epoch_subjects) and a.people > 1:
            limits = "{:+.1f} to {:+.1f}".format(*a.limits) if a.limits else UNDEFINED
            right = (f"{count} of {a.people}" for count in a.right.values())
            rows.append((score.name, figure(a.bias, 1), limits, figure(a.correlation), *right))
    sides = (f"right side of {cutoff}" for cutoff in CUTOFFS)
    header = ("positive epochs/h", "bias", "limits of agreement", "r", *sides)
    return table(header, rows) if rows else ""


def _blocks(score: DetectorScore) -> Iterator[str]:
    yield f"== {score.name} =="
    yield _records(score)
    if not score.events:
        return
    statistics = score.statistics
    if statistics.confusion.types:
        yield table(*statistics.confusion.cells())
    if score.measure(EventMeasure).is_shown and score.diagnosis.pooled:
        yield from _diagnosis(score.diagnosis)
    yield "\n".join(
        f"Average precision for {name}: {figure(curve.average_precision)}"
        for name, curve in statistics.precision_recall.items()
    )
    curve = statistics.by_tolerance
    yield table(
        (f"F1 by {curve.rule.name} tolerance", *(f"{seconds:g} s" for seconds in curve.tolerances)),
        [
            (name, *map(figure, values))
            for name, values in curve.f1.items()
            if score.events[name].f1 is not None
        ],
    )


def _diagnosis(diagnosis: Diagnosis) -> Iterator[str]:
    lines = [
        (name, cause, each.fn, each.fp, figure(each.f1_if_fixed))
        for name, causes in diagnosis.by_cause.items()
        for cause, each in causes.items()
        if each.fn + each.fp
    ]
    yield table(("class", "cause", "FN", "FP", "F1 if fixed"), lines, labels=2)
    yield "\n".join(f"{cause}: {evidence(diagnosis, cause)}" for cause in diagnosis.pooled)
    rows = [
        (
            name,
            row.truth.label,
            row.truth.events,
            figure(row.sensitivity),
            row.detected.wrong,
            figure(row.precision),
        )
        for name, each in diagnosis.by_trait.items()
        for row in each
    ]
    if rows:
        events = f"true {'+'.join(diagnosis.classes)}"
        yield table(("trait", "values", events, "sensitivity", "FP", "precision"), rows, labels=2)
        yield "\n".join(findings(diagnosis))


def _records(score: DetectorScore) -> str:
    rows = []
    for each in score.records:
        cells = {"record": each.record.name, "hours": figure(each.record.hours, 2)}
        if each.events is not None:
            for name, c in each.events.counts.items():
                if score.events[name].f1 is not None:
                    cells[f"{name} TP/FP/FN"] = f"{c.tp}/{c.fp}/{c.fn}"
            cells["true AHI"] = figure(each.events.truth_ahi, 1)
            cells[score.kind.index] = figure(each.events.detected_ahi, 1)
        if each.minutes is not None and score.by_minutes:
            cells["minutes right"] = f"{each.minutes.right} of {each.minutes.total}"
        if each.epochs is not None and score.epochs:
            epochs = each.epochs.counts
            cells["epochs right"] = f"{epochs.right} of {epochs.total}"
            cells["kappa"] = figure(epochs.kappa)
        if each.ventilation is not None:
            cells |= {name: figure(getattr(each.ventilation, name)) for name in FILTER_METRICS}
        if each.failure is not None:
            cells["outcome"] = "FAILED"
        rows.append(cells)
    header = list(dict.fromkeys(name for cells in rows for name in cells))
    return table(header, ([cells.get(name, "") for name in header] for cells in rows))
