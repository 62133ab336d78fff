"""How a network's loads, generation and positions change from period to period."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pyflex.network.devices import CapacitorBank, TapChanger
from pyflex.network.unit import Unit

# The tables of `Profiles`, and what names their columns.
TABLES = {
    "load": "bus",
    "load_mw": "bus",
    "load_mvar": "bus",
    "units": "unit",
    "generators": "generator",
    "positions": "tap changer or bank",
    "reactive": "unit or generator",
    "set_mw": "unit",
}


@dataclass(frozen=True, eq=False)
class Profiles:
    """Checked tables with a row for each period. `Network.with_profiles` makes them.

    Attributes
    ----------
    periods
        Each one's `hours`, the factor on all `load`, and its starting `time` if that is known.
    tables
        By the names in `TABLES`. A column whose element has since been removed has no effect.
    """

    periods: pd.DataFrame
    tables: Mapping[str, pd.DataFrame]

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Profiles):
            return NotImplemented
        return bool(
            self.periods.equals(other.periods)
            and self.tables.keys() == other.tables.keys()
            and all(_same_table(table, other.tables[key]) for key, table in self.tables.items())
        )

    def _row(self, key: str, period: int) -> dict[Any, float]:
        table = self.tables.get(key)
        return {} if table is None else dict(zip(table, table.iloc[period].tolist(), strict=True))

    def buses(self, buses: pd.DataFrame, period: int) -> pd.DataFrame:
        def by_bus(key: str, otherwise: Any) -> Any:
            row = self._row(key, period)
            given = np.array([row.get(bus, np.nan) for bus in buses.index])
            return np.where(np.isnan(given), otherwise, given)

        factor = by_bus("load", self.periods["load"].iloc[period])
        p, q = buses["p_load_mw"].to_numpy(), buses["q_load_mvar"].to_numpy()
        new_p = by_bus("load_mw", p * factor)
        # A load given in MW alone keeps its power factor.
        share = np.divide(new_p, p, out=np.array(factor, dtype=float), where=p != 0.0)
        return buses.assign(p_load_mw=new_p, q_load_mvar=by_bus("load_mvar", q * share))

    def generators(self, generators: pd.DataFrame, period: int) -> pd.DataFrame:
        row = self._row("generators", period)
        factor = np.array([row.get(name, 1.0) for name in generators.index])
        row |= self._row("reactive", period)
        q_factor = np.array([row.get(name, 1.0) for name in generators.index])
        return generators.assign(
            p_mw=generators["p_mw"] * factor, q_mvar=generators["q_mvar"] * q_factor
        )

    def units(self, units: Iterable[Unit], period: int) -> list[Unit]:
        for key, change in UNIT_CHANGES.items():
            row = self._row(key, period)
            units = [change(unit, row[unit.name]) if unit.name in row else unit for unit in units]
        return list(units)

    def stepped(self, devices: Iterable[TapChanger | CapacitorBank], period: int) -> list[Any]:
        """A device with a schedule stands where that says."""
        row = self._row("positions", period)
        return [
            dataclasses.replace(d, position=round(row[d.name])) if d.name in row else d
            for d in devices
        ]


def _same_table(a: pd.DataFrame, b: pd.DataFrame) -> bool:
    """The order of the columns means nothing."""
    return set(a) == set(b) and np.array_equal(a, b[list(a)])


def scaled(unit: Unit, factor: float) -> Unit:
    limits = tuple(end * factor if factor else 0.0 for end in unit.p_mw)
    return _set_to(unit, unit.p_set_mw * factor, p_mw=limits)


def _q_scaled(unit: Unit, factor: float) -> Unit:
    limits = sorted(end * factor if factor else 0.0 for end in unit.q_mvar)
    return dataclasses.replace(unit, q_mvar=limits, q_set_mvar=unit.q_set_mvar * factor)  # type: ignore[arg-type]


def _set_to(unit: Unit, p: float, **others: Any) -> Unit:
    q = unit.q_per_p * p if unit.q_per_p else unit.q_set_mvar
    return dataclasses.replace(unit, p_set_mw=p, q_set_mvar=q, **others)


# What a value in each of these tables does to a unit, in the order in which they apply.
UNIT_CHANGES = {"units": scaled, "reactive": _q_scaled, "set_mw": _set_to}
