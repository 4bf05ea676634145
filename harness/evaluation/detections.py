"""Running one detector, without scoring it."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import asdict, dataclass
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np

from apneabench.candidates.kinds import describe
from apneabench.data import Data, read_options
from apneabench.evaluation.preparing import prepare
from apneabench.layout import printable
from apneabench.progress import tracked
from apneabench.recordings.display import counted, html_lines, html_table
from apneabench.recordings.errors import InputError
from apneabench.recordings.events import Event
from apneabench.recordings.formats.common.unknown_labels import warn_of_unused
from apneabench.recordings.probabilities import DEFAULT_THRESHOLD, RatedWindows
from apneabench.results.failures import Failure, first_of
from apneabench.results.measures.events import is_coarse, marks_episodes
from apneabench.running.jobs import check_workers, run_all
from apneabench.running.nights import Night
from apneabench.running.plan import Identity, OneDetector, Plan
from apneabench.scoring.postprocessing import PostProcessing, fragment_warnings
from apneabench.version import VERSION

if TYPE_CHECKING:
    import pandas as pd

COLUMNS = ("record", "start", "end", "type", "confidence")
_ROWS_SHOWN = 10


@dataclass(frozen=True, eq=False, kw_only=True)
class Detections:
    """What `detect` returns.

    Attributes
    ----------
    detector
        Which detector ran.
    events
        The events of each record on which it succeeded, by the record's name.
    indices
        For the same records: hours, AHI and RDI, and the AHI by body position where known. A
        detector of episodes has ``None`` for each, and a ``reason``; one of SpO2 adds ``odi``.
    sha256
        For the same records: the checksum of the data.
    failures
        The other records.
    notes
        The readers' warnings.
    labels
        What the user said that labels mean.
    windows, threshold
        A classifier's probabilities by record, and from which of them its events were made.
    """

    detector: Identity
    events: Mapping[str, tuple[Event, ...]]
    indices: Mapping[str, Mapping[str, Any]]
    sha256: Mapping[str, str]
    failures: tuple[Failure, ...]
    notes: tuple[str, ...]
    labels: Mapping[str, str]
    windows: Mapping[str, RatedWindows]
    threshold: float
    _steps: PostProcessing

    def __repr__(self) -> str:
        return printable(f"<Detections of {self._totals()}>")

    def _repr_html_(self) -> str:
        columns = columns_of(self)
        first = html_table(columns, islice(rows_of(self, columns), _ROWS_SHOWN))
        return first + html_lines([f"{self._totals()}. to_frame() gives every event."])

    def _totals(self) -> str:
        events = counted(sum(map(len, self.events.values())), "event")
        failed = f"; FAILED on {len(self.failures)} more" if self.failures else ""
        return f"{self.detector.name}: {events} in {counted(len(self.events), 'record')}{failed}"

    def to_frame(self) -> pd.DataFrame:
        """Return the events as a table.

        Returns
        -------
        pandas.DataFrame
            A row for each event. Its times are in seconds from the start of its record.
        """
        import pandas as pd

        columns = columns_of(self, "evidence")
        numbers = {"start", "end", "confidence", "alarm"}.intersection(columns)
        frame = pd.DataFrame(rows_of(self, columns), columns=columns)
        return frame.astype(dict.fromkeys(numbers, float))

    def to_dict(self) -> dict[str, Any]:
        """Return the detections as plain values.

        Returns
        -------
        dict
            What ``apneabench detect --json`` prints.
        """
        shown = columns_of(self, "evidence")[1:]
        return {
            "schema": 1,
            "version": VERSION,
            "detector": self.detector.to_dict(),
            "settings": {"labels": dict(self.labels), **vars(self._steps)},
            "records": {
                name: {
                    "sha256": self.sha256[name],
                    "indices": self.indices[name],
                    "events": [{key: getattr(e, key) for key in shown} for e in events],
                    **({"windows": self.windows[name].to_dict()} if name in self.windows else {}),
                }
                for name, events in self.events.items()
            },
            "failures": [asdict(failure) for failure in self.failures],
            "notes": list(self.notes),
        }


def columns_of(found: Detections, *more: str) -> list[str]:
    """Return the header of the events table. It ends in ``alarm`` if any event has one."""
    has_alarm = any(e.alarm is not None for events in found.events.values() for e in events)
    return [*COLUMNS, *more, *["alarm"] * has_alarm]


def rows_of(found: Detections, columns: Sequence[str]) -> Iterator[list[Any]]:
    """Yield each event as a row under that header."""
    for name, events in found.events.items():
        yield from ([name, *(getattr(e, key) for key in columns[1:])] for e in events)


def detect(
    detector: OneDetector,
    data: Data,
    *,
    records: str | Iterable[str] | None = None,
    settings: Mapping[str, object] | None = None,
    smooth: float = 0.0,
    threshold: float = DEFAULT_THRESHOLD,
    merge_gap: float = 0.0,
    min_duration: float = 0.0,
    channels: Mapping[str, str] | None = None,
    columns: Mapping[str, str] | None = None,
    units: Mapping[str, str] | None = None,
    labels: Mapping[str, str] | None = None,
    jobs: int = 0,
    timeout: float | None = None,
    progress: bool = False,
) -> Detections:
    """Run a detector on recordings, which need no annotations.

    Parameters
    ----------
    detector
        A function, or a name that `load_detector` takes.
    data
        What `load` takes, or cases.
    smooth, threshold, merge_gap, min_duration
        The post-processing, as for `score`. All but `threshold` are in seconds.
    records, settings, channels, columns, units, labels, jobs, timeout, progress
        As for `score`.

    Returns
    -------
    Detections
        The events and the AHI of each record, and the records on which the detector failed.

    Raises
    ------
    InputError
        If the detector cannot be loaded, or no record has the channel that it needs.

    Examples
    --------
    >>> import apneabench as ab
    >>> nights = ab.synthesize("severe", hours=0.25).cases
    >>> found = ab.detect(lambda recording: [(10, 16), (18, 25)], nights, merge_gap=2)
    >>> found.to_frame()[["start", "end", "type"]]
       start   end   type
    0   10.0  25.0  apnea
    """
    check_workers(jobs, timeout)
    steps = PostProcessing(smooth, threshold, merge_gap, min_duration)
    options = read_options(channels, columns, units, labels)
    entries, _, sources = prepare(detector, data, options, records=records, settings=settings)
    identity = entries[0].identity
    if describe(identity.kind).is_filter:
        raise InputError(f"{identity.name} finds no events. Use `apneabench filter` or `score`.")
    plan = Plan(entries, needs_truth=False, timeout=timeout, steps=steps)
    with closing(run_all(plan, sources, jobs, None)) as finished:
        by_name = {r.name: r for r in tracked(finished, len(sources), "Detecting", shown=progress)}
    runs = [by_name[source.name] for source in sources]
    warn_of_unused(options.labels, (text for run in runs for text in run.label_texts))

    def failure(run: Night) -> str | None:
        return run.unusable or run.tracks[identity.name].failure

    if all(run.unusable or run.tracks[identity.name].lacks_input for run in runs):
        raise InputError(first_of([str(failure(run)) for run in runs]))
    done = {run.name: run.tracks[identity.name] for run in runs if failure(run) is None}
    indices = {name: outcome.indices for name, outcome in done.items()}
    windows = {name: outcome.windows for name, outcome in done.items() if outcome.windows}
    lengths = np.array([e.duration for o in done.values() for e in o.events])
    if marks_episodes(identity, lengths, np.empty(0)) or any(map(is_coarse, windows.values())):
        indices = {name: _without_rates(each) for name, each in indices.items()}
    elif describe(identity.kind).index == "ODI":
        indices = {name: _as_odi(each) for name, each in indices.items()}
    notes = [note for run in runs for note in run.notes]
    if windows and not min_duration:
        notes += fragment_warnings(lengths)
    if lengths.size and not windows and (smooth or threshold != DEFAULT_THRESHOLD):
        flag = "--smooth" if smooth else "--threshold"
        notes.append(f"{flag} has no effect, because {identity.name} gives no probabilities.")
    return Detections(
        detector=identity,
        events={name: outcome.events for name, outcome in done.items()},
        indices=indices,
        sha256={name: by_name[name].sha256 for name in done},
        failures=tuple(Failure(r.name, str(failure(r))) for r in runs if r.name not in done),
        notes=tuple(notes),
        labels=options.labels,
        windows=windows,
        threshold=steps.threshold,
        _steps=steps,
    )


def _as_odi(indices: Mapping[str, Any]) -> dict[str, Any]:
    reason = "SpO2 alone shows desaturations, and not apneas and hypopneas"
    kept = {**indices, "odi": indices["ahi"], "ahi": None, "rdi": None, "reason": reason}
    if "by_position" in kept:
        kept["by_position"] = {k: _as_odi(v) for k, v in kept["by_position"].items()}
    return kept


def _without_rates(indices: Mapping[str, Any]) -> dict[str, Any]:
    reason = "the detector marks episodes, each of which may hold many events"
    kept: dict[str, Any] = {**indices, "ahi": None, "rdi": None, "reason": reason}
    if "by_position" in kept:
        kept["by_position"] = {k: _without_rates(v) for k, v in kept["by_position"].items()}
    return kept
