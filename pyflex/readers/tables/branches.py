"""Rows of lines and transformers as branches, in per unit on 1 MVA."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

from pyflex.errors import NetworkError
from pyflex.network.names import BusFinder
from pyflex.network.values import BusName
from pyflex.readers.spreadsheets import Record
from pyflex.readers.transformer import Plate, branch_columns, leakage, magnetising

_SYSTEMS = ("pu", "ohm", "ohm_per_km")
_ENDS = ("from_bus", "to_bus", "hv_bus", "lv_bus")


class Buses:
    """Finds the rows of the bus table that the other tables name."""

    def __init__(self, rows: Mapping[BusName, Mapping[str, Any]], branches: Sequence[Record]):
        self._rows = rows
        self._finder = BusFinder({bus: row["name"] for bus, row in rows.items()}, "the bus table")
        ends = {str(each.bus(side)) for each in branches for side in _ENDS if side in each.texts}
        readings = {text: self._finder.readings(text) for text in ends}
        # Branches reach every bus, so they show which reading is meant if only one fits them all.
        fitting = [k for k in (0, 1) if all(len(each[k]) == 1 for each in readings.values())]
        self._ends: dict[str, BusName] = {}
        if len(fitting) == 1:
            self._ends = {text: each[fitting[0]][0] for text, each in readings.items()}

    def find(self, record: Record, column: str = "bus") -> BusName:
        if column in _ENDS and self._ends:
            return self._ends[str(record.bus(column))]
        try:
            return self._finder.find(record.bus(column))
        except NetworkError as error:
            raise record.fault(str(error), column) from None

    def kv(self, bus: BusName, record: Record) -> float:
        if not 0.0 < (base := float(self._rows[bus].get("base_kv", 0.0))) < math.inf:
            cause = f"this row needs the base_kv of bus {bus}, which the bus table lacks."
            raise record.fault(cause)
        return base


def _needed(record: Record, column: str, reason: str) -> float:
    if not 0.0 < (value := record.numbers.get(column, 0.0)) < math.inf:
        raise record.fault(f"{reason} {column}, above zero.", column)
    return value


def line_row(record: Record, buses: Buses, notes: set[str]) -> dict[str, Any]:
    given, ends = record.numbers, [buses.find(record, side) for side in ("from_bus", "to_bus")]
    systems = [name for name in _SYSTEMS if f"r_{name}" in given or f"x_{name}" in given]
    # With no impedance in the row, the headings show which cells lack it.
    for name in systems or _SYSTEMS:
        for column in (f"r_{name}", f"x_{name}"):
            if len(systems) < 2 and column in record.headings and column not in given:
                raise record.fault("the cell is empty.", column)
    if len(systems) != 1 or not {f"r_{systems[0]}", f"x_{systems[0]}"} <= given.keys():
        raise record.fault(
            "give one pair of r_ohm and x_ohm, r_ohm_per_km and x_ohm_per_km, or r_pu and x_pu."
        )

    def per_unit() -> float:
        return _needed(record, "base_mva", "figures in per unit need their")

    def ohms() -> float:
        first, second = (buses.kv(bus, record) for bus in ends)
        if first != second:
            raise record.fault(
                f"it joins {first:g} kV to {second:g} kV, so ohms could be of either side. Give it "
                "in per unit, or in the table of transformers."
            )
        return first**2

    def length() -> float:
        if not 0.0 <= given.get("length_km", -1.0) < math.inf:
            raise record.fault("figures per km need length_km.", "length_km")
        return given["length_km"]

    series = complex(given[f"r_{systems[0]}"], given[f"x_{systems[0]}"])
    series *= length() if systems == ["ohm_per_km"] else 1.0
    series /= per_unit() if systems == ["pu"] else ohms()
    shunt = complex(given.get("g_pu", 0.0), given.get("b_pu", 0.0))
    shunt *= per_unit() if shunt else 0.0
    siemens = 1e-6 * given.get("b_us", 0.0)
    if given.get("c_nf_per_km"):
        siemens += 2e-9 * math.pi * given.get("f_hz", 50.0) * given["c_nf_per_km"] * length()
        notes.update(["Capacitances without f_hz are taken at 50 Hz."] * ("f_hz" not in given))
    shunt += 1j * siemens * ohms() if siemens else 0.0
    row = {"r_pu": series.real, "x_pu": series.imag, "g_pu": shunt.real, "b_pu": shunt.imag}
    row["rating_is_current"] = record.flag("rating_is_current", False)
    return _with_ends(record, ends, given | row)  # the ratio and the limits hold as they are given


def transformer_row(record: Record, buses: Buses) -> dict[str, Any]:
    given, ends = record.numbers, [buses.find(record, side) for side in ("hv_bus", "lv_bus")]
    size = _needed(record, "sn_mva", "a transformer needs")
    hv, lv = (
        _needed(record, column, "it needs") / buses.kv(bus, record) if column in given else 1.0
        for column, bus in zip(("vn_hv_kv", "vn_lv_kv"), ends, strict=True)
    )
    series = leakage(given["vk_percent"], given.get("vkr_percent", 0.0))
    iron = magnetising(given.get("pfe_kw", 0.0), given.get("i0_percent", 0.0), size)
    plate = Plate(size, hv, lv, series, iron, given.get("shift_deg", 0.0), size)
    return _with_ends(record, ends, branch_columns(plate)[0])


def _with_ends(record: Record, ends: list[BusName], row: dict[str, Any]) -> dict[str, Any]:
    return {"from_bus": ends[0], "to_bus": ends[1], "closed": record.flag("closed", True)} | row
