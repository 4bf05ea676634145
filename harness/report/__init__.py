"""A result as one HTML file that works offline."""

from apneabench.report.page import write_report

__all__ = ["write_report"]
