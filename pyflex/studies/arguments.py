"""Checks of the arguments that several studies share."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np

from pyflex.errors import ArgumentError, suggestion, warn
from pyflex.network import Network
from pyflex.results.base import FilePath
from pyflex.runs.cores import available_cores
from pyflex.runs.pools import require_client
from pyflex.runs.runner import Running

MOST_PERIODS, _MANY_PERIODS = 10_000, 1_000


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


def require_keywords(study: str, options: Mapping[str, Any], target: Callable[..., Any]) -> None:
    """For a `study` that hands its keywords on to `target`."""
    for name in options.keys() - (known := target.__kwdefaults__ or {}):
        raise ArgumentError(f"{study} takes no {name}.{suggestion(name, known)}")


def read_workers(workers: object) -> int:
    return available_cores() if workers is None else require_count(workers, "workers", 1, 4096)


def read_running(
    store: FilePath | None,
    overwrite: bool,
    workers: object,
    client: Any,
    shard: Any,
    progress: bool | None,
    engine: str = "auto",
) -> Running:
    require_client(client, engine)
    if shard is not None:
        if not isinstance(shard, tuple | list) or len(shard) != 2:
            raise ArgumentError(f"shard must be (number, count), such as (3, 8), not {shard!r}.")
        count = require_count(shard[1], "The count of shards", 1, 1_000_000)
        shard = require_count(shard[0], "A shard's number", 1, count), count
        if store is None:
            raise ArgumentError("A shard needs store=, beside which its chunks are kept.")
    return Running(read_workers(workers), client, store, overwrite, shard, progress)


def require_count(value: object, name: str, least: int, most: int) -> int:
    whole = isinstance(value, Integral) and not isinstance(value, bool)
    if not whole or not least <= int(value) <= most:  # type: ignore[call-overload]
        raise ArgumentError(f"{name} must be a whole number from {least} to {most}, not {value!r}.")
    return int(value)  # type: ignore[call-overload,no-any-return]
