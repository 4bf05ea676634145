"""Filling the templates. Users' text reaches them as plain strings, and is escaped there."""

import math
import os
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from itertools import combinations
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from apneabench.layout import printable
from apneabench.plots import selection
from apneabench.plots.scores import (
    indices,
    plot_agreement,
    plot_comparison,
    plot_confusion,
    plot_precision_recall,
    plot_roc,
    plot_timing,
    plot_tolerance,
)
from apneabench.plots.selection import extent, night_lanes
from apneabench.plots.style import COLOURS, WIDTH, clock_time
from apneabench.plots.ventilation import plot_filters
from apneabench.recordings.atomic import refuse_existing, staged_file
from apneabench.recordings.display import counted
from apneabench.report import images
from apneabench.report.gallery import MOST_RECORDS, build_gallery
from apneabench.results.data import ResultData
from apneabench.results.explanation import evidence, findings
from apneabench.results.failures import Failure, by_message
from apneabench.results.measures import MEASURES
from apneabench.results.measures.ahi import AhiMeasure
from apneabench.results.measures.epochs import EpochMeasure
from apneabench.results.methods import methods
from apneabench.results.records import Record
from apneabench.results.rows import sheets, span_of
from apneabench.results.summary import heading
from apneabench.results.warnings import notes_of, warnings_of
from apneabench.scoring.agreement import SEVERITIES, judge_subject
from apneabench.scoring.bootstrap import MIN_PEOPLE
from apneabench.scoring.ventilation import FILTER_METRICS

_MOST_MESSAGES, _LONGEST_MESSAGE, _MOST_CURVES = 20, 4000, 12

#: What draws each picture, by the name and the key under which the templates find it.
_Plots = Mapping[str, Mapping[Any, Callable[[], Figure]]]


def write_report(
    result: ResultData,
    path: str | os.PathLike[str],
    *,
    targets: Mapping[str, float] | None = None,
    overwrite: bool = False,
) -> None:
    """Write a result as one HTML file that works offline.

    Parameters
    ----------
    result
        What `score`, `match` or `load_result` returned. A few of its records are read again, to
        draw mistakes over their signals.
    path
        The file to write.
    targets
        What the verdict rests on, such as ``{"apnea.f1": 0.9}``; by default those of ``--require``.
    overwrite
        Whether an existing file may be replaced.

    Raises
    ------
    InputError
        If the file exists or cannot be written, or a target is unusable.
    """
    refuse_existing([Path(path)], overwrite=overwrite)
    with images.report_style():
        page = _render(result, targets)
    with staged_file(Path(path), overwrite=overwrite) as scratch:
        scratch.write_text(page, encoding="utf-8", errors="backslashreplace", newline="\n")


def _render(result: ResultData, targets: Mapping[str, float] | None) -> str:
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        counted=counted,
        number=_number,
        span=span_of,
        titled=selection.titled,
        grouped=_grouped,
        subject=judge_subject,
    )
    environment.globals.update(
        ahi_caveats=lambda score: score.measure(AhiMeasure).caveats(),
        has_own_epochs=lambda score: score.measure(EpochMeasure).is_shown,
        evidence=evidence,
        findings=findings,
        kinds={kind.name: kind for kind in MEASURES},
        sheets=sheets,
        figures_of=selection.figures_of,
        colour_of=lambda score: selection.colour_of(result, score),
        colours=COLOURS,
        severities=SEVERITIES,
        full_width=WIDTH,
        lane_pitch=images.LANE_PITCH,
        most_records=MOST_RECORDS,
        fewest_people=MIN_PEOPLE,
    )
    is_ventilation = result.shown[0].kind.is_filter or all(
        record.reference_curve for record in result.records
    )
    plots = _filter_plots(result) if is_ventilation else _detector_plots(result, targets)
    about = _about_filters(result) if is_ventilation else _about_detectors(result)
    if not is_ventilation:
        about["gallery"] = build_gallery(result)
    return environment.get_template("report.html").render(
        result=result,
        targets=targets,
        facts=[line.partition(": ")[::2] for line in heading(result).splitlines()],
        caveats=[*warnings_of(result, of_readers=False), *notes_of(result)],
        methods=methods(result),
        notes=result.notes,
        is_ventilation=is_ventilation,
        **about,
        **{group: {key: _drawn(plot) for key, plot in plots[group].items()} for group in plots},
    )


