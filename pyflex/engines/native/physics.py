"""What a formulation is given, and what it provides. Powers and currents are scaled."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pyflex._types import Floats
from pyflex.engines.general.structure import Structure
from pyflex.engines.native.program import Phasors, Symbols
from pyflex.network.arrays import Arrays, BranchArrays


class Guess(NamedTuple):
    """Symbols for the state that a solve starts from."""

    unit_power: Phasors
    voltage: Phasors
    current: Phasors


class Switches(NamedTuple):
    """Columns over the modelled branches, of numbers where nothing can switch."""

    closed: Symbols
    fed_from: Symbols  # 1 where the from end is the parent in a radial network
    fed_to: Symbols


class Snapshot(NamedTuple):
    arrays: Arrays
    structure: Structure
    branch: BranchArrays  # the modelled branches alone, with impedance and charging scaled
    switches: Switches
    guess: Guess  # with the currents of the modelled branches alone
    formulation: str
    integers: str

    @property
    def scale(self) -> float:
        return self.structure.scale

    def position_range(self) -> tuple[Floats, Floats]:
        device = self.arrays.device
        return (
            (device.position,) * 2 if self.integers == "fixed" else (device.lowest, device.highest)
        )

    def least_inner_voltage(self) -> Floats:
        return np.asarray(self.structure.v_low[self.branch.from_bus] / self._ratios().max(axis=0))

    def most_inner_voltage(self) -> Floats:
        return np.asarray(self.structure.v_high[self.branch.from_bus] / self._ratios().min(axis=0))

    def _ratios(self) -> Floats:
        ratios = self.arrays.device.ratio(self.arrays.branch.ratio, np.array(self.position_range()))
        return np.abs(ratios[:, self.structure.branches])

    def taps(self) -> list[tuple[int, int]]:
        """Pairs (device, modelled branch). A tap changer on an open branch does nothing."""
        place = {k: at for at, k in enumerate(self.structure.branches.tolist())}
        on = self.arrays.device.tap_branch.tolist()
        return [(device, place[k]) for device, k in enumerate(on) if k in place]


class Branches(NamedTuple):
    """Columns over the modelled branches."""

    series: Phasors  # the power that enters the series impedance
    current_squared: Symbols
    w_inner: Symbols  # the squared voltage behind the ratio, and at the to end; zero when open
    w_to: Symbols
    cross: Phasors  # has the angle of the from voltage less that of the to voltage


class Physics(NamedTuple):
    voltage_squared: Symbols
    branches: Branches
    positions: Symbols
    bank_power: Symbols  # the Q that each bank injects
    # To report. Without angles, the voltage is real and the current is relative to its from end.
    voltage: Phasors
    current: Phasors
    cone_residual: Symbols


def end_powers(snapshot: Snapshot, branches: Branches) -> tuple[Phasors, Phasors]:
    """The power into the from end and into the to end of each pi section."""
    half, impedance = Phasors.of(snapshot.branch.charging.conj() / 2.0), snapshot.branch.impedance
    lost = Phasors.of(impedance) * branches.current_squared
    return half * branches.w_inner + branches.series, half * branches.w_to + lost - branches.series
