"""What easing each limit is worth, from the multipliers of the tracker's last step."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pyflex._types import Floats
from pyflex.engines.problem import Batch, Solutions
from pyflex.engines.tracker.jit import Records
from pyflex.engines.tracker.layout import BANDS
from pyflex.engines.tracker.model import TrackerModel
from pyflex.engines.tracker.network import TrackedNetwork
from pyflex.network.arrays import UnitArrays

_NOISE = 1e-5


class Limit(NamedTuple):
    """In the words of the independent check."""

    snapshot: int
    element: str
    place: int
    name: str


def limit_prices(model: TrackerModel, batch: Batch) -> tuple[Solutions, list[dict[Limit, float]]]:
    """For each row, how much the objective falls as each limit is eased by one of its measure.

    The objective must leave out the cost, whose kinks hold controls as their bounds do.
    """
    (goals, run), network = model.run(batch), model.network
    found, prices = model.solutions(goals, run), []
    for row, worth in enumerate(goals.worth * network.circuit.scale):
        own: dict[Limit, float] = {}
        if found.solved[row]:
            watched = run.watch[row, BANDS : run.outcomes["rows"][row]]
            for limit, price in (*_rows(network, watched), *_bounds(network, run.slopes[row])):
                own[limit] = own.get(limit, 0.0) + price * worth
        prices.append(own)
    return found, prices


def _rows(network: TrackedNetwork, watched: Records) -> Iterator[tuple[Limit, float]]:
    firsts = {"bus": network.stack.first_bus, "branch": network.stack.first_branch}
    for row in watched:
        label = network.labels[row["limit"]]
        if label.element and abs(row["price"]) > _NOISE:
            first = firsts.get(label.element, np.zeros(1, dtype=np.int64))
            snapshot = int(np.searchsorted(first, label.place, "right")) - 1
            name = label.upper if row["price"] > 0.0 else label.lower
            place = int(label.place - first[snapshot])
            yield Limit(snapshot, label.element, place, name), abs(row["price"]) / label.size


def _bounds(network: TrackedNetwork, slopes: Floats) -> Iterator[tuple[Limit, float]]:
    unit, controls = network.stack.snapshots[0].arrays.unit, network.grid.controls
    box, scale = unit.box(), network.circuit.scale
    for j in np.flatnonzero((np.abs(slopes) > _NOISE) & (controls["lower"] < controls["upper"])):
        (place, axis), side, price = divmod(int(j), 2), int(slopes[j] > 0.0), abs(slopes[j])
        if place < network.units and unit.q_per_p[place]:
            yield _at_line_end(unit, place, axis, 2 * side - 1, price / scale)
        elif place < network.units:
            name = f"{'pq'[axis]}_{('min', 'max')[side]}"
            # The tracker's bound may be tighter than the stated one, and stand for another limit.
            if box[side][axis, place] != (unit.lower, unit.upper)[side][axis, place]:
                rated = abs(box[side][axis, place]) == unit.s_max[place]
                if not rated:
                    yield from _at_cone_tip(network, place, price / scale)
                    continue
                name = "s_max"
            yield Limit(0, "unit", place, name), price / scale
        elif j >= network.stepped.start:
            group = j - network.stepped.start
            device = Limit(
                0, "device", int(network.stack.leaders[group]), ("lowest", "highest")[side]
            )
            yield device, price * network.sizes[group]


def _at_line_end(
    unit: UnitArrays, place: int, axis: int, side: int, price: float
) -> tuple[Limit, float]:
    """With `q_per_p`, a bound on P and one on Q both stand for the limit that ends the line."""
    ratio = unit.q_per_p[place]
    side = -side if axis == 1 and ratio < 0.0 else side
    ends = unit.line_ends(place, side)
    name = min(ends, key=lambda limit: side * ends[limit])
    per_mw = {"p": 1.0, "q": abs(ratio), "s": math.hypot(1.0, ratio)}
    return Limit(0, "unit", place, name), price * per_mw["pq"[axis]] / per_mw[name[0]]


def _at_cone_tip(
    network: TrackedNetwork, place: int, price: float
) -> Iterator[tuple[Limit, float]]:
    """The most Q that a power factor allows rises with that factor, and with the most P."""
    unit = network.stack.snapshots[0].arrays.unit
    yield Limit(0, "unit", place, "power_factor"), price
    name = "p_max" if unit.upper[0, place] > 0.0 else "p_min"
    yield Limit(0, "unit", place, name), price * unit.max_q_per_p[place]
