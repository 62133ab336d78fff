"""Adding a file's profiles to those that a network has."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from pyflex._types import Floats
from pyflex.errors import listing
from pyflex.network import Network
from pyflex.network.profile_input import HOUR
from pyflex.readers.profiles.arguments import LOADS, Series, series_of
from pyflex.readers.profiles.source import Source
from pyflex.readers.profiles.values import Sizes

_TINY = 1e-6  # of an hour


class Periods(NamedTuple):
    series: Series
    hours: Floats
    starts: pd.DatetimeIndex | None = None
    clock: float | None = None  # without dates, the hour of the day at which the first begins


def outlasting(net: Network, new: Series, sizes: Sizes) -> Series:
    """The network's profiles that the `new` ones do not replace."""
    if net.profiles is None:
        return {}
    buses = net.loads["bus"].to_dict()
    replaced = {target[:2] for target in new if target.quantity != "mvar"}
    devices = {element for kind, element in replaced if kind in ("unit", "generator")}
    for target in new:
        bus = target._replace(kind="bus", element=buses.get(target.element))
        if target.kind == "load" and np.isclose(sizes.of(target), sizes.of(bus)):
            replaced.add(bus[:2])
    return {
        target: values
        for target, values in series_of(net.profiles, net).items()
        if target not in new
        and target[:2] not in replaced
        and (target.kind in LOADS or target.element not in devices)
        and not (target.kind == "load" and ("bus", buses[target.element]) in replaced)
    }


def warn_of_loss(source: Source, lost: Series) -> None:
    if lost and source.options.add is None:
        names = listing(dict.fromkeys(map(str, lost)))
        source.warn(
            f"it replaces the network's profiles, and has none for {names}. add=True keeps them, "
            "and add=False drops them without this warning."
        )


def combined(source: Source, net: Network, old: Series, new: Periods) -> Periods:
    """In the network's periods, as far as the file covers them."""
    hours = net.periods["hours"].to_numpy()
    starts = pd.DatetimeIndex(net.periods["time"]) if "time" in net.periods else None
    if starts is None or (new.starts is None and new.clock is None):
        timed = new.starts is not None or new.clock is not None
        if len(new.hours) != len(hours) or (timed and not np.allclose(new.hours, hours)):
            hint = " Read the file that has dates first." * (new.starts is not None)
            raise source.fault(
                f"its {len(new.hours):,} periods are not the network's {len(hours):,}, and "
                f"without time stamps on both they cannot be matched.{hint}"
            )
        source.note("its rows are matched to the network's periods one by one.")
        return Periods(old | new.series, hours, new.starts if starts is None else starts)
    edges, series = np.append(0.0, np.cumsum(new.hours)), new.series
    if new.starts is None:
        local = starts.tz_localize(None)
        begins = (((local - local.normalize()) / HOUR).to_numpy() - (new.clock or 0.0)) % 24.0
        if edges[-1] > 24.0 + _TINY:
            raise source.fault("it has no dates and more than one day, so it cannot be matched.")
        if edges[-1] > 24.0 - _TINY:
            days = int(hours.max() // 24.0) + 2
            edges = np.append(0.0, np.cumsum(np.tile(new.hours, days)))
            series = {target: np.tile(values, days) for target, values in series.items()}
        source.note("it has times of day without dates, which hold for every day.")
    elif (starts.tz is None) != (new.starts.tz is None):
        which = "the network's" if starts.tz is None else "its"
        raise source.fault(
            f"{which} times have no zone, and the others have. Give timezone= for both files, as "
            "in timezone='Europe/Berlin'."
        )
    else:
        begins = ((starts - new.starts[0]) / HOUR).to_numpy()
    kept = np.flatnonzero((begins > -_TINY) & (begins + hours < edges[-1] + _TINY))
    if not kept.size or kept[-1] - kept[0] >= len(kept):
        own = "" if new.starts is None else f" from {new.starts[0]} to {new.starts[-1]}"
        moved = new.starts is not None and new.starts[len(new.starts) // 2].year != _year(starts)
        raise source.fault(
            f"its periods{own} do not cover the network's, from {starts[0]} to {starts[-1]}."
            + f" year={_year(starts)} moves its dates to that year." * moved
        )
    if len(kept) < len(hours):
        source.warn(
            f"it covers only {len(kept):,} of the network's {len(hours):,} periods, from "
            f"{starts[kept[0]]} to {starts[kept[-1]]}. The others are left out."
        )
    begins, hours = begins[kept], hours[kept]
    first = np.searchsorted(edges, begins + _TINY) - 1
    within = begins + hours < edges[first + 1] + _TINY
    if not np.allclose(np.diff(edges)[first], hours) or not within.all():
        source.note("its periods differ from the network's, which each take their mean of it.")

    def mean(values: Floats) -> Floats:
        sums = np.append(0.0, np.cumsum(values * np.diff(edges)))
        means = (np.interp(begins + hours, edges, sums) - np.interp(begins, edges, sums)) / hours
        return np.asarray(np.where(within, values[first], means.clip(values.min(), values.max())))

    return Periods(
        {target: values[kept] for target, values in old.items()}
        | {t: v[first] if t.kind == "position" else mean(v) for t, v in series.items()},
        hours,
        starts[kept],
    )


def _year(starts: pd.DatetimeIndex) -> int:
    return int(starts[len(starts) // 2].year)


def year_of(net: Network) -> int | None:
    """That of most of the network's periods."""
    return _year(pd.DatetimeIndex(net.periods["time"])) if "time" in net.periods else None
