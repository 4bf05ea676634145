"""What qualifies a result: warnings and notes.

A warning means that the score may not measure what the user meant, so every output shows it. A note
is bookkeeping, which only ``--details`` and the report show. Each is said once, however many
records or detectors it is about.
"""

import re
import textwrap
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence

from apneabench.recordings.display import counted, cut_label, first_few
from apneabench.results.data import ResultData
from apneabench.results.detector import DetectorScore, detector_warnings, truth_warnings
from apneabench.results.failures import failure_messages, names_of
from apneabench.results.measures.events import EventMeasure
from apneabench.results.measures.ventilation import VentilationMeasure
from apneabench.results.records import total_of
from apneabench.results.rows import Row
from apneabench.scoring.bootstrap import MIN_PEOPLE
from apneabench.version import VERSION

#: To leave out more than this share of the true events is no longer mere bookkeeping.
_MUCH_LEFT_OUT = 0.1


def warnings_of(
    result: ResultData, scores: Sequence[DetectorScore] = (), *, of_readers: bool = True
) -> Iterator[str]:
    """Yield the warnings about the data, and about `scores` or by default all detectors."""
    scores, first = scores or result.shown, result.shown[0]
    if result.unscored:
        yield f"Not scored, and in none of the figures: {names_of(result.unscored)}."
    for score in scores:
        if score.failures:
            yield f"{score.name} FAILED on {names_of(score.failures)}. {_cost_of_failing(score)}"
    if result.version != VERSION:
        yield (
            f"apneabench {result.version} read the data and ran the detectors. A new run with "
            f"{VERSION} may give other figures."
        )
    yield from (*result.selection.warnings, *result.selection.failures)
    if any(row.detector == score.name for row in result.grid for score in scores):
        yield from result.selection.cautions()
    yield from _unrecognised("labels", (record.unrecognised for record in result.records))
    detections = (each.unrecognised for each in first.records)
    yield from _unrecognised("labels among the detections", detections)
    yield from _once(truth_warnings(first), result)
    if _leaves_out_much(first):
        yield _truth_left_out(result)
    for name in first.not_scored:
        if (pool := result.rule.scored_as(name)) != name and pool in first.events:
            yield f"Where the truth cannot express {name}s, the class {pool} holds no {name}s."
    yield from _minute_labels(result)
    yield from _by_detector(scores, detector_warnings)
    if result.scorers and result.scorers.detectors:
        humans = list(result.scorers.against_others.values())
        yield from _by_detector(humans, lambda score: score.measure(EventMeasure).shift_warnings)
    yield from _by_detector([s for s in scores if s is not result.reference], _unconfirmed)
    yield from reader_warnings(result) if of_readers else ()


def reader_warnings(result: ResultData) -> Iterator[str]:
    """Yield what the readers said about the files."""
    return _once(result.notes, result)


def notes_of(result: ResultData) -> Iterator[str]:
    """Yield the notes."""
    first, records = result.shown[0], result.records
    if first.truth_left_out and not _leaves_out_much(first):
        yield _truth_left_out(result)
    if minutes := sum(record.minutes_left_out for record in records):
        yield f"Left out: {counted(minutes, 'labelled minute')} without valid data."
    # If all have stages, the heading says so.
    if 0 < (staged := sum(record.is_staged for record in records)) < len(records):
        yield f"Only sleep is scored in the {counted(staged, 'record')} with sleep stages."
    for name in first.not_scored:
        some = " in some records" * any(name in s.truth_classes for s in first.event_scores)
        if name != "rera" or any(score.not_scored[name] for score in result.shown):
            yield f"Not scored: {name}, which the truth cannot express{some}."
    yield from _by_detector(result.shown, _detector_notes)
    yield from _missing_intervals(result)


def problems(result: ResultData) -> Iterator[str]:
    """Yield why records were not scored, and why detectors failed."""
    unscored = _once((failure.message for failure in result.unscored), result)
    yield from (f"Not scored: {message}" for message in unscored)
    for score in result.shown:
        yield from failure_messages(score.name, score.failures)


def _by_detector(
    scores: Sequence[DetectorScore], lines: Callable[[DetectorScore], Iterable[str]]
) -> Iterator[str]:
    """Give each distinct line once, after the names of the detectors that it is about."""
    names: dict[str, list[str]] = {}
    for score in scores:
        for line in lines(score):
            names.setdefault(line, []).append(score.name)
    return (f"{', '.join(sharing)}: {line}" for line, sharing in names.items())


