"""Results on data that the project does not have. They are recorded here, and not measured."""

from pathlib import Path

SECTION = """\
## Results on other data

These two results were measured once, at commit 588505d. Their data is not among the project's test
recordings, so `tox -e results` does not measure them again. Later versions may score differently.

**On UCDDB, both ECG detectors are only a little better than no detector.** The data is the 25
people of the St. Vincent's University Hospital / University College Dublin Sleep Apnea Database
(PhysioNet). The heart beats came from a third party, and were not audited. A minute counts as
positive if an event touches it.

| Detector                       | Minutes right |
| ------------------------------ | ------------: |
| `rr-model`                     |           78% |
| `apdet`                        |           76% |
| Marking every minute as normal |           73% |

**On CPAP, `aasm` marks far more hypopneas than the machine does.** On one ResMed card with 43 h of
recordings, the machine flagged 5 hypopneas and `aasm` marked 612. These are counts, not matched
events. A machine does not apply the AASM rules, so its flags are not a scorer's truth.
"""


def section(data: Path) -> str:
    """Return the recorded text. It needs no data."""
    return SECTION
