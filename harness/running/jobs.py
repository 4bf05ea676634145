"""Spreading records over worker processes, on this machine or on a Dask cluster.

Each way yields the same results, as they finish. On a cluster, detectors run in child processes
too, so that a bad one cannot take a Dask worker down.
"""

import contextlib
import itertools
import queue
import threading
import uuid
from collections.abc import Generator, Sequence
from functools import partial
from pathlib import Path

from apneabench.candidates import builtin
from apneabench.recordings.cases import Source
from apneabench.recordings.errors import InputError
from apneabench.running.forking import can_fork, usual_cores
from apneabench.running.isolation import InProcess, Isolated, Pool
from apneabench.running.nights import Night
from apneabench.running.plan import Plan
from apneabench.running.record import run_record
from apneabench.running.worker import Worker, is_built_in

Runs = Generator[Night, None, None]

#: This many records are handed out per worker, so that finished results cannot pile up.
_RECORDS_PER_WORKER = 2
#: On Windows, Ctrl-C is noticed only between waits, so none is longer than this many seconds.
_WAIT = 0.1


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
    return usual_cores() if set(detectors) <= {*builtin.DESCRIPTIONS, None} else 1


def run_all(
    plan: Plan,
    sources: Sequence[Source],
    jobs: int,
    scheduler: str | None,
    pool: Pool | None = None,
) -> Runs:
    """Run on Dask if a scheduler is given, else in `jobs` processes; with 0, in this one.

    The processes end with the run, unless they are those of a `pool`.
    """
    if scheduler is not None:
        return run_on_dask(plan, sources, scheduler)
    if jobs == 0 and plan.timeout is None:
        return _here(plan, sources)
    return _in_workers(plan, sources, max(jobs, 1), pool)


def _here(plan: Plan, sources: Sequence[Source]) -> Runs:
    host = InProcess(partial(Worker, plan))
    for source in sources:
        yield run_record(host, plan, source)


def _in_workers(plan: Plan, sources: Sequence[Source], jobs: int, pool: Pool | None) -> Runs:
    forks = is_built_in(plan) and can_fork(sources)
    with contextlib.ExitStack() as stack:
        if pool is None or forks:
            pool = stack.enter_context(contextlib.closing(Pool()))
        hosts = stack.enter_context(pool.hosting(partial(Worker, plan), min(jobs, len(sources))))
        for host in hosts if forks else ():
            host.fork()
        yield from _on_hosts(plan, sources, hosts)


def _on_hosts(plan: Plan, sources: Sequence[Source], hosts: Sequence[Isolated]) -> Runs:
    waiting: queue.SimpleQueue[Source | None] = queue.SimpleQueue()
    finished: queue.SimpleQueue[Night | BaseException] = queue.SimpleQueue()
    work = partial(_work, plan, waiting, finished)
    threads = [threading.Thread(target=work, args=(host,), daemon=True) for host in hosts]
    pending = iter(sources)
    try:
        for source in itertools.islice(pending, _RECORDS_PER_WORKER * len(hosts)):
            waiting.put(source)
        for thread in threads:
            thread.start()
        for _ in sources:
            run = _next_of(finished)
            if isinstance(run, BaseException):
                raise run
            for source in itertools.islice(pending, 1):
                waiting.put(source)
            yield run
    except BaseException:
        for host in hosts:
            host.close()
        raise
    finally:
        for _ in hosts:
            waiting.put(None)
        for thread in filter(threading.Thread.is_alive, threads):
            thread.join(_WAIT)  # While one lives, nothing after this run can fork.


def _work(
    plan: Plan,
    waiting: queue.SimpleQueue[Source | None],
    finished: queue.SimpleQueue[Night | BaseException],
    host: Isolated,
) -> None:
    try:
        while (source := waiting.get()) is not None:
            finished.put(run_record(host, plan, source))
    except BaseException as error:
        finished.put(error)


def _next_of(finished: "queue.SimpleQueue[Night | BaseException]") -> Night | BaseException:
    while True:
        with contextlib.suppress(queue.Empty):
            return finished.get(timeout=_WAIT)


_CONNECT_SECONDS = 10

#: Tasks are kept in flight per worker thread, so that finished results cannot pile up.
_TASKS_PER_THREAD = 2

#: A child waits this long for its run's next record, which saves loading the detectors again.
_IDLE_SECONDS = 30

#: On a Dask worker: the waiting children, each with the key of its run and its idle timer.
_waiting: dict[Isolated, tuple[str, threading.Timer]] = {}
_lock = threading.Lock()


def run_on_dask(
    plan: Plan, sources: Sequence[Source], scheduler: str
) -> Generator[Night, None, None]:
    """Yield the runs as they finish."""
    try:
        import distributed
    except ImportError:
        raise InputError("--scheduler needs Dask: install the extra apneabench[dask].") from None
    try:
        client = distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError):
        raise InputError(f"No Dask scheduler answers at {scheduler}.") from None
    key = uuid.uuid4().hex
    with client:
        task = partial(_task, key, plan, str(Path.cwd()))
        pending = (client.submit(task, source, pure=False) for source in sources)
        window = _TASKS_PER_THREAD * max(sum(client.nthreads().values()), 8)
        running = distributed.as_completed(itertools.islice(pending, window), loop=client.loop)
        try:
            for future in running:
                running.update(list(itertools.islice(pending, 1)))
                yield future.result()
        finally:
            with contextlib.suppress(OSError):
                client.run(_dismiss_all, key, on_error="ignore")


def _task(key: str, plan: Plan, folder: str, source: Source) -> Night:
    host = _take(key) or Isolated(partial(Worker, plan), folder)
    try:
        run = run_record(host, plan, source)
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
