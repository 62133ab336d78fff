"""A time stamp for each row, from however many columns the file spreads it over."""

from __future__ import annotations

import calendar
import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from pyflex._types import Ints
from pyflex.network.profile_input import HOUR
from pyflex.readers.files import excerpt
from pyflex.readers.profiles.source import Source
from pyflex.readers.spreadsheets.dates import MONTHS, as_intervals, from_serial, split_interval
from pyflex.readers.spreadsheets.times import DAY, NO_DATE, read_stamps

_COUNTERS = ("settlement period", "period", "hour ending", "hour")
_WHOLE = re.compile(r"(\d{1,9})(?:[.,]0*)?", re.ASCII)


class Stamps(NamedTuple):
    """`rows` is as from `read_stamps`. Where periods are numbered, `clock` counts from midnight."""

    rows: pd.DataFrame
    position: int  # of the column to blame
    ending: bool | None  # whether a stamp is its period's end, if the user or a heading says
    intervals: bool = False  # the file gives both ends of each period
    minutes: bool = False  # they have a column of their own
    numbered: bool = False
    british: bool = False  # they are half-hourly settlement periods

    @property
    def dated(self) -> bool:
        return bool(self.rows["day"].iloc[0] != NO_DATE)


def _whole_numbers(source: Source, position: int) -> Ints:
    found = []
    for row, text in enumerate(source.cells(position)):
        if not (whole := _WHOLE.fullmatch(text)):
            raise source.fault(f"{excerpt(text)} is not a whole number.", row, position)
        found.append(int(whole[1]))
    return np.array(found)


def find_stamps(source: Source, roles: dict[str, int], dayfirst: bool | None) -> Stamps | None:
    """None where the rows are at most counted."""
    roles, said = dict(roles), source.options.stamps
    ending = None if said is None else said == "end"
    for role in (*_COUNTERS, "local time"):  # "hour" heads times of day as often as numbers
        if role in roles and ":" in source.table.body[0].cell(roles[role]) and "time" not in roles:
            roles["time"] = roles.pop(role)
            ending = ending if ending is not None or role != "hour ending" else True
    counter = next((role for role in _COUNTERS if role in roles), None)
    days = _days(source, roles)
    ends = _joined(*(_texts(source, roles, role) for role in ("end date", "end")))
    starts = _joined(days, _texts(source, roles, "time"))
    position = next((roles[r] for r in ("time", "date", "end", "end date") if r in roles), -1)
    if ends and not (starts and (":" in starts[0] or ":" not in ends[0])):
        own = "end date" in roles or not days or len(ends[0]) > len("12:00:00 AM")
        starts, ends, ending = ends if own else _joined(days, ends), [], True
    if not starts:
        _require_counting(source, roles, counter)
        return None
    numbers = None
    # With a row for each day, a number beside the date only counts the rows.
    within_day = counter == "settlement period" or "month" in roles or len(set(days)) < len(days)
    if counter and within_day and "time" not in roles and ":" not in starts[0]:
        position = roles[counter]
        numbers = _whole_numbers(source, position)
    if numbers is not None and counter in ("hour", "hour ending"):
        ending = _hours_end(source, roles, numbers, ending)
        steps = np.diff(numbers)[np.array(days[1:]) == np.array(days[:-1])]
        if "minute" in roles or not ending or (np.abs(steps) != 1).any():
            minutes = _whole_numbers(source, roles["minute"]) if "minute" in roles else 0 * numbers
            starts = _joined(days, [f"{h}:{m:02}" for h, m in zip(numbers, minutes, strict=True)])
            numbers = None
    if not ends:
        starts, ends = map(list, zip(*map(split_interval, as_intervals(starts)), strict=True))
    within = DAY if numbers is None else 2 * DAY
    rows = read_stamps(starts, ends, dayfirst, source.blame(position), within)
    if numbers is None:
        return Stamps(rows, position, ending, all(ends), "minute" in roles)
    numbers = numbers - min(numbers.min(), 1)
    step = HOUR if counter in ("hour", "hour ending") else _step(source, roles, rows, numbers)
    if (late := numbers > (DAY + HOUR) / step - 1).any():
        raise source.fault("a day has no such period.", int(late.argmax()), position)
    texts = [f"{day}, {text}" for day, text in zip(days, source.cells(position), strict=True)]
    rows = rows.assign(clock=step * numbers, length=step, text=texts)
    british = counter == "settlement period" and step == DAY / 48
    return Stamps(rows, position, False, numbered=True, british=british)


