"""Write the core fixtures that have no file yet: ``python -m benchmarks.freeze_fixtures``.

Scores on a released fixture must stay comparable, so give a changed recipe a new name.
"""

from apneabench.fixtures.named import CORE, FROZEN, make_fixture
from apneabench.recordings.formats.writing import write_case

if __name__ == "__main__":
    for scenario in CORE:
        if not (FROZEN / f"{scenario.name}.edf").exists():
            print(write_case(make_fixture(scenario), FROZEN, "edf")[0])
