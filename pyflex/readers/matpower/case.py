"""A case as its file gives it, with the line of each row."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pyflex._types import Bools, Floats, Ints
from pyflex.errors import ReadError, listing
from pyflex.readers.files import fault
from pyflex.readers.matlab import Matrix, Struct
from pyflex.readers.matpower.columns import COLUMNS

REQUIRED = ("baseMVA", "bus", "gen", "branch")


@dataclass(frozen=True)
class Table:
    """Some rows of one of a case's matrices. ``table["PD"]`` is a column."""

    path: Path
    name: str
    data: Floats
    rows: Ints  # the positions in the whole matrix
    lines: Sequence[int]  # of the whole matrix

    def __len__(self) -> int:
        return len(self.data)

    def __getitem__(self, column: str) -> Floats:
        values = self.data[:, COLUMNS[self.name][column] - 1]
        self.refuse(np.isnan(values), f"{column} is NaN.")
        return values

    def optional(self, column: str, default: float = 0.0) -> Floats:
        """A column that is `default` where it is NaN or missing."""
        if not self.has(column):
            return np.full(len(self), default)
        values = self.data[:, COLUMNS[self.name][column] - 1]
        return np.where(np.isnan(values), default, values)

    def limit(self, column: str) -> Floats:
        """A generator's limit, where it need not be given."""
        return self.optional(column, -math.inf if column.endswith("MIN") else math.inf)

    def has(self, column: str) -> bool:
        return bool(COLUMNS[self.name][column] <= self.data.shape[1])

    def whole(self, column: str) -> Ints:
        values = self[column]
        wrong = (values != np.floor(values)) | (np.abs(values) > 1e15)
        self.refuse(wrong, f"{column} must be a whole number, not {{:g}}.", values)
        return values.astype(np.int64)

    def where(self, kept: Bools) -> Table:
        return Table(self.path, self.name, self.data[kept], self.rows[kept], self.lines)

    def line(self, position: int) -> int | None:
        return self.lines[self.rows[position]] if self.lines else None

    def fault(self, position: int, cause: str) -> ReadError:
        row = f"row {self.rows[position] + 1} of {self.name}"
        return fault(self.path, f"{row}: {cause}", self.line(position))

    def refuse(self, wrong: Bools, cause: str, values: Floats | Ints | None = None) -> None:
        """Raise for the first wrong row. Its entry in `values` goes into the braces of `cause`."""
        if wrong.any():
            first = int(wrong.argmax())
            raise self.fault(first, cause if values is None else cause.format(values[first]))


@dataclass(frozen=True)
class Case:
    """The fields of a case's struct, with those that pyflex does not use."""

    path: Path
    fields: Struct

    def __post_init__(self) -> None:
        for name in REQUIRED:
            if name not in self.fields:
                present = f" It has {listing(self.fields)}." if self.fields else ""
                raise fault(self.path, f"the case has no {name}.{present}")

    @property
    def base_mva(self) -> float:
        data = self._matrix("baseMVA").data
        if data.size != 1 or not 0.0 < data.item() < math.inf:
            raise fault(self.path, "baseMVA must be one finite number above zero.")
        return float(data.item())

    @property
    def version(self) -> int:
        """The version of the format. Where none is given, MATPOWER goes by the width of gen."""
        given = self.fields.get("version")
        if not isinstance(given, Matrix) or not given.data.size:
            return 2 if self._matrix("gen").data.shape[1] >= COLUMNS["gen"]["APF"] else 1
        return 1 if (given.texts() or given.data.flat[:2].tolist()) in (["1"], [1.0]) else 2

    def table(self, name: str, last_column: str) -> Table:
        """The matrix `name`, which must reach to `last_column`."""
        matrix, width = self._matrix(name), COLUMNS[name][last_column]
        data = matrix.data.astype(float) if matrix.data.size else np.zeros((0, width))
        if data.shape[1] < width:
            cause = f"{name} has {data.shape[1]} columns, but needs {width}, up to {last_column}."
            raise fault(self.path, cause, matrix.lines[0] if matrix.lines else None)
        return Table(self.path, name, data, np.arange(len(data)), matrix.lines)

    def _matrix(self, name: str) -> Matrix:
        value = self.fields[name]
        if not isinstance(value, Matrix) or value.kind != "numbers":
            raise fault(self.path, f"{name} must be a matrix of real numbers.")
        return value


def note(notes: list[str], subject: str, items: Iterable[object], most: int = 8) -> None:
    """Adds one that lists the items, if there are any."""
    if listed := listing(items, most):
        notes.append(f"{subject}: {listed}.")


def find_case(path: Path, variables: Struct) -> Case:
    """The case among a file's variables: a struct under any name, or the variables themselves."""
    structs = {name: value for name, value in variables.items() if not isinstance(value, Matrix)}
    cases = [name for name, struct in structs.items() if "bus" in struct]
    if "mpc" in cases or len(cases) == 1:
        return Case(path, structs["mpc" if "mpc" in cases else cases[0]])
    if cases:
        cause = f"the file holds several cases: {listing(cases)}. Keep one, or name one mpc."
        raise fault(path, cause)
    if "mpc" in structs or "bus" in variables:
        return Case(path, variables if "bus" in variables else structs["mpc"])
    present = f" It defines {listing(variables)}." if variables else ""
    raise fault(path, f"there is no MATPOWER case, which has {listing(REQUIRED)}.{present}")
