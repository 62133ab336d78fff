"""Which limits enter the quadratic program. Few ever bind, so only those that have been met do."""

from __future__ import annotations

from pyflex._types import Bools
from pyflex.engines.tracker.kernels.jit import Record, Records, kernel
from pyflex.engines.tracker.kernels.layout import BANDS, INTERFACE, Grid, Point

FEASIBLE = 5e-8  # well within the independent check's tolerance
# How near a limit must be at a start to be monitored from the outset, and at a warm start. Each one
# costs a sparse solve an iteration, and each that is missed costs an iteration.
_TOUCHING, _CLOSE, _MOST_CLOSE = 1e-6, 1e-4, 24


@kernel
def _is_monitored(monitored: Records, rows: int, limit: int) -> bool:
    found = False
    for r in range(BANDS, rows):
        found |= monitored[r].limit == limit
    return found


@kernel
def _add(monitored: Records, counts: Record, limit: int) -> None:
    """Without room, `counts.rows` passes the capacity, which ends the solve."""
    if counts.rows < len(monitored):
        row = monitored[counts.rows]
        row.limit, row.side, row.price = limit, 0, 0.0
    counts.rows += 1


@kernel
def forget(point: Point, counts: Record) -> None:
    """Start without any knowledge of what binds."""
    counts.rows, counts.continued, counts.same_hessian = BANDS, False, False
    for r in range(BANDS):
        point.monitored[r].side, point.monitored[r].price = 0, 0.0


@kernel
def keep_binding(monitored: Records, rows: int, kept: Records) -> int:
    """Copy the bands and the limits that bind into `kept`, and return how many there are."""
    count = 0
    for r in range(rows):
        if r < BANDS or monitored[r].side != 0 or monitored[r].price != 0.0:
            kept[count] = monitored[r]
            count += 1
    return count


@kernel
def include(monitored: Records, counts: Record, limits: Bools) -> None:
    """Also monitor the marked limits, leaving room for others."""
    for k in range(len(limits)):
        if (
            limits[k]
            and counts.rows < len(monitored) - 4
            and not _is_monitored(monitored, counts.rows, k)
        ):
            _add(monitored, counts, k)


@kernel
def include_close(grid: Grid, point: Point, counts: Record) -> None:
    """Also monitor the limits that are about met, though not a whole feeder's worth."""
    most = min(counts.rows + _MOST_CLOSE, len(point.monitored) - 4)
    for k in range(INTERFACE, len(grid.limits)):
        limit, value = grid.limits[k], point.values[k]
        close = min(abs(value - limit.lower), abs(value - limit.upper)) < _CLOSE
        if close and counts.rows < most and not _is_monitored(point.monitored, counts.rows, k):
            _add(point.monitored, counts, k)


@kernel
def extend(grid: Grid, point: Point, counts: Record, touching: bool) -> bool:
    """Monitor broken limits, or also `touching` ones. Returns whether any is new.

    Along a feeder many break together and one cures them all, so of the network's inequalities
    only the worst lower and the worst upper one are taken: of each feeder, while there is room.
    """
    threshold, rows = -_TOUCHING if touching else FEASIBLE, counts.rows
    first, feeder = INTERFACE, 0
    while first < len(grid.limits):
        apart = feeder < len(grid.feeders) and 2 * counts.rows < len(point.monitored)
        last = grid.feeders[feeder] if apart else len(grid.limits)
        lowest, highest, most_under, most_over = -1, -1, threshold, threshold
        for k in range(first, last):
            limit = grid.limits[k]
            under, over = limit.lower - point.values[k], point.values[k] - limit.upper
            if max(under, over) <= threshold or _is_monitored(point.monitored, rows, k):
                continue
            if limit.local or limit.lower == limit.upper:
                _add(point.monitored, counts, k)
            elif under > most_under:
                lowest, most_under = k, under
            elif over > most_over:
                highest, most_over = k, over
        for k in (lowest, highest):
            if k >= 0:
                _add(point.monitored, counts, k)
        first, feeder = last, feeder + 1
    return bool(counts.rows > rows)
