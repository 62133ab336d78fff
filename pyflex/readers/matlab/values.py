"""The values of variables. None is changed once made, so they can be shared."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pyflex._types import Floats
from pyflex.readers.matlab.limits import MAX_ELEMENTS, MAX_TOKENS, Budget, MatlabError

_KINDS = {"f": "numbers", "b": "numbers", "U": "text", "O": "a cell array"}


@dataclass(frozen=True, slots=True, eq=False)
class Matrix:
    """A 2-D array of floats, of flags, of characters, or of other matrices (a cell array)."""

    data: NDArray[Any]
    lines: Sequence[int] = ()  # where each row was written, if that is known

    @property
    def kind(self) -> str:
        return _KINDS[self.data.dtype.kind]

    def texts(self) -> list[str] | None:
        """The rows of a character array or the texts in a cell array. None for anything else."""
        if self.kind == "text":
            return ["".join(row) for row in self.data.tolist()]
        items = self.data.ravel(order="F")
        if self.kind == "numbers" or len(items) > MAX_TOKENS:
            return None
        if sum(item.data.size for item in items) > MAX_ELEMENTS:  # one text can fill many cells
            return None
        if any(item.data.size and (item.kind != "text" or len(item.data) > 1) for item in items):
            return None
        return ["".join(item.data.ravel().tolist()) for item in items]


Struct: TypeAlias = "dict[str, Value]"
Value: TypeAlias = "Matrix | Struct"

EMPTY = Matrix(np.zeros((0, 0)))


def numeric(values: ArrayLike) -> Matrix:
    """A scalar, a row or a matrix of floats."""
    return Matrix(np.array(values, dtype=float, ndmin=2))


def characters(text: str) -> Matrix:
    return Matrix(np.array(list(text), dtype="U1").reshape(min(len(text), 1), len(text)))


def cell(content: Value) -> Matrix:
    """A cell array of one element."""
    inner = matrix(content)
    if inner.kind == "a cell array":
        # A string in double quotes is already held as one cell.
        if inner.data.size == 1:
            return inner
        raise MatlabError("a cell array inside another is not supported.")
    return Matrix(np.full((1, 1), inner, dtype=object))


def matrix(value: Value) -> Matrix:
    if not isinstance(value, Matrix):
        raise MatlabError("an array is needed here, not a struct.")
    return value


def numbers(value: Value) -> Floats:
    array = matrix(value)
    if array.kind != "numbers":
        raise MatlabError(f"numbers are needed here, not {array.kind}.")
    return array.data.astype(float, copy=False)


def scalar(value: Value) -> float:
    array = numbers(value)
    if array.size != 1:
        raise MatlabError(f"one number is needed here, not a {size_of(array)} array.")
    return float(array.item())


def size_of(array: NDArray[Any]) -> str:
    return "×".join(map(str, array.shape))


def side_by_side(parts: Sequence[Matrix], budget: Budget) -> Matrix:
    """``[a, b]``"""
    parts = _joinable(parts)
    if len(parts) == 1:
        return parts[0]
    heights = sorted({len(part.data) for part in parts})
    if len(heights) > 1:
        raise MatlabError(f"arrays of {heights[0]} and {heights[1]} rows cannot be side by side.")
    budget.spend(heights[0], sum(part.data.shape[1] for part in parts))
    return Matrix(np.concatenate([part.data for part in parts], axis=1), parts[0].lines)


def stacked(parts: Sequence[Matrix], budget: Budget) -> Matrix:
    """``[a; b]``, of parts that know their lines."""
    parts = _joinable(parts)
    width = Counter(part.data.shape[1] for part in parts).most_common(1)[0][0]
    for part in parts:
        if part.data.shape[1] != width:
            cause = f"this row has {part.data.shape[1]} values, but other rows have {width}."
            raise MatlabError(cause, part.lines[0] if part.lines else None)
    budget.spend(sum(len(part.data) for part in parts), width)
    lines = [line for part in parts for line in part.lines]
    return Matrix(np.concatenate([part.data for part in parts]), lines)


def _joinable(parts: Sequence[Matrix]) -> Sequence[Matrix]:
    """The parts that are not empty, which must be of one kind."""
    filled = [part for part in parts if part.data.size] or parts[:1] or [EMPTY]
    kind = filled[0].kind
    for part in filled:
        if part.kind != kind:
            cause = f"{kind} and {part.kind} cannot be joined in one array."
            raise MatlabError(cause, part.lines[0] if len(part.lines) == 1 else None)
    return filled
