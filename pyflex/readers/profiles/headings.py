"""What a heading means: a part of the time, or an element with a unit of measure."""

from __future__ import annotations

import fnmatch
import re
from typing import Any, NamedTuple

from pyflex.errors import NetworkError, listing
from pyflex.network import Network
from pyflex.readers.spreadsheets.headings import squashed

# A device with one of these names cannot be told from the column.
_RESERVED = {
    "time": ("time", "timestamp", "datetime", "start", "start time", "time of day"),
    "date": ("date", "day"),
    "period": ("period", "step"),
    "hour": ("hour",),
    "hours": ("hours", "duration h", "length h"),
    "load": ("load", "load factor", "load pu", "demand"),
}
_OTHERS = {
    "time": (
        *("mtu", "from", "begin", "interval", "time interval", "period start", "interval start"),
        *("utc", "time utc", "utc time", "utc timestamp", "timestamp utc", "datetime utc"),
        *("zeit", "uhrzeit", "zeitstempel", "anfang", "beginn", "von"),
    ),
    "date": ("start date", "settlement date", "datum", "datum von"),
    "end": (
        *("end", "to", "end time", "period end", "period ending", "interval end"),
        *("interval ending", "ende", "bis"),
    ),
    "end date": ("end date", "datum bis"),
    "local time": ("local time", "cet cest timestamp"),
    "settlement period": ("settlement period",),
    "hour ending": ("hour ending",),
    **{name: (name,) for name in ("year", "month", "minute")},
    "load": ("total load", "feeder load"),
}
_ROLES = {
    squashed(name): role
    for table in (_OTHERS, _RESERVED)
    for role, names in table.items()
    for name in names
}
_RESERVED_NAMES = {squashed(name) for names in _RESERVED.values() for name in names}

_POWER = r"[kmg]?(?:w|var)h?"
_MEASURED = re.compile(
    rf"(.+?)[\s_.|]*(?:[(\[/]|[\s_.](?:in |[pq][\s_])?)\s*({_POWER}|factor|p\.?u\.?)\s*[)\]]?",
    re.IGNORECASE,
)
_PERCENT = re.compile(r"(.+?)[\s_]*(?:[(\[]|[\s_])?(?:in )?(%|percent)[)\]]?", re.IGNORECASE)
_BRACKETED = re.compile(rf"[(\[]\s*({_POWER}|%)\s*[)\]]", re.IGNORECASE)
_LOAD = re.compile(r"load[\s_:]+((?:bus[\s_]+)?(.+))", re.IGNORECASE)


class Measure(NamedTuple):
    quantity: str  # "factor", "mw" or "mvar"
    exponent: int = 0
    energy: bool = False  # per period


class Target(NamedTuple):
    kind: str  # "feeder", "bus", "load", "unit", "generator" or "position"
    element: Any = None
    quantity: str = "factor"

    def __str__(self) -> str:
        if self.kind in ("feeder", "bus"):
            return "the load" + f" at bus {self.element}" * (self.kind == "bus")
        return repr(self.element)


def time_role(heading: str) -> str | None:
    """Brackets after a time's heading hold its zone or its format."""
    role = _ROLES.get(squashed(heading))
    if role is None and not _BRACKETED.search(heading):
        role = _ROLES.get(squashed(re.split(r"[(\[]", heading[:200])[0]))
    return None if role == "load" else role


def _measure(text: str) -> Measure:
    text = text.lower()
    if not re.fullmatch(_POWER, text):
        return Measure("factor", -2 * (text in ("%", "percent")))
    exponent = {"k": -3, "m": 0, "g": 3}.get(text[0], -6)
    return Measure("mvar" if "var" in text else "mw", exponent, text.endswith("h"))


def measure_in(heading: str) -> Measure | None:
    """The unit of measure in a heading that is not pyflex's own."""
    if found := _BRACKETED.search(heading[:200]):
        return _measure(found[1])
    found = _PERCENT.fullmatch(heading[:200]) or _MEASURED.fullmatch(f"x {heading[:200]}")
    return _measure(found[2]) if found else None


