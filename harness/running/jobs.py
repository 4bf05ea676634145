"""Spreading records over worker processes, on this machine or on a Dask cluster.

Each way yields the same results, as they finish. On a cluster, detectors run in child processes
too, so that a bad one cannot take a Dask worker down.

A hang or a crash costs only one detector on one record.
"""

import contextlib
import itertools
import os
import queue
import threading
import uuid
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, ThreadPoolExecutor, wait
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from apneabench.candidates import builtin
from apneabench.recordings.cases import Source
from apneabench.recordings.errors import InputError
from apneabench.running.isolation import CrashError, Host, InProcess, Isolated
from apneabench.running.nights import Night, Track
from apneabench.running.plan import Entry, Plan
from apneabench.running.worker import Worker
from apneabench.scoring.epochs import as_labels

Runs = Generator[Night, None, None]
_T = TypeVar("_T")

#: Unasked, no more cores are taken than this, since each process holds a night in memory.
_MOST_CORES = 2
#: This many tasks are handed out per worker, so that finished results cannot pile up.
_TASKS_PER_WORKER = 2
#: On Windows, Ctrl-C is noticed only between waits, so none is longer than this many seconds.
_WAIT = 0.1
_CONNECT_SECONDS = 10
#: On a cluster, a child waits this long for its run's next record before it ends.
_IDLE_SECONDS = 30

#: On a Dask worker: the waiting children, each with the key of its run and its idle timer.
_waiting: dict[Isolated, tuple[str, threading.Timer]] = {}
_lock = threading.Lock()


def check_workers(jobs: int, timeout: float | None) -> None:
    """Refuse a number of workers or a time limit that makes no sense."""
    if jobs < 0:
        raise InputError(f"jobs is the number of worker processes, so it cannot be {jobs}.")
    if timeout is not None and not timeout > 0:
        raise InputError(f"timeout must be above 0 seconds, not {timeout:g}.")


def usual_jobs(*detectors: str | None) -> int:
    """Return the workers for a command that does not say.

    A user's detector gets one, since it may fill a GPU or write to a file of a fixed name.
    """
    if not set(detectors) <= {*builtin.DESCRIPTIONS, None}:
        return 1
    free = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(free or 1, _MOST_CORES)


def run_all(
    plan: Plan,
    sources: Sequence[Source],
    jobs: int,
    scheduler: str | None,
    kept: Mapping[str, Mapping[str, Track]] | None = None,
) -> Runs:
    """Run on Dask if a scheduler is given, else in `jobs` new processes; with 0, in this one.

    `kept` holds the tracks that are known already, by record and detector.
    """
    build = partial(Worker, plan)
    tasks = (
        partial(run_record, plan=plan, source=source, kept=(kept or {}).get(source.name, {}))
        for source in sources
    )
    if scheduler is not None:
        key = uuid.uuid4().hex
        calls = (partial(_in_waiting_child, key, build, str(Path.cwd()), task) for task in tasks)
        return on_cluster(scheduler, calls, key)
    if jobs == 0 and plan.timeout is None:
        return _here(build, tasks)
    count = max(min(jobs, len(sources)), 1)
    hosts = [Isolated(build, one_thread=plan.is_built_in) for _ in range(count)]
    idle: queue.SimpleQueue[Isolated] = queue.SimpleQueue()
    for host in hosts:
        idle.put(host)

    def in_idle_child(task: Callable[[Host], Night]) -> Night:
        try:
            return task(host := idle.get())
        finally:
            idle.put(host)

    return in_threads(count, (partial(in_idle_child, task) for task in tasks), hosts)


def _here(build: Callable[[], Worker], tasks: Iterable[Callable[[Host], Night]]) -> Runs:
    host = InProcess(build)
    yield from (task(host) for task in tasks)


def in_threads(
    count: int, calls: Iterable[Callable[[], _T]], hosts: Iterable[Isolated]
) -> Generator[_T, None, None]:
    """Yield the results of calls that wait for `hosts`. The hosts are stopped at the end."""
    with ThreadPoolExecutor(count) as threads:
        try:
            yield from _as_finished(threads, count, calls)
        finally:
            for host in hosts:
                host.close()


def on_cluster(
    scheduler: str, calls: Iterable[Callable[[], _T]], key: str = ""
) -> Generator[_T, None, None]:
    """Yield the results of calls on Dask. The children of the run `key` are stopped at the end."""
    try:
        import distributed
    except ImportError:
        raise InputError("--scheduler needs Dask: install the extra apneabench[dask].") from None
    try:
        client = distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError):
        raise InputError(f"No Dask scheduler answers at {scheduler}.") from None
    with client:
        executor: Any = client.get_executor(pure=False)
        try:
            yield from _as_finished(executor, max(sum(client.nthreads().values()), 8), calls)
        finally:
            with contextlib.suppress(OSError):
                executor.shutdown(wait=False)
                client.run(_dismiss_all, key, on_error="ignore")


