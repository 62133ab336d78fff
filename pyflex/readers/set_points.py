"""Tables of set points: those asked of the interface, and those of the units."""

from __future__ import annotations

import math
import os

import pandas as pd

from pyflex.readers import units
from pyflex.readers.files import excerpt
from pyflex.readers.spreadsheets import DecimalMark, Dialect, Record, read_table, table_source
from pyflex.readers.spreadsheets.headings import Column, power

_P = Column("p_mw", ["p", "p set", "p set point"], power("w"), required=True)
_Q = Column("q_mvar", ["q", "q set", "q set point"], power("var"))
_POINTS = (_P, _Q, Column("period", ["period", "time", "hour", "name", "point"]))
_OUTPUTS = (units.COLUMNS[0], _P, _Q._replace(required=True))


def read_points(
    path: str | os.PathLike[str],
    *,
    encoding: str | None = None,
    decimal: DecimalMark | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    """Read interface powers from a table with the columns p_mw and perhaps q_mvar.

    The result suits `sweep` and `setpoint_distance`, and its columns suit `schedule`. The keywords
    are those of `read_units`.
    """
    source = table_source(path, ("points", "requests", "set points"), sheet)
    found = read_table(source, _POINTS, Dialect(encoding, decimal), least=1)
    columns = [name for name in ("p_mw", "q_mvar") if name in found[0].headings]
    return pd.DataFrame({name: [_finite(record, name) for record in found] for name in columns})


def read_dispatch(
    path: str | os.PathLike[str],
    *,
    encoding: str | None = None,
    decimal: DecimalMark | None = None,
    sheet: str | None = None,
) -> dict[str, tuple[float, float]]:
    """Read units' outputs, for `power_flow`, from the columns name, p_mw and q_mvar.

    The keywords are those of `read_units`.
    """
    source, outputs = table_source(path, ("dispatch", "set points"), sheet), {}
    for record in read_table(source, _OUTPUTS, Dialect(encoding, decimal)):
        if (name := record.texts["name"]) in outputs:
            raise record.fault(f"{excerpt(name)} is listed twice.", "name")
        outputs[name] = _finite(record, "p_mw"), _finite(record, "q_mvar")
    return outputs


def _finite(record: Record, column: str) -> float:
    if not math.isfinite(value := record.numbers.get(column, math.nan)):
        raise record.fault("the cell needs a finite number.", column)
    return value
