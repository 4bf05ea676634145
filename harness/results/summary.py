"""A result as text for people: the figures, and everything that qualifies them."""

from collections.abc import Iterator, Mapping, Sequence

from apneabench.layout import UNDEFINED, figure, printable, table
from apneabench.recordings.display import counted
from apneabench.results.caveats import caveats
from apneabench.results.data import ResultData
from apneabench.results.detector import DetectorScore
from apneabench.results.epoch_text import epoch_rules, epoch_table
from apneabench.results.explanation import dearest_cause
from apneabench.results.odi import odi_table
from apneabench.results.unreported import event_rows, shows_events
from apneabench.scoring import Interval
from apneabench.scoring.ventilation import FILTER_FIGURES


def summary(result: ResultData) -> str:
    """Return the pooled figures of each detector, and of the reference."""
    blocks = (
        heading(result),
        result.selection.grid_table(),
        epoch_table([score for score in result.shown if not score.epochs_repeat_minutes]),
        event_table(result),
        odi_table(result.shown),
        _minutes(result.shown),
        _ventilation(result.shown),
        "\n".join(explanations(result)),
        "\n".join(caveats(result)),
    )
    return printable("\n\n".join(block for block in blocks if block))


def verdicts(result: ResultData, targets: Mapping[str, float] | None) -> str:
    """Return each detector's figures against the targets."""
    words = {True: "met", False: "MISSED", None: "open"}
    rows = [
        (score.name, t.name, words[t.met], t.reason, figure(t.value), f"{t.above:g}")
        for score in result.detectors.values()
        for t in score.targets(targets)
    ]
    header = ("detector", "figure", "target", "", "value", "must exceed")
    return table(header, rows, labels=4)


def span_of(interval: Interval, sign: str = "") -> str:
    """Format an interval that may be missing."""
    if interval.low is None or interval.high is None:
        return UNDEFINED
    return f"{interval.low:{sign}.3f} to {interval.high:{sign}.3f}"


def heading(result: ResultData) -> str:
    """Return what the truth is, how much of it there is, and the rule."""
    records = result.records
    facts = [counted(len(records), "record")]
    people = {record.person for record in records}
    if None not in people:
        facts.append("1 person" if len(people) == 1 else f"{len(people)} people")
    if (hours := sum(record.hours or 0 for record in records)) >= 0.05:
        facts.append(f"{hours:.1f} h{' of sleep' * all(record.is_staged for record in records)}")
    if result.truth is not None:
        truth = result.truth.name
    elif all(record.origin == "resmed" for record in records):
        truth = "the machines' own flags"
    elif all(record.breaths for record in records):
        truth = "three-stage, and the clean curve where there is one"
    elif all(record.origin == "synthetic" for record in records):
        truth = "exact, from the generator"
    else:
        truth = "annotations"
    lines = [f"Truth: {truth} ({', '.join(facts)})"]
    if any(map(shows_events, result.shown)):
        lines.append(f"Rule: {result.rule.describe()}")
    if any(score.by_minutes for score in result.shown):
        gap = result.options.episode_gap
        joined = f"; true events less than {gap:g} s apart are joined" if gap else ""
        lines.append(f"Minutes: minute m is apnea when start <= 60 m < end{joined}")
    return "\n".join([*lines, *epoch_rules(result.shown), *result.selection.heading()])


def explanations(result: ResultData) -> Iterator[str]:
    """Yield the dearest cause of each detector that was named, is judged by events, and errs."""
    for score in result.detectors.values():
        if shows_events(score) and (line := dearest_cause(score.name, score.diagnosis)):
            yield line


def event_table(result: ResultData, *, every: bool = False) -> str:
    """Return the counts by class; with `every`, also of those that a detector does not report."""
    rows = []
    for name, score in event_rows(result, every=every):
        c, interval = score.events[name], score.statistics.intervals[name]["f1"]
        ratios = map(figure, (c.sensitivity, c.precision, c.f1))
        rows.append((name, score.name, c.tp, c.fp, c.fn, *ratios, span_of(interval)))
    header = ("class", "detector", "TP", "FP", "FN", "sensitivity", "precision", "F1")
    if all(row[-1] == UNDEFINED for row in rows):
        return table(header, (row[:-1] for row in rows), labels=2) if rows else ""
    return table((*header, "F1, 95% interval"), rows, labels=2)


def _minutes(scores: Sequence[DetectorScore]) -> str:
    if not any(score.by_minutes for score in scores):
        return ""
    totals, ratios = [], []
    areas = ("AUROC", "AUPRC") if any(s.minutes and s.gives_probabilities for s in scores) else ()
    for score in scores:
        if (m := score.minutes) is None or (subjects := score.subjects) is None:
            continue
        interval = span_of(score.statistics.intervals["minutes"]["accuracy"])
        verdict = f"{subjects.right} of {subjects.total}" if subjects.total else UNDEFINED
        right = f"{m.right} of {m.total}"
        ranked = (figure(m.auroc), figure(m.auprc)) if areas else ()
        totals.append((score.name, right, figure(m.accuracy), interval, verdict, *ranked))
        figures = map(figure, (m.sensitivity, m.specificity, m.precision, m.f1, m.kappa))
        ratios.append((score.name, m.tp, m.fp, m.fn, m.tn, *figures))
    first = ("detector", "minutes right", "accuracy", "95% interval", "subjects right", *areas)
    second = ("TP", "FP", "FN", "TN", "sensitivity", "specificity", "precision", "F1", "kappa")
    return f"{table(first, totals)}\n\n{table(('detector', *second), ratios)}"


def _ventilation(scores: Sequence[DetectorScore]) -> str:
    if not scores[0].has_breaths:
        return ""
    rows = [
        (label, *(figure(getattr(s.ventilation, name, None)) for s in scores))
        for name, label in FILTER_FIGURES.items()
    ]
    return table(("figure", *(score.name for score in scores)), rows)
