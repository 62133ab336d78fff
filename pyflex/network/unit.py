"""A flexible unit: anything whose P and Q the operator can move."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real

from pyflex.errors import NetworkError
from pyflex.network.values import (
    BusName,
    Pair,
    bus_name,
    device_name,
    limit_pair,
    number,
    pair,
    set_fields,
)

_SLACK = 1.0 + 1e-12  # lets a limit that is met exactly survive rounding


@dataclass(frozen=True, init=False)
class Unit:
    """A generator, load or inverter that offers flexibility. Its power is positive when it injects.

    Parameters
    ----------
    name
        Unique within a network.
    bus
        The bus's number or name.
    p_mw, q_mvar
        Absolute ``(lowest, highest)`` limits. Without `q_mvar`, the unit gives the reactive power
        that `s_mva`, `min_power_factor` and `q_per_p` allow, and none if none of them is set.
    s_mva
        Limit on apparent power. None or zero means no limit.
    min_power_factor
        Lowest power factor, leading or lagging.
    q_per_p
        A constant power factor: Q is always this many times P. A load that draws 0.5 MVAr with
        each MW has 0.5, and a generator that absorbs as much has -0.5.
    p_set_mw, q_set_mvar
        The set point: where the unit stands when no flexibility is called. With `q_per_p`, a
        `q_set_mvar` of zero follows from `p_set_mw`.
    p_cost, q_cost
        Cost per MWh or MVArh of distance from the set point: one number, or ``(down, up)``.
    ramp_mw
        Largest change between periods: one number, or ``(down, up)``. It has no effect on a
        study of one period.
    """

    name: str
    bus: BusName
    p_mw: Pair
    q_mvar: Pair
    s_mva: float | None
    min_power_factor: float | None
    p_set_mw: float
    q_set_mvar: float
    p_cost: Pair
    q_cost: Pair
    ramp_mw: Pair | None
    q_per_p: float | None

    def __init__(
        self,
        name: str,
        bus: BusName,
        p_mw: Sequence[float],
        q_mvar: Sequence[float] | None = None,
        *,
        s_mva: float | None = None,
        min_power_factor: float | None = None,
        p_set_mw: float = 0.0,
        q_set_mvar: float = 0.0,
        p_cost: float | Sequence[float] = 0.0,
        q_cost: float | Sequence[float] = 0.0,
        ramp_mw: float | Sequence[float] | None = None,
        q_per_p: float | None = None,
    ) -> None:
        where = f"Unit {device_name(name, 'unit')!r}:"
        rating = _rating(s_mva, f"{where} s_mva")
        factor = _power_factor(min_power_factor, f"{where} min_power_factor")
        ratio = None if q_per_p is None else number(q_per_p, f"{where} q_per_p")
        if q_mvar is None:
            q_mvar = (-math.inf, math.inf) if rating or factor or ratio else (0.0, 0.0)
        fields = {
            "name": str(name),
            "bus": bus_name(bus, f"{where} bus"),
            "p_mw": limit_pair(p_mw, f"{where} p_mw"),
            "q_mvar": limit_pair(q_mvar, f"{where} q_mvar"),
            "s_mva": rating,
            "min_power_factor": factor,
            "p_set_mw": number(p_set_mw, f"{where} p_set_mw"),
            "q_set_mvar": number(q_set_mvar, f"{where} q_set_mvar"),
            "p_cost": _costs(p_cost, f"{where} p_cost"),
            "q_cost": _costs(q_cost, f"{where} q_cost"),
            "ramp_mw": _ramps(ramp_mw, f"{where} ramp_mw"),
            "q_per_p": ratio,
        }
        set_fields(self, **fields)
        if ratio and not self.q_set_mvar:
            set_fields(self, q_set_mvar=ratio * self.p_set_mw + 0.0)
        if ratio and abs(ratio) > self.max_q_per_p * _SLACK:
            raise NetworkError(
                f"{where} q_per_p of {ratio:g} is a power factor of "
                f"{1.0 / math.hypot(1.0, ratio):.4g}, below min_power_factor. Leave one out."
            )
        if not self.p_ranges():
            last = "min_power_factor" if ratio is None else "q_per_p"
            raise NetworkError(f"{where} no output meets p_mw, q_mvar, s_mva and {last} together.")

    @property
    def max_q_per_p(self) -> float:
        """The largest |Q| / |P| that the power factor allows."""
        if self.q_per_p == 0.0:
            return 0.0
        if self.min_power_factor is None:
            return math.inf
        return math.sqrt(1.0 - self.min_power_factor**2) / self.min_power_factor

    def p_ranges(self) -> list[Pair]:
        """The ranges of P over which the unit's capability is convex and not empty.

        There are two when a power-factor limit applies to both directions of P, because the
        capability is then a bow tie.
        """
        if self.q_per_p:
            return [self.p_mw] if self._meets_line(self.q_per_p) else []
        low, high = self.p_mw
        slope = self.max_q_per_p
        two_sided = low < 0.0 < high and 0.0 < slope < math.inf
        ranges = [(0.0, high), (low, 0.0)] if two_sided else [(low, high)]
        return [p_range for p_range in ranges if self._has_output(p_range)]

    def _meets_line(self, ratio: float) -> bool:
        by_q = sorted(q / ratio for q in self.q_mvar)
        most = (self.s_mva or math.inf) / math.hypot(1.0, ratio)
        low, high = max(self.p_mw[0], by_q[0], -most), min(self.p_mw[1], by_q[1], most)
        return low <= high or math.isclose(low, high, rel_tol=_SLACK - 1.0)

    def _has_output(self, p_range: Pair) -> bool:
        least_q = max(self.q_mvar[0], -self.q_mvar[1], 0.0)
        least_p = max(p_range[0], -p_range[1], 0.0)
        if least_q > 0.0:
            if self.max_q_per_p == 0.0:
                return False
            least_p = max(least_p, least_q / self.max_q_per_p)
        within_rating = math.hypot(least_p, least_q) <= (self.s_mva or math.inf) * _SLACK
        return within_rating and least_p <= max(map(abs, p_range)) * _SLACK


def _down_up(value: object, what: str, *, finite: bool) -> Pair:
    both = (value, value) if type(value) is not tuple and isinstance(value, Real) else value
    return pair(both, what, "a number or a pair (down, up)", finite=finite)


def _costs(value: object, what: str) -> Pair:
    down, up = _down_up(value, what, finite=True)
    if down + up < 0.0:
        raise NetworkError(
            f"{what} of ({down:g}, {up:g}) would pay for moving down and up again. "
            "The down and up costs must not sum to less than zero."
        )
    return down, up


def _ramps(value: object, what: str) -> Pair | None:
    if value is None:
        return None
    ramps = _down_up(value, what, finite=False)
    if min(ramps) < 0.0:
        raise NetworkError(f"{what} must not be negative.")
    return ramps


def _rating(value: object, what: str) -> float | None:
    rating = 0.0 if value is None else number(value, what, finite=False)
    if rating < 0.0:
        raise NetworkError(f"{what} must not be negative.")
    return rating if 0.0 < rating < math.inf else None


def _power_factor(value: object, what: str) -> float | None:
    factor = 0.0 if value is None else number(value, what)
    if not 0.0 <= factor <= 1.0:
        raise NetworkError(f"{what} must lie between 0 and 1, not {factor:g}.")
    return factor or None
