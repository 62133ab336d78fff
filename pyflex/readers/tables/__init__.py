"""A whole network as a folder of CSV files, or as a workbook."""

from pyflex.readers.tables.convert import holds_network, read_tables

__all__ = ["holds_network", "read_tables"]
