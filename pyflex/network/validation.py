"""What makes a network valid. Each error names the element at fault."""

from __future__ import annotations

from functools import partial

import pandas as pd

from pyflex.errors import NetworkError, listing
from pyflex.network.arrays import Arrays
from pyflex.network.topology import forest_of, supplied_buses


def validate_tables(buses: pd.DataFrame, branches: pd.DataFrame, generators: pd.DataFrame) -> None:
    """Check each row, and that every bus it names exists."""
    if not buses["reference"].any():
        raise NetworkError("The network has no reference bus, so nothing connects it to the grid.")
    refuse = partial(_refuse, buses, "Bus")
    refuse(buses["base_kv"] < 0, "base_kv is negative")
    refuse(buses["v_min_pu"] < 0, "v_min_pu is negative")
    refuse(
        buses["v_min_pu"] > buses["v_max_pu"],
        "reversed voltage limits: v_min_pu {v_min_pu:g} is above v_max_pu {v_max_pu:g}",
    )
    refuse(buses["v_max_pu"] == 0, "v_max_pu must be above zero")
    refuse(buses["v_set_pu"] <= 0, "v_set_pu must be above zero")
    _refuse(generators, "Generator", ~generators["bus"].isin(buses.index), "unknown bus {bus!r}")
    _validate_branches(branches, buses)


def _validate_branches(branches: pd.DataFrame, buses: pd.DataFrame) -> None:
    refuse = partial(_refuse, branches, "Branch")
    without_base = buses.index[buses["base_kv"] == 0]
    for side in ("from_bus", "to_bus"):
        refuse(~branches[side].isin(buses.index), f"unknown bus {{{side}!r}}")
        refuse(
            (branches["rating_a"] > 0) & branches[side].isin(without_base),
            f"a limit in amperes needs the base voltage of bus {{{side}}}, which is not given",
        )
    refuse(branches["from_bus"] == branches["to_bus"], "both ends are at bus {from_bus}")
    refuse(branches["ratio"] <= 0, "ratio must be above zero, not {ratio:g}")
    refuse(branches["to_rating_factor"] <= 0, "to_rating_factor must be above zero")
    for rating in ("rating_mva", "rating_a"):
        refuse(branches[rating] < 0, f"{rating} is negative")
    refuse(
        branches["angle_min_deg"] > branches["angle_max_deg"],
        "reversed angle limits: {angle_min_deg:g} is above {angle_max_deg:g}",
    )


def validate_topology(arrays: Arrays, buses: pd.Index, labels: pd.Index) -> None:
    """Check that every bus is supplied and that the flows are determined."""
    branch = arrays.branch
    supplied = supplied_buses(arrays, branch.closed)
    if not supplied.all():
        cut_off = buses[~supplied]
        subject = f"Bus {cut_off[0]} is" if len(cut_off) == 1 else f"Buses {listing(cut_off)} are"
        ties = labels[supplied[branch.from_bus] != supplied[branch.to_bus]]
        hint = f" Open branches that lead there: {listing(ties)}." if len(ties) else ""
        raise NetworkError(f"{subject} cut off from every reference bus.{hint}")

    if links := forest_of(arrays, branch.closed & (branch.impedance == 0), whole=True).links:
        raise NetworkError(
            f"Branch {labels[links[0]]} closes a loop without any impedance, so its flow is not "
            "determined. Open it, or give it a small impedance."
        )


def _refuse(table: pd.DataFrame, noun: str, wrong: pd.Series, cause: str) -> None:
    """Raise for the first wrong row. `cause` may name that row's columns in braces."""
    if wrong.any():
        first = table[wrong].head(1)
        row = first.to_dict("records")[0]
        raise NetworkError(f"{noun} {first.index[0]}: {cause.format(**row)}.")
