"""Fixed outputs for storage: the user's own, or peak shaving."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import scipy

from pyflex._types import Floats
from pyflex.errors import ArgumentError, SolverError, suggestion
from pyflex.studies.day.horizon import Horizon
from pyflex.studies.day.tables import by_period, state_of_charge

_SLACK = 1e-7  # for the rounding in a user's figures


def read_pattern(horizon: Horizon, given: Any) -> dict[str, Floats]:
    """Each storage device's output in each period. One that is not named stays idle."""
    net, names = horizon.net, [storage.name for storage in horizon.net.storage]
    if not isinstance(given, Mapping | pd.DataFrame):
        raise ArgumentError("pattern must map each storage device to its output in MW by period.")
    pattern = dict.fromkeys(names, np.zeros(horizon.periods))
    for name, values in given.items():
        if name not in names:
            raise ArgumentError(
                f"pattern names {name!r}, which is no storage device.{suggestion(name, names)}"
            )
        pattern[name] = by_period(net, values, f"pattern[{name!r}]")
    power = np.column_stack(
        [np.zeros((horizon.periods, len(net.units))), *pattern.values()]
    ).astype(complex)
    for storage, soc in zip(net.storage, state_of_charge(net, power).values(), strict=True):
        last = np.arange(horizon.periods) == horizon.periods - 1
        for wrong, cause in (
            (
                np.abs(pattern[storage.name]) > storage.power_mw * (1.0 + _SLACK),
                "is beyond its power",
            ),
            (
                (soc < storage.soc[0] - _SLACK) | (soc > storage.soc[1] + _SLACK),
                "takes its charge out of range",
            ),
            (
                storage.cyclic & last & (np.abs(soc - storage.soc_start) > _SLACK),
                "does not return it to soc_start",
            ),
        ):
            if wrong.any():
                raise ArgumentError(
                    f"pattern[{storage.name!r}] {cause} in period {wrong.argmax()}."
                )
    return pattern


def peak_shaving(horizon: Horizon) -> dict[str, Floats]:
    """The lowest peak of the forecast import without losses, with the least throughput."""
    storage, periods, hours = horizon.net.storage, horizon.periods, horizon.hours
    if not storage:
        return {}
    load = np.array(
        [
            -net.arrays.bus.injection.real.sum() - net.arrays.unit.set_point[0].sum()
            for net in horizon.snapshots[0]
        ]
    )
    # The columns are each device's charging, then its discharging, and last the peak.
    eye = scipy.sparse.eye_array(periods)
    so_far = scipy.sparse.csr_array(np.tril(np.tile(hours, (periods, 1))))
    gained = scipy.sparse.block_diag(
        [scipy.sparse.hstack([s.efficiency * so_far, -so_far / s.efficiency]) for s in storage]
    )
    room = np.array(
        [[np.full(periods, (soc - s.soc_start) * s.energy_mwh) for soc in s.soc] for s in storage]
    )
    room[[s.cyclic for s in storage], :, -1] = 0.0
    rows = [
        (
            scipy.sparse.hstack([gained, np.zeros((gained.shape[0], 1))]),
            room[:, 0].ravel(),
            room[:, 1].ravel(),
        ),
        (
            scipy.sparse.hstack([*[eye, -eye] * len(storage), -np.ones((periods, 1))]),
            -np.inf,
            -load,
        ),
    ]
    most = np.append(np.repeat([s.power_mw for s in storage], 2 * periods), np.inf)
    cost = np.append(np.tile(1e-4 * hours / hours.sum(), 2 * len(storage)), 1.0)
    least = np.append(np.zeros(len(most) - 1), -np.inf)
    found = scipy.optimize.milp(1e3 * cost, constraints=rows, bounds=(least, most))
    if not found.success:
        raise SolverError(
            f"HiGHS found no peak-shaving pattern: {found.message} Give one with pattern=."
        )
    into, out = found.x[:-1].reshape(len(storage), 2, periods).transpose(1, 0, 2)
    return {s.name: output for s, output in zip(storage, out - into, strict=True)}
