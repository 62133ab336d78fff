"""Which switches a study of radial configurations operates, and which loops it keeps closed."""

from __future__ import annotations

from typing import Any

import numpy as np

from pyflex._types import Ints
from pyflex.errors import ArgumentError, listing
from pyflex.network import Configuration, Network
from pyflex.network.exchanges import Exchanges
from pyflex.network.taps import closed_transformers
from pyflex.network.topology import in_parallel, loops, on_loops
from pyflex.studies.common.arguments import require_flag


def read_switches(net: Network, switches: Any) -> Ints:
    """The places of the named branches in the network's table.

    None names the network's own switches, or every branch if it lists none.
    """
    if switches is None:
        switches = net.switches["branch"] if len(net.switches) else net.branches.index
    labels = [net.find_switch(branch) for branch in Configuration(switches).open]
    return np.flatnonzero(net.branches.index.isin(labels))


def radial_switches(
    net: Network, switches: Any, keep_loops: bool | None, budget: int | None, locked: Any = None
) -> Ints:
    """The switches to operate. None of them lies on a loop that is to stay closed."""
    at = np.setdiff1d(
        read_switches(net, switches), read_switches(net, () if locked is None else locked)
    )
    if switches is None:
        wound = net.branches.index.isin(closed_transformers(net.buses, net.branches).index)
        at = at[~in_parallel(net.arrays, wound)[at]]
    needed = Exchanges(net.arrays, at).start.bit_count()
    too_few = budget is not None and needed > budget
    if keep_loops is None:
        # A file that lists its switches shows how the network is operated.
        keep_loops = too_few or (switches is None and len(net.switches) > 0)
    looped = on_loops(net.arrays, net.arrays.branch.closed)[at]
    if require_flag(keep_loops, "keep_loops"):
        return np.asarray(at[~looped])
    if too_few:
        raise ArgumentError(
            f"{net.name} is meshed, as through {listing(net.branches.index[at[looped]])}. "
            f"Making it radial takes max_switch_changes={needed} or more, not {budget}. "
            "Allow that many, or leave out keep_loops."
        )
    return np.asarray(at)


def kept_loops(net: Network, switches: Ints) -> str:
    """What stays meshed whatever these switches do, as a clause. It is empty if nothing does."""
    fixed = net.arrays.branch.closed.copy()
    fixed[switches] = False
    if not (found := loops(net.arrays, fixed)):
        return ""
    through = listing(net.branches.index[min(found, key=len)])
    if len(found) == 1:
        return f"the loop through {through} stays closed"
    return f"{len(found)} loops stay closed, such as that through {through}"
