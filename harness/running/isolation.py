"""Hosting an object in a child process that may hang, crash or print without harm.

The process pools on PyPI stop a worker but not the programs that it started, need a guarded
``__main__``, and cannot run inside Dask's daemonic workers. A plain subprocess has none of these
limits.
"""

import contextlib
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import traceback
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any

import cloudpickle

from apneabench.recordings.errors import InputError

# -P keeps the user's folder, with its own json.py or scoring.py, out of the child's first imports.
_CHILD = (
    "-P",
    "-c",
    "import sys; sys.path[:] = sys.argv[1:]; "
    "from apneabench.running.isolation import serve; serve()",
)

_Process = subprocess.Popen[bytes]

#: Set in a child while it unpickles a request, which imports the modules of the user's functions.
_importing = threading.Event()


class CrashError(Exception):
    """The child process ended during a call."""


class UnsendableError(InputError):
    """The hosted object cannot be copied to another process. The argument says why."""

    def __str__(self) -> str:
        return (
            f"The detector cannot be sent to another process ({self.args[0]}). Name it as "
            "file.py:function, or run it in this process: with timeout=None, and without jobs."
        )


class InProcess:
    """Host the object here, for debuggers and notebooks. Only printing is contained."""

    def __init__(self, build: Callable[[], object]) -> None:
        with stdout_to_stderr():
            self._hosted = build()

    def call(self, method: str, *arguments: object, timeout: float | None = None) -> Any:
        """Call a method of the hosted object. No `timeout` can be kept here."""
        with stdout_to_stderr():
            return getattr(self._hosted, method)(*arguments)

    def close(self) -> None:
        """Do nothing, as there is no child to stop."""


class Isolated:
    """Host the object in a child process, which is started anew whenever it has ended.

    The child works in `folder`, if this machine has it, so that relative paths keep their meaning.
    `build` may take `limit` seconds. With `one_thread`, the libraries' thread pools stay off.
    """

    def __init__(
        self,
        build: Callable[[], object],
        folder: str | None = None,
        *,
        limit: float | None = None,
        one_thread: bool = False,
    ) -> None:
        self._build, self._limit = build, limit
        self._threads = {f"{pool}_NUM_THREADS": "1" for pool in ("OMP", "OPENBLAS") if one_thread}
        self._folder = folder if folder and Path(folder).is_dir() else None
        self._process: _Process | None = None
        self._closed = False
        self._mark = ""
        self._starting = threading.Lock()

    def call(self, method: str, *arguments: object, timeout: float | None = None) -> Any:
        """Call a method of the hosted object, and return or raise what it does.

        Raises
        ------
        TimeoutError, CrashError
            The child, and every process that it started, is then gone.
        """
        if (process := self._process) is None:
            try:
                build = cloudpickle.dumps(self._build)
            except Exception as error:
                raise UnsendableError(str(error)) from None
            process = self._start()
            try:
                self._exchange(process, build, self._limit)
            except BaseException:
                self._process = None
                _stop(process, self._mark)
                raise
        return self._exchange(process, cloudpickle.dumps((method, arguments)), timeout)

    def close(self) -> None:
        """Stop the child for good. Any thread may call this."""
        with self._starting:
            self._closed = True
            process = self._process
        if process is not None:
            _stop(process, self._mark)

    def _start(self) -> _Process:
        if _importing.is_set():  # Each child would start another one, without end.
            raise RuntimeError("its module starts a run when it is imported")
        with self._starting:
            if self._closed:
                raise CrashError("the run was stopped")
            self._mark = f"APNEABENCH_WORKER_{os.urandom(8).hex().upper()}"
            process = self._process = subprocess.Popen(
                [sys.executable, *_CHILD, *map(str, sys.path)],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                cwd=self._folder,
                env=self._threads | os.environ | {self._mark: "1"},
                start_new_session=True,
            )
        # A forked grandchild would hold the pipe open after a crash, so watch the child itself.
        threading.Thread(target=_reap, args=(process, self._mark), daemon=True).start()
        return process

    def _exchange(self, process: _Process, message: bytes, timeout: float | None) -> Any:
        assert process.stdin is not None
        assert process.stdout is not None
        expired = threading.Event()

        def expire() -> None:
            expired.set()
            _kill_tree(process.pid)

        timer = threading.Timer(min(timeout or 0, threading.TIMEOUT_MAX), expire)
        try:
            if timeout is not None:
                timer.start()
            _send(process.stdin, message)
            raised, value = pickle.loads(pickle.load(process.stdout))
        except (EOFError, OSError, ValueError, pickle.UnpicklingError):
            raised, value = True, None
        finally:
            timer.cancel()
        if expired.is_set() or (raised and value is None):
            self._process = None
            _stop(process, self._mark)
            raise TimeoutError if expired.is_set() else CrashError(_cause(process.returncode))
        if raised:
            raise value
        return value


