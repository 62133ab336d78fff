"""Where a job's finished chunks are kept."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

Record = Mapping[str, Any]  # of values that `tree.write_tree` takes


class Chunks:
    """This one keeps them in memory."""

    def __init__(self) -> None:
        self._records: dict[str, Record] = {}

    def lists(self, key: str) -> bool:
        """A quick look, which does not notice damage."""
        return key in self._records

    def holds(self, key: str) -> bool:
        return key in self._records

    def get(self, key: str, *, lasting: bool = False) -> Record | None:
        """A `lasting` record will be asked for again."""
        return self._records.get(key)

    def counts(self, key: str) -> tuple[int, ...]:
        """A record's "counts" alone, or nothing."""
        record = self.get(key)
        return () if record is None else tuple(record["counts"].tolist())

    def put(self, key: str, record: Record, *, lasting: bool = False) -> None:
        self._records[key] = record
