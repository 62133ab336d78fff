"""Storage, tap changers and capacitor banks."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

from pyflex.errors import NetworkError
from pyflex.network.unit import Unit
from pyflex.network.values import (
    BranchName,
    BusName,
    Pair,
    bus_name,
    device_name,
    limit_pair,
    number,
    set_fields,
    whole_number,
)

_MOST_POSITIONS = 1000  # more is a mistake in the data


@dataclass(frozen=True)
class Storage:
    """A battery. Its power is positive when it discharges, and it never also charges then.

    Parameters
    ----------
    power_mw
        The most it charges or discharges. It gives no reactive power, and costs nothing.
    energy_mwh
        Its capacity.
    efficiency
        Each way.
    soc, soc_start
        The ``(lowest, highest)`` state of charge, and the first, as shares of the capacity.
    cyclic
        Whether it must end at `soc_start`. In a study of one period, it then stays idle.
    """

    name: str
    bus: BusName
    power_mw: float
    energy_mwh: float
    _: KW_ONLY
    efficiency: float = 1.0
    soc: Pair = (0.0, 1.0)
    soc_start: float = 0.5
    cyclic: bool = False

    def __post_init__(self) -> None:
        where = f"Storage {device_name(self.name, 'storage device')!r}:"
        numbers = ("power_mw", "energy_mwh", "efficiency", "soc_start")
        set_fields(self, **{key: number(getattr(self, key), f"{where} {key}") for key in numbers})
        set_fields(self, bus=bus_name(self.bus, f"{where} bus"))
        low, high = limit_pair(self.soc, f"{where} soc")
        for holds, cause in [
            (self.power_mw >= 0.0, "power_mw must not be negative"),
            (self.energy_mwh > 0.0, "energy_mwh must be above zero"),
            (0.0 < self.efficiency <= 1.0, "efficiency must be above 0 and at most 1"),
            (low >= 0.0 and high <= 1.0, "soc must lie between 0 and 1"),
            (low <= self.soc_start <= high, f"soc_start {self.soc_start:g} lies outside soc"),
            (self.cyclic in (True, False), "cyclic must be True or False"),
        ]:
            if not holds:
                raise NetworkError(f"{where} {cause}.")
        set_fields(self, soc=(low, high), cyclic=bool(self.cyclic))

    def as_unit(self, hours: float) -> Unit:
        """What it can do for `hours` from `soc_start`. For zero hours, only its power limits it."""
        room = stock = math.inf
        if hours > 0.0:
            size = 0.0 if self.cyclic else self.energy_mwh / hours
            room = size * (self.soc[1] - self.soc_start) / self.efficiency
            stock = size * (self.soc_start - self.soc[0]) * self.efficiency
        return Unit(self.name, self.bus, (-min(self.power_mw, room), min(self.power_mw, stock)))


@dataclass(frozen=True)
class TapChanger:
    """Position k multiplies a branch's from-side ratio by 1 + k × `step`.

    `positions` is ``(lowest, highest)``. `position` is where it stands now: by default 0, or the
    nearest position to that. One that `follows` another, as on parallel transformers, always
    takes that one's position.
    """

    name: str
    branch: BranchName
    positions: tuple[int, int]
    step: float
    position: int | None = None
    _: KW_ONLY
    follows: str | None = None

    def __post_init__(self) -> None:
        where = f"TapChanger {device_name(self.name, 'tap changer')!r}:"
        if self.follows is not None:
            device_name(self.follows, "followed tap changer")
        what = f"{where} positions"
        low, high = (whole_number(end, what) for end in limit_pair(self.positions, what))
        step = number(self.step, f"{where} step")
        if step == 0.0 or not all(0.5 <= 1.0 + end * step <= 1.5 for end in (low, high)):
            raise NetworkError(
                f"{where} step is a share of the ratio, such as 0.015. It must not be zero, and "
                f"must keep 1 + position × step between 0.5 and 1.5, which {step:g} does not."
            )
        position = min(max(low, 0), high) if self.position is None else self.position
        named = isinstance(self.branch, str) or not isinstance(self.branch, Sequence)
        set_fields(self, branch=self.branch if named else tuple(self.branch), step=step)
        set_fields(self, positions=(low, high), position=_position(position, low, high, where))


@dataclass(frozen=True)
class CapacitorBank:
    """Up to `steps` capacitors, each of which injects `step_mvar` at 1 p.u.

    `position` is how many are in now. A negative `step_mvar` makes them reactors.
    """

    name: str
    bus: BusName
    steps: int
    step_mvar: float
    position: int = 0

    def __post_init__(self) -> None:
        where = f"CapacitorBank {device_name(self.name, 'capacitor bank')!r}:"
        steps = whole_number(self.steps, f"{where} steps")
        step_mvar = number(self.step_mvar, f"{where} step_mvar")
        if steps < 1 or step_mvar == 0.0:
            raise NetworkError(f"{where} it needs at least one step, and a step_mvar other than 0.")
        set_fields(self, bus=bus_name(self.bus, f"{where} bus"), steps=steps, step_mvar=step_mvar)
        set_fields(self, position=_position(self.position, 0, steps, where))

    @property
    def positions(self) -> tuple[int, int]:
        return 0, self.steps


def _position(value: object, low: int, high: int, where: str) -> int:
    if high - low >= _MOST_POSITIONS:
        raise NetworkError(f"{where} a device has {_MOST_POSITIONS} positions at most.")
    position = whole_number(value, f"{where} position")
    if not low <= position <= high:
        raise NetworkError(f"{where} position {position} is not between {low} and {high}.")
    return position
