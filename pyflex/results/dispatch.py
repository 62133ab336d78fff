"""The result of `dispatch`."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from pyflex.errors import listing
from pyflex.results.base import FilePath, Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Dispatch(Result):
    """The least-cost dispatch for a request, or for the nearest point that can be reached.

    Attributes
    ----------
    feasible, status
        Whether the request itself can be delivered: ``"optimal"`` or ``"infeasible"``.
    p_mw, q_mvar
        The interface power that this dispatch delivers.
    cost
        Its cost per hour.
    units, buses, branches
        Tables by name, by bus and by label.
    binding
        The limits that this dispatch stands on.
    proof
        What the result establishes.
    """

    kind = "dispatch"

    feasible: bool
    status: str
    requested_p_mw: float
    requested_q_mvar: float
    p_mw: float
    q_mvar: float
    cost: float
    units: pd.DataFrame
    buses: pd.DataFrame
    branches: pd.DataFrame
    binding: pd.DataFrame
    proof: str

    @property
    def distance_mva(self) -> float:
        """How far the delivered point is from the request."""
        return math.hypot(self.p_mw - self.requested_p_mw, self.q_mvar - self.requested_q_mvar)

    def plot(self, path: FilePath | None = None) -> Figure:
        """Each unit's output within its range, also saved to `path` if given."""
        from pyflex.plots import finish, operating_point

        return finish(operating_point.plot_dispatch(self), path)

    def __repr__(self) -> str:
        text = f"{self.p_mw:.5g} MW and {self.q_mvar:.5g} MVAr at a cost of {self.cost:.6g} an hour"
        if not self.feasible:
            limits = (f"{r.element} {r.name} {r.limit}" for r in self.binding.itertuples())
            text = f"out of reach by {self.distance_mva:.3g} MVA; nearest is {text}"
            text += f"; bound by {listing(limits, 4)}" if len(self.binding) else ""
        return f"<Dispatch {self.network.name}: {text}>"
