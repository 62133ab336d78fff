"""Any result as a summary and flat tables."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pyflex.network import Configuration
from pyflex.results import (
    Area,
    AreaSeries,
    DailyArea,
    Dispatch,
    Offer,
    Result,
    Schedule,
    Security,
    SiteAnalysis,
    Sweep,
)
from pyflex.results.lazy import LazyTable, as_lazy

# Properties that are worth listing beside a result's fields.
_DERIVED: dict[type, tuple[str, ...]] = {
    Area: ("area_mva2", "p_range_mw", "q_range_mvar"),
    AreaSeries: ("table",),
    Dispatch: ("distance_mva",),
    Offer: ("share", "cost_error"),
    Schedule: ("cost", "throughput_mwh"),
    Security: ("shift_mva",),
    SiteAnalysis: ("capacity_mw",),
    Sweep: ("point_count",),
}
_FIRST = (
    "points",
    "boundary",
    "table",
    "inequalities",
    "sites",
    "ranking",
    "exchange",
    "limits",
    "units",
    "buses",
)


def _contents(result: Result) -> dict[str, Any]:
    parts = {
        name: part
        for name, part in result._parts().items()
        if name not in ("network", "settings", "original")
    }
    parts |= {
        name: getattr(result, name)
        for kind, names in _DERIVED.items()
        if isinstance(result, kind)
        for name in names
    }
    return parts


def summary(result: Result) -> dict[str, Any]:
    """Its single figures, as JSON takes them. What is not finite is None."""
    found: dict[str, Any] = {
        "kind": result.kind,
        "network": result.network.name,
        "partial": result.partial,
    }
    if result.network.warnings:
        found["warnings"] = result.network.warnings
    for name, part in _contents(result).items():
        if isinstance(part, Area):
            size = "mvah2" if isinstance(part, DailyArea) else "mva2"
            found[
                f"{name.removesuffix('_area').removesuffix('area') or 'reachable'}_area_{size}"
            ] = part.area_mva2
        elif isinstance(part, Configuration):
            found[name] = str(part)
        elif _is_plain(part) and not (isinstance(part, Mapping | tuple) and not part):
            found[name] = part
    if isinstance(result, Sweep):
        found["statuses"] = result.status_counts()
        if result.network.profiles is None:
            found |= {
                f"{key}_area_mva2": getattr(result, f"{key}_area").area_mva2
                for key in ("secure", "union")
            }
    if isinstance(result, Security):
        found["normal_area_mva2"] = result.normal_area.area_mva2
    if isinstance(result, DailyArea):
        found = {
            key.replace("mva2", "mvah2").replace("_mw", "_mwh").replace("_mvar", "_mvarh"): v
            for key, v in found.items()
        }
    return dict(plain_values(found | {"settings": result.settings}))


def _is_plain(value: Any) -> bool:
    if isinstance(value, Mapping | tuple):
        return all(map(_is_plain, value.values() if isinstance(value, Mapping) else value))
    return isinstance(value, str | int | float | np.generic)


def plain_values(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(key): plain_values(part) for key, part in value.items()}
    if isinstance(value, tuple | list):
        return [plain_values(part) for part in value]
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, float):
        return value if np.isfinite(value) else None
    return value if value is None or isinstance(value, str | int) else str(value)


def tables(result: Result) -> dict[str, LazyTable]:
    """By name, with the main one first. Row labels become columns."""
    found = {name: as_lazy(table) for name, table in _gathered(result).items()}
    first = next((name for name in _FIRST if name in found and len(found[name])), next(iter(found)))
    return {first: found[first]} | found


def _gathered(value: Any) -> dict[str, Any]:
    """Tables of one name in several parts are stacked, with a column that tells them apart."""
    if isinstance(value, Result):
        found = {}
        for name, part in _contents(value).items():
            if isinstance(part, pd.DataFrame | LazyTable):
                found[name] = _flat(part)
            else:
                found |= {f"{name}_{key}": table for key, table in _gathered(part).items()}
        return found
    if not isinstance(value, Mapping | tuple):
        return {}
    label, parts = (
        ("name", value.items()) if isinstance(value, Mapping) else ("period", enumerate(value))
    )
    stacks: dict[str, list[pd.DataFrame]] = {}
    for key, part in parts:
        for name, table in _gathered(part).items() if isinstance(part, Result) else ():
            own = table.copy()
            own.insert(0, _unused(label, own), key)
            stacks.setdefault(name, []).append(own)
    return {
        name: pd.concat([t for t in stack if len(t)] or stack[:1], ignore_index=True)
        for name, stack in stacks.items()
    }


def _flat(table: Any) -> Any:
    if isinstance(table, LazyTable):
        return table
    if table.index.name is not None:
        table = table.reset_index(names=_unused(table.index.name, table))
    return table.rename(columns=str).rename_axis(columns=None)


def _unused(name: str, table: pd.DataFrame) -> str:
    return _unused(f"{name}_", table) if name in table.columns else name
