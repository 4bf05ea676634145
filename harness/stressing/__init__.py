"""Where a detector breaks, and the simplest recording that shows it."""

from apneabench.stressing.results import Curve, Dial, Fault, StressResult
from apneabench.stressing.running import stress

__all__ = ["Curve", "Dial", "Fault", "StressResult", "stress"]
