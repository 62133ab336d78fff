"""Curves: a transformer's impedance over its tap position, and a generator's Q over its P."""

from __future__ import annotations

import numpy as np
import scipy

from pyflex.network.values import Pair
from pyflex.readers.pandapower.objects import described
from pyflex.readers.pandapower.source import Element, Source

_VOLTAGES = [
    f"{part}{side}_percent" for part in ("vk", "vkr") for side in ("", "_hv", "_mv", "_lv")
]


def follows_spline(trafo: Element) -> bool:
    """pandapower 3 passes over the splines once there is a column for its tables."""
    return trafo.flag("tap_dependent_impedance") and not trafo.has("tap_dependency_table")


def spline_values(source: Source, trafo: Element) -> dict[str, float]:
    """The short-circuit voltages that have a characteristic, at the present position."""
    found = {}
    for column in _VOLTAGES:
        if trafo.get(pointer := f"{column}_characteristic") is None:
            continue
        try:
            row = source["characteristic"][trafo.whole(pointer)]
            found[column] = _value(row, trafo.number("tap_pos"))
        except (LookupError, NotImplementedError, TypeError, ValueError):
            raise trafo.fault(
                f"its {pointer} names no curve that pyflex can read. Put the value for its "
                f"tap_pos in {column}, and set tap_dependent_impedance to False"
            ) from None
    return found


def _value(row: Element, at: float) -> float:
    kind, state = described(row.get("object"))
    x, y = (np.array(state[key], dtype=float) for key in ("x_vals", "y_vals"))
    if kind == "Characteristic":
        return float(np.interp(at, x, y))
    if kind != "SplineCharacteristic":
        raise ValueError(kind)
    if state.get("interpolator_kind") == "Pchip":
        return float(scipy.interpolate.PchipInterpolator(x, y)(at))
    options = dict(state.get("kwargs", state))  # older versions kept them as attributes
    beyond = options.get("fill_value", "extrapolate")
    beyond = tuple(beyond) if isinstance(beyond, list) else beyond
    order = options.get("kind", "quadratic")
    return float(scipy.interpolate.interp1d(x, y, order, bounds_error=False, fill_value=beyond)(at))


def curve_q_range(source: Source, element: Element, p_range: Pair) -> Pair | None:
    """The Q that its capability curve allows at every P of a range. None if it has no curve."""
    flagged = element.flag("reactive_capability_curve")
    # The second is its name in version 3.0.
    columns = ("id_q_capability_characteristic", "id_q_capability_curve_characteristic")
    wanted = [element.number(column) for column in columns if element.get(column) is not None]
    if not (flagged and wanted):
        return None
    points = sorted(
        [row.number(column) for column in ("p_mw", "q_min_mvar", "q_max_mvar")]
        for row in source.rows("q_capability_curve_table")
        if row.number("id_q_capability_curve") == wanted[0]
    )
    if not points:
        return None
    p, lowest, highest = np.array(points).T
    corners = [*p_range, *p.clip(*p_range)]
    return float(np.interp(corners, p, lowest).max()), float(np.interp(corners, p, highest).min())
