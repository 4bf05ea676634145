"""Worker processes and Dask give what this process gives, whatever the detector does."""

import os
import subprocess
import sys
import time

import psutil
import pytest

from apneabench import InputError, score
from apneabench.running.jobs import usual_jobs
from tests.nights import cohort, counts, first_pause

#: It misbehaves on one night each, as `cohort` tells them apart.
UNRULY = """
import os, subprocess, sys, time

def detect(recording):
    print("chatter")
    os.write(1, b"more chatter")
    if recording.duration == 601:
        os.abort()
    if recording.duration == 602:
        sleeper = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(300)"])
        with open(__file__ + ".pids", "w") as pids:
            print(os.getpid(), sleeper.pid, file=pids)
        time.sleep(300)
    return [(200, 220)]
"""


def is_gone(pid):
    for _ in range(200):
        try:
            if psutil.Process(pid).status() == psutil.STATUS_ZOMBIE:
                return True
        except psutil.NoSuchProcess:
            return True
        time.sleep(0.05)
    return False


def killed_once(marker, victim):
    """A detector that is `first_pause`, but has a process killed the first time it meets n3."""

    def detect(recording):
        if recording.duration == 603 and not marker.exists():
            marker.touch()
            psutil.Process(victim()).kill()
            time.sleep(60)
        return first_pause(recording)

    return {"mine": detect}


def figures(result):
    document = result.to_dict()
    del document["detectors"]["mine"]["detector"]["sha256"]
    return document


@pytest.fixture(scope="module")
def serial():
    return figures(score({"mine": first_pause}, cohort(7)))


def test_two_workers_give_the_serial_result_also_when_one_is_killed(serial, tmp_path):
    result = score(killed_once(tmp_path / "killed", os.getpid), cohort(7), jobs=2)
    assert (tmp_path / "killed").exists()
    assert figures(result) == serial


def test_dask_gives_the_serial_result_also_when_a_worker_is_killed(serial, tmp_path):
    import dask
    from distributed import LocalCluster

    # The scheduler would otherwise call the dead worker for 30 s.
    patience = dask.config.set({"distributed.comm.timeouts.connect": "5s"})
    with (
        patience,
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            local_directory=tmp_path,
        ) as cluster,
    ):
        detectors = killed_once(tmp_path / "killed", os.getppid)
        result = score(detectors, cohort(7), scheduler=cluster.scheduler_address)
        workers = [psutil.Process(nanny.pid) for nanny in cluster.workers.values() if nanny.pid]
        assert [child for worker in workers for child in worker.children()] == []
    assert (tmp_path / "killed").exists()
    assert figures(result) == serial


def test_a_crash_or_a_hang_costs_one_detector_one_record(tmp_path, capfd):
    file = tmp_path / "unruly.py"
    file.write_text(UNRULY)
    result = score({"unruly": file, "next": first_pause}, cohort(4), jobs=2, timeout=3)
    crash, hang = result["unruly"].failures
    assert (crash.record, hang.record) == ("n1", "n2")
    assert "crashed the interpreter" in crash.message
    assert "timeout of 3 s" in hang.message
    assert counts(result["unruly"]) == (2, 0, 4)
    assert counts(result["next"]) == (4, 4, 2)
    assert capfd.readouterr().out == ""
    assert all(is_gone(int(pid)) for pid in (tmp_path / "unruly.py.pids").read_text().split())


def test_killing_the_main_process_leaves_no_stray_one(tmp_path):
    file, pids = tmp_path / "unruly.py", tmp_path / "unruly.py.pids"
    file.write_text(UNRULY)
    code = (
        "import sys, apneabench, tests.nights as n; "
        "apneabench.score(sys.argv[1], n.cohort(3)[2], jobs=1)"
    )
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    with subprocess.Popen([sys.executable, "-c", code, file], env=environment) as main:
        while main.poll() is None and not (pids.exists() and pids.read_text()):
            time.sleep(0.05)
        main.kill()
    assert all(is_gone(int(pid)) for pid in pids.read_text().split())


def test_an_address_that_is_no_scheduler_is_refused():
    with pytest.raises(InputError, match="No Dask scheduler answers"):
        score(first_pause, cohort(1), scheduler="nonsense://127.0.0.1")


@pytest.mark.parametrize("arguments", [{"jobs": -1}, {"timeout": 0}, {"resume": True}])
def test_senseless_arguments_are_refused(arguments):
    with pytest.raises(InputError, match=next(iter(arguments))):
        score(first_pause, cohort(1), **arguments)


def test_only_built_in_detectors_get_a_second_worker_unasked(monkeypatch):
    monkeypatch.setattr(os, "cpu_count", lambda: 64)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(64)), raising=False)
    assert usual_jobs("aasm", "rr-model", None) == 2
    assert usual_jobs("aasm", "mine.py:detect") == 1
    monkeypatch.setattr(os, "cpu_count", lambda: 1)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0}, raising=False)
    assert usual_jobs("aasm") == 1
