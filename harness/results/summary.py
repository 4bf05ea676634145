"""A result as text: what was scored, the table, the answer, and the warnings."""

from collections.abc import Iterable, Iterator
from itertools import groupby

from apneabench.candidates.references import REFERENCES
from apneabench.layout import printable, table
from apneabench.recordings.display import counted
from apneabench.results.clocks import correction_in_words
from apneabench.results.data import ResultData
from apneabench.results.detector import DetectorScore, changed_settings
from apneabench.results.explanation import main_error
from apneabench.results.measures.ahi import AhiMeasure
from apneabench.results.measures.baseline import BaselineMeasure
from apneabench.results.measures.epochs import EpochMeasure
from apneabench.results.measures.events import EventMeasure
from apneabench.results.rows import Row, Sheet, sheets, span_of
from apneabench.results.selection import in_words
from apneabench.results.warnings import notes_of, warnings_of
from apneabench.scoring.bootstrap import MIN_PEOPLE, Interval
from apneabench.scoring.columns import POOLED
from apneabench.scoring.metrics import Counts
from apneabench.scoring.postprocessing import steps_in_words

_UNCLEAR = "not clearly different from"


def summary(result: ResultData, *, of_readers: bool = True, with_notes: bool = False) -> str:
    """Return the main figures and what they mean.

    The notes are only counted, unless `with_notes`. The command line prints the readers' warnings
    to standard error, and so leaves them out here.
    """
    notes = list(notes_of(result))
    counting = f"Add --details to see {counted(len(notes), 'note')}."
    remarks = [f"Warning: {line}" for line in warnings_of(result, of_readers=of_readers)]
    remarks += [f"Note: {line}" for line in notes] if with_notes else [counting] * bool(notes)
    rows = [row for row in result.rows() if is_listed(result, row)]
    blocks = (
        heading(result),
        result.selection.grid_table(),
        *tables_of(rows, brief=True),
        *(table(each.header, each.texts(), labels=each.labels) for each in result.scorer_sheets),
        "\n".join([*answers(result), *unreported_lines(result)]),
        "\n".join(remarks),
    )
    return printable("\n\n".join(block for block in blocks if block))


def tables_of(rows: Iterable[Row], *, brief: bool = False) -> Iterator[str]:
    """Yield the table of each measure as text."""
    return (as_text(sheet, brief=brief) for sheet in sheets(rows))


def as_text(sheet: Sheet, *, brief: bool = False) -> str:
    """Align a table. Its header says what the brackets hold, if there are any."""
    header, texts = list(sheet.header), sheet.texts(brief=brief)
    if any(" to " in cell for line in texts for cell in line[sheet.labels :]):
        header[-1 if sheet.measure.by_class else 0] += " (95% interval)"
    return table(header, texts, labels=sheet.labels)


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
    if result.scorers and result.scorers.detectors:
        lines.append(
            "Scorers: A detector and a scorer are both scored against the other scorers' consensus."
        )
    if correction := correction_in_words(records):
        lines.append(f"Clock: The annotations are moved by {correction}.")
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
    stored = (each for score in result.detectors.values() if (each := score.baseline))
    lines += dict.fromkeys(
        f"Baseline: {each.before.name} in {each.folder} "
        f"({counted(len(each.before.records), 'record')} compared)"
        for each in stored
    )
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
    if result.scorers:
        return result.scorers.truth_in_words
    if all(record.origin == "resmed" for record in records):
        return "the machines' own flags"
    if all(record.breaths for record in records):
        return "three-stage, and the clean curve where there is one"
    if all(record.origin == "synthetic" for record in records):
        return "exact, from the generator"
    return "annotations"


def answers(result: ResultData) -> Iterator[str]:
    """Say how each detector compares with the reference, and then what its main error is."""
    if result.scorers:
        yield from result.scorers.answers()
        if not result.scorers.detectors:
            return
    for score in result.detectors.values():
        yield from score.measure(BaselineMeasure).answers(score.measures.values())
    for score in result.detectors.values():
        yield from comparisons(result, score)
    for score in result.detectors.values():
        yield from _main_error(score)


def standard_of(result: ResultData) -> DetectorScore:
    """Return the detector that the others are compared with: the reference, or else the first."""
    named = list(result.detectors.values())
    references = (score for score in named if score.identity.as_typed in REFERENCES)
    return result.reference or next(references, named[0])


