"""Typical years, and dates that are moved to another year."""

from __future__ import annotations

import calendar

import numpy as np
import pandas as pd

from pyflex.readers.profiles.source import Source
from pyflex.readers.spreadsheets.dates import NO_YEAR
from pyflex.readers.spreadsheets.times import DAY

USUAL_YEAR = 2001  # for dates without one: it has no leap day, and begins on a Monday


def is_typical(rows: pd.DataFrame) -> bool:
    """Dates without a year, or one year put together from months of several."""
    days = rows["day"].dt
    if days.year.iloc[0] == NO_YEAR:
        return True
    within = (days.month * 31 + days.day) * DAY + rows["clock"]
    changes = days.year.diff().fillna(0) != 0
    rising = within.is_monotonic_increasing and within.is_unique
    return bool(changes.any() and rising and (days.month.diff()[changes] == 1).all())


def in_one_year(source: Source, rows: pd.DataFrame, year: int) -> pd.DataFrame:
    hint = " year= names another." * (source.options.year is None)
    source.note(f"its dates have no one year, and are put in {year}.{hint}")
    rows = rows[_exist(source, rows["day"], year)]
    return rows.assign(day=_in_year(rows["day"], year))


def moved(source: Source, rows: pd.DataFrame, year: int) -> pd.DataFrame:
    """Each `start` moves by whole days, so that the sun keeps its place in them."""
    days = rows["start"].dt.tz_localize(None).dt.normalize()
    years = days.dt.year
    # A year in one zone reaches some hours into its neighbours in another.
    held = [each for each, own in rows["start"].groupby(years) if own.max() - own.min() >= DAY]
    held = held or [years.iloc[0]]
    if year in held:
        return rows if held == [year] else rows[years == year]
    if held[1:]:
        raise source.fault(
            f"it holds {held[0]} to {held[-1]}, and year={year} is none of them. Only a file of "
            "one year can be moved to another."
        )
    source.note(f"its dates are moved from {held[0]} to {year}, whatever their days of the week.")
    days = days[_exist(source, days, year)]
    shift = _in_year(days, days.dt.year + year - held[0]) - days
    return with_leap_day(source, rows.loc[days.index].assign(start=rows["start"] + shift))


def with_leap_day(source: Source, rows: pd.DataFrame) -> pd.DataFrame:
    starts = pd.DatetimeIndex(rows["start"])
    steps = starts[1:] - starts[:-1]
    for k in np.flatnonzero((steps > DAY) & (steps <= 2 * DAY)):
        if starts[k].is_leap_year and starts[k].month == 2 and starts[k].day >= 28:
            source.note("it has no 29 February, so the day before is repeated.")
            day = rows[(starts > starts[k] - DAY) & (starts <= starts[k])]
            day = day.assign(start=day["start"] + DAY)
            return pd.concat([rows.iloc[: k + 1], day, rows.iloc[k + 1 :]])
    return rows


def _exist(source: Source, days: pd.Series, year: int) -> pd.Series:
    leap = (days.dt.month == 2) & (days.dt.day == 29) & (not calendar.isleap(year))
    if leap.all():
        raise source.fault(f"{year} has no 29 February. Name a leap year, as in year=2028.")
    if leap.any():
        source.note(f"29 February is left out, since {year} has none.")
    return ~leap


def _in_year(days: pd.Series, year: object) -> pd.Series:
    parts = {"year": year, "month": days.dt.month, "day": days.dt.day}
    return pd.to_datetime(pd.DataFrame(parts)).dt.as_unit("ns")
