"""The results of `check` as one HTML file: the levels, the data sheet and each failure."""

import os
from collections.abc import Iterable
from pathlib import Path

from apneabench.conformance import results as shown
from apneabench.conformance.picture import draw_fault, draw_filtered
from apneabench.conformance.results import CheckOutcome, CheckResult
from apneabench.layout import printable
from apneabench.plots.style import WIDTH
from apneabench.recordings.atomic import staged_file
from apneabench.report import images
from apneabench.report.page import check_report_path
from apneabench.version import VERSION


def write_check_report(
    results: CheckResult | Iterable[CheckResult],
    path: str | os.PathLike[str],
    *,
    overwrite: bool = False,
) -> None:
    """Write the results of `check` as one HTML file that works offline.

    The file has the verdict at each level, the data sheet, and a plot of each failure.

    Parameters
    ----------
    results
        What `check` returned, for one detector or for several. For the data sheet, call `check`
        with ``measure=True``.
    path
        The file to write.
    overwrite
        Whether an existing file may be replaced.

    Raises
    ------
    InputError
        If the file exists or cannot be written, or if its name ends in ``.pdf``.

    Examples
    --------
    >>> from apneabench import check
    >>> from apneabench.report import write_check_report
    >>> result = check("pitfall-leak", only="high-leak", timeout=None)
    >>> write_check_report(result, "check.html")
    """
    import jinja2

    check_report_path(Path(path), overwrite=overwrite)
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=lambda value: printable(value) if type(value) is str else value,
    )
    with images.report_style():
        page = environment.get_template("conformance.html").render(
            results=[results] if isinstance(results, CheckResult) else list(results),
            shown=shown,
            picture_of=_picture_of,
            full_width=WIDTH,
            lane_pitch=images.LANE_PITCH,
            version=VERSION,
        )
    with staged_file(Path(path), overwrite=overwrite) as scratch:
        scratch.write_text(page, encoding="utf-8", errors="backslashreplace", newline="\n")


def _picture_of(failure: CheckOutcome) -> images.Picture | None:
    """Draw the recording of a failure, unless it is empty."""
    case, answer = failure.case, failure.answer
    if case is None or not case.recording.duration:
        return None
    if (breaths := case.recording.breaths) is not None:
        return images.picture(
            draw_filtered(breaths.times, breaths.ve, answer.curve if answer else None)
        )
    return images.picture(draw_fault(case, answer.events if answer else (), at=failure.at))
