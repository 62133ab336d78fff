"""The result of `guaranteed_regions`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pandas as pd

from pyflex.network import Network
from pyflex.network.configuration import BASE
from pyflex.results.area_series import AreaSeries
from pyflex.results.base import FilePath
from pyflex.results.schedule import Schedule

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from pyflex.studies.day.follow import Follower


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class GuaranteedRegions(AreaSeries):
    """A region for each period, such that any path through them can be delivered.

    Attributes
    ----------
    p_min_mw, p_max_mw
        Each device's envelope, by period. Any outputs within them keep every ramp and store.
    soc_min, soc_max
        The emptiest and the fullest that any path leaves each store at the end of a period.
    positions
        Where the taps and banks stand.
    scenarios
        The other profiles that the regions also hold for, by name.
    """

    kind = "guaranteed_regions"

    p_min_mw: pd.DataFrame
    p_max_mw: pd.DataFrame
    soc_min: pd.DataFrame
    soc_max: pd.DataFrame
    positions: pd.DataFrame
    scenarios: Mapping[str, Network]

    def follow(
        self, p_mw: Any, q_mvar: Any = None, *, scenario: str | Sequence[str] = BASE
    ) -> Schedule:
        """Deliver a request in each period so far, each decided without the others.

        A request that the envelopes cannot meet gets the nearest point, and later periods keep
        their guarantee. Without `q_mvar`, Q is free. `scenario` says which profiles came true,
        for all periods or for each.
        """
        return self._follower.follow(p_mw, q_mvar, scenario)

    @cached_property
    def _follower(self) -> Follower:
        from pyflex.studies.day.follow import Follower

        return Follower(self)

    def plot_envelopes(self, path: FilePath | None = None) -> Figure:
        """The envelopes of the ramped units and the stores, also saved to `path` if given."""
        from pyflex.plots import day, finish

        return finish(day.plot_envelopes(self), path)
