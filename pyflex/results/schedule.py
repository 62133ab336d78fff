"""The result of `schedule`, and of following guaranteed regions."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from pyflex.errors import ArgumentError
from pyflex.results.area_series import AreaSeries
from pyflex.results.base import FilePath, Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Schedule(Result):
    """A dispatch for each period. Tables are indexed by time stamp, or else by period.

    Attributes
    ----------
    feasible, status
        Whether it delivers the request itself. If not, it delivers the nearest that was found.
    first_failure
        The first period that could not be met together with all before it, or None.
    exchange
        What was requested and what is delivered, with its `cost` and the range of voltages.
    p_mw, q_mvar
        The outputs, by unit and storage device.
    soc
        Each store's state of charge at the end of the period.
    positions
        Of the tap changers and banks.
    proof
        What the result establishes.
    """

    kind = "schedule"

    feasible: bool
    status: str
    first_failure: int | None
    exchange: pd.DataFrame
    p_mw: pd.DataFrame
    q_mvar: pd.DataFrame
    soc: pd.DataFrame
    positions: pd.DataFrame
    proof: str

    @property
    def cost(self) -> float:
        """Of all periods together."""
        return float(self.exchange["cost"].sum())

    @property
    def throughput_mwh(self) -> float:
        """The energy into and out of all storage."""
        hours = self.network.periods["hours"].to_numpy()[: len(self.p_mw)]
        return float(hours @ self.p_mw[list(self.soc)].abs().sum(axis=1))

    def dispatch(self, period: int) -> dict[str, object]:
        """One period's, for ``power_flow(net.at(period), ...)``."""
        self.network.at(period)
        if period >= len(self.p_mw):
            raise ArgumentError(f"This schedule ends with period {len(self.p_mw) - 1}.")
        p, q = self.p_mw.iloc[period], self.q_mvar.iloc[period]
        return {name: (p[name], q[name]) for name in p.index} | dict(self.positions.iloc[period])

    def plot(self, path: FilePath | None = None, *, areas: AreaSeries | None = None) -> Figure:
        """The exchange, over the bands of any `areas`, with outputs, charge and voltages."""
        from pyflex.plots import day, finish

        return finish(day.plot_schedule(self, areas), path)

    def __repr__(self) -> str:
        text = f"{len(self.exchange)} periods at a cost of {self.cost:.6g}"
        text += (
            f", with {self.throughput_mwh:.4g} MWh through storage" if self.network.storage else ""
        )
        if self.first_failure is not None:
            worst = self.exchange["distance_mva"].max()
            text = (
                f"period {self.first_failure} fails; the nearest profile is up to {worst:.3g} MVA "
                f"away, over {text}"
            )
        return f"<Schedule {self.title}: {text}>"
