"""A result as the document that ``--json`` prints."""

from dataclasses import asdict
from itertools import combinations
from typing import Any

from apneabench.results.data import ResultData
from apneabench.results.detector import DetectorScore
from apneabench.results.measures import MEASURES
from apneabench.results.measures.baseline import BaselineMeasure
from apneabench.results.records import Record, RecordScore

#: Keys are added freely. This rises only if one is ever removed or changes its meaning.
SCHEMA = 1


def result_to_dict(result: ResultData) -> dict[str, Any]:
    """Return the figures with all that is needed to repeat them. Undefined is ``None``."""
    pairs = combinations(result.detectors, 2)
    return {
        "schema": SCHEMA,
        "version": result.version,
        "passed": result.passed,
        "rule": result.rule.to_dict() | {"description": result.rule.describe()},
        "settings": dict(result.settings),
        "truth": result.truth and result.truth.to_dict(),
        "detectors": {name: _detector(score) for name, score in result.detectors.items()},
        "differences": [result.compare(a, b).to_dict() for a, b in pairs],
        **result.selection.to_dict(),
        **({"scorers": result.scorers.to_dict()} if result.scorers else {}),
        "records": {record.name: _record(record) for record in result.records},
        "unscored": [asdict(failure) for failure in result.unscored],
    }


def _detector(score: DetectorScore) -> dict[str, Any]:
    figures: dict[str, Any] = {}
    for measure in score.measures.values():
        figures |= measure.to_dict()
    figures |= score.measure(BaselineMeasure).about(score.measures.values())
    if score.event_scores:
        figures |= {"evidence": score.evidence, **score.diagnosis.to_dict()}
    return {
        **figures,
        "failures": [asdict(failure) for failure in score.failures],
        "detector": score.identity.to_dict(),
        "cautions": score.cautions,
        "targets": [target.to_dict() for target in score.targets()],
        **{key: value for key, value in score.statistics.to_dict().items() if key not in figures},
        "records": {each.record.name: _record_score(each) for each in score.records},
    }


def _record_score(score: RecordScore) -> dict[str, Any]:
    figures: dict[str, Any] = {}
    for measure in MEASURES:
        figures |= measure.record_to_dict(score)
    if score.unrecognised:
        figures["unrecognised"] = dict(score.unrecognised)
    return figures | {"failure": score.failure}


def _record(record: Record) -> dict[str, Any]:
    plain = ("person", "origin", "sha256", "hours", "minutes_left_out")
    return {name: getattr(record, name) for name in plain} | {
        "unrecognised": dict(record.unrecognised),
        "notes": list(record.notes),
        "correction": record.correction and asdict(record.correction),
    }
