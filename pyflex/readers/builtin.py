"""The networks that come with pyflex, kept as their authors published them: in ohms and kW."""

from __future__ import annotations

from importlib import resources

import pandas as pd

from pyflex.network import Network

NAMES = ("case33bw",)


def read_builtin(name: str) -> Network:
    buses, branches = _table(f"{name}_buses.csv"), _table(f"{name}_branches.csv")
    buses["p_load_mw"] = buses.pop("p_load_kw") / 1e3
    buses["q_load_mvar"] = buses.pop("q_load_kvar") / 1e3
    base_ohm = branches["from_bus"].map(buses.set_index("bus")["base_kv"]) ** 2  # on 1 MVA
    branches["r_pu"] = branches.pop("r_ohm") / base_ohm
    branches["x_pu"] = branches.pop("x_ohm") / base_ohm
    return Network(buses, branches, name=name)


def _table(file_name: str) -> pd.DataFrame:
    with (resources.files("pyflex.readers") / "data" / file_name).open("rb") as file:
        return pd.read_csv(file, comment="#")
