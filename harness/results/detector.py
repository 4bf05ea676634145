"""One detector's score as users meet it: thin views of its measures."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar, cast

from apneabench import scoring
from apneabench.candidates.references import REFERENCES, default_settings
from apneabench.layout import figure, printable
from apneabench.recordings.display import counted, first_few, html_lines, html_table
from apneabench.results.diagnosis import Diagnosis, Examined
from apneabench.results.measures import MEASURES
from apneabench.results.measures.ahi import AhiMeasure
from apneabench.results.measures.baseline import BaselineMeasure, Change
from apneabench.results.measures.epochs import EpochMeasure, MinuteMeasure
from apneabench.results.measures.events import (
    EventMeasure,
    FalseAlarmMeasure,
    SecondMeasure,
    TimingMeasure,
)
from apneabench.results.measures.latency import LatencyMeasure
from apneabench.results.measures.ventilation import VentilationMeasure
from apneabench.results.records import ScoredRecords, total_of
from apneabench.results.rows import Intervals, Measure, Row, sheets
from apneabench.results.selection import Settings, in_words
from apneabench.results.targets import Bounds, Gates, Target
from apneabench.running.plan import Identity
from apneabench.scoring import score_events
from apneabench.scoring.agreement import SubjectAgreement, SubjectCounts
from apneabench.scoring.epochs import Epochs
from apneabench.scoring.latency import Latency
from apneabench.scoring.metrics import EpochCounts
from apneabench.scoring.roc import Ranking
from apneabench.scoring.to_dict import ToDict
from apneabench.scoring.ventilation import FilterScore

if TYPE_CHECKING:
    import pandas as pd

_Measure = TypeVar("_Measure", bound=Measure)

#: A truth follows another rule if more than this share, and this many, of its hypopneas have no
#: confirmation. Some always lack one, where arousals were not exported or the probe slipped.
_UNCONFIRMED_SHARE, _UNCONFIRMED_COUNT = 1 / 3, 2


@dataclass(frozen=True, eq=False, repr=False)
class DetectorScore(ScoredRecords):
    """The score of one detector on all records. Get it with ``result[name]``.

    Pooled figures come from the summed counts of the records. They are not means of ratios.

    Attributes
    ----------
    identity
        The detector's name, kind, settings and checksum.
    records
        Its score on each record, with `record`, `events`, `minutes`, `epochs` and `failure`.
    unscored
        The records that could not be scored, each with the reason.

    Examples
    --------
    >>> import apneabench
    >>> found = apneabench.match([(100, 120), (300, 315)], [(102, 121)])["detected"]
    >>> found.events["apnea"].sensitivity
    0.5
    >>> found.misses["start"].tolist()
    [300.0]
    """

    gates: Gates = field(default_factory=Gates)

    def __repr__(self) -> str:
        main = (row for row in self.shown_rows if row.key == row.measure.main)
        parts = [f"{row.group} {row.metric.label} {figure(row.value)}" for row in main]
        parts.append(counted(len(self.records), "record") + ", incomplete" * (not self.is_complete))
        return printable(f"<DetectorScore of {self.name}: {', '.join(parts)}>")

    def _repr_html_(self) -> str:
        tables = (html_table(s.header, s.texts(), s.labels) for s in sheets(self.shown_rows))
        return "".join([*tables, html_lines(self.cautions)])

    @cached_property
    def measures(self) -> dict[type[Measure], Measure]:
        """Each measure of this detector. A measure computes its figures on first use."""
        return {kind: kind(self) for kind in MEASURES}

    def measure(self, kind: type[_Measure]) -> _Measure:
        """Return one of the `measures`."""
        return cast(_Measure, self.measures[kind])

    @property
    def shown_rows(self) -> list[Row]:
        """The rows of the measures that judge this detector."""
        return [row for each in self.measures.values() if each.is_shown for row in each.rows]

    @property
    def by_minutes(self) -> bool:
        """Whether minutes judge this detector on this data."""
        return self.measure(MinuteMeasure).is_shown

    @property
    def not_scored(self) -> dict[str, int]:
        """The detections of each class on the records whose truth cannot express that class."""
        return self.measure(EventMeasure).not_scored

    @property
    def truth_left_out(self) -> int:
        """How many true events lie outside the scored time."""
        return self.measure(EventMeasure).left_out("truth")

    @property
    def detected_left_out(self) -> int:
        """How many detections lie outside the scored time, or match a true event that does."""
        return self.measure(EventMeasure).left_out("detected")

    @property
    def minutes(self) -> EpochCounts | None:
        """The pooled minutes, with `accuracy`, `sensitivity`, `specificity` and `kappa`."""
        return self.measure(MinuteMeasure).pooled.get("minutes")

    @property
    def minutes_reason(self) -> str | None:
        """Why there are no `minutes`."""
        return self.measure(MinuteMeasure).reason

    @property
    def subjects(self) -> SubjectCounts | None:
        """How many subjects get the right class of the PhysioNet/CinC Challenge 2000."""
        return self.measure(MinuteMeasure).subjects

    @property
    def epochs(self) -> EpochCounts | None:
        """The pooled epochs, with the figures of `minutes`, and `auroc` and `auprc`."""
        return self.measure(EpochMeasure).pooled.get("epochs")

    @property
    def epochs_reason(self) -> str | None:
        """Why there are no `epochs`, though there should be."""
        return self.measure(EpochMeasure).reason

    @property
    def record_epochs(self) -> list[Epochs]:
        """The epochs of each record that has any."""
        return self.measure(EpochMeasure).epochs

    @property
    def ranking(self) -> Ranking | None:
        """All epochs by their probability. The ROC curve is drawn from this."""
        return self.measure(EpochMeasure).ranking

    @property
    def epoch_subjects(self) -> SubjectAgreement | None:
        """How well each person's rate of positive epochs is told."""
        return self.measure(EpochMeasure).subjects

    @property
    def ventilation(self) -> FilterScore | None:
        """A filter's pooled errors. ``None`` if the filter failed on any record."""
        return self.measure(VentilationMeasure).pooled.get("ventilation")

    @cached_property
    def evidence(self) -> dict[str, dict[str, int]]:
        """For each class, how many detections rest on what."""
        total = total_of(score.evidence for score in self.records)
        by_class: dict[str, dict[str, int]] = {}
        for (name, evidence), count in sorted(total.items()):
            by_class.setdefault(name, {})[evidence] = count
        return by_class

    @cached_property
    def statistics(self) -> "Statistics":
        """Intervals, confusion, timing, curves and AHI agreement, each computed on first use."""
        return Statistics(self)

    @property
    def cautions(self) -> list[str]:
        """What must go with its figures: the warnings about it and its truth, and its settings."""
        changed = changed_settings(self.identity)
        settings = [f"{self.name} ran with {in_words(changed)}."] if changed else []
        own = (f"{self.name}: {line}" for line in detector_warnings(self))
        return [*truth_warnings(self), *settings, *own]

    @cached_property
    def diagnosis(self) -> Diagnosis:
        """The causes of the mistakes, and the traits that go with them."""
        examined = [Examined.of(each) for each in self.records if each.events]
        return Diagnosis(examined, [self.options.rule.scored_as(c) for c in self.identity.classes])

    @property
    def pairs(self) -> "pd.DataFrame":
        """The matched pairs of all records."""
        return self._stacked(lambda each: each.score.pairs)

    @property
    def misses(self) -> "pd.DataFrame":
        """The true events that were not found, each with its cause and its traits."""
        return self._stacked(lambda each: each.mistakes("misses"))

    @property
    def false_alarms(self) -> "pd.DataFrame":
        """The detections that match nothing, each with its cause and its traits."""
        return self._stacked(lambda each: each.mistakes("false_alarms"))

    @property
    def per_record(self) -> "pd.DataFrame":
        """A row for each record and class, with the record's `truth_ahi` and `detected_ahi`.

        Minutes, epochs and ventilation count as classes here.
        """
        import pandas as pd

        rows = []
        for score in self.records:
            parts: dict[str, Any] = dict(score.events.counts) if score.events else {}
            parts |= {"minutes": score.minutes, "ventilation": score.ventilation}
            parts["epochs"] = score.epochs.counts if score.epochs else None
            figures = {name: part.to_dict() for name, part in parts.items() if part} or {"": {}}
            record = score.record
            facts = {"record": record.name, "person": record.person, "hours": record.hours}
            ahis = {key: getattr(score.events, key, None) for key in ("truth_ahi", "detected_ahi")}
            rows += [
                {**facts, "class": name, **values, **ahis, "failure": score.failure}
                for name, values in figures.items()
            ]
        return pd.DataFrame(rows)

    @property
    def latency(self) -> dict[str, Latency]:
        """The `delays` of each class, and `share_within` a delay. Empty without alarm times."""
        return dict(self.measure(LatencyMeasure).pooled)

    @property
    def changes(self) -> "pd.DataFrame":
        """The events that differ from the baseline. Empty without one.

        The columns are record, change, class, start, end, type and confidence. A change is
        ``lost``, ``gained``, ``new false alarm`` or ``fixed false alarm``.
        """
        return self.measure(BaselineMeasure).to_frame()

    @property
    def differences(self) -> dict[str, Change]:
        """Each figure minus that of the baseline, by its name, with `value` and `interval`."""
        return self.measure(BaselineMeasure).changes(self.measures.values())

    def targets(self, targets: Bounds = None, *, limits: Bounds = None) -> tuple[Target, ...]:
        """Compare the figures with targets and limits.

        Without arguments, the gates are those that `score` was given, or else the targets of
        ``--require``.

        Parameters
        ----------
        targets
            What each figure must exceed, such as ``{"apnea.f1": 0.9}``.
        limits
            What each figure must not exceed, such as ``{"apnea.latency.p95": 15}``.

        Returns
        -------
        tuple of Target
            For each gate its `name`, the `value`, and whether it is `met`.
        """
        return (Gates.of(targets, limits) or self.gates).judge(self.measures.values())

    def meets(self, targets: Bounds = None, *, limits: Bounds = None) -> bool:
        """Tell whether the detector passes.

        Parameters
        ----------
        targets, limits
            As for `targets`.

        Returns
        -------
        bool
            True if a gate could be judged, none is missed, and the run is complete.
        """
        gates = Gates.of(targets, limits) or self.gates
        return gates.are_met(gates.judge(self.measures.values()))

    def _stacked(self, part: "Callable[[Examined], pd.DataFrame]") -> "pd.DataFrame":
        import pandas as pd

        names = [score.record.name for score in self.records if score.events]
        scored = dict(zip(names, self.diagnosis.records, strict=True))
        scored = scored or {"": Examined(score_events((), ()))}
        frames = {name: part(each) for name, each in scored.items()}
        stacked: pd.DataFrame = pd.concat(frames, names=["record"])
        return stacked.reset_index(level=0).reset_index(drop=True)


