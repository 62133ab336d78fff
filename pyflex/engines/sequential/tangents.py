"""Ratings and inverter circles as fans of tangents.

One tangent to a disc lets a linear program slide far along it. Tangents at angles on both sides
hold it back, and cut off nothing that is feasible. Each fan narrows as its point comes to rest.
"""

from __future__ import annotations

import numpy as np
import scipy

from pyflex.engines.sequential.flows import Limits

_WIDEST, _NARROWEST = 1.0, 1e-4  # radians
_RAYS = 7  # more follow a circle in fewer steps, and make each program larger


class TangentCuts:
    def __init__(self) -> None:
        self._known: dict[int, tuple[float, float]] = {}  # by name: the angle, and the spread

    def spread(self, limits: Limits) -> Limits:
        """The limits, with six more rows for each that is round."""
        at = np.flatnonzero(~np.isnan(limits.angles))
        names, angles = limits.names[at].tolist(), limits.angles[at]
        before, spread = np.reshape(
            [self._known.get(name, (np.nan, 0.6)) for name in names], (-1, 2)
        ).T
        turned = np.nan_to_num(np.abs(np.angle(np.exp(1j * (angles - before)))))
        spread = np.clip(np.maximum(0.8 * turned, 0.4 * spread), _NARROWEST, 0.3 * _WIDEST)
        self._known = dict(
            zip(names, zip(angles.tolist(), spread.tolist(), strict=True), strict=True)
        )

        sizes = np.array([spread, np.sqrt(spread * _WIDEST), np.full(len(at), _WIDEST)])
        offsets, rows = np.vstack([sizes, -sizes]).ravel(), np.tile(at, _RAYS - 1)
        cos, sin = np.cos(offsets), np.sin(offsets)
        tangents = limits.gradients[rows] * cos[:, None] + limits.turns[rows] * sin[:, None]
        rays = np.repeat(np.arange(1, _RAYS), len(at))
        return limits._replace(
            values=np.append(limits.values, limits.values[rows] * cos),
            gradients=scipy.sparse.vstack([limits.gradients, tangents], format="csr"),
            lower=np.append(limits.lower, limits.lower[rows]),
            upper=np.append(limits.upper, limits.upper[rows]),
            names=np.append(_RAYS * limits.names, _RAYS * limits.names[rows] + rays),
        )
