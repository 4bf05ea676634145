"""Filling the templates. Users' text reaches them as plain strings, and is escaped there."""

import hashlib
import math
import os
import re
import shlex
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from apneabench.candidates import builtin
from apneabench.layout import figure, printable
from apneabench.plots import selection
from apneabench.plots.scores import (
    plot_agreement,
    plot_comparison,
    plot_confusion,
    plot_latency,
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
from apneabench.recordings.errors import InputError, InputWarning
from apneabench.report import images, tables
from apneabench.report.gallery import build_gallery
from apneabench.results.data import ResultData, with_gates
from apneabench.results.detector import DetectorScore
from apneabench.results.explanation import evidence, findings, main_error
from apneabench.results.failures import Failure, by_message
from apneabench.results.measures import MEASURES
from apneabench.results.methods import methods
from apneabench.results.records import Record, ScoringOptions
from apneabench.results.rows import Row
from apneabench.results.summary import answers, heading, is_listed, unreported_lines
from apneabench.results.targets import Bounds, Gates
from apneabench.results.verdicts import verdicts
from apneabench.results.warnings import notes_of, warnings_of
from apneabench.running.checksums import files_checksum
from apneabench.running.plan import Identity
from apneabench.scoring import Rule
from apneabench.scoring.bootstrap import MIN_PEOPLE
from apneabench.version import VERSION

_MOST_MESSAGES, _LONGEST_MESSAGE, _MOST_LINES = 20, 4000, 200
_MOST_CURVES, _MOST_WORST = 12, 3


def write_report(
    result: ResultData,
    path: str | os.PathLike[str],
    *,
    targets: Bounds = None,
    limits: Bounds = None,
    overwrite: bool = False,
    command: str | None = None,
) -> None:
    """Write a result as one HTML file that works offline.

    The report opens with the main figures and the comparison in words. It goes on with all
    figures, the causes of the mistakes with examples, each record, and the provenance. It holds
    record names and excerpts of signals, so share it only as you would share the data.

    Parameters
    ----------
    result
        What `score`, `match` or `load_result` returned. A few of its records are read again, to
        draw mistakes over their signals.
    path
        The file to write. End its name in ``.html``. For a PDF, print that file from a browser.
    targets, limits
        What figures must exceed and must not exceed, such as ``{"apnea.f1": 0.9}``. The default is
        the gates that `score` was given, or else the targets of ``--require``.
    overwrite
        Whether an existing file may be replaced.
    command
        The command that repeats the run, such as ``"python evaluate.py"``. The report shows it
        under Provenance. Without it, the report gives the scoring options as flags.

    Raises
    ------
    InputError
        If the file exists or cannot be written, if its name ends in ``.pdf``, or if a target is
        unusable.

    Examples
    --------
    >>> import apneabench
    >>> from apneabench.report import write_report
    >>> result = apneabench.match([(100, 120), (300, 315)], [(102, 121)])
    >>> write_report(result, "report.html", targets={"apnea.f1": 0.6})
    """
    file = Path(path)
    check_report_path(file, overwrite=overwrite)
    if file.suffix.lower() not in (".html", ".htm"):
        advice = f"{file} will hold HTML. End its name in .html, so that a browser shows it."
        warnings.warn(advice, InputWarning, stacklevel=2)
    with images.report_style():
        page = _render(with_gates(result, Gates.of(targets, limits)), command)
    with staged_file(file, overwrite=overwrite) as scratch:
        scratch.write_text(page, encoding="utf-8", errors="backslashreplace", newline="\n")


def check_report_path(path: Path, *, overwrite: bool) -> None:
    """Raise unless `write_report` could write there. Call it before slow work, to fail early."""
    if path.suffix.lower() == ".pdf":
        raise InputError(
            f"The report is HTML, so it cannot be written as {path}. Name it "
            f"{path.with_suffix('.html')}, open it in a browser, and print it to PDF."
        )
    refuse_existing([path], overwrite=overwrite)


def _render(result: ResultData, command: str | None) -> str:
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
        figure=figure,
        titled=selection.titled,
        grouped=_grouped,
        headings=re.compile(r'<section id="(\w+)">\n<h2[^>]*>([^<]+)').findall,
    )
    environment.globals.update(
        tables=tables,
        kinds={kind.name: kind for kind in MEASURES},
        evidence=evidence,
        findings=findings,
        checksums=partial(_checksums, result),
        colour_of=partial(selection.colour_of, result),
        colours=COLOURS,
        full_width=WIDTH,
        lane_pitch=images.LANE_PITCH,
        fewest_people=MIN_PEOPLE,
        most_lines=_MOST_LINES,
    )
    is_ventilation = result.shown[0].kind.is_filter or all(
        record.reference_curve for record in result.records
    )
    measures = selection.measures(result)
    by_events = [score for score in result.shown if selection.by_events(score)]
    return environment.get_template("report.html").render(
        result=result,
        verdicts=verdicts(result).splitlines(),
        facts=[line.partition(": ")[::2] for line in heading(result).splitlines()],
        main_rows=_main_rows(result),
        answers=[*answers(result), *unreported_lines(result)],
        warnings=list(warnings_of(result)),
        notes=list(notes_of(result)),
        worst={name: _worst_records(score) for name, score in result.detectors.items()},
        is_ventilation=is_ventilation,
        measures=measures,
        classes=[name for name in measures if name != "minutes"],
        by_events=by_events,
        with_epochs=[score for score in result.shown if score.epochs],
        erring=[
            score
            for score in result.detectors.values()
            if score in by_events and main_error(score.name, score.diagnosis)
        ],
        has_end_flags=any(
            e.truth.marks_end.any() or e.detected.marks_end.any()
            for score in by_events
            for e in score.event_scores
        ),
        truth_name=selection.truth_name((record.origin for record in result.records), result),
        timelines=_timelines(result),
        gallery=None if is_ventilation else build_gallery(result),
        command=command,
        flags=shlex.join(_flags(result)),
        methods=methods(result),
        **_pictures(result, is_ventilation),
    )


