"""Writing and reading a table block by block, in the layout of `tables`."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pyflex.errors import StoreError
from pyflex.store.lazy import LazyTable
from pyflex.store.sources import Source
from pyflex.store.tables import (
    CHUNK,
    create_column,
    decoded,
    encoded,
    layout,
    member_name,
    shows_damage,
)
from pyflex.system.signals import held_signals

if TYPE_CHECKING:
    import h5py


def _block_rows(columns: int) -> int:
    return int(np.clip(2**21 // max(columns, 1), 4096, CHUNK))


def write_stream(group: h5py.Group, table: LazyTable, check: Callable[[], None]) -> None:
    group.attrs["columns"] = json.dumps(table.columns)
    datasets: dict[str, h5py.Dataset] = {}
    size, first = _block_rows(len(table.columns)), 0
    for block in _in_blocks_of(size, table.blocks(0, len(table), table.columns)):
        for name, column in block.items():
            values, encoding = _stream_encoded(column)
            if name not in datasets:
                datasets[name] = create_column(
                    group, column, values.dtype, encoding, len(table), size
                )
            datasets[name][first : first + len(block)] = values
        first += len(block)
        check()


def _stream_encoded(column: pd.Series) -> tuple[Any, str]:
    """Free text has no known longest value."""
    import h5py

    if column.dtype.kind == "O" and not isinstance(column.dtype, pd.CategoricalDtype):
        return np.array(column.tolist(), dtype=h5py.string_dtype()), ""
    return encoded(column)


def _in_blocks_of(size: int, blocks: Iterable[pd.DataFrame]) -> Iterator[pd.DataFrame]:
    """Whole multiples of HDF5's own chunks, so that none is compressed twice."""
    rest, fresh = None, True
    for block in blocks:
        if rest is not None and len(rest):
            head = size - len(rest)
            rest, block = pd.concat([rest, block.iloc[:head]]), block.iloc[head:]
            if len(rest) < size:
                continue
            yield rest
        whole = len(block) - len(block) % size
        if whole:
            yield block.iloc[:whole]
        rest, fresh = block.iloc[whole:].copy(), fresh and not len(block)
    if rest is not None and (len(rest) or fresh):
        yield rest


class StoredTable(LazyTable):
    def __init__(self, file: Source, group: h5py.Group) -> None:
        self._file, self._name = file, group.name
        self.columns, self._length = layout(group)

    def __len__(self) -> int:
        return self._length

    def blocks(self, start: int, stop: int, columns: Sequence[str]) -> Iterator[pd.DataFrame]:
        size = 4 * _block_rows(len(columns))
        for first in range(start, max(stop, start + 1), size):
            yield self._block(slice(first, min(first + size, stop)), columns)

    @held_signals()
    def _block(self, rows: slice, columns: Sequence[str]) -> pd.DataFrame:
        import h5py

        with self._file.opened() as stream:
            try:
                with h5py.File(stream, "r") as file:
                    group = file[self._name]
                    return pd.DataFrame(
                        {name: decoded(group[member_name(name)], rows) for name in columns}
                    )
            except Exception as error:
                if not shows_damage(error):
                    raise
                raise StoreError(f"{self._file.path}: the file is damaged: {error}") from None
