"""Checks of the arguments that several studies share."""

from __future__ import annotations

import inspect
import math
from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from pyflex._types import Complexes, Floats
from pyflex.catalogue import STUDIES
from pyflex.errors import ArgumentError, suggestion, warn
from pyflex.network import Network
from pyflex.runs.pools import require_client
from pyflex.runs.runner import Running
from pyflex.system.cores import available_cores

MOST_PERIODS, _MANY_PERIODS = 10_000, 1_000  # a year of hours is taken, with a warning

MOST_POINTS = 20_000_000  # in memory, where they take some gigabytes


def require_few_periods(net: Network, scenarios: int = 1) -> None:
    """Before anything is built for each period, which alone can take many minutes."""
    count = len(net.periods) * scenarios
    what = f"{len(net.periods):,} periods" + f" in {scenarios} scenarios" * (scenarios > 1)
    advice = (
        "Choose some with net.during(start, end), or with start and end under [profiles] in a "
        "study file."
    )
    if count > MOST_PERIODS:
        raise ArgumentError(f"{what} are too many: the limit is {MOST_PERIODS:,}. {advice}")
    if count > _MANY_PERIODS:
        warn(f"{what} will take long, and much memory. {advice}")


def require_network(net: object) -> None:
    if not isinstance(net, Network):
        raise ArgumentError(
            f"A study needs a pyflex.Network, not {type(net).__name__}. "
            "pyflex.read_network makes one from a case name or a path."
        )


def one_period(net: Network, period: object = None) -> Network:
    """The network for a study of a single period."""
    require_network(net)
    if period is None and len(net.periods) > 1:
        raise ArgumentError(
            f"{net.name} has {len(net.periods)} periods, and this study takes one. "
            "Choose it with net.at(period)."
        )
    return net.at(period or 0)  # type: ignore[arg-type]


def require_finite(value: object, name: str) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise ArgumentError(f"{name} must be a finite number, not {value!r}.")
    return float(value)


def require_flag(value: object, name: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ArgumentError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def require_keywords(name: str, options: Mapping[str, Any]) -> None:
    """For a study that `forwards` its keywords to another."""
    forwards = STUDIES[name].forwards
    assert forwards is not None
    for key in options.keys() - (known := inspect.unwrap(forwards[0]).__kwdefaults__ or {}):
        raise ArgumentError(f"{name} takes no {key}.{suggestion(key, known)}")


def read_running(given: Mapping[str, Any]) -> Running:
    """Those among a study's arguments that say how to run it."""
    own = {name: given[name] for name in Running._fields if name in given}
    require_client(own.get("client"), given.get("engine", "auto"))
    if (shard := own.get("shard")) is not None:
        if not isinstance(shard, tuple | list) or len(shard) != 2:
            raise ArgumentError(f"shard must be (number, count), such as (3, 8), not {shard!r}.")
        count = require_count(shard[1], "The count of shards", 1, 1_000_000)
        own["shard"] = require_count(shard[0], "A shard's number", 1, count), count
        if own["store"] is None:
            raise ArgumentError("A shard needs store=, beside which its chunks are kept.")
    workers = available_cores() if own.get("workers") is None else own["workers"]
    own["workers"] = require_count(workers, "workers", 1, 4096)
    return Running(**own)


def require_count(value: object, name: str, least: int, most: int) -> int:
    whole = isinstance(value, Integral) and not isinstance(value, bool)
    if not whole or not least <= int(value) <= most:  # type: ignore[call-overload]
        raise ArgumentError(f"{name} must be a whole number from {least} to {most}, not {value!r}.")
    return int(value)  # type: ignore[call-overload,no-any-return]


def given_points(points: Any, most: int = MOST_POINTS) -> Complexes:
    """Rows of (P, Q), or a table with the columns `p_mw` and `q_mvar`."""
    if isinstance(points, pd.DataFrame) and {"p_mw", "q_mvar"} <= set(points.columns):
        points = points[["p_mw", "q_mvar"]]
    try:
        if np.iscomplexobj(points):
            raise TypeError("they are complex")
        rows = np.asarray(points, dtype=float)
    except (TypeError, ValueError) as error:
        raise ArgumentError(f"points must be rows of two numbers, (P, Q): {error}") from None
    if rows.size == 0:
        raise ArgumentError("points is empty.")
    if rows.ndim != 2 or rows.shape[1] != 2:
        raise ArgumentError(f"points must be rows of (P, Q), with shape (n, 2), not {rows.shape}.")
    if len(rows) > most:
        raise ArgumentError(f"A sweep takes {most:,} points at most, not {len(rows):,}.")
    if not np.isfinite(rows).all():
        row = int(np.isfinite(rows).all(axis=1).argmin())
        raise ArgumentError(f"Row {row} of points is not finite: {rows[row].tolist()}.")
    return np.asarray(rows[:, 0] + 1j * rows[:, 1])


def paired(p: Any, q: Any) -> Floats:
    """Numbers or arrays of P and Q, as one array whose last axis has both."""
    try:
        return np.stack(np.broadcast_arrays(np.asarray(p, float), np.asarray(q, float)), axis=-1)
    except (TypeError, ValueError) as error:
        raise ArgumentError(f"p and q must be numbers, or arrays alike: {error}") from None
