"""A sweep's table of points, put together from its chunks band by band."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pyflex.store.chunks import Chunks
from pyflex.store.lazy import LazyTable
from pyflex.studies.common import verdicts
from pyflex.studies.sweep.columns import TEXT, unpacked
from pyflex.studies.sweep.tiles import Band, Clusters, Grid, Tiles

_CODES = {status: code for code, status in enumerate(verdicts.STATUSES)}
_IS_FEASIBLE = np.isin(verdicts.STATUSES, verdicts.FEASIBLE)


class Section(NamedTuple):
    """One snapshot's rows."""

    group: str  # of its chunks
    plan: Tiles | Clusters
    solvable: bool  # else it has no chunks
    outside: str  # the status of a point that was not worth solving
    columns: list[str]  # of its chunks
    labels: Mapping[str, Any]  # the columns that have one value throughout


class PointTable(LazyTable):
    def __init__(
        self, chunks: Chunks, sections: Sequence[Section], common: Grid | None, each: int
    ) -> None:
        self._chunks, self._sections, self._each = chunks, sections, each
        self._common: Any = common
        self._configurations = list(dict.fromkeys(own.labels["configuration"] for own in sections))
        first = ["configuration", "period", "p_mw", "q_mvar", "feasible", "status", "cost"]
        names = [*first, *(name for own in sections for name in own.columns), *sections[0].labels]
        self.columns = list(dict.fromkeys(names))

    def __len__(self) -> int:
        return self._each * len(self._sections)

    def blocks(self, start: int, stop: int, columns: Sequence[str]) -> Iterator[pd.DataFrame]:
        if start == stop:
            yield self._block(self._sections[0], Band(0, np.zeros(0, complex), []), columns)
            return
        for k in range(start // self._each, -(-stop // self._each)):
            first, last = max(start - k * self._each, 0), min(stop - k * self._each, self._each)
            for band in self._sections[k].plan.bands(self._common, first, last):
                block = self._block(self._sections[k], band, columns)
                yield block.iloc[max(first - band.first, 0) : last - band.first]

    def _block(self, section: Section, band: Band, columns: Sequence[str]) -> pd.DataFrame:
        count = len(band.points)
        status = np.full(count, _CODES[section.outside], dtype=np.uint8)
        solved = {
            name: np.full(count, "", dtype=object) if name in TEXT else np.full(count, np.nan)
            for name in columns
            if name not in ("p_mw", "q_mvar", "feasible", "status", *section.labels)
        }
        for index, places in band.chunks if section.solvable else ():
            if (record := self._chunks.get(f"{section.group}-{index}")) is None:
                status[places] = _CODES["pending"]
            elif len(rows := places[record["rows"]]):
                status[rows] = record["status"]
                for name, values in unpacked(section.columns, record).items():
                    if name in solved:
                        solved[name][rows] = values
        known = solved | {
            "p_mw": band.points.real,
            "q_mvar": band.points.imag,
            "feasible": _IS_FEASIBLE[status],
            "status": pd.Categorical.from_codes(status, list(verdicts.STATUSES), validate=False),
        }
        known |= {
            name: self._repeated(name, value, count) for name, value in section.labels.items()
        }
        return pd.DataFrame({name: known[name] for name in columns}, copy=False)

    def _repeated(self, name: str, value: Any, count: int) -> Any:
        if name == "configuration":
            codes = np.full(count, self._configurations.index(value))
            return pd.Categorical.from_codes(codes, self._configurations, validate=False)
        return pd.DatetimeIndex([value]).repeat(count) if name == "time" else np.full(count, value)
