"""What all figures share."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pyflex.errors import ArgumentError
from pyflex.results.base import FilePath

# From Okabe and Ito's palette for colour-blind readers.
BLUE, ORANGE, RED, GREY = "#0072B2", "#E69F00", "#D55E00", "#555555"
GREEN = "#009E73"
PALETTE = (BLUE, ORANGE, RED, GREEN, "#CC79A7", "#56B4E9", "#7B3294", "#8C6D31")
DASHES = ("-", "--", "-.", ":")
P_LABEL, Q_LABEL = "Imported P (MW)", "Imported Q (MVAr)"


def axes_or_new(ax: Axes | None, size: tuple[float, float]) -> tuple[Figure, Axes]:
    if ax is None:
        return plt.subplots(figsize=size, layout="compressed")
    figure = ax.figure.figure
    assert isinstance(figure, Figure)
    return figure, ax


def add_legend(ax: Axes, *, below: bool, columns: int = 3) -> None:
    """Under the figure, where it hides nothing, or inside axes that belong to the caller."""
    handles, labels = ax.get_legend_handles_labels()
    if handles and below:
        where: Any = "outside lower center"
        ax.figure.legend(handles, labels, loc=where, ncols=columns, frameon=False, fontsize="small")
    elif handles:
        ax.legend(loc="lower center", borderaxespad=2.5, fontsize="small")


def plain(name: object) -> str:
    """A user's name, safe from Matplotlib's mathematics between dollar signs, and from its
    legends, which leave out a label that begins with an underscore."""
    return (" " if str(name).startswith("_") else "") + str(name).replace("$", r"\$")


def finish(figure: Figure, path: FilePath | None) -> Figure:
    """Save the figure if there is a path, in the format that its suffix names."""
    if path is not None:
        try:
            Path(path).parent.mkdir(parents=True, exist_ok=True)
            figure.savefig(path, dpi=200)
        except (OSError, TypeError, ValueError) as error:
            raise ArgumentError(f"{path}: cannot save the figure: {error}") from None
    return figure
