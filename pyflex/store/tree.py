"""A result as a tree of HDF5 groups: plain values are attributes, and the rest are members."""

from __future__ import annotations

import dataclasses
import inspect
import json
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import shapely

from pyflex.catalogue import RESULTS
from pyflex.network import Configuration, Network
from pyflex.store.lazy import LazyTable, ReadOnUse
from pyflex.store.networks import network_from_parts, network_parts
from pyflex.store.sources import Source
from pyflex.store.storable import Storable
from pyflex.store.streams import StoredTable, write_stream
from pyflex.store.tables import member_name, read_table, write_table

if TYPE_CHECKING:
    import h5py


class UnknownKind(Exception):
    """No class of result has it."""


def write_tree(
    group: h5py.Group,
    value: Any,
    written: dict[int, h5py.Group],
    check: Callable[[], None] = lambda: None,
) -> None:
    """Fill `group` with `value`. What is already `written` is linked, not repeated.

    `check` is called during long writes, and may end them.
    """
    import h5py

    if isinstance(value, LazyTable):
        group.attrs["type"] = "table"
        write_stream(group, value, check)
        return
    if isinstance(value, np.ndarray):
        group.attrs["type"], group["values"] = "array", value
        return
    if isinstance(value, pd.DataFrame):
        group.attrs["type"] = "table"
        write_table(group, value)
        return
    if isinstance(value, shapely.Geometry):
        group.attrs["type"] = "geometry"
        group["wkb"] = np.frombuffer(shapely.to_wkb(value), dtype=np.uint8)
        return
    if isinstance(value, Storable | Configuration):
        kind = value.kind if isinstance(value, Storable) else "configuration"
        parts = value._parts() if isinstance(value, Storable) else dataclasses.asdict(value)
    elif isinstance(value, tuple):
        kind, parts = "list", {str(k): part for k, part in enumerate(value)}
    elif isinstance(value, Network):
        kind, parts = "network", network_parts(value)
        written[id(value)] = group
    else:
        kind, parts = "mapping", dict(value)
    group.attrs["type"], group.attrs["keys"] = kind, json.dumps(list(parts))
    for name, part in parts.items():
        key = _key(name)
        if part is None:
            group.attrs[key] = h5py.Empty("f8")
        elif isinstance(part, str | int | float | np.generic):
            group.attrs[key] = part
        elif id(part) in written:
            group[key] = written[id(part)]
        else:
            write_tree(group.create_group(key), part, written, check)


def read_tree(
    group: h5py.Group, read: dict[h5py.Group, Network], lazily: Source | None = None
) -> Any:
    """With `lazily`, the tables that are `ReadOnUse` stay in that file."""
    kind = group.attrs["type"]
    if kind == "array":
        return group["values"][()]
    if kind == "table":
        return read_table(group)
    if kind == "geometry":
        return shapely.from_wkb(group["wkb"][()].tobytes())
    if group in read:
        return read[group]
    parts: dict[str, Any] = {
        name: StoredTable(lazily, group[name])
        if lazily and isinstance(inspect.getattr_static(RESULTS.get(kind), name, None), ReadOnUse)
        else _part(group, _key(name), read)
        for name in json.loads(group.attrs["keys"])
    }
    if kind == "network":
        read[group] = network_from_parts(parts)
        return read[group]
    if kind == "list":
        return tuple(parts.values())
    if kind == "configuration":
        return Configuration(**parts)
    if kind == "mapping":
        return parts
    if kind not in RESULTS:
        raise UnknownKind(kind)
    return RESULTS[kind](**parts)


def _key(name: str) -> str:
    """A user's name must not take the place of the format's own attributes."""
    return f"%{ord(name[0]):02X}{name[1:]}" if name in ("type", "keys") else member_name(name)


def _part(group: h5py.Group, key: str, read: dict[h5py.Group, Network]) -> Any:
    import h5py

    if key in group:
        return read_tree(group[key], read)
    value = group.attrs[key]
    if isinstance(value, h5py.Empty):
        return None
    return value.item() if isinstance(value, np.generic) else value
