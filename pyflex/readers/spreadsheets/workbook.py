"""Excel workbooks, as rows of text. Formulas give their saved values, and are never evaluated."""

from __future__ import annotations

import datetime
import io
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from decimal import Decimal
from pathlib import Path
from typing import Any

from pyflex.errors import arose_in
from pyflex.readers.files import Origin, Sheet, fault, read_bytes
from pyflex.readers.spreadsheets.layout import MAX_COLUMNS, MAX_LINES, Header, is_comment
from pyflex.readers.spreadsheets.numbers import Typed
from pyflex.readers.spreadsheets.table import Row, Table

SUFFIXES = (".xlsx", ".xlsm")
MAX_UNPACKED = 500_000_000
MAX_CELLS = 20_000_000


@contextmanager
def _opened(origin: Origin, *, values: bool) -> Iterator[Any]:
    import openpyxl

    path = origin.path if isinstance(origin, Sheet) else origin
    data = read_bytes(path)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        cause = "this workbook is in the old format, or has a password. Save it as .xlsx."
        raise fault(path, cause)
    try:
        parts = zipfile.ZipFile(io.BytesIO(data)).infolist()
        if sum(part.file_size for part in parts) > MAX_UNPACKED:
            raise fault(path, f"it unpacks to more than the limit of {MAX_UNPACKED / 1e6:g} MB.")
        # openpyxl warns of styles and extensions that it drops, none of which holds a value.
        with warnings.catch_warnings(action="ignore"):
            yield openpyxl.load_workbook(
                io.BytesIO(data), read_only=True, data_only=values, keep_links=False
            )
    # The zip, XML and workbook layers each report damage in their own way.
    except Exception as error:
        if not arose_in(error, "openpyxl", "zipfile"):
            raise
        cause = f"this is not a workbook, or it is damaged ({str(error)[:200]})."
        raise fault(origin, cause) from None


def sheet_names(path: Path) -> list[str]:
    with _opened(path, values=True) as book:
        return [sheet.title for sheet in book.worksheets]


def read_sheet(sheet: Sheet, header: Header) -> Table:
    filled = [row for row in sheet_rows(sheet) if any(row.cells)]
    rows = [row for row in filled if not is_comment(row.cell(0))]
    counts = [header.count(row.cells) for row in rows if row.line <= header.within]
    if max(counts, default=0) < header.least:
        raise fault(sheet, f"there is no header that names {header.wanted}.")
    first = counts.index(max(counts))
    title = [row for row in filled[: header.within] if row.line < rows[first].line]
    header.refuse_data_above(sheet, title)
    return Table(sheet, rows[first], rows[first + 1 :], None, title)


def _cells(book: Any, sheet: Sheet) -> Iterator[tuple[int, Any]]:
    page, count = book[sheet.name], 0
    page.reset_dimensions()  # other programs often state them wrongly
    for line, cells in enumerate(page.iter_rows(), 1):
        count += len(cells)
        if line > MAX_LINES or len(cells) > MAX_COLUMNS or count > MAX_CELLS:
            cause = f"the sheet has more than the limit of {MAX_CELLS:,} cells, or too many rows."
            raise fault(sheet, cause)
        yield line, cells


def sheet_rows(sheet: Sheet) -> list[Row]:
    with _opened(sheet, values=True) as book:
        rows, blank = [], set()
        for line, cells in _cells(book, sheet):
            rows.append(Row(line, [_text(cell) for cell in cells]))
            blank |= {cell.coordinate for cell in cells if _maybe_formula(cell)}
    if blank:
        with _opened(sheet, values=False) as book:
            for line, cells in _cells(book, sheet):
                for cell in cells:
                    if cell.data_type != "f" or cell.coordinate not in blank:
                        continue
                    cause = (
                        f"the formula in {cell.coordinate} has no saved value. Open and save the "
                        "workbook in a spreadsheet program."
                    )
                    raise fault(sheet, cause, line)
    return rows


def _maybe_formula(cell: Any) -> bool:
    """One that was never worked out. A formula that gives empty text has the type "str"."""
    return cell.value is None and cell.data_type == "n" and hasattr(cell, "coordinate")


def _text(cell: Any) -> str:
    value = cell.value
    if value is None or isinstance(value, bool):
        return "" if value is None else str(value).lower()
    if isinstance(value, int | float):
        if "%" in cell.number_format.replace('"%"', "").replace("\\%", ""):
            return Typed(f"{Decimal(repr(value)).scaleb(2)}%")
        return Typed(repr(value).removesuffix(".0"))
    if isinstance(value, datetime.timedelta):
        minutes = round(value.total_seconds() / 60.0)
        return f"{minutes // 60}:{minutes % 60:02}"
    if isinstance(value, datetime.time):
        return str(_to_the_second(datetime.datetime.combine(datetime.date.min, value)).time())
    return str(_to_the_second(value) if isinstance(value, datetime.datetime) else value).strip()


def _to_the_second(moment: datetime.datetime) -> datetime.datetime:
    """Filling a column down leaves times a few milliseconds off."""
    return (moment + datetime.timedelta(seconds=0.5)).replace(microsecond=0)
