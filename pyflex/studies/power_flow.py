"""What happens under a given dispatch?"""

from __future__ import annotations

from typing import Any

from pyflex._types import Complexes
from pyflex.checks import Check, report
from pyflex.engines.circuit import Circuit
from pyflex.engines.newton import solve_power_flow
from pyflex.errors import SolverError
from pyflex.network import Network
from pyflex.network.state import States
from pyflex.results import PowerFlow
from pyflex.studies.arguments import require_network
from pyflex.studies.outputs import read_dispatch, unit_table


def power_flow(net: Network, dispatch: Any = None) -> PowerFlow:
    """Solve the AC power flow. Limits are reported, not enforced.

    Parameters
    ----------
    dispatch
        A mapping ``{"A": (p_mw, q_mvar)}``, a result that holds a dispatch, or one row of a
        sweep's points or an area's boundary. Units that it leaves out stay at their set points.

    Raises
    ------
    SolverError
        If Newton's method finds no solution.
    """
    require_network(net)
    power, check = read_dispatch(net, dispatch), Check(net)
    state = flow_state(check, power)
    if state is None:
        raise SolverError(
            f"The power flow of {net.name} does not converge. The load or the dispatch is probably "
            "more than the network can carry; check that powers are in MW and impedances in p.u."
        )
    branches = report.branch_table(check, state)
    return PowerFlow(
        network=net,
        settings={},
        p_mw=float(state.interface[0].real),
        q_mvar=float(state.interface[0].imag),
        losses_mw=float(branches["losses_mw"].sum()),
        buses=report.bus_table(check, state),
        branches=branches,
        units=unit_table(net, power),
        violations=report.violation_table(check, state),
    )


def flow_state(check: Check, unit_power: Complexes) -> States | None:
    """The checked state under one dispatch, or None if none was found."""
    circuit = Circuit(check.net.arrays)
    x = solve_power_flow(circuit, unit_power)
    if x is None:
        return None
    state = circuit.states(x[None], unit_power[None])
    return state if check.confirm(state, limits=False)[0] else None
