"""When each row's period begins and how long it lasts, in the order of time."""

from __future__ import annotations

import calendar
import datetime
import zoneinfo

import numpy as np
import pandas as pd

from pyflex._types import Bools, Floats
from pyflex.readers.files import excerpt
from pyflex.readers.profiles import zones
from pyflex.readers.profiles.source import Source
from pyflex.readers.profiles.stamps import Stamps
from pyflex.readers.profiles.zones import HOUR, NAME_ZONE, follows
from pyflex.readers.tables.dates import NO_YEAR, is_compact
from pyflex.readers.tables.layout import MAX_LINES
from pyflex.readers.tables.times import DAY, NO_DATE

USUAL_YEAR = 2001  # for dates without one: it has no leap day, and begins on a Monday
_SLACK = pd.Timedelta(minutes=1)  # an interval may end at 00:14:59, or at 00:14
_ZERO = pd.Timedelta(0)


class Timeline:
    """Reads the stamps of a source.

    Attributes
    ----------
    rows
        For each period, its row's place in the table, or -1 where it fills a gap.
    starts
        Without dates, they count from `NO_DATE`.
    hours
        None for a lone row that does not say.
    """

    def __init__(
        self,
        source: Source,
        stamps: Stamps,
        timezone: str | None,
        *,
        blank: Bools,
        hours: Floats | None,
        year: int,
        strict: bool,
    ) -> None:
        """`year` is for dates without one. With `strict`, a period must not run on over a gap."""
        self._source, self._stamps, self._options = source, stamps, source.options
        rows = stamps.rows.assign(blank=blank)
        if hours is not None:
            rows["length"] = pd.to_timedelta(hours, unit="h").round("s")
        self.dated = bool(rows["day"].iloc[0] != NO_DATE)
        shown = None if timezone is None else zones.named_zone(timezone)
        zone = zones.stated_zone(source, stamps.position) or shown
        if stamps.british:
            zone = zoneinfo.ZoneInfo("Europe/London")
        rows = self._in_order(rows)
        if typical := self.dated and _is_typical(rows):
            rows, zone = self._in_one_year(rows, zone, self._options.year or year)
        rows = self._placed(rows, zone if self.dated else None)
        if shown and self.dated:
            rows["start"] = rows["start"].dt.tz_convert(shown)
        if self.dated and self._options.year and not typical:
            rows = self._moved(rows, self._options.year)
        self._close_gaps(self._with_leap_day(rows) if typical or "moved" in rows else rows, strict)

    def _blame(self, row: int, cause: str) -> Exception:
        return self._source.fault(cause, row, self._stamps.position)

    def _in_order(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Local times are only turned round, since their order tells a repeated hour's passes."""
        local = rows["day"] + rows["clock"]
        if self._stamps.numbered or (self.dated and rows["offset"].notna().all()):
            keys = rows.assign(moment=local - rows["offset"].fillna(_ZERO))
            by = ["day", "clock"] if self._stamps.numbered else ["moment"]
            return rows.loc[keys.sort_values(by, kind="stable").index]
        steps = local.diff().iloc[1:]
        if not self.dated:
            steps = (steps + DAY / 2 - _SLACK) % DAY - DAY / 2 + _SLACK
        if (steps < _ZERO).sum() > (steps > _ZERO).sum():
            rows = rows.iloc[::-1]
        if not self.dated:
            return self._through_midnight(rows)
        if rows["day"].is_monotonic_decreasing and not _is_typical(rows):
            return rows.sort_values("day", kind="stable")
        return rows

    def _through_midnight(self, rows: pd.DataFrame) -> pd.DataFrame:
        steps = rows["clock"].diff().iloc[1:] % DAY
        if (odd := np.flatnonzero((steps == _ZERO) | (steps > DAY / 2))).size:
            k = int(odd[0]) + 1
            raise self._blame(rows.index[k], f"{follows(rows, k)}. Add dates, and {NAME_ZONE}.")
        run = np.append(np.timedelta64(0, "ns"), steps.to_numpy().cumsum())
        if run[-1] > 100 * 365 * DAY:
            raise self._blame(rows.index[-1], "its times of day run over more than a century.")
        return rows.assign(day=NO_DATE + rows["clock"].iloc[0] + run - rows["clock"], offset=pd.NaT)

    def _in_one_year(
        self, rows: pd.DataFrame, zone: datetime.tzinfo | None, year: int
    ) -> tuple[pd.DataFrame, datetime.tzinfo | None]:
        hint = " year= names another." * (self._options.year is None)
        self._source.note(
            f"its dates have no year, or each month has its own. They are put in {year}.{hint}"
        )
        rows = self._without_leap_day(rows, rows["day"], year)
        if isinstance(zone, zoneinfo.ZoneInfo):
            zone = zones.standard_time(zone, year)
            self._source.note(f"a typical year has no summer time, so its times are in {zone}.")
        return rows.assign(day=_in_year(rows["day"], year)), zone

    def _without_leap_day(self, rows: pd.DataFrame, days: pd.Series, year: int) -> pd.DataFrame:
        leap = (days.dt.month == 2) & (days.dt.day == 29) & (not calendar.isleap(year))
        if leap.all():
            raise self._blame(rows.index[0], f"{year} has no 29 February. Name another year=.")
        if leap.any():
            self._source.note(f"29 February is left out, since {year} has none.")
        return rows[~leap]

    def _placed(self, rows: pd.DataFrame, zone: datetime.tzinfo | None) -> pd.DataFrame:
        """With each row's `start`, and without the empty rows of an hour that the clocks skip."""
        rows = rows.assign(offset=pd.to_timedelta(rows["offset"].astype(object)))
        local = pd.DatetimeIndex(rows["day"] + rows["clock"])
        if self._stamps.numbered:
            days = pd.DatetimeIndex(rows["day"])
            days = days.tz_localize(zone, ambiguous=[True] * len(days), nonexistent="shift_forward")
            starts = days + pd.TimedeltaIndex(rows["clock"])
        elif rows["length"].isna().any() and self._ends(rows, local):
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
        if self.dated and starts.tz is None:
            zones.refuse_clock_change(rows, starts, self._blame)
        for k in np.flatnonzero(starts[1:] <= starts[:-1])[:1] + 1:
            hint = f" If the clocks change here, {NAME_ZONE}." * (starts.tz is None)
            raise self._blame(rows.index[k], f"the times must rise, but {follows(rows, k)}.{hint}")
        return rows

    def _ends(self, rows: pd.DataFrame, local: pd.DatetimeIndex) -> bool:
        """Whether each stamp is the end of its period."""
        if self._stamps.ending is not None or len(rows) < 2:
            return bool(self._stamps.ending)
        step, first, last = local[1] - local[0], rows["clock"].iloc[0], rows["clock"].iloc[-1]
        whole = first == step < DAY and last % DAY == _ZERO
        if whole and last == DAY:
            self._source.note("its times run to 24:00, so each is taken as the end of its period.")
            return True
        if (whole or last == DAY) and (self.dated or self._options.add):
            self._source.warn(
                "the last time is midnight, so each may be the end of its period. They are read "
                "as starts. Say which with stamps='end' or stamps='start'.",
                rows.index[-1],
            )
        return False

    def _before_ends(
        self, rows: pd.DataFrame, local: pd.DatetimeIndex, zone: datetime.tzinfo | None
    ) -> tuple[pd.DataFrame, pd.DatetimeIndex]:
        if len(rows) < 2:
            raise self._blame(rows.index[0], "one end does not show when its period begins.")
        step = _usual(pd.Series(local).diff().iloc[1:])
        # A period that ends as the clocks change has the time after the change, or that before.
        after = zones.moments(rows, local, zone, self._blame) - step
        before = zones.moments(rows, local - step, zone, self._blame)
        even = [
            ((each[1:] - each[:-1]) == step).sum() - each.isna().sum() for each in (after, before)
        ]
        return rows.assign(length=step), after if even[0] >= even[1] else before

    def _on_the_hour(self, rows: pd.DataFrame, local: pd.DatetimeIndex) -> pd.DatetimeIndex:
        """Weather services stamp each hour with the minute of their sample."""
        heading = self._source.heading(self._stamps.position).lower()
        sampled = heading == "hour" or is_compact(rows["text"].iloc[0])
        if not sampled or self._stamps.ending is False and self._options.stamps or len(rows) < 2:
            return local
        if local.minute.nunique() > 1 or not local.minute[0] or local[1] - local[0] != HOUR:
            return local
        self._source.note(f"each value, from {local.minute[0]} minutes past, stands for its hour.")
        return local.floor("h")

    def _moved(self, rows: pd.DataFrame, year: int) -> pd.DataFrame:
        days = pd.Series(pd.DatetimeIndex(rows["start"]).tz_localize(None).normalize(), rows.index)
        years = days.dt.year
        # A year in one zone reaches some hours into its neighbours in another.
        held = [each for each, own in rows["start"].groupby(years) if own.max() - own.min() >= DAY]
        held = held or [years.iloc[0]]
        if year in held:
            return rows if held == [year] else rows[years == year]
        if held[1:]:
            raise self._source.fault(
                f"it holds {held[0]} to {held[-1]}, and year={year} is none of them. Only a file "
                "of one year can be moved to another."
            )
        self._source.note(f"its dates are moved from {held[0]} to {year}.")
        rows = self._without_leap_day(rows, days, year)
        days = days[rows.index]
        shift = _in_year(days, days.dt.year + year - held[0]) - days
        return rows.assign(start=rows["start"] + shift, moved=True)

    def _with_leap_day(self, rows: pd.DataFrame) -> pd.DataFrame:
        starts = pd.DatetimeIndex(rows["start"])
        steps = starts[1:] - starts[:-1]
        for k in np.flatnonzero((steps > DAY) & (steps <= 2 * DAY)):
            if starts[k].is_leap_year and starts[k].month == 2 and starts[k].day >= 28:
                self._source.note("it has no 29 February, so the day before is repeated.")
                day = rows[(starts > starts[k] - DAY) & (starts <= starts[k])]
                day = day.assign(start=day["start"] + DAY)
                return pd.concat([rows.iloc[: k + 1], day, rows.iloc[k + 1 :]])
        return rows

    def _close_gaps(self, rows: pd.DataFrame, strict: bool) -> None:
        starts = pd.DatetimeIndex(rows["start"])
        self.rows, self.starts, self.hours = rows.index.to_numpy(), starts, None
        steps, stated = starts[1:] - starts[:-1], pd.TimedeltaIndex(rows["length"])
        if not len(steps):
            self.hours = np.array(stated / HOUR) if stated[0] > _ZERO else None
            return
        if stated.hasnans:
            lengths = pd.TimedeltaIndex([_usual(pd.Series(steps))] * len(rows))
            even = np.full(len(steps), steps.max() < 1.5 * steps.min()) | (steps == lengths[1:])
            last = steps[-1]
        else:
            # An interval across a change of the clocks is an hour off, but meets the next one.
            meets = np.diff(rows["local"]) == stated[:-1]
            lengths, even = stated, meets | (abs(steps - stated[:-1]) <= _SLACK)
            off = abs(stated[-1] - steps[-1])
            changing = (
                off == HOUR and (starts[-1] + steps[-1]).utcoffset() != starts[-1].utcoffset()
            )
            last = steps[-1] if (even[-1] and off <= _SLACK) or changing else stated[-1]
        if last <= _ZERO:
            raise self._blame(self.rows[-1], "its period must end after it begins.")
        if not even.all():
            k = int(even.argmin())
            found = (
                f"{follows(rows, k + 1)} after {steps[k] / HOUR:g} h, where a period lasts "
                f"{lengths[k] / HOUR:g} h."
            )
            counts = np.append(
                np.where(even, 1.0, steps / lengths[:-1].where(lengths[:-1] > _ZERO)), 1.0
            )
            fillable = (
                (counts >= 1.0).all() and (counts % 1.0 == 0.0).all() and counts.sum() < MAX_LINES
            )
            if fillable and self._options.gaps:
                self._fill(counts.astype(int), lengths)
                steps, last = self.starts[1:] - self.starts[:-1], last if even[-1] else lengths[-1]
            else:
                found += " Rows are missing, which gaps='interpolate' fills in." * bool(fillable)
                if strict or not stated.hasnans:
                    hint = f" If the clocks change here, {NAME_ZONE}."
                    naive = self.dated and starts.tz is None and abs(steps[k] - lengths[k]) == HOUR
                    raise self._blame(self.rows[k + 1], found + hint * naive)
                self._source.warn(
                    f"{found} Each period is taken to last until the next. If that is meant, give "
                    "the lengths in a column hours.",
                    self.rows[k + 1],
                )
        self.hours = np.append(steps / HOUR, last / HOUR)

    def _fill(self, counts: np.ndarray, lengths: pd.TimedeltaIndex) -> None:
        own = np.repeat(np.arange(len(counts)), counts)
        later = np.arange(len(own)) - np.repeat(np.cumsum(counts) - counts, counts)
        self.starts = self.starts[own] + lengths[own] * later
        self.rows = np.where(later == 0, self.rows[own], -1)


def _usual(steps: pd.Series) -> pd.Timedelta:
    rising = steps[steps > _ZERO]
    return rising.mode().iloc[0] if len(rising) else HOUR


def _is_typical(rows: pd.DataFrame) -> bool:
    """Dates without a year, or one year put together from months of several."""
    days = rows["day"].dt
    if days.year.iloc[0] == NO_YEAR:
        return True
    within = (days.month * 31 + days.day) * DAY + rows["clock"]
    changes = days.year.diff().fillna(0) != 0
    return bool(
        changes.any()
        and within.is_monotonic_increasing
        and within.is_unique
        and (days.month.diff()[changes] == 1).all()
    )


def _in_year(days: pd.Series, year: object) -> pd.Series:
    parts = {"year": year, "month": days.dt.month, "day": days.dt.day}
    return pd.to_datetime(pd.DataFrame(parts)).dt.as_unit("ns")