class Statistics:
    """What `DetectorScore.statistics` gives. Dicts are keyed by class."""

    def __init__(self, score: DetectorScore) -> None:
        self._score, self._events = score, score.event_scores

    def __repr__(self) -> str:
        return printable(f"<Statistics of {self._score.name}: {', '.join(self._names)}>")

    def _repr_html_(self) -> str:
        return html_lines([repr(self)[1:-1]]) + _as_html(self.intervals)

    @property
    def _names(self) -> list[str]:
        names = ["confusion", "timing", "false_alarms_per_hour", "seconds", "precision_recall"]
        return ["intervals", *([*names, "by_tolerance", "ahi"] if self._events else [])]

    @property
    def intervals(self) -> Intervals:
        """The 95% intervals of each class's figures, and of those of ``minutes`` and ``epochs``."""
        judging = (each for each in self._score.measures.values() if each.main)
        return {group: found for each in judging for group, found in each.intervals.items()}

    @cached_property
    def confusion(self) -> scoring.Confusion:
        """Events by true and detected type, with misses and false alarms."""
        return scoring.type_confusion(self._events)

    @property
    def timing(self) -> dict[str, scoring.TimingErrors]:
        """The onset and duration errors of the matched pairs."""
        return dict(self._score.measure(TimingMeasure).pooled)

    @property
    def false_alarms_per_hour(self) -> dict[str, float | None]:
        """False alarms per scored hour."""
        return {row.group: row.value for row in self._score.measure(FalseAlarmMeasure).rows}

    @property
    def seconds(self) -> dict[str, scoring.SecondAgreement]:
        """Agreement second by second."""
        return dict(self._score.measure(SecondMeasure).pooled)

    @cached_property
    def precision_recall(self) -> dict[str, scoring.PrecisionRecall]:
        """A curve for each class whose detections all have a confidence."""
        return scoring.precision_recall(self._events)

    @cached_property
    def by_tolerance(self) -> scoring.ToleranceCurve:
        """F1 against the tolerance."""
        return scoring.f1_by_tolerance(self._events)

    @property
    def ahi(self) -> scoring.AhiAgreement:
        """How well the detected AHI agrees with the true one."""
        return self._score.measure(AhiMeasure).pooled.get("ahi") or scoring.ahi_agreement([])

    def to_dict(self) -> dict[str, Any]:
        """Return what the truth allows, as plain JSON values."""
        return {name: _plain(getattr(self, name)) for name in self._names}