class Elements:
    """Finds what a heading names. Its methods raise NetworkError where that is not clear."""

    def __init__(self, net: Network) -> None:
        self._buses, loads = net._names.finder, net.loads
        self.exact = {name: Target("load", name) for name in loads.index}
        self.exact |= {name: Target("generator", name) for name in net.generators.index}
        self.exact |= {unit.name: Target("unit", unit.name) for unit in net.units}
        self.exact |= {device.name: Target("position", device.name) for device in net.stepped}
        self._shared = set(loads.index[loads.index.duplicated()])
        self._bus_of = loads["bus"].to_dict()
        self._loose: dict[str, list[str]] = {}
        for name in self.exact:
            self._loose.setdefault(squashed(name), []).append(name)

    def role(self, text: str) -> str | None:
        own = self._element(text)
        if own and own.kind != "load" and squashed(text) in _RESERVED_NAMES:
            raise NetworkError(
                "it could be the device of that name, or the general column. Rename the device."
            )
        return None if own and squashed(text) not in _RESERVED_NAMES else time_role(text)

    def find(self, text: str, *, patterns: bool = False) -> tuple[list[Target], Measure | None]:
        """With `patterns`, a * stands for any part of a name."""
        if text not in self.exact and (percent := _PERCENT.fullmatch(text)):
            found, measure = self.find(percent[1], patterns=patterns)
            positions = any(each.kind == "position" for each in found)
            if positions or (measure and measure.quantity != "factor"):
                raise NetworkError("only a factor can be given in percent.")
            return found, _measure("%")
        # A name may itself end like a unit of measure.
        own = text in self.exact or (self._element(text) and "*" not in text)
        measured = None if own else _MEASURED.fullmatch(text)
        stem, measure = (measured[1], _measure(measured[2])) if measured else (text, None)
        if patterns and "*" in stem and stem not in self.exact:
            pattern = re.sub(r"[\[?]", r"[\g<0>]", stem)
            names = [name for name in self.exact if fnmatch.fnmatchcase(name, pattern)]
            found = [self._unique(self.exact[name]) for name in names]
            return [each for each in found if each.kind != "position"], measure
        one = self._one(stem)
        return [one] if one else [], measure

    def bus_reading(self, text: str) -> Any:
        """The bus that a heading like ``load 3`` would name, if no load had that name."""
        if not (load := _LOAD.fullmatch(text)):
            return None
        readings = (each for part in load.groups() for each in self._buses.readings(part))
        found = (bus for each in readings for bus in each)
        return next((bus for bus in found if bus != self._bus_of.get(text)), None)

    def _element(self, text: str) -> Target | None:
        alike = self._loose.get(squashed(text), [])
        # Units and generators come before loads.
        alike = [name for name in alike if self.exact[name].kind != "load"] or alike
        return self.exact.get(text) or (self.exact[alike[0]] if len(alike) == 1 else None)

    def _unique(self, own: Target) -> Target:
        if own.kind == "load" and own.element in self._shared:
            raise NetworkError(
                f"several loads are named {own}. Name their bus, as in "
                f"'load index {self._bus_of[own.element]}'."
            )
        return own

    def _one(self, text: str) -> Target | None:
        own = self._element(text)
        if squashed(text) in _RESERVED_NAMES or not own:
            return Target("feeder") if _ROLES.get(squashed(text)) == "load" else self._bus(text)
        if own.kind == "load" and text not in self.exact:
            bus = self.bus_reading(text)
            if bus not in (None, self._bus_of[own.element]):
                raise NetworkError(
                    f"it could be the load named {own}, or the load at bus {bus}. Write {own} "
                    f"or 'load index {bus}'."
                )
        return self._unique(own)

    def _bus(self, text: str) -> Target | None:
        if not (load := _LOAD.fullmatch(text)):
            return None
        # The word "bus" may be part of the bus's name.
        parts = [part.strip() for part in load.groups()]
        known = [part for part in parts if any(self._buses.readings(part))] or parts[1:]
        buses = list(dict.fromkeys(map(self._buses.find, known)))
        if buses[1:]:
            choices = listing(f"'load index {bus}'" for bus in buses).replace(", ", " or ")
            raise NetworkError(
                f"it could be the bus named {parts[0]!r}, or bus {parts[1]}. Write {choices}."
            )
        return Target("bus", buses[0])
