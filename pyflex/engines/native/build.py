"""A problem as one program: the physics of each snapshot, then the study's own terms."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import casadi as ca
import numpy as np

from pyflex.engines.expression import Expression, Quantity
from pyflex.engines.native.acr import build_acr
from pyflex.engines.native.limits import Limits
from pyflex.engines.native.physics import Guess, Physics, Snapshot
from pyflex.engines.native.program import Phasors, Program, Symbols, column, pick
from pyflex.engines.native.units import unit_cost, variable_unit_power
from pyflex.engines.problem import Problem
from pyflex.network import Network
from pyflex.network.scale import power_scale

_FORMULATIONS: dict[str, Callable[[Program, Snapshot], Physics]] = {"acr": build_acr}


class Built(NamedTuple):
    """The study's constraints are the program's last rows; their bounds come with each solve."""

    program: Program
    objective: Symbols
    parameter_names: list[str]
    parameters: Symbols
    guess: Symbols  # each snapshot's `States` but the interface: real parts, then imaginary parts
    state: Symbols  # each snapshot's `States`, likewise
    own: Symbols  # the study's variables


def build(problem: Problem) -> Built:
    program = Program()
    grids = [_Grid(program, net, problem) for net in problem.snapshots]
    own = program.variable(
        column(np.zeros(len(problem.variables))),
        [variable.lower for variable in problem.variables],
        [variable.upper for variable in problem.variables],
    )
    expressions = [problem.objective, *(constraint.body for constraint in problem.constraints)]
    monomials = [monomial for expression in expressions for monomial in expression.terms]
    names = sorted({name for monomial in monomials for name in monomial.parameters})
    parameters = ca.SX.sym("parameter", len(names))

    symbols: dict[object, Symbols] = {name: parameters[k] for k, name in enumerate(names)}
    symbols |= {Quantity("variable", v.name): own[k] for k, v in enumerate(problem.variables)}
    for quantity in sorted({q for monomial in monomials for q in monomial.quantities}):
        if quantity not in symbols:
            symbols[quantity] = grids[quantity.snapshot].quantity(quantity.kind, quantity.element)

    def symbolic(expression: Expression) -> Symbols:
        terms = (
            math.prod((symbols[key] for key in (*m.quantities, *m.parameters)), start=coefficient)
            for m, coefficient in expression.terms.items()
        )
        return sum(terms, ca.SX(0.0))

    for constraint in problem.constraints:
        program.constraints.extend(symbolic(constraint.body), -np.inf, np.inf)
    guess = _parts([part for grid in grids for part in grid.guess])
    state = _parts([part for grid in grids for part in grid.state()])
    return Built(program, symbolic(problem.objective), names, parameters, guess, state, own)


def _parts(phasors: list[Phasors]) -> Symbols:
    return ca.densify(ca.vertcat(*(z.real for z in phasors), *(z.imag for z in phasors)))


class _Grid:
    """One snapshot in the program."""

    def __init__(self, program: Program, net: Network, problem: Problem) -> None:
        bus, branch, unit = arrays = net.arrays
        self._program, self._net, self._scale = program, net, power_scale(arrays)
        sizes = (len(unit.bus), len(bus.shunt), len(branch.closed))
        self.guess = Guess(*(Phasors(ca.SX.sym("re", n), ca.SX.sym("im", n)) for n in sizes))
        power, voltage, current = self.guess
        scaled = Guess(power * (1.0 / self._scale), voltage, current * (1.0 / self._scale))
        self._snapshot = Snapshot(arrays, self._scale, np.flatnonzero(branch.closed), scaled)

        self._unit_power = variable_unit_power(program, self._snapshot)
        self._physics = _FORMULATIONS[problem.formulation](program, self._snapshot)
        self._interface = self._constrain_balance()
        self._limits = Limits(program, soft=problem.soft_limits)
        self._limits.constrain_voltage(self._snapshot, self._physics)
        self._limits.constrain_ratings(self._snapshot, self._physics)
        self._limits.constrain_angles(self._snapshot, self._physics)

    def _constrain_balance(self) -> Phasors:
        """Balance every bus, and return what the interface supplies."""
        bus, branch, unit = self._snapshot.arrays
        closed, size, flows = self._snapshot.closed, len(bus.shunt), self._physics.branches
        needed = (
            flows.s_from.summed(branch.from_bus[closed], size)
            + flows.s_to.summed(branch.to_bus[closed], size)
            + Phasors.of(bus.shunt.conj() / self._scale) * self._physics.voltage_squared
            - self._unit_power.summed(unit.bus, size)
            - bus.injection / self._scale
        )
        self._program.require_zero(pick(needed.real, ~bus.reference))
        self._program.require_zero(pick(needed.imag, np.isnan(bus.v_set)))
        supplied = needed[bus.interface]
        return Phasors(ca.sum1(supplied.real), ca.sum1(supplied.imag))

    def quantity(self, kind: str, element: str) -> Symbols:
        scale, closed = self._scale, self._snapshot.closed
        squared = self._physics.branches.current_squared
        match kind:
            case "interface_p" | "interface_q":
                return scale * (self._interface.real if kind[-1] == "p" else self._interface.imag)
            case "unit_p" | "unit_q":
                power = self._unit_power[[unit.name for unit in self._net.units].index(element)]
                return scale * (power.real if kind[-1] == "p" else power.imag)
            case "cost":
                return unit_cost(self._program, self._snapshot, self._unit_power)
            case "losses":
                resistance = self._net.arrays.branch.impedance.real[closed]
                return scale**2 * ca.dot(column(resistance), squared)
            case "current_squared":
                at = closed == self._net.branches.index.get_loc(element)
                return scale**2 * ca.sum1(pick(squared, at))
            case "violation":
                return self._limits.violation
        raise KeyError(f"unknown quantity {kind!r}")

    def state(self) -> list[Phasors]:
        return [
            self._interface * self._scale,
            self._unit_power * self._scale,
            self._physics.voltage,
            self._physics.current * self._scale,
        ]
