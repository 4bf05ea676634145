"""Running records on a Dask cluster.

Detectors run in child processes there too, so that a bad one cannot take a Dask worker down.
"""

import contextlib
import itertools
import threading
import uuid
from collections.abc import Generator, Sequence
from functools import partial
from pathlib import Path

from apneabench.recordings.cases import Source
from apneabench.recordings.errors import InputError
from apneabench.running.bench import Bench
from apneabench.running.isolation import Isolated
from apneabench.running.plan import Plan
from apneabench.running.record import run_record
from apneabench.running.runs import RecordRun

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
) -> Generator[RecordRun, None, None]:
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


def _task(key: str, plan: Plan, folder: str, source: Source) -> RecordRun:
    host = _take(key) or Isolated(partial(Bench, plan), folder)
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
