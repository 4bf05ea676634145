"""Scenarios on which `stress --shrink` has caught a reference, each named REFERENCE.WHAT.toml."""

from pathlib import Path

import pytest

from apneabench import stress

FAULTS = sorted(Path(__file__).with_name("faults").glob("*.toml"))


@pytest.mark.parametrize("file", FAULTS, ids=lambda file: file.stem)
def test_a_fault_that_was_mended_stays_mended(file):
    result = stress(file.name.partition(".")[0], replay=file, timeout=None)
    assert result.fault is None, str(result)
