"""Whole-number decisions for one device over the day, by dynamic programming."""

from __future__ import annotations

import numpy as np

from pyflex._types import Bools, Floats
from pyflex.network import Storage

_LEVELS = 241  # of stored energy


def whole_positions(
    wanted: Floats, start: float, lowest: float, highest: float, most_moves: float
) -> Floats:
    """The positions nearest to `wanted`, in the sum of squares, with few enough steps in all."""
    rounded = wanted.round().clip(lowest, highest)
    if np.abs(np.diff(rounded, prepend=start)).sum() <= most_moves:
        return rounded
    choices = np.arange(min(rounded.min(), start), max(rounded.max(), start) + 1.0)
    steps = np.abs(choices[:, None] - choices).astype(np.int64)
    # best[k, m] is the least error that ends at choice k within m steps.
    best = np.where(choices == start, 0.0, np.inf)[:, None] + np.zeros(int(most_moves) + 1)
    left, sources = np.arange(best.shape[1]) - steps[:, :, None], []
    for target in wanted:
        options = np.where(left >= 0, best[np.arange(len(choices))[:, None], left.clip(0)], np.inf)
        sources.append(options.argmin(axis=1))
        best = options.min(axis=1) + (choices[:, None] - target) ** 2
    k, moves, path = int(best[:, -1].argmin()), int(most_moves), []
    for source in reversed(sources):
        path.append(choices[k])
        k, moves = source[k, moves], moves - steps[k, source[k, moves]]
    return np.array(path[::-1])


def charging_periods(storage: Storage, hours: Floats, worth: Floats, kept: Floats) -> Bools:
    """When to charge, if each MW of output has this `worth`. Any sign in `kept` stays."""
    reach = storage.power_mw * hours.sum() / storage.efficiency
    low, high = (
        np.clip((soc - storage.soc_start) * storage.energy_mwh, -reach, reach)
        for soc in storage.soc
    )
    levels = np.union1d(np.linspace(low, high, _LEVELS), [0.0])
    gain, home = levels[:, None] - levels, int(np.searchsorted(levels, 0.0))
    energy = np.where(gain > 0.0, -gain / storage.efficiency, -gain * storage.efficiency)
    best, sources = np.where(levels == 0.0, 0.0, -np.inf), []
    for length, price, sign in zip(hours, worth, np.sign(kept), strict=True):
        power = energy / length
        options = np.where(
            (np.abs(power) <= storage.power_mw * (1.0 + 1e-9)) & (power * sign >= 0.0),
            best + price * power,
            -np.inf,
        )
        sources.append(options.argmax(axis=1))
        best = options.max(axis=1)
    k, charging = home if storage.cyclic else int(best.argmax()), []
    for source, price, sign in zip(sources[::-1], worth[::-1], kept[::-1], strict=True):
        # An idle period is left free to go the way that pays.
        charging.append(source[k] < k or (source[k] == k and (sign or price) < 0.0))
        k = source[k]
    return np.array(charging[::-1])
