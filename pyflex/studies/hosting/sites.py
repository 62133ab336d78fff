"""How much generation fits at each bus alone, and what does switching add?"""

from __future__ import annotations

import threading
from collections.abc import Iterable, Iterator, Mapping, Sequence
from numbers import Integral
from typing import Any

import pandas as pd

from pyflex.errors import ArgumentError, listing, warn
from pyflex.network import Network
from pyflex.network.values import BranchName, BusName
from pyflex.results import SiteAnalysis
from pyflex.results.base import FilePath
from pyflex.runs.job import Group, Job, Stage, Work
from pyflex.runs.runner import run_job
from pyflex.store.ledger import Ledger, Record
from pyflex.studies.arguments import read_running, require_count, require_finite, require_network
from pyflex.studies.hosting.site_search import COLLAPSE, Sites, pending_row, site_buses
from pyflex.studies.hosting.task import Wiring
from pyflex.studies.radial import radial_switches, read_switches

_MOST_PERIODS = 1000


def site_analysis(
    net: Network,
    buses: Iterable[BusName] | None = None,
    max_switch_changes: int | Sequence[int] = (0, 2, 4),
    min_power_factor: float = 0.9,
    *,
    switches: Iterable[BranchName] | None = None,
    locked: Iterable[BranchName] | None = None,
    keep_loops: bool | None = None,
    search: str = "auto",
    store: FilePath | None = None,
    overwrite: bool = False,
    workers: int | None = None,
    client: Any = None,
    shard: tuple[int, int] | None = None,
    progress: bool | None = None,
) -> SiteAnalysis:
    """The capacity of one new generator at each bus in turn, for each budget of operations.

    The network's own units stay at their set points. With profiles, a site gets one configuration
    for all periods, and the capacity of its worst period.

    Parameters
    ----------
    buses
        By default all but the reference buses.
    min_power_factor
        Of the new generator, which has no other limit.
    switches, locked, keep_loops, search
        As for `reconfigure`.
    store, overwrite, workers, client, shard, progress
        As for `sweep`. Each site is one chunk.
    """
    require_network(net)
    names, asked = _read_buses(net, buses), _read_budgets(max_switch_changes)
    wiring = Wiring(net, radial_switches(net, switches, keep_loops, asked[0], locked), search)
    if not 0.0 < require_finite(min_power_factor, "min_power_factor") <= 1.0:
        raise ArgumentError(
            f"min_power_factor must be above 0 and at most 1, not {min_power_factor}."
        )
    if len(net.periods) > _MOST_PERIODS:
        raise ArgumentError(
            f"{net.name} has {len(net.periods):,} periods, and site_analysis takes "
            f"{_MOST_PERIODS:,} at most. Choose some typical days."
        )
    settings = wiring.settings() | {"buses": tuple(names), "max_switch_changes": asked}
    settings["min_power_factor"] = float(min_power_factor)
    running = read_running(store, overwrite, workers, client, shard, progress)
    result: SiteAnalysis = run_job(SiteJob(net, settings, {}), running)
    return result


class SiteJob(Job):
    """A chunk for each site."""

    name = SiteAnalysis.kind

    def stages(self, ledger: Ledger) -> Iterator[Stage]:
        buses, solve = self.settings["buses"], _Solver(self.network, self.settings)
        yield Stage(
            "Solving sites",
            [Group("site", len(buses), lambda: Work(solve, buses.__getitem__))],
            "threads",
        )

    def result(self, ledger: Ledger, seconds: float) -> SiteAnalysis:
        rows = []
        for k, bus in enumerate(self.settings["buses"]):
            if record := ledger.get(f"site-{k}"):
                rows += record["rows"]
            else:
                rows += [pending_row(bus, budget) for budget in self.settings["max_switch_changes"]]
        table = pd.DataFrame(rows)
        doubt = "; unsettled counts those that gave no verdict" * bool(table["unsettled"].any())
        kind = "exhaustive" if table["exhaustive"].all() else "heuristic where exhaustive is false"
        return SiteAnalysis(
            network=self.network,
            settings=self.settings,
            sites=table,
            proof=(
                f"{kind}: each capacity is the best local optimum of the configurations that were "
                "solved, and passed the independent "
                f"check{doubt}{_wiring(self.network, self.settings).caveat()}"
            ),
            seconds=seconds,
        )

    def review(self, result: Any) -> None:
        table, name = result.sites, self.network.name
        if len(empty := table.loc[table["capacity_mw"].isna(), "bus"].unique()):
            warn(
                f"No feasible generation was found at bus {listing(empty)} of {name} for some "
                "budget. "
                "The status in sites says why. If it is not failed, see "
                "pyflex.power_flow(net).violations."
            )
        if len(weak := table.loc[table["bottlenecks"].str.startswith(COLLAPSE), "bus"].unique()):
            warn(
                f"Voltage collapse, not a limit, ends the generation at bus {listing(weak)} of "
                f"{name}. Give its branches ratings with with_limits."
            )


def _wiring(net: Network, settings: Mapping[str, Any]) -> Wiring:
    return Wiring(net, read_switches(net, settings["switches"]), settings["search"])


class _Solver:
    """Prepares the search on first use, once in each process that it reaches."""

    def __init__(self, net: Network, settings: Mapping[str, Any]) -> None:
        self._net, self._settings, self._lock = net, settings, threading.Lock()
        self._sites: Sites | None = None

    def __reduce__(self) -> Any:
        return _Solver, (self._net, self._settings)

    def __call__(self, bus: BusName) -> Record:
        with self._lock:
            if self._sites is None:
                budgets, factor = (
                    self._settings[key] for key in ("max_switch_changes", "min_power_factor")
                )
                self._sites = Sites(_wiring(self._net, self._settings), budgets, factor)
        return {"rows": tuple(self._sites.solve(bus))}


def _read_buses(net: Network, given: Any) -> list[BusName]:
    reference = net.buses["reference"]
    if given is None:
        given = site_buses(net)
    one = isinstance(given, str) or not isinstance(given, Iterable)
    names = list(dict.fromkeys(map(net.find_bus, [given] if one else given)))
    if fed := [bus for bus in names if reference[bus]]:
        raise ArgumentError(
            f"Bus {listing(fed)} is a reference bus, where nothing limits generation."
        )
    if not names:
        raise ArgumentError("buses is empty.")
    return names


def _read_budgets(given: Any) -> tuple[int, ...]:
    many = isinstance(given, Iterable) and not isinstance(given, str | Integral)
    each = list(given) if many else [given]
    if not each:
        raise ArgumentError("max_switch_changes is empty.")
    return tuple(sorted({require_count(k, "max_switch_changes", 0, 1_000_000) for k in each}))