def _as_finished(
    executor: Executor, workers: int, calls: Iterable[Callable[[], _T]]
) -> Iterator[_T]:
    pending = map(executor.submit, calls)
    running = set(itertools.islice(pending, _TASKS_PER_WORKER * workers))
    while running:
        done, running = wait(running, _WAIT, FIRST_COMPLETED)
        running.update(itertools.islice(pending, len(done)))
        yield from (future.result() for future in done)


def _in_waiting_child(
    key: str, build: Callable[[], Worker], folder: str, task: Callable[[Host], Night]
) -> Night:
    """On a Dask worker, reuse the run's child, which saves loading the detectors again."""
    host = _take(key) or Isolated(build, folder)
    try:
        run = task(host)
    except BaseException:
        host.close()
        raise
    timer = threading.Timer(_IDLE_SECONDS, _dismiss, (host,))
    timer.daemon = True
    with _lock:
        _waiting[host] = key, timer
        timer.start()
    return run


def _take(key: str) -> Isolated | None:
    with _lock:
        host = next((host for host, (owner, _) in _waiting.items() if owner == key), None)
        if host is not None:
            _waiting.pop(host)[1].cancel()
    return host


def _dismiss(host: Isolated) -> None:
    with _lock:
        is_idle = _waiting.pop(host, None) is not None
    if is_idle:
        host.close()


def _dismiss_all(key: str) -> None:
    while host := _take(key):
        host.close()


#: A worker can be killed from outside. Only a crash that happens again is the detector's.
_TRIES = 2


def run_record(host: Host, plan: Plan, source: Source, kept: Mapping[str, Track]) -> Night:
    """Open the record in the `Worker`, and run the truth, the detectors and the reference.

    A detector whose track is `kept`, from training or from a grid, is not called again.
    """
    session = _Session(host, source)
    try:
        run: Night = session.call("open", source)
    except CrashError as crash:
        return Night(name=source.name, unusable=f"Reading {source.name} crashed: {crash}.")
    if run.unusable:
        return run
    tracks = {}
    for index, entry in enumerate(plan.everyone):
        if entry is not plan.truth and entry.identity.name in kept:
            track = session.track("measured", kept[entry.identity.name])
        else:
            track = session.track("run", index, timeout=plan.timeout)
        run = replace(run, label_texts=(*run.label_texts, *track.label_texts))
        if plan.truth is not None and index == 0:
            run = _with_truth(run, entry, track, plan.steps.threshold)
            if run.unusable:
                return run
        else:
            tracks[entry.identity.name] = track
    run = replace(run, tracks=tracks)
    # A filter is measured against the reference, so it is always wanted there.
    if run.reference is None and (plan.reference or run.breaths is not None):
        same = [e for e in plan.entries if e.given == run.reference_name and not e.changes]
        reference = tracks[same[0].identity.name] if same else session.track("run_reference")
        run = replace(run, reference=reference)
    return run


def _with_truth(run: Night, entry: Entry, track: Track, threshold: float) -> Night:
    name = entry.identity.name
    if track.failure is not None:
        cause = track.failure
        told = cause if track.lacks_input else f"The truth {name} failed on {run.name}: {cause}"
        return replace(run, unusable=told)
    if track.curve is not None:
        return replace(run, reference_name=name, reference=track)
    assert run.spans is not None
    spans = run.spans if track.spans is None else track.spans
    if len(run.spans) and not len(spans):
        cause = "it has no breathing signal. Check the flow and pressure channels."
        return replace(run, unusable=f"The truth {name} cannot score {run.name}: {cause}")
    if track.windows:
        try:
            return replace(
                run, truth=Track(labels=as_labels(track.windows, threshold)), spans=spans
            )
        except InputError as error:
            return replace(run, unusable=f"The truth {name} cannot score {run.name}: {error}")
    return replace(run, truth=replace(track, classes=entry.identity.classes), spans=spans)


class _Session:
    """Calls on a host, which open the record again after the worker has been replaced."""

    def __init__(self, host: Host, source: Source) -> None:
        self._host, self._source = host, source
        self._lost = False

    def call(self, method: str, *arguments: object, timeout: float | None = None) -> Any:
        for tries_left in reversed(range(_TRIES)):
            try:
                if self._lost and method != "open":
                    self._host.call("open", self._source)
                self._lost = True
                result = self._host.call(method, *arguments, timeout=timeout)
            except CrashError:
                if not tries_left:
                    raise
            else:
                self._lost = False
                break
        return result

    def track(self, method: str, *arguments: object, timeout: float | None = None) -> Track:
        try:
            track: Track = self.call(method, *arguments, timeout=timeout)
        except TimeoutError:
            return Track(failure=f"The detector was stopped at the timeout of {timeout:g} s.")
        except CrashError as crash:
            return Track(failure=f"The detector crashed the interpreter: {crash}.")
        return track
