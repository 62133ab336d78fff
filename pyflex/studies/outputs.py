"""Unit outputs as tables, and from what users give as a dispatch."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pyflex._types import Complexes, Floats
from pyflex.errors import ArgumentError, suggestion
from pyflex.network import Network
from pyflex.studies.arguments import require_finite


def unit_table(net: Network, power: Complexes) -> pd.DataFrame:
    """One dispatch, by unit name."""
    columns = {
        "bus": [unit.bus for unit in net.dispatchable],
        "p_mw": power.real,
        "q_mvar": power.imag,
        "cost": net.arrays.unit.costs(power),
    }
    return pd.DataFrame(
        columns, index=pd.Index([u.name for u in net.dispatchable], name="name", dtype=str)
    )


def unit_columns(net: Network, power: Complexes) -> dict[str, Floats]:
    """Rows of outputs as the columns ``"<unit>.p_mw"`` and ``"<unit>.q_mvar"``."""
    columns: dict[str, Floats] = {}
    for unit, output in zip(net.dispatchable, power.T, strict=True):
        columns |= {f"{unit.name}.p_mw": output.real, f"{unit.name}.q_mvar": output.imag}
    return columns


def read_dispatch(net: Network, dispatch: Any) -> Complexes:
    """Each unit's output. Units that the dispatch does not name stay at their set points."""
    power = np.array(net.arrays.unit.set_power)
    names = [unit.name for unit in net.dispatchable]
    for name, output in _as_mapping(dispatch).items():
        if name not in names:
            hint = suggestion(name, names)
            raise ArgumentError(f"dispatch names {name!r}, which is no unit of {net.name}.{hint}")
        try:
            p, q = output
        except (TypeError, ValueError):
            raise ArgumentError(
                f"dispatch of unit {name!r} must be (p_mw, q_mvar), not {output!r}."
            ) from None
        p, q = (require_finite(value, f"dispatch of unit {name!r}") for value in (p, q))
        power[names.index(name)] = complex(p, q)
    return power


def _as_mapping(dispatch: Any) -> Mapping[Any, Any]:
    if dispatch is None:
        return {}
    if isinstance(dispatch, Mapping):
        return dispatch
    if isinstance(dispatch, pd.Series):
        names = [str(key)[:-5] for key in dispatch.index if str(key).endswith(".p_mw")]
        if names:
            return {
                name: (dispatch[f"{name}.p_mw"], dispatch.get(f"{name}.q_mvar")) for name in names
            }
    table = dispatch if isinstance(dispatch, pd.DataFrame) else getattr(dispatch, "units", None)
    if isinstance(table, pd.DataFrame) and {"p_mw", "q_mvar"} <= set(table.columns):
        return dict(zip(table.index, table[["p_mw", "q_mvar"]].to_numpy(), strict=True))
    raise ArgumentError(
        "dispatch must be a mapping {unit: (p_mw, q_mvar)}, a result that holds one dispatch, "
        f"or one row of a points or boundary table, not {type(dispatch).__name__}."
    )
