"""What a reader must know before quoting a result: what failed, and what was left out."""

import re
import textwrap
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping

from apneabench.recordings.display import counted, cut_label
from apneabench.results.data import ResultData
from apneabench.results.detector import DetectorScore
from apneabench.results.failures import failure_messages, names_of
from apneabench.results.figures import RATIOS
from apneabench.results.pooled import total_of
from apneabench.results.suspicions import suspicions
from apneabench.results.unreported import event_rows, unreported_line
from apneabench.scoring.columns import AHI_CLASSES
from apneabench.version import VERSION


def caveats(result: ResultData, *, folded: bool = True) -> Iterator[str]:
    """Yield a line for each thing that qualifies the figures.

    `folded` says that the table leaves out the classes that a detector does not report, and
    the epochs that repeat its minutes.
    """
    yield from unreported_line(result) if folded else ()
    if result.version != VERSION:
        yield (
            f"The data were read and the detectors run by apneabench {result.version}. A new run "
            f"with {VERSION} may give other figures."
        )
    yield from result.selection.cautions()
    yield from _left_out(result)
    yield from _labels(result)
    yield from _minute_labels(result)
    # What is said of the truth is the same for every detector.
    yield from dict.fromkeys(line for s in result.shown for line in (*_about(s), *suspicions(s)))
    for score in result.detectors.values():
        yield from _evidence(score) if _lacks_confirmation(score) else ()
    yield from _missing_intervals(result, folded)
    if result.unscored:
        yield f"Not scored, and in none of the figures: {names_of(result.unscored)}."
    for score in result.shown:
        if score.failures:
            cost = (
                "The truth there counts as missed, and earns no agreement. Precision and false "
                "alarms per hour rest on the other records alone, and may flatter it."
            )
            if score.by_minutes:
                cost = "The truth there counts as missed, and every minute as wrong."
            if score.epochs:
                cost = "The truth there counts as missed, and every epoch as wrong."
            if score.has_breaths:
                cost = "It gets no pooled errors; --details shows those of the other records."
            yield f"{score.name} FAILED on {names_of(score.failures)}. {cost}"


def remarks(result: ResultData) -> Iterator[str]:
    """Yield what is good to know, but does not change what the figures mean."""
    for score in result.shown:
        if score is result.reference or not _lacks_confirmation(score):
            yield from _evidence(score)


def cautions_of(result: ResultData, score: DetectorScore) -> Iterator[str]:
    """Yield the caveats that must travel with one detector's row when it leaves the others."""
    if score.unscored:
        yield f"Not scored: {names_of(score.unscored)}."
    if score.failures:
        yield f"FAILED on {names_of(score.failures)}."
    if any(row.detector == score.name for row in result.grid):
        yield from result.selection.cautions()
    yield from _labels(result)
    yield from _about(score)
    yield from suspicions(score)


def ahi_caveats(score: DetectorScore) -> Iterator[str]:
    """Yield which figures of the AHI are missing and why, and where it counts only one class."""
    ahi = score.statistics.ahi
    if ahi.reason:
        figures = {"bias": ahi.bias, "limits of agreement": ahi.limits}
        missing = ", ".join(name for name, value in figures.items() if value is None)
        what = "AHI" if not ahi.truth else f"{missing} or ICC" if missing else "ICC"
        yield f"No {what} for {score.name}: {ahi.reason}."
    scored = [events for events in score.event_scores if events.truth_ahi]
    for name in AHI_CLASSES if ahi.truth else ():
        if partial := sum(name not in events.truth_classes for events in scored):
            records = counted(partial, "record")
            yield f"Neither AHI counts {name}s in {records}, whose truth cannot express them."


def problems(result: ResultData) -> Iterator[str]:
    """Yield the readers' warnings, and the causes of the failures, each distinct one once."""
    yield from (f"warning: {note}" for note in result.notes)
    yield from (f"not scored: {failure.message}" for failure in result.unscored)
    for score in result.shown:
        yield from failure_messages(score.name, score.failures)


def _labels(result: ResultData) -> Iterator[str]:
    yield from _unrecognised("Labels", (record.unrecognised for record in result.records))
    detections = (each.unrecognised for each in result.shown[0].records)
    yield from _unrecognised("Labels among the detections", detections)


def _unrecognised(whose: str, records: Iterable[Mapping[str, int]]) -> Iterator[str]:
    if labels := total_of(records):
        listed = ", ".join(f"{cut_label(text)!r} ({count})" for text, count in labels.most_common())
        yield f"{whose} that were not recognised, and not scored: {listed}."


