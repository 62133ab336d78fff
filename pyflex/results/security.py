"""The result of `security`."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from pyflex.network.configuration import BASE, Configuration
from pyflex.results.area import Area
from pyflex.results.base import FilePath, Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Security(Result):
    """What a network can promise through any single failure that it can recover from.

    Attributes
    ----------
    corrective_area
        Exchanges that can be kept up after any of the contingencies, if the units may be
        dispatched anew.
    preventive_area
        Exchanges with one dispatch, chosen beforehand, that keeps every limit in all of them. The
        exchange itself then shifts, by up to `shift_mva`. None if not asked for.
    contingencies
        Each failure with the switching that follows it, for `withstand=`.
    areas
        Of the network as it stands, as ``"base"``, and after each contingency.
    ranking
        The contingencies, by the area that they cost.
    unrestorable
        The other failures, with the reason. Neither secure area covers them.
    proof
        What the result establishes.
    """

    kind = "security"

    corrective_area: Area
    preventive_area: Area | None
    contingencies: Mapping[str, Configuration]
    areas: Mapping[str, Area]
    ranking: pd.DataFrame
    unrestorable: pd.DataFrame
    proof: str

    @property
    def normal_area(self) -> Area:
        """Without any failure."""
        return self.areas[BASE]

    @property
    def shift_mva(self) -> float:
        """The most that a contingency moves the exchange at a vertex of the preventive area."""
        if self.preventive_area is None:
            return math.nan
        return float(max(self.preventive_area.boundary.get("shift_mva", ()), default=0.0))

    @property
    def configurations(self) -> dict[str, Configuration]:
        """The network as it stands and each contingency, for `sweep(configurations=...)`."""
        return {BASE: Configuration(), **self.contingencies}

    def plot(self, path: FilePath | None = None) -> Figure:
        """The secure areas beside the ranking, also saved to `path` if given."""
        from pyflex.plots import finish, overlays

        return finish(overlays.plot_security(self), path)

    def _left_out(self) -> str:
        counts = self.unrestorable["reason"].value_counts()
        reasons = ", ".join(f"{count} {reason}" for reason, count in counts.items())
        return f"; unrestorable: {reasons}" if reasons else ""

    def __repr__(self) -> str:
        held = self.preventive_area
        preventive = ""
        if held is not None:
            preventive = f", preventive {held.area_mva2:.5g} with the exchange shifting by up to "
            preventive += f"{self.shift_mva:.3g} MVA"
        return (
            f"<Security {self.title}: of {self.normal_area.area_mva2:.5g} MVA², "
            f"corrective {self.corrective_area.area_mva2:.5g}{preventive}; "
            f"{len(self.contingencies)} contingencies{self._left_out()}>"
        )
