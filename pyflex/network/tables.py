"""The columns of a network's tables, and how given tables are brought into that shape."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pyflex.errors import NetworkError, suggestion
from pyflex.network.values import BusName, bus_name


class Column(NamedTuple):
    kind: str  # "bus", "text", "flag", "number", "limit" (may be infinite), "optional" (may be NaN)
    default: Any = None  # None marks a required column


# The parts of a bus's load that have constant current, and constant impedance.
LOAD_SHARES = ("p_current_share", "q_current_share", "p_impedance_share", "q_impedance_share")

BUS_COLUMNS = {
    "name": Column("text", ""),
    "base_kv": Column("number", 0.0),
    "p_load_mw": Column("number", 0.0),
    "q_load_mvar": Column("number", 0.0),
    "g_shunt_mw": Column("number", 0.0),
    "b_shunt_mvar": Column("number", 0.0),
    "v_min_pu": Column("number", 0.0),
    "v_max_pu": Column("limit", math.inf),
    "reference": Column("flag", False),
    "v_set_pu": Column("optional", math.nan),
    "angle_deg": Column("number", 0.0),
    **dict.fromkeys(LOAD_SHARES, Column("number", 0.0)),
    "internal": Column("flag", False),
}
BRANCH_COLUMNS = {
    "from_bus": Column("bus"),
    "to_bus": Column("bus"),
    "r_pu": Column("number"),
    "x_pu": Column("number"),
    "g_pu": Column("number", 0.0),
    "b_pu": Column("number", 0.0),
    "ratio": Column("number", 1.0),
    "shift_deg": Column("number", 0.0),
    "closed": Column("flag", True),
    "rating_mva": Column("limit", 0.0),
    "rating_is_current": Column("flag", False),
    "rating_a": Column("limit", 0.0),
    "angle_min_deg": Column("limit", -math.inf),
    "angle_max_deg": Column("limit", math.inf),
    "to_rating_factor": Column("number", 1.0),
}
GENERATOR_COLUMNS = {
    "bus": Column("bus"),
    "p_mw": Column("number", 0.0),
    "q_mvar": Column("number", 0.0),
}
SWITCH_COLUMNS = {"branch": Column("text"), "element": Column("text", "")}
COORDINATE_COLUMNS = {"x": Column("number"), "y": Column("number")}


def bus_table(given: Any, old: pd.DataFrame | None = None) -> pd.DataFrame:
    """The bus table, indexed by its `bus` column or else by its index.

    Here and below, `old` is a checked table that it may stem from. See `_revised`.
    """
    if (table := _revised(given, old, BUS_COLUMNS, "Bus")) is None:
        table = _frame(given, "bus")
        given_names = table.pop("bus") if "bus" in table else table.index
        names = [bus_name(name, "A bus") for name in given_names]
        table = _shaped(table, pd.Index(names, name="bus"), BUS_COLUMNS, "Bus")
    if table is old:
        return table
    if (unset := table["reference"].to_numpy() & np.isnan(table["v_set_pu"].to_numpy())).any():
        table = _with_columns(table, {"v_set_pu": np.where(unset, 1.0, table["v_set_pu"])})
    return table


def branch_table(given: Any, old: pd.DataFrame | None = None) -> pd.DataFrame:
    """The branch table, indexed by its `label` column, a text index, or labels made here."""
    if (table := _revised(given, old, BRANCH_COLUMNS, "Branch")) is not None:
        return table
    table = _frame(given, "branch")
    labels = _labels(table, "label")
    if labels is None:
        _require(table, BRANCH_COLUMNS, "Branch")
        ends = [_buses(table, side, table.index, "Branch") for side in ("from_bus", "to_bus")]
        labels = branch_labels(*ends)
    return _shaped(table, pd.Index(labels, name="label", dtype=str), BRANCH_COLUMNS, "Branch")


def generator_table(given: Any, old: pd.DataFrame | None = None) -> pd.DataFrame:
    """The generator table, indexed by its `name` column, a text index, or ``gen1``, ``gen2``..."""
    if (table := _revised(given, old, GENERATOR_COLUMNS, "Generator")) is not None:
        return table
    table = _frame(given, "generator")
    names = _labels(table, "name") or [f"gen{k + 1}" for k in range(len(table))]
    return _shaped(table, pd.Index(names, name="name", dtype=str), GENERATOR_COLUMNS, "Generator")


def switch_table(given: Any, branches: pd.Index) -> pd.DataFrame:
    """By name, without the switches whose branches are gone."""
    table = _frame(given, "switch")
    names = pd.Index(_labels(table, "name") or [], name="name", dtype=str)
    if len(names) != len(table):
        raise NetworkError("The switch table needs a column 'name'.")
    table = _shaped(table, names, SWITCH_COLUMNS, "Switch")
    return table[table["branch"].isin(branches)]


def coordinate_table(given: Any, buses: pd.Index) -> pd.DataFrame | None:
    """By bus, for those that have a place."""
    if given is None:
        return None
    table = _frame(given, "coordinate")
    names = pd.Index(table.pop("bus") if "bus" in table else table.index, name="bus")
    return _shaped(table, names, COORDINATE_COLUMNS, "Bus")[names.isin(buses)]


def full_row(columns: Mapping[str, Column], given: Mapping[str, Any]) -> dict[str, Any]:
    """A value for each of the columns: the given one, or else its default."""
    return {name: given.get(name, column.default) for name, column in columns.items()}


def branch_labels(from_buses: Sequence[BusName], to_buses: Sequence[BusName]) -> list[str]:
    """``"7-8"`` for a lone branch, and ``"7-8#1"``, ``"7-8#2"`` for parallel ones."""
    pairs = list(zip(from_buses, to_buses, strict=True))
    total = Counter(frozenset(pair) for pair in pairs)
    seen: Counter[frozenset[BusName]] = Counter()
    labels = []
    for start, end in pairs:
        key = frozenset((start, end))
        seen[key] += 1
        labels.append(f"{start}-{end}" + (f"#{seen[key]}" if total[key] > 1 else ""))
    return labels


def _revised(
    given: Any, old: pd.DataFrame | None, columns: Mapping[str, Column], noun: str
) -> pd.DataFrame | None:
    """The table, if it differs from `old` in numbers and flags alone. It shares the rest."""
    if old is None or not isinstance(given, pd.DataFrame):
        return None
    if given is old:
        return old
    if not (given.columns.equals(old.columns) and given.index.identical(old.index)):
        return None
    numbers = {}
    for name, column in columns.items():
        cells, before = given[name], old[name]
        if column.kind in ("bus", "text"):
            if not cells.equals(before):
                return None
        elif cells.dtype != before.dtype or cells.values.tobytes() != before.values.tobytes():
            numbers[name] = np.array(_numbers(cells, column.kind, old.index, noun))
    return _with_columns(old, numbers) if numbers else old


def _with_columns(old: pd.DataFrame, columns: Mapping[str, Any]) -> pd.DataFrame:
    table = old.copy(deep=False)
    table.index = old.index
    for name, values in columns.items():
        table[name] = values
    return table


def _frame(given: Any, noun: str) -> pd.DataFrame:
    try:
        return pd.DataFrame(given).copy()
    except (TypeError, ValueError) as error:
        raise NetworkError(f"The {noun} table is not a table: {error}.") from None


def _labels(table: pd.DataFrame, column: str) -> list[str] | None:
    if column in table:
        return [str(label) for label in table.pop(column)]
    return list(table.index) if all(isinstance(label, str) for label in table.index) else None


def _require(table: pd.DataFrame, columns: Mapping[str, Column], noun: str) -> None:
    for name in table.columns:
        if name not in columns:
            hint = suggestion(name, columns)
            raise NetworkError(f"The {noun.lower()} table has an unknown column {name!r}.{hint}")
    if table.columns.has_duplicates:
        name = table.columns[table.columns.duplicated()][0]
        raise NetworkError(f"The {noun.lower()} table has the column {name!r} twice.")
    for name, column in columns.items():
        if column.default is None and name not in table and len(table):
            raise NetworkError(f"The {noun.lower()} table needs a column {name!r}.")


def _shaped(
    table: pd.DataFrame, index: pd.Index, columns: Mapping[str, Column], noun: str
) -> pd.DataFrame:
    _require(table, columns, noun)
    if index.has_duplicates:
        raise NetworkError(f"{noun} {index[index.duplicated()][0]} is defined more than once.")
    data: dict[str, Any] = {}
    for name, column in columns.items():
        if name not in table:
            table[name] = column.default
        if column.kind == "bus":
            data[name] = _buses(table, name, index, noun)
        elif column.kind == "text":
            data[name] = list(map(_text, table[name].tolist()))
        else:
            data[name] = _numbers(table[name], column.kind, index, noun)
    return pd.DataFrame(data, index=index)


def _text(cell: Any) -> str:
    return str(cell) if isinstance(cell, str) or not pd.isna(cell) else ""


def _buses(table: pd.DataFrame, column: str, index: pd.Index, noun: str) -> list[BusName]:
    if table[column].dtype == np.int64:
        return list(table[column].tolist())
    cells = zip(index, table[column], strict=True)
    return [bus_name(bus, f"{noun} {label}: {column}") for label, bus in cells]


def _numbers(cells: pd.Series, kind: str, index: pd.Index, noun: str) -> Any:
    if cells.dtype in (np.float64, np.bool_):  # a tenth of the time of the general case
        values = cells.to_numpy(dtype=float)
        blank = np.isnan(values)
    else:
        values = pd.to_numeric(cells, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
        blank = cells.isna().to_numpy()
    faults = [
        (np.isnan(values) & ~blank, "must be a number, not {!r}"),
        (blank & (kind != "optional"), "is NaN"),
        (np.isinf(values) & (kind != "limit"), "must be finite"),
        ((kind == "flag") & (values != 0) & (values != 1), "must be true or false, not {!r}"),
    ]
    for wrong, cause in faults:
        if wrong.any():
            row = int(wrong.argmax())
            cell = cells.tolist()[row]
            raise NetworkError(f"{noun} {index[row]}: {cells.name} {cause.format(cell)}.")
    return values.astype(bool) if kind == "flag" else values
