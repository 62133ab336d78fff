"""A network as plain tables and values, and back."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from pyflex.network import Network, Unit

# The columns that hold each of a unit's arguments. NaN stands for None.
_UNIT_COLUMNS = {
    "bus": ("bus",),
    "p_mw": ("p_min_mw", "p_max_mw"),
    "q_mvar": ("q_min_mvar", "q_max_mvar"),
    "s_mva": ("s_mva",),
    "min_power_factor": ("min_power_factor",),
    "p_set_mw": ("p_set_mw",),
    "q_set_mvar": ("q_set_mvar",),
    "p_cost": ("p_cost_down", "p_cost_up"),
    "q_cost": ("q_cost_down", "q_cost_up"),
    "ramp_mw": ("ramp_down_mw", "ramp_up_mw"),
}


def network_parts(net: Network) -> dict[str, Any]:
    return {
        "name": net.name,
        "interface": net.interface,
        "notes": pd.DataFrame({"note": list(net.notes)}, dtype=object),
        "buses": net.buses,
        "branches": net.branches,
        "generators": net.generators,
        "units": _unit_table(net.units),
    }


def network_from_parts(parts: Mapping[str, Any]) -> Network:
    return Network(
        parts["buses"],
        parts["branches"],
        parts["generators"],
        [_unit(name, row) for name, row in parts["units"].to_dict("index").items()],
        name=parts["name"],
        interface=parts["interface"],
        notes=parts["notes"]["note"],
    )


def _unit_table(units: Sequence[Unit]) -> pd.DataFrame:
    columns: dict[str, list[Any]] = {}
    for argument, names in _UNIT_COLUMNS.items():
        values = [getattr(unit, argument) for unit in units]
        for k, name in enumerate(names):
            columns[name] = [
                math.nan if v is None else v[k] if len(names) > 1 else v for v in values
            ]
    return pd.DataFrame(
        columns, index=pd.Index([unit.name for unit in units], name="name", dtype=str)
    )


def _unit(name: str, row: Mapping[str, Any]) -> Unit:
    arguments: dict[str, Any] = {
        argument: row[names[0]] if len(names) == 1 else tuple(row[column] for column in names)
        for argument, names in _UNIT_COLUMNS.items()
        if not pd.isna(row[names[0]])
    }
    return Unit(name, **arguments)
