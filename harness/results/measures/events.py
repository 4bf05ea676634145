"""Scoring event by event, and the figures that follow from the matching."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, ClassVar, Self

import numpy as np

from apneabench import scoring
from apneabench.candidates.kinds import describe
from apneabench.recordings.arrays import Floats
from apneabench.recordings.display import counted
from apneabench.recordings.probabilities import RatedWindows
from apneabench.results.clocks import shift_warnings
from apneabench.results.records import RecordScore, total_of
from apneabench.results.rows import Comparison, Intervals, Json, Measure
from apneabench.running.plan import Identity
from apneabench.scoring.bootstrap import resample
from apneabench.scoring.columns import AHI_CLASSES, POOLED, EventColumns
from apneabench.scoring.epochs import shape_of
from apneabench.scoring.event_statistics import false_alarm_hours
from apneabench.scoring.metrics import (
    ANY_NUMBER,
    ANY_SIZE,
    COUNTS,
    EVENT_METRICS,
    Metric,
)
from apneabench.scoring.postprocessing import fragment_warnings

#: No respiratory event is as short as this many seconds.
_TOO_SHORT = 3.0

#: Few respiratory events last this many seconds, and no episode is shorter.
_EPISODE_SECONDS = 60.0

#: Joined windows that are longer than the shortest event cannot be counted as events.
_LONGEST_COUNTABLE_WINDOW = 10.0

#: A detector that declares its kind is not doubted because of fewer detections than this.
_ENOUGH = 5


class EventMeasure(Measure):
    """Hits, misses and false alarms of a one-to-one matching."""

    name = title = "events"
    metrics = {key: COUNTS[key] for key in ("tp", "fp", "fn")} | EVENT_METRICS
    by_class = has_short_names = True
    main = "f1"

    @classmethod
    def score_night(cls, comparison: Comparison) -> scoring.EventScore | None:
        """Match the detections to the true events."""
        night, track = comparison.night, comparison.track
        if night.truth is None or not night.has_true_events:
            return None
        return scoring.score_events(
            night.truth.events,
            track.events if track.failure is None else None,
            comparison.options.rule,
            classes=night.truth.classes,
            valid=night.spans,
            sleep=night.sleep,
        )

    @cached_property
    def pooled(self) -> Mapping[str, scoring.Counts]:
        """The counts of each class."""
        return self.score.events

    def resample(self, *sides: Self) -> Intervals:
        """Resample the people."""
        method: Any = scoring.event_intervals if len(sides) == 1 else scoring.event_differences
        people = [each.record.person for each in self.scored]
        scores = (side.score.event_scores for side in sides)
        return dict(method(*scores, groups=people, seed=self.score.options.seed))

    @property
    def is_shown(self) -> bool:
        """The episodes of an ECG detector have no exact onsets, so they are not shown."""
        return bool(self.pooled) and not self.score.kind.by_minutes

    def why_absent(self, group: str) -> str:
        """Point to the class that is scored instead."""
        if group in AHI_CLASSES and POOLED in self.pooled:
            return f"the classes are pooled; name {POOLED} instead, as in {POOLED}.f1"
        if group == POOLED and not self.score.options.rule.pool:
            return f"{POOLED} is scored only with --pool"
        return super().why_absent(group)

    @property
    def not_scored(self) -> dict[str, int]:
        """The detections of each class on the records whose truth cannot express that class."""
        return dict(total_of(events.not_scored for events in self.score.event_scores))

    def left_out(self, side: str) -> int:
        """Count the events outside the scored time, of the side ``truth`` or ``detected``."""
        return sum(getattr(events, f"{side}_left_out") for events in self.score.event_scores)

    def to_dict(self) -> Json:
        """Add what was left out."""
        if not self.scored:
            return {}
        left_out = {f"{side}_left_out": self.left_out(side) for side in ("truth", "detected")}
        return {self.name: self.figures, "not_scored": self.not_scored, **left_out}

    @classmethod
    def record_to_dict(cls, score: RecordScore) -> Json:
        """Give the record's hours and AHIs too."""
        return score.events.to_dict() if score.events else {}

    def warnings(self) -> Iterator[str]:
        """Yield the signs that the events are not what the rule expects."""
        score, rule = self.score, self.score.options.rule
        lengths = lengths_of([events.detected for events in score.event_scores])
        if len(lengths) and lengths.max() < _TOO_SHORT and not score.gives_probabilities:
            yield f"Every event is under {_TOO_SHORT:g} s long. Are the times in seconds?"
        is_late = score.kind.lag and "hypopnea" in score.identity.classes and len(lengths)
        if is_late and not (rule.pool and rule.lag):
            yield (
                f"{score.kind.in_words} shows an event late, and does not show its class. So the "
                f"event counts mean little without --pool --lag {score.kind.lag:g}."
            )
        undeclared = not (score.identity.kind or score.needs_minutes or score.gives_probabilities)
        if undeclared and len(lengths) and lengths.min() >= _EPISODE_SECONDS:
            yield "The detector marks only long episodes. If it reads the heart, pass --kind ecg."
        if not self.is_shown:
            return
        yield from self.shift_warnings
        for name in AHI_CLASSES if rule.pool else ():
            if not score.declares(name) and any(
                name in s.truth_classes for s in score.event_scores
            ):
                yield f"The detector declares no {name}s, but with --pool it must find them too."
        windows = next((each.windows for each in score.records if each.windows), None)
        if windows and not any(steps.min_duration for steps in score.steps):
            yield from fragment_warnings(lengths)
        if windows and is_coarse(windows):
            by_onset = rule.name.startswith("onset")
            yield (
                f"The events are joined windows of {shape_of(windows)[0]:g} s. One such event can "
                "hold several true events, so there is no AHI."
                + " Their onsets are not exact: match them with --rule overlap."
                * by_onset
            )

    @cached_property
    def shift_warnings(self) -> list[str]:
        """The warning that one shift in time would raise F1 a great deal, if it would."""
        return list(shift_warnings(self.scored))

    def notes(self) -> Iterator[str]:
        """Yield how many detections are in no figure."""
        if self.is_shown and (count := self.left_out("detected")):
            wake = ", such as during wake" * any(s.record.is_staged for s in self.score.records)
            yield f"Left out: {counted(count, 'detection')} outside the scored time{wake}."


