"""Tables as people save them. A reader lists its columns and gets their cells in pyflex's units."""

from pyflex.readers.spreadsheets.numbers import DecimalMark
from pyflex.readers.spreadsheets.sources import Dialect, read_table, table_source
from pyflex.readers.spreadsheets.table import Record

__all__ = ["DecimalMark", "Dialect", "Record", "read_table", "table_source"]