def _once(lines: Iterable[str], result: ResultData) -> Iterator[str]:
    """Of the lines that differ only by a record's name and by numbers, give the first."""
    names = {each.name for each in result.records} | {each.record for each in result.unscored}
    any_name = "|".join(map(re.escape, sorted(names, key=len, reverse=True)))
    record = re.compile(rf"(?<![^\W_])(?:{any_name})(?![^\W_])")
    alike: dict[str, list[tuple[str, str]]] = {}
    for line in lines:
        named = record.search(line)
        key = re.sub(r"\d+", "", record.sub("", line)) if named else line
        alike.setdefault(key, []).append((line, named[0] if named else ""))
    for (line, name), *others in alike.values():
        more = list(dict.fromkeys(other for _, other in others if other != name))
        same = f" Likewise for {counted(len(more), 'more record')}: {first_few(more, 5)}."
        yield line + same * bool(more)
        yield from (text for text, other in others if other == name)


def _cost_of_failing(score: DetectorScore) -> str:
    if score.measure(VentilationMeasure).is_shown:
        return "It gets no pooled errors. --details shows the errors on the other records."
    if score.epochs or score.by_minutes:
        unit = "epoch" if score.epochs else "minute"
        return f"The true events there count as missed, and every {unit} as wrong."
    return (
        "The true events there count as missed. Its false alarms there are not known, so its "
        "precision may be too high."
    )


def _unrecognised(what: str, records: Iterable[Mapping[str, int]]) -> Iterator[str]:
    if labels := total_of(records):
        listed = ", ".join(f"{cut_label(text)!r} ({count})" for text, count in labels.most_common())
        yield f"Unknown {what}, not scored: {listed}."


def _leaves_out_much(score: DetectorScore) -> bool:
    scored = sum(counts.tp + counts.fn for counts in score.events.values())
    return score.truth_left_out > _MUCH_LEFT_OUT * (scored + score.truth_left_out)


def _truth_left_out(result: ResultData) -> str:
    asleep = ", or during wake" * any(record.is_staged for record in result.records)
    events = counted(result.shown[0].truth_left_out, "true event")
    return f"Left out: {events} without valid data under them{asleep}."


def _minute_labels(result: ResultData) -> Iterator[str]:
    """Yield what it does to the figures that minute labels are made from true events."""
    if not (any(score.by_minutes for score in result.shown) and result.shown[0].event_scores):
        return
    if not (gap := result.options.episode_gap):
        yield (
            "A minute that starts between two repeated events counts as normal. Add "
            "--episode-gap 60 to label whole episodes instead."
        )
    if any(map(_labelled_two_ways, result.shown)):
        yield (
            "Epochs and minutes are labelled by different rules, so no detector can be perfect by "
            "both. Quote the one that the detector was made for. To label both alike, use --pool "
            f"--epoch-rule start{', without --episode-gap' if gap else ''}."
        )


def _labelled_two_ways(score: DetectorScore) -> bool:
    """Whether true events give a detector's epochs of 60 s other labels than its minutes."""
    if not (score.minutes and score.epochs and score.epochs.seconds == 60):
        return False
    options = score.options
    pooled = options.rule.pool or not score.gives_probabilities
    return not (pooled and options.epoch_rule == "start" and not options.episode_gap)


def _unconfirmed(score: DetectorScore) -> Iterator[str]:
    """Point out a rule that asks for a dip or an arousal, and mostly had only flow to go by."""
    evidence = score.evidence.get("hypopnea", {})
    by_flow = sum(count for text, count in evidence.items() if text.startswith("flow"))
    if (
        2 * by_flow > sum(evidence.values())
        and score.identity.settings.get("desaturation", True) is not None
    ):
        yield (
            f"{by_flow} of {counted(sum(evidence.values()), 'hypopnea')} rest on the flow alone, "
            "without a dip in SpO2 or a scored arousal."
        )


def _detector_notes(score: DetectorScore) -> Iterator[str]:
    for measure in score.measures.values():
        yield from measure.notes()
    if evidence := score.evidence.get("hypopnea"):
        listed = "; ".join(f"{text} ({count})" for text, count in evidence.items())
        yield f"Evidence behind all its hypopneas: {textwrap.shorten(listed, 300)}."


def _missing_intervals(result: ResultData) -> Iterator[str]:
    """Yield a line for each reason why figures in the tables have no interval."""
    rows = [row for row in result.rows() if row.interval and row.value is not None]
    few: dict[Row, str] = {}
    same: dict[Row, str] = {}
    for row in rows:
        if row.interval and row.interval.low is None:
            (few if row.interval.people < MIN_PEOPLE else same)[row] = row.name
    for lacking, why in (
        (few, f"it needs {MIN_PEOPLE} people or records with data"),
        (same, "the figure is the same for everyone"),
    ):
        names = first_few(list(dict.fromkeys(lacking.values())), 6)
        if lacking:
            yield f"No interval for {'any figure' if len(lacking) == len(rows) else names}: {why}."