def _drawn(plot: Callable[[], Figure]) -> images.Picture:
    return images.picture(plot())


def _detector_plots(result: ResultData, targets: Mapping[str, float] | None) -> _Plots:
    measures = selection.measures(result)
    classes = [name for name in measures if name != "minutes"]
    plots: dict[str, Callable[[], Figure]] = {}
    if measures:
        plots["comparison"] = partial(plot_comparison, result, targets=targets)
    if classes:
        plots["tolerance"] = partial(plot_tolerance, result)
        if any(score.statistics.precision_recall for score in measures[classes[0]]):
            plots["precision_recall"] = partial(plot_precision_recall, result)
        plots["timing"] = partial(plot_timing, result)
    if with_epochs := [score for score in result.shown if score.epochs]:
        plots["roc"] = partial(plot_roc, result)
    return {
        "plots": plots,
        "epoch_agreements": {
            score: partial(plot_agreement, result, detector=score.name)
            for score in with_epochs
            if (people := score.epoch_subjects) and people.truth[1:] and not indices(score).size
        },
        "agreements": {
            score: partial(plot_agreement, result, detector=score.name)
            for score in result.shown
            if indices(score).size
        },
        "confusions": {
            score.name: partial(plot_confusion, result, detector=score.name)
            for score in result.shown
            if selection.by_events(score) or score.minutes
        },
    }


def _about_detectors(result: ResultData) -> dict[str, Any]:
    measures = selection.measures(result)
    return {
        "with_epochs": [score for score in result.shown if score.epochs],
        "measures": measures,
        "classes": [name for name in measures if name != "minutes"],
        "by_events": [score for score in result.shown if selection.by_events(score)],
        "differences": [result.compare(a.name, b.name) for a, b in combinations(result.shown, 2)],
        "timelines": _timelines(result),
    }


def _filter_plots(result: ResultData) -> _Plots:
    """Draw the records on which any filter strays furthest from the reference."""

    def stray(index: int) -> float:
        errors = (score.records[index].ventilation for score in result.detectors.values())
        return max(error.rms_deviation if error else math.inf for error in errors)

    drawable = [k for k, record in enumerate(result.records) if record.reference_curve]
    worst = sorted(drawable, key=stray, reverse=True)[:_MOST_CURVES]
    return {"curves": {k: partial(plot_filters, result, result.records[k].name) for k in worst}}


def _about_filters(result: ResultData) -> dict[str, Any]:
    has_clean = any(record.clean for record in result.records)
    return {
        "shown_figures": {
            name: metric.label
            for name, metric in FILTER_METRICS.items()
            if has_clean or "deviation" in name
        },
    }


def _timelines(result: ResultData) -> Iterator[tuple[Record, str, str]]:
    """Yield each record with the time that its strip covers, and the strip."""
    as_events = [selection.by_events(score) for score in result.shown]
    for index, record in enumerate(result.records):
        lanes = night_lanes(result, index, as_events)
        start, end = extent(lanes)
        covered = " to ".join(clock_time(time)[:-3] for time in (start, end))
        yield (
            record,
            "no scored time" if record.hours == 0 else covered,
            images.strip(lanes, start, end),
        )


def _grouped(failures: tuple[Failure, ...]) -> list[tuple[str, list[str]]]:
    """Gather the records under each message; beyond the first few messages, under one."""
    shown = [Failure(failure.record, _shortened(failure.message)) for failure in failures]
    kept = list(by_message(shown))[:_MOST_MESSAGES]
    other = "Other messages, which --json gives in full."
    groups = by_message(f if f.message in kept else Failure(f.record, other) for f in shown)
    return [(message, [failure.record for failure in same]) for message, same in groups.items()]


def _shortened(message: str) -> str:
    """Keep the end, since a traceback ends with its cause."""
    text = printable(message.expandtabs())
    return f"…{text[-_LONGEST_MESSAGE:]}" if len(text) > _LONGEST_MESSAGE else text


def _number(value: float | None, form: str = ".3f") -> str:
    return "\N{EN DASH}" if value is None else format(value, form)
