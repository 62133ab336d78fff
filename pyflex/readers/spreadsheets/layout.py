"""How a table lies in a file or on a sheet: perhaps a title, then a header, then rows."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable
from typing import NamedTuple

from pyflex.readers.files import Origin, fault
from pyflex.readers.spreadsheets.numbers import is_number
from pyflex.readers.spreadsheets.table import Row

MAX_LINES = 1_100_000  # a spreadsheet may save all of its empty rows
MAX_COLUMNS = 20_000

_COMMENT = re.compile(r"#(?:[\s#]|$)")


def _has_numbers(row: Row) -> bool:
    return len(row.cells) > 3 and sum(map(is_number, row.cells)) > 1


class Header(NamedTuple):
    """How to recognise one."""

    count: Callable[[Iterable[str]], int]  # the known columns among some cells
    wanted: str  # in words
    least: int = 2
    is_data: Callable[[Row], bool] = _has_numbers  # as opposed to a title
    within: int = 100  # lines: more allow a longer title, but each is tried with every separator

    def refuse_data_above(self, origin: Origin, title: Iterable[Row]) -> None:
        """Sorting a sheet can move rows above its header, where they would pass for a title."""
        for row in title:
            if not is_comment(row.cell(0)) and self.is_data(row):
                cause = "this row has numbers but is above the header. A comment begins with '# '."
                raise fault(origin, cause, row.line)


def is_comment(text: str) -> bool:
    return bool(_COMMENT.match(text))
