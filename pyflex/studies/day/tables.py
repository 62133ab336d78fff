"""Paths through the day as tables, and polygons as areas."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import shapely

from pyflex._types import Complexes, Floats
from pyflex.engines.engine import Engine
from pyflex.errors import ArgumentError
from pyflex.network import Network
from pyflex.network.scale import power_scale
from pyflex.network.state import States
from pyflex.results import Schedule
from pyflex.studies.power_flow import flow_state


def period_index(net: Network) -> pd.Index:
    """The time stamps, or else the periods' numbers."""
    periods = net.periods
    return pd.Index(periods["time"]) if "time" in periods else periods.index


def read_profile(net: Network, p_mw: Any, q_mvar: Any, *, whole: bool) -> Complexes:
    """Set points for the first periods, or the `whole` day. Without `q_mvar`, Q is NaN."""
    profile = by_period(net, p_mw, "p_mw", whole=whole).astype(complex)
    q = (
        np.full(len(profile), math.nan)
        if q_mvar is None
        else by_period(net, q_mvar, "q_mvar", whole=whole)
    )
    if len(q) != len(profile):
        raise ArgumentError(f"p_mw has {len(profile)} periods, but q_mvar has {len(q)}.")
    profile.imag = q
    if (wild := misses(np.zeros_like(profile), profile) > 1e7 * power_scale(net.arrays)).any():
        raise ArgumentError(
            f"The request of period {wild.argmax()} is millions of times the size of {net.name}. "
            "Give it in MW and MVAr."
        )
    return profile


def by_period(net: Network, given: Any, name: str, *, whole: bool = True) -> Floats:
    """A number for each period, or for the first ones. Labels must not say another order."""
    periods = period_index(net)
    try:
        if np.asarray(given).dtype.kind in "cmM":
            raise TypeError
        values = np.atleast_1d(np.asarray(given, dtype=float))
    except (TypeError, ValueError):
        raise ArgumentError(f"{name} must be a sequence of numbers.") from None
    if values.ndim != 1 or not (len(periods) if whole else 1) <= len(values) <= len(periods):
        raise ArgumentError(
            f"{name} has shape {values.shape}, but {net.name} has {len(periods)} periods."
        )
    if not np.isfinite(values).all():
        raise ArgumentError(f"{name} is not finite in period {np.isfinite(values).argmin()}.")
    labels, own = getattr(given, "index", None), periods[: len(values)].tolist()
    if isinstance(labels, pd.DatetimeIndex) and periods.name == "time" and labels.tolist() != own:
        raise ArgumentError(f"{name} has other time stamps than the network's profiles.")
    numbered = isinstance(labels, pd.Index) and set(labels) == set(range(len(values)))
    if numbered and not pd.Index(labels).is_monotonic_increasing:
        raise ArgumentError(f"{name} lists the periods out of order. Use its sort_index().")
    return values


def misses(delivered: Complexes, requested: Complexes) -> Floats:
    """A Q that was left free is never missed."""
    return np.asarray(
        np.hypot(delivered.real - requested.real, np.nan_to_num(delivered.imag - requested.imag))
    )


def state_of_charge(net: Network, unit_power: Complexes) -> dict[str, Floats]:
    """At the end of each period, from outputs of shape (periods, units)."""
    hours, found = net.periods["hours"].to_numpy()[: len(unit_power)], {}
    for storage, output in zip(net.storage, unit_power.real[:, len(net.units) :].T, strict=True):
        drawn = np.maximum(output / storage.efficiency, output * storage.efficiency)
        found[storage.name] = storage.soc_start - (drawn * hours).cumsum() / storage.energy_mwh
    return found


def schedule_result(
    net: Network,
    snapshots: Sequence[Network],
    states: States,
    requested: Complexes,
    verdict: tuple[str, int | None, str],
    settings: Mapping[str, Any],
) -> Schedule:
    """`states` has a row for each period. `verdict` is the status, first failure and proof."""
    index, names = period_index(net)[: len(requested)], [unit.name for unit in net.dispatchable]
    hours, voltage = net.periods["hours"].to_numpy()[: len(index)], np.abs(states.voltage)
    costs = [
        own.arrays.unit.costs(power).sum()
        for own, power in zip(snapshots, states.unit_power, strict=False)
    ]
    exchange = {
        "requested_p_mw": requested.real,
        "requested_q_mvar": requested.imag,
        "p_mw": states.interface.real,
        "q_mvar": states.interface.imag,
        "distance_mva": misses(states.interface, requested),
        "cost": hours * costs,
        "v_min_pu": voltage.min(axis=1),
        "v_max_pu": voltage.max(axis=1),
    }
    status, first_failure, proof = verdict
    return Schedule(
        network=net,
        settings=settings,
        feasible=first_failure is None,
        status=status,
        first_failure=first_failure,
        exchange=pd.DataFrame(exchange, index),
        p_mw=pd.DataFrame(states.unit_power.real, index, names),
        q_mvar=pd.DataFrame(states.unit_power.imag, index, names),
        soc=pd.DataFrame(state_of_charge(net, states.unit_power), index),
        positions=pd.DataFrame(
            states.positions.round().astype(np.int64), index, [d.name for d in net.stepped]
        ),
        proof=proof,
    )


def hull(points: Complexes, noise: float) -> Any:
    """The convex hull, or the line or point that it amounts to within `noise`."""
    shape = shapely.multipoints(np.column_stack([points.real, points.imag])).convex_hull
    if shape.area > noise * shape.length:
        return shape
    first = points[np.abs(points - points.mean()).argmax()]
    second = points[np.abs(points - first).argmax()]
    ends = [(first.real, first.imag), (second.real, second.imag)]
    return shapely.LineString(ends) if abs(first - second) > noise else shapely.Point(ends[0])


def starting_point(net: Network, engine: Engine) -> complex:
    state = flow_state(engine.check(net), net.arrays.unit.set_power)
    return complex(math.nan, math.nan) if state is None else complex(state.interface[0])
