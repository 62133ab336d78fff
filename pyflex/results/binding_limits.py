"""The result of `binding_limits`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from pyflex.errors import listing
from pyflex.results.area import Area
from pyflex.results.base import FilePath, Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class BindingLimits(Result):
    """Why an area ends where it does.

    Attributes
    ----------
    area
        The area that is explained.
    stretches
        The boundary in order, with a row for each stretch that the same limits set.
    limits
        A row for each limit that binds somewhere. `gain_mva2` is the area gained for each `unit`
        by which it is eased, as long as the same limits bind.
    samples
        The short pieces of the boundary that were solved, each with its `stretch`.
    proof
        What the result establishes.
    """

    kind = "binding_limits"

    area: Area
    stretches: pd.DataFrame
    limits: pd.DataFrame
    samples: pd.DataFrame
    proof: str

    def plot(self, path: FilePath | None = None, *, ax: Axes | None = None) -> Figure:
        """The boundary in a colour for each label, drawn on `ax` and saved to `path` if given."""
        from pyflex.plots import finish, overlays

        return finish(overlays.plot_stretches(self, ax), path)

    def __repr__(self) -> str:
        own = self.limits[self.limits["element"].isin(["bus", "branch"])]
        names = dict.fromkeys(f"{row.element} {row.name} {row.limit}" for row in own.itertuples())
        cause = f"the units, and {listing(names, 4)}" if names else "the units alone"
        return f"<BindingLimits {self.title}: {len(self.stretches)} stretches, set by {cause}>"
