import os
from pathlib import Path
from typing import NamedTuple

import pytest
from hypothesis import settings

from apneabench.cli import main

settings.register_profile("seeded", derandomize=True, database=None, deadline=None, max_examples=60)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """The folder of real recordings."""
    folder = os.environ.get("APNEABENCH_DATA")
    if not folder:
        pytest.skip("needs real recordings: set APNEABENCH_DATA to their folder")
    assert Path(folder).is_dir(), f"APNEABENCH_DATA is {folder}, which is not a folder"
    return Path(folder).resolve()


class Ran(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def cli(capfd):
    """Run the command line in this process: ``cli("score", "aasm")``."""

    def run(*arguments):
        with pytest.raises(SystemExit) as exit_:
            main([str(argument) for argument in arguments])
        return Ran(exit_.value.code, *capfd.readouterr())

    return run
