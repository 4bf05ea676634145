"""How several scorers agree with each other, and how the detectors compare with them.

A scorer is never held to a consensus that includes their own marks, since that would flatter them.
Each scorer is held to the consensus of the others, and each detector to that same consensus.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from apneabench.layout import UNDEFINED
from apneabench.results.detector import DetectorScore
from apneabench.results.measures.ahi import AhiMeasure
from apneabench.results.measures.epochs import EpochMeasure, MinuteMeasure
from apneabench.results.measures.events import EventMeasure, SecondMeasure
from apneabench.results.rows import Intervals, Json, Row, Sheet, span_of
from apneabench.scoring.bootstrap import MIN_PEOPLE, Interval

_MEASURES = EventMeasure, MinuteMeasure, EpochMeasure, SecondMeasure, AhiMeasure
_ALL = "all scorers"


@dataclass(frozen=True, eq=False, repr=False)
class Scorers:
    """The agreement of several scorers, as ``result.scorers``.

    Attributes
    ----------
    pairs
        By the names of two scorers: the score of the second, with the first as the truth.
    against_others
        By a scorer's name: their score against the consensus of the other scorers.
    detectors
        By a detector's name and then by a scorer's: the detector's score against that consensus.
    """

    pairs: Mapping[tuple[str, str], DetectorScore]
    against_others: Mapping[str, DetectorScore]
    detectors: Mapping[str, Mapping[str, DetectorScore]]

    @property
    def names(self) -> tuple[str, ...]:
        """The scorers, in the order given."""
        return tuple(self.against_others)

    @property
    def truth_in_words(self) -> str:
        """What the main figures of the result are measured against."""
        names = f"{', '.join(self.names[:-1])} and {self.names[-1]}"
        if self.detectors:
            return f"the consensus of {names}"
        return f"the consensus of the other scorers, for each of {names}"

    def __repr__(self) -> str:
        return f"<Scorers: {', '.join(map(repr, self.names))}>"

    def to_dict(self) -> Json:
        """Return the ``scorers`` of the JSON output."""
        return {
            "names": list(self.names),
            "pairs": [{"first": a, "second": b, **_figures(s)} for (a, b), s in self.pairs.items()],
            "against_others": {
                name: _beside(score, {d: own[name] for d, own in self.detectors.items()})
                for name, score in self.against_others.items()
            },
            "pooled": _beside(*self._pooled),
        }

    @cached_property
    def _pooled(self) -> tuple[DetectorScore, dict[str, DetectorScore]]:
        """The scorers, and each detector, with the counts against every consensus added up."""

        def joined(scores: Mapping[str, DetectorScore]) -> DetectorScore:
            records = tuple(each for score in scores.values() for each in score.records)
            return replace(scores[self.names[0]], records=records)

        return joined(self.against_others), {d: joined(own) for d, own in self.detectors.items()}

    def comparisons(self) -> Iterator[tuple[str, Row, Row]]:
        """Yield a scorer's name, a detector's main figure, and the scorer's same figure."""
        humans = {**self.against_others, _ALL: self._pooled[0]}
        for detector, own in self.detectors.items():
            scores = {**own, _ALL: self._pooled[1][detector]}
            for row in scores[_ALL].shown_rows:
                kind, group = type(row.measure), row.group
                is_claimed = not kind.by_class or scores[_ALL].declares(group)
                human = Row(humans[_ALL].measure(kind), group, row.key)
                if row.key == kind.main and is_claimed and human.value is not None:
                    for name, score in scores.items():
                        sides = score.measure(kind), humans[name].measure(kind)
                        yield name, Row(sides[0], group, row.key), Row(sides[1], group, row.key)

    def sheets(self) -> Iterator[Sheet]:
        """Yield the tables of the pairs, and that of the detectors beside the scorers."""
        lines: list[list[Row | str]] = [
            [row.group, f"{a} and {b}", row, Row(score.measure(SecondMeasure), row.group, "kappa")]
            for (a, b), score in self.pairs.items()
            for row in score.measure(EventMeasure).rows
            if row.key == "f1" and row.value is not None
        ]
        header = ["class", "pair of scorers", "F1", "kappa by second"]
        yield Sheet(EventMeasure, header, sorted(lines, key=lambda line: str(line[0])), 2)
        lines = [
            ["AHI", f"{b} minus {a}", *(Row(ahi, ahi.name, key) for key in ("bias", "icc"))]
            for (a, b), score in self.pairs.items()
            if Row(ahi := score.measure(AhiMeasure), ahi.name, "bias").value is not None
        ]
        if lines and not self.detectors:
            yield Sheet(EventMeasure, ["index", "pair of scorers", "events/h", "ICC"], lines, 2)
        lines = [
            [
                *(ours.detector, f"{ours.group} {ours.metric.label}", name),
                *(ours.cell(with_interval=False), theirs.cell(with_interval=False)),
                _difference(ours, theirs),
            ]
            for name, ours, theirs in self.comparisons()
        ]
        if lines:
            header = [
                "detector",
                "figure",
                "scorer",
                "the detector's",
                "the scorer's",
                "difference",
            ]
            yield Sheet(EventMeasure, header, lines, 3)

    def answers(self) -> Iterator[str]:
        """Yield, for each detector and class, whether the detector is as good as the scorers."""
        verdicts: dict[tuple[str, str], list[str]] = {}
        for name, ours, theirs in self.comparisons():
            if name == _ALL and (found := ours.minus(theirs)) and found.estimate is not None:
                figures = " against ".join(row.cell(with_interval=False) for row in (ours, theirs))
                line = f"{ours.group} {ours.metric.label} {figures}"
                verdicts.setdefault((ours.detector, _verdict(found)), []).append(line)
        for (detector, verdict), lines in verdicts.items():
            yield f"{detector} {verdict.format('; '.join(lines))}"

    def methods(self) -> Iterator[str]:
        """Yield the sentences about scorers for a paragraph of methods."""
        yield (
            "A consensus event was a stretch that more than half of the scorers marked, with the "
            "type that most of those gave it; a tie between apnea and hypopnea was a hypopnea. A "
            "stretch of under 10 s was kept only if it covered half of an event of most scorers."
        )
        if self.detectors:
            yield (
                "To compare a detector with the scorers, both the detector and each scorer were "
                "scored against the consensus of the other scorers."
            )

    def lines(self) -> Iterator[dict[str, Any]]:
        """Yield the same figures as rows for a DataFrame, each with the `truth` that it is of."""
        for (first, _), score in self.pairs.items():
            yield from _lines(score, first)
        for name, score in self.against_others.items() if self.detectors else ():
            for each in (score, *(own[name] for own in self.detectors.values())):
                yield from _lines(each, f"the scorers other than {name}", score)


