"""Reports and figures."""

from phyauth._report.page import write_evaluation, write_report
from phyauth._report.plots import plot_decisions, plot_evaluation

__all__ = ["plot_decisions", "plot_evaluation", "write_evaluation", "write_report"]
