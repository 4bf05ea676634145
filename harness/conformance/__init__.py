"""Named checks that say what is wrong with a detector."""

from apneabench.conformance.results import CheckOutcome, CheckResult
from apneabench.conformance.running import check

__all__ = ["CheckOutcome", "CheckResult", "check"]
