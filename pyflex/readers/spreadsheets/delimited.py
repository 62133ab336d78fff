"""Finding the table in a text file: its separator, its header and its rows."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterator
from pathlib import Path

from pyflex.readers.decoding import read_text
from pyflex.readers.files import excerpt, fault
from pyflex.readers.spreadsheets.layout import MAX_COLUMNS, MAX_LINES, Header, is_comment
from pyflex.readers.spreadsheets.table import Row, Table

MAX_TABLE_BYTES = 100_000_000
_SEPARATORS = ",;\t|"
# "#1" can be a name, and "#A,18,..." can be a row that someone meant to switch off.
_UNCLEAR_COMMENT = re.compile(r"#\D")


def read_delimited(path: Path, header: Header, encoding: str | None) -> Table:
    text = read_text(path, encoding, MAX_TABLE_BYTES)
    if text.count("\n") > MAX_LINES:
        raise fault(path, f"the file has more than the limit of {MAX_LINES:,} lines.")
    written = io.StringIO(text).readlines()
    # Comments go before the cells are parsed, since a quote in one would swallow the next rows.
    lines = ["\n" if is_comment(line.lstrip()) else line for line in written]
    first, separator = _find_header(path, lines, header)
    title = [Row(k, _split(line, separator)) for k, line in enumerate(written[: first - 1], 1)]
    header.refuse_data_above(path, title)
    head, *body = _rows(path, lines, first, separator)
    return Table(path, head, body, "." if separator == "," else None, title)


def _split(line: str, separator: str) -> list[str]:
    return [cell.strip(' "\n') for cell in line.split(separator, MAX_COLUMNS)[:MAX_COLUMNS]]


def _find_header(path: Path, lines: list[str], header: Header) -> tuple[int, str]:
    """The first line that names the most columns, and the separator with which it does."""
    best, found = (header.least - 1, MAX_COLUMNS), None
    for number, line in enumerate(lines[: header.within], 1):
        for separator in _SEPARATORS:
            cells = _split(line, separator)
            score = header.count(cells), len(cells)
            if score[0] > best[0] or (found and found[0] == number and score > best):
                # A lone column may have decimal commas.
                best, found = score, (number, separator if cells[1:] else ";")
    if found is None:
        between = "between commas, semicolons or tabs"
        raise fault(path, f"there is no header that names {header.wanted}, {between}.")
    return found


def _rows(path: Path, lines: list[str], first: int, separator: str) -> Iterator[Row]:
    """The header at line `first`, then each row that is not empty."""
    reader = csv.reader(lines[first - 1 :], delimiter=separator, skipinitialspace=True, strict=True)
    line = first
    try:
        for cells in reader:
            row = Row(line, [cell.strip() for cell in cells])
            # A spreadsheet puts a comment in quotes when it saves one.
            if line == first or (any(row.cells) and not is_comment(row.cell(0))):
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
