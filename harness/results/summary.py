"""A result as text: what was scored, the table, the answer, and the warnings."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

from apneabench.layout import figure, printable, table
from apneabench.recordings.display import counted
from apneabench.results.data import ResultData
from apneabench.results.detector import DetectorScore, changed_settings
from apneabench.results.explanation import main_error
from apneabench.results.measures.epochs import EpochMeasure
from apneabench.results.measures.events import EventMeasure
from apneabench.results.rows import Row, Sheet, sheets
from apneabench.results.selection import in_words
from apneabench.results.warnings import notes_of, warnings_of
from apneabench.scoring.postprocessing import steps_in_words


def summary(result: ResultData, *, of_readers: bool = True, with_notes: bool = False) -> str:
    """Return the main figures and what they mean.

    The notes are only counted, unless `with_notes`. The command line prints the readers' warnings
    to standard error, and so leaves them out here.
    """
    notes = list(notes_of(result))
    counting = f"Add --details to see {counted(len(notes), 'note')} on what was counted."
    remarks = [f"Warning: {line}" for line in warnings_of(result, of_readers=of_readers)]
    remarks += [f"Note: {line}" for line in notes] if with_notes else [counting] * bool(notes)
    rows = [row for row in result.rows() if is_listed(result, row)]
    blocks = (
        heading(result),
        result.selection.grid_table(),
        *tables_of(rows, brief=True),
        "\n".join([*answers(result), *unreported_lines(result)]),
        "\n".join(remarks),
    )
    return printable("\n\n".join(block for block in blocks if block))


def tables_of(rows: Iterable[Row], *, brief: bool = False) -> Iterator[str]:
    """Yield the table of each measure as text."""
    for sheet in sheets(rows):
        yield table(
            _with_interval_named(sheet).header, sheet.texts(brief=brief), labels=sheet.labels
        )


def _with_interval_named(sheet: Sheet) -> Sheet:
    """Say in the header what the brackets hold."""
    cells = (cell for line in sheet.body for cell in line if isinstance(cell, Row))
    if not any(row.interval and row.interval.low is not None for row in cells):
        return sheet
    header = list(sheet.header)
    header[-1 if sheet.measure.by_class else 0] += " (95% interval)"
    return replace(sheet, header=header)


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


def heading(result: ResultData) -> str:
    """Return what was scored and how, as lines of the form ``Name: text``."""
    records = result.records
    facts = [counted(len(records), "record")]
    people = {record.person for record in records}
    if None not in people:
        facts.append("1 person" if len(people) == 1 else f"{len(people)} people")
    if (hours := sum(record.hours or 0 for record in records)) >= 0.05:
        facts.append(f"{hours:.1f} h{' of sleep' * all(record.is_staged for record in records)}")
    lines = [f"Truth: {_truth(result)} ({', '.join(facts)})"]
    if any(score.measure(EventMeasure).is_shown for score in result.shown):
        lines.append(f"Rule: {rule_in_use(result)}")
    if any(score.by_minutes for score in result.shown):
        gap = result.options.episode_gap
        joined = f" True events less than {gap:g} s apart are joined first." * bool(gap)
        lines.append(
            f"Minutes: A minute is apnea if it starts inside an apnea or hypopnea.{joined}"
        )
    shown = [m for score in result.shown if (m := score.measure(EpochMeasure)).is_shown]
    for rule, names in epoch_rules(shown).items():
        lines.append(
            f"Epochs{' of ' + ', '.join(names) if len(names) < len(shown) else ''}: {rule}"
        )
    for score in result.detectors.values():
        if changed := changed_settings(score.identity):
            lines.append(f"Settings: {score.name} ran with {in_words(changed)}.")
    lines += (f"Post-processing: {line}" for line in post_processing(result))
    return "\n".join([*lines, *result.selection.heading(result.grouping)])


def post_processing(result: ResultData) -> Iterator[str]:
    """Yield a sentence for each way in which the output of detectors was post-processed."""
    ways: dict[str, list[str]] = {}
    for name, score in result.detectors.items():
        if done := steps_in_words(score.steps, of_probabilities=score.gives_probabilities):
            by_fold = " The values depend on the fold." * (" or " in done)
            ways.setdefault(f"we {done}.{by_fold}", []).append(name)
    yield from (f"For {', '.join(names)}, {done}" for done, names in ways.items())


def rule_in_use(result: ResultData) -> str:
    """Describe the matching rule. End flags are named only if there are any."""
    matchings = (events for score in result.shown for events in score.event_scores)
    has_flags = any(e.truth.marks_end.any() or e.detected.marks_end.any() for e in matchings)
    return result.rule.describe(end_flags=has_flags)


def epoch_rules(measures: Iterable[EpochMeasure]) -> dict[str, list[str]]:
    """Return the names of the detectors under each distinct rule for their epochs."""
    names: dict[str, list[str]] = {}
    for measure in measures:
        names.setdefault(measure.describe(), []).append(measure.score.name)
    return names


def _truth(result: ResultData) -> str:
    records = result.records
    if result.truth is not None:
        return result.truth.name
    if all(record.origin == "resmed" for record in records):
        return "the machines' own flags"
    if all(record.breaths for record in records):
        return "three-stage, and the clean curve where there is one"
    if all(record.origin == "synthetic" for record in records):
        return "exact, from the generator"
    return "annotations"


def answers(result: ResultData) -> Iterator[str]:
    """Yield the main error of each detector that was named and is judged by events."""
    for score in result.detectors.values():
        if score.measure(EventMeasure).is_shown and (
            line := main_error(score.name, score.diagnosis)
        ):
            yield line


def _unreported(score: DetectorScore) -> list[str]:
    """Return the classes without a detection. A silent detector keeps those that it declares."""
    silent = [name for name, counts in score.events.items() if not counts.tp + counts.fp]
    if len(silent) < len(score.events):
        return silent
    undeclared = [name for name in silent if not score.declares(name)]
    return undeclared if len(undeclared) < len(silent) else []


def is_listed(result: ResultData, row: Row) -> bool:
    """A class that a detector never reports gets a sentence, and the reference no row alone."""
    if not isinstance(row.measure, EventMeasure):
        return True
    judged = [score for score in result.detectors.values() if score.measure(EventMeasure).is_shown]
    is_wanted = not judged or any(row.group not in _unreported(score) for score in judged)
    return is_wanted and row.group not in _unreported(result[row.detector])


def unreported_lines(result: ResultData) -> Iterator[str]:
    """Yield the lines that stand for the rows that are left out, if those hold a true event."""
    names: dict[str, list[str]] = {}
    for score in result.detectors.values():
        missed = [
            f"no {'RERA' if name == 'rera' else name}s (the truth has {score.events[name].fn})"
            for name in _unreported(score)
            if score.events[name].fn
        ]
        if missed and score.measure(EventMeasure).is_shown:
            names.setdefault(" and ".join(missed), []).append(score.name)
    for events, sharing in names.items():
        yield f"{' and '.join(sharing)} reported {events}."
