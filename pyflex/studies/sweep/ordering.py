"""Cuts points of the plane into compact chunks, and orders them as paths with short steps."""

from __future__ import annotations

import functools
import math

import numpy as np

from pyflex._types import Complexes, Ints


def chunk_points(points: Complexes, most: int) -> list[Ints]:
    """Positions in `points`, in chunks of at most `most`."""
    chunks: list[Ints] = []
    waiting = [np.arange(len(points))] if len(points) else []
    while waiting:
        rows = waiting.pop()
        p, q = points.real[rows], points.imag[rows]
        if len(rows) <= most:
            chunks.append(rows)
        else:
            order = np.argsort(p if np.ptp(p) >= np.ptp(q) else q, kind="stable")
            waiting += np.array_split(rows[order], 2)[::-1]
    return chunks


@functools.cache
def count_chunks(points: int, most: int) -> int:
    """How many `chunk_points` makes."""
    if points <= most:
        return min(points, 1)
    return count_chunks(points // 2, most) + count_chunks(points - points // 2, most)


def serpentine(points: Complexes) -> Ints:
    """Up one strip of P and down the next. A grid's own columns make the best strips."""
    p, q = points.real, points.imag
    columns, strip = np.unique(p, return_inverse=True)
    if len(columns) > len(points) / 4 and np.ptp(p) < len(points) * np.ptp(q):
        strips = math.sqrt(len(points) * np.ptp(p) / np.ptp(q)) / 1.5
        strip = ((p - p.min()) / (np.ptp(p) or 1.0) * strips).astype(np.int64)
    return np.lexsort((np.where(strip % 2, -q, q), strip))
