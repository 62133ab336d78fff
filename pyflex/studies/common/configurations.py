"""Which settings of the switches keep the network supplied?"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from pyflex._types import Bools, Ints
from pyflex.engines.contract.settings import require_choice
from pyflex.errors import ArgumentError, NetworkError, suggestion, warn
from pyflex.network import Configuration, Network
from pyflex.network.configuration import occupied_buses
from pyflex.network.switch_settings import SwitchSettings
from pyflex.network.values import BranchName
from pyflex.studies.common.arguments import require_count, require_flag, require_network
from pyflex.studies.common.switches import kept_loops, radial_switches, read_switches

MOST_LISTED = 100_000
EFFORT, _BRIEF_EFFORT = 400_000, 20_000  # states that counting may visit


def configurations(
    net: Network,
    switches: Iterable[BranchName] | None = None,
    radial: bool = False,
    *,
    max_switch_changes: int | None = None,
    supply: str = "buses",
    limit: int = MOST_LISTED,
    keep_loops: bool | None = None,
) -> dict[str, Configuration]:
    """Every setting of the switches that leaves nothing cut off, the fewest operations first.

    Each is named after what it changes, and the present one is ``"base"``.

    Parameters
    ----------
    switches
        The branches that can open and close. By default they are `net.switches`, or else all.
    radial
        Keep only the settings without a loop or a path between reference buses, apart from
        those that stay closed. A warning names these.
    max_switch_changes
        The most single operations. Moving an open point takes two.
    supply
        ``"buses"`` keeps every bus supplied. ``"loads"`` also lets empty buses be cut off.
    limit
        More settings than this are refused.
    keep_loops
        Whether `radial` leaves closed the loops that are closed now, as for `reconfigure`.
    """
    require_network(net)
    require_choice(supply, ("buses", "loads"), "supply")
    require_count(limit, "limit", 1, 10_000_000)
    budget = read_budget(max_switch_changes)
    if require_flag(radial, "radial"):
        at = radial_switches(net, switches, keep_loops, budget)
        warn_of_loops(net, at)
    elif keep_loops is not None:
        raise ArgumentError("keep_loops applies only with radial=True.")
    else:
        at = read_switches(net, switches)
    return list_configurations(net, at, radial, budget, supply=supply, limit=limit)


def list_configurations(
    net: Network,
    at: Ints,
    radial: bool,
    budget: int | None,
    *,
    supply: str = "buses",
    limit: int = MOST_LISTED,
) -> dict[str, Configuration]:
    """`configurations`, for switches that have been chosen."""
    closed = net.arrays.branch.closed
    needed = np.ones(len(net.buses), dtype=bool) if supply == "buses" else occupied_buses(net)
    settings = SwitchSettings(net.arrays, closed, at, needed, radial=radial, max_changes=budget)
    # Without a budget, the radial settings alone may show at once that there are too many.
    least = settings.trees() if budget is None else 0.0
    count = settings.count(_BRIEF_EFFORT if least > limit else EFFORT)
    if count is None or count > limit:
        exact = radial and supply == "buses"
        raise _too_many(count, least, exact, len(at), radial, limit)
    if count == 0:
        raise ArgumentError(
            f"No setting of these switches makes {net.name} radial"
            + ("." if budget is None else f" within {budget} operations.")
        )
    labels = net.branches.index.tolist()
    found = (changed(labels, closed, way) for way in settings.changes())
    return {str(configuration): configuration for configuration in found}


def changed(labels: list[str], closed: Bools, branches: Iterable[int]) -> Configuration:
    """The configuration that operates these branches."""
    return Configuration(
        [labels[k] for k in branches if closed[k]], [labels[k] for k in branches if not closed[k]]
    )


def read_budget(max_switch_changes: object) -> int | None:
    if max_switch_changes is None:
        return None
    return require_count(max_switch_changes, "max_switch_changes", 0, 1_000_000)


def warn_of_loops(net: Network, switches: Ints) -> None:
    if kept := kept_loops(net, switches):
        warn(
            f"In {net.name}, {kept}. The rest is radial. To open a loop, name its branches in "
            "switches, and allow one operation for it."
        )


def _too_many(
    count: int | None, least: float, exact: bool, switches: int, radial: bool, limit: int
) -> ArgumentError:
    if count is not None:
        number = f"{count:,} configurations"
    elif least > limit:
        number = f"{'about' if exact else 'more than'} {least:.3g} configurations"
    else:
        number = "too many configurations to count"
    ways = "name fewer switches, " + ("" if radial else "ask for radial=True, ")
    return ArgumentError(
        f"These {switches} switches give {number}, and the limit is {limit:,}. "
        f"To narrow them, {ways}or set a small max_switch_changes."
    )


def read_configurations(net: Network, given: Any, what: str) -> dict[str, Configuration]:
    """A user's configurations by name, each resolved and known to leave no load cut off."""
    if isinstance(given, list | tuple) and all(isinstance(c, Configuration) for c in given):
        given = {str(configuration.resolved(net)): configuration for configuration in given}
    if not isinstance(given, Mapping):
        raise ArgumentError(
            f"{what} must map names to configurations, as pyflex.configurations does, "
            f"not be a {type(given).__name__}."
        )
    found = {}
    for name, value in given.items():
        if not isinstance(name, str) or not name.strip() or not name.isprintable():
            raise ArgumentError(f"{what}: a name must be printable text, not {name!r}.")
        try:
            found[name] = _configuration(net, value).resolved(net)
            found[name].dead_buses(net)
        except (NetworkError, ArgumentError) as error:
            raise type(error)(f"{what}[{name!r}]: {error}") from None
    return found


def _configuration(net: Network, value: Any) -> Configuration:
    if isinstance(value, Configuration):
        return value
    if isinstance(value, Network):
        labels, closed = value.branches.index, value.arrays.branch.closed
        if labels.equals(net.branches.index):
            configuration = Configuration(labels[~closed], labels[closed])
            if configuration.apply(net) == value:
                return configuration
        raise ArgumentError(
            f"this network differs from {net.name} in more than its switches. "
            "Add the units before switching, or give a pyflex.Configuration."
        )
    if not isinstance(value, Mapping):
        raise ArgumentError(
            "give a pyflex.Configuration, a mapping such as {'open': [(7, 8)]}, or the switched "
            f"network, not {value!r}."
        )
    keys = ("open", "close", "failed", "tripped")
    for key in value:
        if key not in keys:
            raise ArgumentError(f"unknown key {key!r}.{suggestion(key, keys)}")
    return Configuration(**value)
