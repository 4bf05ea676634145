"""Looking at nights, with or without detectors and truth."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing
from typing import Any

from apneabench.data import (
    Data,
    patterns_of,
    pick_records,
    read_options,
)
from apneabench.evaluation.preparing import prepare, sources_with_truth
from apneabench.evaluation.results import NothingScoredError
from apneabench.evaluation.scores import score
from apneabench.recordings.cases import Source
from apneabench.recordings.errors import InputError
from apneabench.results.failures import Failure, first_of
from apneabench.running.checksums import read_again
from apneabench.running.jobs import run_all
from apneabench.running.nights import Night
from apneabench.running.plan import Detectors, Plan
from apneabench.scoring.postprocessing import STEPS, PostProcessing
from apneabench.viewing.packing import Json
from apneabench.viewing.page import (
    FEW,
    MOST,
    View,
    arousal_lanes,
    choice_note,
    measured_lane,
    pack_night,
    render,
    scored_night,
    truth_lanes,
    with_outcome,
    worst_first,
    worst_in_words,
)


def view(
    detectors: Detectors | None = None,
    data: Data | None = None,
    *,
    records: str | Iterable[str] | None = None,
    channels: Mapping[str, str] | None = None,
    columns: Mapping[str, str] | None = None,
    units: Mapping[str, str] | None = None,
    labels: Mapping[str, str] | None = None,
    offset: float | None = None,
    drift: float | None = None,
    **scoring: Any,
) -> View:
    """Make a page in which to browse whole nights, with each detector's mistakes.

    It needs neither a detector nor a truth. The page holds the signals and the records' names, so
    share it only as you would share the data.

    Parameters
    ----------
    detectors
        As for `score`. Without any, the page shows the signals and the annotations.
    data
        As for `score`: paths or cases. The default is the built-in fixtures.
    records
        Names or patterns such as ``"night-0*"``, of which up to 20 records are shown. By default,
        the three records with the most mistakes are shown.
    channels, columns, units, labels, offset, drift
        How to read the files, as for `load`.
    **scoring
        Other arguments of `score`, such as `rule`, `truth` or `settings`.

    Returns
    -------
    View
        The page. Write it with its method `save`, or let Jupyter show it.

    Raises
    ------
    InputError
        If no record can be read, or if `truth` is given without a detector.

    Examples
    --------
    >>> import apneabench
    >>> apneabench.view("envelope", records="hypopneas").save("hypopneas.html")
    """
    reading: dict[str, Any] = {"channels": channels, "columns": columns, "units": units}
    reading |= {"labels": labels, "offset": offset, "drift": drift}
    options, patterns = read_options(**reading), patterns_of(records)
    room = MOST if patterns else FEW
    nights: list[Json] = []
    unscored: Sequence[Failure] = ()
    if detectors is None or (isinstance(detectors, list | tuple | dict) and not detectors):
        if scoring.get("truth") is not None:
            raise InputError(
                "--truth needs a detector to compare with it. To see only the events of "
                "that detector, name it without --truth."
            )
        found = sources_with_truth(data, options, patterns, [None], scoring.get("scorers"))
        plan, sources = Plan((), needs_truth=False), pick_records(found, patterns)
    else:
        try:
            result = score(detectors, data, records=patterns, **reading, **scoring)
        except NothingScoredError as error:
            unscored = error.unscored
        else:
            unscored = result.unscored
            ranked = worst_first(result, [record.name for record in result.records])
            nights = [scored_night(result, name) for name in ranked[:room]]
            if not unscored or len(nights) == room:
                notes = choice_note(room, len(ranked) + len(unscored), worst_in_words(result))
                return render(nights, notes + _not_scored(unscored))
        shared = {name: scoring.get(name) for name in ("settings", "kind")}
        entries, _, found = prepare(detectors, data, options, records=patterns, **shared)
        steps = PostProcessing(**{name: scoring[name] for name in STEPS if name in scoring})
        plan = Plan(entries, needs_truth=False, timeout=scoring.get("timeout"), steps=steps)
        wanted = {failure.record for failure in unscored}
        sources = [source for source in found if source.name in wanted]

    total, unreadable = len(nights) + len(sources), []
    for source in sources:
        if len(nights) == room:
            break
        with closing(run_all(plan, [source], scoring.get("jobs", 0), None)) as runs:
            (run,) = runs
        if run.unusable:
            unreadable.append(run.unusable)
        else:
            nights.append(_plain_night(source, run, plan.steps.threshold))
    if not nights:
        raise InputError(first_of(unreadable))
    notes = choice_note(len(nights), total - len(unreadable), "that come first")
    return render(nights, notes + (_not_scored(unscored) or unreadable))


def _not_scored(unscored: Sequence[Failure]) -> list[str]:
    others = f" {len(unscored) - 1} more are not scored." if len(unscored) > 1 else ""
    return [f"Not scored: {unscored[0].message}{others}"] if unscored else []


def _plain_night(source: Source, run: Night, threshold: float) -> Json:
    """Show a record's own annotations, and the detectors' events unjudged."""
    case = read_again(source, run.sha256)
    rows = [*arousal_lanes(case), *truth_lanes(case)]
    for name, outcome in run.tracks.items():
        lane = measured_lane(name, outcome.events, case)
        rows.append(with_outcome(lane, outcome.failure, outcome.windows, threshold))
    facts = [f"{row['name']}: {row.get('failure', row['holds'])}" for row in rows]
    return pack_night(case, rows, " · ".join([*facts, *run.notes]) or "No events.", None)
