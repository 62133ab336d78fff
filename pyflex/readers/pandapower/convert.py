"""From pandapower's tables to a network, with the meaning that its power flow gives them."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pyflex.errors import NetworkError, ReadError, SolverError, listing, suggestion, warn
from pyflex.network import Network
from pyflex.network.loads import named_loads
from pyflex.readers.pandapower import injections, lines, simbench, supply, taps, transformers
from pyflex.readers.pandapower.controllers import note_controllers
from pyflex.readers.pandapower.draft import Draft
from pyflex.readers.pandapower.source import BRANCH_TABLES, Element, Source
from pyflex.readers.pandapower.switches import add_switches
from pyflex.readers.pandapower.units import with_set_q
from pyflex.studies.power_flow import power_flow

_READ = {"bus", "ext_grid", "controller", *BRANCH_TABLES, *injections.TABLES}
_PASSIVE = ("protection", "measurement")  # they do nothing in a plain power flow
_OTHER_OPTIONS = (
    "distributed_slack",
    "tdpf",
    "consider_line_temperature",
    "enforce_q_lims",
    "enforce_p_lims",
)


class Choices(NamedTuple):
    """See `pyflex.from_pandapower`."""

    flexible_generators: bool = False
    flexible_storage: bool = False
    flexible_taps: bool | Iterable[str] = False
    switches: bool | Iterable[str] = False
    span: tuple[Any, Any] | None = None  # of the profiles


def to_network(source: Source, choices: Choices) -> Network:
    try:
        with np.errstate(all="ignore"):
            return _convert(source, choices)
    except NetworkError as error:
        raise ReadError(f"{source.origin}: {error}") from None


def _convert(source: Source, choices: Choices) -> Network:
    draft = Draft(source)
    _refuse_others(draft)
    _add_branches(draft, choices)
    add_switches(draft, _chosen(choices.switches, source["switch"].values(), "switch"))
    supply.add_grids(draft)
    supply.drop_unsupplied(draft)
    joined = supply.joined_buses(draft)
    supply.break_ideal_loops(draft)
    supply.gang_parallel_taps(draft, joined)
    note_controllers(draft)
    added = injections.Injections(
        draft, joined, generators=choices.flexible_generators, storage=choices.flexible_storage
    )
    profiles = choices.span and simbench.profile_arguments(draft, added, choices.span)
    notes = draft.notes()
    if not profiles and simbench.has_profiles(draft):
        notes.append("It has profiles, which profiles=True reads.")
    net = Network(
        [{"bus": name} | row for name, row in draft.buses.items()],
        [{"label": label} | row for label, row in draft.branches.items()],
        [{"name": name} | row for name, row in draft.generators.items()],
        devices=draft.devices,
        loads=named_loads(
            (
                (load.name, bus, injections.present_power(load))
                for bus, loads in added.loads.items()
                for load in loads
            ),
            draft.buses,
        ),
        name=source.name,
        notes=notes,
        switches=[{"name": name} | row for name, row in draft.switches.items()],
        coordinates=[{"bus": bus, "x": x, "y": y} for bus, (x, y) in draft.places.items()] or None,
    )
    net = _at_held_voltages(net, added.holding, joined)
    return net.with_profiles(**profiles) if profiles else net


def _refuse_others(draft: Draft) -> None:
    source = draft.source
    for name, table in source.parts.items():
        if (
            name in _READ
            or not isinstance(table, pd.DataFrame)
            or str(name).startswith(("res_", "_"))
            or not len(table)
        ):
            continue
        if name in _PASSIVE:
            draft.remark("Tables that a power flow does not use", name)
        elif "in_service" in table:
            for element in source[name].values():
                if element.in_service:
                    raise element.fault(
                        f"pyflex has no model of a {name}. Replace it with loads or generators, "
                        "or take it out of service"
                    )
                draft.remark("Out of service, left out", element.label)
    if asked := [name for name in _OTHER_OPTIONS if source.options.get(name) in (True, 1)]:
        warn(f"{source.origin}: its power flow options {listing(asked)} are not applied.")
        draft.remark("Power flow options that are not applied", listing(asked))


def _chosen(given: Any, elements: Iterable[Element], noun: str) -> set[str]:
    """The labels of all, of none, or of those named by label or as ``"switch 3"``."""
    labels = {word: each.label for each in elements for word in (each.label, each.place)}
    if isinstance(given, bool):
        return set(labels.values()) if given else set()
    names = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    for name in names:
        if not isinstance(name, str) or name not in labels:
            raise NetworkError(f"There is no {noun} {name!r}.{suggestion(name, labels)}")
    return {labels[name] for name in names}


def _add_branches(draft: Draft, choices: Choices) -> None:
    source = draft.source
    for table, add in (("line", lines.add_line), ("impedance", lines.add_impedance)):
        for element in source[table].values():
            with element.blamed():
                add(draft, element)
    wound = [*source["trafo"].values(), *source["trafo3w"].values()]
    wanted = _chosen(choices.flexible_taps, wound, "transformer")
    for trafo in wound:
        with trafo.blamed():
            reason = taps.why_fixed(trafo) if trafo.label in wanted else ""
            if reason and choices.flexible_taps is not True:
                raise trafo.fault(f"its tap cannot be flexible, since {reason}")
            if reason:
                draft.remark(f"Transformers that stay fixed, since {reason}", trafo.label)
            two = trafo.table == "trafo"
            add_trafo = transformers.add_two_winding if two else transformers.add_three_winding
            add_trafo(draft, trafo, trafo.label in wanted and not reason)


def _at_held_voltages(net: Network, holding: dict[str, float], joined: dict[Any, Any]) -> Network:
    """Give the units that were voltage-holding generators the Q that holding it takes."""
    if not holding:
        return net
    buses = net.buses
    taken = {joined.get(bus, bus) for bus in buses.index[buses["v_set_pu"].notna()]}
    sharing: dict[Any, list[Any]] = {}
    for unit in net.units:
        if unit.name in holding and joined[unit.bus] not in taken:
            sharing.setdefault(joined[unit.bus], []).append(unit)
    for first, *_ in sharing.values():
        buses.loc[first.bus, "v_set_pu"] = holding[first.name]
    try:
        flow = power_flow(net._replace(buses=buses)).buses
    except SolverError:
        note = (
            "The power flow does not converge, so generators that held a voltage have a Q set "
            "point of 0."
        )
        return net._replace(notes=[*net.notes, note])
    needed: dict[str, float] = {}
    for units in sharing.values():
        bus, voltage = buses.loc[units[0].bus], flow["v_pu"].loc[units[0].bus]
        varying = bus["q_current_share"] * (voltage - 1.0) + bus["q_impedance_share"] * (
            voltage**2 - 1.0
        )
        others = net.generators["q_mvar"][net.generators["bus"] == units[0].bus].sum()
        others += math.fsum(unit.q_set_mvar for unit in net.units if unit.bus == units[0].bus)
        total = flow["q_mvar"].loc[units[0].bus] + bus["q_load_mvar"] * (1.0 + varying) - others
        needed |= dict.fromkeys((unit.name for unit in units), float(total) / len(units))
    return net.with_units(
        with_set_q(u, needed[u.name]) if u.name in needed else u for u in net.units
    )
