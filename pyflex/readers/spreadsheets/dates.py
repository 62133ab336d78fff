"""One date or time of day, in its usual spellings."""

from __future__ import annotations

import contextlib
import datetime
import itertools
import re
from collections.abc import Sequence
from typing import NamedTuple


def _numbered(spellings: str, first: int) -> dict[str, int]:
    """The words between two commas share a number."""
    return {word: k for k, own in enumerate(spellings.split(","), first) for word in own.split()}


NO_YEAR = 1696  # stands in where a date has none: a leap year that no file may name
MONTHS = _numbered(
    "jan january januar jän, feb february februar, mar march mär märz mrz, apr april, may mai, "
    "jun june juni, jul july juli, aug august, sep sept september, oct october okt oktober, "
    "nov november, dec december dez dezember",
    first=1,
)
_ZONE_HOURS = _numbered("z utc gmt wet, cet mez west bst, cest mesz eet, eest", first=0)
_CLOCK = re.compile(
    r"(?<![\d:])(?P<h>\d\d?):(?P<m>\d\d)(?::(?P<s>\d\d)(?:[.,]\d+)?)?\s*(?P<half>[ap]\.?m\.?)?"
    r"\s*\(?(?P<zone>[a-z]{1,4})?\)?\s*(?:(?P<sign>[-+])(?P<oh>\d\d?):?(?P<om>\d\d)?)?$",
    re.ASCII,
)
# With a hyphen alone, see `as_intervals`.
_INTERVAL = re.compile(r"(.*?\d:\d\d.*?)(?:\s+(?:-|to|bis)\s+|\s*–\s*|/(?=\d{4}-))(.*\d:\d\d.*)")
_COMPACT = re.compile(r"(\d{8})[:T _](\d\d)(\d\d)(\d\d)?(Z?)", re.ASCII)
_SERIAL = re.compile(r"(?:[2-7]\d{4}|0)(?:[.,]\d+)?", re.ASCII)  # from 1954 to 2119
_SPAN = re.compile(r"\d+ days? (\d\d:.*)")  # as pandas writes a time since midnight
_HYPHENATED = re.compile(r"(?<![\d:T])\d\d?:\d\d(?::\d\d)? ?-(\d\d?:\d\d(?::\d\d)?)$", re.ASCII)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+")
_WORD = re.compile(r"[0-9]+|[^\W\d_]+")
_ORDINAL = re.compile(r"(?<=\d)(?:st|nd|rd|th)\b")


class Stamp(NamedTuple):
    day: str  # empty for a time of day alone
    clock: datetime.timedelta | None
    offset: datetime.timedelta | None  # from UTC


def as_intervals(cells: Sequence[str]) -> list[str]:
    """Spells "08:00-09:00" as "08:00 - 09:00" where the column shows that it is no offset.

    An offset from UTC lasts for months, whereas each interval ends at another time than the last.
    """
    found = [_HYPHENATED.search(text[:100]) for text in cells]
    ends = [each[1] for each in found if each]
    changes = sum(first != second for first, second in itertools.pairwise(ends))
    if not changes or changes < len(ends) - 1 - len(ends) // 4:
        return list(cells)
    return [
        f"{text[: each.start(1) - 1]} - {each[1]}" if each else text
        for text, each in zip(cells, found, strict=True)
    ]


def split_interval(text: str) -> tuple[str, str]:
    """Its start and its end, which is empty if it is no interval."""
    found = _INTERVAL.fullmatch(text[:100])
    return (found[1], found[2]) if found else (text, "")


def is_compact(text: str) -> bool:
    return bool(_COMPACT.fullmatch(text))


def from_serial(text: str, *, clock: bool = False) -> str:
    """A spreadsheet's count of days as a date and time. With `clock`, also a part of a day."""
    if not _SERIAL.fullmatch(text) or (text.startswith("0") and not clock):
        return text
    days = float(text.replace(",", "."))
    # A CSV file holds only the decimals that the sheet showed.
    seconds = round(days * 86_400.0)
    seconds = seconds if 5 < seconds % 60 < 55 else 60 * round(seconds / 60.0)
    moment = datetime.datetime(1899, 12, 30) + datetime.timedelta(seconds=seconds)
    return str(moment if days >= 1.0 else moment.time())


def is_stamp(text: str) -> bool:
    for dayfirst in (True, False):
        with contextlib.suppress(ValueError):
            day, clock, _ = split_stamp(split_interval(text)[0])
            return bool(read_day(day, dayfirst)) if day else clock is not None
    return False


def split_stamp(text: str) -> Stamp:
    """Raises ValueError for a time that no clock shows."""
    if compact := _COMPACT.fullmatch(text):
        text = "{} {}:{}:{}{}".format(*compact.groups("00"))
    elif span := _SPAN.fullmatch(text):
        text = span[1]
    text = " ".join(text[:100].casefold().split())
    if not (found := _CLOCK.search(text)):
        return Stamp(text, None, None)
    hour, minute, second = (int(found[part] or 0) for part in "hms")
    if found["half"]:
        if hour > 12:
            raise ValueError
        hour = hour % 12 + 12 * found["half"].startswith("p")
    clock = datetime.timedelta(hours=hour, minutes=minute, seconds=second)
    if max(minute, second) > 59 or clock > datetime.timedelta(days=1):
        raise ValueError
    day, offset = text[: found.start()].rstrip(" ,_"), None
    day = day[:-1] if re.search(r"\dt$", day) else day
    if found["zone"] not in (None, "h", "uhr"):
        if found["zone"] not in _ZONE_HOURS:
            raise ValueError
        offset = datetime.timedelta(hours=_ZONE_HOURS[found["zone"]])
    if found["sign"] and (day or found["sign"] == "+"):
        shift = datetime.timedelta(hours=int(found["oh"]), minutes=int(found["om"] or 0))
        offset = (offset or datetime.timedelta()) + (shift if found["sign"] == "+" else -shift)
    return Stamp(day, clock, offset)


def read_day(text: str, dayfirst: bool) -> datetime.date:
    """`dayfirst` settles only spellings like 01/02/2026. Raises ValueError for no date."""
    words = _WORD.findall(_ORDINAL.sub("", _WEEKDAY.sub("", text)))
    if len(words) == 1 and len(words[0]) == 8:
        words = [words[0][:4], words[0][4:6], words[0][6:]]
    if len(words) == 2:
        day, month = sorted(words)
        if month not in MONTHS or len(day) > 2:
            raise ValueError
        return datetime.date(NO_YEAR, MONTHS[month], int(day))
    first, second, _ = words
    if len(first) == 4 and first.isdecimal():
        year, month, day = words
    elif first in MONTHS or not (dayfirst or second in MONTHS or "." in text):
        month, day, year = words
    else:
        day, month, year = words
    if len(year) not in (2, 4) or len(month) > 9 or len(day) > 2:
        raise ValueError
    number = int(year) + (len(year) == 2) * (2000 if int(year) < 70 else 1900)
    if not 1700 <= number <= 2200:
        raise ValueError
    return datetime.date(number, MONTHS.get(month) or int(month), int(day))
