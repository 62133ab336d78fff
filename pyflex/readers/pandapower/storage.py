"""Storage elements with their energy. What a `Storage` cannot hold of them is told."""

from __future__ import annotations

from pyflex.network import Storage
from pyflex.readers.pandapower.draft import Draft
from pyflex.readers.pandapower.source import Element
from pyflex.readers.pandapower.units import Costs

_AS_UNITS = (
    " For a study of one period, make them controllable and read without flexible_storage, which "
    "keeps their limits and costs."
)
_UNEVEN = (
    "Storage has one limit for charging and discharging, so the smaller of min_p_mw and max_p_mw "
    "holds both ways for {}." + _AS_UNITS
)
_NO_CHARGING = (
    "The max_p_mw of 0 of {} is taken as SimBench means it: they charge as fast as they "
    "discharge. If they cannot charge, a dispatch found here may not hold." + _AS_UNITS
)
_NEVER_IDLE = (
    "The P limits of {} do not let them stand idle, but as storage they do, and offer nothing."
    + _AS_UNITS
)
_DROPPED = (
    "Storage gives no reactive power and costs nothing, so the Q limits and costs of {} are not "
    "used." + _AS_UNITS
)


def as_storage(draft: Draft, element: Element, costs: Costs) -> Storage:
    energy = element.positive("max_e_mwh")
    lowest = element.number("min_e_mwh", 0.0) / energy
    # SimBench writes a share in this column, despite its name.
    efficiency = element.positive("efficiency_percent", 1.0)
    if element.get("soc_percent") is None:
        draft.remark("Storage taken as half full, for want of soc_percent", element.label)
    if element.power() * element.number("scaling", 1.0):
        draft.remark("Storage that is idle at its set point, unlike in pandapower", element.label)
    if element.get("self-discharge_percent_per_day"):
        draft.remark("Storage whose self-discharge is left out", element.label)
    if costs.known(element) or element.limit("min_q_mvar") or element.limit("max_q_mvar"):
        draft.caution(_DROPPED, element.label)
    return Storage(
        element.label,
        draft.bus(element),
        _power(draft, element),
        energy,
        efficiency=efficiency / 100.0 if efficiency > 1.0 else efficiency,
        soc=(lowest, 1.0),
        soc_start=max(element.number("soc_percent", 50.0) / 100.0, lowest),
    )


def _power(draft: Draft, element: Element) -> float:
    """pandapower counts charging as positive. The rating stands in for a missing limit."""
    low, high = element.limit("min_p_mw"), element.limit("max_p_mw")
    rating = element.limit("sn_mva") or None
    if low is None and high is None:
        return rating or abs(element.number("p_mw"))
    discharge = rating if low is None else -low
    charge = rating if high is None else high
    if charge == 0.0 and discharge is not None and discharge > 0.0:
        draft.caution(_NO_CHARGING, element.label)
        return discharge
    known = [each for each in (discharge, charge) if each is not None]
    if min(known) < 0.0:
        draft.caution(_NEVER_IDLE, element.label)
    elif min(known) != max(known) or len(known) == 1:
        draft.caution(_UNEVEN, element.label)
    return max(0.0, min(known))