@dataclass(frozen=True)
class _Rate:
    per_hour: float | None
    reason: str = "the length of the records is not known"

    def to_dict(self) -> float | None:
        return self.per_hour


class FalseAlarmMeasure(Measure):
    """False alarms for each scored hour."""

    name, title = "false_alarms_per_hour", "false alarms per hour"
    metrics: ClassVar[Mapping[str, Metric]] = {
        "": Metric(title, lambda fp, hours: fp / hours, ANY_SIZE, "low", 2)
    }
    by_class = True

    @cached_property
    def pooled(self) -> Mapping[str, _Rate]:
        """The rate of each class."""
        rates = scoring.false_alarms_per_hour(self.score.event_scores)
        return {name: _Rate(rate) for name, rate in rates.items()}

    def resample(self, *sides: Self) -> Intervals:
        """Resample the people."""
        people = [each.record.person for each in self.score.records if each.events]
        interval = partial(
            resample, metric=self.metrics[""], groups=people, seed=self.score.options.seed
        )
        return {
            name: {
                "": interval([false_alarm_hours(side.score.event_scores, name) for side in sides])
            }
            for name in self.pooled
        }

    def to_dict(self) -> Json:
        """Add the intervals."""
        intervals = {name: found[""].to_dict() for name, found in self.intervals.items()}
        return super().to_dict() | ({f"{self.name}_intervals": intervals} if intervals else {})


class TimingMeasure(Measure):
    """How early or late the matched detections are, and how much too long."""

    name, title = "timing", "timing error (s)"
    metrics: ClassVar[Mapping[str, Metric]] = {
        f"{error}.{key}": Metric(f"{error} {label}", None, ANY_NUMBER, "zero", 2)
        for error in ("onset", "duration")
        for key, label in (
            ("mean", "mean"),
            ("sd", "SD"),
            ("median", "median"),
            ("mean_absolute", "mean size"),
        )
    }
    by_class = True

    @cached_property
    def pooled(self) -> Mapping[str, scoring.TimingErrors]:
        """The errors of each class."""
        return scoring.timing_errors(self.score.event_scores)


class SecondMeasure(Measure):
    """Agreement second by second, without any matching."""

    name, title = "seconds", "agreement by second"
    metrics: ClassVar[Mapping[str, Metric]] = {
        "agreement": Metric("agreement by second"),
        "kappa": Metric("kappa by second", bounds=(-1.0, 1.0)),
    }
    by_class = True

    @cached_property
    def pooled(self) -> Mapping[str, scoring.SecondAgreement]:
        """The agreement of each class."""
        return scoring.second_agreement(self.score.event_scores)


def with_episodes_marked(
    records: Sequence[RecordScore], detector: Identity, truth: Identity | None
) -> tuple[RecordScore, ...]:
    """Note which sides mark episodes, whose number is no AHI. All records decide together."""
    scores = [each.events for each in records if each.events]
    found = lengths_of([score.detected[score.detected_in_scope] for score in scores])
    true = lengths_of([score.truth[score.truth_in_scope] for score in scores])
    sides = {
        "truth": truth is not None and marks_episodes(truth, true, np.empty(0)),
        "detected": marks_episodes(detector, found, true)
        or any(each.windows and is_coarse(each.windows) for each in records),
    }
    episodes = tuple(side for side, marked in sides.items() if marked)
    return tuple(
        replace(each, parts={**each.parts, "events": replace(each.events, episodes=episodes)})
        if each.events and episodes
        else each
        for each in records
    )


def lengths_of(parts: Sequence[EventColumns]) -> Floats:
    """Return the seconds of each event that has a length."""
    return np.concatenate([[], *((part.end - part.start)[part.has_length] for part in parts)])


def marks_episodes(identity: Identity, lengths: Floats, true_lengths: Floats) -> bool:
    """Tell whether a detector reads the heart, or mostly marks far more than one event at once."""
    if describe(identity.kind).by_minutes:
        return True
    if len(lengths) < (_ENOUGH if identity.kind else 1):
        return False
    usual = np.median(true_lengths) if len(true_lengths) else 0.0
    return bool(np.median(lengths) >= max(_EPISODE_SECONDS, 2 * usual))


def is_coarse(windows: RatedWindows) -> bool:
    """Tell whether a classifier's windows are too long to tell one event from the next."""
    return shape_of(windows)[0] > _LONGEST_COUNTABLE_WINDOW
