"""Which limits enter the quadratic program. Few ever bind, so only those that have been met do."""

from __future__ import annotations

from pyflex._types import Bools
from pyflex.engines.tracker.jit import Record, Records, kernel
from pyflex.engines.tracker.layout import BANDS, INTERFACE, Grid, Point

FEASIBLE = 5e-8
_TOUCHING, _CLOSE = 1e-6, 1e-4
_MOST_CLOSE = 24


@kernel
def _watched(watch: Records, rows: int, limit: int) -> bool:
    found = False
    for r in range(BANDS, rows):
        found |= watch[r].limit == limit
    return found


@kernel
def _add(watch: Records, counts: Record, limit: int) -> None:
    """Without room, `counts.rows` passes the capacity, which ends the solve."""
    if counts.rows < len(watch):
        row = watch[counts.rows]
        row.limit, row.side, row.price = limit, 0, 0.0
    counts.rows += 1


@kernel
def forget(point: Point, counts: Record) -> None:
    """Start without any knowledge of what binds."""
    counts.rows = BANDS
    for r in range(BANDS):
        point.watch[r].side, point.watch[r].price = 0, 0.0


@kernel
def keep_binding(watch: Records, rows: int, kept: Records) -> int:
    """Copy the bands and the limits that bind into `kept`, and return how many there are."""
    count = 0
    for r in range(rows):
        if r < BANDS or watch[r].side != 0 or watch[r].price != 0.0:
            kept[count] = watch[r]
            count += 1
    return count


@kernel
def include(watch: Records, counts: Record, limits: Bools) -> None:
    """Also watch the marked limits, leaving room for others."""
    for k in range(len(limits)):
        if limits[k] and counts.rows < len(watch) - 4 and not _watched(watch, counts.rows, k):
            _add(watch, counts, k)


@kernel
def include_close(grid: Grid, point: Point, counts: Record) -> None:
    """Also watch the limits that are about met, though not a whole feeder's worth."""
    most = min(counts.rows + _MOST_CLOSE, len(point.watch) - 4)
    for k in range(INTERFACE, len(grid.limits)):
        limit, value = grid.limits[k], point.values[k]
        close = min(abs(value - limit.lower), abs(value - limit.upper)) < _CLOSE
        if close and counts.rows < most and not _watched(point.watch, counts.rows, k):
            _add(point.watch, counts, k)


@kernel
def extend(grid: Grid, point: Point, counts: Record, touching: bool) -> bool:
    """Watch broken limits, or also `touching` ones. Returns whether any is new.

    Along a feeder many break together and one cures them all, so of the network's inequalities
    only the worst of the lower and the worst of the upper ones are taken.
    """
    threshold = -_TOUCHING if touching else FEASIBLE
    lowest, highest, most_under, most_over = -1, -1, threshold, threshold
    rows = counts.rows
    for k in range(INTERFACE, len(grid.limits)):
        limit = grid.limits[k]
        under, over = limit.lower - point.values[k], point.values[k] - limit.upper
        if max(under, over) <= threshold or _watched(point.watch, rows, k):
            continue
        if limit.local or limit.lower == limit.upper:
            _add(point.watch, counts, k)
        elif under > most_under:
            lowest, most_under = k, under
        elif over > most_over:
            highest, most_over = k, over
    for k in (lowest, highest):
        if k >= 0:
            _add(point.watch, counts, k)
    return bool(counts.rows > rows)
