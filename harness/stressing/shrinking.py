"""Searching clear-cut scenarios for a fault, and reducing it to the simplest."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from random import Random

from hypothesis import HealthCheck, Phase, Verbosity, configuration, find, settings
from hypothesis.errors import NoSuchExample

from apneabench.conformance.subject import Subject
from apneabench.stressing.clear_cut import fault_on, scenarios
from apneabench.stressing.results import Fault
from apneabench.synthetic import Scenario


def shrink(subject: Subject, examples: int, seed: int) -> tuple[Fault | None, int]:
    """Return the simplest fault that was found, and the number of scenarios that were run."""
    # Remembered, so that a detector that varies from call to call cannot derail the search.
    tried: dict[Scenario, Fault | None] = {}

    def fails(scenario: Scenario) -> bool:
        if scenario not in tried and not subject.given_up:
            tried[scenario] = fault_on(subject, scenario)
        return tried.get(scenario) is not None

    search = settings(
        max_examples=examples,
        database=None,
        deadline=None,
        derandomize=False,
        phases=(Phase.generate, Phase.shrink),
        suppress_health_check=list(HealthCheck),
        verbosity=Verbosity.quiet,
    )
    seeded = scenarios(subject.declared).map(lambda scenario: replace(scenario, seed=seed))
    try:
        with _scratch_storage():
            simplest = find(seeded, fails, settings=search, random=Random(seed))
    except NoSuchExample:
        return None, len(tried)
    return tried[simplest], len(tried)


@contextmanager
def _scratch_storage() -> Iterator[None]:
    """Keep Hypothesis from leaving a folder where the user works."""
    with tempfile.TemporaryDirectory(prefix="apneabench-") as scratch:
        configuration.set_hypothesis_home_dir(scratch)
        try:
            yield
        finally:
            configuration.set_hypothesis_home_dir(None)
