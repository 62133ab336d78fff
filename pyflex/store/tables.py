"""A table as an HDF5 group with one dataset for each column."""

from __future__ import annotations

import json
from typing import Any

import h5py
import numpy as np
import pandas as pd

# Below this many values, the bookkeeping of compression outweighs it.
_COMPRESS_FROM = 256
_CHUNK = 65_536


def member_name(name: str) -> str:
    """A user's name as an HDF5 name, in which "/" and a lone "." would be read as a path."""
    escaped = name.replace("%", "%25").replace("/", "%2F")
    return "%2E" if escaped == "." else escaped


def write_table(group: h5py.Group, table: pd.DataFrame) -> None:
    index = table.index.name
    # A user's device may have the name of the index.
    key = index
    while key in table.columns:
        key += "_"
    flat = table if index is None else table.reset_index(names=key)
    group.attrs["columns"] = json.dumps(list(flat.columns))
    if index is not None:
        group.attrs["index"], group.attrs["index_name"] = key, index
    for name, column in flat.items():
        values, encoding = _encoded(column)
        packing = {}
        if len(values) >= _COMPRESS_FROM:
            packing = {"chunks": (min(len(values), _CHUNK),), "shuffle": True, "fletcher32": True}
            packing |= {"compression": "gzip", "compression_opts": 1}
        dataset = group.create_dataset(member_name(name), data=values, **packing)
        if encoding:
            dataset.attrs["encoding"] = encoding
        if encoding == "time":
            dataset.attrs["zone"] = str(column.dt.tz or "")


def read_table(group: h5py.Group) -> pd.DataFrame:
    names = json.loads(group.attrs["columns"])
    table = pd.DataFrame({name: _decoded(group[member_name(name)]) for name in names})
    if "index" not in group.attrs:
        return table
    column = group.attrs["index"]
    return table.set_index(column).rename_axis(group.attrs.get("index_name", column))


def _encoded(column: pd.Series) -> tuple[Any, str]:
    if column.dtype.kind in "biuf":
        return column.to_numpy(), ""
    if column.dtype.kind == "M":
        return pd.DatetimeIndex(column).as_unit("ns").asi8, "time"
    codes, distinct = pd.factorize(column, use_na_sentinel=False)
    # Bus names may mix numbers and text, and JSON keeps 7 apart from "7".
    plain = all(isinstance(value, str) and "\0" not in value for value in distinct)
    texts = [(value if plain else json.dumps(value)).encode() for value in distinct.tolist()]
    kind = h5py.string_dtype("utf-8", max([1, *map(len, texts)]))
    return np.array(texts, dtype=kind)[codes], "" if plain else "json"


def _decoded(dataset: h5py.Dataset) -> Any:
    values = dataset[()]
    if dataset.attrs.get("encoding") == "time":
        times, zone = pd.DatetimeIndex(values.astype("datetime64[ns]")), dataset.attrs["zone"]
        return times.tz_localize("UTC").tz_convert(zone) if zone else times
    if values.dtype.kind in "biuf":
        return values
    distinct, codes = np.unique(values, return_inverse=True)
    parse = json.loads if dataset.attrs.get("encoding") == "json" else bytes.decode
    return np.array([parse(text) for text in distinct.tolist()], dtype=object)[codes]