@dataclass(frozen=True)
class Difference(ToDict):
    """The figures of `first` minus those of `second`, by class or ``minutes`` and by figure."""

    first: str
    second: str
    intervals: Intervals

    def __repr__(self) -> str:
        parts = []
        for group, figures in self.intervals.items():
            name = "accuracy" if "accuracy" in figures else "f1"
            if (value := figures[name].estimate) is not None:
                parts.append(f"{group} {name} {value:+.3f}")
        return printable(f"<Difference, {self.first} minus {self.second}: {', '.join(parts)}>")

    def _repr_html_(self) -> str:
        return html_lines([f"{self.first} minus {self.second}"]) + _as_html(self.intervals)


def _as_html(intervals: Intervals) -> str:
    rows = [
        (group, name, each.estimate, each.low, each.high, each.reason or "")
        for group, figures in intervals.items()
        for name, each in figures.items()
    ]
    header = ("class", "figure", "estimate", "95% from", "to", "")
    return html_table(header, rows, labels=2) if rows else ""


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    return value.to_dict() if hasattr(value, "to_dict") else value


def changed_settings(detector: Identity) -> Settings:
    """Return the settings that the user changed."""
    if detector.as_typed in REFERENCES and detector.settings:
        usual = asdict(default_settings(detector.as_typed))
        return {k: v for k, v in detector.settings.items() if usual.get(k, v) != v}
    return detector.settings if detector.sha256 else {}


