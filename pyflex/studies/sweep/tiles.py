"""A snapshot's points, cut into chunks. Nothing here holds all the points of a grid at once.

Chunks depend on the points alone, so results do not depend on who solves them.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from pyflex._types import Complexes, Floats, Ints
from pyflex.studies.sweep.ordering import chunk_points, count_chunks


class Grid(NamedTuple):
    """Multiples of a step, ordered by P and then by Q."""

    step: float
    p: range
    q: range

    @property
    def size(self) -> int:
        return len(self.p) * len(self.q)

    def points(self) -> Complexes:
        return (self._values(self.p)[:, None] + 1j * self._values(self.q)).ravel()

    def _values(self, multiples: range) -> Floats:
        # Rounded, so that the third multiple of 0.05 equals 0.15.
        digits = 10 - math.floor(math.log10(self.step))
        return np.round(self.step * np.arange(multiples.start, multiples.stop), digits)


def grid_within(bounds: Sequence[float], step: float) -> Grid:
    """`bounds` are Shapely's, which are NaN for an empty shape."""
    if math.isnan(bounds[0]):
        return Grid(step, range(0), range(0))
    p, q = (
        range(math.ceil(low / step - 1e-6), math.floor(high / step + 1e-6) + 1)
        for low, high in zip(bounds[:2], bounds[2:], strict=True)
    )
    return Grid(step, p, q)


class Band(NamedTuple):
    """Consecutive rows of a snapshot's table."""

    first: int
    points: Complexes
    chunks: list[tuple[int, Ints]]  # each with the places of its points among these


class Tiles:
    """A snapshot's own grid in tiles of about `size` points, and bands of about `band` rows."""

    def __init__(self, own: Grid, size: int, band: int) -> None:
        self._own, self._band = own, band
        side = max(math.sqrt(size), size / max(len(own.q), 1))
        self._p = _cut(own.p, side) if own.size else []
        self._q = _cut(own.q, size / max(map(len, self._p), default=1))
        self.count = len(self._p) * len(self._q)

    def _tile(self, index: int) -> Grid:
        column, row = divmod(index, len(self._q))
        return self._own._replace(p=self._p[column], q=self._q[row])

    def points(self, index: int) -> Complexes:
        return self._tile(index).points()

    def bands(self, common: Grid, start: int, stop: int) -> Iterator[Band]:
        """Those that hold the rows from `start` to `stop` of the grid that all snapshots share."""
        height, width = len(common.q), max(self._band // max(len(common.q), 1), 1)
        together = max(width // max(map(len, self._p), default=1), 1)
        own = range(self._p[0].start, self._p[-1].stop) if self._p else common.p[:0]
        strips = [(p, range(0)) for p in _cut(range(common.p.start, own.start), width)]
        for k in range(0, len(self._p), together):
            columns = self._p[k : k + together]
            tiles = range(k * len(self._q), (k + len(columns)) * len(self._q))
            strips.append((range(columns[0].start, columns[-1].stop), tiles))
        strips += [(p, range(0)) for p in _cut(range(own.stop, common.p.stop), width)]
        for p, tiles in strips:
            first = (p.start - common.p.start) * height
            if first < stop and first + len(p) * height > start:
                strip = common._replace(p=p)
                yield Band(
                    first, strip.points(), [(k, _places(self._tile(k), strip)) for k in tiles]
                )


def _cut(whole: range, most: float) -> list[range]:
    """Into parts of nearly equal length."""
    parts = math.ceil(len(whole) / most)
    return [whole[k * len(whole) // parts : (k + 1) * len(whole) // parts] for k in range(parts)]


def _places(tile: Grid, within: Grid) -> Ints:
    p, q = (
        np.arange(len(own)) + own.start - outer.start
        for own, outer in ((tile.p, within.p), (tile.q, within.q))
    )
    return np.asarray((p[:, None] * len(within.q) + q).ravel())


class Clusters:
    """A user's points in bands of `band` rows, each in compact chunks of at most `size`."""

    def __init__(self, given: Complexes, size: int, band: int) -> None:
        self._given, self._band = given, band
        self._each = count_chunks(band, size)
        self.count = len(given) // band * self._each + count_chunks(len(given) % band, size)
        self._chunks = functools.lru_cache(1)(
            lambda k: chunk_points(given[k * band : (k + 1) * band], size)
        )

    def points(self, index: int) -> Complexes:
        band, chunk = divmod(index, self._each)
        return self._given[band * self._band + self._chunks(band)[chunk]]

    def bands(self, common: Any, start: int, stop: int) -> Iterator[Band]:
        for k in range(start // self._band, -(-stop // self._band)):
            points = self._given[k * self._band : (k + 1) * self._band]
            yield Band(k * self._band, points, list(enumerate(self._chunks(k), k * self._each)))
