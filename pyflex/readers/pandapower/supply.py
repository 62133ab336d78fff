"""External grids, and what they reach."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Iterable

import numpy as np
import scipy

from pyflex.errors import ReadError
from pyflex.network import TapChanger
from pyflex.network.topology import Forest, spanning_forest
from pyflex.network.values import BusName
from pyflex.readers.pandapower.draft import Draft
from pyflex.readers.pandapower.source import Element

_TINY_PU = 1e-10


def add_grids(draft: Draft) -> list[Element]:
    """Returns the external grids and slack generators that are in service."""
    source, grids = draft.source, []
    slack = [gen for gen in source["gen"].values() if gen.flag("slack")]
    for grid in (*source["ext_grid"].values(), *slack):
        if not grid.in_service or not source["bus"][draft.bus(grid)].in_service:
            draft.remark("Out of service, left out", grid.label)
            continue
        bus = draft.buses[draft.bus(grid)]
        angle = grid.number("va_degree", 0.0) * source.with_angles
        held = {"reference": True, "v_set_pu": grid.positive("vm_pu"), "angle_deg": angle}
        if bus["reference"] and bus["v_set_pu"] != held["v_set_pu"]:
            raise grid.fault("another external grid holds its bus at a different voltage")
        bus |= {} if bus["reference"] else held
        if grid.table == "gen":
            draft.remark("Slack generators, which stand for the transmission grid", grid.label)
        grids.append(grid)
    if not grids:
        raise ReadError(f"{source.origin}: no external grid or slack generator is in service.")
    return grids


def _forest(draft: Draft, labels: Iterable[str], *, whole: bool) -> Forest:
    place = {bus: k for k, bus in enumerate(draft.buses)}
    rows = [draft.branches[label] for label in labels]
    starts, ends = (
        np.array([place[row[side]] for row in rows], dtype=np.int64)
        for side in ("from_bus", "to_bus")
    )
    roots = [place[name] for name, bus in draft.buses.items() if bus["reference"]]
    return spanning_forest(starts, ends, range(len(rows)), roots, whole=whole)


def drop_unsupplied(draft: Draft) -> None:
    """pandapower's power flow leaves out the same buses."""
    off = {index for index, bus in draft.source["bus"].items() if not bus.in_service}
    for line in draft.source["line"].values():
        # A line to a bus that is out of service is still charged from its other end.
        branch = draft.branches[line.label]
        for side in ("from_bus", "to_bus"):
            if branch[side] in off:
                branch[side] = draft.add_inner_bus(f"{line.label} {side[:-4]} end", branch[side])
    live = [
        label
        for label, row in draft.branches.items()
        if row["closed"] and not {row["from_bus"], row["to_bus"]} & off
    ]
    names = list(draft.buses)
    supplied = {names[child] for _, _, child in _forest(draft, live, whole=False).edges}
    for name in names:
        if name in supplied or draft.buses[name]["reference"]:
            continue
        if not draft.buses.pop(name)["internal"]:
            why = "out of service" if name in off else "that no external grid supplies"
            draft.remark(f"Buses {why}, left out with their branches", name)
    draft.branches = {
        label: row
        for label, row in draft.branches.items()
        if row["from_bus"] in draft.buses and row["to_bus"] in draft.buses
    }
    draft.devices = [
        tap for tap in draft.devices if isinstance(tap, TapChanger) and tap.branch in draft.branches
    ]


def _ideal(draft: Draft, *, closed_only: bool) -> list[str]:
    return [
        label
        for label, row in draft.branches.items()
        if not (row["r_pu"] or row["x_pu"]) and (row["closed"] or not closed_only)
    ]


def joined_buses(draft: Draft) -> dict[BusName, BusName]:
    """For each bus, one that stands for all that closed switches join to it, a reference first."""
    names, first = list(draft.buses), {name: name for name in draft.buses}
    for _, parent, child in _forest(draft, _ideal(draft, closed_only=True), whole=True).edges:
        first[names[child]] = first[names[parent]]
    return first


def break_ideal_loops(draft: Draft) -> None:
    """A ring of bus bars has no determined flows, unless some switch in it has an impedance."""
    parts = scipy.cluster.hierarchy.DisjointSet(draft.buses)
    for first, other in itertools.pairwise(
        name for name, bus in draft.buses.items() if bus["reference"]
    ):
        parts.merge(first, other)
    # The closed ones first, so that none which carries power now gets an impedance.
    for label in sorted(
        _ideal(draft, closed_only=False), key=lambda own: not draft.branches[own]["closed"]
    ):
        row = draft.branches[label]
        if not parts.merge(row["from_bus"], row["to_bus"]):
            row["x_pu"] = _TINY_PU
            draft.remark(
                f"Branches given {_TINY_PU:g} p.u., since they close a loop without impedance",
                label,
            )


def gang_parallel_taps(draft: Draft, joined: dict[BusName, BusName]) -> None:
    """Transformers in parallel move together, if their taps are alike and stand alike."""
    leaders: dict[object, str] = {}
    for k, tap in enumerate(draft.devices):
        if isinstance(tap, TapChanger) and (row := draft.branches[str(tap.branch)])["closed"]:
            ends = joined[row["from_bus"]], joined[row["to_bus"]]
            leader = leaders.setdefault((ends, tap.positions, tap.step, tap.position), tap.name)
            draft.devices[k] = dataclasses.replace(
                tap, follows=None if leader == tap.name else leader
            )
