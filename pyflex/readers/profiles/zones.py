"""From what the clocks showed to moments in time: zones, and changes of the clocks."""

from __future__ import annotations

import datetime
import itertools
import re
import zoneinfo

import numpy as np
import pandas as pd

from pyflex.errors import ReadError, suggestion
from pyflex.network.profile_input import HOUR
from pyflex.readers.files import excerpt
from pyflex.readers.profiles.source import Source
from pyflex.readers.spreadsheets.dates import is_compact
from pyflex.readers.spreadsheets.times import Blame

NAME_ZONE = "name the time zone, as in timezone='Europe/Berlin'"

_FIXED = re.compile(r"UTC ?([-+])(1[0-4]|0?\d)(?::([0-5]\d))?")
_NAMED = {"cet": "Europe/Brussels", "eet": "Europe/Athens", "wet": "Europe/Lisbon"}
_SUMMER = ("cest", "eest", "west")


def named_zone(name: object) -> datetime.tzinfo:
    if isinstance(name, str) and (fixed := _FIXED.fullmatch(name)):
        shift = datetime.timedelta(hours=int(fixed[2]), minutes=int(fixed[3] or 0))
        return datetime.timezone(shift if fixed[1] == "+" else -shift)
    known = zoneinfo.available_timezones()
    if not isinstance(name, str) or name not in known:
        hint = suggestion(name, known) or " Name one like Europe/Berlin or UTC+1."
        raise ReadError(f"timezone {name!r} is not known.{hint}")
    return zoneinfo.ZoneInfo(name)


def stated_zone(
    source: Source, position: int, said: datetime.tzinfo | None
) -> datetime.tzinfo | None:
    """The zone that the file names for a column of times, in its heading or above the table."""
    heading, title = source.heading(position), source.table.title
    if fixed := _FIXED.search(heading):
        return named_zone(fixed[0])
    words = re.findall("[a-z]+", heading.lower())
    above = " ".join(text for row in title for text in row.cells)
    if "utc" in words or (heading and re.search(rf"\b{re.escape(heading)} in UTC\b", above)):
        return datetime.UTC
    if named := [_NAMED[word] for word in words if word in _NAMED]:
        # "CET" alone may or may not have summer time, so the user can say.
        summer = any(word in _SUMMER for word in words)
        return zoneinfo.ZoneInfo(named[0]) if summer or said is None else said
    for names, values in itertools.pairwise(title):
        if "Time Zone" in names.cells:
            hours = values.cell(names.cells.index("Time Zone"))
            if re.fullmatch(r"[-+]?(1[0-4]|\d)(\.\d\d?)?", hours):
                return datetime.timezone(datetime.timedelta(hours=float(hours)))
    if is_compact(first := source.table.body[0].cell(position)) and ":" in first:
        source.note(f"times written like {first} are taken to be in UTC, as PVGIS writes them.")
        return datetime.UTC
    return None


def standard_time(zone: datetime.tzinfo, year: int) -> datetime.tzinfo:
    offsets = [zone.utcoffset(datetime.datetime(year, month, 1)) for month in (1, 7)]
    return datetime.timezone(min(offset or datetime.timedelta() for offset in offsets))


def in_zone(local: pd.DatetimeIndex, zone: datetime.tzinfo) -> pd.DatetimeIndex:
    """Of an hour that comes twice, the first pass is summer time. One that is skipped gives NaT."""
    summer = pd.Series(local).cummax().shift().lt(local).to_numpy() | (np.arange(len(local)) == 0)
    return local.tz_localize(zone, ambiguous=summer, nonexistent="NaT")


def moments(
    rows: pd.DataFrame, local: pd.DatetimeIndex, zone: datetime.tzinfo | None, blame: Blame
) -> pd.DatetimeIndex:
    """By each row's own offset from UTC, or else by the zone."""
    offsets, own = pd.TimedeltaIndex(rows["offset"]), rows["offset"].notna().to_numpy()
    if not own.any():
        return local if zone is None else in_zone(local, zone)
    times = (local - offsets).tz_localize("UTC")
    if zone is not None:
        return times.tz_convert(zone).where(own, in_zone(local, zone))
    if not own.all():
        cause = f"other rows have an offset from UTC, and this has none. For those, {NAME_ZONE}."
        raise blame(int(rows.index[own.argmin()]), cause)
    fixed = offsets.nunique() == 1 and abs(offsets[0]) < 24 * HOUR
    return times.tz_convert(datetime.timezone(offsets[0].to_pytimedelta())) if fixed else times


def refuse_clock_change(rows: pd.DataFrame, local: pd.DatetimeIndex, blame: Blame) -> None:
    """Even steps, but for one that is an hour off in the night."""
    if len(steps := local[1:] - local[:-1]) < 2:
        return
    usual = pd.Series(steps).mode().iloc[-1]
    odd = np.flatnonzero(steps != usual)
    night = (local[odd + 1].hour <= 4) | (local[odd + 1].hour == 23)
    changes = odd[(abs(steps[odd] - usual) == HOUR) & night]
    if changes.size and len(odd) - len(changes) <= len(steps) // 10:
        raise blame(
            int(rows.index[changes[0] + 1]),
            f"{follows(rows, changes[0] + 1)}. If the clocks change here, {NAME_ZONE}. If a row "
            "is missing, name the zone too, and fill it with gaps='interpolate'.",
        )


def follows(rows: pd.DataFrame, k: int) -> str:
    return f"{excerpt(rows['text'].iloc[k])} follows {excerpt(rows['text'].iloc[k - 1])}"
