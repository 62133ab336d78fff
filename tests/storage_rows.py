"""Stored energy over consecutive periods, in the terms of the problem contract."""

from __future__ import annotations

from collections.abc import Sequence

from pyflex.engines.contract import Constraint, quantity
from pyflex.engines.contract.expression import as_expression
from pyflex.network import Storage


def energy_constraints(storage: Storage, hours: Sequence[float]) -> list[Constraint]:
    """Keep the state of charge within its limits, when snapshot k lasts ``hours[k]``.

    The snapshots should be ``net.with_hours(0)``, so that each leaves the energy to these rows.
    """
    rows, gained = [], as_expression(0.0)
    lowest, highest = ((soc - storage.soc_start) * storage.energy_mwh for soc in storage.soc)
    for k, length in enumerate(hours):
        stored = quantity("charge", storage.name, k) * storage.efficiency
        drawn = quantity("discharge", storage.name, k) * (1.0 / storage.efficiency)
        gained = gained + (stored - drawn) * length
        closing = storage.cyclic and k == len(hours) - 1
        rows.append(
            Constraint(gained, 0.0, 0.0) if closing else Constraint(gained, lowest, highest)
        )
    return rows
