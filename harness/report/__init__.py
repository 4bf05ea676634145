"""A result as one HTML file that works offline."""

from apneabench.report.conformance import write_check_report
from apneabench.report.page import write_report

__all__ = ["write_check_report", "write_report"]
