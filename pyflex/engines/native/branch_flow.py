"""The branch-flow formulations of a radial network: exact, conic and linear.

With S the power into a series impedance z, l its squared current and w the squared voltages:

    w_to = w_inner - 2 Re(conj(z) S) + |z|² l        and        l w_inner = |S|².

"soc" relaxes the second equation to >=. "lindistflow" drops it, with l = 0.
"""

from __future__ import annotations

import casadi as ca
import numpy as np

from pyflex._types import Floats, Ints
from pyflex.engines.native.physics import Branches, Physics, Snapshot
from pyflex.engines.native.program import Phasors, Program, Symbols, column, pick, replaced
from pyflex.engines.native.steps import stepped_products


def build_branch_flow(program: Program, snapshot: Snapshot) -> Physics:
    branch, structure = snapshot.branch, snapshot.structure
    w = program.variable(snapshot.guess.voltage.squared(), structure.v_low**2, structure.v_high**2)
    positions, tap_share, bank_power = stepped_products(program, snapshot, w)
    nominal = replaced(pick(w, branch.from_bus), [k for _, k in snapshot.taps()], tap_share)
    w_inner, w_to = nominal / column(np.abs(branch.ratio) ** 2), pick(w, branch.to_bus)

    leaders = np.flatnonzero(structure.leader == np.arange(len(branch.closed)))
    series, squared = _variable_flows(program, snapshot, leaders)
    impedance = branch.impedance[leaders]
    drop = 2.0 * (series * impedance.conj()).real - column(np.abs(impedance) ** 2) * squared
    _constrain_drop(program, snapshot, leaders, pick(w_inner - w_to, leaders) - drop)
    cone = squared * pick(w_inner, leaders) - series.squared()
    if snapshot.formulation != "lindistflow":
        program.constrain(cone, 0.0, 0.0 if snapshot.formulation == "distflow" else np.inf)

    series, squared = _share_in_parallel(snapshot, leaders, series, squared)
    shift = np.exp(1j * np.angle(branch.ratio))
    cross = (Phasors.of(w_inner) - series * branch.impedance.conj()) * shift
    inner_high, to_high = snapshot.most_inner_voltage() ** 2, structure.v_high[branch.to_bus] ** 2
    live_inner = _when_closed(program, snapshot, w_inner, inner_high)
    live_to = _when_closed(program, snapshot, w_to, to_high)
    return Physics(
        voltage_squared=w,
        branches=Branches(series, squared, live_inner, live_to, cross),
        positions=positions,
        bank_power=bank_power,
        voltage=Phasors.of(ca.sqrt(w)),
        current=series.conj() * shift.conj() * (1.0 / ca.sqrt(w_inner)),
        cone_residual=cone if snapshot.formulation == "soc" else ca.SX(0, 1),
    )


def _variable_flows(program: Program, snapshot: Snapshot, leaders: Ints) -> tuple[Phasors, Symbols]:
    """S and l, both zero in an open branch."""
    branch, guess = snapshot.branch, snapshot.guess
    current = snapshot.structure.most_current[leaders] / snapshot.scale
    power = current * snapshot.most_inner_voltage()[leaders]
    first = (guess.voltage[branch.from_bus] * (1.0 / branch.ratio) * guess.current.conj())[leaders]
    series = Phasors(*(program.variable(part, -power, power) for part in (first.real, first.imag)))
    closed = pick(snapshot.switches.closed, leaders)
    switchable = snapshot.structure.switch[leaders] >= 0
    for part in (series.real, -series.real, series.imag, -series.imag):
        program.constrain(pick(part - column(power) * closed, switchable), upper=0.0)
    if snapshot.formulation == "lindistflow":
        return series, column(np.zeros(len(leaders)))
    # The exact equation keeps l from being negative, and Ipopt is slow on a bound that idles at 0.
    lowest = 0.0 if program.lifted or snapshot.formulation == "soc" else -np.inf
    squared = program.variable(guess.current[leaders].squared(), lowest, current**2)
    program.constrain(pick(squared - column(current**2) * closed, switchable), upper=0.0)
    return series, squared


def _constrain_drop(program: Program, snapshot: Snapshot, leaders: Ints, error: Symbols) -> None:
    """The voltage equation, which an open branch lifts: Sou et al. (5c) with (6)."""
    branch, structure = snapshot.branch, snapshot.structure
    switchable = structure.switch[leaders] >= 0
    program.require_zero(pick(error, ~switchable))
    opened = 1.0 - pick(snapshot.switches.closed, leaders)
    above = snapshot.most_inner_voltage() ** 2 - structure.v_low[branch.to_bus] ** 2
    below = structure.v_high[branch.to_bus] ** 2 - snapshot.least_inner_voltage() ** 2
    program.constrain(pick(error - column(above[leaders]) * opened, switchable), upper=0.0)
    program.constrain(pick(error + column(below[leaders]) * opened, switchable), lower=0.0)


def _share_in_parallel(
    snapshot: Snapshot, leaders: Ints, series: Phasors, squared: Symbols
) -> tuple[Phasors, Symbols]:
    """Flows in all branches from their leaders': currents divide by admittance."""
    branch, leader = snapshot.branch, snapshot.structure.leader
    group, follows = np.searchsorted(leaders, leader), leader != np.arange(len(leader))
    share = np.ones(len(leader), dtype=complex)
    share[follows] = branch.impedance[leader[follows]] / branch.impedance[follows]
    series, squared = series[group], pick(squared, group)
    # A branch drawn the other way starts where its leader ends.
    flipped = branch.from_bus != branch.from_bus[leader]
    sent = (
        series * np.where(flipped, -1.0, 1.0)
        + Phasors.of(branch.impedance[leader] * flipped) * squared
    )
    return sent * share.conj(), column(np.abs(share) ** 2) * squared


def _when_closed(program: Program, snapshot: Snapshot, w: Symbols, high: Floats) -> Symbols:
    """w times the switch state, linearised exactly, where a shunt makes it matter."""
    at = np.flatnonzero((snapshot.structure.switch >= 0) & (snapshot.branch.charging != 0))
    closed, whole, most = pick(snapshot.switches.closed, at), pick(w, at), column(high[at])
    part = program.variable(column(snapshot.branch.closed[at]), 0.0, high[at])
    program.constrain(part - most * closed, upper=0.0)
    program.constrain(part - whole, upper=0.0)
    program.constrain(whole - part - most * (1.0 - closed), upper=0.0)
    return replaced(w, at, part)