Host = InProcess | Isolated


@contextlib.contextmanager
def stdout_to_stderr() -> Iterator[None]:
    """Keep standard output for results, also against C code and child processes."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    finally:
        sys.stdout.flush()
        os.dup2(saved, 1)
        os.close(saved)


def serve() -> None:
    """Be the child: build the object from the first request, and answer the rest."""
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    del sys.argv[1:]
    inbox: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(requests, inbox), daemon=True).start()
    hosted = None
    while True:
        reply: tuple[bool, object] = (False, None)
        try:
            request = _unpickled(inbox.get())
            if callable(request):
                hosted = request()
            else:
                reply = (False, getattr(hosted, request[0])(*request[1]))
        except Exception as error:
            error.add_note(traceback.format_exc())
            reply = (True, error)
        sys.stderr.flush()
        _send(replies, cloudpickle.dumps(reply))


def _unpickled(message: bytes) -> Any:
    _importing.set()
    try:
        return pickle.loads(message)
    except Exception as error:
        raise UnsendableError(str(error)) from None
    finally:
        _importing.clear()


def _listen(requests: IO[bytes], inbox: "queue.SimpleQueue[bytes]") -> None:
    """Pass requests on. The pipe closes when the parent dies, and then so does this process."""
    with contextlib.suppress(EOFError, pickle.UnpicklingError):
        while True:
            inbox.put(pickle.load(requests))
    _kill_tree(os.getpid())


def _send(pipe: IO[bytes], message: bytes) -> None:
    # Pickled once more as a frame, so that reading a message never runs the code inside it.
    pickle.dump(message, pipe)
    pipe.flush()


def _reap(process: _Process, mark: str) -> None:
    process.wait()
    _kill_group(process.pid)
    _kill_marked(mark)


def _stop(process: _Process, mark: str) -> None:
    if process.poll() is None:
        _kill_tree(process.pid)
    _reap(process, mark)
    for pipe in (process.stdin, process.stdout):
        with contextlib.suppress(OSError):
            if pipe is not None:
                pipe.close()


def _cause(status: int | None) -> str:
    if status is not None and status < 0:
        return signal.strsignal(-status) or f"signal {-status}"
    return f"exit status {status}"


def _kill_tree(pid: int) -> None:
    """Kill a process with its descendants, whether they left its group or lost their parent."""
    import psutil

    family = []
    with contextlib.suppress(psutil.Error):
        root = psutil.Process(pid)
        family = [*root.children(recursive=True), root]
    for member in family:
        if member.pid == pid:
            _kill_group(pid)
        with contextlib.suppress(psutil.Error):
            member.kill()


def _kill_group(pid: int) -> None:
    """Kill the group that a process leads or led, where the system has groups."""
    if sys.platform != "win32":
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(pid, signal.SIGKILL)


def _kill_marked(mark: str) -> None:
    """Kill the processes that inherited the environment variable `mark`.

    After a crash nothing else leads to them: their parent is gone, and Windows has no groups.
    """
    import psutil

    born = psutil.Process().create_time()
    for process in psutil.process_iter():
        with contextlib.suppress(psutil.Error, OSError):
            if process.create_time() >= born and mark in process.environ():
                process.kill()
