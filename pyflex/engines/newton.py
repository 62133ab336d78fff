"""Newton's power flow in polar coordinates, on SciPy alone so that it needs no compilation."""

from __future__ import annotations

import numpy as np
import scipy

from pyflex._types import Complexes, Floats
from pyflex.engines.circuit import Circuit

_ITERATIONS = 40
_TOLERANCE = 1e-10


def solve_power_flow(circuit: Circuit, unit_power: Complexes) -> Complexes | None:
    """The circuit's unknowns for these unit outputs in MVA, or None if there seem to be none."""
    bus, buses = circuit.arrays.bus, circuit.buses
    power = circuit.bus_power(unit_power[None])[0]
    stiff = np.ones(len(circuit.stiff), dtype=bool)
    # The same mask picks the unknowns (angle, then magnitude) and the equations (P, then Q).
    free = np.flatnonzero(np.concatenate([~bus.reference, stiff, np.isnan(bus.v_set), stiff]))

    def mismatch(x: Complexes) -> Floats:
        balance = x[:buses] * (circuit.injected @ x).conj() - power
        error = np.concatenate([balance, circuit.ohm @ x])
        return np.concatenate([error.real, error.imag])[free]

    x = circuit.flat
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
    own = scipy.sparse.diags_array((circuit.injected @ x).conj(), shape=circuit.injected.shape)
    halves = []
    for direction in (np.concatenate([1j * voltage, ones]), np.concatenate([voltage, 1j * ones])):
        dx = scipy.sparse.diags_array(direction)
        balance = own @ dx + scipy.sparse.diags_array(voltage) @ (circuit.injected @ dx).conj()
        halves.append(scipy.sparse.vstack([balance, circuit.ohm @ dx]))
    both = scipy.sparse.hstack(halves, format="csr")
    return scipy.sparse.vstack([both.real, both.imag], format="csr")
