"""Finding the table in a text file: its separator, its header and its rows."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from pyflex.errors import ReadError, listing
from pyflex.readers.decoding import read_text
from pyflex.readers.files import excerpt, fault
from pyflex.readers.tables.headings import Column, Headings
from pyflex.readers.tables.numbers import DecimalMark, is_number
from pyflex.readers.tables.table import Record, Row, records

MAX_TABLE_BYTES = 20_000_000
MAX_LINES = 1_100_000  # a spreadsheet may save all of its empty rows
MAX_COLUMNS = 20_000
HEADER_WITHIN = 100  # lines

_SEPARATORS = ",;\t|"
# "#1" can be a name, and "#A,18,..." can be a row that someone meant to switch off.
_COMMENT = re.compile(r"#(?:[\s#]|$)")
_UNCLEAR_COMMENT = re.compile(r"#\D")


def read_table(
    path: Path,
    columns: Sequence[Column],
    encoding: str | None = None,
    decimal: DecimalMark | None = None,
) -> list[Record]:
    """The records of a CSV file that has at least the required `columns`."""
    if decimal not in (None, ".", ","):
        raise ReadError(f"decimal must be '.' or ',', not {decimal!r}.")
    text, headings = read_text(path, encoding, MAX_TABLE_BYTES), Headings(columns)
    if text.count("\n") > MAX_LINES:
        raise fault(path, f"the file has more than the limit of {MAX_LINES:,} lines.")
    lines = io.StringIO(text).readlines()
    # Comments go before the cells are parsed, since a quote in one would swallow the next rows.
    lines = ["\n" if _COMMENT.match(line.lstrip()) else line for line in lines]
    first, separator = _find_header(path, lines, headings)
    _refuse_data_above(path, lines[: first - 1], separator)
    rows = list(_rows(path, lines, first, separator))
    return records(path, rows, headings, decimal, usual_decimal="." if separator == "," else None)


def _find_header(path: Path, lines: list[str], headings: Headings) -> tuple[int, str]:
    """The first line that names the most columns, and the separator with which it does."""
    best, found = 1, None
    for number, line in enumerate(lines[:HEADER_WITHIN], 1):
        for separator in _SEPARATORS:
            count = headings.count(line.split(separator, MAX_COLUMNS)[:MAX_COLUMNS])
            if count > best:
                best, found = count, (number, separator)
    if found is None:
        required = listing(column.name for column in headings.columns if column.required)
        cause = f"there is no header that names {required}, between commas, semicolons or tabs."
        raise fault(path, cause)
    return found


def _refuse_data_above(path: Path, title: list[str], separator: str) -> None:
    """Sorting a sheet can move rows above its header, where they would pass for a title."""
    for number, line in enumerate(title, 1):
        cells = [cell.strip(' "\n') for cell in line.split(separator, MAX_COLUMNS)]
        if len(cells) > 3 and sum(map(is_number, cells)) > 1:
            cause = "this row has numbers but is above the header. A comment begins with '# '."
            raise fault(path, cause, number)


def _rows(path: Path, lines: list[str], first: int, separator: str) -> Iterator[Row]:
    """The header at line `first`, then each row that is not empty."""
    reader = csv.reader(lines[first - 1 :], delimiter=separator, skipinitialspace=True, strict=True)
    line = first
    try:
        for cells in reader:
            row = Row(line, [cell.strip() for cell in cells])
            # A spreadsheet puts a comment in quotes when it saves one.
            if line == first or (any(row.cells) and not _COMMENT.match(row.cell(0))):
                _check(path, row, is_header=line == first)
                yield row
            line = first + reader.line_num
    except csv.Error as error:
        cause = f"the row cannot be split into cells. Check its quotes ({error})."
        raise fault(path, cause, line) from None


def _check(path: Path, row: Row, is_header: bool) -> None:
    if len(row.cells) > MAX_COLUMNS:
        raise fault(path, f"the row has more than the limit of {MAX_COLUMNS:,} cells.", row.line)
    if not is_header and _UNCLEAR_COMMENT.match(row.cell(0)):
        cause = f"{excerpt(row.cell(0))} may be a name or a comment. A comment begins with '# '."
        raise fault(path, cause, row.line)
