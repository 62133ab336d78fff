"""Finding a table among files and sheets, and reading it from either."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from pyflex.errors import ReadError, listing, suggestion
from pyflex.readers.files import Origin, Sheet, as_path, excerpt, fault
from pyflex.readers.spreadsheets import workbook
from pyflex.readers.spreadsheets.delimited import read_delimited
from pyflex.readers.spreadsheets.headings import Column, Headings, squashed
from pyflex.readers.spreadsheets.layout import Header
from pyflex.readers.spreadsheets.numbers import DecimalMark
from pyflex.readers.spreadsheets.table import Record, Table, records

_SUFFIXES = (".csv", ".tsv", *workbook.SUFFIXES)


@dataclass(frozen=True)
class Dialect:
    """What the user says of files that leave it open."""

    encoding: str | None = None
    decimal: DecimalMark | None = None
    dayfirst: bool | None = None
    timezone: str | None = None

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise ReadError(f"decimal must be '.' or ',', not {self.decimal!r}.")
        if self.dayfirst not in (None, True, False):
            raise ReadError(f"dayfirst must be True or False, not {self.dayfirst!r}.")


def is_workbook(path: Path) -> bool:
    if path.suffix.lower() in (".xls", ".xlsb", ".ods"):
        raise fault(path, f"{path.suffix} workbooks are not supported. Save it as .xlsx or .csv.")
    return path.suffix.lower() in workbook.SUFFIXES


def tables_in(path: Path) -> dict[str, Origin]:
    """The sheets of a workbook or the tables in a folder, by their squashed names."""
    origins: list[tuple[str, Origin]]
    if path.is_dir():
        try:
            files = sorted(each for each in path.iterdir() if not each.name.startswith((".", "~$")))
        except OSError as error:
            raise fault(path, f"the folder cannot be opened ({error.strerror}).") from None
        origins = [(each.stem, each) for each in files if each.suffix.lower() in _SUFFIXES]
    else:
        origins = [(name, Sheet(path, name)) for name in workbook.sheet_names(path)]
    found: dict[str, Origin] = {}
    for name, origin in origins:
        if found.setdefault(squashed(name), origin) != origin:
            raise fault(origin, f"it has the same name as {found[squashed(name)]}. Keep one.")
    return found


def table_source(file: object, usual: Sequence[str], sheet: str | None = None) -> Origin:
    """The file itself, or in a workbook the named sheet, a `usual` one, or the only one."""
    if not is_workbook(path := as_path(file)):
        if sheet is not None:
            raise fault(path, "only a workbook has sheets.")
        return path
    names = workbook.sheet_names(path)
    wanted = set(map(squashed, usual if sheet is None else [str(sheet)]))
    found = [sheet] if sheet in names else [name for name in names if squashed(name) in wanted]
    if len(found) == 1 or (sheet is None and len(names) == 1):
        return Sheet(path, (found or names)[0])
    hint = suggestion(sheet or usual[0], names)
    raise fault(
        path,
        f"it needs one sheet named {excerpt(str(sheet or usual[0]))}, and has "
        f"{listing(map(excerpt, names))}.{hint} Choose one with sheet=.",
    )


def read_rows(origin: Origin, header: Header, dialect: Dialect) -> Table:
    if isinstance(origin, Sheet):
        return workbook.read_sheet(origin, header)
    return read_delimited(origin, header, dialect.encoding)


def read_table(
    origin: Origin,
    columns: Sequence[Column],
    dialect: Dialect,
    *,
    may_be_empty: bool = False,
    least: int = 2,
) -> list[Record]:
    """The records of a table that has at least the required `columns`."""
    headings = Headings(columns)
    wanted = listing(column.name for column in columns if column.required)
    table = read_rows(origin, Header(headings.count, wanted, least), dialect)
    return [] if may_be_empty and not table.body else records(table, headings, dialect.decimal)
