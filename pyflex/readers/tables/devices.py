"""Rows of storage devices, tap changers and capacitor banks."""

from __future__ import annotations

from typing import Any

from pyflex.network import CapacitorBank, Storage, TapChanger
from pyflex.readers.spreadsheets import Record


def storage(record: Record) -> Storage:
    given = record.numbers
    return Storage(
        record.texts["name"],
        record.bus(),
        given["power_mw"],
        given["energy_mwh"],
        efficiency=given.get("efficiency", 1.0),
        soc=(given.get("soc_min", 0.0), given.get("soc_max", 1.0)),
        soc_start=given.get("soc_start", 0.5),
        cyclic=record.flag("cyclic", False),
    )


def tap_changer(record: Record) -> TapChanger:
    given: dict[str, Any] = record.numbers
    if ("step" in given) == ("step_percent" in given):
        raise record.fault("give either step, as a share of the ratio, or step_percent.")
    return TapChanger(
        record.texts["name"],
        record.texts["branch"],
        (given["lowest"], given["highest"]),
        given["step"] if "step" in given else given["step_percent"] / 100.0,
        given.get("position"),
        follows=record.texts.get("follows"),
    )


def capacitor_bank(record: Record) -> CapacitorBank:
    given: dict[str, Any] = record.numbers
    name, position = record.texts["name"], given.get("position", 0)
    return CapacitorBank(name, record.bus(), given["steps"], given["step_mvar"], position)


MAKERS = {"storage": storage, "tap_changers": tap_changer, "capacitor_banks": capacitor_bank}
