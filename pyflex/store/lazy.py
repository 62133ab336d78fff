"""Tables that are too large for memory, and are read block by block."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pyflex.errors import ArgumentError, suggestion

_LARGE = 5_000_000  # values


class LazyTable:
    columns: list[str]

    def __len__(self) -> int:
        raise NotImplementedError

    def blocks(self, start: int, stop: int, columns: Sequence[str]) -> Iterator[pd.DataFrame]:
        """Those rows in order, in at least one block. Text may be categorical."""
        raise NotImplementedError

    @property
    def is_large(self) -> bool:
        return len(self) * len(self.columns) > _LARGE

    def read(self, rows: slice = slice(None), columns: Sequence[str] | None = None) -> pd.DataFrame:
        names = (
            self.columns
            if columns is None
            else [columns]
            if isinstance(columns, str)
            else list(columns)
        )
        for name in set(names).difference(self.columns):
            raise ArgumentError(f"There is no column {name!r}.{suggestion(name, self.columns)}")
        try:
            wanted = range(len(self))[rows]
            if not isinstance(wanted, range) or wanted.step < 0:
                raise TypeError
        except (TypeError, ValueError, IndexError):
            raise ArgumentError(
                f"rows must be a rising slice, such as slice(0, 1000), not {rows!r}."
            ) from None
        kept, first = [], wanted.start
        for block in self.blocks(first, max(wanted.stop, first), names):
            kept.append(block.iloc[(wanted.start - first) % wanted.step :: wanted.step].copy())
            first += len(block)
        table = pd.concat(kept) if kept[1:] else kept[0]
        for name in table.select_dtypes("category"):
            table[name] = np.asarray(table[name], dtype=object)
        table.index = pd.RangeIndex.from_range(wanted)
        return table

    def __reduce__(self) -> Any:
        return pd.DataFrame, (self.read(),)


class _InMemory(LazyTable):
    def __init__(self, table: pd.DataFrame) -> None:
        self._table, self.columns = table, list(table.columns)

    def __len__(self) -> int:
        return len(self._table)

    def blocks(self, start: int, stop: int, columns: Sequence[str]) -> Iterator[pd.DataFrame]:
        yield self._table.iloc[start:stop][list(columns)]


def as_lazy(table: pd.DataFrame | LazyTable) -> LazyTable:
    return table if isinstance(table, LazyTable) else _InMemory(table)


class ReadOnUse:
    """A field of a result that may be given a `LazyTable`, and always gives a table."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, result: object, owner: type | None = None) -> pd.DataFrame:
        if result is None:
            raise AttributeError(self._name)  # tells dataclasses that it has no default
        fields = vars(result)
        if isinstance(fields[self._name], LazyTable):
            fields[self._name] = fields[self._name].read()
        return fields[self._name]

    def __set__(self, result: object, table: pd.DataFrame | LazyTable) -> None:
        vars(result)[self._name] = table
