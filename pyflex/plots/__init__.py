"""Figures of results. Importing this package imports Matplotlib."""

from pyflex.plots.style import finish

__all__ = ["finish"]
