"""Which settings of a batch lie next to each other."""

from __future__ import annotations

import numpy as np
import scipy

from pyflex._types import Ints
from pyflex.engines.problem import Batch


def nearest_settings(batch: Batch, most: int = 4) -> Ints:
    """For each setting, the rows of the nearest others. None where a batch has its own starts."""
    varying = [v for v in batch.values.values() if np.isfinite(v).all() and np.ptp(v) > 0.0]
    if batch.starts is not None or not varying:
        return np.empty((batch.count, 0), dtype=np.int64)
    points = np.column_stack(varying)
    tree = scipy.spatial.cKDTree(points, balanced_tree=False, compact_nodes=False)
    _, rows = tree.query(points, k=min(most + 1, batch.count))
    return np.ascontiguousarray(rows[:, 1:], dtype=np.int64)