def _lines(score: DetectorScore, truth: str, human: DetectorScore | None = None) -> Iterator[Json]:
    for group, intervals in score.measure(EventMeasure).intervals.items():
        if score.events[group].f1 is None:
            continue
        if human is not None and human is not score:
            differences = score.measure(EventMeasure).minus(human.measure(EventMeasure))
            intervals = intervals | {"f1_minus_scorer": differences[group]["f1"]}
        line: Json = {"detector": score.name, "truth": truth, "class": group}
        line |= score.events[group].to_dict() | {"complete": score.is_complete}
        for key, each in intervals.items():
            line |= {key: each.estimate, f"{key}_low": each.low, f"{key}_high": each.high}
        yield line


def _verdict(difference: Interval) -> str:
    if difference.low is None or difference.high is None:
        few = f" It takes {MIN_PEOPLE} people to tell whether a difference is more than chance."
        return "beside the scorers: {}." + few * (difference.people < MIN_PEOPLE)
    if difference.low <= 0 <= difference.high:
        return "is not clearly better or worse than the scorers: {}."
    return f"is {'better' if difference.low > 0 else 'worse'} than the scorers: {{}}."


def _difference(first: Row, second: Row) -> str:
    found = first.minus(second)
    if found is None or found.estimate is None:
        return UNDEFINED
    return f"{found.estimate:+z.3f}" + f" ({span_of(found, '+')})" * (found.low is not None)


def _figures(score: DetectorScore) -> Json:
    found = {key: item for kind in _MEASURES for key, item in score.measure(kind).to_dict().items()}
    return found | {"intervals": _plain(score.statistics.intervals)}


def _beside(human: DetectorScore, detectors: Mapping[str, DetectorScore]) -> Json:
    """A scorer's figures, with those of each detector and their differences from the scorer's."""
    entries = {}
    for name, score in detectors.items():
        found = [score.measure(kind).minus(human.measure(kind)) for kind in _MEASURES if kind.main]
        differences = {group: each for part in found for group, each in part.items()}
        entries[name] = _figures(score) | {"difference": _plain(differences)}
    return _figures(human) | {"detectors": entries}


def _plain(intervals: Intervals) -> Json:
    return {g: {key: each.to_dict() for key, each in own.items()} for g, own in intervals.items()}