def comparisons(result: ResultData, score: DetectorScore) -> Iterator[str]:
    """Say whether a detector is better than the standard, by the paired 95% interval."""
    standard = standard_of(result)
    main = [row for row in result.rows() if row.key == row.measure.main]
    theirs = {row.name: row for row in main if row.detector == standard.name}
    unsure: list[tuple[Row, Interval]] = []
    for row in main if score is not standard else ():
        if row.detector != score.name or row.name not in theirs or not is_listed(result, row):
            continue
        if (gap := row.minus(theirs[row.name])) is None or gap.estimate is None:
            continue
        if gap.people < MIN_PEOPLE:
            unsure.append((row, gap))
            continue
        low, high = (gap.estimate if end is None else end for end in (gap.low, gap.high))
        verdict = "better than" if low > 0 else "worse than" if high < 0 else _UNCLEAR
        span = " for everyone" if gap.low is None else f" (95% interval {span_of(gap, '+')})"
        yield (
            f"{score.name} is {verdict} {standard.name} for {_plural(row.group)}: its "
            f"{row.metric.label} is {_by_how_much(gap)}{span if low or high else ''}."
        )
    if unsure:
        people = max(gap.people for _, gap in unsure)
        unit = ("person", "people") if result.grouping == "person" else ("record", "records")
        few = f"{people} {unit[people != 1]} with events {'is' if people == 1 else 'are'} too few"
        yield f"{score.name} is {_UNCLEAR} {standard.name}: {few} to tell."
    for label, same in groupby(unsure, key=lambda pair: pair[0].metric.label):
        gaps = (f"{_by_how_much(gap)} for {_plural(row.group)}" for row, gap in same)
        yield f"Its {label} is {' and '.join(gaps)}."


def _by_how_much(gap: Interval) -> str:
    size = round(gap.estimate or 0.0, 3)
    return f"{abs(size):.3f} {'higher' if size > 0 else 'lower'}" if size else "the same"


def _plural(group: str) -> str:
    return {"rera": "RERAs", POOLED: "respiratory events"}.get(group, group.rstrip("s") + "s")


def _main_error(score: DetectorScore) -> Iterator[str]:
    if errors := score.ventilation:
        yield f"{score.name} differs from three-stage by {errors.rms_deviation:.2f} L/min (RMS)."
    elif score.measure(EventMeasure).is_shown:
        if (total := sum(score.events.values(), Counts())).f1 == 1:
            yield f"{score.name} found all {counted(total.tp, 'event')}, with no false alarm."
        yield from filter(None, [main_error(score.name, score.diagnosis)])
    elif (counts := score.minutes or score.epochs) and counts.fp + counts.fn:
        unit = "minute" if score.minutes else "epoch"
        missed = f"it missed {counted(counts.fn, f'apnea {unit}')}"
        false = f"it marked {counted(counts.fp, f'normal {unit}')} as apnea"
        yield f"Main error of {score.name}: {missed if counts.fn >= counts.fp else false}."


def _unreported(score: DetectorScore) -> list[str]:
    """Return the classes without a detection. A silent detector keeps those that it declares."""
    used = {name: counts for name, counts in score.events.items() if counts.f1 is not None}
    silent = [name for name, counts in used.items() if counts.precision is None]
    if len(silent) < len(used):
        return [name for name, counts in score.events.items() if counts.precision is None]
    undeclared = [name for name in silent if not score.declares(name)]
    return undeclared if len(undeclared) < len(silent) else []


def is_listed(result: ResultData, row: Row) -> bool:
    """Tell whether a row belongs in a short table.

    A class that a detector never reports gets a sentence instead, and the reference no row alone.
    """
    if isinstance(row.measure, AhiMeasure):
        return row.key in ("bias", "lower_limit", "upper_limit", "icc", "severity_agreement")
    if not isinstance(row.measure, EventMeasure):
        return not isinstance(row.measure, BaselineMeasure)  # The answers have its counts.
    judged = [score for score in result.detectors.values() if score.measure(EventMeasure).is_shown]
    is_wanted = not judged or any(row.group not in _unreported(score) for score in judged)
    return is_wanted and row.group not in _unreported(result[row.detector])


def unreported_lines(result: ResultData) -> Iterator[str]:
    """Yield the lines that stand for the rows that are left out, if those hold a true event."""
    names: dict[str, list[str]] = {}
    for score in result.detectors.values():
        missed = [
            f"no {_plural(name)} (the truth has {score.events[name].fn})"
            for name in _unreported(score)
            if score.events[name].fn
        ]
        if missed and score.measure(EventMeasure).is_shown:
            names.setdefault(" and ".join(missed), []).append(score.name)
    for events, sharing in names.items():
        yield f"{' and '.join(sharing)} reported {events}."
