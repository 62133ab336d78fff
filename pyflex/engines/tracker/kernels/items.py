"""The piecewise-linear costs of a quadratic program's controls and rows. See `layout.ITEM`."""

from __future__ import annotations

import math

from pyflex.engines.tracker.kernels.jit import Record, kernel


@kernel
def release(item: Record, side: float) -> None:
    """Let an item move on its segment. At a breakpoint, the sign of `side` chooses which."""
    item.held = False
    if item.z < item.low or (item.z == item.low and side < 0.0):
        item.slope, item.left, item.right = item.below, item.lower, min(item.low, item.upper)
    elif item.z > item.high or (item.z == item.high and side > 0.0):
        item.slope, item.left, item.right = item.above, max(item.high, item.lower), item.upper
    else:
        item.slope = 0.0
        item.left, item.right = max(item.low, item.lower), min(item.high, item.upper)


@kernel
def hold(item: Record, at: float) -> None:
    item.held, item.anchor, item.z = True, at, at


@kernel
def place_control(item: Record, z: float) -> None:
    """Move a control, and hold it if it lands on a bound or on its set point.

    One that was free there already stays free: at the tip of a cone, say, a row relies on it.
    """
    z = min(max(z, item.lower), item.upper)
    stays = not item.held and abs(z - item.z) < 1e-12 and item.lower < item.upper
    item.z = z
    if not stays and (z == item.lower or z == item.upper or z == item.low):
        hold(item, z)
    else:
        release(item, 1.0 if z == item.lower or (z < item.right and z < item.upper) else -1.0)


@kernel
def slopes(item: Record) -> tuple[float, float]:
    """The slopes of the item's cost just below and just above where it stands."""
    z = item.z
    down = item.below if z <= item.low else (item.above if z > item.high else 0.0)
    up = item.above if z >= item.high else (item.below if z < item.low else 0.0)
    return (-math.inf if z <= item.lower else down), (math.inf if z >= item.upper else up)


@kernel
def item_cost(item: Record) -> float:
    under, over = min(item.z - item.low, 0.0), max(item.z - item.high, 0.0)
    cost: float = item.below * under + item.above * over
    return cost