def _texts(source: Source, roles: dict[str, int], role: str) -> list[str]:
    if role not in roles:
        return []
    cells = source.cells(roles[role])
    texts = [from_serial(text, clock="date" in roles and "date" not in role) for text in cells]
    # A column such as 0, 0.5, 1 counts something other than days.
    if any(text == cell and ":" not in text for text, cell in zip(texts, cells, strict=True)):
        return cells
    if role.endswith("date") and all(text.endswith(" 00:00:00") for text in texts):
        return [text.removesuffix(" 00:00:00") for text in texts]  # as a workbook gives a date
    return texts


def _joined(days: list[str], clocks: list[str]) -> list[str]:
    if not (days and clocks):
        return days or clocks
    # A time that has a date of its own needs no other.
    return [
        clock if re.match(r"\d+[-./]\w+[-./]\d+[T ]", clock) else f"{day} {clock}".strip()
        for day, clock in zip(days, clocks, strict=True)
    ]


def _days(source: Source, roles: dict[str, int]) -> list[str]:
    days = _texts(source, roles, "date")
    if not ("month" in roles and days and _WHOLE.fullmatch(days[0]) and len(days[0]) <= 4):
        return days
    months = map(_month, source.cells(roles["month"]))
    numbers = _whole_numbers(source, roles["date"])
    years = _whole_numbers(source, roles["year"]) if "year" in roles else [""] * len(days)
    return [f"{d} {m} {y}".strip() for d, m, y in zip(numbers, months, years, strict=True)]


def _month(text: str) -> str:
    """By its name, so that it cannot be taken for the day."""
    number = int(whole[1]) if (whole := _WHOLE.fullmatch(text)) else MONTHS.get(text, 0)
    return calendar.month_abbr[number] if 1 <= number <= 12 else text


def _hours_end(source: Source, roles: dict[str, int], hours: Ints, said: bool | None) -> bool:
    """Hour 1 of a date begins at midnight for some, and at one o'clock for others."""
    if said is not None or "hour ending" in roles:
        return said is not False
    if hours.min() > 0 and hours.max() >= 24:
        source.note("its hours count from 1 to 24, so hour 1 is taken to begin at midnight.")
        return True
    if hours.min() > 0 and "month" not in roles:
        raise source.fault(
            "an hour's number could be the time at which it begins, or that at which it ends. Say "
            "which with stamps='start' or stamps='end'.",
            position=roles["hour"],
        )
    return False


def _step(source: Source, roles: dict[str, int], rows: pd.DataFrame, numbers: Ints) -> pd.Timedelta:
    """The length of numbered periods, from how many a day has."""
    if "hours" in roles:
        text = source.table.body[0].cell(roles["hours"]).replace(",", ".")
        if re.fullmatch(r"\d\d?(\.\d+)?", text) and float(text) > 0.01:
            return (float(text) * DAY / 24).round("min")
    highest = pd.Series(numbers + 1).groupby(rows["day"].to_numpy()).max()
    # Each day but the last runs to its end, which the clocks may move by an hour.
    most, whole = highest.iloc[:-1].max() if len(highest) > 1 else highest.iloc[0], len(highest) > 1
    settled = "settlement period" in roles
    for count in (24, 48, 96, 144, 288, 1440):
        if abs(most - count) <= count // 24 and (count > 24 or (whole and not settled)):
            return DAY / count
    if not settled and (most == 24 or (whole and 1440 % most == 0)):
        return DAY / most
    step = DAY / (48 if most <= 50 else 96)
    if not settled:
        source.note(
            f"its numbered periods are taken to last {step.seconds // 60} minutes. A column hours "
            "gives another length."
        )
    return step


def _require_counting(source: Source, roles: dict[str, int], counter: str | None) -> None:
    for role in roles.keys() & {"year", "month", "minute"}:
        raise source.fault("it needs columns for the rest of the date.", position=roles[role])
    if counter is None and "row" not in roles:
        return
    position = roles[counter or "row"]
    if (odd := np.flatnonzero(np.diff(_whole_numbers(source, position)) != 1)).size:
        row = int(odd[0]) + 1
        if counter:
            raise source.fault("the periods must be numbered one by one, in order.", row, position)
        source.warn("the rows' numbers do not count up by one. Rows may be missing.", row)
