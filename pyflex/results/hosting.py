"""The results of `hosting_capacity`, `reconfigure`, `pareto_curve` and `site_analysis`."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import pandas as pd

from pyflex.network import Configuration, Network
from pyflex.network.values import BusName
from pyflex.results.base import FilePath, Result
from pyflex.results.power_flow import PowerFlow

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Reconfiguration(Result):
    """The best configuration and dispatch. Its `network` is the reconfigured one.

    Attributes
    ----------
    original
        The network as it was given.
    total_mw, losses_mw
        What the counted units generate, and what the branches lose in the true power flow.
    units
        The dispatch, by name.
    opened, closed
        The labels of the branches to operate.
    bottlenecks, violations
        The limits that the true power flow stands on, and those that it breaks.
    flow
        That power flow. An approximation's dispatch may have none.
    before
        The original network at its own optimum if the search found one, and else at the set points.
    status, proof
        What the result establishes. `proof` begins with "global", "exhaustive", "heuristic",
        "local" or "approximate".
    gap, bound
        From a global solver: no answer is better than `bound` MW, which is the share `gap` away.
        Otherwise they are NaN.
    configurations_solved
        By the search on the tracker.
    """

    kind, asked = "reconfiguration", ("original",)

    original: Network
    total_mw: float
    losses_mw: float
    units: pd.DataFrame
    opened: tuple[str, ...]
    closed: tuple[str, ...]
    bottlenecks: pd.DataFrame
    violations: pd.DataFrame
    flow: PowerFlow | None
    before: PowerFlow | None
    status: str
    proof: str
    gap: float
    bound: float
    configurations_solved: int

    @property
    def configuration(self) -> Configuration:
        return Configuration(self.opened, self.closed)

    @property
    def positions(self) -> dict[str, int]:
        """Of the tap changers and banks, which stay where they stand."""
        return {device.name: int(device.position or 0) for device in self.network.stepped}

    def plot(
        self,
        path: FilePath | None = None,
        *,
        coordinates: Mapping[BusName, tuple[float, float]] | None = None,
    ) -> Figure:
        """The network before and after, with its bottlenecks, also saved to `path` if given."""
        from pyflex.plots import finish, hosting

        return finish(hosting.plot_reconfiguration(self, coordinates), path)

    def __repr__(self) -> str:
        text = f"{self.total_mw:.6g} MW generated, " if self.settings["units"] else ""
        text += f"losses {self.losses_mw:.6g} MW; "
        text += str(self.configuration) if self.configuration.operations else "no switching"
        text += f"; {self.proof.split(':')[0]}"
        text += "" if math.isnan(self.gap) else f", gap {self.gap:.3%}"
        text += f"; {len(self.violations)} violations" if len(self.violations) else ""
        return f"<Reconfiguration {self.title}: {text}>"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ParetoCurve(Result):
    """The least losses at each level of generation.

    Attributes
    ----------
    points
        By rising `total_mw`: the `losses_mw`, the `configuration` and the dispatch. `convex` is
        false for a point that no weighted sum of the two would find.
    proof
        What the result establishes.
    """

    kind, asked = "pareto_curve", ()

    points: pd.DataFrame
    proof: str

    def plot(self, path: FilePath | None = None, *, ax: Axes | None = None) -> Figure:
        """Losses against generation, drawn on `ax` and saved to `path` if given."""
        from pyflex.plots import finish, hosting

        return finish(hosting.plot_pareto(self, ax), path)

    def __repr__(self) -> str:
        ends = self.points[["total_mw", "losses_mw"]].iloc[[0, -1]].to_numpy()
        text = " to ".join(f"{total:.5g} MW with {lost:.4g} lost" for total, lost in ends)
        return f"<ParetoCurve {self.title}: {len(self.points)} points, {text}>"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SiteAnalysis(Result):
    """What one new generator could feed in at each bus.

    Attributes
    ----------
    sites
        A row for each bus and budget, with its worst `period`, `configuration`, `bottlenecks` and
        `status`, how many configurations were `solved` or `unsettled`, and whether those were all.
    proof
        What the result establishes.
    seconds
        How long the study took.
    """

    kind, asked = "site_analysis", ()

    sites: pd.DataFrame
    proof: str
    seconds: float = field(compare=False)

    @property
    def capacity_mw(self) -> pd.DataFrame:
        """Buses by budget. NaN where nothing feasible was found."""
        budgets = pd.Index(self.settings["max_switch_changes"], name="max_switch_changes")
        buses = pd.Index(self.sites["bus"][:: len(budgets)], name="bus")
        return pd.DataFrame(
            self.sites["capacity_mw"].to_numpy().reshape(-1, len(budgets)), buses, budgets
        )

    @property
    def gain_percent(self) -> pd.DataFrame:
        """Of each larger budget over the smallest."""
        capacity = self.capacity_mw
        return 100.0 * (capacity.iloc[:, 1:].div(capacity.iloc[:, 0], axis=0) - 1.0)

    def plot(self, path: FilePath | None = None, *, ax: Axes | None = None) -> Figure:
        """Each bus's capacity, stacked over the budgets, drawn on `ax` and saved to `path`."""
        from pyflex.plots import finish, hosting

        return finish(hosting.plot_sites(self, ax), path)

    def plot_gains(self, path: FilePath | None = None, *, ax: Axes | None = None) -> Figure:
        """The share of the buses that gain at least so much by switching."""
        from pyflex.plots import finish, hosting

        return finish(hosting.plot_gains(self, ax), path)

    def __repr__(self) -> str:
        capacity = self.capacity_mw
        medians = (f"{own.dropna().median():.4g} MW within {k}" for k, own in capacity.items())
        return (
            f"<SiteAnalysis {self.title}: {len(capacity)} buses, median {', '.join(medians)} "
            "operations>"
        )
