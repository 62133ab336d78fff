"""Controllers, which pyflex does not run."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from pyflex.network import TapChanger
from pyflex.readers.pandapower.draft import Draft
from pyflex.readers.pandapower.objects import described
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
    wound = draft.source.rows("trafo", "trafo3w")
    regulated = {trafo.place: trafo for trafo in wound if trafo.flag("autoTap")}  # SimBench's
    for row in draft.source.rows("controller"):
        if not row.in_service:
            continue
        kind, state = described(row.get("object") or row.get("controller"))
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
        elif trafo.in_service and draft.branches_of(trafo):
            draft.caution(_FROZEN, trafo.label)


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
