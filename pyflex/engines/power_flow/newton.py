"""Newton's power flow in polar coordinates, on SciPy alone so that it needs no compilation."""

from __future__ import annotations

import math

import numpy as np
import scipy

from pyflex._types import Bools, Complexes, Floats
from pyflex.checks import Check
from pyflex.engines.power_flow.circuit import Circuit
from pyflex.network.arrays import Arrays
from pyflex.network.state import States

_ITERATIONS = 40  # a handful will do, except at the nose of the voltage curve
_TOLERANCE = 1e-10  # of a typical flow, which is about what rounding allows


def solve_states(
    arrays: Arrays, unit_power: Complexes, positions: Floats, closed: Bools | None = None
) -> States:
    """A power flow for each row of controls. A row without a solution is NaN."""
    states, circuits = States.blank(arrays, len(unit_power)), {}
    for row, power in enumerate(unit_power):
        switches = arrays.branch.closed if closed is None else closed[row]
        key = positions[row].tobytes(), switches.tobytes()
        if key not in circuits:
            circuits[key] = Circuit(arrays, positions[row], switches)
        if (x := solve_power_flow(circuits[key], power)) is not None:
            states.put([row], circuits[key].states(x[None], power[None]))
    return states


def solve_power_flow(circuit: Circuit, unit_power: Complexes) -> Complexes | None:
    """The circuit's unknowns for these unit outputs in MVA, or None if there seem to be none."""
    x = _newton(circuit, unit_power, circuit.flat)
    if x is None and (unloaded := _unloaded(circuit)) is not None:
        return _newton(circuit, unit_power, unloaded)
    return x


def _unloaded(circuit: Circuit) -> Complexes | None:
    """A start for a mesh with unequal taps, where the flat one jumps across some short line."""
    bus, right = circuit.arrays.bus, circuit.flat.copy()
    right[: circuit.buses] *= bus.reference
    try:
        x = scipy.sparse.linalg.splu(circuit.equations().tocsc()).solve(right)
    except RuntimeError:  # a lossless resonance
        return None
    held = np.flatnonzero(bus.regulated)
    x[held] = bus.v_set[held] * np.exp(1j * np.angle(x[held]))
    return np.asarray(x)


def _newton(circuit: Circuit, unit_power: Complexes, x: Complexes) -> Complexes | None:
    bus, buses = circuit.arrays.bus, circuit.buses
    power = circuit.bus_power(unit_power[None])[0]
    stiff = np.ones(len(circuit.stiff), dtype=bool)
    # The same mask picks the unknowns (angle, then magnitude) and the equations (P, then Q).
    free = np.flatnonzero(np.concatenate([~bus.reference, stiff, np.isnan(bus.v_set), stiff]))

    def mismatch(x: Complexes) -> Floats:
        balance = x[:buses] * (circuit.injected @ x).conj() - power
        balance += circuit.extra_load(np.abs(x[:buses]))
        error = np.concatenate([balance, circuit.ohm @ x])
        return np.concatenate([error.real, error.imag])[free]

    error = mismatch(x)
    for _ in range(_ITERATIONS):
        if np.abs(error).max(initial=0.0) < _TOLERANCE:
            return x
        step = np.zeros(2 * circuit.size)
        try:
            step[free] = -scipy.sparse.linalg.splu(
                _jacobian(circuit, x)[free][:, free].tocsc()
            ).solve(error)
        except RuntimeError:  # singular, at the nose of the voltage curve
            return None
        for share in 0.5 ** np.arange(12):
            trial = _moved(x, share * step, buses)
            trial_error = mismatch(trial)
            if np.linalg.norm(trial_error) < np.linalg.norm(error):
                break
        else:
            break
        x, error = trial, trial_error
    return x if np.abs(error).max() < 100.0 * _TOLERANCE else None


def _moved(x: Complexes, step: Floats, buses: int) -> Complexes:
    first, second = np.split(step, 2)
    voltage = x[:buses] * np.exp(second[:buses].clip(-1.0, 1.0) + 1j * first[:buses])
    return np.concatenate([voltage, x[buses:] + first[buses:] + 1j * second[buses:]])


def _jacobian(circuit: Circuit, x: Complexes) -> scipy.sparse.csr_array:
    """Derivatives by (angle, log magnitude) of voltages and (real, imaginary) stiff currents."""
    buses, ones = circuit.buses, np.ones(len(circuit.stiff))
    voltage = x[:buses]
    sent = (circuit.injected @ x).conj()
    halves = []
    load = circuit.load + circuit.extra_load(np.abs(voltage))
    p_exponent, q_exponent = circuit.arrays.bus.load_exponents
    for turn, growth in ((1j, 0.0), (1.0, p_exponent * load.real + 1j * q_exponent * load.imag)):
        direction = np.concatenate([turn * voltage, 1j * np.conj(turn) * ones])
        dx = scipy.sparse.diags_array(direction)
        own = scipy.sparse.diags_array(
            sent * direction[:buses] + growth, shape=circuit.injected.shape
        )
        balance = own + scipy.sparse.diags_array(voltage) @ (circuit.injected @ dx).conj()
        halves.append(scipy.sparse.vstack([balance, circuit.ohm @ dx]))
    both = scipy.sparse.hstack(halves, format="csr")
    return scipy.sparse.vstack([both.real, both.imag], format="csr")


def solve_alike(arrays: Arrays, unit_power: Complexes, positions: Floats) -> States:
    """Like `solve_states`, and far quicker for many rows, which share a fixed-point iteration."""
    states = States.blank(arrays, len(unit_power))
    settings, groups = np.unique(positions, axis=0, return_inverse=True)
    for k, setting in enumerate(settings):
        rows, circuit = np.flatnonzero(groups.ravel() == k), Circuit(arrays, setting)
        found, settled = circuit.iterate(unit_power[rows], 60)
        states.put(rows, found)
        rows = rows[~settled]
        states.put(rows, solve_states(arrays, unit_power[rows], positions[rows]))
    return states


def flow_state(
    check: Check, unit_power: Complexes, positions: Floats | None = None
) -> States | None:
    """The checked state under one dispatch, or None if none was found."""
    arrays = check.net.arrays
    at = arrays.device.position if positions is None else positions
    state = solve_alike(arrays, unit_power[None], at[None])
    return state if check.confirm(state, limits=False)[0] else None


def starting_point(check: Check) -> complex:
    """The interface power at the set points, or NaN if they have no power flow."""
    state = flow_state(check, check.net.arrays.unit.set_power)
    return complex(math.nan, math.nan) if state is None else complex(state.interface[0])
