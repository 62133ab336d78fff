"""Switch states as binary variables: Sou et al. (2) to (4)."""

from __future__ import annotations

import casadi as ca
import numpy as np

from pyflex.engines.contract import Switching
from pyflex.engines.general.structure import Structure
from pyflex.engines.native.physics import Switches
from pyflex.engines.native.program import Program, Symbols, column, pick, summed
from pyflex.network import Network


def variable_switches(program: Program, net: Network, switching: Switching | None) -> Symbols:
    """A binary for each of the switches, within the budget of changes."""
    if switching is None:
        return ca.SX(0, 1)
    present = column(net.branches["closed"][list(switching.branches)])
    states = program.variable(present, 0.0, 1.0, integer=True)
    if switching.max_changes is not None:
        changes = present * (1.0 - states) + (1.0 - present) * states
        program.constrain(ca.sum1(changes), upper=switching.max_changes)
    return states


def constrain_topology(
    program: Program,
    net: Network,
    structure: Structure,
    switching: Switching | None,
    states: Symbols,
) -> Switches:
    """Every bus draws one unit of a fictitious flow, which only closed branches carry."""
    closed = pick(ca.vertcat(1.0, states), structure.switch + 1)
    if switching is None:
        return Switches(closed, column(structure.fed_from), column(~structure.fed_from))
    bus, branch, _, _ = net.arrays
    start, end = branch.from_bus[structure.branches], branch.to_bus[structure.branches]
    leaders = np.flatnonzero(structure.leader == np.arange(len(start)))
    size, most, on = len(bus.shunt), float((~bus.reference).sum()), pick(closed, leaders)

    def at_buses(to_end: Symbols, from_end: Symbols) -> Symbols:
        return summed(to_end, end[leaders], size) + summed(from_end, start[leaders], size)

    forward = backward = on
    if switching.radial:
        # Each bus has one parent. Once the switches form a tree, that makes these whole too.
        forward = program.variable(0.5 * column(np.ones(len(leaders))), 0.0, 1.0)
        backward = on - forward
        program.constrain(backward, lower=0.0)
        touched = np.isin(np.arange(size), [start, end])
        parents = (~bus.reference)[touched].astype(float)
        program.constrain(pick(at_buses(forward, backward), touched), parents, parents)
    flow = program.variable(column(np.zeros(len(leaders))), -most, most)
    program.constrain(flow - most * forward, upper=0.0)
    program.constrain(flow + most * backward, lower=0.0)
    program.constrain(pick(at_buses(flow, -flow), ~bus.reference), 1.0, 1.0)

    group = np.searchsorted(leaders, structure.leader)
    same = column(start == start[structure.leader])
    along, against = pick(forward, group), pick(backward, group)
    return Switches(
        closed, same * along + (1 - same) * against, same * against + (1 - same) * along
    )
