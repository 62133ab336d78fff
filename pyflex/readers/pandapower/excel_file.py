"""The workbook that `pandapower.to_excel` writes: a sheet for each table, with its index first."""

from __future__ import annotations

import contextlib
import json
import re
from pathlib import Path
from typing import Any

import pandas as pd

from pyflex.readers.files import Sheet, fault
from pyflex.readers.pandapower.source import Source
from pyflex.readers.spreadsheets.numbers import Typed
from pyflex.readers.spreadsheets.workbook import sheet_names, sheet_rows

_TEXTS = ("name", "profile", "time")
_FLAGS = {"true": True, "false": False}
_UNUSED = re.compile(r"res_.*|.*_std_types|dtypes|line_geodata")


def holds_network(path: Path) -> bool:
    """Whether a workbook is pandapower's, and not one of pyflex's own tables."""
    names = set(sheet_names(path))
    return "bus" in names and bool(names & {"dtypes", "ext_grid"})


def read_excel(path: Path) -> Source:
    """The sheets of profiles are long, so they are only read when they are asked for."""
    parts: dict[str, Any] = {"profiles": {}}
    values: dict[str, Any] = {}
    for name in sheet_names(path):
        if name.endswith("_profiles"):
            parts["profiles"][name.removesuffix("_profiles")] = Sheet(path, name)
        elif name == "parameters":
            values |= _values(read_table(Sheet(path, name)))
        elif name == "user_pf_options":
            values[name] = _values(read_table(Sheet(path, name)))
        elif not _UNUSED.fullmatch(name):
            parts.setdefault(name, read_table(Sheet(path, name)))
    return Source(str(path), path.stem, values | parts)


def _values(table: pd.DataFrame) -> dict[Any, Any]:
    """They stand in one row. Older versions wrote them in a column."""
    if "parameter" in table:
        return dict(table["parameter"].items())
    return dict(table.iloc[0].items()) if len(table) else {}


def read_table(sheet: Sheet) -> pd.DataFrame:
    rows = [row for row in sheet_rows(sheet) if any(row.cells)]
    if not rows:
        return pd.DataFrame()
    # Any title above the header fills one cell.
    first = next((k for k, row in enumerate(rows) if any(row.cells[1:])), 0)
    header, body, columns = rows[first], rows[first + 1 :], {}
    for k, name in enumerate(header.cells):
        if k and name in columns:
            raise fault(sheet, "two columns have this heading.", header.line, name)
        if k and name:
            columns[name] = [_value(row.cell(k), name) for row in body]
    index = pd.Index([_value(row.cell(0), "") for row in body], dtype=object)
    return pd.DataFrame(columns, index, dtype=object)


def _value(text: str, column: str) -> Any:
    """What cannot be read stays text, so that the element which needs it names it."""
    if not text:
        return None
    if column in _TEXTS:
        return str(text)
    with contextlib.suppress(RecursionError, ValueError):
        if column == "geo":
            return json.loads(text)
        if column == "points":  # a list of triples, as Python prints it
            bare = re.sub(r"np\.\w+|array", "", text)
            numbers = [float(each) for each in re.findall(r"[^\s,()[\]]+", bare)]
            return [numbers[k : k + 3] for k in range(0, len(numbers), 3)]
        if isinstance(text, Typed) and text.endswith("%"):
            return float(text[:-1]) / (1.0 if column.endswith("_percent") else 100.0)
        return int(text) if text.lstrip("-").isdecimal() else float(text)
    return _FLAGS.get(text.lower(), text)