def _main_rows(result: ResultData) -> list[Row]:
    """Return the rows that the terminal shows. A detector that has none there keeps all its own."""
    rows = [row for row in result.rows() if row.measure.main]
    listed = [row for row in rows if is_listed(result, row)]
    having = {row.detector for row in listed}
    return [row for row in rows if row in listed or row.detector not in having]


def _pictures(result: ResultData, is_ventilation: bool) -> dict[str, dict[Any, images.Picture]]:
    """Draw each plot that the result allows, by the names under which the templates find it."""

    def allowed(plots: Mapping[Any, Callable[[], Figure]]) -> dict[Any, images.Picture]:
        drawn = {}
        for key, plot in plots.items():
            with suppress(InputError):  # A plot refuses a result that has nothing for it.
                drawn[key] = images.picture(plot())
        return drawn

    plots: dict[str, Callable[[], Figure]] = {
        "comparison": partial(plot_comparison, result, skip_empty=True),
        "latency": partial(plot_latency, result),
        "timing": partial(plot_timing, result),
        "tolerance": partial(plot_tolerance, result, skip_empty=True),
        "roc": partial(plot_roc, result),
    }
    if any(selection.by_events(s) and s.statistics.precision_recall for s in result.shown):
        plots["precision_recall"] = partial(plot_precision_recall, result, skip_empty=True)
    names = [score.name for score in result.shown]
    curves = _furthest_first(result)[:_MOST_CURVES] if is_ventilation else []
    return {
        "plots": allowed(plots),
        "agreements": allowed({n: partial(plot_agreement, result, detector=n) for n in names}),
        "confusions": allowed({n: partial(plot_confusion, result, detector=n) for n in names}),
        "curves": allowed(
            {k: partial(plot_filters, result, result.records[k].name) for k in curves}
        ),
    }


def _furthest_first(result: ResultData) -> list[int]:
    """Order the exercise tests by how far any filter strays from the reference."""

    def stray(index: int) -> float:
        errors = (score.records[index].ventilation for score in result.detectors.values())
        return max(error.rms_deviation if error else math.inf for error in errors)

    drawable = [k for k, record in enumerate(result.records) if record.reference_curve]
    return sorted(drawable, key=stray, reverse=True)


def _worst_records(score: DetectorScore) -> list[tuple[int, str]]:
    """Return the indices of the records with most mistakes, each with their number in words."""
    if score.kind.is_filter:
        errors = {k: e.rms_deviation for k, s in enumerate(score.records) if (e := s.ventilation)}
        worst = sorted(errors, key=lambda k: -errors[k])[:_MOST_WORST] if len(errors) > 1 else []
        return [(k, f"{errors[k]:.2f} L/min from the reference") for k in worst if errors[k]]
    counts = list(selection.count_mistakes(score))
    noun = "wrong minute" if score.minutes else "wrong epoch"
    noun = "mistake" if selection.by_events(score) else noun
    order = sorted(range(len(counts)), key=lambda k: -counts[k]) if counts[1:] else []
    return [
        (k, "failed" if score.records[k].failure is not None else counted(counts[k], noun))
        for k in order[:_MOST_WORST]
        if counts[k]
    ]


def _flags(result: ResultData) -> Iterator[str]:
    """Yield the rule, and the other options that are not the default, as they are typed."""
    rule, usual = asdict(result.rule), asdict(Rule()) | asdict(ScoringOptions(Rule()))
    yield from ("--rule", rule.pop("name"))
    if result.rule.name != "iou":
        del rule["iou"]
    for name, value in (rule | dict(result.settings)).items():
        flag = "--" + name.replace("_", "-")
        if isinstance(value, Mapping):  # Such as `channels`, whose flag is --channel.
            yield from (w for k, v in value.items() for w in (flag.removesuffix("s"), f"{k}={v}"))
        elif value not in (None, "grid", usual.get(name, 0)):
            yield from (flag,) if value is True else (flag, str(value).removesuffix(".0"))


def _checksums(result: ResultData, detector: Identity) -> Iterator[tuple[str, str]]:
    """Yield what a detector is made of, with checksums. That of a file is what sha256sum gives."""
    name, _, own = detector.as_typed.removesuffix(" (reference)").partition(":")
    is_shipped = result.version == VERSION and detector.as_typed not in result.selection.trained
    files = {}
    if name in builtin.TRAINABLE and own and files_checksum([Path(own)]) == detector.sha256:
        files["SHA-256 of its weights"] = Path(own)
    elif detector.sha256:
        yield "Checksum of its code and files", detector.sha256
    elif name in builtin.TRAINABLE and is_shipped:
        module = Path(str(builtin.module_of(name).__file__))
        files["SHA-256 of the built-in weights"] = module.with_name("weights.npz")
    for key, value in detector.settings.items():
        if isinstance(value, str) and os.path.isfile(value):  # noqa: PTH113 (never raises)
            files[f"SHA-256 of the file in {key}, when this report was written"] = Path(value)
    for what, file in files.items():
        with suppress(OSError), file.open("rb") as stream:
            yield what, hashlib.file_digest(stream, "sha256").hexdigest()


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
