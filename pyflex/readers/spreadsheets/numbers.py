"""Numbers with a decimal point or a decimal comma, and perhaps marks between thousands."""

from __future__ import annotations

import re
from collections.abc import Iterable
from decimal import Decimal
from typing import Literal

from pyflex.readers.files import excerpt

DecimalMark = Literal[".", ","]

_OTHER = {".": ",", ",": "."}
_SPELLINGS = str.maketrans("−–\xa0\u202f\u2009\u2019", "--   '")
_INFINITY = re.compile(r"([-+]?)(?:inf|infinity|∞)", re.IGNORECASE)
_NUMBER = {
    mark: re.compile(
        rf"(?P<sign>[-+]?)(?=[{mark}]?\d)"
        rf"(?P<whole>[1-9]\d{{0,2}}(?P<group>[{other} '])\d{{3}}(?:(?P=group)\d{{3}})*|\d*)"
        rf"(?:[{mark}](?P<fraction>\d*))?(?:[eE](?P<exponent>[-+]?\d{{1,3}}))?",
        re.ASCII,
    )
    for mark, other in _OTHER.items()
}
# Most cells are like this, and "1.500" is not.
_SIMPLE = re.compile(r"-?(?:\d{1,15}|0\.\d+|\d{1,15}\.(?:\d\d?|\d{4,}))", re.ASCII)


class Typed(str):
    """A number that a workbook holds as one, so that no notation applies to it."""


def _readings(text: str) -> dict[str, re.Match[str]]:
    """The decimal marks with which `text` is a number. "1,500" is one with either."""
    text = text.translate(_SPELLINGS)
    return {mark: match for mark in _NUMBER if (match := _NUMBER[mark].fullmatch(text))}


def is_number(text: str) -> bool:
    return bool(_readings(text))


class Notation:
    """How one table writes its numbers, as far as its own cells show.

    `stated` is the decimal mark that the user named. `usual` is the one that the kind of file
    implies, and holds only where no cell shows a mark.
    """

    def __init__(
        self, cells: Iterable[str], stated: DecimalMark | None, usual: DecimalMark | None
    ) -> None:
        self._stated = stated
        self._marks: set[str] = set()
        self._groups: set[str] = set()
        for cell in cells:
            if isinstance(cell, Typed):
                continue
            if _SIMPLE.fullmatch(cell):
                self._marks.update("." * ("." in cell))
            elif len(readings := _readings(cell.rstrip("% \xa0"))) == 1:
                ((mark, match),) = readings.items()
                self._marks.add(mark)
                self._groups.add(match["group"])
        if usual and not self._marks:
            self._marks.add(usual)

    def number(self, text: str, exponent: int = 0, percent: int | None = None) -> float:
        """`text` times a power of ten, rounded once. Raises ValueError with the cause.

        In a column of shares, a cell such as "80 %" has the power `percent`, whatever the heading.
        """
        if text.endswith("%") and percent is not None:
            text, exponent = type(text)(text[:-1].rstrip()), percent
        if text.endswith("%"):
            raise ValueError(f"{excerpt(text)} is a percentage, but this column holds no shares.")
        if isinstance(text, Typed) or (self._stated != "," and _SIMPLE.fullmatch(text)):
            return float(Decimal(text).scaleb(exponent)) if exponent else float(text)
        if infinite := _INFINITY.fullmatch(text.translate(_SPELLINGS)):
            return float(f"{infinite[1]}inf")
        match = self._reading(text)
        digits = re.sub(r"\D", "", match["whole"]) + "." + (match["fraction"] or "0")
        return float(f"{match['sign']}{digits}e{int(match['exponent'] or 0) + exponent}")

    def _reading(self, text: str) -> re.Match[str]:
        readings = _readings(text)
        if not readings:
            raise ValueError(f"{excerpt(text)} is not a number.")
        if self._stated:
            if self._stated not in readings:
                raise ValueError(f"{excerpt(text)} does not fit decimal={self._stated!r}.")
            return readings[self._stated]
        written = next((mark for mark in _OTHER if mark in text), None)
        if len(readings) == 1 or written is None:
            return next(iter(readings.values()))
        # Decimal commas elsewhere do not make "1.500" a thousand: someone may have typed it in.
        if self._marks == {written}:
            return readings[written]
        if self._marks == {_OTHER[written]} and written in self._groups:
            return readings[_OTHER[written]]
        raise ValueError(
            f"{excerpt(text)} could be {text.replace(',', '.')} with a decimal mark, or "
            f"{text.replace(written, '')} with a mark between thousands. Write it with more or "
            "fewer decimals or none, or name the decimal mark with decimal='.' or decimal=','."
        )
