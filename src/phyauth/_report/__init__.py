"""The HTML report."""

from phyauth._report.page import write_evaluation, write_report

__all__ = ["write_evaluation", "write_report"]