def trained_on(score: DetectorScore) -> list[str]:
    """Return the records of the people whom the detector has seen."""
    records = [each.record for each in score.records]
    likeness = [each.track.likeness for each in score.records]
    # One night with a known name and id, and other content, shows that the ids mean other people.
    signs = {"copy"} if "namesake" in likeness and "copy" not in likeness else {"copy", "id"}
    people = {r.person or r.name for r, own in zip(records, likeness, strict=True) if own in signs}
    return [record.name for record in records if (record.person or record.name) in people]


def truth_warnings(score: DetectorScore) -> Iterator[str]:
    """Yield the doubts about the truth, which are the same for every detector."""
    records = [each.record for each in score.records]
    yield from dict.fromkeys(line for record in records for line in record.cautions)
    neither, checked = map(sum, zip(*(r.unconfirmed_hypopneas for r in records), strict=True))
    if neither > max(_UNCONFIRMED_COUNT, _UNCONFIRMED_SHARE * checked):
        yield (
            f"{neither} of {checked} true hypopneas have neither a 3% dip in SpO2 nor an arousal "
            "in the files, so the AASM rule misses them. Were the arousals exported?"
        )


def detector_warnings(score: DetectorScore) -> Iterator[str]:
    """Yield the warnings about one detector, without its name."""
    if seen := trained_on(score):
        yield (
            f"{len(seen)} of {len(score.records)} records are of people it was trained on "
            f"({first_few(seen, 3)}), so its figures are optimistic. Score it on other people, or "
            "with --cv."
        )
    for measure in score.measures.values():
        yield from measure.warnings()
