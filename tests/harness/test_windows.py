"""What differs on Windows, as far as another system can show it."""

import _thread
import json
import os
import signal
import stat
import sys
import threading
import time

import pytest

from apneabench import load_detector, score, synthesize
from apneabench.candidates import run_detector
from apneabench.cli import app, main
from apneabench.cli.verb import expanded
from apneabench.recordings.atomic import staged_folder
from tests.harness.running.test_jobs import is_gone
from tests.nights import breathing, cohort

posix = pytest.mark.skipif(sys.platform == "win32", reason="stands in for Windows elsewhere")


def test_wildcards_are_expanded_in_paths_but_not_in_the_values_of_flags(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("x1.edf", "x2.edf"):
        (tmp_path / name).touch()
    words = ["detect", "aasm", "--records", "x*", "--json", "*.edf", "none*"]
    assert list(expanded(words, app)) == [*words[:5], "x1.edf", "x2.edf", "none*"]


def test_the_command_line_is_not_left_to_typer_to_expand(tmp_path, monkeypatch, capfd):
    synthesize("healthy", tmp_path / "nights", hours=0.2)
    (tmp_path / "healthy-notes.txt").touch()
    monkeypatch.chdir(tmp_path)
    line = "apneabench detect aasm nights --records healthy* --json --jobs 0"
    monkeypatch.setattr(sys, "argv", line.split())
    given = []
    monkeypatch.setattr(
        "apneabench.cli.app", lambda words, **named: given.append(words) or app(words, **named)
    )
    with pytest.raises(SystemExit, match="0"):
        main()
    assert given == [line.split()[1:]]
    assert len(json.loads(capfd.readouterr().out)["records"]) == 1


def test_an_interrupt_that_wakes_no_lock_ends_the_wait_for_workers(tmp_path, request):
    began, ended = tmp_path / "began", tmp_path / "ended"
    # A shell's background job starts with interrupts ignored.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))

    def slow(recording):
        began.touch()
        time.sleep(20)
        ended.touch()
        return []

    def interrupt():
        while not began.exists():
            time.sleep(0.05)
        _thread.interrupt_main()

    threading.Thread(target=interrupt, daemon=True).start()
    with pytest.raises(KeyboardInterrupt):
        score({"slow": slow}, cohort(1), jobs=1)
    assert not ended.exists()


@posix
def test_the_program_that_was_checked_is_the_one_that_starts(tmp_path, monkeypatch):
    for folder, end in (("checked", 30), ("other", 60)):
        program = tmp_path / folder / "finder"
        program.parent.mkdir()
        program.write_text(f"#!/bin/sh\necho start,end,type\necho 10,{end},apnea\n")
        program.chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path / "checked"))
    detector = load_detector("cmd:finder {input}")
    monkeypatch.setenv("PATH", str(tmp_path / "other"))
    assert [event.end for event in run_detector(detector, breathing())] == [30]


def test_a_crash_leaves_no_child_even_outside_the_process_group(tmp_path):
    pids = tmp_path / "pids"

    def crash(recording):
        import subprocess

        sleep = [sys.executable, "-c", "import time; time.sleep(60)"]
        with pids.open("a") as file:
            print(subprocess.Popen(sleep, start_new_session=True).pid, file=file)
        os._exit(3)

    assert score({"crash": crash}, cohort(1), jobs=1)["crash"].failures
    assert all(is_gone(int(pid)) for pid in pids.read_text().split())


@posix
def test_files_are_staged_in_a_folder_as_open_as_their_own(tmp_path):
    with staged_folder(tmp_path / "out") as scratch:
        modes = {stat.S_IMODE(folder.stat().st_mode) for folder in (scratch, scratch.parent)}
    assert len(modes) == 1
