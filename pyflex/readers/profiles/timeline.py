"""When each row's period begins, in the order of time."""

from __future__ import annotations

import datetime
import zoneinfo

import numpy as np
import pandas as pd

from pyflex.network.profile_input import HOUR
from pyflex.readers.files import excerpt
from pyflex.readers.profiles import years, zones
from pyflex.readers.profiles.lengths import ZERO, usual_step
from pyflex.readers.profiles.source import Source
from pyflex.readers.profiles.stamps import Stamps
from pyflex.readers.profiles.zones import NAME_ZONE, follows
from pyflex.readers.spreadsheets.dates import is_compact
from pyflex.readers.spreadsheets.times import DAY, NO_DATE


def with_starts(source: Source, stamps: Stamps, timezone: str | None, year: int) -> pd.DataFrame:
    """The rows in order, each with its `start`. Without dates, that counts from `NO_DATE`.

    `year` is for dates that have none.
    """
    own, wanted = _Starts(source, stamps), source.options.year
    shown = None if timezone is None else zones.named_zone(timezone)
    rows = own.in_order(stamps.rows)
    if not stamps.dated:
        return own.placed(rows, None)
    british = zoneinfo.ZoneInfo("Europe/London") if stamps.british else None
    zone = british or zones.stated_zone(source, stamps.position, shown) or shown
    if typical := years.is_typical(rows):
        rows = years.in_one_year(source, rows, wanted or year)
        if isinstance(zone, zoneinfo.ZoneInfo):
            zone = zones.standard_time(zone, wanted or year)
            source.note(f"a typical year has no summer time, so its times are read in {zone}.")
    rows = own.placed(rows, zone)
    if shown:
        rows["start"] = rows["start"].dt.tz_convert(shown)
    if typical:
        return years.with_leap_day(source, rows)
    return years.moved(source, rows, wanted) if wanted else rows


class _Starts:
    def __init__(self, source: Source, stamps: Stamps) -> None:
        self._source, self._stamps = source, stamps
        self._blame = source.blame(stamps.position)

    def in_order(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Local times are only turned round, since their order tells a repeated hour's passes."""
        local, dated = rows["day"] + rows["clock"], self._stamps.dated
        if self._stamps.numbered:
            return rows.sort_values(["day", "clock"], kind="stable")
        if dated and rows["offset"].notna().all():
            return rows.loc[(local - rows["offset"]).sort_values(kind="stable").index]
        steps = local.diff().iloc[1:]
        if not dated:  # the shorter way round the clock
            steps = DAY / 2 - (DAY / 2 - steps) % DAY
        if (steps < ZERO).sum() > (steps > ZERO).sum():
            rows = rows.iloc[::-1]
        if not dated:
            return self._through_midnight(rows)
        if rows["day"].is_monotonic_decreasing and not years.is_typical(rows):
            return rows.sort_values("day", kind="stable")
        return rows

    def _through_midnight(self, rows: pd.DataFrame) -> pd.DataFrame:
        steps = rows["clock"].diff().iloc[1:] % DAY
        for k in np.flatnonzero((steps == ZERO) | (steps > DAY / 2))[:1] + 1:
            raise self._blame(rows.index[k], f"{follows(rows, k)}. Add dates, and {NAME_ZONE}.")
        if (steps / DAY).sum() > 36_500:
            raise self._blame(rows.index[-1], "its times of day run on for more than a century.")
        run = np.append(np.timedelta64(0, "ns"), steps.to_numpy().cumsum())
        days = NO_DATE + rows["clock"].iloc[0] + run - rows["clock"]
        return rows.assign(day=days, offset=pd.TimedeltaIndex([None] * len(rows)))

    def placed(self, rows: pd.DataFrame, zone: datetime.tzinfo | None) -> pd.DataFrame:
        """Without the empty rows of an hour that the clocks skip."""
        local = pd.DatetimeIndex(rows["day"] + rows["clock"])
        if self._stamps.numbered:
            days = pd.DatetimeIndex(rows["day"])
            days = days.tz_localize(zone, ambiguous=[True] * len(days), nonexistent="shift_forward")
            starts = days + pd.TimedeltaIndex(rows["clock"])
        elif not self._stamps.intervals and self._are_ends(rows, local):
            rows, starts = self._before_ends(rows, local, zone)
        else:
            local = self._on_the_hour(rows, local)
            starts = zones.moments(rows, local, zone, self._blame)
        rows = rows.assign(start=starts, local=local)
        rows = rows[rows["start"].notna() | ~rows["blank"] | rows["blank"].all()]
        for row in rows.index[rows["start"].isna()][:1]:
            offset = zones.standard_time(zone or datetime.UTC, rows["day"][row].year)
            raise self._blame(
                row,
                f"there is no {excerpt(rows['text'][row])} in {zone}, since the clocks skip that "
                f"hour. If the file keeps one time all year, say so with timezone='{offset}'.",
            )
        starts = pd.DatetimeIndex(rows["start"])
        if self._stamps.dated and starts.tz is None:
            zones.refuse_clock_change(rows, starts, self._blame)
        for k in np.flatnonzero(starts[1:] <= starts[:-1])[:1] + 1:
            hint = f" If the clocks change here, {NAME_ZONE}." * (starts.tz is None)
            raise self._blame(rows.index[k], f"the times must rise, but {follows(rows, k)}.{hint}")
        return rows

    def _are_ends(self, rows: pd.DataFrame, local: pd.DatetimeIndex) -> bool:
        if self._stamps.ending is not None or len(rows) < 2:
            return bool(self._stamps.ending)
        step, first, last = local[1] - local[0], rows["clock"].iloc[0], rows["clock"].iloc[-1]
        whole_days = first == step < DAY and last % DAY == ZERO
        if whole_days and last == DAY:
            self._source.note("its times run to 24:00, so each is taken as the end of its period.")
            return True
        if (whole_days or last == DAY) and (self._stamps.dated or self._source.options.add):
            self._source.warn(
                "the last time is midnight, so each may be the end of its period. They are read "
                "as starts. Say which with stamps='end' or stamps='start'.",
                rows.index[-1],
            )
        return False

    def _before_ends(
        self, rows: pd.DataFrame, local: pd.DatetimeIndex, zone: datetime.tzinfo | None
    ) -> tuple[pd.DataFrame, pd.DatetimeIndex]:
        if len(rows) < 2 and rows["length"].hasnans:
            raise self._blame(rows.index[0], "one end does not show when its period begins.")
        lengths = pd.TimedeltaIndex(rows["length"].fillna(usual_step(local)))
        # A period that ends as the clocks change has the time after the change, or that before.
        readings = (
            zones.moments(rows, local, zone, self._blame) - lengths,
            zones.moments(rows, local - lengths, zone, self._blame),
        )
        starts = max(readings, key=lambda own: (own[1:] - own[:-1] == lengths[:-1]).sum())
        return rows.assign(length=lengths), starts

    def _on_the_hour(self, rows: pd.DataFrame, local: pd.DatetimeIndex) -> pd.DatetimeIndex:
        """Weather services stamp each hour with the minute of their sample."""
        sampled = is_compact(rows["text"].iloc[0]) or self._stamps.minutes
        minutes = set(local.minute)
        if not sampled or self._source.options.stamps or len(minutes) > 1 or minutes == {0}:
            return local
        if usual_step(local) != HOUR:
            return local
        self._source.note(f"each value, from {minutes.pop()} minutes past, stands for its hour.")
        return local.floor("h")
