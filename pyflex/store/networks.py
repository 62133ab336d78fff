"""A network as plain tables and values, and back."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from pyflex.network import CapacitorBank, Network, Storage, TapChanger, Unit
from pyflex.network.loads import named_loads
from pyflex.network.profiles import Profiles

_DEVICE_TABLES = {"storage": Storage, "tap_changers": TapChanger, "capacitor_banks": CapacitorBank}
# A device's field is a column of the same name, or two if it is a pair. None is NaN, or no text.
_PAIRS = {
    "p_mw": ("p_min_mw", "p_max_mw"),
    "q_mvar": ("q_min_mvar", "q_max_mvar"),
    "p_cost": ("p_cost_down", "p_cost_up"),
    "q_cost": ("q_cost_down", "q_cost_up"),
    "ramp_mw": ("ramp_down_mw", "ramp_up_mw"),
    "soc": ("soc_min", "soc_max"),
    "positions": ("lowest", "highest"),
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
        **{key: _table(kind, net.devices) for key, kind in _DEVICE_TABLES.items()},
        "p_exponent": net.load_exponents[0],
        "q_exponent": net.load_exponents[1],
        "hours": net.hours,
        "profiles": None if net.profiles is None else _profile_parts(net.profiles),
        "switches": net.switches if len(net.switches) else None,
        "coordinates": net.coordinates,
        "loads": loads if len(loads := net.loads) else None,
    }


def _unit_table(units: Sequence[Unit]) -> pd.DataFrame:
    """A newer column is left out unless it is used, so that older runs keep their fingerprints."""
    table = _table(Unit, units)
    return table if table["q_per_p"].notna().any() else table.drop(columns="q_per_p")


def _profile_parts(profiles: Profiles) -> dict[str, Any]:
    """Buses may be numbers, which cannot name a dataset, so columns go by their place."""
    parts: dict[str, Any] = {"periods": profiles.periods}
    for key, table in profiles.tables.items():
        names = pd.DataFrame({"name": list(table)}, dtype=object)
        parts[key] = {"names": names, "values": table.set_axis(list(map(str, names.index)), axis=1)}
    return parts


def _profiles(parts: Mapping[str, Any]) -> Profiles:
    tables = {key: part for key, part in parts.items() if key != "periods"}
    return Profiles(
        parts["periods"],
        {
            key: part["values"].set_axis(part["names"]["name"].tolist(), axis=1)
            for key, part in tables.items()
        },
    )


def network_from_parts(parts: Mapping[str, Any]) -> Network:
    rows = () if parts.get("loads") is None else parts["loads"].itertuples()
    loads = [(name, bus, complex(p, q)) for name, bus, p, q in rows]
    return Network(
        parts["buses"],
        parts["branches"],
        parts["generators"],
        _devices(Unit, parts["units"]),
        devices=[d for key, kind in _DEVICE_TABLES.items() for d in _devices(kind, parts[key])],
        load_exponents=(parts["p_exponent"], parts["q_exponent"]),
        hours=parts["hours"],
        name=parts["name"],
        interface=parts["interface"],
        notes=parts["notes"]["note"],
        profiles=None if parts.get("profiles") is None else _profiles(parts["profiles"]),
        switches=parts.get("switches"),
        coordinates=parts.get("coordinates"),
        loads=named_loads(loads, parts["buses"].to_dict("index")) if loads else (),
    )


def _columns(kind: Any) -> dict[str, tuple[str, ...]]:
    names = [field.name for field in dataclasses.fields(kind) if field.name != "name"]
    return {name: _PAIRS.get(name, (name,)) for name in names}


def _table(kind: Any, devices: Sequence[Any]) -> pd.DataFrame:
    chosen = [device for device in devices if isinstance(device, kind)]
    columns: dict[str, list[Any]] = {}
    for field, names in _columns(kind).items():
        values = [getattr(device, field) for device in chosen]
        for k, name in enumerate(names):
            blank = "" if field == "follows" else math.nan
            columns[name] = [blank if v is None else v[k] if len(names) > 1 else v for v in values]
    index = pd.Index([device.name for device in chosen], name="name", dtype=str)
    return pd.DataFrame(columns, index=index)


def _devices(kind: Any, table: pd.DataFrame) -> list[Any]:
    def arguments(row: Mapping[str, Any]) -> dict[str, Any]:
        return {
            field: row[names[0]] if len(names) == 1 else tuple(row[name] for name in names)
            for field, names in _columns(kind).items()
            if not pd.isna(row.get(names[0])) and (field, row[names[0]]) != ("follows", "")
        }

    return [kind(name, **arguments(row)) for name, row in table.to_dict("index").items()]
