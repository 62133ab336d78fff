"""The functions that a file may call. Each returns all of its outputs."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from pyflex.readers.matlab.limits import Budget, MatlabError
from pyflex.readers.matlab.operators import Elementwise, elementwise, real_valued
from pyflex.readers.matlab.values import Matrix, Struct, Value, matrix, numbers, numeric, scalar


class Call(NamedTuple):
    arguments: list[Value]
    outputs: int  # how many the caller wants
    budget: Budget


class Function(NamedTuple):
    body: Callable[[Call], Sequence[Value]]
    takes: Sequence[int]  # the numbers of arguments that are supported


def constant(*outputs: Value) -> Function:
    return Function(lambda call: outputs, [0])


def _each(function: Elementwise, takes: int = 1) -> Function:
    return Function(lambda call: [elementwise(function, call.arguments, call.budget)], [takes])


def _measure(function: Callable[[tuple[int, ...]], float]) -> Function:
    return Function(lambda call: [numeric(function(matrix(call.arguments[0]).data.shape))], [1])


def _shape(arguments: Sequence[Value]) -> tuple[int, int]:
    """Rows and columns, from ``()``, ``(n)``, ``(rows, columns)`` or ``([rows columns])``."""
    arrays = [numbers(argument) for argument in arguments]
    sizes = [size for array in arrays for size in array.flat[:3].tolist()] if arrays else [1.0]
    if len(sizes) not in (1, 2) or not all(size.is_integer() for size in sizes):
        raise MatlabError("a size must be one or two whole numbers.")
    # The upper bound keeps a product of sizes within the range of a float.
    rows, columns = (int(min(max(size, 0.0), 1e100)) for size in (sizes[0], sizes[-1]))
    return rows, columns


def _filled(fill: float, call: Call) -> list[Value]:
    shape = _shape(call.arguments)
    call.budget.spend(*shape)
    return [Matrix(np.full(shape, fill))]


def _repmat(call: Call) -> list[Value]:
    data, (down, across) = matrix(call.arguments[0]).data, _shape(call.arguments[1:])
    call.budget.spend(max(len(data), 1) * down, max(data.shape[1], 1) * across)
    return [Matrix(np.tile(data, (down, across)))]


def _size(call: Call) -> list[Value]:
    shape = matrix(call.arguments[0]).data.shape
    if len(call.arguments) == 2:
        dimension = scalar(call.arguments[1])
        if dimension not in (1.0, 2.0):
            raise MatlabError("the dimension must be 1 or 2.")
        return [numeric(shape[int(dimension) - 1])]
    return [numeric(shape)] if call.outputs == 1 else [numeric(size) for size in shape]


def _find(call: Call) -> list[Value]:
    data = numbers(call.arguments[0])
    call.budget.spend(data.size)
    found = numeric(np.flatnonzero(data.T) + 1).data
    return [Matrix(found if len(data) == 1 else found.T)]


def _reduced(function: np.ufunc, call: Call) -> list[Value]:
    """Combine two arguments, or else the elements of a row or of each column."""
    if len(call.arguments) == 2:
        return [elementwise(function, call.arguments, call.budget)]
    data = numbers(call.arguments[0])
    if not data.size:
        raise MatlabError("the array is empty.")
    call.budget.spend(data.size)
    return [numeric(function.reduce(data, axis=1 if len(data) == 1 else 0))]


def _sparse(call: Call) -> list[Value]:
    """A full matrix, from its size or from ``(rows, columns, values, size)``."""
    shape = _shape(call.arguments[-2:])
    call.budget.spend(*shape)
    data = np.zeros(shape)
    if entries := [numbers(argument).ravel("F") for argument in call.arguments[:-2]]:
        if len({len(part) for part in entries} - {1}) > 1:
            raise MatlabError("sparse takes as many rows and columns as values.")
        *places, values = np.broadcast_arrays(*entries)
        call.budget.spend(len(values))
        for at, size in zip(places, shape, strict=True):
            if not ((at >= 1) & (at <= size) & (at == np.floor(at))).all():
                raise MatlabError("an entry of sparse lies outside the matrix.")
        np.add.at(data, tuple(at.astype(int) - 1 for at in places), values)
    return [Matrix(data)]


def _struct(call: Call) -> list[Value]:
    fields: Struct = {}
    for key, value in zip(call.arguments[::2], call.arguments[1::2], strict=True):
        call.budget.spend(*matrix(key).data.shape)
        names = matrix(key).texts() if matrix(key).kind == "text" else None
        if not names or (isinstance(value, Matrix) and value.kind == "a cell array"):
            raise MatlabError("struct takes pairs of a name and a value that is not a cell array.")
        fields[names[0]] = value
    return [fields]


_CONSTANTS = {"pi": math.pi, "eps": math.ulp(1.0)}
_FILLS = {"zeros": 0.0, "ones": 1.0, "true": True, "false": False}
_FILLS |= {"Inf": math.inf, "inf": math.inf, "NaN": math.nan, "nan": math.nan}
_ELEMENTWISE: dict[str, Elementwise] = {
    "sqrt": real_valued(np.sqrt),
    "exp": np.exp,
    "log": real_valued(np.log),
    "log10": real_valued(np.log10),
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": real_valued(np.arcsin),
    "acos": real_valued(np.arccos),
    "atan": np.arctan,
    "sind": lambda x: np.sin(np.radians(x)),
    "cosd": lambda x: np.cos(np.radians(x)),
    "tand": lambda x: np.tan(np.radians(x)),
    "asind": real_valued(lambda x: np.degrees(np.arcsin(x))),
    "acosd": real_valued(lambda x: np.degrees(np.arccos(x))),
    "atand": lambda x: np.degrees(np.arctan(x)),
    "deg2rad": np.radians,
    "rad2deg": np.degrees,
    "abs": np.abs,
    "sign": np.sign,
    "floor": np.floor,
    "ceil": np.ceil,
    "fix": np.trunc,
    "round": lambda x: np.trunc(x) + np.trunc(2.0 * np.modf(x)[0]),  # halves go away from zero
    "isinf": np.isinf,
    "isnan": np.isnan,
}

FUNCTIONS = {
    **{name: constant(numeric(value)) for name, value in _CONSTANTS.items()},
    **{name: Function(partial(_filled, fill), [0, 1, 2]) for name, fill in _FILLS.items()},
    **{name: _each(function) for name, function in _ELEMENTWISE.items()},
    "atan2": _each(np.arctan2, 2),
    "hypot": _each(np.hypot, 2),
    "sum": Function(partial(_reduced, np.add), [1]),
    "min": Function(partial(_reduced, np.fmin), [1, 2]),
    "max": Function(partial(_reduced, np.fmax), [1, 2]),
    "numel": _measure(math.prod),
    "length": _measure(lambda shape: max(shape) if all(shape) else 0),
    "size": Function(_size, [1, 2]),
    "find": Function(_find, [1]),
    "repmat": Function(_repmat, [2, 3]),
    "sparse": Function(_sparse, [2, 5]),
    "struct": Function(_struct, range(0, 1000, 2)),
}
