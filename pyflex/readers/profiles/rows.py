"""Which rows of a file are periods: not those of a footer, nor those of another series."""

from __future__ import annotations

import re

from pyflex.errors import listing, suggestion
from pyflex.readers.files import excerpt
from pyflex.readers.profiles.columns import Columns, position_of
from pyflex.readers.profiles.source import Source
from pyflex.readers.profiles.values import MISSING
from pyflex.readers.spreadsheets.dates import is_stamp
from pyflex.readers.spreadsheets.numbers import is_number
from pyflex.readers.spreadsheets.table import Row, is_remark, is_total


def choose_rows(source: Source) -> set[int]:
    """Keeps the rows that `where` asks for, and gives the columns that it names."""
    positions = set()
    for key, value in (source.options.where or {}).items():
        positions.add(position := position_of(source, key))
        wanted = str(value).casefold()
        body = [row for row in source.table.body if row.cell(position).casefold() == wanted]
        if not body:
            known = dict.fromkeys(source.cells(position))
            hint = suggestion(value, known) or f" There are {listing(map(excerpt, known))}."
            raise source.fault(f"no row has {value!r} here.{hint}", position=position)
        source.table = source.table._replace(body=body)
    return positions


def drop_footer(source: Source) -> None:
    """Totals, a legend or a licence below rows that begin with their time."""
    body = source.table.body

    def is_footer(row: Row) -> bool:
        first, *others = (text for text in row.cells if text)
        if is_total(first):
            return True
        return not (re.match(r"[-+]?\d", first) or is_stamp(first) or any(map(is_number, others)))

    count = len(body)
    while count > 1 and is_footer(body[count - 1]):
        count -= 1
    first = body[0].cell(0)
    timed = is_stamp(first) or first[:1].isdecimal()
    if count < len(body) and timed and source.table.header.cells[1:]:
        source.note(f"the footer from line {body[count].line} on is passed over.")
        source.table = source.table._replace(body=body[:count])


def refuse_several_series(source: Source, columns: Columns) -> None:
    """As when a file has a row for each time and region."""
    body = source.table.body
    keys = [tuple(map(row.cell, columns.times.values())) for row in body]
    if not columns.times.keys() - {"hours"} or 2 * len(set(keys)) > len(keys):
        return
    alike = [row for row, key in zip(body, keys, strict=True) if key == keys[0]]
    for position, heading in enumerate(source.table.header.cells):
        names = list(dict.fromkeys(row.cell(position) for row in alike))
        words = [name for name in names if not (is_number(name) or name.lower() in MISSING)]
        if words[1:] and not is_remark(heading):
            raise source.fault(
                f"each time has a row for {listing(map(excerpt, words))}. Choose one, as in "
                f"where={{{heading!r}: {words[0]!r}}}.",
                position=position,
            )
