"""The plot of `fit` is that of `filter`, at the estimates."""

from ssm.reports.plots.filter import draw

__all__ = ["draw"]
