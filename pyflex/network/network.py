"""The immutable network."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd

from pyflex.errors import NetworkError, listing, suggestion
from pyflex.network.arrays import Arrays, to_arrays
from pyflex.network.tables import branch_table, bus_table, generator_table
from pyflex.network.unit import BusName, Unit, bus_name, limit_pair, number
from pyflex.network.validation import validate_tables, validate_topology

BranchName = str | tuple[BusName, BusName]


class Network:
    """A balanced distribution network with its flexible units.

    A network never changes: each method returns a new one, and each table is a copy. Most come
    from `read_network`. The columns of the tables are listed in ``docs/networks.md``.

    Parameters
    ----------
    buses, branches, generators
        Anything that `pandas.DataFrame` accepts.
    units
        The flexible units.
    name
        Shown in results and plots.
    interface
        The reference bus whose power is studied. By default it is the sum over all of them.
    notes
        What a reader left out or assumed.
    """

    def __init__(
        self,
        buses: Any,
        branches: Any,
        generators: Any = None,
        units: Iterable[Unit] = (),
        *,
        name: str = "network",
        interface: BusName | None = None,
        notes: Iterable[str] = (),
    ) -> None:
        self._name = str(name)
        self._notes = tuple(notes)
        self._buses = bus_table(buses)
        self._buses.loc[self._buses["reference"] & self._buses["v_set_pu"].isna(), "v_set_pu"] = 1.0
        self._branches = branch_table(branches)
        self._generators = generator_table(generators)
        validate_tables(self._buses, self._branches, self._generators)
        self._units = self._placed(units)
        self._interface = None if interface is None else self._reference_bus(interface)
        self._arrays = to_arrays(
            self._buses, self._branches, self._generators, self._units, self._interface
        )
        validate_topology(self._arrays, self._buses.index, self._branches.index)

    @property
    def name(self) -> str:
        return self._name

    @property
    def notes(self) -> tuple[str, ...]:
        """What the reader left out or assumed."""
        return self._notes

    @property
    def buses(self) -> pd.DataFrame:
        return self._buses.copy()

    @property
    def branches(self) -> pd.DataFrame:
        return self._branches.copy()

    @property
    def generators(self) -> pd.DataFrame:
        """The generators that keep their schedule."""
        return self._generators.copy()

    @property
    def units(self) -> tuple[Unit, ...]:
        return self._units

    @property
    def interface(self) -> BusName | None:
        """The reference bus whose power is studied, or None for the sum over all of them."""
        return self._interface

    @property
    def arrays(self) -> Arrays:
        """The network as read-only arrays. Their layout is internal and may change."""
        return self._arrays

    def add(self, *devices: Unit | Iterable[Unit]) -> Network:
        """Add units, given one by one or in lists."""
        units = list(self._units)
        for device in devices:
            many = isinstance(device, Iterable) and not isinstance(device, str)
            units.extend(device if many else [device])  # type: ignore[arg-type,list-item]
        return self._replace(units=units)

    def with_units(self, units: Iterable[Unit]) -> Network:
        """Replace all units."""
        return self._replace(units=units)

    def switched(
        self, open: Iterable[BranchName] = (), close: Iterable[BranchName] = ()
    ) -> Network:
        """Open and close branches, each named by its label or by its two buses in either order."""
        opened, closed = self._branch_labels(open), self._branch_labels(close)
        if both := [label for label in opened if label in closed]:
            raise NetworkError(f"Branch {both[0]} is named both to open and to close.")
        branches = self.branches
        branches.loc[opened, "closed"] = False
        branches.loc[closed, "closed"] = True
        return self._replace(branches=branches)

    def with_limits(
        self,
        v_pu: Sequence[float] | Mapping[BusName, Sequence[float]] | None = None,
        current_a: float | Mapping[BranchName, float] | None = None,
        ratings: Literal["current", "power"] | None = None,
        *,
        rating_mva: float | Mapping[BranchName, float] | None = None,
    ) -> Network:
        """Replace limits, everywhere or for the elements that a mapping names.

        Parameters
        ----------
        v_pu
            ``(lowest, highest)`` voltage.
        current_a, rating_mva
            A branch's new limit at both ends, in place of the one it had. Zero means no limit.
            If both are given for a branch, both hold.
        ratings
            Whether ratings in MVA limit apparent ``"power"``, or the ``"current"`` that gives
            that power at 1 p.u.
        """
        buses, branches = self.buses, self.branches
        voltages = ["v_min_pu", "v_max_pu"]
        if isinstance(v_pu, Mapping):
            for bus, limits in v_pu.items():
                buses.loc[self.find_bus(bus), voltages] = limit_pair(limits, f"Bus {bus}: v_pu")
        elif v_pu is not None:
            buses[voltages] = limit_pair(v_pu, "v_pu")

        new = {
            "rating_a": self._by_branch(current_a, "current_a"),
            "rating_mva": self._by_branch(rating_mva, "rating_mva"),
        }
        replaced = [label for values in new.values() for label in values]
        branches.loc[branches.index.isin(replaced), list(new)] = 0.0
        for column, values in new.items():
            branches.loc[list(values), column] = np.array(list(values.values()), dtype=float)

        if ratings not in (None, "current", "power"):
            raise NetworkError(f"ratings must be 'current' or 'power', not {ratings!r}.")
        if ratings is not None:
            branches["rating_is_current"] = ratings == "current"
        return self._replace(buses=buses, branches=branches)

    def with_interface(self, bus: BusName | None) -> Network:
        """Study the power at one reference bus, or with None the sum over all of them."""
        return self._replace(interface=bus)

    def find_bus(self, bus: BusName) -> BusName:
        """The identifier of the bus that has this number or name."""
        wanted = bus_name(bus, "A bus")
        if wanted in self._buses.index:
            return wanted
        text = str(wanted)
        named = (self._buses["name"] == text) & isinstance(wanted, str) & bool(text)
        matches: list[BusName] = self._buses.index[
            named | (self._buses.index.astype(str) == text)
        ].tolist()
        if len(matches) > 1:
            raise NetworkError(f"Buses {listing(matches)} are all named {wanted!r}.")
        if not matches:
            hint = suggestion(wanted, self._buses["name"]) if isinstance(wanted, str) else ""
            raise NetworkError(f"There is no bus {wanted!r} in {self._name}.{hint}")
        return matches[0]

    def find_branch(self, branch: BranchName) -> str:
        """The label of the branch that has this label or these two buses."""
        table = self._branches
        if isinstance(branch, str):
            if branch not in table.index:
                hint = suggestion(branch, table.index)
                raise NetworkError(f"There is no branch {branch!r} in {self._name}.{hint}")
            return branch
        if not isinstance(branch, Sequence | np.ndarray) or len(branch) != 2:
            raise NetworkError(
                f"A branch is named by a label or a pair of buses, not {branch!r}. "
                "Give several as a list, such as [(7, 8), (9, 10)]."
            )
        ends = [self.find_bus(bus) for bus in branch]
        labels = table.index[table["from_bus"].isin(ends) & table["to_bus"].isin(ends)]
        if len(labels) == 0:
            raise NetworkError(f"No branch joins buses {ends[0]} and {ends[1]} in {self._name}.")
        if len(labels) > 1:
            raise NetworkError(
                f"Parallel branches join buses {ends[0]} and {ends[1]}. "
                f"Name one by its label: {listing(labels)}."
            )
        return str(labels[0])

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Network):
            return NotImplemented
        return bool(
            (self._name, self._units, self._interface)
            == (other._name, other._units, other._interface)
            and self._buses.equals(other._buses)
            and self._branches.equals(other._branches)
            and self._generators.equals(other._generators)
        )

    def __hash__(self) -> int:
        return hash((self._name, self._units, len(self._buses), len(self._branches)))

    def __repr__(self) -> str:
        opened = int((~self._branches["closed"]).sum())
        return (
            f"<Network {self._name}: {len(self._buses)} buses, {len(self._branches)} branches "
            f"({opened} open), {len(self._units)} units, "
            f"load {self._buses['p_load_mw'].sum():.4g} MW>"
        )

    def _replace(self, **changes: Any) -> Network:
        parts = ("buses", "branches", "generators", "units", "name", "interface", "notes")
        return Network(**{part: getattr(self, f"_{part}") for part in parts} | changes)

    def _placed(self, units: Iterable[Unit]) -> tuple[Unit, ...]:
        placed: dict[str, Unit] = {}
        for unit in units:
            if not isinstance(unit, Unit):
                raise NetworkError(f"Only a pyflex.Unit can be added, not {unit!r}.")
            if unit.name in placed:
                raise NetworkError(f"Unit {unit.name!r}: duplicate name.")
            try:
                bus = self.find_bus(unit.bus)
            except NetworkError as error:
                raise NetworkError(f"Unit {unit.name!r}: {error}") from None
            placed[unit.name] = unit if bus == unit.bus else dataclasses.replace(unit, bus=bus)
        return tuple(placed.values())

    def _reference_bus(self, name: BusName) -> BusName:
        bus = self.find_bus(name)
        references = self._buses.index[self._buses["reference"]]
        if bus not in references:
            raise NetworkError(
                f"Bus {bus} cannot be the interface. Reference buses: {listing(references)}."
            )
        return bus

    def _branch_labels(self, names: Any) -> list[str]:
        lone = isinstance(names, str) or not isinstance(names, Iterable)
        return [self.find_branch(name) for name in ([names] if lone else names)]

    def _by_branch(self, given: object, what: str) -> dict[str, float]:
        if given is None:
            return {}
        if isinstance(given, Mapping):
            return {
                self.find_branch(branch): number(value, f"Branch {branch}: {what}", finite=False)
                for branch, value in given.items()
            }
        return dict.fromkeys(self._branches.index, number(given, what, finite=False))
