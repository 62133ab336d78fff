"""How long each period lasts, and the gaps between periods."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from pyflex._types import Floats, Ints
from pyflex.network.profile_input import HOUR
from pyflex.readers.profiles.source import Source
from pyflex.readers.profiles.zones import NAME_ZONE, follows
from pyflex.readers.spreadsheets.layout import MAX_LINES

ZERO = pd.Timedelta(0)
_SLACK = pd.Timedelta(minutes=1)  # an interval may end at 00:14:59, or at 00:14


class Timeline(NamedTuple):
    rows: Ints  # each period's place in the table, or -1 where it fills a gap
    starts: pd.DatetimeIndex
    hours: Floats | None  # None for a lone row that does not say


def usual_step(times: pd.DatetimeIndex) -> pd.Timedelta:
    steps = pd.Series(times[1:] - times[:-1])
    return steps[steps > ZERO].mode().iloc[0] if (steps > ZERO).any() else HOUR


def with_lengths(source: Source, rows: pd.DataFrame, position: int, *, strict: bool) -> Timeline:
    """With `strict`, or where the file states its lengths, no period runs on over a gap."""
    places, starts = rows.index.to_numpy(), pd.DatetimeIndex(rows["start"])
    steps, lengths = starts[1:] - starts[:-1], pd.TimedeltaIndex(rows["length"])
    if not len(steps):
        return Timeline(places, starts, np.array(lengths / HOUR) if lengths[0] > ZERO else None)
    if stated := not lengths.hasnans:
        # An interval across a change of the clocks is an hour off, but meets the next one.
        even = (np.diff(rows["local"]) == lengths[:-1]) | (abs(steps - lengths[:-1]) <= _SLACK)
        off = abs(lengths[-1] - steps[-1])
        changing = (starts[-1] + steps[-1]).utcoffset() != starts[-1].utcoffset()
        last = steps[-1] if off <= _SLACK or (off == HOUR and changing) else lengths[-1]
        if last <= ZERO:
            raise source.fault("its period must end after it begins.", places[-1], position)
    else:
        lengths, last = pd.TimedeltaIndex([usual_step(starts)] * len(rows)), steps[-1]
        even = (steps == lengths[:-1]) | (steps.max() < 1.5 * steps.min())  # as months differ
    if not even.all():
        counts = np.append(np.where(even, 1, steps / lengths[:-1].where(lengths[:-1] > ZERO)), 1)
        fillable = bool(((counts >= 1) & (counts % 1 == 0)).all() and counts.sum() < MAX_LINES)
        if fillable and source.options.gaps:
            own = np.repeat(np.arange(len(rows)), counts.astype(int))
            later = np.arange(len(own)) - np.searchsorted(own, own)
            places, starts = np.where(later, -1, places[own]), starts[own] + lengths[own] * later
            steps, last = starts[1:] - starts[:-1], last if even[-1] else lengths[-1]
        else:
            k = int(even.argmin())
            cause = (
                f"{follows(rows, k + 1)} after {steps[k] / HOUR:g} h, where a period lasts "
                f"{lengths[k] / HOUR:g} h."
            )
            hour_off = abs(steps[k] - lengths[k]) == HOUR
            if starts.tz is None and hour_off and starts[k].hour in (0, 22):
                cause += f" If the clocks change on this day, {NAME_ZONE}."
            cause += " If rows are missing, gaps='interpolate' fills them in." * fillable
            if strict or stated:
                raise source.fault(cause, places[k + 1], position)
            source.warn(
                f"{cause} Each period is taken to last until the next. If that is meant, give the "
                "lengths in a column hours.",
                places[k + 1],
            )
    return Timeline(places, starts, np.append(steps / HOUR, last / HOUR))
