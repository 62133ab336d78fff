"""Controllers, which pyflex does not run. Only their plain attributes are looked at."""

from __future__ import annotations

import json
from collections.abc import Mapping
from typing import Any

from pyflex.network import TapChanger
from pyflex.readers.pandapower.draft import Draft
from pyflex.readers.pandapower.source import Element
from pyflex.readers.pandapower.transformers import tap_name

_FROZEN = (
    "The voltage regulators of {} are frozen at their present tap positions. On the real grid "
    "they move as the power changes, so a dispatch found here can break voltage limits there."
)
_NOT_RUN = (
    "These controllers are not run: {}. What they control keeps its present setting, so where "
    "they act, the real grid can have other voltages and flows, and break a limit."
)


def note_controllers(draft: Draft) -> None:
    source = draft.source
    regulated = {
        trafo.place: trafo
        for table in ("trafo", "trafo3w")
        for trafo in source[table].values()
        if trafo.flag("autoTap")  # SimBench's
    }
    for row in source["controller"].values():
        if not row.in_service:
            continue
        kind, state = _described(row.get("object") or row.get("controller"))
        targets = _targets(draft, state)
        if targets and "tap_pos" in state:
            regulated |= {trafo.place: trafo for trafo in targets}
        else:
            on = f" on {targets[0].label}" + " and others" * (len(targets) > 1) if targets else ""
            draft.caution(_NOT_RUN, f"{row.name or row.place} ({kind}{on})")
    flexible = {each.name for each in draft.devices if isinstance(each, TapChanger)}
    for trafo in regulated.values():
        if tap_name(trafo) in flexible:
            subject = "Flexible taps whose regulators must be off for a dispatch to hold"
            draft.remark(subject, trafo.label)
        elif trafo.in_service and {trafo.label, f"{trafo.label} hv"} & draft.branches.keys():
            draft.caution(_FROZEN, trafo.label)


def _described(controller: Any) -> tuple[str, Mapping[str, Any]]:
    """Its class's name and its attributes, from the object or from what a file holds of it."""
    if not isinstance(controller, str | Mapping):
        return type(controller).__name__, getattr(controller, "__dict__", {})
    try:
        stored = json.loads(controller) if isinstance(controller, str) else controller
        state = stored.get("_object", stored.get("_state"))
        state = json.loads(state) if isinstance(state, str) else state
        return f"{stored['_class']!s:.60}", {key: _plain(value) for key, value in state.items()}
    except (AttributeError, LookupError, RecursionError, ValueError):
        return "of unknown kind", {}


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping) and "_object" in value:
        return _plain(value["_object"])
    return [_plain(each) for each in value] if isinstance(value, list) else value


def _targets(draft: Draft, state: Mapping[str, Any]) -> list[Element]:
    """Before version 3, a tap controller had `trafotable` and `tid`."""
    table = state.get("element", state.get("trafotable", state.get("output_element")))
    given = state.get("element_index", state.get("tid", state.get("output_element_index")))
    if table not in ("trafo", "trafo3w", "load", "sgen", "gen", "storage", "shunt"):
        return []
    try:
        indices = list(given) if hasattr(given, "__len__") else [given]
        return [draft.source[table][index] for index in indices]
    except (KeyError, TypeError):
        return []