def _left_out(result: ResultData) -> Iterator[str]:
    first = result.shown[0]
    if first.truth_left_out:
        asleep = ", or during wake" if any(r.is_staged for r in result.records) else ""
        events = counted(first.truth_left_out, "true event")
        yield f"Left out: {events} without valid data under them{asleep}."
    if minutes := sum(record.minutes_left_out for record in result.records):
        yield f"Left out: {counted(minutes, 'labelled minute')} without valid data."
    # Where all have stages, the heading says so.
    if 0 < (staged := sum(r.is_staged for r in result.records)) < len(result.records):
        yield f"Only sleep is scored in the {counted(staged, 'record')} with sleep stages."
    for name in first.not_scored:
        some = (
            " in some records" if any(name in s.truth_classes for s in first.event_scores) else ""
        )
        line = f"Not scored: {name}, which the truth cannot express{some}."
        if (pool := result.rule.scored_as(name)) != name and pool in first.events:
            line += f" There, {pool} holds no {name}s, true or detected."
        yield line


def _minute_labels(result: ResultData) -> Iterator[str]:
    """Yield what the making of minute labels from true events does to the figures."""
    if not (any(score.by_minutes for score in result.shown) and result.shown[0].event_scores):
        return
    if not (gap := result.options.episode_gap):
        yield (
            "Minutes that start between repeated events count as normal; --episode-gap 60 labels "
            "whole episodes instead."
        )
    if any(map(_labelled_two_ways, result.shown)):
        yield (
            "Epochs and minutes are labelled by different rules, so a detector that is perfect by "
            "one is not by the other. Quote the one that it was made for; --pool --epoch-rule "
            f"start{', without --episode-gap,' if gap else ''} labels both alike."
        )


def _labelled_two_ways(score: DetectorScore) -> bool:
    """Whether true events give a detector's epochs of 60 s other labels than its minutes."""
    if not (score.minutes and score.epochs and score.epochs.seconds == 60):
        return False
    options = score.options
    pooled = options.rule.pool or not score.gives_probabilities
    return not (pooled and options.epoch_rule == "start" and not options.episode_gap)


def _about(score: DetectorScore) -> Iterator[str]:
    if score.minutes_reason and score.needs_minutes:
        yield f"No minutes are scored for {score.name}: {score.minutes_reason}."
    for name in AHI_CLASSES if score.options.rule.pool and not score.kind.by_minutes else ():
        if not score.declares(name) and any(name in s.truth_classes for s in score.event_scores):
            yield f"{score.name} declares no {name}s, but under --pool it must find them as well."
    if score.detected_left_out and not score.kind.by_minutes:
        detections = counted(score.detected_left_out, "detection")
        wake = ", such as during wake" if any(s.record.is_staged for s in score.records) else ""
        yield f"Left out: {detections} of {score.name} outside the scored time{wake}."


def _lacks_confirmation(score: DetectorScore) -> bool:
    """Whether a rule that asks for a dip or an arousal made do with the flow for some hypopneas."""
    by_flow = any(text.startswith("flow") for text in score.evidence.get("hypopnea", ()))
    return by_flow and score.identity.settings.get("desaturation", True) is not None


def _evidence(score: DetectorScore) -> Iterator[str]:
    if evidence := score.evidence.get("hypopnea"):
        listed = "; ".join(f"{text} ({count})" for text, count in evidence.items())
        whose = f"{score.name}, with any left out" if score.detected_left_out else score.name
        yield f"Evidence behind the hypopneas of {whose}: {textwrap.shorten(listed, 300)}."


def _missing_intervals(result: ResultData, folded: bool) -> Iterator[str]:
    """Yield one line for all the figures in the tables that have no interval."""
    cells = [(f"{name} F1", name, "f1", s) for name, s in event_rows(result, every=not folded)]
    by_minutes = any(score.by_minutes for score in result.shown)
    for group in ("minutes", "epochs") if by_minutes else ("epochs",):
        having = (score for score in result.shown if group in score.statistics.intervals)
        if folded and group == "epochs":
            having = (score for score in having if not score.epochs_repeat_minutes)
        for score in having:
            found = score.statistics.intervals[group]
            # Where the accuracy has no interval, it stands for the other figures too.
            names = ["accuracy"] if found["accuracy"].reason else [n for n in RATIOS if n in found]
            cells += [(f"{group[:-1]} {RATIOS[name]}", group, name, score) for name in names]
    lacking: dict[str, dict[str, list[str]]] = {}
    for label, group, name, score in cells:
        interval = score.statistics.intervals[group][name]
        if interval.reason and interval.estimate is not None:
            reason = re.sub(r": \d+ with data, (\d+ needed)", r" (\1)", interval.reason)
            lacking.setdefault(reason, {}).setdefault(label, []).append(score.name)
    rows = Counter(label for label, *_ in cells)
    parts = []
    for reason, labels in lacking.items():
        figures = (
            label if len(whose) == rows[label] else f"{label} of {' and '.join(whose)}"
            for label, whose in labels.items()
        )
        parts.append(f"for {', '.join(figures)}: {reason}")
    if parts:
        yield f"No interval {'; nor '.join(parts)}."
