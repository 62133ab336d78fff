"""What a formulation is given, and what it provides. Powers and currents are scaled."""

from __future__ import annotations

from typing import NamedTuple

from pyflex._types import Ints
from pyflex.engines.native.program import Phasors, Symbols
from pyflex.network.arrays import Arrays


class Guess(NamedTuple):
    """Symbols for the state that a solve starts from."""

    unit_power: Phasors
    voltage: Phasors
    current: Phasors


class Snapshot(NamedTuple):
    arrays: Arrays
    scale: float  # the MVA of a scaled power of 1
    closed: Ints  # the branches to model
    guess: Guess


class Branches(NamedTuple):
    """Columns over the modelled branches."""

    s_from: Phasors  # power into each end
    s_to: Phasors
    current_squared: Symbols
    cross: Phasors  # has the angle of the from voltage less that of the to voltage


class Physics(NamedTuple):
    voltage_squared: Symbols
    branches: Branches
    voltage: Phasors
    current: Phasors  # over all branches
